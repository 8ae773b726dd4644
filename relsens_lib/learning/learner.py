"""The loop of active learning.

Each round has three steps:

1. Fit the surrogate to the calls so far.
2. Estimate pf on it, with the error that its uncertainty causes.
3. Find out which ``Phase`` the run is in, and make the calls of that phase.

A surrogate's own error bars cannot show a fault that it knows nothing of. So being accurate by those is not enough to
stop. It must also pass two tests by further calls: the ``far_test`` and the ``audit``.
"""

from enum import IntEnum, auto

import numpy as np
from tqdm import tqdm

from ..basics.common import Array
from ..basics.threads import one_blas_thread
from ..core.stages import Step
from ..inputs.base import Inputs
from ..surrogates.features import Features
from .acquisition import choose_next_points, initial_design
from .audit import Audit
from .far_test import FarTest
from .fitting.model_fit import ModelFit
from .fitting.pieces import flags_to_infinity
from .stopping import is_accurate, is_pf_within, overconfidence
from .survey import (
    CERTAIN_Z,
    PfEstimate,
    Survey,
    clip_and_transform,
    draw_uncertain_points,
    estimate_pf_error,
    make_survey,
)
from .training_set import TrainingSet

# With this relative error, pf is roughly known. The far test begins then, since a hidden mode is best found early.
ROUGH_TOLERANCE = 0.3
# It begins in any case this many calls after the initial design, free ones included. Without this, the worst of six
# runs with a hidden mode beside a crash ends on its budget 38% too low, instead of 3% off.
MOST_CALLS_BEFORE_FAR_TEST = 40
# It makes this many calls at once, unless the batch is larger. What they show may change where the next should go.
FAR_CALLS_PER_ROUND = 8
# A search for better pieces and a new survey take most of the time, and a few more calls change little. So they wait
# for a *major* round, which comes once the number of calls has grown by this factor.
# The survey is also renewed at the end of the run.
GROWTH_BETWEEN_MAJOR_ROUNDS = 1.1


class Phase(IntEnum):
    """What the next calls are for, in the usual order. A call that changes the surrogate can send a run back."""

    # Call where the surrogate's sign is uncertain, until pf is roughly known.
    EXPLORING = auto()
    # Call far out, where a hidden mode could lie.
    FAR_TEST = auto()
    # Make the first calls of the audit, or call around a point at which the audit was surprised.
    AUDIT = auto()
    # Call where the sign is uncertain again, until the tolerance is met.
    REFINING = auto()
    # Make the last calls of the audit, mostly along the boundary. A follow-up within the tolerance counts as these.
    FINAL_AUDIT = auto()
    CONVERGED = auto()


class Accuracy(IntEnum):
    """How well the surrogate knows pf, by its own error bars."""

    POOR = auto()
    ROUGH = auto()
    WITHIN_TOLERANCE = auto()


