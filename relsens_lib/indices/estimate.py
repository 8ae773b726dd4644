"""The one quantity behind every index, with its error.

Let p be the failure probability and q(v) the mean of P(F | U_v) over the failure samples. The closed index of the
standard normals v is (q(v) - p) / (1 - p). First-order indices, totals and Shapley effects are all linear in closed
indices, so an estimator only has to supply q.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from ..core.common import UPPER_LEVEL, Array
from .failures import Failures

UNSEEN_SAMPLES = 1.5  # as a standard error, which gives what no sample has shown the interval of the rule of three


@dataclass(frozen=True)
class Estimate:
    """A number and the sources of its error, in a form that survives sums and multiples."""

    value: float
    influence: Array = field(default_factory=lambda: np.zeros(1))  # per fold; the squares add up to a variance
    pf_slope: float = 0.0  # the derivative with respect to log pf
    variance: float = 0.0  # further variance; negative where ``influence`` counts a part twice
    bias: float = 0.0  # the likely size of the smoothing bias
    is_resolved: bool = True  # if not, the samples are too sparse for the shape of the failure domain

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value,
            self.influence + other.influence,
            self.pf_slope + other.pf_slope,
            self.variance + other.variance,
            self.bias + other.bias,
            self.is_resolved and other.is_resolved,
        )

    def __mul__(self, c: float) -> "Estimate":
        scaled = c * self.value, c * self.influence, c * self.pf_slope, c * c * self.variance, c * self.bias
        return Estimate(*scaled, self.is_resolved)

    def closed_index(self, pf: float) -> "Estimate":
        """The closed index, if this is q."""
        index = (self + Estimate(-pf, pf_slope=-pf)) * (1 / (1 - pf))
        return replace(index, pf_slope=index.pf_slope + index.value * pf / (1 - pf))

    def complement(self) -> "Estimate":
        return Estimate(1.0) + self * -1

    def sampling_variance(self, by_fold: Array) -> float:
        return max(by_fold @ by_fold + self.variance, by_fold @ by_fold / 2)

    def interval(self, failures: Failures) -> tuple[float, float, float]:
        """The value with its 95% limits."""
        sampling = self.sampling_variance(self.influence + self.pf_slope * failures.pf_influence)
        error = np.sqrt(sampling + self.pf_slope**2 * failures.pf_variance + self.bias**2)
        half = stdtrit(failures.freedom, UPPER_LEVEL) * error
        return self.value, self.value - half, self.value + half


def fold_influence(deviations: Array, folds: Array, shares: Array) -> Array:
    """The influence of each fold on a weighted mean, from each term's weight times its deviation from that mean."""
    return np.bincount(folds, deviations, len(shares)) / np.sqrt(1 - shares)


def weighted_mean(failures: Failures, terms: Array) -> Estimate:
    """The mean, given failure, of a function that has these values at the failure samples."""
    mean = float(failures.weights @ terms)
    return Estimate(mean, fold_influence(failures.weights * (terms - mean), failures.folds, failures.shares))
