"""Active learning against true values, on problems made to mislead it."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    REFERENCE,
    Counted,
    agrees,
    column_elasticities,
    for_most_seeds,
    misses,
    most_misses,
    normals,
    reference,
)
from scipy import stats

import relsens_lib as rs
from relsens_lib.examples import costly, engineering
from relsens_lib.learning import result
from relsens_lib.learning.survey import clip_and_transform

sf = stats.norm.sf


def along(x):
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def assert_accurate(run, pf):
    assert run.converged
    assert run.pf_cov < 0.03
    # The true values of the benchmarks have a relative error of 0.002.
    assert abs(run.pf / pf - 1) < 4 * np.hypot(run.pf_cov, 0.002)


@pytest.fixture(scope="module", autouse=True)
def small_final_sample():
    """Give every run the 20,000 failure samples that it would have with 30 inputs, which saves a third of its time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(result, "SAMPLE_VALUES", 0)
        yield


@pytest.fixture(scope="module")
def counted_run(column):
    g = Counted(column.limit_state)
    return rs.active_learning(g, column.inputs, rng=0), g


@pytest.fixture(scope="module")
def column_indices(counted_run):
    return rs.sobol_indices(counted_run[0])


@pytest.mark.slow
def test_all_indices_of_the_column_from_under_80_calls(counted_run, column_indices):
    run, g = counted_run
    indices = column_indices
    assert_accurate(run, REFERENCE["short_column"]["pf"])
    assert not misses(indices, reference("short_column"))
    assert all(row.high - row.low < 0.2 * row.estimate for row in indices.rows)
    assert (len(indices.rows), indices.calls) == (16, 0)
    assert g.calls == run.calls == len(run.surrogate.x) <= 80


@pytest.mark.slow
@for_most_seeds
def test_a_very_rare_failure(seed):
    problem = costly.oscillator(force=(0.45, 0.075))
    assert_accurate(rs.active_learning(problem.limit_state, problem.inputs, budget=150, rng=seed), 1.513e-8)


@pytest.mark.slow
@for_most_seeds
def test_springs_that_are_steep_near_zero_are_not_taken_for_noise(seed):
    problem = engineering.springs()
    run = rs.active_learning(problem.limit_state, problem.inputs, rng=seed)
    # Without the fitted powers, a run reports noise, and ends on its budget with a c.o.v. above 1.
    assert [found.code for found in run.diagnostics] == ["convergence"]
    # The true value is from cross-entropy with 150,000 calls a level. Its error of 0.004 is small beside the run's.
    assert agrees(run, 6.08e-4)


