"""Which call belongs to which piece is found by trial. A trial is kept if it makes the calls more probable."""

from collections.abc import Iterator

import numpy as np

from ...core.common import Array
from .pieces import NOBODY, Column, Pieces, Plan
from .planes import lowest_planes, nearest_planes

LEAST_GAIN = 0.01  # in log probability, so that rounding does not choose between equal trials
MOST_PIECES = 8  # each costs a fit and a survey in every round
SURPRISE = 3.0  # a call so many deviations from what the pieces predict may come from a new one
FLAT = 0.02  # a piece whose bend and noise are below this share of its slope is a plane already


def extended(column: Column, earlier: Pieces) -> Pieces:
    """Give the calls that ``earlier`` has not seen to its pieces, or to a new one."""
    if not earlier.processes:
        return column.fit(Plan(np.select([column.finite, column.crashed], [0, 1], NOBODY), {}, {}, {}))
    new = np.arange(len(column.g)) >= len(earlier.owners)
    owners = np.r_[earlier.owners, np.full(new.sum(), NOBODY)]
    claims, heights = column.claims(earlier, owners)
    owners = np.where(column.finite | column.crashed, np.where(new, claims.argmax(axis=0), owners), NOBODY)
    plan = earlier.plan()._replace(owners=owners)
    best = column.fit(plan)
    if len(earlier.processes) < MOST_PIECES:
        for trial in _with_a_new_piece(plan, heights[:, new], np.flatnonzero(new)):
            best = _better(best, column.fit(trial))
    return _better(best, column.settled(best))


def _with_a_new_piece(plan: Plan, heights: Array, rows: Array) -> Iterator[Plan]:
    """For the calls that lie far below every branch: the worst alone, and then all of them."""
    least_surprise = heights.max(axis=0)
    surprising = rows[np.argsort(least_surprise)][: (least_surprise < -SURPRISE).sum()]
    for moved in [surprising[:1], surprising][: len(surprising)]:
        owners = plan.owners.copy()
        owners[moved] = len(plan.likes)
        yield plan._replace(owners=owners)


def improved(column: Column, pieces: Pieces, rng: np.random.Generator) -> Pieces:
    """Try other pieces for the same calls."""
    if not pieces.processes:
        return pieces
    pieces = _better(pieces, column.fit(_afresh(column, pieces, rng)))
    for change in (_dissolved, _gated, _joined, _split_off_crashes, _split_at_kinks, _split_at_a_flaw):
        for plan in change(column, pieces, rng):
            if len(np.unique(plan.owners[plan.owners != NOBODY])) <= MOST_PIECES:
                pieces = _better(pieces, column.settled(column.fit(plan)))
    return pieces


def _better(pieces: Pieces, trial: Pieces) -> Pieces:
    return trial if trial.evidence > pieces.evidence + LEAST_GAIN else pieces


def _afresh(column: Column, pieces: Pieces, rng: np.random.Generator) -> Plan:
    """Tune one piece from the start, in either set of coordinates."""
    plan = pieces.plan()
    del plan.likes[int(rng.integers(len(plan.likes)))]
    return plan._replace(logged=bool(column.features.knees.any() and rng.random() < 0.5))


def _dissolved(column: Column, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Give the calls of one piece to the others."""
    if len(pieces.processes) > 1:
        plan, gone = pieces.plan(), rng.integers(len(pieces.processes))
        claims, orphans = column.claims(pieces, plan.owners)[0], plan.owners == gone
        claims[gone] = -np.inf
        if pieces.branches.count(branch := pieces.branches[gone]) > 1:  # it may have stood in for a gate
            plan.gates.setdefault(branch, None)
        if np.isfinite(claims.max(axis=0)[orphans]).all():
            yield plan._replace(owners=np.where(orphans, claims.argmax(axis=0), plan.owners))


def _gated(column: Column, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """A piece may bend only to keep above the calls of others, where a gate would explain them better."""
    for chosen in _a_bent_one(pieces, rng) if len(pieces.members()) > 1 else ():
        plan = pieces.plan()
        logged = plan.likes.pop(chosen).logged
        yield plan._replace(gates=plan.gates | {pieces.branches[chosen]: None}, logged=logged)


def _joined(column: Column, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Two branches that switch each other off may be the greater of two pieces."""
    if len(pieces.gates) > 1:
        plan, (kept, gone) = pieces.plan(), rng.permutation(list(pieces.gates))[:2].tolist()
        del plan.gates[kept], plan.gates[gone]
        plan.branches.update(dict.fromkeys(pieces.members()[gone].tolist(), kept))
        yield plan


def _split_off_crashes(column: Column, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    owners = np.array(pieces.owners)
    if len(mixed := np.intersect1d(owners[column.crashed], owners[column.finite])):
        chosen = int(rng.choice(mixed))
        yield from _split(pieces, chosen, column.crashed[owners == chosen].astype(int))


def _split_at_kinks(column: Column, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Take a piece for the least of several."""
    for chosen in _a_bent_one(pieces, rng):
        points, g, valued = _own_calls(column, pieces, chosen)
        yield from _split(pieces, chosen, _spread(lowest_planes(points, g, rng), valued))


def _split_at_a_flaw(column: Column, pieces: Pieces, rng: np.random.Generator) -> Iterator[Plan]:
    """Take a piece for the greatest of several, and then for two with a jump between them."""
    for chosen in _a_bent_one(pieces, rng):
        points, g, valued = _own_calls(column, pieces, chosen)
        new_labels = range(len(pieces.processes), len(pieces.processes) + MOST_PIECES)
        for plan in _split(pieces, chosen, _spread(lowest_planes(points, -g, rng), valued)):
            yield plan._replace(branches=plan.branches | dict.fromkeys(new_labels, pieces.branches[chosen]))
        for plan in _split(pieces, chosen, _spread(nearest_planes(points, g, rng), valued)):
            yield plan._replace(gates=plan.gates | dict.fromkeys(new_labels))


def _split(pieces: Pieces, chosen: int, parts: Array) -> Iterator[Plan]:
    """The plan in which each of the ``parts`` of a piece's calls is a new branch, unless there is only one."""
    if parts.min() < parts.max():
        plan = pieces.plan()
        plan.owners[plan.owners == chosen] = len(pieces.processes) + parts
        yield plan._replace(logged=pieces.processes[chosen].logged)


def _own_calls(column: Column, pieces: Pieces, chosen: int) -> tuple[Array, Array, Array]:
    """The coordinates and the values that a piece has, and which of its calls they are."""
    own = np.array(pieces.owners) == chosen
    points = column.features(column.x[own & column.finite], pieces.processes[chosen].logged)
    return points, column.g[own & column.finite], column.finite[own]


def _spread(parts: Array, valued: Array) -> Array:
    """The parts of all calls of a piece. Its crashes go to the first."""
    all_parts = np.zeros(len(valued), int)
    all_parts[valued] = parts
    return all_parts


def _a_bent_one(pieces: Pieces, rng: np.random.Generator) -> list[int]:
    """One of the pieces that have values and are no plane, if there is any."""
    bent = [
        label
        for label, process in enumerate(pieces.processes)
        if process.owned and process.kernel.bend + process.kernel.noise > FLAT * process.kernel.slope
    ]
    return rng.permutation(bent)[:1].tolist()
