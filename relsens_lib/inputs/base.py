"""What all input models share: the Rosenblatt transform between physical values x and independent standard normals u.

The transform takes the inputs one after another, in some *ordering*. Each input becomes a standard normal through its
distribution function, given the inputs before it:

    u_1 = Phi^-1(F(x_1)),   u_2 = Phi^-1(F(x_2 | x_1)),   u_3 = Phi^-1(F(x_3 | x_1, x_2)),   and so on.

For dependent inputs, the result depends on the ordering, and the sensitivity indices make use of that. The normal of
the first input stands for all of that input, including what it has in common with the others. The normal of the last
input stands only for the part of it that the others cannot predict. In every ordering, column j of u belongs to
input j.

An input model is made of *blocks*. Inputs in different blocks are independent, so each block is transformed by itself.

* ``Block``, in ``block.py``, is what each kind of dependence implements. ``dependence/gaussian.py`` has the usual one.
* ``Inputs`` puts blocks side by side, and is what a user holds.
* ``from_ordered`` and ``from_natural`` map u to x for the samplers.
* ``Coordinates`` maps one sample from x to u in many orderings, for the indices.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from ..basics.common import Array, Seed, count, listing, suggest
from ..basics.diagnostics import Diagnostic
from ..basics.normal import even_normals
from .block import Block, Order
from .marginals.marginal import Marginal

# ``Coordinates`` remembers this many orderings of each block, which is enough for the four indices of one input.
_CACHED_ORDERS = 4
# This many Sobol' points give a moment or a quantile to a few thousandths of a standard deviation.
_SOBOL_POINTS = 2**12


class Inputs:
    """A joint distribution with its transform to independent normals (Rosenblatt, 1952).

    Build one with Nataf, Copula, Vine, Conditional or Joint.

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
        # This raises an error if a unit is given for a misspelt name.
        columns_of(self, list(self.units))
        # Each block is stored with the columns that its inputs have in the whole model.
        self._blocks = [(block, [self.names.index(name) for name in block.names]) for block in blocks]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({listing(self.names)})"

    def sample(self, n: int, *, rng: Seed = None) -> Array:
        """Draw random points.

        Parameters
        ----------
        n : int
            The number of points.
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
            The physical values. A data frame or a dict is read by name.
        order : list of str, optional
            The names of all the inputs. Each input is conditioned on those before it. The default is ``names``.

        Returns
        -------
        ndarray, shape (n, d)
            Column j belongs to input j, whatever the order.
        """
        coordinates = Coordinates(self, as_points(self, x, "x"))
        return _shaped_like(x, coordinates.standard(self._order_of(order)))

    def from_standard(self, u: ArrayLike, order: Sequence[str] | None = None) -> Array:
        """Map independent standard normals to physical values. This is the inverse of ``to_standard``.

        Parameters
        ----------
        u : array_like, shape (n, d)
            Standard normals, with column j for input j.
        order : list of str, optional
            The names of all the inputs. Each input is conditioned on those before it. The default is ``names``.

        Returns
        -------
        ndarray, shape (n, d)
        """
        x = from_ordered(self, as_points(self, u, "u"), self._order_of(order))
        return _shaped_like(u, x)

    def _order_of(self, names: Sequence[str] | None) -> Order:
        """Turn a user's ordering of names into one of columns, and check that it is complete."""
        if names is None:
            return nearest_order(self, tuple(range(len(self.names))), 0)
        order = columns_of(self, names)
        if len(order) != len(self.names):
            raise ValueError(f"order must list each of {listing(self.names)} once, not {names!r}")
        return order


def _shaped_like(argument: ArrayLike, points: Array) -> Array:
    """Return a single point as a vector if the user passed it as one."""
    return points.ravel() if np.ndim(argument) == 1 else points


