"""Finding out which pieces a model has, and which call belongs to which.

This is a greedy random search. Each *move* proposes other plans, such as one in which a piece is split in two. A plan
is fitted, and kept if it has more evidence, which means that it makes the calls more probable.
"""

from collections.abc import Iterator

import numpy as np

from ...core.common import Array
from .pieces import UNASSIGNED, PieceFitter, Pieces, Plan
from .planes import group_by_lowest_plane, group_by_nearest_plane

# A plan must raise the log evidence by this much, so that rounding does not choose between equal plans.
LEAST_GAIN = 0.01
# A column has at most this many pieces, since each costs a fit and a survey in every round.
MOST_PIECES = 8
# A call that lies this many standard deviations below every branch may come from a new piece. Without this, random
# systems take an eighth more calls.
OUTLIER_Z = 3.0
# A piece counts as a plane if its Matérn term and noise are below this share of its linear term. No move tries to split
# a plane. Without this, models with several pieces take two fifths longer to learn.
PLANE_TOLERANCE = 0.02
# A fresh fit begins at the reciprocals, the logarithms or the inputs themselves, since each may be a local optimum.
FIRST_POWERS = (-1, 0, 1)


def assign_new_calls(fitter: PieceFitter, earlier: Pieces) -> Pieces:
    """Give the calls that the ``earlier`` pieces have not seen to those pieces, or to a new one, and fit again."""
    if not earlier.processes:
        # At first, all the values form one piece, and all the crashes another.
        assignment = np.select([fitter.finite, fitter.crashed], [0, 1], UNASSIGNED)
        return fitter.fit(Plan(assignment, warm_starts={}, branch_of={}, gates={}))

    is_new = np.arange(len(fitter.g)) >= len(earlier.assignment)
    assignment = np.r_[earlier.assignment, np.full(is_new.sum(), UNASSIGNED)]
    log_odds, residuals = fitter.score_calls(earlier, assignment)
    assignment = np.where(is_new, log_odds.argmax(axis=0), assignment)
    assignment = np.where(fitter.finite | fitter.crashed, assignment, UNASSIGNED)
    plan = earlier.to_plan()._replace(assignment=assignment)

    best = fitter.fit(plan)
    if len(earlier.processes) < MOST_PIECES:
        for other_plan in _split_off_outliers(plan, residuals[:, is_new], np.flatnonzero(is_new)):
            best = _better(best, fitter.fit(other_plan))
    return _better(best, fitter.reassign(best))


