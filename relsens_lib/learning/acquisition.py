"""Choosing the model calls that teach a surrogate most.

The first calls are spread out. Each later one is the candidate that removes most posterior variance from a sample of
*targets*: points that are probable, and at which the surrogate's sign is uncertain.

A call shows only the value of the piece that decides g there. So the gain of a candidate is weighted by its
*visibility*, which is the chance that the piece in question is not hidden by another.
"""

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from ..basics.common import Array
from ..basics.weights import resample
from ..inputs.base import Inputs
from ..surrogates.process import GaussianProcess
from ..surrogates.surrogate import Branch, Surrogate
from .survey import Survey, clip_and_transform

# The initial design has one point for each input, which a plane needs, and this many more.
SPARE_INITIAL_POINTS = 5
# It has at most this many points. Of many inputs few matter, and chosen points find those sooner than spread ones.
MOST_INITIAL_POINTS = 48
# Its points are scaled by factors in this range, towards where failure is. With factors twice as large, a run takes
# about 15% more calls, and at worst twice as many.
INITIAL_WIDENING = (1.2, 2.2)

# This many targets are drawn in each round. They are also the candidates for a call.
TARGETS = 300
# A further candidate is a target that is moved away from the origin by a factor in this range. Without the further
# candidates, random systems take 30% more calls.
STRETCH_RANGE = (1.1, 1.8)
# Or it is a target that is moved this share of the way towards an earlier call.
APPROACH_RANGE = (0.4, 0.9)
# A piece counts as visible only if it clears the others by this many standard deviations, since a mere bound does
# nothing to tune its kernel. The gain is unclear: a tenth fewer calls on some random systems, a tenth more on others.
VISIBILITY_MARGIN = 1.0
# Learning only the sign of a normal variable with mean 0 removes the share 2 / pi of its variance.
VARIANCE_SHARE_OF_SIGN = 0.64


def initial_design(d: int, rng: np.random.Generator) -> Array:
    """Return the first points to call: a Latin hypercube of ``d`` standard normals, widened towards the tails."""
    n = min(d + SPARE_INITIAL_POINTS, MOST_INITIAL_POINTS)
    return ndtri(qmc.LatinHypercube(d, rng=rng).random(n)) * np.linspace(*INITIAL_WIDENING, n)[:, None]


def choose_next_points(
    surrogate: Surrogate,
    inputs: Inputs,
    survey: Survey,
    branch_calls: list[Array],
    batch: int,
    rng: np.random.Generator,
) -> Array:
    """Choose up to ``batch`` points, one after another, that remove most variance from the targets.

    For each branch, ``branch_calls`` has the standard normal points of the calls at which that branch was the lowest.
    """
    pools = _candidate_pools(surrogate, inputs, survey, branch_calls, max(TARGETS, 2 * batch), rng)
    chosen: list[Array] = []
    for _ in range(batch):
        best = max(pools, key=lambda pool: pool.gains().max())
        if not chosen or best.gains().max() > 0:
            chosen.append(best.take_best())
    return np.array(chosen)


class _CandidatePool:
    """The candidates for learning about one piece, with what a call at each would tell about the piece's targets.

    The targets are the first of the candidates ``u``, and there is one for each of ``target_weights``.
    """

    def __init__(self, piece: GaussianProcess, u: Array, x: Array, target_weights: Array, visibility: Array) -> None:
        self._u = u
        self._visibility = visibility
        self._covariance = piece.covariance(x)
        # Dividing by the variance makes a gain the share of each target's variance that is removed.
        self._target_weights = target_weights / self._covariance.diagonal()[: len(target_weights)]
        # No call can remove the noise, so it is kept apart from the covariance of the smooth function.
        _, smooth_std = piece.predict(x)
        self._noise_variance = self._covariance.diagonal() - smooth_std**2
        self._covariance -= np.diag(self._noise_variance)

    def gains(self) -> Array:
        """Return the weighted variance that a call at each candidate is expected to remove from the targets."""
        squared_covariances = self._target_weights @ self._covariance[: len(self._target_weights)] ** 2
        return self._visibility * squared_covariances / (self._covariance.diagonal() + self._noise_variance)

    def take_best(self) -> Array:
        """Return the best candidate, and update the covariance as if it had been called, so the next one differs."""
        best = int(self.gains().argmax())
        with_best = self._covariance[best].copy()
        call_variance = with_best[best] + self._noise_variance[best]
        self._covariance -= min(self._visibility[best], 1) * np.outer(with_best, with_best) / call_variance
        self._visibility[best] = 0
        return self._u[best]


def _candidate_pools(
    surrogate: Surrogate, inputs: Inputs, survey: Survey, branch_calls: list[Array], n: int, rng: np.random.Generator
) -> list[_CandidatePool]:
    """Draw ``n`` targets, and give each to the piece that decides the sign there: the highest of the lowest branch."""
    rows, copies = np.unique(resample(survey.masses * survey.chance_of_wrong_sign, n, rng), return_counts=True)
    lowest_branch = survey.z_scores[:, rows].argmin(axis=0)
    pools = []
    for branch_number in np.unique(lowest_branch):
        branch = surrogate.branches[branch_number]
        competitors = surrogate.competing_branches(branch)
        branch_rows = rows[lowest_branch == branch_number]
        branch_copies = copies[lowest_branch == branch_number]
        highest_piece = np.argmax([piece.z_scores(survey.x[branch_rows]) for piece in branch.pieces], axis=0)
        for piece_number in np.unique(highest_piece):
            piece = branch.pieces[piece_number]
            is_target = highest_piece == piece_number
            candidates = survey.u[branch_rows[is_target]]
            if competitors or not piece.n_observed:
                candidates = np.vstack([candidates, _deeper_candidates(candidates, branch_calls[branch_number], rng)])
            u, x = clip_and_transform(inputs, candidates)
            visibility = _visibility(piece, branch, competitors, x)
            pools.append(_CandidatePool(piece, u, x, branch_copies[is_target], visibility))
    return pools


def _deeper_candidates(targets: Array, calls: Array, rng: np.random.Generator) -> Array:
    """Move each target to where a hidden piece is more likely to show: outwards, or towards one of its ``calls``."""
    n = len(targets)
    stretched = rng.uniform(*STRETCH_RANGE, (n, 1)) * targets
    approached = targets + rng.uniform(*APPROACH_RANGE, (n, 1)) * (rng.choice(calls, n) - targets)
    return np.where(np.arange(n)[:, None] % 2, stretched, approached)


def _visibility(piece: GaussianProcess, branch: Branch, competitors: list[Branch], x: Array) -> Array:
    """Return how much a call at each row of ``x`` would tell about a piece, as a share of what its value would tell."""
    mean, std = piece.predict(x)
    if not piece.n_observed:
        # Only the sign will be seen, which tells most where it is least certain.
        return VARIANCE_SHARE_OF_SIGN * np.exp(-((mean / std) ** 2) / 2)

    # The piece shows if it lies below the competing branches, and above the other pieces of its own branch.
    ceiling = np.full(len(x), np.inf)
    for competitor in competitors:
        ceiling = np.minimum(ceiling, competitor.margin(x))
    floor = np.full(len(x), -np.inf)
    for other in branch.pieces:
        if other is not piece:
            floor = np.maximum(floor, other.margin(x))
    clearance = np.minimum(piece.warp(ceiling) - mean, mean - piece.warp(floor))
    return ndtr(clearance / std - VISIBILITY_MARGIN)
