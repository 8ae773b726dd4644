"""The numerical steps of fitting a Gaussian mixture to weighted points.

With many inputs, a level's failures cannot determine a full covariance matrix. So the mixture is fitted only in the
*important directions*, in which the points differ from a standard normal sample by more than chance.
"""

import numpy as np
from scipy import linalg

from ..basics.common import Array
from ..basics.limits import in_batches
from ..basics.weights import effective_size, resample

# Each fit is rounded to multiples of this step, which is far above rounding errors and far below the fit's own noise.
# Otherwise those errors would grow from level to level, until another processor drew other points and a journal of
# model calls was of no use.
ROUNDING_STEP = 2.0**-16

# At most this many directions count as important. A covariance in more has too many entries for a level's failures.
MOST_DIRECTIONS = 16
# Points with less than this share of the largest weight are ignored. They change no moment, and they are most of the
# points of an early level.
LEAST_RELATIVE_WEIGHT = 1e-6
# Each coordinate of the mean is shrunk towards 0. It is halved if its square is this many times its sampling variance.
MEAN_SHRINKAGE = 2.0
# The largest eigenvalue of pure noise scatters about its theoretical limit, so that limit is raised by this factor.
# Without this, the error of pf is five times as large on the worst test problem.
UPPER_EIGENVALUE_FACTOR = 1.05
# The limit for the smallest eigenvalue is lowered by this factor for the same reason. Without this, 12% of test runs
# give up or are three standard errors off, instead of 2%.
LOWER_EIGENVALUE_FACTOR = 1.3
# With more inputs than this, single heavy points give eigenvalues beyond those limits. Each direction must then be
# confirmed by points that had no part in finding it. Without that, a plane in 1,000 inputs takes five times the calls.
MOST_INPUTS_FOR_NOISE_LIMITS = 100
# One point in this many is held out for that, since finding a direction takes more points than confirming it.
HELD_OUT_STRIDE = 5
# A direction is confirmed if its variance exceeds the usual one by this many standard errors.
CONFIRMING_ERRORS = 3

# Expectation-maximisation takes this many steps. A proposal need not be the best fit, and later steps hardly change it.
# With half as many, 7% of test runs give up or are three standard errors off, instead of 2%.
EM_STEPS = 25
# A component is dropped if fewer effective samples than this belong to it.
FEWEST_MEMBERS = 0.5
# Before the first centre is chosen, every point counts as having this squared distance from the nearest centre.
_INITIAL_SQUARED_DISTANCE = 1e3


class Basis:
    """An orthonormal basis of all d dimensions, whose first k vectors span the columns of ``directions`` (d, k).

    It is kept as k reflections. To apply those takes k / d of the work that the full matrix would.
    """

    def __init__(self, directions: Array) -> None:
        (packed, factors), _ = linalg.qr(directions, mode="raw")
        d, k = directions.shape
        self._normals = np.tril(packed, -1) + np.eye(d, k)
        # The product of the reflections is I - V T V^T, where V holds their normals.
        self._mixing = np.diag(factors)
        for j in range(1, k):
            self._mixing[:j, j] = -factors[j] * self._mixing[:j, :j] @ (self._normals[:, :j].T @ self._normals[:, j])
        self.leading = self.combine(np.eye(k, d)).T

    def combine(self, coordinates: Array) -> Array:
        """Return the points that have these rows of ``coordinates`` in the basis."""
        return np.asarray(coordinates - coordinates @ self._normals @ self._mixing.T @ self._normals.T)


def snapped(values: Array) -> Array:
    """Round the values to a grid, so that they are the same on every processor."""
    return np.round(values / ROUNDING_STEP) * ROUNDING_STEP


