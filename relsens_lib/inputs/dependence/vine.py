"""The transforms of inputs that a vine copula joins.

A vine has no closed form for most orderings, and the four indices do not need one. Any single input can come first,
which gives its ``S`` and ``ST``. For ``S_ind`` and ``ST_ind`` it comes last, and only its own normal matters. That
follows from its density given all the others, by an integral in one dimension.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import joblib
import numpy as np
from scipy.special import ndtri

from ...basics.common import Array, listing
from ...basics.diagnostics import Diagnostic
from ..base import Order
from ..block import DIFFERENCE_STEP, CopulaBlock
from ..marginals.marginal import Marginal
from .sparse_quadrature import map_by_density
from .vine_structure import Edge, VineStructure

# A vine keeps the probabilities of its inputs and its normals this far from 0 and from 1, as pyvinecopulib does.
CLIPPED_PROBABILITY = 1e-10
LARGEST_SCORE = float(-ndtri(CLIPPED_PROBABILITY))
# A failure sample counts as clipped if one of its scores is this close to the largest.
_CLIPPING_MARGIN = 0.05
# Clipping brings a warning if it reaches this share of the failures, or could hide this share of pf.
_MOST_CLIPPED_SHARE = 0.01
# The integrals are taken in batches of at most this many rows, which bounds the memory and lets threads share the work.
_BATCH_ROWS = 2500


class VineBlock(CopulaBlock):
    """Continuous inputs joined by a ``pyvinecopulib.Vinecop``."""

    def __init__(self, marginals: Sequence[Marginal], copula: Any) -> None:
        super().__init__(marginals)
        self._copula = copula
        self._structure = VineStructure(copula)
        self._admitted: set[Order] = set()
        self.natural = self.nearest_order(tuple(range(len(marginals))), 0)

    def nearest_order(self, order: Order, n_first: int) -> Order:
        return self._structure.nearest_order(order, n_first) or order

    def known_normals(self, order: Order) -> Order:
        if order in self._admitted or self._structure.nearest_order(order, 0) == order:
            self._admitted.add(order)
            return order
        return order[-1:]

    def to_standard(self, scores: Array, order: Order) -> Array:
        if self.known_normals(order) == order:
            return _clipped(self._structure.rosenblatt(_clipped(scores), order))
        last = order[-1]
        u = np.full(scores.shape, np.nan)
        u[:, last] = self._map_last(scores, last, scores[:, last], to_standard=True)
        return u

    def from_standard(self, u: Array, order: Order) -> Array:
        self.require_normals(order, order)
        scores = _clipped(self._structure.inverse_rosenblatt(_clipped(u), order))
        return self.values(scores)

    def with_new_normals(self, x: Array, order: Order, normals: Mapping[int, Array]) -> Array:
        if self.known_normals(order) == order:
            return super().with_new_normals(x, order, normals)
        self.require_normals(order, tuple(normals))
        last = order[-1]
        changed = x.copy()
        scores = self._map_last(self.scores(x), last, normals[last], to_standard=False)
        changed[:, last] = self.marginals[last].value(scores)
        return changed

    def _map_last(self, scores: Array, j: int, given: Array, *, to_standard: bool) -> Array:
        """Map the score of input j to its normal given all the other ``scores``, or that normal back to the score."""

        def map_batch(batch: Array) -> Array:
            def log_density(rows: Array, z: Array) -> Array:
                return self._structure.log_density_along(j, _clipped(scores[batch[rows]]), z) - z**2 / 2

            return map_by_density(log_density, (-LARGEST_SCORE, LARGEST_SCORE), given[batch], to_standard=to_standard)

        batches = np.array_split(np.arange(len(scores)), 1 + len(scores) // _BATCH_ROWS)
        results = joblib.Parallel(-1, backend="threading")(map(joblib.delayed(map_batch), batches))
        return _clipped(np.concatenate(results))

    def log_copula_density(self, scores: Array) -> Array:
        return self._structure.log_density(_clipped(scores))

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array:
        either_side = scores[:, [j]] + [-DIFFERENCE_STEP, DIFFERENCE_STEP]
        below, above = self._structure.log_density_along(j, _clipped(scores), _clipped(either_side)).T
        return np.asarray((above - below) / (2 * DIFFERENCE_STEP) * shift)

    def check_failures(self, x: Array, weights: Array, pf: float) -> Iterator[Diagnostic]:
        """Warn if the failures reach as far out as a vine goes, or if failures beyond that could matter."""
        clipped_share = 0.0
        if len(x):
            scores = self.scores(x)
            inner = self._structure.scores_of_nonparametric_pairs(_clipped(scores))
            farthest = np.abs(np.column_stack([scores, self.to_standard(scores, self.natural), *inner])).max(axis=1)
            clipped_share = weights @ (farthest > LARGEST_SCORE - _CLIPPING_MARGIN)
        if clipped_share > _MOST_CLIPPED_SHARE or _MOST_CLIPPED_SHARE * pf < CLIPPED_PROBABILITY:
            yield Diagnostic.warning(
                "clipped_vine",
                f"A vine clips probabilities at {CLIPPED_PROBABILITY:g}, which is {LARGEST_SCORE:.1f} standard "
                f"deviations, and that reaches the failures of {listing(self.names)}. So pf and the indices may be "
                "wrong. Nataf and Copula have no such limit",
            )

    def dependence(self) -> list[str]:
        return [self._describe(edge) for edge in self._structure.edges if not edge.is_independence]

    def _describe(self, edge: Edge) -> str:
        pair = " and ".join(self.names[j] for j in sorted(edge.pair))
        given = f", given {listing(self.names[j] for j in edge.given)}," if edge.given else ""
        rotation = f", rotated by {edge.copula.rotation}°," if edge.copula.rotation else ""
        copula = f"{edge.copula.family_name} copula{rotation}"
        return f"In a vine, {pair}{given} are joined by a {copula} with Kendall's tau {edge.copula.tau:.2g}"


def _clipped(scores: Array) -> Array:
    return scores.clip(-LARGEST_SCORE, LARGEST_SCORE)
