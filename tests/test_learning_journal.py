"""Active learning with a journal, on workers, and from a study file."""

import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from helpers import REFERENCE, ROOT, Counted, normals
from scipy import stats

import relsens_lib as rs
from relsens_lib.cli import main
from relsens_lib.learning.active import USUAL_TOLERANCE
from relsens_lib.study import advice
from relsens_lib.study.results import run_study
from relsens_lib.study.spec import read_study

INPUTS, PF = normals(4), stats.norm.expect(lambda z: stats.norm.sf(2.5 + 0.1 * z**2))


def curved(x):
    return 2.5 - x[..., 0] + 0.1 * x[..., 1] ** 2


def assert_is_close(run, pf):
    """A run that stops at its tolerance reports 1.3 times that, and the final survey's scatter comes on top."""
    assert run.pf_cov < 2 * USUAL_TOLERANCE
    assert abs(run.pf / pf - 1) < 4 * min(run.pf_cov, USUAL_TOLERANCE)


@pytest.fixture
def learn(tmp_path):
    """A run on one journal, and the new calls that it made."""

    def run(function=curved, **settings):
        g = Counted(function)
        model = rs.Model(g, vectorized=False, journal=tmp_path / "calls.sqlite")
        return rs.active_learning(model, INPUTS, **{"rng": 0} | settings), g.calls

    return run


@pytest.fixture(scope="module")
def whole():
    return rs.active_learning(rs.Model(curved, vectorized=False), INPUTS, rng=0)


def test_an_interrupted_run_resumes_and_a_finished_one_costs_nothing(learn, whole):
    made = Counted(curved)

    def interrupted(x):
        if made.calls == 15:
            raise KeyboardInterrupt
        return made(x)

    with pytest.raises(KeyboardInterrupt):
        learn(interrupted)
    for new_calls in (whole.calls - 15, 0):
        run, calls = learn()
        assert (calls, run.history) == (new_calls, whole.history)


def test_a_larger_budget_and_a_smaller_tolerance_continue(learn, whole):
    with pytest.warns(rs.ReliabilityWarning, match="budget of 16"):
        assert learn(budget=16)[1] == 16
    run, calls = learn()
    assert (calls, run.history) == (whole.calls - 16, whole.history)
    finer, calls = learn(tolerance=0.005)
    assert 0 < calls == finer.calls - whole.calls
    assert finer.pf_cov < whole.pf_cov
    assert learn(tolerance=0.005)[1] == 0


def test_another_batch_size_follows_the_stored_calls(learn):
    with pytest.warns(rs.ReliabilityWarning, match="budget of 16"):
        learn(budget=16)
    run, calls = learn(batch=3)
    assert calls == run.calls - 16
    assert_is_close(run, PF)


def test_the_calls_of_a_sampler_are_learnt_from(column, tmp_path):
    def learn(sampler=rs.active_learning, **settings):
        g = Counted(column.limit_state)
        return sampler(rs.Model(g, journal=tmp_path / "calls.sqlite"), column.inputs, rng=0, **settings), g.calls

    learn(rs.cross_entropy, n=1000)
    run, calls = learn()
    assert calls == run.calls < rs.active_learning(column.limit_state, column.inputs, rng=0).calls / 2
    assert "other runs had left in the journal" in run.notes[0]
    assert_is_close(run, REFERENCE["short_column"]["pf"])
    assert learn()[1] == 0


def test_a_samplers_calls_in_between_are_free(tmp_path):
    def run(sampler, **settings):
        g = Counted(lambda x: 3 - x[:, 0] + 0.2 * x[:, 1] ** 2)
        return sampler(rs.Model(g, journal=tmp_path / "calls.sqlite"), normals(2), rng=0, **settings), g.calls

    with pytest.warns(rs.ReliabilityWarning, match="budget"):
        run(rs.active_learning, budget=10)
    with pytest.warns(rs.ReliabilityWarning, match="does not pick up"), pytest.warns(match="No failure in 64"):
        run(rs.monte_carlo, n=64)
    resumed, calls = run(rs.active_learning, budget=100)
    assert resumed.calls == 10 + calls
    assert abs(resumed.surrogate.g[-4:]).max() < 0.1
    again, calls = run(rs.active_learning, budget=100)
    assert (calls, again.history) == (0, resumed.history)


def test_calls_without_an_answer_do_not_derail_a_resumed_run(tmp_path):
    answered = []

    def g(x):
        assert abs(x).max() < 4.5
        answered.append(x)
        return 2.5 - x[0]

    with warnings.catch_warnings(action="ignore"):  # of the region without answers
        model = rs.Model(g, vectorized=False, journal=tmp_path / "calls.sqlite")
        first, second = (rs.active_learning(model, normals(3), budget=60, rng=0) for _ in range(2))
    assert first.history == second.history
    assert len(answered) == np.isfinite(first.surrogate.g).sum() < first.calls


