"""A notebook's link to the repository: its stored runs, its claims, and where its figures and tables go."""

import ast
import hashlib
import io
import json
import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.common import write_text
from ..core.run_file import probe
from ..examples import problems
from ..inputs.base import Inputs
from . import charts, pictures, store
from .parameters import checked, published_parameters, repository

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
    output then goes to data/reruns/, and a claim of the text that no longer holds only prints a note.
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
    return Notebook(name, values | ({"edited": True} if edited else {}), published)


class Notebook:
    """What a notebook calls ``book``. It repeats experiments, checks claims, and saves figures and tables.

    Only a make target with the published parameters writes to figures/ and data/. In any other run, the reader may have
    changed anything, so output goes to data/reruns/.
    """

    def __init__(self, name: str, values: dict[str, Any], published: dict[str, Any]) -> None:
        self.root = repository()
        self._seed = values["seed"]
        self._verified = set[str]()
        self._checking = bool(os.environ.get(CHECKING))
        self._workers = None if self._checking else values.get("workers", 1)
        # The number of workers changes no result, so any number counts as published.
        values = {key: value for key, value in values.items() if key != "workers"}
        is_under_make = self._checking or bool(os.environ.get(PUBLISHING))
        self.published = is_under_make and values.items() <= published.items()
        self._figures = self.root / "figures"
        self._tables = self.root / "data/tables"
        self._published_runs = self.root / "data/runs"
        self._runs = [self._published_runs]
        if not self.published:
            key = hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:10]
            self._figures = self._tables = self.root / "data/reruns" / f"{name}-{key}"
            self._runs.append(self.root / "data/reruns/runs")
            if not self._checking:
                write_text(self._tables / "parameters.json", json.dumps(values, indent=1))
        if os.environ.get(RUNS_FOLDER):
            self._runs = [Path(os.environ[RUNS_FOLDER])]

    def __repr__(self) -> str:
        if self.published:
            return "These are the published parameters."
        return f"Figures and tables go to {self._tables.relative_to(self.root).as_posix()}."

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
        return store.repeat(experiment, runs, self._runs, self._workers, self._published_runs)

    def repeat_loosely(self, study: Callable[..., pd.DataFrame], runs: int, /, **arguments: Any) -> pd.DataFrame:
        """Do as ``repeat`` does for active learning, in which another processor's rounding can lead to other calls.

        The first stored run is made again, and need only agree within the interval in its last row. That takes some
        ten seconds, so if a ``study`` is repeated with several sets of arguments, only the first set is verified.
        """
        is_new = self._is_new(store.Experiment(study, {}, self._seed))
        experiment = store.Experiment(study, arguments, self._seed, is_exact=False, is_verified=is_new)
        return store.repeat(experiment, runs, self._runs, self._workers, self._published_runs)

    def _is_new(self, experiment: store.Experiment) -> bool:
        """Tell whether the notebook asks for this experiment for the first time."""
        is_new = experiment.file_name not in self._verified
        self._verified.add(experiment.file_name)
        return is_new

    def table(self, name: str) -> pd.DataFrame:
        """Read a table that another notebook has saved with its published parameters."""
        path = f"data/tables/{name}.csv"
        return pd.read_csv(repository(holding=path) / path)

    def true_values(self, problem: str) -> pd.Series:
        """Read the true indices of one of the paper's examples as published, indexed by (input, kind)."""
        return self.table(f"reference_{problem}").set_index(["input", "kind"])["reference"]

    def paper(self, problem: str, g: Callable[..., Any] | None = None, inputs: Inputs | None = None) -> pd.DataFrame:
        """Read the paper's table of calls and coefficients of variation for one of its examples.

        If the notebook's ``g`` and ``inputs`` are given and are no longer that example, the table is empty.
        """
        table = pd.read_csv(self.root / f"data/published/{problem}.csv")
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

        Outside a published run the prose may not apply, and a note names the statement that does not hold.
        """
        if conditions and isinstance(conditions[0], str):
            statement, conditions = conditions[0], conditions[1:]
        else:
            statement = traceback.extract_stack(limit=2)[0].line or "the statement above"
        faults = [(place, fault) for place, each in enumerate(conditions or [()], 1) for fault in _faults(each)]
        if faults and self.published:
            place, fault = faults[0]
            raise AssertionError(
                f"The results do not show that {statement}: condition {place} {fault}. "
                "If you have changed the problem on purpose, pass edited=True to open_notebook"
            )
        if faults:
            print(f"In this run it does not hold that {statement}.")

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        """Write a table as CSV. Under the tests, compare it with the stored one instead."""
        text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
        path = self._tables / f"{name}.csv"
        if self._checking:
            ours, stored = pd.read_csv(io.StringIO(text)), pd.read_csv(path)
            pd.testing.assert_frame_equal(ours, stored, rtol=TABLE_TOLERANCE, atol=1e-12, obj=path.name)
        else:
            write_text(path, text)

    def save_figure(self, figure: "Figure", name: str) -> None:
        """Write a figure as PNG and PDF. Under the tests, compare it with the stored one instead."""
        (pictures.check if self._checking else pictures.save)(figure, self._figures / name)


def _is_example(name: str, g: Callable[..., Any], inputs: Inputs) -> bool:
    """Tell whether a problem has the names, the distribution and the limit state of the example with this name."""
    example = getattr(problems, name)()
    if inputs.names != example.inputs.names:
        return False
    x = probe(inputs)
    return bool(np.allclose(x, probe(example.inputs)) and np.allclose(g(x), example.limit_state(x)))


def _faults(condition: Any) -> Iterator[str]:
    """Yield the reasons why a condition, or any part of it, does not hold."""
    if isinstance(condition, list | tuple) and condition:
        for part in condition:
            yield from _faults(part)
        return
    values = np.asarray(condition)
    if not values.size:
        yield "is about an empty selection, of which anything is true"
    elif values.dtype != bool:
        yield "does not consist of comparisons"
    elif not values.all():
        yield "is false"
