"""What a bound of an input adds to an elasticity if it moves with the mean or the spread, as a uniform input's does.

A moving bound *sweeps* a thin strip of known probability into or out of the support. The failures in that strip follow
from the density that the failure samples have at the bound. That density is taken on the scale of the *tail
probability*, which is the probability between a value and the bound. It is extrapolated from the samples in a *window*
beside the bound. A wide window has little noise, and a narrow one has little bias.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, ndtri

from ..basics.common import Array
from ..basics.weights import effective_size, quantile
from ..indices.estimate import weighted_mean
from ..indices.failures import Failures
from ..inputs.marginals.marginal import Marginal

# Near a bound, the input's density goes as a power of the tail probability. The power is read between these two.
PROBE_TAILS = np.array([1e-5, 1e-7])
# If the power is closer to 0 than this, the density tends to a positive value at the bound.
ZERO_POWER_TOLERANCE = 0.02
# With a power above this, the density vanishes fast enough for the bound to play no part. From a power of 1/2 down, the
# terms of the score function have no finite variance. The limit is a little lower, to admit the triangular density: it
# has just 1/2, where the variance grows only with the logarithm of the sample's size. Between the two limits on the
# power, or below both, ``elasticity`` gives no answer if failures come near the bound.
LEAST_HARMLESS_POWER = 0.45
# A value with a smaller tail probability than this is near the bound. With half of it, the elasticities are wrong in
# 8% of test cases instead of 4%.
NEAR_BOUND_TAIL = 0.02
# If the chance of failure near a bound is below this share of pf, the bound adds less than the sampling error.
NEGLIGIBLE_FAILURE_RATIO = 0.02

# The widest window holds this share of the failure samples. With half the share, the error is about a third larger.
WIDEST_WINDOW_SHARE = 0.8
# No window is narrower than this tail probability, below which double precision cannot tell a value from its bound.
NARROWEST_WINDOW = 1e-14
# This many windows are compared at a time, each half as wide as the one before.
WINDOWS_COMPARED = 6
# Two windows agree if their estimates are within this many standard errors. At 3, false alarms double the scatter.
AGREEMENT_ERRORS = 4.0
# The bias is taken as this share of the gap between the estimates of a window and of one twice as wide. For a very
# smooth density it is 1/7, and it is more for one that steepens at the bound. Without this allowance, the intervals
# miss 12% of the time instead of 6%.
BIAS_SHARE_OF_GAP = 1 / 2

# The failures of another mode may crowd into a *sliver* at the bound. Slivers of these shares of the window are tried.
SLIVER_SHARES = 0.5 ** np.arange(2, 24)
# A sliver is too full for the window's density if its count has a Poisson probability below this. Without this test,
# the intervals for a mode in a sliver miss 19% of the time instead of 1%.
SLIVER_SIGNIFICANCE = 1e-4
# Only a density that drops abruptly beside the bound leads to a window narrower than this share of the widest.
ABRUPT_DROP_WINDOW_SHARE = 1 / 20
# A parabola overshoots such a drop by up to 37%, which counts as two standard errors. Without this allowance, the
# intervals for a mode in a sliver miss 10% of the time instead of 1%.
OVERSHOOT_ERROR = 0.37 / 2


@dataclass(frozen=True)
class Bound:
    """A bound of an input that moves in a small step of its mean or standard deviation.

    Attributes
    ----------
    side : int
        It is -1 for the lower bound, and 1 for the upper bound.
    power : float
        Near the bound, the input's density goes as this power of the tail probability.
    swept_probability : float
        The probability that the step adds to the support, which may be negative. It is 0 unless the density has a
        positive, finite value at the bound.
    """

    side: int
    power: float
    swept_probability: float

    @property
    def is_harmless(self) -> bool:
        """Whether the density vanishes fast enough for the bound to play no part."""
        return self.power > LEAST_HARMLESS_POWER

    def tail_probabilities(self, marginal: Marginal, x: Array) -> Array:
        """Return the probability between each value and this bound."""
        return marginal.dist.cdf(x) if self.side < 0 else 1 - marginal.dist.cdf(x)

    def is_reached(self, tails: Array, failures: Failures) -> bool:
        """Tell whether enough of the failure samples, which have these tail probabilities, lie near the bound."""
        share_near_bound = failures.weights @ (tails < NEAR_BOUND_TAIL)
        return bool(share_near_bound > NEGLIGIBLE_FAILURE_RATIO * NEAR_BOUND_TAIL)

    def swept_failures(self, tails: Array, failures: Failures) -> tuple[Array, float]:
        """Return terms whose mean over the failure samples is the swept share of pf, and the likely bias of that mean.

        ``tails`` holds the tail probabilities of the failure samples. Those of other points may follow, and then get
        terms too.
        """
        n = len(failures.x)
        sample_tails = tails[:n]
        widest = max(quantile(sample_tails, failures.weights, WIDEST_WINDOW_SHARE), NARROWEST_WINDOW)
        width = _choose_window(sample_tails, failures, widest)
        if sliver := _crowded_sliver(sample_tails, failures, width):
            width = _choose_window(sample_tails, failures, sliver)
        terms = _boundary_kernel(tails, width)

        gap = failures.weights @ (_boundary_kernel(tails, 2 * width) - terms)[:n]
        bias = BIAS_SHARE_OF_GAP * abs(gap)
        if width < ABRUPT_DROP_WINDOW_SHARE * widest:
            bias = max(bias, OVERSHOOT_ERROR * abs(failures.weights @ terms[:n]))
        return self.swept_probability * terms, abs(self.swept_probability) * bias


def moving_bounds(marginal: Marginal, before: Marginal, after: Marginal) -> list[Bound]:
    """Return the bounds of ``marginal`` that differ between the distributions ``before`` and ``after`` a small step."""
    bounds = []
    for side, old, new in ((-1, before.lower, after.lower), (1, before.upper, after.upper)):
        if old == new:
            continue
        with np.errstate(all="ignore"):
            densities = marginal.dist.pdf(marginal.value(-side * ndtri(PROBE_TAILS)))
            power = float(np.diff(np.log(densities))[0] / np.diff(np.log(PROBE_TAILS))[0])
        swept_probability = float(side * (new - old) * densities[-1]) if abs(power) < ZERO_POWER_TOLERANCE else 0.0
        bounds.append(Bound(side, power, swept_probability))
    return bounds


def _choose_window(tails: Array, failures: Failures, widest: float) -> float:
    """Return the width of the window from which to extrapolate, by the method of Lepskii (1991).

    That finds the widest window whose estimate agrees with those of the narrower ones. It may still hide a bias, so
    half of its width is returned.
    """
    width = widest
    while width > NARROWEST_WINDOW:
        wide, *narrower = (_boundary_kernel(tails, width / 2**k) for k in range(WINDOWS_COMPARED))
        if all(_estimates_agree(failures, wide, narrow) for narrow in narrower):
            break
        width /= 2
    return width / 2


def _crowded_sliver(tails: Array, failures: Failures, width: float) -> float | None:
    """Return the width of a sliver at the bound that holds far more failures than the window explains, or None."""
    weights = failures.weights
    density_at_bound = weights @ _boundary_kernel(tails, width)
    mean_density = weights @ (tails < width) / width
    density = max(density_at_bound, mean_density)
    p_values = {}
    for sliver in width * SLIVER_SHARES:
        # The samples of one fold depend on each other, so the count is the effective number of folds in the sliver.
        weight_by_fold = np.bincount(failures.folds, weights * (tails < sliver))
        if weight_by_fold.any():
            count = effective_size(weight_by_fold)
            expected_count = count * density * sliver / weight_by_fold.sum()
            # This is the chance of so high a count or more, for a Poisson variable with that mean.
            p_values[sliver] = gammainc(count, expected_count)
    crowded = [sliver for sliver, p_value in p_values.items() if p_value < SLIVER_SIGNIFICANCE]
    return min(crowded, key=lambda sliver: p_values[sliver], default=None)


def _boundary_kernel(tails: Array, width: float) -> Array:
    """Return terms whose mean estimates the density of ``tails`` at 0, from the parabola that fits the window best."""
    position = tails / width
    # This is the one parabola on [0, 1] whose integral is 1, and whose first two moments are 0.
    return np.where(position < 1, 9 - 36 * position + 30 * position**2, 0) / width


def _estimates_agree(failures: Failures, wide_terms: Array, narrow_terms: Array) -> bool:
    """Tell whether the estimates from two windows differ by no more than chance."""
    differences = wide_terms - narrow_terms
    gap = weighted_mean(failures, differences)
    # The scatter among a few folds is often too low by chance, so the variance is at least that of independent samples.
    variance_if_independent = failures.weights**2 @ (differences - gap.value) ** 2
    variance = max(gap.sampling_variance(gap.influence), variance_if_independent)
    return abs(gap.value) <= AGREEMENT_ERRORS * np.sqrt(variance)
