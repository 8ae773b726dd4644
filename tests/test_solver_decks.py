"""Templates, further files, named outputs and failed calls, with small programs and with CalculiX."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, agrees, normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relsens_lib as rs
from relsens_lib.cli import main
from relsens_lib.solvers.external.template import Field
from relsens_lib.solvers.traits import check_formats
from relsens_lib.study.results import run_study

# It logs each call, reads a factor from a further file, and stops without a result where X2 > 1.
SOLVER = """
{ value[$1] = $2 }
END {
    print "call" >> log_file
    getline factor < "parts/factor.txt"
    printf "iteration 1: S_max = 0\\nS_max = %.15g\\n", value["X1"] * factor
    if (crash && value["X2"] > 1) exit 3
    printf "node  displacements\\n\\n 7  0.0  %.15E\\n", -value["X2"] > "job.dat"
}
"""
OUTPUTS = {"tip": {"file": "job.dat", "after": "displacements", "column": 3}, "stress": {"pattern": r"S_max = (\S+)"}}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "solver.awk").write_text(SOLVER)
    (tmp_path / "deck.txt").write_text("X1 {{X1}}\nX2 {{X2:+.9e}}\n")
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/factor.txt").write_text("10\n")
    (tmp_path / "log").touch()
    return tmp_path


def program(folder, crash=0, names=("X1", "X2"), **options):
    command = ["awk", "-v", f"log_file={folder / 'log'}", "-v", f"crash={crash}", "-f", "solver.awk", "deck.txt"]
    options = {"template": "deck.txt", "files": ["parts"], "outputs": OUTPUTS} | options
    return rs.ExternalProgram(command, names, base=folder, workdir=folder / "calls", **options)


def calls(folder):
    return len((folder / "log").read_text().split())


@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False, min_value=-1e300, max_value=1e300))
def test_a_plain_field_fits_twenty_characters_even_behind_a_sign(value):
    text = Field("x", "").written(value)
    assert len("-" + text.lstrip("-")) <= 20
    assert float(text) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("format", "value", "text"),
    [
        ("8.2f", 9671.431, " 9671.43"),
        (".6e", 8.588162e-5, "8.588162e-05"),
        ("8", 2.0973799e11, "2.097e11"),
        ("8", -7.99001e-5, "-7.99e-5"),
        ("8", 9671.431488, "9671.431"),
        ("<8", 2.5, "2.5     "),
        ("3d", 12.0, " 12"),
    ],
)
def test_formats(format, value, text):
    assert Field("x", format).written(value) == text


@pytest.mark.parametrize(
    ("field", "message"),
    [
        ("{{E:8.2f}}", "too wide for its field"),
        ("{{E:.1e}}", "too few digits of E"),
        ("{{A:8.4f}}", "too few digits of A"),
        ("{{L:.1f}}", "too few digits of L"),
        ("{{E:d}}", "whole numbers"),
        ("{{E:,.2f}}", "line 2.*no number format"),
        ("{{e}}", "line 2.*Did you mean 'E'"),
    ],
)
def test_a_field_that_would_spoil_its_value_costs_no_call(folder, field, message):
    (folder / "deck.txt").write_text("{{E}} {{A}} {{L}}\n" + field)
    inputs = rs.Nataf(
        {name: rs.marginal("lognormal", mean=mean, cov=0.05) for name, mean in (("E", 2.1e11), ("A", 8e-5))}
    )
    with pytest.raises(ValueError, match=message):
        rs.monte_carlo(rs.Model(program(folder, names="EA", constants={"L": 2.25}), failure="tip > 1"), inputs, n=100)
    assert calls(folder) == 0


@pytest.mark.parametrize("value", [1e-5, 1e16, 2e-30, 7.0])
@pytest.mark.parametrize("width", ["", "10", "6"])
def test_a_real_always_has_its_point(value, width):
    text = Field("x", width).written(value)
    assert "." in text
    assert float(text) == value


@pytest.mark.parametrize("field", ["{{L:g}}", "{{L:8.0f}}", "{{L:.0e}}"])
def test_a_format_that_drops_the_point_warns(folder, field):
    (folder / "deck.txt").write_text("{{X1}} {{X2}} {{L:d}} {{L:#g}} " + field)
    (found,) = check_formats(program(folder, constants={"L": 200}).traits, lambda: normals(2).sample(100, rng=0))
    assert found.severity == "warning" and "without a decimal point" in found.message


def test_the_program_that_was_found_is_the_one_that_is_started(folder, monkeypatch):
    """Windows finds solver.bat under the name solver, but starts it only under its full name."""
    (folder / "solver.bat").write_text("#!/bin/sh\necho 2.5\n")
    (folder / "solver.bat").chmod(0o755)
    monkeypatch.setattr(shutil, "which", lambda name: str(folder / f"{name}.bat"))
    assert rs.ExternalProgram("solver", ["X1", "X2"], template=folder / "deck.txt")([0, 0]) == 2.5


def test_a_format_too_long_for_calculix_warns(folder):
    (folder / "deck.txt").write_text("{{X1:.15e}} {{X2}}")
    model = rs.Model(program(folder, input_file="job.inp"), failure="tip > 1")
    with pytest.raises(rs.ReliabilityWarning, match="22 characters, but CalculiX"):
        rs.monte_carlo(model, normals(2), n=100)


def test_a_criterion_joins_outputs_constants_and_inputs_that_are_not_in_the_deck(folder):
    solver = program(folder, names=["X1", "X2", "fy"], constants={"limit": 3})
    model = rs.Model(solver, failure={"sway": "abs(tip) > limit", "yielding": "stress > fy"})
    np.testing.assert_allclose(model.margins([[1, 2, 25]]), [[1, 15]])
    assert model.outputs([[1, 2, 25]]).to_dict("records") == [{"stress": 10, "tip": -2}]
    inputs = rs.Nataf({name: stats.norm() for name in solver.input_names})
    with pytest.warns(rs.ReliabilityWarning, match="Nothing uses fy, limit"):
        rs.monte_carlo(rs.Model(solver, failure="stress > 0"), inputs, n=100, rng=0)
    with pytest.raises(ValueError, match="need a criterion"):
        rs.monte_carlo(solver, inputs, n=100)


@pytest.mark.slow
def test_another_criterion_repeats_no_call_but_another_file_is_refused(folder):
    journal = folder / "calls.sqlite"
    runs = [
        rs.monte_carlo(
            rs.Model(program(folder, constants=limit), failure=text, journal=journal), normals(2), n=200, rng=0
        )
        for text, limit in (
            ("stress > c", {"c": 0}),
            ("stress > c", {"c": 5}),
            ({"up": "tip > 0", "b": "stress > 5"}, {}),
        )
    ]
    assert calls(folder) == 200 + 2
    assert runs[0].pf > runs[1].pf == runs[2].modes["b"]
    assert runs[1].samples[:, 0].min() > 0.5
    (folder / "parts/factor.txt").write_text("11\n")
    with pytest.raises(ValueError, match="the change is in the file parts/factor.txt"):
        rs.Model(program(folder), failure="stress > 0", journal=journal)


@pytest.mark.slow
def test_active_learning_learns_another_limit_from_the_journal(folder):
    for limit in (30, 25):
        model = rs.Model(program(folder), failure=f"stress > {limit}", journal=folder / "calls.sqlite")
        before, run = calls(folder), rs.active_learning(model, normals(2), rng=0)
        assert agrees(run, stats.norm.sf(limit / 10))
    assert calls(folder) - before < before
    with closing(sqlite3.connect(folder / "calls.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM calls").fetchone() == (calls(folder) - 1,)


@pytest.mark.slow
def test_a_failed_call_stops_the_run_or_counts_as_failure(folder):
    def model(**options):
        return rs.Model(program(folder, crash=1), failure="stress > 10", journal=folder / "calls.sqlite", **options)

    with pytest.raises(rs.ModelError, match=r"status 3.*See .*relsens-call"):
        rs.monte_carlo(model(), normals(2), n=300, rng=0)
    assert len(list((folder / "calls").glob("*/deck.txt"))) == 1
    # Each model repeats one stored call when it opens the journal, and another when its run begins.
    for n_jobs, expected_calls in ((2, 302 + 2), (1, 302 + 4)):
        forgiving = model(failed_calls="failure", n_jobs=n_jobs)
        # The very first call must succeed.
        forgiving([[0, 0]])
        run = rs.monte_carlo(forgiving, normals(2), n=300, rng=0)
        assert agrees(run, 1 - stats.norm.cdf(1) ** 2)
        assert forgiving.failed_share(run.samples, run.weights) == pytest.approx((run.samples[:, 1] > 1).mean())
        assert 302 <= calls(folder) <= expected_calls
    assert 1 < len(list((folder / "calls").iterdir())) <= 10
    with pytest.raises(rs.ModelError, match="status 3"):
        rs.monte_carlo(model(), normals(2), n=300, rng=0)


def test_a_wrong_marker_costs_one_call_even_where_failed_calls_count_as_failure(folder):
    solver = program(folder, outputs={"tip": {"file": "job.dat", "after": "deflections"}})
    with pytest.raises(rs.ModelError, match="no value of tip: it wrote no 'deflections' to job.dat"):
        rs.cross_entropy(rs.Model(solver, failure="tip > 1", failed_calls="failure", n_jobs=2), normals(2), n=100)
    assert calls(folder) == len(list((folder / "calls").iterdir())) == 1


def test_fields_in_further_files_are_filled_and_old_results_are_not_copied(folder):
    (folder / "parts/factor.txt").write_text("{{c}}\n")
    assert program(folder, constants={"c": 4})(np.array([2.0, 0]))["stress"] == 8
    (folder / "job.dat").touch()
    with pytest.raises(ValueError, match="old result"):
        program(folder, files=["job.dat"])


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:.*used without a check")
def test_a_journal_of_each_format_is_kept_whole_when_it_gets_a_new_call(tmp_path, version):
    shutil.copy(ROOT / f"tests/data/format{version}/calls.sqlite", journal := tmp_path / "calls.sqlite")
    with closing(sqlite3.connect(journal)) as db:
        old, (identity, *names) = (
            db.execute("SELECT x, g FROM calls").fetchall(),
            db.execute("SELECT * FROM model").fetchone(),
        )
    modes, outputs = [*map(eval, names), [], []][:2]

    def function(x):
        return np.where(x[:, :1] == 99, np.ones(len(modes or outputs) or 1), np.nan)

    function.identity, x = identity, np.array([np.frombuffer(point) for point, _ in old])
    stated = {"outputs": outputs, "failure": "min(stress, tip) < 0"} if outputs else {"modes": modes}
    with pytest.warns(rs.ReliabilityWarning, match="new model calls start now"):
        rs.Model(function, journal=journal, **stated)(0 * x[:1] + 99)
    assert rs.Model(function, journal=journal, **stated)(x).tolist() == [g for _, g in old]
    with closing(sqlite3.connect(journal)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (4,)
        assert db.execute("SELECT x, g FROM calls").fetchall()[:-1] == old


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed (Debian's calculix-ccx)")
def test_the_truss_in_calculix(tmp_path, capsys):
    assert main(["example", "calculix", str(tmp_path)]) == main(["check", str(tmp_path / "study.yml")]) == 0
    assert "tip  -0.000816" in capsys.readouterr().out
    run, summary = run_study(tmp_path / "study.yml", tmp_path / "results")
    assert (run.calls <= 60, summary.warnings) == (True, [])
    assert run.pf == pytest.approx(5.90e-4, rel=0.03)
    assert summary.indices["F", "S"].estimate == pytest.approx(0.52, abs=0.02)
    exact = 0.0018 - run.surrogate.x[:, 0] * 2**0.5 / run.surrogate.x[:, 1:].prod(axis=1)
    np.testing.assert_allclose(run.surrogate.g[:, 0], exact, atol=1e-8)


def test_an_output_of_minus_infinity_is_judged_by_the_criterion():
    def logarithm(x):
        return np.where(x[:, 0] > 0, np.log(np.abs(x[:, 0])), -np.inf)

    model = rs.Model(logarithm, outputs=["y"], failure="y > 1")
    assert model.outputs([[-1]])["y"].tolist() == [-np.inf]
    assert agrees(rs.monte_carlo(model, normals(1), n=100_000, rng=0), stats.norm.sf(np.e))


def test_a_model_that_knows_its_inputs_reads_a_frame_by_name():
    model = rs.Model(lambda x: x[:, 0] - x[:, 1], outputs=["y"], names=["S", "R"], failure="y > 0")
    frame = pd.DataFrame({"R": [10.0], "note": [0.0], "S": [3.0]})
    assert model(frame) == model([[3, 10]]) == 7


def test_a_wrapped_program_keeps_its_checks(folder):
    def wrapped(limit=1, names=("X1", "X2"), **options):
        return rs.Model(rs.Model(program(folder, names=names), failure=f"tip > {limit}"), vectorized=False, **options)

    with pytest.raises(ValueError, match="takes X2, X1, but the inputs are X1, X2"):
        rs.monte_carlo(wrapped(names=("X2", "X1")), normals(2), n=100)
    assert wrapped(journal=folder / "journal")([[0, 0]]) == 1
    with pytest.raises(ValueError, match="a different model"):
        wrapped(limit=2, journal=folder / "journal")


def test_a_journal_without_an_identity_still_serves_a_wrapped_program(folder):
    rs.Model(lambda x: 1.0, vectorized=False, journal=folder / "journal")([[0, 0]])
    wrapped = rs.Model(rs.Model(program(folder), failure="tip > 1"), vectorized=False, journal=folder / "journal")
    assert (wrapped([[0, 0]]), calls(folder)) == (1, 1)


@pytest.mark.parametrize(
    ("names", "deck", "message"),
    [("S R", "{{R}} {{S}}", "takes R, S, but the inputs are S, R"), ("R S", "{{R:.0f}} {{S}}", "R:.0f")],
)
def test_a_study_checks_a_program_from_a_python_file(tmp_path, names, deck, message):
    (tmp_path / "deck.txt").write_text(deck)
    source = "import relsens_lib as rs\nsolver = rs.ExternalProgram('cat deck.txt', ['R', 'S'], template='deck.txt')"
    (tmp_path / "model.py").write_text(source)
    inputs = "".join(f"  {name}: {{distribution: normal, mean: 5, std: 0.5}}\n" for name in names.split())
    (tmp_path / "study.yml").write_text(f"inputs:\n{inputs}limit_state: model.py:solver")
    with pytest.raises(ValueError, match=message):
        run_study(tmp_path / "study.yml", tmp_path / "out")
