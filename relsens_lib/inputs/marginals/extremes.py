"""The distribution of the greatest or the least of several independent draws, as for a reference period.

The greatest draw is the quantile at the greatest of as many uniform numbers. So SciPy's order statistics of the uniform
distribution serve any distribution, also a truncated one or one with a point mass.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import stats

from ...basics.common import Array
from ...basics.normal import FAR, normal_score
from .altered import Altered
from .marginal import Marginal
from .steps import discrete

# A discrete distribution is tabulated, which is refused if it has more values than this.
_MOST_TABULATED_VALUES = 10**5


class Extreme(Altered):
    """The greatest of so many ``draws`` from the distribution ``original`` if ``is_greatest``, and else the least."""

    draws: int
    is_greatest: bool

    def with_original(self, original: Marginal) -> Any:
        return extreme_of(original.dist, self.draws, is_greatest=self.is_greatest)

    @property
    def _below_and_above(self) -> tuple[Any, Any]:
        """The distributions of the original probability below the extreme, and of that above it."""
        least, greatest = (_uniform_order_statistic(rank, self.draws) for rank in (1, self.draws))
        return (greatest, least) if self.is_greatest else (least, greatest)

    def _cdf(self, x: Array) -> Array:
        return self._below_and_above[0].cdf(self.original.dist.cdf(x))

    def _sf(self, x: Array) -> Array:
        return self._below_and_above[1].cdf(self.original.dist.sf(x))

    def _logpdf(self, x: Array) -> Array:
        dist = self.original.dist
        of_each_other_draw = dist.logcdf(x) if self.is_greatest else dist.logsf(x)
        return np.log(self.draws) + dist.logpdf(x) + (self.draws - 1) * of_each_other_draw

    def _pdf(self, x: Array) -> Array:
        return np.exp(self._logpdf(x))

    def _quantile(self, below: Array, above: Array) -> Array:
        # Each probability is taken from the tail that keeps more digits.
        original_below, original_above = (
            np.where(near < far, statistic.icdf(near), statistic.iccdf(far))
            for statistic, near, far in zip(self._below_and_above, (below, above), (above, below), strict=True)
        )
        return self.original.value(normal_score(original_below, original_above))


@cache
def _uniform_order_statistic(rank: int, draws: int) -> Any:
    return stats.order_statistic(stats.Uniform(a=0.0, b=1.0), r=rank, n=draws)


def extreme_of(dist: Any, draws: int, *, is_greatest: bool) -> Any:
    """Return the frozen distribution of the greatest or the least of so many independent draws from ``dist``."""
    if draws == 1:
        return dist
    original = Marginal(dist.dist.name, dist)
    name = f"{'greatest' if is_greatest else 'least'} of {draws} {original.name}"
    settings = {"draws": draws, "is_greatest": is_greatest}
    family = Extreme(original, settings, a=original.lower, b=original.upper, name=name)
    if not original.is_discrete:
        return family()

    # SciPy keeps the values of a tabulated discrete distribution in xk.
    values = getattr(original.family, "xk", None)
    if values is None:
        lowest, highest = original.value(np.array([-FAR, FAR]))
        if highest - lowest > _MOST_TABULATED_VALUES:
            raise ValueError(f"This {original.name} has too many values for max_of or min_of. Take a continuous one")
        values = np.arange(lowest, highest + 1)
    probabilities = np.diff(family._cdf(values), prepend=0)
    is_possible = probabilities > 0
    return discrete(values[is_possible], probabilities[is_possible] / probabilities.sum())
