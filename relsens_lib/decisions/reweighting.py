"""What pf and the failure samples would be under another input model.

Whether a point fails does not depend on how likely it is. So under a density f' in place of f, each failure sample
counts f' / f times as much, and pf changes by the mean of that ratio. That misses any failures where the samples do not
reach. The interval allows for those by ``reach``, unless the model can be called there.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit, logsumexp, stdtrit

from ..basics.common import UPPER_LEVEL, Z_95, Array, Seed, listing
from ..basics.diagnostics import Diagnostic, warn
from ..basics.limits import FEWEST_EFFECTIVE_SAMPLES
from ..basics.normal import even_normals
from ..basics.weights import effective_size
from ..core.one_mode import PER_SAMPLE, weights_in_mode
from ..core.run import Run, with_input_checks
from ..indices.estimate import Estimate, weighted_mean
from ..indices.failures import Failures
from ..indices.surrogate_error import SurrogateError
from ..inputs.base import Inputs, blocks_of, dimension, from_natural, marginals_of, on_steps, reordered
from .afresh import TRIAL_LEVEL_SIZE, FreshRuns
from .reach import Reach

# A result counts as converged if at most this share of its pf may come on top, from where the samples do not reach.
MOST_UNREACHED_SHARE = 0.25
# A model that is at hand is run afresh if the interval's upper side is wider by this share of pf than the run's was.
MOST_LOSS_OF_PRECISION = 0.05
# A fresh run has levels of at most this size, which gives as many failure samples as any analysis needs.
_MOST_LEVEL_SIZE = 10_000
# The new model's support is probed at this many points, whose standard normals are stretched by the factor.
_SUPPORT_POINTS = 2**12
_SUPPORT_STRETCH = 1.5
# A sample that lies right on a bound is moved inwards by this share of its distance from the middle of all samples.
_NUDGE = 1e-9


def reweight(run: Run, inputs: Inputs, *, limit_state: Callable[..., Any] | None = None, rng: Seed = None) -> Run:
    """Return the run as it would be under another distribution of the same inputs.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The other model, with the same names. It may differ in any marginal and in the dependence. Without
        ``limit_state``, it must not allow values that the run's own model rules out. Its columns are put into the
        run's order.
    limit_state : callable or Model, optional
        The run's model. It is called only if the samples cannot settle the answer, and then for a whole new run.
    rng : int or numpy.random.Generator, optional
        The source of randomness for such a run.

    Returns
    -------
    Run
        The same failure samples with new weights, or else new samples. The error of its pf allows for failures where
        the samples do not reach, which may have the probability ``unreached``. Every analysis takes it.

    Warns
    -----
    ReliabilityWarning
        If the samples cannot settle the answer, and there is no ``limit_state``. The result then has
        ``converged=False``, and an interval that is wide enough to hold what they leave open.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=10_000, rng=0)
    >>> independent = rs.reweight(run, rs.Nataf(column.inputs.marginals))
    >>> round(run.pf, 3), round(independent.pf, 3)
    (0.009, 0.005)
    """
    reweighting = Reweighting(Failures(run))
    inputs = _in_order_of(run.inputs, inputs)
    problem = reach_beyond_support(run.inputs, inputs)
    result = None if problem else reweighting.under(inputs)
    if limit_state is not None and not (result and reweighting.settles(result)):
        n = min(max([TRIAL_LEVEL_SIZE, *(level.calls for level in run.levels[:1])]), _MOST_LEVEL_SIZE)
        fresh = FreshRuns(run, limit_state, rng, n)(inputs)
        note = Diagnostic.note("reweighted", "The run's samples could not settle this, so the model was run afresh")
        warn(*fresh.diagnostics)
        return replace(fresh, diagnostics=(*fresh.diagnostics, note))
    if result is None:
        raise ValueError(
            f"{problem}, so the run cannot tell whether it fails there. Pass limit_state=, or run the wider model"
        )

    log_ratios = log_density_ratios(run.inputs, inputs, run.samples)
    weights = run.weights * np.exp(log_ratios - log_ratios[run.weights > 0].max(initial=-1e300))
    is_kept = weights > 0
    if not is_kept.any():
        raise ValueError("The new model rules out every failure sample, so pf is 0 or lies beyond them. Run it afresh")
    weights /= weights.sum()
    per_sample = {name: getattr(run, name) for name in PER_SAMPLE}
    reweighted = replace(
        run,
        inputs=inputs,
        pf=result.pf,
        pf_cov=result.pf_cov,
        unreached=result.unreached,
        weights=weights[is_kept],
        **{name: array[is_kept] for name, array in per_sample.items() if array is not None},
        **_reweighted_modes(run, inputs, weights, result.pf),
        method=f"{run.method}, reweighted",
        converged=run.converged and not result.trouble,
        diagnostics=(*run.diagnostics, *_describe(run, result)),
        surrogate=run.surrogate and run.surrogate.with_masses_times(reweighting.ratios_at_uncertain_points(inputs)),
        history=(),
        far_calls=None,
    )
    reweighted = with_input_checks(reweighted)
    warn(*reweighted.diagnostics)
    return reweighted


class Reweighted(NamedTuple):
    """The failure probability under another model, with its 95% limits and the effective ``size`` of the sample.

    The errors include the probability that may lie ``unreached``. ``trouble`` says why the samples leave pf open, and
    is empty if they do not.
    """

    pf: float
    pf_cov: float
    low: float
    high: float
    size: float
    trouble: str
    unreached: float = 0.0


class Reweighting:
    """Finds pf under other input models, from the failure samples of one run."""

    def __init__(self, failures: Failures) -> None:
        self.failures = failures
        self._surrogate_error = SurrogateError(failures)

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self.failures)

    def under(self, inputs: Inputs) -> Reweighted:
        """Return pf under a model of the same columns, whose support lies within the run's."""
        failures = self.failures
        log_ratios = log_density_ratios(failures.inputs, inputs, failures.x)
        log_factor = logsumexp(log_ratios, b=failures.weights)
        pf = min(failures.pf * math.exp(log_factor), 1.0)
        if not pf:
            return Reweighted(0.0, math.inf, 0.0, 1.0, 0.0, "none of the failure samples is possible any more", 1.0)
        ratios = np.exp(log_ratios - log_factor)

        relative = weighted_mean(failures, ratios) + Estimate(0.0, pf_slope=1.0)
        variance = self._surrogate_error.variance_of_sum(self.ratios_at_uncertain_points(inputs) / pf)
        relative = self._surrogate_error.widened(relative, variance + self._surrogate_error.unseen**2)
        half_width = relative.interval(failures)[2] - relative.value
        low, high = pf * math.exp(-half_width), min(pf * math.exp(min(half_width, -math.log(pf))), 1.0)

        weights = failures.weights * ratios
        size = effective_size(weights)
        unreached = self._reach.unreached(inputs, pf * weights)
        trouble = ""
        if size < min(FEWEST_EFFECTIVE_SAMPLES, failures.size / 2):
            trouble = f"the {len(weights):,} failure samples are then worth only {size:.0f} of equal weight"
            # So few show nothing of what lies beyond them.
            low, unreached = 0.0, 1.0
        elif unreached > MOST_UNREACHED_SHARE * pf:
            trouble = "the inputs then often have values that may fail, and that the run has not reached"
        pf_cov = half_width / stdtrit(failures.degrees_of_freedom, UPPER_LEVEL) + _cov_to_reach(pf, unreached)
        return Reweighted(pf, float(pf_cov), low, min(high + unreached, 1.0), size, trouble, unreached)

    def settles(self, result: Reweighted) -> bool:
        """Tell whether a result is about as precise as the run itself, so that calls of the model would add little."""
        run = self.failures.run
        own_ratio = 1.0 if run.pf_cov is None else run.pf_interval[1] / run.pf
        return not result.trouble and result.high <= (own_ratio + MOST_LOSS_OF_PRECISION) * result.pf

    def ratios_at_uncertain_points(self, inputs: Inputs) -> Array:
        """Return f' / f at the points where the run's surrogate, if it has one, may have the wrong sign."""
        if not len(self._surrogate_error.doubtful):
            return np.empty(0)
        return np.exp(log_density_ratios(self.failures.inputs, inputs, self._surrogate_error.doubtful))


