"""Active learning with a journal, on workers, and from a study file."""

import os
import shutil
import sqlite3
import subprocess
import sys
import time
import warnings
from contextlib import closing

import numpy as np
import pytest
from helpers import REFERENCE, ROOT, Counted, for_most_seeds, normals
from scipy import stats

import relsens_lib as rs
from relsens_lib.cli import main
from relsens_lib.examples import costly
from relsens_lib.learning import result, training_set
from relsens_lib.learning.active import USUAL_TOLERANCE
from relsens_lib.learning.audit import CALLS_PER_ROUND, FIRST_CALLS
from relsens_lib.study import advice
from relsens_lib.study.results import run_study
from relsens_lib.study.spec import read_study

INPUTS = normals(2)
PF = stats.norm.expect(lambda z: stats.norm.sf(2.5 + 0.1 * z**2))


def curved(x):
    return 2.5 - x[..., 0] + 0.1 * x[..., 1] ** 2


def assert_is_close(run, pf):
    """A run that stops at its tolerance reports 1.3 times that, and the final survey's scatter comes on top."""
    assert run.pf_cov < 2 * USUAL_TOLERANCE
    assert abs(run.pf / pf - 1) < 4 * min(run.pf_cov, USUAL_TOLERANCE)


@pytest.fixture(scope="module", autouse=True)
def small_final_sample():
    """Give every run the 20,000 failure samples that it would have with 30 inputs, which saves a third of its time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(result, "SAMPLE_VALUES", 0)
        yield


@pytest.fixture
def few_free_calls(monkeypatch):
    """Make a run start from fewer of a sampler's calls, since the time of a fit grows with the cube of their number."""
    monkeypatch.setattr(training_set, "MOST_FREE_AT_START", 30)


def run_with_journal(folder, sampler=rs.active_learning, function=curved, **settings):
    """Return a run with the journal in this folder, and the number of its calls besides the one that it repeats."""
    g = Counted(function)
    repeated = (folder / "calls.sqlite").exists()
    model = rs.Model(g, vectorized=False, journal=folder / "calls.sqlite")
    return sampler(model, INPUTS, rng=0, **settings), g.calls - repeated


@pytest.fixture(scope="module")
def uninterrupted():
    return rs.active_learning(rs.Model(curved, vectorized=False), INPUTS, rng=0)


