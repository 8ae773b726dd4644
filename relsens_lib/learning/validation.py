"""Choosing the model calls that try to prove a surrogate wrong. There are two tests.

The *far test* looks for hidden modes. A surrogate is sure of itself wherever it has seen nothing odd, so its own
uncertainty cannot lead to one. The test therefore imagines many *hypothetical modes* in random directions of standard
normal space. Most are flat, and lie at the distance at which they would just matter to pf. The others are nearer, and
curve away from the origin. A safe call rules out every such mode that contains it, whatever the unit of that mode's
margin. So a few calls far out rule out most of them.

The *boundary test* calls the model just inside and just outside the surrogate's boundary g = 0, and compares the signs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.common import Array
from ..core.weights import resample
from ..inputs.base import Inputs
from ..sampling.hidden_modes.search import BLIND_REACH
from .surrogates.surrogate import Surrogate
from .survey import CERTAIN_Z, Survey, clip_and_transform

# The far test imagines this many modes. Halving or doubling that changes little.
HYPOTHETICAL_MODES = 2000
# A flat one has the share ``tolerance`` of pf, but at most this share. A larger mode is ruled out sooner in any case.
LARGEST_SHARE_OF_PF = 0.05
# A curved one has a curvature of up to this, as a circle has whose radius is under two standard deviations.
MOST_CURVATURE = 0.6
# It lies this many standard deviations nearer, and has some 30% of pf. To seek smaller ones would cost many calls.
CURVED_NEARER_BY = 1.0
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

# The boundary test bisects this many times, which narrows ten standard deviations to a twentieth of the usual gap.
BISECTIONS = 16
# Its points keep a gap from the boundary of this many standard deviations times the tolerance. A shift of the boundary
# by that gap changes pf by about one tolerance. Without it, a model that rounds its output takes a seventh more calls.
GAP_PER_TOLERANCE = 0.2


class _HypotheticalModes(NamedTuple):
    """Failure modes in standard normal space, with one row for each.

    A mode contains the points u at which normal @ u - (bend @ u)^2 is at least its distance from the origin. That is
    the distance of a flat mode, less ``nearer_by``.
    """

    normals: Array
    bends: Array
    nearer_by: Array

    @classmethod
    def draw(cls, d: int, rng: np.random.Generator) -> "_HypotheticalModes":
        """Draw the modes for ``d`` inputs. A curved one bends along one direction, which is across its normal."""
        normals = _random_directions(d, rng)
        across = _random_directions(d, rng)
        across -= normals * (normals * across).sum(axis=1, keepdims=True)
        # With few inputs, three or four calls rule out every flat mode, but leave wide gaps for a curved one. With many
        # inputs the calls are many too, and leave smaller gaps, so fewer modes need to be curved.
        is_curved = rng.random((HYPOTHETICAL_MODES, 1)) < 1 / (d + 1)
        return cls(normals, is_curved * (MOST_CURVATURE / 2) ** 0.5 * across, is_curved * CURVED_NEARER_BY)

    def contain(self, u: Array, flat_distance: float) -> Array:
        """Tell whether each mode contains each row of ``u``: shape (modes, n)."""
        return self.normals @ u.T - (self.bends @ u.T) ** 2 >= flat_distance - self.nearer_by

    def where(self, keep: Array) -> "_HypotheticalModes":
        """Return the modes that are marked in ``keep``."""
        return _HypotheticalModes(self.normals[keep], self.bends[keep], self.nearer_by[keep])


class Validator:
    """Chooses the points of both tests. They look for whatever would change pf by more than the share ``tolerance``."""

    def __init__(self, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> None:
        self._inputs = inputs
        self._d = len(inputs.names)
        self._rng = rng
        self._share_of_pf = min(tolerance, LARGEST_SHARE_OF_PF)
        self._modes = _HypotheticalModes.draw(self._d, rng)

    def far_points(self, surrogate: Surrogate, non_failing_calls: Array, pf: float, most: int) -> Array:
        """Return up to ``most`` points that would rule out the modes that remain, or none if few remain."""
        mode_distance = float(np.round(min(-ndtri(self._share_of_pf * pf), BLIND_REACH), 1))
        calls_inside = self._modes.contain(non_failing_calls, mode_distance).sum(axis=1)
        modes = self._modes.where(calls_inside == 0)
        # A mode is not hidden if the surrogate already fails there.
        modes = modes.where(surrogate(self._to_physical(mode_distance * modes.normals)) > 0)
        return self._covering_points(modes, surrogate, mode_distance, most)

    def boundary_points(self, surrogate: Surrogate, survey: Survey, safe_calls: Array, n: int) -> Array:
        """Return probable points as close to the boundary as the surrogate is sure of their sign, on each side in turn.

        There are at least ``n``, and at least as many as there are branches that matter. Each lies on the line from a
        failure of the survey to the safe call that is nearest to the origin.
        """
        failure_masses = survey.masses * (survey.z_scores <= 0)
        branch_pf = failure_masses.sum(axis=1)
        matters = branch_pf >= self._share_of_pf * branch_pf.max()
        n = max(n, matters.sum())
        # Each branch that matters gets the same total weight.
        weights = (failure_masses[matters] / branch_pf[matters, None]).sum(axis=0)
        inside = survey.u[resample(weights, n, self._rng)]
        outside = np.tile(safe_calls[np.linalg.norm(safe_calls, axis=1).argmin()], (n, 1))
        outwards = outside - inside
        gap = GAP_PER_TOLERANCE * self._share_of_pf * outwards / np.linalg.norm(outwards, axis=1, keepdims=True)

        # Bisection finds where the surrogate becomes sure of safety on the side 1, and of failure on the side -1.
        sides = np.where(np.arange(n) % 2, 1, -1)
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            z_scores = surrogate.z_scores(self._to_physical(middle)).min(axis=0)
            is_inside = (z_scores <= sides * CERTAIN_Z)[:, None]
            inside = np.where(is_inside, middle, inside)
            outside = np.where(is_inside, outside, middle)
        return np.where(sides[:, None] > 0, outside + gap, inside - gap)

    def _to_physical(self, u: Array) -> Array:
        return clip_and_transform(self._inputs, u)[1]

    def _covering_points(
        self, modes: _HypotheticalModes, surrogate: Surrogate, mode_distance: float, most: int
    ) -> Array:
        """Choose far points one by one, each of which is expected to rule out most of the remaining modes."""
        if len(modes.normals) <= MOST_REMAINING * HYPOTHETICAL_MODES:
            return np.empty((0, self._d))
        stds = mode_distance * self._rng.uniform(*CANDIDATE_STD_RANGE, (CANDIDATES, 1))
        limit = mode_distance + MOST_OVERSHOOT
        u = limit * np.tanh(stds * self._rng.standard_normal((CANDIDATES, self._d)) / limit)
        u, x = clip_and_transform(self._inputs, u)

        # A call rules out the modes that contain it, but only if it turns out to be safe.
        chance_safe = ndtr(surrogate.z_scores(x)).prod(axis=0).round(2)
        mode_contains = modes.contain(u, mode_distance)
        chosen: list[np.intp] = []
        while len(chosen) < most and len(mode_contains) > MOST_REMAINING * HYPOTHETICAL_MODES:
            expected_ruled_out = chance_safe * mode_contains.sum(axis=0)
            if expected_ruled_out.max() < LEAST_RULED_OUT * HYPOTHETICAL_MODES:
                break
            best = expected_ruled_out.argmax()
            chosen.append(best)
            mode_contains = mode_contains[~mode_contains[:, best]]
        return u[chosen]


def _random_directions(d: int, rng: np.random.Generator) -> Array:
    """Return a unit vector for each hypothetical mode. Half use all inputs, and half a few, as is common."""
    few = np.round(d ** rng.random(HYPOTHETICAL_MODES))
    n_used = np.where(np.arange(HYPOTHETICAL_MODES) % 2, d, few)
    is_used = rng.random((HYPOTHETICAL_MODES, d)).argsort(axis=1) < n_used[:, None]
    directions = is_used * rng.standard_normal(is_used.shape)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
