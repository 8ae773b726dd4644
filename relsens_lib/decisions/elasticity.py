"""Elasticities of pf to each input's mean and standard deviation, from the failure samples alone.

This is the score function method (Rubinstein, 1986). A small change of the inputs' density f changes ln pf by the mean,
over the failure samples, of the change in ln f. Here the change is a small *step* in one moment of one input. If a
bound of the input moves in that step, ``moving_bounds`` adds the failures in the strip that it sweeps.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm

from ..basics.common import MOST_LISTED, Array, listing
from ..basics.diagnostics import Diagnostic, warn
from ..core.index import Index
from ..core.indices import Indices
from ..core.orderings import Groups
from ..core.run import Run
from ..indices.estimate import Estimate, weighted_mean
from ..indices.failures import Failures
from ..indices.surrogate_error import SurrogateError
from ..inputs.base import Block, Inputs, blocks_of, even_points, marginals_of
from ..inputs.marginals.marginal import Marginal
from ..inputs.marginals.moments import is_altered, rescaled, stated_moments, with_moments, without_point_mass
from .moving_bounds import Bound, moving_bounds

KINDS = ("mean", "std")
# A step moves a moment by this many standard deviations. That is far above rounding, and sweeps next to no sample.
STEP = 1e-5
# Samples are kept this many steps away from a moving bound. A bound at k standard deviations from the mean moves by k
# steps when the standard deviation moves by one.
STEPS_FROM_BOUND = 100
# The change of the density is checked against that of the distribution function at these normal scores.
_CHECK_SCORES = np.linspace(-7, 7, 1401)
# The two may differ by this much probability for each standard deviation of the step. Kinks in a density give a fifth.
CHECK_TOLERANCE = 0.02


class _NoElasticity(Exception):
    """An elasticity cannot be estimated. The message gives the reason, and follows the input's name in a note."""


def elasticities(run: Run) -> Indices:
    """Return by how many percent pf changes when an input's mean, or its standard deviation, grows by one percent.

    The other moment and the stated correlation stay fixed, so the sum of the two is the effect of scaling the input.
    No model call is made.

    Parameters
    ----------
    run : Run
        The run, which may come from any sampler, from a file or from active learning. After active learning, the
        intervals include the error of the surrogate.

    Returns
    -------
    Indices
        The derivative of ln pf with respect to the logarithm of each moment, with 95% intervals. The kinds are ``mean``
        and ``std``. The ``notes`` say which elasticities are left out and why: a discrete input has none, for example.

    Notes
    -----
    A lognormal, Weibull, Frechet, gamma or beta input keeps its family and its bounds. Any other is shifted and
    stretched, and so is an input with parents, about its overall mean. An input's children follow it. With a cut or a
    point mass, the moments are those of the distribution before it was added, as in ``marginal``.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=5000, rng=0)
    >>> round(rs.elasticities(run)["Y", "mean"].estimate)
    -13
    """
    result = estimate_elasticities(Failures(run))
    warn(*result.diagnostics)
    return result


def estimate_elasticities(failures: Failures, groups: Groups | None = None) -> Indices:
    """Return the result of ``elasticities``, without giving its warnings.

    With ``groups``, it has the elasticity to the same relative change in all members of each, which is their sum.
    """
    run = failures.run
    surrogate_error = SurrogateError(failures)
    # Unlike the run's own samples, those of the coordinates have had any rounding undone. The points at which a
    # surrogate's sign is uncertain follow them in every array of terms.
    x = np.vstack([failures.coordinates.x, surrogate_error.doubtful])

    estimates: dict[tuple[str, str], Estimate] = {}
    left_out_by_reason: dict[str, list[str]] = {}
    with_zero_mean: list[str] = []
    with_moving_bound: list[str] = []
    for name, variable in _variables_at(run.inputs, x):
        for kind in KINDS:
            try:
                estimate, bounds = _elasticity(variable, kind, failures, surrogate_error)
            except _NoElasticity as reason:
                left_out = left_out_by_reason.setdefault(str(reason), [])
                if name not in left_out:
                    left_out.append(name)
                continue
            estimates[name, kind] = estimate
            if kind == "mean" and variable.moments()[0] == 0:
                with_zero_mean.append(name)
            if name not in with_moving_bound and any(bound.swept_probability for bound in bounds):
                with_moving_bound.append(name)

    rows = []
    groups = groups or {name: [name] for name in run.inputs.names}
    with_zero_mean = [label for label, names in groups.items() if set(names) <= set(with_zero_mean)]
    for label, names in groups.items():
        for kind in KINDS:
            if all((name, kind) in estimates for name in names):
                total = sum((estimates[name, kind] for name in names), Estimate(0.0))
                rows.append(Index(label, kind, *map(float, total.interval(failures))))
    notes = _notes(run.inputs, left_out_by_reason, with_zero_mean, with_moving_bound)
    return Indices(tuple(rows), "the score function", diagnostics=(*failures.diagnostics, *notes))


