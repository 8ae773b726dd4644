"""The notebooks and their bookkeeping, which nbval alone would take on trust."""

import json
import re
import shutil
import subprocess
import symtable
import sys
from itertools import pairwise

import jupytext
import nbformat
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from papermill.translators import PythonTranslator

import relsens_lib as rs
from notebooks._tools.__main__ import main
from notebooks._tools.runner import READS_FROM
from relsens_lib.compendium.notebook import Notebook, open_notebook
from relsens_lib.compendium.parameters import checked, published_parameters
from relsens_lib.compendium.places import PUBLISHED

SOURCES = sorted((ROOT / "notebooks").glob("*.py"))


def by_name(path):
    return path.stem


def published_book():
    return Notebook("", {"seed": 1}, {"seed": 1})


@pytest.mark.parametrize("source", SOURCES, ids=by_name)
def test_notebooks_are_executed_paired_and_clean(source):
    text, executed = jupytext.read(source), nbformat.read(source.with_suffix(".ipynb"), 4)
    content = [[(c.cell_type, c.source, c.metadata.get("tags")) for c in book.cells] for book in (text, executed)]
    assert content[0] == content[1]
    # Saving the notebook in JupyterLab writes this text.
    assert jupytext.writes(executed, "py:percent") == source.read_text(encoding="utf-8")
    code = [cell for cell in executed.cells if cell.cell_type == "code" and cell.source]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not [
        out for cell in code for out in cell.outputs if out.output_type == "error" or out.get("name") == "stderr"
    ]
    assert not re.search(
        r"/(tmp|home|root|work|Users)/|ipykernel_|\"papermill\"", re.sub('"image/png": ".*?"', "", json.dumps(executed))
    )
    (parameters,) = [cell.source for cell in code if "parameters" in cell.metadata.get("tags", ())]
    exec(parameters, {}, defaults := {})
    assert defaults == published_parameters(source.stem)


