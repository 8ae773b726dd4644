"""A lesson's bookkeeping: its stored runs, its claims, and where its figures and tables go."""

import ast
import io
import json
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import display

from ..basics.files import write_text
from ..core.run_file import probe
from ..examples import problems
from ..inputs.base import Inputs
from . import charts, claims, pictures, places, solutions, store
from .parameters import checked, published_parameters
from .preamble import Preamble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# If this environment variable is set, nothing is written, and each table and figure is compared with the stored one.
CHECKING = "RELSENS_CHECK"
# The make targets set this environment variable. Without it, a notebook never writes to the published files.
PUBLISHING = "RELSENS_PUBLISH"
# If this environment variable is set, it names the only folder in which runs are looked up and stored.
RUNS_FOLDER = "RELSENS_RUNS"
# A table may differ from the stored one by this relative error, since its sixth digit may depend on the machine.
TABLE_TOLERANCE = 2e-5


def open_notebook(name: str, namespace: dict[str, Any], *, edited: bool = False) -> "Notebook":
    """Check the parameters in a notebook's ``globals()``, put them back in their proper types, and set the style.

    Pass ``edited=True`` to run a page that holds a problem of your own through ``make notebook``. As in JupyterLab,
    nothing published is then overwritten, and a claim of the text that no longer holds only prints a note.
    """
    published = published_parameters(name)
    # papermill adds a cell with the given parameters. Its names are read from there, so that a misspelt one is noticed.
    injected = [cell for cell in namespace.get("In", ()) if cell.startswith("# Parameters\n")]
    given = [node.id for cell in injected for node in ast.walk(ast.parse(cell)) if isinstance(node, ast.Name)]
    values = checked({key: namespace.get(key) for key in (*published, *given)}, published)
    namespace.update(values)
    charts.set_style()
    pd.options.display.max_rows = pd.options.display.max_columns = pd.options.display.max_colwidth = 200
    pd.options.display.width = 250
    if shell := get_ipython():
        shell.register_magic_function(solutions.solution, "cell")
    return Notebook(name, namespace, published, edited=edited)


