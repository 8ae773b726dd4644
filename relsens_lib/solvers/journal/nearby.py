"""Finding a stored point that differs from a requested one by rounding alone."""

from collections.abc import Callable, Sequence

import numpy as np

from ...core.common import Array
from .recorder import as_bytes

# Other BLAS kernels move a point by up to 1e-11 of a column's spread. The samplers' closest distinct points are 1e-6
# standard deviations apart. This lies well between the two.
_OF_SPREAD = 1e-9
_OF_SIZE = 1e-7  # in a column that spans orders of magnitude, the spread says nothing about the small values
_ULPS = 4  # where the mean dwarfs the spread, the last operations' own rounding is all that shows
_TAIL = 0.1  # of a column's values on either side, which do not count towards its spread
_SAMPLE = 2000  # points that suffice to tell a column's spread
_CHUNK = 10_000  # points unpacked at a time, to keep the memory small


class Nearby:
    """Points of ``d`` coordinates, given as bytes, sorted along one direction so that a search is a bisection."""

    def __init__(self, points: Sequence[bytes], d: int) -> None:
        self._points, self._d = points, d
        self._sample = _thinned(self._unpacked(np.arange(0, len(points), len(points) // _SAMPLE + 1)))
        # Each column counts by its own tolerance. Unequal factors keep columns from cancelling each other.
        typical = _tolerance(self._sample, self._sample).mean(axis=0) if len(self._sample) else np.ones(d)
        factors = np.random.default_rng(0).uniform(1, 2, d)
        self._direction = np.divide(factors, typical, out=np.zeros(d), where=self._sample.any(axis=0))
        chunks = np.array_split(np.arange(len(points)), len(points) // _CHUNK + 1)
        with np.errstate(all="ignore"):
            positions = np.concatenate([self._unpacked(chunk) @ self._direction for chunk in chunks])
        self._order = np.argsort(positions)
        self._positions = positions[self._order]

    def find(self, x: Array) -> list[bytes | None]:
        """For each row, the nearest stored point that is within the tolerance in every coordinate, if any."""
        found = np.full(len(x), -1)
        finite = np.flatnonzero(np.isfinite(x).all(axis=1))
        if len(finite):
            population = np.vstack([self._sample, _thinned(x)])
            for rows in np.array_split(finite, len(finite) // _CHUNK + 1):
                with np.errstate(all="ignore"):
                    found[rows] = self._nearest(x[rows], _tolerance(x[rows], population))
        return [self._points[index] if index >= 0 else None for index in found]

    def _nearest(self, x: Array, tolerance: Array) -> Array:
        summing_error = 2 * self._d * np.spacing(np.abs(x))
        position, reach = x @ self._direction, (tolerance + summing_error) @ self._direction
        first = np.searchsorted(self._positions, position - reach, side="left")
        candidates = np.searchsorted(self._positions, position + reach, side="right") - first
        nearest, least = np.full(len(x), -1), np.ones(len(x))
        for step in range(candidates.max()):
            rows = np.flatnonzero(candidates > step)
            stored = self._order[first[rows] + step]
            distance = (np.abs(self._unpacked(stored) - x[rows]) / tolerance[rows]).max(axis=1)
            closer = distance <= least[rows]
            nearest[rows[closer]], least[rows[closer]] = stored[closer], distance[closer]
        return nearest

    def _unpacked(self, indices: Array) -> Array:
        data = b"".join([self._points[index] for index in indices.tolist()])
        return np.frombuffer(data, "<f8").reshape(-1, self._d)


def row_finder(stored: Array) -> Callable[[Array], list[int]]:
    """Make a function that takes points, and returns the rows of ``stored`` that equal any of them but for rounding."""
    if not len(stored):
        return lambda x: []
    points = as_bytes(stored)
    rows = {point: row for row, point in enumerate(points)}
    nearby = Nearby(points, stored.shape[1])
    return lambda x: [rows[point] for point in nearby.find(x) if point]


def _thinned(x: Array) -> Array:
    finite = x[np.isfinite(x).all(axis=1)]
    return finite[:: len(finite) // _SAMPLE + 1]


def _tolerance(x: Array, population: Array) -> Array:
    """How far rounding may move each coordinate. Quantiles keep a few far-out points from widening it."""
    low, middle, high = np.quantile(population, [_TAIL, 1 / 2, 1 - _TAIL], axis=0)
    by_spread = _OF_SPREAD * (high - low + np.abs(x - middle))
    # A column that changes sign gets its values near zero by cancellation, so their error does not shrink with them.
    changes_sign = (population.min(axis=0) < 0) & (population.max(axis=0) > 0)
    floor = _OF_SPREAD * np.quantile(np.abs(population), _TAIL, axis=0) * changes_sign
    return np.minimum(by_spread, _OF_SIZE * np.abs(x) + floor) + _ULPS * np.spacing(np.abs(x))
