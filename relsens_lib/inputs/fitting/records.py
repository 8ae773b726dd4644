"""Measurements that were taken one after another, and so may resemble their neighbours.

A year of hourly wave heights holds a few dozen storms, and says no more than as many independent values would. The
*correlation time* is the number of rows that are worth one independent draw.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal, stats
from scipy.special import ndtri, stdtrit

from ...basics.common import UPPER_LEVEL, Z_95, Array

# Independent values are taken for a record in time with this probability.
_FALSE_ALARM_PROBABILITY = 0.005
# Values that change direction at most this often have been sorted, whole or in two parts.
_MOST_TURNS_IF_SORTED = 3
# However slowly a record varies, it counts as this many independent draws, and is cut into this many stretches.
_FEWEST_DRAWS = 4
# Two stretches of this many correlation times are nearly independent of each other.
_TIMES_PER_STRETCH = 2


@dataclass(frozen=True)
class Record:
    """The order of ``n`` rows, whose ``correlation_time`` is 1 if they are independent."""

    n: int
    correlation_time: float = 1.0

    @classmethod
    def of(cls, values: Array) -> "Record":
        """Judge one column of values, or a table by its slowest column. Sorting by any column has undone the order."""
        columns = np.reshape(values, (len(values), -1)).T
        if any(map(_is_sorted, columns)):
            return cls(len(values))
        return cls(len(values), max(map(_correlation_time, columns)))

    @property
    def is_in_time(self) -> bool:
        """Whether neighbouring rows resemble each other."""
        return self.correlation_time > 1

    @property
    def effective_size(self) -> float:
        """The number of independent rows that are worth as much."""
        return self.n / self.correlation_time

    def __str__(self) -> str:
        """Return the words to add to a count of the rows. There are none if the rows are independent."""
        worth = float(f"{self.effective_size:.2g}")
        return f" in a record that is worth about {worth:,.0f} independent ones" if self.is_in_time else ""

    def random_weights(self, rng: np.random.Generator) -> Array:
        """Return a weight for each row, with a mean of 1. This is the Bayesian bootstrap of whole stretches."""
        if not self.is_in_time:
            return self.n * rng.dirichlet(np.ones(self.n))
        stretches = np.roll(self._stretches(), rng.integers(self.n))
        weights = rng.gamma(1 / self._allowance(), size=stretches.max() + 1)[stretches] + np.finfo(float).eps
        return np.asarray(weights / weights.mean())

    def clustering(self, outcomes: Array) -> float:
        """Return by what factor the sum of an outcome of each row varies more than it would for independent rows."""
        if not self.is_in_time or not outcomes.std():
            return self.correlation_time
        sums = np.bincount(self._stretches(), outcomes - outcomes.mean())
        return max(float(sums @ sums / (self.n * outcomes.var())) * self._allowance(), 1.0)

    def _stretches(self) -> Array:
        """Return the number of the stretch that each row belongs to."""
        count = max(int(self.effective_size / _TIMES_PER_STRETCH), _FEWEST_DRAWS)
        return np.arange(self.n) * count // self.n

    def _allowance(self) -> float:
        """Return the factor on a variance that is estimated from few stretches, which Student's t gives."""
        count = self._stretches()[-1] + 1
        return float((stdtrit(count - 1, UPPER_LEVEL) / Z_95) ** 2 * count / (count - 1))


def _is_sorted(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.count_nonzero(np.diff(np.sign(steps[steps != 0]))) <= _MOST_TURNS_IF_SORTED)


def _correlation_time(values: Array) -> float:
    """Return the integrated autocorrelation time of the normal scores, summed as far as Geyer (1992) advises."""
    n = len(values)
    scores = ndtri(stats.rankdata(values) / (n + 1))
    scores -= scores.mean()
    correlations = signal.correlate(scores, scores)[n - 1 :] / (scores @ scores)
    if correlations[1] < -ndtri(_FALSE_ALARM_PROBABILITY) / np.sqrt(n):
        return 1.0
    pairs = correlations[: n // 2 * 2].reshape(-1, 2).sum(axis=1)
    n_positive = np.r_[pairs > 0, False].argmin()
    # Taking out the record's own mean has lowered each correlation, and so the sum by the share of the lags in it.
    kept_share = max(1 - 4 * n_positive / n, 1 / _FEWEST_DRAWS)
    return float(np.clip((2 * pairs[:n_positive].sum() - 1) / kept_share, 1, n / _FEWEST_DRAWS))
