"""The loop of active learning: fit, survey, and then either learn more, challenge the surrogate, or stop."""

from dataclasses import replace

import numpy as np
from tqdm import tqdm

from ..core.common import Array
from ..core.run import Step
from ..inputs.base import Inputs
from .challenge import Challenger
from .choice import first_points, next_points
from .ledger import Ledger
from .surrogates.features import Features
from .surrogates.pieces import Column, Pieces
from .surrogates.surrogate import Surrogate
from .surrogates.trials import extended, improved
from .survey import Survey, Verdict, doubt_of, survey, verdict

ROUGHLY_KNOWN = 0.3  # the error of pf at which the far calls begin, since a hidden mode is best found early
PATIENCE = 40  # calls after the first ones, at which they begin in any case
FAR_AT_ONCE = 8  # unless the batch is larger; what they show may change where the next should go
BOUNDARY_CALLS = 4  # two on each side, so that no single place decides
EXPERIENCED = 60  # calls. With fewer, a kernel is poorly known, so the tolerance is stricter in proportion
GROWTH = 1.05  # of the calls, before other pieces are tried again, which costs several fits


class Learner:
    """After ``learn``, ``surrogate`` and ``survey`` are the last ones, and the flags say which tests were passed."""

    surrogate: Surrogate
    survey: Survey

    def __init__(self, ledger: Ledger, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> None:
        self.ledger, self._inputs, self._tolerance, self._rng = ledger, inputs, tolerance, rng
        self._first = first_points(len(inputs.names), rng)
        self._challenger = Challenger(inputs, tolerance, rng)
        self._features = Features.of(inputs)
        self._pieces = [Pieces()] * (ledger.g.shape[1] + 1)
        self._rethought_at = 0
        self.history: dict[int, Step] = {}
        self.settled = self.far_tested = self.boundary_tested = False

    def learn(self, batch: int, bar: tqdm) -> None:
        ledger = self.ledger
        ledger.begin(self._first)
        while True:
            self._refit()
            found = self._assess()
            bar.set_postfix_str(f"pf {found.pf:.2e}, between {found.low:.2e} and {found.high:.2e}", refresh=False)
            if ledger.learn_for_free(self.surrogate, in_doubt=not self.settled):
                continue
            far, self.far_tested = ledger.u[:0], False
            if self._is_time_to_look_far(found):
                cleared = ledger.u[~(ledger.g <= 0).any(axis=1)]
                far = self._challenger.far_points(self.surrogate, cleared, found.pf, max(batch, FAR_AT_ONCE))
                self.far_tested = not len(far)
            if self.converged or not ledger.left:
                if not ledger.release():
                    return
            elif self.settled and self.far_tested:
                self.boundary_tested = self._test_boundary(max(batch, BOUNDARY_CALLS))
            else:
                self.boundary_tested = False
                ledger.call(far if len(far) else self._lessons(batch))

    @property
    def converged(self) -> bool:
        return self.settled and self.far_tested and self.boundary_tested

    @property
    def unanswered(self) -> float:
        """The probability of the region in which the model gives no answer."""
        breaks = np.array([branch.column for branch in self.surrogate.branches], int) == self.ledger.g.shape[1]
        return float(self.survey.masses @ (self.survey.scores[breaks] <= 0).any(axis=0))

    def final_surrogate(self) -> Surrogate:
        """The surrogate of the model's own columns."""
        own = tuple(branch for branch in self.surrogate.branches if branch.column < self.ledger.g.shape[1])
        return replace(self.surrogate, g=self.ledger.g, branches=own)

    def _refit(self) -> None:
        """Where the model gives no answer it is not known to be safe, so that is learnt as one more mode."""
        x, g = self.ledger.x, self.ledger.g
        unanswered = np.where(np.isnan(g[:, 0]), -np.inf, np.inf)
        if rethink := len(x) >= GROWTH * self._rethought_at:
            self._rethought_at = len(x)
        for k, values in enumerate([*g.T, unanswered]):
            column = Column(self._features, x, values)
            self._pieces[k] = extended(column, self._pieces[k])
            if rethink:
                self._pieces[k] = improved(column, self._pieces[k], self._rng)
        branches = tuple(branch for k, pieces in enumerate(self._pieces) for branch in pieces.as_branches(k))
        self.surrogate = Surrogate(self.ledger.modes, x, np.c_[g, unanswered], branches)

    def _assess(self) -> Verdict:
        """Survey the surrogate. If it seems settled, a thorough survey must agree."""
        tolerance = self._tolerance * min(len(self.ledger.x) / EXPERIENCED, 1)
        for thorough in (False, True):
            self.survey = survey(self.surrogate, self._inputs, self._rng, thorough=thorough)
            doubt = doubt_of(self.survey, self.survey, self._rng)
            found = verdict(self.surrogate, doubt, self.survey.pf, self._rng)
            self.settled = found.is_within(tolerance, self._inputs)
            if not self.settled:
                break
        self.history[self.ledger.spent] = Step(self.ledger.spent, found.pf, found.low, found.high)
        return found

    def _lessons(self, batch: int) -> Array:
        owned = [np.isin(pieces.owners, own) for pieces in self._pieces for own in pieces.members().values()]
        seen = [self.ledger.u[own] for own in owned]
        return next_points(self.surrogate, self._inputs, self.survey, seen, batch, self._rng)

    def _is_time_to_look_far(self, found: Verdict) -> bool:
        roughly_known = self.settled or found.is_within(ROUGHLY_KNOWN, self._inputs)
        return roughly_known or len(self.ledger.x) > len(self._first) + PATIENCE

    def _test_boundary(self, n: int) -> bool:
        """Whether the model has the predicted sign at points close to the boundary, if there is one."""
        safe = self.ledger.u[(self.ledger.g > 0).all(axis=1)]
        if not self.survey.pf or not len(safe):
            return True
        rows = self.ledger.call(self._challenger.boundary_points(self.surrogate, self.survey, safe, n))
        x, g = self.ledger.x[rows], self.ledger.g[rows]
        is_safe = (g > 0).all(axis=1)
        is_complete = len(x) >= BOUNDARY_CALLS and is_safe.any() and not is_safe.all()
        return bool(is_complete) and np.array_equal(self.surrogate(x) > 0, is_safe)
