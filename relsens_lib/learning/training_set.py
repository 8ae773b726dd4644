"""The model calls that a surrogate is trained on: those of this run, and those that it finds in the journal.

A call of this run counts against the budget, even if the journal answers it. A *free* call is one that another run has
left in the journal. It serves as training data, and does not count.

A run is resumed by making the same choices again, which the journal then answers. That works only if the run sees
nothing that its earlier attempt had not yet seen. So the journal's rows from the run's first point onwards are
*withheld* until the run has passed them. The rows before that point are free from the start.
"""

import math

import numpy as np
from tqdm import tqdm

from ..basics.common import Array
from ..core.limit_state import LimitState
from ..inputs.base import Coordinates, Inputs, OutsideSupport, from_natural, stepped
from ..sampling.standard import NEAR_THE_MEDIANS
from ..surrogates.surrogate import Surrogate
from .survey import CERTAIN_Z, clip_and_transform

# Halving or doubling any of the next three numbers changes little.
# At most this many free calls are used from the start. Of the others, only those are added that the surrogate needs.
MOST_FREE_AT_START = 120
# At most this many free calls are added in each round.
MOST_FREE_PER_ROUND = 24
# No more are added once this many are in use, since the time of a fit grows with the cube of the number of calls.
MOST_FREE_CALLS = 400
# The surrogate is compared with at most this many stored failures, and as many stored safe calls.
MOST_COMPARED = 10_000
# However many free calls there are, a run calls this many points of its initial design. A resumed run finds its place
# in the journal by them.
FEWEST_INITIAL_POINTS = 3
# All chosen points lie on a grid with this spacing in standard normal space, which tells them from a sampler's points.
GRID_SPACING = 2.0**-14
# A stored point this close to the grid lies on it. This is more than the rounding of a transform there and back.
GRID_TOLERANCE = 1e-7


