"""The interface of every input model, which is a row of mutually independent blocks."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtri
from scipy.stats import qmc

from ..core.common import Array, Seed, count, listing, suggest
from .marginal import Marginal

Order = tuple[int, ...]
_KEPT_ORDERS = 4  # of each block, whose transforms are remembered: those behind the four indices of one input
EVEN_POINTS = 2**12  # give a moment or a quantile to a few thousandths of a standard deviation


class Block(ABC):
    """Inputs that depend on one another and on nothing else. Columns and orders count within the block."""

    names: tuple[str, ...]
    natural: Order  # the ordering that is cheapest to transform
    marginals: Sequence[Marginal] = ()  # of each input, if the block is stated by them

    @abstractmethod
    def scores(self, x: Array) -> Array:
        """The part of the transform that no ordering changes; NaN marks a value outside the support."""

    @abstractmethod
    def to_standard(self, scores: Array, order: Order) -> Array:
        """Finish the Rosenblatt transform."""

    @abstractmethod
    def from_standard(self, u: Array, order: Order) -> Array:
        """Physical values from standard normals."""

    def parents(self, j: int) -> tuple[str, ...]:
        """The inputs that set the parameters of input j."""
        return ()

    def stated_marginals(self) -> dict[int, Marginal]:
        return dict(enumerate(self.marginals))

    def own_law(self, j: int, x: Array) -> Marginal:
        """The distribution by which input j is stated. If it has parents, there is one for each row of ``x``."""
        return self.marginals[j]

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array | float:
        """The change in the log density of the copula, when the marginal of j changes a little.

        That moves its normal scores by ``shift``. The dependence stays as it was stated.
        """
        return 0.0

    def dependence(self) -> list[str]:
        """How the inputs are linked, in a phrase for each link, the strongest first."""
        return [
            f"{name} has a distribution whose parameters are set by {listing(self.parents(j))}"
            for j, name in enumerate(self.names)
            if self.parents(j)
        ]


def input_names(definition: Any) -> tuple[str, ...]:
    """The keys of a user's mapping from names to distributions."""
    if not isinstance(definition, Mapping) or not definition:
        raise ValueError(f"Expected a dict from input names to distributions, not {definition!r}")
    for name in definition:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"An input's name must be text, not {name!r}")
    return tuple(definition)


def components(linked: Array) -> list[list[int]]:
    """The connected parts of a graph given by its adjacency matrix."""
    parts, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == part).tolist() for part in range(parts)]


