"""The one quantity behind every index, and how its error is carried along.

Let p be the failure probability, v a set of standard normals, and q(v) the mean of P(F | U_v) over the failure samples.
The closed index of v is (q(v) - p) / (1 - p). First-order indices, totals and Shapley effects are all linear in closed
indices, so an estimator only has to supply q.

The sampling error comes from the scatter between *folds*, which are sets of samples that are independent of each other.
The *influence* of a fold is its signed contribution to the error of an estimate. All estimates from one run share the
same folds, so adding their influences fold by fold accounts for the correlation between them.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from ..basics.common import UPPER_LEVEL, Array
from .failures import Failures

# If n samples show no such event, 3 / n bounds its probability at 95%. A standard error of this many samples out of n
# gives the same bound. Without it, the intervals of redrawn indices miss 11% of the time instead of 4%.
UNSEEN_SAMPLES = 1.5


@dataclass(frozen=True)
class Estimate:
    """A number with the sources of its error. Estimates can be added to each other, and multiplied by a number.

    Attributes
    ----------
    value : float
        The estimate itself.
    influence : ndarray, shape (folds,)
        The influence of each fold. The squares add up to a variance.
    pf_slope : float
        The derivative of the value with respect to log pf, through which the error of pf enters.
    variance : float
        Any further variance. It is negative where ``influence`` counts a part of the variance twice.
    bias : float
        The likely size of the bias from smoothing.
    is_resolved : bool
        Whether the samples are dense enough for the shape of the failure domain.
    """

    value: float
    influence: Array = field(default_factory=lambda: np.zeros(1))
    pf_slope: float = 0.0
    variance: float = 0.0
    bias: float = 0.0
    is_resolved: bool = True

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value,
            self.influence + other.influence,
            self.pf_slope + other.pf_slope,
            self.variance + other.variance,
            self.bias + other.bias,
            self.is_resolved and other.is_resolved,
        )

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(
            factor * self.value,
            factor * self.influence,
            factor * self.pf_slope,
            factor * factor * self.variance,
            factor * self.bias,
            self.is_resolved,
        )

    def closed_index(self, pf: float) -> "Estimate":
        """Turn an estimate of q into one of the closed index, (q - pf) / (1 - pf)."""
        index = (self + Estimate(-pf, pf_slope=-pf)) * (1 / (1 - pf))
        slope_through_denominator = index.value * pf / (1 - pf)
        return replace(index, pf_slope=index.pf_slope + slope_through_denominator)

    def complement(self) -> "Estimate":
        """Return 1 minus this estimate."""
        return Estimate(1.0) + self * -1

    def sampling_variance(self, influence: Array) -> float:
        """Return the variance from the given ``influence`` of the folds, plus the further ``variance``.

        A negative further variance is itself noisy, so it may take away at most half.
        """
        from_folds = influence @ influence
        return max(from_folds + self.variance, from_folds / 2)

    def interval(self, failures: Failures) -> tuple[float, float, float]:
        """Return the value and its 95% limits, which allow for the sampling error, the error of pf and the bias."""
        sampling_variance = self.sampling_variance(
            failures.error_factor * self.influence + self.pf_slope * failures.pf_influence
        )
        error = np.sqrt(sampling_variance + self.pf_slope**2 * failures.pf_variance + self.bias**2)
        half_width = stdtrit(failures.degrees_of_freedom, UPPER_LEVEL) * error
        return self.value, self.value - half_width, self.value + half_width


def fold_influence(deviations: Array, folds: Array, shares: Array) -> Array:
    """Return the influence of each fold on a weighted mean.

    ``deviations`` holds each term's weight times its deviation from the mean, and ``folds`` the fold of each term.
    ``shares`` holds the weight of each fold. A heavy fold pulls the mean towards itself, which the divisor allows for.
    """
    return np.bincount(folds, deviations, len(shares)) / np.sqrt(1 - shares)


def weighted_mean(failures: Failures, terms: Array) -> Estimate:
    """Estimate the mean, given failure, of a function that has the values ``terms`` at the failure samples."""
    mean = float(failures.weights @ terms)
    return Estimate(mean, fold_influence(failures.weights * (terms - mean), failures.folds, failures.shares))
