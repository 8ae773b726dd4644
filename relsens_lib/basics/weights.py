"""Weighted samples: their effective number, their quantiles, their clusters, and equally weighted draws from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .common import TINY, Array


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size: the number of equally weighted samples that give as precise a mean."""
    total = weights.sum()
    return float(1 / ((weights / total) ** 2).sum()) if total > 0 else 0.0


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw ``n`` row numbers in proportion to ``weights``, by systematic resampling."""
    cumulative = np.cumsum(weights)
    evenly_spaced = (np.arange(n) + rng.random()) / n
    return np.searchsorted(cumulative, evenly_spaced * cumulative[-1])


def quantile(values: Array, weights: Array, share: float) -> float:
    """Return the least value that has this share of the weight at or below it."""
    # NumPy's own weighted quantile gives the same, but its checks take a tenth of the time of a small run.
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative / cumulative[-1], max(share, TINY))]])


def mean_shift(
    u: Array,
    weights: Array,
    centres: Array,
    inside: Array,
    boundaries: Callable[[Array, Array, Array], Any],
    steps: int,
) -> tuple[Array, Array]:
    """Move the ``centres`` (k, m) to dense clusters of the samples ``u`` (n, m). Return them with their members (k, n).

    Each centre has a half-space that faces away from the origin. A step makes the samples in it the centre's members,
    and moves the centre to their mean. A centre without members is dropped. ``inside`` marks the first members.

    ``boundaries`` returns the distances at which the half-spaces begin. It gets the centres' distances from the origin
    (k, 1), those of the samples along each centre's direction (k, n), and the members so far.
    """
    for _ in range(steps):
        distances = np.linalg.norm(centres, axis=1, keepdims=True)
        along = centres @ u.T / np.where(distances > 0, distances, 1)
        inside = along >= boundaries(distances, along, inside)
        inside = inside[inside.any(axis=1)]
        member_weights = weights * inside
        previous, centres = centres, member_weights @ u / member_weights.sum(axis=1, keepdims=True)
        if np.array_equal(centres, previous):
            break
    return centres, inside