class Inputs:
    """A joint distribution with its transform to independent normals (Rosenblatt, 1952).

    Build one with Nataf, Copula, Conditional or Joint.

    Attributes
    ----------
    names : tuple of str
        The inputs, in the order of the columns of any array of points.
    units : dict
        The unit of each input that has been given one.
    """

    def __init__(self, names: Sequence[str], blocks: Sequence[Block], units: Mapping[str, str] | None = None) -> None:
        self.names = tuple(names)
        self.units = {name: str(unit) for name, unit in dict(units or {}).items()}
        columns_of(self, list(self.units))  # refuses a misspelt name
        self._blocks = [(block, [self.names.index(name) for name in block.names]) for block in blocks]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({listing(self.names)})"

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draw random points.

        Parameters
        ----------
        n : int
            Their number.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        ndarray, shape (n, d)
        """
        u = np.random.default_rng(rng).standard_normal((count(n, "n"), len(self.names)))
        return from_natural(self, u)

    def to_standard(self, x: ArrayLike, order: Sequence[str] | None = None) -> Array:
        """Map points to independent standard normals.

        Parameters
        ----------
        x : array_like, shape (n, d)
            A data frame or a dict is read by name.
        order : list of str, optional
            All the names. Each input is conditioned on those before it. The default is ``names``.

        Returns
        -------
        ndarray, shape (n, d)
            Column j belongs to input j, whatever the order.
        """
        return _shaped_like(x, Coordinates(self, as_points(self, x, "x")).standard(self._order(order)))

    def from_standard(self, u: ArrayLike, order: Sequence[str] | None = None) -> Array:
        """The inverse of ``to_standard``.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Standard normals, with column j for input j.
        order : list of str, optional
            All the names. Each input is conditioned on those before it. The default is ``names``.

        Returns
        -------
        ndarray, shape (n, d)
        """
        return _shaped_like(u, from_ordered(self, as_points(self, u, "u"), self._order(order)))

    def _order(self, order: Sequence[str] | None) -> Order:
        positions = columns_of(self, self.names if order is None else order)
        if len(positions) != len(self.names):
            raise ValueError(f"order must list each of {listing(self.names)} once, not {order!r}")
        return positions


def _shaped_like(given: ArrayLike, points: Array) -> Array:
    return points.ravel() if np.ndim(given) == 1 else points


class Joint(Inputs):
    """Mutually independent input models, side by side.

    Parameters
    ----------
    *blocks : Nataf, Copula, Conditional or Joint
        Their names must all differ.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> soil = rs.Nataf({"c": rs.marginal("lognormal", mean=30, cov=0.3)})
    >>> rs.Joint(soil, rs.examples.short_column().inputs).names
    ('c', 'M1', 'M2', 'P', 'Y')
    """

    def __init__(self, *blocks: Inputs) -> None:
        if not blocks or not all(isinstance(block, Inputs) for block in blocks):
            raise ValueError(f"Joint takes one or more Nataf, Copula, Conditional or Joint models, not {blocks!r}")
        names = [name for block in blocks for name in block.names]
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise ValueError(f"Input {repeated[0]!r} appears in more than one block")
        units = {name: unit for block in blocks for name, unit in block.units.items()}
        super().__init__(names, [part for block in blocks for part, _ in block._blocks], units)


def reordered(inputs: Inputs, names: Sequence[str]) -> Inputs:
    """The same distribution, with its columns in this order."""
    return Inputs(names, [block for block, _ in inputs._blocks], inputs.units)


def blocks_of(inputs: Inputs) -> list[tuple[Block, list[int]]]:
    """Each block with its columns."""
    return inputs._blocks


def marginals_of(inputs: Inputs) -> dict[int, Marginal]:
    """The marginal of each column that has been given one. Only an input with parents has not."""
    return {own[j]: law for block, own in inputs._blocks for j, law in block.stated_marginals().items()}


def stepped(inputs: Inputs) -> dict[int, Marginal]:
    """The columns that are discrete or have a point mass, with their marginals."""
    return {j: law for j, law in marginals_of(inputs).items() if law.has_steps}


def on_steps(inputs: Inputs, x: Array) -> Array:
    """Which values of the points ``x`` have a probability of their own."""
    found = np.zeros(x.shape, bool)
    for j, law in stepped(inputs).items():
        found[:, j] = law.on_step(x[:, j])
    return found


def dimension(inputs: Inputs) -> int:
    """The number of inputs, having checked that ``inputs`` is an input model."""
    if not isinstance(inputs, Inputs):
        raise ValueError(f"inputs must be a Nataf, Copula, Conditional or Joint model, not {inputs!r}")
    return len(inputs.names)


def columns_of(inputs: Inputs, names: Sequence[str]) -> Order:
    """The positions of distinct input names."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in inputs.names:
            raise ValueError(f"There is no input {name!r}. {suggest(name, inputs.names)}")
    if len(set(names)) < len(names):
        raise ValueError(f"An input is named twice in {names!r}")
    return tuple(inputs.names.index(name) for name in names)


