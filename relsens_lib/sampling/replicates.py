"""Randomised quasi-Monte Carlo: Sobol' points in independent replicates.

Sobol' points are spread more evenly than random ones, but give no error estimate by themselves. So the same points are
used several times, each time with another random digital shift. The scatter among these *replicates* gives the error.
"""

import math

import numpy as np
from scipy.stats import qmc

from ..basics.common import Array

# This many replicates give a standard error to within 16%. More would leave each with too few points to be even: twice
# as many raise the error of the indices by about 15%.
REPLICATES = 20
# SciPy draws each coordinate with this many binary digits.
_BITS = 30


def sobol_points(n: int, d: int, rng: np.random.Generator) -> Array:
    """Return ``n`` points inside the unit cube of ``d`` dimensions. Row i belongs to replicate i % REPLICATES."""
    points = qmc.Sobol(d, bits=_BITS, rng=rng).random_base2(math.ceil(math.log2(n / REPLICATES)))
    shifts = rng.integers(2**_BITS, size=(REPLICATES, d))
    digits = (points * 2**_BITS).astype(np.int32)[: math.ceil(n / REPLICATES), None] ^ shifts.astype(np.int32)
    # The added half keeps every coordinate above 0, whose normal quantile is infinite.
    uniforms = digits.reshape(-1, d)[:n] + 0.5
    uniforms /= 2**_BITS
    return uniforms


def replicate_cov(replicates: Array, weights: Array, n: int) -> float:
    """Return the c.o.v. of the sum of ``weights``, from its scatter among the replicates.

    ``replicates`` labels each weight, and ``n`` is the number of points that were drawn at a time.
    """
    if not weights.any():
        return math.inf
    points_per_replicate = np.bincount(np.arange(n) % REPLICATES)
    means = np.bincount(replicates, weights, REPLICATES) / points_per_replicate
    return float(means.std(ddof=1) / means.mean() / math.sqrt(REPLICATES))
