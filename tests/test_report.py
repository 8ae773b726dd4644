"""The report: its verdict, what it says was analysed, and what must never reach the page."""

import ast
import hashlib
import html
import re
import shutil
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from scipy import stats

import relsens_lib as rs
from relsens_lib.cli import main
from relsens_lib.core.diagnostics import quote
from relsens_lib.core.display import fonts as _fonts
from relsens_lib.core.display.rounding import rounded, with_error, with_limits
from relsens_lib.inputs.description import dependence, inputs_table
from relsens_lib.sampling.assumptions import NOISY
from relsens_lib.study.report import Report
from relsens_lib.study.report.findings import main_findings
from relsens_lib.study.report.next_steps import suggest_next_steps
from relsens_lib.study.report.verdict import describe_verdict
from relsens_lib.study.results import run_study
from relsens_lib.study.spec import read_inputs
from relsens_lib.study.summary import read_summary

NORMAL = "{distribution: normal, mean: 0, std: 1}"


def words(path):
    page = re.sub(r"<style>.*</style>|</?span[^>]*>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def run_cells(notebook):
    """Run a notebook's code in this process, and return what Jupyter would show for each cell, by MIME type."""
    namespace = {}
    shown = []
    for cell in notebook.cells:
        if cell.cell_type == "code":
            code = ast.parse(cell.source)
            last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
            exec(compile(code, "cell", "exec"), namespace)
            result = eval(ast.unparse(last), namespace) if last else None
            shown.append({} if result is None else DisplayFormatter().format(result)[0])
    plt.close("all")
    return shown


@pytest.fixture
def unrendered_figures(monkeypatch):
    """Figures are built but not turned into pixels, which takes most of a report's time."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture(scope="module")
def column_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("column")
    assert main(["example", "short_column", str(folder)]) == main(["run", str(folder / "study.yml")]) == 0
    return folder


@pytest.fixture(scope="module")
def results(column_study):
    inputs = read_inputs(column_study / "study.yml")
    return rs.Run.load(column_study / "results/run.npz", inputs), read_summary(column_study / "results")


@pytest.mark.slow
def test_the_page_answers_in_order(column_study, results):
    text, (run, summary) = words(column_study / "results/report.html"), results
    parts = [
        "The target is not met",
        f"β is {run.beta:.3f}",
        "Y tells most",
        "strongest lever is the mean of Y",
        "Y is most worth measuring",
        "P gumbel kN 2500 500 1847 2418 3433",
        "M1 and M2 have Pearson's correlation 0.5",
        hashlib.sha256((column_study / "study.yml").read_bytes()).hexdigest()[:16],
        "The function g in model.py (fingerprint",
        "margin of 0 or less",
        "Y N/mm² 40 31.76 -0.81",
        with_error(*summary.elasticities["Y", "mean"][2:]),
        with_limits(*summary.information["Y", "EVPPI"][2:]),
        "ST is the share that involves the input",
        "ST_ind is the share that would remain if all the other inputs were known",
        "How the run converged",
        "What was checked",
        "To reach the target, try moving the mean of Y up",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.slow
def test_the_tables_hold_what_the_library_gives(column_study, results):
    run, out = results[0], column_study / "results"
    worth = rs.value_of_information(run, failure_cost=1e8, repair_cost=1e6)
    for name, expected in (("elasticities", rs.elasticities(run)), ("value_of_information", worth)):
        pd.testing.assert_frame_equal(pd.read_csv(out / f"{name}.csv"), expected.to_frame())
    assert set(pd.read_csv(out / "design_point.csv")["method"]) == {"refined"}


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "kept"), [("cov: 0.1", "c.o.v. kept at 0.1"), ("std: 4", "deviation kept at 4 N")])
def test_the_advised_mean_reaches_the_target_when_typed_into_the_study(column_study, tmp_path, spread, kept):
    def results_with(strength):
        shutil.copy(column_study / "model.py", tmp_path)
        text, count = re.subn(r"mean: 40, cov: 0.1", strength, (column_study / "study.yml").read_text(encoding="utf-8"))
        assert count == 1
        (tmp_path / "study.yml").write_text(text, encoding="utf-8")
        return run_study(tmp_path / "study.yml", tmp_path / "results")

    before, summary = results_with(f"mean: 40, {spread}")
    advice = " ".join(suggest_next_steps(before, summary))
    assert kept in advice
    new_mean = re.search(r"new value is (\S+) N/mm², as found by reweighting", advice)[1]
    after, _ = results_with(f"mean: {new_mean}, {spread}")
    assert after.pf == pytest.approx(summary.target_pf, rel=0.05)


def test_the_verdict_follows_the_interval(results):
    run, summary = results
    low, high = run.pf_interval
    for target, headline in (
        (1.001 * high, "is met."),
        (run.pf, "Too close"),
        (0.999 * low, "not met"),
        (None, "1 in"),
    ):
        assert headline in describe_verdict(run, replace(summary, target_pf=target))[0]
    easy = replace(summary, target_pf=0.5)
    assert "No verdict" in describe_verdict(replace(run, converged=False), easy)[0]
    assert "Read the warnings" in describe_verdict(run, replace(easy, diagnostics=(NOISY,)))[0]
    assert "taken as exact" in describe_verdict(replace(run, pf_cov=None), easy)[1]


@pytest.mark.slow
def test_the_notebook_gives_its_stored_outputs_again(column_study, monkeypatch, unrendered_figures):
    def without_pixels(outputs):
        return {kind: re.sub(r'base64,[^"]*', "", text) for kind, text in outputs.items()}

    monkeypatch.chdir(column_study / "results")
    notebook = nbformat.read("report.ipynb", 4)
    nbformat.validate(notebook)
    stored = [cell.outputs[0].data if cell.outputs else {} for cell in notebook.cells]
    assert "The target is not met" in stored[3]["text/html"]
    assert list(map(without_pixels, run_cells(notebook))) == list(map(without_pixels, stored))


@pytest.mark.slow
def test_a_report_notebook_of_the_first_release_still_executes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/data/format1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    # The notebook is stored as .json, since nbval would run an .ipynb among the tests.
    notebook = nbformat.read(ROOT / "tests/data/format1-report.json", 4)
    notebook.cells[1].source = "study = 'study.yml'"
    assert "tells most about failure" in str(run_cells(notebook))
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.slow
def test_summaries_of_each_format_make_a_report(results):
    run, summary = results
    stored = read_summary(ROOT / "tests/data/summary2")
    assert stored.design[3]["input"] == stored.information.ranked("EVPPI")[0].input == "Y"
    assert "The target is not met" in repr(Report(run, stored).verdict())
    assert "No passed check is recorded" in repr(Report(run, stored).checks())
    first = replace(read_summary(ROOT / "tests/data/format1"), indices=summary.indices)
    assert not Report(run, first).design_point().blocks
    assert "Y tells most" in repr(Report(run, first).verdict())


@pytest.mark.slow
def test_noise_in_a_group_and_paths_stay_off_the_page(tmp_path, unrendered_figures):
    noise = [f"n{k}" for k in range(20)]
    (tmp_path / "my study").mkdir()
    (study := tmp_path / "my study/study.yml").write_text(
        f"inputs: {{{', '.join(f'{name}: {NORMAL}' for name in ['load', 'strong', *noise])}}}\n"
        f"groups: {{field: [strong, {', '.join(noise)}]}}\nlimit_state: m.py:g\nsize: 3000"
    )
    study.with_name("m.py").write_text(
        "import warnings\ndef g(x):\n"
        "    warnings.warn(f'see {__file__} and /var/tmp/x1/mesh.log', RuntimeWarning)\n"
        "    return 4 - x[:, 0] - x[:, 1]"
    )
    assert main(["run", str(study)]) == 0
    text = words(study.parent / "results/report.html")
    assert "The model's own code said: see m.py and mesh.log" in text
    assert not re.search(r"/tmp|my study|RuntimeWarning", text + (study.parent / "results/report.ipynb").read_text())
    findings = re.sub(r"The mean of .*? is 0", "", text[text.index("Where does it fail?") :])
    assert "strong" in findings
    assert not re.search(r"\bn\d", findings)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("kept in /tmp/relsens-1/call-3. It", "kept in call-3. It"),
        (r"wrote 'C:\Users\a\Temp\job.dat'", "wrote 'job.dat'"),
        ("5 kN/m/s and F / (E / A)", "5 kN/m/s and F / (E / A)"),
    ],
)
def test_only_paths_lose_their_folders(text, shown):
    assert quote(text) == shown


def test_a_criterion_is_shown_as_it_was_written(tmp_path):
    (tmp_path / "study.yml").write_text(
        f"inputs: {{a: {NORMAL}, b: {NORMAL}, c: {NORMAL}}}\nfailure: (a + b) /(9+c)/2 > 0.2\nsize: 1000"
    )
    assert run_study(tmp_path / "study.yml", tmp_path / "out")[1].model["Failure"] == "(a + b) /(9+c)/2 > 0.2"


def test_a_character_is_drawn_in_any_font_that_has_it():
    """Matplotlib's own STIX has this letter and its usual font does not, as with Chinese and a system font."""
    name, missing = "\U0001d49c", "\U0010fffd"
    ax = rs.Indices((rs.sensitivity.indices.Index(name, "S", 0.5, 0.4, 0.6),), "").plot()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        ax.figure.canvas.draw()
    plt.close(ax.figure)
    assert len(ax.get_yticklabels()[0].get_fontfamily()) == 2
    assert (_fonts.can_draw(name), _fonts.can_draw(missing)) == (True, False)


def test_the_inputs_are_described_as_they_were_stated():
    laws = {
        "cut": rs.marginal("normal", mean=10, std=2, lower=10),
        "snow": rs.marginal("gamma", mean=8, std=4, point_mass=(0, 0.75)),
        "brace": rs.marginal("discrete", values=[0, 1], probabilities=[0.1, 0.9]),
        "length": rs.marginal("uniform", lower=1000.01, upper=1000.02),
        "wild": stats.cauchy(),
    }
    inputs = rs.Joint(rs.Nataf(laws), rs.Conditional({"A": stats.norm(5, 3), "H": lambda A: stats.norm(A, 4)}))
    table = inputs_table(inputs)
    assert table["distribution"].tolist() == [
        "normal (mean 10, std 2), cut off below 10",
        "0 with probability 0.75, else gamma (mean 8, std 4)",
        "discrete: 0 (0.1), 1 (0.9)",
        "uniform from 1000.01 to 1000.02",
        "cauchy",
        "normal",
        "normal, given A",
    ]
    assert table["mean"].tolist() == ["11.6", "2", "0.9", "1000.015", "none", "5", "5"]
    assert float(table.loc["H", "std"]) == pytest.approx(5, abs=0.01)
    assert dependence(inputs) == ["H has a distribution whose parameters are set by A"]


@given(value=st.floats(-9.99, 9.99), error=st.floats(1e-3, 30), power=st.integers(-15, 15))
def test_rounding_loses_less_than_the_error_and_keeps_no_idle_digits(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    shown = float(rounded(value, error).replace(",", ""))
    assert abs(shown - value) <= error / 4
    assert len({rounded(value + error * share, error) for share in np.linspace(0, 1, 50)}) <= 22


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("target: 3.8", "either a reliability index or a probability"),
        ("target: {beta: 3.8, pf: 1e-4}", "either"),
        ("target: {beta: 1e-4}", "between 0.5 and 10"),
        ("target: {pf: 3.8}", "between 0 and 1"),
        ("costs: {failure: 1e8}", "needs the key 'repair'"),
        ("costs: {failure: 1e8, repair: 0}", "above 0"),
        ("costs: {failure: 1e6, repair: 1e8}", "swapped"),
    ],
)
def test_faulty_targets_and_costs(tmp_path, keys, message):
    (tmp_path / "study.yml").write_text(f"inputs: {{a: {NORMAL}}}\nfailure: a > 3\n{keys}")
    with pytest.raises(ValueError, match=f"line 3: .*{message}"):
        run_study(tmp_path / "study.yml", tmp_path / "out")