def _cov_to_reach(pf: float, unreached: float) -> float:
    """Return the c.o.v. with which the interval of a run reaches up to ``pf + unreached``."""
    low, high = logit(np.minimum([pf, pf + unreached], 1 - np.finfo(float).epsneg))
    return float((high - low) * (1 - pf) / Z_95)


def log_density_ratios(old: Inputs, new: Inputs, x: Array) -> Array:
    """Return log(f' / f) at the points ``x``, for the density f of the ``old`` model and f' of the ``new`` one."""
    shared = {block for block, _ in blocks_of(old)} & {block for block, _ in blocks_of(new)}

    def log_density(inputs: Inputs, points: Array) -> Array:
        factors = (block.log_density(points[:, columns]) for block, columns in blocks_of(inputs) if block not in shared)
        return sum(factors, np.zeros(len(points)))

    is_on_a_step = on_steps(old, x)
    before = log_density(old, x)
    # Rounding can put a sample on a bound, where the density is 0 or infinite.
    if (is_on_a_bound := ~np.isfinite(before)).any():
        x = x + _NUDGE * (x.mean(axis=0) - x) * (is_on_a_bound[:, None] & ~is_on_a_step)
        before = log_density(old, x)
    # A value that has lost its own probability no longer occurs.
    is_possible = np.isfinite(before) & ~(is_on_a_step & ~on_steps(new, x)).any(axis=1)
    with np.errstate(invalid="ignore"):
        return np.where(is_possible, log_density(new, x) - before, -np.inf)


