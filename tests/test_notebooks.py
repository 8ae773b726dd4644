"""The notebooks and their bookkeeping, which nbval alone would take on trust."""

import json
import re
import shutil
import subprocess
import sys
from itertools import pairwise, takewhile

import jupytext
import nbformat
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from papermill.translators import PythonTranslator

import relsens_lib as rs
from relsens_lib.compendium.__main__ import main
from relsens_lib.compendium.notebook import Notebook, open_notebook
from relsens_lib.compendium.parameters import checked, published_parameters
from relsens_lib.compendium.runner import READS_FROM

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
    code = [cell for cell in executed.cells if cell.cell_type == "code"]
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
    places = [k for k, cell in enumerate(cells) if cell.metadata.get("jp-MarkdownHeadingCollapsed")]
    assert [cells[k].source for k in places] == [f"#### Solution {number}" for number in exercises]
    assert len(places) in (2, 3)
    for k in places:
        prose, *rest = takewhile(lambda cell: not cell.source.startswith("##"), cells[k + 1 :])
        assert prose.cell_type == "markdown"
        assert rest[-1] in folded
        assert "book.claim" in rest[-1].source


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
    entries = re.findall(r"- \*\*(.*?) \((\d{4})\)", bibliography.read_text(encoding="utf-8"))
    pages = [*SOURCES, *(ROOT / "docs").glob("*.md"), *(ROOT / "relsens_lib").rglob("*.py")]
    text = " ".join(" ".join(page.read_text(encoding="utf-8").split()) for page in pages if page != bibliography)
    cited = re.findall(r"([A-Z][\w']+|al\.)(?:,| \()? ?\(?((?:19|20)\d\d)[);]", text)
    assert set(cited) == {(authors.split()[-1], year) for authors, year in entries}


@pytest.mark.parametrize(("folder", "saver"), [("figures", "save_figure"), ("data/tables", "save_table")])
def test_each_stored_file_is_checked_by_a_notebook(folder, saver):
    saved = re.findall(rf'book\.{saver}\(.*"(\w+)"\)', "".join(path.read_text(encoding="utf-8") for path in SOURCES))
    # The scorecard has tests of its own.
    assert sorted(saved) == sorted({path.stem for path in (ROOT / folder).iterdir()} - {"scorecard"})


def test_a_notebook_is_executed_after_those_whose_tables_it_reads():
    texts = {source.stem.split("_")[0]: source.read_text(encoding="utf-8") for source in SOURCES}
    writers = {name: own for own, text in texts.items() for name in re.findall(r'save_table\(.*"(\w+)"\)', text)}
    found = set()
    for number, text in texts.items():
        read = re.findall(r'book\.table\("(\w+)"', text)
        read += [f"reference_{name}" for name in re.findall(r'true_values\("(\w+)"', text)]
        found |= {(number, writers[name]) for name in read if writers[name] != number}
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


def test_in_a_rerun_a_failed_claim_is_named_and_a_check_cannot_stop_the_notebook(capsys):
    book = Notebook("", {"seed": 1, "edited": True}, {"seed": 1})
    with book.checks():
        book.claim("Y leads", False)
        book.claim(2 + 2 == 5)
        book.claim("a renamed input is large", {}["Y"] > 1)
    named, unnamed, unchecked = capsys.readouterr().out.splitlines()
    assert named == "In this run it does not hold that Y leads."
    assert "2 + 2 == 5" in unnamed
    assert "cannot be checked here" in unchecked
    with pytest.raises(KeyError), published_book().checks():
        {}["Y"]


@pytest.mark.parametrize(("under_make", "written"), [("", "data/reruns/*/t.csv"), ("1", "data/tables/t.csv")])
def test_only_a_make_target_writes_published_files(tmp_path, monkeypatch, under_make, written):
    shutil.copytree(ROOT / "data/published", tmp_path / "data/published")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RELSENS_CHECK")
    monkeypatch.setenv("RELSENS_PUBLISH", under_make)
    published_book().save_table(pd.DataFrame({"a": [1]}), "t")
    assert list(tmp_path.rglob("t.csv")) == list(tmp_path.glob(written)) != []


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
    monkeypatch.setattr(sys, "argv", ["compendium", "05", "rnus=3"])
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
