"""Several planes, fitted to values of g (Magnani and Boyd, 2009): a quick guess at a model's pieces."""

from collections.abc import Callable

import numpy as np

from ...core.common import Array

MOST_PLANES = 4  # at once; each can be split again
STARTS = 12  # for each number of planes, since the fit often ends in a poor optimum
SWEEPS = 10  # of assigning the points and fitting each plane; the assignment mostly settles in half as many
RIDGE = 1e-9  # keeps a plane with too few points defined
CLOSEST = 1e-6  # a fit to this share of the values counts as exact


def lowest_planes(points: Array, g: Array, rng: np.random.Generator) -> Array:
    """Which plane is the lowest at each point. All are 0 if the points are too few for two planes."""
    return _parts(points, g, np.positive, MOST_PLANES, rng)


def nearest_planes(points: Array, g: Array, rng: np.random.Generator) -> Array:
    """The same for two planes of which either may hold at a point, as on the two sides of a jump."""
    return _parts(points, g, np.abs, 2, rng)


def _parts(points: Array, g: Array, rank: Callable[[Array], Array], most: int, rng: np.random.Generator) -> Array:
    """A point goes to the plane whose height above its value has the least ``rank``."""
    most = min(len(g) // (points.shape[1] + 2), most)
    design, g = np.c_[np.ones(len(g)), points], g / (np.abs(g).max() or 1)
    fits = [_alternate(design, g, rank, planes, rng) for planes in range(2, most + 1)]
    if not fits:
        return np.zeros(len(g), int)
    parts, misfits = map(np.concatenate, zip(*fits, strict=True))
    return parts[misfits.round(2).argmin()]


def _alternate(
    design: Array, g: Array, rank: Callable[[Array], Array], planes: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """From each start, fit a plane to each part and regroup the points, in turn. Gives the parts and their misfit."""
    terms = design.shape[1]
    parts = (design[:, 1:] @ rng.standard_normal((STARTS, terms - 1, planes))).argmax(axis=2)
    for _ in range(SWEEPS):
        members = parts[:, None] == np.arange(planes)[:, None]  # (starts, planes, points)
        own = design.T * members[:, :, None]
        slopes = np.linalg.solve(own @ design + RIDGE * np.eye(terms), (own @ g)[..., None])
        fitted = (design @ slopes)[..., 0]
        parts = np.where(members.any(axis=2)[..., None], rank(fitted - g), np.inf).argmin(axis=1)

    # A plane earns its logarithmic precision for each point beyond those that define it.
    squares = (members * g**2).sum(axis=2) + np.finfo(float).tiny
    imprecision = np.log((members * (fitted - g) ** 2).sum(axis=2) / squares + CLOSEST**2)
    return members.argmax(axis=1), (np.maximum(members.sum(axis=2) - terms, 0) * imprecision).sum(axis=1)
