"""Elasticities of pf to each input's mean and standard deviation, from the failure samples alone.

A small change of the inputs' density f changes ln pf by the mean, over the failure samples, of the change in ln f
(Rubinstein, 1986). A bound that moves adds the failures in the strip that it sweeps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm

from ..core.common import MOST_LISTED, Array, listing
from ..core.diagnostics import Diagnostic, warn
from ..core.index import Index
from ..core.indices import Indices
from ..core.run import Run
from ..indices.estimate import Estimate, weighted_mean
from ..indices.failures import Failures
from ..indices.surrogate_error import SurrogateError
from ..inputs.base import Block, Inputs, blocks_of, even_points, marginals_of
from ..inputs.marginal import Marginal
from ..inputs.moments import is_altered, rescaled, stated_moments, with_moments, without_point_mass
from .moving_bounds import Bound, moving_bounds

KINDS = ("mean", "std")
STEP = 1e-5  # standard deviations by which a moment moves: far above rounding, and it sweeps next to no sample
CLEARANCE = 100  # steps by which samples are kept off a moving bound. One at k deviations from the mean moves k steps
_TRIAL_SCORES = np.linspace(-7, 7, 1401)  # on which the formula is tried against the distribution function
TRIAL_TOLERANCE = 0.02  # probability per standard deviation; kinks in a density reach a fifth of this


class _LeftOut(Exception):
    """Why an elasticity cannot be had. The text follows the names of the inputs that it holds for."""


def elasticities(run: Run) -> Indices:
    """By how many percent pf changes when an input's mean, or its standard deviation, grows by one percent.

    The other moment and the stated correlation stay fixed, so the sum of the two is the effect of scaling the input.
    No model call is made.

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning, whose surrogate's error is then part of the intervals.

    Returns
    -------
    Indices
        Of the kinds ``mean`` and ``std``: d ln pf / d ln of that moment, with 95% intervals. Its ``notes`` name those
        that are left out, with the reason: a discrete input has none, for example.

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
    found = estimate_elasticities(Failures(run))
    warn(*found.diagnostics)
    return found


def estimate_elasticities(failures: Failures) -> Indices:
    """Do the work of ``elasticities``."""
    run = failures.run
    surrogate_error = SurrogateError(run.surrogate, failures) if run.surrogate else None
    x = failures.coordinates.x  # in which rounding has been undone
    x = np.vstack([x, surrogate_error.doubtful]) if surrogate_error else x
    rows, left_out = list[Index](), dict[str, dict[str, None]]()
    centred, at_a_bound = list[str](), list[str]()
    for name, own in _inputs_at(run.inputs, x):
        for kind in KINDS:
            try:
                estimate, bounds = _elasticity(own, kind, failures, surrogate_error)
            except _LeftOut as reason:
                left_out.setdefault(str(reason), {})[name] = None
                continue
            rows.append(Index(name, kind, *map(float, estimate.interval(failures))))
            if kind == "mean" and own.moments()[0] == 0:
                centred.append(name)
            if name not in at_a_bound and any(bound.sweeps for bound in bounds):
                at_a_bound.append(name)
    notes = [
        Diagnostic.note("no_elasticity", f"Left out for {listing(names, MOST_LISTED)}: {reason}")
        for reason, names in left_out.items()
    ]
    if centred:
        message = f"The mean of {listing(centred, MOST_LISTED)} is 0, so one percent more of it changes nothing"
        notes.append(Diagnostic.note("zero_mean", message))
    if at_a_bound:
        message = (
            f"A bound of {listing(at_a_bound, MOST_LISTED)} moves, and the failures beside it stand for those at it. "
            "That would miss a mode that fails only in a strip at the bound, if the run has fewer than ten samples "
            "there"
        )
        notes.append(Diagnostic.note("moving_bound", message))
    if altered := [law.name for law in marginals_of(run.inputs).values() if is_altered(law)]:
        message = f"For {listing(altered, MOST_LISTED)}, the moments are those before the cut or the point mass"
        notes.append(Diagnostic.note("stated_moments", message))
    rows.sort(key=lambda row: run.inputs.names.index(row.input))
    return Indices(tuple(rows), "the score function", diagnostics=(*failures.diagnostics, *notes))


class _Input:
    """Input j of a block, at some points ``x`` of that block, whose ``scores`` are given."""

    def __init__(self, block: Block, j: int, x: Array, scores: Array, typical: Array | None) -> None:
        self.block, self.j, self.scores, self.values = block, j, scores, x[:, j]
        self.stated = block.own_law(j, x)
        self.law = without_point_mass(self.stated)
        self.off_step = ~self.stated.on_step(self.values) if self.stated.has_steps else np.ones(len(x), bool)
        self.is_child = bool(block.parents(j))
        self.has_copula = len(block.marginals) > 1
        self._typical = typical

    def moments(self) -> tuple[float, float]:
        if self._typical is None or not self.is_child:
            return stated_moments(self.law)
        given_parents = self.block.own_law(self.j, self._typical)
        means, deviations = given_parents.dist.mean(), given_parents.std()
        return float(np.mean(means)), float(np.sqrt(np.var(means) + np.mean(deviations**2)))

    def single_law(self) -> Marginal:
        """Its distribution, for one typical value of any parents."""
        return self.law if self._typical is None else self.block.own_law(self.j, np.median(self._typical, axis=0))

    def moved(self, law: Marginal, kind: str) -> list[Marginal]:
        """``law`` with this moment half a step lower, and half a step higher."""
        (mean, std), halves = self.moments(), (-STEP / 2, STEP / 2)
        moments = [(mean + half * std, std) if kind == "mean" else (mean, std + half * std) for half in halves]
        if self.is_child:
            return [rescaled(law, new_mean - mean * new_std / std, new_std / std) for new_mean, new_std in moments]
        return [with_moments(law, *new) for new in moments]


