"""The one place where a user's limit state is called and its answer is checked."""

import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common import Array, listing
from .surroundings import listening

_POINTWISE = (
    "If it takes one point at a time, wrap it in Model(..., vectorized=False), or set vectorized: false in a study"
)
_SEVERAL = "If these are failure modes, name them with Model(..., modes=[...]), or with the key modes in a study"


class ModelError(ValueError):
    """The limit state gave no usable answer. Such a call is never counted as safe, and never dropped."""


class FailedCall(ModelError):
    """A call that ran, but crashed or left no number. A model may declare that such a call counts as failure."""


class _WrongShape(ModelError):
    """A fault of the function as a whole, which no single row is to blame for."""


def never() -> bool:
    return False


class Expectation(NamedTuple):
    """What the call under way asks of an external program, however deep in the user's function that sits."""

    values: int = 1
    tolerant: bool = False  # whether the run goes on after a failed call
    abandoned: Callable[[], bool] = never  # whether the run no longer waits for the answer


expected = ContextVar("expected", default=Expectation())  # noqa: B039 (a tuple is immutable)


def mode_names(modes: Iterable[str] | None, key: str = "modes") -> tuple[str, ...]:
    """Check the names of the failure modes, or of the outputs."""
    if modes is None:
        return ()
    if isinstance(modes, str | set | frozenset) or not isinstance(modes, Iterable):
        raise ValueError(f"{key} must be a list of names, such as ['bending', 'shear'], not {modes!r}")
    names = tuple(modes)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"Each of the {key} needs a name, as text that is not empty, not {name!r}")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"{key} must be distinct, but {repeated[0]!r} is repeated")
    return tuple(map(str, names))


@dataclass(frozen=True)
class LimitState:
    """A user's function and the form of its answers. This is what travels to a worker."""

    function: Callable[..., Any]
    vectorized: bool
    modes: tuple[str, ...]  # or the names of the outputs, if the function gives those
    tolerant: bool
    forgiving: bool = False  # whether a failed call gives -inf in each column
    noun: str = "mode"  # for a column

    def blank(self, rows: int) -> Array:
        """The margins of points that have no answer."""
        return np.full((rows, max(len(self.modes), 1)), np.nan)

    def attempt(self, x: Array, abandoned: Callable[[], bool] = never) -> tuple[Array, Exception | None]:
        """The margins, with a row of NaN for each unanswered point, and the error that explains the latest such row.

        An error comes back as a value, so that the results of other rows and workers are not lost.
        """
        token = expected.set(Expectation(max(len(self.modes), 1), self.tolerant or self.forgiving, abandoned))
        try:
            if not self.tolerant:
                return self._attempt(x)
            with listening():  # to drop the warnings, NumPy's among them
                return self._attempt(x)
        finally:
            expected.reset(token)

    def _attempt(self, x: Array) -> tuple[Array, Exception | None]:
        if self.vectorized and len(x) > 1 and len(x) in (x.shape[1], len(self.modes)):
            # On a square array, a function of one point or a transposed answer would pass for the right thing.
            return self._attempt_apart(x[:1], x[1:])
        try:
            margins = self._shaped(self._call(x), x)
        except KeyboardInterrupt:
            raise
        except SystemExit as request:
            error: Exception = ModelError(f"The limit state called {request!r}, on points from x = {shown(x[0])}")
        except Exception as raised:
            error = self._located(raised, x)
        else:
            if self.forgiving:
                margins[np.isnan(margins).any(axis=1)] = -np.inf
            return _without_nan(margins, x)
        if self.forgiving and isinstance(error, FailedCall) and len(x) == 1:
            return np.full(self.blank(1).shape, -np.inf), None
        if len(x) > 1 and not self.is_fatal(error):
            return self._attempt_apart(*np.array_split(x, 2))
        return self.blank(len(x)), error

    def is_fatal(self, error: Exception | None) -> bool:
        """Whether ``error`` is to be raised."""
        return error is not None and (not self.tolerant or (self.vectorized and isinstance(error, _WrongShape)))

    def _attempt_apart(self, first: Array, second: Array) -> tuple[Array, Exception | None]:
        head, error = self._attempt(first)
        tail, later = (self.blank(len(second)), None) if self.is_fatal(error) else self._attempt(second)
        return np.vstack([head, tail]), later or error

    def _call(self, x: Array) -> Any:
        if not self.vectorized:
            return self.function(x[0].copy())
        try:
            return self.function(x.copy(order="K"))
        except ModelError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            raise ModelError(
                f"The limit state raised {error!r} on its one argument, an array {x.shape} with a column per input. "
                f"{_POINTWISE}"
            ) from error

    def _located(self, error: Exception, x: Array) -> Exception:
        if (cause := error.__cause__ if isinstance(error, ModelError) else error) and cause.__traceback__:
            place = traceback.extract_tb(cause.__traceback__)[-1]
            at = "" if self.vectorized else f" at x = {shown(x[0])}"
            error.add_note(f"The limit state raised this{at} ({place.filename}, line {place.lineno})")
        return error

    def _shaped(self, answer: Any, x: Array) -> Array:
        if self.modes and _is_named(answer):
            if Counter(list(answer.keys())) != Counter(self.modes):
                raise _WrongShape(
                    f"The {self.noun}s are {listing(self.modes)}, but the limit state gave {listing(answer.keys())} "
                    f"at x = {shown(x[0])}"
                )
            by_mode = {mode: _real(answer[mode], x) for mode in self.modes}
            return np.hstack([_column(g, x, f"Check the {self.noun} {mode!r}") for mode, g in by_mode.items()])
        if isinstance(answer, Mapping):
            raise _WrongShape(f"The limit state gave {listing(answer)} by name at x = {shown(x[0])}. {_SEVERAL}")
        g = _real(answer, x)
        if len(self.modes) > 1:
            return self._columns(g, x)
        return _column(g, x, "" if self.modes else _advice(g, x))

    def _columns(self, g: Array, x: Array) -> Array:
        wanted = (len(x), len(self.modes))
        if g.shape == wanted:
            return g
        if len(x) == 1 and (g.shape if self.vectorized else g.squeeze().shape) == wanted[1:]:
            return g.reshape(wanted)
        if g.size and np.isnan(g).all():
            return self.blank(len(x))
        advice = ". It is transposed: use np.column_stack" if g.shape == wanted[::-1] else ""
        raise _WrongShape(
            f"The limit state must return a value for each of its {self.noun}s ({listing(self.modes)}), as shape "
            f"{wanted if self.vectorized else wanted[1:]}, but gave shape {g.shape} from x = {shown(x[0])}{advice}"
        )


