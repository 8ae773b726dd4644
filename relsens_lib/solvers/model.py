"""A limit state together with its modes, its failure criterion, its workers and its journal."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.answers import CheckedFunction, FailedCall, checked_names
from ..core.common import Array, PathLike, count, listing
from ..core.diagnostics import warn
from ..core.limit_state import LimitState, StoredCalls, check_callable
from ..core.modes import CalledFailures
from ..inputs.base import Inputs, even_points
from .criterion import Criterion, Failure
from .journal.database import WRAPPED, Signature
from .journal.journal import Journal
from .journal.nearby import row_finder
from .parallel.batch import Batch
from .signals import signals_as_interrupts
from .traits import FORMAT_PROBES, Traits, check_formats, check_unused, traits_of

_FIRST_FAILED = (
    "A failed call counts as failure only once the model has answered, since the set-up may be wrong. If it is sound, "
    "start with another seed"
)


class Model(LimitState):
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
        check_callable(function)
        self.function = function
        self._function_traits = traits = traits_of(function)
        self.criterion = _criterion(traits, failure, outputs, names, constants)
        if self.criterion and modes is not None:
            raise ValueError("modes has no use beside failure, which names its modes itself")
        self.modes = self.criterion.modes if self.criterion else _modes(traits, modes)
        self._outputs = self.criterion.outputs if self.criterion else ()
        if failed_calls not in ("error", "failure") or (failed_calls == "failure" and not self._outputs):
            raise ValueError(
                f"failed_calls may be 'error' or, for a model with outputs, 'failure'; not {failed_calls!r}"
            )
        self._failed_calls = CalledFailures() if failed_calls == "failure" else None
        self.vectorized = vectorized and traits.vectorized
        self.n_jobs = -1 if n_jobs == -1 else count(n_jobs, "n_jobs")
        self.last_fault: Exception | None = None
        self._answered = 0
        self._under_way: Batch | None = None
        signature = Signature(traits.identity, () if self._outputs else self.modes, self._outputs)
        self._journal = None if journal is None else Journal(journal, signature)
        self._has_answered = bool(self._journal and self._journal.has_calls)

    @property
    def traits(self) -> Traits:
        """What another Model that wraps this one needs to know. It gets margins, so the criterion is part of it."""
        identity = self._function_traits.identity
        if self.criterion:
            identity += f" {self.criterion} {self.criterion.constants}"
        return Traits(
            vectorized=self.vectorized,
            identity=WRAPPED + identity if identity else "",
            modes=self.modes,
            first_call_alone=self._function_traits.first_call_alone,
        )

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
        samples, weights = np.asarray(samples), np.asarray(weights)
        if not self._failed_calls or not len(samples) or not self._failed_calls.labels.any():
            return 0.0
        return float(weights @ self._failed_calls.labels_at(samples) / weights.sum())

    def as_limit_state(self, inputs: Inputs) -> LimitState:
        """Check the names, the order and any number formats of the model's inputs. Every sampler does this first."""
        traits = self._function_traits
        for names in (traits.input_names, self.criterion.names if self.criterion else ()):
            if names and names != inputs.names:
                raise _wrong_inputs(names, inputs.names)
        check_order(self, inputs.names)
        warn(*check_formats(traits_of(innermost(self)), lambda: even_points(inputs, FORMAT_PROBES)))
        if traits.deck:
            used = {field.name for field in traits.deck.fields} | (self.criterion.used if self.criterion else set())
            warn(*check_unused([*inputs.names, *traits.constants], used))
        return self

    def stored_calls(self, d: int) -> StoredCalls:
        """Return the calls in the journal that have a margin under the present criterion, for ``d`` inputs."""
        if not self._journal:
            return self.function.stored_calls(d) if isinstance(self.function, Model) else super().stored_calls(d)
        x, values = self._journal.calls(d, len(self._outputs) or max(len(self.modes), 1))
        is_usable = ~self._is_stale(values)
        x, margins = x[is_usable], self._judged(x[is_usable], values[is_usable], tolerant=True)
        is_defined = ~np.isnan(margins[:, 0])
        return StoredCalls(x[is_defined], margins[is_defined], row_finder(x[is_defined]))

    def _points(self, x: Any) -> Array:
        """A data frame is read by name, if the model knows the names of its inputs."""
        names = list(self.criterion.names if self.criterion else traits_of(innermost(self)).input_names)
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
            fails = (margins <= 0).any(axis=1)
            self._failed_calls.add(x[fails], labels=failed[fails])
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
        limit_state = CheckedFunction(function, self.vectorized, self._outputs or self.modes, tolerant, forgiving, noun)
        values = limit_state.unanswered(len(x))
        with signals_as_interrupts():
            if self.vectorized and self.n_jobs == 1 and self._journal is None and (len(x) or not self._outputs):
                values = self._call_at_once(limit_state, x)
            else:
                if self._journal:
                    self._recall(self._journal, x, values)
                if (new := np.isnan(values[:, 0])).any():
                    if self._journal and (mismatch := self._journal.check_resumption(tolerant=tolerant)):
                        warn(mismatch)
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

    def _call_at_once(self, limit_state: CheckedFunction, x: Array) -> Array:
        margins, error = limit_state.attempt(x)
        self.last_fault = error or self.last_fault
        if error and limit_state.is_fatal(error):
            raise error
        return margins

    def _call_in_tasks(self, limit_state: CheckedFunction, x: Array) -> Array:
        with self._journal.recording() if self._journal else nullcontext() as recorder:
            batch = self._under_way = Batch(limit_state, x, recorder, self.n_jobs)
            try:
                batch.run(head_start=self._function_traits.first_call_alone and not self._has_answered)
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
    traits: Traits,
    failure: Failure | None,
    outputs: Sequence[str] | None,
    names: Sequence[str] | None,
    constants: Mapping[str, float] | None,
) -> Criterion | None:
    """Build the failure criterion. What the arguments leave out is taken from the function's ``traits``."""
    outputs = checked_names(outputs, "outputs") or traits.output_names
    if failure is None:
        if outputs or names or constants:
            raise ValueError(
                "Outputs, names and constants need a criterion, such as Model(..., failure='stress > 355')"
            )
        return None
    if not outputs:
        raise ValueError("failure needs outputs: the names of what the function or the program gives")
    names = checked_names(names, "names") or traits.input_names
    criterion = Criterion(failure, names, {**traits.constants, **(constants or {})}, outputs)
    if criterion.used.isdisjoint(outputs):
        raise ValueError(f"The failure criterion {criterion} uses none of the outputs ({listing(outputs)})")
    return criterion


