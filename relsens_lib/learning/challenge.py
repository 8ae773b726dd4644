"""Calls that try to prove a surrogate wrong.

A surrogate is sure of itself wherever it has seen nothing odd, so its own doubt cannot lead to a hidden mode. But a
call that is safe rules out every flat mode that would have held it, whatever that mode's unit. So a few calls far
out, where the surrogate sees no danger, rule out most flat modes that could matter.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from ..core.common import Array
from ..core.weights import resample
from ..inputs.base import Inputs
from ..sampling.fitting import snapped
from ..sampling.hidden_modes.search import BLIND_REACH
from .surrogates.process import Process
from .surrogates.surrogate import Surrogate
from .survey import SURE, Survey, reachable

# Far out
SUSPECTS = 2000  # imagined modes, in random directions
LARGEST_SHARE = 0.05  # of pf that each has, if the tolerance is larger still. A larger mode is ruled out sooner
MOST_LEFT = 0.02  # the share of suspects that may stay at large
LEAST_CATCH = 0.003  # a call must be expected to rule out this share of them
CANDIDATES = 1000  # for a far call; each costs one prediction
SPREADS = (0.5, 1.3)  # of the candidates' inputs, in distances of a suspect
OVERSHOOT = 1.5  # no input goes further than this beyond a suspect's distance, since models break far out
PAST = 1.15  # times its distance, the call for a prime suspect also rules out those up to 30 degrees away
TURNS = 6  # of the search for a piece's lowest direction

# At the boundary
BISECTIONS = 16  # narrow a stretch of ten deviations to a twentieth of the usual gap
GAP = 0.2  # tolerances, in standard deviations, between the boundary and a test. A shift by that moves pf by about one


class Challenger:
    """Chooses the points of both tests. They look for what would change pf by more than ``tolerance``."""

    def __init__(self, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> None:
        self._inputs, self._d, self._rng = inputs, len(inputs.names), rng
        self._share = min(tolerance, LARGEST_SHARE)
        # Half of the suspects use all the inputs, and half a few of them, as real modes often do.
        sizes = np.where(np.arange(SUSPECTS) % 2, self._d, np.round(self._d ** rng.random(SUSPECTS)))
        used = rng.random((SUSPECTS, self._d)).argsort(axis=1) < sizes[:, None]
        directions = used * rng.standard_normal(used.shape)
        self._suspects = directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def far_points(self, surrogate: Surrogate, cleared: Array, pf: float, most: int) -> Array:
        """Points that would rule out the suspects that the points ``cleared`` have not, unless few are left."""
        reach = float(np.round(min(-ndtri(self._share * pf), BLIND_REACH), 1))

        def at_large(directions: Array, distance: float) -> Array:
            directions = directions[(directions @ cleared.T < reach).all(axis=1)]
            return directions[
                surrogate(self._physical(distance * directions)) > 0
            ]  # else the surrogate already fails there

        # The prime suspects are where a piece comes closest to failing. Each gets a call of its own.
        lowest = np.reshape([self._downhill(process, reach) for process in surrogate.processes], (-1, self._d))
        prime = reachable(self._inputs, PAST * reach * at_large(lowest, PAST * reach))[0]
        prime = prime[np.linalg.norm(prime, axis=1) > reach]  # or the call could not clear it
        return np.vstack([prime, self._catching(at_large(self._suspects, reach), surrogate, reach, most)])

    def _physical(self, u: Array) -> Array:
        return reachable(self._inputs, u)[1]

    def _downhill(self, process: Process, reach: float) -> Array:
        """The direction in which a piece is lowest at the distance ``reach``, by following its gradient there."""
        direction, steps = np.zeros(self._d), np.vstack([np.eye(self._d), -np.eye(self._d)])
        for _ in range(TURNS):
            ahead, behind = np.split(process.mean(self._physical(reach * direction + steps)), 2)
            direction = direction + (behind - ahead) / (np.linalg.norm(behind - ahead) or 1)
            direction /= np.linalg.norm(direction) or 1
        return snapped(direction) if direction.any() else steps[0]

    def _catching(self, at_large: Array, surrogate: Surrogate, reach: float, most: int) -> Array:
        """Of many points far out, those that are likely to be safe and would then rule out most, one by one."""
        if len(at_large) <= MOST_LEFT * SUSPECTS:
            return at_large[:0]
        spreads, limit = reach * self._rng.uniform(*SPREADS, (CANDIDATES, 1)), reach + OVERSHOOT
        u = limit * np.tanh(spreads * self._rng.standard_normal((CANDIDATES, self._d)) / limit)
        u, x = reachable(self._inputs, u)
        chance_safe = ndtr(surrogate.scores(x)).prod(axis=0).round(2)
        catches, chosen = at_large @ u.T >= reach, list[np.intp]()
        while len(chosen) < most and len(catches) > MOST_LEFT * SUSPECTS:
            expected = chance_safe * catches.sum(axis=0)
            if expected.max() < LEAST_CATCH * SUSPECTS:
                break
            chosen.append(expected.argmax())
            catches = catches[~catches[:, chosen[-1]]]
        return u[chosen]

    def boundary_points(self, surrogate: Surrogate, survey: Survey, safe: Array, n: int) -> Array:
        """Points as close to the boundary as the surrogate is sure of, in likely places, and on each side in turn.

        There are at least ``n``, and one for each branch that matters. Each lies between a failure and a ``safe`` call.
        """
        by_branch = survey.masses * (survey.scores <= 0)
        totals = by_branch.sum(axis=1)
        matters = totals >= self._share * totals.max()
        n = max(n, matters.sum())
        inside = survey.u[resample((by_branch[matters] / totals[matters, None]).sum(axis=0), n, self._rng)]
        outside = np.tile(safe[np.linalg.norm(safe, axis=1).argmin()], (n, 1))
        gap = GAP * self._share * (outside - inside) / np.linalg.norm(outside - inside, axis=1, keepdims=True)
        sides = np.where(np.arange(n) % 2, 1, -1)
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            fails = (surrogate.scores(self._physical(middle)).min(axis=0) <= sides * SURE)[:, None]
            inside, outside = np.where(fails, middle, inside), np.where(fails, outside, middle)
        return np.where(sides[:, None] > 0, outside + gap, inside - gap)
