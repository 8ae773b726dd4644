"""Fits reach the maximum of their likelihood, say what they rest on, and name data that look wrong."""

import warnings

import numpy as np
import pytest
from helpers import agrees
from scipy import stats

import relsens_lib as rs
from relsens_lib.basics.diagnostics import sending_warnings_to
from relsens_lib.inputs.marginals.marginal import Marginal

STRENGTHS = [1.1, 0.8, 1.6, 2.1, 1.3, 0.9, 1.8, 1.2]
LIVES = [310, 420, 500, 570, 640, 700, 760, 830, 900, 960]
SHARES = [0.13, 0.2, 0.25, 0.3, 0.34, 0.39, 0.43, 0.49, 0.55, 0.66]
# Each family has its law at a given scale, and the arguments that are known in a fit.
LAWS = {
    "normal": lambda unit: (stats.norm(30 * unit, unit), {}),
    "lognormal": lambda unit: (stats.lognorm(0.8, scale=unit), {}),
    "gumbel": lambda unit: (stats.gumbel_r(9 * unit, unit), {}),
    "gumbel_min": lambda unit: (stats.gumbel_l(-4 * unit, unit), {}),
    "weibull": lambda unit: (stats.weibull_min(12, scale=unit), {}),
    "frechet": lambda unit: (stats.invweibull(4, scale=unit), {}),
    "gamma": lambda unit: (stats.gamma(0.7, scale=unit), {}),
    "exponential": lambda unit: (stats.expon(scale=unit), {}),
    "uniform": lambda unit: (stats.uniform(4 * unit, unit), {}),
    "beta": lambda unit: (stats.beta(2, 5, unit, unit), {"lower": unit, "upper": 2 * unit}),
    "triangular": lambda unit: (stats.triang(0.3, 5 * unit, unit), {}),
    "gev": lambda unit: (stats.genextreme(-0.15, 8 * unit, unit), {}),
    "genextreme": lambda unit: (stats.genextreme(0.2, 8 * unit, unit), {"c": 0.2}),
    "genpareto": lambda unit: (stats.genpareto(0.1, 10 * unit, unit), {"lower": 10 * unit}),
}


def codes_of(*arguments, **options):
    """The codes of the warnings that marginal gives."""
    found = []
    with sending_warnings_to(found.append):
        rs.marginal(*arguments, **options)
    return [warning.code for warning in found]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
@pytest.mark.parametrize("family", LAWS)
def test_a_fit_is_at_least_as_likely_as_the_law_that_drew_its_data(family):
    for seed, (n, unit) in enumerate([(10, 1e-6), (10, 1e9), (30, 1), (100, 1e9), (1000, 1e-6)]):
        law, known = LAWS[family](unit)
        data = law.rvs(n, random_state=seed)
        fit = rs.marginal(family, data=data, **known)
        assert fit.logpdf(data).sum() >= law.logpdf(data).sum(), (n, unit)
        # A spike on one measurement would be more likely still.
        assert 0.2 < np.ptp(fit.ppf([0.1, 0.9])) / np.ptp(law.ppf([0.1, 0.9])) < 20, (n, unit)


@pytest.mark.parametrize(
    ("arguments", "limit", "tail"),
    [
        ({"family": "genpareto", "lower": 10, "data": [10.4, 11.4, 12.1, 12.2, 12.8, 13.8, 14.2, 18.8]}, 20, 7.15e-3),
        (
            {"family": "genextreme", "c": 0.1, "data": [21.5, 23, 24, 24.9, 25.7, 26.5, 27.4, 28.5, 30, 32.7]},
            40,
            4.89e-4,
        ),
        ({"family": "beta", "data": SHARES}, 0.08, 9.71e-3),
        ({"family": "lognormal", "data": [*STRENGTHS, 99], "missing": [99]}, 4, 1.43e-4),
        ({"family": "lognormal", "data": [np.nan, *STRENGTHS], "missing": np.nan}, 4, 1.43e-4),
        ({"family": "weibull", "data": LIVES + [1000] * 4, "censored_above": 1000}, 150, 5.77e-3),
        ({"family": "weibull", "data": stats.CensoredData(LIVES, right=[1000] * 4)}, 150, 5.77e-3),
        ({"family": "gev", "shape": 0.1, "loc": 25, "scale": 3}, 45, 6.03e-3),
    ],
)
def test_tails_agree_with_separate_calculations(arguments, limit, tail):
    dist = rs.marginal(**arguments)
    assert min(dist.cdf(limit), dist.sf(limit)) == pytest.approx(tail, rel=0.01)


