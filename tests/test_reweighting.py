"""Other input models from one run: reweighting, the error from the data, and pf given one input."""

import dataclasses
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import Counted, agrees, misses, most_misses, normals
from scipy import stats

import relsens_lib as rs
from relsens_lib.decisions.posterior import draw_from_posterior
from relsens_lib.decisions.reweighting import log_density_ratios
from relsens_lib.decisions.what_if import with_tail_dependence, without_dependence
from relsens_lib.inputs.base import Block, blocks_of

COLUMN = rs.examples.short_column()
PLANE = rs.examples.linear([1, 0.7, 0.4], 4, [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 1]])


@cache
def column_run():
    return rs.cross_entropy(COLUMN.limit_state, COLUMN.inputs, n=10_000, rng=0)


@cache
def plane_run():
    return rs.cross_entropy(PLANE.limit_state, PLANE.inputs, n=5000, rng=0)


def column_with(correlation=COLUMN.inputs.correlation, **marginals):
    return rs.Nataf(COLUMN.inputs.marginals | marginals, correlation)


def within_error(result, pf, error_of_pf=0.003):
    return abs(result.pf / pf - 1) < 4 * np.hypot(result.pf_cov, error_of_pf)


@pytest.mark.parametrize(
    ("inputs", "pf"),
    [
        (column_with(Y=rs.marginal("weibull", mean=44, cov=0.1)), 3.194e-3),
        (column_with(Y=rs.marginal("weibull", mean=36, cov=0.1)), 2.796e-2),
        (column_with(Y=rs.marginal("weibull", mean=40, cov=0.05)), 2.670e-3),
        (column_with(Y=rs.marginal("lognormal", mean=40, cov=0.1)), 5.635e-3),
        (column_with(None), 4.830e-3),
    ],
)
def test_the_column_under_other_models_matches_fresh_runs(inputs, pf):
    result = rs.reweight(column_run(), inputs)
    assert within_error(result, pf)
    assert (result.converged, result.pf_cov < 0.02, result.inputs) == (True, True, inputs)
    assert result.pf_interval == pytest.approx((result.pf, result.pf), rel=0.1)


def test_the_same_model_in_another_order_changes_nothing():
    run = column_run()
    backwards = rs.Nataf(dict(reversed(COLUMN.inputs.marginals.items())), COLUMN.inputs.correlation[::-1, ::-1])
    same = rs.reweight(run, backwards)
    assert (same.pf, same.pf_cov) == (pytest.approx(run.pf), pytest.approx(run.pf_cov, rel=0.05))
    assert same.weights == pytest.approx(run.weights)


@pytest.mark.slow
def test_every_analysis_takes_the_result(tmp_path):
    other = rs.examples.linear([1, 0.7, 0.4], 4, [[1, 0.5, 0.1], [0.5, 1, 0], [0.1, 0, 1]])
    result = rs.reweight(plane_run(), other.inputs)
    assert agrees(result, other.pf)
    assert not misses(rs.sobol_indices(result), other.exact_indices())
    assert misses(rs.sobol_indices(result), PLANE.exact_indices())
    result.save(tmp_path / "run.npz")
    assert rs.Run.load(tmp_path / "run.npz", other.inputs).pf_interval == result.pf_interval


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [rs.cross_entropy, rs.subset_simulation])
def test_the_interval_covers(sampler):
    shifted = rs.Nataf({"X1": stats.norm(-0.3, 1.05), "X2": stats.norm(0.2)})
    pf = stats.norm.sf((3 + 0.3 - 0.2) / np.hypot(1.05, 1))
    runs = [sampler(lambda x: 3 - x.sum(axis=1), normals(2), n=3000, rng=seed) for seed in range(30)]
    intervals = np.array([rs.reweight(run, shifted).pf_interval for run in runs])
    assert ((pf < intervals[:, 0]) | (pf > intervals[:, 1])).sum() <= most_misses(30, 0.05)


@pytest.mark.slow
def test_a_surrogate_and_named_modes_are_carried_over():
    model = rs.Model(lambda x: 3 - x, modes=["first", "second"])
    shifted = rs.Nataf({"X1": stats.norm(0.3), "X2": stats.norm(-0.3)})
    first, second = stats.norm.sf([2.7, 3.3])
    for run in (rs.cross_entropy(model, normals(2), n=3000, rng=0), rs.active_learning(model, normals(2), rng=0)):
        result = rs.reweight(run, shifted)
        assert agrees(result, first + second - first * second)
        assert result.modes == pytest.approx({"first": first, "second": second}, rel=0.1)
        assert result.pf_interval[0] < result.pf < result.pf_interval[1]
        assert rs.sobol_indices(result)["X1", "S"].estimate == pytest.approx(first / (first + second), abs=0.03)


