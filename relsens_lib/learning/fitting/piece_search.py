"""Finding out which pieces a model has, and which call belongs to which.

The package ``surrogates`` explains the terms. In short, a *piece* is one smooth function, a *branch* is the maximum of
its pieces, and g is the minimum of its branches. A *gate* switches a branch off, and so makes a jump. A *crash* is a
call that fails without a value, and a *flag* is a value that comes back so often that only its sign counts.

Nobody tells us these parts, so they are guessed. A ``Plan`` is one guess, and fitting it gives ``Pieces``. These are
kept if they have more *evidence* than the best so far, which means that they make the calls more probable.

* ``assign_new_calls`` is quick, and follows every batch. It extends the earlier pieces to the new calls.
* ``improve_pieces`` is slow, and is done now and then. It tries *moves*, each of which proposes plans of another
  structure, such as one in which a piece is split in two.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...basics.common import Array
from ...surrogates.process import GaussianProcess
from .pieces import UNASSIGNED, PieceFitter, Pieces, Plan
from .planes import group_by_highest_plane, group_by_lowest_plane, group_by_nearest_plane

# A plan must raise the log evidence by this much, so that rounding does not choose between equal plans.
LEAST_GAIN = 0.01
# One mode has at most this many pieces, since each costs a fit and a survey in every round.
MOST_PIECES = 8
# A call that lies this many standard deviations below every branch may come from a new piece. Without this, random
# series systems take an eighth more calls.
OUTLIER_Z = 3.0
# A piece counts as a plane if its Matérn term and noise are below this share of its linear term. No move looks for
# planes within a plane. Without this, models with several pieces take two fifths longer to learn.
PLANE_TOLERANCE = 0.02
# A piece works on powers of the inputs. A fresh fit begins at the reciprocals, the logarithms or the inputs
# themselves, since each may be a local optimum.
STARTING_POWERS = (-1, 0, 1)


def assign_new_calls(fitter: PieceFitter, earlier: Pieces) -> Pieces:
    """Give the calls that the ``earlier`` pieces have not seen to those pieces, or to a new one, and fit again."""
    if not earlier.processes:
        # At first, all the values form one piece, and all the crashes another.
        return fitter.fit(Plan(np.select([fitter.finite, fitter.crashed], [0, 1], UNASSIGNED)))

    new_calls = np.arange(len(earlier.assignment), len(fitter.g))
    assignment = np.r_[earlier.assignment, np.full(len(new_calls), UNASSIGNED)]
    log_odds, residuals = fitter.score_calls(earlier, assignment)
    assignment[new_calls] = log_odds.argmax(axis=0)[new_calls]
    # An earlier call too may have lost its value, if that has now come back so often that it counts as a flag.
    assignment[~(fitter.finite | fitter.crashed)] = UNASSIGNED
    plan = replace(earlier.to_plan(), assignment=assignment)
    best = fitter.fit(plan)

    if len(earlier.processes) < MOST_PIECES:
        new_piece = len(earlier.processes)
        outliers = _calls_below_every_branch(new_calls, residuals)
        # The outliers may come from one new piece or from several, so the worst is tried alone, and then all together.
        if len(outliers) >= 1:
            best = _better(best, fitter.fit(plan.move_calls(outliers[0], new_piece)))
        if len(outliers) >= 2:
            best = _better(best, fitter.fit(plan.move_calls(outliers, new_piece)))
    return _better(best, fitter.reassign(best))


def _calls_below_every_branch(calls: Array, residuals: Array) -> Array:
    """Return those of the ``calls`` whose values lie far below every branch, the lowest first."""
    highest = residuals[:, calls].max(axis=0)
    worst_first = np.argsort(highest)
    return calls[worst_first[highest[worst_first] < -OUTLIER_Z]]


def improve_pieces(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Pieces:
    """Try each move once on the same calls, and return the best pieces found."""
    if not pieces.processes:
        return pieces
    # A fit that goes on from its earlier one can stay in a poor optimum, so one piece gets a fresh start.
    restarted = int(rng.integers(len(pieces.processes)))
    features = fitter.features.with_powers(rng.choice(STARTING_POWERS))
    pieces = _better(pieces, fitter.fit(pieces.to_plan().restart(restarted, features)))

    for move in (_remove_a_piece, _allow_a_gate, _split_off_crashes, _split_as_minimum, _split_as_maximum_or_jump):
        # All plans of one move start from the pieces as they are now, even if an earlier one of them wins.
        for plan in move(fitter, pieces, rng):
            if len(plan.labels) <= MOST_PIECES:
                pieces = _better(pieces, fitter.reassign(fitter.fit(plan)))
    return pieces


def _better(current: Pieces, proposed: Pieces) -> Pieces:
    return proposed if proposed.log_evidence > current.log_evidence + LEAST_GAIN else current


# The moves. Each picks a piece at random, and yields the plans that it proposes, or none if it does not apply.


def _remove_a_piece(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose to give each call of one piece to whichever other piece explains it best."""
    if len(pieces.processes) <= 1:
        return
    plan = pieces.to_plan()
    removed = rng.integers(len(pieces.processes))
    branch = pieces.branch_of[removed]
    # If its branch has other pieces, the removed one may have done the work of a gate.
    if pieces.branch_of.count(branch) > 1:
        plan = plan.allow_gates([branch])

    log_odds, _residuals = fitter.score_calls(pieces, plan.assignment)
    log_odds[removed] = -np.inf
    its_calls = plan.assignment == removed
    others_can_take_all = np.isfinite(log_odds[:, its_calls].max(axis=0)).all()
    if others_can_take_all:
        yield plan.move_calls(its_calls, log_odds[:, its_calls].argmax(axis=0))