class TrainingSet:
    """Calls the model within a budget, and keeps the calls to learn from.

    Attributes
    ----------
    u, x : ndarray, shape (n, d)
        The points, in standard normal and in physical space.
    g : ndarray, shape (n, modes)
        The margins at each point. A row of NaN means that the model gave no answer.
    calls_spent : int
        How many of the calls count against the budget.
    """

    def __init__(self, model: LimitState, inputs: Inputs, budget: int, bar: tqdm) -> None:
        d = len(inputs.names)
        self.u = np.empty((0, d))
        self.x = np.empty((0, d))
        self.g = np.empty((0, max(len(model.modes), 1)))
        self.modes = model.modes
        self.calls_spent = 0
        self._model = model
        self._inputs = inputs
        self._budget = budget
        self._bar = bar
        self._stored = model.stored_calls(inputs)
        # These two arrays hold the numbers of the stored rows that are not in the training set.
        self._free_rows = np.empty(0, int)
        self._withheld_rows = np.empty(0, int)

    @property
    def calls_left(self) -> int:
        return self._budget - self.calls_spent

    @property
    def free_calls_used(self) -> int:
        return len(self.x) - self.calls_spent

    @property
    def has_withheld_calls(self) -> bool:
        return len(self._withheld_rows) > 0

    def start(self, initial_design: Array) -> None:
        """Call the model at the medians and at the initial design, and add the first free calls."""
        u, x = clip_and_transform(self._inputs, _round_to_grid(initial_design))
        n_stored = len(self._stored.x)
        first_row_of_this_run = min(self._stored.find(x), default=n_stored)
        self._free_rows, self._withheld_rows = np.split(np.arange(n_stored), [first_row_of_this_run])

        # The medians come first and alone, so that a wrong set-up costs only one call.
        self.evaluate_or_raise(np.zeros((1, u.shape[1])))
        # Free calls take the place of points of the initial design.
        self.evaluate(u[: max(len(u) - len(self._free_rows), FEWEST_INITIAL_POINTS)])
        stride = max(math.ceil(len(self._free_rows) / MOST_FREE_AT_START), 1)
        self._add_free(self._free_rows[::stride])

    def evaluate(self, u: Array) -> slice:
        """Call the model at as many of these points as the budget allows, and return the rows that they have become.

        If a resumed run asks for other points than its earlier attempt did, it gets the calls of that attempt instead.
        """
        first_new_row = len(self.x)
        u, x = clip_and_transform(self._inputs, _round_to_grid(u[: self.calls_left]))
        # The probe is called only if none of the points is answered. Calls without an answer are not stored, so the
        # probe is then the only trace that this batch leaves in the journal.
        probe = NEAR_THE_MEDIANS * u[-1:]
        is_new = not self._stored.find(np.vstack([x, from_natural(self._inputs, probe)]))

        if is_new and len(rows := self._rows_of_earlier_attempt(len(u))):
            self._add_counted(*self._read_stored(rows))
        else:
            self._add_counted(u, x, self._model.margins(x, tolerant=True))
            # Without any answer, the model may be down altogether, as with a lost licence. The probe then raises.
            if np.isnan(self.g[first_new_row:]).all() and self.calls_left:
                self.evaluate_or_raise(probe)
            # The run has left the path of its earlier attempt, so nothing needs to be withheld any longer.
            if is_new:
                self.release_withheld()
        return slice(first_new_row, len(self.x))

    def evaluate_or_raise(self, u: Array) -> None:
        """Call the model at points where it must answer, and raise its error if it does not."""
        x = from_natural(self._inputs, u)
        self._add_counted(u, x, self._model.margins(x))

    def release_withheld(self) -> None:
        """Make the withheld rows free to use."""
        self._free_rows = np.r_[self._free_rows, self._withheld_rows]
        self._withheld_rows = np.empty(0, int)

    def add_useful_free_calls(self, surrogate: Surrogate, *, also_uncertain: bool) -> bool:
        """Add free calls that contradict the surrogate, the worst first, and tell whether there were any.

        With ``also_uncertain``, also add those whose sign it does not get right by at least one standard deviation.
        """
        if not len(self._free_rows) or self.free_calls_used >= MOST_FREE_CALLS:
            return False
        rows, agreement = self._agreement_with_free_calls(surrogate)
        threshold = 1 if also_uncertain else -CERTAIN_Z
        worst_first = rows[np.argsort(agreement.round(2), kind="stable")]
        useful = worst_first[: (agreement < threshold).sum()]
        self._add_free(useful[:MOST_FREE_PER_ROUND])
        return len(useful) > 0

    def count_contradictions(self, surrogate: Surrogate) -> int:
        """Return at how many of the unused free calls the surrogate is certain of the wrong sign."""
        if not len(self._free_rows):
            return 0
        _, agreement = self._agreement_with_free_calls(surrogate)
        return int((agreement < -CERTAIN_Z).sum())

    def _agreement_with_free_calls(self, surrogate: Surrogate) -> tuple[Array, Array]:
        """Return unused free rows, and by how many standard deviations the surrogate has the right sign at each."""
        failed = self._stored.margins[self._free_rows].min(axis=1) <= 0
        # Failures and safe calls are thinned separately, so that the rare failures are kept.
        both_kinds = (self._free_rows[failed], self._free_rows[~failed])
        rows = np.concatenate([kind[:: len(kind) // MOST_COMPARED + 1] for kind in both_kinds])
        z_scores = surrogate.z_scores(self._stored.x[rows]).min(axis=0, initial=np.inf)
        return rows, np.where(self._stored.margins[rows].min(axis=1) <= 0, -z_scores, z_scores)

    def _rows_of_earlier_attempt(self, n: int) -> Array:
        """Return up to ``n`` rows with which an earlier attempt went on from here.

        They differ from this run's choice if the attempt had other settings, or if its processor rounded differently.
        """
        rows = self._withheld_rows[:n]
        u, _, _ = self._read_stored(rows)
        if len(u) < len(rows):
            return rows[:0]
        # The value of a discrete input does not tell its normal score, so it cannot be compared with the grid.
        u[:, list(stepped(self._inputs))] = 0
        return rows[np.abs(u - _round_to_grid(u)).max(axis=1) < GRID_TOLERANCE]

    def _read_stored(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return these stored rows as u, x and g, without any that lie outside the support of the present inputs."""
        while len(rows):
            try:
                x = self._stored.x[rows]
                return Coordinates(self._inputs, x).standard(None), x, self._stored.margins[rows]
            except OutsideSupport as outside:
                rows = np.delete(rows, outside.row)
        return self.u[:0], self.x[:0], self.g[:0]

    def _add_free(self, rows: Array) -> None:
        """Add these stored rows to the training set, without counting them against the budget."""
        self._free_rows = np.setdiff1d(self._free_rows, rows)
        self._append(*self._read_stored(rows))

    def _add_counted(self, u: Array, x: Array, g: Array) -> None:
        """Add calls of this run to the training set, and count them against the budget."""
        self.calls_spent += len(u)
        self._bar.update(len(u))
        rows = self._stored.find(x)
        free = np.setdiff1d(self._free_rows, rows)
        withheld = np.setdiff1d(self._withheld_rows, rows)
        # Withheld rows before these calls were stored by other runs. The earlier attempt could see them from here on.
        passed = withheld < min(rows, default=0)
        self._free_rows = np.r_[free, withheld[passed]]
        self._withheld_rows = withheld[~passed]
        self._append(u, x, g)

    def _append(self, u: Array, x: Array, g: Array) -> None:
        self.u = np.vstack([self.u, u])
        self.x = np.vstack([self.x, x])
        self.g = np.vstack([self.g, g])


def _round_to_grid(u: Array) -> Array:
    return np.round(u / GRID_SPACING) * GRID_SPACING