def test_weights_that_are_too_heavy_bring_a_warning():
    with pytest.warns(rs.ReliabilityWarning, match="worth only"):
        result = rs.reweight(column_run(), column_with(M1=rs.marginal("normal", mean=250, cov=1.2)))
    assert (result.converged, result.pf_interval[1]) == (False, pytest.approx(1))


def test_a_tail_beyond_the_samples_brings_a_warning_although_the_weights_are_even():
    run = rs.cross_entropy(lambda x: 3 - x[:, 0], normals(1), n=2000, rng=0)
    rarely_huge = stats.Mixture([stats.Normal(), stats.Normal(mu=20, sigma=1)], weights=[0.999, 0.001])
    with pytest.warns(rs.ReliabilityWarning, match="then often have values that may fail"):
        rs.reweight(run, rs.Nataf({"X1": rarely_huge}))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
def test_a_heavier_tail_is_seldom_wrong_in_silence():
    def model(load):
        return rs.Nataf({"R": stats.norm(8, 1), "Q": load})

    gumbel = rs.marginal("gumbel", mean=4, std=0.4)
    pf = gumbel.expect(stats.norm(8, 1).cdf, lb=0, ub=20)
    runs = [rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], model(stats.norm(4, 0.4)), n=2000, rng=k) for k in range(12)]
    results = [rs.reweight(run, model(gumbel)) for run in runs]
    assert sum(each.converged and each.pf_interval[1] < pf for each in results) <= most_misses(12, 0.02)


def test_a_discrete_value_without_a_sample_brings_a_warning():
    def model(chance):
        return rs.Nataf({"k": stats.bernoulli(chance), "e": stats.norm()})

    run = rs.monte_carlo(lambda x: 2.5 - x.sum(axis=1), model(1e-7), n=100_000, rng=0)
    with pytest.warns(rs.ReliabilityWarning, match="then often have values that may fail"):
        rs.reweight(run, model(0.1))


SNOW = rs.marginal("gamma", shape=2, scale=1, point_mass=(0, 0.5))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (stats.lognorm(0.5), stats.norm(1, 0.1)),
        (stats.uniform(0, 2), stats.uniform(0.1, 2)),
        (rs.marginal("discrete", values=[0, 2]), rs.marginal("discrete", values=[0, 1, 2])),
        (rs.marginal("discrete", values=[0, 2]), stats.uniform(0, 2)),
        (stats.gamma(2), SNOW),
        (stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False)(), stats.uniform(0, 3)),
    ],
)
def test_a_model_that_reaches_beyond_the_support_is_refused(before, after):
    inputs = rs.Nataf({"a": before, "b": stats.norm()})
    run = rs.monte_carlo(lambda x: 2 - x.sum(axis=1), inputs, n=3000, rng=0)
    with pytest.raises(ValueError, match="cannot tell whether it fails there"):
        rs.reweight(run, rs.Nataf({"a": after, "b": stats.norm()}))


def test_other_names_and_a_child_with_wider_bounds_are_refused():
    def hierarchy(width):
        return rs.Conditional({"a": stats.norm(), "b": lambda a: stats.uniform(a, width)})

    run = rs.monte_carlo(lambda x: 1 - x[:, 1], hierarchy(1), n=3000, rng=0)
    with pytest.raises(ValueError, match="The new model allows a = "):
        rs.reweight(run, hierarchy(1.1))
    with pytest.raises(ValueError, match="must have the run's inputs a, b"):
        rs.reweight(run, normals(2))