def as_points(inputs: Inputs, values: Any, label: str) -> Array:
    """``values`` as a finite (n, d) array. A data frame, a series or a dict is read by name."""
    d = dimension(inputs)
    if isinstance(values, Mapping | pd.Series) and all(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        values = pd.DataFrame({key: np.atleast_1d(column) for key, column in values.items()})
    if any(isinstance(column, str) for column in getattr(values, "columns", ())):
        if missing := [name for name in inputs.names if name not in values.columns]:
            raise ValueError(f"{label} has no column {missing[0]!r}; its columns are {listing(values.columns)}")
        values = values[list(inputs.names)]
    points = np.atleast_2d(np.asarray(values, dtype=float))
    if points.ndim != 2 or points.shape[1] != d:
        raise ValueError(f"{label} must have shape (n, {d}), with columns {listing(inputs.names)}, not {points.shape}")
    if not np.isfinite(points).all():
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise ValueError(f"Row {row} of {label} has {inputs.names[column]} = {points[row, column]}")
    return points


def stands_alone(inputs: Inputs, columns: Sequence[int]) -> bool:
    """Whether these inputs are independent of all the others."""
    chosen = set(columns)
    return all(chosen.issuperset(own) or chosen.isdisjoint(own) for _, own in inputs._blocks)


def are_independent(inputs: Inputs) -> bool:
    return len(inputs._blocks) == len(inputs.names)


def _block_orders(inputs: Inputs, order: Order | None) -> Iterator[tuple[Block, list[int], Order]]:
    rank = {column: place for place, column in enumerate(order or ())}
    for block, own in inputs._blocks:
        yield block, own, tuple(sorted(block.natural, key=lambda j: rank.get(own[j], 0)))


def from_ordered(inputs: Inputs, u: Array, order: Order | None, known: tuple[Array, int] | None = None) -> Array:
    """Physical values from standard normals of one ordering, without argument checks.

    ``known`` is the result for normals that differ from ``u`` in one column, and that column; it saves work.
    """
    x = np.empty(u.shape, order="F") if known is None else known[0].copy(order="F")
    for block, own, local in _block_orders(inputs, order):
        if known is None or known[1] in own:
            x[:, own] = block.from_standard(u[:, own], local)
    if not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        raise ValueError(
            f"The distribution of {inputs.names[column]!r} gives {x[row, column]} at the point "
            f"{listing(x[row])}. Its parameters must be valid for every value of its parents"
        )
    return x


def from_natural(inputs: Inputs, u: Array) -> Array:
    """Physical values in the cheapest ordering, which is all that a sampler needs."""
    return from_ordered(inputs, u, None)


def even_points(inputs: Inputs, n: int = EVEN_POINTS) -> Array:
    """The same ``n`` Sobol' points of the inputs each time, for what has no closed form."""
    return from_natural(inputs, ndtri(qmc.Sobol(len(inputs.names), rng=0).random(n)))


class OutsideSupport(ValueError):
    """A sample that the input model cannot produce."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = row, problem

    def __str__(self) -> str:
        return f"Row {self.row} (counting from 0): {self.problem}"


class Coordinates:
    """One sample in the standard space of any ordering. Work that orderings share is done once."""

    def __init__(self, inputs: Inputs, x: Array, known: Mapping[Block, Array] | None = None) -> None:
        self.inputs, self.x, known = inputs, x, known or {}
        self._scores = {
            block: known[block] if block in known else block.scores(x[:, own]) for block, own in inputs._blocks
        }
        self._recent: dict[Block, dict[Order, Array]] = {block: {} for block in self._scores}
        for block, own in inputs._blocks:
            if np.isnan(self._scores[block]).any():
                row, j = np.argwhere(np.isnan(self._scores[block]))[0]
                problem = f"{block.names[j]} = {x[row, own[j]]:g} lies outside the support of its distribution"
                raise OutsideSupport(int(row), problem)

    def of_rows(self, rows: Array, x: Array) -> "Coordinates":
        """The coordinates of ``x``, which holds these ``rows`` of the sample, perhaps with some values changed.

        Scores are reused where they can be. That of a value on a step is random by its row's place, so it is not.
        """
        redone = {*stepped(self.inputs), *np.flatnonzero((x != self.x[rows]).any(axis=0)).tolist()}
        known = {block: self._scores[block][rows] for block, own in self.inputs._blocks if redone.isdisjoint(own)}
        return Coordinates(self.inputs, x, known)

    def standard(self, order: Order | None, columns: Sequence[int] | None = None) -> Array:
        """The standard normals of ``columns`` (default: all) in ``order`` (default: the cheapest)."""
        wanted = list(range(len(self.inputs.names)) if columns is None else columns)
        found: dict[int, Array] = {}
        for block, own, local in _block_orders(self.inputs, order):
            if set(own).isdisjoint(wanted):
                continue
            recent = self._recent[block]
            if local not in recent:
                if len(recent) == _KEPT_ORDERS:
                    del recent[next(iter(recent))]
                recent[local] = block.to_standard(self._scores[block], local)
            found.update(zip(own, recent[local].T, strict=True))
        return np.array([found[column] for column in wanted]).T
