"""Our capped variant of the paper's estimator: P(F | u) = pf f(u) / phi(u), with a kernel density estimate of f.

It differs from ``relsens_lib.paper`` in two ways. P(F | u) is capped at 1, and it is averaged over the density estimate
itself instead of over random points. That ends the outliers, but biases the totals upwards.
"""

from functools import reduce

import numpy as np
from scipy.stats import norm

from ..basics.common import TINY, Array
from ..paper.density import silverman
from ..paper.grid import LINEAR_BLUR, Grid, blur
from .estimate import Estimate, weighted_mean
from .failures import Failures

# For each dimension, this many nodes per axis give a step below the bandwidth, with at most 2.6 million nodes in all.
# Halving or doubling these numbers changes little.
_NODES_PER_AXIS = {1: 1024, 2: 200, 3: 64, 4: 40}
# The grid extends this many bandwidths beyond the samples. A kernel has 0.02% of its mass further out.
# Halving or doubling it changes little.
_GRID_MARGIN = 3.5
# A kernel is cut off at this many bandwidths, where it is below rounding error.
_KERNEL_REACH = 8
# A constant column gets this bandwidth instead of 0.
_LEAST_BANDWIDTH = 1e-7
# A kernel that is narrower than the grid gets this variance, in squared steps.
_LEAST_KERNEL_VARIANCE = 0.1


def kde(failures: Failures, u: Array) -> Estimate:
    """Estimate q, the mean of P(F | u) over the failure samples, whose standard normals are ``u`` (n, m)."""
    m = u.shape[1]
    bandwidth = np.maximum(silverman(u, failures.weights), _LEAST_BANDWIDTH)
    origin = u.min(axis=0) - _GRID_MARGIN * bandwidth
    step = (u.max(axis=0) + _GRID_MARGIN * bandwidth - origin) / (_NODES_PER_AXIS[m] - 1)
    grid = Grid(origin, step, (_NODES_PER_AXIS[m],) * m)
    kernel_std = np.sqrt(np.maximum((bandwidth / step) ** 2 - LINEAR_BLUR, _LEAST_KERNEL_VARIANCE))

    # Each node has a probability given failure, and one under the standard normal distribution.
    given_failure = blur(grid.spread(u, failures.weights), kernel_std, _KERNEL_REACH)
    overall = reduce(np.multiply.outer, map(norm.pdf, grid.axes())) * step.prod()
    conditional_pf = np.minimum(failures.pf * given_failure / np.maximum(overall, TINY), 1)
    q = np.vdot(given_failure, conditional_pf)

    # A sample's weight enters q through ``given_failure``, and once more through P(F | u) wherever that is not capped.
    uncapped = conditional_pf * (conditional_pf < 1)
    derivatives = grid.interpolate(blur(conditional_pf + uncapped, kernel_std, _KERNEL_REACH), u)
    return Estimate(q, weighted_mean(failures, derivatives).influence, pf_slope=np.vdot(given_failure, uncapped))