@pytest.fixture(scope="module")
def original_of_cut_short(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cut_short")
    with pytest.warns(rs.ReliabilityWarning, match="budget of 10"):
        assert run_with_journal(folder, budget=10)[1] == 10
    return folder


@pytest.fixture
def cut_short(original_of_cut_short, tmp_path):
    """A folder with the journal of a run that ended on a budget of 10 calls."""
    return shutil.copytree(original_of_cut_short, tmp_path / "copy")


@pytest.mark.slow
def test_a_run_continues_with_a_larger_budget_after_an_interruption_and_to_a_smaller_tolerance(
    cut_short, uninterrupted
):
    made = Counted(curved)

    def interrupt_after_three_calls(x):
        if made.calls == 3:
            raise KeyboardInterrupt
        return made(x)

    with pytest.raises(KeyboardInterrupt):
        run_with_journal(cut_short, function=interrupt_after_three_calls)
    run, calls = run_with_journal(cut_short)
    assert (calls, run.history) == (uninterrupted.calls - 12, uninterrupted.history)

    finer, calls = run_with_journal(cut_short, tolerance=0.005)
    assert 0 < calls == finer.calls - uninterrupted.calls
    assert finer.pf_cov < uninterrupted.pf_cov
    assert run_with_journal(cut_short, tolerance=0.005)[1] == 0


@pytest.mark.slow
def test_another_batch_size_follows_the_stored_calls(cut_short):
    run, calls = run_with_journal(cut_short, batch=3)
    assert calls == run.calls - 10
    assert_is_close(run, PF)


@pytest.mark.slow
def test_the_calls_of_a_sampler_are_learnt_from(column, tmp_path, few_free_calls):
    def run_column(sampler=rs.active_learning, **settings):
        g = Counted(column.limit_state)
        return sampler(rs.Model(g, journal=tmp_path / "calls.sqlite"), column.inputs, rng=0, **settings), g.calls

    run_column(rs.cross_entropy, n=1000)
    run, calls = run_column()
    # The audit makes its own calls in any case.
    audit = FIRST_CALLS + CALLS_PER_ROUND
    assert (
        calls - 1
        == run.calls
        < audit + (rs.active_learning(column.limit_state, column.inputs, rng=0).calls - audit) / 2
    )
    assert "other runs had left in the journal" in run.notes[0]
    assert_is_close(run, REFERENCE["short_column"]["pf"])
    assert run_column()[1] == 1


@pytest.mark.slow
def test_a_samplers_calls_in_between_are_free(cut_short):
    with (
        pytest.warns(rs.ReliabilityWarning, match="does not pick up"),
        pytest.warns(match="No failure in 64|of 64 samples failed"),
    ):
        run_with_journal(cut_short, rs.monte_carlo, n=64)
    resumed, calls = run_with_journal(cut_short)
    assert resumed.calls == 10 + calls
    assert resumed.converged
    again, calls = run_with_journal(cut_short)
    assert (calls, again.history) == (0, resumed.history)


@pytest.mark.slow
def test_calls_without_an_answer_do_not_derail_a_resumed_run(tmp_path):
    answered = []

    def g(x):
        assert abs(x).max() < 4.5
        answered.append(x)
        return 2.5 - x[0]

    # The runs warn of the region without answers, and of their budget.
    with warnings.catch_warnings(action="ignore"):
        model = rs.Model(g, vectorized=False, journal=tmp_path / "calls.sqlite")
        first, second = (rs.active_learning(model, normals(3), budget=30, rng=0) for _ in range(2))
    assert first.history == second.history
    assert len(answered) - 1 == np.isfinite(first.surrogate.g).sum() < first.calls


@pytest.mark.slow
def test_a_stored_failure_reveals_a_mode_that_no_search_would_find(tmp_path, few_free_calls):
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
problem = costly.four_branches()
run = rs.active_learning(rs.Model(problem.limit_state, journal="calls.sqlite"), problem.inputs, rng=0)
print(run.calls, run.pf, run.pf_cov)
"""


@pytest.mark.slow
def test_four_branches_are_learnt_and_resumed_on_another_processor_without_repeating_a_call(tmp_path):
    problem = costly.four_branches()
    first = rs.active_learning(rs.Model(problem.limit_state, journal=tmp_path / "calls.sqlite"), problem.inputs, rng=0)
    assert first.converged and first.calls <= 150
    assert_is_close(first, 0.004457)

    # OpenBLAS then uses the routines of an old processor, which round differently.
    environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    calls, pf, pf_cov = map(float, done.stdout.split())
    with closing(sqlite3.connect(tmp_path / "calls.sqlite")) as journal:
        (stored_calls,) = journal.execute("SELECT count(*) FROM calls").fetchone()
    # Rounding may lead the second run to want a few rounds more.
    assert stored_calls - first.calls == max(calls - first.calls, 0) <= 20
    assert abs(pf / first.pf - 1) < 4 * pf_cov < 0.08


@pytest.fixture(scope="module")
def plane_without_workers():
    return rs.active_learning(lambda x: 3 - x[:, 0], normals(2), rng=0)


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_each_batch_is_shared_among_the_workers(vectorized, tmp_path, plane_without_workers):
    def g(x):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(0.1)
        return 3 - x[..., 0]

    run = rs.active_learning(rs.Model(g, vectorized=vectorized, n_jobs=2), normals(2), rng=0)
    assert len({file.name for file in tmp_path.iterdir()} - {str(os.getpid())}) == 2
    assert run.history == plane_without_workers.history


def test_a_stored_run_with_a_surrogate_opens():
    run = rs.Run.load(ROOT / "tests/data/format2/learnt.npz", normals(2))
    assert run.surrogate.modes == ("plain", "crash")
    np.testing.assert_allclose(run.surrogate.margins([[1, 0], [0, -5]]), [[2, np.inf], [3, -np.inf]], rtol=1e-3)
    assert run.history[-1][:2] == (run.calls, run.pf)
    assert len(rs.sobol_indices(run).rows) == 8


POSITIVE_INPUTS = rs.Nataf({"R": stats.lognorm(0.3, scale=5), "Q": stats.lognorm(0.4), "E": stats.norm()})


@pytest.mark.parametrize(
    ("file", "predicted"),
    [
        ("format2/learnt_on_logarithms.npz", [0.1823267533600346, 1.700283030175504, -3.1589972681051517]),
        ("run3/learnt.npz", [0.18234182739737506, 1.700343663634688, -11.693784910197003]),
    ],
)
def test_a_stored_surrogate_predicts_what_it_did_when_it_was_saved(file, predicted, tmp_path):
    """The last point lies below the knees. These files are never to be regenerated."""
    points = [[3, 2.5, 0], [5, 1, 2], [-1, 1e-3, 0]]
    run = rs.Run.load(ROOT / "tests/data" / file, POSITIVE_INPUTS)
    run.save(tmp_path / "again.npz")
    for each in (run, rs.Run.load(tmp_path / "again.npz", POSITIVE_INPUTS)):
        np.testing.assert_allclose(each.surrogate(points), predicted, rtol=1e-5)


def test_a_saved_surrogate_keeps_the_array_names_of_the_file_format():
    path = ROOT / "tests/data/run3/learnt.npz"
    with np.load(path) as archive:
        stored = {name.removeprefix("surrogate.") for name in archive if name.startswith("surrogate.")}
    assert set(rs.Run.load(path, POSITIVE_INPUTS).surrogate.to_arrays()) == stored


STUDY = """inputs:
  R: {distribution: lognormal, mean: 200, cov: 0.1}
  S: {distribution: gumbel, mean: 100, std: 20}
limit_state: model.py:g
"""


def write(folder, more, body="return x[..., 0] - x[..., 1]"):
    (folder / "model.py").write_text(f"import time\nimport numpy as np\ndef g(x):\n    {body}\n")
    (folder / "study.yml").write_text(STUDY + more)
    return folder / "study.yml"


@pytest.mark.slow
def test_a_study_and_its_report(tmp_path):
    study = write(tmp_path, "sampler: active_learning\nbudget: 60\njournal: calls.sqlite\n")
    assert main(["run", str(study)]) == 0
    run = rs.Run.load(tmp_path / "results/run.npz", read_study(study).inputs)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    assert f"fitted to {run.calls} calls" in page
    assert "passed its tests" in page
    assert "The failure probability against the model calls" in page
    assert (tmp_path / "results/learning.pdf").exists()


# A plane would be learnt exactly, so that rounding alone would decide whether it meets any tolerance.
CURVED = "x[..., 0] - x[..., 1] + 10 * np.sin(x[..., 0] / 40 + x[..., 1] / 50)"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::relsens_lib.ReliabilityWarning")
@pytest.mark.parametrize(
    ("body", "target", "headline"),
    [
        (CURVED, 0.1, "The target is met. Read the warnings"),
        (CURVED, 1e-5, "The target is not met. Read the warnings"),
        ("x[..., 0] - x[..., 1] + 25 * (1e4 * x[..., 0] % 1)", 0.1, "No verdict"),
    ],
    ids=["met", "missed", "noisy"],
)
@for_most_seeds
def test_a_run_that_ends_on_its_budget_gives_a_verdict_if_its_bounds_can_be_trusted(
    tmp_path, unrendered_figures, body, target, headline, seed
):
    more = f"sampler: active_learning\nbudget: 36\ntolerance: 1e-6\nseed: {seed}\ntarget: {{pf: {target}}}\n"
    study = write(tmp_path, more, f"return {body}")
    assert main(["run", str(study)]) == 0
    assert not rs.Run.load(tmp_path / "results/run.npz", read_study(study).inputs).converged
    assert headline in (tmp_path / "results/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("more", "estimate"),
    [("", "30 to 300 calls,"), ("budget: 60", "30 to 60 calls,")],
)
def test_the_check_of_a_study_gives_a_range_of_calls(tmp_path, capsys, more, estimate):
    assert main(["check", str(write(tmp_path, f"sampler: active_learning\n{more}"))]) == 0
    assert f"likely to make {estimate}" in capsys.readouterr().out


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


@pytest.mark.slow
@pytest.mark.parametrize(("more", "hints"), [("size: 1000", 1), ("sampler: active_learning", 0)])
def test_a_study_of_many_slow_calls_points_to_it(tmp_path, monkeypatch, more, hints):
    monkeypatch.setattr(advice, "WATCH", 0.1)
    body = "g.slept = getattr(g, 'slept', 0) or time.sleep(1) or 1; return x[..., 0] - x[..., 1]"
    heard = []
    run_study(write(tmp_path, more, body), tmp_path / "out", advise=heard.append)
    assert len(heard) == hints
    assert all("about 5,000 model calls" in hint and "sampler: active_learning" in hint for hint in heard)
