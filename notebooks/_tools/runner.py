"""Executing one notebook, or all of them."""

import os
import re
import shutil
import time
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from graphlib import TopologicalSorter
from multiprocessing import get_context
from pathlib import Path

import nbformat

from relsens_lib.basics.files import replacing
from relsens_lib.compendium.notebook import RUNS_FOLDER
from relsens_lib.compendium.parameters import checked, published_parameters
from relsens_lib.compendium.places import repository

from .execute import execute
from .outputs import keep_equivalent_outputs
from .scorecard import write_scorecard

# The runs of these notebooks stand behind the paper's figures and tables.
PAPER_NOTEBOOKS = ("03", "04", "05", "06")
# Each of these notebooks reads the tables of those that are listed for it, and so must run after them.
READS_FROM = {
    "03": ["05"],
    "07": ["04", "05"],
    "08": ["04", "05"],
    "09": ["08"],
    "12": ["04", "05", "06", "07"],
    "14": ["05"],
}
# This many notebooks run at once, so that a core is not idle while one of them draws.
NOTEBOOKS_AT_ONCE = 2
# glibc is told to keep this many bytes for reuse, since getting fresh pages for each large array is slow.
KEPT_MEMORY = 2**30
# A cell that draws starts with this comment, whose rest describes the picture for a reader who cannot see it.
PICTURE_COMMENT = "# Picture: "


def add_display_hints(executed: nbformat.NotebookNode) -> None:
    """Tell JupyterLab and the book what to fold, and how to describe each picture.

    A folded cell shows its opening comment in its place. The book folds a solution as a whole.
    """
    for cell in executed.cells:
        if cell.cell_type != "code":
            continue
        first_line = cell.source.partition("\n")[0]
        is_tagged = "hide-input" in cell.metadata.get("tags", ())
        if is_tagged or first_line.startswith("%%solution"):
            cell.metadata["jupyter"] = {"source_hidden": True}
        for_book: dict[str, object] = {}
        if is_tagged:
            for_book = dict.fromkeys(("code_prompt_show", "code_prompt_hide"), first_line.removeprefix("# "))
        if first_line.startswith(PICTURE_COMMENT):
            for_book["image"] = {"alt": first_line.removeprefix(PICTURE_COMMENT)}
        if for_book:
            cell.metadata["mystnb"] = for_book


def run_notebook(source: Path, settings: list[str], *, only_changes: bool = False) -> None:
    """Execute one notebook: in place, or into data/reruns/ if there are settings of the form name=value.

    With ``only_changes``, a stored output stays if the new one differs only as it may between machines.
    """
    given = dict(setting.partition("=")[::2] for setting in settings)
    parameters = checked(given, published_parameters(source.stem))
    start = time.monotonic()
    label = "-".join([source.stem, *(f"{key}={value}" for key, value in parameters.items())])
    # A parameter may be a path, whose separators cannot be part of a file's name.
    label = re.sub(r"[/\\:]", "_", label)
    target = repository() / "data/reruns" / f"{label}.ipynb" if parameters else source.with_suffix(".ipynb")
    executed = execute(source, parameters, cwd=source.parent)
    add_display_hints(executed)
    if parameters:
        executed.metadata.pop("jupytext")
    if only_changes and target.exists():
        keep_equivalent_outputs(executed, nbformat.read(target, as_version=nbformat.NO_CONVERT))
    with replacing(target) as scratch:
        nbformat.write(executed, scratch)
    print(f"{target.relative_to(repository())}: {time.monotonic() - start:.0f} s", flush=True)


def run_all_notebooks(root: Path, *, every_study: bool) -> None:
    """Execute all notebooks, and recompute the runs behind the paper's figures and tables, or with ``every_study`` all.

    The new runs gather in build/paper, which outlives an interruption. The other notebooks verify their stored runs,
    and recompute only those that the library no longer gives.
    """
    fresh, stored = root / "build/paper", root / "data/runs"
    sources = {source.stem.split("_")[0]: source for source in sorted((root / "notebooks").glob("[0-9]*.py"))}
    if fresh.exists():
        print("Picking up from build/paper. Delete that folder to start afresh.")
    for setting in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
        os.environ.setdefault(setting, str(KEPT_MEMORY))
    _execute_all(sources, dict.fromkeys(sources if every_study else PAPER_NOTEBOOKS, fresh))
    shutil.copytree(fresh, stored, dirs_exist_ok=True)
    if every_study:
        for stale in {path.name for path in stored.glob("*.jsonl")} - set(os.listdir(fresh)):
            (stored / stale).unlink()
    shutil.rmtree(fresh)
    write_scorecard(root)


def _execute_all(sources: dict[str, Path], run_folders: dict[str, Path]) -> None:
    """Execute the notebooks, keyed by number. One that is not in ``run_folders`` uses the stored runs."""
    order = TopologicalSorter({number: READS_FROM.get(number, []) for number in sources})
    order.prepare()
    pool = ProcessPoolExecutor(NOTEBOOKS_AT_ONCE, get_context("spawn"))
    running: dict[Future[None], str] = {}
    try:
        while order.is_active():
            for number in order.get_ready():
                running[pool.submit(_execute_with, sources[number], run_folders.get(number))] = number
            for finished in wait(running, return_when=FIRST_COMPLETED).done:
                finished.result()
                order.done(running.pop(finished))
    finally:
        pool.shutdown(cancel_futures=True)


def _execute_with(source: Path, run_folder: Path | None) -> None:
    os.environ[RUNS_FOLDER] = str(run_folder or "")
    run_notebook(source, [], only_changes=True)
