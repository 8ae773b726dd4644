"""The four copulas against OpenTURNS, against quadrature, and far in their tails."""

import numpy as np
import openturns as ot
import pytest
from helpers import agrees, misses, two_input_indices
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs

NORMALS = {"a": stats.norm(), "b": stats.norm()}
PEERS = {
    "clayton": ({"tau": 0.5}, ot.ClaytonCopula(2)),
    "gumbel": ({"tau": 0.6}, ot.GumbelCopula(2.5)),
    "frank": ({"tau": ot.FrankCopula(-4).getKendallTau()[0, 1]}, ot.FrankCopula(-4)),
    "student": ({"tau": 1 / 3, "df": 4}, ot.StudentCopula(4, ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1]))),
}


@pytest.mark.parametrize("family", PEERS)
def test_both_orderings_are_those_of_openturns(family):
    stated, peer = PEERS[family]
    inputs = rs.Copula({"a": stats.uniform(), "b": stats.uniform()}, family, **stated)
    x = inputs.sample(50, rng=0)
    for order, (first, second) in ((["a", "b"], (0, 1)), (["b", "a"], (1, 0))):
        theirs = [peer.computeConditionalCDF(point[second], [point[first]]) for point in x]
        np.testing.assert_allclose(stats.norm.cdf(inputs.to_standard(x, order)[:, second]), theirs, atol=1e-6)


@given(st.sampled_from(list(PEERS)), st.floats(0.01, 0.95), st.permutations("ab"))
def test_the_transform_is_undone_far_in_every_corner(family, tau, order):
    inputs = rs.Copula(NORMALS, family, tau=tau, df=3 if family == "student" else None)
    u = np.stack(np.meshgrid(*[np.linspace(-9, 9, 7)] * 2), axis=-1).reshape(-1, 2)
    np.testing.assert_allclose(inputs.to_standard(inputs.from_standard(u, order), order), u, atol=1e-7)


@pytest.mark.parametrize(
    ("family", "sign", "exact"),
    [
        ("clayton", 1, lambda p: (2 / p**2 - 1) ** -0.5),
        ("gumbel", -1, lambda p: 2 * p + np.expm1(2**0.5 * np.log1p(-p))),
    ],
)
def test_two_extremes_at_once(family, sign, exact):
    inputs = rs.Copula(NORMALS, family, tau=0.5)
    run = rs.cross_entropy(lambda x: 6 + (sign * x).max(axis=1), inputs, n=3000, rng=0)
    assert agrees(run, exact(stats.norm.sf(6)))


def test_two_weak_bars():
    bars = rs.Copula({"a": stats.norm(10, 1), "b": stats.norm(10, 1)}, "clayton", tau=0.5)
    inputs = rs.Joint(bars, rs.Nataf({"s": stats.norm(12, 0.8)}))
    run = rs.cross_entropy(lambda x: x @ [1, 1, -1], inputs, n=4000, rng=0)
    assert abs(run.pf / 9.40e-5 - 1) < 4 * np.hypot(run.pf_cov, 0.005) < 0.1  # the reference was sampled too


@pytest.mark.slow
@pytest.mark.parametrize("family", PEERS)
def test_all_four_indices_are_those_of_quadrature(family):
    inputs, z = rs.Copula(NORMALS, family, **PEERS[family][0]), np.linspace(-6, 6, 1201)
    weights, grid = stats.norm.pdf(z) * 0.01, np.stack(np.meshgrid(z, z, indexing="ij"), axis=-1).reshape(-1, 2)

    def g(x):
        return 2.5 + x[:, 0] + 0.41 * x[:, 1]

    closed = {}
    for order in ("ab", "ba"):
        fails = (g(inputs.from_standard(grid, [*order])) <= 0).reshape(len(z), len(z))
        pf = weights @ fails @ weights
        for name, given_it in zip("ab", (fails @ weights, weights @ fails), strict=True):
            closed[name, order[0] == name] = (weights @ given_it**2 - pf**2) / (pf * (1 - pf))
    exact = two_input_indices("ab", [closed[name, True] for name in "ab"], [closed[name, False] for name in "ab"])
    indices = rs.sobol_indices(rs.cross_entropy(g, inputs, n=2000, rng=0))
    assert not misses(indices, exact)
    assert max(row.high - row.low for row in indices.rows) < 0.1


@pytest.mark.parametrize(
    ("family", "stated", "message"),
    [
        ("claiton", {"tau": 0.5}, "Did you mean 'clayton'"),
        ("clayton", {"tau": -0.5}, "positive tau"),
        ("gumbel", {"tau": 2}, "between"),
        ("frank", {"tau": 0}, "independent"),
        ("student", {"tau": 0.5}, "needs df"),
        ("frank", {"tau": 0.5, "df": 4}, "no other copula"),
    ],
)
def test_bad_settings_are_refused(family, stated, message):
    with pytest.raises(ValueError, match=message):
        rs.Copula(NORMALS, family, **stated)
