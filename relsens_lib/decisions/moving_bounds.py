"""What a bound of an input adds to an elasticity when it moves, as those of a uniform distribution do.

The bound sweeps a strip of known probability. The failures in it follow from the density that the failure samples have
at the bound, on the scale of the input's tail probability. That is found by extrapolation from a window beside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, ndtri

from ..core.common import Array
from ..core.weights import effective_size, quantile
from ..indices.estimate import weighted_mean
from ..indices.failures import Failures
from ..inputs.marginal import Marginal

PROBES = np.array([1e-5, 1e-7])  # tail probabilities between which the density's power law at a bound is read
FLAT = 0.02  # a power closer to 0 than this means that the density tends to a value above 0
GENTLE = 0.45  # a triangle has the power 1/2. With a lower one, the formula's terms have no finite variance
NEAR = 0.02  # the tail probability that counts as near a bound
RARELY = 0.02  # of pf; if the chance of failure near a bound is lower, the bound's part is below the sampling error
WIDEST = 0.8  # of the failure samples lie in the first window
WINDOWS = 6  # that are compared at a time, each half as wide as the one before
NARROWEST = 1e-14  # tail probability, below which doubles cannot tell a value from its bound
BIAS_OF_GAP = 1 / 2  # between two windows. A very smooth density leaves 1/7, and one that steepens at the bound more
AGREEMENT = 4.0  # standard errors between a window and each narrower one. At 3, false alarms doubled the scatter
SLIVERS = 0.5 ** np.arange(2, 24)  # parts of the chosen window, in which the failures of another mode may crowd
BY_CHANCE = 1e-4  # the Poisson probability below which a sliver is too full for the window's density
CLIFF = 1 / 20  # of the first window. Only a density that drops abruptly beside the bound asks for a narrower one
OVERSHOOT = 0.37 / 2  # a parabola overshoots a cliff by up to 37%, which counts as two standard errors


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
        widest = max(quantile(tails[:n], failures.weights, WIDEST), NARROWEST)
        width = _width(tails[:n], failures, widest)
        if sliver := _crowded_sliver(tails[:n], failures, width):
            width = _width(tails[:n], failures, sliver)
        terms = _extrapolation(tails, width)
        gap = failures.weights @ (_extrapolation(tails, 2 * width) - terms)[:n]
        overshoot = OVERSHOOT * abs(failures.weights @ terms[:n]) if width < CLIFF * widest else 0
        return self.sweeps * terms, abs(self.sweeps) * max(BIAS_OF_GAP * abs(gap), overshoot)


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


def _width(tails: Array, failures: Failures, widest: float) -> float:
    """The widest window that agrees with the narrower ones (Lepskii, 1991) may still hide a bias, so take the next."""
    width = widest
    while width > NARROWEST:
        wide, *narrower = (_extrapolation(tails, width / 2**k) for k in range(WINDOWS))
        if all(_agree(failures, wide, narrow) for narrow in narrower):
            break
        width /= 2
    return width / 2


def _crowded_sliver(tails: Array, failures: Failures, width: float) -> float | None:
    """The width of a strip at the bound that holds far more failures than the window explains, if there is one."""
    weights = failures.weights
    density = max(weights @ _extrapolation(tails, width), weights @ (tails < width) / width)
    chances = {}
    for sliver in width * SLIVERS:
        by_fold = np.bincount(failures.folds, weights * (tails < sliver))
        if by_fold.any():
            count = effective_size(by_fold)
            chances[sliver] = gammainc(count, count * density * sliver / by_fold.sum())
    return min((sliver for sliver in chances if chances[sliver] < BY_CHANCE), key=chances.__getitem__, default=None)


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
