"""Probabilities and directions in the space of standard normals."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from .common import Array

# Where a finite range is needed, this normal score stands for the end of a distribution.
FAR = 9.0


def normal_mass(low: Array | float, high: Array | float) -> Array:
    """Return the probability that a standard normal lies between two scores, from the tail that keeps more digits."""
    side = np.where(low > 0, -1, 1)
    return side * (ndtr(side * high) - ndtr(side * low))


def normal_score(below: Array, above: Array) -> Array:
    """Return the normal score of a value that has these probabilities below and above it.

    The two add up to 1. The smaller one is used, since it has more correct digits.
    """
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))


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


def even_normals(n: int, d: int) -> Array:
    """Return ``n`` Sobol' points of ``d`` standard normals. They are the same each time."""
    return np.asarray(ndtri(qmc.Sobol(d, rng=0).random(n)))
