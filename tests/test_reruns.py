"""A reader reruns the notebooks through papermill, with other parameters, inputs, methods and problems."""

import re
import shutil
import subprocess
import sys

import jupytext
import nbformat
import pandas as pd
import pytest
from helpers import ROOT

import relsens_lib as rs
from relsens_lib.compendium.own_problem import load_estimator, load_problem

SMALL = {"runs": 3, "n_level": 1000, "n_monte_carlo": 30_000, "workers": 1}
BEAM = """
inputs = rs.Nataf(
    {"R": rs.marginal("lognormal", mean=200, cov=0.1), "Q": rs.marginal("gumbel", mean=110, std=25)},
    [[1, 0.3], [0.3, 1]],
)
g = lambda x: x[:, 0] - x[:, 1]
"""
STUDY = """
inputs:
  load: {distribution: normal, mean: 0, std: 1}
  wind: {distribution: normal, mean: 0, std: 1}
  idle: {distribution: normal, mean: 0, std: 1}
failure: 0.8 * load + 0.6 * wind + 0 * idle > 4
"""
ESTIMATOR = """
import relsens_lib as rs

def smoothed(run, rng):
    return rs.sobol_indices(run, method="kde")
"""


@pytest.fixture
def rerun(tmp_path, monkeypatch):
    """Run a notebook in a clone that has no stored runs, after adding code to some cells. Return what it prints."""
    monkeypatch.delenv("RELSENS_CHECK")
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data/published", "data/published")

    def run(name, additions, **parameters):
        notebook = jupytext.read(ROOT / f"notebooks/{name}.py")
        for marker, code in additions.items():
            (cell,) = [cell for cell in notebook.cells if marker in cell.source]
            cell.source += f"\n{code}"
        nbformat.write(notebook, "in.ipynb")
        settings = [word for key, value in parameters.items() for word in ("-p", key, str(value))]
        done = subprocess.run(
            [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", *settings], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        # The published files are left alone.
        assert sorted(path.name for path in (tmp_path / "data").iterdir()) == ["published", "reruns"]
        assert not (tmp_path / "figures").exists()
        cells = nbformat.read("out.ipynb", 4).cells
        return "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", ()))

    return run


def saved_table(folder, name):
    (path,) = folder.glob(f"data/reruns/*/{name}.csv")
    return pd.read_csv(path)


@pytest.mark.slow
def test_a_lesson_takes_other_inputs_and_one_more_method(rerun, tmp_path):
    another = 'results = pd.concat([results, results.query("method == \'FS (MC)\'").assign(method="mine")])'
    additions = {"inputs = rs.Nataf(": BEAM, "results = tables.clipped": another}
    printed = rerun("05_short_column", additions, replicates=2, **SMALL | {"n_level": "1e3"})
    assert "This is not the paper's problem" in printed
    table = saved_table(tmp_path, "table3_short_column")
    assert set(table["input"]) == {"R", "Q"}
    assert "mine" in set(table["method"])
    assert table["paper_cov"].isna().all()
    assert set(table.query("method == 'Mara'")["calls"]) == {2 * 2 * SMALL["n_monte_carlo"]}
    assert list(tmp_path.glob("data/reruns/*/fig4_short_column.pdf"))


@pytest.mark.slow
def test_the_whole_experiment_takes_a_study_and_an_estimator(rerun, tmp_path):
    (tmp_path / "study.yml").write_text(STUDY)
    (tmp_path / "mine.py").write_text(ESTIMATOR)
    printed = rerun("14_any_problem", {}, problem="study.yml", estimator="mine.py:smoothed", **SMALL)
    assert re.findall(r"(.*) is left out: only", printed) == ["Mara", "Kucherenko", "FS (MC)"]
    assert "does not hold" not in printed
    assert "cannot be checked" not in printed
    for name in ("any_problem_accuracy", "any_problem_error_against_calls"):
        assert set(saved_table(tmp_path, name)["method"]) == {
            "FS (iCE)",
            "FS (SUS)",
            "our cross-entropy, pairs",
            "smoothed",
        }
    reference = saved_table(tmp_path, "any_problem_reference")
    exact = rs.examples.linear([0.8, 0.6, 0], 4).exact_indices()
    truth = exact.rename({"X1": "load", "X2": "wind", "X3": "idle"})[
        list(zip(reference["input"], reference["kind"], strict=True))
    ]
    # Each reference is a mean of 40,000 redraws, or of a count of pairs that is more precise.
    assert abs(reference["reference"] - truth.to_numpy()).max() < 4.5 * 0.5 / 40_000**0.5


@pytest.mark.parametrize(
    ("returned", "message"),
    [("0.5", "must return Indices"), ("{('Z', 'S'): 0.5}", "the input 'Z'"), ("{('Y', 'St'): 0.5}", "the kind 'St'")],
)
def test_an_estimator_that_returns_something_else_is_refused(tmp_path, column, returned, message):
    (tmp_path / "mine.py").write_text(f"def guess(run, rng):\n    return {returned}\n")
    run = rs.monte_carlo(column.limit_state, column.inputs, n=20_000, rng=0)
    with pytest.raises(TypeError, match=message):
        load_estimator(f"{tmp_path / 'mine.py'}:guess")(run, rng=None)


def test_a_problem_or_an_estimator_that_does_not_exist_is_named():
    with pytest.raises(ValueError, match="neither a study file nor an example. Did you mean 'short_column'"):
        load_problem("short_colum")
    with pytest.raises(ValueError, match="no file 'nowhere.py'"):
        load_estimator("nowhere.py:f")


def test_a_changed_study_or_estimator_does_not_meet_the_runs_of_the_old_one(tmp_path):
    identities = set()
    for limit in ("4", "3"):
        (tmp_path / "study.yml").write_text(STUDY.replace("> 4", f"> {limit}"))
        (tmp_path / "mine.py").write_text(f"{ESTIMATOR}\nLIMIT = {limit}")
        identities.add(load_problem(str(tmp_path / "study.yml")).identity)
        identities.add(load_estimator(f"{tmp_path / 'mine.py'}:smoothed").identity)
    assert len(identities) == 4
