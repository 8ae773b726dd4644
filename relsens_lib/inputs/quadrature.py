"""Many one-dimensional densities at once: find where each lives, integrate it, and invert its distribution.

A ``LogDensity`` takes row numbers (r,) and positions (r, k), and returns unnormalised log densities (r, k).
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import exprel, logsumexp, ndtr, roots_legendre

from ..core.common import Array
from .marginal import normal_score

LogDensity = Callable[[Array, Array], Array]

_GAUSS_NODES = 36  # integrate a bell to 1e-9 between the points where it has dropped so far:
_INTEGRAL_DROP = 18  # of the log density from its peak, which is six standard deviations
_QUANTILE_DROP, _MOST_SCORE = 45, 9.5  # the same for a distribution function, and the score at which that ends
_ZOOMS = 12  # towards a narrow peak
_BISECTIONS = 24  # towards an edge, to 1e-8 of the span. Much closer, and rounding can put a node beyond it
_FINE_NODES = 513  # at least, between which a log density is as good as straight
_FLOOR, _FLOOR_DEPTH = -50, 30  # where the smooth floor under a log density starts, and how far down it levels off
_MOST_OVERSHOOT = 3  # of the spline above the peak, so that ringing cannot overflow
_LEVEL = 1e-12  # a rise of the log density that counts as none

_gauss_rule = cache(roots_legendre)


def refined_nodes(nodes: int) -> int:
    """The nodes of a grid that has each step cut in four."""
    return 4 * nodes - 3


@cache
def _grids(nodes: int) -> tuple[Array, Array, Array]:
    """A coarse and a fine grid on [0, 1], and the spline from one to the other as a matrix.

    Both crowd towards the ends, where a density may stop abruptly.
    """
    sizes = nodes, max(_FINE_NODES, refined_nodes(nodes))
    coarse, fine = ((1 - np.cos(np.linspace(0, np.pi, size))) / 2 for size in sizes)
    return coarse, fine, CubicSpline(coarse, np.eye(nodes))(fine).T


def _locate(log_density: LogDensity, n: int, span: Array, probes: int, drop: float) -> tuple[Array, Array]:
    """For each row, the interval on which the log density is within ``drop`` of its peak."""
    ends, inside, abrupt = np.tile(span, (n, 1)), np.zeros((n, 2)), np.zeros((n, 2), dtype=bool)
    rows = np.arange(n)
    for _ in range(_ZOOMS):
        grid = np.linspace(ends[rows, 0], ends[rows, 1], probes, axis=1)
        values = log_density(rows, grid)
        alive = values > values.max(axis=1, keepdims=True) - drop
        last_alive = np.column_stack([alive.argmax(axis=1), probes - 1 - alive[:, ::-1].argmax(axis=1)])
        beyond = np.clip(last_alive + np.array([-1, 1]), 0, probes - 1)
        ends[rows], inside[rows] = np.take_along_axis(grid, beyond, 1), np.take_along_axis(grid, last_alive, 1)
        abrupt[rows] = (np.take_along_axis(values, beyond, 1) == -np.inf) & alive.any(axis=1, keepdims=True)
        rows = rows[beyond[:, 1] - beyond[:, 0] < probes // 2]
        if not len(rows):
            break
    rows, side = np.nonzero(abrupt)
    if len(rows):
        good, bad = inside[rows, side], ends[rows, side]
        for _ in range(_BISECTIONS):
            middle = (good + bad) / 2
            positive = log_density(rows, middle[:, None])[:, 0] > -np.inf
            good, bad = np.where(positive, middle, good), np.where(positive, bad, middle)
        ends[rows, side] = good
    return ends[:, :1], np.diff(ends)


def log_integral(log_density: LogDensity, n: int, span: Array, probes: int) -> Array:
    """The logarithm of each row's integral over ``span``."""
    start, width = _locate(log_density, n, span, probes, _INTEGRAL_DROP)
    nodes, weights = _gauss_rule(_GAUSS_NODES)
    values = log_density(np.arange(n), start + width * (nodes + 1) / 2)
    return logsumexp(values + np.log(width * weights / 2), axis=1)


class Distributions:
    """One distribution per row, with a log density that is linear between the points of a fine grid."""

    def __init__(self, log_density: LogDensity, n: int, span: Array, probes: int, nodes: int) -> None:
        coarse, self._grid, refine = _grids(nodes)
        self._start, self._width = _locate(log_density, n, span, probes, _QUANTILE_DROP)
        values = log_density(np.arange(n), self._start + self._width * coarse)
        self.empty: Array = values.max(axis=1) == -np.inf
        values = np.where(self.empty[:, None], 0, values - values.max(axis=1, keepdims=True))
        # A smooth floor keeps the spline from ringing where the density plunges.
        floored = np.where(values > _FLOOR, values, _FLOOR + _FLOOR_DEPTH * np.tanh((values - _FLOOR) / _FLOOR_DEPTH))
        fine = np.minimum(floored @ refine, _MOST_OVERSHOOT)
        self._rise = np.diff(fine)
        self._mass = np.exp(fine[:, :-1]) * exprel(self._rise) * np.diff(self._grid)
        self._mass /= self._mass.sum(axis=1, keepdims=True)
        self._below = np.cumsum(np.pad(self._mass, ((0, 0), (1, 0)))[:, :-1], axis=1)
        self._above = np.cumsum(np.pad(self._mass, ((0, 0), (0, 1)))[:, :0:-1], axis=1)[:, ::-1]

    def _cell(self, cell: Array) -> list[Array]:
        return [table[np.arange(len(cell)), cell] for table in (self._below, self._mass, self._above, self._rise)]

    def score(self, y: Array) -> Array:
        """The normal score of one position per row."""
        t = np.clip((y - self._start[:, 0]) / self._width[:, 0], 0, 1)
        cell = np.clip(np.searchsorted(self._grid, t) - 1, 0, len(self._grid) - 2)
        below, mass, above, rise = self._cell(cell)
        t = (t - self._grid[cell]) / np.diff(self._grid)[cell]
        share = t * exprel(rise * t) / exprel(rise)
        below, above = below + mass * share, above + mass * (1 - share)
        return np.clip(normal_score(below, np.maximum(above, 0)), -_MOST_SCORE, _MOST_SCORE)

    def value(self, u: Array) -> Array:
        """The position of one normal score per row."""
        tail = ndtr(-np.abs(u))
        cell = np.where(u < 0, (self._below[:, 1:] < tail[:, None]).sum(1), (self._above > tail[:, None]).sum(1))
        below, mass, above, rise = self._cell(cell)
        share = np.clip(np.where(u < 0, (tail - below) / mass, 1 - (tail - above) / mass), 0, 1)
        t = np.where(np.abs(rise) < _LEVEL, share, np.log1p(share * np.expm1(rise)) / rise)
        return self._start[:, 0] + self._width[:, 0] * (self._grid[cell] + t * np.diff(self._grid)[cell])
