"""A run's failure samples made ready for estimation: distinct, in a canonical order, and in independent folds."""

from collections.abc import Iterator

import numpy as np

from ..core.common import Array
from ..core.diagnostics import Diagnostic, of_severity
from ..core.limit_state import LimitState
from ..core.limits import FEWEST_EFFECTIVE_SAMPLES, FEWEST_SAMPLES
from ..core.orderings import moved_first
from ..core.run import Run, check_run
from ..core.weights import effective_size, resample
from ..inputs.base import Coordinates, Inputs, OutsideSupport, from_natural, marginals_of, on_steps, stepped
from ..inputs.measured import check_measured_tails
from ..sampling.assumptions import is_noisy, nudged
from .folds import independent_folds

ROUNDED = 0.9  # a column with a smaller share of distinct values has been rounded; a continuous one has all distinct

NO_PF_COV = Diagnostic.note("no_pf_cov", "No pf_cov was given, so the intervals leave out the error of pf")

# When the user is warned
LEAST_FREEDOM = 7  # degrees; with fewer, an error bar is itself uncertain by over a quarter
HEAVIEST = 5  # samples, which must not carry both of the next two
HEAVY_SHARE, HEAVY_FACTOR = 0.1, 5  # of the total weight, and times what as many average samples carry
RARE = 0.1  # a pf below which the failure samples must differ from the inputs at large
NO_SHIFT = 4  # standard errors, within which they do not
REPEATED = 0.2  # of the samples. Chains repeat about half of theirs, and rounding hardly any

# The test of a limit state against the run
CHECK_CALLS = 10  # few enough for a costly model, and a wrong one is safe at most of them
_TWINS = 3  # of them, which repeat others to show noise
_MOST_SAFE = 2  # of them; rounding may move one or two failure samples across the edge


class Failures:
    """Samples that depend on each other share a fold, so the folds are independent.

    Attributes
    ----------
    x, weights, coordinates, folds
        Of each distinct sample.
    shares
        The weight of each fold.
    size, freedom
        The effective number of samples, and the degrees of freedom of an error bar.
    pf_influence, pf_variance
        Each fold's share in the relative error of pf, and the part of that error which the folds do not show.
    diagnostics
        The warnings of the run, and what the checks of its samples found. Every analysis passes these on.
    """

    def __init__(self, run: Run) -> None:
        check_run(run)
        self.run = run
        self.inputs, self.pf, self.clustered = run.inputs, run.pf, run.dependence == "chains"
        rows, distinct = self._merge_copies(run)
        self.folds, fold_warnings = independent_folds(run, rows, distinct, self.weights)
        self.shares = np.bincount(self.folds, self.weights)
        self.size, self.freedom = effective_size(self.weights), max(effective_size(self.shares) - 1, 1)

        deviation = (self.shares - self.shares.mean()) / np.sqrt(1 - 1 / len(self.shares))
        shown, stated = deviation @ deviation, (run.pf_cov or 0) ** 2
        self.pf_influence = deviation * np.sqrt(stated / shown) if shown > stated else deviation
        self.pf_variance = max(stated - shown, 0)

        self.diagnostics = (
            *of_severity(run.diagnostics, "warning"),
            *fold_warnings,
            *self._check_samples(copies=np.bincount(distinct)),
            *check_measured_tails(run.inputs, self.x, self.weights),
        )

    def _merge_copies(self, run: Run) -> tuple[Array, Array]:
        """Set the distinct samples. Returns the run's rows in their order, and the number of each one's sample."""
        used = np.flatnonzero(run.weights > 0)
        everything = Coordinates(run.inputs, run.samples[used])
        order = _canonical_order(everything)
        x = everything.x[order]
        is_on_a_step = on_steps(run.inputs, x)
        # Equal rows are copies, unless all their values have a probability of their own and so recur by chance.
        is_first = np.r_[True, (x[1:] != x[:-1]).any(axis=1)] | is_on_a_step.all(axis=1)
        distinct = np.cumsum(is_first) - 1
        self.x, self.weights = x[is_first], np.bincount(distinct, run.weights[used[order]]) / run.weights.sum()
        if len(self.x) < FEWEST_SAMPLES:
            raise ValueError(f"{len(self.x)} distinct failure samples are too few: {FEWEST_SAMPLES} are needed")
        spread = np.where(is_on_a_step[is_first], self.x, _unrounded(run.inputs, self.x))
        try:
            self.coordinates = everything.of_rows(order[is_first], spread)
        except OutsideSupport:
            self.coordinates = everything.of_rows(order[is_first], self.x)
        return used[order], distinct

    def _check_samples(self, copies: Array) -> Iterator[Diagnostic]:
        """Check that the samples can support an analysis. ``copies`` counts how often each distinct one occurs."""
        run = self.run
        # The warnings of active learning already say what it means for the indices if it does not converge.
        if not run.converged and run.origin != "surrogate":
            yield Diagnostic.warning(
                "unconverged_run",
                "The run did not converge, so these indices may be far off. Raise n, or use another sampler",
            )
        heaviest = np.partition(self.weights, -HEAVIEST)[-HEAVIEST:].sum()
        if heaviest > max(HEAVY_SHARE, HEAVY_FACTOR * HEAVIEST / len(self.weights)):
            yield Diagnostic.warning(
                "heavy_weights",
                f"A few weights dominate: five samples carry {heaviest:.0%} of the total, so the intervals may be too "
                "narrow. Raise n, or use another sampler",
            )
        else:
            yield Diagnostic.passed("heavy_weights", "The failure samples do not rest on a few heavy weights")
        if self.size < FEWEST_EFFECTIVE_SAMPLES or self.freedom < LEAST_FREEDOM:
            yield Diagnostic.warning(
                "sample_size",
                f"Few effective samples: {len(run.samples):,} failure samples are worth {self.size:.0f}, in about "
                f"{self.freedom + 1:.0f} independent sets, so the indices are rough. Raise n, or draw more failures",
            )
        else:
            yield Diagnostic.passed("sample_size", "There are enough failure samples, in enough independent sets")
        if run.origin == "imported" and run.pf < RARE and self.size > FEWEST_EFFECTIVE_SAMPLES:
            shifts = moment_shifts(self.weights, self.coordinates.standard(None))
            if np.abs(shifts).max() < NO_SHIFT / np.sqrt(self.size):
                yield Diagnostic.warning(
                    "not_failures",
                    "The samples look like the inputs at large. Pass only those that failed, or add a column g",
                )
        if run.dependence == "none" and (copies > copies.min()).mean() > REPEATED:
            yield Diagnostic.warning(
                "repeated_samples",
                "Many samples are repeated. If they come from Markov chains, label them with chains= (or a chain "
                "column); otherwise neighbours from one chain bias the indices and narrow the intervals. If they were "
                "rounded, store more digits",
            )