def normal_log_densities(z: Array, means: Array, covariances: Array) -> Array:
    """Return each component's log density at each column of ``z``, without the constant: shape (components, n)."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    log_determinants = np.log(np.diagonal(whitening, axis1=1, axis2=2)).sum(axis=1)
    whitened = whitening @ z - whitening @ means[:, :, None]
    return log_determinants[:, None] - 0.5 * np.einsum("kdn,kdn->kn", whitened, whitened)


def important_directions(u: Array, weights: Array) -> Array:
    """Return the important directions of the points, as columns.

    The first direction is that of the mean. The others are those eigenvectors of the second moment that are not noise.
    """
    d = u.shape[1]
    used = np.flatnonzero(weights > LEAST_RELATIVE_WEIGHT * weights.max())
    mean = sum(weights[rows] @ u[rows] for rows in in_batches(used, d))
    variance_of_mean = sum(weights[rows] ** 2 @ (u[rows] - mean) ** 2 for rows in in_batches(used, d))
    # Shrinking the coordinates that are mere noise helps when few of the inputs matter.
    mean_direction = mean * mean**2 / (mean**2 + MEAN_SHRINKAGE * variance_of_mean)
    mean_direction /= np.linalg.norm(mean_direction)

    if d <= MOST_INPUTS_FOR_NOISE_LIMITS:
        moment = _perpendicular_moment(u, weights, used, mean_direction)
        directions = _directions_beyond_noise(moment, effective_size(weights))
    else:
        directions = _confirmed_directions(u, weights, used, mean_direction)
    directions = directions[:, : MOST_DIRECTIONS - 1]
    # Another processor may return an eigenvector with the opposite sign, so the signs are fixed here.
    directions = directions * np.sign(directions.sum(axis=0))
    return snapped(np.column_stack([mean_direction, directions]))


def _perpendicular_moment(u: Array, weights: Array, rows: Array, direction: Array) -> Array:
    """Return the weighted sum of the outer products of these rows, less their parts along a unit ``direction``."""
    d = u.shape[1]
    moment = np.zeros((d, d))
    for batch in in_batches(rows, d):
        scaled = u[batch] * np.sqrt(weights[batch, None])
        moment += scaled.T @ scaled
    moment -= np.outer(moment @ direction, direction)
    return moment - np.outer(direction, direction @ moment)


def _directions_beyond_noise(moment: Array, size: float) -> Array:
    """Return the eigenvectors whose eigenvalues lie outside Marchenko and Pastur's range for so many samples."""
    d = len(moment)
    eigenvalues, eigenvectors = np.linalg.eigh(moment)
    upper_limit = UPPER_EIGENVALUE_FACTOR * (1 + np.sqrt(d / size)) ** 2
    lower_limit = max(1 - np.sqrt(d / size), 0) ** 2 / LOWER_EIGENVALUE_FACTOR
    if (eigenvalues > upper_limit).sum() >= MOST_DIRECTIONS:
        # The points are wider in most directions, which one common scale describes. A direction must stand out from it.
        upper_limit *= eigenvalues.sum() / (d - 1)
    widest_first = eigenvectors[:, eigenvalues > upper_limit][:, ::-1]
    # The smallest eigenvalue belongs to the direction of the mean, which has been projected out.
    narrowest_first = eigenvectors[:, (eigenvalues < lower_limit) & (np.arange(d) > 0)]
    return np.hstack([widest_first, narrowest_first])


def _confirmed_directions(u: Array, weights: Array, rows: Array, mean_direction: Array) -> Array:
    """Return the widest eigenvectors of most of these rows, if the other rows are clearly wide along them too."""
    d = u.shape[1]
    held_out = rows[::HELD_OUT_STRIDE]
    moment = _perpendicular_moment(u, weights, np.setdiff1d(rows, held_out), mean_direction)
    widest_first = linalg.eigh(moment, subset_by_index=(d - MOST_DIRECTIONS, d - 1))[1][:, ::-1]
    held_out_weights = weights[held_out]
    along = np.vstack([u[batch] @ widest_first for batch in in_batches(held_out, d)])
    variances = np.average(along**2, axis=0, weights=held_out_weights)
    usual_variance = np.average(np.einsum("nd,nd->n", u, u)[held_out], weights=held_out_weights) / d
    relative_error = np.sqrt(2 / effective_size(held_out_weights))
    return widest_first[:, variances > usual_variance * (1 + CONFIRMING_ERRORS * relative_error)]


def expectation_maximisation(
    z: Array, weights: Array, size: float, components: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Fit a Gaussian mixture to the weighted columns of ``z``, whose effective sample size is ``size``.

    Return the shares, the means and the covariances of at most this many ``components``.
    """
    k = len(z)
    memberships = _initial_memberships(z, weights, components, rng)
    products = (z[:, None] * z).reshape(k * k, -1)
    for _ in range(EM_STEPS):
        # The maximisation step fits each component to its members.
        is_kept = memberships @ weights > FEWEST_MEMBERS / size
        member_weights = memberships[is_kept] * weights
        shares = member_weights.sum(axis=1)
        means = member_weights @ z.T / shares[:, None]
        second_moments = (member_weights @ products.T).reshape(-1, k, k) / shares[:, None, None]
        sample_covariances = second_moments - means[:, :, None] * means[:, None]
        # Each covariance is shrunk towards the unit matrix, which counts as one sample for each direction.
        data_share = (size * shares / (size * shares + k))[:, None, None]
        covariances = data_share * sample_covariances + (1 - data_share) * np.eye(k)

        # The expectation step shares each point among the components.
        log_terms = normal_log_densities(z, means, covariances) + np.log(shares)[:, None]
        memberships = np.exp(log_terms - log_terms.max(axis=0))
        memberships /= memberships.sum(axis=0)
    return shares / shares.sum(), means, covariances


def _initial_memberships(z: Array, weights: Array, components: int, rng: np.random.Generator) -> Array:
    """Assign each point to the nearest of some random centres, and return the indicators: shape (components, n).

    As in k-means++, each centre is likely to lie far from the earlier ones, so that each failure region gets one.
    """
    squared_distances = [np.full(len(weights), _INITIAL_SQUARED_DISTANCE)]
    for _ in range(components):
        centre = z[:, resample(weights * np.min(squared_distances, axis=0) ** 2, 1, rng)]
        squared_distances.append(((z - centre) ** 2).sum(axis=0))
    nearest_centre = np.argmin(squared_distances[1:], axis=0)
    return (nearest_centre == np.arange(components)[:, None]).astype(float)
