"""What a process believes before any call: its covariance, and the warp that makes g Gaussian."""

from dataclasses import dataclass

import numpy as np

from ...core.common import Array

OFFSET = 4.0  # the prior deviation of the constant term, in slopes: a failure lies some four deviations out
JITTER = 1e-9  # of each prior variance, added so that the covariance can be factorised


@dataclass(frozen=True)
class Kernel:
    """A constant, a plane, a Matérn 5/2 term with a length for each input, and white noise.

    ``bend``, ``slope`` and ``noise`` are the deviations of the last three. A value may also be off by the share
    ``slip`` of itself, so that deep failures, where models go wild, need not be fitted as closely as the boundary. The
    warp is Johnson's: a line near g = 0, which turns into a logarithm where g reaches ``knee``. With a ``lean`` it does
    so on one side only.
    """

    lengths: Array
    bend: float
    slope: float
    noise: float
    slip: float
    knee: float
    lean: float

    @classmethod
    def from_vector(cls, vector: Array) -> "Kernel":
        """From the logarithms of all the fields but the last, which is taken as it is."""
        *lengths, bend, slope, noise, slip, knee = np.exp(vector[:-1])
        return cls(np.array(lengths), bend, slope, noise, slip, knee, vector[-1])

    def distances(self, a: Array, b: Array) -> Array:
        """Between the rows of ``a`` and ``b``, in lengths, times the root of 5."""
        a, b = a * (5**0.5 / self.lengths), b * (5**0.5 / self.lengths)
        squares = a @ (-2 * b.T)
        squares += (a**2).sum(axis=1)[:, None]
        squares += (b**2).sum(axis=1)
        return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)

    def plane(self, a: Array, b: Array) -> Array:
        return a @ (b.T * (self.slope**2 / len(self.lengths)))

    def covariance(self, a: Array, b: Array) -> Array:
        """Between the rows of ``a`` and ``b``, without the noise."""
        covariance = matern(self.distances(a, b))
        covariance *= self.bend**2
        covariance += self.plane(a, b)
        covariance += OFFSET**2
        return covariance

    def variance(self, a: Array) -> Array:
        return OFFSET**2 + self.bend**2 + self.slope**2 / a.shape[1] * (a**2).sum(axis=1)

    def nugget(self, a: Array) -> Array:
        """The variance of a call near the boundary about the smooth function."""
        return self.noise**2 + JITTER * self.variance(a)

    def slips(self, y: Array) -> Array:
        """The further variance of each of these values."""
        return self.slip**2 * len(y) / (y @ y) * y**2 if y.any() else y

    def warp(self, g: Array) -> Array:
        """A rising function of g that keeps its sign, with a slope of 1 at 0."""
        return self.knee * (np.arcsinh(self.leaned(g)) + self.lean)

    def unwarp(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.knee * (np.sinh(y / self.knee - self.lean) + np.sinh(self.lean)) / np.cosh(self.lean)

    def log_warp_slope(self, g: Array) -> Array:
        return np.log(np.cosh(self.lean) / np.hypot(1, self.leaned(g)))

    def leaned(self, g: Array) -> Array:
        return g * (np.cosh(self.lean) / self.knee) - np.sinh(self.lean)


def matern(r: Array) -> Array:
    """The Matérn 5/2 correlation (1 + r + r^2 / 3) exp(-r), in as few passes over memory as NumPy allows."""
    correlation = r / 3
    correlation += 1
    correlation *= r
    correlation += 1
    correlation *= np.exp(-r)
    return correlation
