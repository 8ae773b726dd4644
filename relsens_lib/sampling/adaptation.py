"""The loop of the improved cross-entropy method, in standard normal space.

Importance sampling needs a *proposal* density that lies on the failure domain. The loop moves the proposal there in
*levels*. Each level draws n points, pools them with those of the earlier levels, and fits the next proposal to the
pool. At first too few points fail to fit anything to. So the failure indicator is replaced by the smooth function
Phi(-g / width), and the *width* is narrowed from level to level until it is 0.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..basics.common import Array
from ..basics.limits import FEWEST_SAMPLES, LEAST_EFFECTIVE_SHARE, parts
from ..basics.weights import effective_size
from ..core.stages import Level
from .mixture import Mixture, RegionalMixtures
from .replicates import REPLICATES, SobolPoints, replicate_cov
from .standard import Sampled, StandardModel

# A run gives up after this many levels. Even pf = 1e-15 takes under half as many.
MOST_LEVELS = 20
# At least this many levels are fitted to the failures themselves, so that the second can correct the first. Twice as
# many would lower the error for a given number of calls by about a quarter, but add two levels to every run.
UNSMOOTHED_LEVELS = 2

# The width is chosen so that each fit rests on a target number of effective samples. A higher target gives a better
# fit, and a lower one a longer step towards failure. The target is this many times the square root of n.
TARGET_PER_ROOT_N = 3
# The target is raised to this many samples for each input, if that is more.
TARGET_PER_INPUT = 10
# The target never exceeds this share of n.
LARGEST_TARGET_SHARE = 1 / 5
# Smoothing ends once the effective number of failures reaches this share of the target, which saves a level.
TARGET_SHARE_TO_END_SMOOTHING = 0.6
# The run ends once the effective number of failures is this many times the target. A newly found region shows as a few
# heavy weights, which lower that number and so keep the run going. Without this rule, the error of pf with n = 300 is
# half as large again for 100 inputs and for a thin band.
TARGET_MULTIPLE_TO_CONVERGE = 1.5

# A run has stalled if it has made no progress over this many levels.
STALL_LEVELS = 5
# Progress means that the width falls to this share of what it was, or that a level has more failures.
REQUIRED_WIDTH_RATIO = 0.7
# The search for the next width reaches this factor below the smallest |g|, and this factor above the largest.
WIDTH_SEARCH_FACTOR = 100
# That search ends when it knows the logarithm of the width to this tolerance.
LOG_WIDTH_TOLERANCE = 0.02
# A level's efficiency is capped at this value, since a level in which all draws fail would have infinite precision.
MOST_EFFICIENCY = 0.9

Proposal = Mixture | RegionalMixtures


def adapt(
    model: StandardModel,
    proposal: Proposal,
    width: float,
    n: int,
    n_failures: int,
    rng: np.random.Generator,
    fewest_unsmoothed_levels: int = UNSMOOTHED_LEVELS,
) -> Sampled:
    """Sample in levels of ``n`` points, until the proposal has converged and there are ``n_failures`` failure samples.

    ``proposal`` is that of the first level, and ``width`` is the smoothing that it suits. That is infinity for the
    inputs' own distribution, and 0 for a proposal that already lies on the failure domain.
    """
    target = min(max(TARGET_PER_ROOT_N * math.sqrt(n), TARGET_PER_INPUT * model.d), LARGEST_TARGET_SHARE * n)
    pool = _Pool(n, model.d)
    levels: list[Level] = []
    while True:
        failures = pool.add_level(model, proposal, rng, is_smoothed=width > 0)
        levels.append(Level(n, failures, width))

        unsmoothed_levels = sum(level.threshold == 0 for level in levels)
        has_settled = (
            unsmoothed_levels >= fewest_unsmoothed_levels
            and pool.effective_failures() >= TARGET_MULTIPLE_TO_CONVERGE * target
        )
        # If half of the points fail under the inputs' own distribution, there is nothing to adapt.
        failure_is_common = math.isinf(width) and len(levels) == 1 and levels[0].failures >= n / 2
        converged = has_settled or failure_is_common
        if converged:
            break
        width = 0.0 if unsmoothed_levels else pool.narrowest_width(target)
        if len(levels) == MOST_LEVELS or _has_stalled(levels, width):
            break
        if not width and len(pool.failed_rows()):
            pool.drop_safe_points()
        proposal = proposal.refit(pool.u, pool.weights(width), rng)

    pool.drop_safe_points()
    failures = sum(level.failures for level in levels)
    while converged and failures < n_failures and levels[-1].failures:
        levels.append(Level(n, pool.add_further_level(model, rng), width))
        failures += levels[-1].failures
    return _estimate(pool, tuple(levels), converged)


def _has_stalled(levels: list[Level], width: float) -> bool:
    """Tell whether the last few levels have neither narrowed the smoothing by much nor found more failures."""
    if len(levels) <= STALL_LEVELS:
        return False
    earlier = levels[-STALL_LEVELS]
    return width > REQUIRED_WIDTH_RATIO * earlier.threshold and levels[-1].failures <= earlier.failures


def _estimate(pool: "_Pool", levels: tuple[Level, ...], converged: bool) -> Sampled:
    """Estimate pf and weigh the failure samples, which are all that the pool still holds."""
    n, u = pool.n, pool.u
    level_of_failure, rows_in_level = np.divmod(pool.draw_numbers, n)
    replicates = rows_in_level % REPLICATES

    weights = np.empty(0)
    if len(u):
        # The estimate is the mean of the levels' importance samples, each counted by its precision. A further level has
        # the last proposal, and so its precision.
        precisions = np.pad(pool.level_precisions(), (0, len(levels) - len(pool.proposals)), mode="edge")
        n_pooled = len(pool.g)
        own_log_ratios = np.r_[
            pool.log_ratios[level_of_failure[:n_pooled], np.arange(n_pooled)],
            pool.proposals[-1].log_ratio(u[n_pooled:]),
        ]
        weights = precisions[level_of_failure] * np.exp(-own_log_ratios) / n / precisions.sum()
    all_points_failed = len(u) == n * len(levels)
    pf = 1.0 if all_points_failed else min(float(weights.sum()), 1.0)
    return Sampled(
        u=u,
        weights=weights,
        pf=pf,
        pf_cov=replicate_cov(replicates, weights, n) if pf < 1 else 0.0,
        chains=replicates,
        levels=levels,
        trouble=_convergence_warning(weights, len(levels), converged=converged),
    )


def _convergence_warning(weights: Array, levels: int, *, converged: bool) -> str:
    """Return the reason why a run with these failure weights is not reliable, or an empty text if there is none."""
    if not converged:
        return (
            f"Cross-entropy stalled after {levels} levels without settling on g <= 0, so pf is not reliable. "
            "Check that failure is possible and that g falls steadily towards it; raise n, or use subset_simulation"
        )
    size = effective_size(weights)
    if size < max(FEWEST_SAMPLES, LEAST_EFFECTIVE_SHARE * len(weights)):
        return (
            f"A few weights dominate: {len(weights):,} failure samples are worth only {size:.0f}, so pf is not "
            "reliable. Raise n, or use subset_simulation"
        )
    return ""


class _Pool:
    """The points ``u`` of all levels so far, ``n`` from each, with their values ``g`` and the levels' proposals.

    Attributes
    ----------
    draw_numbers : array (points,)
        The position of each point among all the draws of the run.
    log_ratios : array (levels, points)
        The logarithm of each level's proposal density over the standard normal density, at each point.
    pooled_log_ratio : array (points,)
        The same for the sum of all the proposal densities.
    """

    def __init__(self, n: int, d: int) -> None:
        self.n = n
        self.u = np.empty((0, d))
        self.g = np.empty(0)
        self.draw_numbers = np.empty(0, int)
        self.proposals: list[Proposal] = []
        self.log_ratios = np.empty((0, 0))
        self.pooled_log_ratio = np.empty(0)
        self._draws = 0

    def add_level(
        self, model: StandardModel, proposal: Proposal, rng: np.random.Generator, *, is_smoothed: bool
    ) -> int:
        """Draw a level from ``proposal``, call the model there, and return the number of failures."""
        n_before = len(self.u)
        for draw_numbers, u, g in self._draw_level(model, proposal, rng):
            # Without smoothing, safe points have no weight. They serve only as long as nothing has failed.
            fails = g <= 0
            needs_safe_points = is_smoothed or not (fails.any() or (self.g <= 0).any())
            is_kept = fails | needs_safe_points
            self._append(draw_numbers[is_kept], u[is_kept])
            self.g = np.r_[self.g, g[is_kept]]

        under_earlier_proposals = [earlier.log_ratio(self.u[n_before:]) for earlier in self.proposals]
        new_columns = np.reshape(under_earlier_proposals, (len(self.proposals), len(self.u) - n_before))
        self.proposals.append(proposal)
        self.log_ratios = np.vstack([np.hstack([self.log_ratios, new_columns]), proposal.log_ratio(self.u)])
        self.pooled_log_ratio = logsumexp(self.log_ratios, axis=0)
        return int((self.g[n_before:] <= 0).sum())

    def add_further_level(self, model: StandardModel, rng: np.random.Generator) -> int:
        """Draw from the last proposal again, and return the number of failures.

        These are added only to ``u`` and ``draw_numbers``, since the log ratios get slow with many levels.
        """
        n_before = len(self.u)
        for draw_numbers, u, g in self._draw_level(model, self.proposals[-1], rng):
            self._append(draw_numbers[g <= 0], u[g <= 0])
        return len(self.u) - n_before

    def _draw_level(
        self, model: StandardModel, proposal: Proposal, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the draw numbers, the points and the values of g of a new level, in parts."""
        uniforms = SobolPoints(self.n, model.d + 1, rng)
        draw_numbers = self._draws + np.arange(self.n)
        self._draws += self.n
        for rows in parts(self.n, model.d):
            u = proposal.draw(uniforms[rows])
            yield draw_numbers[rows], u, model(u)

    def _append(self, draw_numbers: Array, u: Array) -> None:
        n_before = len(self.u)
        self._resize(n_before + len(u))
        self.u[n_before:] = u
        self.draw_numbers = np.r_[self.draw_numbers, draw_numbers]

    def _resize(self, n_points: int) -> None:
        # With many inputs the points take most of the memory, so they are never copied as a whole. This is safe only
        # because no view of them outlives a method.
        self.u.resize((n_points, self.u.shape[1]), refcheck=False)

    def drop_safe_points(self) -> None:
        """Free the memory of the points that have no weight once the smoothing has ended."""
        failed = self.failed_rows()
        if len(failed) == len(self.g):
            return
        for rows in parts(len(failed), self.u.shape[1]):
            self.u[rows] = self.u[failed[rows]]
        self._resize(len(failed))
        self.g = self.g[failed]
        self.draw_numbers = self.draw_numbers[failed]
        self.log_ratios = self.log_ratios[:, failed]
        self.pooled_log_ratio = self.pooled_log_ratio[failed]

    def failed_rows(self) -> Array:
        return np.flatnonzero(self.g <= 0)

    def weights(self, width: float) -> Array:
        """Return each point's importance weight for the failure indicator smoothed over ``width``.

        The points count as draws from the sum of all proposals, which is known as the balance heuristic.
        """
        with np.errstate(over="ignore"):
            log_indicator = log_ndtr(-self.g / width) if width else np.where(self.g <= 0, 0, -np.inf)
        log_weights = log_indicator - self.pooled_log_ratio
        if log_weights.max() > -np.inf:
            return np.exp(log_weights - log_weights.max())
        # The indicator is 0 at every point, so the next proposal aims at the inputs' own distribution.
        return np.exp(-self.pooled_log_ratio)

    def effective_failures(self) -> float:
        """Return the effective sample size of the failures of all levels."""
        return effective_size(np.exp(-self.pooled_log_ratio[self.g <= 0]))

    def narrowest_width(self, target: float) -> float:
        """Return the least width that leaves ``target`` effective samples, or 0 if the failures nearly give as many."""
        if self.effective_failures() >= TARGET_SHARE_TO_END_SMOOTHING * target:
            return 0.0
        magnitudes = np.abs(self.g[np.isfinite(self.g) & (self.g != 0)])
        if not len(magnitudes):
            # If g is 0 or infinite at every point, all widths give the same weights.
            return 1.0
        # This is a bisection on the logarithm of the width.
        low, high = np.log([magnitudes.min() / WIDTH_SEARCH_FACTOR, magnitudes.max() * WIDTH_SEARCH_FACTOR])
        while high - low > LOG_WIDTH_TOLERANCE:
            middle = (low + high) / 2
            if effective_size(self.weights(np.exp(middle))) >= target:
                high = middle
            else:
                low = middle
        return float(np.exp(high))

    def level_precisions(self) -> Array:
        """Return how much each level should count in the estimate of pf, which is the inverse of its variance.

        The balance heuristic would be biased here, since later proposals were fitted to the very points that they
        would weigh. Instead each level is an importance sample by itself, and counts by its precision. The precision is
        judged on the failures of all levels, so a level that missed a region of the failure domain counts for little.
        """
        failed = self.failed_rows()
        log_weights = -self.pooled_log_ratio[failed] - math.log(self.n)
        # A level's efficiency is the effective share of its draws: pf^2 over the mean square of its weights.
        efficiency = np.exp(2 * logsumexp(log_weights) - logsumexp(log_weights - self.log_ratios[:, failed], axis=1))
        return efficiency / (1 - np.minimum(efficiency, MOST_EFFICIENCY))
