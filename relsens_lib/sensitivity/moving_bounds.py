"""What a bound of an input adds to an elasticity when it moves, as those of a uniform distribution do.

The bound sweeps a strip of known probability. The failures in it follow from the density that the failure samples have
at the bound, on the scale of the input's tail probability. That is found by extrapolation from a window beside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._common import Array
from ..inputs.marginal import Marginal
from ..sampling.weights import quantile
from .estimate import weighted_mean
from .failures import Failures

PROBES = np.array([1e-5, 1e-7])  # tail probabilities between which the density's power law at a bound is read
FLAT = 0.02  # a power closer to 0 than this means that the density tends to a value above 0
GENTLE = 0.45  # a triangle has the power 1/2. With a lower one, the formula's terms have no finite variance
NEAR = 0.02  # the tail probability that counts as near a bound
RARELY = 0.02  # of pf; if the chance of failure near a bound is lower, the bound's part is below the sampling error
WIDEST = 0.8  # of the failure samples lie in the first window
WINDOWS = 6  # each half as wide as the one before
BIAS_OF_GAP = 1 / 2  # between two windows. A very smooth density leaves 1/7, and one that steepens at the bound more
AGREEMENT = 4.0  # standard errors between a window and each narrower one. At 3, false alarms doubled the scatter


@dataclass(frozen=True)
class Bound:
    """The lower (``side`` -1) or the upper bound. Near it, the density goes as a ``power`` of the tail probability.

    If the density has a value there, the bound ``sweeps`` this probability into the support.
    """

    side: int
    power: float
    sweeps: float

    @property
    def is_gentle(self) -> bool:
        """Whether the density vanishes fast enough for the bound to play no part."""
        return self.power > GENTLE

    def tail(self, law: Marginal, x: Array) -> Array:
        """The probability between each value and this bound."""
        return law.dist.cdf(x) if self.side < 0 else 1 - law.dist.cdf(x)

    def is_reached(self, tails: Array, failures: Failures) -> bool:
        return bool(failures.weights @ (tails < NEAR) > RARELY * NEAR)

    def swept_failures(self, tails: Array, failures: Failures) -> tuple[Array, float]:
        """Terms whose mean over the failure samples is the swept share of pf, and the likely bias of that mean.

        ``tails`` may go on past the failure samples, and the terms then do too.
        """
        n = len(failures.x)
        widest = max(quantile(tails[:n], failures.weights, WIDEST), np.finfo(float).eps)
        windows = [_extrapolation(tails, widest / 2**k) for k in range(WINDOWS)]
        # The widest window that agrees with all narrower ones (Lepskii, 1991) may still hide a bias, so take the next.
        while len(windows) > 2 and not all(_agree(failures, windows[0], narrower) for narrower in windows[1:]):
            del windows[0]
        gap = failures.weights @ (windows[0] - windows[1])[:n]
        return self.sweeps * windows[1], abs(self.sweeps * gap) * BIAS_OF_GAP


def moving_bounds(law: Marginal, before: Marginal, after: Marginal) -> list[Bound]:
    """The finite bounds of ``law`` that differ between its two neighbours."""
    bounds = []
    for side, old, new in ((-1, before.lower, after.lower), (1, before.upper, after.upper)):
        if old != new:
            with np.errstate(all="ignore"):
                densities = law.dist.pdf(law.value(-side * ndtri(PROBES)))
                power = float(np.diff(np.log(densities))[0] / np.diff(np.log(PROBES))[0])
            bounds.append(Bound(side, power, float(side * (new - old) * densities[-1]) if abs(power) < FLAT else 0.0))
    return bounds


def _extrapolation(tails: Array, width: float) -> Array:
    """Terms whose mean is the density at 0 of the parabola that fits the density in this window best."""
    s = tails / width
    return np.where(s < 1, 9 - 36 * s + 30 * s**2, 0) / width


def _agree(failures: Failures, wide: Array, narrow: Array) -> bool:
    """The scatter of a few folds is often too low by chance, so that of independent samples is a floor under it."""
    differences = (wide - narrow)[: len(failures.x)]
    gap = weighted_mean(failures, differences)
    if_independent = failures.weights**2 @ (differences - gap.value) ** 2
    return abs(gap.value) <= AGREEMENT * np.sqrt(max(gap.sampling_variance(gap.influence), if_independent))
