"""Reference indices by routes that use no density estimate. Each function gives one independent replicate."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import elementwise
from scipy.special import ndtri

from ..core.common import Array
from ..core.orderings import ClosedIndexSpec, index_specs
from ..core.weights import resample
from ..inputs.base import Coordinates, Inputs, from_natural, from_ordered
from ..inputs.marginal import Marginal

Values = dict[tuple[str, str], float]
LimitState = Callable[[Array], Array]
_WIDTH = 1.6  # of the normal that is sampled in place of the standard one, so that more points fail


def _wide(engine: stats.qmc.Sobol, n: int) -> tuple[Array, Array]:
    """Sobol' points of the wide normal, with their importance weights."""
    z = ndtri(engine.random(n) + 2.0**-31)
    return _WIDTH * z, _WIDTH**engine.d * np.exp((1 - _WIDTH**2) / 2 * (z**2).sum(axis=1))


def _grid(reach: float, step: float, shift: float = 0) -> tuple[Array, Array]:
    """The trapezoidal rule for a standard normal."""
    z = np.arange(-reach, reach + step / 2, step) + shift * step
    return z, stats.norm.pdf(z) * step


def _table(pf: float, values: Values) -> pd.DataFrame:
    """One row per index, after a first row for pf, which stands under the input "all"."""
    rows = [("all", "pf", pf), *((name, kind, value) for (name, kind), value in values.items())]
    return pd.DataFrame(rows, columns=["input", "kind", "estimate"])


def by_sampling(rng: np.random.Generator, g: LimitState, inputs: Inputs) -> pd.DataFrame:
    """First-order indices by a double loop over P(F | u); totals by redrawing one coordinate of each failure."""
    d = len(inputs.names)
    engine, kept = stats.qmc.Sobol(d, rng=rng), []
    for _ in range(64):
        u, weights = _wide(engine, 2**15)
        x = from_natural(inputs, u)
        fails = g(x) <= 0
        kept.append((x[fails], weights[fails] / 2**21))
    x, weights = (np.concatenate(part) for part in zip(*kept, strict=True))
    pf, failures = weights.sum(), Coordinates(inputs, x)

    def first_order(question: ClosedIndexSpec, step: float = 1 / 8) -> float:
        nodes, masses = _grid(6, step, rng.random())
        conditional = np.empty((2, len(nodes)))
        for curve in conditional:  # two independent inner samples, so that their noise does not add to the variance
            others, inner = _wide(stats.qmc.Sobol(d - 1, rng=rng), 2**13)
            u = np.asfortranarray(np.insert(others, question.kept[0], 0, axis=1))
            for k, node in enumerate(nodes):
                u[:, question.kept[0]] = node
                curve[k] = inner @ (g(from_ordered(inputs, u, question.order)) <= 0) / len(inner)
            if step > 1 / 64 and np.abs(np.diff(curve * masses, 2)).max() > (curve * masses).max() / 2:
                return first_order(question, step / 8)  # the curve has a spike that this grid does not resolve
        return float((conditional.prod(axis=0) @ masses - (conditional @ masses).prod()) / (pf * (1 - pf)))

    def total(question: ClosedIndexSpec, j: int) -> float:
        u = failures.standard(question.order)[resample(weights, 2**18, rng)]
        u[:, j] = ndtri(stats.qmc.Sobol(1, rng=rng).random(len(u))[:, 0] + 2.0**-31)
        return np.mean(g(from_ordered(inputs, u, question.order)) > 0) / (1 - pf)

    answers: dict[tuple[bool, ClosedIndexSpec], float] = {}
    values = {}
    for j, name in enumerate(inputs.names):
        for kind, question in index_specs(inputs, (j,)).items():
            if (key := ("T" in kind, question)) not in answers:
                answers[key] = total(question, j) if "T" in kind else first_order(question)
            values[name, kind] = answers[key]
    return _table(float(pf), values)


def critical_loads(g: LimitState, x: Array) -> Array:
    """The load at which the pile fails, in the soil of each row."""

    def margin(load: Array, rows: Array) -> Array:
        points = x[rows.astype(int)]
        points[:, 4] = load
        return g(points)

    return elementwise.find_root(margin, (1.0, 1e5), args=(np.arange(len(x)),), tolerances={"fatol": 1e-3}).x


def load_indices(inputs: Inputs, critical: Array, shares: Array) -> tuple[Array, Values]:
    """P(H > t) for each critical load t, and the loads' first-order indices if t has these probabilities."""
    z, masses = _grid(7, 0.2)
    u = np.zeros((len(z), len(inputs.names)))
    u[:, 2] = u[:, 3] = z
    a, b = from_natural(inputs, u)[:, 2:4].T
    exceeds = stats.gumbel_r.sf(critical[:, None, None], a[:, None], b)  # [t, a, b]
    tail, given = exceeds @ masses @ masses, np.tensordot(shares, exceeds, 1)
    pf = shares @ tail
    # With H last, its standard normal fixes the Gumbel variate v, and failure is A > t - B v.
    needed = critical[:, None, None] - Marginal("v", stats.gumbel_r()).value(z)[:, None] * b
    score = np.log(np.maximum(needed, 1e-9) / a[len(z) // 2]) / (np.log(a[1] / a[0]) / 0.2)
    squares = {
        ("A", "S"): (given @ masses) ** 2 @ masses,
        ("B", "S"): (masses @ given) ** 2 @ masses,
        ("H", "S"): shares @ np.minimum.outer(tail, tail) @ shares,
        ("H", "S_ind"): (shares @ (stats.norm.sf(score) @ masses)) ** 2 @ masses,
    }
    values = {key: (square - pf**2) / (pf * (1 - pf)) for key, square in squares.items()}
    # Placed last, A and B are independent of H and of the soil, which alone decide failure.
    return tail, values | {("A", "S_ind"): 0.0, ("B", "S_ind"): 0.0}


def by_critical_load(rng: np.random.Generator, g: LimitState, inputs: Inputs) -> pd.DataFrame:
    """The monopile fails when H exceeds a critical load that depends on the soil alone; the rest is quadrature."""
    z, masses = _grid(5, 0.5)
    u = rng.standard_normal((2, len(z), len(z), len(inputs.names)))
    u[..., 0], u[..., 1] = z[:, None], z
    critical = critical_loads(g, from_natural(inputs, u.reshape(-1, u.shape[-1])))
    weights = np.tile(np.outer(masses, masses).ravel(), 2) / 2
    nodes = np.unique(np.quantile(critical, np.linspace(0, 1, 400)))
    fraction, cell = np.modf(np.interp(critical, nodes, np.arange(len(nodes))))
    shares = np.bincount(np.r_[cell, cell + 1].astype(int), np.r_[(1 - fraction) * weights, fraction * weights])[:-1]
    tail, values = load_indices(inputs, nodes, shares)
    pf, given = shares @ tail, np.exp(np.interp(critical, nodes, np.log(tail))).reshape(2, len(z), len(z))
    for name, curves in (("s0", given @ masses), ("s1", masses @ given)):
        variance = (curves - (curves @ masses / masses.sum())[:, None]).prod(axis=0) @ masses
        values[name, "S"] = values[name, "S_ind"] = variance / (pf * (1 - pf))
    return _table(float(pf), values)
