"""The distribution function of many smooth densities on one interval, from as few evaluations as will do.

Each *row* has its own density, which is known up to a factor and is costly to evaluate. Its logarithm is interpolated
by cubics between *nodes*, which is exact for a normal density. A row gets one more node at a time, in the cell where
the interpolation is most in doubt, until it is precise enough. That takes 12 to 30 evaluations for a vine, where the
fixed grids of ``quadrature.py``, which must also cope with jumps, take 100.
"""

import numpy as np
from scipy.special import exprel

from ...basics.common import TINY, Array
from ...basics.normal import normal_score
from .quadrature import LogDensity

# Each row starts with this many evenly spaced nodes.
_FIRST_NODES = 8
# A row ends with at most this many nodes, which resolve a density that is a thousandth as wide as the interval.
_MOST_NODES = 64
# A row is finished once no cell has a greater doubt. Its normal scores are then right to about 0.001, and nearly all
# to 0.01.
_TOLERANCE = 0.01
# The doubt about a cell counts by its density to this power. With a power of 1, the tails would be neglected.
_TAIL_POWER = 0.3
# In the end, each cell is cut into this many pieces, across which the logarithm of the density is taken as straight.
_PIECES = 8


def map_by_density(log_density: LogDensity, span: tuple[float, float], given: Array, *, to_standard: bool) -> Array:
    """Map one position in each row to its normal score if ``to_standard``, and otherwise one score to its position."""
    result = np.empty(len(given))
    rows = np.arange(len(given))
    nodes = np.tile(np.linspace(*span, _FIRST_NODES), (len(rows), 1))
    values = log_density(rows, nodes)
    while len(rows):
        doubts = _doubts(nodes, values)
        is_finished = (doubts.max(axis=1) < _TOLERANCE) | (nodes.shape[1] == _MOST_NODES)
        positions, scores = _tabulate(nodes[is_finished], values[is_finished])
        known, wanted = (positions, scores) if to_standard else (scores, positions)
        result[rows[is_finished]] = _interpolate_rows(given[rows[is_finished]], known, wanted)

        rows, nodes, values, doubts = (array[~is_finished] for array in (rows, nodes, values, doubts))
        if len(rows):
            worst_cell = doubts.argmax(axis=1, keepdims=True)
            new_nodes = np.take_along_axis(nodes[:, :-1] + nodes[:, 1:], worst_cell, 1) / 2
            nodes = np.hstack([nodes, new_nodes])
            values = np.hstack([values, log_density(rows, new_nodes)])
            rising = nodes.argsort(axis=1)
            nodes, values = (np.take_along_axis(array, rising, 1) for array in (nodes, values))
    return result


def _bulges(nodes: Array, values: Array) -> tuple[Array, Array]:
    """Return how far a parabola rises above the middle of each cell's chord.

    The first parabola also passes through the node before the cell, and the second through the node after it.
    """
    widths = np.diff(nodes)
    slopes = np.diff(values) / widths
    curvatures = np.diff(slopes) / (widths[:, :-1] + widths[:, 1:])
    # The outermost cells have a neighbour on one side only, so they take the two nearest curvatures.
    before = np.hstack([curvatures[:, 1:2], curvatures])
    after = np.hstack([curvatures, curvatures[:, -2:-1]])
    return -before * widths**2 / 4, -after * widths**2 / 4


def _doubts(nodes: Array, values: Array) -> Array:
    """Return the likely error of the logarithm in each cell, scaled down where the density is low."""
    before, after = _bulges(nodes, values)
    bulge = np.maximum(np.abs(before), np.abs(after))
    error = np.abs(before - after) / 2 + bulge / _PIECES**2
    chord_middles = (values[:, :-1] + values[:, 1:]) / 2
    heights = np.maximum.reduce([values[:, :-1], values[:, 1:], chord_middles + np.maximum(before, after)])
    below_peak = np.minimum(heights - values.max(axis=1, keepdims=True), 0)
    return np.asarray(error * np.exp(_TAIL_POWER * below_peak))


def _tabulate(nodes: Array, values: Array) -> tuple[Array, Array]:
    """Return a fine grid of positions for each row, and their normal scores."""
    t = np.arange(_PIECES) / _PIECES
    before, after = (bulge[..., None] for bulge in _bulges(nodes, values))
    bulges = 4 * t * (1 - t) * (before * (2 - t) + after * (1 + t)) / 3

    def on_fine_grid(at_nodes: Array, beyond_chord: Array | float) -> Array:
        within_cells = at_nodes[:, :-1, None] + np.diff(at_nodes)[..., None] * t + beyond_chord
        return np.hstack([within_cells.reshape(len(nodes), (nodes.shape[1] - 1) * _PIECES), at_nodes[:, -1:]])

    positions = on_fine_grid(nodes, 0)
    logarithms = on_fine_grid(values, bulges)
    logarithms -= logarithms.max(axis=1, keepdims=True)
    higher_ends = np.maximum(logarithms[:, :-1], logarithms[:, 1:])
    masses = np.exp(higher_ends) * exprel(-np.abs(np.diff(logarithms))) * np.diff(positions)
    masses /= masses.sum(axis=1, keepdims=True)
    below = np.cumsum(np.pad(masses, ((0, 0), (1, 0))), axis=1)
    above = np.cumsum(np.pad(masses, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
    # The two ends have infinite scores, and are left out.
    return positions[:, 1:-1], normal_score(below + TINY, above + TINY)[:, 1:-1]


def _interpolate_rows(x: Array, known: Array, wanted: Array) -> Array:
    """Do as ``np.interp`` does, for one ``x`` in each row."""
    rows = np.arange(len(x))
    right = (known < x[:, None]).sum(axis=1).clip(1, known.shape[1] - 1)
    left = right - 1
    width = known[rows, right] - known[rows, left]
    share = np.clip(x - known[rows, left], 0, width) / (width + TINY)
    return np.asarray(wanted[rows, left] + share * (wanted[rows, right] - wanted[rows, left]))