def results_of(folder, text):
    (folder / "study.yml").write_text(f"{text}\nsize: 2000\ntarget: {{beta: 3.8}}")
    return run_study(folder / "study.yml", folder / "out")


def points_of(run, summary):
    return main_findings(run, summary, inputs_table(run.inputs))


def test_no_lever_is_advised_that_leaves_another_mode_above_the_target(tmp_path):
    law = "{distribution: normal, mean: 10, std: 1}"
    found = results_of(tmp_path, f"inputs: {{a: {law}, b: {law}}}\nfailure: {{sliding: a < 7, tipping: b < 6.5}}")
    assert "The strongest lever, a, does not help with: tipping" in next(suggest_next_steps(*found))


def test_a_tight_tolerance_is_moved_by_a_fitting_amount(tmp_path):
    gap = "{distribution: normal, mean: 12010, std: 2, unit: mm}"
    found = results_of(tmp_path, f"inputs: {{gap: {gap}}}\nfailure: gap < 12004")
    assert (
        "up by about 0.12 mm (0.001%), with its standard deviation kept at 2 mm, lowers pf by about 18%"
        in points_of(*found)[1]
    )
    assert "gap = 12,004 mm" in points_of(*found)[2]
    assert float(re.search(r"about (\S+) mm", next(suggest_next_steps(*found)))[1]) == pytest.approx(
        2 * (3.8 - 3), abs=0.11
    )


