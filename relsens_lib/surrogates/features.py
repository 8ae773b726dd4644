"""The coordinates in which a Gaussian process works: a power of each physical input, centred and scaled.

A model is simple in its physical inputs, and not in the standard normals, which mix them. Many models are simpler still
in the logarithm or the reciprocal of an input. So each positive input is raised to a power, as in Box and Cox (1964),
and the power 0 stands for the logarithm. The powers are tuned with the kernel.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from ..basics.common import Array
from ..basics.normal import even_normals
from ..inputs.base import Inputs, from_natural, stepped

# This many Sobol' points give the mean and the spread of each input to a percent, which is all that a scale needs.
SOBOL_POINTS = 1024
# Values beyond this normal score have no probability of interest.
EXTREME_SCORE = 7.0
# The knee lies at this share of the least value among those points. That is below any value that matters, even to a
# model that divides by the input.
KNEE_SHARE = 1e-4
# An input that varies by less than this share of its size gets no power, which could not bend it.
LEAST_RELATIVE_RANGE = 1e-6
# A power's growth slows beyond the exponential of this, so that its square cannot overflow.
LARGEST_EXPONENT = 50.0


@dataclass(frozen=True)
class Features:
    """The map from physical inputs to the coordinates of a process. Each attribute has one entry for each input.

    Attributes
    ----------
    lows, highs : ndarray
        The values that have the coordinates -1 and 1, whatever the power.
    knees : ndarray
        The value below which the power gives way to a curve that allows negative values too. It is 0 for an input that
        gets no power.
    powers : ndarray
        The power of each input. It is 1 for an input that gets none.
    """

    lows: Array
    highs: Array
    knees: Array
    powers: Array

    @classmethod
    def from_inputs(cls, inputs: Inputs) -> "Features":
        """Find the scale of each input, and whether it is positive. All the powers are 1."""
        u = even_normals(SOBOL_POINTS, len(inputs.names))
        # A rare value of a discrete input must be among the points, or the input would have no spread.
        u[:2, list(stepped(inputs))] = [[-EXTREME_SCORE], [EXTREME_SCORE]]
        x = from_natural(inputs, u)
        varies = np.ptp(x, axis=0) > 0
        positive = (x.min(axis=0) > 0) & (np.ptp(x, axis=0) > LEAST_RELATIVE_RANGE * x.min(axis=0))

        # The two values lie a standard deviation from the mean, which for a positive input is that of its logarithm.
        sides = np.array([[-1], [1]])
        means = x.mean(axis=0)
        # They must differ even for an input that is constant, or as good as that.
        spreads = np.maximum(np.where(varies, x.std(axis=0), 1), np.spacing(np.abs(means)))
        ends = means + sides * spreads
        logs = np.log(x[:, positive])
        ends[:, positive] = np.exp(logs.mean(axis=0) + sides * logs.std(axis=0))
        return cls(ends[0], ends[1], KNEE_SHARE * x.min(axis=0) * positive, np.ones(len(positive)))

    @property
    def has_power(self) -> Array:
        """Whether each input may have another power than 1."""
        return self.knees > 0

    def with_powers(self, powers: ArrayLike) -> "Features":
        """Return the features with these powers, or with this one power, for the inputs that may have one."""
        all_powers = np.ones(len(self.knees))
        all_powers[self.has_power] = powers
        return replace(self, powers=all_powers)

    def __call__(self, x: Array) -> Array:
        """Return the coordinates of the rows of ``x``."""
        values = np.vstack([self.lows, self.highs, x])
        if (bent := self.powers != 1).any():
            units = self.highs[bent]
            values[:, bent] = _box_cox(values[:, bent] / units, self.powers[bent], self.knees[bent] / units)
        lows, highs = values[:2]
        return (values[2:] - (highs + lows) / 2) / ((highs - lows) / 2)


def _box_cox(x: Array, powers: Array, knees: Array) -> Array:
    """Return (x^power - 1) / power for x far above the knee. It increases everywhere, and is x - 1 for a power of 1."""
    # These are the logarithm of the positive part of x, and its negative part, both rounded off at the knee.
    angles = np.arcsinh(x / knees)
    logs = angles + np.log(knees / 2)
    negative_parts = knees / 2 * np.exp(-angles)
    return logs * exprel(np.minimum(powers * logs, LARGEST_EXPONENT)) - np.maximum(powers, 0) * negative_parts
