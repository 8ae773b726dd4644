"""A fit against the rows that it came from, and rows that are a record in time."""

import numpy as np
import pandas as pd
import pytest
from helpers import most_misses
from scipy import signal, stats

import relsens_lib as rs
from relsens_lib.decisions.row_counts import count_rows, tables_of
from relsens_lib.indices.failure_domain import ModelDomain
from relsens_lib.indices.failures import Failures
from relsens_lib.inputs.fitting.records import Record
from relsens_lib.study.report import Report
from relsens_lib.study.results import load_results, run_study

pytestmark = pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("relsens_lib.decisions.refits.DRAWS", 159)


def series(n, correlation, rng):
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(n + 1000))[1000:]


def gaussian_fit(table):
    return rs.Nataf.fit({name: rs.marginal("normal", data=table[name]) for name in table}, table)


def counts_on_the_model(g, inputs, seed):
    run = rs.cross_entropy(g, inputs, n=1000, rng=seed)
    domain = ModelDomain(Failures(run), rs.Model(g).as_limit_state(inputs))
    (counts,) = count_rows(tables_of(inputs), domain, np.random.default_rng(seed))
    return counts


def cut_out_rows(seed=0):
    """Rows in which b follows a, but drops once a is high. No pair copula has that shape."""
    a, noise = np.random.default_rng(seed).standard_normal((2, 2000))
    return pd.DataFrame({"a": a, "b": np.where(a > 1.75, -0.5, a) + noise / 2})


def cut_out(x):
    return np.maximum(2 - x[:, 0], x[:, 1])


@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_the_correlation_time_is_that_of_the_closed_form(correlation):
    time = (1 + correlation) / (1 - correlation)
    record = Record.of(series(40_000, correlation, np.random.default_rng(0)))
    # A sum over w lags has a relative variance of 4 w / n, and w is about five correlation times.
    assert record.correlation_time == pytest.approx(time, rel=4 * np.sqrt(20 * time / 40_000))


def test_independent_or_sorted_values_are_no_record():
    rng = np.random.default_rng(0)
    assert sum(Record.of(rng.standard_normal(100)).is_in_time for _ in range(200)) <= most_misses(200, 0.005)
    values = np.sort(series(500, 0.9, rng))
    for ordered in (values, values[::-1], np.r_[-values, values], np.c_[values, values + rng.standard_normal(500)]):
        assert not Record.of(ordered).is_in_time


@pytest.mark.slow
@pytest.mark.parametrize("family", [{"family": "normal"}, {}])
def test_the_limits_from_a_record_cover_and_are_wider_than_those_of_its_shuffled_rows(family):
    def g(x):
        return x[:, 1] - x[:, 0]

    def limits(data):
        run = rs.cross_entropy(
            g, rs.Nataf({"Q": rs.marginal(data=data, **family), "R": stats.norm(1.5, 0.3)}), n=500, rng=0
        )
        return rs.data_uncertainty(run, limit_state=g).loc["all"].to_numpy()

    rng, pf = np.random.default_rng(0), stats.norm.sf(1.5 / np.hypot(1, 0.3))
    records = [series(2000, 0.98, rng) for _ in range(10)]
    found = np.array([limits(record) for record in records])
    assert ((pf < found[:, 0]) | (pf > found[:, 1])).sum() <= most_misses(10, 0.1)
    assert np.median(np.ptp(np.log(found), axis=1)) > 3 * np.ptp(np.log(limits(rng.permutation(records[0]))))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["model", "surrogate", "file"])
def test_rows_that_fail_far_more_often_than_their_fit_win(source):
    rows = cut_out_rows()
    inputs, failing = gaussian_fit(rows), (cut_out(rows.to_numpy()) <= 0).sum()
    run = (
        rs.active_learning(cut_out, inputs, rng=0)
        if source == "surrogate"
        else rs.cross_entropy(cut_out, inputs, n=4000, rng=0)
    )
    if source == "file":
        run = rs.Run.from_samples(inputs, run.samples, pf=run.pf, weights=run.weights)
    with pytest.warns(rs.ReliabilityWarning, match="contradict their fit"):
        limits = rs.data_uncertainty(run, limit_state=cut_out if source == "model" else None)
    low, high = limits.loc["all"]
    assert 5 * run.pf < failing / 2000 < high < 2 * failing / 2000
    assert (low > run.pf) == (source == "model")
    direct = limits.attrs["row_counts"][0].counts[0]
    assert direct[:3] == (1, pytest.approx(2000 * run.pf), pytest.approx(failing, abs=0 if source == "model" else 8))


