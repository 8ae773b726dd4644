"""The loop of cross-entropy: draw a level, pool it with the earlier ones, and fit the next proposal to all of them."""

import math

import numpy as np
from scipy.special import log_ndtr, logsumexp

from ..core.common import Array
from ..core.limits import FEWEST_SAMPLES, LEAST_EFFECTIVE_SHARE
from ..core.stages import Level
from ..core.weights import effective_size
from .mixture import Blend, Mixture
from .replicates import REPLICATES, replicate_cov, uniforms
from .standard import Sampled, StandardModel

MOST_LEVELS = 20  # pf = 1e-15 takes under half as many
FINAL_LEVELS = 2  # fitted to the failures themselves; the second mends what the first has found

# The effective samples that each fit rests on. More give a better fit, and fewer a longer step towards failure.
PER_ROOT, PER_INPUT, MOST_OF_A_LEVEL = 3, 10, 1 / 5  # times the root of n or the inputs, but at most this share of n
SHARP_ENOUGH = 0.6  # times that number of effective failures end the smoothing, which saves a level
SETTLED = 1.5  # times that number end the run; a newly found part shows as a few heavy weights, and so as fewer

PATIENCE, LEAST_PROGRESS = 5, 0.7  # levels in which the width must fall to this share, or failures grow in number
WIDTH_RANGE, WIDTH_PRECISION = 100, 0.02  # widths are sought this far beyond the sizes of g, and to this ratio
MOST_EFFICIENCY = 0.9  # of a level, whose precision would otherwise be infinite if all its draws failed

Proposal = Mixture | Blend


def adapt(
    model: StandardModel, proposal: Proposal, width: float, n: int, wanted: int, rng: np.random.Generator
) -> Sampled:
    """Sample in levels of ``n`` points until the proposal has settled and there are ``wanted`` failure samples.

    ``proposal`` is the first one. It aims at the failure indicator smoothed over ``width``: infinity for the inputs'
    own distribution, and 0 for a proposal that already lies on the failure domain.
    """
    target = min(max(PER_ROOT * math.sqrt(n), PER_INPUT * model.d), MOST_OF_A_LEVEL * n)
    pool = _Pool(n, model.d)
    levels: list[Level] = []
    while True:
        u = proposal.draw(uniforms(n, model.d + 1, rng))
        pool.add(proposal, u, model(u))
        levels.append(Level(n, int((pool.g[-n:] <= 0).sum()), width))
        final = sum(level.threshold == 0 for level in levels)
        settled = final >= FINAL_LEVELS and pool.effective_failures() >= SETTLED * target
        converged = settled or (math.isinf(width) and len(levels) == 1 and levels[0].failures >= n / 2)
        if converged:
            break
        width = 0.0 if final else pool.narrowest_width(target)
        if len(levels) == MOST_LEVELS or _stalled(levels, width):
            break
        proposal = proposal.refit(pool.u, pool.weights(width), rng)

    found, more = len(pool.failed()), list[Array]()
    while converged and found < wanted and levels[-1].failures:
        u = proposal.draw(uniforms(n, model.d + 1, rng))
        more.append(np.c_[np.arange(n), u][model(u) <= 0])
        levels.append(Level(n, len(more[-1]), width))
        found += len(more[-1])
    return _result(pool, more, tuple(levels), converged)


def _stalled(levels: list[Level], width: float) -> bool:
    """Whether the last few levels have neither narrowed the indicator by much nor found more failures."""
    if len(levels) <= PATIENCE:
        return False
    earlier = levels[-PATIENCE]
    return width > LEAST_PROGRESS * earlier.threshold and levels[-1].failures <= earlier.failures