@pytest.mark.parametrize("source", SOURCES, ids=by_name)
def test_bookkeeping_and_solutions_are_folded(source):
    cells = nbformat.read(source.with_suffix(".ipynb"), 4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    folded = [cell for cell in code if "hide-input" in cell.metadata.get("tags", ())]
    assert not [cell.source for cell in code if cell not in folded and re.search(r"book\.(claim|save_)", cell.source)]
    assert all(cell.source.startswith("# ") and cell.metadata.jupyter.source_hidden for cell in folded)
    exercises = re.findall(r"### Exercise (\d)", "\n".join(cell.source for cell in cells))
    places = [k for k, cell in enumerate(cells) if "answer" in cell.metadata.get("tags", ())]
    assert len(places) in (2, 3)
    for k, number in zip(places, exercises, strict=True):
        answer, prose, solution, check = cells[k : k + 4]
        assert (answer.cell_type, answer.source) == ("code", "")
        assert re.fullmatch(f"<details><summary>Solution {number}</summary>\n\n.*\n\n</details>", prose.source, re.S)
        assert solution.source.startswith("%%solution")
        assert solution.metadata.jupyter.source_hidden
        assert [output.data["text/html"][:9] for output in solution.outputs] == ["<details>"]
        assert check in folded
        assert "book.claim" in check.source


def bound_and_needed(code):
    """The global names that a cell's code binds, and the others that it or its functions use."""
    scopes = [symtable.symtable(code.replace("%%solution", "#"), "cell", "exec")]
    bound = {name.get_name() for name in scopes[0].get_symbols() if name.is_assigned() or name.is_imported()}
    for scope in scopes:
        scopes += scope.get_children()
    used = {name.get_name() for scope in scopes for name in scope.get_symbols() if name.is_global()}
    return bound, used - bound


@pytest.mark.parametrize("source", SOURCES, ids=by_name)
def test_a_reader_can_skip_every_folded_cell(source):
    from_folded_cells = set()
    for cell in nbformat.read(source.with_suffix(".ipynb"), 4).cells:
        if cell.cell_type == "code":
            bound, needed = bound_and_needed(cell.source)
            if "hide-input" not in cell.metadata.get("tags", ()):
                assert not needed & from_folded_cells, cell.source
            from_folded_cells = from_folded_cells | bound if "jupyter" in cell.metadata else from_folded_cells - bound


def test_links_to_sections_are_spelt_as_jupyterlab_needs_them():
    pages = [*SOURCES, *ROOT.glob("docs/*.md"), *ROOT.glob("*.md")]
    links = [
        (page, (page.parent / file).resolve(), section)
        for page in pages
        for file, section in re.findall(r"\]\(([\w./-]+)#([^()\s]+(?:\(\d+\))?)\)", page.read_text(encoding="utf-8"))
        if page in SOURCES or file.endswith(".ipynb")
    ]
    assert len(links) > 100
    for page, target, section in links:
        is_lesson = target.suffix == ".ipynb"
        text = (target.with_suffix(".py") if is_lesson else target).read_text(encoding="utf-8")
        headings = re.findall("^# #+ (.*)" if is_lesson else "^#+ (.*)", text, re.MULTILINE)
        assert section in [heading.replace(" ", "-") for heading in headings], page.name


def test_a_lesson_links_each_citation_and_the_notation():
    for source in SOURCES:
        prose = [cell.source for cell in jupytext.read(source).cells if cell.cell_type == "markdown"]
        assert "(../docs/notation.md)" in prose[0]
        unlinked = re.sub(r"\[[^][]*\]\(\S+", "", "\n".join(prose))
        assert not re.findall(r"[ (](?:19|20)\d\d[);]", unlinked), source.name


def test_each_lesson_with_repeated_runs_knows_its_cost_and_a_smaller_size():
    costs = json.loads((PUBLISHED / "costs.json").read_text(encoding="utf-8"))
    assert list(costs) == [source.stem for source in SOURCES if "book.repeat" in source.read_text(encoding="utf-8")]
    for name, cost in costs.items():
        published = published_parameters(name)
        assert all(value < published[key] for key, value in checked(cost["smaller"], published).items())


@pytest.mark.parametrize("source", SOURCES, ids=by_name)
def test_a_lesson_has_its_way_in_its_pictures_and_its_way_out(source):
    cells = nbformat.read(source.with_suffix(".ipynb"), 4).cells
    assert "**Before you start.**" in cells[0].source
    pictures = [cell for cell in cells if any("image/png" in out.get("data", {}) for out in cell.get("outputs", ()))]
    assert pictures == [cell for cell in cells if cell.source.startswith("# Picture: ")]
    before_first_picture = cells[: cells.index(pictures[0])]
    assert not [cell for cell in before_first_picture if "$$" in cell.source]
    (recap,) = [cell.source for cell in cells if cell.source.startswith("## Three things to remember")]
    assert re.findall(r"^(\d)\. ", recap, re.MULTILINE) == ["1", "2", "3"]
    assert re.search(r"\]\(.*\.(ipynb|md)\)", recap)


def test_each_lesson_links_to_the_next_one_in_the_book():
    order = re.findall(r"^notebooks/(\w+)$", (ROOT / "index.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(order) == [source.stem for source in SOURCES]
    for name, following in pairwise(order):
        text = (ROOT / f"notebooks/{name}.py").read_text(encoding="utf-8")
        assert re.search(r"# Next, \[.*?\]\((.*?)\)", text)[1] == f"{following}.ipynb"


def test_equations_are_numbered_in_order_and_references_to_them_hold():
    numbers, cited = [], []
    for source in SOURCES:
        text, chapter = source.read_text(encoding="utf-8"), source.stem.split("_")[0].removeprefix("0")
        own = [re.search(r"\\tag\{(.*?)\}", equation)[1] for equation in re.findall(r"\$\$(.*?)\$\$", text, re.S)]
        assert own == [f"{chapter}.{k + 1}" for k in range(len(own))]
        numbers += own
        cited += re.findall(r" \((\d+[a-z]?\.\d+)\)", text)
    assert cited
    assert set(cited) <= set(numbers)


def test_each_cited_work_is_in_the_bibliography_and_each_entry_is_cited():
    bibliography = ROOT / "docs/bibliography.md"
    entries = re.findall(r"## (.*?) \((\d{4})\)", bibliography.read_text(encoding="utf-8"))
    pages = [*SOURCES, *(ROOT / "docs").glob("*.md"), *(ROOT / "relsens_lib").rglob("*.py")]
    text = " ".join(" ".join(page.read_text(encoding="utf-8").split()) for page in pages if page != bibliography)
    cited = re.findall(r"([A-Z][\w']+|al\.)(?:,| \()? ?\(?((?:19|20)\d\d)[]);]", text)
    assert set(cited) == {(authors.split()[-1], year) for authors, year in entries}


@pytest.mark.parametrize(("folder", "saver"), [("figures", "save_figure"), ("data/tables", "save_table")])
def test_each_stored_file_is_checked_by_a_notebook(folder, saver):
    saved = re.findall(rf'book\.{saver}\(.*"(\w+)"\)', "".join(path.read_text(encoding="utf-8") for path in SOURCES))
    # The scorecard has tests of its own, and the LaTeX table is saved as text.
    stored = {path.stem for path in (ROOT / folder).iterdir() if path.suffix != ".tex"}
    assert sorted(saved) == sorted(stored - {"scorecard"})


def test_a_notebook_is_executed_after_those_whose_tables_it_reads():
    texts = {source.stem.split("_")[0]: source.read_text(encoding="utf-8") for source in SOURCES}
    writers = {name: own for own, text in texts.items() for name in re.findall(r'save_table\(.*"(\w+)"\)', text)}
    found = set()
    for number, text in texts.items():
        read = re.findall(r'book\.table\("(\w+)"', text)
        read += [f"reference_{name}" for name in re.findall(r'true_values\("(\w+)"', text)]
        found |= {(number, writers[name]) for name in read if name != "benchmarks" and writers[name] != number}
    assert ("07", "04") in found
    assert found <= {(number, writer) for number, own in READS_FROM.items() for writer in own}


def test_a_claim_must_be_true_of_something():
    book, values = published_book(), pd.Series([1.0, 2.0])
    book.claim(values > 0, [True, values.to_frame() > 0])
    for empty in ([], values[values > 5] > 0, [True, values.iloc[:0] > 0], pd.DataFrame(columns=["a"]) > 0):
        with pytest.raises(AssertionError, match="empty selection"):
            book.claim(True, empty)
    for false in (values > 1, [True, False], values[values > 5].max() < 9):
        with pytest.raises(AssertionError, match="condition 2"):
            book.claim(True, false)
    for no_comparison in (values, np.nan, "no", (value > 5 for value in values)):
        with pytest.raises(AssertionError, match="comparisons"):
            book.claim("it is so", no_comparison)


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """A reader's folder outside the clone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RELSENS_CHECK")
    return tmp_path


def test_in_a_rerun_a_failed_claim_says_what_was_found_and_a_check_cannot_stop_the_notebook(elsewhere, capsys):
    book = Notebook("lesson", {"seed": 1}, {"seed": 1})
    errors = pd.Series({"Y": 0.0512, "P": 0.2345})
    with book.checks():
        book.claim("Y is large", True, errors["Y"] > 0.1)
        book.claim("all are small", errors.between(0, 0.1))
        book.claim(2 + 2 == 5)
        book.claim("a renamed input is large", {}["Y"] > 1)
    one, many, unnamed, unchecked = capsys.readouterr().out.splitlines()
    assert (
        one == "In this run it does not hold that Y is large. It needs errors['Y'] > 0.1. Found: errors['Y'] = 0.0512."
    )
    assert many.endswith("Found: errors = 0.234 at P.")
    assert "2 + 2 == 5" in unnamed
    assert "cannot be checked here" in unchecked


def test_a_published_check_stops_the_notebook():
    with pytest.raises(KeyError), published_book().checks():
        {}["Y"]


@pytest.mark.parametrize(("under_make", "written"), [("", "data/reruns/*/t.csv"), ("1", "data/tables/t.csv")])
def test_in_a_clone_only_a_make_target_writes_published_files(elsewhere, monkeypatch, under_make, written):
    for folder in ("data/runs", "notebooks"):
        (elsewhere / folder).mkdir(parents=True)
    monkeypatch.setenv("RELSENS_PUBLISH", under_make)
    published_book().save_table(pd.DataFrame({"a": [1]}), "t")
    assert list(elsewhere.rglob("t.csv")) == list(elsewhere.glob(written)) != []


def test_two_edits_of_a_lesson_keep_their_own_files_and_parameters(elsewhere):
    namespaces = [{"seed": 1, "n": 10}, {"seed": 1, "n": 10}]
    books = [Notebook("lesson", namespace, {"seed": 1, "n": 10}) for namespace in namespaces]
    namespaces[1]["n"] = 20
    for book, namespace in zip(books, namespaces, strict=True):
        book.save_table(pd.DataFrame([namespace]), "t")
    for number, namespace in enumerate(namespaces, 1):
        folder = elsewhere / f"reruns/lesson-{number}"
        assert pd.read_csv(folder / "t.csv").to_dict("records") == [namespace]
        assert json.loads((folder / "parameters.json").read_text()) == namespace


def test_the_papers_numbers_are_dropped_once_the_problem_differs(column):
    book, g, inputs = published_book(), column.limit_state, column.inputs
    assert len(book.paper("short_column", g, inputs))
    renamed = rs.Nataf(dict(zip("abcd", inputs.marginals.values(), strict=True)), inputs.correlation)
    for problem in ((g, renamed), (g, rs.Nataf(inputs.marginals)), (lambda x: g(x) + 0.01, inputs)):
        assert book.paper("short_column", *problem).empty


@pytest.mark.slow
def test_nbval_notices_another_number_and_another_picture(tmp_path):
    stored = nbformat.read(ROOT / "notebooks/00_start.ipynb", 4)
    outputs = [output for cell in stored.cells for output in cell.get("outputs", ())]
    picture = next(output for output in outputs if "image/png" in output.get("data", {}))
    picture.data["text/plain"] = "<IPython.core.display.Image object>"
    show_another = f"from IPython.display import Image\ndisplay(Image({str(ROOT / 'figures/fig5_monopile.png')!r}))"
    cells = [
        nbformat.v4.new_code_cell("print(0.31)", outputs=[nbformat.v4.new_output("stream", text="0.32\n")]),
        nbformat.v4.new_code_cell(show_another, outputs=[picture]),
    ]
    for count, cell in enumerate(cells, 1):
        cell.execution_count = count
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "damaged.ipynb")
    shutil.copy(ROOT / "conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "-q", "--maxfail=2", "--nbval", "--nbval-current-env", "damaged.ipynb"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "Cell outputs differ" in done.stdout, done.stdout
    assert "is not the one it draws" in done.stdout, done.stdout


def test_parameters_are_checked():
    published = {"n": 100, "rho": 0.5, "measure": False}
    assert repr(checked({"n": 1e4, "rho": "1e-1", "measure": "true"}, published)) == repr(
        {"n": 10_000, "rho": 0.1, "measure": True}
    )
    for values, message in (({"roh": 1}, "Did you mean 'rho'"), ({"n": 2.5}, "whole"), ({"rho": "high"}, "number")):
        with pytest.raises(ValueError, match=message):
            checked(values, published)


def test_our_runner_refuses_a_misspelt_parameter(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["tools", "05", "rnus=3"])
    with pytest.raises(SystemExit, match="This notebook has no parameter 'rnus'. Did you mean 'runs'"):
        main()


def test_a_misspelt_parameter_that_papermill_injects_is_refused():
    name = "04_nonlinear_function"
    cell = PythonTranslator.codify({"rnus": 3})
    with pytest.raises(ValueError, match="no parameter 'rnus'. Did you mean 'runs'"):
        open_notebook(name, published_parameters(name) | {"rnus": 3, "In": [cell]})


def test_an_edited_table_is_noticed():
    book, table = published_book(), pd.read_csv(ROOT / "data/tables/coverage.csv")
    book.save_table(table, "coverage")
    with pytest.raises(AssertionError, match="coverage.csv"):
        book.save_table(table.assign(pooled=table["pooled"] + 0.001), "coverage")
