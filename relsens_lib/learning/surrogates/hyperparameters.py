"""The hyperparameters of greatest posterior density, given values of g (Rasmussen and Williams, 2006, section 5.4).

The optimiser is resilient propagation, or Rprop (Riedmiller and Braun, 1993), which uses only the signs of the
gradient. Rounding therefore seldom moves its result, as it does that of a line search. And a dozen steps are enough to
follow a kernel from one round of calls to the next.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...core.common import Array
from .kernel import CONSTANT_STD, Kernel, matern


class Prior(NamedTuple):
    """A truncated normal prior for the logarithm of a hyperparameter, or for ``warp_skew`` itself."""

    mean: float
    std: float
    least: float
    greatest: float


# Halving or doubling the numbers of any one of these priors changes little.
# The mean length scale is also multiplied by the square root of the number of inputs, since distances grow like that.
LENGTH_SCALE_PRIOR = Prior(math.log(4), 1.5, -4.0, 7.0)
# The Matérn term has a wide prior, which allows anything from a plane to a function that is all curvature.
MATERN_STD_PRIOR = Prior(0.0, 2.0, -7.0, 4.0)
# The linear term is about 1, which is the unit in which the constant term is stated.
LINEAR_STD_PRIOR = Prior(0.0, 1.5, -7.0, 3.0)
# A model is taken to be free of noise until its calls show otherwise.
NOISE_STD_PRIOR = Prior(-9.0, 4.0, -9.0, 1.0)
# The relative noise is large enough for the data to move it, and too small to be mistaken for white noise.
RELATIVE_NOISE_PRIOR = Prior(-4.0, 2.5, -9.0, -2.5)
# The scale of the warp is measured in units of the typical g.
WARP_SCALE_PRIOR = Prior(3.0, 4.0, -25.0, 10.0)
# At either limit of its skew, the warp is already a one-sided logarithm.
WARP_SKEW_PRIOR = Prior(0.0, 1.5, -4.0, 4.0)

# A step grows by this factor while the gradient keeps its sign. Twice the factor takes about a sixth more model calls.
STEP_GROWTH = 1.3
# A step shrinks by this factor when the gradient changes sign. Without that, a run takes about an eighth more calls.
STEP_SHRINKAGE = 0.5
# A step changes the logarithm of a hyperparameter by an amount in this range.
STEP_RANGE = (0.02, 1.0)
# A cold start begins at the prior's mean. It takes this many steps, of which the first has this size.
COLD_START = (35, 0.3)
# A warm start begins at a kernel that was tuned to nearly the same values, so it takes fewer and smaller steps.
WARM_START = (12, 0.1)
# A cold start begins with this logarithm of the noise. At the prior's mean, it is too small for the data to move it.
COLD_START_LOG_NOISE = -4.0


def _priors(d: int) -> Array:
    """Return the means, standard deviations, lower limits and upper limits of the priors for ``d`` inputs, as rows."""
    length_scale = LENGTH_SCALE_PRIOR._replace(mean=LENGTH_SCALE_PRIOR.mean + math.log(d) / 2)
    terms = [MATERN_STD_PRIOR, LINEAR_STD_PRIOR, NOISE_STD_PRIOR, RELATIVE_NOISE_PRIOR]
    return np.array([*[length_scale] * d, *terms, WARP_SCALE_PRIOR, WARP_SKEW_PRIOR]).T


def prior_mean(d: int) -> Array:
    """Return the hyperparameters that are most probable before any call, for ``d`` inputs."""
    return _priors(d)[0]


def log_prior(hyperparameters: Array) -> float:
    """Return the log prior density of these hyperparameters, less its maximum."""
    d = len(Kernel.from_vector(hyperparameters).length_scales)
    mean, std, *_ = _priors(d)
    return float(-0.5 * (((hyperparameters - mean) / std) ** 2).sum())


def maximise_posterior(points: Array, g: Array, start: Array | None) -> Array:
    """Return the most probable hyperparameters. The search begins at ``start``, or without one at the prior's mean."""
    mean, std, least, greatest = _priors(points.shape[1])
    if start is None:
        n_steps, first_step = COLD_START
        hyperparameters = np.r_[mean[:-4], COLD_START_LOG_NOISE, mean[-3:]]
    else:
        n_steps, first_step = WARM_START
        hyperparameters = start

    step = np.full(len(hyperparameters), first_step)
    last_signs = np.zeros(len(hyperparameters))
    for _ in range(n_steps):
        gradient = log_likelihood_gradient(hyperparameters, points, g) - (hyperparameters - mean) / std**2
        signs = np.sign(gradient)
        agreement = signs * last_signs
        step = np.clip(step * STEP_GROWTH ** (agreement > 0) * STEP_SHRINKAGE ** (agreement < 0), *STEP_RANGE)
        # A hyperparameter that has just passed its optimum rests for one step.
        last_signs = np.where(agreement < 0, 0, signs)
        hyperparameters = np.clip(hyperparameters + last_signs * step, least, greatest)
    return hyperparameters


