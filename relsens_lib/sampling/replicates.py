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


class SobolPoints:
    """``n`` points inside the unit cube of ``d`` dimensions. Row i belongs to replicate i % REPLICATES.

    Only one replicate is stored. Slicing gives the points of those rows.
    """

    def __init__(self, n: int, d: int, rng: np.random.Generator) -> None:
        points = qmc.Sobol(d, bits=_BITS, rng=rng).random_base2(math.ceil(math.log2(n / REPLICATES)))
        self._n = n
        self._digits = (points * 2**_BITS).astype(np.int32)
        self._shifts = rng.integers(2**_BITS, size=(REPLICATES, d)).astype(np.int32)

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self._n)
        first, skipped = divmod(start, REPLICATES)
        digits = self._digits[first : math.ceil(stop / REPLICATES), None] ^ self._shifts
        # The added half keeps every coordinate above 0, whose normal quantile is infinite.
        uniforms = digits.reshape(-1, self._shifts.shape[1])[skipped : skipped + stop - start] + 0.5
        uniforms /= 2**_BITS
        return uniforms


def sobol_points(n: int, d: int, rng: np.random.Generator) -> Array:
    """Return all the rows of ``SobolPoints``."""
    return SobolPoints(n, d, rng)[:]


def replicate_cov(replicates: Array, weights: Array, n: int) -> float:
    """Return the c.o.v. of the sum of ``weights``, from its scatter among the replicates.

    ``replicates`` labels each weight, and ``n`` is the number of points that were drawn at a time.
    """
    if not weights.any():
        return math.inf
    points_per_replicate = np.bincount(np.arange(n) % REPLICATES)
    means = np.bincount(replicates, weights, REPLICATES) / points_per_replicate
    return float(means.std(ddof=1) / means.mean() / math.sqrt(REPLICATES))
