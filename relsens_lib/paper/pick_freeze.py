"""The two methods that the paper compares itself with: pick-freeze estimators on the failure indicator.

Both draw two independent samples A and B of n / 2 points. For each input they form a third sample C, which is A with
that input's standard normal taken from B. Each row then has one of eight outcomes, by whether A, B and C fail there.
The estimators only need to know how often each outcome occurs.
"""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from ..basics.common import Z_95, Array, Seed, count, progress, suggest
from ..basics.diagnostics import Diagnostic, warn
from ..basics.limits import FEWEST_POINTS, FEWEST_SAMPLES, batches
from ..core.index import Index
from ..core.indices import Indices
from ..core.limit_state import limit_state_for_run
from ..core.orderings import index_specs
from ..inputs.base import Coordinates, Inputs, Order, dimension, from_natural, from_ordered

# These are the failure indicators of A, B and C in each of the eight outcomes. An outcome's number is 4 A + 2 B + C.
_A, _B, _C = np.indices((2, 2, 2)).reshape(3, 8)

# An input comes either first or last in the ordering.
Position = Literal["first", "last"]
_POSITIONS: dict[str, Position] = {"S": "first", "ST": "first", "S_ind": "last", "ST_ind": "last"}

# An indicator tells which points fail. A design takes it with A and B in standard space, and yields each input's column
# and position with the outcome of each row.
Indicator = Callable[[Array], Array]
Design = Callable[[Indicator, Array], Iterator[tuple[int, Position, Array]]]


class _Formula(NamedTuple):
    """An estimator of the form offset + mean(term) / (pf (1 - pf)). ``term`` has a value for each outcome."""

    offset: int
    term: Array


_JANSEN_TOTAL = _Formula(0, (_A - _C) ** 2 / 2)
_FIRST_ORDER = {"jansen": _Formula(1, -((_B - _C) ** 2) / 2), "saltelli": _Formula(0, _B * (_C - _A))}


def mara(g: Callable[..., Any], inputs: Inputs, *, n: int, first_order: str = "jansen", rng: Seed = None) -> Indices:
    """Estimate all four indices by pick-freeze, after Mara, Tarantola and Annoni (2015).

    Parameters
    ----------
    g : callable
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    n : int
        The independent points of each ordering, split into two samples.
    first_order : {"jansen", "saltelli"}
        The form of the first-order estimator. That of Jansen (1999) matches the paper's tables. That of Saltelli
        et al. (2010) is several times as precise for a small index, from the same calls. Totals always take Jansen's.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Indices
        Each of the d cyclic orderings is analysed on its own, for its first and last input. That costs 2 n d calls,
        where the paper, which also swaps the inputs in between, counts n d (d + 2) / 2.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> plane = rs.examples.linear([1, 1], 0)
    >>> round(rs.mara(plane.limit_state, plane.inputs, n=200_000, rng=0)["X1", "S"].estimate, 1)  # 1/3
    0.3
    """
    if first_order not in _FIRST_ORDER:
        raise ValueError(f"Unknown first_order {first_order!r}. {suggest(first_order, _FIRST_ORDER)}")
    d = dimension(inputs)

    def design(fails: Indicator, normals: Array) -> Iterator[tuple[int, Position, Array]]:
        for first in range(d):
            order = (*range(first, d), *range(first))
            last = order[-1]
            a, b = (from_ordered(inputs, u, order) for u in normals)
            outcomes_ab = 4 * fails(a) + 2 * fails(b)
            yield first, "first", outcomes_ab + fails(_sample_c(inputs, a, normals, first, order))
            yield last, "last", outcomes_ab + fails(_sample_c(inputs, a, normals, last, order))

    formula = _FIRST_ORDER[first_order]
    formulas = {"S": formula, "S_ind": formula, "ST": _JANSEN_TOTAL, "ST_ind": _JANSEN_TOTAL}
    return _estimate("Mara", design, formulas, g, inputs, n, rng)