LAWS = {"a": stats.gamma(3), "b": stats.norm(1, 2)}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (rs.Nataf(LAWS), rs.Copula(LAWS, "frank", tau=-0.2)),
        (rs.Copula(LAWS, "gumbel", tau=0.3), rs.Copula(LAWS, "student", tau=0.3, df=8)),
        (rs.Nataf(LAWS, [[1, 0.3], [0.3, 1]]), rs.Copula(LAWS, "clayton", tau=0.15)),
        (rs.Nataf(LAWS), rs.Conditional({"a": LAWS["a"], "b": lambda a: stats.norm(0.2 * a, 1.5)})),
        (rs.Nataf(LAWS | {"a": SNOW}), rs.Nataf(LAWS)),
        (rs.Nataf(LAWS | {"a": SNOW}), rs.Nataf(LAWS | {"a": rs.marginal("gamma", shape=2, point_mass=(0, 0.8))})),
        (rs.Nataf(LAWS | {"a": stats.poisson(3)}), rs.Nataf(LAWS | {"a": stats.binom(5, 0.4)})),
        (rs.Nataf(LAWS), rs.Nataf(LAWS | {"b": stats.uniform(0, 3)})),
    ],
)
def test_the_ratio_of_densities_turns_one_models_sample_into_the_others(old, new):
    x, direct = old.sample(40_000, rng=0), new.sample(40_000, rng=1)
    ratios = np.exp(log_density_ratios(old, new, x))
    for statistic in (lambda y: np.ones(len(y)), lambda y: (y[:, 0] > 2.5) & (y[:, 1] > 1.5)):
        terms, others = ratios * statistic(x), statistic(direct)
        assert abs(terms.mean() - others.mean()) < 4 * np.hypot(terms.std(), others.std()) / 200


@pytest.mark.slow
def test_pf_without_the_dependence_and_with_tail_dependence():
    run = plane_run()
    assert within_error(
        rs.reweight(run, without_dependence(run.inputs), limit_state=PLANE.limit_state, rng=0),
        rs.examples.linear([1, 0.7, 0.4], 4).pf,
    )
    marginals = PLANE.inputs.marginals
    student = rs.Copula(
        {name: marginals[name] for name in ("X1", "X2")}, "student", tau=2 / np.pi * np.arcsin(0.3), df=4
    )
    fresh = rs.cross_entropy(PLANE.limit_state, rs.Joint(student, rs.Nataf({"X3": marginals["X3"]})), n=10_000, rng=0)
    with_tails = rs.reweight(run, with_tail_dependence(run.inputs), limit_state=PLANE.limit_state, rng=0)
    assert within_error(with_tails, fresh.pf, fresh.pf_cov)
    assert fresh.pf > 1.2 * PLANE.pf


def test_students_copula_of_three_inputs_has_that_of_each_pair_and_the_density_of_its_transform():
    gaussian = rs.examples.linear([1, 1, 1], 3, [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]]).inputs
    student, x = with_tail_dependence(gaussian), gaussian.sample(50, rng=0)
    pair = rs.Copula({"X3": stats.norm(), "X2": stats.norm()}, "student", tau=2 / np.pi * np.arcsin(-0.3), df=4)
    u = student.to_standard(x, ["X3", "X2", "X1"])
    assert u[:, [2, 1]] == pytest.approx(pair.to_standard(x[:, [2, 1]]))
    assert student.from_standard(u, ["X3", "X2", "X1"]) == pytest.approx(x)
    ((block, _),) = blocks_of(student)
    assert block.log_copula_density(x) == pytest.approx(Block.log_copula_density(block, x), abs=1e-4)


# Beyond the samples


def two_ways(x):
    return np.minimum(4.75 - x[:, 0], 6.2 - x[:, 1])


def with_b(law, correlation=0):
    return rs.Nataf({"a": stats.norm(), "b": law}, [[1, correlation], [correlation, 1]])


def with_child(law):
    return rs.Conditional({"A": stats.norm(), "H": law})


