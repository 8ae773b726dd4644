"""Directions of standard normal space in which a failure mode may lie."""

import numpy as np

from .common import Array


def random_directions(n: int, d: int, rng: np.random.Generator) -> Array:
    """Return ``n`` unit vectors. Half of them use all ``d`` inputs, and half only a few, as a real mode often does."""
    few = np.round(d ** rng.random(n))
    n_used = np.where(np.arange(n) % 2, d, few)
    is_used = rng.random((n, d)).argsort(axis=1) < n_used[:, None]
    return unit_vectors(is_used * rng.standard_normal(is_used.shape))


def unit_vectors(vectors: Array) -> Array:
    """Scale each row to a length of 1. A row of zeros stays as it is."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))
