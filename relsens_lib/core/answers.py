"""The one place where a user's function is called and its answer is checked."""

import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..basics.common import Array, listing
from ..basics.threads import silenced

_IF_POINTWISE = (
    "If it takes one point at a time, wrap it in Model(..., vectorized=False), or set vectorized: false in a study"
)
_IF_MODES = "If these are failure modes, name them with Model(..., modes=[...]), or with the key modes in a study"


class ModelError(ValueError):
    """The limit state gave no usable answer. Such a call is never counted as safe, and never dropped."""


class FailedCall(ModelError):
    """A call that ran, but crashed or left no number. A model may declare that such a call counts as failure."""


class _WrongShape(ModelError):
    """An answer of the wrong shape. That is a fault of the function as a whole, and not of any one point."""


def never() -> bool:
    """Answer that a call has not been abandoned, for callers that cannot abandon one."""
    return False


class CallContext(NamedTuple):
    """What an external program needs to know about the call under way, even if a user's function wraps the program.

    Attributes
    ----------
    values : int
        How many numbers the program must give.
    tolerant : bool
        Whether the run goes on after a failed call.
    is_abandoned : callable
        Tells whether the run has stopped waiting for the answer.
    first_texts : dict or None
        What each output's text was in the model's first good call, on whichever worker. A program fills this in.
    """

    values: int = 1
    tolerant: bool = False
    is_abandoned: Callable[[], bool] = never
    first_texts: dict[str, Any] | None = None


current_call = ContextVar("current_call", default=CallContext())  # noqa: B039 (a tuple is immutable)


def checked_names(names: Iterable[str] | None, argument: str = "modes") -> tuple[str, ...]:
    """Check that the names of the failure modes, outputs or inputs are distinct texts."""
    if names is None:
        return ()
    if isinstance(names, str | set | frozenset) or not isinstance(names, Iterable):
        raise ValueError(f"{argument} must be a list of names, such as ['bending', 'shear'], not {names!r}")
    names = tuple(names)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"Each of the {argument} needs a name, as text that is not empty, not {name!r}")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise ValueError(f"{argument} must be distinct, but {repeated[0]!r} is repeated")
    return tuple(map(str, names))


