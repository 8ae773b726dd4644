"""Loading a reader's own problem and estimator, from the parameters of the notebook that takes any problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..basics.common import suggest
from ..core.index import Index
from ..core.indices import Indices
from ..core.run import Run
from ..examples import costly, engineering, problems
from ..examples.linear import Linear
from ..examples.series import Series
from ..inputs.base import Inputs
from ..solvers.traits import traits_of
from ..study.source import SourceObject, digest_of_bytes
from ..study.spec import read_study
from ..study.workers import build_model
from .places import enclosing_clone
from .tables import INDEX, KINDS

EXAMPLES: dict[str, Callable[[], Any]] = {
    "nonlinear_function": problems.nonlinear_function,
    "short_column": problems.short_column,
    "monopile": problems.monopile,
    "linear": partial(Linear, [1, 0.5, 0], 3, [[1, 0.5, 0.5], [0.5, 1, 0], [0.5, 0, 1]]),
    "series": Series,
    "four_branches": costly.four_branches,
    "oscillator": costly.oscillator,
    "truss": costly.truss,
    "flood": engineering.flood,
    "footing": engineering.Footing,
}


@dataclass(frozen=True, eq=False)
class OwnProblem:
    """An example or a study. Stored runs are told apart by ``identity``, which changes whenever the model does."""

    title: str
    inputs: Inputs
    limit_state: Callable[..., Any]
    identity: str


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    """A function in a reader's file. Stored runs are told apart by ``identity``, which changes with that file."""

    name: str
    source: SourceObject
    identity: str

    def __call__(self, run: Run, *, rng: np.random.Generator) -> Indices:
        """Call the function, and return its result as indices without intervals."""
        result = self.source.load()(run, rng=rng)
        if isinstance(result, Indices):
            table = result.to_frame().assign(calls=result.calls)
        elif isinstance(result, pd.Series | dict) and pd.Series(result).index.nlevels == len(INDEX):
            table = pd.Series(result).rename_axis(INDEX).reset_index(name="estimate")
        elif isinstance(result, pd.DataFrame) and {*INDEX, "estimate"} <= set(result.reset_index()):
            table = result.reset_index()
        else:
            raise TypeError(
                f"{self.name} must return Indices, a data frame with the columns input, kind and estimate, or a dict "
                f"from (input, kind) to the estimate, and not {type(result).__name__}"
            )
        for column, known in (("input", run.inputs.names), ("kind", KINDS)):
            if unknown := [value for value in table[column] if value not in known]:
                raise TypeError(f"{self.name} returned the {column} {unknown[0]!r}. {suggest(unknown[0], known)}")
        rows = tuple(
            Index(name, kind, value, np.nan, np.nan) for name, kind, value in table[[*INDEX, "estimate"]].values
        )
        return Indices(rows, self.name, int(np.max(table.get("calls", 0))))


def load_problem(name_or_path: str) -> OwnProblem:
    """Load an example by its name, or the inputs and the model of a study file.

    The study's sampler, journal and workers are not used, since the notebook makes many runs side by side.
    """
    if name_or_path in EXAMPLES:
        example = EXAMPLES[name_or_path]()
        return OwnProblem(name_or_path.replace("_", " "), example.inputs, example.limit_state, name_or_path)
    path = _folder_of(name_or_path) / name_or_path
    if not path.is_file():
        raise ValueError(f"{name_or_path!r} is neither a study file nor an example. {suggest(name_or_path, EXAMPLES)}")
    study = read_study(path)
    if study.limit_state is None:
        raise ValueError(f"{path.name} has only samples, but repeating a method takes a model that can be called")
    model = build_model(replace(study, journal=None, workers=1))
    identity = digest_of_bytes(path.read_bytes(), traits_of(model).identity.encode())
    return OwnProblem(study.title, study.inputs, model, identity)


def load_estimator(reference: str) -> OwnEstimator:
    """Load a function that is named as ``file.py:function``."""
    file = reference.rpartition(":")[0].strip()
    if file and not (_folder_of(file) / file).is_file():
        raise ValueError(f"There is no file {file!r} in the working folder")
    source = SourceObject(reference, _folder_of(file))
    if not callable(source.load()):
        raise ValueError(f"{reference} must be a function")
    return OwnEstimator(source.name, source, digest_of_bytes(source.path.read_bytes(), source.name.encode()))


def _folder_of(relative_path: str) -> Path:
    """Return the working folder if it has this file, and otherwise any clone around it, where make is run."""
    return Path.cwd() if Path(relative_path).exists() else enclosing_clone() or Path.cwd()
