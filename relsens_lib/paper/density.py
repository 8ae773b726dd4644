"""The paper's kernel density estimate f of the failure samples, divided by the standard normal density phi."""

import numpy as np
from scipy.spatial.distance import cdist

from ..basics.common import Array
from ..basics.weights import effective_size
from .grid import LINEAR_BLUR, Grid, blur

# On a grid this fine, the indices are within 1% of those from the direct sum, apart from outliers.
STEPS_PER_BANDWIDTH = 2
# A kernel is cut off at this many bandwidths, where it has fallen to 0.03% of its peak.
KERNEL_REACH = 4
# A grid of this many nodes takes 400 MB. If more are needed, the direct sum is used instead.
MOST_NODES = 50_000_000
# The direct sum evaluates this many kernels at once, which fit into the processor's cache.
KERNELS_AT_ONCE = 500_000


def silverman(samples: Array, weights: Array) -> Array:
    """Return Silverman's bandwidth for each column of ``samples`` (n, m), whose ``weights`` add up to 1."""
    m = samples.shape[1]
    std = np.sqrt(weights @ (samples - weights @ samples) ** 2)
    return (4 / (m + 2) / effective_size(weights)) ** (1 / (m + 4)) * std


def density_ratio(samples: Array, weights: Array, bandwidth: Array, points: Array) -> Array:
    """Return f / phi at each row of ``points``, with a Gaussian kernel on each of the weighted ``samples``."""
    # Measured in bandwidths, every kernel is a standard normal density.
    density = _on_grid(samples / bandwidth, weights, points / bandwidth) / bandwidth.prod()
    return density / _standard_normal((points**2).sum(axis=1), points.shape[1])


def _standard_normal(squared_radius: Array, m: int) -> Array:
    """Return the standard normal density in ``m`` dimensions."""
    return np.exp(-squared_radius / 2) / (2 * np.pi) ** (m / 2)


def _direct_sum(samples: Array, weights: Array, points: Array) -> Array:
    """Compute the estimate as it is defined, with one kernel for each pair of a point and a sample."""
    parts = np.array_split(points, 1 + len(points) * len(samples) // KERNELS_AT_ONCE)
    m = samples.shape[1]
    return np.concatenate([_standard_normal(cdist(part, samples, "sqeuclidean"), m) @ weights for part in parts])


def _on_grid(samples: Array, weights: Array, points: Array) -> Array:
    """Compute the same sum on a grid, which is far faster."""
    m = samples.shape[1]
    origin = samples.min(axis=0) - KERNEL_REACH
    nodes = np.ceil((samples.max(axis=0) + KERNEL_REACH - origin) * STEPS_PER_BANDWIDTH) + 1
    if nodes.prod() > MOST_NODES:
        return _direct_sum(samples, weights, points)

    grid = Grid(origin, np.full(m, 1 / STEPS_PER_BANDWIDTH), tuple(nodes.astype(int)))
    # Spreading and interpolating each blur a little, so the kernel is narrowed by as much.
    kernel_std = np.sqrt(STEPS_PER_BANDWIDTH**2 - 2 * LINEAR_BLUR)
    masses = blur(grid.spread(samples, weights), kernel_std, KERNEL_REACH)
    return grid.interpolate(masses, points) / grid.step.prod()