def improve_pieces(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Pieces:
    """Try each move once on the same calls, and return the best pieces found."""
    if not pieces.processes:
        return pieces
    pieces = _better(pieces, fitter.fit(_restart_a_piece(fitter, pieces, rng)))
    for move in (_remove_a_piece, _add_a_gate, _split_off_crashes, _split_as_minimum, _split_as_maximum_or_jump):
        for plan in move(fitter, pieces, rng):
            n_pieces = len(np.unique(plan.assignment[plan.assignment != UNASSIGNED]))
            if n_pieces <= MOST_PIECES:
                pieces = _better(pieces, fitter.reassign(fitter.fit(plan)))
    return pieces


def _better(current: Pieces, proposed: Pieces) -> Pieces:
    return proposed if proposed.log_evidence > current.log_evidence + LEAST_GAIN else current


def _split_off_outliers(plan: Plan, residuals: Array, rows: Array) -> Iterator[Plan]:
    """Propose a new piece for those ``rows`` that lie far below every branch: for the worst alone, then for all."""
    highest_residual = residuals.max(axis=0)
    n_outliers = (highest_residual < -OUTLIER_Z).sum()
    outliers = rows[np.argsort(highest_residual)][:n_outliers]
    new_label = len(plan.warm_starts)
    # One outlier gives only one proposal, and none gives none.
    for moved in [outliers[:1], outliers][:n_outliers]:
        assignment = plan.assignment.copy()
        assignment[moved] = new_label
        yield plan._replace(assignment=assignment)


def _restart_a_piece(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Plan:
    """Propose to tune one piece from the prior again, with the same first power for all the inputs."""
    plan = pieces.to_plan()
    del plan.warm_starts[int(rng.integers(len(plan.warm_starts)))]
    return plan._replace(features=fitter.features.with_powers(rng.choice(FIRST_POWERS)))


def _remove_a_piece(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose to give the calls of one piece to the others."""
    if len(pieces.processes) <= 1:
        return
    plan = pieces.to_plan()
    removed = rng.integers(len(pieces.processes))
    branch = pieces.branch_of[removed]
    # If its branch has other pieces, the removed one may have done the work of a gate.
    if pieces.branch_of.count(branch) > 1:
        plan.gates.setdefault(branch, None)

    log_odds, _residuals = fitter.score_calls(pieces, plan.assignment)
    log_odds[removed] = -np.inf
    to_move = plan.assignment == removed
    if np.isfinite(log_odds.max(axis=0)[to_move]).all():
        yield plan._replace(assignment=np.where(to_move, log_odds.argmax(axis=0), plan.assignment))


def _add_a_gate(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose a gate for a curved piece, which may be curved only to stay above the calls of other branches.

    Without this move, a model with a jump takes twice as many calls.
    """
    if len(pieces.members()) <= 1:
        return
    chosen = _choose_curved_piece(pieces, rng)
    if chosen is None:
        return
    plan = pieces.to_plan()
    features = plan.warm_starts.pop(chosen).features
    yield plan._replace(gates=plan.gates | {pieces.branch_of[chosen]: None}, features=features)


def _split_off_crashes(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose to separate the crashes of one piece from its values. Random systems then take a sixth fewer calls."""
    assignment = np.array(pieces.assignment)
    with_both = np.intersect1d(assignment[fitter.crashed], assignment[fitter.finite])
    if len(with_both):
        chosen = int(rng.choice(with_both))
        yield from _split(pieces, chosen, fitter.crashed[assignment == chosen].astype(int))


def _split_as_minimum(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose that a curved piece is the minimum of several."""
    chosen = _choose_curved_piece(pieces, rng)
    if chosen is None:
        return
    points, g, has_value = _values_of_piece(fitter, pieces, chosen)
    groups = _include_crashes(group_by_lowest_plane(points, g, rng), has_value)
    yield from _split(pieces, chosen, groups)


def _split_as_maximum_or_jump(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose that a curved piece is the maximum of several, and then that it is two with a jump between them."""
    chosen = _choose_curved_piece(pieces, rng)
    if chosen is None:
        return
    points, g, has_value = _values_of_piece(fitter, pieces, chosen)
    new_labels = range(len(pieces.processes), len(pieces.processes) + MOST_PIECES)

    # The pieces of a maximum all stay in the old branch.
    groups = _include_crashes(group_by_lowest_plane(points, -g, rng), has_value)
    for plan in _split(pieces, chosen, groups):
        yield plan._replace(branch_of=plan.branch_of | dict.fromkeys(new_labels, pieces.branch_of[chosen]))

    # Each side of a jump becomes a branch that may have a gate.
    groups = _include_crashes(group_by_nearest_plane(points, g, rng), has_value)
    for plan in _split(pieces, chosen, groups):
        yield plan._replace(gates=plan.gates | dict.fromkeys(new_labels))


def _split(pieces: Pieces, chosen: int, groups: Array) -> Iterator[Plan]:
    """Yield the plan in which each group of the ``chosen`` piece's calls is a new branch, if there are several."""
    if groups.min() < groups.max():
        plan = pieces.to_plan()
        plan.assignment[plan.assignment == chosen] = len(pieces.processes) + groups
        yield plan._replace(features=pieces.processes[chosen].features)


def _values_of_piece(fitter: PieceFitter, pieces: Pieces, chosen: int) -> tuple[Array, Array, Array]:
    """Return the coordinates and the values that a piece has observed, and whether each of its calls has a value."""
    assigned = np.array(pieces.assignment) == chosen
    observed = assigned & fitter.finite
    points = pieces.processes[chosen].features(fitter.x[observed])
    return points, fitter.g[observed], fitter.finite[assigned]


def _include_crashes(groups: Array, has_value: Array) -> Array:
    """Extend the groups of a piece's values to all its calls, by putting its crashes into the first group."""
    all_groups = np.zeros(len(has_value), int)
    all_groups[has_value] = groups
    return all_groups


def _choose_curved_piece(pieces: Pieces, rng: np.random.Generator) -> int | None:
    """Return the label of a random piece that has values and is not a plane, or None if there is no such piece."""
    curved = []
    for label, process in enumerate(pieces.processes):
        kernel = process.kernel
        if process.n_observed and kernel.matern_std + kernel.noise_std > PLANE_TOLERANCE * kernel.linear_std:
            curved.append(label)
    return int(rng.permutation(curved)[0]) if curved else None
