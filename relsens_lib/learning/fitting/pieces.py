"""Fitting several smooth pieces to one column of a model's margins.

A single process copes badly with kinks, and with the cliffs between margins in different units. So each call is
assigned to one piece, which takes the call's value there. For all the other pieces, the call is only a bound:

- The other pieces of the same branch lie below the value, since a branch is the maximum of its pieces.
- Every other branch lies above the value, since the column is the minimum of its branches.

This module fits a given assignment. ``piece_search`` looks for a good one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats
from scipy.special import log_ndtr

from ...basics.common import Array
from ...surrogates.features import Features
from ...surrogates.process import GaussianProcess
from ...surrogates.surrogate import Branch
from .one_piece import Bounds, ProcessFit, bound_z_scores, fit_process

# Each piece lowers the log evidence by this much, since its unit is one of twenty orders of magnitude, and its kernel
# is tuned to the data.
PIECE_PENALTY = 6.0
# Calls are assigned by Student's t with these degrees of freedom, since the error bars are themselves uncertain.
DEGREES_OF_FREEDOM = 4
# The calls are reassigned at most this many times in a row. A good split has settled by then.
MOST_REASSIGNMENTS = 3
# A value that occurs this often is a flag or a plateau, and only its sign counts. Without this, a model that only says
# pass or fail takes three times as long to learn, though with slightly fewer calls.
FEWEST_REPEATS = 3
# A call that gives no value and does not fail belongs to no piece, and has this label.
UNASSIGNED = -1


@dataclass(frozen=True)
class Plan:
    """A description of the pieces to fit. Pieces and branches have whole numbers as labels.

    Attributes
    ----------
    assignment : ndarray
        The piece that each call belongs to. A label that no call has stands for no piece.
    warm_starts : dict
        The earlier fit of each piece. A piece that is not listed starts from the prior.
    branch_of : dict
        The branch of each piece. A piece that is not listed is a branch by itself, with the same label.
    gated : frozenset
        The branches that may have a gate. One gets it only if some call needs it switched off.
    earlier_gates : dict
        The earlier fit of a branch's gate, which suggests where it is switched off.
    features : Features or None
        The powers with which a piece starts from the prior. Without them, it starts with the inputs as they are.
    """

    assignment: Array
    warm_starts: dict[int, GaussianProcess] = field(default_factory=dict)
    branch_of: dict[int, int] = field(default_factory=dict)
    gated: frozenset[int] = frozenset()
    earlier_gates: dict[int, GaussianProcess] = field(default_factory=dict)
    features: Features | None = None

    @property
    def labels(self) -> list[int]:
        """The pieces that have any calls."""
        return list(np.unique(self.assignment[self.assignment != UNASSIGNED]).tolist())

    def move_calls(self, calls: Array, labels: Array | int) -> "Plan":
        """Return the plan in which these ``calls`` belong to the pieces with these ``labels``."""
        assignment = self.assignment.copy()
        assignment[calls] = labels
        return replace(self, assignment=assignment)

    def restart(self, piece: int, features: Features) -> "Plan":
        """Return the plan in which this piece forgets its earlier fit, and starts with the powers of ``features``."""
        others = {label: process for label, process in self.warm_starts.items() if label != piece}
        return replace(self, warm_starts=others, features=features)

    def allow_gates(self, branches: Iterable[int]) -> "Plan":
        """Return the plan in which these branches too may have a gate."""
        return replace(self, gated=self.gated.union(branches))

    def forget_gate(self, branch: int) -> "Plan":
        """Return the plan in which any earlier gate of this branch is not taken as a guide."""
        return replace(
            self, earlier_gates={label: gate for label, gate in self.earlier_gates.items() if label != branch}
        )


@dataclass(frozen=True)
class Pieces:
    """The result of fitting a plan.

    The label of a piece is its position in ``processes``, and a branch has the label of its first piece.
    ``log_evidence`` is the log probability of the calls, less the penalty for each piece and gate.
    """

    processes: tuple[GaussianProcess, ...] = ()
    assignment: tuple[int, ...] = ()
    branch_of: tuple[int, ...] = ()
    gates: dict[int, GaussianProcess] = field(default_factory=dict)
    log_evidence: float = -math.inf

    def to_plan(self) -> Plan:
        """Return the plan that describes these pieces."""
        return Plan(
            assignment=np.array(self.assignment, int),
            warm_starts=dict(enumerate(self.processes)),
            branch_of=dict(enumerate(self.branch_of)),
            gated=frozenset(self.gates),
            earlier_gates=self.gates,
        )

    def members(self) -> dict[int, Array]:
        """Return the labels of the pieces of each branch, without its gate."""
        return {branch: np.flatnonzero(np.equal(self.branch_of, branch)) for branch in sorted(set(self.branch_of))}

    def to_branches(self, column: int) -> list[Branch]:
        """Return the branches of a surrogate's ``column``. In a branch, the gate is simply the last piece."""
        branches = []
        for branch, members in self.members().items():
            processes = [self.processes[piece] for piece in members]
            if branch in self.gates:
                processes.append(self.gates[branch])
            branches.append(Branch(column, tuple(processes)))
        return branches


