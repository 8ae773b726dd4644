"""Elasticities against differences of a failure probability that quadrature gives."""

from functools import cache

import numpy as np
import pytest
from helpers import SAMPLERS, column_elasticities, misses, normals
from scipy import stats

import relsens_lib as rs

KEYS = [("R", "mean"), ("R", "std"), ("S", "mean"), ("S", "std")]


def margin(x):
    return x[:, 0] - x[:, 1]


def exact_pf(inputs):
    """Given R's normal, failure is a half-line of the normal of S."""
    z = np.linspace(-8, 8, 801)
    low, high = np.full((2, len(z)), [[-8.0], [8.0]])
    for _ in range(26):
        fails = margin(inputs.from_standard(np.c_[z, (middle := (low + high) / 2)])) <= 0
        low, high = np.where(fails, low, middle), np.where(fails, middle, high)
    return np.trapezoid(stats.norm.pdf(z) * stats.norm.sf(high), z)


def exact_elasticities(build, moments, step=2e-3):
    sides = [[exact_pf(build(*moments * np.exp(side * step * own))) for own in np.eye(4)] for side in (-1, 1)]
    return dict(zip(KEYS, np.diff(np.log(sides), axis=0)[0] / (2 * step), strict=True))


def law(family, **more):
    return lambda mean, std: rs.marginal(family, mean=mean, std=std, **more)


def nataf(first, second, rho=0, **options):
    return lambda *m: rs.Nataf({"R": first(*m[:2]), "S": second(*m[2:])}, [[1, rho], [rho, 1]], **options)


def copula(family, **options):
    return lambda *m: rs.Copula({"R": law("lognormal")(*m[:2]), "S": law("gumbel")(*m[2:])}, family, **options)


def hierarchy(mean_r, std_r, mean_s, std_s):
    """S has the stated moments when R has the mean 200 and the deviation 50."""
    r = law("lognormal")(mean_r, std_r)
    return rs.Conditional({"R": r, "S": lambda R: stats.norm(mean_s + 0.012 * std_s * (R - 200), 0.8 * std_s)})


NORMAL, UNIFORM = law("normal"), law("uniform")
CASES = {
    "pearson": (nataf(law("lognormal"), law("lognormal"), 0.6), [600, 600, 60, 90]),
    "spearman": (nataf(law("weibull"), law("frechet"), -0.4, measure="spearman"), [200, 25, 100, 15]),
    "two moving bounds": (nataf(UNIFORM, UNIFORM), [148, 15, 100, 15]),
    "exponential": (nataf(law("exponential"), NORMAL), [160, 20, 100, 15]),
    "a bound that no failure reaches": (nataf(NORMAL, law("exponential"), 0.3), [140, 15, 20, 20]),
    "triangle": (nataf(law("triang", c=0.3), NORMAL), [160, 15, 100, 15]),
    "cut off": (nataf(law("normal", lower=130), law("gumbel", upper=190), 0.2), [180, 25, 100, 15]),
    "beta and gamma": (nataf(law("beta", lower=100, upper=250), law("gamma")), [180, 20, 90, 15]),
    "point mass": (nataf(NORMAL, law("gamma", point_mass=(0, 0.7))), [180, 20, 90, 25]),
    "scipy's newer kind": (nataf(lambda mean, std: stats.Normal(mu=mean, sigma=std), NORMAL), [160, 15, 100, 15]),
    "clayton": (copula("clayton", tau=0.4), [180, 25, 100, 20]),
    "frank": (copula("frank", tau=-0.3), [220, 25, 100, 20]),
    "hierarchy": (hierarchy, [200, 50, 100, 25]),
}


@cache
def estimated(case):
    build, moments = CASES[case]
    return rs.elasticities(rs.cross_entropy(margin, build(*moments), n=4000, rng=0))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_input(case):
    build, moments = CASES[case]
    truth = exact_elasticities(build, np.array(moments, float))
    found = estimated(case)
    assert [row[:2] for row in found.rows] == KEYS
    assert not misses(found, truth)
    assert max(row.high - row.low for row in found.rows) < 0.25 * max(map(abs, truth.values()))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_column_by_each_sampler(column, sampler):
    n = 10**6 if sampler is rs.monte_carlo else 10_000
    found = rs.elasticities(sampler(column.limit_state, column.inputs, n=n, rng=0))
    assert not misses(found, column_elasticities())
    assert all(row.high - row.low < 0.5 * abs(row.estimate) for row in found.rows)


