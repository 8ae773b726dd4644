"""The posterior of a Gaussian process for one smooth margin (Rasmussen and Williams, 2006, section 2.2)."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basics.common import Array
from .features import Features
from .kernel import MATERN_ORDER, Kernel, inverse_cholesky

# Predictions are made in chunks with this many entries of the covariance matrix, which fit into the processor's cache.
ENTRIES_PER_CHUNK = 2**15
# Each variance grows by this share before functions are drawn. Two points may differ only in an input that does not
# matter, and their covariance matrix would then be singular.
DRAW_JITTER = 1e-6
# A value beyond this multiple of the typical one is cut off, since its square would overflow.
LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A Gaussian process for y = warp(g / unit), which has the sign of g.

    Attributes
    ----------
    features : Features
        The map from physical inputs to the coordinates in which the kernel works.
    hyperparameters : ndarray
        The vector that ``Kernel.from_vector`` takes.
    unit : float
        The typical size of g.
    scale : float
        The factor on all the standard deviations of the kernel.
    points, values : ndarray
        The training data: coordinates (n, d), and the value of y at each.
    nuggets : ndarray
        The error variance of each value, divided by the square of ``scale``.
    n_observed : int
        How many of the values, from the first on, were observed. The others are pseudo-observations, which stand for
        calls that give only a bound. A process without observed values knows only the sign of its margin.
    order : float
        The order of the kernel's Matérn term.
    """

    features: Features
    hyperparameters: Array
    unit: float
    scale: float
    points: Array
    values: Array
    nuggets: Array
    n_observed: int
    order: float = MATERN_ORDER

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel.from_vector(self.hyperparameters, self.order)

    @cached_property
    def whitener(self) -> Array:
        """The inverse Cholesky factor of the training data's covariance matrix, at a ``scale`` of 1."""
        return inverse_cholesky(self.kernel.covariance(self.points, self.points) + np.diag(self.nuggets))

    @cached_property
    def _weights(self) -> Array:
        """The inverse covariance matrix times the values. The posterior mean is a sum of kernels with these weights."""
        return self.whitener @ self.values @ self.whitener

    @property
    def noise_std(self) -> float:
        """The standard deviation of the part of y that no smooth function explains."""
        return self.scale * self.kernel.noise_std

    def with_scale(self, scale: float) -> "GaussianProcess":
        """Return the process with another ``scale``, which changes its error bars but not its mean."""
        process = replace(self, scale=scale)
        # The factorisation does not depend on the scale, so the new process need not compute it again.
        vars(process)["whitener"] = self.whitener
        return process

    def warp(self, g: Array) -> Array:
        """Turn margins in the model's units into values of y."""
        return self.kernel.warp(in_units(g, self.unit))

    def log_warp_slope(self, g: Array) -> Array:
        """Return log(dy / dg) for margins in the model's units."""
        return self.kernel.log_warp_slope(in_units(g, self.unit)) - math.log(self.unit)

    def unwarp(self, y: Array) -> Array:
        """Turn values of y into margins in the model's units."""
        return self.unit * self.kernel.unwarp(y)

    def mean(self, x: Array) -> Array:
        """Return the posterior mean of y at each row of ``x``."""
        return np.concatenate([self.kernel.covariance(chunk, self.points) @ self._weights for chunk in self._chunks(x)])

    def margin(self, x: Array) -> Array:
        """Predict g at each row of ``x``. A process that knows only signs gives -inf or inf."""
        y = self.mean(x)
        if self.n_observed:
            return self.unwarp(y)
        return np.where(y > 0, np.inf, -np.inf)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the posterior mean and standard deviation of y at each row of ``x``, without the model's noise."""
        means, variances = [], []
        for chunk in self._chunks(x):
            covariance = self.kernel.covariance(chunk, self.points)
            means.append(covariance @ self._weights)
            prior_variance = self.kernel.variance(chunk)
            whitened = covariance @ self.whitener.T
            variance = prior_variance - np.einsum("ij,ij->i", whitened, whitened)
            # Rounding could make the difference zero or negative.
            variances.append(np.maximum(variance, np.spacing(prior_variance)))
        return np.concatenate(means), self.scale * np.sqrt(np.concatenate(variances))

    def z_scores(self, x: Array) -> Array:
        """Return by how many standard deviations, noise included, a call at each row of ``x`` would lie above 0."""
        mean, std = self.predict(x)
        return mean / np.hypot(std, self.noise_std)

    def covariance(self, x: Array) -> Array:
        """Return the posterior covariance of y between the rows of ``x``, with the model's noise on the diagonal."""
        points = self.features(x)
        whitened = self.kernel.covariance(points, self.points) @ self.whitener.T
        smooth_part = self.kernel.covariance(points, points) - whitened @ whitened.T
        return self.scale**2 * (smooth_part + np.diag(self.kernel.nugget(points)))

    def draw(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """Draw smooth functions from the posterior, and return their y at the rows of ``x``: shape (draws, n)."""
        covariance = self.covariance(x)
        covariance[np.diag_indices(len(x))] = (1 + DRAW_JITTER) * covariance.diagonal() - self.noise_std**2
        return self.mean(x) + rng.standard_normal((draws, len(x))) @ np.linalg.cholesky(covariance).T

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of each of ``values``, as predicted from all the others."""
        precision = (self.whitener**2).sum(axis=0)
        return self.values - self._weights / precision, self.scale / np.sqrt(precision)

    def _chunks(self, x: Array) -> list[Array]:
        """Return the coordinates of the rows of ``x``, in chunks."""
        # Each chunk scales the training points anew, which must not outweigh the work on its own rows.
        rows = max(ENTRIES_PER_CHUNK // max(len(self.points), 1), 2 * x.shape[1])
        n_chunks = 1 + len(x) // rows
        return np.array_split(self.features(x), n_chunks)


def in_units(g: Array, unit: float) -> Array:
    """Return g / unit, with absurdly large values cut off."""
    return np.clip(g, -LARGEST_VALUE * unit, LARGEST_VALUE * unit) / unit