# Each case has a limit state, the inputs of the run, the new ones, and pf under those.
WOKEN = {
    "a wider and higher input": (two_ways, with_b(stats.norm()), with_b(stats.norm(1, 1.2)), 8.36e-6),
    "a higher input": (two_ways, with_b(stats.norm()), with_b(stats.norm(1.5)), 2.32e-6),
    "a wider input": (two_ways, with_b(stats.norm()), with_b(stats.norm(0, 1.3)), 1.94e-6),
    "a child with heavy tails": (
        lambda x: 4.5 - x[:, 0] - 0.1 * x[:, 1],
        with_child(lambda A: stats.norm(A / 2)),
        with_child(lambda A: stats.t(3, A / 2)),
        3.09e-5,
    ),
    "a copula that changes nothing": (
        lambda x: 4 - x[:, 0],
        with_b(stats.norm(), 0.6),
        with_tail_dependence(with_b(stats.norm(), 0.6)),
        stats.norm.sf(4),
    ),
    "a mode on the safe side": (
        lambda x: np.minimum(4 - x[:, 0] + 0.5 * x[:, 1], 5.6 - x[:, 1]),
        with_b(stats.norm()),
        with_b(stats.norm(1.5)),
        stats.norm.sf(4.75 / 1.25**0.5) + stats.norm.sf(4.1),
    ),
    "a difference that the correlation had ruled out": (
        lambda x: np.minimum(6 - x.sum(axis=1), 4 - x[:, 0] + x[:, 1]),
        with_b(stats.norm(), 0.85),
        with_b(stats.norm()),
        stats.norm.sf(np.array([6, 4]) / 2**0.5).sum(),
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
@pytest.mark.parametrize("case", WOKEN)
def test_the_interval_holds_what_the_samples_do_not_reach_and_the_model_settles_it(case):
    g, before, after, pf = WOKEN[case]
    runs = [rs.cross_entropy(g, before, n=4000, rng=seed) for seed in range(8)]
    intervals = np.array([rs.reweight(run, after).pf_interval for run in runs])
    assert ((pf < intervals[:, 0]) | (pf > intervals[:, 1])).sum() <= most_misses(len(runs), 0.05)
    settled = rs.reweight(runs[0], after, limit_state=g, rng=0)
    assert agrees(settled, pf)
    assert settled.pf_cov < 0.025


def test_the_model_is_called_only_if_the_samples_do_not_settle_the_answer():
    g = Counted(COLUMN.limit_state)
    rs.reweight(column_run(), column_with(Y=rs.marginal("weibull", mean=36, cov=0.1)), limit_state=g)
    assert g.calls == 0
    beyond_the_support = rs.reweight(column_run(), column_with(Y=stats.norm(40, 4)), limit_state=g, rng=0)
    assert beyond_the_support.calls == g.calls > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
def test_the_indices_and_a_saved_run_allow_for_what_is_not_reached(tmp_path):
    g, before, after, pf = WOKEN["a wider input"]
    rs.cross_entropy(g, before, n=10_000, rng=0).save(tmp_path / "run.npz")
    loaded = rs.Run.load(tmp_path / "run.npz", before)
    result = rs.reweight(loaded, after)
    # Without the calls of its search, a run has ruled out less.
    assert result.unreached < rs.reweight(dataclasses.replace(loaded, far_calls=None), after).unreached
    result.save(tmp_path / "run.npz")
    total = rs.sobol_indices(rs.Run.load(tmp_path / "run.npz", after))["b", "ST"]
    assert total.estimate < 0.1 < stats.norm.sf(6.2 / 1.3) / pf < total.high


# The error from the data


def test_the_posterior_of_a_normal_distribution_is_students():
    data = np.random.default_rng(0).normal(5, 2, 8)
    draws = draw_from_posterior(rs.marginal("normal", data=data).from_data, 600, np.random.default_rng(0))
    means, stds = np.array([[draw.kwds["loc"], draw.kwds["scale"]] for draw in draws]).T
    assert stats.kstest((means - data.mean()) / stats.sem(data), stats.t(7).cdf).pvalue > 1e-3
    assert stats.kstest(7 * data.var(ddof=1) / stds**2, stats.chi2(7).cdf).pvalue > 1e-3


def test_the_posterior_of_a_bound_is_far_narrower_than_that_of_a_mean():
    data = np.random.default_rng(0).uniform(0, 1, 2000)
    draws = draw_from_posterior(rs.marginal("uniform", data=data).from_data, 300, np.random.default_rng(0))
    gaps = [data.min() - draw.kwds["loc"] for draw in draws]
    assert np.mean(gaps) == pytest.approx(1 / 2000, rel=0.3)


@pytest.mark.slow
def test_the_limits_are_those_of_the_noncentral_t_and_name_the_source():
    rng = np.random.default_rng(0)
    few, many = rng.normal(10, 1, 30), rng.normal(0, 0.01, 300)
    inputs = rs.Nataf({"R": rs.marginal("normal", data=few), "e": rs.marginal("normal", data=many)})
    run = rs.cross_entropy(lambda x: x.sum(axis=1) - 7, inputs, n=5000, rng=0)
    limits = rs.data_uncertainty(run)
    assert list(limits.index) == ["R", "e", "all"]
    statistic = (few.mean() - 7) / stats.sem(few)
    for source in ("R", "all"):
        levels = stats.nct.cdf(statistic, 29, stats.norm.isf(limits.loc[source]) * 30**0.5)
        assert levels == pytest.approx([0.025, 0.975], abs=4 * np.sqrt(0.025 / 799))
    assert limits.loc["e", "high"] < 1.05 * limits.loc["e", "low"]


@pytest.mark.slow
def test_columns_that_were_measured_together_err_together():
    rows = pd.DataFrame(
        np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 400), columns=["a", "b"]
    )

    def width(inputs):
        run = rs.cross_entropy(lambda x: 5.5 - x.sum(axis=1), inputs, n=2000, rng=0)
        return np.log(rs.data_uncertainty(run)).diff(axis=1)["high"]

    def marginals(table):
        return {name: rs.marginal("normal", data=table[name]) for name in table}

    together = width(rs.Nataf.fit(marginals(rows), rows))
    # The sum is one normal variable, whose reliability index has a known standard error.
    beta = (5.5 - rows.sum(axis=1).mean()) / rows.sum(axis=1).std()
    error = 1.96 * np.sqrt((1 + beta**2 / 2) / len(rows))
    assert together["all"] == pytest.approx(np.ptp(stats.norm.logsf([beta - error, beta + error])), rel=0.25)
    assert list(together.index) == ["a", "b", "dependence of a, b", "all"]

    stated, shuffled = [[1, 0.9], [0.9, 1]], rows.assign(b=rows["b"].to_numpy()[::-1])
    assert width(rs.Nataf(marginals(rows), stated))["all"] > 1.15 * width(rs.Nataf(marginals(shuffled), stated))["all"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "gev"},
        {"family": "gumbel", "max_of": 10},
        {"family": "weibull", "censored_above": 6},
        {"family": "normal", "lower": 3, "point_mass": (0, 0.3)},
    ],
)
def test_every_kind_of_fit_has_limits_around_pf(options, monkeypatch):
    monkeypatch.setattr("relsens_lib.decisions.refits.DRAWS", 79)
    data = stats.gumbel_r(4.5, 0.8).rvs(60, random_state=0).clip(3.01)
    inputs = rs.Nataf({"Q": rs.marginal(data=data, **options), "R": stats.norm(9, 1)})
    run = rs.cross_entropy(lambda x: x[:, 1] - x[:, 0], inputs, n=2000, rng=0)
    low, high = rs.data_uncertainty(run).loc["Q"]
    assert 0 < 1.2 * low < run.pf < high / 1.2 < 0.5


