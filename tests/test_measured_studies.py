"""Studies whose inputs come from measurements, and reports that survive a step that fails."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_report import words

import relsens_lib as rs
from relsens_lib.cli import main
from relsens_lib.core.display.rounding import with_limits
from relsens_lib.inputs.base import blocks_of
from relsens_lib.inputs.fitting.measured import fits_of
from relsens_lib.study import answers
from relsens_lib.study.drivers import Drivers
from relsens_lib.study.report import Report, figures
from relsens_lib.study.report.figures import plotting_positions
from relsens_lib.study.results import run_study
from relsens_lib.study.spec import read_inputs
from relsens_lib.study.summary import read_summary

STRENGTHS = ["310", "355", "342", "371", "329", "348", "360", "335"]


@pytest.fixture
def study(tmp_path, monkeypatch, unrendered_figures):
    monkeypatch.setattr("relsens_lib.decisions.refits.DRAWS", 119)

    def write(text, **files):
        for name, lines in files.items():
            (tmp_path / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        (tmp_path / "study.yml").write_text(f"{text}\nsize: 2000\ntarget: {{beta: 2}}", encoding="utf-8")
        return tmp_path / "study.yml"

    return write


def coupons(options=""):
    return f"inputs: {{fy: {{distribution: lognormal, data: coupons.csv{options}}}}}\nfailure: fy < 280"


@pytest.mark.parametrize("first", ["<300", "355 MPa", "n/a", "≥ 400", "ca. 250", "(250)"])
@pytest.mark.parametrize("labels", [False, True])
def test_a_first_value_that_is_no_plain_number_is_refused(study, first, labels):
    lines = ["fy", first, *STRENGTHS]
    lines = [f"batch {'ABCDEFGHIJ'[k]};{line}" for k, line in enumerate(lines)] if labels else lines
    with pytest.raises(ValueError, match="list its text under missing"):
        read_inputs(study(coupons(), coupons=lines))


def test_a_first_value_with_a_space_for_thousands_is_read(study):
    inputs = read_inputs(study(coupons(), coupons=["fy", "1 210,5", *(f"1 {value},5" for value in STRENGTHS)]))
    assert fits_of(inputs)["fy"].measurements.exact[0] == 1210.5


@pytest.mark.parametrize("unit", ["MPa", "[N/mm²]", "1/s", "kg m-2", "10^3 kN", "broken"])
def test_a_row_of_units_is_skipped_with_a_word(study, capsys, unit):
    assert main(["check", str(study(coupons(), coupons=["fy", unit, *STRENGTHS]))]) == 0
    assert (
        f"fitted to 8 values. Line 2 was taken for units, which are not converted: {unit!r}" in capsys.readouterr().out
    )


def test_the_numbers_of_the_rows_are_not_taken_for_thousands(study):
    lines = ['"fy"', *(f'"{k + 1}" {value}.5' for k, value in enumerate(STRENGTHS))]
    with pytest.raises(ValueError, match="rows seem to be numbered"):
        read_inputs(study(coupons(), coupons=lines))


def test_empty_cells_are_counted(study):
    alone = read_inputs(study(coupons(), coupons=["fy", *STRENGTHS[:4], "", *STRENGTHS[4:]]))
    assert "1 empty line" in str(fits_of(alone)["fy"])
    shorter = read_inputs(study(coupons(), coupons=["day,fy", *(f"A,{value}" for value in [*STRENGTHS, "", ""])]))
    assert "empty in the last 2 lines" in str(fits_of(shorter)["fy"])


def test_missing_and_censored_values_are_counted(study):
    lines = ["fy,day", *(f"{value},1" for value in ["n/a", *STRENGTHS, "-999", "N/A", "", "NaN", "300", "300"])]
    inputs = read_inputs(study(coupons(", missing: [n/a, -999, '', NaN], censored_below: 300"), coupons=lines))
    assert "10 values, of which 2 are censored (left out: 5 marked as missing)" in str(fits_of(inputs)["fy"])
    same = rs.marginal("lognormal", data=stats.CensoredData(list(map(float, STRENGTHS)), left=[300, 300]))
    assert inputs.marginals["fy"].kwds == pytest.approx(same.kwds)


@pytest.mark.parametrize(("limits", "first", "last"), [({"left": [0.5]}, 1.5, 5.5), ({"right": [9]}, 0.5, 4.5)])
def test_a_probability_plot_leaves_room_for_the_censored_values(limits, first, last):
    dist = rs.marginal("normal", data=stats.CensoredData([1, 2, 3, 4, 5], **limits))
    _, probabilities = plotting_positions(dist.from_data.measurements)
    assert probabilities[[0, -1]] == pytest.approx([first / 6, last / 6])


@pytest.mark.slow
def test_a_report_says_what_was_fitted(study):
    gusts = [21.5, 23, 24, 24.9, 25.7, 26.5, 27.4, 28.5, 30, 32.7, 999]
    wind = f"wind: {{distribution: gev, data: {gusts}, missing: 999, max_of: 5}}"
    path = study(f"inputs: {{{wind}, R: {{distribution: normal, mean: 45, std: 4}}}}\nfailure: wind > R")
    assert main(["run", str(path)]) == 0
    text = words(path.parent / "results/report.html")
    for part in ("greatest of 5 draws", "gev shape of", "fitted to 10 values (left out: 1 marked", "probability plot"):
        assert part in text
    assert "could not be" not in text
    assert (path.parent / "results/fits.png").exists()


def sea_states(study, correlation, stated=""):
    scores = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).rvs(200, random_state=0)
    table = pd.DataFrame(np.exp(0.3 * scores), columns=["U", "Hs"])
    entry = "{distribution: lognormal, data: sea.csv}"
    text = f"inputs: {{U: {entry}, Hs: {entry}}}\nfailure: U + Hs > 4\n{stated}"
    return study(text, sea=table.to_csv(index=False).splitlines())


@pytest.mark.slow
def test_dependent_columns_that_are_declared_independent_get_no_verdict(study):
    path = sea_states(study, 0.8)
    assert main(["run", str(path)]) == 0
    text = words(path.parent / "results/report.html")
    assert "No verdict: the study leaves out a dependence" in text
    assert "add correlation: [[U, Hs, 0.7" in text
    assert "The target is met" not in text


@pytest.mark.parametrize(
    ("correlation", "stated"),
    [
        (0, ""),
        (0.8, "correlation: [[U, Hs, 0.8]]"),
        (0.8, "correlation: [[Hs, U, 0]]"),
        (0.8, "copulas: [{inputs: [U, Hs], family: gumbel, tau: 0.6}]"),
    ],
)
def test_columns_that_are_independent_or_declared_bring_no_warning(study, correlation, stated):
    assert read_inputs(sea_states(study, correlation, stated)).names == ("U", "Hs")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "step", "lost"),
    [
        (Drivers, "indices", "What drives failure?"),
        (answers, "find_study_design_points", "Where does it fail?"),
        (answers, "estimate_elasticities", "How does pf respond to a change?"),
        (answers, "estimate_values_of_information", "What would a measurement be worth?"),
        (Report, "pictures", "Failure in pictures"),
        (figures, "draw_probability_plots", "The measurements"),
    ],
)
def test_a_step_that_fails_after_the_sampling_costs_only_its_own_section(study, monkeypatch, capsys, owner, step, lost):
    def fail(*_):
        raise TypeError("out of order")

    monkeypatch.setattr(owner, step, fail)
    path = study(
        coupons() + "\ncosts: {failure: 1e3, repair: 1}",
        coupons=["fy", *STRENGTHS, "322", "340", *map(str, range(331, 359, 3))],
    )
    assert main(["run", str(path)]) == 0
    text = words(path.parent / "results/report.html")
    headings = ["The measurements", "Where does it fail?", "How does pf respond to a change?"]
    headings += [
        "What would a measurement be worth?",
        "What drives failure?",
        "Failure in pictures",
        "The target is met",
    ]
    assert [heading for heading in headings if heading not in text] == [lost]
    assert "TypeError: out of order" in text
    assert "out of order" in capsys.readouterr().err


# Dependence from data, and the error from the data


def joint_study(study, rows, copula="family: gaussian, data: sea.csv", of_b=""):
    inputs = (
        f"{{a: {{distribution: normal, mean: 0, std: 1}}, b: {{distribution: normal{of_b or ', mean: 0, std: 1'}}}}}"
    )
    return study(f"inputs: {inputs}\ncopulas: [{{inputs: [a, b], {copula}}}]\nfailure: a + b > 4", sea=rows)


def joint_rows(n=200):
    return np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], n).round(3)


def fitted_rows(inputs):
    return blocks_of(inputs)[0][0].rows


@pytest.mark.parametrize("first_row", ["NA,", ",NA", "NA,NA", "0.5,", "99,0.5"])
def test_rows_stay_together_whatever_gaps_they_have(study, first_row):
    values = joint_rows()
    lines = [f"{a},{b}" for a, b in values]
    rows = ["a,b", first_row, *lines[:50], "", "NA,0.1", *lines[50:], "0.3,"]
    inputs = read_inputs(joint_study(study, rows, "family: gaussian, data: sea.csv, missing: [NA, 99]"))
    assert np.array_equal(fitted_rows(inputs).values, values)


def test_a_copula_takes_an_inputs_own_heading_and_codes(study):
    values = joint_rows()
    rows = ["a;b;height", "0.2;7;-999", *(f"{a};7;{b}" for a, b in values)]
    inputs = read_inputs(joint_study(study, rows, of_b=", data: sea.csv, column: height, missing: -999"))
    assert np.array_equal(fitted_rows(inputs).values, values)
    assert fitted_rows(inputs).incomplete_rows == 1


@pytest.mark.parametrize(
    ("copula", "message"),
    [
        ("family: vine", "data"),
        ("family: vine, data: sea.csv, tau: 0.5", "tau"),
        ("family: gumbel, data: sea.csv", "only the families vine and gaussian"),
        ("family: gumbel", "tau"),
        ("family: vine, data: [1, 2]", "must be a file"),
        ("family: vine, data: sea.csv", "Only 8 of the 8 rows"),
    ],
)
def test_a_copula_that_cannot_be_fitted_is_refused_at_its_line(study, copula, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read_inputs(joint_study(study, ["a,b", *(f"{a},{b}" for a, b in joint_rows(8))], copula))


@pytest.mark.slow
def test_the_verdict_rests_on_the_error_from_the_data(study, tmp_path):
    path = study(coupons().replace("280", "285") + "\nmeasurable: [fy]", coupons=["fy", *STRENGTHS])
    run, summary = run_study(path, tmp_path / "out")
    assert run.pf_interval[1] < summary.target_pf < summary.data_limits["all"][1]
    assert summary == read_summary(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/data_uncertainty.csv")["source"].tolist() == ["fy", "all"]
    report = Report(run, summary)
    assert "the target lies within the error from the data" in repr(report.verdict())
    assert with_limits(run.pf, *run.pf_interval, exponent=True) in repr(report.verdict())
    assert "collect more data on fy first" in repr(report.next_steps())
    without_limits = Report(run, dataclasses.replace(summary, data_limits={}))
    assert "No verdict: the error from the data is not known" in repr(without_limits.verdict())


@pytest.mark.slow
def test_the_starter_goes_from_sea_states_to_a_verdict(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("relsens_lib.decisions.refits.DRAWS_WITH_DEPENDENCE", 39)
    assert main(["example", "sea_states", str(tmp_path)]) == main(["run", str(tmp_path / "study.yml")]) == 0
    assert "Warning" not in capsys.readouterr().err
    text = words(tmp_path / "results/report.html")
    for part in (
        "The target is not met",
        "The dependence of U, Hs, Tp was fitted to the ranks of 2,000 rows",
        "are joined by a Gumbel copula",
        "The error from the data",
        "without the dependence",
        "Student's tail dependence",
        "ST rests on the order",
    ):
        assert part in text
    assert (tmp_path / "results/dependence.png").exists()
    low, high = read_summary(tmp_path / "results").data_limits["all"]
    assert 1.3 < high / low < 3
