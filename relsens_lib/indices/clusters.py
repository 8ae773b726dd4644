"""Splitting the failure samples into clusters that have nearly empty space between them.

Each mode of a series system leaves a thin sheet of samples in standard normal space, and ``pairs`` needs a separate
change of variables for each sheet. To find one, the samples are projected on a direction that points at it. If their
histogram along that direction has a deep valley, the samples beyond the valley are a cluster.
"""

import numpy as np

from ..basics.common import TINY, Array
from ..basics.normal import unit_vectors
from ..basics.weights import mean_shift

# Halving or doubling any one of the following constants changes little.

# Directions are sought from this many starting samples, so that a cluster with a fifth of the far samples gets one.
STARTING_SAMPLES = 16
# At most this many samples are used to find the directions, since more are not needed.
MOST_SEARCH_SAMPLES = 2000
# The search takes this many steps of mean shift. A flat cluster needs about three.
MEAN_SHIFT_STEPS = 5
# Clusters are sought beyond this many standard deviations from the origin. A closer one overlaps the other modes.
LEAST_CLUSTER_DISTANCE = 2.5
# The bins of the histogram are this many standard deviations wide, about the thickness of a cluster at a flat edge.
BIN_WIDTH = 0.25
# A valley is deep if it is below this share of the peak on either side. On random series systems, 0.05 left some modes
# joined, and 0.5 gained nothing. Without any splitting, the error of the indices is up to 1.9 times as large.
MOST_VALLEY_HEIGHT = 0.2
# Each side of a split keeps at least this many samples, since they must find their neighbours on that side.
FEWEST_CLUSTER_SAMPLES = 200


def clusters(u: Array, weights: Array) -> list[Array]:
    """Return the row numbers of each cluster of the samples ``u`` (n, m). Most failure domains have only one."""
    found = []
    remaining = np.arange(len(u))
    while (is_beyond := _beyond_a_valley(u[remaining], weights[remaining])) is not None:
        found.append(remaining[is_beyond])
        remaining = remaining[~is_beyond]
    return [*found, remaining]


def _beyond_a_valley(u: Array, weights: Array) -> Array | None:
    """Tell which samples lie beyond a plane through nearly empty space. Return None if no such plane is found."""
    for direction in _directions_to_clusters(u[:: 1 + len(u) // MOST_SEARCH_SAMPLES]):
        bins = np.maximum(u @ direction / BIN_WIDTH, 0).astype(int)
        can_split = _lesser_side(np.add, np.bincount(bins)) >= FEWEST_CLUSTER_SAMPLES
        if not can_split.any():
            continue
        density = np.bincount(bins, weights)
        lower_peak = np.maximum(_lesser_side(np.maximum, density), TINY)
        relative_height = np.where(can_split, density, np.inf) / lower_peak
        if relative_height.min() < MOST_VALLEY_HEIGHT:
            return bins > relative_height.argmin()
    return None


def _lesser_side(combine: np.ufunc, values: Array) -> Array:
    """For a split after each bin, take the sum or the maximum of ``values`` on each side, and return the lesser."""
    up_to_bin = combine.accumulate(values)
    from_bin_on = combine.accumulate(values[::-1])[::-1]
    return np.minimum(up_to_bin, np.r_[from_bin_on[1:], 0])


def _directions_to_clusters(u: Array) -> Array:
    """Return unit vectors that point at clusters far from the origin.

    They come from mean shift. A centre starts at a far sample, and moves repeatedly to the mean of the samples in a
    half-space, which begins one standard deviation before the centre as seen from the origin.
    """
    far = u[np.linalg.norm(u, axis=1) > LEAST_CLUSTER_DISTANCE]
    centres = far[:: 1 + len(far) // STARTING_SAMPLES]

    def boundaries(distances: Array, *_: Array) -> Array:
        return np.maximum(distances - 1, LEAST_CLUSTER_DISTANCE)

    everyone = np.ones((len(centres), len(u)), bool)
    centres, _ = mean_shift(u, np.ones(len(u)), centres, everyone, boundaries, MEAN_SHIFT_STEPS)
    return unit_vectors(centres)
