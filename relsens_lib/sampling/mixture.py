"""The proposal densities of cross-entropy, which are Gaussian mixtures in standard normal space.

A proposal can ``draw`` points, give the ``log_ratio`` of its density to the standard normal one, and ``refit`` itself
to weighted points. Minus that log ratio is the logarithm of a point's importance weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from ..basics.common import Array
from ..basics.weights import effective_size, resample
from .fitting import Basis, expectation_maximisation, important_directions, normal_log_densities, snapped

# With up to this many inputs the mixture spans all directions, since a level's failures can determine a full
# covariance. Without this, the error of pf on the test problems is twice as large.
MOST_INPUTS_FOR_FULL_FIT = 6
# A mixture has at most this many components, which is enough for a curved boundary or six modes. More take longer.
MOST_COMPONENTS = 12
# A component in k directions needs k + 1 times this many effective samples.
SAMPLES_PER_COMPONENT = 4
# A fit uses this many points, which are drawn by weight. More take longer, and the proposal gains little.
POINTS_IN_A_FIT = 3000
# With fewer effective samples than this, or fewer than there are inputs, a mean is off by about a standard deviation.
FEWEST_SAMPLES_TO_FIT = 20
# This share of the draws comes from wider copies of the components. They bound the weights in the tails, which the
# indices depend on. Without them, the error of the indices is almost twice as large.
WIDE_SHARE = 0.2
# In k directions, a copy's variance is 1 + WIDENING / sqrt(k) times the original's, so that the two still overlap.
WIDENING = 2.0
# A copy's variance is at least this in every direction, before it is widened. That brings no measurable gain, but below
# 1/2 the weights would have no finite variance, and the intervals assume one.
LEAST_WIDE_VARIANCE = 0.6
# Densities are computed for about this many points at a time, which fit into the processor's cache.
_POINTS_AT_ONCE = 2500


@dataclass(frozen=True)
class Mixture:
    """A Gaussian mixture in k directions, and a normal distribution with mean 0 in all the others.

    Attributes
    ----------
    basis : Basis
        Its k leading vectors are the directions of the mixture.
    shares, means, covariances : array
        The components, with the shapes (components,), (components, k) and (components, k, k).
    remaining_std : float
        The standard deviation in each of the other d - k directions.
    """

    basis: Basis
    shares: Array
    means: Array
    covariances: Array
    remaining_std: float = 1.0

    @classmethod
    def standard(cls, d: int, std: float = 1.0) -> "Mixture":
        """Return the normal distribution with mean 0 and this standard deviation in each of ``d`` directions."""
        return cls(Basis(np.eye(d, 1)), np.ones(1), np.zeros((1, 1)), np.full((1, 1, 1), std**2), std)

    @classmethod
    def around(cls, centre: Array) -> "Mixture":
        """Return the standard normal distribution, moved to ``centre``."""
        basis = Basis(centre[:, None])
        return cls(basis, np.ones(1), (centre @ basis.leading)[None], np.ones((1, 1, 1)))

    def refit(self, u: Array, weights: Array, rng: np.random.Generator) -> "Mixture":
        """Return a new mixture for these weighted points, which owes nothing to this one."""
        return fit_mixture(u, weights, rng)

    def draw(self, uniforms: Array) -> Array:
        """Turn uniform numbers (n, d + 1) into points (n, d). The first column chooses the component."""
        k = self.means.shape[1]
        component = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[:, 0])
        z = ndtri(uniforms[:, 1:])
        factors = np.linalg.cholesky(self.covariances)
        z[:, :k] = self.means[component] + np.einsum("nij,nj->ni", factors[component], z[:, :k])
        z[:, k:] *= self.remaining_std
        return self.basis.combine(z)

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm of this density over the standard normal one, at each row of ``u``."""
        d = u.shape[1]
        k = self.means.shape[1]
        log_ratios = []
        for batch in np.array_split(u, 1 + len(u) // _POINTS_AT_ONCE):
            z = self.basis.leading.T @ batch.T
            log_densities = normal_log_densities(z, self.means, self.covariances)
            largest = log_densities.max(axis=0)
            log_mixture = largest + np.log(self.shares @ np.exp(log_densities - largest))

            squared_radius = np.einsum("nd,nd->n", batch, batch)
            remaining_square = squared_radius - (z**2).sum(axis=0)
            log_remaining = -(remaining_square / (2 * self.remaining_std**2) + (d - k) * np.log(self.remaining_std))
            log_ratios.append(log_mixture + log_remaining + squared_radius / 2)
        return np.concatenate(log_ratios)


@dataclass(frozen=True)
class RegionalMixtures:
    """A proposal with a separate mixture for each region of the failure domain, and each one's share of the draws.

    Each mixture finds the important directions of its region, and a likely region cannot crowd out a rare one.
    """

    mixtures: tuple[Mixture, ...]
    shares: Array

    @classmethod
    def from_probabilities(cls, mixtures: list[Mixture], probabilities: Array) -> "RegionalMixtures":
        """Share half of the draws by probability, which suits pf, and half equally, which suits the fits."""
        shares = snapped(probabilities / probabilities.sum()) + 1 / len(mixtures)
        return cls(tuple(mixtures), shares / shares.sum())

    def _log_terms(self, u: Array) -> Array:
        """Return each mixture's log ratio at each point, with its share included: shape (mixtures, n)."""
        return np.array([mixture.log_ratio(u) for mixture in self.mixtures]) + np.log(self.shares)[:, None]

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm of this density over the standard normal one, at each row of ``u``."""
        return logsumexp(self._log_terms(u), axis=0)

    def draw(self, uniforms: Array) -> Array:
        """Turn uniform numbers (n, d + 1) into points (n, d). The first column chooses the mixture."""
        starts = np.cumsum(self.shares) - self.shares
        chosen = np.searchsorted(starts, uniforms[:, 0], side="right") - 1
        # Each mixture's interval of the first column is stretched to (0, 1), and then chooses the component too.
        u = np.empty_like(uniforms[:, 1:])
        for k, mixture in enumerate(self.mixtures):
            stretched = uniforms[chosen == k]
            stretched[:, 0] = (stretched[:, 0] - starts[k]) / self.shares[k]
            u[chosen == k] = mixture.draw(stretched)
        return u

    def refit(self, u: Array, weights: Array, rng: np.random.Generator) -> "RegionalMixtures":
        """Fit each mixture to the points that it explains best, unless they are too few to improve on it."""
        # A point goes to one mixture only. Otherwise a mixture with few failures would drift to those of another.
        best_mixture = self._log_terms(u).argmax(axis=0)
        weights_by_mixture = weights * (best_mixture == np.arange(len(self.mixtures))[:, None])
        fewest_samples = max(u.shape[1], FEWEST_SAMPLES_TO_FIT)
        mixtures = list(self.mixtures)
        for k, assigned_weights in enumerate(weights_by_mixture):
            if effective_size(assigned_weights) >= fewest_samples:
                mixtures[k] = fit_mixture(u, assigned_weights, rng)
        return RegionalMixtures.from_probabilities(mixtures, weights_by_mixture.sum(axis=1))


def fit_mixture(u: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to weighted points, and add a wider copy of each component.

    The effective sample size decides how many directions and components are fitted.
    """
    d = u.shape[1]
    weights = weights / weights.sum()
    rows, copies = np.unique(resample(weights, POINTS_IN_A_FIT, rng), return_counts=True)
    drawn_weights = copies / POINTS_IN_A_FIT
    size = min(effective_size(weights), effective_size(drawn_weights))

    basis = Basis(np.eye(d) if d <= MOST_INPUTS_FOR_FULL_FIT else important_directions(u, weights))
    z = basis.leading.T @ u[rows].T
    k = len(z)
    components = int(np.clip(size / (SAMPLES_PER_COMPONENT * (k + 1)), 2, MOST_COMPONENTS))
    shares, means, covariances = map(snapped, expectation_maximisation(z, drawn_weights, size, components, rng))
    shares /= shares.sum()

    remaining_variance = 1.0
    if k < d:
        mean_square = (u[rows] ** 2).sum(axis=1) @ drawn_weights
        mean_square_in_mixture = (z**2).sum(axis=0) @ drawn_weights
        remaining_variance = (mean_square - mean_square_in_mixture) / (d - k)
    return Mixture(
        basis,
        shares=np.r_[(1 - WIDE_SHARE) * shares, WIDE_SHARE * shares],
        means=np.vstack([means, means]),
        covariances=np.concatenate([covariances, _widen(covariances)]),
        remaining_std=float(snapped(np.sqrt(remaining_variance))),
    )


def _widen(covariances: Array) -> Array:
    """Return the covariances of the components' wider copies."""
    variances, axes = np.linalg.eigh(covariances)
    variances = (1 + WIDENING / np.sqrt(covariances.shape[1])) * np.maximum(variances, LEAST_WIDE_VARIANCE)
    return (axes * variances[:, None, :]) @ axes.transpose(0, 2, 1)