@pytest.mark.slow
def test_inputs_that_share_a_fit_err_as_one():
    tests = np.random.default_rng(0).normal(10, 1, 30)
    inputs = rs.Nataf({f"R{k}": rs.marginal("normal", data=tests) for k in range(4)})
    limits = rs.data_uncertainty(rs.cross_entropy(lambda x: x.sum(axis=1) - 35, inputs, n=3000, rng=0))
    # The sum of four has twice the reliability index of one against a quarter of the load.
    statistic = (tests.mean() - 35 / 4) / stats.sem(tests)
    levels = stats.nct.cdf(statistic, 29, stats.norm.isf(limits.loc["all"]) / 2 * 30**0.5)
    assert levels == pytest.approx([0.025, 0.975], abs=4 * np.sqrt(0.025 / 799))


@pytest.mark.slow
def test_an_upper_limit_beyond_a_fitted_bound_is_called_an_allowance():
    bounded = rs.marginal("uniform", data=np.random.default_rng(0).uniform(0, 1, 20))
    run = rs.cross_entropy(
        lambda x: x[:, 1] - x[:, 0], rs.Nataf({"Q": bounded, "R": stats.norm(1.2, 0.07)}), n=2000, rng=0
    )
    with pytest.warns(rs.ReliabilityWarning):
        limits = rs.data_uncertainty(run)
    assert limits.loc["all", "high"] > 100 * run.pf
    assert "data_unreached" in [found.code for found in limits.attrs["diagnostics"]]


