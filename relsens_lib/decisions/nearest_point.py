"""The point of g = 0 that is nearest to the origin, by SciPy's optimiser from a rough one.

The optimiser follows a level of g just inside the failure domain, and the last tangent plane leads back to g = 0.
Outside, the least of several margins may be that of another mode.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..core.common import Array
from .half_spaces import AT_THE_ORIGIN, SAME_POINT, HalfSpace

DIFFERENCE = 0.002  # standard deviations to each side, over which an output with six digits still has a slope
INSIDE = 1.5 * DIFFERENCE  # how far inside the failure domain that level lies, so that the differences do too
HEAD_START = 0.2  # standard deviations into the failure domain, which is more than the error of a rough point
MOST_BATCHES = 120  # of calls in a round. A mildly curved edge needs about ten, and the tip of a needle a hundred
ROUNDS = 3  # each from the best point of the last, with a level that suits the slope there
SETTLED = 0.001  # standard deviations between a point and the nearest one of its tangent plane, at which to stop
ACCEPTED = 0.02  # the same for the best point of a round, and its distance from g = 0
NEVER = 1e-9  # the optimiser's own tolerance, so small that SETTLED decides when to stop
FURTHEST = 15.0  # standard deviations, beyond which the model is not called


class _Stop(Exception):
    """The optimiser has settled, or cannot go on."""


class _Tangent(NamedTuple):
    """The limit state at ``u``, as a plane."""

    u: Array
    value: float
    slope: Array

    @property
    def steepness(self) -> float:
        return float(np.linalg.norm(self.slope))

    def below(self, level: float) -> HalfSpace:
        distance = (self.value - level - self.slope @ self.u) / self.steepness
        return HalfSpace(-self.slope / self.steepness, distance, is_refined=True)


class Refiner:
    """Turns a rough half-space into the exact one, or returns it as it is. ``margin`` maps points (n, d) to g."""

    def __init__(self, margin: Callable[[Array], Array]) -> None:
        self._margin, self.calls = margin, 0
        self._found, self._tangents = list[HalfSpace](), list[_Tangent]()
        self._batches = 0

    def __call__(self, start: HalfSpace, nearest_sample: Array) -> HalfSpace:
        u = start.point + HEAD_START * start.direction
        for _ in range(ROUNDS):
            self._tangents, self._batches = [], 0
            with suppress(_Stop):
                self._minimise(u, is_origin_safe=start.beta > AT_THE_ORIGIN)
            if not self._tangents:
                break
            best, known = min(self._tangents, key=self._gap), self._known(self._tangents[-1].u)
            found = known or best.below(0)
            if found.beta > np.linalg.norm(nearest_sample) + ACCEPTED:  # the optimiser has run off
                u = nearest_sample
            elif known or max(self._gap(best), abs(best.value) / best.steepness) < ACCEPTED:
                self._found.append(found)
                return found
            else:
                u = best.u
        return start

    def _minimise(self, start: Array, *, is_origin_safe: bool) -> None:
        first = self._tangent(start)
        edge = {
            "type": "ineq" if is_origin_safe else "eq",
            "fun": lambda u: -self._values(u[None])[0] / first.steepness - INSIDE,
            "jac": lambda u: -self._tangent(u).slope / first.steepness,
        }
        minimize(lambda u: (u @ u / 2, u), first.u, jac=True, method="SLSQP", constraints=edge, tol=NEVER)

    def _tangent(self, u: Array) -> _Tangent:
        if self._tangents and np.array_equal(u, self._tangents[-1].u):
            return self._tangents[-1]
        steps = DIFFERENCE * np.eye(len(u))
        above, below = np.split(self._values(np.vstack([u + steps, u - steps])), 2)
        if np.array_equal(above, below):
            raise _Stop
        self._tangents.append(_Tangent(u.copy(), np.mean([above, below]), (above - below) / (2 * DIFFERENCE)))
        if self._gap(self._tangents[-1]) < SETTLED or self._known(u):
            raise _Stop
        return self._tangents[-1]

    def _values(self, u: Array) -> Array:
        if self._batches == MOST_BATCHES or not np.isfinite(u).all():
            raise _Stop
        self._batches += 1
        self.calls += len(u)
        values = self._margin(u.clip(-FURTHEST, FURTHEST))
        if not np.isfinite(values).all():
            raise _Stop
        return values

    def _gap(self, tangent: _Tangent) -> float:
        """How far a point lies from the nearest point of the level, if its tangent plane is right."""
        level = -INSIDE * self._tangents[0].steepness
        return float(np.linalg.norm(tangent.below(level).point - tangent.u))

    def _known(self, u: Array) -> HalfSpace | None:
        return next((half for half in self._found if np.linalg.norm(half.point - u) < SAME_POINT), None)
