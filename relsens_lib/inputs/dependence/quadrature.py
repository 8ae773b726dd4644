"""Numerical integration of many one-dimensional densities at once, for the blocks of ``hierarchy.py``.

Each *row* has a different density, which is known only up to a constant factor and may be very narrow. So the first
step is always to find the interval in which a row's density is not negligible. ``log_integral`` then integrates the
density over that interval, and ``TabulatedDistributions`` tabulates its distribution function there.

The errors that are quoted below are those of the standard normals of hierarchical models. They are usually between
1e-5 and 1e-4.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import exprel, logsumexp, ndtr, roots_legendre

from ...basics.common import Array
from ...basics.normal import normal_score

# Such a function takes r row numbers and positions of shape (r, k), and returns unnormalised log densities (r, k).
LogDensity = Callable[[Array, Array], Array]

# An integral extends to where the log density is this far below its peak. For a normal, that is 6 standard deviations.
_INTEGRAL_LOG_RANGE = 18
# This many Gauss-Legendre nodes integrate a normal density over that range with an error of 1e-9.
_GAUSS_NODES = 36
# A distribution function extends to where the log density is this far below its peak. A wider range spreads the nodes
# more thinly: doubling it makes the errors 1.4 times as large, and halving it 0.6 times, but shortens the tails.
_CDF_LOG_RANGE = 45
# A normal density has dropped that far at this score, so no larger score is returned.
_LARGEST_SCORE = 9.5

# The search for a narrow peak zooms in at most this many times.
_MOST_ZOOMS = 12
# This many bisections find the edge of a support to 1e-8 of the span. Much closer, and rounding can put a node beyond
# the edge. Half as many make the error up to 370 times as large, and twice as many up to 65 times.
_BISECTIONS = 24

# The fine grid has at least this many nodes, so that a log density is practically straight between two of them.
_FEWEST_FINE_NODES = 513
# Where a log density plunges, a spline through it would oscillate. So from this level below the peak it is bent into a
# smooth floor. Without the floor, a model in which a child's lower bound is the square of its parent is refused.
_FLOOR_START = -50
# The floor levels off this much further down.
_FLOOR_DEPTH = 30
# The spline is capped this far above the peak, so that any oscillation that remains cannot overflow.
_LARGEST_OVERSHOOT = 3
# A log density counts as constant across a cell if it changes by less than this.
_NEGLIGIBLE_RISE = 1e-12

_gauss_rule = cache(roots_legendre)


def refined_nodes(nodes: int) -> int:
    """Return the number of nodes of a grid after each of its cells has been cut into four."""
    return 4 * nodes - 3


@cache
def _grids(nodes: int) -> tuple[Array, Array]:
    """Return a coarse and a fine grid on [0, 1]. Both are denser at the ends, where a density may stop abruptly."""
    fine_nodes = max(_FEWEST_FINE_NODES, refined_nodes(nodes))
    coarse, fine = ((1 - np.cos(np.linspace(0, np.pi, size))) / 2 for size in (nodes, fine_nodes))
    return coarse, fine


@cache
def _spline_matrix(nodes: int) -> Array:
    """Return the matrix that interpolates rows of values from the coarse grid to the fine one, by a cubic spline."""
    coarse, fine = _grids(nodes)
    return CubicSpline(coarse, np.eye(nodes))(fine).T


def _find_intervals(log_density: LogDensity, n: int, span: Array, probes: int, log_range: float) -> tuple[Array, Array]:
    """Find for each of ``n`` rows the part of ``span`` where the log density is within ``log_range`` of its peak.

    Each pass evaluates the density at ``probes`` evenly spaced points, and zooms in on those where it is significant.
    Return the start and the width of the intervals, each of shape (n, 1).
    """
    # These three have a column for the lower end and one for the upper end. At each end, ``inner`` is the last probe
    # with a significant density, and ``outer`` is the next probe beyond it.
    outer = np.tile(span, (n, 1))
    inner = np.zeros((n, 2))
    ends_abruptly = np.zeros((n, 2), dtype=bool)

    rows = np.arange(n)
    for _ in range(_MOST_ZOOMS):
        grid = np.linspace(outer[rows, 0], outer[rows, 1], probes, axis=1)
        values = log_density(rows, grid)
        is_significant = values > values.max(axis=1, keepdims=True) - log_range
        first = is_significant.argmax(axis=1)
        last = probes - 1 - is_significant[:, ::-1].argmax(axis=1)
        inner_index = np.column_stack([first, last])
        outer_index = np.clip(inner_index + np.array([-1, 1]), 0, probes - 1)
        inner[rows] = np.take_along_axis(grid, inner_index, 1)
        outer[rows] = np.take_along_axis(grid, outer_index, 1)
        is_zero_outside = np.take_along_axis(values, outer_index, 1) == -np.inf
        ends_abruptly[rows] = is_zero_outside & is_significant.any(axis=1, keepdims=True)
        # A row needs another pass if its interval covers less than half of the probes.
        rows = rows[outer_index[:, 1] - outer_index[:, 0] < probes // 2]
        if not len(rows):
            break

    # Where the density drops to zero, the interval must end at that very edge, or the jump would spoil the integral.
    rows, side = np.nonzero(ends_abruptly)
    if len(rows):
        outer[rows, side] = _find_edges(log_density, rows, inner[rows, side], outer[rows, side])
    return outer[:, :1], np.diff(outer)


def _find_edges(log_density: LogDensity, rows: Array, inside: Array, outside: Array) -> Array:
    """Bisect between a position ``inside`` each row's support and one ``outside`` it, and return the last inside."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        is_inside = log_density(rows, middle[:, None])[:, 0] > -np.inf
        inside = np.where(is_inside, middle, inside)
        outside = np.where(is_inside, outside, middle)
    return inside


