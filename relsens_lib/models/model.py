"""A limit state together with its modes, workers and journal.

A function may tell a Model about itself by these attributes, as an ``ExternalProgram`` and a study's functions do:

- ``vectorized``: False if it takes one point at a time.
- ``identity``: a text that changes whenever its answers may, by which a journal refuses another model.
- ``input_names``, ``output_names``, ``constants`` and ``declared_modes``: what it takes and gives.
- ``is_program`` and ``first_call_alone``: whether it starts a process, and whether workers wait for one good call.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common import Array, PathLike, count, listing, warn
from ..inputs.base import Inputs, dimension, even_points
from .answers import FailedCall, LimitState, ModelError, mode_names
from .batch import Batch
from .criterion import Criterion, Failure
from .database import WRAPPED, Signature
from .external import ExternalProgram
from .failed_calls import FailedCalls
from .journal import Journal
from .signals import signals_as_interrupts

__all__ = ["Model", "ModelError", "as_model"]

FORMAT_PROBES = 512  # points, out to about three deviations, at which a program's number formats are tried
_FIRST_FAILED = (
    "A failed call counts as failure only once the model has answered, since the set-up may be wrong. If it is sound, "
    "start with another seed"
)


class Model:
    """A limit state and the way to call it. Usable wherever ``g`` is.

    Parameters
    ----------
    function : callable
        Maps an (n, d) array to n values, where a value <= 0 is failure. With K ``modes`` it gives an (n, K) array,
        or a dict or data frame keyed by mode.
    vectorized : bool
        If False, ``function`` maps one point (d,) to a number, or to K numbers.
    n_jobs : int
        Workers that share the calls (-1: one per core), through joblib, whose active back end may be Dask.
    journal : path, optional
        An SQLite file that stores each call as it finishes; a stored call is never made again. The journal cannot
        see inside a Python function: use a new file when the function changes.
    modes : list of str, optional
        Distinct names of the failure modes, each in its own units. A point fails if any mode does.
    failure : str or mapping, optional
        When a point fails, as one comparison of inputs, constants and outputs: ``"abs(tip) > 0.002"``. A mapping has
        one for each mode. ``function`` then gives outputs instead of margins, and the journal stores those, so that
        another criterion repeats no call.
    outputs, names, constants : optional
        What the criterion may use: the names of the function's columns, the names of the inputs, and numbers by name.
        An ``ExternalProgram`` brings its own.
    failed_calls : {"error", "failure"}
        What it means if a program crashes, times out or leaves an output without a number, or if an output is NaN.
        With "failure", ``failed_share`` tells how much of pf came that way.

    Attributes
    ----------
    modes : tuple of str
        Empty if no modes are named.
    last_fault : Exception or None
        The error of the latest point that got no answer.

    Examples
    --------
    >>> model = Model(lambda x: {"bending": 5 - x[:, 0], "shear": 2 - x[:, 1]}, modes=["bending", "shear"])
    >>> model.margins([[1, 3]])
    array([[ 4., -1.]])
    >>> model([[1, 3]])
    array([-1.])
    >>> Model(lambda x: x[:, 0] / x[:, 1], outputs=["stress"], failure="stress > 355")([[600, 2]])
    array([55.])
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        vectorized: bool = True,
        n_jobs: int = 1,
        journal: PathLike | None = None,
        modes: Sequence[str] | None = None,
        failure: Failure | None = None,
        outputs: Sequence[str] | None = None,
        names: Sequence[str] | None = None,
        constants: Mapping[str, float] | None = None,
        failed_calls: str = "error",
    ) -> None:
        if not callable(function):
            raise ValueError(f"The limit state must be a function, not {function!r}")
        self.function = function
        self.criterion = _criterion(function, failure, outputs, names, constants)
        if self.criterion and modes is not None:
            raise ValueError("modes has no use beside failure, which names its modes itself")
        self.modes = self.criterion.modes if self.criterion else _modes_of(function, modes)
        self._outputs = self.criterion.outputs if self.criterion else ()
        if failed_calls not in ("error", "failure") or (failed_calls == "failure" and not self._outputs):
            raise ValueError(
                f"failed_calls may be 'error' or, for a model with outputs, 'failure'; not {failed_calls!r}"
            )
        self._failed_calls = FailedCalls() if failed_calls == "failure" else None
        self.vectorized = vectorized and getattr(function, "vectorized", True)
        self.n_jobs = -1 if n_jobs == -1 else count(n_jobs, "n_jobs")
        self.last_fault: Exception | None = None
        self._answered = 0
        self._under_way: Batch | None = None
        signature = Signature(_identity(function), () if self._outputs else self.modes, self._outputs)
        self._journal = None if journal is None else Journal(journal, signature)
        self._has_answered = bool(self._journal and self._journal.has_calls)
        self._first_call_alone = runs_program(function) or getattr(function, "first_call_alone", False)

    def __call__(self, x: ArrayLike) -> Array:
        """The limit state at each row of ``x``, which is the least margin of its modes: shape (n,)."""
        return self.margins(x).min(axis=1)

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        """The margin of each mode at each row of ``x``.

        Parameters
        ----------
        x : array_like, shape (n, d)
            Each row that the journal does not hold costs one model call.
        tolerant : bool
            For points far out in the tails, where a sound model may break. A point at which the model gives NaN or
            raises an error comes back as a row of NaN and is not stored, and the model's warnings are dropped.

        Returns
        -------
        ndarray, shape (n, K)
            One column if no modes are named.

        Raises
        ------
        ModelError
            If an answer is unusable. The function's own errors pass through.
        """
        points = self._points(x)
        return self._judged(points, self._values(points, tolerant), tolerant)

    def outputs(self, x: ArrayLike) -> pd.DataFrame:
        """The outputs at each row of ``x``, for a model with a ``failure`` criterion. A failed call gives NaN."""
        if not self._outputs:
            raise ValueError("This model has no outputs: it gives margins")
        values = self._values(self._points(x), tolerant=False)
        return pd.DataFrame(np.where(self._counts_as_failed(values)[:, None], np.nan, values), columns=self._outputs)

    def failed_share(self, samples: ArrayLike, weights: ArrayLike) -> float:
        """The share of a run's pf that came from failed calls, given its ``samples`` and ``weights``.

        The samples of active learning were not called. Each counts as the nearest failure that was, which is rough.
        """
        return self._failed_calls.share(np.asarray(samples), np.asarray(weights)) if self._failed_calls else 0.0

    def _points(self, x: Any) -> Array:
        """A data frame is read by name, if the model knows the names of its inputs."""
        names = list(self.criterion.names if self.criterion else getattr(innermost(self), "input_names", ()))
        is_named = isinstance(x, pd.DataFrame) and names and set(names) <= set(x.columns)
        return np.atleast_2d(np.asarray(x[names] if is_named else x, dtype=float))

    def _counts_as_failed(self, outputs: Array) -> Array:
        """Unless failed calls count as failure, -inf is an output like any other, and the criterion judges it."""
        return _is_failed(outputs) & (self._failed_calls is not None)

    def _judged(self, x: Array, values: Array, tolerant: bool) -> Array:
        """The margins, from the values that the function gave."""
        if not self.criterion:
            return values
        margins, failed = self.criterion.margins(x, values), self._counts_as_failed(values)
        margins[failed] = -np.inf
        unanswered = np.isnan(values[:, 0])
        if (undefined := np.isnan(margins).any(axis=1) & ~unanswered).any():
            self.last_fault = self.criterion.undefined(x[undefined.argmax()], values[undefined.argmax()])
            if not tolerant:
                raise self.last_fault
        margins[undefined | unanswered] = np.nan
        if self._failed_calls:
            self._failed_calls.note(x, margins, failed)
        return margins

    def _values(self, x: Array, tolerant: bool) -> Array:
        """The function's margins or outputs, from the journal or from new calls."""
        if self._failed_calls and not self._has_answered and len(x):
            return np.vstack([self._first_values(x[:1]), self._values(x[1:], tolerant)])
        return self._called(x, tolerant, forgiving=self._failed_calls is not None)

    def _first_values(self, x: Array) -> Array:
        try:
            return self._called(x, tolerant=False, forgiving=False)
        except FailedCall as error:
            error.add_note(_FIRST_FAILED)
            raise

    def _called(self, x: Array, tolerant: bool, forgiving: bool) -> Array:
        function = self.function.margins if isinstance(self.function, Model) else self.function
        noun = "output" if self._outputs else "mode"
        limit_state = LimitState(function, self.vectorized, self._outputs or self.modes, tolerant, forgiving, noun)
        values = limit_state.blank(len(x))
        with signals_as_interrupts():
            if self.vectorized and self.n_jobs == 1 and self._journal is None and (len(x) or not self._outputs):
                values = self._call_at_once(limit_state, x)
            else:
                if self._journal:
                    self._recall(self._journal, x, values)
                if (new := np.isnan(values[:, 0])).any():
                    if self._journal and (doubt := self._journal.doubt(tolerant=tolerant)):
                        warn(doubt)
                    values[new] = self._call_in_tasks(limit_state, x[new])
        self._answered += len(x)
        self._has_answered = self._has_answered or not np.isnan(values).all()
        return values

    def _recall(self, journal: Journal, x: Array, values: Array) -> None:
        journal.recall(x, values)
        values[self._is_stale(values)] = np.nan

    def _is_stale(self, values: Array) -> Array:
        """Whether each stored call is a failed one, although such calls no longer count as failure."""
        return _is_failed(values) & bool(self._outputs and not self._failed_calls)

    def _call_at_once(self, limit_state: LimitState, x: Array) -> Array:
        margins, error = limit_state.attempt(x)
        self.last_fault = error or self.last_fault
        if error and limit_state.is_fatal(error):
            raise error
        return margins

    def _call_in_tasks(self, limit_state: LimitState, x: Array) -> Array:
        with self._journal.recording() if self._journal else nullcontext() as recorder:
            batch = self._under_way = Batch(limit_state, x, recorder, self.n_jobs)
            try:
                batch.run(head_start=self._first_call_alone and not self._has_answered)
            finally:
                self._under_way = None
        if self._journal:
            self._journal.remember(x, batch.margins)
        self.last_fault = batch.last_fault or self.last_fault
        if batch.fatal:
            raise batch.fatal
        return batch.margins


