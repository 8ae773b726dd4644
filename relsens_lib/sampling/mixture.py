"""The proposal density of cross-entropy: a Gaussian mixture in the directions that matter."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from ..core.common import Array
from ..core.weights import effective_size, resample
from .fitting import expectation_maximisation, important_frame, log_normals, snapped

FULL_DIMENSION = 6  # up to here the mixture spans all inputs, since a level's failures can fix every entry
MOST_COMPONENTS = 12  # enough for a curved edge or six modes; the time of a fit grows with them
SAMPLES_PER_COMPONENT = 4  # effective ones, for each of its dimensions and one more
FITTED_POINTS = 3000  # drawn by weight. More take longer, and the proposal gains little
FEWEST_FITTED = 20  # effective samples; with fewer, or fewer than the inputs, a mean is off by about a deviation
WIDE_SHARE = 0.2  # on wider copies of the components, which bound the weights in the tails, where indices need them
WIDENING = 2.0  # their variance grows by this over the root of the dimension, so that they still overlap the originals
LEAST_WIDE = 0.6  # their variance in any direction before that. Below 1/2 the weights would have no finite variance
_POINTS_AT_ONCE = 2500  # whose densities fit into the processor's cache


@dataclass(frozen=True)
class Mixture:
    """Gaussians in the first coordinates of an orthogonal ``frame``; the others are normal with deviation ``rest``."""

    frame: Array
    shares: Array
    means: Array
    covariances: Array
    rest: float = 1.0

    @classmethod
    def standard(cls, d: int, spread: float = 1.0) -> "Mixture":
        """The standard normal, widened by ``spread``."""
        return cls(np.eye(d), np.ones(1), np.zeros((1, 1)), np.full((1, 1, 1), spread**2), spread)

    @classmethod
    def around(cls, centre: Array) -> "Mixture":
        """The standard normal, moved to ``centre``."""
        frame = np.linalg.qr(centre[:, None], mode="complete").Q
        return cls(frame, np.ones(1), (centre @ frame)[None, :1], np.ones((1, 1, 1)))

    def refit(self, u: Array, weights: Array, rng: np.random.Generator) -> "Mixture":
        return fit_mixture(u, weights, rng)

    def draw(self, uniforms: Array) -> Array:
        """Points (n, d) from uniforms (n, d + 1), whose first column picks the component."""
        k = self.means.shape[1]
        component = np.searchsorted(np.cumsum(self.shares)[:-1], uniforms[:, 0])
        z = ndtri(uniforms[:, 1:])
        factors = np.linalg.cholesky(self.covariances)
        z[:, :k] = self.means[component] + np.einsum("nij,nj->ni", factors[component], z[:, :k])
        z[:, k:] *= self.rest
        return z @ self.frame.T

    def log_ratio(self, u: Array) -> Array:
        """The logarithm of this density over the standard normal one."""
        d, k = u.shape[1], self.means.shape[1]
        ratios = []
        for part in np.array_split(u, 1 + len(u) // _POINTS_AT_ONCE):
            z, radius = self.frame[:, :k].T @ part.T, np.einsum("nd,nd->n", part, part)
            terms = log_normals(z, self.means, self.covariances)
            peak = terms.max(axis=0)
            outside = (radius - (z**2).sum(axis=0)) / (2 * self.rest**2) + (d - k) * np.log(self.rest)
            ratios.append(peak + np.log(self.shares @ np.exp(terms - peak)) - outside + radius / 2)
        return np.concatenate(ratios)


@dataclass(frozen=True)
class Blend:
    """A mixture for each part of a failure domain, so that each finds its own directions and none is crowded out."""

    parts: tuple[Mixture, ...]
    shares: Array

    @classmethod
    def of(cls, parts: list[Mixture], probabilities: Array) -> "Blend":
        """Half of the draws are shared by probability, which serves pf, and half equally, which serves the fits."""
        shares = snapped(probabilities / probabilities.sum()) + 1 / len(parts)
        return cls(tuple(parts), shares / shares.sum())

    def _terms(self, u: Array) -> Array:
        return np.array([part.log_ratio(u) for part in self.parts]) + np.log(self.shares)[:, None]

    def log_ratio(self, u: Array) -> Array:
        return logsumexp(self._terms(u), axis=0)

    def draw(self, uniforms: Array) -> Array:
        starts = np.cumsum(self.shares) - self.shares
        chosen = np.searchsorted(starts, uniforms[:, 0], side="right") - 1
        stretched = np.c_[(uniforms[:, 0] - starts[chosen]) / self.shares[chosen], uniforms[:, 1:]]
        u = np.empty_like(uniforms[:, 1:])
        for k, part in enumerate(self.parts):
            u[chosen == k] = part.draw(stretched[chosen == k])
        return u

    def refit(self, u: Array, weights: Array, rng: np.random.Generator) -> "Blend":
        """Fit each part to the points that it accounts for, unless they are too few to improve on it."""
        # A point goes to one part only, or a part with few failures of its own would drift to another's.
        own = weights * (self._terms(u).argmax(axis=0) == np.arange(len(self.parts))[:, None])
        enough = max(u.shape[1], FEWEST_FITTED)
        parts = [
            fit_mixture(u, w, rng) if effective_size(w) >= enough else old
            for old, w in zip(self.parts, own, strict=True)
        ]
        return Blend.of(parts, own.sum(axis=1))


def fit_mixture(u: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """Fit weighted points with as many parameters as their effective number bears, and add their wider copies."""
    weights, d = weights / weights.sum(), u.shape[1]
    rows, copies = np.unique(resample(weights, FITTED_POINTS, rng), return_counts=True)
    drawn = copies / FITTED_POINTS
    size = min(effective_size(weights), effective_size(drawn))
    frame, k = (np.eye(d), d) if d <= FULL_DIMENSION else important_frame(u, weights)
    z = frame[:, :k].T @ u[rows].T
    components = int(np.clip(size / (SAMPLES_PER_COMPONENT * (k + 1)), 2, MOST_COMPONENTS))
    shares, means, covariances = map(snapped, expectation_maximisation(z, drawn, size, components, rng))
    shares /= shares.sum()

    square_inside = (z**2).sum(axis=0) @ drawn
    variance_outside = ((u[rows] ** 2).sum(axis=1) @ drawn - square_inside) / (d - k) if k < d else 1.0
    return Mixture(
        frame,
        np.r_[(1 - WIDE_SHARE) * shares, WIDE_SHARE * shares],
        np.vstack([means, means]),
        np.concatenate([covariances, _widened(covariances)]),
        float(snapped(np.sqrt(variance_outside))),
    )


def _widened(covariances: Array) -> Array:
    values, vectors = np.linalg.eigh(covariances)
    values = (1 + WIDENING / np.sqrt(covariances.shape[1])) * np.maximum(values, LEAST_WIDE)
    return (vectors * values[:, None, :]) @ vectors.transpose(0, 2, 1)
