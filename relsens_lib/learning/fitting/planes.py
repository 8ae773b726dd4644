"""A quick guess at the pieces of a model, by fitting several planes to its values (Magnani and Boyd, 2009).

As in k-means, two steps alternate: a plane is fitted to each group of points, and the points are grouped anew.
"""

from collections.abc import Callable

import numpy as np

from ...basics.common import Array

# At most this many planes are fitted at once. Each of the resulting pieces can be split again later.
MOST_PLANES = 4
# Each number of planes gets this many random starts, since the fit often ends in a poor local optimum.
STARTS = 12
# The two steps alternate this many times. The groups mostly settle in half as many.
SWEEPS = 10
# This ridge keeps a plane defined if it has too few points.
RIDGE = 1e-9
# A plane whose relative error is below this counts as exact.
EXACT_FIT = 1e-6


def group_by_lowest_plane(points: Array, g: Array, rng: np.random.Generator) -> Array:
    """Fit g as the minimum of several planes, and return the number of the lowest plane at each point."""
    return _group(points, g, np.positive, MOST_PLANES, rng)


def group_by_highest_plane(points: Array, g: Array, rng: np.random.Generator) -> Array:
    """Fit g as the maximum of several planes, and return the number of the highest plane at each point."""
    return group_by_lowest_plane(points, -g, rng)


def group_by_nearest_plane(points: Array, g: Array, rng: np.random.Generator) -> Array:
    """Fit g by two planes, as on the two sides of a jump, and return the number of the plane nearest to each value."""
    return _group(points, g, np.abs, 2, rng)


def _group(points: Array, g: Array, cost: Callable[[Array], Array], most: int, rng: np.random.Generator) -> Array:
    """Return the best grouping into 2 to ``most`` planes, or all zeros if the points are too few for two planes.

    A point goes to the plane with the least ``cost``, which is a function of the plane's height above the value.
    """
    most = min(len(g) // (points.shape[1] + 2), most)
    if most < 2:
        return np.zeros(len(g), int)
    design = np.c_[np.ones(len(g)), points]
    g = g / (np.abs(g).max() or 1)
    fits = [_fit_planes(design, g, cost, n_planes, rng) for n_planes in range(2, most + 1)]
    groupings, misfits = map(np.concatenate, zip(*fits, strict=True))
    return groupings[misfits.round(2).argmin()]


def _fit_planes(
    design: Array, g: Array, cost: Callable[[Array], Array], n_planes: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Fit ``n_planes`` from all the random starts at once, and return the grouping and the misfit of each start."""
    n_terms = design.shape[1]
    groups = (design[:, 1:] @ rng.standard_normal((STARTS, n_terms - 1, n_planes))).argmax(axis=2)
    for _ in range(SWEEPS):
        # Both members and fitted have the shape (starts, planes, points).
        members = groups[:, None] == np.arange(n_planes)[:, None]
        masked_design = design.T * members[:, :, None]
        coefficients = np.linalg.solve(masked_design @ design + RIDGE * np.eye(n_terms), (masked_design @ g)[..., None])
        fitted = (design @ coefficients)[..., 0]
        has_points = members.any(axis=2)[..., None]
        groups = np.where(has_points, cost(fitted - g), np.inf).argmin(axis=1)

    # The log of a plane's relative squared error counts once for each point beyond those that define the plane.
    squared_values = (members * g**2).sum(axis=2) + np.finfo(float).tiny
    squared_errors = (members * (fitted - g) ** 2).sum(axis=2)
    log_errors = np.log(squared_errors / squared_values + EXACT_FIT**2)
    degrees_of_freedom = np.maximum(members.sum(axis=2) - n_terms, 0)
    return members.argmax(axis=1), (degrees_of_freedom * log_errors).sum(axis=1)