class Joint(Inputs):
    """Mutually independent input models, side by side.

    Parameters
    ----------
    *blocks : Nataf, Copula, Vine, Conditional or Joint
        The models to join. No input name may appear in two of them.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> soil = rs.Nataf({"c": rs.marginal("lognormal", mean=30, cov=0.3)})
    >>> rs.Joint(soil, rs.examples.short_column().inputs).names
    ('c', 'M1', 'M2', 'P', 'Y')
    """

    def __init__(self, *blocks: Inputs) -> None:
        if not blocks or not all(isinstance(model, Inputs) for model in blocks):
            raise ValueError(f"Joint takes one or more input models, such as Nataf or Copula, not {blocks!r}")
        names = [name for model in blocks for name in model.names]
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise ValueError(f"Input {repeated[0]!r} appears in more than one block")
        units = {name: unit for model in blocks for name, unit in model.units.items()}
        super().__init__(names, [block for model in blocks for block, _ in model._blocks], units)


# From standard normals to physical values


def from_ordered(
    inputs: Inputs, u: Array, order: Order | None, known: tuple[Array, Sequence[int]] | None = None
) -> Array:
    """Map the standard normals of one ordering to physical values, without checking the arguments.

    If ``order`` is None, each block uses its cheapest ordering.

    ``known`` saves work when ``u`` differs in only some columns from normals that have been mapped before. It holds the
    earlier result and the numbers of those columns. Only their blocks are then mapped again.
    """
    if known is None:
        x, changed = np.empty(u.shape, order="F"), set(range(u.shape[1]))
    else:
        x, changed = known[0].copy(order="F"), set(known[1])
    for block, columns, block_order in _split_order(inputs, order):
        if not changed.isdisjoint(columns):
            x[:, columns] = block.from_standard(u[:, columns], block_order)
    return _require_finite(inputs, x)


def with_new_normals(inputs: Inputs, x: Array, order: Order, columns: Sequence[int], normals: Array) -> Array:
    """Return the points ``x`` after their normals in these ``columns`` of one ordering are replaced by ``normals``."""
    new_by_column = dict(zip(columns, normals.T, strict=True))
    changed = x.copy(order="F")
    for block, block_columns, block_order in _split_order(inputs, order):
        if new := {j: new_by_column[column] for j, column in enumerate(block_columns) if column in new_by_column}:
            changed[:, block_columns] = block.with_new_normals(x[:, block_columns], block_order, new)
    return _require_finite(inputs, changed)


def _require_finite(inputs: Inputs, x: Array) -> Array:
    if not np.isfinite(x).all():
        row, column = np.argwhere(~np.isfinite(x))[0]
        raise ValueError(
            f"The distribution of {inputs.names[column]!r} gives {x[row, column]} at the point "
            f"{listing(x[row])}. Its parameters must be valid for every value of its parents"
        )
    return x


def from_natural(inputs: Inputs, u: Array) -> Array:
    """Map standard normals to physical values in the cheapest ordering.

    Every ordering gives the same distribution of x, so this is all that a sampler needs.
    """
    return from_ordered(inputs, u, None)


def even_points(inputs: Inputs, n: int = _SOBOL_POINTS) -> Array:
    """Return ``n`` Sobol' points of the inputs, for averages that have no closed form. They are the same each time."""
    return from_natural(inputs, even_normals(n, len(inputs.names)))


def even_scores(block: Block, n: int = _SOBOL_POINTS) -> Array:
    """Return the normal scores of ``n`` Sobol' points of a block that is defined by its marginals."""
    return block.scores(even_points(Inputs(block.names, [block]), n))


# Orderings


def nearest_order(inputs: Inputs, order: Order, n_first: int) -> Order:
    """Rearrange the inputs of each vine into an ordering that it admits. The first ``n_first`` columns stay first."""
    rearranged = np.array(order)
    first = set(order[:n_first])
    for block, columns, block_order in _split_order(inputs, order):
        nearest = block.nearest_order(block_order, len(first.intersection(columns)))
        if nearest != block_order:
            rearranged[np.isin(order, columns)] = [columns[j] for j in nearest]
    return tuple(rearranged.tolist())


def has_normals(inputs: Inputs, order: Order, columns: Sequence[int]) -> bool:
    """Tell whether the normals of these ``columns`` can be found in this ordering. Only a vine may lack some."""
    known = {
        block_columns[j]
        for block, block_columns, block_order in _split_order(inputs, order)
        for j in block.known_normals(block_order)
    }
    return known.issuperset(columns)


