"""The error that a surrogate adds to an index, because other models would fit its training calls just as well.

The surrogate supplies a sample of *uncertain points*, at which its sign may be wrong, and can draw *possible models*
that fit the calls. Each possible model changes the sign at some of these points, and so changes pf and the indices. The
mean square of that change over the possible models is the variance that the surrogate adds.

With h(v) = P(F | U_v = v), the product pf q is the mean of h^2. A possible model changes it by a sum over the points
whose sign changes. Each term is the probability that the point stands for, times the old h plus the new h.

The uncertain points are only a sample, so they add noise of their own. They are therefore split into two halves, and
each change is estimated from each half. The mean product of the two estimates is free of that noise.
"""

import math
from functools import cached_property

import numpy as np

from ..basics.common import Array
from ..basics.normal import normal_mass
from ..core.orderings import ClosedIndexSpec
from ..inputs.base import Coordinates, with_new_normals
from ..surrogates.surrogate import Surrogate, UncertainPoints
from .estimate import Estimate
from .failures import Failures

# This many possible models are drawn, which gives their scatter to 5%. Halving or doubling it changes little.
POSSIBLE_MODELS = 200
# For one standard normal, h is taken as constant between these edges. Halving or doubling them changes little.
BIN_EDGES = np.r_[-np.inf, np.linspace(-9, 9, 73), np.inf]
# Taking out the noise of the uncertain points must leave at least this share of a variance. Halving or doubling it
# changes little.
LEAST_VARIANCE_SHARE = 0.25
# The pf of a possible model counts as at least this share of the surrogate's pf, since q is divided by it.
LEAST_RELATIVE_PF = 0.01