def _notes(
    inputs: Inputs, left_out_by_reason: dict[str, list[str]], with_zero_mean: list[str], with_moving_bound: list[str]
) -> Iterator[Diagnostic]:
    """Report the inputs whose elasticities are left out, or need care in reading."""
    for reason, names in left_out_by_reason.items():
        yield Diagnostic.note("no_elasticity", f"Left out for {listing(names, MOST_LISTED)}: {reason}")
    if with_zero_mean:
        message = f"The mean of {listing(with_zero_mean, MOST_LISTED)} is 0, so one percent more of it changes nothing"
        yield Diagnostic.note("zero_mean", message)
    if with_moving_bound:
        yield Diagnostic.note(
            "moving_bound",
            f"A bound of {listing(with_moving_bound, MOST_LISTED)} moves, and the failures beside it stand for those "
            "at it. That would miss a mode that fails only in a strip at the bound, if the run has fewer than ten "
            "samples there",
        )
    if altered := [marginal.name for marginal in marginals_of(inputs).values() if is_altered(marginal)]:
        message = (
            f"For {listing(altered, MOST_LISTED)}, the moments are those of one draw, before any cut or point mass"
        )
        yield Diagnostic.note("stated_moments", message)


class _Variable:
    """Input j of a block of dependent inputs, at the points ``x`` of that block.

    ``scores`` are the block's normal scores at those points. ``typical_points`` are spread evenly over the block's
    distribution, and are given only if the input has parents.

    Attributes
    ----------
    values : array
        The input's value at each point.
    marginal : Marginal
        Its distribution without any point mass. If it has parents, the parameters differ from point to point.
    is_continuous : array
        Whether each value lies in the continuous part of the distribution.
    """

    def __init__(self, block: Block, j: int, x: Array, scores: Array, typical_points: Array | None) -> None:
        self.block = block
        self.j = j
        self.scores = scores
        self.values = x[:, j]
        stated = block.own_law(j, x)
        self.marginal = without_point_mass(stated)
        self.is_continuous = ~stated.steps.contain(self.values)
        self.has_parents = bool(block.parents(j))
        self.has_copula = len(block.marginals) > 1
        self._typical_points = typical_points

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation. Those of an input with parents are over all their values."""
        if self._typical_points is None:
            return stated_moments(self.marginal)
        given_parents = self.block.own_law(self.j, self._typical_points)
        means, stds = given_parents.dist.mean(), given_parents.std()
        # This is the law of total variance.
        return float(np.mean(means)), float(np.sqrt(np.var(means) + np.mean(stds**2)))

    def typical_marginal(self) -> Marginal:
        """Return the input's distribution, with any parents at their medians."""
        if self._typical_points is None:
            return self.marginal
        return self.block.own_law(self.j, np.median(self._typical_points, axis=0))

    def before_and_after_step(self, marginal: Marginal, kind: str) -> list[Marginal]:
        """Return ``marginal`` with this ``kind`` of moment half a step lower, and with it half a step higher."""
        mean, std = self.moments()
        moved = []
        for half_step in (-STEP / 2, STEP / 2):
            new_mean = mean + half_step * std if kind == "mean" else mean
            new_std = std + half_step * std if kind == "std" else std
            if self.has_parents:
                moved.append(rescaled(marginal, new_mean - mean * new_std / std, new_std / std))
            else:
                moved.append(with_moments(marginal, new_mean, new_std))
        return moved


def _variables_at(inputs: Inputs, x: Array) -> Iterator[tuple[str, _Variable]]:
    """Yield the name of each input, and the input at the points ``x``."""
    typical_points = cache(lambda: even_points(inputs))
    for block, columns in blocks_of(inputs):
        scores = block.scores(x[:, columns])
        for j, name in enumerate(block.names):
            of_block = typical_points()[:, columns] if block.parents(j) else None
            yield name, _Variable(block, j, x[:, columns], scores, of_block)


