"""The value of information against closed forms."""

import numpy as np
import pytest
from helpers import REFERENCE, SAMPLERS, misses, normals
from scipy import stats

import relsens_lib as rs

MOMENTS = {"R": (100, 20), "S": (40, 10), "XR": (1, 0.1), "XS": (1, 0.2)}
INPUTS = rs.Nataf({name: rs.marginal("lognormal", mean=mean, std=std) for name, (mean, std) in MOMENTS.items()})
Z = np.linspace(-9, 9, 100_001)


def g(x):
    return x[:, 2] * x[:, 0] - x[:, 3] * x[:, 1]


def true_value(conditional, ratio):
    """From P(F | z) on the grid Z, in units of the cost of failure."""
    chances = stats.norm.pdf(Z) * (Z[1] - Z[0])
    return min(chances @ conditional, ratio) - chances @ np.minimum(conditional, ratio)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_published_example(sampler):
    run = sampler(g, INPUTS, n=10**6 if sampler is rs.monte_carlo else 20_000, rng=0)
    for repair in ("1e6", "1e5"):
        values = REFERENCE["value_of_information"][f"repair_cost_{repair}"]
        found = rs.value_of_information(run, failure_cost=1e8, repair_cost=float(repair))
        truth = {(name, "EVPPI"): value for name, value in zip(MOMENTS, values, strict=True)}
        assert not misses(found, truth, widest=0.35)


@pytest.fixture(scope="module")
def one_used_input():
    problem = rs.examples.linear([1, 0, 0], 3, [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    return problem, rs.cross_entropy(problem.limit_state, problem.inputs, n=10_000, rng=0)


@pytest.mark.parametrize("ratio", [1e-4, 3e-3, 0.3])
def test_an_unused_input_is_worth_what_it_tells_of_a_used_one(one_used_input, ratio):
    problem, run = one_used_input
    conditionals = {"X1": Z > 3, "X2": stats.norm.cdf((0.8 * Z - 3) / 0.6), "X3": np.full(len(Z), problem.pf)}
    truth = {(name, "EVPPI"): true_value(own, ratio) for name, own in conditionals.items()}
    found = rs.value_of_information(run, failure_cost=1, repair_cost=ratio)
    assert not misses(found, truth)
    assert max(row.high - row.low for row in found.rows) < 0.15 * truth["X1", "EVPPI"]


def test_the_rule_may_repair_on_both_sides():
    run = rs.cross_entropy(lambda x: 3.2 - np.abs(x).max(axis=1), normals(2), n=5000, rng=0)
    value = true_value(np.where(np.abs(Z) > 3.2, 1, 2 * stats.norm.sf(3.2)), 0.01)
    found = rs.value_of_information(run, failure_cost=1, repair_cost=0.01)
    assert not misses(found, {("X1", "EVPPI"): value, ("X2", "EVPPI"): value})
    assert found.rows[0].low > 0.9 * value


@pytest.mark.parametrize("threshold", [3.05, 3.36, 3.87])
def test_a_jump_among_the_samples_of_another_mode_is_placed_well(threshold, monkeypatch):
    run = rs.cross_entropy(lambda x: np.minimum(threshold - x[:, 0], 3 - x[:, 1]), normals(2), n=40_000, rng=0)
    value = true_value(np.where(threshold < Z, 1, stats.norm.sf(3)), 0.3)

    def error_in_half_widths():
        found = rs.value_of_information(run, failure_cost=1, repair_cost=0.3)["X1", "EVPPI"]
        assert found.high - found.low < 0.15 * value
        return abs(found.estimate - value) / (found.high - found.estimate)

    assert error_in_half_widths() < 2
    monkeypatch.setattr("relsens_lib.decisions.information.SUBDIVISIONS", 1)
    assert error_in_half_widths() > 1


def test_a_discrete_input():
    inputs = rs.Nataf({"brace": rs.marginal("discrete", values=[0, 1], probabilities=[0.1, 0.9]), "S": stats.norm()})
    run = rs.cross_entropy(lambda x: 2 + x[:, 0] - x[:, 1], inputs, n=5000, rng=0)
    found = rs.value_of_information(run, failure_cost=1, repair_cost=0.01)["brace", "EVPPI"]
    assert abs(found.estimate - 0.1 * (stats.norm.sf(2) - 0.01)) < found.high - found.low < 0.2 * found.estimate


def test_it_is_in_the_unit_of_the_costs(column_run):
    euros, cents = (rs.value_of_information(column_run, failure_cost=100 * k, repair_cost=k) for k in (1, 100))
    np.testing.assert_allclose(cents.to_frame().iloc[:, 2:], 100 * euros.to_frame().iloc[:, 2:])
    assert not any("negative" in note for note in euros.notes)


def test_bad_costs(column_run):
    for repair, message in ((0, "above 0"), (-1, "above 0"), (np.nan, "finite number"), ("1e6", "finite number")):
        with pytest.raises(ValueError, match=message):
            rs.value_of_information(column_run, failure_cost=1e8, repair_cost=repair)
    with pytest.warns(rs.ReliabilityWarning, match="never pays"):
        swapped = rs.value_of_information(column_run, failure_cost=1e6, repair_cost=1e8)
    assert not swapped.to_frame()["high"].any()