class PieceFitter:
    """Fits pieces to the values ``g`` at ``x``. A value may be infinite, or NaN if the model gave no answer.

    A call at which g is -inf is called a crash. It is known to fail, but has no value.
    """

    def __init__(self, features: Features, x: Array, g: Array) -> None:
        self.features = features
        self.x = x
        self.g = flags_to_infinity(g)
        self.finite = np.isfinite(self.g)
        self.crashed = self.g == -np.inf

    def fit(self, plan: Plan) -> Pieces:
        """Fit each piece of the plan that has any calls, and number these pieces from 0."""
        labels = plan.labels
        branch_of = [plan.branch_of.get(label, label) for label in labels]
        processes: dict[int, GaussianProcess] = {}
        gates: dict[int, GaussianProcess] = {}
        log_evidence = 0.0
        for branch in set(branch_of):
            members = [label for label, its_branch in zip(labels, branch_of, strict=True) if its_branch == branch]
            fits = self._fit_branch(plan, branch, members)
            processes |= {label: fit.process for label, fit in zip(members, fits, strict=False)}
            if len(fits) > len(members):
                gates[branch_of.index(branch)] = fits[-1].process
            log_evidence += sum(fit.log_evidence - PIECE_PENALTY for fit in fits)

        assignment = np.where(plan.assignment == UNASSIGNED, UNASSIGNED, np.searchsorted(labels, plan.assignment))
        return Pieces(
            processes=tuple(processes[label] for label in labels),
            assignment=tuple(assignment.tolist()),
            branch_of=tuple(branch_of.index(branch) for branch in branch_of),
            gates=gates,
            log_evidence=log_evidence,
        )

    def reassign(self, pieces: Pieces) -> Pieces:
        """Give each call to the piece that explains it best and fit again, for as long as the evidence grows."""
        if len(pieces.processes) <= 1:
            return pieces
        for _ in range(MOST_REASSIGNMENTS):
            plan = pieces.to_plan()
            log_odds, _residuals = self.score_calls(pieces, plan.assignment)
            assignment = np.where(plan.assignment == UNASSIGNED, UNASSIGNED, log_odds.argmax(axis=0))
            if (assignment == plan.assignment).all():
                break
            refitted = self.fit(replace(plan, assignment=assignment))
            if refitted.log_evidence <= pieces.log_evidence:
                break
            pieces = refitted
        return pieces

    def score_calls(self, pieces: Pieces, assignment: Array) -> tuple[Array, Array]:
        """Tell how well each piece explains each call, in two arrays of shape (pieces, calls).

        The first holds the log odds that the call belongs to the piece. The odds are the piece's density at the value,
        times the chance that the rest of its branch lies below the value, over the chance that the branch lies above.

        The second holds the standardised residuals: by how many standard deviations the call lies above the branch.
        """
        comparisons = [self._compare(process, assignment == label) for label, process in enumerate(pieces.processes)]
        z, log_densities = np.transpose(comparisons, (1, 0, 2))
        log_odds = np.empty(z.shape)
        residuals = np.empty(z.shape)
        for branch, members in pieces.members().items():
            gate_z = [-self._height_above_calls(pieces.gates[branch])] if branch in pieces.gates else []
            branch_z = np.vstack([z[members], *gate_z])
            log_below = stats.t.logcdf(branch_z, DEGREES_OF_FREEDOM)
            log_all_below = log_below.sum(axis=0)
            log_any_above = np.log(np.maximum(-np.expm1(log_all_below), np.finfo(float).tiny))
            of_value = log_densities[members] + log_all_below - log_below[: len(members)] - log_any_above
            # A crash has no value, so it goes to the branch that is most likely to fail there.
            of_crash = log_ndtr(branch_z).sum(axis=0)
            log_odds[members] = np.where(self.crashed, of_crash, of_value)

            # A branch that knows only signs cannot explain a call that has a value.
            could_explain = self.crashed | np.isfinite(log_densities[members]).any(axis=0)
            residuals[members] = np.where(could_explain, branch_z.min(axis=0), -np.inf)
        return log_odds, np.where(self.crashed | self.finite, residuals, 0)

    def _fit_branch(self, plan: Plan, branch: int, members: list[int]) -> list[ProcessFit]:
        """Return the fit of each member of a branch, followed by that of its gate if it needs one.

        At the calls of the branch, all its pieces lie at or below the value. At any other call, one of its pieces must
        lie above the value. That bound goes to the piece which is most likely to satisfy it.
        """
        in_branch = np.isin(plan.assignment, members)
        elsewhere = ~in_branch & (self.g > -np.inf)
        no_calls = np.zeros(len(self.g), bool)
        features = plan.features or self.features

        starts = {label: plan.warm_starts.get(label) for label in members}

        def fit_member(label: int, above: Array) -> ProcessFit:
            return self._fit_piece(plan.assignment == label, in_branch, above, starts[label], features)

        if len(members) == 1 and branch not in plan.gated:
            return [fit_member(members[0], elsewhere)]

        first_guesses = [starts[label] or fit_member(label, no_calls).process for label in members]
        starts.update(zip(members, first_guesses, strict=True))
        heights = [self._height_above_calls(process) for process in first_guesses]
        if branch in plan.earlier_gates:
            heights.append(self._height_above_calls(plan.earlier_gates[branch]))
        elif branch in plan.gated:
            # A new gate takes the calls that no piece of the branch lies above.
            heights.append(np.zeros(len(self.g)))
        highest = np.argmax(heights, axis=0)

        fits = [fit_member(label, elsewhere & (highest == position)) for position, label in enumerate(members)]
        switched_off = elsewhere & (highest == len(members))
        if switched_off.any():
            fits.append(self._fit_piece(no_calls, in_branch, switched_off, None, features))
        return fits

    def _fit_piece(
        self, assigned: Array, below: Array, above: Array, warm_start: GaussianProcess | None, features: Features
    ) -> ProcessFit:
        """Fit a piece that takes the values of its ``assigned`` calls, and lies ``below`` or ``above`` other calls."""
        observed = assigned & self.finite
        bounded = (below | above) & ~observed
        sides = np.where(above, 1, -1)
        limits = self._reference_values(observed.any())
        bounds = Bounds(self.x[bounded], sides[bounded], limits[bounded])
        return fit_process(features, self.x[observed], self.g[observed], bounds, warm_start)

    def _reference_values(self, piece_has_values: bool | np.bool) -> Array:
        """Return the value that a piece is compared with at each call.

        That is g, or 0 where only a sign can be compared: if g is not finite, or the piece has no values and no unit.
        """
        return np.where(self.finite & piece_has_values, self.g, 0)

    def _height_above_calls(self, process: GaussianProcess) -> Array:
        """Return by how many standard deviations a piece lies above each call."""
        limits = self._reference_values(process.n_observed > 0)
        return bound_z_scores(process, Bounds(self.x, np.ones(len(self.g)), limits))

    def _compare(self, process: GaussianProcess, assigned: Array) -> tuple[Array, Array]:
        """Return by how many standard deviations each call lies above a piece, and the piece's log density there.

        A piece would fit its own calls perfectly, so each of these is predicted from the others.
        """
        mean, std = process.predict(self.x)
        std = np.hypot(std, process.noise_std)
        observed = assigned & self.finite
        if observed.sum() == process.n_observed:
            left_out_mean, left_out_std = process.leave_one_out()
            mean[observed] = left_out_mean[: process.n_observed]
            std[observed] = left_out_std[: process.n_observed]

        g = self._reference_values(process.n_observed > 0)
        z = (process.warp(g) - mean) / std
        if not process.n_observed:
            return z, np.full(len(z), -np.inf)
        return z, stats.t.logpdf(z, DEGREES_OF_FREEDOM) - np.log(std) + process.log_warp_slope(g)


def flags_to_infinity(g: Array) -> Array:
    """Replace each value that keeps coming back by inf if it is safe, and by -inf if it fails."""
    _, inverse, counts = np.unique(g, return_inverse=True, return_counts=True, equal_nan=False)
    is_flag = counts[inverse] >= FEWEST_REPEATS
    infinities = np.where(g > 0, np.inf, -np.inf)
    return np.where(is_flag, infinities, g)
