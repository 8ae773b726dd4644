import numpy as np
import pandas as pd
import pytest
from helpers import normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs

FAMILIES = ["normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gamma", "uniform", "exponential"]

LOGNORMAL = rs.marginal("lognormal", mean=1, cov=1)


@given(st.sampled_from(list(FAMILIES)), st.floats(1e-3, 1e6), st.floats(0.01, 1.5))
def test_marginals_have_the_stated_moments(family, mean, cov):
    law = rs.marginal(family.upper(), mean=mean, cov=cov)
    assert (law.mean(), law.std()) == pytest.approx((mean, mean * cov), rel=1e-7)


def test_known_parameters():
    lognormal, weibull = rs.marginal("lognormal", mean=30, cov=0.2), rs.marginal("weibull", mean=100, cov=0.1)
    assert (np.log(lognormal.median()), lognormal.args[0]) == pytest.approx((3.38159, 0.19804), abs=5e-6)
    assert (weibull.args[0], weibull.kwds["scale"]) == pytest.approx((12.1534, 104.3038), abs=5e-5)
    assert rs.marginal("gumbel", mean=-50, cov=0.1).std() == pytest.approx(5)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("gumbel", {"mean": 0, "cov": 0.1}, "std"),
        ("gumble", {"mean": 1, "cov": 0.1}, "'gumbel'"),
        ("normal", {"mean": 1, "std": 0}, "move it into the model"),
        ("normal", {"mean": 1, "std": 1, "cov": 1}, "exactly one"),
        ("lognormal", {"mean": -1, "std": 1}, "positive mean"),
        ("normal", {"mean": np.nan, "std": 1}, "nan"),
    ],
)
def test_bad_marginals(family, options, message):
    with pytest.raises(ValueError, match=message):
        rs.marginal(family, **options)


def test_gumbel_at_nine_deviations():
    inputs = rs.Nataf({"S": rs.marginal("gumbel", mean=100, std=20)})
    assert inputs.from_standard([[9.0]])[0, 0] == pytest.approx(771.33, abs=0.005)


@pytest.mark.parametrize(
    "law",
    [rs.marginal(family, mean=100, std=20) for family in FAMILIES if family not in ("uniform", "exponential")]
    + [
        stats.Normal(mu=1, sigma=2),
        stats.t(5),
        stats.f(8, 12),
        stats.skewnorm(3),
        stats.norm,
        stats.lognorm(s=0.3, loc=2),
    ],
)
def test_both_tails_keep_their_precision(law):
    inputs, u = rs.Nataf({"X": law}), np.linspace(-9, 9, 37)[:, None]
    x = inputs.from_standard(u)
    np.testing.assert_allclose(inputs.to_standard(x), u, atol=1e-8)
    np.testing.assert_allclose(law.cdf(x[:25]), stats.norm.cdf(u[:25]), rtol=1e-8)


def test_a_quantile_function_that_breaks_down_far_out_does_not_spoil_the_correlation():
    inputs = rs.Nataf({"A": stats.invgauss(0.3), "B": stats.gumbel_r()}, [[1, 0.5], [0.5, 1]])
    assert np.corrcoef(inputs.sample(100_000, rng=0).T)[0, 1] == pytest.approx(0.5, abs=4.5 / np.sqrt(100_000))


def test_uniform_and_normal():
    inputs = rs.Nataf({"A": stats.uniform(), "B": stats.Normal()}, [[1, 0.4], [0.4, 1]])
    assert inputs.gaussian_correlation[0, 1] == pytest.approx(0.4 * np.sqrt(np.pi / 3), abs=1e-9)


