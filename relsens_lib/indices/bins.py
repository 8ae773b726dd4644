"""Counting the close pairs of failure samples on a line, as a first-order index needs.

The line is cut into bins, and two samples are close if they share a bin. The pairs then need not be listed: their
count follows from the weight that each fold has in each bin, by equation (3c.16) of the lesson
"Counting pairs".

A bin consists of several narrow *cells*, so that it can be shifted one cell at a time. The count is averaged over these
shifts, so that it does not depend on where the edges of the bins happen to fall.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..basics.common import TINY, Array
from ..basics.normal import normal_mass
from .failures import Failures

# For n effective samples there are BIN_COUNT_FACTOR * n ** BIN_COUNT_EXPONENT bins. Halving or doubling this factor
# changes little.
BIN_COUNT_FACTOR = 10
# The number of bins must grow with n for the bias to vanish, but slowly for the noise of the pairs to vanish too.
# Doubling this exponent makes the error of the indices up to 5 times as large, and halving it up to 1.4 times.
BIN_COUNT_EXPONENT = 0.3
# A bin has this many cells, so the count is averaged over this many shifts. Halving or doubling it changes little.
CELLS_PER_BIN = 4
# The widths of the bins come from a rough density of the samples, which is a smoothed histogram with this many bars.
HISTOGRAM_BARS = 512
# The histogram is smoothed over this share of the sample's width. Halving or doubling this, or the number of bars,
# changes little.
SMOOTHING_SHARE = 1 / 8
# The width of a bin is inversely proportional to this power of the density. A power of 1 would make the bins in the
# tails huge. A power of 0 would leave them empty, and make the error of the indices up to 1.6 times as large.
DENSITY_EXPONENT = 0.4
# This is added to each bar of the histogram, so that the edges stay distinct where there are no samples.
_LEAST_BAR_HEIGHT = 1e-6


def count_pairs_in_bins(failures: Failures, u: Array) -> tuple[Array, Array]:
    """Return the sums T_ab of equation (3c.16) for the usual bins, and for bins that are twice as wide.

    ``u`` holds one standard normal for each failure sample. Each result has the shape (folds, folds).
    """
    n_bins = int(BIN_COUNT_FACTOR * failures.size**BIN_COUNT_EXPONENT)
    n_cells = CELLS_PER_BIN * n_bins
    n_folds = len(failures.shares)
    edges = _cell_edges(u, n_cells)
    cell = np.searchsorted(edges, u) - 1
    weight_in_cell = np.bincount(failures.folds * n_cells + cell, failures.weights, n_folds * n_cells)
    weight_in_cell = weight_in_cell.reshape(n_folds, n_cells)
    weight_below_edge = np.cumsum(np.pad(weight_in_cell, ((0, 0), (1, 0))), axis=1)

    def count_pairs(width: int) -> Array:
        # Every stretch of ``width`` cells is a bin of one of the shifts. Those at the two ends are cut short.
        starts = np.arange(1 - width, n_cells)
        low = np.maximum(starts, 0)
        high = np.minimum(starts + width, n_cells)
        weight_in_bin = weight_below_edge[:, high] - weight_below_edge[:, low]
        bin_probability = np.maximum(normal_mass(edges[low], edges[high]), TINY)
        return weight_in_bin / bin_probability @ weight_in_bin.T / width

    return count_pairs(CELLS_PER_BIN), count_pairs(2 * CELLS_PER_BIN)


def _cell_edges(u: Array, n_cells: int) -> Array:
    """Return the edges of cells that cover the samples, and that widen where the samples are sparse."""
    counts, grid = np.histogram(u, HISTOGRAM_BARS, (u.min() - 1, u.max() + 1))
    # This is the effective number of bars that hold samples. Unlike a standard deviation, it ignores the gaps between
    # failure modes.
    sample_width = len(u) ** 2 / (counts @ counts)
    density = gaussian_filter1d(counts.astype(float), SMOOTHING_SHARE * sample_width) + _LEAST_BAR_HEIGHT
    cumulative = np.r_[0, np.cumsum(density**DENSITY_EXPONENT)]
    return np.interp(np.linspace(0, cumulative[-1], n_cells + 1), cumulative, grid)