@dataclass(frozen=True)
class CheckedFunction:
    """A user's function, with the form that its answers must have. It can be sent to a worker.

    Attributes
    ----------
    vectorized : bool
        Whether the function takes many points at once.
    columns : tuple of str
        The names of the modes or outputs that it gives. It is empty if the function gives g alone.
    tolerant : bool
        Whether a point without an answer gives NaN instead of an error. The function's warnings are then ignored.
    failed_calls_fail : bool
        Whether a failed call counts as failure. Such a call gives -inf in each column.
    column_noun : str
        What an error message calls a column: "mode" or "output".
    first_texts : dict or None
        See CallContext.
    """

    function: Callable[..., Any]
    vectorized: bool
    columns: tuple[str, ...]
    tolerant: bool
    failed_calls_fail: bool = False
    column_noun: str = "mode"
    first_texts: dict[str, Any] | None = None

    @property
    def _width(self) -> int:
        return max(len(self.columns), 1)

    def unanswered(self, rows: int) -> Array:
        """Return the rows of NaN that stand for points without an answer."""
        return np.full((rows, self._width), np.nan)

    def attempt(self, x: Array, is_abandoned: Callable[[], bool] = never) -> tuple[Array, Exception | None]:
        """Call the function at the rows of ``x``. Return its values, and the latest error if there was any.

        A point without an answer gets a row of NaN. The error is returned and not raised, so that the caller can keep
        the answers at the other points.
        """
        goes_on = self.tolerant or self.failed_calls_fail
        token = current_call.set(CallContext(self._width, goes_on, is_abandoned, self.first_texts))
        try:
            with silenced() if self.tolerant else nullcontext():
                return self._attempt(x)
        finally:
            current_call.reset(token)

    def is_fatal(self, error: Exception | None) -> bool:
        """Tell whether ``error`` must end the run."""
        if error is None:
            return False
        return not self.tolerant or (self.vectorized and isinstance(error, _WrongShape))

    def _attempt(self, x: Array) -> tuple[Array, Exception | None]:
        if self.vectorized and len(x) > 1 and len(x) in (x.shape[1], len(self.columns)):
            # On a square array, a function of one point or a transposed answer would have the right shape by accident.
            return self._attempt_in_two(x[:1], x[1:])
        try:
            values = self._as_columns(self._call(x), x)
        except KeyboardInterrupt:
            raise
        except SystemExit as request:
            error: Exception = ModelError(
                f"The limit state called {request!r}, on points from x = {format_point(x[0])}"
            )
        except Exception as raised:
            error = self._with_location(raised, x)
        else:
            if self.failed_calls_fail:
                values[np.isnan(values).any(axis=1)] = -np.inf
            return _check_for_nan(values, x)
        if self.failed_calls_fail and isinstance(error, FailedCall) and len(x) == 1:
            return np.full((1, self._width), -np.inf), None
        if len(x) > 1 and not self.is_fatal(error):
            # Halving the batch again and again finds the points that cause the error, and saves the rest.
            return self._attempt_in_two(*np.array_split(x, 2))
        return self.unanswered(len(x)), error

    def _attempt_in_two(self, first: Array, second: Array) -> tuple[Array, Exception | None]:
        first_values, first_error = self._attempt(first)
        if self.is_fatal(first_error):
            return np.vstack([first_values, self.unanswered(len(second))]), first_error
        second_values, second_error = self._attempt(second)
        return np.vstack([first_values, second_values]), second_error or first_error

    def _call(self, x: Array) -> Any:
        """Call the function on a copy of ``x``, since it might change its argument."""
        if not self.vectorized:
            return self.function(x[0].copy())
        try:
            return self.function(x.copy(order="K"))
        except ModelError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            raise ModelError(
                f"The limit state raised {error!r} on its one argument, an array {x.shape} with a column per input. "
                f"{_IF_POINTWISE}"
            ) from error

    def _with_location(self, error: Exception, x: Array) -> Exception:
        """Add the line of the user's code that raised the error."""
        cause = error.__cause__ if isinstance(error, ModelError) else error
        if cause and cause.__traceback__:
            place = traceback.extract_tb(cause.__traceback__)[-1]
            at = "" if self.vectorized else f" at x = {format_point(x[0])}"
            error.add_note(f"The limit state raised this{at} ({place.filename}, line {place.lineno})")
        return error

    def _as_columns(self, answer: Any, x: Array) -> Array:
        """Turn any accepted form of an answer into an array with a row for each point."""
        if self.columns and _has_names(answer):
            return self._named_columns(answer, x)
        if isinstance(answer, Mapping):
            raise _WrongShape(
                f"The limit state gave {listing(answer)} by name at x = {format_point(x[0])}. {_IF_MODES}"
            )
        values = _as_floats(answer, x)
        if len(self.columns) > 1:
            return self._several_columns(values, x)
        return _one_column(values, x, advice="" if self.columns else _advice_on_shape(values, x))

    def _named_columns(self, answer: Any, x: Array) -> Array:
        if Counter(list(answer.keys())) != Counter(self.columns):
            raise _WrongShape(
                f"The {self.column_noun}s are {listing(self.columns)}, but the limit state gave "
                f"{listing(answer.keys())} at x = {format_point(x[0])}"
            )
        by_name = {name: _as_floats(answer[name], x) for name in self.columns}
        return np.hstack(
            [_one_column(values, x, f"Check the {self.column_noun} {name!r}") for name, values in by_name.items()]
        )

    def _several_columns(self, values: Array, x: Array) -> Array:
        shape = (len(x), len(self.columns))
        if values.shape == shape:
            return values
        row_shape = values.shape if self.vectorized else values.squeeze().shape
        if len(x) == 1 and row_shape == shape[1:]:
            return values.reshape(shape)
        if values.size and np.isnan(values).all():
            return self.unanswered(len(x))
        advice = ". It is transposed: use np.column_stack" if values.shape == shape[::-1] else ""
        raise _WrongShape(
            f"The limit state must return a value for each of its {self.column_noun}s ({listing(self.columns)}), as "
            f"shape {shape if self.vectorized else shape[1:]}, but gave shape {values.shape} from "
            f"x = {format_point(x[0])}{advice}"
        )


def _has_names(answer: Any) -> bool:
    """Tell whether the answer is a dict, or a data frame or series with labels of text."""
    if isinstance(answer, Mapping):
        return True
    return hasattr(answer, "keys") and any(isinstance(key, str) for key in answer.keys())  # noqa: SIM118


def _as_floats(answer: Any, x: Array) -> Array:
    values = np.ma.filled(answer, np.nan) if np.ma.isMaskedArray(answer) else np.asarray(answer)
    if values.dtype.kind not in "fiu":
        raise ModelError(
            "The limit state must return real numbers, with failure at g <= 0, but gave "
            f"{values.ravel()[:1].tolist()} at x = {format_point(x[0])}"
        )
    return values.astype(float)


def _one_column(values: Array, x: Array, advice: str) -> Array:
    if values.size != len(x) or values.squeeze().ndim > 1:
        raise _WrongShape(
            f"The limit state must return one value per row, but gave shape {values.shape} for {len(x)} rows, "
            f"the first being x = {format_point(x[0])}. {advice}"
        )
    return values.reshape(-1, 1)


def _advice_on_shape(values: Array, x: Array) -> str:
    """Return the likely remedy, in case ``values`` turns out to have the wrong shape."""
    if values.ndim == 2 and len(x) in values.shape:
        return _IF_MODES
    if len(x) > 1:
        return _IF_POINTWISE
    return f"{_IF_MODES}. {_IF_POINTWISE}" if values.size > 1 else ""


def _check_for_nan(values: Array, x: Array) -> tuple[Array, Exception | None]:
    """Treat a point with NaN in any column as having no answer at all, and return the error that says so."""
    is_nan = np.isnan(values)
    if not is_nan.any():
        return values, None
    unanswered = is_nan.any(axis=1)
    values[unanswered] = np.nan
    return values, FailedCall(
        f"The limit state is NaN at x = {format_point(x[unanswered.argmax()])}. NaN is neither safe nor failed: "
        "return -inf there if the point is a failure, or inf if it is safe"
    )


def format_point(point: Array) -> str:
    """Write a point with all its digits, so that the user can repeat the call."""
    return f"[{listing(point.tolist(), most=100)}]"
