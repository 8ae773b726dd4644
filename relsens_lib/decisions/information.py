"""What it is worth to learn one input before choosing between a repair and the risk of failure.

Whoever knows the input repairs where c_F P(F | x) > c_R. Against never repairing, a rule that repairs in the set A
gains c_F P(F and A) - c_R P(A), which is linear in the failure samples. Only A needs a smooth estimate of P(F | x), and
since the gain is at its maximum there, an error in A enters only by its square.
"""

import numpy as np

from ..core.common import Array, number
from ..core.diagnostics import Diagnostic, warn
from ..core.index import Index
from ..core.indices import Indices
from ..core.orderings import moved_first
from ..core.run import Run
from ..indices.estimate import UNSEEN_SAMPLES, Estimate, fold_influence
from ..indices.failures import NO_PF_COV, Failures
from ..indices.surrogate_error import SurrogateError
from ..inputs.base import stepped
from ..inputs.marginal import FAR, normal_mass

GRID = np.linspace(-FAR, FAR, 181)  # normal scores, which bound the bins where there are few samples
SAMPLE_EDGES = 100  # further edges among the samples, so that no bin holds over 1% of pf
SPLITS = 20  # of a bin in which the decision may change, which places a jump of P(F | x) to 0.005 or better
BANDWIDTHS = (0.002, 0.02, 0.06, 0.15, 0.4)  # from none at all, for a jump, to one that suits a few dozen samples


def value_of_information(run: Run, *, failure_cost: float, repair_cost: float) -> Indices:
    """The most that it is worth paying to learn each input exactly, before deciding whether to repair.

    A repair rules failure out. The value is min(c_F pf, c_R) - E[min(c_F P(F | X), c_R)], after Straub, Ehre and
    Papaioannou (2022). It includes what an input tells about those that depend on it. No model call is made.

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning, whose surrogate's error is then part of the intervals.
    failure_cost, repair_cost : float
        In the same unit.

    Returns
    -------
    Indices
        Of the kind ``EVPPI``, the expected value of partial perfect information, in the unit of the costs and with
        95% intervals.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=5000, rng=0)
    >>> worth = rs.value_of_information(run, failure_cost=1000, repair_cost=10)
    >>> round(worth["Y", "EVPPI"].estimate)
    6
    """
    check_costs(failure_cost, repair_cost)
    values = estimate_values_of_information(Failures(run), failure_cost, repair_cost)
    warn(*values.diagnostics)
    return values


def estimate_values_of_information(failures: Failures, failure_cost: float, repair_cost: float) -> Indices:
    """Do the work of ``value_of_information``, for costs that have been checked."""
    run = failures.run
    diagnostics = list(failures.diagnostics)
    if repair_cost >= failure_cost:
        message = "A repair costs no less than a failure, so it never pays and nothing is worth knowing. Check both"
        diagnostics.append(Diagnostic.warning("costly_repair", message))
    if run.pf_cov is None:
        diagnostics.append(NO_PF_COV)
    surrogate_error = SurrogateError(run.surrogate, failures) if run.surrogate else None
    ratio = repair_cost / failure_cost
    rows = (
        Index(name, "EVPPI", *(failure_cost * _value(failures, j, ratio, surrogate_error)).tolist())
        for j, name in enumerate(run.inputs.names)
    )
    return Indices(tuple(rows), "cross-validated decisions", diagnostics=tuple(diagnostics))


def check_costs(failure_cost: float, repair_cost: float) -> None:
    for name, cost in (("failure", failure_cost), ("repair", repair_cost)):
        if number(cost, f"The cost of {name}") <= 0:
            raise ValueError(f"The cost of {name} must be above 0, not {cost!r}")


