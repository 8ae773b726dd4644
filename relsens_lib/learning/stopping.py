"""When a surrogate is accurate enough, and how far its own error bars can be believed.

Two errors are limited. One is that of pf. The other is the *misclassified* probability, on which the surrogate has the
wrong sign. Errors on opposite sides of the boundary cancel in pf, but not in the indices: the worst total index is off
by about a fifth of the misclassified share of pf.
"""

import math

import numpy as np
from scipy import stats

from ..inputs.base import Inputs, are_independent
from .survey import PfEstimate

# The misclassified share of pf may be at most this many tolerances. The worst total is then off by about one tolerance.
MOST_MISCLASSIFIED = 6.0
# While calls are few, one more gains much, so the limit is stricter. After this many calls it is the square root of the
# number of inputs, in tolerances.
USUAL_CALLS = 70
# Many inputs need more calls than that, namely this many each.
USUAL_CALLS_PER_INPUT = 2
# It grows with this power of the calls. A lower one would be too lax at 40 calls, or too strict at 140.
GROWTH_EXPONENT = 1.5
# With dependent inputs, that limit is multiplied by this factor. The independent indices then rest on unusual
# combinations of the inputs, at the rim of the failure domain.
DEPENDENT_INPUTS_FACTOR = 0.5
# The error bars are judged by this many of the latest calls. Fewer would be too noisy, and more would be out of date.
RECENT_CALLS = 16
# Errors are relative to pf (1 - pf). These are the least values of its two factors.
LEAST_PF = 1e-14
LEAST_SURVIVAL = 0.05


def is_pf_within(estimate: PfEstimate, tolerance: float) -> bool:
    """Tell whether the error of pf meets a relative ``tolerance``."""
    return estimate.rms_error <= tolerance * _size(estimate.pf)


def is_accurate(estimate: PfEstimate, tolerance: float, inputs: Inputs, calls: int) -> bool:
    """Tell whether both the error of pf and the misclassified probability are small enough, after so many calls."""
    dependence_factor = 1 if are_independent(inputs) else DEPENDENT_INPUTS_FACTOR
    d = len(inputs.names)
    growth = (calls / max(USUAL_CALLS, USUAL_CALLS_PER_INPUT * d)) ** GROWTH_EXPONENT
    tolerances = min(dependence_factor * math.sqrt(d) * growth, MOST_MISCLASSIFIED)
    return is_pf_within(estimate, tolerance) and estimate.misclassified <= tolerances * tolerance * _size(estimate.pf)


def overconfidence(standardised_errors: list[float]) -> float:
    """Return by what factor the latest predictions were further off than their error bars said, or 1 if they were not.

    A process takes its kernel, its powers and its pieces as known, though they were fitted to the same calls. Each new
    call is an independent test of it. Without this factor, the truss ends with twice the error that it states.
    """
    if not standardised_errors:
        return 1.0
    # The upper quartile ignores a few gross errors, such as those at which a new piece was found.
    upper_quartile = np.quantile(standardised_errors[-RECENT_CALLS:], 0.75)
    return max(float(upper_quartile / stats.halfnorm.ppf(0.75)), 1.0)


def _size(pf: float) -> float:
    return max(pf, LEAST_PF) * max(1 - pf, LEAST_SURVIVAL)
