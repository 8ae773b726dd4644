"""Failure samples in clusters with empty space between them, as the modes of a series system leave them."""

import numpy as np

from ..core.common import TINY, Array

STARTS = 16  # samples from which a direction is sought, so that a cluster with a fifth of the far samples gets one
PILOTS = 2000  # samples that are enough to find a direction
SHIFTS = 5  # steps of mean shift; a flat cluster needs about three
NEAREST = 2.5  # standard deviations. A cluster closer to the origin overlaps the samples of the other modes
BIN = 0.25  # standard deviations, about the thickness of a cluster at a flat edge
VALLEY = 0.2  # of the peak on either side. On random systems 0.05 left some modes joined, and 0.5 gained nothing
FEWEST = 200  # samples on either side of a cut, since each side needs neighbourhoods of its own


def clusters(u: Array, weights: Array) -> list[Array]:
    """The rows of each cluster of the samples ``u`` (n, m). Most failure domains have only one."""
    found, left = [], np.arange(len(u))
    while (beyond := _beyond_a_valley(u[left], weights[left])) is not None:
        found.append(left[beyond])
        left = left[~beyond]
    return [*found, left]


def _beyond_a_valley(u: Array, weights: Array) -> Array | None:
    """Which samples lie beyond a plane that runs through nearly empty space, if there is such a plane."""
    for direction in _headings(u[:: 1 + len(u) // PILOTS]):
        bins = np.maximum(u @ direction / BIN, 0).astype(int)
        density, counts = np.bincount(bins, weights), np.bincount(bins)
        allowed = _lesser_side(np.add, counts) >= FEWEST
        if allowed.any():
            depth = np.where(allowed, density, np.inf) / np.maximum(_lesser_side(np.maximum, density), TINY)
            if depth.min() < VALLEY:
                return bins > depth.argmin()
    return None


def _lesser_side(combine: np.ufunc, values: Array) -> Array:
    """For each bin, the sum or the maximum of the bins on one side of it, whichever side has less."""
    below, above = combine.accumulate(values), combine.accumulate(values[::-1])[::-1]
    return np.minimum(below, np.r_[above[1:], 0])


def _headings(u: Array) -> Array:
    """Unit vectors that point at far clusters, by mean shift from samples spread over the far ones."""
    far = u[np.linalg.norm(u, axis=1) > NEAREST]
    centres = far[:: 1 + len(far) // STARTS]
    for _ in range(SHIFTS):
        distances = np.linalg.norm(centres, axis=1, keepdims=True)
        inside = centres @ u.T / distances > np.maximum(distances - 1, NEAREST)
        centres = (inside @ u)[inside.any(axis=1)] / inside.sum(axis=1)[inside.any(axis=1), None]
    return centres / np.linalg.norm(centres, axis=1, keepdims=True)
