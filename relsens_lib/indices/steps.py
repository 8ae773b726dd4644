"""The ``pairs`` estimator for inputs that are discrete or have a point mass.

A value that has a probability of its own is a *step* of the input's distribution function, and covers a whole interval
of the input's standard normal. P(F | u) is constant along that interval, and jumps at its ends. So only samples on the
same step are paired, and that input's coordinate is dropped. This removes the bias of the jumps, and one dimension.

With several such inputs, a step means a combination of their values.
"""

import copy
from dataclasses import replace

import numpy as np

from ..basics.common import Array
from ..basics.weights import effective_size
from ..inputs.base import Order, stepped
from .estimate import Estimate
from .failures import Failures
from .pairs import pairs

# A step needs this many samples for a density. Steps with fewer are pooled, and keep all their coordinates. Halving or
# doubling it changes little.
FEWEST_SAMPLES_ON_A_STEP = 100
# If a step with less than this share of the failures is unresolved, it widens the interval but causes no warning.
# Otherwise one rare value of a count would bring a warning on all totals, although they are right.
MINOR_STEP_SHARE = 0.05


def pairs_by_step(failures: Failures, u: Array, kept: Order) -> Estimate:
    """Estimate q of the standard normals ``u`` (n, m), which belong to the inputs in the columns ``kept``."""
    marginals = stepped(failures.inputs)
    if marginals.keys().isdisjoint(kept):
        return pairs(failures, u)

    # Each value gets the probability of its step. A value that is on no step gets 1.
    x = failures.x[:, list(kept)]
    masses = np.ones(u.shape)
    for place, j in enumerate(kept):
        if j in marginals:
            steps = marginals[j].steps
            masses[:, place] = np.where(steps.contain(x[:, place]), steps.mass(x[:, place]), 1)

    # All values that are on no step count as equal here, so that only the steps tell the samples apart.
    step_values = np.where(masses < 1, x, np.inf)
    _, step_of_sample, sizes = np.unique(step_values, axis=0, return_inverse=True, return_counts=True)
    # NumPy 2.0.0 returns a column here.
    step_of_sample = step_of_sample.ravel()
    is_pooled = _steps_to_pool(sizes)
    parts = []
    if is_pooled.any():
        parts.append(_estimate_part(failures, is_pooled[step_of_sample], 1, u))
    for step in np.flatnonzero(~is_pooled):
        rows = step_of_sample == step
        step_masses = masses[rows.argmax()]
        parts.append(_estimate_part(failures, rows, step_masses.prod(), u[:, step_masses == 1]))
    return sum(parts[1:], parts[0])


def _steps_to_pool(sizes: Array) -> Array:
    """Tell which steps have too few samples. If even their pool has too few, the next smallest step joins it."""
    is_pooled = sizes < FEWEST_SAMPLES_ON_A_STEP
    if 0 < sizes[is_pooled].sum() < FEWEST_SAMPLES_ON_A_STEP and not is_pooled.all():
        is_pooled[np.where(is_pooled, np.inf, sizes).argmin()] = True
    return is_pooled


def _estimate_part(failures: Failures, rows: Array, step_mass: float, u: Array) -> Estimate:
    """Estimate the part of q that comes from the pairs among some ``rows`` of the samples.

    The part keeps the folds and the weights of the whole sample, so that the parts can be added. The probability of the
    step takes the place of the normal density of the dropped coordinates, so the pairs count by pf / ``step_mass``.
    """
    part = copy.copy(failures)
    part.x = failures.x[rows]
    part.weights = failures.weights[rows]
    part.folds = failures.folds[rows]
    part.size = effective_size(part.weights)
    part.pf = failures.pf / step_mass
    q = pairs(part, u[rows])
    return replace(q, is_resolved=q.is_resolved or part.weights.sum() < MINOR_STEP_SHARE)