def _result(pool: "_Pool", more: list[Array], levels: tuple[Level, ...], converged: bool) -> Sampled:
    """The estimate from the pool and from further levels of its last proposal.

    Each of ``more`` holds a level's failures, behind a column with their places in that level.
    """
    n, failed = pool.n, pool.failed()
    extra = np.vstack([np.empty((0, pool.u.shape[1] + 1)), *more])
    u = np.vstack([pool.u[failed], extra[:, 1:]])
    chains = np.r_[failed % n, extra[:, 0].astype(int)] % REPLICATES
    weights = np.empty(0)
    if len(u):
        precision = pool.precisions()
        own = precision[failed // n] * np.exp(-pool.ratios[failed // n, failed])
        further = precision[-1] * np.exp(-pool.proposals[-1].log_ratio(extra[:, 1:]))
        weights = np.r_[own, further] / n / (precision.sum() + len(more) * precision[-1])
    pf = min(float(weights.sum()), 1.0) if len(u) < n * len(levels) else 1.0
    trouble = ""
    if not converged:
        trouble = (
            f"Cross-entropy stalled after {len(levels)} levels without settling on g <= 0, so pf is not reliable. "
            "Check that failure is possible and that g falls steadily towards it; raise n, or use subset_simulation"
        )
    elif (size := effective_size(weights)) < max(FEWEST_SAMPLES, LEAST_EFFECTIVE_SHARE * len(u)):
        trouble = (
            f"A few weights dominate: {len(u):,} failure samples are worth only {size:.0f}, so pf is not "
            "reliable. Raise n, or use subset_simulation"
        )
    pf_cov = replicate_cov(chains, weights, n) if pf < 1 else 0.0
    return Sampled(u=u, weights=weights, pf=pf, pf_cov=pf_cov, chains=chains, levels=levels, trouble=trouble)


class _Pool:
    """The draws of all levels."""

    def __init__(self, n: int, d: int) -> None:
        self.n, self.u, self.g = n, np.empty((0, d)), np.empty(0)
        self.proposals: list[Proposal] = []
        self.ratios = np.empty((0, 0))  # [k, i]: log of proposal k over the standard normal, at point i
        self.pooled = np.empty(0)  # the same for the sum of the proposals

    def add(self, proposal: Proposal, u: Array, g: Array) -> None:
        earlier = np.reshape([old.log_ratio(u) for old in self.proposals], (-1, len(u)))
        self.proposals.append(proposal)
        self.u, self.g = np.vstack([self.u, u]), np.r_[self.g, g]
        self.ratios = np.vstack([np.hstack([self.ratios, earlier]), proposal.log_ratio(self.u)])
        self.pooled = logsumexp(self.ratios, axis=0)

    def failed(self) -> Array:
        return np.flatnonzero(self.g <= 0)

    def weights(self, width: float) -> Array:
        """Weights of all points towards the indicator smoothed over ``width``, by the balance heuristic."""
        with np.errstate(over="ignore"):
            smoothed = log_ndtr(-self.g / width) if width else np.where(self.g <= 0, 0, -np.inf)
        log_weights = smoothed - self.pooled
        return np.exp(log_weights - log_weights.max()) if log_weights.max() > -np.inf else np.exp(-self.pooled)

    def effective_failures(self) -> float:
        return effective_size(np.exp(-self.pooled[self.g <= 0]))

    def narrowest_width(self, target: float) -> float:
        """The sharpest smoothing that leaves ``target`` effective samples; 0 if the failures nearly do."""
        if self.effective_failures() >= SHARP_ENOUGH * target:
            return 0.0
        sizes = np.abs(self.g[np.isfinite(self.g) & (self.g != 0)])
        low, high = np.log([sizes.min() / WIDTH_RANGE, sizes.max() * WIDTH_RANGE]) if len(sizes) else (0.0, 0.0)
        while high - low > WIDTH_PRECISION:
            middle = (low + high) / 2
            low, high = (low, middle) if effective_size(self.weights(np.exp(middle))) >= target else (middle, high)
        return float(np.exp(high))

    def precisions(self) -> Array:
        """How much each level should count in the estimate.

        The balance heuristic would be biased here, since later proposals were fitted to the very points that they
        would weigh. Instead each level is an importance sample of its own and counts by its precision. That is judged
        on the failures of all levels, so a level that missed a part of the domain counts for little.
        """
        failed = self.failed()
        pooled = -self.pooled[failed] - math.log(self.n)
        # The share of each level's draws that is effective: pf^2 over the mean square of its weights.
        efficiency = np.exp(2 * logsumexp(pooled) - logsumexp(pooled - self.ratios[:, failed], axis=1))
        return efficiency / (1 - np.minimum(efficiency, MOST_EFFICIENCY))