def moment_shifts(weights: Array, u: Array) -> tuple[Array, Array]:
    """How far the mean and the mean square of weighted normals lie from a standard one's, in standard deviations."""
    return weights @ u, (weights @ u**2 - 1) / np.sqrt(2)


def input_shifts(failures: Failures) -> Array:
    """How far failure moves each input, by both moments of its normal score together."""
    d = len(failures.inputs.names)
    scores = (failures.coordinates.standard(*moved_first((j,), d))[:, 0] for j in range(d))
    return np.array([np.hypot(*moment_shifts(failures.weights, z)) for z in scores])


def is_noisy_model(failures: Failures, model: LimitState) -> bool:
    """Whether the model is noisy, from ``CHECK_CALLS`` calls. One under which the samples do not fail is refused."""
    rng, inputs = np.random.default_rng(0), failures.inputs
    x = failures.x[resample(failures.weights, CHECK_CALLS - _TWINS, rng)]
    twins = from_natural(inputs, nudged(Coordinates(inputs, x[:_TWINS]).standard(None), rng))
    g = model(np.vstack([x, twins]))
    if is_noisy(g[:_TWINS], g[-_TWINS:]):
        return True
    if (safe := (g[: len(x)] > 0).sum()) > _MOST_SAFE:
        raise ValueError(f"limit_state is above 0 at {safe} of {len(x)} failure samples, so it is not the run's")
    return False


def _canonical_order(samples: Coordinates) -> Array:
    """Sorting by radius puts copies side by side, whatever the order of rows and columns, and whatever the units."""
    u, random = samples.standard(None), list(stepped(samples.inputs))
    u[:, random] = 0
    return np.lexsort((*samples.x[:, [0, *random]].T, (u**2).sum(axis=1)))


def _unrounded(inputs: Inputs, x: Array) -> Array:
    """Spread values that rounding made equal, or put on a bound, over their rounding interval.

    Ties would look like high density, and a value on a bound like one that is infinitely far out.
    """
    spread, laws = x.copy(), marginals_of(inputs)
    for j, column in enumerate(x.T):
        values = np.unique(column)
        lower, upper = (laws[j].lower, laws[j].upper) if j in laws else (values[0], values[-1])
        is_moved = (len(values) < ROUNDED * len(column)) | (np.isin(column, [lower, upper]) & (j in laws))
        if len(values) > 1 and is_moved.any():
            gaps = np.diff(values)
            step = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])[np.searchsorted(values, column)]
            low, high = np.maximum(column - step / 2, lower), np.minimum(column + step / 2, upper)
            spread[:, j] = np.where(is_moved, np.random.default_rng(j).uniform(low, high), column)
    return spread