def _elasticity(
    variable: _Variable, kind: str, failures: Failures, surrogate_error: SurrogateError
) -> tuple[Estimate, list[Bound]]:
    """Return the elasticity to one moment of one input, and the bounds that move with that moment."""
    if variable.marginal.is_discrete:
        raise _NoElasticity("a discrete input has no density that could move with its mean or spread")
    if _has_jump_between_components(variable.marginal):
        raise _NoElasticity("the density jumps where one component of the mixture ends")
    mean, std = variable.moments()
    if not np.isfinite([mean, std]).all():
        raise _NoElasticity("the distribution has no finite variance")
    marginal = variable.typical_marginal()
    before, after = variable.before_and_after_step(marginal, kind)
    bounds = moving_bounds(marginal, before, after)

    # The mean of the first n terms, which are those of the failure samples, is the change of ln pf in one step.
    n = len(failures.x)
    terms = _log_density_change(variable, kind, std)
    bias = 0.0
    for bound in bounds:
        tails = np.where(variable.is_continuous, bound.tail_probabilities(variable.marginal, variable.values), 1)
        if bound.swept_probability and not (variable.has_copula or variable.has_parents):
            swept_terms, swept_bias = bound.swept_failures(tails, failures)
            terms = terms + swept_terms
            bias += swept_bias
        elif not bound.is_harmless and bound.is_reached(tails[:n], failures):
            raise _NoElasticity(
                "failures reach a bound that would move, and their density at it cannot be estimated, since the input "
                "depends on others or its own density is steep there"
            )
    _check_density_is_smooth(marginal, before, after, bounds, std)
    if not np.isfinite(terms).all():
        raise _NoElasticity("the density is 0 or undefined at some failure samples")

    change = weighted_mean(failures, terms[:n])
    # The finite differences have a relative error of about one step.
    change = replace(change, bias=bias + STEP * abs(change.value))
    variance = surrogate_error.variance_of_sum((terms[n:] - change.value) / failures.pf)
    variance += surrogate_error.unseen**2 * (failures.weights @ terms[:n] ** 2)
    change += Estimate(0.0, variance=variance)
    moment_in_stds = mean / std if kind == "mean" else 1
    return change * (moment_in_stds / STEP), bounds


def _has_jump_between_components(marginal: Marginal) -> bool:
    """Tell whether a component of a mixture ends with a positive density, inside the support of the whole.

    If that component is light, the check of the whole density would not notice, although the failures may lie there.
    """
    return any(
        marginal.lower < end < marginal.upper and component.pdf(np.nextafter(end, component.median())) > 0
        for component in getattr(marginal.dist, "components", ())
        for end in component.support()
    )


@np.errstate(all="ignore")
def _log_density_change(variable: _Variable, kind: str, std: float) -> Array:
    """Return the change in the logarithm of the joint density at each point, in one step of the moment."""
    before, after = variable.before_and_after_step(variable.marginal, kind)
    x = _clip_to_support(variable.values, before, after, std)
    change = after.dist.logpdf(x) - before.dist.logpdf(x)
    if variable.has_copula:
        score_change = after.score(x) - before.score(x)
        change += variable.block.copula_change(variable.j, variable.scores, before, after, score_change)
    return np.where(variable.is_continuous, change, 0)


def _clip_to_support(x: Array, before: Marginal, after: Marginal, std: float) -> Array:
    """Move the values well inside the support of both distributions. Rounding may have put some right on a bound."""
    clearance = STEPS_FROM_BOUND * STEP * std
    lower = np.where(before.lower == after.lower, np.nextafter(after.lower, np.inf), after.lower + clearance)
    upper = np.where(before.upper == after.upper, np.nextafter(after.upper, -np.inf), after.upper - clearance)
    return np.clip(x, lower, upper)


@np.errstate(all="ignore")
def _check_density_is_smooth(
    marginal: Marginal, before: Marginal, after: Marginal, bounds: list[Bound], std: float
) -> None:
    """Refuse a density for which the score function is wrong, such as one with jumps.

    The integral of the change in the density must give the change in the distribution function.
    """
    if any(not bound.swept_probability and not bound.is_harmless for bound in bounds):
        # The integral does not exist at such a bound, and the caller has made sure that no failure comes near it.
        return
    x = _clip_to_support(marginal.value(_CHECK_SCORES), before, after, std)
    log_density_change = np.nan_to_num(after.dist.logpdf(x) - before.dist.logpdf(x), posinf=0, neginf=0)
    integral = cumulative_trapezoid(log_density_change * norm.pdf(_CHECK_SCORES), _CHECK_SCORES, initial=0)
    integral += sum(bound.swept_probability for bound in bounds if bound.side < 0)
    cdf_change = after.dist.cdf(x) - before.dist.cdf(x)
    if np.nanmax(np.abs(cdf_change - integral)) > CHECK_TOLERANCE * STEP:
        raise _NoElasticity(
            "the density has jumps, as that of raw measurements does, or is too narrow to differentiate"
        )
