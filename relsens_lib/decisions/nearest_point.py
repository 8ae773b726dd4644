"""Refining a rough design point with SciPy's optimiser SLSQP, which seeks the point of g = 0 nearest to the origin.

Just outside the failure domain, the least of several margins may be that of another mode. So the optimiser follows an
*inner contour* of g, which lies slightly inside the domain, and the last tangent plane leads back to g = 0. All
distances are in standard deviations.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..basics.common import Array
from .half_spaces import LEAST_CLEAR_BETA, SAME_POINT_DISTANCE, HalfSpace

# Central differences step this far to each side. Over that distance, an output with six digits still shows a slope.
DIFFERENCE_STEP = 0.002
# The inner contour lies this far inside the failure domain, so that the points of the differences lie inside too. On 30
# random systems, that refines 62 design points instead of 53, and saves two thirds of the calls.
CONTOUR_DEPTH = 1.5 * DIFFERENCE_STEP
# The optimiser starts this far beyond the rough point, which is more than that point's error, so that it starts inside
# the failure domain. On 30 random systems, that refines 62 design points instead of 49.
START_DEPTH = 0.2
# The optimiser is started at most this often: from the rough point, from the nearest failure sample, and from the best
# point so far. Each round has an inner contour that suits the slope at its start.
MOST_ROUNDS = 3
# The first steps of a later round are this many times shorter, since a full step leaves a thin domain for good.
CAUTION = 30.0
# A round makes at most this many batches of calls. A mildly curved boundary needs about ten, and the tip of a needle
# needs a hundred.
MOST_BATCHES = 120
# A round stops at a point that lies this close to the design point of its tangent plane.
STOPPING_DISTANCE = 0.001
# The best point of a round is accepted if it lies this close both to that design point and to g = 0.
ACCEPTED_DISTANCE = 0.02
# SciPy's own tolerance is so small that STOPPING_DISTANCE decides when to stop.
SLSQP_TOLERANCE = 1e-9
# The model is never called with a standard normal beyond this value.
LARGEST_COORDINATE = 15.0


class _StopOptimiser(Exception):
    """The optimiser has converged, or cannot go on."""


class _Tangent(NamedTuple):
    """The linearisation of the limit state at the point ``u``."""

    u: Array
    value: float
    gradient: Array

    @property
    def gradient_norm(self) -> float:
        return float(np.linalg.norm(self.gradient))

    def half_space_below(self, level: float) -> HalfSpace:
        """Return the half-space in which the linearised g is at most ``level``."""
        beta = (self.value - level - self.gradient @ self.u) / self.gradient_norm
        return HalfSpace(-self.gradient / self.gradient_norm, beta, is_refined=True)


class Refiner:
    """Refines the rough half-spaces of one failure mode, and counts the ``calls`` that this takes.

    ``margin`` maps standard normal points (n, d) to the margin of that mode.
    """

    def __init__(self, margin: Callable[[Array], Array]) -> None:
        self.calls = 0
        self._margin = margin
        self._refined: list[HalfSpace] = []
        # The tangents and the number of batches are those of the current round.
        self._tangents: list[_Tangent] = []
        self._batches = 0

    def __call__(self, rough: HalfSpace, nearest_sample: Array) -> HalfSpace:
        """Return the tangent half-space at the design point, or ``rough`` itself if the optimiser does not converge.

        ``nearest_sample`` is the region's failure sample that is nearest to the origin.
        """
        start = rough.point + START_DEPTH * rough.direction
        caution = 1.0
        for _ in range(MOST_ROUNDS):
            self._tangents = []
            self._batches = 0
            with suppress(_StopOptimiser):
                self._minimise(start, caution, is_origin_safe=rough.beta > LEAST_CLEAR_BETA)
            if not self._tangents:
                break
            best = min(self._tangents, key=self._distance_from_optimum)
            earlier = self._earlier_result_near(self._tangents[-1].u)
            refined = earlier or best.half_space_below(0)
            # If a failure sample is nearer to the origin than this point, the optimiser has run off.
            has_run_off = refined.beta > np.linalg.norm(nearest_sample) + ACCEPTED_DISTANCE
            if not has_run_off and (earlier or self._is_acceptable(best)):
                self._refined.append(refined)
                return refined
            is_first_retry = caution == 1
            start = nearest_sample if has_run_off or is_first_retry else best.u
            caution = CAUTION
        return rough

    def _minimise(self, start: Array, caution: float, *, is_origin_safe: bool) -> None:
        """Minimise |u|^2 / 2 on the inner contour by SLSQP. The result is the tangents that it computes on the way."""
        first = self._tangent_at(start)
        # Dividing by the first slope makes the constraint a distance, whatever the unit of g.
        constraint = {
            # If the origin may fail, an inequality would lead to the origin itself.
            "type": "ineq" if is_origin_safe else "eq",
            "fun": lambda u: -self._evaluate(u[None])[0] / first.gradient_norm - CONTOUR_DEPTH,
            "jac": lambda u: -self._tangent_at(u).gradient / first.gradient_norm,
        }

        def objective(u: Array) -> tuple[float, Array]:
            # SLSQP takes the first curvature as 1, so a smaller objective shortens its first steps.
            return u @ u / 2 / caution, u / caution

        minimize(objective, first.u, jac=True, method="SLSQP", constraints=constraint, tol=SLSQP_TOLERANCE)

    def _tangent_at(self, u: Array) -> _Tangent:
        """Linearise g by central differences. Stop the optimiser if g is flat there, or if the point is the optimum."""
        if self._tangents and np.array_equal(u, self._tangents[-1].u):
            return self._tangents[-1]
        steps = DIFFERENCE_STEP * np.eye(len(u))
        above, below = np.split(self._evaluate(np.vstack([u + steps, u - steps])), 2)
        if np.array_equal(above, below):
            raise _StopOptimiser
        tangent = _Tangent(u.copy(), value=np.mean([above, below]), gradient=(above - below) / (2 * DIFFERENCE_STEP))
        self._tangents.append(tangent)
        if self._distance_from_optimum(tangent) < STOPPING_DISTANCE or self._earlier_result_near(u):
            raise _StopOptimiser
        return tangent

    def _evaluate(self, u: Array) -> Array:
        """Return g at a batch of points. Stop the optimiser if it has no batch left, or if a number is not finite."""
        if self._batches == MOST_BATCHES or not np.isfinite(u).all():
            raise _StopOptimiser
        self._batches += 1
        self.calls += len(u)
        values = self._margin(u.clip(-LARGEST_COORDINATE, LARGEST_COORDINATE))
        if not np.isfinite(values).all():
            raise _StopOptimiser
        return values

    def _distance_from_optimum(self, tangent: _Tangent) -> float:
        """Return how far a point lies from the design point of the inner contour, according to its tangent plane."""
        contour_level = -CONTOUR_DEPTH * self._tangents[0].gradient_norm
        return float(np.linalg.norm(tangent.half_space_below(contour_level).point - tangent.u))

    def _is_acceptable(self, tangent: _Tangent) -> bool:
        distance_from_boundary = abs(tangent.value) / tangent.gradient_norm
        return max(self._distance_from_optimum(tangent), distance_from_boundary) < ACCEPTED_DISTANCE

    def _earlier_result_near(self, u: Array) -> HalfSpace | None:
        """Return a half-space that has already been refined and has its design point at ``u``, if there is one."""
        for half_space in self._refined:
            if np.linalg.norm(half_space.point - u) < SAME_POINT_DISTANCE:
                return half_space
        return None