def test_a_stored_failure_reveals_a_mode_that_no_search_would_find(tmp_path):
    def g(x):
        return np.where(np.hypot(x[:, 0] + 2, x[:, 1]) < 0.1, -np.inf, 4 - x[:, 0])

    model = rs.Model(g, journal=tmp_path / "calls.sqlite")
    sampled = rs.monte_carlo(model, normals(2), n=60_000, rng=0)
    with pytest.warns(rs.ReliabilityWarning, match="budget"):
        run = rs.active_learning(model, normals(2), budget=10, rng=0)
    assert run.history[-1].high > sampled.pf / 2 > 5 * rs.active_learning(g, normals(2), rng=0).pf


SCRIPT = """
import relsens_lib as rs
from relsens_lib.examples import costly
for number, problem in enumerate([costly.four_branches(), costly.truss()]):
    made = []
    model = rs.Model(lambda x: made.append(len(x)) or problem.limit_state(x), journal=f"journal{number}")
    run = rs.active_learning(model, problem.inputs, rng=0)
    print(sum(made), run.calls, run.pf, run.pf_cov)
"""


def test_it_resumes_on_another_processor_and_repeats_no_call(tmp_path):
    def run(**machine):
        command = [sys.executable, "-c", SCRIPT]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | machine, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.loadtxt(done.stdout.splitlines())

    first = run(OPENBLAS_NUM_THREADS="2")
    assert len(first) == 2
    second = run(OPENBLAS_NUM_THREADS="1", OPENBLAS_CORETYPE="Nehalem")
    for (_, calls, pf, _), (new_calls, all_calls, new_pf, cov) in zip(first, second, strict=True):
        assert new_calls == max(all_calls - calls, 0) <= 20  # rounding may lead it to want a few rounds more
        assert abs(new_pf / pf - 1) < 4 * cov < 0.08


@pytest.mark.parametrize("vectorized", [False, True])
def test_each_batch_is_shared_among_the_workers(vectorized, tmp_path):
    def g(x):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.1)
        return 3 - x[..., 0]

    run = rs.active_learning(rs.Model(g, vectorized=vectorized, n_jobs=2), normals(2), rng=0)
    assert len({file.name for file in tmp_path.iterdir()} - {str(os.getpid())}) == 2
    assert run.history == rs.active_learning(lambda x: 3 - x[:, 0], normals(2), rng=0).history


def test_a_stored_run_with_a_surrogate_opens():
    run = rs.Run.load(ROOT / "tests/data/format2/learnt.npz", normals(2))
    assert run.surrogate.modes == ("plain", "crash")
    np.testing.assert_allclose(run.surrogate.margins([[1, 0], [0, -5]]), [[2, np.inf], [3, -np.inf]], rtol=1e-3)
    assert run.history[-1][:2] == (run.calls, run.pf)
    assert len(rs.sobol_indices(run).rows) == 8


STUDY = """inputs:
  R: {distribution: lognormal, mean: 200, cov: 0.1}
  S: {distribution: gumbel, mean: 100, std: 20}
limit_state: model.py:g
"""


def write(folder, more, body="return x[..., 0] - x[..., 1]"):
    (folder / "model.py").write_text(f"import time\ndef g(x):\n    {body}\n")
    (folder / "study.yml").write_text(STUDY + more)
    return folder / "study.yml"


def test_a_study_and_its_report(tmp_path):
    study = write(tmp_path, "sampler: active_learning\nbudget: 60\njournal: calls.sqlite\n")
    assert main(["run", str(study)]) == 0
    run = rs.Run.load(tmp_path / "results/run.npz", read_study(study).inputs)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert f"fitted to {run.calls} calls" in page
    assert "passed its tests" in page
    assert page.count("data:image/png") == len(list(tmp_path.glob("results/*.png"))) == 5


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("budget: 100", "line 5: budget has no use here, since the study does not have sampler: active_learning"),
        ("sampler: active_learning\nsize: 1000", "line 6: size has no use here"),
        ("sampler: active_learning\nbudget: 1e6", "line 6: .*the limit is 2,000"),
        ("sampler: active_learning\ntolerance: 2", "line 6: tolerance must lie between 0 and 1"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, more, message):
    with pytest.raises(ValueError, match=message):
        read_study(write(tmp_path, more))


@pytest.mark.parametrize(("more", "hints"), [("size: 1000", 1), ("sampler: active_learning", 0)])
def test_a_study_of_many_slow_calls_points_to_it(tmp_path, monkeypatch, more, hints):
    monkeypatch.setattr(advice, "WATCH", 0.1)
    body = "g.slept = getattr(g, 'slept', 0) or time.sleep(1) or 1; return x[..., 0] - x[..., 1]"
    heard = []
    run_study(write(tmp_path, more, body), tmp_path / "out", advise=heard.append)
    assert len(heard) == hints
    assert all("about 5,000 model calls" in hint and "sampler: active_learning" in hint for hint in heard)