# Each case has a limit state, its number of standard normal inputs, and its pf.
HARD = {
    "units": (lambda x: np.minimum(336 - 80 * along(x[:, :2]), 0.0192 - 0.004 * along(x[:, 2:])), 4, 1.414e-5),
    "a hidden crash": (lambda x: np.where(x[:, 0] < -3, -np.inf, 3.5 - x[:, 1]), 2, sf(3) + sf(3.5)),
    "a flag on failure": (lambda x: np.where(along(x) > 3.2, -1e30, 3.2 - along(x)), 2, sf(3.2)),
    "pass or fail": (lambda x: np.where(along(x) > 3, -1.0, 1.0), 2, sf(3)),
    "huge when safe": (lambda x: np.exp(-4 * along(x)) - np.exp(-4 * 3.3), 2, sf(3.3)),
    "huge when failed": (lambda x: np.exp(4 * 3.3) - np.exp(4 * along(x)), 2, sf(3.3)),
    "rounded output": (lambda x: np.round(3.2 - along(x), 2) + 0.005, 4, sf(3.205)),
    "a little noise": (lambda x: 3.2 - along(x) + 0.02 * np.sin(1e4 * x[:, 0]), 2, sf(3.2 / np.hypot(1, 0.014))),
    "a corner beside a mode": (
        lambda x: np.minimum(np.maximum(2 - x[:, 0], 2.2 - x[:, 1]), 3.4 + x[:, 2]),
        3,
        1 - (1 - sf(2) * sf(2.2)) * sf(-3.4),
    ),
    "a jump": (lambda x: 3.5 - x[:, 0] - (x[:, 1] > 1), 2, sf(3.5) * sf(-1) + sf(2.5) * sf(1)),
    "a sum of forty": (lambda x: 3.5 - along(x), 40, sf(3.5)),
    "one input": (lambda x: 3 - abs(x[:, 0]), 1, 2 * sf(3)),
    "mostly failed": (lambda x: -1 - along(x), 3, sf(-1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", HARD)
@for_most_seeds
def test_hard_models(case, seed):
    g, d, pf = HARD[case]
    assert_accurate(rs.active_learning(g, normals(d), rng=seed), pf)


# The steep end of the square root may pass for a corner.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:g seems to have a jump")
@for_most_seeds
def test_a_model_may_give_no_answer_far_out(seed):
    assert_accurate(rs.active_learning(lambda x: (3 - x[:, 0]) * np.sqrt(5 + x[:, 1]), normals(2), rng=seed), sf(3))


@pytest.mark.slow
@for_most_seeds
def test_a_distribution_may_be_undefined_far_out(seed):
    inputs = rs.Conditional({"S": stats.norm(2, 0.3), "H": lambda S: stats.norm(0, S)})
    pf = stats.norm(2, 0.3).expect(lambda s: sf(8 / s), lb=0.1, ub=5)
    assert_accurate(rs.active_learning(lambda x: 8 - x[:, 1], inputs, rng=seed), pf)


@pytest.mark.slow
@for_most_seeds
def test_named_modes_get_a_process_each(seed):
    model = rs.Model(lambda x: np.column_stack([1e5 * (3 - x[:, 0]), 3.5 - x[:, 1], 9 + x[:, 2] ** 2]), modes=[*"abc"])
    run = rs.active_learning(model, normals(3), rng=seed)
    assert_accurate(run, sf(3) + sf(3.5) - sf(3) * sf(3.5))
    assert run.modes == pytest.approx({"a": sf(3), "b": sf(3.5), "c": 0}, rel=0.03)
    np.testing.assert_allclose(run.surrogate.margins([1, 1, 0])[:, :2], [[2e5, 2.5]], rtol=1e-2)


@pytest.mark.slow
@for_most_seeds
def test_it_calls_far_out_and_around_its_boundary_before_it_stops(seed):
    run = rs.active_learning(lambda x: 3 - x[:, 0], normals(5), rng=seed)
    x, g = run.surrogate.x, run.surrogate.g[:, 0]
    directions = stats.uniform_direction(5).rvs(2000, random_state=0)
    unknown = directions[directions[:, 0] < 0.5]
    assert ((unknown @ x[g > 0].T).max(axis=1) > 3.5).mean() > 0.9
    # The last calls lie near the boundary, although the surrogate of a plane has long been sure of them.
    assert 0.05 < np.median(abs(g[-6:])) < 1.5


DECEPTIVE = {
    "a well": (lambda x: 3 - x[:, 0] - 5 * np.exp(-((x[:, 0] + 0.5) ** 2 + (x[:, 1] - 1.5) ** 2) / 0.3), 2, 1.74e-2),
    "a corner of three": (
        lambda x: np.minimum(3 - x[:, 0], 5 * (1.1 - x[:, 1:4]).max(axis=1)),
        5,
        1 - sf(-3) * (1 - sf(1.1) ** 3),
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
@pytest.mark.parametrize("case", DECEPTIVE)
def test_a_surrogate_that_is_sure_and_wrong_does_not_converge(case):
    g, d, pf = DECEPTIVE[case]
    # A run that misses either ends within this budget.
    runs = [rs.active_learning(g, normals(d), budget=60, rng=seed) for seed in range(5)]
    assert sum(run.converged and run.pf < pf / 2 for run in runs) <= 1
    assert np.median([run.pf_interval[1] for run in runs]) > pf / 2


@pytest.mark.slow
def test_a_curved_mode_does_not_hide_between_the_far_calls():
    def g(x):
        return np.minimum(3 - x[:, 1], 10 * (3 + x[:, 1] + 0.2 * x[:, 0] ** 2))

    pf = sf(3) + stats.norm.expect(lambda u: sf(3 + 0.2 * u**2))
    runs = [rs.active_learning(g, normals(2), rng=seed) for seed in range(8)]
    # The curved mode has 40% of pf. It fits between two calls that rule out every flat mode on its side.
    assert sum(abs(run.pf / pf - 1) > 0.05 for run in runs) <= most_misses(len(runs), 0.05)


@pytest.mark.slow
@for_most_seeds
def test_totals_groups_and_shapley_effects_of_eight_inputs_cost_no_call(seed):
    problem = rs.examples.linear([0.7, 0.5, 0.3, 0.3, 0.2, 0.1, 0.1, 0], 3)
    g = Counted(problem.limit_state)
    run = rs.active_learning(g, problem.inputs, rng=seed)
    groups = {"front": ["X1", "X2"], "back": ["X5", "X6", "X7", "X8"]}
    assert not misses(rs.sobol_indices(run), problem.exact_indices())
    assert not misses(rs.sobol_indices(run, groups=groups), problem.exact_indices(groups))
    effects = rs.shapley_effects(run, n=20_000)
    assert not misses(effects, {(name, "Shapley"): value for name, value in problem.exact_shapley().items()})
    assert max(row.high - row.low for row in effects.rows) < 4 * 0.5 / 2000**0.5  # of 2,000 permutations
    assert (g.calls, effects.calls) == (run.calls, 0)


def test_a_run_that_ends_before_its_far_test_says_that_its_bounds_may_be_wrong(column):
    with pytest.warns(rs.ReliabilityWarning, match="budget of 12 calls.*pf between.*hidden modes.*cross_entropy"):
        run = rs.active_learning(column.limit_state, column.inputs, budget=12, rng=0)
    assert "trusted_bounds" not in [found.code for found in run.diagnostics]


@pytest.mark.slow
@for_most_seeds
def test_a_run_that_ends_on_its_budget_says_so_and_has_wider_intervals(column, column_indices, seed):
    with pytest.warns(rs.ReliabilityWarning, match="budget of 22 calls.*pf between"):
        run = rs.active_learning(column.limit_state, column.inputs, budget=22, rng=seed)
    with pytest.warns(rs.ReliabilityWarning, match="budget of 22 calls"):
        indices = rs.sobol_indices(run)
    assert (run.calls, run.converged) == (22, False)
    assert abs(run.pf / REFERENCE["short_column"]["pf"] - 1) < 4 * run.pf_cov
    # These intervals are meant to be wide, and how wide varies tenfold with the seed.
    assert not misses(indices, reference("short_column"), widest=np.inf)
    frames = pd.concat([indices.to_frame(), column_indices.to_frame()], keys=["short", "full"])
    widths = frames["high"] - frames["low"]
    assert (widths["short"] > widths["full"]).all()
    assert (widths["short"] / widths["full"]).median() > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda x: 3 - x[:, 0] + 0.4 * np.sin(1e4 * x[:, 1]), "seems noisy.*use cross_entropy"),
        (lambda x: np.full(len(x), 2.0), "g is constant"),
        (lambda x: -1 - x[:, 0] ** 2, "Every sample fails"),
        (lambda x: 5 + x[:, 0] ** 2, "found no failure"),
        (lambda x: (4.2 - x[:, 0]) * np.sqrt(3.8 + x[:, 1]), "no answer in a region of probability about"),
    ],
    ids=["noise", "constant", "always fails", "never fails", "no answer"],
)
@for_most_seeds
def test_what_it_cannot_do_is_named(g, message, seed):
    with pytest.warns(rs.ReliabilityWarning) as caught:
        run = rs.active_learning(g, normals(2), budget=30, rng=seed)
    assert list(run.doubts) == [str(warning.message) for warning in caught]
    assert pd.Series(run.doubts).str.contains(message).any()


@pytest.mark.slow
@for_most_seeds
def test_the_indices_of_a_corner_survive_saving(tmp_path, seed):
    a, b = sf(2), sf(2.2)
    rs.active_learning(lambda x: np.maximum(2 - x[:, 0], 2.2 - x[:, 1]), normals(2), rng=seed).save(
        tmp_path / "run.npz"
    )
    run = rs.Run.load(tmp_path / "run.npz", normals(2))
    first, second = np.array([b * (1 - a), a * (1 - b)]) / (1 - a * b)
    (one, two) = run.inputs.names
    exact = {(one, "S"): first, (two, "S"): second, (one, "ST"): 1 - second, (two, "ST"): 1 - first}
    exact |= {(name, f"{kind}_ind"): value for (name, kind), value in exact.items()}
    assert not misses(rs.sobol_indices(run), exact)
    np.testing.assert_allclose(run.surrogate([[3, 2], [2.5, 3]]), [0.2, -0.5], atol=0.01)


def test_a_broken_model_costs_one_call_and_bad_settings_none():
    g = Counted(lambda x: np.full(len(x), np.nan))
    for settings in ({"budget": 5}, {"budget": 1e6}, {"batch": 0}, {"tolerance": 2}, {"tolerance": "small"}):
        with pytest.raises(ValueError, match=next(iter(settings))):
            rs.active_learning(g, normals(2), **settings)
    with pytest.raises(rs.ModelError, match="NaN"):
        rs.active_learning(g, normals(2))
    assert g.calls == 1


def test_a_saved_run_keeps_its_surrogate(column, counted_run, tmp_path):
    run, _ = counted_run
    run.save(tmp_path / "run.npz")
    # Loading allows no pickles.
    loaded = rs.Run.load(tmp_path / "run.npz", column.inputs)
    assert (loaded.history, loaded.pf_cov) == (run.history, run.pf_cov)
    groups = {"P": ["P"]}
    assert rs.sobol_indices(loaded, groups=groups).rows == rs.sobol_indices(run, groups=groups).rows


def test_the_plot_has_the_history(counted_run, column_run):
    run, _ = counted_run
    (line,) = rs.plot_learning(run).axes[0].lines
    assert line.get_xydata()[-1].tolist() == [run.calls, run.pf]
    assert (np.diff(line.get_xdata()) > 0).all()
    with pytest.raises(ValueError, match="by Monte Carlo"):
        rs.plot_learning(column_run)


def test_decisions_need_no_further_call(counted_run):
    run, g = counted_run
    before = g.calls
    point = rs.design_point(run)
    elasticities = rs.elasticities(run)
    for key in ("value", "importance"):
        np.testing.assert_allclose(point[key], REFERENCE["short_column_design_point"][key], rtol=0.01)
    assert not misses(elasticities, column_elasticities())
    assert all(row.high - row.low < 0.15 * abs(row.estimate) for row in elasticities.rows)
    value = rs.value_of_information(run, failure_cost=1e8, repair_cost=1e6)["Y", "EVPPI"]
    # The true value comes from the quadrature in notebook 13.
    assert abs(value.estimate - 626_600) < value.high - value.low < 0.05 * value.estimate
    assert run.pf_interval == run.history[-1][2:]
    assert (g.calls, point.attrs["calls"], set(point["method"])) == (before, 0, {"refined"})


def test_a_distribution_that_breaks_far_out_does_not_hold_back_the_other_inputs():
    inputs = rs.Conditional({"A": stats.norm(), "B": lambda A: stats.norm(0, 5.2 + A), "C": stats.norm()})
    u, x = clip_and_transform(inputs, np.array([[-6.0, 0, 0], [0, 0, 7]]))
    np.testing.assert_array_equal(u, [[-5, 0, 0], [0, 0, 7]])
    np.testing.assert_allclose(x, u)
