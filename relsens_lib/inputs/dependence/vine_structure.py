"""The trees of a vine copula: which orderings they admit, and the transforms and densities along their edges.

A vine is a sequence of trees, whose *edges* each hold a pair copula. An edge joins two inputs, *given* some others.
The Rosenblatt transform has a closed form only in those orderings in which the vine can be taken apart from the end:
the last input must be a *leaf*, so that the other edges form a vine without it, and so on.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...basics.common import Array
from ..base import Order
from .copulas import CopulaFamily
from .vine_pairs import FARTHEST_SCORE, as_families


class Edge(NamedTuple):
    """A pair copula of pyvinecopulib, for a ``pair`` of columns, ``given`` other columns.

    ``families`` has the law of each column of the pair, given its partner.
    """

    pair: tuple[int, int]
    given: Order
    copula: Any
    families: Mapping[int, CopulaFamily]
    is_independence: bool

    def partner(self, j: int) -> int:
        return sum(self.pair) - j

    def lies_within(self, columns: Order) -> bool:
        return {*self.pair, *self.given} <= set(columns)


class _ConditionalScores(dict[tuple[int, Order], Array]):
    """The normal score of a column given some others, by the column and those others in rising order.

    A score that is missing is computed from the tree below, and kept.
    """

    def __init__(self, edge_within: Mapping[frozenset[int], Edge], columns: Iterable[Array] = ()) -> None:
        super().__init__({(j, ()): column for j, column in enumerate(columns)})
        self._edge_within = edge_within

    def __missing__(self, key: tuple[int, Order]) -> Array:
        j, given = key
        edge = self._edge_within[frozenset((j, *given))]
        score = self[j, edge.given]
        if not edge.is_independence:
            score = _clipped(edge.families[j].to_independent(self[edge.partner(j), edge.given], score))
        self[key] = score
        return score

    def log_density(self, edges: Iterable[Edge], shape: tuple[int, ...]) -> Array:
        """Return the sum of the log densities of these edges."""
        total = np.zeros(shape)
        for edge in edges:
            if not edge.is_independence:
                first, second = edge.pair
                total += edge.families[second].log_density(self[first, edge.given], self[second, edge.given])
        return total


def vine_library() -> Any:
    """Import pyvinecopulib, which Linux on Arm does not get by default."""
    try:
        import pyvinecopulib
    except ImportError:
        raise ValueError("A vine needs the package pyvinecopulib, version 1 or later: pip install '.[vine]'") from None
    return pyvinecopulib


class VineStructure:
    """The edges of a ``pyvinecopulib.Vinecop``, tree by tree, with columns counted from 0.

    All points are normal scores, of shape (n, d).
    """

    def __init__(self, copula: Any) -> None:
        self.trees = [[_as_edge(**edge) for edge in tree] for tree in copula.get_trees()]
        # A last tree of independence copulas adds nothing, and without it more orderings are admitted.
        while self.trees and all(edge.is_independence for edge in self.trees[-1]):
            self.trees.pop()
        self.edges = [edge for tree in self.trees for edge in tree]
        self._edge_within = {frozenset((*edge.pair, *edge.given)): edge for edge in self.edges}
        self._steps: dict[Order, list[tuple[int, Order, list[Edge]]]] = {}

    def nearest_order(self, order: Order, n_first: int) -> Order | None:
        """Return an admitted ordering that begins with the same ``n_first`` columns, or None if there is none.

        It is ``order`` itself if that is admitted.
        """
        remaining = order
        taken_off: Order = ()
        while remaining:
            candidates = remaining[n_first:] or remaining
            leaf = next((j for j in reversed(candidates) if self._is_leaf(j, remaining)), None)
            if leaf is None:
                return None
            remaining = tuple(j for j in remaining if j != leaf)
            taken_off = (leaf, *taken_off)
        return taken_off

    @np.errstate(all="ignore")
    def rosenblatt(self, scores: Array, order: Order) -> Array:
        """Return the independent normals of an admitted ordering."""
        known = _ConditionalScores(self._edge_within, scores.T)
        normals = {j: known[j, partners] for j, partners, _ in self._steps_of(order)}
        return np.column_stack([normals[j] for j in sorted(order)])

    @np.errstate(all="ignore")
    def inverse_rosenblatt(self, u: Array, order: Order) -> Array:
        """Return the scores that have the independent normals ``u`` in an admitted ordering."""
        known = _ConditionalScores(self._edge_within)
        for j, partners, edges in self._steps_of(order):
            score = known[j, partners] = u[:, j]
            for edge in reversed(edges):
                if not edge.is_independence:
                    score = _clipped(edge.families[j].from_independent(known[edge.partner(j), edge.given], score))
                known[j, edge.given] = score
        return np.column_stack([known[j, ()] for j in sorted(order)])

    @np.errstate(all="ignore")
    def log_density(self, scores: Array) -> Array:
        """Return the copula's log density."""
        return _ConditionalScores(self._edge_within, scores.T).log_density(self.edges, (len(scores),))

    @np.errstate(all="ignore")
    def log_density_along(self, j: int, scores: Array, nodes: Array) -> Array:
        """Return the copula's log density at the ``scores``, with column j replaced by each of its ``nodes``.

        The result has the shape (n, k) of the nodes. Factors that do not involve column j are left out.
        """
        known = _ConditionalScores(self._edge_within, scores.T[..., None])
        known[j, ()] = nodes
        return known.log_density(self._edges_of(j, tuple(range(scores.shape[1]))), nodes.shape)

    @np.errstate(all="ignore")
    def scores_of_nonparametric_pairs(self, scores: Array) -> list[Array]:
        """Return each conditional score that enters or leaves a nonparametric pair, where pyvinecopulib clips it."""
        known = _ConditionalScores(self._edge_within, scores.T)
        return [
            known[j, given]
            for edge in self.edges
            if edge.copula.family.name == "tll"
            for j in edge.pair
            for given in (edge.given, tuple(sorted((*edge.given, edge.partner(j)))))
        ]

    def _steps_of(self, order: Order) -> list[tuple[int, Order, list[Edge]]]:
        """Return each column of an admitted ordering, with its partners among the earlier ones, and their edges."""
        if order not in self._steps:
            edges = {j: self._edges_of(j, order[: place + 1]) for place, j in enumerate(order)}
            self._steps[order] = [(j, tuple(sorted(edge.partner(j) for edge in edges[j])), edges[j]) for j in order]
        return self._steps[order]

    def _edges_of(self, j: int, columns: Order) -> list[Edge]:
        """Return the edges among these ``columns`` that involve column j in any way."""
        return [edge for edge in self.edges if j in (*edge.pair, *edge.given) and edge.lies_within(columns)]

    def _is_leaf(self, j: int, columns: Order) -> bool:
        """Tell whether, among these ``columns``, column j has just one edge in each tree."""
        edges = self._edges_of(j, columns)
        return len(edges) == min(len(self.trees), len(columns) - 1) and all(j in edge.pair for edge in edges)


def _as_edge(conditioned: tuple[int, int], conditioning: list[int], pair_copula: Any) -> Edge:
    pair = (conditioned[0] - 1, conditioned[1] - 1)
    families = dict(zip(pair, as_families(pair_copula), strict=True))
    given = tuple(sorted(j - 1 for j in conditioning))
    return Edge(pair, given, pair_copula, families, is_independence=pair_copula.family.name == "indep")


def _clipped(scores: Array) -> Array:
    return scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)
