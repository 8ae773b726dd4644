"""The kernel and the powers of greatest posterior density, given values of g (Rasmussen and Williams, 2006, 5.4).

The optimiser works on one vector: the *hyperparameters* that ``Kernel.from_vector`` takes, and then the powers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ...basics.common import Array
from ...surrogates.features import Features
from ...surrogates.kernel import CONSTANT_STD, JITTER, Kernel, inverse_cholesky


class Prior(NamedTuple):
    """A truncated normal prior for the logarithm of a hyperparameter, or for ``warp_skew`` or a power itself."""

    mean: float
    std: float
    least: float
    greatest: float


# Halving or doubling the numbers of any one of these priors changes little.
# The mean length scale is also multiplied by the square root of the number of inputs, since distances grow like that.
LENGTH_SCALE_PRIOR = Prior(math.log(4), 2.0, -4.0, 8.0)
# The Matérn term has a wide prior, which allows anything from a plane to a function that is all curvature.
MATERN_STD_PRIOR = Prior(0.0, 2.0, -7.0, 5.0)
# The linear term is about 1, which is the unit in which the constant term is stated.
LINEAR_STD_PRIOR = Prior(0.0, 1.5, -7.0, 3.0)
# A model is taken to be free of noise until its calls show otherwise.
NOISE_STD_PRIOR = Prior(-9.0, 4.0, -9.0, 1.0)
# The relative noise is large enough for the data to move it, and too small to be mistaken for white noise. Without
# it, the footing takes a fifth more calls.
RELATIVE_NOISE_PRIOR = Prior(-4.0, 2.5, -9.0, -2.5)
# The scale of the warp is measured in units of the typical g.
WARP_SCALE_PRIOR = Prior(3.0, 4.0, -25.0, 10.0)
# At either limit of its skew, the warp is already a one-sided logarithm.
WARP_SKEW_PRIOR = Prior(0.0, 1.5, -4.0, 4.0)
# A power is likely to lie near the input itself or its logarithm, and may well be the reciprocal or the square.
POWER_PRIOR = Prior(0.5, 1.0, -2.0, 2.0)

# A search from the prior may compute the density this many times.
COLD_START_EVALUATIONS = 80
# A search from a kernel that was tuned to nearly the same values needs fewer.
WARM_START_EVALUATIONS = 20
# A search ends once a step raises the log density by less than this share of its size.
LEAST_IMPROVEMENT = 1e-5
# A cold start begins with this logarithm of the noise. At the prior's mean, it is too small for the data to move it.
COLD_START_LOG_NOISE = -4.0
# The derivative of the coordinates with respect to a power is a difference over this step.
POWER_STEP = 1e-6


def _priors(d: int, n_powers: int = 0) -> Array:
    """Return the means, standard deviations, lower limits and upper limits of the priors for ``d`` inputs, as rows."""
    length_scale = LENGTH_SCALE_PRIOR._replace(mean=LENGTH_SCALE_PRIOR.mean + math.log(d) / 2)
    terms = [MATERN_STD_PRIOR, LINEAR_STD_PRIOR, NOISE_STD_PRIOR, RELATIVE_NOISE_PRIOR]
    return np.array([*[length_scale] * d, *terms, WARP_SCALE_PRIOR, WARP_SKEW_PRIOR, *[POWER_PRIOR] * n_powers]).T


def prior_mean(d: int) -> Array:
    """Return the hyperparameters that are most probable before any call, for ``d`` inputs."""
    return _priors(d)[0]


def log_prior(hyperparameters: Array, features: Features) -> float:
    """Return the log prior density of these hyperparameters and of the features' powers, less its maximum."""
    powers = features.powers[features.has_power]
    mean, std, *_ = _priors(len(features.powers), len(powers))
    return float(-0.5 * (((np.r_[hyperparameters, powers] - mean) / std) ** 2).sum())


