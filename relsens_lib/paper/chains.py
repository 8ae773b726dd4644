"""The Markov chains of subset simulation, which turn seeds with g <= threshold into ``n`` such samples.

Both kinds take the limit state in standard normals, the seeds ``u`` and their values ``g``. They return the samples,
their values and the model calls. Sample k belongs to the chain of seed k modulo the number of seeds.
"""

import math
from collections.abc import Callable

import numpy as np

from ..basics.common import Array

# A coordinate moves by at most this many standard deviations in one step. FERUM and OpenTURNS have the same default.
LONGEST_STEP = 1.0
# Papaioannou et al. (2015) start with this spread, and steer it so that this share of the moves is accepted.
FIRST_SPREAD = 0.6
BEST_ACCEPTANCE = 0.44
# The spread is adapted this many times in a level.
ADAPTATIONS = 10


def metropolis_chains(
    evaluate: Callable[[Array], Array], u: Array, g: Array, threshold: float, n: int, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Grow chains by the component-wise Metropolis algorithm of Au and Beck (2001)."""
    all_u, all_g = [u], [g]
    calls = 0
    for done in range(len(u), n, len(u)):
        u, g = u[: n - done].copy(), g[: n - done].copy()
        # Each coordinate takes a Metropolis step of its own under the standard normal density.
        stepped = u + rng.uniform(-LONGEST_STEP, LONGEST_STEP, u.shape)
        accepted = rng.random(u.shape) < np.exp((u**2 - stepped**2) / 2)
        candidates = np.where(accepted, stepped, u)
        # A chain moves to its candidate only if g is at or below the threshold there.
        changed = np.flatnonzero(accepted.any(axis=1))
        if len(changed):
            candidate_g = evaluate(candidates[changed])
            is_inside = candidate_g <= threshold
            moved = changed[is_inside]
            u[moved], g[moved] = candidates[moved], candidate_g[is_inside]
        all_u.append(u)
        all_g.append(g)
        calls += len(changed)
    return np.concatenate(all_u), np.concatenate(all_g), calls


class AdaptiveConditionalSampling:
    """The chains of Papaioannou et al. (2015), whose ``spread`` carries over from one level to the next."""

    def __init__(self) -> None:
        self.spread = FIRST_SPREAD

    def chains(
        self,
        evaluate: Callable[[Array], Array],
        u: Array,
        g: Array,
        threshold: float,
        n: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array, int]:
        """Grow the chains group by group, and adapt the spread after each group."""
        seeds = len(u)
        u, g = np.resize(u, (n, u.shape[1])), np.resize(g, n)
        # If there are more than n / 2 seeds, only the first chains take a step.
        growing = np.arange(min(seeds, n - seeds))
        groups = [group for group in np.array_split(growing, ADAPTATIONS) if len(group)]
        for number, rows in enumerate(groups, 1):
            accepted = []
            while len(rows := rows[rows + seeds < n]):
                # This move leaves the standard normal distribution as it is, so only g can reject it.
                noise = rng.standard_normal(u[rows].shape)
                candidates = math.sqrt(1 - self.spread**2) * u[rows] + self.spread * noise
                candidate_g = evaluate(candidates)
                is_inside = candidate_g <= threshold
                u[rows + seeds] = np.where(is_inside[:, None], candidates, u[rows])
                g[rows + seeds] = np.where(is_inside, candidate_g, g[rows])
                accepted.append(is_inside)
                rows = rows + seeds
            excess = np.concatenate(accepted).mean() - BEST_ACCEPTANCE
            self.spread = min(self.spread * math.exp(excess / math.sqrt(number)), 1.0)
        return u, g, n - seeds
