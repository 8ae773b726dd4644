import math
import time
from functools import partial

import joblib
import numpy as np
import pytest
from helpers import SAMPLERS, Counted, normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs
from relsens_lib.basics import common
from relsens_lib.basics.weights import quantile
from relsens_lib.sampling.fitting import Basis, important_directions

sf = stats.norm.sf
each_sampler = pytest.mark.parametrize("sampler", SAMPLERS)
adaptive = pytest.mark.parametrize("sampler", SAMPLERS[1:])


def size(sampler):
    return 200_000 if sampler is rs.monte_carlo else 2000


def four_branches(x):
    a, b = (x[:, 0] + x[:, 1]) / 2**0.5, x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * b**2 - abs(a), 7 / 2**0.5 - abs(b))


@adaptive
@pytest.mark.parametrize(
    ("g", "d", "pf"),
    [
        (lambda x: 6 - x.sum(axis=1) / 2**0.5, 2, sf(6)),
        (four_branches, 2, 2.2228e-3),
        (lambda x: 3.8 - x.max(axis=1), 10, 1 - (1 - sf(3.8)) ** 10),
        (lambda x: 1 - x.min(axis=1), 5, sf(1) ** 5),
        (lambda x: 95 - (x**2).sum(axis=1), 50, stats.chi2.sf(95, 50)),
        (lambda x: 3.5 - x.sum(axis=1) / 10, 100, sf(3.5)),
        (lambda x: 3.5 - x.reshape(-1, 4, 25).sum(axis=2).max(axis=1) / 5, 100, 1 - (1 - sf(3.5)) ** 4),
        (lambda x: np.ceil(3 - x[:, 0]), 1, sf(3)),
        (lambda x: np.where(x[:, 0] > 3, -np.inf, np.where(x[:, 0] < 0, np.inf, 3 - x[:, 0])), 1, sf(3)),
        (lambda x: 0.5 - x[:, 0], 2, sf(0.5)),
        (lambda x: -1 - x[:, 0], 2, sf(-1)),
    ],
)
def test_known_probabilities(sampler, g, d, pf):
    run = sampler(g, normals(d), n=10_000, rng=0)
    assert run.converged
    assert run.pf_cov < (0.03 if sampler is rs.cross_entropy else 0.3)
    assert run.pf == pytest.approx(pf, rel=4.5 * run.pf_cov)


@pytest.mark.slow
@each_sampler
def test_reported_error_matches_the_scatter(sampler):
    problem = rs.examples.linear([1, 0.5], 3.2, [[1, 0.4], [0.4, 1]])
    n = 50_000 if sampler is rs.monte_carlo else 1000
    runs = [sampler(problem.limit_state, problem.inputs, n=n, rng=seed) for seed in range(150)]
    pf = np.array([run.pf for run in runs]) / problem.pf
    assert abs(pf.mean() - 1) < 4 * stats.sem(pf)
    assert 1 / 1.3 < np.sqrt(np.mean([run.pf_cov**2 for run in runs])) / pf.std() < 1.3


@each_sampler
def test_samples_fail_and_calls_are_counted(sampler):
    def vandal(x):
        margin = x[:, 0] - 7
        x[:] = 1e9
        return margin

    g = Counted(vandal)
    run = sampler(g, rs.Nataf({"R": stats.norm(10, 1)}), n=float(size(sampler)), rng=0)
    assert (run.samples <= 7).all()
    assert run.weights.sum() == pytest.approx(1)
    assert run.weights @ run.samples[:, 0] == pytest.approx(10 - stats.norm.pdf(3) / sf(3), abs=0.08)
    assert run.calls == g.calls == sum(level.calls for level in run.levels)


@adaptive
def test_more_failures_on_request(sampler):
    assert len(sampler(lambda x: 3 - x[:, 0], normals(2), n=500, n_failures=4000, rng=0).samples) >= 4000


@each_sampler
def test_certain_failure(sampler):
    with pytest.warns(rs.ReliabilityWarning, match=r"Every sample fails.*model's units and its sign"):
        run = sampler(lambda x: -1 - x[:, 0] ** 2, normals(2), n=1000, rng=0)
    assert (run.pf, run.pf_cov) == (1, 0)
    with pytest.raises(ValueError, match="undefined"):
        rs.sobol_indices(run)


@each_sampler
@pytest.mark.parametrize(
    "g", [lambda x: 1 + x[:, 0] ** 2, lambda x: np.ones(len(x)), lambda x: np.full(len(x), np.inf)]
)
def test_impossible_failure(sampler, g):
    with pytest.warns(rs.ReliabilityWarning, match="[Rr]aise n"):
        run = sampler(g, normals(2), n=1000, rng=0)
    assert not run.converged
    assert run.pf == 0
    assert run.calls <= 20_000
    assert run.pf_upper == (pytest.approx(3e-3, rel=0.01) if sampler is rs.monte_carlo else None)


