"""The calls of one run: those that it pays for, and those that it finds in the journal.

A run is resumed by making its choices again, which the journal then answers. So the rows from its first point on are
kept from it until it has passed them. The rows before that are there for it to learn from.
"""

import numpy as np
from tqdm import tqdm

from ..core.common import Array
from ..core.limit_state import LimitState
from ..inputs.base import Coordinates, Inputs, OutsideSupport, from_natural, stepped
from ..sampling.standard import NEAR_THE_MEDIANS
from .surrogates.surrogate import Surrogate
from .survey import SURE, reachable

ALL_AT_ONCE = 120  # free calls; of more, the surrogate picks those that it needs
PICKED = 24  # free calls a round
MOST_FREE = 400  # free calls in all, since fitting takes the cube of their number
MOST_LOOKED_AT = 10_000  # stored failures, and as many safe calls
FEWEST_FIRST_POINTS = 3  # a run always makes these calls, by which it finds its place in the journal again
GRID = 2.0**-14  # all chosen points lie on it, in standard normals, which tells them from those of a sampler
OFF_GRID = 1e-7  # more than the rounding of a transform there and back


class Ledger:
    """``u``, ``x`` and ``g`` are the calls to learn from. A row of NaN in ``g`` means that the model gave no answer."""

    def __init__(self, model: LimitState, inputs: Inputs, budget: int, bar: tqdm) -> None:
        self._model, self._inputs, self._budget, self._bar = model, inputs, budget, bar
        d = len(inputs.names)
        self.u, self.x, self.g = np.empty((0, d)), np.empty((0, d)), np.empty((0, max(len(model.modes), 1)))
        self.modes, self.spent = model.modes, 0
        self._stored_x, self._stored_g, self._stored_rows = model.stored_calls(d)
        self._free = self._later = np.empty(0, int)

    @property
    def left(self) -> int:
        return self._budget - self.spent

    @property
    def free(self) -> int:
        """How many of the calls in use this run did not pay for."""
        return len(self.x) - self.spent

    def begin(self, first: Array) -> None:
        """Call the model at the medians, alone, so that a wrong set-up costs one call; and then at ``first``."""
        first, x = reachable(self._inputs, _on_grid(first))
        start = min(self._stored_rows(x), default=len(self._stored_x))
        self._free, self._later = np.split(np.arange(len(self._stored_x)), [start])
        self._insist(0 * first[:1])
        self.call(first[: max(len(first) - len(self._free), FEWEST_FIRST_POINTS)])
        self._take_free(self._free[:: -(-len(self._free) // ALL_AT_ONCE) or 1])

    def call(self, u: Array) -> slice:
        """Call the model at as many of these points as the budget allows, and tell which rows they have become."""
        start = len(self.x)
        u, x = reachable(self._inputs, _on_grid(u[: self.left]))
        probe = NEAR_THE_MEDIANS * u[-1:]  # is called if none of them is answered, and then stands for them
        is_new = not self._stored_rows(np.vstack([x, from_natural(self._inputs, probe)]))
        if is_new and len(rows := self._chosen_earlier(len(u))):
            self._pay(*self._stored(rows))
        else:
            self._pay(u, x, self._model.margins(x, tolerant=True))
            if np.isnan(self.g[start:]).all() and self.left:  # perhaps the model is down altogether
                self._insist(probe)
            if is_new:
                self.release()
        return slice(start, len(self.x))

    def release(self) -> bool:
        """Make the rows that were not asked for free to use, and tell whether there were any."""
        later, self._later = self._later, self._later[:0]
        self._free = np.r_[self._free, later]
        return len(later) > 0

    def _insist(self, u: Array) -> None:
        """Call the model where it must answer, or else raise its error."""
        x = from_natural(self._inputs, u)
        self._pay(u, x, self._model.margins(x))

    def _chosen_earlier(self, n: int) -> Array:
        """Up to ``n`` rows with which the earlier attempt went on from here, by other settings or by rounding."""
        rows = self._later[:n]
        u = self._stored(rows)[0]
        if len(u) < len(rows):
            return rows[:0]
        u[:, list(stepped(self._inputs))] = 0  # their values do not tell their scores
        return rows[np.abs(u - _on_grid(u)).max(axis=1) < OFF_GRID]

    def learn_for_free(self, surrogate: Surrogate, *, in_doubt: bool) -> bool:
        """Take in free calls that prove the surrogate wrong, or ``in_doubt`` also those that it is unsure of."""
        if not len(self._free) or self.free >= MOST_FREE:
            return False
        rows, confidence = self._confidence(surrogate)
        needed = rows[np.argsort(confidence.round(2), kind="stable")][: (confidence < (1 if in_doubt else -SURE)).sum()]
        self._take_free(needed[:PICKED])
        return len(needed) > 0

    def contradictions(self, surrogate: Surrogate) -> int:
        """How many of the free calls not in use have the sign that the surrogate is sure they have not."""
        return int((self._confidence(surrogate)[1] < -SURE).sum()) if len(self._free) else 0

    def _confidence(self, surrogate: Surrogate) -> tuple[Array, Array]:
        """Free rows, and by how many standard deviations the surrogate has the right sign at each."""
        failed = self._stored_g[self._free].min(axis=1) <= 0
        rows = np.concatenate([self._free[side][:: side.sum() // MOST_LOOKED_AT + 1] for side in (failed, ~failed)])
        lowest = surrogate.scores(self._stored_x[rows]).min(axis=0, initial=np.inf)
        return rows, np.where(self._stored_g[rows].min(axis=1) <= 0, -lowest, lowest)

    def _stored(self, rows: Array) -> tuple[Array, Array, Array]:
        """These rows as u, x and g, less any that today's inputs cannot produce."""
        while len(rows):
            try:
                x = self._stored_x[rows]
                return Coordinates(self._inputs, x).standard(None), x, self._stored_g[rows]
            except OutsideSupport as outside:
                rows = np.delete(rows, outside.row)
        return self.u[:0], self.x[:0], self.g[:0]

    def _take_free(self, rows: Array) -> None:
        self._free = np.setdiff1d(self._free, rows)
        self._add(*self._stored(rows))

    def _pay(self, u: Array, x: Array, g: Array) -> None:
        self.spent += len(u)
        self._bar.update(len(u))
        rows = self._stored_rows(x)
        self._free, later = np.setdiff1d(self._free, rows), np.setdiff1d(self._later, rows)
        passed = later < min(rows, default=0)  # other runs stored these in between, and the first attempt saw them now
        self._free, self._later = np.r_[self._free, later[passed]], later[~passed]
        self._add(u, x, g)

    def _add(self, u: Array, x: Array, g: Array) -> None:
        self.u, self.x, self.g = np.vstack([self.u, u]), np.vstack([self.x, x]), np.vstack([self.g, g])


def _on_grid(u: Array) -> Array:
    return np.round(u / GRID) * GRID
