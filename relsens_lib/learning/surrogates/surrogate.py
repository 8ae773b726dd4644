"""What active learning knows of a model, in a form that can be called, doubted and stored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import run_file
from ...core.common import Array
from ...core.surrogate import UncertainPoints
from .branch import Branch
from .features import Features
from .process import Process

NO_UNCERTAIN_POINTS = UncertainPoints(np.empty((0, 0)), np.empty(0))


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """A stand-in for a limit state. Call it on an (n, d) array of inputs, as you would call ``g``.

    It is accurate near g = 0 where failure is likely, and rough elsewhere.

    Attributes
    ----------
    modes : tuple of str
        The model's named modes, if any.
    x, g : ndarray
        The calls that it was trained on: the points (n, d), and a column of margins for each mode.
    """

    modes: tuple[str, ...]
    x: Array
    g: Array
    branches: tuple[Branch, ...]
    uncertain: UncertainPoints = NO_UNCERTAIN_POINTS

    @property
    def processes(self) -> list[Process]:
        return [piece for branch in self.branches for piece in branch.pieces]

    def __repr__(self) -> str:
        return f"Surrogate from {len(self.x)} calls, in {len(self.processes)} smooth piece(s)"

    def __call__(self, x: ArrayLike) -> Array:
        return self.margins(x).min(axis=1)

    def margins(self, x: ArrayLike) -> Array:
        """The predicted margin of each mode, shape (n, K). A piece known only by its sign gives -inf or inf."""
        points = np.atleast_2d(np.asarray(x, dtype=float))
        if points.shape[1:] != self.x.shape[1:]:
            raise ValueError(f"x must have shape (n, {self.x.shape[1]}), not {points.shape}")
        margins = np.full((len(points), self.g.shape[1]), np.inf)
        for branch in self.branches:
            margins[:, branch.column] = np.minimum(margins[:, branch.column], branch.margin(points))
        return margins

    def rivals(self, branch: Branch) -> list[Branch]:
        """The other branches of the same mode whose values may hide those of this one."""
        others = (other for other in self.branches if other.column == branch.column and other is not branch)
        return [other for other in others if any(piece.owned for piece in other.pieces)]

    def scores(self, x: Array) -> Array:
        """How many of its standard deviations each branch lies above 0, shape (branches, n)."""
        return np.reshape([branch.scores(x) for branch in self.branches], (len(self.branches), len(x)))

    def possible_failures(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """Whether each point fails, in each of some models that fit the calls: shape (draws, n).

        Noise makes that a chance between 0 and 1.
        """
        safe = np.ones((draws, len(x)))
        for branch in self.branches:
            safe *= 1 - branch.possible_failures(x, draws, rng)
        return 1 - safe

    def to_arrays(self) -> dict[str, Any]:
        """Flat arrays, from which ``from_arrays`` builds it again. Their names are part of a saved run's format."""
        arrays: dict[str, Any] = {"modes": np.array(self.modes, str), "x": self.x, "g": self.g}
        arrays["columns"] = [branch.column for branch in self.branches]
        arrays["pieces"] = [len(branch.pieces) for branch in self.branches]
        arrays |= {f"doubt.{name}": array for name, array in self.uncertain._asdict().items()}
        for number, process in enumerate(self.processes):
            arrays |= {f"features.{name}": array for name, array in vars(process.features).items()}
            arrays |= {f"piece{number}.{name}": getattr(process, name) for name in _PROCESS_FIELDS}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Surrogate":
        columns = arrays["columns"].tolist()
        sizes = arrays["pieces"].tolist() if "pieces" in arrays else [1] * len(columns)
        processes = (_stored_process(arrays, number) for number in range(sum(sizes)))
        branches = [Branch(column, tuple(islice(processes, n))) for column, n in zip(columns, sizes, strict=True)]
        doubt = UncertainPoints(arrays["doubt.x"], arrays["doubt.masses"], arrays["doubt.unseen"].item())
        return cls(tuple(arrays["modes"].tolist()), arrays["x"], arrays["g"], tuple(branches), doubt)


def _stored_process(arrays: Mapping[str, Array], number: int) -> Process:
    features = Features(*(arrays[f"features.{field.name}"] for field in fields(Features)))
    stored: Iterator[Any] = (arrays[f"piece{number}.{name}"] for name in _PROCESS_FIELDS)
    return Process(features, *(array if array.ndim else array.item() for array in stored))


_PROCESS_FIELDS = [field.name for field in fields(Process) if field.name != "features"]

run_file.read_surrogate = Surrogate.from_arrays