@adaptive
@pytest.mark.parametrize("beta", [3, 5])
def test_a_pass_or_fail_model_is_found_by_its_sign(sampler, beta):
    run = sampler(lambda x: np.where(x[:, 0] > beta, -1, 1), normals(2), n=5000, rng=0)
    assert run.pf_cov < 0.5
    assert run.pf == pytest.approx(sf(beta), rel=4.5 * run.pf_cov)


@each_sampler
def test_sizes_past_the_limit_are_refused_at_once(sampler):
    g = Counted(lambda x: 3 - x[:, 0])
    with pytest.raises(ValueError, match="n=1,000,000,000,000 is too many: the limit is 10,000,000"):
        sampler(g, normals(2), n=1e12)
    if sampler is not rs.monte_carlo:
        with pytest.raises(ValueError, match="n_failures=.*the limit is 2,000,000"):
            sampler(g, normals(100), n=100, n_failures=1e12)
    assert not g.calls


def test_monte_carlo_stops_early_if_its_failures_will_not_fit():
    g = Counted(lambda x: x[:, 0])
    with pytest.raises(ValueError, match="limit is 10,000,000 failure samples"):
        rs.monte_carlo(g, normals(2), n=1e9, rng=0)
    assert g.calls < 10**5


def test_hundreds_of_further_levels_keep_pf_right():
    run = rs.cross_entropy(lambda x: 3 - x[:, 0], normals(2), n=200, n_failures=100_000, rng=0)
    assert len(run.levels) > 500
    assert run.pf_cov < 0.005
    assert run.pf == pytest.approx(sf(3), rel=4.5 * run.pf_cov)


@adaptive
@pytest.mark.parametrize(("n", "message"), [(25, "too few"), (100.5, "whole"), ("1e4", "number"), (True, "number")])
def test_bad_sizes(sampler, n, message):
    with pytest.raises(ValueError, match=message):
        sampler(lambda x: x[:, 0], normals(1), n=n)


@each_sampler
@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda x: np.where(x[:, 0] > 2, np.nan, 1), r"NaN at x = \[[23]\."),
        (lambda x: x, r"shape \(1000, 2\).*x = \["),
        (lambda x: x[0] - x[1], "vectorized=False"),
        (lambda x: math.sqrt(abs(x[0])), "vectorized=False"),
        (lambda x: x[:, 0] < 0, "real numbers"),
        (lambda x: None, "real numbers"),
    ],
)
def test_bad_limit_states(sampler, g, message):
    with pytest.raises(ValueError, match=message):
        sampler(g, normals(2), n=1000, rng=0)


@each_sampler
def test_seeds_decide_and_workers_do_not(sampler):
    """The workers are threads here, which start at once. Those that are processes are tested with ``Model``."""

    def run(seed, n_jobs):
        return sampler(rs.Model(lambda x: 1.5 - x[:, 0], n_jobs=n_jobs), normals(2), n=800, rng=seed)

    with joblib.parallel_config(backend="threading"):
        first, second, third = run(0, 1), run(0, 2), run(1, 1)
    np.testing.assert_array_equal(first.samples, second.samples)
    assert first.pf == second.pf
    assert first.samples[0, 0] != third.samples[0, 0]


def test_long_work_shows_progress(column, monkeypatch, capsys):
    # The tests turn progress bars off, by a variable that tqdm reads only when it is imported.
    monkeypatch.setattr(common, "_Bar", partial(common._Bar, disable=False))
    for waiting_time in ("_PROGRESS_DELAY", "_LOG_INTERVAL"):
        monkeypatch.setattr(common, waiting_time, getattr(common, waiting_time) / 100)
    rs.monte_carlo(lambda x: time.sleep(0.03) or column.limit_state(x), column.inputs, n=10_000, rng=0)
    assert "Monte Carlo: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("spread", [1, 2])
def test_among_many_inputs_a_wide_direction_is_found_and_heavy_points_are_not_taken_for_one(spread):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((6000, 300))
    u[:, 1] *= spread
    weights = np.exp(1.2 * u[:, 0])
    basis = Basis(important_directions(u, weights / weights.sum())).leading
    k = basis.shape[1]
    # Each of the 16 candidates is confirmed by chance about once in 300 times.
    assert spread <= k <= spread + 1
    assert (np.linalg.norm(basis[:spread], axis=1) > 0.9).all()


@given(st.integers(0, 1000), st.floats(0, 1))
def test_a_weighted_quantile_is_numpys(seed, share):
    values, weights = np.random.default_rng(seed).integers(0, 6, (2, 20)).astype(float)
    assert quantile(values, weights, share) == np.quantile(values, share, weights=weights, method="inverted_cdf")
