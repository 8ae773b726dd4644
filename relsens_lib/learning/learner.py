"""The loop of active learning.

Each round fits the surrogate to the calls so far, and estimates pf with its error. It then calls the model in one of
three ways: where the surrogate's sign is uncertain, for the ``far_test``, or for the ``audit``. The loop ends when the
tolerance is met and those two tests are passed, or when the budget is spent.

A point at which the model gives no answer is not known to be safe. So the loop learns the region of such points as one
more failure mode, in an extra last column of g. The final surrogate leaves that column out.
"""

from dataclasses import replace

import numpy as np
from tqdm import tqdm

from ..core.common import Array
from ..core.stages import Step
from ..core.threads import one_blas_thread
from ..inputs.base import Inputs
from .acquisition import choose_next_points, initial_design
from .audit import Audit
from .far_test import FarTest
from .stopping import is_accurate, is_pf_within, overconfidence
from .surrogates.features import Features
from .surrogates.kernel import Kernel
from .surrogates.piece_search import assign_new_calls, improve_pieces
from .surrogates.pieces import PieceFitter, Pieces, flags_to_infinity
from .surrogates.surrogate import Surrogate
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
# It begins in any case this many calls after the initial design. Without this, the worst of six runs with a hidden mode
# beside a crash ends on its budget 38% too low, instead of 3% off.
MOST_CALLS_BEFORE_FAR_TEST = 40
# It makes this many calls at once, unless the batch is larger. What they show may change where the next should go.
FAR_CALLS_PER_ROUND = 8
# A search for better pieces and a new survey take most of the time, and a few more calls change little. So they are
# done only in a *major* round, which comes once the number of calls has grown by this factor.
GROWTH_BETWEEN_MAJOR_ROUNDS = 1.1
# Noise or roughness above this share of a kernel's linear term moves several percent of the failures across g = 0.
HARMFUL_ROUGHNESS_SHARE = 0.02
# A length scale below this many standard deviations of an input suggests a jump. Smooth models have twice this or more,
# and jumps have a quarter of it. With half of this limit, some jumps and sharp corners get no warning.
SHORT_LENGTH_SCALE = 1.0


