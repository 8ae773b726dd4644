"""The densities that cross-entropy draws from, each fitted to weighted points by maximum likelihood.

Papaioannou, Geyer and Straub (2019) offer both families. Their article introduces the von Mises-Fisher-Nakagami
density, but that cannot follow a thin failure domain like that of the paper's nonlinear example. So we use it only
where there are too many inputs for a Gaussian.
"""

import numpy as np
from scipy import linalg, special, stats

from ..basics.common import Array
from ..basics.weights import effective_size

# A covariance matrix has d^2 / 2 entries to estimate. With more inputs than this, their noise ruins the weights.
MOST_GAUSSIAN_INPUTS = 10
# This is added to each variance, so that a fit to a few points is not singular.
RIDGE = 1e-6
# Expectation-maximisation takes this many steps. A proposal need not be the best fit, since the weights correct it.
FITTING_STEPS = 20


class Gaussian:
    """A normal distribution with any mean and covariance."""

    def __init__(self, u: Array, weights: Array) -> None:
        self.mean = weights @ u
        covariance = (u - self.mean).T * weights @ (u - self.mean)
        self.factor = np.linalg.cholesky(covariance + RIDGE * np.eye(len(self.mean)))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.mean + rng.standard_normal((n, len(self.mean))) @ self.factor.T

    def log_density(self, u: Array) -> Array:
        z = linalg.solve_triangular(self.factor, (u - self.mean).T, lower=True)
        return -(z**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - np.log(np.diag(self.factor)).sum()


class VonMisesFisherNakagami:
    """A direction and an independent radius. With only d + 2 parameters, this suits many inputs."""

    def __init__(self, u: Array, weights: Array) -> None:
        self.d = u.shape[1]
        radius = np.linalg.norm(u, axis=1)
        resultant = (weights / radius) @ u
        length = np.linalg.norm(resultant)
        # This approximation of the concentration is that of Banerjee et al. (2005).
        concentration = length * (self.d - length**2) / (1 - length**2 + RIDGE)
        self.direction = stats.vonmises_fisher(resultant / length, concentration)
        # The radius is fitted by matching the mean and the variance of its square.
        mean_square = weights @ radius**2
        shape = mean_square**2 / (weights @ (radius**2 - mean_square) ** 2 + RIDGE)
        self.radius = stats.nakagami(shape, scale=np.sqrt(mean_square))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.direction.rvs(n, random_state=rng) * self.radius.rvs((n, 1), random_state=rng)

    def log_density(self, u: Array) -> Array:
        radius = np.linalg.norm(u, axis=1)
        on_sphere = self.direction.logpdf(u / radius[:, None])
        return on_sphere + self.radius.logpdf(radius) - (self.d - 1) * np.log(radius)


class Mixture:
    """Up to ``components`` densities of the family that suits the dimension, fitted by expectation-maximisation."""

    def __init__(self, u: Array, weights: Array, components: int, rng: np.random.Generator) -> None:
        d = u.shape[1]
        family = Gaussian if d <= MOST_GAUSSIAN_INPUTS else VonMisesFisherNakagami
        # At first, each point belongs to the nearest of a few that are picked by weight.
        centres = u[rng.choice(len(u), components, p=weights)]
        nearest = np.argmin([((u - centre) ** 2).sum(axis=1) for centre in centres], axis=0)
        membership = nearest == np.arange(components)[:, None]
        for _ in range(FITTING_STEPS):
            # A component needs more points than there are inputs. If none has them, one component takes all.
            owned = [own for own in membership * weights if effective_size(own) > d + 1] or [weights]
            self.shares = np.sum(owned, axis=1) / np.sum(owned)
            self.components = [family(u, own / own.sum()) for own in owned]
            membership = special.softmax(self._log_terms(u), axis=0)

    def _log_terms(self, u: Array) -> Array:
        """Return the logarithm of each component's share times its density, with a row for each component."""
        return np.log(self.shares)[:, None] + np.array([component.log_density(u) for component in self.components])

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        sizes = np.bincount(rng.choice(len(self.components), n, p=self.shares), minlength=len(self.components))
        draws = zip(self.components, sizes, strict=True)
        return np.vstack([component.draw(size, rng) for component, size in draws if size])

    def log_density(self, u: Array) -> Array:
        return special.logsumexp(self._log_terms(u), axis=0)