def log_integral(log_density: LogDensity, n: int, span: Array, probes: int) -> Array:
    """Return the logarithm of the integral over ``span`` of each of the ``n`` densities."""
    start, width = _find_intervals(log_density, n, span, probes, _INTEGRAL_LOG_RANGE)
    nodes, weights = _gauss_rule(_GAUSS_NODES)
    values = log_density(np.arange(n), start + width * (nodes + 1) / 2)
    return logsumexp(values + np.log(width * weights / 2), axis=1)


class TabulatedDistributions:
    """A distribution for each of ``n`` rows, with the maps between positions and normal scores.

    The log density is evaluated at ``nodes`` points, and interpolated onto a finer grid. Within each cell of that grid
    it is taken as linear, so that the distribution function and its inverse have closed forms there.

    Attributes
    ----------
    is_empty : ndarray of bool
        Marks the rows whose density is zero at every node. Their results mean nothing.
    """

    def __init__(self, log_density: LogDensity, n: int, span: Array, probes: int, nodes: int) -> None:
        coarse_grid, self._grid = _grids(nodes)
        self._start, self._width = _find_intervals(log_density, n, span, probes, _CDF_LOG_RANGE)
        values = log_density(np.arange(n), self._start + self._width * coarse_grid)
        self.is_empty: Array = values.max(axis=1) == -np.inf
        values = np.where(self.is_empty[:, None], 0, values - values.max(axis=1, keepdims=True))

        floor = _FLOOR_START + _FLOOR_DEPTH * np.tanh((values - _FLOOR_START) / _FLOOR_DEPTH)
        floored = np.where(values > _FLOOR_START, values, floor)
        fine_values = np.minimum(floored @ _spline_matrix(nodes), _LARGEST_OVERSHOOT)

        # These four have a column for each cell: the rise of the log density across it, and the probabilities within,
        # below and above it. The last two are summed separately, which keeps both tails precise.
        self._rise = np.diff(fine_values)
        self._mass = np.exp(fine_values[:, :-1]) * exprel(self._rise) * np.diff(self._grid)
        self._mass /= self._mass.sum(axis=1, keepdims=True)
        self._below = np.cumsum(np.pad(self._mass, ((0, 0), (1, 0)))[:, :-1], axis=1)
        self._above = np.cumsum(np.pad(self._mass, ((0, 0), (0, 1)))[:, :0:-1], axis=1)[:, ::-1]

    def _look_up(self, cell: Array) -> list[Array]:
        """Return the probabilities below, within and above one cell of each row, and the rise across that cell."""
        rows = np.arange(len(cell))
        return [table[rows, cell] for table in (self._below, self._mass, self._above, self._rise)]

    def score(self, position: Array) -> Array:
        """Return the normal score of one position in each row."""
        on_grid = np.clip((position - self._start[:, 0]) / self._width[:, 0], 0, 1)
        cell = np.clip(np.searchsorted(self._grid, on_grid) - 1, 0, len(self._grid) - 2)
        below, mass, above, rise = self._look_up(cell)
        share_of_width = (on_grid - self._grid[cell]) / np.diff(self._grid)[cell]
        share_of_mass = share_of_width * exprel(rise * share_of_width) / exprel(rise)
        below = below + mass * share_of_mass
        above = above + mass * (1 - share_of_mass)
        return np.clip(normal_score(below, np.maximum(above, 0)), -_LARGEST_SCORE, _LARGEST_SCORE)

    def value(self, u: Array) -> Array:
        """Return the position of one normal score in each row."""
        tail = ndtr(-np.abs(u))
        cell_in_lower_tail = (self._below[:, 1:] < tail[:, None]).sum(axis=1)
        cell_in_upper_tail = (self._above > tail[:, None]).sum(axis=1)
        cell = np.where(u < 0, cell_in_lower_tail, cell_in_upper_tail)
        below, mass, above, rise = self._look_up(cell)
        share_of_mass = np.clip(np.where(u < 0, (tail - below) / mass, 1 - (tail - above) / mass), 0, 1)
        is_flat = np.abs(rise) < _NEGLIGIBLE_RISE
        share_of_width = np.where(is_flat, share_of_mass, np.log1p(share_of_mass * np.expm1(rise)) / rise)
        on_grid = self._grid[cell] + share_of_width * np.diff(self._grid)[cell]
        return self._start[:, 0] + self._width[:, 0] * on_grid