class Learner:
    """Makes the calls of active learning, ``batch`` at a time. After ``learn``, its attributes are the last round's.

    Attributes
    ----------
    training : TrainingSet
        The calls so far.
    fit : ModelFit
        The surrogate that is fitted to them.
    survey : Survey
        A sample of the points at which that surrogate may fail.
    phase : Phase
        The phase in which the run has ended. It is CONVERGED unless the budget ran out first.
    accuracy : Accuracy
        How well pf is known.
    history : dict
        The estimate of pf with its bounds, by the number of calls spent.
    """

    survey: Survey
    _far_points: Array

    def __init__(
        self, training: TrainingSet, inputs: Inputs, tolerance: float, batch: int, rng: np.random.Generator
    ) -> None:
        self.training = training
        self.fit = ModelFit(Features.from_inputs(inputs), training.modes)
        self.phase = Phase.EXPLORING
        self.accuracy = Accuracy.POOR
        self.history: dict[int, Step] = {}
        self._inputs = inputs
        self._tolerance = tolerance
        self._batch = batch
        self._rng = rng
        self._initial_design = initial_design(len(inputs.names), rng)
        self._far_test = FarTest(inputs, tolerance, rng)
        self._audit = Audit(rng)
        self._calls_at_major_round = 0
        # Each new call tests the surrogate's error bars. These are its misses, in standard deviations.
        self._misses_near_boundary: list[float] = []
        self._misses_far_out: list[float] = []

    def learn(self, bar: tqdm) -> None:
        """Call the model until the surrogate has converged or the budget is spent."""
        self.training.start(self._initial_design)
        while True:
            estimate = self._fit_and_estimate()
            status = f"pf {estimate.pf:.2e}, between {estimate.low:.2e} and {estimate.high:.2e}"
            bar.set_postfix_str(status, refresh=False)

            # Calls that other runs have left in the journal cost nothing, so they come before any new ones.
            if self.training.add_useful_free_calls(self.fit.surrogate, also_uncertain=not self.is_within_tolerance):
                continue

            self.phase = self._plan_next_calls(estimate.pf)
            if not self.converged and self.training.calls_left:
                self._make_calls()
            elif self.training.has_withheld_calls:
                # A resumed run has not yet seen what was stored after its earlier attempt. That may still contradict
                # the surrogate, so it gets a round before the run ends.
                self.training.release_withheld()
            else:
                return

    # Steps 1 and 2: the surrogate and its pf

    def _fit_and_estimate(self) -> PfEstimate:
        """Bring the surrogate, its survey, its accuracy and the history up to date with the calls."""
        training = self.training
        is_major_round = len(training.x) >= GROWTH_BETWEEN_MAJOR_ROUNDS * self._calls_at_major_round
        if is_major_round:
            self._calls_at_major_round = len(training.x)

        with one_blas_thread():
            self.fit.update(training.x, training.g, self._rng, search=is_major_round)
            surrogate = self.fit.surrogate
            if is_major_round or not training.calls_left:
                self.survey = make_survey(surrogate, self._inputs, self._rng)
            else:
                self.survey = self.survey.of(surrogate)
            estimate = self._estimate_on_survey()
            if self.is_within_tolerance:
                # The run may end on this, so a larger survey must confirm it.
                self.survey = make_survey(surrogate, self._inputs, self._rng, thorough=True)
                estimate = self._estimate_on_survey()

        self.history[training.calls_spent] = Step(training.calls_spent, estimate.pf, estimate.low, estimate.high)
        return estimate

    def _estimate_on_survey(self) -> PfEstimate:
        """Estimate pf with its error from the latest survey, and set ``accuracy`` by it."""
        # The one survey serves as the sample of the failing points, and as that of the safe ones.
        uncertain = draw_uncertain_points(self.survey, self.survey, self.error_factor, self._rng)
        estimate = estimate_pf_error(self.fit.surrogate, uncertain, self.survey.pf, self._rng)
        if is_accurate(estimate, self._tolerance, self._inputs, len(self.training.x)):
            self.accuracy = Accuracy.WITHIN_TOLERANCE
        elif is_pf_within(estimate, ROUGH_TOLERANCE):
            self.accuracy = Accuracy.ROUGH
        else:
            self.accuracy = Accuracy.POOR
        return estimate

    # Step 3: the next calls

    def _plan_next_calls(self, pf: float) -> Phase:
        """Return the phase that the run is in. To tell whether the far test is passed, its points are chosen here."""
        calls_after_design = len(self.training.x) - len(self._initial_design)
        are_tests_due = self.accuracy >= Accuracy.ROUGH or calls_after_design > MOST_CALLS_BEFORE_FAR_TEST
        if are_tests_due:
            # Which hidden modes would matter depends on pf, so a far test that was passed is looked at again.
            self._far_points = self._choose_far_points(pf)
            if len(self._far_points):
                return Phase.FAR_TEST
        if self._audit.surprise is not None:
            return Phase.AUDIT
        if not are_tests_due:
            return Phase.EXPLORING
        if not self._audit.is_first_part_done:
            return Phase.AUDIT
        if not self.is_within_tolerance:
            return Phase.REFINING
        return Phase.CONVERGED if self._audit.is_passed else Phase.FINAL_AUDIT

    def _make_calls(self) -> None:
        match self.phase:
            case Phase.EXPLORING | Phase.REFINING:
                self._misses_near_boundary += self._call_and_compare(self._choose_uncertain_points())
            case Phase.FAR_TEST:
                self._misses_far_out += self._call_and_compare(self._far_points)
            case Phase.AUDIT | Phase.FINAL_AUDIT:
                self._call_for_audit()

    def _choose_uncertain_points(self) -> Array:
        """Return the points whose calls would most reduce the uncertainty of the surrogate's sign."""
        branch_calls = [self.training.u[belongs] for belongs in self.fit.calls_by_branch()]
        return choose_next_points(self.fit.surrogate, self._inputs, self.survey, branch_calls, self._batch, self._rng)

    def _choose_far_points(self, pf: float) -> Array:
        """Return the points that the far test still needs. Once it is passed, there are none."""
        # A call without an answer counts too, or the test would ask for it again and again.
        failed = (self.training.g <= 0).any(axis=1)
        most = max(self._batch, FAR_CALLS_PER_ROUND)
        return self._far_test.next_points(self.fit.surrogate, self.training.u[~failed], pf, most)

    def _call_and_compare(self, u: Array) -> list[float]:
        """Call the model at these points, and return by how many standard deviations the surrogate missed."""
        rows = self.training.evaluate(u)
        misses = self.fit.surrogate.standardised_errors(self.training.x[rows], self.training.g[rows])
        return misses[np.isfinite(misses)].tolist()

    def _call_for_audit(self) -> None:
        """Call the model where the audit asks, and tell it how far off the surrogate was."""
        training, surrogate = self.training, self.fit.surrogate

        def predict(u: Array) -> Array:
            return surrogate(clip_and_transform(self._inputs, u)[1])

        points = self._audit.next_points(self.survey, predict, training.u, self._batch)
        rows = training.evaluate(points)
        x, g = training.x[rows], training.g[rows]

        # A value that keeps coming back is a flag. It has only a sign, so it cannot miss by its size.
        without_flags = np.apply_along_axis(flags_to_infinity, 0, training.g)[rows]
        misses = surrogate.standardised_errors(x, without_flags)
        # The first calls of the audit also go among the likely inputs, which say little about the boundary.
        if self._audit.is_first_part_done:
            self._misses_near_boundary += misses[np.isfinite(misses)].tolist()

        # A sign that the surrogate was sure it would not see is the grossest miss, also if the call has no value.
        # The branch with the lowest z-score decides. Here, a call without an answer is not safe.
        z_scores = surrogate.z_scores(x).min(axis=0, initial=np.inf)
        is_safe = (g > 0).all(axis=1)
        has_unexpected_sign = np.where(is_safe, z_scores < -CERTAIN_Z, z_scores > CERTAIN_Z)
        self._audit.record(
            training.u[rows],
            np.where(has_unexpected_sign, np.inf, np.nan_to_num(misses)),
            is_complete=len(x) >= len(points),
            is_within_tolerance=self.is_within_tolerance,
        )

    # What the result and its checks ask

    @property
    def converged(self) -> bool:
        return self.phase is Phase.CONVERGED

    @property
    def is_within_tolerance(self) -> bool:
        return self.accuracy is Accuracy.WITHIN_TOLERANCE

    @property
    def is_search_finished(self) -> bool:
        """Whether the far test and the first part of the audit are done, with no surprise left to follow up."""
        return self.phase >= Phase.REFINING

    @property
    def error_factor(self) -> float:
        """The factor by which the surrogate's own error bars have lately been too narrow where its sign is in doubt."""
        return overconfidence(self._misses_near_boundary)

    @property
    def far_error_factor(self) -> float:
        """The same factor at the far calls. They are the only test of a surrogate that was sure of itself too soon."""
        return overconfidence(self._misses_far_out)

    @property
    def unanswered_probability(self) -> float:
        """The probability of the region in which the model gives no answer."""
        z_scores = self.survey.z_scores[self.fit.unanswered_branches()]
        return float(self.survey.masses @ (z_scores <= 0).any(axis=0))