def _is_named(answer: Any) -> bool:
    """Whether this is a dict, or a data frame or series with labels of text."""
    return isinstance(answer, Mapping) or (
        hasattr(answer, "keys") and any(isinstance(key, str) for key in answer.keys())  # noqa: SIM118
    )


def _real(answer: Any, x: Array) -> Array:
    g = np.ma.filled(answer, np.nan) if np.ma.isMaskedArray(answer) else np.asarray(answer)
    if g.dtype.kind not in "fiu":
        raise ModelError(
            f"The limit state must return real numbers, with failure at g <= 0, but gave {g.ravel()[:1].tolist()} "
            f"at x = {shown(x[0])}"
        )
    return g.astype(float)


def _column(g: Array, x: Array, advice: str) -> Array:
    if g.size != len(x) or g.squeeze().ndim > 1:
        raise _WrongShape(
            f"The limit state must return one value per row, but gave shape {g.shape} for {len(x)} rows, "
            f"the first being x = {shown(x[0])}. {advice}"
        )
    return g.reshape(-1, 1)


def _advice(g: Array, x: Array) -> str:
    """The likely remedy, should ``g`` have the wrong shape."""
    if g.ndim == 2 and len(x) in g.shape:
        return _SEVERAL
    if len(x) > 1:
        return _POINTWISE
    return f"{_SEVERAL}. {_POINTWISE}" if g.size > 1 else ""


def _without_nan(margins: Array, x: Array) -> tuple[Array, Exception | None]:
    """A point with NaN in any mode has no answer."""
    if not (missing := np.isnan(margins)).any():
        return margins, None
    unanswered = missing.any(axis=1)
    margins[unanswered] = np.nan
    return margins, FailedCall(
        f"The limit state is NaN at x = {shown(x[unanswered.argmax()])}. NaN is neither safe nor failed: "
        "return -inf there if the point is a failure, or inf if it is safe"
    )


def shown(point: Array) -> str:
    return f"[{listing(point.tolist(), most=100)}]"
