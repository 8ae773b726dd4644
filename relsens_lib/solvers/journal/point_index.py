"""Finding a stored point that differs from a requested one by rounding alone.

A run that is resumed on another processor asks for points whose last digits differ from those of the stored points.
Two points count as the same if each of their coordinates agrees within a tolerance.

To avoid comparing every pair, the stored points are projected onto one direction and sorted. Points that are the same
have nearly the same projection, so a binary search leaves only a few candidates to compare.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...basics.common import Array
from .recorder import pack_rows

# A coordinate may differ by this share of its input's spread. Other BLAS kernels move a point by up to 1e-11 of the
# spread, and the samplers' closest distinct points are 1e-6 standard deviations apart. This lies well between the two.
_SPREAD_TOLERANCE = 1e-9
# A coordinate may also differ by no more than this share of its value. If an input spans orders of magnitude, its
# spread says nothing about its small values.
_RELATIVE_TOLERANCE = 1e-7
# This many units in the last place are always allowed. Where the mean dwarfs the spread, the rounding of the last
# operations is the only difference that shows.
_UNITS_IN_LAST_PLACE = 4
# The spread leaves out this share of an input's values on either side, so that a few far-out points cannot widen it.
_TAIL_SHARE = 0.1
# This many points are enough to estimate the spread of an input.
_SUBSAMPLE_SIZE = 2000
# Points are handled this many at a time, to keep the memory small.
_CHUNK_SIZE = 10_000


class PointIndex:
    """A search index over stored ``points``, each of which is the bytes of ``d`` coordinates."""

    def __init__(self, points: Sequence[bytes], d: int) -> None:
        self._points = points
        self._d = d
        stride = len(points) // _SUBSAMPLE_SIZE + 1
        self._subsample = _subsample(self._unpack(np.arange(0, len(points), stride)))

        # The direction measures each input in units of its tolerance. Random factors keep the inputs from cancelling
        # each other. An input that is always zero has no useful tolerance, and gets no weight.
        if len(self._subsample):
            typical_tolerance = _tolerance(self._subsample, self._subsample).mean(axis=0)
        else:
            typical_tolerance = np.ones(d)
        factors = np.random.default_rng(0).uniform(1, 2, d)
        self._direction = np.divide(factors, typical_tolerance, out=np.zeros(d), where=self._subsample.any(axis=0))

        chunks = np.array_split(np.arange(len(points)), len(points) // _CHUNK_SIZE + 1)
        with np.errstate(all="ignore"):
            projections = np.concatenate([self._unpack(chunk) @ self._direction for chunk in chunks])
        self._order = np.argsort(projections)
        self._sorted_projections = projections[self._order]

    def find(self, x: Array) -> list[bytes | None]:
        """Return for each row of ``x`` the nearest stored point within the tolerance, or None if there is none."""
        found = np.full(len(x), -1)
        finite_rows = np.flatnonzero(np.isfinite(x).all(axis=1))
        if len(finite_rows):
            population = np.vstack([self._subsample, _subsample(x)])
            for rows in np.array_split(finite_rows, len(finite_rows) // _CHUNK_SIZE + 1):
                with np.errstate(all="ignore"):
                    found[rows] = self._find_nearest(x[rows], _tolerance(x[rows], population))
        return [self._points[index] if index >= 0 else None for index in found]

    def _find_nearest(self, x: Array, tolerance: Array) -> Array:
        """Return for each row of ``x`` the number of the nearest stored point within ``tolerance``, or else -1."""
        # The candidates are the stored points whose projections lie in a window around that of the row. The window
        # also allows for the rounding of the projection itself.
        projection_error = 2 * self._d * np.spacing(np.abs(x))
        projection = x @ self._direction
        half_width = (tolerance + projection_error) @ self._direction
        window_start = np.searchsorted(self._sorted_projections, projection - half_width, side="left")
        window_end = np.searchsorted(self._sorted_projections, projection + half_width, side="right")
        candidate_counts = window_end - window_start

        nearest = np.full(len(x), -1)
        # Distances are in units of the tolerance, so a match must have a distance of at most 1.
        least_distance = np.ones(len(x))
        for offset in range(candidate_counts.max()):
            rows = np.flatnonzero(candidate_counts > offset)
            candidates = self._order[window_start[rows] + offset]
            distance = (np.abs(self._unpack(candidates) - x[rows]) / tolerance[rows]).max(axis=1)
            is_closer = distance <= least_distance[rows]
            nearest[rows[is_closer]] = candidates[is_closer]
            least_distance[rows[is_closer]] = distance[is_closer]
        return nearest

    def _unpack(self, indices: Array) -> Array:
        """Return the stored points with these numbers as an array."""
        data = b"".join([self._points[index] for index in indices.tolist()])
        return np.frombuffer(data, "<f8").reshape(-1, self._d)


def make_row_finder(stored: Array) -> Callable[[Array], list[int]]:
    """Make a function that takes points, and returns the rows of ``stored`` that equal any of them but for rounding."""
    if not len(stored):
        return lambda x: []
    points = pack_rows(stored)
    row_of_point = {point: row for row, point in enumerate(points)}
    index = PointIndex(points, stored.shape[1])
    return lambda x: [row_of_point[point] for point in index.find(x) if point]


def _subsample(x: Array) -> Array:
    """Return a limited number of evenly spaced rows among the finite rows of ``x``."""
    finite = x[np.isfinite(x).all(axis=1)]
    return finite[:: len(finite) // _SUBSAMPLE_SIZE + 1]


def _tolerance(x: Array, population: Array) -> Array:
    """Return how far rounding may have moved each coordinate of ``x``. ``population`` gives each input's spread."""
    low, median, high = np.quantile(population, [_TAIL_SHARE, 1 / 2, 1 - _TAIL_SHARE], axis=0)
    limit_by_spread = _SPREAD_TOLERANCE * (high - low + np.abs(x - median))
    # An input that changes sign gets its values near zero by cancellation, so their error does not shrink with them.
    changes_sign = (population.min(axis=0) < 0) & (population.max(axis=0) > 0)
    floor = _SPREAD_TOLERANCE * np.quantile(np.abs(population), _TAIL_SHARE, axis=0) * changes_sign
    limit_by_value = _RELATIVE_TOLERANCE * np.abs(x) + floor
    return np.minimum(limit_by_spread, limit_by_value) + _UNITS_IN_LAST_PLACE * np.spacing(np.abs(x))
