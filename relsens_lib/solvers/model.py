"""The class Model, which joins a function to its failure modes, failure criterion, workers and journal.

The function gives *values*, which are either margins or outputs. If they are outputs, such as a stress, the failure
criterion turns them into margins. The journal stores the values, so it stays valid when the criterion changes.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..basics.common import Array, count, listing
from ..basics.diagnostics import warn
from ..basics.files import PathLike
from ..core.answers import CheckedFunction, FailedCall, checked_names, current_call
from ..core.limit_state import LimitState, StoredCalls, check_callable
from ..core.modes import CalledFailures
from ..inputs.base import Inputs, even_points
from .criterion import Criterion, Failure
from .journal.journal import Journal
from .journal.point_index import make_row_finder
from .journal.signature import WRAPPED_PREFIX
from .journal.staleness import Answer, check_answers
from .parallel.batch import Batch
from .surroundings import signals_as_interrupts
from .traits import FORMAT_PROBES, Traits, check_formats, check_unused, traits_of

_FIRST_CALL_FAILED_NOTE = (
    "A failed call counts as failure only once the model has answered, since the set-up may be wrong. If it is sound, "
    "start with another seed"
)
# The call that is repeated to test a journal is chosen among this many.
_MOST_CALLS_TO_CHOOSE_FROM = 10_000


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
        An SQLite file that stores each call as it finishes; a stored call is not made again. A run that finds
        calls in it repeats one of them, and refuses the file if the answer has changed.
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
        traits = traits_of(function)
        self._function_traits = traits
        self.criterion = _make_criterion(traits, failure, outputs, names, constants)
        if self.criterion and modes is not None:
            raise ValueError("modes has no use beside failure, which names its modes itself")
        self.modes = self.criterion.modes if self.criterion else _resolve_modes(traits, modes)
        self._output_names = self.criterion.outputs if self.criterion else ()
        if failed_calls not in ("error", "failure") or (failed_calls == "failure" and not self._output_names):
            raise ValueError(
                f"failed_calls may be 'error' or, for a model with outputs, 'failure'; not {failed_calls!r}"
            )
        self._failed_calls_fail = failed_calls == "failure"
        # If failed calls count as failure, each failing point is kept here, labelled by whether its call failed.
        self._called_failures = CalledFailures()
        self.vectorized = vectorized and traits.vectorized
        self.n_jobs = -1 if n_jobs == -1 else count(n_jobs, "n_jobs")
        self.last_fault: Exception | None = None
        self._finished_points = 0
        self._running_batch: Batch | None = None
        # A journal of outputs records no modes, since these belong to the criterion, which may change.
        stored_modes = () if self._output_names else self.modes
        self._journal = None if journal is None else Journal(journal, traits, stored_modes, self._output_names)
        # The journal is tested before it is first used at all, and again before it serves another run.
        self._test_before_storing = self._test_before_serving = bool(self._journal and self._journal.has_calls)
        # Until the function has answered once, an error may mean that the whole set-up is wrong.
        self._has_answered = False
        self._first_texts: dict[str, Any] = {}

    @property
    def traits(self) -> Traits:
        """The description of this model for another Model that wraps it."""
        identity = self._function_traits.identity
        # The outer model stores margins, which depend on the criterion too.
        if self.criterion:
            identity += f" {self.criterion} {self.criterion.constants}"
        return Traits(
            vectorized=self.vectorized,
            identity=WRAPPED_PREFIX + identity if identity else "",
            modes=self.modes,
            first_call_alone=self._function_traits.first_call_alone,
        )

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        """Return the margin of each mode at each row of ``x``.

        Parameters
        ----------
        x : array_like, shape (n, d)
            Each row that the journal does not hold costs one model call.
        tolerant : bool
            For points far out in the tails, where a valid model may break. A point at which the model gives NaN or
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
        points = self._as_points(x)
        return self._to_margins(points, self._evaluate(points, tolerant), tolerant)

    def outputs(self, x: ArrayLike) -> pd.DataFrame:
        """Return the outputs at each row of ``x``, for a model with a failure criterion. A failed call gives NaN."""
        if not self._output_names:
            raise ValueError("This model has no outputs: it gives margins")
        values = self._evaluate(self._as_points(x), tolerant=False)
        call_failed = self._counts_as_failed_call(values)
        return pd.DataFrame(np.where(call_failed[:, None], np.nan, values), columns=self._output_names)

    def failed_share(self, samples: ArrayLike, weights: ArrayLike) -> float:
        """Return the share of a run's pf that came from failed calls, given its ``samples`` and ``weights``.

        Active learning does not call the model at its samples. Each of them counts as the nearest failing point that
        was called, so the share is then rough.
        """
        samples = np.asarray(samples)
        weights = np.asarray(weights)
        if not self._failed_calls_fail or not len(samples) or not self._called_failures.labels.any():
            return 0.0
        return float(weights @ self._called_failures.labels_at(samples) / weights.sum())

    def as_limit_state(self, inputs: Inputs) -> LimitState:
        """Check the names, the order and any number formats of the model's inputs. Every sampler does this first."""
        traits = self._function_traits
        for names in (traits.input_names, self.criterion.names if self.criterion else ()):
            if names and names != inputs.names:
                raise _wrong_inputs_error(names, inputs.names)
        check_order(self, inputs.names)
        warn(*check_formats(traits_of(innermost(self)), lambda: even_points(inputs, FORMAT_PROBES)))
        if traits.deck:
            used = {field.name for field in traits.deck.fields}
            if self.criterion:
                used |= self.criterion.used
            warn(*check_unused([*inputs.names, *traits.constants], used))
        return self

    def begin_run(self) -> None:
        """Have the journal tested before it next serves a call. Every sampler does this first."""
        self._test_before_serving = bool(self._journal and self._journal.has_calls)
        if isinstance(self.function, Model):
            self.function.begin_run()

    def stored_calls(self, inputs: Inputs) -> StoredCalls:
        """Return the calls in the journal that have a margin under the present criterion."""
        if not self._journal:
            return (
                self.function.stored_calls(inputs) if isinstance(self.function, Model) else super().stored_calls(inputs)
            )
        layout = self._journal.layout
        x, values = self._journal.read_all_calls(len(inputs.names))
        x = layout.completed(x, inputs)
        if self._test_before_serving and len(x):
            self._test_journal(x[0])
        is_usable = ~self._must_be_repeated(values)
        x = x[is_usable]
        margins = self._to_margins(x, values[is_usable], tolerant=True)
        is_defined = ~np.isnan(margins[:, 0])
        find = make_row_finder(layout.keys(x[is_defined]))
        return StoredCalls(x[is_defined], margins[is_defined], lambda points: find(layout.keys(points)))

    def _as_points(self, x: Any) -> Array:
        """Return ``x`` as an (n, d) array. A data frame is read by name, if it has a column for each named input."""
        names = list(self.criterion.names if self.criterion else traits_of(innermost(self)).input_names)
        if isinstance(x, pd.DataFrame) and names and set(names) <= set(x.columns):
            x = x[names]
        return np.atleast_2d(np.asarray(x, dtype=float))

    def _counts_as_failed_call(self, outputs: Array) -> Array:
        """Tell which rows stand for failed calls. Unless these count as failure, -inf is an output like any other."""
        return _is_failed_call(outputs) & self._failed_calls_fail

    def _must_be_repeated(self, stored_values: Array) -> Array:
        """Tell which stored calls are unusable, because they failed and failed calls no longer count as failure."""
        return _is_failed_call(stored_values) & bool(self._output_names and not self._failed_calls_fail)

    def _to_margins(self, x: Array, values: Array, tolerant: bool) -> Array:
        """Apply the criterion to the function's values. Without a criterion, the values are the margins already."""
        if not self.criterion:
            return values
        margins = self.criterion.margins(x, values)
        call_failed = self._counts_as_failed_call(values)
        margins[call_failed] = -np.inf

        unanswered = np.isnan(values[:, 0])
        undefined = np.isnan(margins).any(axis=1) & ~unanswered
        if undefined.any():
            row = undefined.argmax()
            self.last_fault = self.criterion.undefined(x[row], values[row])
            if not tolerant:
                raise self.last_fault
        margins[undefined | unanswered] = np.nan

        if self._failed_calls_fail:
            point_fails = (margins <= 0).any(axis=1)
            self._called_failures.add(x[point_fails], labels=call_failed[point_fails])
        return margins

    def _evaluate(self, x: Array, tolerant: bool) -> Array:
        """Return the function's values at the rows of ``x``: from the journal if it has them, or else by new calls."""
        with signals_as_interrupts():
            values = self._look_up(x, tolerant)
            is_new = np.isnan(values[:, 0])
            self._finished_points += len(x) - int(is_new.sum())
            if is_new.any() and self._failed_calls_fail and not self._has_answered:
                first = is_new.argmax()
                values[first] = self._call_first_point(x[[first]])
                is_new[first] = False
            if is_new.any():
                function = self._checked_function(tolerant=tolerant, failed_calls_fail=self._failed_calls_fail)
                values[is_new] = self._call(function, x if is_new.all() else x[is_new])
        return values

    def _checked_function(self, *, tolerant: bool, failed_calls_fail: bool = False) -> CheckedFunction:
        # Within another model, this one may be a worker's copy, which is thrown away with its first texts.
        outer_texts = current_call.get().first_texts
        return CheckedFunction(
            self.function.margins if isinstance(self.function, Model) else self.function,
            vectorized=self.vectorized,
            columns=self._output_names or self.modes,
            tolerant=tolerant,
            failed_calls_fail=failed_calls_fail,
            column_noun="output" if self._output_names else "mode",
            first_texts=self._first_texts if outer_texts is None else outer_texts,
        )

    def _look_up(self, x: Array, tolerant: bool) -> Array:
        """Return the journal's values at the rows of ``x``, with NaN in each row that needs a new call."""
        if not self._journal or not len(x):
            return self._checked_function(tolerant=tolerant).unanswered(len(x))
        values = self._journal.look_up(x)
        values[self._must_be_repeated(values)] = np.nan
        is_new = np.isnan(values[:, 0])
        if is_new.any() and (mismatch := self._journal.check_resumption(tolerant=tolerant)):
            warn(mismatch)
        if self._test_before_storing or (self._test_before_serving and not is_new.all()):
            self._test_journal(x[0])
        return values

    def _test_journal(self, some_point: Array) -> None:
        """Refuse a journal whose answers are stale. ``some_point`` gives any input that the stored calls lack."""
        assert self._journal
        x, values = self._journal.read_some_calls(len(some_point), _MOST_CALLS_TO_CHOOSE_FROM)
        is_answer = ~(_is_failed_call(values) & bool(self._output_names))
        x, values = np.where(np.isnan(x), some_point, x)[is_answer], values[is_answer]
        if len(x):
            g = (self.criterion.margins(x, values) if self.criterion else values).min(axis=1)
            self._has_answered = check_answers(self._journal.path.name, x, values, g, self._call_again)
        self._test_before_storing = self._test_before_serving = False

    def _call_again(self, point: Array) -> Answer:
        """Repeat a stored call wherever new ones would be made, without storing it."""
        batch = Batch(self._checked_function(tolerant=True), point[None], None, self.n_jobs)
        batch.run(first_task_alone=False)
        return batch.values[0], batch.last_fault

    def _call_first_point(self, x: Array) -> Array:
        """Insist on an answer, since a wrong set-up would otherwise make every point count as a failure."""
        try:
            return self._call(self._checked_function(tolerant=False), x)
        except FailedCall as error:
            error.add_note(_FIRST_CALL_FAILED_NOTE)
            raise

    def _call(self, function: CheckedFunction, x: Array) -> Array:
        """Make new calls at the rows of ``x``."""
        if self._journal and self._journal.layout.fields:
            # Points that give the same deck share one call.
            _, rows, places = np.unique(self._journal.layout.keys(x), axis=0, return_index=True, return_inverse=True)
            values = function.unanswered(len(x))
            values[np.sort(rows)] = self._call_in_tasks(function, x[np.sort(rows)])
            values = values[rows[places.ravel()]]
        elif not self.vectorized or self.n_jobs != 1 or self._journal:
            values = self._call_in_tasks(function, x)
        else:
            values = self._call_at_once(function, x)
        self._finished_points += len(x)
        self._has_answered = self._has_answered or not np.isnan(values).all()
        return values

    def _call_at_once(self, function: CheckedFunction, x: Array) -> Array:
        """Pass all the points to a vectorised function in one call, in this process."""
        values, error = function.attempt(x)
        self.last_fault = error or self.last_fault
        if error and function.is_fatal(error):
            raise error
        return values

    def _call_in_tasks(self, function: CheckedFunction, x: Array) -> Array:
        """Split the points into tasks, which workers can share and the journal can store one by one."""
        with self._journal.recording() if self._journal else nullcontext() as recorder:
            batch = Batch(function, x, recorder, self.n_jobs)
            self._running_batch = batch
            try:
                batch.run(first_task_alone=self._function_traits.first_call_alone and not self._has_answered)
            finally:
                self._running_batch = None
        if self._journal:
            self._journal.remember(x, batch.values)
        self.last_fault = batch.last_fault or self.last_fault
        if batch.fatal_error:
            raise batch.fatal_error
        return batch.values


