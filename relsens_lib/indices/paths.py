"""The paths along which a failure sample moves when some of its normals are redrawn, and the other inputs follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..basics.common import TINY, Array
from ..core.orderings import ClosedIndexSpec
from ..inputs.base import Inputs, Order, blocks_of, from_ordered
from .failures import Failures

# A leverage is the median over this many paths, each followed for this part of its length.
LEVERAGE_PATHS = 15
LEVERAGE_LENGTH = 1e-3


def linked_columns(inputs: Inputs, columns: Sequence[int]) -> list[int]:
    """Return these columns and all that depend on them, which make up whole blocks."""
    return [j for _, in_block in blocks_of(inputs) if not set(columns).isdisjoint(in_block) for j in in_block]


@dataclass(frozen=True)
class Paths:
    """Straight lines in the standard normal space of one ordering, from the points ``x``, whose normals are ``u``.

    Only the redrawn normals of ``spec`` change, by ``steps`` over the whole path.
    """

    inputs: Inputs
    spec: ClosedIndexSpec
    x: Array
    u: Array
    steps: Array

    @classmethod
    def from_samples(cls, failures: Failures, rows: Array, spec: ClosedIndexSpec, uniforms: Array) -> "Paths":
        """Return the paths from these ``rows`` of the samples to the new normals that the ``uniforms`` give."""
        x = failures.coordinates.x[rows]
        moving = linked_columns(failures.inputs, spec.redrawn)
        u = np.zeros(x.shape, order="F")
        u[:, moving] = failures.coordinates.of_rows(rows, x).standard(spec.order, moving)
        return cls(failures.inputs, spec, x, u, ndtri(uniforms) - u[:, spec.redrawn])

    def subset(self, rows: Array) -> "Paths":
        """Return some of the paths."""
        return replace(self, x=self.x[rows], u=self.u[rows], steps=self.steps[rows])

    def at(self, fractions: Array | float) -> Array:
        """Return the points in physical space that lie this fraction of the way along each path."""
        if not np.any(fractions):
            return self.x.copy()
        redrawn = self.spec.redrawn
        u = self.u.copy(order="F")
        u[:, redrawn] += np.reshape(fractions, (-1, 1)) * self.steps
        return from_ordered(self.inputs, u, self.spec.order, known=(self.x, redrawn))

    @np.errstate(invalid="ignore")
    def leverages(self, parts: Sequence[Order]) -> Array:
        """Return how far it leads in standard normal space if only one part of the inputs follows a path of length 1.

        That is far if the other inputs nearly fix the part. For correlated normals, it is the part's correlation with
        the redrawn input, over its standard deviation given all the others.
        """
        paths = self.subset(np.arange(min(LEVERAGE_PATHS, len(self.x))))
        # The first layer stays at the start, and in each further one a part moves.
        layers = np.repeat(paths.x[None], len(parts) + 1, axis=0)
        moved = paths.at(LEVERAGE_LENGTH)
        for layer, part in zip(layers[1:], parts, strict=True):
            layer[:, part] = moved[:, part]

        squares = np.zeros((len(parts), len(paths.x)))
        for block, columns in blocks_of(self.inputs):
            # A block of one input is independent of the rest, so it leads no further than the path itself.
            if len(columns) > 1 and not set(self.spec.redrawn).isdisjoint(columns):
                points = layers[..., columns]
                u = block.to_standard(block.scores(points.reshape(-1, len(columns))), block.natural)
                start, *ends = u.reshape(points.shape)
                squares += ((np.array(ends) - start) ** 2).sum(axis=2)
        lengths = LEVERAGE_LENGTH * np.linalg.norm(paths.steps, axis=1) + TINY
        # A point that has left the support gives NaN, and counts as far.
        return np.asarray(np.median(np.nan_to_num(np.sqrt(squares) / lengths, nan=1 / LEVERAGE_LENGTH), axis=1))
