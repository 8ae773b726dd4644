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
from scipy import stats

import relsens_lib as rs
from relsens_lib.basics.diagnostics import quote
from relsens_lib.cli import main
from relsens_lib.core.display import fonts as _fonts
from relsens_lib.core.display.rounding import rounded, with_error, with_limits
from relsens_lib.core.index import Index
from relsens_lib.decisions.reweighting import Reweighting
from relsens_lib.indices.failures import Failures
from relsens_lib.inputs.description import dependence, inputs_table
from relsens_lib.sampling.assumptions import NOISY
from relsens_lib.study.report import Report, load_results
from relsens_lib.study.report.sections import SECTIONS
from relsens_lib.study.results import run_study
from relsens_lib.study.spec import read_inputs
from relsens_lib.study.summary import read_summary

NORMAL = "{distribution: normal, mean: 0, std: 1}"


def words(path):
    page = re.sub(r"<style>.*</style>|<nav.*</nav>|</?span[^>]*>", "", path.read_text(encoding="utf-8"), flags=re.S)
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
        "To meet the target, change the mean of Y",
        "Measure Y",
        "Y tells most",
        "M1 acts directly (0.3",
        "ST is the share that involves the input",
        with_error(*summary.elasticities["Y", "mean"][2:]),
        with_limits(*summary.information["Y", "EVPPI"][2:]),
        "Y N/mm² 40 31.76 -0.81",
        "P gumbel kN 2500 500 1847 2418 3433",
        "M1 and M2 have Pearson's correlation 0.5",
        hashlib.sha256((column_study / "study.yml").read_bytes()).hexdigest()[:16],
        "The function g in model.py (fingerprint",
        "margin of 0 or less",
        "How the run converged",
        "What was checked",
    ]
    page = (column_study / "results/report.html").read_text(encoding="utf-8")
    assert re.findall(r'<a href="#(\w+)"', page) == re.findall(r'<section id="(\w+)"', page)
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.slow
def test_the_tables_hold_what_the_library_gives(column_study, results):
    run, out = results[0], column_study / "results"
    worth = rs.value_of_information(run, failure_cost=1e8, repair_cost=1e6)
    for name, expected in (("elasticities", rs.elasticities(run)), ("value_of_information", worth)):
        pd.testing.assert_frame_equal(pd.read_csv(out / f"{name}.csv"), expected.to_frame())
    routes, indices = pd.read_csv(out / "routes.csv"), pd.read_csv(out / "indices.csv")
    totals = indices[indices["kind"] == "ST"].set_index("input")["estimate"]
    pd.testing.assert_series_equal(routes.groupby("input")["estimate"].sum(), totals)
    assert set(pd.read_csv(out / "design_point.csv")["method"]) == {"refined"}


def test_the_verdict_follows_the_interval(results):
    run, summary = results

    def verdict(run=run, **changes):
        return repr(Report(run, replace(summary, **changes)).verdict())

    low, high = run.pf_interval
    assert "is met." in verdict(target_pf=1.001 * high)
    assert "Too close to call: the target lies within the error of this run" in verdict(target_pf=run.pf)
    assert "not met" in verdict(target_pf=0.999 * low)
    assert "1 in" in verdict(target_pf=None)
    assert "No verdict" in verdict(replace(run, converged=False), target_pf=0.5)
    assert "Read the warnings" in verdict(diagnostics=(NOISY,), target_pf=0.5)
    assert "taken as exact" in verdict(replace(run, pf_cov=None), target_pf=0.5)

    with_data = {"data_limits": {"Y": [2.5e-3, 1.2e-2], "all": [2.4e-3, 1.3e-2]}}
    rough = (rs.Diagnostic.warning("data_beyond_samples", "The upper limit is rough"),)
    assert "the target lies within the error from the data" in verdict(**with_data, target_pf=1.2e-2)
    assert "is met." in verdict(**with_data, target_pf=2.3e-2)
    assert "the target lies above the limits of pf" in verdict(**with_data, target_pf=2.3e-2, diagnostics=rough)


@pytest.mark.slow
def test_drawing_a_stored_result_simulates_nothing(column_study, monkeypatch, unrendered_figures):
    def refuse(*_, **__):
        raise AssertionError("The report has computed something")

    for owner, name in ((Failures, "__init__"), (Reweighting, "__init__"), (np.random, "default_rng")):
        monkeypatch.setattr(owner, name, refuse)
    report = Report(*load_results(column_study / "study.yml"))
    assert [name for name in SECTIONS if not getattr(report, name)()] == ["modes", "measurements"]


