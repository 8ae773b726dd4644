"""The trees of a vine copula: which orderings they admit, and which of their edges involve one input.

A vine is a sequence of trees, whose *edges* each hold a pair copula. An edge joins two inputs, *given* some others.
The Rosenblatt transform has a closed form only in those orderings in which the vine can be taken apart from the end:
the last input must be a *leaf*, so that the other edges form a vine without it, and so on.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..core.common import TINY, Array
from .base import Order


class Edge(NamedTuple):
    """A pair copula of pyvinecopulib, for a ``pair`` of columns, ``given`` other columns."""

    pair: tuple[int, int]
    given: Order
    copula: Any

    @property
    def is_independence(self) -> bool:
        return bool(self.copula.family.name == "indep")

    def lies_within(self, columns: Order) -> bool:
        return {*self.pair, *self.given} <= set(columns)


def vine_library() -> Any:
    """Import pyvinecopulib, which is optional."""
    try:
        import pyvinecopulib
    except ImportError:
        raise ValueError("A vine needs the package pyvinecopulib, version 1 or later: pip install '.[vine]'") from None
    return pyvinecopulib


class VineStructure:
    """The edges of a ``pyvinecopulib.Vinecop``, tree by tree, with columns counted from 0."""

    def __init__(self, copula: Any) -> None:
        self.trees = [[_as_edge(**edge) for edge in tree] for tree in copula.get_trees()]
        # A last tree of independence copulas adds nothing, and without it more orderings are admitted.
        while self.trees and all(edge.is_independence for edge in self.trees[-1]):
            self.trees.pop()
        self.edges = [edge for tree in self.trees for edge in tree]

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

    def laid_out(self, order: Order) -> Any:
        """Return the vine as a ``Vinecop`` whose Rosenblatt transform takes the columns in this admitted order."""
        library = vine_library()
        if not self.trees:
            return library.Vinecop.from_dimension(len(order))
        partners: list[list[int]] = [[] for _ in self.trees]
        copulas: list[list[Any]] = [[] for _ in self.trees]
        # pyvinecopulib lists the last input first, counts from 1, and passes the leaf as a copula's first argument.
        for place in reversed(range(len(order))):
            leaf = order[place]
            for tree, edge in enumerate(self._edges_of(leaf, order[: place + 1])):
                first, second = edge.pair
                partners[tree].append(1 + (second if first == leaf else first))
                copulas[tree].append(edge.copula if first == leaf else edge.copula.flip())
        structure = library.RVineStructure.from_struct_array([j + 1 for j in reversed(order)], partners)
        return library.Vinecop.from_structure(structure=structure, pair_copulas=copulas)

    def log_density_along(self, j: int, points: Array, nodes: Array) -> Array:
        """Return the copula's log density at the ``points`` (n, d), with column j replaced by each of its ``nodes``.

        The result has the shape (n, k) of the nodes. Factors that do not involve column j are left out.
        """
        edge_within = {frozenset((*edge.pair, *edge.given)): edge for edge in self.edges}

        @cache
        def conditional_cdf(column: int, given: frozenset[int]) -> Array:
            """Return F(column | given). It has a single column unless it depends on the nodes."""
            if not given:
                return nodes if column == j else points[:, [column]]
            edge = edge_within[given | {column}]
            if edge.is_independence:
                return conditional_cdf(column, frozenset(edge.given))
            return evaluate(edge.copula.hfunc2 if column == edge.pair[0] else edge.copula.hfunc1, edge)

        def evaluate(function: Callable[[Array], Array], edge: Edge) -> Array:
            first, second = np.broadcast_arrays(*(conditional_cdf(k, frozenset(edge.given)) for k in edge.pair))
            return function(np.array([first.ravel(), second.ravel()]).T).reshape(first.shape)

        total = np.zeros(nodes.shape)
        for edge in self._edges_of(j, tuple(range(points.shape[1]))):
            if not edge.is_independence:
                total += np.log(evaluate(edge.copula.pdf, edge) + TINY)
        # The two functions refer to each other, so without this their arrays would stay until a garbage collection.
        conditional_cdf.cache_clear()
        return total

    def _edges_of(self, j: int, columns: Order) -> list[Edge]:
        """Return the edges among these ``columns`` that involve column j in any way."""
        return [edge for edge in self.edges if j in (*edge.pair, *edge.given) and edge.lies_within(columns)]

    def _is_leaf(self, j: int, columns: Order) -> bool:
        """Tell whether, among these ``columns``, column j has just one edge in each tree."""
        edges = self._edges_of(j, columns)
        return len(edges) == min(len(self.trees), len(columns) - 1) and all(j in edge.pair for edge in edges)


def _as_edge(conditioned: tuple[int, int], conditioning: list[int], pair_copula: Any) -> Edge:
    first, second = conditioned
    return Edge((first - 1, second - 1), tuple(sorted(j - 1 for j in conditioning)), pair_copula)
