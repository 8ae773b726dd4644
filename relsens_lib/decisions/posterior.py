"""Draws of a fitted distribution from its posterior: the members of its family that could have given the data.

The prior is flat in a location and in the logarithm of a positive parameter. For the normal, lognormal, Gumbel and
Weibull distributions, a 95% interval of the probability beyond a fixed value then covers in 95% of all data sets,
however small they are. The draws come from importance sampling, with a proposal that adapts in rounds.

In a record in time, the likelihood counts only as much as that of the effective number of values.
"""

from typing import Any

import numpy as np
from scipy import optimize, stats

from ..basics.common import Array
from ..basics.limits import in_batches
from ..basics.weights import effective_size, resample
from ..inputs.fitting.likelihood import Likelihood, Parameters
from ..inputs.fitting.measured import Fit
from ..inputs.marginals.families import shape_names

# The proposal is adapted this often, each time from this many points. That finds a posterior a thousand times as narrow
# as the first guess, as that of the bounds of a uniform distribution can be.
_ROUNDS = 6
_POINTS_PER_ROUND = 300
# In each round, the weights are flattened until this share of the points counts.
_LEAST_EFFECTIVE_SHARE = 0.1
# The draws are picked from this many times as many points.
_POINTS_PER_DRAW = 5
# The proposal is Student's t with this many degrees of freedom, whose tails are heavier than those of the posterior.
_PROPOSAL_DF = 4
# The prior is not quite flat, but normal with this standard deviation. That matters only for a parameter that the data
# do not bound, such as the degrees of freedom of a sample that looks normal.
_PRIOR_STD = 5.0


def draw_from_posterior(fit: Fit, n: int, rng: np.random.Generator) -> list[Any]:
    """Return ``n`` frozen distributions in random order, each before any cut, point mass or extreme of draws."""
    if fit.is_empirical:
        return [fit.dist.dist.resampled(fit.measurements, rng) for _ in range(n)]
    assert fit.likelihood
    likelihood = fit.likelihood
    posterior = _Posterior(likelihood, fit.parameters)
    k = len(likelihood.free)
    mean, covariance = np.zeros(k), np.eye(k) / likelihood.data.record.effective_size
    for _ in range(_ROUNDS):
        steps, log_weights = posterior.propose(mean, covariance, _POINTS_PER_ROUND, rng)
        weights = _flattened(log_weights)
        mean = np.average(steps, axis=0, weights=weights)
        covariance = np.atleast_2d(np.cov(steps.T, aweights=weights))
    steps, log_weights = posterior.propose(mean, covariance, _POINTS_PER_DRAW * n, rng)
    picked = rng.permutation(resample(np.exp(log_weights), n, rng))
    return [likelihood.family(**posterior.parameters_after(step)) for step in steps[picked]]


class _Posterior:
    """The posterior in terms of *steps* from the ``best`` parameters, in which the prior is flat."""

    def __init__(self, likelihood: Likelihood, best: Parameters) -> None:
        self._likelihood = likelihood
        self._best = best
        self._spread = likelihood.data.representative_values().std()
        # A shape must be positive if the family has no member with a negative one.
        with np.errstate(all="ignore"):
            self._positive = {"scale"} | {
                name
                for name in shape_names(likelihood.family)
                if np.isnan(likelihood.family.support(**best | {name: -0.1})).any()
            }

    def parameters_after(self, steps: Array) -> dict[str, Any]:
        """Return the parameters for a step in each free one. The steps may be arrays."""
        parameters: dict[str, Any] = dict(self._best)
        for name, step in zip(self._likelihood.free, steps, strict=True):
            if name in self._positive:
                parameters[name] = self._best[name] * np.exp(step)
            else:
                parameters[name] = self._best[name] + step * (self._spread if name == "loc" else 1)
        return parameters

    @np.errstate(all="ignore")
    def propose(self, mean: Array, covariance: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw ``n`` steps, and return them with the logarithms of their importance weights, of which 0 is the most."""
        standard = stats.multivariate_t(np.zeros(len(mean)), df=_PROPOSAL_DF)
        deviates = standard.rvs(n, random_state=rng).reshape(n, -1)
        steps = mean + deviates @ np.linalg.cholesky(covariance).T
        batches = np.array_split(steps, len(in_batches(np.arange(n * len(self._likelihood.data)), 1)))
        log_likelihoods = [
            self._likelihood.logarithms(self.parameters_after(batch.T[..., None])) for batch in batches if len(batch)
        ]
        log_prior = -((steps / _PRIOR_STD) ** 2).sum(axis=1) / 2
        log_likelihood = np.concatenate(log_likelihoods) / self._likelihood.data.record.correlation_time
        log_weights = log_likelihood + log_prior - standard.logpdf(deviates)
        return steps, log_weights - log_weights.max()


def _flattened(log_weights: Array) -> Array:
    """Return the weights, raised to the greatest power up to 1 at which enough of them count."""
    wanted = _LEAST_EFFECTIVE_SHARE * np.isfinite(log_weights).sum()

    def weights_at(log_power: float) -> Array:
        return np.exp(np.exp(log_power) * log_weights)

    def surplus(log_power: float) -> float:
        return effective_size(weights_at(log_power)) - wanted

    return weights_at(0 if surplus(0) >= 0 else optimize.brentq(surplus, -700, 0))
