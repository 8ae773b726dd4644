"""Series systems whose modes hide each other, with probabilities known from their geometry."""

import numpy as np
from scipy import stats

from ..core.common import Array, Seed
from ..inputs.nataf import Nataf

UNION_SAMPLES = 20_000  # for each mode, which gives the probability of the union to 0.2% or better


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
        directions = used * rng.normal(0.5, 1, (modes, d))  # leaning one way, as loads do, so modes are correlated
        self.directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self.pf = self._union(rng)

    def margins(self, x: Array) -> Array:
        """A column for each mode."""
        margins = self._units * (self.distances - x @ self.directions.T)
        return np.where(self._crashes, np.copysign(np.inf, margins), margins)

    def limit_state(self, x: Array) -> Array:
        return self.margins(x).min(axis=1)

    def _union(self, rng: np.random.Generator) -> float:
        """Sample each mode exactly, and share a point among the modes in which it fails."""
        correlation = self.directions @ self.directions.T
        total = 0.0
        for k, probability in enumerate(stats.norm.sf(self.distances)):
            depths = rng.multivariate_normal(0 * self.distances, correlation, UNION_SAMPLES)
            own = stats.norm.isf(probability * rng.random(UNION_SAMPLES))
            depths += np.outer(own - depths[:, k], correlation[k])
            total += probability * np.mean(1 / (depths >= self.distances).sum(axis=1))
        return float(total)