@pytest.mark.slow
def test_the_results_are_found_from_the_folder_of_the_study(column_study, results, tmp_path, monkeypatch):
    monkeypatch.chdir(column_study)
    assert load_results("study.yml")[1] == results[1]
    shutil.copy("study.yml", tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(FileNotFoundError, match="Run the study first"):
        load_results("study.yml")
    assert load_results("study.yml", out=column_study / "results")[0].pf == results[0].pf
    # The results of another study in the current folder are passed over.
    monkeypatch.chdir(ROOT / "tests/data/report3/results")
    assert load_results(column_study / "study.yml")[1] == results[1]


@pytest.mark.slow
def test_the_notebook_gives_its_stored_outputs_again(column_study, monkeypatch, unrendered_figures):
    def without_pixels(outputs):
        return {kind: re.sub(r"<img[^>]*>", "<img>", text) for kind, text in outputs.items()}

    monkeypatch.chdir(column_study / "results")
    notebook = nbformat.read("report.ipynb", 4)
    nbformat.validate(notebook)
    stored = [cell.outputs[0].data if cell.outputs else {} for cell in notebook.cells]
    assert "The target is not met" in stored[3]["text/html"]
    assert list(map(without_pixels, run_cells(notebook))) == list(map(without_pixels, stored))


@pytest.mark.slow
def test_a_report_notebook_of_release_0_3_still_executes(monkeypatch, unrendered_figures):
    monkeypatch.chdir(ROOT / "tests/data/report3/results")
    # The notebook is stored as .json, since nbval would run an .ipynb among the tests.
    shown = " ".join(output.get("text/plain", "") for output in run_cells(nbformat.read("report.json", 4)))
    for part in ("The target is not met", "What drives tipping?", "S acts directly", "Where does it fail?"):
        assert part in shown


@pytest.mark.slow
def test_the_results_of_the_first_release_make_a_whole_report(unrendered_figures):
    report = Report(*load_results(ROOT / "tests/data/format1/study.yml", out=ROOT / "tests/data/format1"))
    assert "tells most about failure" in repr(report.indices())
    assert len(report.pictures().pictures) == 2


def test_a_run_and_a_summary_of_format_4_still_open():
    """These files are never to be regenerated: they stand for what users have stored."""
    run, summary = load_results(ROOT / "tests/data/report4/study.yml")
    assert run.of_mode("tipping").pf_interval == pytest.approx(summary.modes["tipping"].limits[1:])
    assert summary.modes["tipping"].routes["S", "S"].estimate > 0.5
    assert summary.routes.to_frame().shape == (9, 5)
    assert (summary.remedies[0].label, summary.exhibits.inputs["R"]["distribution"]) == ("S", "lognormal")


def test_format_4_keeps_the_far_calls_and_what_the_measured_rows_say(unrendered_figures):
    """These files are from release 0.4.0, and are never to be regenerated."""
    run, summary = load_results(ROOT / "tests/data/report4_fitted/study.yml")
    assert run.far_calls.u.shape == (len(run.far_calls.failed), 3)
    assert summary.data_limits["all"][0] < run.pf < summary.data_limits["all"][1]
    (counts,) = summary.row_counts
    assert list(counts.names) == ["S", "W"]
    assert len(summary.exhibits.measured[0]["rows"]["S"]) == 60
    assert "dependence of S, W" in repr(Report(run, summary).input_model())


@pytest.mark.slow
def test_summaries_of_each_format_make_a_report(results, unrendered_figures):
    run, summary = results
    stored = read_summary(ROOT / "tests/data/summary2")
    assert stored.design[3]["input"] == stored.information.ranked("EVPPI")[0].input == "Y"
    assert "The target is not met" in repr(Report(run, stored).verdict())
    assert "No passed check is recorded" in repr(Report(run, stored).checks())
    first = replace(read_summary(ROOT / "tests/data/format1"), indices=summary.indices)
    assert not Report(run, first).design_point()
    assert "Y tells most" in repr(Report(run, first).indices())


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
    findings = text[: text.index("The inputs, as they were")]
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
    ax = rs.Indices((Index(name, "S", 0.5, 0.4, 0.6),), "").plot()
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


def test_monte_carlo_without_failures_still_tells_its_bound(tmp_path, capsys):
    text = f"inputs: {{a: {NORMAL}}}\nfailure: a > 7\nsampler: monte_carlo\ntarget: {{beta: 3.8}}"
    (tmp_path / "study.yml").write_text(text)
    assert main(["run", str(tmp_path / "study.yml")]) == 1
    assert "Its 95% bound meets the target" in capsys.readouterr().err


def test_a_model_that_breaks_at_the_design_point_is_named_and_costs_no_report(tmp_path):
    source = "def g(x):\n    if len(x) == 10:\n        raise ValueError('no licence')\n    return 2 - x[:, 0]\n"
    (tmp_path / "model.py").write_text(source)
    summary = results_of(tmp_path, f"inputs: {{a: {NORMAL}}}\nlimit_state: model.py:g\nsampler: monte_carlo")[1]
    assert summary.design[0]["method"] == "approximate"
    assert re.search("could not be refined.*no licence", summary.design_notes[-1])
