"""Reference values of the indices, by methods that use no density estimate.

``by_sampling`` and ``by_critical_load`` each give one independent replicate, so repeating them gives a standard error.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import elementwise
from scipy.special import ndtri

from ..basics.common import Array
from ..basics.weights import resample
from ..core.orderings import ClosedIndexSpec, index_specs
from ..inputs.base import Coordinates, Inputs, from_natural, from_ordered
from ..inputs.marginals.marginal import Marginal

Values = dict[tuple[str, str], float]
VectorisedModel = Callable[[Array], Array]

# We sample a normal with this standard deviation in place of the standard one, so that more points fail.
_PROPOSAL_STD = 1.6
# Sobol' points are multiples of 2^-30 and may be 0. Half of that step keeps their normal quantiles finite.
_HALF_SOBOL_STEP = 2.0**-31

# The sizes are powers of two, as Sobol' points require. The failure samples come from 64 batches, to save memory.
_BATCHES = 64
_BATCH_SIZE = 2**15
_INNER_POINTS = 2**13
_REDRAWS = 2**18

# The grid of a first-order index starts with the coarse step, and is refined once if the integrand has a spike.
_COARSE_STEP = 1 / 8
_FINE_STEP = 1 / 64

# These are the columns of the monopile's inputs.
_S0, _S1, _A, _B, _H = range(5)
# The critical loads are gathered at so many of their quantiles, which keeps the quadrature over A and B small.
_LOAD_NODES = 400


def _wide_normal_points(engine: stats.qmc.Sobol, n: int) -> tuple[Array, Array]:
    """Return quasi-random points of the wide normal, and their importance weights."""
    z = ndtri(engine.random(n) + _HALF_SOBOL_STEP)
    weights = _PROPOSAL_STD**engine.d * np.exp((1 - _PROPOSAL_STD**2) / 2 * (z**2).sum(axis=1))
    return _PROPOSAL_STD * z, weights


def _normal_quadrature(limit: float, step: float, shift: float = 0) -> tuple[Array, Array]:
    """Return the nodes and weights of the trapezoidal rule for a standard normal, from -limit to limit."""
    z = np.arange(-limit, limit + step / 2, step) + shift * step
    return z, stats.norm.pdf(z) * step


def _table(pf: float, values: Values) -> pd.DataFrame:
    """Return a row for each index, after a first row for pf, which stands under the input "all"."""
    rows = [(name, kind, value) for (name, kind), value in values.items()]
    return pd.DataFrame([("all", "pf", pf), *rows], columns=["input", "kind", "estimate"])


def _sample_failures(rng: np.random.Generator, g: VectorisedModel, inputs: Inputs) -> tuple[Array, Array]:
    """Return failure samples, and their importance weights, which add up to pf."""
    engine = stats.qmc.Sobol(len(inputs.names), rng=rng)
    samples, sample_weights = [], []
    for _ in range(_BATCHES):
        u, weights = _wide_normal_points(engine, _BATCH_SIZE)
        x = from_natural(inputs, u)
        fails = g(x) <= 0
        samples.append(x[fails])
        sample_weights.append(weights[fails] / (_BATCHES * _BATCH_SIZE))
    return np.concatenate(samples), np.concatenate(sample_weights)


def _conditional_variance(
    rng: np.random.Generator, g: VectorisedModel, inputs: Inputs, spec: ClosedIndexSpec, step: float = _COARSE_STEP
) -> float:
    """Return Var P(F | u) for the one standard normal u that ``spec`` keeps, by a double loop."""
    column = spec.kept[0]
    nodes, masses = _normal_quadrature(6, step, shift=rng.random())
    # The variance is the covariance of two independent estimates of the curve, so their noise does not add to it.
    curves = np.empty((2, len(nodes)))
    for curve in curves:
        others, weights = _wide_normal_points(stats.qmc.Sobol(len(inputs.names) - 1, rng=rng), _INNER_POINTS)
        u = np.asfortranarray(np.insert(others, column, 0, axis=1))
        for k, node in enumerate(nodes):
            u[:, column] = node
            fails = g(from_ordered(inputs, u, spec.order)) <= 0
            curve[k] = weights @ fails / len(weights)
        integrand = curve * masses
        has_spike = np.abs(np.diff(integrand, 2)).max() > integrand.max() / 2
        if has_spike and step > _FINE_STEP:
            return _conditional_variance(rng, g, inputs, spec, _FINE_STEP)
    return float(curves.prod(axis=0) @ masses - (curves @ masses).prod())


def by_sampling(rng: np.random.Generator, g: VectorisedModel, inputs: Inputs) -> pd.DataFrame:
    """Estimate pf and all four indices of each input, with several million calls of a cheap model.

    A first-order index comes from a double loop over P(F | u). A total index is the chance that a failure sample
    becomes safe when one of its standard normals is drawn anew, divided by 1 - pf.
    """
    x, weights = _sample_failures(rng, g, inputs)
    pf = weights.sum()
    failures = Coordinates(inputs, x)

    def total_index(spec: ClosedIndexSpec, column: int) -> float:
        u = failures.standard(spec.order)[resample(weights, _REDRAWS, rng)]
        u[:, column] = ndtri(stats.qmc.Sobol(1, rng=rng).random(len(u))[:, 0] + _HALF_SOBOL_STEP)
        return np.mean(g(from_ordered(inputs, u, spec.order)) > 0) / (1 - pf)

    # The full and the independent index of an independent input are the same, and are computed once.
    computed: dict[tuple[bool, ClosedIndexSpec], float] = {}
    values = {}
    for column, name in enumerate(inputs.names):
        for kind, spec in index_specs(inputs, (column,)).items():
            is_total = kind.startswith("ST")
            if (is_total, spec) not in computed:
                if is_total:
                    computed[is_total, spec] = total_index(spec, column)
                else:
                    computed[is_total, spec] = _conditional_variance(rng, g, inputs, spec) / (pf * (1 - pf))
            values[name, kind] = computed[is_total, spec]
    return _table(float(pf), values)


def critical_loads(g: VectorisedModel, x: Array) -> Array:
    """Return the load at which the monopile fails, in the soil of each row of ``x``."""

    def margin(load: Array, rows: Array) -> Array:
        points = x[rows.astype(int)]
        points[:, _H] = load
        return g(points)

    return elementwise.find_root(margin, (1.0, 1e5), args=(np.arange(len(x)),), tolerances={"fatol": 1e-3}).x


def load_indices(inputs: Inputs, critical: Array, shares: Array) -> tuple[Array, Values]:
    """Compute the first-order indices of the monopile's load H and of its parameters A and B, by quadrature.

    The pile fails if H exceeds a critical load t, which takes the values ``critical`` with the probabilities
    ``shares``. Returns P(H > t) for each t, and the indices.
    """
    step = 0.2
    z, masses = _normal_quadrature(7, step)
    u = np.zeros((len(z), len(inputs.names)))
    u[:, _A] = u[:, _B] = z
    a, b = from_natural(inputs, u)[:, [_A, _B]].T

    # The axes of this probability are t, A and B.
    exceedance = stats.gumbel_r.sf(critical[:, None, None], a[:, None], b)
    pf_given_t = exceedance @ masses @ masses
    pf_given_a_and_b = np.tensordot(shares, exceedance, 1)
    pf = shares @ pf_given_t

    # With H last in the ordering, its standard normal fixes the standard Gumbel variate v in H = A + B v.
    # Failure is then A > t - B v, and the lognormal A has that probability in closed form.
    v = Marginal("v", stats.gumbel_r()).value(z)
    critical_a = critical[:, None, None] - v[:, None] * b
    median_a = a[len(z) // 2]
    log_std_a = np.log(a[1] / a[0]) / step
    normal_score = np.log(np.maximum(critical_a, 1e-9) / median_a) / log_std_a
    pf_given_v = shares @ (stats.norm.sf(normal_score) @ masses)

    name_of_a, name_of_b, load = (inputs.names[column] for column in (_A, _B, _H))
    mean_squares = {
        (name_of_a, "S"): (pf_given_a_and_b @ masses) ** 2 @ masses,
        (name_of_b, "S"): (masses @ pf_given_a_and_b) ** 2 @ masses,
        # Two piles under the same load both fail if the load exceeds the greater of their critical loads.
        (load, "S"): shares @ np.minimum.outer(pf_given_t, pf_given_t) @ shares,
        (load, "S_ind"): pf_given_v**2 @ masses,
    }
    values = {key: (mean_square - pf**2) / (pf * (1 - pf)) for key, mean_square in mean_squares.items()}
    # Placed last, A and B are independent of H and of the soil, which alone decide failure.
    return pf_given_t, values | {(name_of_a, "S_ind"): 0.0, (name_of_b, "S_ind"): 0.0}


def _gather_on_nodes(values: Array, weights: Array, nodes: Array) -> Array:
    """Share the weight of each value between its two nearest nodes, and return the weight of each node."""
    fraction, below = np.modf(np.interp(values, nodes, np.arange(len(nodes))))
    neighbours = np.r_[below, below + 1].astype(int)
    return np.bincount(neighbours, np.r_[(1 - fraction) * weights, fraction * weights])[:-1]


def by_critical_load(rng: np.random.Generator, g: VectorisedModel, inputs: Inputs) -> pd.DataFrame:
    """Estimate pf and the first-order indices of the monopile.

    The pile fails when H exceeds a critical load that depends on the soil alone. Only the soil's random field is
    sampled, and the other five inputs are integrated by quadrature.
    """
    z, masses = _normal_quadrature(5, 0.5)
    # Each node of the grid over s0 and s1 gets two independent random fields.
    u = rng.standard_normal((2, len(z), len(z), len(inputs.names)))
    u[..., _S0] = z[:, None]
    u[..., _S1] = z
    critical = critical_loads(g, from_natural(inputs, u.reshape(-1, u.shape[-1])))
    weights = np.tile(np.outer(masses, masses).ravel(), 2) / 2

    nodes = np.unique(np.quantile(critical, np.linspace(0, 1, _LOAD_NODES)))
    shares = _gather_on_nodes(critical, weights, nodes)
    pf_given_t, values = load_indices(inputs, nodes, shares)
    pf = shares @ pf_given_t

    pf_given_soil = np.exp(np.interp(critical, nodes, np.log(pf_given_t))).reshape(2, len(z), len(z))
    for name, curves in ((inputs.names[_S0], pf_given_soil @ masses), (inputs.names[_S1], masses @ pf_given_soil)):
        # The covariance of the two independent curves is free of the variance that their noise would add.
        means = curves @ masses / masses.sum()
        variance = (curves - means[:, None]).prod(axis=0) @ masses
        values[name, "S"] = values[name, "S_ind"] = variance / (pf * (1 - pf))
    return _table(float(pf), values)