def _allow_a_gate(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose a gate for a curved piece, which may be curved only to stay above the calls of other branches.

    Without this move, a model with a jump takes twice as many calls.
    """
    has_several_branches = len(pieces.members()) > 1
    if has_several_branches and (piece := _choose_curved_piece(pieces, rng)) is not None:
        branch = pieces.branch_of[piece]
        plan = pieces.to_plan().restart(piece, pieces.processes[piece].features)
        yield plan.forget_gate(branch).allow_gates([branch])


def _split_off_crashes(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose to separate the crashes of one piece from its values. Series systems then take a sixth fewer calls."""
    assignment = np.array(pieces.assignment)
    with_both = np.intersect1d(assignment[fitter.crashed], assignment[fitter.finite])
    if len(with_both):
        piece = int(rng.choice(with_both))
        yield from _split(pieces, piece, groups=fitter.crashed[assignment == piece].astype(int))


def _split_as_minimum(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose that a curved piece is the minimum of several, each of which becomes a branch."""
    if (piece := _choose_curved_piece(pieces, rng)) is not None:
        yield from _split(pieces, piece, _group_calls(fitter, pieces, piece, group_by_lowest_plane, rng))


def _split_as_maximum_or_jump(fitter: PieceFitter, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Propose that a curved piece is the maximum of several, and then that it is two with a jump between them."""
    if (piece := _choose_curved_piece(pieces, rng)) is None:
        return
    # ``_split`` gives the new pieces labels from this range, and each is at first a branch with its own label.
    unused_labels = range(len(pieces.processes), len(pieces.processes) + MOST_PIECES)

    # The parts of a maximum all stay in the old branch.
    for plan in _split(pieces, piece, _group_calls(fitter, pieces, piece, group_by_highest_plane, rng)):
        yield replace(plan, branch_of=plan.branch_of | dict.fromkeys(unused_labels, pieces.branch_of[piece]))

    # Each side of a jump becomes a branch that may be switched off on the other side.
    for plan in _split(pieces, piece, _group_calls(fitter, pieces, piece, group_by_nearest_plane, rng)):
        yield plan.allow_gates(unused_labels)


# What the moves share


def _choose_curved_piece(pieces: Pieces, rng: np.random.Generator) -> int | None:
    """Return the label of a random piece that has values and is not a plane, or None if there is no such piece."""
    curved = [label for label, process in enumerate(pieces.processes) if _is_curved(process)]
    return int(rng.permutation(curved)[0]) if curved else None


def _is_curved(process: GaussianProcess) -> bool:
    kernel = process.kernel
    return process.n_observed > 0 and kernel.matern_std + kernel.noise_std > PLANE_TOLERANCE * kernel.linear_std


def _group_calls(
    fitter: PieceFitter,
    pieces: Pieces,
    piece: int,
    group_by_planes: Callable[[Array, Array, np.random.Generator], Array],
    rng: np.random.Generator,
) -> Array:
    """Return a group number for each call of a piece, from planes through its values. Its crashes join group 0."""
    its_calls = np.array(pieces.assignment) == piece
    with_value = its_calls & fitter.finite
    groups = np.zeros(len(fitter.g), int)
    points = pieces.processes[piece].features(fitter.x[with_value])
    groups[with_value] = group_by_planes(points, fitter.g[with_value], rng)
    return groups[its_calls]


def _split(pieces: Pieces, piece: int, groups: Array) -> Iterator[Plan]:
    """Yield the plan in which each group of a piece's calls is a new piece, if there are several groups.

    Each new piece is a branch by itself, also if the old one shared its branch with others.
    """
    if groups.min() < groups.max():
        plan = pieces.to_plan()
        first_unused_label = len(pieces.processes)
        plan = plan.move_calls(plan.assignment == piece, first_unused_label + groups)
        yield replace(plan, features=pieces.processes[piece].features)
