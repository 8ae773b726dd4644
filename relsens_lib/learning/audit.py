"""The audit, which tests a surrogate by calls that do not depend on its error bars.

Calls that go where a surrogate is unsure cannot expose one that is sure and wrong. So the audit draws its points by
their probability, and takes those that lie furthest from all calls so far. They come from four places:

- The *bulk* of the inputs' distribution, where a small pocket of failures can outweigh all the rest.
- The *shell* on both sides of the surrogate's boundary, where a kink in the model can add or take away a part of pf.
- The *dips*, which are the likely points with the least predicted margin. A pocket that calls have only touched is
  deeper than it is predicted to be.
- Around a *surprise*, which is an earlier call of the audit that the surrogate got grossly wrong. It may have touched
  only the rim of what the surrogate lacks.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from ..basics.common import Array
from ..basics.weights import resample
from .survey import Survey

# The first part of the audit makes this many calls, as soon as pf is roughly known.
FIRST_CALLS = 16
# The last part makes this many calls, mostly in the shell, once the surrogate is within its tolerance. They are
# repeated until none is a surprise.
CALLS_PER_ROUND = 8
# A value that is off by this many of the surrogate's standard deviations is a surprise. Sound surrogates often miss by
# half as much, since they take their kernel as known.
SURPRISING_MISS = 6.0
# Each point is chosen from this many candidates. Many more would push the points far out, where little probability is.
CANDIDATES_PER_CALL = 25
# A dip is looked for in each of the balls around the origin that hold these shares of the probability.
DIP_SHARES = (0.7, 0.95)
# The points around a surprise scatter by this many standard deviations.
STEP_FROM_SURPRISE = 0.5


class Audit:
    """Chooses the points of the audit in standard normal space, and keeps its outcome.

    Attributes
    ----------
    is_first_part_done : bool
        Whether the first part has been made.
    is_passed : bool
        Whether the latest calls were those of the last part, and none was a surprise.
    surprise : ndarray or None
        The point of the greatest surprise among the latest calls, if there was one.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.is_first_part_done = False
        self.is_passed = False
        self.surprise: Array | None = None
        self._rng = rng

    def next_points(self, survey: Survey, predict: Callable[[Array], Array], calls: Array, batch: int) -> Array:
        """Return the next points to call, given the ``calls`` so far. There are at least as many as fill a batch.

        ``predict`` is the surrogate as a function of standard normals.
        """
        d = calls.shape[1]
        n = max(CALLS_PER_ROUND if self.is_first_part_done else FIRST_CALLS, batch)
        if not self.is_first_part_done:
            # A few calls can fill the bulk of two or three inputs. With many, the shell needs them more.
            n_elsewhere = min(round(3 * n / (d + 1)), n)
            elsewhere = self._rng.standard_normal((CANDIDATES_PER_CALL * n_elsewhere, d))
            chosen = _furthest(elsewhere, calls, n_elsewhere)
        elif self.surprise is not None:
            chosen = self._around(self.surprise, n // 2)
        else:
            chosen = self._dips(predict, CANDIDATES_PER_CALL * FIRST_CALLS, d)
        shell = self._shell(survey, CANDIDATES_PER_CALL * n)
        return np.vstack([chosen, _furthest(shell, np.vstack([calls, chosen]), n - len(chosen))])

    def record(self, u: Array, misses: Array, *, is_complete: bool, is_within_tolerance: bool) -> None:
        """Take in by how many standard deviations the surrogate missed the calls at ``u``.

        ``is_complete`` tells whether the budget allowed all the calls that were asked for.
        """
        is_surprised = misses.max(initial=0) > SURPRISING_MISS
        self.surprise = u[misses.argmax()] if is_surprised else None
        is_last_part = self.is_first_part_done and is_within_tolerance
        self.is_passed = is_last_part and is_complete and not is_surprised
        self.is_first_part_done = self.is_first_part_done or is_complete

    def _dips(self, predict: Callable[[Array], Array], n: int, d: int) -> Array:
        """Return the safe point with the least margin in each ball, out of ``n`` random points."""
        u = self._rng.standard_normal((n, d))
        u = u[np.argsort((u**2).sum(axis=1))]
        margins = predict(u)
        margins[margins <= 0] = np.inf
        rows = np.unique([margins[: round(share * n)].argmin() for share in DIP_SHARES])
        # A model that only says pass or fail has no dip.
        return u[rows[np.isfinite(margins[rows])]]

    def _around(self, point: Array, n: int) -> Array:
        """Return points in opposite pairs around this one, so that some lie deeper in whatever it has touched."""
        steps = STEP_FROM_SURPRISE * self._rng.standard_normal((math.ceil(n / 2), len(point)))
        return point + np.vstack([steps, -steps])[:n]

    def _shell(self, survey: Survey, n: int) -> Array:
        """Draw ``n`` points near the surrogate's failures, of which most are safe by a little.

        Each is a failure that is moved in a way which keeps the normal density. So the points follow the probability,
        whatever the units of the margins. If nothing fails, they come from the bulk.
        """
        normals = self._rng.standard_normal((n, survey.u.shape[1]))
        if not survey.pf:
            return normals
        failures = survey.u[resample(survey.masses * survey.fails, n, self._rng)]
        # At the reliability index beta, the failures form a layer that is 1 / beta thick. This step moves them inwards
        # by as much.
        step = math.sqrt(2) / max(-ndtri(survey.pf), math.sqrt(2))
        return math.sqrt(1 - step**2) * failures + step * normals


def _furthest(candidates: Array, calls: Array, n: int) -> Array:
    """Choose ``n`` candidates one after another, each as far as can be from the calls and from those chosen before."""
    distances = cdist(candidates, calls).min(axis=1)
    chosen = np.empty((n, calls.shape[1]))
    for k in range(n):
        chosen[k] = candidates[distances.argmax()]
        distances = np.minimum(distances, np.linalg.norm(candidates - chosen[k], axis=1))
    return chosen
