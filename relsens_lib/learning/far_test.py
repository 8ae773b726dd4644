"""The far test, which looks for hidden modes.

A surrogate is sure of itself wherever it has seen nothing odd, so its own uncertainty cannot lead to one. The test
therefore imagines many *hypothetical modes* in standard normal space. Most are flat, and lie at the distance at which
they would just matter to pf. The others are more likely but harder to hit: they curve away from the origin, or are
corners in which several inputs must be extreme at once. A safe call rules out every such mode that contains it,
whatever the unit of that mode's margin. So a few calls far out rule out most of them.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..basics.common import Array
from ..basics.normal import random_directions
from ..inputs.base import Inputs
from ..sampling.hidden_modes.search import BLIND_REACH
from ..surrogates.surrogate import Surrogate
from .survey import clip_and_transform

# The far test imagines this many modes. Halving or doubling that changes little.
HYPOTHETICAL_MODES = 2000
# A flat one has the share ``tolerance`` of pf, but at most this share. A larger mode is ruled out sooner in any case.
LARGEST_SHARE_OF_PF = 0.05
# A curved one has a curvature of up to this, as a circle has whose radius is under two standard deviations.
MOST_CURVATURE = 0.6
# A curved one or a corner is as likely as a flat mode that lies this many standard deviations nearer, and so has some
# 30% of pf. To seek smaller ones would cost many calls.
NEARER_BY = 1.0
# A corner has up to this many conditions.
MOST_CONDITIONS = 3
# The far test is passed once no more than this share of the hypothetical modes remains.
MOST_REMAINING = 0.02
# A call is made only if it is expected to rule out at least this share of them.
LEAST_RULED_OUT = 0.003
# The far calls are chosen from this many random candidates, each of which costs one prediction.
CANDIDATES = 1000
# The standard deviation of a candidate's inputs lies in this range, in units of the modes' distance from the origin.
CANDIDATE_STD_RANGE = (0.5, 1.3)
# No input of a candidate exceeds the modes' distance by more than this, since models break far out. For a plane at 3
# standard deviations, this keeps the inputs within 5.5 instead of 9, at the price of 3 calls in 25.
MOST_OVERSHOOT = 1.5


class _Slopes(NamedTuple):
    """Flat or curved modes, with one row for each.

    A mode contains the points u at which normal @ u - (bend @ u)^2 is at least its distance from the origin. That is
    the distance of a flat mode, less ``nearer_by``.
    """

    normals: Array
    bends: Array
    nearer_by: Array

    @classmethod
    def draw(cls, n: int, n_curved: int, d: int, rng: np.random.Generator) -> "_Slopes":
        """Draw ``n`` modes. A curved one bends along one direction, which is across its normal."""
        normals = random_directions(n, d, rng)
        across = random_directions(n, d, rng)
        across -= normals * (normals * across).sum(axis=1, keepdims=True)
        is_curved = np.arange(n)[:, None] < n_curved
        return cls(normals, is_curved * (MOST_CURVATURE / 2) ** 0.5 * across, is_curved * NEARER_BY)

    def contain(self, u: Array, flat_distance: float) -> Array:
        """Tell whether each mode contains each row of ``u``: shape (modes, n)."""
        return self.normals @ u.T - (self.bends @ u.T) ** 2 >= flat_distance - self.nearer_by

    def inner_points(self, flat_distance: float) -> Array:
        """Return a likely point of each mode."""
        return flat_distance * self.normals


class _Corners(NamedTuple):
    """Modes in which each of a few inputs must be high, or low. ``sides`` has 1, -1 or 0 for each mode and input."""

    sides: Array

    @classmethod
    def draw(cls, n: int, d: int, rng: np.random.Generator) -> "_Corners":
        """Draw ``n`` corners of two or more conditions."""
        conditions = rng.integers(2, MOST_CONDITIONS + 1, (n, 1))
        is_used = rng.random((n, d)).argsort(axis=1) < conditions
        return cls(is_used * rng.choice([-1, 1], (n, d)))

    def contain(self, u: Array, flat_distance: float) -> Array:
        """Tell whether each mode contains each row of ``u``: shape (modes, n)."""
        tips = self.inner_points(flat_distance)
        return np.array([(u[:, tip != 0] / tip[tip != 0] >= 1).all(axis=1) for tip in tips]).reshape(len(tips), len(u))

    def inner_points(self, flat_distance: float) -> Array:
        """Return the tip of each corner, whose conditions are equally likely."""
        chances = ndtr(NEARER_BY - flat_distance) ** (1 / np.abs(self.sides).sum(axis=1, keepdims=True))
        # If failure is common, a tip would lie on the far side of the origin.
        return self.sides * np.maximum(-ndtri(chances), NEARER_BY)


class FarTest:
    """Chooses the far calls. They look for a flat mode that would change pf by more than the share ``tolerance``."""

    def __init__(self, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> None:
        self._inputs = inputs
        self._d = len(inputs.names)
        self._rng = rng
        self._share_of_pf = min(tolerance, LARGEST_SHARE_OF_PF)
        # With few inputs, three or four calls rule out every flat mode, but leave wide gaps for the others. With many
        # inputs the calls are many too, and leave smaller gaps, so fewer modes need to be of the other two kinds.
        n = HYPOTHETICAL_MODES // (self._d + 1)
        self._kinds = (_Slopes.draw(HYPOTHETICAL_MODES - n, n, self._d, rng), _Corners.draw(n, self._d, rng))

    def next_points(self, surrogate: Surrogate, non_failing_calls: Array, pf: float, most: int) -> Array:
        """Return up to ``most`` points that would rule out the modes that remain, or none if few remain.

        The points are chosen one by one, and each is expected to rule out most of the modes that are left.
        """
        distance = float(np.round(min(-ndtri(self._share_of_pf * pf), BLIND_REACH), 1))
        _, inner_points = clip_and_transform(self._inputs, np.vstack([k.inner_points(distance) for k in self._kinds]))
        # A mode is not hidden if the surrogate already fails there.
        remains = ~self._contain(non_failing_calls, distance).any(axis=1) & (surrogate(inner_points) > 0)
        if remains.mean() <= MOST_REMAINING:
            return np.empty((0, self._d))

        u, x = clip_and_transform(self._inputs, self._candidates(distance))
        # A call rules out the modes that contain it, but only if it turns out to be safe.
        chance_safe = ndtr(surrogate.z_scores(x)).prod(axis=0).round(2)
        mode_contains = self._contain(u, distance)
        chosen: list[np.intp] = []
        while len(chosen) < most and remains.mean() > MOST_REMAINING:
            expected_ruled_out = chance_safe * mode_contains[remains].sum(axis=0)
            if expected_ruled_out.max() < LEAST_RULED_OUT * HYPOTHETICAL_MODES:
                break
            chosen.append(expected_ruled_out.argmax())
            remains &= ~mode_contains[:, chosen[-1]]
        return u[chosen]

    def _contain(self, u: Array, distance: float) -> Array:
        return np.vstack([kind.contain(u, distance) for kind in self._kinds])

    def _candidates(self, distance: float) -> Array:
        stds = distance * self._rng.uniform(*CANDIDATE_STD_RANGE, (CANDIDATES, 1))
        limit = distance + MOST_OVERSHOOT
        return limit * np.tanh(stds * self._rng.standard_normal((CANDIDATES, self._d)) / limit)