def _is_failed(outputs: Array) -> Array:
    """A failed call that counts as failure has -inf for each output."""
    return (outputs == -np.inf).all(axis=1)


def _criterion(
    function: Callable[..., Any],
    failure: Failure | None,
    outputs: Sequence[str] | None,
    names: Sequence[str] | None,
    constants: Mapping[str, float] | None,
) -> Criterion | None:
    own_outputs = mode_names(outputs, "outputs") or getattr(function, "output_names", ())
    if failure is None:
        if own_outputs or names or constants:
            raise ValueError(
                "Outputs, names and constants need a criterion, such as Model(..., failure='stress > 355')"
            )
        return None
    if not own_outputs:
        raise ValueError("failure needs outputs: the names of what the function or the program gives")
    own_names = mode_names(names, "names") or getattr(function, "input_names", ())
    criterion = Criterion(failure, own_names, {**getattr(function, "constants", {}), **(constants or {})}, own_outputs)
    if criterion.used.isdisjoint(own_outputs):
        raise ValueError(f"The failure criterion {criterion} uses none of the outputs ({listing(own_outputs)})")
    return criterion


def calls_so_far(model: Model) -> int:
    """How many points the model has dealt with. Another thread may ask while a batch is under way."""
    batch = model._under_way
    return model._answered + (batch.finished if batch else 0)


