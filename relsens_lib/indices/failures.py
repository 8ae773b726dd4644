"""Preparing the failure samples of a run for estimation.

Copies of a sample are merged, the samples are put into a fixed order, ties from rounding are broken, and the samples
are sorted into independent folds. Every analysis starts from the result, a ``Failures``.
"""

import numpy as np

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic, of_severity
from ..basics.limits import FEWEST_SAMPLES
from ..basics.weights import effective_size, resample
from ..core.limit_state import LimitState
from ..core.orderings import moved_first
from ..core.run import Run, check_run
from ..inputs.base import (
    Coordinates,
    Inputs,
    OutsideSupport,
    check_failures,
    from_natural,
    marginals_of,
    on_steps,
    stepped,
)
from ..inputs.fitting.measured import check_measured_tails
from ..sampling.assumptions import is_noisy, nudged
from .folds import assign_folds
from .sample_checks import (
    check_differ_from_inputs,
    check_repeats,
    check_run_quality,
    has_unknown_ancestors,
    moment_shifts,
)

# The values of a continuous input are all distinct. If less than this share of them is, they have been rounded. Halving
# the share changes little.
LEAST_DISTINCT_SHARE = 0.9

# A limit state is tested against the run with this many calls. They are few enough for a costly model, and a wrong
# model is safe at most of them. On a mix of right and wrong models the test errs 1% of the time, and 26% with half as
# many calls.
CHECK_CALLS = 10
# This many of those calls nearly repeat another call, to reveal noise. With twice as many, too few calls are left for
# the failure samples, and the test errs 26% of the time.
_REPEAT_CALLS = 3
# The model may be safe at this many of the tested failure samples, since rounding can move one or two across the edge.
# With twice as many, the test errs 9% of the time.
_MOST_SAFE_SAMPLES = 2

# The chains of a late level of subset simulation scatter about this many times as much as independent ones would.
_ERROR_FACTOR_WITHOUT_ANCESTORS = 2

_UNKNOWN_ANCESTORS = Diagnostic.warning(
    "unknown_ancestors",
    "The samples are in many short chains, as from subset simulation. Such chains share ancestors, so their scatter "
    "understates the error, and the intervals take it twice. If you can, label each sample with its ancestor in the "
    "first level, in place of its chain",
)
NO_PF_COV = Diagnostic.note("no_pf_cov", "No pf_cov was given, so the intervals leave out the error of pf")


class Failures:
    """The distinct failure samples of a run, in folds that are independent of each other.

    Attributes
    ----------
    run, inputs, pf
        The run, its input model and its failure probability.
    x : ndarray, shape (n, d)
        The distinct samples, in physical space.
    weights : ndarray, shape (n,)
        The weight of each sample. The weights add up to 1.
    coordinates : Coordinates
        The samples in standard normal space, for any ordering of the inputs.
    folds : ndarray, shape (n,)
        The fold of each sample. Samples that depend on each other share a fold.
    shares : ndarray, shape (folds,)
        The total weight of each fold.
    size : float
        The effective number of samples.
    degrees_of_freedom : float
        Those of Student's t in an interval: one fewer than the effective number of folds, and at least 1.
    error_factor : float
        The factor by which the sampling error exceeds what the folds show, if they are not quite independent.
    are_from_chains : bool
        Whether the samples come from Markov chains.
    pf_influence : ndarray, shape (folds,)
        The influence of each fold on the relative error of pf.
    pf_variance : float
        The part of the squared c.o.v. of pf that the folds do not account for.
    diagnostics : tuple of Diagnostic
        The warnings of the run, and what the checks of its samples found. Every analysis passes these on.
    """

    def __init__(self, run: Run) -> None:
        check_run(run)
        self.run = run
        self.inputs = run.inputs
        self.pf = run.pf
        self.are_from_chains = run.dependence == "chains"

        rows, sample_of_row = self._merge_copies(run)
        self.size = effective_size(self.weights)
        self.folds, fold_warnings = assign_folds(run, rows, sample_of_row, self.weights)
        self.shares = np.bincount(self.folds, self.weights)
        self.degrees_of_freedom = max(effective_size(self.shares) - 1, 1)
        self.pf_influence, self.pf_variance = _split_pf_error(self.shares, run.pf_cov or 0)

        copies = np.bincount(sample_of_row)
        lacks_ancestors = has_unknown_ancestors(run, copies)
        self.error_factor = _ERROR_FACTOR_WITHOUT_ANCESTORS if lacks_ancestors else 1
        diagnostics = (
            *of_severity(run.diagnostics, "warning"),
            *fold_warnings,
            *check_run_quality(run, self.weights, self.size, self.degrees_of_freedom),
            *check_differ_from_inputs(run, self.coordinates, self.weights, self.size),
            *check_repeats(run, copies),
            *([_UNKNOWN_ANCESTORS] if lacks_ancestors else []),
            *check_measured_tails(run.inputs, self.x, self.weights),
            *check_failures(run.inputs, self.x, self.weights, run.pf),
        )
        # The sampler may have made the last check already.
        self.diagnostics = tuple(dict.fromkeys(diagnostics))

    def _merge_copies(self, run: Run) -> tuple[Array, Array]:
        """Set ``x``, ``weights`` and ``coordinates`` to those of the distinct samples.

        Return the numbers of the run's rows in sorted order, and the distinct sample that each of these rows holds.
        """
        weighted_rows = np.flatnonzero(run.weights > 0)
        with_copies = Coordinates(run.inputs, run.samples[weighted_rows])
        order = _canonical_order(with_copies)
        rows = weighted_rows[order]
        x = with_copies.x[order]

        # Equal rows are copies, unless all their values have a probability of their own and so recur by chance.
        is_on_a_step = on_steps(run.inputs, x)
        differs_from_previous = np.r_[True, (x[1:] != x[:-1]).any(axis=1)]
        is_first_copy = differs_from_previous | is_on_a_step.all(axis=1)
        sample_of_row = np.cumsum(is_first_copy) - 1
        self.x = x[is_first_copy]
        self.weights = np.bincount(sample_of_row, run.weights[rows]) / run.weights.sum()
        if len(self.x) < FEWEST_SAMPLES:
            raise ValueError(f"{len(self.x)} distinct failure samples are too few: {FEWEST_SAMPLES} are needed")

        unrounded = np.where(is_on_a_step[is_first_copy], self.x, _spread_rounded_values(run.inputs, self.x))
        try:
            self.coordinates = with_copies.of_rows(order[is_first_copy], unrounded)
        except OutsideSupport:
            # The spreading has moved a value to where the input model allows none, so the ties are left as they are.
            self.coordinates = with_copies.of_rows(order[is_first_copy], self.x)
        return rows, sample_of_row