def test_monte_carlo_without_failures_still_tells_its_bound(tmp_path, capsys):
    text = f"inputs: {{a: {NORMAL}}}\nfailure: a > 7\nsampler: monte_carlo\ntarget: {{beta: 3.8}}"
    (tmp_path / "study.yml").write_text(text)
    assert main(["run", str(tmp_path / "study.yml")]) == 1
    assert "Its 95% bound meets the target" in capsys.readouterr().err


def test_a_lever_is_moved_in_the_moment_that_was_stated(tmp_path):
    snow = "{distribution: gamma, mean: 8, std: 2, point_mass: {value: 0, probability: 0.7}}"
    points = points_of(*results_of(tmp_path, f"inputs: {{snow: {snow}}}\nfailure: snow > 15"))
    assert re.search(
        r"mean of snow: moving it down by about 0.08 |deviation of snow: moving it down by about 0.02 ", points[1]
    )


def test_a_model_that_breaks_at_the_design_point_is_named_and_costs_no_report(tmp_path):
    source = "def g(x):\n    if len(x) == 10:\n        raise ValueError('no licence')\n    return 2 - x[:, 0]\n"
    (tmp_path / "model.py").write_text(source)
    summary = results_of(tmp_path, f"inputs: {{a: {NORMAL}}}\nlimit_state: model.py:g\nsampler: monte_carlo")[1]
    assert summary.design[0]["method"] == "approximate"
    assert re.search("could not be refined.*no licence", summary.design_notes[-1])