@pytest.mark.slow
def test_an_input_that_was_not_measured_is_averaged_over():
    rows = cut_out_rows()
    inputs = rs.Joint(rs.Nataf({"limit": stats.norm(2, 0.2)}), gaussian_fit(rows))
    counts = counts_on_the_model(lambda x: np.maximum(x[:, 0] - x[:, 1], x[:, 2]), inputs, 0)
    chances = stats.norm.cdf(rows["a"], 2, 0.2) * (rows["b"] <= 0)
    assert counts.counts[0].observed == pytest.approx(chances.sum(), abs=4 * np.sqrt(chances @ (1 - chances) / 8))
    assert counts.is_contradicted


@pytest.mark.slow
def test_a_family_whose_tail_its_own_values_refute_is_contradicted():
    loads = stats.t(3).rvs(2000, random_state=0)
    counts = counts_on_the_model(lambda x: 8 - x[:, 0], rs.Nataf({"Q": rs.marginal("normal", data=loads)}), 0)
    assert counts.counts[0].is_contradiction
    assert counts.limits[0] < (loads > 8).mean() < counts.limits[1]


@pytest.mark.slow
def test_a_sound_fit_is_seldom_contradicted_and_the_wrong_copula_mostly_is():
    def counts(inputs, seed):
        rows = pd.DataFrame(inputs.sample(1000, rng=seed), columns=["a", "b"])
        return counts_on_the_model(lambda x: 3 - x.min(axis=1), gaussian_fit(rows), seed)

    marginals = {"a": stats.norm(), "b": stats.norm()}
    sound = [counts(rs.Nataf(marginals, [[1, 0.5], [0.5, 1]]), seed) for seed in range(30)]
    assert sum(each.is_contradicted for each in sound) <= most_misses(30, 0.05)
    wrong = [counts(rs.Copula(marginals, "student", tau=1 / 3, df=4), seed) for seed in range(10)]
    assert sum(not each.is_contradicted or each.limits[1] < 3.8e-4 for each in wrong) <= most_misses(10, 0.1)


@pytest.mark.slow
def test_a_report_rests_on_the_rows_and_shows_them(tmp_path, unrendered_figures):
    rows = cut_out_rows()
    rows.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "study.yml").write_text(
        "inputs: {a: {distribution: normal, data: rows.csv}, b: {distribution: normal, data: rows.csv}}\n"
        "copulas: [{inputs: [a, b], family: gaussian, data: rows.csv}]\n"
        "failure: max(2 - a, b) < 0\nsize: 2000\ntarget: {pf: 5e-3}\nadjustable: [a]"
    )
    run_study(tmp_path / "study.yml", tmp_path / "results")
    run, summary = load_results(tmp_path / "study.yml")
    report, failing = Report(run, summary), (cut_out(rows.to_numpy()) <= 0).sum()
    assert run.pf_interval[1] < 5e-3
    assert "The target is not met" in repr(report.verdict())
    assert f"{failing} contradicts the fit" in repr(report.input_model())
    assert "To meet the target" not in repr(report.next_steps())
    (measured,) = summary.exhibits.measured
    assert (len(measured["rows"]["a"]), len(measured["failing"]["a"])) == (2000, failing)


@pytest.mark.filterwarnings("error::relsens_lib.ReliabilityWarning")
def test_dry_days_are_called_a_point_mass():
    rng = np.random.default_rng(0)
    rain = rng.gamma(0.8, 5, 1000) * (np.arange(1000) % 50 >= 31)
    with pytest.warns(rs.ReliabilityWarning, match="point_mass: {value: 0, probability: 0.62}"):
        rs.marginal(data=rng.permutation(rain))
