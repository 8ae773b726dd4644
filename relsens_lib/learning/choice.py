"""The points that teach a surrogate most."""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..core.common import Array
from ..core.weights import resample
from ..inputs.base import Inputs
from .surrogates.branch import Branch
from .surrogates.process import Process
from .surrogates.surrogate import Surrogate
from .survey import Survey, reachable

SPARE_FIRST_POINTS = 5  # beyond those that a plane needs
MOST_FIRST_POINTS = 48  # of many inputs few matter, and chosen points find those sooner than spread ones
WIDENING = (1.2, 2.2)  # of the first points, towards where failure is
DOUBTFUL = 300  # points, which are also the candidates for a call
STRETCHES = (1.1, 1.8)  # of a candidate away from the origin
APPROACHES = (0.4, 0.9)  # shares of the way from a candidate to an earlier call
SAFETY = 1.0  # deviations by which a piece should be the lowest, since a mere bound does nothing to tune its kernel
WORTH_OF_A_SIGN = 0.64  # 2 / pi: the share of the variance that the sign of a normal variable removes


def first_points(d: int, rng: np.random.Generator) -> Array:
    """A widened Latin hypercube of standard normals."""
    n = min(d + SPARE_FIRST_POINTS, MOST_FIRST_POINTS)
    return ndtri(qmc.LatinHypercube(d, rng=rng).random(n)) * np.linspace(*WIDENING, n)[:, None]


def next_points(
    surrogate: Surrogate, inputs: Inputs, survey: Survey, seen: list[Array], batch: int, rng: np.random.Generator
) -> Array:
    """The candidates whose values would remove most variance from the doubtful points, chosen one after another.

    ``seen`` has, for each branch, the points at which it was the lowest.
    """
    doubt = survey.masses * survey.chance_wrong
    rows, copies = np.unique(resample(doubt, max(DOUBTFUL, 2 * batch), rng), return_counts=True)
    blamed, lessons = survey.scores[:, rows].argmin(axis=0), []
    for place in np.unique(blamed):
        branch, own_rows, weights = surrogate.branches[place], rows[blamed == place], copies[blamed == place]
        rivals = surrogate.rivals(branch)
        deciding = np.argmax([piece.scores(survey.x[own_rows]) for piece in branch.pieces], axis=0)
        for k in np.unique(deciding):
            piece, candidates = branch.pieces[k], survey.u[own_rows[deciding == k]]
            if rivals or not piece.owned:
                candidates = np.vstack([candidates, _further_in(candidates, seen[place], rng)])
            u, x = reachable(inputs, candidates)
            lessons.append(_Lesson(piece, u, x, weights[deciding == k], _worth(piece, branch, rivals, x)))
    chosen = list[Array]()
    for _ in range(batch):
        best = max(lessons, key=lambda lesson: lesson.gains().max())
        if not chosen or best.gains().max() > 0:
            chosen.append(best.take())
    return np.array(chosen)


def _further_in(u: Array, seen: Array, rng: np.random.Generator) -> Array:
    """Points at which a hidden piece is more likely to show: further out, or on the way to where it was seen."""
    stretched = rng.uniform(*STRETCHES, (len(u), 1)) * u
    approached = u + rng.uniform(*APPROACHES, (len(u), 1)) * (rng.choice(seen, len(u)) - u)
    return np.where(np.arange(len(u))[:, None] % 2, stretched, approached)


def _worth(piece: Process, branch: Branch, rivals: list[Branch], x: Array) -> Array:
    """The share of a value that a call at each point would tell. A piece shows only where no other one hides it."""
    mean, deviation = piece.predict(x)
    if not piece.owned:
        return WORTH_OF_A_SIGN * np.exp(-((mean / deviation) ** 2) / 2)
    ceiling = np.min([np.full(len(x), np.inf), *(rival.margin(x) for rival in rivals)], axis=0)
    partners = (other.margin(x) for other in branch.pieces if other is not piece)
    floor = np.max([np.full(len(x), -np.inf), *partners], axis=0)
    room = np.minimum(piece.warp(ceiling) - mean, mean - piece.warp(floor))
    return ndtr(room / deviation - SAFETY)


class _Lesson:
    """What a call at each of ``u`` would tell about a piece at the first of them, which have these ``weights``."""

    def __init__(self, piece: Process, u: Array, x: Array, weights: Array, worth: Array) -> None:
        self._u, self._worth = u, worth
        self._covariance = piece.covariance(x)
        self._weights = weights / self._covariance.diagonal()[: len(weights)]
        self._noise = self._covariance.diagonal() - piece.predict(x)[1] ** 2
        self._covariance -= np.diag(self._noise)

    def gains(self) -> Array:
        removed = self._weights @ self._covariance[: len(self._weights)] ** 2
        return self._worth * removed / (self._covariance.diagonal() + self._noise)

    def take(self) -> Array:
        """The best candidate. What it will tell is no longer worth asking."""
        best = int(self.gains().argmax())
        shared = self._covariance[best].copy()
        self._covariance -= min(self._worth[best], 1) * np.outer(shared, shared) / (shared[best] + self._noise[best])
        self._worth[best] = 0
        return self._u[best]
