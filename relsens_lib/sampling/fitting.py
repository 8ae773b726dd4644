"""Fitting a Gaussian mixture to weighted points, in the directions in which they differ from a standard normal."""

import numpy as np

from ..core.common import Array
from ..core.weights import effective_size, resample

# Fitting magnifies rounding errors level by level, until another processor draws other points and a journal is of no
# use. So each fit is snapped to a grid: far coarser than those errors, and far finer than the fit's own noise.
GRID = 2.0**-16

# The directions
MOST_DIRECTIONS = 16  # a covariance in more has more entries than a level's failures can fix
LEAST_WEIGHT = 1e-6  # of the heaviest; lighter points change no moment, and are most of an early level
DAMPING = 2.0  # times its variance, the square that a coordinate's mean needs to keep half its size
WIDER, NARROWER = 1.05, 1.3  # margins on the eigenvalues that noise reaches, which scatter about their limits

# Expectation-maximisation
EM_STEPS = 25  # a proposal need not be the best fit, and later steps hardly change it
FEWEST_MEMBERS = 0.5  # effective samples, below which a component is dropped
_FAR_APART = 1e3  # a squared distance that stands for no centre at all


def snapped(values: Array) -> Array:
    return np.round(values / GRID) * GRID


def log_normals(z: Array, means: Array, covariances: Array) -> Array:
    """Log densities (components, n) at the columns of ``z``, without the constant factor."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariances))
    log_scale = np.log(np.diagonal(whiten, axis1=1, axis2=2)).sum(axis=1)
    scaled = whiten @ z - whiten @ means[:, :, None]
    return log_scale[:, None] - 0.5 * np.einsum("kdn,kdn->kn", scaled, scaled)


def important_frame(u: Array, weights: Array) -> tuple[Array, int]:
    """An orthogonal frame that starts with the k directions in which the points differ from a standard normal.

    These are the mean, and the eigenvectors of the second moment whose eigenvalues lie beyond what noise would give
    (the edges of the Marchenko-Pastur law).
    """
    d, size = u.shape[1], effective_size(weights)
    used = weights > LEAST_WEIGHT * weights.max()
    u, weights = u[used], weights[used]
    mean = weights @ u
    noise = weights**2 @ (u - mean) ** 2
    direction = mean * mean**2 / (mean**2 + DAMPING * noise)  # which helps when few of the inputs matter
    direction /= np.linalg.norm(direction)

    across = u - np.outer(u @ direction, direction)
    values, vectors = np.linalg.eigh(across.T * weights @ across)
    upper_edge, lower_edge = WIDER * (1 + np.sqrt(d / size)) ** 2, max(1 - np.sqrt(d / size), 0) ** 2 / NARROWER
    if (values > upper_edge).sum() >= MOST_DIRECTIONS:  # wider in most directions, which one common scale describes
        upper_edge *= values.sum() / (d - 1)
    is_narrow = (values < lower_edge) & (np.arange(d) > 0)  # the first is the mean's, which was taken out
    found = np.hstack([vectors[:, values > upper_edge][:, ::-1], vectors[:, is_narrow]])[:, : MOST_DIRECTIONS - 1]
    found = found * np.sign(found.sum(axis=0))  # another processor may flip an eigenvector
    return np.linalg.qr(snapped(np.column_stack([direction, found])), mode="complete").Q, 1 + found.shape[1]


def expectation_maximisation(
    z: Array, weights: Array, size: float, components: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The shares, means and covariances that fit the columns of ``z``, which are worth ``size`` samples."""
    k, members = len(z), _first_members(z, weights, components, rng)
    products = (z[:, None] * z).reshape(k * k, -1)
    for _ in range(EM_STEPS):
        members = members[members @ weights > FEWEST_MEMBERS / size] * weights
        shares = members.sum(axis=1)
        means = members @ z.T / shares[:, None]
        second_moments = (members @ products.T).reshape(-1, k, k) / shares[:, None, None]
        scatter = second_moments - means[:, :, None] * means[:, None]
        # A component with few points leans on the unit covariance, which counts as one sample for each direction.
        trust = (size * shares / (size * shares + k))[:, None, None]
        covariances = trust * scatter + (1 - trust) * np.eye(k)

        terms = log_normals(z, means, covariances) + np.log(shares)[:, None]
        members = np.exp(terms - terms.max(axis=0))
        members /= members.sum(axis=0)
    return shares / shares.sum(), means, covariances


def _first_members(z: Array, weights: Array, components: int, rng: np.random.Generator) -> Array:
    """Each point's nearest among centres that lie far apart (k-means++), so that each part of the domain gets one."""
    distances = [np.full(len(weights), _FAR_APART)]
    for _ in range(components):
        centre = z[:, resample(weights * np.min(distances, axis=0) ** 2, 1, rng)]
        distances.append(((z - centre) ** 2).sum(axis=0))
    return (np.argmin(distances[1:], axis=0) == np.arange(components)[:, None]).astype(float)
