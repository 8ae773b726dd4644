import tracemalloc

import numpy as np
import pytest
from helpers import REFERENCE, Counted, misses, normals
from scipy import stats

import relsens_lib as rs

CORRELATION = [[1, 0, 0], [0, 1, -0.3], [0, -0.3, 1]]
SUM = rs.examples.linear([1, 1, 1], 4, CORRELATION)
COMMON = rs.examples.linear([1, 0.8, 0.4], 2, CORRELATION)


def shapley_truth(problem):
    return {(name, "Shapley"): effect for name, effect in problem.exact_shapley().items()}


@pytest.mark.parametrize(("method", "kinds", "calls"), [(rs.mara, 4, 2 * 3), (rs.kucherenko, 2, (3 + 2 + 2) / 2)])
def test_pick_freeze_matches_the_closed_form_in_bounded_memory(method, kinds, calls):
    g = Counted(COMMON.limit_state)
    tracemalloc.start()
    indices = method(g, COMMON.inputs, n=1e6, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not misses(indices, COMMON.exact_indices())
    assert (len(indices.rows), indices.calls, g.calls) == (3 * kinds, 1e6 * calls, 1e6 * calls)
    # One of the two samples alone would take 12 MB.
    assert peak < 10e6


@pytest.mark.slow
@pytest.mark.parametrize("method", [rs.mara, rs.kucherenko])
def test_pick_freeze_intervals_cover(method):
    exact = COMMON.exact_indices()
    rows = [row for seed in range(200) for row in method(COMMON.limit_state, COMMON.inputs, n=20_000, rng=seed).rows]
    assert 0.92 < np.mean([row.low <= exact[row[:2]] <= row.high for row in rows]) < 0.98


def test_saltellis_form_is_unbiased_and_more_precise_for_a_small_index():
    problem = rs.examples.linear([0.8, 0.6], 2.5)
    jansen, saltelli = (
        rs.mara(problem.limit_state, problem.inputs, n=10**6, first_order=form, rng=0)
        for form in ("jansen", "saltelli")
    )
    assert not misses(saltelli, problem.exact_indices())
    assert np.ptp(saltelli["X2", "S"][3:]) < np.ptp(jansen["X2", "S"][3:]) / 2
    assert (saltelli["X2", "ST"], saltelli.calls) == (jansen["X2", "ST"], jansen.calls)
    with pytest.raises(ValueError, match="Did you mean 'saltelli'"):
        rs.mara(problem.limit_state, problem.inputs, n=1000, first_order="satelli")


@pytest.mark.parametrize("method", [rs.mara, rs.kucherenko])
def test_pick_freeze_without_failures(method):
    with pytest.raises(ValueError, match="undefined"):
        method(lambda x: 9 - x[:, 0], normals(2), n=1000, rng=0)


@pytest.mark.parametrize("g", [None, SUM.limit_state])
def test_shapley_effects_match_the_reference(g):
    known = REFERENCE["shapley_linear"]["Shapley"]
    np.testing.assert_allclose(SUM.exact_shapley(), known, atol=1e-5)
    run = rs.cross_entropy(SUM.limit_state, SUM.inputs, n=10_000, rng=0)
    estimates = rs.shapley_effects(run, limit_state=g, n=10_000, rng=0).to_frame()["estimate"]
    np.testing.assert_allclose(estimates, known, atol=0.01)
    assert estimates.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
def test_shapley_intervals_cover():
    truth, rows = shapley_truth(COMMON), []
    for seed in range(100):
        rows += rs.shapley_effects(rs.monte_carlo(COMMON.limit_state, COMMON.inputs, n=10_000, rng=seed)).rows
    assert np.mean([row.low <= truth[row[:2]] <= row.high for row in rows]) > 0.95 - 4 * np.sqrt(0.05 * 0.95 / 300)


def test_shapley_by_permutations_and_by_groups():
    problem = rs.examples.linear([2, 1.5, 1, 1, 0.5, 0.5, 0.2, 0, 0], 11, 0.7 * np.eye(9) + 0.3)
    run, g = rs.cross_entropy(problem.limit_state, problem.inputs, n=5000, rng=0), Counted(problem.limit_state)
    with pytest.raises(ValueError, match="limit_state="):
        rs.shapley_effects(run, method="pairs")
    effects = rs.shapley_effects(run, limit_state=g, n=4000, rng=0)
    assert not misses(effects, shapley_truth(problem))
    assert effects.calls == g.calls == 4000 * 8 + 10
    assert effects.to_frame()["estimate"].sum() == pytest.approx(1, abs=1e-12)

    groups = {"a": problem.inputs.names[:2], "b": problem.inputs.names[2:]}
    exact = problem.exact_indices(groups)
    halves = {(label, "Shapley"): (exact[label, "S"] + exact[label, "ST_ind"]) / 2 for label in groups}
    assert not misses(rs.shapley_effects(run, groups=groups, limit_state=g, rng=0), halves)
    with pytest.raises(ValueError, match="exactly once, unlike X3"):
        rs.shapley_effects(run, groups={"a": groups["a"]}, limit_state=g)


@pytest.mark.slow
def test_output_indices_of_a_correlated_linear_model_cover():
    truth = {"S": np.array([1, 0.49, 0.49]) / 2.4, "S_ind": np.array([1, 0.91, 0.91]) / 2.4}
    samples = (SUM.inputs.sample(3000, rng=seed) for seed in range(150))
    rows = [row for x in samples for row in rs.output_indices(SUM.inputs, x, x.sum(axis=1), rng=0).rows]
    assert 0.91 < np.mean([row.low <= truth[row.kind][int(row.input[1]) - 1] <= row.high for row in rows]) < 0.985


def test_output_indices_of_the_ishigami_function():
    inputs = rs.Nataf(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    x = inputs.sample(50_000, rng=0)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    shares = parts / (parts.sum() + 0.01 * np.pi**8 * 8 / 225)
    truth = {(name, kind): share for name, share in zip("abc", shares, strict=True) for kind in ("S", "S_ind")}
    assert not misses(rs.output_indices(inputs, x, y), truth)
    for bad, message in ((y[1:], "one value"), (y * 0, "undefined"), (np.r_[y[1:], np.nan], "Row 49999")):
        with pytest.raises(ValueError, match=message):
            rs.output_indices(inputs, x, bad)
    with pytest.warns(rs.ReliabilityWarning, match="does not follow"):
        rs.output_indices(inputs, x / 2, y)


def test_rows_of_discrete_inputs_recur_by_chance_and_are_no_copies():
    inputs = rs.Nataf({"a": stats.poisson(3), "b": stats.poisson(1)})
    x = inputs.sample(5000, rng=0)
    found = rs.output_indices(inputs, x, x.sum(axis=1), rng=0)
    assert not found.remarks
    assert not misses(found, {(name, kind): s for name, s in (("a", 0.75), ("b", 0.25)) for kind in ("S", "S_ind")})