class SurrogateError:
    """The error that the surrogate of a run adds to estimates from its failure samples.

    A run without a surrogate has no uncertain points.

    Attributes
    ----------
    doubtful : ndarray, shape (points, d)
        The uncertain points, in physical space.
    unseen : float
        A further relative error of pf, which allows for faults that the surrogate cannot know of, and for failures
        that a reweighted run has not reached.
    """

    def __init__(self, failures: Failures) -> None:
        self._failures = failures
        surrogate = failures.run.surrogate
        no_points = UncertainPoints(np.empty((0, len(failures.inputs.names))), np.empty(0))
        self.doubtful, masses, unseen = surrogate.uncertain if surrogate else no_points
        # What a reweighted run may lack is a bound, and so counts as two standard errors.
        self.unseen = math.hypot(unseen, failures.run.unreached / (failures.pf + failures.run.unreached) / 2)
        # Each half has every second point, which then stands for twice the probability. The shape is (2, points).
        is_in_half = np.arange(len(masses)) % 2 == np.arange(2)[:, None]
        self._masses_by_half = 2 * masses * is_in_half
        # The seed is fixed, so that a run has the same intervals each time.
        self._rng = np.random.default_rng(0)

    @property
    def _surrogate(self) -> Surrogate:
        # Only uncertain points lead here, and those come from a surrogate.
        assert self._failures.run.surrogate
        return self._failures.run.surrogate

    @cached_property
    def _coordinates(self) -> Coordinates:
        return Coordinates(self._failures.inputs, self.doubtful)

    def scores(self, spec: ClosedIndexSpec) -> Array:
        """Return the one standard normal that ``spec`` keeps, at each uncertain point."""
        return self._coordinates.standard(*spec)[:, 0] if len(self.doubtful) else np.empty(0)

    def add_to_closed_index(self, index: Estimate, spec: ClosedIndexSpec) -> Estimate:
        """Return the estimate of a closed index, with the surrogate's error added to its variance."""
        return self.widened(index, self.variance_of_closed_index(spec, index.value))

    def widened(self, estimate: Estimate, variance: float) -> Estimate:
        """Add the surrogate's ``variance`` to an estimate, except for the part that it already has through pf_cov."""
        already_counted = estimate.pf_slope**2 * self._failures.pf_variance
        return estimate + Estimate(0.0, variance=max(variance - already_counted, 0))

    def variance_of_closed_index(self, spec: ClosedIndexSpec, index: float) -> float:
        """Return the mean square of the change in a closed index, whose value is about ``index``."""
        is_first_order = len(spec.kept) == 1
        # An unseen failure mode would move a total by its share of pf, and a first-order index in proportion.
        unseen_variance = (self.unseen * (index if is_first_order else 1)) ** 2
        if not len(self.doubtful):
            return unseen_variance

        change_in_pf_q, change_in_pf = self._changes_by_bins(spec) if is_first_order else self._changes_by_redraw(spec)
        pf = self._failures.pf
        index = np.clip(index, 0, 1)
        q = pf + index * (1 - pf)
        possible_pf = np.clip(pf + change_in_pf, LEAST_RELATIVE_PF * pf, (1 + pf) / 2)
        possible_q = (pf * q + change_in_pf_q) / possible_pf
        possible_index = np.clip((possible_q - possible_pf) / (1 - possible_pf), -1, 2)
        return unseen_variance + _mean_square(*(possible_index - index))

    def variance_of_sum(self, terms: Array) -> float:
        """Return the mean square of the change in the integral of a function over the failure domain.

        ``terms`` are the values of the function at the uncertain points.
        """
        return _mean_square(*(self._shared_mass_changes @ terms)) if len(terms) else 0.0

    def _changes_by_bins(self, spec: ClosedIndexSpec) -> tuple[Array, Array]:
        """Return the changes in pf q and in pf for one normal, each of shape (2 halves, possible models).

        In each bin, h is the probability of failing there over the probability of the bin.
        """
        failures = self._failures
        n_bins = len(BIN_EDGES) - 1
        bin_masses = normal_mass(BIN_EDGES[:-1], BIN_EDGES[1:])
        bin_of_sample = np.digitize(failures.coordinates.standard(*spec)[:, 0], BIN_EDGES) - 1
        failing_masses = np.minimum(failures.pf * np.bincount(bin_of_sample, failures.weights, n_bins), bin_masses)

        bin_of_point = np.digitize(self.scores(spec), BIN_EDGES) - 1
        changes_in_bins = self._shared_mass_changes @ np.eye(n_bins)[bin_of_point]
        possible_masses = np.clip(failing_masses + changes_in_bins, 0, bin_masses)
        change_in_pf_q = (possible_masses**2 - failing_masses**2) @ (1 / bin_masses)
        return change_in_pf_q, self._shared_mass_changes.sum(axis=2)

    def _changes_by_redraw(self, spec: ClosedIndexSpec) -> tuple[Array, Array]:
        """Return the changes in pf q and in pf for several normals, each of shape (2 halves, possible models).

        At each uncertain point, h is estimated by whether the point fails once the other normals are redrawn.
        """
        normals = self._rng.standard_normal((len(self.doubtful), len(spec.redrawn)))
        redrawn_points = with_new_normals(self._failures.inputs, self.doubtful, spec.order, spec.redrawn, normals)

        # Both sets of points must be judged by the same possible models.
        all_points = np.vstack([self.doubtful, redrawn_points])
        fails, new_h = np.hsplit(self._surrogate.possible_failures(all_points, POSSIBLE_MODELS, self._rng), 2)
        old_h = (self._surrogate(redrawn_points) <= 0).astype(float)
        mass_changes = self._mass_changes(fails)
        return (mass_changes * (old_h + new_h)).sum(axis=2), mass_changes.sum(axis=2)

    @cached_property
    def _shared_mass_changes(self) -> Array:
        """The changes under one set of possible models, which serves all estimates that need no further points."""
        return self._mass_changes(self._surrogate.possible_failures(self.doubtful, POSSIBLE_MODELS, self._rng))

    def _mass_changes(self, fails: Array) -> Array:
        """Return the probability that each uncertain point adds to pf: shape (2 halves, possible models, points).

        ``fails`` tells whether each point fails in each possible model.
        """
        return self._masses_by_half[:, None] * (fails - (self._surrogate(self.doubtful) <= 0))


def _mean_square(from_first_half: Array, from_second_half: Array) -> float:
    """Return the mean square of a change over the possible models, from its estimates by the two halves."""
    without_noise = np.mean(from_first_half * from_second_half)
    with_noise = np.mean(((from_first_half + from_second_half) / 2) ** 2)
    return float(max(without_noise, LEAST_VARIANCE_SHARE * with_noise))
