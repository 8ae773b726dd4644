"""The coordinates in which a process works: the physical inputs, centred and scaled.

A model is simple in its own inputs, not in the standard normals, which mix them. And many models are simpler still in
the logarithms of their skewed inputs, so there are two sets of coordinates to choose from.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ...core.common import Array
from ...inputs.base import Inputs, from_natural, stepped

SOBOL_POINTS = 1024  # give each input's mean and spread to a percent, which is all that a scale needs
RARE = 7.0  # a normal score, beyond which a value has no probability of interest
LEAST_SKEW = 0.1  # a lognormal with a c.o.v. of 3%; the logarithm of a less skewed input is as good as the input
KNEE = 0.01  # times the least value seen. Below that the logarithm turns into a line, so that any value is allowed


@dataclass(frozen=True)
class Features:
    """``knees`` is 0 for an input that is never logged. The other two have a row without logarithms, and one with."""

    knees: Array
    centres: Array
    spreads: Array

    @classmethod
    def of(cls, inputs: Inputs) -> "Features":
        cube = stats.qmc.Sobol(len(inputs.names), rng=0).random(SOBOL_POINTS)
        u = ndtri(cube)
        # A rare value of a discrete input must be among the points, or the input would have no spread.
        u[:2, list(stepped(inputs))] = [[-RARE], [RARE]]
        x = from_natural(inputs, u)
        knees = KNEE * np.maximum(x.min(axis=0), 0)
        varies = np.ptp(x, axis=0) > 0
        skew, logged_skew = (stats.skew(np.where(varies, own, u)) for own in (x, _logged(x, knees)))
        helps = (skew > LEAST_SKEW) & (np.abs(logged_skew) < skew)
        both = np.array([x, _logged(x, knees * helps)])
        return cls(knees * helps, both.mean(axis=1), np.where(varies, both.std(axis=1), 1))

    def __call__(self, x: Array, logged: bool) -> Array:
        plain = _logged(x, self.knees) if logged else x
        return (plain - self.centres[int(logged)]) / self.spreads[int(logged)]


def _logged(x: Array, knees: Array) -> Array:
    result = x.copy()
    result[:, knees > 0] = np.arcsinh(x[:, knees > 0] / knees[knees > 0])
    return result
