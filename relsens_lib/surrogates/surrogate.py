"""The surrogate of a whole model, which predicts its margins, knows its own uncertainty, and can be saved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..basics.common import Array
from .features import Features
from .process import GaussianProcess

# Each of these tables maps the name of an array in a saved run to the field that it holds. The names on the left are
# part of the file format, and must not change.
_SAVED_UNCERTAIN_POINTS = {"x": "x", "masses": "masses", "unseen": "unseen"}
_SAVED_FEATURES = {"lows": "lows", "highs": "highs", "knees": "knees", "powers": "powers"}
_SAVED_PROCESS = {
    "vector": "hyperparameters",
    "unit": "unit",
    "scale": "scale",
    "points": "points",
    "values": "values",
    "nuggets": "nuggets",
    "owned": "n_observed",
    "order": "order",
}


class UncertainPoints(NamedTuple):
    """A sample of the points at which a surrogate may have the wrong sign.

    Attributes
    ----------
    x : ndarray, shape (n, d)
        The points, in physical space.
    masses : ndarray, shape (n,)
        The probability that each point stands for.
    unseen : float
        A further relative error of pf, which allows for faults that the surrogate cannot know of.
    """

    x: Array
    masses: Array
    unseen: float = 0.0


NO_UNCERTAIN_POINTS = UncertainPoints(np.empty((0, 0)), np.empty(0))


@dataclass(frozen=True, eq=False)
class Branch:
    """The maximum of several smooth ``pieces``, which fails where all of them fail.

    ``column`` is the column of the model's margins that it belongs to. Each column is the minimum of its branches.
    """

    column: int
    pieces: tuple[GaussianProcess, ...]

    def mean(self, x: Array) -> Array:
        """Return a function of ``x`` that has the sign of the margin, and is continuous even where the margin jumps."""
        return np.max([piece.mean(x) for piece in self.pieces], axis=0)

    def margin(self, x: Array) -> Array:
        """Predict the margin at each row of ``x``, in the model's units."""
        return np.max([piece.margin(x) for piece in self.pieces], axis=0)

    def z_scores(self, x: Array) -> Array:
        """Return by how many standard deviations the safest piece lies above 0 at each row of ``x``."""
        return np.max([piece.z_scores(x) for piece in self.pieces], axis=0)

    def possible_failures(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """Draw smooth functions from the posterior, and return the chance that a noisy call fails: shape (draws, n)."""
        chances = [ndtr(-piece.draw(x, draws, rng) / piece.noise_std) for piece in self.pieces]
        return np.prod(chances, axis=0)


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
    branches : tuple of Branch
        The ways to fail. Each column of the margins is the minimum of its branches.
    uncertain : UncertainPoints
        A sample of the points at which its sign may be wrong.
    """

    modes: tuple[str, ...]
    x: Array
    g: Array
    branches: tuple[Branch, ...]
    uncertain: UncertainPoints = NO_UNCERTAIN_POINTS

    @property
    def processes(self) -> list[GaussianProcess]:
        """The pieces of all the branches."""
        return [piece for branch in self.branches for piece in branch.pieces]

    def __repr__(self) -> str:
        return f"Surrogate from {len(self.x)} calls, in {len(self.processes)} smooth piece(s)"

    def __call__(self, x: ArrayLike) -> Array:
        """Predict g at each row of ``x``."""
        return self.margins(x).min(axis=1)

    def margins(self, x: ArrayLike) -> Array:
        """Predict the margin of each mode: shape (n, modes). A piece known only by its sign gives -inf or inf."""
        points = np.atleast_2d(np.asarray(x, dtype=float))
        if points.shape[1:] != self.x.shape[1:]:
            raise ValueError(f"x must have shape (n, {self.x.shape[1]}), not {points.shape}")
        margins = np.full((len(points), self.g.shape[1]), np.inf)
        for branch in self.branches:
            margins[:, branch.column] = np.minimum(margins[:, branch.column], branch.margin(points))
        return margins

    def with_masses_times(self, factors: Array) -> "Surrogate":
        """Return the surrogate for another input model, in which each uncertain point is so many times as likely."""
        return replace(self, uncertain=self.uncertain._replace(masses=self.uncertain.masses * factors))

    def of_mode(self, name: str, unseen: float = 0.0) -> "Surrogate":
        """Return the surrogate of one named mode, with ``unseen`` as the further relative error of its probability."""
        column = self.modes.index(name)
        branches = tuple(Branch(0, branch.pieces) for branch in self.branches if branch.column == column)
        return Surrogate((name,), self.x, self.g[:, [column]], branches, self.uncertain._replace(unseen=unseen))

    def competing_branches(self, branch: Branch) -> list[Branch]:
        """Return the other branches of the same mode that have values. Where one is lower, it hides ``branch``."""
        others = (other for other in self.branches if other.column == branch.column and other is not branch)
        return [other for other in others if any(piece.n_observed for piece in other.pieces)]

    def z_scores(self, x: Array) -> Array:
        """Return by how many of its standard deviations each branch lies above 0: shape (branches, n)."""
        return np.reshape([branch.z_scores(x) for branch in self.branches], (len(self.branches), len(x)))

    def standardised_errors(self, x: Array, g: Array) -> Array:
        """Return by how many standard deviations it misses the margins ``g`` of calls that it has not been trained on.

        Each call is compared with the nearest piece of the mode that comes closest to failing there. The result is NaN
        if the call has no value, or if that mode has none.
        """
        if not self.branches:
            return np.full(len(x), np.nan)
        columns = np.array([branch.column for branch in self.branches])
        deciding_column = columns[self.z_scores(x).argmin(axis=0)]
        errors = np.full(len(x), np.nan)
        for branch in self.branches:
            for piece in (piece for piece in branch.pieces if piece.n_observed):
                rows = (deciding_column == branch.column) & np.isfinite(g[:, branch.column])
                mean, std = piece.predict(x[rows])
                misses = np.abs(piece.warp(g[rows, branch.column]) - mean) / np.hypot(std, piece.noise_std)
                errors[rows] = np.fmin(errors[rows], misses)
        return errors

    def possible_failures(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """Draw models that fit the training calls, and return whether each point fails in each: shape (draws, n).

        If the model is noisy, an entry is a probability between 0 and 1.
        """
        safe = np.ones((draws, len(x)))
        for branch in self.branches:
            safe *= 1 - branch.possible_failures(x, draws, rng)
        return 1 - safe

    def to_arrays(self) -> dict[str, Any]:
        """Return named arrays from which ``from_arrays`` builds it again. The names are part of the file format."""
        arrays: dict[str, Any] = {
            "modes": np.array(self.modes, str),
            "x": self.x,
            "g": self.g,
            "columns": [branch.column for branch in self.branches],
            "pieces": [len(branch.pieces) for branch in self.branches],
        }
        arrays |= _write_fields(self.uncertain, "doubt", _SAVED_UNCERTAIN_POINTS)
        for number, process in enumerate(self.processes):
            arrays |= _write_fields(process.features, f"piece{number}", _SAVED_FEATURES)
            arrays |= _write_fields(process, f"piece{number}", _SAVED_PROCESS)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Surrogate":
        """Build the surrogate of a saved run."""
        columns = arrays["columns"].tolist()
        # In a file without this array, each branch has one piece.
        sizes = arrays["pieces"].tolist() if "pieces" in arrays else [1] * len(columns)
        if "features.knees" in arrays:
            arrays = _upgraded(arrays, sum(sizes))
        processes = (_read_process(arrays, number) for number in range(sum(sizes)))
        branches = [Branch(column, tuple(islice(processes, n))) for column, n in zip(columns, sizes, strict=True)]
        uncertain = UncertainPoints(**_read_fields(arrays, "doubt", _SAVED_UNCERTAIN_POINTS))
        return cls(tuple(arrays["modes"].tolist()), arrays["x"], arrays["g"], tuple(branches), uncertain)


def _write_fields(source: object, prefix: str, fields: dict[str, str]) -> dict[str, Any]:
    """Return the fields of ``source`` under the names that they have in a saved run."""
    return {f"{prefix}.{saved_name}": getattr(source, field) for saved_name, field in fields.items()}


def _read_fields(arrays: Mapping[str, Array], prefix: str, fields: dict[str, str]) -> dict[str, Any]:
    """Return saved arrays under the names of their fields. An array without dimensions becomes a Python number."""
    saved = {field: arrays[f"{prefix}.{saved_name}"] for saved_name, field in fields.items()}
    return {field: array if array.ndim else array.item() for field, array in saved.items()}


def _read_process(arrays: Mapping[str, Array], number: int) -> GaussianProcess:
    features = Features(**_read_fields(arrays, f"piece{number}", _SAVED_FEATURES))
    return GaussianProcess(features, **_read_fields(arrays, f"piece{number}", _SAVED_PROCESS))


def _upgraded(arrays: Mapping[str, Array], n_pieces: int) -> dict[str, Array]:
    """Restate the pieces of a run in format 2, so that they predict exactly what they did.

    Such a piece has a Matérn term of order 2.5. It works on the inputs themselves, or if it is "logged", on
    asinh(x / knee) for each input with a knee. That is the power 0. Each choice has a row of centres and of spreads.
    """
    upgraded = dict(arrays)
    knees = arrays["features.knees"]
    for number in range(n_pieces):
        row = int(arrays[f"piece{number}.logged"])
        is_logged = (knees > 0) & bool(row)
        ends = arrays["features.centres"][row] + np.array([[-1], [1]]) * arrays["features.spreads"][row]
        ends[:, is_logged] = knees[is_logged] * np.sinh(ends[:, is_logged])
        added = {"lows": ends[0], "highs": ends[1], "knees": knees, "powers": 1.0 - is_logged, "order": np.array(2.5)}
        upgraded |= {f"piece{number}.{name}": array for name, array in added.items()}
    return upgraded