def test_holding_the_gaussian_correlation_would_be_noticed():
    """A negative control: with skewed inputs, the two conventions differ by many errors."""
    build, moments = CASES["pearson"]
    gaussian = build(*moments).gaussian_correlation[0, 1]
    other = exact_elasticities(
        nataf(law("lognormal"), law("lognormal"), gaussian, measure="gaussian"), np.array(moments)
    )
    assert misses(estimated("pearson"), other)


@cache
def elasticities_in_another_unit(factor):
    u = np.random.default_rng(0).standard_normal((400, 2)) + [1, 0]
    inputs = rs.Nataf({"a": stats.norm(5 * factor, abs(factor)), "b": stats.gumbel_r()})
    x = np.c_[factor * (5 + u[:, 0]), inputs.from_standard(u)[:, 1]]
    return rs.elasticities(rs.Run.from_samples(inputs, x, pf=0.2)).to_frame()["estimate"]


@pytest.mark.parametrize("factor", [1e-9, -3e-9, 0.007, -1, 4e5, 1e11, -7e10])
def test_units_and_signs_change_nothing(factor):
    np.testing.assert_allclose(elasticities_in_another_unit(factor), elasticities_in_another_unit(1), rtol=1e-5)


@pytest.mark.parametrize(
    ("resistance", "rho", "reason"),
    [
        (UNIFORM(160, 15), 0.3, "bound that would move"),
        (stats.arcsine(135, 50), 0, "bound that would move"),
        (rs.marginal(data=np.random.default_rng(0).normal(160, 3, 200)), 0, "jumps"),
        (rs.marginal("discrete", values=[140, 160]), 0, "discrete"),
        (stats.t(2, 160, 0.1), 0, "no finite variance"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*measurements of R")
def test_what_the_formula_cannot_give_is_left_out_with_the_reason(resistance, rho, reason):
    inputs = rs.Nataf({"R": resistance, "S": NORMAL(100, 15)}, [[1, rho], [rho, 1]])
    found = rs.elasticities(rs.cross_entropy(margin, inputs, n=2000, rng=0))
    assert {row.input for row in found.rows} == {"S"}
    assert any(note.startswith("Left out for R") and reason in note for note in found.notes)


def test_a_mean_of_0_has_the_elasticity_0_and_says_so():
    found = rs.elasticities(rs.cross_entropy(lambda x: 3 - x[:, 0], normals(1), n=2000, rng=0))
    assert not misses(found, {("X1", "mean"): 0, ("X1", "std"): 3 * stats.norm.pdf(3) / stats.norm.sf(3)})
    assert "mean of X1 is 0" in found.notes[0]


@pytest.mark.parametrize("sliver", [0.005, 0.015, 0.05])
def test_a_mode_that_lives_in_a_sliver_at_a_moving_bound(sliver):
    """Every resistance within the sliver fails, so the bound sweeps certain failure, and 1 to 12% of pf lie there."""
    load, half_width = stats.norm(100, 15), 15 * np.sqrt(3)
    threshold = 150 - half_width + sliver
    resistance = rs.marginal("uniform", mean=150, std=15)
    inputs = rs.Nataf({"R": resistance, "S": load})
    run = rs.monte_carlo(lambda x: x[:, 0] - np.maximum(x[:, 1], threshold), inputs, n=1_000_000, rng=0)
    pf = resistance.expect(load.sf, lb=threshold) + sliver / (2 * half_width)
    truth = -150 * (1 - load.sf(150 + half_width)) / (2 * half_width) / pf
    found = rs.elasticities(run)["R", "mean"]
    assert found.low < truth < found.high
    assert abs(found.estimate / truth - 1) < 0.5
    assert found.high - found.low < 2 * abs(truth)


@pytest.mark.parametrize(
    ("case", "named"), [("two moving bounds", ["R, S"]), ("exponential", ["R"]), ("triangle", []), ("cut off", [])]
)
def test_a_note_names_the_inputs_whose_bound_sweeps_probability(case, named):
    notes = estimated(case).notes
    subjects = [note.partition(" moves")[0] for note in notes if "strip at the bound" in note]
    assert subjects == [f"A bound of {names}" for names in named]