def kucherenko(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Indices:
    """Estimate ``S`` and ``ST_ind`` by pick-freeze, after Kucherenko, Tarantola and Annoni (2012).

    Parameters
    ----------
    g : callable or Model
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    n : int
        The independent points, split into two samples that all inputs share.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Indices
        The method does not give the other two kinds. Each index redraws from a conditional distribution, and one redraw
        serves both only for an independent input. So the cost is n (d + k + 2) / 2 calls for k dependent inputs.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> plane = rs.examples.linear([1, 1], 0)
    >>> round(rs.kucherenko(plane.limit_state, plane.inputs, n=200_000, rng=0)["X1", "ST_ind"].estimate, 1)  # 2/3
    0.7
    """
    specs = [index_specs(inputs, (column,)) for column in range(dimension(inputs))]

    def design(fails: Indicator, normals: Array) -> Iterator[tuple[int, Position, Array]]:
        a, b = (from_natural(inputs, u) for u in normals)
        outcomes_ab = 4 * fails(a) + 2 * fails(b)
        coordinates = Coordinates(inputs, np.concatenate([a, b]))

        def outcomes(column: int, order: Order) -> Array:
            reordered_normals = coordinates.standard(order).reshape(normals.shape)
            return outcomes_ab + fails(_sample_c(inputs, a, reordered_normals, column, order))

        for column, spec in enumerate(specs):
            placed_first, placed_last = spec["S"].order, spec["ST_ind"].order
            first_outcomes = outcomes(column, placed_first)
            yield column, "first", first_outcomes
            # For an independent input the two orderings are the same, which saves the second set of calls.
            yield column, "last", first_outcomes if placed_last == placed_first else outcomes(column, placed_last)

    formulas = {"S": _FIRST_ORDER["saltelli"], "ST_ind": _JANSEN_TOTAL}
    return _estimate("Kucherenko", design, formulas, g, inputs, n, rng)


def _sample_c(inputs: Inputs, a: Array, normals: Array, column: int, order: Order) -> Array:
    """Return the sample C in physical space. ``a`` is A in physical space, and ``normals`` holds A and B."""
    u = normals[0].copy(order="K")
    u[:, column] = normals[1][:, column]
    return from_ordered(inputs, u, order, known=(a, [column]))


def _estimate(
    method: str,
    design: Design,
    formulas: dict[str, _Formula],
    g: Callable[..., Any],
    inputs: Inputs,
    n: int,
    rng: Seed,
) -> Indices:
    """Count the outcomes of a design in batches, and apply the formula of each kind of index."""
    model = limit_state_for_run(g, inputs)
    d = dimension(inputs)
    rows_in_a = count(n, "n", least=FEWEST_POINTS) // 2
    rng = np.random.default_rng(rng)
    counts = {"first": np.zeros((d, 8)), "last": np.zeros((d, 8))}
    calls = 0

    def fails(x: Array) -> Array:
        nonlocal calls
        calls += len(x)
        return (model(x) <= 0).astype(np.int8)

    with progress(method, rows_in_a, " points") as bar:
        for size in batches(rows_in_a, 2 * d):
            # The transpose keeps each column together in memory, which makes the transforms faster.
            normals = rng.standard_normal((2, d, size)).transpose(0, 2, 1)
            for column, position, outcomes in design(fails, normals):
                counts[position][column] += np.bincount(outcomes, minlength=8)
            bar.update(size)

    sample_size = _check_sample_size(counts["first"], n)
    warn(sample_size)
    rows = [
        Index(name, kind, *_apply(formula, counts[_POSITIONS[kind]][column]))
        for column, name in enumerate(inputs.names)
        for kind, formula in formulas.items()
    ]
    return Indices(tuple(rows), method, calls, (sample_size,))


def _check_sample_size(counts: Array, n: int) -> Diagnostic:
    """Check that A and B together have enough failed points and enough safe ones, for every input."""
    failed = counts @ (_A + _B)
    safe = counts @ (2 - _A - _B)
    rarer = min(failed.min(), safe.min())
    if not rarer:
        raise ValueError(f"With n={n!r} every point failed or none did, so the indices are undefined. Raise n")
    if rarer < FEWEST_SAMPLES:
        message = f"Only {rarer:.0f} points showed the rarer outcome, so the indices are rough. Raise n"
        return Diagnostic.warning("sample_size", message)
    return Diagnostic.passed("sample_size", "Enough points failed, and enough were safe")


def _apply(formula: _Formula, counts: Array) -> tuple[float, float, float]:
    """Return an index and its 95% limits, from the counts of the eight outcomes."""
    rows = counts.sum()
    pf = counts @ (_A + _B) / (2 * rows)
    variance = pf * (1 - pf)
    ratio = counts @ formula.term / rows / variance
    # By the delta method, a row acts on the ratio through its term, and through pf in the variance.
    influence = (formula.term - ratio * (1 - 2 * pf) * (_A + _B) / 2) / variance
    centred = influence - counts @ influence / rows
    # Half a count is added to each outcome, so that the interval has a width even if an outcome was never seen.
    half_width = Z_95 * np.sqrt((counts + 0.5) @ centred**2) / rows
    index = formula.offset + ratio
    return float(index), float(index - half_width), float(index + half_width)
