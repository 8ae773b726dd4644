"""One way to fail, which may need several conditions at once."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.common import Array
from .process import GaussianProcess


@dataclass(frozen=True, eq=False)
class Branch:
    """The maximum of several smooth ``pieces``, which fails where all of them fail.

    ``column`` is the column of the model's margins that it belongs to. Each column is the minimum of its branches.
    """

    column: int
    pieces: tuple[GaussianProcess, ...]

    def mean(self, x: Array) -> Array:
        """Return a function of ``x`` that has the sign of the margin, and is continuous even where the margin jumps."""
        return np.max([piece.mean(x) for piece in self.pieces], axis=0)

    def margin(self, x: Array) -> Array:
        """Predict the margin at each row of ``x``, in the model's units."""
        return np.max([piece.margin(x) for piece in self.pieces], axis=0)

    def z_scores(self, x: Array) -> Array:
        """Return by how many standard deviations the safest piece lies above 0 at each row of ``x``."""
        return np.max([piece.z_scores(x) for piece in self.pieces], axis=0)

    def possible_failures(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """Draw smooth functions from the posterior, and return the chance that a noisy call fails: shape (draws, n)."""
        chances = [ndtr(-piece.draw(x, draws, rng) / piece.noise_std) for piece in self.pieces]
        return np.prod(chances, axis=0)