def _split_order(inputs: Inputs, order: Order | None) -> Iterator[tuple[Block, list[int], Order]]:
    """Yield each block with its columns, and with the ordering that ``order`` implies within the block."""
    place = {column: position for position, column in enumerate(order or ())}
    for block, columns in inputs._blocks:
        # Without an ordering all places are 0, so that sorting leaves the block's natural ordering as it is.
        block_order = sorted(block.natural, key=lambda j: place.get(columns[j], 0))
        yield block, columns, tuple(block_order)


# From physical values to standard normals


class OutsideSupport(ValueError):
    """The error for a point that the input model cannot produce. A caller can use ``row`` to say where it came from."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row = row
        self.problem = problem

    def __str__(self) -> str:
        return f"Row {self.row} (counting from 0): {self.problem}"


class Coordinates:
    """A sample ``x`` of shape (n, d), which can be mapped to the standard normals of any ordering.

    The indices need the same failure samples in many orderings. So the work that all orderings share
    (``Block.scores``) is done only once, and the latest results of each block are cached.

    ``known_scores`` holds the scores of any blocks for which they have been computed already.
    """

    def __init__(self, inputs: Inputs, x: Array, known_scores: Mapping[Block, Array] | None = None) -> None:
        self.inputs = inputs
        self.x = x
        self._scores = dict(known_scores or {})
        for block, columns in inputs._blocks:
            if block not in self._scores:
                self._scores[block] = block.scores(x[:, columns])
        self._cache: dict[Block, dict[Order, Array]] = {block: {} for block in self._scores}
        self._check_support()

    def standard(self, order: Order | None, columns: Sequence[int] | None = None) -> Array:
        """Return the standard normals of these ``columns`` in this ordering, with one row for each point.

        By default all columns are returned. If ``order`` is None, each block uses its cheapest ordering.
        """
        wanted = list(range(len(self.inputs.names)) if columns is None else columns)
        is_wanted = set(wanted)
        normals_by_column: dict[int, Array] = {}
        for block, block_columns, block_order in _split_order(self.inputs, order):
            if wanted_in_block := [j for j, column in enumerate(block_columns) if column in is_wanted]:
                block.require_normals(block_order, wanted_in_block)
                u = self._transform_block(block, block_order)
                normals_by_column.update(zip(block_columns, u.T, strict=True))
        return np.array([normals_by_column[column] for column in wanted]).T

    def of_rows(self, rows: Array, x: Array) -> "Coordinates":
        """Return the coordinates of ``x``, which holds these ``rows`` of the sample, perhaps with some values changed.

        A block whose values are unchanged keeps its scores. The exception is an input that is discrete or has a point
        mass. Its scores have a random part that depends on the row's position, so they are always computed again.
        """
        changed_columns = np.flatnonzero((x != self.x[rows]).any(axis=0)).tolist()
        to_recompute = {*stepped(self.inputs), *changed_columns}
        known_scores = {
            block: self._scores[block][rows]
            for block, columns in self.inputs._blocks
            if to_recompute.isdisjoint(columns)
        }
        return Coordinates(self.inputs, x, known_scores)

    def _transform_block(self, block: Block, block_order: Order) -> Array:
        """Return the standard normals of one block, from the cache if they are there."""
        cache = self._cache[block]
        if block_order not in cache:
            if len(cache) == _CACHED_ORDERS:
                oldest = next(iter(cache))
                del cache[oldest]
            cache[block_order] = block.to_standard(self._scores[block], block_order)
        return cache[block_order]

    def _check_support(self) -> None:
        for block, columns in self.inputs._blocks:
            is_outside = np.isnan(self._scores[block])
            if is_outside.any():
                row, j = np.argwhere(is_outside)[0]
                problem = f"{block.names[j]} = {self.x[row, columns[j]]:g} lies outside the support of its distribution"
                raise OutsideSupport(int(row), problem)


# The structure of an input model


def blocks_of(inputs: Inputs) -> list[tuple[Block, list[int]]]:
    """Return each block with the columns that its inputs have in the whole model."""
    return inputs._blocks


def marginals_of(inputs: Inputs) -> dict[int, Marginal]:
    """Return the stated marginal distributions, by column. An input that has parents has none, and is left out."""
    return {
        columns[j]: marginal for block, columns in inputs._blocks for j, marginal in block.stated_marginals().items()
    }


def stepped(inputs: Inputs) -> dict[int, Marginal]:
    """Return the marginals whose distribution function has steps, by column: discrete ones, and point masses."""
    return {j: marginal for j, marginal in marginals_of(inputs).items() if marginal.steps}


def on_steps(inputs: Inputs, x: Array) -> Array:
    """Tell for each entry of the points ``x`` whether that exact value has a positive probability."""
    is_on_a_step = np.zeros(x.shape, bool)
    for j, marginal in stepped(inputs).items():
        is_on_a_step[:, j] = marginal.steps.contain(x[:, j])
    return is_on_a_step


def check_failures(inputs: Inputs, x: Array, weights: Array, pf: float) -> Iterator[Diagnostic]:
    """Warn of any block that cannot be trusted as far out as the failure samples ``x`` lie."""
    for block, columns in inputs._blocks:
        yield from block.check_failures(x[:, columns], weights, pf)


def stands_alone(inputs: Inputs, columns: Sequence[int]) -> bool:
    """Tell whether these inputs are independent of all the others, which means that they make up whole blocks."""
    chosen = set(columns)
    return all(chosen.issuperset(in_block) or chosen.isdisjoint(in_block) for _, in_block in inputs._blocks)


def are_independent(inputs: Inputs) -> bool:
    """Tell whether all the inputs are mutually independent, which means that each is a block by itself."""
    return len(inputs._blocks) == len(inputs.names)


def reordered(inputs: Inputs, names: Sequence[str]) -> Inputs:
    """Return the same joint distribution with its columns in the order of ``names``."""
    return Inputs(names, [block for block, _ in inputs._blocks], inputs.units)


def linked_groups(is_linked: Array) -> list[list[int]]:
    """Return the columns of each block, given a square matrix that tells which pairs of inputs are directly linked."""
    groups, labels = connected_components(is_linked, directed=False)
    return [np.flatnonzero(labels == group).tolist() for group in range(groups)]


# Checks of a user's arguments


def input_names(definition: Any) -> tuple[str, ...]:
    """Check that ``definition`` is a mapping whose keys can be the names of inputs, and return these."""
    if not isinstance(definition, Mapping) or not definition:
        raise ValueError(f"Expected a dict from input names to distributions, not {definition!r}")
    for name in definition:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"An input's name must be text, not {name!r}")
    return tuple(definition)


def continuous_marginals(definition: Any, purpose: str) -> list[Marginal]:
    """Check that each name of ``definition`` has a valid and continuous distribution, as it needs for ``purpose``."""
    names = input_names(definition)
    return [Marginal(name, definition[name]).require_valid().require_continuous(purpose) for name in names]


def dimension(inputs: Inputs) -> int:
    """Check that ``inputs`` is an input model, and return its number of inputs."""
    if not isinstance(inputs, Inputs):
        raise ValueError(f"inputs must be a Nataf, Copula, Vine, Conditional or Joint model, not {inputs!r}")
    return len(inputs.names)


def columns_of(inputs: Inputs, names: Sequence[str]) -> Order:
    """Return the column of each name. An unknown or a repeated name is an error."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in inputs.names:
            raise ValueError(f"There is no input {name!r}. {suggest(name, inputs.names)}")
    if len(set(names)) < len(names):
        raise ValueError(f"An input is named twice in {names!r}")
    return tuple(inputs.names.index(name) for name in names)


def as_points(inputs: Inputs, values: Any, label: str) -> Array:
    """Return ``values`` as a finite (n, d) array, or raise an error that calls them ``label``.

    A data frame, a series or a dict is read by name.
    """
    d = dimension(inputs)
    if isinstance(values, Mapping | pd.Series) and all(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        values = pd.DataFrame({key: np.atleast_1d(column) for key, column in values.items()})
    has_named_columns = any(isinstance(column, str) for column in getattr(values, "columns", ()))
    if has_named_columns:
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