def test_a_fit_puts_no_pole_on_a_measurement():
    """With a shape below -1, the density is infinite at the upper end, and so is the likelihood."""
    for seed in range(6):
        data = stats.genpareto(-0.3, 10).rvs(10, random_state=seed)
        assert rs.marginal("genpareto", data=data, lower=10).from_data.dist.kwds["c"] > -1.01


def test_a_given_parameter_is_held_exactly():
    fit = Marginal("angle", rs.marginal("vonmises", scale=1, data=[1.7, 1.9, 2, 2.1, 2.3])).parameters()
    assert fit["scale"] == 1
    assert fit["kappa"] == pytest.approx(25.4, abs=0.1)
    assert rs.marginal("gumbel", scale=0.3, data=STRENGTHS).kwds["scale"] == 0.3


def test_a_family_starts_at_zero_unless_the_data_plainly_do_not():
    assert rs.marginal("exponential", data=np.subtract(STRENGTHS, 0.7)).support()[0] == 0
    assert rs.marginal("exponential", data=np.add(STRENGTHS, 50)).support()[0] == pytest.approx(50.8)
    assert codes_of("beta", data=np.multiply(SHARES, 100)) == ["fitted_bounds"]


@pytest.mark.parametrize("side", [-1, 1])
def test_censoring_on_either_side_gives_the_mirrored_fit(side):
    data = stats.norm(0, 2).rvs(400, random_state=0).clip(max=1)
    limit = {"censored_above" if side > 0 else "censored_below": side}
    fit = rs.marginal("normal", data=side * data, **limit)
    scipys = stats.norm.fit(stats.CensoredData.right_censored(data, data == 1))
    assert (side * fit.mean(), fit.std()) == pytest.approx(scipys, abs=1e-3)


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gev", "uniform", "empirical"])
@pytest.mark.parametrize("codes", [[99], [99, 99, 999]])
def test_a_gross_outlier_is_named(family, codes):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rs.marginal(family, data=STRENGTHS + codes)
    assert any(", ".join(map(str, sorted(set(codes)))) + " lies far" in str(warning.message) for warning in caught)


def test_a_bound_and_censoring_on_one_side():
    data = stats.truncnorm(-1, np.inf, 30, 3).rvs(3000, random_state=0).clip(min=27.5)
    fit = rs.marginal("normal", data=data, lower=27, censored_below=27.5)
    assert fit.cdf(27.5) == pytest.approx(np.mean(data == 27.5), abs=4 * (0.05 / 3000) ** 0.5)


def test_an_outlier_is_named_even_where_a_heavy_tail_could_absorb_it():
    assert "outlier" in codes_of("gev", data=[*stats.gumbel_r(25, 4).ppf(np.linspace(0.01, 0.99, 50)), 99])


@pytest.mark.parametrize(
    ("family", "law", "step"), [("normal", stats.norm(30, 3), 2), ("exponential", stats.expon(0, 2), 0.1)]
)
def test_rounded_data_are_sound(family, law, step):
    assert codes_of(family, data=step * np.round(law.ppf(np.linspace(0.001, 0.999, 500)) / step)) == []


def test_a_code_is_found_in_single_precision():
    assert len(rs.marginal("normal", data=np.float32([*STRENGTHS, 99.9]), missing=99.9).from_data.measurements) == 8


def test_a_mixture_whose_density_jumps_has_no_elasticity():
    load = stats.Mixture([stats.Normal(mu=10, sigma=1), stats.Uniform(a=14, b=18)], weights=[0.995, 0.005])
    found = rs.elasticities(rs.monte_carlo(lambda x: 16 - x[:, 0], rs.Nataf({"Q": load}), n=100_000, rng=0))
    assert not found.rows
    assert "the density jumps" in found.notes[0]


