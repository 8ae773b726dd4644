"""One column of a model as several smooth pieces.

A single process copes badly with kinks, and with the cliffs between margins in different units. So each call belongs to
one piece, which takes its value there, while the call only bounds the others. The column is the least of its branches,
and a branch is the greatest of its pieces. A jump is a branch with a gate: a piece of which only the sign is known, and
which switches the branch off where it is positive.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import log_ndtr

from ...core.common import Array
from .branch import Branch
from .features import Features
from .fitting import Bounds, fit, slack
from .process import Process

PRICE = 6.0  # of a piece, in log probability: its unit is one of twenty orders of magnitude, and its kernel is tuned
TAIL_FREEDOM = 4  # of the Student's t by which a piece claims a call; its error bars are themselves uncertain
REASSIGNMENTS = 3  # in one trial; a good split has settled by then
FEWEST_REPEATS = 3  # a value that comes back so often is a flag or a plateau, and only its sign counts
NOBODY = -1  # the owner of a call that gives no value and does not fail


class Plan(NamedTuple):
    """What to fit. Pieces and branches have whole numbers as labels."""

    owners: Array  # the piece of each call
    likes: dict[int, Process]  # to start from; any other piece starts from the prior
    branches: dict[int, int]  # the branch of each piece; any other piece is a branch with its own label
    gates: dict[int, Process | None]  # the branches that may have a gate, and its last fit
    logged: bool = False  # the coordinates of a piece that starts from the prior


@dataclass(frozen=True)
class Pieces:
    """A fitted plan, whose labels are places in ``processes``. ``evidence`` is the log probability of the calls."""

    processes: tuple[Process, ...] = ()
    owners: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
    gates: dict[int, Process] = field(default_factory=dict)
    evidence: float = -math.inf

    def plan(self) -> Plan:
        """A copy to change."""
        likes, branches = dict(enumerate(self.processes)), dict(enumerate(self.branches))
        return Plan(np.array(self.owners, int), likes, branches, dict(self.gates))

    def members(self) -> dict[int, Array]:
        """The pieces of each branch, without its gate."""
        return {branch: np.flatnonzero(np.equal(self.branches, branch)) for branch in sorted(set(self.branches))}

    def as_branches(self, column: int) -> list[Branch]:
        branches = []
        for branch, members in self.members().items():
            gate = [self.gates[branch]] if branch in self.gates else []
            branches.append(Branch(column, (*(self.processes[piece] for piece in members), *gate)))
        return branches


class Column:
    """Fits pieces to the values ``g`` at ``x``. A value may be infinite, or NaN if nothing is known."""

    def __init__(self, features: Features, x: Array, g: Array) -> None:
        self.features, self.x, self.g = features, x, _without_flags(g)
        self.finite, self.crashed = np.isfinite(self.g), self.g == -np.inf

    def fit(self, plan: Plan) -> Pieces:
        labels = np.unique(plan.owners[plan.owners != NOBODY]).tolist()
        branches = [plan.branches.get(label, label) for label in labels]
        processes, gates, evidence = dict[int, Process](), dict[int, Process](), 0.0
        for branch in set(branches):
            members = [label for label, own in zip(labels, branches, strict=True) if own == branch]
            fits = self._fit_branch(plan, branch, members)
            processes |= {label: process for label, (process, _) in zip(members, fits, strict=False)}
            gates |= {branches.index(branch): gate for gate, _ in fits[len(members) :]}
            evidence += sum(own_evidence - PRICE for _, own_evidence in fits)
        owners = np.where(plan.owners == NOBODY, NOBODY, np.searchsorted(labels, plan.owners))
        first_pieces = tuple(map(branches.index, branches))
        return Pieces(tuple(map(processes.__getitem__, labels)), tuple(owners.tolist()), first_pieces, gates, evidence)

    def settled(self, pieces: Pieces) -> Pieces:
        """Hand each call to the piece that explains it best, for as long as that helps."""
        for _ in range(REASSIGNMENTS if len(pieces.processes) > 1 else 0):
            plan = pieces.plan()
            claimed = np.where(plan.owners == NOBODY, NOBODY, self.claims(pieces, plan.owners)[0].argmax(axis=0))
            if (claimed == plan.owners).all():
                break
            trial = self.fit(plan._replace(owners=claimed))
            if trial.evidence <= pieces.evidence:
                break
            pieces = trial
        return pieces

    def _fit_branch(self, plan: Plan, branch: int, members: list[int]) -> list[tuple[Process, float]]:
        """The fit of each member, and then of the gate if one is needed.

        At the calls of its own branch a piece lies below the value. At any other call one piece of the branch must lie
        above it, and that falls to the piece which is most likely to.
        """
        inside = np.isin(plan.owners, members)
        outside, nowhere = ~inside & (self.g > -np.inf), np.zeros(len(self.g), bool)

        def fitted(label: int, above: Array) -> tuple[Process, float]:
            return self._fit_piece(plan.owners == label, inside, above, plan.likes.get(label), plan.logged)

        if len(members) == 1 and branch not in plan.gates:
            return [fitted(members[0], outside)]
        heights = [self._height(plan.likes.get(label) or fitted(label, nowhere)[0]) for label in members]
        if branch in plan.gates:
            gate = plan.gates[branch]
            heights.append(self._height(gate) if gate else np.zeros(len(self.g)))
        highest = np.argmax(heights, axis=0)
        fits = [fitted(label, outside & (highest == place)) for place, label in enumerate(members)]
        if (closed := outside & (highest == len(members))).any():
            fits.append(self._fit_piece(nowhere, inside, closed, None, plan.logged))
        return fits

    def _fit_piece(
        self, own: Array, below: Array, above: Array, like: Process | None, logged: bool
    ) -> tuple[Process, float]:
        valued = own & self.finite
        bounded = (below | above) & ~valued
        bounds = Bounds(self.x[bounded], np.where(above, 1, -1)[bounded], self._limits(valued.any())[bounded])
        return fit(self.features, self.x[valued], self.g[valued], bounds, like, logged)

    def _limits(self, has_values: bool | np.bool) -> Array:
        """What each call compares a piece with. One that has no values has no unit either, only a sign."""
        return np.where(self.finite & has_values, self.g, 0)

    def _height(self, process: Process) -> Array:
        """By how many deviations a piece lies above each call."""
        return slack(process, Bounds(self.x, np.ones(len(self.g)), self._limits(process.owned > 0)))

    def claims(self, pieces: Pieces, owners: Array) -> tuple[Array, Array]:
        """For each piece and call, the log odds that the call is its own, and the call's height above its branch.

        The odds are the density of the piece at the value, times the chance that the rest of its branch lies below,
        over the chance that the branch lies above. The height is in deviations.
        """
        compared = [self._compared(process, owners == label) for label, process in enumerate(pieces.processes)]
        z, densities = np.transpose(compared, (1, 0, 2))
        claims, heights = np.empty(z.shape), np.empty(z.shape)
        for branch, members in pieces.members().items():
            gate = [-self._height(pieces.gates[branch])] if branch in pieces.gates else []
            all_z = np.vstack([z[members], *gate])
            below = stats.t.logcdf(all_z, TAIL_FREEDOM)
            above = np.log(np.maximum(-np.expm1(below.sum(axis=0)), np.finfo(float).tiny))
            odds = densities[members] + below.sum(axis=0) - below[: len(members)] - above
            claims[members] = np.where(self.crashed, log_ndtr(all_z).sum(axis=0), odds)
            could_own = self.crashed | np.isfinite(densities[members]).any(axis=0)
            heights[members] = np.where(could_own, all_z.min(axis=0), -np.inf)
        return claims, np.where(self.crashed | self.finite, heights, 0)

    def _compared(self, process: Process, own: Array) -> tuple[Array, Array]:
        """By how many deviations each call lies above a piece that has not seen it, and the log density there."""
        mean, deviation = process.predict(self.x)
        deviation, g = np.hypot(deviation, process.noise), self._limits(process.owned > 0)
        if (valued := own & self.finite).sum() == process.owned:
            mean[valued], deviation[valued] = (left_out[: process.owned] for left_out in process.left_out())
        z = (process.warp(g) - mean) / deviation
        density = stats.t.logpdf(z, TAIL_FREEDOM) - np.log(deviation) + process.log_warp_slope(g)
        return z, density if process.owned else np.full(len(z), -np.inf)


def _without_flags(g: Array) -> Array:
    _, inverse, counts = np.unique(g, return_inverse=True, return_counts=True, equal_nan=False)
    return np.where(counts[inverse] >= FEWEST_REPEATS, np.where(g > 0, np.inf, -np.inf), g)
