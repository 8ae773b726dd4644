"""Distributions that are made from another one, by truncating it or by adding a point mass.

``scipy.stats.truncate`` gives the same values as ``Truncated``, as the tests check. But it integrates numerically for
each probability, so that the normal scores of a run's samples would take seconds instead of milliseconds.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from ...basics.common import Array
from ...basics.normal import normal_score
from .marginal import Marginal

# At least this much probability must lie between the bounds. With less, they are likely to be in another unit.
LEAST_MASS_WITHIN_BOUNDS = 1e-6
# The moments of an altered distribution are integrals over the normal score, by the trapezoidal rule on this grid.
_SCORE_GRID = np.linspace(-12, 12, 481)


class Altered(stats.rv_continuous):
    """A SciPy family that is derived from the distribution ``original``. Each of its ``settings`` is an attribute."""

    def __init__(self, original: Marginal, settings: dict[str, Any] | None = None, **scipy_options: Any) -> None:
        super().__init__(**scipy_options)
        self.original = original
        self.settings = settings or {}
        for name, value in self.settings.items():
            setattr(self, name, value)

    def with_original(self, original: Marginal) -> Any:
        """Return the frozen distribution that is derived in the same way from another one."""
        raise NotImplementedError

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Return the arguments of ``__init__``. SciPy needs them, since it freezes a family by building it again."""
        return super()._updated_ctor_param() | {"original": self.original, "settings": self.settings}

    def _quantile(self, below: Array, above: Array) -> Array:
        """Return the value that has these probabilities below and above it."""
        raise NotImplementedError

    def _ppf(self, tail: Array) -> Array:
        return self._quantile(tail, 1 - tail)

    def _isf(self, tail: Array) -> Array:
        return self._quantile(1 - tail, tail)

    def _stats(self) -> tuple[float, float, None, None]:
        """Return the mean and the variance. They are NaN if a heavy tail may have been left uncut."""
        if np.isinf(self.b - self.a) and not np.isfinite(self.original.std()):
            return np.nan, np.nan, None, None
        x = self._quantile(ndtr(_SCORE_GRID), ndtr(-_SCORE_GRID))
        is_finite = np.isfinite(x)
        x = x[is_finite]
        weights = stats.norm.pdf(_SCORE_GRID)[is_finite]
        mean = np.average(x, weights=weights)
        variance = np.average((x - mean) ** 2, weights=weights)
        return mean, variance, None, None


class Truncated(Altered):
    """The distribution ``original``, given that it lies between the bounds ``a`` and ``b``."""

    def _mass_between(self, low: Array | float, high: Array | float) -> Array:
        """Return the probability of an interval before truncation, from the tail that keeps more digits."""
        dist = self.original.dist
        return np.where(dist.cdf(low) < 0.5, dist.cdf(high) - dist.cdf(low), dist.sf(low) - dist.sf(high))

    @cached_property
    def _mass_within(self) -> Array:
        return self._mass_between(self.a, self.b)

    @cached_property
    def _masses_outside(self) -> tuple[float, float]:
        """The probabilities that have been cut off below and above."""
        return self.original.dist.cdf(self.a), self.original.dist.sf(self.b)

    def _pdf(self, x: Array) -> Array:
        return self.original.dist.pdf(x) / self._mass_within

    def _cdf(self, x: Array) -> Array:
        return self._mass_between(self.a, x) / self._mass_within

    def _sf(self, x: Array) -> Array:
        return self._mass_between(x, self.b) / self._mass_within

    def _quantile(self, below: Array, above: Array) -> Array:
        cut_below, cut_above = self._masses_outside
        original_below = cut_below + self._mass_within * below
        original_above = cut_above + self._mass_within * above
        x = self.original.value(normal_score(original_below, original_above))
        return np.clip(x, self.a, self.b)

    def with_original(self, original: Marginal) -> Any:
        # A bound that is merely the end of the original support moves with that support.
        lower = original.lower if self.a == self.original.lower else max(self.a, original.lower)
        upper = original.upper if self.b == self.original.upper else min(self.b, original.upper)
        return Truncated(original, a=lower, b=upper, name=self.name)()


