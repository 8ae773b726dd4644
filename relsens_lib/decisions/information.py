"""The value of learning an input or a group exactly, before choosing between a repair and the risk of failure.

Let c_F be the cost of failure and c_R that of a repair. Whoever knows the input x repairs where c_F P(F | x) > c_R.
Compared with never repairing, a *rule* that repairs in the set A has the *gain* c_F P(F and A) - c_R P(A), which is
linear in the failure samples. Only the choice of A needs a smooth estimate of P(F | x). The gain is at its maximum for
the best A, so an error in A enters only by its square.

Here A is a set of bins of the input's normal score, and all gains are in units of c_F. A group of inputs is first
summed up in one normal score, which ``indices.domain.ranking`` learns.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..basics.common import Array, Seed, listing, number, progress
from ..basics.diagnostics import Diagnostic, warn
from ..basics.normal import FAR, normal_mass
from ..basics.threads import one_blas_thread
from ..core.index import Index
from ..core.indices import Indices
from ..core.orderings import Groups, group_columns, moved_first
from ..core.run import Run
from ..indices.domain.contrasts import is_in_first_folds
from ..indices.domain.learnt import learn_domain
from ..indices.domain.ranking import RiskScore
from ..indices.domain.training import MOST_FITS
from ..indices.estimate import UNSEEN_SAMPLES, Estimate, fold_influence
from ..indices.failures import NO_PF_COV, Failures
from ..indices.sobol import LEFT_OUT
from ..indices.surrogate_error import SurrogateError
from ..inputs.base import Order, has_normals, marginals_of

# These normal scores are always edges of bins, so that there are bins where the samples are few.
FIXED_EDGES = np.linspace(-FAR, FAR, 181)
# This many further edges lie at quantiles of the samples, so that a bin holds at most about 1% of them.
QUANTILE_EDGES = 100
# A bin in which the decision may change is split into this many, which places a jump of P(F | x) to 0.005 or better.
# Without this, the intervals for two failure modes miss 12% of the time instead of 4%.
SUBDIVISIONS = 20
# Cross-validation chooses among these kernel bandwidths. The first hardly smooths, which suits a jump, and the last
# suits a few dozen samples.
BANDWIDTHS = (0.002, 0.02, 0.06, 0.15, 0.4)


class _Scores(NamedTuple):
    """One standard normal at the failure samples and at a surrogate's uncertain points.

    ``make_edges`` turns proposed edges of bins into sorted ones.
    """

    of_samples: Array
    of_uncertain_points: Array
    make_edges: Callable[[Array], Array] = np.unique


def value_of_information(
    run: Run, *, failure_cost: float, repair_cost: float, groups: Groups | None = None, rng: Seed = None
) -> Indices:
    """Return the most that it is worth paying to learn each input exactly, before deciding whether to repair.

    A repair rules failure out. The value is min(c_F pf, c_R) - E[min(c_F P(F | X), c_R)], after Straub, Ehre and
    Papaioannou (2022). It includes what an input tells about those that depend on it. No model call is made.

    Parameters
    ----------
    run : Run
        The run, which may come from any sampler, from a file or from active learning. After active learning, the
        intervals include the error of the surrogate.
    failure_cost, repair_cost : float
        The cost c_F of a failure and the cost c_R of a repair, in the same unit.
    groups : mapping, optional
        Maps each label to the names of inputs that would be learnt together, such as those of a random field. The
        result then has these labels, and only these. For a group of several inputs, the rule for when to repair is
        learnt from the samples, which takes some seconds.
    rng : int or numpy.random.Generator, optional
        The source of randomness for that. The default is a fixed seed.

    Returns
    -------
    Indices
        The expected value of partial perfect information of each input or group, as the kind ``EVPPI``. It is in the
        unit of the costs, and has a 95% interval.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=5000, rng=0)
    >>> values = rs.value_of_information(run, failure_cost=1000, repair_cost=10)
    >>> round(values["Y", "EVPPI"].estimate)
    6
    """
    check_costs(failure_cost, repair_cost)
    values = estimate_values_of_information(Failures(run), failure_cost, repair_cost, groups, rng)
    warn(*values.diagnostics)
    return values


def estimate_values_of_information(
    failures: Failures, failure_cost: float, repair_cost: float, groups: Groups | None = None, rng: Seed = None
) -> Indices:
    """Return the result of ``value_of_information`` for costs that have been checked, without giving its warnings."""
    run = failures.run
    diagnostics = list(failures.diagnostics)
    if repair_cost >= failure_cost:
        message = "A repair costs no less than a failure, so it never pays and nothing is worth knowing. Check both"
        diagnostics.append(Diagnostic.warning("costly_repair", message))
    if run.pf_cov is None:
        diagnostics.append(NO_PF_COV)
    surrogate_error = SurrogateError(failures)
    cost_ratio = repair_cost / failure_cost
    generator = np.random.default_rng(0 if rng is None else rng)
    columns_by_label = group_columns(run.inputs, groups)

    for label, columns in list(columns_by_label.items()):
        if not has_normals(run.inputs, *moved_first(run.inputs, columns)):
            del columns_by_label[label]
            message = f"Left out: the value of {label}, since the vine admits no ordering that begins with that group"
            diagnostics.append(Diagnostic.warning(LEFT_OUT, message))

    # If the network cannot follow the failure domain, it may also miss much of what a group tells.
    groups_of_several = [label for label, columns in columns_by_label.items() if len(columns) > 1]
    rules_are_doubtful = bool(groups_of_several) and not learn_domain(failures, generator).fits_well
    if rules_are_doubtful:
        message = (
            f"The failure domain could not be learnt from the samples, so the value of {listing(groups_of_several)} "
            "may be far too low. Its interval reaches up to the value of knowing all inputs"
        )
        diagnostics.append(Diagnostic.warning("doubtful_group_value", message))

    rows = []
    for label, columns in columns_by_label.items():
        if len(columns) == 1:
            value, low, high = _value_of_input(failures, columns[0], cost_ratio, surrogate_error)
        else:
            value, low, high = _value_of_group(failures, columns, cost_ratio, surrogate_error, generator)
            if rules_are_doubtful:
                high = max(high, min(run.pf, cost_ratio) - cost_ratio * run.pf)
        rows.append(Index(label, "EVPPI", *(float(failure_cost * each) for each in (value, low, high))))
    return Indices(tuple(rows), "cross-validated decisions", diagnostics=tuple(diagnostics))


def check_costs(failure_cost: float, repair_cost: float) -> None:
    """Refuse a cost that is not a finite number above 0."""
    for name, cost in (("failure", failure_cost), ("repair", repair_cost)):
        if number(cost, f"The cost of {name}") <= 0:
            raise ValueError(f"The cost of {name} must be above 0, not {cost!r}")


def _value_of_input(failures: Failures, j: int, cost_ratio: float, surrogate_error: SurrogateError) -> Array:
    """Return the value of knowing input j and its 95% limits, if a failure costs 1 and a repair ``cost_ratio``."""
    # In an ordering that starts with input j, the first standard normal is that input's normal score.
    ordering = moved_first(failures.inputs, (j,))
    marginal = marginals_of(failures.inputs).get(j)
    scores = _Scores(
        failures.coordinates.standard(*ordering)[:, 0],
        surrogate_error.scores(ordering),
        marginal.steps.whole_bins if marginal else np.unique,
    )
    return _value_of_score(failures, scores, cost_ratio, surrogate_error)


def _value_of_group(
    failures: Failures,
    columns: Order,
    cost_ratio: float,
    surrogate_error: SurrogateError,
    rng: np.random.Generator,
) -> Array:
    """Return the value of knowing the inputs in these ``columns``, and its 95% limits.

    A risk score is learnt from each half of the samples. It looks too good on its own half, and falls short on the
    other. So the value is the mean of the two, and the interval spans both.
    """
    is_in_first_half = is_in_first_folds(failures, 1 / 2)
    with one_blas_thread(), progress("value of a group", 2 * MOST_FITS, " fits") as bar:
        from_second_half = RiskScore(failures, columns, rng, bar.update, is_held_out=is_in_first_half)
        from_first_half = RiskScore(failures, columns, rng, bar.update, is_held_out=~is_in_first_half)
    by_first, by_second = from_first_half(failures.coordinates.x), from_second_half(failures.coordinates.x)
    of_uncertain_points = from_first_half(surrogate_error.doubtful)

    own_scores = _Scores(np.where(is_in_first_half, by_first, by_second), of_uncertain_points)
    held_out_scores = _Scores(np.where(is_in_first_half, by_second, by_first), of_uncertain_points)
    values, lows, highs = np.transpose(
        [_value_of_score(failures, scores, cost_ratio, surrogate_error) for scores in (own_scores, held_out_scores)]
    )
    return np.array([values.mean(), lows.min(), highs.max()])


def _value_of_score(failures: Failures, known: _Scores, cost_ratio: float, surrogate_error: SurrogateError) -> Array:
    """Return the value of knowing one standard normal, and its 95% limits."""
    pf = failures.pf
    scores = known.of_samples

    # A first pass finds roughly where the decision changes, and a second has finer bins there.
    coarse_edges = known.make_edges(np.r_[FIXED_EDGES, _quantile_edges(scores)])
    _, repairs = _best_rule(failures, scores, coarse_edges, cost_ratio)
    edges = known.make_edges(np.r_[coarse_edges, _edges_around_changes(coarse_edges, repairs)])
    gain_over_never_repairing, repairs = _best_rule(failures, scores, edges, cost_ratio)
    gain_over_always_repairing = gain_over_never_repairing + Estimate(cost_ratio - pf, pf_slope=-pf)

    gains = [gain_over_never_repairing, gain_over_always_repairing]
    # If a point at which a surrogate is uncertain changes its sign, the first gain changes where the rule repairs, and
    # the second changes where it does not.
    is_repaired = repairs[_bin_numbers(edges, known.of_uncertain_points)]
    for k, terms in enumerate((is_repaired, is_repaired - 1.0)):
        variance = surrogate_error.variance_of_sum(terms) + (surrogate_error.unseen * gains[k].pf_slope) ** 2
        gains[k] = surrogate_error.widened(gains[k], variance)
    # Without the information one takes the better of the two choices, so the value is the lesser of the two gains.
    value_and_limits = np.min([gain.interval(failures) for gain in gains], axis=0)
    return np.maximum(value_and_limits, 0) if cost_ratio < 1 else np.zeros(3)


def _quantile_edges(scores: Array) -> Array:
    """Return edges that put equally many samples into each bin, with the last edge just above the largest sample."""
    quantiles = np.quantile(scores, np.linspace(0, 1, QUANTILE_EDGES))
    quantiles[-1] = np.nextafter(quantiles[-1], np.inf)
    return quantiles.clip(-FAR, FAR)


def _edges_around_changes(edges: Array, repairs: Array) -> Array:
    """Return finer edges for both bins beside each change of the decision, since a jump may lie in either."""
    before_change = np.flatnonzero(repairs[:-1] != repairs[1:])
    bins = np.union1d(before_change, before_change + 1)
    return np.linspace(edges[bins], edges[bins + 1], SUBDIVISIONS, endpoint=False).ravel()


def _bin_numbers(edges: Array, scores: Array) -> Array:
    """Return the bin of each score. The first and the last bin also take the scores beyond them."""
    return np.searchsorted(edges[1:-1], scores, side="right")


def _best_rule(failures: Failures, scores: Array, edges: Array, cost_ratio: float) -> tuple[Estimate, Array]:
    """Return the gain of the best rule over never repairing, and whether that rule repairs in each bin.

    A rule looks too good on the samples that chose it, and falls short on other samples by as much. So the gain is the
    mean of the two. For the second, each fold of the samples is judged by the rule that the other folds chose.
    """
    pf = failures.pf
    n_folds = len(failures.shares)
    n_bins = len(edges) - 1
    cells = failures.folds * n_bins + _bin_numbers(edges, scores)
    failure_weights = np.bincount(cells, failures.weights, n_folds * n_bins).reshape(n_folds, n_bins)
    bin_probabilities = normal_mass(edges[:-1], edges[1:])
    # A repair in a bin averts its failures and has a cost, which the folds bear in proportion to their weight.
    gains = pf * failure_weights - cost_ratio * bin_probabilities * failures.shares[:, None]

    held_out_gain, repairs = _cross_validate(gains, centres=(edges[:-1] + edges[1:]) / 2)
    in_sample_gain = gains.sum(axis=0) @ repairs
    averted_by_fold = failure_weights @ repairs
    averted_share = averted_by_fold.sum()
    influence = fold_influence(averted_by_fold - averted_share * failures.shares, np.arange(n_folds), failures.shares)
    gain = Estimate(
        value=(in_sample_gain + held_out_gain) / 2,
        influence=pf * influence,
        pf_slope=pf * averted_share,
        variance=(UNSEEN_SAMPLES * pf / failures.size) ** 2,
        bias=(in_sample_gain - held_out_gain) / 2,
    )
    return gain, repairs


def _cross_validate(gains: Array, centres: Array) -> tuple[float, Array]:
    """Return the gain on held-out folds, and whether to repair in each bin.

    ``gains`` (folds, bins) holds what a repair gains, and ``centres`` the middle of each bin. A rule repairs wherever
    the kernel-smoothed gain is positive.
    """
    total_gains = gains.sum(axis=0)
    squared_distances = np.subtract.outer(centres, centres) ** 2
    kernels = [np.exp(-squared_distances / (2 * bandwidth**2)) for bandwidth in BANDWIDTHS]
    held_out_gains = np.empty((len(kernels), len(gains)))
    for k, kernel in enumerate(kernels):
        rule_of_other_folds = (total_gains - gains) @ kernel > 0
        held_out_gains[k] = (gains * rule_of_other_folds).sum(axis=1)
    gain_by_bandwidth = held_out_gains.sum(axis=1)
    # A fold that is held out has no say in the bandwidth either.
    bandwidth_for_fold = (gain_by_bandwidth[:, None] - held_out_gains).argmax(axis=0)
    held_out_gain = float(np.choose(bandwidth_for_fold, held_out_gains).sum())
    return held_out_gain, total_gains @ kernels[gain_by_bandwidth.argmax()] > 0
