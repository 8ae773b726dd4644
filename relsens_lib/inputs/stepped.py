"""Inputs of which single values have a probability: discrete ones, and those with a point mass."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core.common import Array, listing, number
from .base import Block, Order
from .marginal import Marginal, normal_score

SUM_TOLERANCE = 1e-3  # probabilities such as three times 0.3333 are scaled to add up to 1


class Stepped(Block):
    """One such input, independent of the rest. A value gets a random score within its step (Rüschendorf, 2009).

    The score is then a standard normal that tells as much about the model as the input does, and has the same indices.
    """

    natural = (0,)

    def __init__(self, marginal: Marginal) -> None:
        self.names, self.marginals = (marginal.name,), (marginal,)

    def scores(self, x: Array) -> Array:
        (law,), values = self.marginals, x[:, 0]
        below, mass, above = law.step(values)
        share = np.random.default_rng(zlib.crc32(law.name.encode())).random(len(values))
        spread = normal_score(below + share * mass, above + (1 - share) * mass)
        return np.where(mass > 0, spread, np.nan if law.is_discrete else law.score(values))[:, None]

    def to_standard(self, scores: Array, order: Order) -> Array:
        return scores

    def from_standard(self, u: Array, order: Order) -> Array:
        return self.marginals[0].value(u[:, 0])[:, None]


def discrete(values: ArrayLike, probabilities: ArrayLike | None = None) -> Any:
    """The distribution on these values, which are equally likely by default."""
    points = np.array([number(value, "each of the values") for value in np.ravel(values).tolist()])
    if not 0 < len(points) == len(np.unique(points)):
        raise ValueError(f"values must be distinct numbers, not [{listing(points)}]")
    given = np.full(len(points), 1 / len(points)) if probabilities is None else np.ravel(probabilities)
    chances = np.array([number(chance, "each of the probabilities") for chance in given.tolist()])
    if len(chances) != len(points) or (chances < 0).any() or abs(chances.sum() - 1) > SUM_TOLERANCE:
        raise ValueError(
            f"probabilities must be {len(points)} numbers, one for each value, that are not negative and add up to 1, "
            f"not [{listing(chances)}]"
        )
    return stats.rv_discrete(values=(points[chances > 0], chances[chances > 0] / chances.sum()))()
