"""Counting the close pairs of failure samples in two or more dimensions.

The terms and the equation numbers are those of the lesson "Counting pairs". There are four steps.

1. A change of variables from u to y spreads the samples about evenly, so that one radius suits them all (3c.7).
2. Each sample gets a *factor*, and a close pair counts by the product of its two factors (3c.8).
3. A few hundred *pilot* samples set the radius within which two samples are close (3c.9). The *reach* of a pilot is its
   distance to the farthest of a fixed number of nearest neighbours.
4. The close pairs are summed into three *moments* (3c.10), from which ``pairs`` extrapolates to a radius of 0.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import gamma

from ..basics.common import TINY, Array
from .failures import Failures

# The radius gives a sample this many neighbours on average. Fewer add noise: half as many make the error of the indices
# up to 1.9 times as large. More add bias and time: twice as many make it up to 1.4 times as large.
NEIGHBOURS = 56
# Among n samples, each has at most this number divided by n ** 0.25 neighbours. That limit applies from 24,000 samples
# on, where there are pairs to spare. Without it, the indices from 490,000 samples take twice as long.
NEIGHBOUR_BUDGET = 700
# The neighbours are at most this share of a small sample, so that a ball stays smaller than the cloud. Halving or
# doubling it changes little.
MOST_NEIGHBOUR_SHARE = 1 / 4
# About this many pilots give the radius and the sharpness to a few percent. Halving or doubling it changes little.
PILOTS = 400
# A pilot's reach counts as at least this share of the median reach. Without that, one clump of nearly equal samples
# would shrink the radius for all samples.
LEAST_RELATIVE_REACH = 1 / 4
# The factors are capped so that one chance neighbour suggests a P(F | u) of at most this. The cap only applies where
# fewer than one sample in ten has a neighbour. Without it, three close outliers among 1,900 samples can put a total
# index below -100.
MOST_SUGGESTED = 10.0

# These three limits guard against division by 0 and overflow. Valid failure samples do not reach them.
_LEAST_VARIANCE = 1e-8
_LEAST_DISTANCE = 1e-9
_MOST_LOG_FACTOR = 300
# The pairs are summed in batches of this size, which fit into the processor's cache.
_PAIRS_PER_BATCH = 20_000


class Cloud:
    """One cluster of failure samples, with the sums over its close pairs.

    The cluster consists of the given ``rows`` of ``u``, the standard normals (n, m) of all failure samples.

    Attributes
    ----------
    y : ndarray, shape (rows, m)
        The samples after the change of variables (3c.7).
    factors : ndarray, shape (rows,)
        The factor kappa of each sample (3c.8), before the cap.
    radius : float
        The distance h in y, below which two samples are close (3c.9).
    moments : ndarray, shape (3, folds, folds)
        The sums over the close pairs of each two folds (3c.10).
    """

    def __init__(self, failures: Failures, u: Array, rows: Array) -> None:
        u = u[rows]
        n, self.dimension = u.shape
        self.failures = failures
        self.weights = failures.weights[rows]
        self.folds = failures.folds[rows]

        self.y, log_jacobian = _change_variables(u, self.weights)
        log_phi = -(u**2).sum(axis=1) / 2 - self.dimension / 2 * np.log(2 * np.pi)
        self.factors = self.weights * np.exp(np.minimum(-(log_phi + log_jacobian) / 2, _MOST_LOG_FACTOR))

        self._tree = cKDTree(self.y, balanced_tree=False)
        self._pilots = np.arange(0, n, 1 + n // PILOTS)
        n_neighbours = int(min(NEIGHBOURS, MOST_NEIGHBOUR_SHARE * n, NEIGHBOUR_BUDGET / n**0.25))
        distances, self._neighbours = self._tree.query(self.y[self._pilots], n_neighbours)
        reach = distances[:, -1]
        self._reach = np.maximum(reach, LEAST_RELATIVE_REACH * np.median(reach) + _LEAST_DISTANCE)
        self.radius = np.mean(self._reach**-self.dimension) ** (-1 / self.dimension)

        # This is not a cached_property, because Python 3.11 has one lock for all instances, which holds up threads.
        self.moments = self._sum_close_pairs()

    def _ball_volume(self, radius: Array) -> Array:
        return np.pi ** (self.dimension / 2) / gamma(self.dimension / 2 + 1) * radius**self.dimension

    def _sum_close_pairs(self) -> Array:
        """Return the moments (3c.10), in which a pair counts times 1, t and t^2 if its distance is t radii."""
        n_folds = len(self.failures.shares)
        volume = self._ball_volume(self.radius)
        cap = np.sqrt(MOST_SUGGESTED * self.weights * volume / self.failures.pf)

        # In the tree's order, samples that are close in space are also close in memory, which is faster.
        order = self._tree.indices
        y = self.y[order] / self.radius
        factors = np.minimum(self.factors, cap)[order]
        folds = self.folds[order]
        close_pairs = cKDTree(y, balanced_tree=False).query_pairs(1.0, output_type="ndarray")

        # Each moment is summed as a flat table, in which the folds a and b have the entry a * n_folds + b.
        moments = np.zeros((3, n_folds * n_folds))
        row_starts = folds * n_folds
        columns = np.ascontiguousarray(y.T)
        for batch in np.array_split(close_pairs, 1 + len(close_pairs) // _PAIRS_PER_BATCH):
            j, k = np.ascontiguousarray(batch.T)
            t_squared = sum((column.take(j) - column.take(k)) ** 2 for column in columns)
            products = factors.take(j) * factors.take(k)
            entries = row_starts.take(j) + folds.take(k)
            for power, terms in enumerate((products, products * np.sqrt(t_squared), products * t_squared)):
                moments[power] += np.bincount(entries, terms, n_folds * n_folds)

        # The tree lists each pair in one order only, so the transpose adds the other order.
        one_order = moments.reshape(3, n_folds, n_folds)
        return (one_order + one_order.transpose(0, 2, 1)) / volume

    def sharpness(self) -> float:
        """Return the mean of P(F | u)^2 over the mean of P(F | u), as estimated at the pilots (3c.12).

        The sharpness is 1 if P(F | u) takes only the values 0 and 1, and less otherwise.
        """
        failures = self.failures
        pilot_folds = self.folds[self._pilots]
        pilot_weights = self.weights[self._pilots]
        # The first neighbour is the pilot itself, and the last lies on the surface of the ball.
        inside = self._neighbours[:, 1:-1]
        is_in_another_fold = self.folds[inside] != pilot_folds[:, None]
        sum_of_factors = (self.factors[inside] * is_in_another_fold).sum(axis=1)
        density = sum_of_factors / (1 - failures.shares[pilot_folds]) / self._ball_volume(self._reach)
        conditional_pf = failures.pf * density * self.factors[self._pilots] / pilot_weights
        return float(pilot_weights @ conditional_pf**2 / max(pilot_weights @ conditional_pf, TINY))


def _change_variables(u: Array, weights: Array) -> tuple[Array, Array]:
    """Return the points y of equation (3c.7), and the logarithm of the Jacobian J, the volume in u per volume in y.

    The samples are whitened. Each distance r from their centre then becomes asinh(r), which draws the sparse tails in.
    """
    shares = weights / weights.sum()
    centred = u - shares @ u
    variances, axes = np.linalg.eigh(centred.T * shares @ centred)
    variances = np.maximum(variances, _LEAST_VARIANCE)
    z = centred @ (axes / np.sqrt(variances))
    r = np.maximum(np.linalg.norm(z, axis=1), _LEAST_DISTANCE)
    compression = np.arcsinh(r) / r

    # The three factors of J undo the whitening, the compression along the radius, and the compression across it.
    log_whitening = np.log(variances).sum() / 2
    log_along = np.log1p(r**2) / 2
    log_across = -(u.shape[1] - 1) * np.log(compression)
    return z * compression[:, None], log_whitening + log_along + log_across
