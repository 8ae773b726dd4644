"""The coordinates in which a Gaussian process works: the physical inputs, centred and scaled.

A model is simple in its physical inputs, and not in the standard normals, which mix them. Many models are simpler still
in the logarithms of their skewed inputs, so there are two sets of coordinates to choose from.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ...core.common import Array
from ...inputs.base import Inputs, from_natural, stepped

# This many Sobol' points give the mean and the spread of each input to a percent, which is all that a scale needs.
SOBOL_POINTS = 1024
# Values beyond this normal score have no probability of interest.
EXTREME_SCORE = 7.0
# Only an input with a greater skewness than this gets a logarithm. That is the skewness of a lognormal with a c.o.v. of
# 3%, below which the logarithm is as good as the input. With no logarithms at all, runs take about half as many calls
# again, and up to four times as many.
LEAST_SKEWNESS = 0.1
# Below this share of the least value seen, the logarithm turns into a straight line, so that any value is allowed.
LINEAR_SHARE = 0.01


@dataclass(frozen=True)
class Features:
    """The map from physical inputs to the coordinates of a process.

    Attributes
    ----------
    log_thresholds : ndarray, shape (d,)
        The value below which each input's logarithm turns into a line. It is 0 for an input that gets no logarithm.
    centres, spreads : ndarray, shape (2, d)
        The mean and the standard deviation of each input. The first row is without logarithms, the second with them.
    """

    log_thresholds: Array
    centres: Array
    spreads: Array

    @classmethod
    def from_inputs(cls, inputs: Inputs) -> "Features":
        """Find the scale of each input, and whether a logarithm makes it less skewed."""
        u = ndtri(stats.qmc.Sobol(len(inputs.names), rng=0).random(SOBOL_POINTS))
        # A rare value of a discrete input must be among the points, or the input would have no spread.
        u[:2, list(stepped(inputs))] = [[-EXTREME_SCORE], [EXTREME_SCORE]]
        x = from_natural(inputs, u)

        thresholds = LINEAR_SHARE * np.maximum(x.min(axis=0), 0)
        varies = np.ptp(x, axis=0) > 0
        # A constant has no skewness, so the normal scores take its place.
        skewness = stats.skew(np.where(varies, x, u))
        log_skewness = stats.skew(np.where(varies, _soft_log(x, thresholds), u))
        log_helps = (skewness > LEAST_SKEWNESS) & (np.abs(log_skewness) < skewness)
        thresholds = thresholds * log_helps

        both_sets = np.array([x, _soft_log(x, thresholds)])
        return cls(thresholds, both_sets.mean(axis=1), np.where(varies, both_sets.std(axis=1), 1))

    def __call__(self, x: Array, log_inputs: bool) -> Array:
        """Return the coordinates of the rows of ``x``, with or without the logarithms of the skewed inputs."""
        unscaled = _soft_log(x, self.log_thresholds) if log_inputs else x
        return (unscaled - self.centres[int(log_inputs)]) / self.spreads[int(log_inputs)]


def _soft_log(x: Array, thresholds: Array) -> Array:
    """Take the inverse hyperbolic sine of each column with a positive threshold. Far above it, that is a logarithm."""
    columns = thresholds > 0
    result = x.copy()
    result[:, columns] = np.arcsinh(x[:, columns] / thresholds[columns])
    return result
