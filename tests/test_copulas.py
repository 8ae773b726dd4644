"""The four copulas against OpenTURNS, against quadrature, and far in their tails."""

import numpy as np
import pytest
import pyvinecopulib as pv
from helpers import agrees, misses, two_input_indices
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs
from relsens_lib.inputs.base import blocks_of
from relsens_lib.inputs.description import dependence
from relsens_lib.study.spec import read_study

NORMALS = {"a": stats.norm(), "b": stats.norm()}
FAMILIES = {"clayton": {"tau": 0.5}, "gumbel": {"tau": 0.6}, "frank": {"tau": -0.4}, "student": {"tau": 1 / 3, "df": 4}}


@pytest.mark.parametrize("family", FAMILIES)
def test_both_orderings_are_those_of_openturns(family):
    ot = pytest.importorskip("openturns")
    peer = {
        "clayton": ot.ClaytonCopula(2),
        "gumbel": ot.GumbelCopula(2.5),
        "frank": ot.FrankCopula(-4),
        "student": ot.StudentCopula(4, ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1])),
    }[family]
    stated = FAMILIES[family] | {"tau": peer.getKendallTau()[0, 1]}
    inputs = rs.Copula({"a": stats.uniform(), "b": stats.uniform()}, family, **stated)
    x = inputs.sample(50, rng=0)
    for order, (first, second) in ((["a", "b"], (0, 1)), (["b", "a"], (1, 0))):
        theirs = [peer.computeConditionalCDF(point[second], [point[first]]) for point in x]
        np.testing.assert_allclose(stats.norm.cdf(inputs.to_standard(x, order)[:, second]), theirs, atol=1e-6)


@given(st.sampled_from(list(FAMILIES)), st.floats(0.01, 0.95), st.permutations("ab"))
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
@pytest.mark.parametrize("family", FAMILIES)
def test_all_four_indices_are_those_of_quadrature(family):
    inputs, z = rs.Copula(NORMALS, family, **FAMILIES[family]), np.linspace(-6, 6, 1201)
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
        ("gumbel", {"tau": -0.5}, "unless its rotation is 90 or 270"),
        ("gumbel", {"tau": -0.5, "rotation": 180}, "positive tau"),
        ("clayton", {"tau": 0.5, "rotation": 90}, "With rotation 90, the clayton copula needs a negative tau"),
        ("clayton", {"tau": -0.5, "rotation": -90}, "0, 90, 180 or 270"),
        ("clayton", {"tau": -0.5, "rotation": "left"}, "rotation must be"),
        ("frank", {"tau": -0.5, "rotation": 90}, "takes no rotation"),
        ("student", {"tau": 0.5, "df": 4, "rotation": 180}, "takes no rotation"),
    ],
)
def test_bad_settings_are_refused(family, stated, message):
    with pytest.raises(ValueError, match=message):
        rs.Copula(NORMALS, family, **stated)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize(("family", "theta"), [("clayton", 1.5), ("gumbel", 1.8)])
def test_a_rotated_copula_is_that_of_pyvinecopulib(family, theta, rotation):
    peer = pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=np.array([[theta]]))
    inputs = rs.Copula(NORMALS, family, tau=peer.tau, rotation=rotation)
    ((block, _),) = blocks_of(inputs)
    x = inputs.sample(50, rng=0)

    def log_density(scores):
        return np.log(peer.pdf(stats.norm.cdf(scores)))

    assert block.log_copula_density(x) == pytest.approx(log_density(x), abs=1e-4)
    for j, order, h in ((1, ["a", "b"], peer.hfunc1), (0, ["b", "a"], peer.hfunc2)):
        u = inputs.to_standard(x, order)
        assert stats.norm.cdf(u[:, j]) == pytest.approx(h(stats.norm.cdf(x)), abs=1e-9)
        assert inputs.from_standard(u, order) == pytest.approx(x, abs=1e-9)
        step = 1e-5 * np.eye(2)[j]
        slope = (log_density(x + step) - log_density(x - step)) / 2e-5
        assert block.copula_change(j, x, None, None, 1) == pytest.approx(slope, abs=1e-3)

    corner = [1 if word == "high" else -1 for word in dependence(inputs)[0].split() if word in ("high", "low")]
    assert not rotation or log_density(3.0 * np.array([corner])) > log_density(-3.0 * np.array([corner]))


SOIL = """
inputs:
  phi: {distribution: lognormal, mean: 30, cov: 0.1}
  c: {distribution: lognormal, mean: 12, cov: 0.3}
copulas:
  - {inputs: [c, phi], family: clayton, tau: -0.4, rotation: 90}
failure: c + 50 * tan(radians(phi)) < 33
"""


def test_a_study_takes_a_rotation_in_the_order_of_the_entry(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(SOIL)
    inputs = read_study(path).inputs
    assert "rotated by 90°, so that high c comes with low phi" in dependence(inputs)[0]
    run = rs.cross_entropy(lambda x: x[:, 1] + 50 * np.tan(np.radians(x[:, 0])) - 33, inputs, n=5000, rng=0)
    assert agrees(run, 4.379e-3)

    path.write_text(SOIL.replace("clayton, tau: -0.4", "vine, data: soil.csv"))
    with pytest.raises(ValueError, match="line 6: the family vine is fitted to data, and so takes no rotation"):
        read_study(path)