def _is_failed_call(outputs: Array) -> Array:
    """Tell which rows have -inf for every output, which is the mark of a failed call that counts as failure."""
    return (outputs == -np.inf).all(axis=1)


def _make_criterion(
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


def _resolve_modes(traits: Traits, modes: Sequence[str] | None) -> tuple[str, ...]:
    """Return the modes given, or else those that the function declares."""
    given = checked_names(modes)
    if given and traits.modes and given != traits.modes:
        raise ValueError(f"The modes are given as {listing(given)}, but the model's own are {listing(traits.modes)}")
    return given or traits.modes


def calls_so_far(model: Model) -> int:
    """Return how many points the model has dealt with. Another thread may ask this while a batch is running."""
    batch = model._running_batch
    return model._finished_points + (batch.finished_points if batch else 0)


def innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function that a Model calls in the end, through any other Models that it wraps."""
    return innermost(function.function) if isinstance(function, Model) else function


def check_order(function: Callable[..., Any], given: Sequence[str]) -> None:
    """Refuse the ``given`` input names if the function, or a model inside it, expects one at another position.

    Only the names that both sides use are compared, since a wrapped model may have other names for its inputs.
    """
    expected = traits_of(function).input_names
    if isinstance(function, Model):
        check_order(function.function, given)
        expected = function.criterion.names if function.criterion else ()
    if any(name in given and given.index(name) != position for position, name in enumerate(expected)):
        raise _wrong_inputs_error(expected, given)


def _wrong_inputs_error(expected: Sequence[str], given: Sequence[str]) -> ValueError:
    return ValueError(f"The model takes {listing(expected)}, but the inputs are {listing(given)}, in this order")