def test_a_threshold_leaves_out_the_values_below_it():
    peaks = [10.4, 11.4, 12.1, 12.2, 12.8, 13.8, 14.2, 18.8]
    fit = rs.marginal("genpareto", lower=10, data=[3, 5, 9.5, *peaks])
    assert fit.sf(20) == pytest.approx(rs.marginal("genpareto", lower=10, data=peaks).sf(20))
    assert "8 values (left out: 3 below the threshold 10)" in str(fit.from_data)


@pytest.mark.parametrize("slip", [0, 99])
def test_the_shape_of_a_gev_does_not_hide_an_outlier(slip):
    assert "outlier" in codes_of("gev", data=[*stats.gumbel_r(25, 3).ppf(np.linspace(0.03, 0.97, 20)), slip])


def test_a_code_spares_its_neighbours():
    data = 1e9 + 50.1 * np.arange(10)
    assert len(rs.marginal("normal", data=data, missing=data[7]).from_data.measurements) == 9


def test_ties_at_an_end_warn():
    assert codes_of("weibull", data=LIVES + [1000] * 4) == ["tied_end"]


@pytest.mark.slow
def test_sound_data_are_seldom_accused():
    laws = {"normal": stats.norm(), "lognormal": stats.lognorm(1.5), "gumbel": stats.gumbel_r()}
    accused = [
        bool(codes_of(family, data=law.rvs(10 + 3 * seed, random_state=seed).round(3)))
        for family, law in laws.items()
        for seed in range(25)
    ]
    assert sum(accused) <= stats.binom.isf(0.001, len(accused), 0.005)


def test_scipys_sign_of_the_extreme_value_shape_keeps_its_meaning_and_warns():
    with pytest.warns(rs.ReliabilityWarning, match="name the distribution gev"):
        assert rs.marginal("genextreme", shape=0.1, loc=25, scale=3).sf(45) == pytest.approx(1.69e-5, rel=0.01)
    with pytest.raises(ValueError, match="gev takes shape"):
        rs.marginal("gev", c=0.1, loc=25, scale=3)


@pytest.mark.parametrize(("family", "warns"), [("uniform", True), ("normal", False)])
def test_failures_against_a_fitted_bound_warn(family, warns):
    inputs = rs.Nataf({"Q": rs.marginal(family, data=np.linspace(4, 6, 30)), "R": stats.norm(6.3, 0.1)})
    run = rs.cross_entropy(lambda x: x[:, 1] - x[:, 0], inputs, n=2000, rng=0)
    with warnings.catch_warnings(action="ignore"):
        assert ("measured_tail" in [found.code for found in rs.sobol_indices(run).diagnostics]) == warns


@pytest.mark.parametrize(("key", "rank"), [("max_of", 50), ("min_of", 1)])
def test_the_extreme_of_many_draws_is_scipys_order_statistic(key, rank):
    ours, scipys = (
        rs.marginal("normal", mean=10, std=2, **{key: 50}),
        stats.order_statistic(stats.Normal(mu=10, sigma=2), r=rank, n=50),
    )
    x = scipys.icdf(np.array([0.001, 0.3, 0.9]))
    assert np.allclose([ours.cdf(x), ours.sf(x), ours.pdf(x)], [scipys.cdf(x), scipys.ccdf(x), scipys.pdf(x)])
    assert (ours.mean(), ours.std()) == pytest.approx((scipys.mean(), scipys.standard_deviation()))


def test_the_greatest_of_gumbel_draws_is_gumbel_far_into_both_tails():
    z = np.linspace(-8, 8, 33)
    ours = Marginal("wind", rs.marginal("gumbel", loc=10, scale=2, max_of=3650))
    x = Marginal("wind", stats.gumbel_r(10 + 2 * np.log(3650), 2)).value(z)
    assert ours.value(z) == pytest.approx(x, rel=1e-9)
    assert ours.score(x) == pytest.approx(z, abs=1e-7)


