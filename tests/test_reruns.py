"""A reader installs the wheel, and reruns lessons outside the clone, with other parameters, inputs and problems."""

import os
import re
import shutil
import subprocess
import sys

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


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder into which a freshly built wheel is installed."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    shutil.copytree(ROOT / "relsens_lib", source / "relsens_lib")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-index", "--no-build-isolation", "."], cwd=source, check=True)
    subprocess.run([*pip, "install", "--no-deps", "--no-index", "--target", site, *source.glob("*.whl")], check=True)
    return site


def files(folder):
    return {path for path in folder.rglob("*") if "__pycache__" not in path.parts}


@pytest.fixture
def rerun(installed, tmp_path, monkeypatch):
    """Run a lesson as it is downloaded, after adding code to some cells. Return all the text of its outputs."""
    monkeypatch.delenv("RELSENS_CHECK")
    monkeypatch.setenv("JUPYTER_PATH", f"{sys.prefix}/share/jupyter")
    monkeypatch.setenv("PYTHONPATH", str(installed), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)

    def run(name, additions, **parameters):
        notebook = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4)
        for marker, code in additions.items():
            (cell,) = [cell for cell in notebook.cells if marker in cell.source]
            cell.source += f"\n{code}"
        nbformat.write(notebook, "in.ipynb")
        before = files(installed), set(tmp_path.iterdir())
        settings = [word for key, value in parameters.items() for word in ("-p", key, str(value))]
        done = subprocess.run(
            [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", *settings], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        assert (files(installed), set(tmp_path.iterdir()) - {tmp_path / "reruns", tmp_path / "out.ipynb"}) == before
        outputs = [output for cell in nbformat.read("out.ipynb", 4).cells for output in cell.get("outputs", ())]
        return "\n".join(output.get("text") or output.data["text/plain"] for output in outputs)

    return run


def saved_table(folder, name):
    (path,) = folder.glob(f"reruns/*/{name}.csv")
    return pd.read_csv(path)


@pytest.mark.slow
def test_a_lesson_takes_other_inputs_and_one_more_method(rerun, tmp_path):
    another = 'results = pd.concat([results, results.query("method == \'FS (MC)\'").assign(method="mine")])'
    additions = {"inputs = rs.Nataf(": BEAM, "results = tables.clipped": another}
    printed = rerun("05_short_column", additions, replicates=3, **SMALL | {"n_level": "1e3"})
    top = printed[:1500]
    assert "runs = 3 (published: 100)" in top
    assert "The text describes the published parameters" in top
    assert re.search(r"not installed.*\n.*about \d+ minutes", top)
    assert "For a quicker look, set replicates = 2 in" in top
    assert "Runs of pick_freeze: 0 were stored, and 6 are computed here" in top
    assert "**Figure 4.** The estimates of 3 runs" in printed
    assert "This is not the paper's problem" in printed
    table = saved_table(tmp_path, "table3_short_column")
    assert set(table["input"]) == {"R", "Q"}
    assert "mine" in set(table["method"])
    assert table["paper_cov"].isna().all()
    assert set(table.query("method == 'Mara'")["calls"]) == {2 * 2 * SMALL["n_monte_carlo"]}
    assert list(tmp_path.glob("reruns/*/fig4_short_column.pdf"))


@pytest.mark.slow
def test_the_whole_experiment_takes_a_study_and_an_estimator(rerun, tmp_path):
    (tmp_path / "study.yml").write_text(STUDY)
    (tmp_path / "mine.py").write_text(ESTIMATOR)
    printed = rerun("14_any_problem", {}, problem="study.yml", estimator="mine.py:smoothed", **SMALL)
    assert re.findall(r"(.*) is left out: only", printed) == ["Mara", "Kucherenko", "FS (MC)"]
    assert "it does not hold that" not in printed
    assert "cannot be checked" not in printed
    assert printed.count("normal points come near failure") == 1
    prose = "".join(cell.source for cell in nbformat.read("out.ipynb", 4).cells if cell.cell_type == "markdown")
    assert not re.search("short column|true value|M1", prose + printed)
    (latex,) = tmp_path.glob("reruns/*/any_problem_indices.tex")
    assert re.findall(r"^(\w+) & \$\d", latex.read_text(), re.MULTILINE) == ["load", "wind", "idle"]
    assert latex.with_suffix(".pdf").exists()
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