class Learner:
    """The state of active learning. After ``learn``, the attributes describe the last round.

    Attributes
    ----------
    surrogate : Surrogate
        The latest fit, with the extra column for calls that got no answer.
    survey : Survey
        The latest sample of the points at which that surrogate may fail.
    history : dict
        The estimate of pf with its bounds, by the number of calls spent.
    within_tolerance, far_test_passed : bool
        Two conditions for convergence.
    audit : Audit
        The test that is the third.
    is_roughly_known : bool
        Whether pf is known to within ``ROUGH_TOLERANCE``.
    """

    surrogate: Surrogate
    survey: Survey

    def __init__(self, training: TrainingSet, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> None:
        self.training = training
        self.history: dict[int, Step] = {}
        self.is_roughly_known = False
        self.within_tolerance = False
        self.far_test_passed = False
        self.audit = Audit(rng)
        self._inputs = inputs
        self._tolerance = tolerance
        self._rng = rng
        self._initial_design = initial_design(len(inputs.names), rng)
        self._far_test = FarTest(inputs, tolerance, rng)
        self._features = Features.from_inputs(inputs)
        self._unanswered_column = training.g.shape[1]
        self._pieces_by_column = [Pieces()] * (self._unanswered_column + 1)
        self._calls_at_major_round = 0
        self._errors_near_boundary: list[float] = []
        self._errors_far_out: list[float] = []

    @property
    def converged(self) -> bool:
        return self.within_tolerance and self.far_test_passed and self.audit.is_passed

    @property
    def is_search_finished(self) -> bool:
        """Whether the far test and the first part of the audit are done, with no surprise left to follow up."""
        return self.far_test_passed and self.audit.is_begun and self.audit.surprise is None

    @property
    def error_factor(self) -> float:
        """The factor by which the surrogate's own error bars have lately been too narrow where its sign is in doubt."""
        return overconfidence(self._errors_near_boundary)

    @property
    def far_error_factor(self) -> float:
        """The same factor at the far calls. They are the only test of a surrogate that was sure of itself too soon."""
        return overconfidence(self._errors_far_out)

    @property
    def kernels(self) -> list[Kernel]:
        return [process.kernel for process in self.surrogate.processes]

    @property
    def seems_noisy(self) -> bool:
        """Whether the calls scatter about the surrogate by enough to matter."""
        return any(kernel.noise_std > HARMFUL_ROUGHNESS_SHARE * kernel.linear_std for kernel in self.kernels)

    @property
    def seems_to_jump(self) -> bool:
        """Whether a Matérn term is both short and large, as it becomes when it must follow a jump or a corner."""
        short = [kernel for kernel in self.kernels if kernel.length_scales.min() < SHORT_LENGTH_SCALE]
        return any(kernel.matern_std > HARMFUL_ROUGHNESS_SHARE * kernel.linear_std for kernel in short)

    @property
    def unanswered_probability(self) -> float:
        """The probability of the region in which the model gives no answer."""
        columns = np.array([branch.column for branch in self.surrogate.branches], int)
        z_scores = self.survey.z_scores[columns == self._unanswered_column]
        return float(self.survey.masses @ (z_scores <= 0).any(axis=0))

    def learn(self, batch: int, bar: tqdm) -> None:
        """Call the model in batches, until the surrogate has converged or the budget is spent."""
        training = self.training
        training.start(self._initial_design)
        while True:
            is_major = len(training.x) >= GROWTH_BETWEEN_MAJOR_ROUNDS * self._calls_at_major_round
            if is_major:
                self._calls_at_major_round = len(training.x)
            with one_blas_thread():
                self._refit(search=is_major)
                estimate = self._estimate_pf(new_survey=is_major or not training.calls_left)
            status = f"pf {estimate.pf:.2e}, between {estimate.low:.2e} and {estimate.high:.2e}"
            bar.set_postfix_str(status, refresh=False)
            if training.add_useful_free_calls(self.surrogate, also_uncertain=not self.within_tolerance):
                continue

            far_points = training.u[:0]
            self.far_test_passed = False
            if self._is_far_test_due():
                far_points = self._choose_far_points(estimate.pf, max(batch, FAR_CALLS_PER_ROUND))
                self.far_test_passed = not len(far_points)

            if self.converged or not training.calls_left:
                # Stored calls that were withheld so far may still contradict the surrogate, so they get a round too.
                if not training.release_withheld():
                    return
            elif len(far_points):
                self._errors_far_out += self._call_and_compare(far_points)
            elif self._is_audit_due():
                self._call_for_audit(batch)
            else:
                self._errors_near_boundary += self._call_and_compare(self._choose_uncertain_points(batch))

    def final_surrogate(self) -> Surrogate:
        """Return the surrogate without the extra column for calls that got no answer."""
        branches = tuple(branch for branch in self.surrogate.branches if branch.column < self._unanswered_column)
        return replace(self.surrogate, g=self.training.g, branches=branches)

    def _call_and_compare(self, u: Array) -> list[float]:
        """Call the model at these points, and return by how many standard deviations the surrogate missed."""
        rows = self.training.evaluate(u)
        errors = self.surrogate.standardised_errors(self.training.x[rows], self.training.g[rows])
        return errors[np.isfinite(errors)].tolist()

    def _refit(self, *, search: bool) -> None:
        """Fit the surrogate to all the calls so far. With ``search``, also look for better pieces."""
        x, g = self.training.x, self.training.g
        unanswered = np.where(np.isnan(g[:, 0]), -np.inf, np.inf)
        branches = []
        for column, values in enumerate([*g.T, unanswered]):
            fitter = PieceFitter(self._features, x, values)
            pieces = assign_new_calls(fitter, self._pieces_by_column[column])
            if search:
                pieces = improve_pieces(fitter, pieces, self._rng)
            self._pieces_by_column[column] = pieces
            branches += pieces.to_branches(column)
        self.surrogate = Surrogate(self.training.modes, x, np.c_[g, unanswered], tuple(branches))

    def _estimate_pf(self, *, new_survey: bool) -> PfEstimate:
        """Estimate pf and record it. If it meets the tolerance, a thorough survey must agree."""
        survey = make_survey(self.surrogate, self._inputs, self._rng) if new_survey else self.survey.of(self.surrogate)
        estimate = self._adopt(survey)
        if self.within_tolerance:
            estimate = self._adopt(make_survey(self.surrogate, self._inputs, self._rng, thorough=True))
        calls = self.training.calls_spent
        self.history[calls] = Step(calls, estimate.pf, estimate.low, estimate.high)
        return estimate

    def _adopt(self, survey: Survey) -> PfEstimate:
        """Make this the latest survey, and judge by it whether the surrogate is within the tolerance."""
        self.survey = survey
        uncertain = draw_uncertain_points(survey, survey, self.error_factor, self._rng)
        estimate = estimate_pf_error(self.surrogate, uncertain, survey.pf, self._rng)
        self.within_tolerance = is_accurate(estimate, self._tolerance, self._inputs, len(self.training.x))
        self.is_roughly_known = self.within_tolerance or is_pf_within(estimate, ROUGH_TOLERANCE)
        return estimate

    def _choose_uncertain_points(self, batch: int) -> Array:
        """Return the points whose calls would most reduce the uncertainty of the surrogate's sign."""
        branch_calls = []
        for pieces in self._pieces_by_column:
            for members in pieces.members().values():
                branch_calls.append(self.training.u[np.isin(pieces.assignment, members)])
        return choose_next_points(self.surrogate, self._inputs, self.survey, branch_calls, batch, self._rng)

    def _is_far_test_due(self) -> bool:
        return self.is_roughly_known or len(self.training.x) > len(self._initial_design) + MOST_CALLS_BEFORE_FAR_TEST

    def _choose_far_points(self, pf: float, most: int) -> Array:
        """Return the next points of the far test. There are none if the test is passed."""
        failed = (self.training.g <= 0).any(axis=1)
        return self._far_test.next_points(self.surrogate, self.training.u[~failed], pf, most)

    def _is_audit_due(self) -> bool:
        """Its first part follows the far test, a surprise is followed up at once, and its last part ends the run."""
        is_first_or_last = not self.audit.is_begun or self.within_tolerance
        return self.audit.surprise is not None or (self.far_test_passed and is_first_or_last)

    def _call_for_audit(self, batch: int) -> None:
        training = self.training
        points = self.audit.next_points(self.survey, self._predict, training.u, batch)
        rows = training.evaluate(points)
        x, g = training.x[rows], training.g[rows]
        # A flag has only a sign, so it cannot miss by its value.
        misses = self.surrogate.standardised_errors(x, np.apply_along_axis(flags_to_infinity, 0, training.g)[rows])
        if self.audit.is_begun:
            self._errors_near_boundary += misses[np.isfinite(misses)].tolist()
        # A sign that the surrogate was sure it would not see is a surprise too, also if the call has no value.
        z_scores = self.surrogate.z_scores(x).min(axis=0, initial=np.inf)
        is_contradiction = np.where((g > 0).all(axis=1), -z_scores, z_scores) > CERTAIN_Z
        misses = np.where(is_contradiction, np.inf, np.nan_to_num(misses))
        is_complete = len(x) >= len(points)
        self.audit.record(training.u[rows], misses, is_complete=is_complete, is_within_tolerance=self.within_tolerance)

    def _predict(self, u: Array) -> Array:
        return self.surrogate(clip_and_transform(self._inputs, u)[1])