def log_likelihood_gradient(hyperparameters: Array, points: Array, g: Array) -> Array:
    """Return the gradient of the log marginal likelihood of ``g``, with the overall scale at its most likely value."""
    kernel = Kernel.from_vector(hyperparameters)
    y = kernel.warp(g)
    r = kernel.distances(points, points)
    linear_term = kernel.linear_covariance(points, points)
    matern_term = kernel.matern_std**2 * matern(r)
    relative_variances = kernel.relative_noise_variances(y)
    noise_term = np.diag(kernel.nugget(points) + relative_variances)
    whitener = inverse_cholesky(CONSTANT_STD**2 + linear_term + matern_term + noise_term)
    precision = whitener.T @ whitener
    weights = precision @ y
    overall_variance = y @ weights / len(y)

    # Each by_x is the derivative of the log likelihood with respect to x. The first is that for each entry of the
    # covariance matrix, from equation (5.9), and the chain rule gives the others.
    by_entry = (np.outer(weights, weights / overall_variance) - precision) / 2
    pair_weights = by_entry * (1 + r) * np.exp(-r) * (5 / 3 * kernel.matern_std**2)
    scaled = points / kernel.length_scales
    by_length_scales = 2 * (pair_weights.sum(axis=1) @ scaled**2 - (scaled * (pair_weights @ scaled)).sum(axis=0))
    by_matern_std = 2 * np.vdot(by_entry, matern_term)
    by_linear_std = 2 * np.vdot(by_entry, linear_term)
    by_noise_std = 2 * (by_entry.trace() * kernel.noise_std**2)
    by_relative_noise = 2 * by_entry.diagonal() @ relative_variances

    # The warped values enter the likelihood directly, and also through the variances of the relative noise.
    through_noise = y * (2 * len(y) * kernel.relative_noise**2 * by_entry.diagonal() - by_relative_noise) / (y @ y)
    by_y = -weights / overall_variance + through_noise
    by_terms = [by_matern_std, by_linear_std, by_noise_std, by_relative_noise]
    return np.concatenate([by_length_scales, by_terms, _warp_gradient(kernel, g, by_y)])


def _warp_gradient(kernel: Kernel, g: Array, by_y: Array) -> tuple[float, float]:
    """Return the derivatives for the warp's scale and skew, which move both the warped values and the Jacobian."""
    scale = kernel.warp_scale
    sinh, cosh = np.sinh(kernel.warp_skew), np.cosh(kernel.warp_skew)
    argument = kernel.warp_argument(g)
    root = np.hypot(1, argument)
    by_argument = (by_y * scale - argument / root) / root
    by_scale = by_y @ kernel.warp(g) - by_argument @ (argument + sinh)
    by_skew = by_y.sum() * scale + by_argument @ (g * sinh / scale - cosh) + len(g) * sinh / cosh
    return by_scale, by_skew


def inverse_cholesky(covariance: Array) -> Array:
    """Return the inverse of the lower Cholesky factor, which turns a vector with this covariance into white noise."""
    if not len(covariance):
        return covariance
    return lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
