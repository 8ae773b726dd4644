"""A failure domain is whatever tells which points fail, and so can be redrawn on.

There are three: the model itself, the surrogate of active learning, and the set that ``domain`` learns from the failure
samples. The estimators treat them alike.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic
from ..basics.threads import in_threads
from ..core.limit_state import LimitState
from ..inputs.base import Order, stepped
from ..sampling.assumptions import NOISY, NOT_NOISY
from .estimate import Estimate
from .failures import Failures, is_noisy_model

# On the model, each redrawn index takes this many calls, which give a standard error of at most 0.016.
DEFAULT_REDRAWS = 1000
# On a surrogate, the default is one redraw for each failure sample, up to this many. They give an error of 0.0016.
MOST_SURROGATE_REDRAWS = 100_000
# A margin has no slope over a step if, half way, it is off the straight line by this share of its changes. A jump is
# off by a half, and a smooth margin by about a hundredth.
MOST_BEND = 0.1
# So many of the steps may lack a slope, as those do that pass a corner between two ways to fail.
MOST_STEPS_WITHOUT_SLOPE = 0.1

Item = TypeVar("Item")
Result = TypeVar("Result")


class NoSlope(Exception):
    """The margin jumps at the edge of the failure domain, so its change cannot be split among the inputs."""


class FailureDomain(LimitState):
    """A limit state to redraw on, with what an estimator needs to know about it.

    Attributes
    ----------
    name : str
        What a result calls the redraws on this domain.
    failures : Failures
        The samples from which redraws start.
    default_redraws : int
        How many redraws an index takes, unless the user says otherwise.
    is_stand_in : bool
        Whether it only imitates the model. Its calls then cost nothing, and its edge is not exact.
    calls : int
        The calls of the model so far.
    """

    name: str
    failures: Failures
    default_redraws: int
    is_stand_in = True
    calls = 0

    def check(self, advice_on_calls: str) -> list[Diagnostic]:
        """Report whether the domain suits the failure samples."""
        return []

    def widen(self, estimate: Estimate) -> Estimate:
        """Add the error of the domain itself to a closed index or a Shapley effect that was found on it."""
        return estimate

    def map(
        self, task: Callable[[Item, np.random.Generator], Result], items: Sequence[Item], rng: np.random.Generator
    ) -> Iterator[Result]:
        """Yield the result of a random ``task`` for each item."""
        # Each item has its own random numbers, so that the order in which the threads run does not matter.
        seeded = list(zip(items, map(np.random.default_rng, rng.integers(2**63, size=len(items))), strict=True))
        return in_threads(lambda pair: task(*pair), seeded, len(self.failures.x))

    def changes(self, before: Array, after: Array, parts: Sequence[Order]) -> Array:
        """Split the change of the margin over short steps among the ``parts`` of the inputs: shape (steps, parts).

        The parts take their step one after another, so their changes add up to the whole, and a part that the margin
        ignores has none. Of several modes, the one counts that is nearest to failing ``before``.
        """
        steps = np.arange(len(before))
        first_margins = self.margins(before)
        mode = first_margins.argmin(axis=1)
        # Every second step takes the parts backwards, which shares out their interactions evenly.
        is_backwards = steps % 2 == 1
        x = before.copy()
        margins = [first_margins[steps, mode]]
        for forwards, backwards in zip(parts, reversed(parts), strict=True):
            for rows, columns in ((~is_backwards, forwards), (is_backwards, backwards)):
                x[np.ix_(rows, columns)] = after[np.ix_(rows, columns)]
            margins.append(self.margins(x)[steps, mode])

        # A discrete input has no value half way, and it is no fault of the margin if it jumps when that input does.
        discrete = list(stepped(self.failures.inputs))
        is_continuous = (before[:, discrete] == after[:, discrete]).all(axis=1)
        half_way = self.margins(np.where(is_continuous[:, None], (before + after) / 2, before))[steps, mode]
        with np.errstate(invalid="ignore"):
            changes = np.diff(margins, axis=0).T
            is_straight = abs(half_way - (margins[0] + margins[-1]) / 2) <= MOST_BEND * abs(changes).sum(axis=1)
            is_finite = np.isfinite(changes.sum(axis=1))
        has_slope = is_finite & (is_straight | ~is_continuous)
        if (~has_slope).sum() > 1 + MOST_STEPS_WITHOUT_SLOPE * len(steps):
            raise NoSlope
        changes[is_backwards] = changes[is_backwards, ::-1]
        return np.where(is_finite[:, None], changes, 0)


class ModelDomain(FailureDomain):
    """The failure domain of the model itself."""

    name = "redraw"
    default_redraws = DEFAULT_REDRAWS
    is_stand_in = False

    def __init__(self, failures: Failures, model: LimitState) -> None:
        self.failures = failures
        self._model = model

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        margins = self._model.margins(x, tolerant=tolerant)
        self.calls += len(margins)
        return margins

    def check(self, advice_on_calls: str) -> list[Diagnostic]:
        """Spend a few calls to see that the failure samples fail again, and that the model is not noisy."""
        return [NOISY if is_noisy_model(self.failures, self) else NOT_NOISY]

    def map(
        self, task: Callable[[Item, np.random.Generator], Result], items: Sequence[Item], rng: np.random.Generator
    ) -> Iterator[Result]:
        """Take one item after another, since a user's model may not bear being called from two threads."""
        return (task(item, rng) for item in items)


class SurrogateDomain(FailureDomain):
    """The failure domain of the surrogate on which a run was sampled.

    It adds no error to that of the run, which ``SurrogateError`` gives for every estimator.
    """

    name = "redraw on a surrogate"

    def __init__(self, failures: Failures, surrogate: LimitState) -> None:
        self.failures = failures
        self.default_redraws = int(np.clip(len(failures.run.samples), DEFAULT_REDRAWS, MOST_SURROGATE_REDRAWS))
        self._surrogate = surrogate

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        return self._surrogate.margins(x)
