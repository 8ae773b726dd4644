from itertools import permutations

import numpy as np
import pytest
from helpers import REFERENCE, misses
from scipy import stats

import relsens_lib as rs

N = stats.norm
LOADS = {
    "A": rs.marginal("lognormal", mean=2274.97, cov=0.2),
    "B": rs.marginal("lognormal", mean=225.02, cov=0.2),
    "H": lambda A, B: stats.gumbel_r(A, B),
}
MODELS = {
    "loads": LOADS,
    "moving support": {"A": stats.uniform(1, 1), "X": lambda A: stats.uniform(0, A)},
    "narrow support": {"A": N(), "X": lambda A: stats.uniform(A - 0.05, 0.1)},
    "child stated first": {"X": lambda S, M: stats.Normal(mu=M, sigma=S), "S": stats.gamma(3), "M": stats.Normal()},
    "sea state": {
        "Hs": stats.weibull_min(1.4, loc=0.9, scale=2.8),
        "T": lambda Hs: stats.lognorm(0.04 + 0.17 * np.exp(-0.22 * Hs), scale=np.exp(0.1 + 1.49 * Hs**0.19)),
        "W": lambda Hs: stats.weibull_min(2 + 0.135 * Hs, scale=1.8 + Hs**1.3),
    },
}


def looks_independent_normal(u):
    between = np.corrcoef(np.hstack([u, u**2]).T)[np.tile(~np.eye(u.shape[1], dtype=bool), (2, 2))]
    normal = min(stats.kstest(column, "norm").pvalue for column in u.T) > 1e-4
    return normal and np.abs(between).max() < 4.5 / np.sqrt(len(u))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_ordering_gives_independent_normals(name):
    inputs = rs.Conditional(MODELS[name])
    x = inputs.sample(4000, rng=0)
    for order in permutations(inputs.names):
        u = inputs.to_standard(x, order)
        assert looks_independent_normal(u), order
        np.testing.assert_allclose(inputs.from_standard(u[:50], order), x[:50], rtol=1e-6, atol=1e-6)
    assert not looks_independent_normal(N.ppf((stats.rankdata(x, axis=0) - 0.5) / len(x)))


@pytest.mark.slow
@pytest.mark.parametrize("order", ["BCDA", "DACB"])
def test_four_gaussians_match_the_cholesky_factor(order):
    laws = {"A": N(), "B": lambda A: N(A, 0.1), "C": lambda A, B: N(A - B, 1), "D": lambda A, B, C: N(A + B + C, 0.5)}
    inputs, place = rs.Conditional(laws), ["ABCD".index(name) for name in order]
    factor = inputs.from_standard(np.eye(4)).T[place]
    x = 1.3 * inputs.sample(60, rng=0)
    exact = np.linalg.solve(np.linalg.cholesky(factor @ factor.T), x[:, place].T).T
    np.testing.assert_allclose(inputs.to_standard(x, list(order))[:, place], exact, atol=1e-3)


def test_gamma_mixture_of_exponentials_in_the_far_tail():
    inputs = rs.Conditional({"L": stats.gamma(4), "T": lambda L: stats.expon(scale=1 / L)})
    rate, time = np.array([3, 0.3, 0.02, 9]), np.array([0.2, 8, 100, 1e-6])
    exact = N.ppf(stats.gamma.cdf(rate, 5, scale=1 / (1 + time))), N.isf((1 + time) ** -4.0)
    np.testing.assert_allclose(inputs.to_standard(np.c_[rate, time], ["T", "L"]).T, exact, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", ["3000", "5500"])
def test_load_exceeds_a_threshold(threshold):
    known = REFERENCE["load_exceeds_t"][threshold]
    run = rs.cross_entropy(lambda x: int(threshold) - x[:, 2], rs.Conditional(LOADS), n=4000, rng=0)
    assert run.pf == pytest.approx(known["pf"], rel=4.5 * run.pf_cov)
    assert run.pf_cov < 0.02
    truth = {("A", "S"): known["S_A"], ("B", "S"): known["S_B"], ("H", "S_ind"): known["S_ind_H"], ("H", "S"): 1}
    truth |= {("A", "S_ind"): 0, ("B", "S_ind"): 0, ("A", "ST_ind"): 0, ("B", "ST_ind"): 0, ("H", "ST"): 1}
    rows = tuple(row for row in rs.sobol_indices(run).rows if row[:2] in truth)
    assert not misses(rs.Indices(rows, ""), truth)


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        ({"A": N(), "B": lambda A: N(A), "C": lambda B: N(B), "D": lambda C: N(C), "E": lambda D: N(D)}, "Nataf"),
        ({"A": lambda B: N(B), "B": lambda A: N(A)}, "circle"),
        ({"Load": N(), "B": lambda load: N(load)}, "Did you mean 'Load'"),
        ({"A": N(), "B": lambda A: A + 1}, "'B' must be a SciPy distribution"),
        ({"A": N(1), "B": lambda A: N(0, A)}, "'B' gives nan"),
    ],
)
def test_refusals(laws, message):
    with pytest.raises(ValueError, match=message):
        rs.Conditional(laws).sample(1000, rng=0)


def test_integration_that_cannot_follow_the_density_is_refused():
    comb = rs.Conditional({"A": N(), "B": lambda A: N(np.sin(300 * A), 1e-3)})
    with pytest.raises(ValueError, match="Nataf"):
        comb.to_standard(comb.sample(10, rng=0), ["B", "A"])


@pytest.mark.slow
def test_joint_orders_each_block_on_its_own():
    loads, other = rs.Conditional(LOADS), rs.Nataf({"P": N(), "Q": N()}, [[1, 0.5], [0.5, 1]])
    joint = rs.Joint(other, loads)
    x = joint.sample(50, rng=0)
    apart = np.hstack([other.to_standard(x[:, :2], list("QP")), loads.to_standard(x[:, 2:], list("HAB"))])
    np.testing.assert_allclose(joint.to_standard(x, list("HQAPB")), apart)
