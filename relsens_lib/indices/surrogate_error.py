"""How far a closed index would move, were the model any other that fits the calls of active learning.

With h(v) = P(F | U_v = v), the product p q is the mean of h^2. Another model changes the sign at some doubtful points,
and so changes p q by the sum, over those points, of the probability that each stands for times the old h plus the new.
"""

from functools import cached_property

import numpy as np

from ..core.common import Array
from ..core.orderings import ClosedIndexSpec
from ..core.surrogate import Surrogate
from ..inputs.base import Coordinates, from_ordered
from ..inputs.marginal import normal_mass
from .estimate import Estimate
from .failures import Failures

DRAWS = 200  # of possible models, which gives their scatter to 5%
EDGES = np.r_[-np.inf, np.linspace(-9, 9, 73), np.inf]  # of the bins in which h of one normal is taken as constant
LEAST_KEPT = 0.25  # of a variance, when the noise of the doubtful points themselves is taken out of it
LEAST_PF = 0.01  # of a possible model, as a share of the surrogate's


class SurrogateError:
    """The doubtful points are taken in two halves. What both agree on is the surrogate's error, and the rest noise."""

    def __init__(self, surrogate: Surrogate, failures: Failures) -> None:
        self.surrogate, self._failures = surrogate, failures
        self.doubtful, masses, self.unseen = surrogate.uncertain
        self._halves = 2 * masses * (np.arange(len(masses)) % 2 == np.arange(2)[:, None])
        self.coordinates = Coordinates(failures.inputs, self.doubtful)
        self._rng = np.random.default_rng(0)  # the intervals of a run are then the same each time

    def added_to(self, index: Estimate, question: ClosedIndexSpec) -> Estimate:
        return self.widened(index, self.variance(question, index.value))

    def widened(self, estimate: Estimate, variance: float) -> Estimate:
        """The estimate with the surrogate's ``variance``, less the part that reaches it through pf_cov."""
        counted = estimate.pf_slope**2 * self._failures.pf_variance
        return estimate + Estimate(0.0, variance=max(variance - counted, 0))

    def variance(self, question: ClosedIndexSpec, index: float) -> float:
        """The mean square of the change in the closed index that is about ``index``."""
        alone = len(question.kept) == 1
        # An unseen mode would move a total by its share of pf, and a first-order index in proportion.
        unseen = (self.unseen * (index if alone else 1)) ** 2
        if not len(self.doubtful):
            return unseen
        by_square, by_pf = self._in_bins(question) if alone else self._by_redraw(question)
        p, index = self._failures.pf, np.clip(index, 0, 1)
        other_p = np.clip(p + by_pf, LEAST_PF * p, (1 + p) / 2)
        other_q = (p * (p + index * (1 - p)) + by_square) / other_p
        return unseen + _mean_square(*np.clip((other_q - other_p) / (1 - other_p), -1, 2) - index)

    def variance_of_sum(self, terms: Array) -> float:
        """The mean square of the change in the integral of a function over the failure domain.

        ``terms`` are its values at the ``doubtful`` points.
        """
        return _mean_square(*self._shared_changes @ terms) if len(terms) else 0.0

    def _in_bins(self, question: ClosedIndexSpec) -> tuple[Array, Array]:
        """The changes in p q and in p, for each half and each possible model."""
        failures, bins = self._failures, len(EDGES) - 1
        sizes = normal_mass(EDGES[:-1], EDGES[1:])
        places = np.digitize(failures.coordinates.standard(*question)[:, 0], EDGES) - 1
        masses = np.minimum(failures.pf * np.bincount(places, failures.weights, bins), sizes)
        places = np.digitize(self.coordinates.standard(*question)[:, 0], EDGES) - 1
        other_masses = np.clip(masses + self._shared_changes @ np.eye(bins)[places], 0, sizes)
        return (other_masses**2 - masses**2) @ (1 / sizes), self._shared_changes.sum(axis=2)

    def _by_redraw(self, question: ClosedIndexSpec) -> tuple[Array, Array]:
        """The same, where h is whether a point still fails once the normals outside v are redrawn."""
        u = self.coordinates.standard(question.order)
        others = [j for j in question.order if j not in question.kept]
        u[:, others] = self._rng.standard_normal((len(u), len(others)))
        partners = from_ordered(self._failures.inputs, u, question.order)
        fails, new_h = np.hsplit(
            self.surrogate.possible_failures(np.vstack([self.doubtful, partners]), DRAWS, self._rng), 2
        )
        old_h, changes = (self.surrogate(partners) <= 0).astype(float), self._changes(fails)
        return (changes * (old_h + new_h)).sum(axis=2), changes.sum(axis=2)

    @cached_property
    def _shared_changes(self) -> Array:
        return self._changes(self.surrogate.possible_failures(self.doubtful, DRAWS, self._rng))

    def _changes(self, fails: Array) -> Array:
        """The probability that each point adds to pf, shape (halves, possible models, points)."""
        return self._halves[:, None] * (fails - (self.surrogate(self.doubtful) <= 0))


def _mean_square(first: Array, second: Array) -> float:
    """The mean square of a change over the possible models, from what each half of the doubtful points makes of it."""
    return float(max(np.mean(first * second), LEAST_KEPT * np.mean(((first + second) / 2) ** 2)))