def _inputs_at(inputs: Inputs, x: Array) -> Iterator[tuple[str, _Input]]:
    typical = None
    for block, columns in blocks_of(inputs):
        scores = block.scores(x[:, columns])
        for j, name in enumerate(block.names):
            if block.parents(j):
                typical = even_points(inputs) if typical is None else typical
                yield name, _Input(block, j, x[:, columns], scores, typical[:, columns])
            else:
                yield name, _Input(block, j, x[:, columns], scores, None)


def _elasticity(
    own: _Input, kind: str, failures: Failures, surrogate_error: SurrogateError | None
) -> tuple[Estimate, list[Bound]]:
    """The elasticity to one moment, and the bounds that move with it."""
    if own.law.is_discrete:
        raise _LeftOut("a discrete input has no density that could move with its mean or spread")
    mean, std = own.moments()
    if not np.isfinite([mean, std]).all():
        raise _LeftOut("the distribution has no finite variance")
    single = own.single_law()
    before, after = own.moved(single, kind)
    bounds = moving_bounds(single, before, after)
    n, terms, bias = len(failures.x), _density_change(own, kind, std), 0.0
    for bound in bounds:
        tails = np.where(own.off_step, bound.tail(own.law, own.values), 1)
        if bound.sweeps and not (own.has_copula or own.is_child):
            swept, doubt = bound.swept_failures(tails, failures)
            terms, bias = terms + swept, bias + doubt
        elif not bound.is_gentle and bound.is_reached(tails[:n], failures):
            raise _LeftOut(
                "failures reach a bound that would move, and their density at it cannot be estimated, since the input "
                "depends on others or its own density is steep there"
            )
    _try_formula(single, before, after, bounds, std)
    if not np.isfinite(terms).all():
        raise _LeftOut("the density is 0 or undefined at some failure samples")
    estimate = weighted_mean(failures, terms[:n])
    estimate = replace(estimate, bias=bias + STEP * abs(estimate.value))  # the differences are good to about that
    if surrogate_error:
        variance = surrogate_error.variance_of_sum((terms[n:] - estimate.value) / failures.pf)
        variance += surrogate_error.unseen**2 * (failures.weights @ terms[:n] ** 2)
        estimate += Estimate(0.0, variance=variance)
    return estimate * ((mean / std if kind == "mean" else 1) / STEP), bounds


@np.errstate(all="ignore")
def _density_change(own: _Input, kind: str, std: float) -> Array:
    """The change in the log of the joint density at each point, for one step of the moment."""
    before, after = own.moved(own.law, kind)
    x = _off_the_bounds(own.values, before, after, std)
    change = after.dist.logpdf(x) - before.dist.logpdf(x)
    if own.has_copula:
        change += own.block.copula_change(own.j, own.scores, before, after, after.score(x) - before.score(x))
    return np.where(own.off_step, change, 0)


def _off_the_bounds(x: Array, before: Marginal, after: Marginal, std: float) -> Array:
    """The values, moved into the support of both distributions. Rounding may have put some onto its very edge."""
    lower = np.where(
        before.lower == after.lower, np.nextafter(after.lower, np.inf), after.lower + CLEARANCE * STEP * std
    )
    upper = np.where(
        before.upper == after.upper, np.nextafter(after.upper, -np.inf), after.upper - CLEARANCE * STEP * std
    )
    return np.clip(x, lower, upper)


@np.errstate(all="ignore")
def _try_formula(law: Marginal, before: Marginal, after: Marginal, bounds: list[Bound], std: float) -> None:
    """Make sure that the changes of the density add up to those of the distribution function, as a jump would not."""
    if any(not bound.sweeps and not bound.is_gentle for bound in bounds):
        return  # the integral has no value there, and it has been seen that no failure comes near
    x = _off_the_bounds(law.value(_TRIAL_SCORES), before, after, std)
    slopes = np.nan_to_num(after.dist.logpdf(x) - before.dist.logpdf(x), posinf=0, neginf=0) * norm.pdf(_TRIAL_SCORES)
    by_density = cumulative_trapezoid(slopes, _TRIAL_SCORES, initial=0)
    by_density += sum(bound.sweeps for bound in bounds if bound.side < 0)
    if np.nanmax(np.abs(after.dist.cdf(x) - before.dist.cdf(x) - by_density)) > TRIAL_TOLERANCE * STEP:
        raise _LeftOut("the density has jumps, as that of raw measurements does, or is too narrow to differentiate")
