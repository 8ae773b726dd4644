"""The close pairs of failure samples in two or more dimensions, by the equations of notebook 03c."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import gamma

from ..core.common import TINY, Array
from .failures import Failures

# The radius
NEIGHBOURS = 56  # of a sample, on average. Fewer add noise, and more add bias and time
NEIGHBOUR_BUDGET = 700  # over the fourth root of n, if that is fewer: from 24,000 samples on, there are pairs to spare
MOST_NEIGHBOURS = 1 / 4  # of a small sample, so that a ball stays smaller than the cloud
PILOTS = 400  # samples whose neighbours set the radius and the sharpness, each to a few percent
LEAST_REACH = 1 / 4  # of the pilots' median, so that one clump of near copies cannot shrink the radius for all

# The cap
MOST_SUGGESTED = 10.0  # the P(F | u) that one neighbour may suggest. It binds where under one sample in ten has any

# Guards against overflow and division by 0, which no sound sample reaches
_LEAST_VARIANCE, _LEAST_DISTANCE, _MOST_LOG_FACTOR = 1e-8, 1e-9, 300
_PAIRS_AT_ONCE = 20_000  # which fit into the processor's cache


class Cloud:
    """Some ``rows`` of the samples ``u``, at points ``y`` that lie about evenly.

    A close pair counts by the product of its two ``factors``, over the volume of the ball.
    """

    def __init__(self, failures: Failures, u: Array, rows: Array) -> None:
        u, self.weights, self.folds = u[rows], failures.weights[rows], failures.folds[rows]
        self.failures, self.dimension = failures, u.shape[1]
        self.y, log_jacobian = _evened_out(u, self.weights)
        log_phi = -(u**2).sum(axis=1) / 2 - self.dimension / 2 * np.log(2 * np.pi)
        self.factors = self.weights * np.exp(np.minimum(-(log_phi + log_jacobian) / 2, _MOST_LOG_FACTOR))  # (3c.8)

        n = len(u)
        self._tree, self._pilots = cKDTree(self.y, balanced_tree=False), np.arange(0, n, 1 + n // PILOTS)
        neighbours = int(min(NEIGHBOURS, MOST_NEIGHBOURS * n, NEIGHBOUR_BUDGET / n**0.25))
        distances, self._nearest = self._tree.query(self.y[self._pilots], neighbours)
        self._reach = np.maximum(distances[:, -1], LEAST_REACH * np.median(distances[:, -1]) + _LEAST_DISTANCE)
        self.radius = np.mean(self._reach**-self.dimension) ** (-1 / self.dimension)  # (3c.9)
        self.moments = self._moments()  # no cached_property, whose one lock in Python 3.11 would hold up other threads

    def _volume(self, radius: Array) -> Array:
        return np.pi ** (self.dimension / 2) / gamma(self.dimension / 2 + 1) * radius**self.dimension

    def _moments(self) -> Array:
        """For k = 0, 1, 2 and each two folds, the count of close pairs with each weighted by t^k (3c.10).

        Here t is a pair's distance over the radius.
        """
        volume, folds = self._volume(self.radius), len(self.failures.shares)
        capped = np.minimum(self.factors, np.sqrt(MOST_SUGGESTED * self.weights * volume / self.failures.pf))
        order = self._tree.indices  # in which close samples are also close in memory
        y, factors, fold = self.y[order] / self.radius, capped[order], self.folds[order]
        close = cKDTree(y, balanced_tree=False).query_pairs(1.0, output_type="ndarray")
        columns, first_cell = np.ascontiguousarray(y.T), fold * folds
        moments = np.zeros((3, folds * folds))
        for part in np.array_split(close, 1 + len(close) // _PAIRS_AT_ONCE):
            j, k = np.ascontiguousarray(part.T)
            squares = sum((column.take(j) - column.take(k)) ** 2 for column in columns)
            terms, cells = factors.take(j) * factors.take(k), first_cell.take(j) + fold.take(k)
            for moment, weighted in zip(moments, (terms, terms * np.sqrt(squares), terms * squares), strict=True):
                moment += np.bincount(cells, weighted, folds * folds)
        by_folds = moments.reshape(3, folds, folds)
        return (by_folds + by_folds.transpose(0, 2, 1)) / volume

    def sharpness(self) -> float:
        """The mean of P(F | u)^2 over that of P(F | u), at the pilots: 1 for an indicator, else less (3c.12)."""
        failures, pilots = self.failures, self._pilots
        inside = self._nearest[:, 1:-1]  # without the pilot itself, and the neighbour on the ball's surface
        own_fold, weights = self.folds[pilots], self.weights[pilots]
        of_other_folds = (self.factors[inside] * (self.folds[inside] != own_fold[:, None])).sum(axis=1)
        density = of_other_folds / (1 - failures.shares[own_fold]) / self._volume(self._reach)
        conditional = failures.pf * density * self.factors[pilots] / weights
        return float(weights @ conditional**2 / max(weights @ conditional, TINY))


def _evened_out(u: Array, weights: Array) -> tuple[Array, Array]:
    """The change of variables (3c.7): the points y, and the logarithm of the volume in u per volume in y.

    The cloud is whitened, and then each distance r from its centre becomes asinh(r), which draws the sparse tails in.
    """
    shares = weights / weights.sum()
    centred = u - shares @ u
    variances, axes = np.linalg.eigh(centred.T * shares @ centred)
    variances = np.maximum(variances, _LEAST_VARIANCE)
    z = centred @ (axes / np.sqrt(variances))
    r = np.maximum(np.linalg.norm(z, axis=1), _LEAST_DISTANCE)
    shrink = np.arcsinh(r) / r
    along, across = np.log1p(r**2) / 2, -(u.shape[1] - 1) * np.log(shrink)
    return z * shrink[:, None], np.log(variances).sum() / 2 + along + across