def journal_calls(model: Model, d: int) -> tuple[Array, Array]:
    """The points (n, d) and the margins (n, K) in the model's journal, in the order in which they were stored."""
    columns = max(len(model.modes), 1)
    if model._journal:
        x, values = model._journal.calls(d, len(model._outputs) or columns)
        x, values = x[~model._is_stale(values)], values[~model._is_stale(values)]
        margins = model._judged(x, values, tolerant=True)
        return x[~np.isnan(margins[:, 0])], margins[~np.isnan(margins[:, 0])]
    if isinstance(model.function, Model):
        return journal_calls(model.function, d)
    return np.empty((0, d)), np.empty((0, columns))


def runs_program(function: Callable[..., Any]) -> bool:
    """Whether ``function`` is, or stands for, an external program."""
    return getattr(innermost(function), "is_program", False)


def innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    """What a Model calls in the end, through any others that it wraps."""
    return innermost(function.function) if isinstance(function, Model) else function


def _identity(function: Callable[..., Any]) -> str:
    """By which a journal knows its model. A wrapped Model gives margins, so its criterion is a part of that."""
    if not isinstance(function, Model):
        return getattr(function, "identity", "")
    criterion = f" {function.criterion} {function.criterion.constants}" if function.criterion else ""
    inner = _identity(function.function) + criterion
    return WRAPPED + inner if inner else ""


