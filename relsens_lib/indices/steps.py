"""``pairs`` where some of the kept inputs are discrete or have a point mass.

P(F | u) is constant along such an input's step, and jumps at its ends. So only samples on the same step are paired, and
that input's coordinate is dropped. That removes the bias of the jumps, and a dimension.
"""

import copy
from dataclasses import replace

import numpy as np

from ..core.common import Array
from ..core.weights import effective_size
from ..inputs.base import Order, stepped
from .estimate import Estimate
from .failures import Failures
from .pairs import pairs

FEWEST_ON_A_STEP = 100  # samples. Steps with fewer are too thin for a density, and are pooled with their coordinates
MINOR_PART = 0.05  # of the failures. If a step with fewer is not resolved, the wider interval is warning enough


def pairs_by_step(failures: Failures, u: Array, kept: Order) -> Estimate:
    """q of the standard normals ``u`` (n, m), which belong to the columns ``kept``."""
    laws = stepped(failures.inputs)
    if laws.keys().isdisjoint(kept):
        return pairs(failures, u)
    x, masses = failures.x[:, list(kept)], np.ones(u.shape)  # a mass of 1 marks a value that is on no step
    for place, j in enumerate(kept):
        if j in laws:
            masses[:, place] = np.where(laws[j].on_step(x[:, place]), laws[j].step(x[:, place])[1], 1)
    _, steps, sizes = np.unique(np.where(masses < 1, x, np.inf), axis=0, return_inverse=True, return_counts=True)
    pooled = _pooled(sizes)
    parts = [_of_a_part(failures, pooled[steps], 1, u)] if pooled.any() else []
    for step in np.flatnonzero(~pooled):
        rows = steps == step
        own = masses[rows.argmax()]
        parts.append(_of_a_part(failures, rows, own.prod(), u[:, own == 1]))
    return sum(parts[1:], parts[0])


def _pooled(sizes: Array) -> Array:
    """Which steps go into the pool: the thin ones, and the next smallest if the pool would be thin too."""
    pooled = sizes < FEWEST_ON_A_STEP
    if 0 < sizes[pooled].sum() < FEWEST_ON_A_STEP and not pooled.all():
        pooled[np.where(pooled, np.inf, sizes).argmin()] = True
    return pooled


def _of_a_part(failures: Failures, rows: Array, mass: float, u: Array) -> Estimate:
    """The part of q from some samples, in the folds of all. Their pairs count by pf over the ``mass`` of their step."""
    part = copy.copy(failures)
    part.x, part.weights, part.folds = failures.x[rows], failures.weights[rows], failures.folds[rows]
    part.pf, part.size = failures.pf / mass, effective_size(part.weights)
    q = pairs(part, u[rows])
    return replace(q, is_resolved=q.is_resolved or part.weights.sum() < MINOR_PART)
