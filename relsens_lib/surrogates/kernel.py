"""The prior of a Gaussian process: its covariance function, and the warp that makes g close to Gaussian.

The covariance is the sum of a constant, a linear term, a Matérn term and white noise.

The process does not describe g itself, but y = warp(g). The warp is Johnson's inverse hyperbolic sine. It is linear
near g = 0 and logarithmic far from it, so that g may range over many orders of magnitude.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..basics.common import Array

# The prior standard deviation of the constant term. The linear term has about 1, and a failure lies some four standard
# deviations of the inputs out.
CONSTANT_STD = 4.0
# This share of each prior variance is added to it, so that the covariance matrix can be factorised.
JITTER = 1e-9
# The Matérn term has this order, which suits a function with three derivatives. With the usual 2.5, the surrogate of a
# smooth model misplaces about a third more probability after the same calls.
MATERN_ORDER = 3.5
# The Matérn correlation is exp(-r) times a polynomial in r. These are its coefficients, from the highest power down.
# The order 2.5 is that of the runs that release 0.2 saved.
_MATERN_POLYNOMIALS = {2.5: (1 / 3, 1, 1), 3.5: (1 / 15, 2 / 5, 1, 1)}


@dataclass(frozen=True)
class Kernel:
    """The hyperparameters of a Gaussian process, with the covariance function and the warp that they define.

    Attributes
    ----------
    length_scales : ndarray, shape (d,)
        The correlation length of the Matérn term along each input.
    matern_std, linear_std, noise_std : float
        The standard deviations of the Matérn term, the linear term and the white noise.
    relative_noise : float
        The size of a further error that is proportional to the value. Models go wild deep in the failure domain, and
        this lets the process fit such values less closely than those near g = 0.
    warp_scale : float
        The size of g at which the warp turns from linear to logarithmic.
    warp_skew : float
        At 0 the warp is symmetric. Far from 0, it is logarithmic on one side only.
    order : float
        The order of the Matérn term.
    """

    length_scales: Array
    matern_std: float
    linear_std: float
    noise_std: float
    relative_noise: float
    warp_scale: float
    warp_skew: float
    order: float

    @classmethod
    def from_vector(cls, hyperparameters: Array, order: float = MATERN_ORDER) -> "Kernel":
        """Build a kernel from the logarithms of its fields, in their order. Only ``warp_skew`` is given as it is."""
        *length_scales, matern_std, linear_std, noise_std, relative_noise, warp_scale = np.exp(hyperparameters[:-1])
        terms = (matern_std, linear_std, noise_std, relative_noise)
        return cls(np.array(length_scales), *terms, warp_scale, warp_skew=hyperparameters[-1], order=order)

    @property
    def distance_factors(self) -> Array:
        """The distance r that a unit step along each coordinate covers."""
        return (2 * self.order) ** 0.5 / self.length_scales

    def distances(self, a: Array, b: Array) -> Array:
        """Return the distances r between the rows of ``a`` and ``b``."""
        a = a * self.distance_factors
        b = b * self.distance_factors
        squares = a @ (-2 * b.T)
        squares += (a**2).sum(axis=1)[:, None]
        squares += (b**2).sum(axis=1)
        return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)

    def matern_term(self, r: Array) -> Array:
        """Return the Matérn term's covariance at the distances ``r``."""
        return _times_decay([self.matern_std**2 * c for c in _MATERN_POLYNOMIALS[self.order]], r)

    def matern_slope(self, r: Array) -> Array:
        """Return its derivative with respect to r^2, which is a multiple of the correlation of the next lower order."""
        factor = -(self.matern_std**2) / (4 * (self.order - 1))
        return _times_decay([factor * c for c in _MATERN_POLYNOMIALS[self.order - 1]], r)

    def linear_covariance(self, a: Array, b: Array) -> Array:
        """Return the linear term's covariance between the rows of ``a`` and ``b``."""
        return a @ (b.T * (self.linear_std**2 / len(self.length_scales)))

    def covariance(self, a: Array, b: Array) -> Array:
        """Return the prior covariance between the rows of ``a`` and ``b``, without the noise."""
        covariance = self.matern_term(self.distances(a, b))
        covariance += self.linear_covariance(a, b)
        covariance += CONSTANT_STD**2
        return covariance

    def variance(self, a: Array) -> Array:
        """Return the prior variance at each row of ``a``, without the noise."""
        return CONSTANT_STD**2 + self.matern_std**2 + self.linear_std**2 / a.shape[1] * (a**2).sum(axis=1)

    def nugget(self, a: Array) -> Array:
        """Return the variance by which a call near g = 0 scatters about the smooth function, at each row of ``a``."""
        return self.noise_std**2 + JITTER * self.variance(a)

    def relative_noise_variances(self, y: Array) -> Array:
        """Return the further variance of each warped value, which is proportional to its square."""
        if not y.any():
            return y
        return self.relative_noise**2 * len(y) / (y @ y) * y**2

    def warp(self, g: Array) -> Array:
        """Return y, an increasing function of g that keeps its sign and has a slope of 1 at g = 0."""
        return self.warp_scale * (np.arcsinh(self.warp_argument(g)) + self.warp_skew)

    def unwarp(self, y: Array) -> Array:
        """Return the g whose warp is ``y``."""
        scale, skew = self.warp_scale, self.warp_skew
        with np.errstate(over="ignore"):
            return scale * (np.sinh(y / scale - skew) + np.sinh(skew)) / np.cosh(skew)

    def log_warp_slope(self, g: Array) -> Array:
        """Return log(dy / dg), which turns a log density of y into one of g."""
        return np.log(np.cosh(self.warp_skew) / np.hypot(1, self.warp_argument(g)))

    def warp_argument(self, g: Array) -> Array:
        """Return the scaled and shifted g of which the warp takes the inverse hyperbolic sine."""
        return g * (np.cosh(self.warp_skew) / self.warp_scale) - np.sinh(self.warp_skew)


def _times_decay(coefficients: list[float], r: Array) -> Array:
    """Return a polynomial in ``r`` times exp(-r), by Horner's rule, in as few passes over memory as NumPy allows."""
    result = coefficients[0] * r
    for coefficient in coefficients[1:-1]:
        result += coefficient
        result *= r
    result += coefficients[-1]
    result *= np.exp(-r)
    return result


def inverse_cholesky(covariance: Array) -> Array:
    """Return the inverse of the lower Cholesky factor, which turns a vector with this covariance into white noise."""
    if not len(covariance):
        return covariance
    return lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