def check_order(function: Callable[..., Any], given: Sequence[str]) -> None:
    """Refuse inputs that stand in other places than a wrapped model has for them. It may call them otherwise."""
    if isinstance(function, Model):
        check_order(function.function, given)
    criterion = function.criterion if isinstance(function, Model) else None
    taken = criterion.names if criterion else getattr(function, "input_names", ())
    if any(name in given and given.index(name) != place for place, name in enumerate(taken)):
        raise ValueError(f"The model takes {listing(taken)}, but the inputs are {listing(given)}, in this order")


def _modes_of(function: Callable[..., Any], modes: Sequence[str] | None) -> tuple[str, ...]:
    """The modes given, or else those of a Model that ``function`` is or stands for."""
    given = mode_names(modes)
    own = function.modes if isinstance(function, Model) else getattr(function, "declared_modes", ())
    if given and own and given != own:
        raise ValueError(f"The modes are given as {listing(given)}, but the model's own are {listing(own)}")
    return given or own


def as_model(g: Callable[..., Any], inputs: Inputs) -> Model:
    dimension(inputs)
    model = g if isinstance(g, Model) else Model(g)
    for names in (getattr(model.function, "input_names", ()), model.criterion.names if model.criterion else ()):
        if names and names != inputs.names:
            raise ValueError(
                f"The model takes {listing(names)}, but the inputs are {listing(inputs.names)}, in this order"
            )
    check_order(model, inputs.names)
    check_formats(model, lambda: even_points(inputs, FORMAT_PROBES))
    if isinstance(program := model.function, ExternalProgram):
        used = {field.name for field in program.deck.fields} | (model.criterion.used if model.criterion else set())
        warn_of_unused([*inputs.names, *program.constants], used)
    return model


def check_formats(function: Callable[..., Any], points: Callable[[], Array]) -> None:
    """If this is a program with number formats, try them on the ``points``, which are only made then."""
    if isinstance(program := innermost(function), ExternalProgram) and any(own.format for own in program.deck.fields):
        program.check_formats(points())


def warn_of_unused(names: Sequence[str], used: set[str]) -> None:
    if unused := [name for name in names if name not in used]:
        warn(
            f"Nothing uses {listing(unused)}: neither a field of a template nor the failure criterion. If failure "
            "depends on it, say so in the criterion"
        )