def reach_beyond_support(old: Inputs, new: Inputs) -> str:
    """Say where the ``new`` model allows values that the ``old`` one does not. The text is empty if it does not."""
    old_marginals = marginals_of(old)
    for j, after in marginals_of(new).items():
        if (before := old_marginals.get(j)) and (after.lower < before.lower or after.upper > before.upper):
            return (
                f"{after.name} now runs from {after.lower:g} to {after.upper:g}, but in the run only from "
                f"{before.lower:g} to {before.upper:g}"
            )
    # Gaps, single values and the bounds of children show only at points of the new model.
    x = from_natural(new, _SUPPORT_STRETCH * even_normals(_SUPPORT_POINTS, len(new.names)))
    is_new_step = on_steps(new, x) & ~on_steps(old, x)
    for block, columns in blocks_of(old):
        is_outside = is_new_step[:, columns].any(axis=1) | block.is_impossible(x[:, columns])
        if is_outside.any():
            values = zip(block.names, x[is_outside.argmax(), columns], strict=True)
            return f"The new model allows {listing(f'{name} = {value:g}' for name, value in values)}, unlike the run's"
    return ""


def _in_order_of(old: Inputs, new: Inputs) -> Inputs:
    dimension(new)
    if set(new.names) != set(old.names):
        raise ValueError(f"The new model must have the run's inputs {listing(old.names)}, not {listing(new.names)}")
    return new if new.names == old.names else reordered(new, old.names)


def _reweighted_modes(run: Run, inputs: Inputs, weights: Array, pf: float) -> dict[str, Any]:
    """Return the probabilities of the named modes under the new ``weights``, and their c.o.v., as fields of a run."""
    if run.in_mode is None:
        return {"modes": {}}
    modes = {name: pf * float(weights_in_mode(run, name, weights).sum()) for name in run.modes}
    covs = {}
    for name in (name for name in run.mode_covs if modes[name]):
        # A mode that was sampled by itself has a reach of its own. One with too few samples is left wide open.
        try:
            covs[name] = Reweighting(Failures(run.of_mode(name))).under(inputs).pf_cov
        except ValueError:
            covs[name] = _cov_to_reach(modes[name], 1.0)
    return {"modes": modes, "mode_covs": covs}


def _describe(run: Run, result: Reweighted) -> Iterator[Diagnostic]:
    origin = f"Reweighted from another input model, under which pf is {run.pf:.3g}"
    if run.pf_cov is None:
        origin += ". That has no pf_cov, so the error here is only that of the reweighting"
    yield Diagnostic.note("reweighted", origin)
    if result.trouble:
        yield Diagnostic.warning(
            "reweighting",
            f"The new input model is too far from the run's: {result.trouble}. So pf may be up to {result.high:.2g}. "
            "Pass limit_state=, or run the new model afresh",
        )
    else:
        yield Diagnostic.passed("reweighting", f"Under the new weights, the samples are worth {result.size:,.0f}")