def _modes(traits: Traits, modes: Sequence[str] | None) -> tuple[str, ...]:
    """Return the modes given, or else those that the function declares."""
    given = checked_names(modes)
    if given and traits.modes and given != traits.modes:
        raise ValueError(f"The modes are given as {listing(given)}, but the model's own are {listing(traits.modes)}")
    return given or traits.modes


def calls_so_far(model: Model) -> int:
    """How many points the model has dealt with. Another thread may ask while a batch is under way."""
    batch = model._under_way
    return model._answered + (batch.finished if batch else 0)


def innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function that a Model calls in the end, through any other Models that it wraps."""
    return innermost(function.function) if isinstance(function, Model) else function


def check_order(function: Callable[..., Any], given: Sequence[str]) -> None:
    """Refuse inputs that stand in other places than a wrapped model has for them. It may call them otherwise."""
    taken = traits_of(function).input_names
    if isinstance(function, Model):
        check_order(function.function, given)
        taken = function.criterion.names if function.criterion else ()
    if any(name in given and given.index(name) != place for place, name in enumerate(taken)):
        raise _wrong_inputs(taken, given)


def _wrong_inputs(taken: Sequence[str], given: Sequence[str]) -> ValueError:
    return ValueError(f"The model takes {listing(taken)}, but the inputs are {listing(given)}, in this order")