def _canonical_order(samples: Coordinates) -> Array:
    """Return the order that sorts the samples by their distance from the origin of standard normal space.

    It puts copies side by side, and does not depend on the order of the rows and columns, or on the units.
    """
    u = samples.standard(None)
    # The normal of a discrete value is drawn at random, so it would separate copies. The value is compared instead.
    stepped_columns = list(stepped(samples.inputs))
    u[:, stepped_columns] = 0
    tie_breakers = samples.x[:, [0, *stepped_columns]].T
    return np.lexsort((*tie_breakers, (u**2).sum(axis=1)))


def _spread_rounded_values(inputs: Inputs, x: Array) -> Array:
    """Spread values that rounding made equal, or put on a bound, evenly over their rounding interval.

    Ties would look like a high density, and a value on a bound like one that is infinitely far out.
    """
    spread = x.copy()
    marginals = marginals_of(inputs)
    for j, column in enumerate(x.T):
        values = np.unique(column)
        is_rounded = len(values) < LEAST_DISTINCT_SHARE * len(column)
        must_move = np.full(len(column), is_rounded)
        if j in marginals:
            lower, upper = marginals[j].lower, marginals[j].upper
            must_move |= np.isin(column, [lower, upper])
        else:
            # The bounds are unknown, so the values stay within the range of the sample.
            lower, upper = values[0], values[-1]
        if len(values) > 1 and must_move.any():
            # The rounding interval of a value is as wide as the gap to the nearest other value.
            gaps = np.diff(values)
            width = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])[np.searchsorted(values, column)]
            low = np.maximum(column - width / 2, lower)
            high = np.minimum(column + width / 2, upper)
            spread[:, j] = np.where(must_move, np.random.default_rng(j).uniform(low, high), column)
    return spread


def _split_pf_error(shares: Array, pf_cov: float) -> tuple[Array, float]:
    """Split the relative error of pf into the influence of each fold, and a variance that the folds do not show.

    A fold with more than the average weight has raised pf, and it also weighs more in every index. Attributing the
    error of pf to the folds therefore accounts for its correlation with the other errors of an index.
    """
    influence = (shares - shares.mean()) / np.sqrt(1 - 1 / len(shares))
    shown_variance = influence @ influence
    stated_variance = pf_cov**2
    if shown_variance > stated_variance:
        influence = influence * np.sqrt(stated_variance / shown_variance)
    return influence, max(stated_variance - shown_variance, 0)


def input_shifts(failures: Failures) -> Array:
    """Return how far failure moves each input, judged by the mean and the mean square of its normal score together."""
    d = len(failures.inputs.names)
    scores = (failures.coordinates.standard(*moved_first(failures.inputs, (j,)))[:, 0] for j in range(d))
    return np.array([np.hypot(*moment_shifts(failures.weights, score)) for score in scores])


def is_noisy_model(failures: Failures, model: LimitState) -> bool:
    """Tell whether the model is noisy, from ``CHECK_CALLS`` calls at failure samples and right beside them.

    Raise a ValueError if it is not noisy and the samples do not fail under it, since it is then not the run's model.
    """
    rng = np.random.default_rng(0)
    x = failures.x[resample(failures.weights, CHECK_CALLS - _REPEAT_CALLS, rng)]
    u_to_repeat = Coordinates(failures.inputs, x[:_REPEAT_CALLS]).standard(None)
    near_repeats = from_natural(failures.inputs, nudged(u_to_repeat, rng))
    g = model(np.vstack([x, near_repeats]))
    if is_noisy(g[:_REPEAT_CALLS], g[-_REPEAT_CALLS:]):
        return True
    n_safe = (g[: len(x)] > 0).sum()
    if n_safe > _MOST_SAFE_SAMPLES:
        raise ValueError(f"limit_state is above 0 at {n_safe} of {len(x)} failure samples, so it is not the run's")
    return False