def test_the_extreme_of_draws_with_steps():
    assert rs.marginal("discrete", values=[0, 1], probabilities=[0.1, 0.9], min_of=3).pmf(1) == pytest.approx(0.9**3)
    assert rs.marginal("poisson", mu=2, max_of=4).cdf(3) == pytest.approx(stats.poisson(2).cdf(3) ** 4)
    snow = Marginal("snow", rs.marginal("gamma", shape=4, scale=2, point_mass=(0, 0.7), max_of=3))
    assert snow.steps
    assert snow.steps.mass(np.zeros(1)) == pytest.approx(0.7**3)


def mixture(shift=0):
    return stats.Mixture(
        [stats.Normal(mu=30 + shift, sigma=4), stats.Normal(mu=62 + shift, sigma=9)], weights=[0.7, 0.3]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "mean", "resistance", "pf"),
    [
        (lambda shift: rs.marginal("normal", mean=10 + shift, std=2, max_of=3650), 10, stats.norm(23, 1.2), 4.464e-5),
        (
            lambda shift: rs.marginal("gamma", mean=8 + shift, std=4, point_mass=(0, 0.7), max_of=3),
            8,
            stats.norm(35, 2),
            None,
        ),
        (mixture, 39.6, stats.norm(100, 6), 6.64e-5),
    ],
    ids=["greatest", "greatest with a point mass", "mixture"],
)
def test_every_analysis_takes_extremes_and_mixtures(load, mean, resistance, pf):
    def exact_pf(shift):
        strengths = resistance.mean() + resistance.std() * np.linspace(-9, 9, 2001)
        return np.trapezoid((1 - load(shift).cdf(strengths)) * resistance.pdf(strengths), strengths)

    assert exact_pf(0) == pytest.approx(pf or exact_pf(0), rel=2e-3)
    run = rs.cross_entropy(lambda x: x[:, 1] - x[:, 0], rs.Nataf({"Q": load(0), "R": resistance}), n=3000, rng=0)
    assert agrees(run, exact_pf(0))
    found = rs.elasticities(run)["Q", "mean"]
    assert abs(found.estimate - mean * np.log(exact_pf(0.01) / exact_pf(-0.01)) / 0.02) < 1.2 * (found.high - found.low)
    assert len(rs.sobol_indices(run).rows) == 8
    assert rs.design_point(run)["importance"].tolist()[0] > 0
    assert rs.value_of_information(run, failure_cost=1, repair_cost=run.pf).ranked("EVPPI")[0].estimate > 0


def test_a_slow_quantile_function_is_tabulated(monkeypatch):
    dist = stats.vonmises(25.4, loc=2)
    marginal, z = Marginal("angle", dist), np.linspace(-4.9, 4.9, 15)
    expected = dist.ppf(stats.norm.cdf(z))
    assert marginal.value(z) == pytest.approx(expected, abs=1e-7)
    monkeypatch.setattr(type(dist.dist), "_cdf", None)
    assert marginal.value(z) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "poisson", "mu": 1e12}, "cannot compute the quantiles .* mu=1e"),
        ({"family": "normal", "mean": 1, "std": 1, "missing": [99]}, "missing has no use without data"),
        ({"family": "normal", "mean": 1, "std": 1, "max_of": 2, "min_of": 2}, "not both"),
        ({"family": "normal", "mean": 1, "std": 1, "max_of": 2.5}, "max_of must be a whole number"),
        ({"family": "normal", "data": stats.CensoredData(right=LIVES)}, "Nearly all the data are censored"),
        ({"data": LIVES, "censored_above": 900}, "need a family"),
        ({"family": "normal", "data": LIVES, "censored_above": 500, "censored_below": 900}, "must be below"),
        ({"family": "beta", "data": LIVES, "lower": 400, "upper": 2000}, "none of its members allows"),
    ],
)
def test_faulty_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        rs.marginal(**arguments)


def test_an_impossible_correlation_matrix_gets_no_advice_on_random_fields():
    with pytest.raises(ValueError, match="no inputs can have all these correlations") as caught:
        rs.Nataf(dict.fromkeys("abc", stats.norm()), [[1, 0.9, 0.9], [0.9, 1, -0.5], [0.9, -0.5, 1]])
    assert "random field" not in str(caught.value)
