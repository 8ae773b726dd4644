"""Discrete inputs, and those with a point mass.

A *step* is a value that has a probability of its own, so that the distribution function jumps there. The normal score
of such an input would take single values with positive probability, and so would not be normal. Instead, a step covers
a whole interval of scores, and each sample gets a score at random from within it (Rüschendorf, 2009). That score is a
standard normal. It says exactly as much about the model as the input does, so it has the same sensitivity indices.

Every marginal has ``steps``. For a continuous one the object is empty: it contains no value, and moves no edge of a
bin. So a caller seldom needs to tell the two kinds apart.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ...basics.common import TINY, Array, listing, number
from ...basics.normal import FAR, normal_score

# A jump of the distribution function is put down to rounding if it is below this share of the tail probability.
_SMALLEST_STEP = 1e-6
# Steps are looked for at these normal scores. No point mass above 0.0012 fits between two of them.
_STEP_SEARCH_GRID = np.linspace(-6, 6, 4001)
# Beyond this score, rounding too can give neighbouring scores the same value.
_LARGEST_SCORE_OF_A_STEP = 5
# A value counts as lying on a step if it is within this many floating-point spacings of it.
_STEP_TOLERANCE = 4
# The scores at which one step ends and the next begins agree to this many decimals.
_STEP_EDGE_DECIMALS = 6
# Probabilities whose sum is this close to 1, such as three times 0.3333, are accepted and scaled to add up to 1.
_SUM_TOLERANCE = 1e-3


class Steps:
    """The steps of the SciPy distribution ``dist``. The object is false if there are none.

    ``sf`` is the survival function, and ``value`` maps normal scores to values.
    """

    def __init__(
        self, dist: Any, sf: Callable[[Array], Array], value: Callable[[Array], Array], is_discrete: bool
    ) -> None:
        self._dist = dist
        self._sf = sf
        self._value = value
        self._is_discrete = is_discrete

    def __bool__(self) -> bool:
        return self._exist

    @cached_property
    def _exist(self) -> bool:
        if self._is_discrete:
            return True
        # SciPy's continuous families are trusted to be continuous, but a subclass from elsewhere may have a jump.
        family = getattr(self._dist, "dist", None)
        if isinstance(family, stats.rv_continuous) and "scipy." in str(type(family)):
            return False
        x = self._value(_STEP_SEARCH_GRID)
        is_repeated = np.diff(x) == 0
        is_central = np.abs(_STEP_SEARCH_GRID[1:]) < _LARGEST_SCORE_OF_A_STEP
        return bool(np.any(is_repeated & self._jumps_at(x[1:]) & is_central))

    def contain(self, x: Array) -> Array:
        """Tell for each value whether it is a step."""
        return self._jumps_at(x) if self else np.zeros(np.shape(x), bool)

    def labels(self, x: Array) -> Array:
        """Return each value that is a step, and infinity for all others, so that only the steps tell samples apart."""
        return np.where(self.contain(x), x, np.inf)

    def mass(self, x: Array) -> Array:
        """Return the probability of each value."""
        return self._split(x)[1]

    def score(self, x: Array, place: Array | float, off_step: Array | float | None = None) -> Array:
        """Return the normal score at a ``place`` within the step of each value: 0 for its start, and 1 for its end.

        A value without a probability of its own gets ``off_step`` instead, if that is given.
        """
        below, mass, above = self._split(x)
        scores = normal_score(below + place * mass, above + (1 - place) * mass)
        return scores if off_step is None else np.where(mass > 0, scores, off_step)

    def whole_bins(self, edges: Array) -> Array:
        """Sort the edges of bins of the normal score, and move them so that each step is one whole bin."""
        if not self:
            return np.unique(edges)
        x = self._value(edges)
        return np.unique(np.clip([self.score(x, 0), self.score(x, 1)], -FAR, FAR).round(_STEP_EDGE_DECIMALS))

    def stretch_between(self, score: float, grid: Array) -> tuple[float, float]:
        """Return the ends of that part of an even ``grid`` of scores which lies around ``score`` and holds no step."""
        of_steps = grid[self.contain(self._value(grid))]
        spacing = grid[1] - grid[0]
        low = of_steps[of_steps < score].max(initial=grid[0] - spacing) + spacing
        high = of_steps[of_steps > score].min(initial=grid[-1] + spacing) - spacing
        return min(low, score), max(high, score)

    def _jumps_at(self, x: Array) -> Array:
        below, mass, above = self._split(x)
        return mass > _SMALLEST_STEP * np.minimum(below, above)

    @np.errstate(all="ignore")
    def _split(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the probabilities that the input is below each ``x``, equal to it, and above it."""
        margin = _STEP_TOLERANCE * np.spacing(np.abs(x)) + TINY
        just_below, just_above = x - margin, x + margin
        # SciPy's newer discrete distributions interpolate between whole numbers, which would hide the step.
        if self._is_discrete and hasattr(self._dist, "iccdf"):
            just_below, just_above = np.floor(just_below), np.floor(just_above)
        below = self._dist.cdf(just_below)
        above = self._sf(just_above)
        mass = np.where(below < above, self._dist.cdf(just_above) - below, self._sf(just_below) - above)
        return below, np.maximum(mass, 0), above


def discrete(values: ArrayLike, probabilities: ArrayLike | None = None) -> Any:
    """Return the SciPy distribution on these values. By default they are equally likely."""
    support = np.array([number(value, "each of the values") for value in np.ravel(values).tolist()])
    if not 0 < len(support) == len(np.unique(support)):
        raise ValueError(f"values must be distinct numbers, not [{listing(support)}]")
    if probabilities is None:
        probabilities = np.full(len(support), 1 / len(support))
    masses = np.array([number(mass, "each of the probabilities") for mass in np.ravel(probabilities).tolist()])
    if len(masses) != len(support) or (masses < 0).any() or abs(masses.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError(
            f"probabilities must be {len(support)} numbers, one for each value, that are not negative and add up to 1, "
            f"not [{listing(masses)}]"
        )
    is_possible = masses > 0
    return stats.rv_discrete(values=(support[is_possible], masses[is_possible] / masses.sum()))()
