"""Distributions from parameters, bounds and measurements, and rank correlations."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, agrees
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs
from relsens_lib.indices.failures import Failures
from relsens_lib.inputs.marginals.marginal import Marginal

PROBABILITIES = np.array([1e-9, 0.01, 0.5, 0.9])


@pytest.mark.parametrize(
    ("family", "stated", "expected"),
    [
        ("Gumbel", {"loc": 9100, "scale": 1560}, stats.gumbel_r(9100, 1560)),
        ("normal", {"mu": 3, "sigma": 2}, stats.norm(3, 2)),
        ("lognormal", {"mu": 2, "sigma": 0.4}, stats.lognorm(0.4, scale=np.exp(2))),
        ("lognormal", {"median": 10, "s": 0.4}, stats.lognorm(0.4, scale=10)),
        ("weibull", {"shape": 2, "scale": 8}, stats.weibull_min(2, scale=8)),
        ("uniform", {"lower": 4, "upper": 6}, stats.uniform(4, 2)),
        ("beta", {"a": 2, "b": 5, "lower": 0.2, "upper": 0.7}, stats.beta(2, 5, 0.2, 0.5)),
        ("beta", {"mean": 15, "std": 5**0.5, "lower": 10, "upper": 20}, stats.beta(2, 2, 10, 10)),
        ("triangular", {"lower": 1, "mode": 2, "upper": 5}, stats.triang(0.25, 1, 4)),
        ("exponential", {"mean": 5}, stats.expon(0, 5)),
        ("genextreme", {"c": -0.1, "loc": 3, "scale": 2}, stats.genextreme(-0.1, 3, 2)),
        ("t", {"df": 4, "mean": 1, "std": 2**0.5}, stats.t(4, 1, 1)),
        ("gamma", {"loc": 5, "mean": 13, "std": 4}, stats.gamma(4, 5, 2)),
        ("normal", {"mean": 1, "std": 2, "lower": 9}, stats.truncnorm(4, np.inf, 1, 2)),
        ("normal", {"mean": 1, "std": 2, "lower": -np.inf, "upper": 0}, stats.truncnorm(-np.inf, -0.5, 1, 2)),
    ],
)
def test_each_way_to_state_a_distribution(family, stated, expected):
    law = rs.marginal(family, **stated)
    np.testing.assert_allclose(law.ppf(PROBABILITIES), expected.ppf(PROBABILITIES), rtol=1e-8)
    np.testing.assert_allclose(law.isf(PROBABILITIES), expected.isf(PROBABILITIES), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose([law.mean(), law.std()], [expected.mean(), expected.std()], rtol=1e-8)


@pytest.mark.parametrize(
    ("family", "stated", "message"),
    [
        ("gumbel", {"loc": 3}, "needs a mean"),
        ("gumbel", {"loc": 3, "scal": 1}, "Did you mean 'scale'"),
        ("gumbel", {"mean": 3, "std": 1, "scale": 1}, "not both"),
        ("weibull", {"scale": 1}, "needs the parameter c"),
        ("weibull", {"shape": -1, "scale": 1}, "cannot have c=-1"),
        ("lognormal", {"sigma": 1, "mu": 0, "median": 1}, "mu, median mean the same"),
        ("uniform", {"lower": 4}, "both lower and upper"),
        ("uniform", {"lower": 6, "upper": 4}, "lower must be below upper"),
        ("normal", {"mean": 210, "cov": 0.05, "lower": 1.8e11}, "units of the bounds"),
        ("beta", {"mean": 0.5, "std": 0.6}, "No beta"),
        ("cauchy", {"mean": 0, "std": 1}, "no finite variance"),
        ("describe", {"loc": 0, "scale": 1}, "Unknown distribution"),
        ("discrete", {"values": [0, 1], "probabilities": [0.1, 0.8]}, "add up to 1"),
        ("discrete", {"values": [1, 1]}, "distinct"),
        ("discrete", {"values": [0, 1], "mean": 3}, "not mean"),
        ("poisson", {"mu": 3, "upper": 5}, "Only a continuous"),
        ("gamma", {"shape": 4, "scale": 2, "point_mass": (0, 70)}, "between 0 and 1"),
        ("lognormal", {"data": [-1, 1, 2, 3, 4]}, "go down to -1"),
        ("normal", {"data": [1, 2, np.nan, 3, 4, 5]}, "Row 2"),
        ("normal", {"data": [1, 2, 3, 4, 5], "mean": 3}, "not mean"),
        ("empirical", {"data": [1, 1, 2]}, "at least 5"),
    ],
)
def test_what_cannot_be_meant_is_refused(family, stated, message):
    with pytest.raises(ValueError, match=message):
        rs.marginal(family, **stated)


def test_a_cut_is_scipys_and_gives_the_right_pf():
    load = rs.marginal("lognormal", sigma=0.4, median=10, lower=4, upper=25)
    peer = stats.truncate(10 * stats.make_distribution(stats.lognorm)(s=0.4), 4, 25)
    x = np.linspace(4.1, 24.9, 9)
    for ours, theirs in ((load.cdf, peer.cdf), (load.sf, peer.ccdf), (load.pdf, peer.pdf)):
        np.testing.assert_allclose(ours(x), theirs(x), rtol=1e-9)
    inputs = rs.Nataf({"R": stats.norm(30, 2.5), "S": load})
    assert agrees(rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=4000, rng=0), 8.096e-5)


@given(st.sampled_from(["normal", "lognormal", "gumbel", "weibull", "gamma"]), st.floats(0.5, 1.3))
def test_the_open_tail_of_a_cut_distribution_stays_precise(family, lower):
    inputs = rs.Nataf({"X": rs.marginal(family, mean=1, cov=0.2, lower=lower)})
    u = np.array([[-4.0], [0], [6], [9]])
    assert inputs.from_standard(u).min() >= lower
    np.testing.assert_allclose(inputs.to_standard(inputs.from_standard(u)), u, atol=1e-6)


def test_a_cut_input_takes_a_pearson_correlation():
    laws = {"a": rs.marginal("lognormal", mean=2e11, cov=0.3, lower=1.8e11), "b": stats.uniform()}
    x = rs.Nataf(laws, [[1, 0.6], [0.6, 1]]).sample(200_000, rng=0)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.6, abs=4 / len(x) ** 0.5)


def test_a_fit_is_the_most_likely_and_a_poor_one_warns():
    data = stats.lognorm(0.6, scale=350).rvs(400, random_state=0)
    law = rs.marginal("lognormal", data=data)
    np.testing.assert_allclose(np.log(law.ppf(stats.norm.cdf([0, 1]))), np.log(data).mean() + [0, np.log(data).std()])
    with pytest.warns(rs.ReliabilityWarning, match="fits the 400 measurements poorly"):
        rs.marginal("normal", data=data)


@pytest.mark.parametrize("family", ["genextreme", "gumbel", "weibull", "gamma", "t"])
def test_a_fit_does_not_depend_on_the_unit(family):
    data = stats.gumbel_r(25, 3).rvs(40, random_state=0)
    assert rs.marginal(family, data=400 * data).isf(0.001) == pytest.approx(
        400 * rs.marginal(family, data=data).isf(0.001), rel=1e-3
    )
    assert 30 < rs.marginal(family, data=data).isf(0.001) < 80


def test_measurements_at_a_point_mass_count_once_and_a_percentage_is_noticed():
    assert rs.marginal(data=[0] * 6 + [8, 9, 10, 11, 12, 14], point_mass=(0, 0.5)).sf(7) == 0.5
    with pytest.warns(rs.ReliabilityWarning, match="For 10%, write 0.1"):
        rs.marginal("normal", mean=355, cov=10)


def test_measurements_stand_for_themselves_and_their_ends_are_doubted():
    data = stats.norm(10, 1).rvs(60, random_state=0).round(1)
    law = rs.marginal(data=data)
    assert law.support() == (data.min(), data.max())
    between = np.unique(data)[:-1] + np.diff(np.unique(data)) / 2
    np.testing.assert_allclose(law.cdf(between), (data < between[:, None]).mean(axis=1))
    inputs = rs.Nataf({"R": law, "S": stats.norm(7, 0.4), "idle": law})
    run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=2000, rng=0)
    with pytest.warns(rs.ReliabilityWarning, match="few lowest of the 60 measurements of R.*too low") as caught:
        rs.sobol_indices(run)
    assert len(caught) == 1


@pytest.mark.parametrize(("rho", "pf"), [(0.5, 1.178e-3), (-0.5, 3.439e-8)])
def test_spearmans_correlation_gives_the_right_pf(rho, pf):
    inputs = rs.Nataf({"k": stats.lognorm(1), "h": stats.lognorm(1)}, [[1, rho], [rho, 1]], measure="spearman")
    assert agrees(rs.cross_entropy(lambda x: 200 - x.prod(axis=1), inputs, n=4000, rng=0), pf)


@pytest.mark.parametrize(
    ("measure", "statistic"),
    [
        ("Spearman", stats.spearmanr),
        ("kendall", stats.kendalltau),
        ("gaussian", lambda a, b: stats.pearsonr(np.log(a), stats.norm.ppf(stats.cauchy.cdf(b)))),
    ],
)
def test_each_measure_is_what_a_sample_shows(measure, statistic):
    inputs = rs.Nataf({"a": stats.lognorm(2), "b": stats.cauchy()}, [[1, -0.6], [-0.6, 1]], measure=measure)
    x = inputs.sample(200_000, rng=0)
    assert statistic(*x.T).statistic == pytest.approx(-0.6, abs=4 / len(x) ** 0.5)


def test_a_singular_field_is_pointed_to_an_expansion_that_works():
    page = (ROOT / "docs/inputs.md").read_text(encoding="utf-8").partition("## Random fields")[2]
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], example := {"rs": rs})
    with pytest.raises(ValueError, match=r"singular.*'Random fields' of docs/inputs\.md"):
        rs.Nataf({f"E{j}": stats.norm() for j in range(40)}, example["correlation"])
    field = np.log(example["field"](example["inputs"].sample(50_000, rng=0)))
    np.testing.assert_allclose(np.corrcoef(field.T), example["correlation"], atol=0.001 + 5 / len(field) ** 0.5)


def test_units_reach_the_axes():
    loads = rs.Copula({"H": stats.norm(), "V": stats.norm()}, "frank", tau=0.2, units={"H": "kN"})
    inputs = rs.Joint(loads, rs.Nataf({"t": stats.norm()}, units={"t": "mm"}))
    figure = rs.plot_failure_probability(rs.monte_carlo(lambda x: 2 - x.sum(axis=1), inputs, n=5000, rng=0))
    assert [ax.get_xlabel() for ax in figure.axes] == ["H (kN)", "V", "t (mm)"]
    with pytest.raises(ValueError, match="no input 'T'"):
        rs.Nataf({"t": stats.norm()}, units={"T": "mm"})


@pytest.mark.parametrize("stated", ["with a point mass", "as a parent"])
def test_the_ends_of_measurements_are_doubted_however_they_are_stated(stated):
    data = stats.norm(10, 1).rvs(60, random_state=0)
    if stated == "as a parent":
        inputs = rs.Conditional({"R": rs.marginal(data=data), "S": lambda R: stats.norm(7 + R / 1000, 0.4)})
    else:
        inputs = rs.Nataf({"R": rs.marginal(data=data, point_mass=(20, 0.3)), "S": stats.norm(7, 0.4)})
    run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=1000, rng=0)
    assert "few lowest of the 60 measurements of R" in Failures(run).diagnostics[-1].message


def test_measurements_that_end_at_a_cut_are_fitted_as_cut():
    draws = stats.norm(1, 2).rvs(4000, random_state=0)
    truth = stats.norm(1, 2).sf(7) / stats.norm(1, 2).sf(0)
    # Over such samples, the logarithm of this tail scatters by 0.19. A fit that ignores the cut is off by 2.3.
    assert abs(np.log(rs.marginal("normal", data=draws[draws > 0], lower=0).sf(7) / truth)) < 4 * 0.19
    assert rs.marginal("normal", data=draws, lower=0).sf(7) == pytest.approx(
        rs.marginal("normal", mean=draws.mean(), std=draws.std(), lower=0).sf(7)
    )
    with pytest.raises(ValueError, match="None of the 4000 measurements"):
        rs.marginal("normal", data=draws, lower=100)


def test_a_shape_that_pushes_a_positive_family_below_0_warns():
    with pytest.warns(rs.ReliabilityWarning, match="starts at -35"):
        rs.marginal("weibull", mean=30, cov=0.5, shape=5)
    assert abs(rs.marginal("weibull", mean=30, cov=0.5, shape=2.1).support()[0]) < 0.1


def test_a_frame_may_have_further_columns():
    inputs = rs.Nataf({"a": stats.norm(1), "b": stats.norm(2)})
    assert inputs.to_standard(pd.DataFrame({"g": [9, 9], "b": [2, 3], "a": [1, 0]})).tolist() == [[0, 0], [-1, 1]]


@pytest.mark.parametrize("dist", [stats.beta(2, 5), stats.beta(0.5, 0.5), stats.beta(9, 4, 300, 50), stats.gamma(0.3)])
def test_tabulated_quantiles_are_scipys_to_within_what_a_journal_tells_apart(dist):
    z = np.linspace(-5.5, 5.5, 3001)
    exact = np.where(z < 0, dist.ppf(stats.norm.cdf(z)), dist.isf(stats.norm.sf(z)))
    tabulated = Marginal("X", dist).value(z)
    assert (abs(tabulated - exact) < 1e-9 * (dist.std() + abs(exact - dist.median()))).all()
    np.testing.assert_allclose(tabulated, exact, rtol=1e-7)