def maximise_posterior(
    features: Features, x: Array, g: Array, start: Array | None, *, tune_powers: bool
) -> tuple[Array, Features]:
    """Return the most probable hyperparameters, and the features with the most probable powers.

    The search begins at the hyperparameters ``start``, or without them at the prior's mean.
    """
    d = x.shape[1]
    powers = features.powers[features.has_power & tune_powers]
    mean, std, least, greatest = _priors(d, len(powers))
    evaluations = WARM_START_EVALUATIONS
    if start is None:
        evaluations = COLD_START_EVALUATIONS
        start = prior_mean(d)
        start[d + 2] = COLD_START_LOG_NOISE

    def unpack(vector: Array) -> tuple[Array, Features]:
        hyperparameters, new_powers = np.split(vector, [len(start)])
        return hyperparameters, features.with_powers(new_powers) if len(powers) else features

    def negative_log_posterior(vector: Array) -> tuple[float, Array]:
        value, gradient = log_likelihood(*unpack(vector), x, g)
        scores = (vector - mean) / std
        return scores @ scores / 2 - value, scores / std - gradient[: len(vector)]

    result = minimize(
        negative_log_posterior,
        np.r_[start, powers],
        method="L-BFGS-B",
        jac=True,
        bounds=np.c_[least, greatest],
        options={"maxfun": evaluations, "maxcor": evaluations, "ftol": LEAST_IMPROVEMENT},
    )
    return unpack(result.x)


def log_likelihood(hyperparameters: Array, features: Features, x: Array, g: Array) -> tuple[float, Array]:
    """Return the log marginal likelihood of ``g`` but for a constant, with the overall scale at its most likely value.

    Also return its gradient with respect to the hyperparameters, and then to the powers of the inputs that have one.
    """
    kernel = Kernel.from_vector(hyperparameters)
    points = features(x)
    y = kernel.warp(g)
    r = kernel.distances(points, points)
    # Each term has its own part of the jitter, which makes the derivatives exact.
    jitter_factors = 1 + JITTER * np.eye(len(y))
    linear_term = kernel.linear_covariance(points, points) * jitter_factors
    matern_term = kernel.matern_term(r) * jitter_factors
    relative_variances = kernel.relative_noise_variances(y)
    noise_term = np.diag(kernel.noise_std**2 + JITTER * CONSTANT_STD**2 + relative_variances)
    whitener = inverse_cholesky(CONSTANT_STD**2 + linear_term + matern_term + noise_term)
    precision = whitener.T @ whitener
    weights = precision @ y
    overall_variance = y @ weights / len(y)
    value = np.log(whitener.diagonal()).sum() - len(y) / 2 * np.log(overall_variance) + kernel.log_warp_slope(g).sum()

    # Each by_x is the derivative of the log likelihood with respect to x. The first is that for each entry of the
    # covariance matrix, from equation (5.9), and the chain rule gives the others.
    by_entry = (np.outer(weights, weights / overall_variance) - precision) / 2
    by_matern_std = 2 * np.vdot(by_entry, matern_term)
    by_linear_std = 2 * np.vdot(by_entry, linear_term)
    by_noise_std = 2 * (by_entry.trace() * kernel.noise_std**2)
    by_relative_noise = 2 * by_entry.diagonal() @ relative_variances
    by_terms = [by_matern_std, by_linear_std, by_noise_std, by_relative_noise]

    # The length scales and the powers act through the coordinates of the points.
    by_squared_distance = by_entry * kernel.matern_slope(r)
    pulls = by_squared_distance.sum(axis=1)[:, None] * points - by_squared_distance @ points
    by_points_in_matern = 4 * pulls * kernel.distance_factors**2
    by_points_in_linear = 2 * (by_entry * jitter_factors) @ points * (kernel.linear_std**2 / x.shape[1])
    by_length_scales = -(by_points_in_matern * points).sum(axis=0)
    moved_points = features.with_powers(features.powers[features.has_power] + POWER_STEP)(x)
    by_powers = ((by_points_in_matern + by_points_in_linear) * (moved_points - points)).sum(axis=0) / POWER_STEP

    # The warped values enter the likelihood directly, and also through the variances of the relative noise.
    through_noise = y * (2 * len(y) * kernel.relative_noise**2 * by_entry.diagonal() - by_relative_noise) / (y @ y)
    by_warp = _warp_gradient(kernel, g, -weights / overall_variance + through_noise)
    return float(value), np.concatenate([by_length_scales, by_terms, by_warp, by_powers[features.has_power]])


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
