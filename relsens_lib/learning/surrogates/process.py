"""A Gaussian process for one smooth margin, given its values at some points and bounds at others."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.common import Array
from .features import Features
from .kernel import Kernel
from .tuning import whitening

CHUNK = 2**15  # entries of a covariance matrix at a time, which then stays in the processor's cache
DRAW_JITTER = 1e-6  # of each variance, since two points may differ only in an input that does not matter
GREATEST = 1e100  # a value beyond so many times the typical one is cut off, since its square would overflow


@dataclass(frozen=True, eq=False)
class Process:
    """It describes y, the warp of g / ``unit``, which has the sign of g. Its prior is ``scale`` times its kernel.

    The data are the ``values`` of y at ``points``, with errors of variance ``nuggets`` times the square of ``scale``.
    The first ``owned`` of them are calls of the model, and the rest stand in for bounds.
    """

    features: Features
    logged: bool
    vector: Array
    unit: float
    scale: float
    points: Array
    values: Array
    nuggets: Array
    owned: int

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel.from_vector(self.vector)

    @cached_property
    def whitener(self) -> Array:
        return whitening(self.kernel.covariance(self.points, self.points) + np.diag(self.nuggets))

    @cached_property
    def _weights(self) -> Array:
        return self.whitener @ self.values @ self.whitener

    def scaled(self, scale: float) -> "Process":
        """The same mean with other error bars. The factorisation, which does not depend on them, is handed on."""
        process = replace(self, scale=scale)
        vars(process)["whitener"] = self.whitener
        return process

    def warp(self, g: Array) -> Array:
        return self.kernel.warp(in_units(g, self.unit))

    def log_warp_slope(self, g: Array) -> Array:
        return self.kernel.log_warp_slope(in_units(g, self.unit)) - math.log(self.unit)

    def unwarp(self, y: Array) -> Array:
        return self.unit * self.kernel.unwarp(y)

    def mean(self, x: Array) -> Array:
        return np.concatenate([self.kernel.covariance(t, self.points) @ self._weights for t in self._chunks(x)])

    def margin(self, x: Array) -> Array:
        """The predicted g. A process that knows only signs gives -inf or inf."""
        y = self.mean(x)
        return self.unwarp(y) if self.owned else np.where(y > 0, np.inf, -np.inf)

    def predict(self, x: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of y at each row of ``x``, without the model's noise."""
        means, variances = [], []
        for t in self._chunks(x):
            covariance = self.kernel.covariance(t, self.points)
            prior = self.kernel.variance(t)
            means.append(covariance @ self._weights)
            explained = covariance @ self.whitener.T
            variances.append(np.maximum(prior - np.einsum("ij,ij->i", explained, explained), np.spacing(prior)))
        return np.concatenate(means), self.scale * np.sqrt(np.concatenate(variances))

    def scores(self, x: Array) -> Array:
        """By how many standard deviations a call at each row of ``x`` would lie above 0."""
        mean, deviation = self.predict(x)
        return mean / np.hypot(deviation, self.noise)

    def covariance(self, x: Array) -> Array:
        """That of y between the rows of ``x``, with the model's noise."""
        t = self.features(x, self.logged)
        explained = self.kernel.covariance(t, self.points) @ self.whitener.T
        covariance = self.kernel.covariance(t, t) - explained @ explained.T + np.diag(self.kernel.nugget(t))
        return self.scale**2 * covariance

    def drawn(self, x: Array, draws: int, rng: np.random.Generator) -> Array:
        """Some smooth functions that fit the calls, as y at the rows of ``x``: shape (draws, n)."""
        covariance = self.covariance(x)
        covariance[np.diag_indices(len(x))] = (1 + DRAW_JITTER) * covariance.diagonal() - self.noise**2
        return self.mean(x) + rng.standard_normal((draws, len(x))) @ np.linalg.cholesky(covariance).T

    @property
    def noise(self) -> float:
        """The standard deviation of the part of y that no smooth function explains."""
        return self.scale * self.kernel.noise

    def left_out(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each of ``values``, as predicted from all the others."""
        precision = (self.whitener**2).sum(axis=0)
        return self.values - self._weights / precision, self.scale / np.sqrt(precision)

    def _chunks(self, x: Array) -> list[Array]:
        return np.array_split(self.features(x, self.logged), 1 + len(x) * len(self.points) // CHUNK)


def in_units(g: Array, unit: float) -> Array:
    return np.clip(g, -GREATEST * unit, GREATEST * unit) / unit
