"""One way to fail, which may need several conditions at once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.common import Array
from .process import Process


@dataclass(frozen=True, eq=False)
class Branch:
    """The greatest of its ``pieces``, so it fails where all do. A ``column`` of g is the least of its branches."""

    column: int
    pieces: tuple[Process, ...]

    def mean(self, x: Array) -> Array:
        """A continuous function with the sign of the margin."""
        return np.max([piece.mean(x) for piece in self.pieces], axis=0)

    def margin(self, x: Array) -> Array:
        return np.max([piece.margin(x) for piece in self.pieces], axis=0)

    def scores(self, x: Array) -> Array:
        """By how many standard deviations the safest piece lies above 0."""
        return np.max([piece.scores(x) for piece in self.pieces], axis=0)

    def possible_failures(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """The chance that a call fails at each point, for each of some smooth functions that fit the calls."""
        return np.prod([ndtr(-piece.drawn(x, draws, rng) / piece.noise) for piece in self.pieces], axis=0)