def _value(failures: Failures, j: int, ratio: float, surrogate_error: SurrogateError | None) -> Array:
    """The value of knowing input j with its limits, in units of the cost of failure. A repair costs ``ratio``."""
    pf, question = failures.pf, moved_first((j,), len(failures.inputs.names))
    z = failures.coordinates.standard(*question)[:, 0]
    coarse = _edges(failures, j, np.r_[GRID, _among_samples(z)])
    _, repairs = _gain(failures, _bins(coarse, z), coarse, ratio)
    edges = _edges(failures, j, np.r_[coarse, _around_changes(coarse, repairs)])
    over_leaving, repairs = _gain(failures, _bins(edges, z), edges, ratio)
    # Without the information one takes the better of two choices, so the value is the lesser of two gains.
    gains = [over_leaving, over_leaving + Estimate(ratio - pf, pf_slope=-pf)]
    if surrogate_error:
        doubtful = repairs[_bins(edges, surrogate_error.coordinates.standard(*question)[:, 0])]
        for k, terms in enumerate((doubtful, doubtful - 1.0)):
            variance = surrogate_error.variance_of_sum(terms) + (surrogate_error.unseen * gains[k].pf_slope) ** 2
            gains[k] = surrogate_error.widened(gains[k], variance)
    limits = np.min([gain.interval(failures) for gain in gains], axis=0)
    return np.maximum(limits, 0) if ratio < 1 else np.zeros(3)


def _among_samples(z: Array) -> Array:
    quantiles = np.quantile(z, np.linspace(0, 1, SAMPLE_EDGES))
    quantiles[-1] = np.nextafter(quantiles[-1], np.inf)
    return quantiles.clip(-FAR, FAR)


def _around_changes(edges: Array, repairs: Array) -> Array:
    """Finer edges in the two bins between which the decision changes, since a jump may lie in either."""
    before = np.flatnonzero(repairs[:-1] != repairs[1:])
    split = np.union1d(before, before + 1)
    return np.linspace(edges[split], edges[split + 1], SPLITS, endpoint=False).ravel()


def _edges(failures: Failures, j: int, wanted: Array) -> Array:
    """Of bins of the normal score of input j. A value that has a probability of its own is one bin."""
    edges = np.unique(wanted)
    law = stepped(failures.inputs).get(j)
    return law.between_steps(edges) if law else edges


def _bins(edges: Array, z: Array) -> Array:
    return np.searchsorted(edges[1:-1], z, side="right")


def _gain(failures: Failures, bins: Array, edges: Array, ratio: float) -> tuple[Estimate, Array]:
    """The gain over never repairing, and in which bins one repairs.

    A rule looks too good on the samples that chose it, and falls short on others by as much. So the gain is the mean
    of the two, where each fold is judged by the rule of the other folds.
    """
    pf, shares, size = failures.pf, failures.shares[:, None], (len(failures.shares), len(edges) - 1)
    chances = normal_mass(edges[:-1], edges[1:])
    masses = np.bincount(failures.folds * size[1] + bins, failures.weights, size[0] * size[1]).reshape(size)
    by_fold = pf * masses - ratio * chances * shares  # what a repair in each bin gains
    held_out, repairs = _cross_validated(by_fold, (edges[:-1] + edges[1:]) / 2)
    fitted, averted = by_fold.sum(axis=0) @ repairs, masses @ repairs
    influence = fold_influence(averted - averted.sum() * failures.shares, np.arange(size[0]), failures.shares)
    gain = Estimate(
        value=(fitted + held_out) / 2,
        influence=pf * influence,
        pf_slope=pf * averted.sum(),
        variance=(UNSEEN_SAMPLES * pf / failures.size) ** 2,
        bias=(fitted - held_out) / 2,
    )
    return gain, repairs


def _cross_validated(gains: Array, centres: Array) -> tuple[float, Array]:
    """The gain on held-out folds, and the bins in which to repair, from the ``gains`` (folds, bins) of a repair.

    A fold that is held out has no say in the bandwidth either.
    """
    overall, squares = gains.sum(axis=0), np.subtract.outer(centres, centres) ** 2
    kernels = [np.exp(-squares / (2 * bandwidth**2)) for bandwidth in BANDWIDTHS]
    held_out = np.array([(gains * ((overall - gains) @ kernel > 0)).sum(axis=1) for kernel in kernels])
    totals = held_out.sum(axis=1)
    chosen = (totals[:, None] - held_out).argmax(axis=0)
    return float(np.choose(chosen, held_out).sum()), overall @ kernels[totals.argmax()] > 0