@given(st.floats(-0.3, 0.8), st.floats(0.1, 1), st.floats(0.1, 1))
def test_lognormal_correlation_has_a_closed_form(rho, a, b):
    marginals = {"A": rs.marginal("lognormal", mean=1, cov=a), "B": rs.marginal("lognormal", mean=5, cov=b)}
    exact = np.log1p(rho * a * b) / np.sqrt(np.log1p(a * a) * np.log1p(b * b))
    assert rs.Nataf(marginals, [[1, rho], [rho, 1]]).gaussian_correlation[0, 1] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("marginals", "correlation", "message"),
    [
        (dict.fromkeys("AB", LOGNORMAL), [[1, -0.6], [-0.6, 1]], r"'A' and 'B'.*-0\.5 to"),
        (dict.fromkeys("ABC", LOGNORMAL), 1.4 * np.eye(3) - 0.4, "Gaussian counterpart is not positive definite"),
        (dict.fromkeys("AB", LOGNORMAL), [[1, 0], [0, 1.3]], r"\[1\]\[1\] \(B, B\) is 1.3"),
        (dict.fromkeys("AB", LOGNORMAL), [[1, 0.2], [0.3, 1]], r"\(A, B\) is 0.2.*symmetric"),
        (dict.fromkeys("AB", LOGNORMAL), [[1, 1], [1, 1]], r"\(A, B\).*singular"),
        (dict.fromkeys("ABC", stats.norm()), 1.5 * np.eye(3) - 0.5, "singular.*A, B, C"),
        (dict.fromkeys("AB", LOGNORMAL), np.eye(3), "2 x 2"),
        (dict.fromkeys("AB", stats.cauchy()), [[1, 0.2], [0.2, 1]], "'A' has no finite variance"),
        ({"N": stats.poisson(3), "U": stats.norm()}, [[1, 0.3], [0.3, 1]], "'N' is discrete"),
        ({"C": 3.0}, None, "move it into the model"),
        ({"C": stats.norm(3, 0)}, None, "move it into the model"),
    ],
)
def test_impossible_models_are_refused(marginals, correlation, message):
    with pytest.raises(ValueError, match=message):
        rs.Nataf(marginals, correlation)


@given(order=st.permutations(["M1", "M2", "P", "Y"]))
def test_any_order_whitens_and_inverts(column, order):
    x = column.inputs.sample(20_000, rng=0)
    u = column.inputs.to_standard(x, order)
    first = column.inputs.names.index(order[0])
    np.testing.assert_allclose(stats.norm.cdf(u[:, first]), column.inputs.marginals[order[0]].cdf(x[:, first]))
    np.testing.assert_allclose(np.cov(u.T), np.eye(4), atol=4.5 * np.sqrt(2 / len(x)))
    np.testing.assert_allclose(column.inputs.from_standard(u, order), x, atol=1e-9)


def test_samples_have_the_stated_correlation(column):
    x = column.inputs.sample(1e6, rng=0)
    np.testing.assert_allclose(np.corrcoef(x.T), column.inputs.correlation, atol=4.5e-3)


def test_frames_are_read_by_name(column):
    names, x = list(column.inputs.names), column.inputs.sample(5, rng=0)
    shuffled = pd.DataFrame(x, columns=names)[names[::-1]]
    np.testing.assert_array_equal(column.inputs.to_standard(shuffled), column.inputs.to_standard(x))
    np.testing.assert_array_equal(column.inputs.to_standard(shuffled.iloc[0]), column.inputs.to_standard(x[0]))
    np.testing.assert_array_equal(column.inputs.to_standard(dict(shuffled)), column.inputs.to_standard(x))
    with pytest.raises(ValueError, match="labelled a, b"):
        rs.Nataf(normals(2).marginals, pd.DataFrame(np.eye(2), columns=["a", "b"]))
    matrix = pd.DataFrame(column.inputs.correlation, names, names).iloc[::-1, ::-1]
    np.testing.assert_array_equal(rs.Nataf(column.inputs.marginals, matrix).correlation, column.inputs.correlation)


@pytest.mark.parametrize("order", [["X1"], ["X1", "X1"], ["X1", "x2"]])
def test_bad_orders(order):
    with pytest.raises(ValueError, match="X1|X2"):
        normals(2).to_standard(np.zeros((3, 2)), order)


def test_joint_refuses_a_repeated_name():
    with pytest.raises(ValueError, match="'X1'"):
        rs.Joint(normals(2), normals(1))
