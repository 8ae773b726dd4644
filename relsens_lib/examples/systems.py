"""Series systems whose modes hide each other, with probabilities known from their geometry."""

import numpy as np
from scipy import stats

from ..basics.common import Array, Seed
from ..inputs.nataf import Nataf

# So many samples of each mode give the probability of the union to 0.2% or better.
UNION_SAMPLES = 20_000


class RandomSystem:
    """Two to five flat modes in ``d`` standard normals, each with its own distance, direction and unit.

    The distances lie between 3.5 and 5, and the units between 1e-3 and 1e6. A mode uses a random subset of the inputs,
    so modes may share some. Each mode but the first is, with a chance of one in four, a crash: -inf or inf.
    """

    def __init__(self, d: int, rng: Seed) -> None:
        rng = np.random.default_rng(rng)
        modes = rng.integers(2, 6)
        self.inputs = Nataf({f"X{j + 1}": stats.norm() for j in range(d)})
        self.distances = rng.uniform(3.5, 5, modes)
        self._units = 10 ** rng.uniform(-3, 6, modes)
        self._crashes = (rng.random(modes) < 0.25) & (np.arange(modes) > 0)
        used = np.array([rng.permutation(d) < rng.integers(1, d + 1) for _ in range(modes)])
        # The directions tend to one side, as those of loads do, so the modes are correlated.
        directions = used * rng.normal(0.5, 1, (modes, d))
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.pf = self._union(rng)

    def margins(self, x: Array) -> Array:
        """Return a column for each mode."""
        margins = self._units * (self.distances - x @ self.directions.T)
        return np.where(self._crashes, np.copysign(np.inf, margins), margins)

    def limit_state(self, x: Array) -> Array:
        """Return the least of the margins."""
        return self.margins(x).min(axis=1)

    def _union(self, rng: np.random.Generator) -> float:
        """Estimate the probability that any mode fails, by the method of Karp and Luby.

        Each mode's failures are sampled exactly. A point that fails in several modes is shared equally among them.
        """
        correlation = self.directions @ self.directions.T
        total = 0.0
        for k, probability in enumerate(stats.norm.sf(self.distances)):
            # Draw the projections on all directions, and condition them on a value at which mode k fails.
            projections = rng.multivariate_normal(0 * self.distances, correlation, UNION_SAMPLES)
            failing = stats.norm.isf(probability * rng.random(UNION_SAMPLES))
            projections += np.outer(failing - projections[:, k], correlation[k])
            failed_modes = (projections >= self.distances).sum(axis=1)
            total += probability * np.mean(1 / failed_modes)
        return float(total)