class Notebook:
    """What a notebook calls ``book``. It repeats experiments, checks claims, and saves figures and tables.

    Only a make target with the published parameters writes to figures/ and data/. In any other run, the reader may have
    changed anything, so it gets a folder of its own: below the working folder, or in a clone below data/reruns/.
    """

    def __init__(
        self, name: str, namespace: dict[str, Any], published: dict[str, Any], *, edited: bool = False
    ) -> None:
        self._namespace, self._parameters = namespace, list(published)
        self._seed = namespace["seed"]
        self._verified, self._reported_warnings = set[str](), set[str]()
        self._checking = bool(os.environ.get(CHECKING))
        self._workers = None if self._checking else namespace.get("workers", 1)
        clone = places.nearest_clone()
        self._published_runs = clone / "data/runs" if clone else None
        self._runs = [self._published_runs] if self._published_runs else []

        # The number of workers changes no result, so any number counts as published.
        published = {key: value for key, value in published.items() if key != "workers"}
        is_under_make = self._checking or bool(os.environ.get(PUBLISHING))
        self.published = is_under_make and not edited and published.items() <= self._values().items()
        self._preamble = None
        if self.published:
            self._figures, self._tables = places.repository() / "figures", places.repository() / "data/tables"
        else:
            self._figures = self._tables = places.new_rerun_folder(name)
            self._runs.append(places.reruns() / "runs")
            self._preamble = Preamble(name, namespace, published, self._tables, clone is not None)
            self._save_parameters()
        if os.environ.get(RUNS_FOLDER):
            self._runs = [Path(os.environ[RUNS_FOLDER])]

    def __repr__(self) -> str:
        return str(self._preamble or "These are the published parameters.")

    def _ipython_display_(self) -> None:
        if self._preamble:
            self._preamble.show()
        else:
            print(self)

    def _values(self) -> dict[str, Any]:
        return {key: self._namespace[key] for key in self._parameters}

    def _save_parameters(self) -> None:
        """Record the parameters beside a rerun's files. A reader may set them again without opening a new book."""
        if not self.published:
            write_text(self._tables / "parameters.json", json.dumps(self._values(), indent=1, default=repr))

    def repeat(self, study: Callable[..., pd.DataFrame], runs: int, /, **arguments: Any) -> pd.DataFrame:
        """Call ``study(rng, **arguments)`` once for each run, and stack the data frames that it returns.

        Run k always gets the same random numbers, so studies that share a sampler see the same samples. Stored runs
        are used if the study, its arguments and all that it refers to in the page are as they were. The result gains
        the columns ``run`` and ``warned``, which says whether that run gave a warning.
        """
        # A change in the library shows at any size, so the tests verify a study at only the first of its sizes.
        sizes_apart = {key: value for key, value in arguments.items() if not isinstance(value, int)}
        is_new = self._is_new(store.Experiment(study, sizes_apart, self._seed))
        experiment = store.Experiment(study, arguments, self._seed, is_verified=is_new or not self._checking)
        return self._repeat(experiment, runs)

    def repeat_loosely(self, study: Callable[..., pd.DataFrame], runs: int, /, **arguments: Any) -> pd.DataFrame:
        """Do as ``repeat`` does for active learning, in which another processor's rounding can lead to other calls.

        The first stored run is made again, and need only agree within the interval in its last row. That takes some
        ten seconds, so if a ``study`` is repeated with several sets of arguments, only the first set is verified.
        """
        is_new = self._is_new(store.Experiment(study, {}, self._seed))
        experiment = store.Experiment(study, arguments, self._seed, is_exact=False, is_verified=is_new)
        return self._repeat(experiment, runs)

    def compute_once(self, study: Callable[..., pd.DataFrame], /, **arguments: Any) -> pd.DataFrame:
        """Store the one run of a slow study. Of several sets of arguments, only the first is verified."""
        is_new = self._is_new(store.Experiment(study, {}, self._seed))
        # Its rows may be copies that differ little from each other, whose scatter needs more digits.
        experiment = store.Experiment(study, arguments, self._seed, is_verified=is_new, digits=2 * store.DIGITS)
        return self._repeat(experiment, 1)

    def _repeat(self, experiment: store.Experiment, runs: int) -> pd.DataFrame:
        """Get the runs, and tell the reader where they came from, and of any new warning that most of them gave."""
        table, computed, warnings = store.repeat(experiment, runs, self._runs, self._workers, self._published_runs)
        if self._preamble:
            self._preamble.add_runs(experiment.name, runs - computed, computed)
        # Two warnings count as the same if they differ only in their numbers.
        if len(warnings) > runs / 2 and (wording := re.sub(r"\d\S*", "", warnings[0])) not in self._reported_warnings:
            self._reported_warnings.add(wording)
            if runs == 1:
                print(f"The run of {experiment.name} gave a warning: {warnings[0]}.")
            else:
                print(f"{len(warnings)} of {runs} runs of {experiment.name} gave a warning, such as: {warnings[0]}.")
        return table

    def _is_new(self, experiment: store.Experiment) -> bool:
        """Tell whether the notebook asks for this experiment for the first time."""
        is_new = experiment.file_name not in self._verified
        self._verified.add(experiment.file_name)
        return is_new

    def table(self, name: str) -> pd.DataFrame:
        """Read one of our published tables that travel with the package."""
        return pd.read_csv(places.PUBLISHED / f"ours/{name}.csv")

    def true_values(self, problem: str) -> pd.Series:
        """Read the true indices of one of the paper's examples as published, indexed by (input, kind)."""
        return self.table(f"reference_{problem}").set_index(["input", "kind"])["reference"]

    def paper(self, problem: str, g: Callable[..., Any] | None = None, inputs: Inputs | None = None) -> pd.DataFrame:
        """Read the paper's table of calls and coefficients of variation for one of its examples.

        If the notebook's ``g`` and ``inputs`` are given and are no longer that example, the table is empty.
        """
        table = pd.read_csv(places.PUBLISHED / f"paper/{problem}.csv")
        if g is None or inputs is None or _is_example(problem, g, inputs):
            return table
        print("This is not the paper's problem, so its numbers are left out.")
        return table.iloc[:0]

    @contextmanager
    def checks(self) -> Iterator[None]:
        """Enclose the claims about a passage of text. These may use names that a reader has since changed."""
        try:
            yield
        except Exception as error:
            if self.published:
                raise
            print(f"The text above is about the published problem, and cannot be checked here: {error!r}.")

    def claim(self, *conditions: Any) -> None:
        """Assert what the prose says: a statement in words, and then the conditions that make it true.

        Outside a published run the prose may not apply. A note then names the statement, and says what was found.
        """
        if conditions and isinstance(conditions[0], str):
            statement, first_place = conditions[0], 1
        else:
            statement, first_place = traceback.extract_stack(limit=2)[0].line or "the statement above", 0
        for k, condition in enumerate(conditions[first_place:] or [()]):
            if fault := next(claims.faults(condition), None):
                finding = claims.finding(sys._getframe(1), first_place + k, condition)
                if self.published:
                    raise AssertionError(
                        f"The results do not show that {statement}: condition {k + 1} {fault}.{finding} "
                        "If you have changed the problem on purpose, pass edited=True to open_notebook"
                    )
                print(f"In this run it does not hold that {statement}.{finding}")
                return

    def caption(self, text: str) -> None:
        """Show a caption in Markdown. One that holds a parameter is written in code, so that it follows that."""
        display({"text/markdown": text, "text/plain": text}, raw=True)

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        """Write a table as CSV. Under the tests, compare it with the stored one instead."""
        text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        path = self._tables / f"{name}.csv"
        if self._checking:
            ours, stored = pd.read_csv(io.StringIO(text)), pd.read_csv(path)
            pd.testing.assert_frame_equal(ours, stored, rtol=TABLE_TOLERANCE, atol=1e-12, obj=path.name)
            return
        write_text(path, text)
        self._save_parameters()
        # A table that other lessons read has a copy in the package.
        if self.published and (copy := places.PUBLISHED / "ours" / path.name).exists():
            write_text(copy, text)

    def save_text(self, text: str, file_name: str) -> None:
        """Write a text, such as a table in LaTeX, beside the tables. Under the tests, compare it instead."""
        path = self._tables / file_name
        if not self._checking:
            write_text(path, text)
        elif path.read_text(encoding="utf-8") != text:
            raise AssertionError(f"{file_name} is not what the notebook writes. Run make notebook")

    def save_figure(self, figure: "Figure", name: str) -> None:
        """Write a figure as PNG and PDF. Under the tests, compare it with the stored one instead."""
        (pictures.check if self._checking else pictures.save)(figure, self._figures / name)
        self._save_parameters()


def _is_example(name: str, g: Callable[..., Any], inputs: Inputs) -> bool:
    """Tell whether a problem has the names, the distribution and the limit state of the example with this name."""
    example = getattr(problems, name)()
    if inputs.names != example.inputs.names:
        return False
    x = probe(inputs)
    return bool(np.allclose(x, probe(example.inputs)) and np.allclose(g(x), example.limit_state(x)))
