"""What a sampler or an estimator may ask of a model.

A limit state g maps points to numbers, and a point fails where g <= 0. A model may name several failure modes. Each
mode then has a *margin* of its own, and g is the least of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..basics.common import Array
from ..inputs.base import Inputs, dimension
from .answers import CheckedFunction


class StoredCalls(NamedTuple):
    """The calls that a model has kept from earlier runs, oldest first.

    ``find`` takes points, and returns the row numbers of those among them that are stored.
    """

    x: Array
    margins: Array
    find: Callable[[Array], list[int]]


class LimitState(Protocol):
    """A model whose answers are checked. A class that derives from this only has to define ``margins``.

    Attributes
    ----------
    modes : tuple of str
        The names of the failure modes. It is empty if the model names none.
    last_fault : Exception or None
        The error at the latest point that got no answer.
    """

    modes: tuple[str, ...] = ()
    last_fault: Exception | None = None

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        """Return the margins at the rows of ``x``, with a column for each mode, or one column if there are no modes.

        If the model gives no answer at a point, that is an error. With ``tolerant``, it gives a row of NaN instead.
        """

    def __call__(self, x: ArrayLike) -> Array:
        """Return g at each row of ``x``, which is the least margin of its modes: shape (n,)."""
        return self.margins(x).min(axis=1)

    def begin_run(self) -> None:
        """Learn that a sampler starts, and so that the model may have changed since its last call."""
        return

    def stored_calls(self, inputs: Inputs) -> StoredCalls:
        """Return the calls of earlier runs. Only a model with a journal has any."""
        columns = max(len(self.modes), 1)
        return StoredCalls(np.empty((0, len(inputs.names))), np.empty((0, columns)), find=lambda x: [])


@runtime_checkable
class LimitStateSource(Protocol):
    """A model that is more than a plain function, such as a ``Model`` or an ``ExternalProgram``."""

    def as_limit_state(self, inputs: Inputs) -> LimitState:
        """Check that the model suits these inputs, and return its limit state."""


class PlainLimitState(LimitState):
    """A Python function of an (n, d) array, which is called in this process."""

    def __init__(self, function: Callable[..., Any], modes: tuple[str, ...] = ()) -> None:
        check_callable(function)
        self.function = function
        self.modes = modes

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        checked = CheckedFunction(self.function, vectorized=True, columns=self.modes, tolerant=tolerant)
        margins, error = checked.attempt(np.atleast_2d(np.asarray(x, dtype=float)))
        self.last_fault = error or self.last_fault
        if error and checked.is_fatal(error):
            raise error
        return margins


def limit_state_for_run(g: Callable[..., Any], inputs: Inputs) -> LimitState:
    """Return the limit state with which a sampler begins a run."""
    model = as_limit_state(g, inputs)
    model.begin_run()
    return model


def as_limit_state(g: Callable[..., Any], inputs: Inputs) -> LimitState:
    """Return the limit state for whatever a user has passed as ``g``."""
    # This refuses an argument that is not a model of the inputs.
    dimension(inputs)
    # The class itself must have the method, or else a wrapper that forwards attributes to a Model would be bypassed.
    if isinstance(g, LimitStateSource) and issubclass(type(g), LimitStateSource):
        return g.as_limit_state(inputs)
    return PlainLimitState(g)


def check_callable(function: object) -> None:
    """Refuse a limit state that cannot be called."""
    if not callable(function):
        raise ValueError(f"The limit state must be a function, not {function!r}")
