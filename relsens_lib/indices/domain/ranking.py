"""Summing up what a group of inputs tells about failure in one number, its *risk score*.

The failure samples of a group have the group's own density times P(F | group) / pf. So the network that tells them
from their neighbours ranks the group's values by P(F | group). That rank, as a normal score, can then be treated like
one input.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from ...basics.common import Array
from ...basics.limits import in_batches
from ...basics.normal import normal_score
from ...core.orderings import moved_first
from ...inputs.base import Order, from_ordered
from ...sampling.mixture import Mixture, fit_mixture
from ...sampling.replicates import sobol_points
from ..failures import Failures
from .contrasts import draw_contrasts
from .training import SMOOTH, ranked_networks

# The distribution of h is taken from this many points of the inputs, and as many near the failure samples. That gives
# the probability of a set of ranks to a few parts in a thousand.
REFERENCE_POINTS = 2**16
# Noise of this size in h breaks the ties between equal values of discrete inputs, and changes no other rank by much.
TIE_BREAKER = 1e-3


class RiskScore:
    """A standard normal that rises with P(F | group), as learnt without the samples that are ``is_held_out``."""

    def __init__(
        self,
        failures: Failures,
        columns: Order,
        rng: np.random.Generator,
        report_progress: Callable[[], Any],
        *,
        is_held_out: Array,
    ) -> None:
        self._rng = rng
        d = len(failures.inputs.names)
        spec = moved_first(failures.inputs, columns)
        self._features, training, held_out = draw_contrasts(failures, spec, is_held_out, rng)
        self._network = ranked_networks(training, held_out, SMOOTH, rng, report_progress)[0]

        near_failures = fit_mixture(failures.coordinates.standard(*spec), failures.weights, rng)
        proposals = (Mixture.standard(len(columns)), near_failures)
        normals = np.vstack([each.draw(sobol_points(REFERENCE_POINTS, len(columns) + 1, rng)) for each in proposals])
        h = []
        for batch in in_batches(normals, d):
            # The group comes first in the ordering, so the other normals have no effect on it.
            u = np.zeros((len(batch), d))
            u[:, columns] = batch
            h.append(self._h(from_ordered(failures.inputs, u, spec.order)))
        order = np.argsort(np.concatenate(h))
        self._sorted_h = np.concatenate(h)[order]

        # Each point counts by the normal density over the sum of both densities.
        weights = expit(-near_failures.log_ratio(normals))[order]
        weights /= weights.sum()
        below = np.cumsum(weights) - weights / 2
        above = np.cumsum(weights[::-1])[::-1] - weights / 2
        self._sorted_scores = normal_score(below, above)

    def __call__(self, x: Array) -> Array:
        """Return the risk score of each row of ``x``."""
        h = np.concatenate([self._h(batch) for batch in in_batches(x, x.shape[1])])
        return np.interp(h, self._sorted_h, self._sorted_scores)

    def _h(self, x: Array) -> Array:
        return self._network(self._features(x)) + TIE_BREAKER * self._rng.standard_normal(len(x))
