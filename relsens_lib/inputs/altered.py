"""A distribution that is cut off, or that has been given a point mass.

``scipy.stats.truncate`` has the same values as ``Truncated``, as the tests check. But it integrates numerically for
each probability, so that scoring a run's samples takes seconds instead of milliseconds.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from ..core.common import Array
from .marginal import Marginal, normal_score

LEAST_KEPT = 1e-6  # of the probability, between the bounds. With less, they are likely to be in another unit
_SCORES = np.linspace(-12, 12, 481)  # on which the trapezoidal rule gives the moments of a smooth quantile function


class _Altered(stats.rv_continuous):
    """SciPy freezes a distribution by building it again, so the further arguments are handed on."""

    def __init__(self, law: Marginal, at: float = 0, chance: float = 0, **standard: Any) -> None:
        super().__init__(**standard)
        self.law, self.at, self.chance = law, at, chance

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"law": self.law, "at": self.at, "chance": self.chance}


class Truncated(_Altered):
    """``law`` between ``a`` and ``b``."""

    def between(self, low: Array | float, high: Array | float) -> Array:
        """The probability under ``law``, from whichever tail keeps more digits."""
        dist = self.law.dist
        return np.where(dist.cdf(low) < 0.5, dist.cdf(high) - dist.cdf(low), dist.sf(low) - dist.sf(high))

    def _pdf(self, x: Array) -> Array:
        return self.law.dist.pdf(x) / self.between(self.a, self.b)

    def _cdf(self, x: Array) -> Array:
        return self.between(self.a, x) / self.between(self.a, self.b)

    def _sf(self, x: Array) -> Array:
        return self.between(x, self.b) / self.between(self.a, self.b)

    def _ppf(self, tail: Array) -> Array:
        return self._quantile(tail, 1 - tail)

    def _isf(self, tail: Array) -> Array:
        return self._quantile(1 - tail, tail)

    def _quantile(self, below: Array, above: Array) -> Array:
        kept = self.between(self.a, self.b)
        below, above = self.law.dist.cdf(self.a) + kept * below, self.law.dist.sf(self.b) + kept * above
        return np.clip(self.law.value(normal_score(below, above)), self.a, self.b)

    def _stats(self) -> tuple[float, float, None, None]:
        if np.isinf(self.b - self.a) and not np.isfinite(self.law.std()):
            return np.nan, np.nan, None, None
        x, weights = self._quantile(ndtr(_SCORES), ndtr(-_SCORES)), stats.norm.pdf(_SCORES)
        x, weights = x[np.isfinite(x)], weights[np.isfinite(x)]
        mean = np.average(x, weights=weights)
        return mean, np.average((x - mean) ** 2, weights=weights), None, None


class WithPointMass(_Altered):
    """The value ``at`` with this ``chance``, and otherwise ``law``."""

    def _cdf(self, x: Array) -> Array:
        return (1 - self.chance) * self.law.dist.cdf(x) + self.chance * (x >= self.at)

    def _sf(self, x: Array) -> Array:
        return (1 - self.chance) * self.law.dist.sf(x) + self.chance * (x < self.at)

    def _ppf(self, tail: Array) -> Array:
        return self._quantile(tail, self.law.dist.cdf(self.at), 1)

    def _isf(self, tail: Array) -> Array:
        return self._quantile(tail, self.law.dist.sf(self.at), -1)

    def _quantile(self, tail: Array, own_tail_at: float, side: int) -> Array:
        """From the lower end if ``side`` is 1, and from the upper end if it is -1."""
        before = (1 - self.chance) * own_tail_at
        own_tail = np.where(tail < before, tail, tail - self.chance) / (1 - self.chance)
        on_step = (before <= tail) & (tail <= before + self.chance)
        return np.where(on_step, self.at, self.law.value(side * ndtri(own_tail.clip(0, 1))))

    def _stats(self) -> tuple[float, float, None, None]:
        shift, rest = self.law.dist.mean() - self.at, 1 - self.chance
        return self.at + rest * shift, rest * (self.law.std() ** 2 + self.chance * shift**2), None, None


def truncated(dist: Any, lower: float, upper: float) -> Any:
    law = Marginal(dist.dist.name, dist)
    if law.is_discrete:
        raise ValueError(f"Only a continuous distribution can be cut off. State {law.name} by its values instead")
    if (kept := dist.cdf(upper) - dist.cdf(lower)) < LEAST_KEPT:
        raise ValueError(
            f"Only a probability of {kept:.1g} lies between {lower:g} and {upper:g}, since the median is "
            f"{dist.median():g}. Check the units of the bounds"
        )
    return Truncated(law, a=max(lower, law.lower), b=min(upper, law.upper), name=f"truncated {law.name}")()


def with_point_mass(dist: Any, at: float, chance: float) -> Any:
    law = Marginal(dist.dist.name, dist)
    if law.is_discrete:
        raise ValueError(f"Only a continuous distribution takes a point mass. State {law.name} by its values instead")
    if not 0 < chance < 1:
        raise ValueError(f"The probability of a point mass must lie between 0 and 1, not {chance!r}")
    name = f"{law.name} with a point mass"
    return WithPointMass(law, at, chance, a=min(law.lower, at), b=max(law.upper, at), name=name)()