class WithPointMass(Altered):
    """A mixture that equals ``mass_value`` with ``mass_probability``, and otherwise follows ``original``."""

    mass_value: float
    mass_probability: float

    def with_original(self, original: Marginal) -> Any:
        return add_point_mass(original.dist, self.mass_value, self.mass_probability)

    def _pdf(self, x: Array) -> Array:
        """Return the density of the continuous part."""
        return (1 - self.mass_probability) * self.original.dist.pdf(x)

    def _cdf(self, x: Array) -> Array:
        p = self.mass_probability
        return (1 - p) * self.original.dist.cdf(x) + p * (x >= self.mass_value)

    def _sf(self, x: Array) -> Array:
        p = self.mass_probability
        return (1 - p) * self.original.dist.sf(x) + p * (x < self.mass_value)

    def _ppf(self, tail: Array) -> Array:
        return self._tail_quantile(tail, self.original.dist.cdf(self.mass_value), 1)

    def _isf(self, tail: Array) -> Array:
        return self._tail_quantile(tail, self.original.dist.sf(self.mass_value), -1)

    def _tail_quantile(self, tail: Array, original_tail_at_mass: float, direction: int) -> Array:
        """Return a quantile. The tails count from the lower end if ``direction`` is 1, and from the upper if -1."""
        p = self.mass_probability
        step_start = (1 - p) * original_tail_at_mass
        is_on_step = (step_start <= tail) & (tail <= step_start + p)
        original_tail = np.where(tail < step_start, tail, tail - p) / (1 - p)
        off_step = self.original.value(direction * ndtri(original_tail.clip(0, 1)))
        return np.where(is_on_step, self.mass_value, off_step)

    def _stats(self) -> tuple[float, float, None, None]:
        p = self.mass_probability
        distance = self.original.dist.mean() - self.mass_value
        mean = self.mass_value + (1 - p) * distance
        variance = (1 - p) * (self.original.std() ** 2 + p * distance**2)
        return mean, variance, None, None


def with_innermost(marginal: Marginal, dist: Any) -> Marginal:
    """Return the distribution that is derived from ``dist`` by the same alterations as ``marginal`` has."""
    family = marginal.family
    if isinstance(family, Altered):
        dist = family.with_original(with_innermost(family.original, dist))
    return Marginal(marginal.name, dist)


def truncate(dist: Any, lower: float, upper: float) -> Any:
    """Return the frozen SciPy distribution ``dist``, cut off at these bounds."""
    original = Marginal(dist.dist.name, dist)
    if original.is_discrete:
        raise ValueError(f"Only a continuous distribution can be cut off. State {original.name} by its values instead")
    mass_within = dist.cdf(upper) - dist.cdf(lower)
    if mass_within < LEAST_MASS_WITHIN_BOUNDS:
        raise ValueError(
            f"Only a probability of {mass_within:.1g} lies between {lower:g} and {upper:g}, since the median is "
            f"{dist.median():g}. Check the units of the bounds"
        )
    family = Truncated(
        original, a=max(lower, original.lower), b=min(upper, original.upper), name=f"truncated {original.name}"
    )
    return family()


def add_point_mass(dist: Any, value: float, probability: float) -> Any:
    """Return the distribution that equals ``value`` with this probability, and otherwise follows ``dist``."""
    original = Marginal(dist.dist.name, dist)
    if original.is_discrete:
        raise ValueError(
            f"Only a continuous distribution takes a point mass. State {original.name} by its values instead"
        )
    if not 0 < probability < 1:
        raise ValueError(f"The probability of a point mass must lie between 0 and 1, not {probability!r}")
    family = WithPointMass(
        original,
        {"mass_value": value, "mass_probability": probability},
        a=min(original.lower, value),
        b=max(original.upper, value),
        name=f"{original.name} with a point mass",
    )
    return family()
