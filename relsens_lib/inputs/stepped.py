"""Inputs whose distribution function has steps: discrete ones, and those with a point mass.

The normal score of such an input would take single values with positive probability, and so would not be normal.
Instead, each value gets a score that is drawn at random from within its step (Rüschendorf, 2009). That score is a
standard normal. It says exactly as much about the model as the input does, so it has the same sensitivity indices.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core.common import Array, listing, number
from .base import Block, Order
from .marginal import Marginal, normal_score

# Probabilities whose sum is this close to 1, such as three times 0.3333, are accepted and scaled to add up to 1.
_SUM_TOLERANCE = 1e-3


class SteppedBlock(Block):
    """A single input with steps, which is independent of all others."""

    natural = (0,)

    def __init__(self, marginal: Marginal) -> None:
        self.names = (marginal.name,)
        self.marginals = (marginal,)

    def scores(self, x: Array) -> Array:
        marginal = self.marginals[0]
        values = x[:, 0]
        below, mass, above = marginal.step(values)
        # The input's name is the seed, so that the scores are repeatable, and independent of those of other inputs.
        rng = np.random.default_rng(zlib.crc32(marginal.name.encode()))
        place_in_step = rng.random(len(values))
        on_step = normal_score(below + place_in_step * mass, above + (1 - place_in_step) * mass)
        # For a discrete input, a value between the steps is outside the support.
        off_step = np.nan if marginal.is_discrete else marginal.score(values)
        return np.where(mass > 0, on_step, off_step)[:, None]

    def to_standard(self, scores: Array, order: Order) -> Array:
        return scores

    def from_standard(self, u: Array, order: Order) -> Array:
        return self.marginals[0].value(u[:, 0])[:, None]


def discrete(values: ArrayLike, probabilities: ArrayLike | None = None) -> Any:
    """Return the SciPy distribution on these values. By default they are equally likely."""
    support = np.array([number(value, "each of the values") for value in np.ravel(values).tolist()])
    if not 0 < len(support) == len(np.unique(support)):
        raise ValueError(f"values must be distinct numbers, not [{listing(support)}]")
    if probabilities is None:
        probabilities = np.full(len(support), 1 / len(support))
    masses = np.array([number(mass, "each of the probabilities") for mass in np.ravel(probabilities).tolist()])
    if len(masses) != len(support) or (masses < 0).any() or abs(masses.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError(
            f"probabilities must be {len(support)} numbers, one for each value, that are not negative and add up to 1, "
            f"not [{listing(masses)}]"
        )
    is_possible = masses > 0
    return stats.rv_discrete(values=(support[is_possible], masses[is_possible] / masses.sum()))()
