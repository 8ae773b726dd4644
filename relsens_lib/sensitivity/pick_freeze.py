"""The paper's two benchmarks: pick-freeze estimators on the failure indicator.

Both draw two independent samples A and B of n / 2 points, and form a third, C, which is A with one standard normal
taken from B. The indicator takes two values, so eight counts per input hold all that the estimators need.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._common import Z_95, Array, Seed, count, progress, suggest, warn
from ..inputs.base import Coordinates, Inputs, Order, dimension, from_natural, from_ordered
from ..models.model import as_model
from ..sampling.limits import FEWEST_POINTS
from ..sampling.monte_carlo import batches
from ..sampling.run import FEWEST_SAMPLES
from .indices import Index, Indices
from .orderings import moved_first, questions

_A, _B, _C = np.indices((2, 2, 2)).reshape(3, 8)  # the indicator on the three samples, for each of the eight counts
Fails = Callable[[Array], Array]
Design = Callable[[Fails, Array], Iterator[tuple[int, str, Array]]]
_JANSEN_FIRST, _JANSEN_TOTAL, _SALTELLI_FIRST = (1, -((_B - _C) ** 2) / 2), (0, (_A - _C) ** 2 / 2), (0, _B * (_C - _A))
_FIRST_ORDER_FORMS = {"jansen": _JANSEN_FIRST, "saltelli": _SALTELLI_FIRST}


def mara(g: Callable[..., Any], inputs: Inputs, *, n: int, first_order: str = "jansen", rng: Seed = None) -> Indices:
    """Estimate all four indices by pick-freeze, after Mara, Tarantola and Annoni (2015).

    Parameters
    ----------
    g : callable
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Conditional or Joint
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
    if first_order not in _FIRST_ORDER_FORMS:
        raise ValueError(f"Unknown first_order {first_order!r}. {suggest(first_order, _FIRST_ORDER_FORMS)}")
    d = dimension(inputs)

    def design(fails: Fails, fresh: Array) -> Iterator[tuple[int, str, Array]]:
        for i in range(d):
            order = moved_first((i,), d).order
            a, b = (from_ordered(inputs, u, order) for u in fresh)
            base = 4 * fails(a) + 2 * fails(b)
            for j, place in ((i, ""), (order[-1], "_ind")):
                yield j, place, base + fails(_swapped(inputs, a, fresh, j, order))

    first = _FIRST_ORDER_FORMS[first_order]
    terms = {"S": first, "S_ind": first, "ST": _JANSEN_TOTAL, "ST_ind": _JANSEN_TOTAL}
    return _estimate("Mara", design, terms, g, inputs, n, rng)


def kucherenko(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Indices:
    """Estimate ``S`` and ``ST_ind`` by pick-freeze, after Kucherenko, Tarantola and Annoni (2012).

    Parameters
    ----------
    g : callable or Model
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Conditional or Joint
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
    asked = [questions(inputs, (j,)) for j in range(dimension(inputs))]

    def design(fails: Fails, fresh: Array) -> Iterator[tuple[int, str, Array]]:
        a, b = (from_natural(inputs, u) for u in fresh)
        base, points = 4 * fails(a) + 2 * fails(b), Coordinates(inputs, np.concatenate([a, b]))
        for j, own in enumerate(asked):
            outcomes = {
                order: base + fails(_swapped(inputs, a, points.standard(order).reshape(fresh.shape), j, order))
                for order in dict.fromkeys([own["S"].order, own["ST_ind"].order])
            }
            yield j, "", outcomes[own["S"].order]
            yield j, "_ind", outcomes[own["ST_ind"].order]

    return _estimate("Kucherenko", design, {"S": _SALTELLI_FIRST, "ST_ind": _JANSEN_TOTAL}, g, inputs, n, rng)


def _swapped(inputs: Inputs, a: Array, pair: Array, j: int, order: Order) -> Array:
    """The sample C, from A in physical space and the pair A, B in standard space."""
    c = pair[0].copy(order="K")
    c[:, j] = pair[1][:, j]
    return from_ordered(inputs, c, order, known=(a, j))


def _estimate(
    name: str,
    design: Design,
    terms: dict[str, tuple[int, Array]],
    g: Callable[..., Any],
    inputs: Inputs,
    n: int,
    rng: Seed,
) -> Indices:
    model, d, size, rng = (
        as_model(g, inputs),
        dimension(inputs),
        count(n, "n", least=FEWEST_POINTS) // 2,
        np.random.default_rng(rng),
    )
    counts, calls = {place: np.zeros((d, 8)) for place in ("", "_ind")}, 0

    def fails(x: Array) -> Array:
        nonlocal calls
        calls += len(x)
        return (model(x) <= 0).astype(np.int8)

    with progress(name, size, " points") as bar:
        for part in batches(size, 2 * d):
            for j, place, outcome in design(fails, rng.standard_normal((2, d, part)).transpose(0, 2, 1)):
                counts[place][j] += np.bincount(outcome, minlength=8)
            bar.update(part)
    rarer = min(min(row @ (_A + _B), row @ (2 - _A - _B)) for row in counts[""])
    if not rarer:
        raise ValueError(f"With n={n!r} every point failed or none did, so the indices are undefined. Raise n")
    notes = (f"Only {rarer:.0f} points showed the rarer outcome, so the indices are rough. Raise n",)
    if rarer < FEWEST_SAMPLES:
        warn(notes[0])
    rows = [
        Index(label, kind, *_ratio(counts["_ind" if "_ind" in kind else ""][j], *term))
        for j, label in enumerate(inputs.names)
        for kind, term in terms.items()
    ]
    return Indices(tuple(rows), name, calls, notes if rarer < FEWEST_SAMPLES else ())


def _ratio(counts: Array, offset: int, term: Array) -> tuple[float, float, float]:
    """offset + mean(term) / variance, with the variance pooled over A and B, and its interval by the delta method."""
    size = counts.sum()
    pf = counts @ (_A + _B) / (2 * size)
    variance = pf * (1 - pf)
    ratio = counts @ term / size / variance
    effect = (term - ratio * (1 - 2 * pf) * (_A + _B) / 2) / variance
    # Half a count in each cell keeps the interval open where nothing was seen.
    half = Z_95 * np.sqrt((counts + 0.5) @ (effect - counts @ effect / size) ** 2) / size
    return float(offset + ratio), float(offset + ratio - half), float(offset + ratio + half)
