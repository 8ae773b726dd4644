"""Sobol' points in independent replicates: more even than random points, and their scatter gives an error bar."""

import math

import numpy as np
from scipy.stats import qmc

from ..core.common import Array

REPLICATES = 20  # give an error bar to 16%. More would break the sequence into pieces too short to be even
_BITS = 30  # of each coordinate, as SciPy draws them


def uniforms(n: int, d: int, rng: np.random.Generator) -> Array:
    """Points in the unit cube. Row i belongs to replicate i % REPLICATES, which has its own digital shift."""
    points = qmc.Sobol(d, bits=_BITS, rng=rng).random_base2(math.ceil(math.log2(n / REPLICATES)))
    digits = (points * 2**_BITS).astype(np.int64)[:, None] ^ rng.integers(2**_BITS, size=(REPLICATES, d))
    return (digits.reshape(-1, d)[:n] + 0.5) / 2**_BITS


def replicate_cov(replicates: Array, weights: Array, n: int) -> float:
    """The c.o.v. of the sum of ``weights``, given the replicate of each and the ``n`` points drawn at a time."""
    if not weights.any():
        return math.inf
    means = np.bincount(replicates, weights, REPLICATES) / np.bincount(np.arange(n) % REPLICATES)
    return float(means.std(ddof=1) / means.mean() / math.sqrt(REPLICATES))
