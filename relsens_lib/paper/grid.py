"""A regular grid, on which a kernel density estimate takes time in proportion to the number of samples.

The estimate has three steps: spread the samples' weights over the nodes, blur the nodes with the kernel, and read the
result between the nodes.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ..basics.common import Array

# Spreading a weight over the nearest nodes blurs it by this variance, in squared steps. Interpolating does so too.
LINEAR_BLUR = 1 / 6


@dataclass(frozen=True)
class Grid:
    """Nodes that start at ``origin`` and lie ``step`` apart. ``shape`` holds their number along each axis."""

    origin: Array
    step: Array
    shape: tuple[int, ...]

    def axes(self) -> list[Array]:
        """Return the coordinates of the nodes along each axis."""
        return [start + step * np.arange(n) for start, step, n in zip(self.origin, self.step, self.shape, strict=True)]

    def spread(self, points: Array, weights: Array) -> Array:
        """Share each point's weight among the corners of its cell, the nearer ones getting more (linear binning)."""
        masses = np.zeros(self.shape)
        fractions, cells = np.modf(self._in_steps(points))
        lowest_corner = np.ravel_multi_index(tuple(cells.astype(int)), self.shape)
        for corner in product((0, 1), repeat=len(self.shape)):
            shares = weights.copy()
            for is_upper, fraction in zip(corner, fractions, strict=True):
                shares *= fraction if is_upper else 1 - fraction
            np.add.at(masses.ravel(), lowest_corner + np.ravel_multi_index(corner, self.shape), shares)
        return masses

    def interpolate(self, values: Array, points: Array) -> Array:
        """Interpolate the ``values`` of the nodes linearly at each point. Outside the grid, the result is 0."""
        return ndimage.map_coordinates(values, self._in_steps(points), order=1)

    def _in_steps(self, points: Array) -> Array:
        """Measure points from the origin in steps. The result has a row for each axis."""
        return np.ascontiguousarray(((points - self.origin) / self.step).T)


def blur(values: Array, std: Array | float, reach: float) -> Array:
    """Convolve the ``values`` of the nodes with a normal density, in place, and return them.

    ``std`` is the density's standard deviation in steps, and it is cut off at ``reach`` times that.
    """
    return ndimage.gaussian_filter(values, std, mode="constant", truncate=reach, output=values)