@pytest.mark.slow
def test_the_upper_limit_holds_a_mode_that_only_other_fits_wake():
    def g(x):
        return np.minimum(4.75 - x[:, 0], 5.9 - x[:, 1])

    half = np.array([0, 0.29, 0.4, 0.61, 0.8, 1.03, 1.3, 1.74])
    data = np.r_[-half, half]
    run = rs.cross_entropy(g, with_b(rs.marginal("normal", data=data)), n=2000, rng=0)

    def level(limits):
        high = limits.loc["all", "high"] - stats.norm.sf(4.75)
        return stats.nct.cdf(5.9 / stats.sem(data), 15, stats.norm.isf(high) * 16**0.5)

    error = 4 * np.sqrt(0.025 / 799)
    with pytest.warns(rs.ReliabilityWarning, match="beyond where the run has looked"):
        assert level(rs.data_uncertainty(run)) > 0.975 - error
    assert level(rs.data_uncertainty(run, limit_state=g)) == pytest.approx(0.975, abs=error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
def test_raw_measurements_cannot_rule_out_what_lies_beyond_them():
    loads = rs.marginal(data=np.random.default_rng(0).normal(size=50))
    strength = stats.norm(loads.support()[1] + 0.3, 0.1)
    run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], rs.Nataf({"R": strength, "Q": loads}), n=2000, rng=0)
    assert run.pf < 1e-4
    assert rs.data_uncertainty(run).loc["all", "high"] == pytest.approx(3.69 / 50, rel=0.3)


def test_a_model_without_data_has_no_such_error():
    with pytest.raises(ValueError, match="No part of the input model was fitted"):
        rs.data_uncertainty(plane_run())


# The failure probability given one input


def share_covered(table, true):
    known = table["estimate"].notna()
    assert (table["high"] / table["estimate"])[known].median() < 1.4
    return ((table["low"] <= true) & (true <= table["high"] + 1e-12)).mean()


def test_the_curve_of_a_dependent_input_matches_the_closed_form():
    table = rs.conditional_pf(plane_run(), "X1", np.linspace(-2, 5, 15))
    assert list(table) == ["value", "estimate", "low", "high"]
    true = stats.norm.sf((4 - 1.21 * table["value"]) / np.sqrt(0.49 * 0.91 + 0.16))
    assert share_covered(table, true) >= 13 / 15
    assert table["estimate"].isna().tolist()[:1] == [True]
    assert rs.conditional_pf(plane_run(), "X1", 2.5)["estimate"][0] == table["estimate"][9]


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (stats.uniform(0, 1), np.linspace(0, 1, 11)),
        (rs.marginal("discrete", values=[0, 0.4, 1]), [0, 0.4, 1]),
        (rs.marginal("gamma", shape=2, scale=0.3, point_mass=(0, 0.5)), [0, 0.2, 0.5, 1, 1.5]),
    ],
)
def test_the_curve_holds_up_to_bounds_and_on_steps(law, values):
    run = rs.cross_entropy(lambda x: 3 - x.sum(axis=1), rs.Nataf({"w": law, "e": stats.norm()}), n=10_000, rng=0)
    table = rs.conditional_pf(run, "w", values)
    true = stats.norm.sf(3 - table["value"])
    assert (abs(np.log(table["estimate"] / true)) < 2 * np.log(table["high"] / table["estimate"])).all()
    assert (table["high"] < 1.5 * table["estimate"]).all()
    with pytest.raises(ValueError, match="w cannot be -1"):
        rs.conditional_pf(run, "w", [-1])


def test_the_interval_holds_beside_a_jump():
    run = rs.cross_entropy(lambda x: 3 - x[:, 1] - (x[:, 0] > 1), normals(2), n=5000, rng=0)
    table = rs.conditional_pf(run, "X1", [0.5, 0.8, 0.9, 0.97, 1.03, 1.1, 1.2, 1.5])
    true = stats.norm.sf(3 - (table["value"] > 1))
    assert ((table["low"] < true) & (true < table["high"])).sum() >= 7


def test_the_curve_of_a_child_and_the_error_of_pf():
    inputs = rs.Conditional({"a": stats.norm(), "b": lambda a: stats.norm(a, 1)})
    run = rs.cross_entropy(lambda x: 2.5 - x[:, 0], inputs, n=5000, rng=0)
    table = rs.conditional_pf(run, "b", [1, 2, 3, 4])
    assert table["estimate"].to_numpy() == pytest.approx(stats.norm.sf((2.5 - table["value"] / 2) * 2**0.5), rel=0.2)
    rough = rs.conditional_pf(dataclasses.replace(run, pf_cov=0.3), "b", [2])
    assert rough["high"][0] > 1.7 * rough["estimate"][0]
