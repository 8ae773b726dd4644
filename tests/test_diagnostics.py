"""Checks are records: they stay with their result, and the report prints what was recorded."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, normals

import relsens_lib as rs
from relsens_lib.basics.threads import silenced
from relsens_lib.study.report import Report
from relsens_lib.study.results import run_study
from relsens_lib.study.summary import read_summary

ANALYSES = [
    rs.sobol_indices,
    rs.shapley_effects,
    rs.elasticities,
    rs.design_point,
    rs.paper.sobol_indices,
    lambda run: rs.value_of_information(run, failure_cost=100, repair_cost=1),
]


def severities(result):
    return {found.code: found.severity for found in result.diagnostics}


def samples_beyond(distance):
    x = np.random.default_rng(0).standard_normal((1000, 2))
    x[:, 0] = distance + np.abs(x[:, 0]) / distance
    return x


@pytest.fixture(scope="module")
def implausible_run(tmp_path_factory):
    """Samples five deviations out with pf = 0.01, after saving and loading."""
    path = tmp_path_factory.mktemp("implausible") / "run.npz"
    with pytest.warns(rs.ReliabilityWarning, match="standard deviations out"):
        rs.Run.from_samples(normals(2), samples_beyond(5), pf=0.01).save(path)
    return rs.Run.load(path, normals(2))


@pytest.mark.parametrize("analyse", ANALYSES)
def test_every_analysis_repeats_the_warning_of_a_saved_run_once(implausible_run, analyse):
    assert severities(implausible_run) == {"plausible_pf": "warning"}
    with pytest.warns(rs.ReliabilityWarning) as caught:
        result = analyse(implausible_run)
    assert [str(warning.message) for warning in caught].count(*implausible_run.doubts) == 1
    assert {warning.filename for warning in caught} == {__file__}
    kept = result.diagnostics if isinstance(result, rs.Indices) else result.attrs["diagnostics"]
    assert kept.count(*implausible_run.diagnostics) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "affirmed", "denied"), [(2.3, 1, 0), (5, 0, 1)])
def test_the_report_says_what_a_check_found_once(tmp_path, distance, affirmed, denied):
    np.savetxt(tmp_path / "x.csv", samples_beyond(distance), delimiter=",", header="a,b", comments="")
    normal = "{distribution: normal, mean: 0, std: 1}"
    (tmp_path / "study.yml").write_text(f"inputs: {{a: {normal}, b: {normal}}}\nsamples: x.csv\npf: 0.01")
    run, summary = run_study(tmp_path / "study.yml", tmp_path)
    assert read_summary(tmp_path).diagnostics == summary.diagnostics
    report = Report(run, summary)
    sections = (report.verdict, report.design_point, report.elasticities, report.indices, report.checks)
    text = "".join(repr(section()) for section in sections)
    assert (text.count("no further out than pf allows"), text.count("standard deviations out")) == (affirmed, denied)


def two_modes(noise, meet=lambda: None):
    rng = np.random.default_rng(0)

    def margins(x):
        meet()
        return np.c_[2 - x[:, 0] + noise * rng.standard_normal(len(x)), 2.2 - x[:, 1]]

    return rs.Model(margins, modes=["first", "second"])


def test_runs_in_two_threads_keep_their_own_diagnostics_and_change_nothing_global():
    barrier, hooks_seen = threading.Barrier(2), set()

    def meet():
        """The two models take their calls in step, until one of them has finished."""
        hooks_seen.add(warnings.showwarning)
        try:
            barrier.wait(timeout=60)
        except threading.BrokenBarrierError:
            return

    def sample(noise):
        try:
            return rs.cross_entropy(two_modes(noise, meet), normals(2), n=500, rng=0)
        finally:
            barrier.abort()

    with pytest.warns(rs.ReliabilityWarning, match="Mode 'first': The model is noisy") as caught:
        hook, filters = warnings.showwarning, list(warnings.filters)
        with ThreadPoolExecutor(2) as pool:
            noisy, clean = pool.map(sample, [0.3, 0])
        assert hooks_seen == {hook} == {warnings.showwarning}
        assert warnings.filters == filters
    assert tuple(str(warning.message) for warning in caught) == noisy.doubts
    assert severities(clean) == {"convergence": "passed", "hidden_modes": "passed", "noise": "passed"}
    # The second mode passed the check for noise, but the run as a whole must not say so.
    assert [found.severity for found in noisy.diagnostics if found.code == "noise"] == ["warning"]


def test_silence_holds_for_one_thread_alone():
    with pytest.warns(UserWarning) as caught, silenced(), ThreadPoolExecutor(1) as pool:
        warnings.warn("silenced", stacklevel=1)
        pool.submit(warnings.warn, "heard").result()
    assert [str(warning.message) for warning in caught] == ["heard"]


def test_a_check_that_was_not_made_is_not_recorded():
    def plane(x):
        return 0.5 - x[:, 0]

    assert severities(rs.monte_carlo(plane, normals(2), n=500, rng=0)) == {}
    assert severities(rs.monte_carlo(plane, normals(2), n=5000, rng=0)) == {"noise": "passed"}


@pytest.mark.slow
def test_numpy_scalars_are_saved(tmp_path, column):
    with pytest.warns(rs.ReliabilityWarning, match="ended on its budget"):
        run = rs.active_learning(column.limit_state, column.inputs, tolerance=np.float64(0.015), budget=10, rng=0)
    replace(run, calls=np.int64(run.calls), converged=np.False_).save(tmp_path / "run.npz")
    loaded = rs.Run.load(tmp_path / "run.npz", column.inputs)
    assert loaded.converged is run.converged is False
    assert (loaded.diagnostics, loaded.origin, loaded.calls) == (run.diagnostics, "surrogate", 10)


def test_the_origin_is_recorded_and_not_guessed_from_the_calls():
    imported = rs.Run.from_samples(normals(2), normals(2).sample(1000, rng=0), pf=0.01)
    with pytest.warns(rs.ReliabilityWarning, match="look like the inputs at large"):
        rs.elasticities(replace(imported, calls=5000, method="Monte Carlo"))


def test_a_run_and_a_summary_of_format_3_still_open():
    """These files are never to be regenerated: they stand for what users have stored."""
    run = rs.Run.load(ROOT / "tests/data/run3/run.npz", normals(2))
    assert (run.origin, list(run.modes), run.in_mode.shape) == ("sampled", ["noisy", "never"], (len(run.samples), 2))
    assert severities(run) == {
        "noise": "warning",
        "safe_mode": "note",
        "convergence": "passed",
        "hidden_modes": "passed",
    }
    summary = read_summary(ROOT / "tests/data/summary3")
    assert (
        severities(summary).items() >= {"model_warning": "warning", "noise": "warning", "sample_size": "passed"}.items()
    )
    assert summary.model_warnings == ["The mesh is coarse"]
    assert summary.indices.notes[0] == run.doubts[0]
    assert summary.design_notes


def test_the_manual_lists_each_code():
    tables = (ROOT / "docs/diagnostics.md").read_text(encoding="utf-8").partition("## The codes")[2]
    listed = set(re.findall(r"^\| `(\w+)`", tables, re.M))
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "relsens_lib").rglob("*.py"))
    used = set(re.findall(r'Diagnostic\.(?:passed|note|warning)\(\s*"(\w+)"', source))
    by_name = {"model_warning", "uncoded", "undeclared_dependence", "data_beyond_samples", "trusted_bounds"}
    by_name |= {"point_mass", "tied_end", "contradicted_fit", "data_unreached"}
    assert used | by_name == listed
