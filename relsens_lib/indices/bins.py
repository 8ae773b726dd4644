"""The close pairs of failure samples on a line: those that share a bin, by equation (3c.16) of notebook 03c."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..core.common import TINY, Array
from ..inputs.marginal import normal_mass
from .failures import Failures

BINS, BINS_GROWTH = 10, 0.3  # their number is BINS n^BINS_GROWTH, so that both the bias and the pairs' noise vanish
SHIFTS = 4  # of the bins, over which the count is averaged so that no edge is special
HISTOGRAM = 512  # cells of the rough density that sets the widths of the bins
SMOOTHING = 1 / 8  # of the sample's breadth, for that density
EVENNESS = 0.4  # bins narrow as this power of the density. 0 would leave tail bins empty, and 1 would make them huge
_EMPTY = 1e-6  # samples in a cell that has none, so that the edges stay distinct


def binned_pairs(failures: Failures, u: Array) -> tuple[Array, Array]:
    """For each two folds, the count of their pairs that share a bin, and the same for bins twice as wide."""
    edges, folds = _edges(u, SHIFTS * int(BINS * failures.size**BINS_GROWTH)), len(failures.shares)
    cells, cell = len(edges) - 1, np.searchsorted(edges, u) - 1
    in_cell = np.bincount(failures.folds * cells + cell, failures.weights, folds * cells).reshape(folds, cells)
    below_edge = np.cumsum(np.pad(in_cell, ((0, 0), (1, 0))), axis=1)

    def count(width: int) -> Array:
        starts = np.arange(1 - width, cells)
        low, high = np.maximum(starts, 0), np.minimum(starts + width, cells)
        in_bin = below_edge[:, high] - below_edge[:, low]
        return in_bin / np.maximum(normal_mass(edges[low], edges[high]), TINY) @ in_bin.T / width

    return count(SHIFTS), count(2 * SHIFTS)


def _edges(u: Array, cells: int) -> Array:
    """Of cells that widen where the samples are sparse."""
    counts, grid = np.histogram(u, HISTOGRAM, (u.min() - 1, u.max() + 1))
    breadth = len(u) ** 2 / (counts @ counts)  # in cells; unlike the deviation, it ignores gaps between modes
    density = gaussian_filter1d(counts.astype(float), SMOOTHING * breadth) + _EMPTY
    stretched = np.r_[0, np.cumsum(density**EVENNESS)]
    return np.interp(np.linspace(0, stretched[-1], cells + 1), stretched, grid)
