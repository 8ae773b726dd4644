"""The most probable kernel for some values of g (Rasmussen and Williams, 2006, section 5.4)."""

import math

import numpy as np
from scipy.linalg import lapack

from ...core.common import Array
from .kernel import OFFSET, Kernel, matern

# The prior of each entry of a kernel's vector is normal. Each row has its mean, deviation, least and greatest value.
LENGTH = (math.log(4), 1.5, -4.0, 7.0)  # times the root of the number of inputs, as distances are
BEND = (0.0, 2.0, -7.0, 4.0)  # wide, from a plane to a function that is all curve
SLOPE = (0.0, 1.5, -7.0, 3.0)  # about 1, the unit in which the kernel's offset is stated
NOISE = (-9.0, 4.0, -9.0, 1.0)  # a model is taken to be exact until its calls show otherwise
SLIP = (-4.0, 2.5, -9.0, -2.5)  # large enough for the calls to pull on it, and too small for noise to pass for it
KNEE = (3.0, 4.0, -25.0, 10.0)  # in units of the typical g
LEAN = (0.0, 1.5, -4.0, 4.0)  # at either limit the warp is a one-sided logarithm already

# Resilient propagation (Riedmiller and Braun, 1993) uses only the signs of the gradient. So rounding seldom moves
# its result, as it does that of a line search, and a dozen steps follow a kernel from one round to the next.
LONGER, SHORTER = 1.3, 0.5  # a step, if the sign stays or changes
STEP_RANGE = (0.02, 1.0)  # of a logarithm
COLD = (35, 0.3)  # the number of steps and the size of the first, from the prior's mean
FIRST_NOISE = -4.0  # of a start from the prior, at whose own mean the noise is too small for the calls to pull on it
WARM = (12, 0.1)  # the same, from a kernel that was tuned to nearly the same values


def _priors(d: int) -> Array:
    length = np.add(LENGTH, math.log(d) / 2 * np.array([1, 0, 0, 0]))
    return np.array([*[length] * d, BEND, SLOPE, NOISE, SLIP, KNEE, LEAN]).T


def untuned(d: int) -> Array:
    return _priors(d)[0]


def log_prior(vector: Array) -> float:
    """The log density of a kernel's vector, less that of the most probable one."""
    mean, deviation, *_ = _priors(len(Kernel.from_vector(vector).lengths))
    return float(-0.5 * (((vector - mean) / deviation) ** 2).sum())


def tuned(points: Array, g: Array, start: Array | None) -> Array:
    """The vector of the most probable kernel, found from ``start`` or else from the prior."""
    mean, deviation, least, greatest = _priors(points.shape[1])
    steps, first_step = COLD if start is None else WARM
    vector = np.r_[mean[:-4], FIRST_NOISE, mean[-3:]] if start is None else start
    step, last_signs = np.full(len(vector), first_step), np.zeros(len(vector))
    for _ in range(steps):
        signs = np.sign(evidence_gradient(vector, points, g) - (vector - mean) / deviation**2)
        agreement = signs * last_signs
        step = np.clip(step * LONGER ** (agreement > 0) * SHORTER ** (agreement < 0), *STEP_RANGE)
        last_signs = np.where(agreement < 0, 0, signs)
        vector = np.clip(vector + last_signs * step, least, greatest)
    return vector


def evidence_gradient(vector: Array, points: Array, g: Array) -> Array:
    """The gradient of the log density of ``g``, with the overall scale at its most likely value."""
    kernel = Kernel.from_vector(vector)
    r, plane = kernel.distances(points, points), kernel.plane(points, points)
    bends = kernel.bend**2 * matern(r)
    y = kernel.warp(g)
    slips = kernel.slips(y)
    precision = inverse(OFFSET**2 + plane + bends + np.diag(kernel.nugget(points) + slips))
    weights = precision @ y
    variance = y @ weights / len(y)

    # The derivative with respect to each entry of the covariance, equation (5.9)
    by_entry = (np.outer(weights, weights / variance) - precision) / 2
    pulls = by_entry * (1 + r) * np.exp(-r) * (5 / 3 * kernel.bend**2)
    scaled = points / kernel.lengths
    by_lengths = 2 * (pulls.sum(axis=1) @ scaled**2 - (scaled * (pulls @ scaled)).sum(axis=0))
    by_terms = 2 * np.array([np.vdot(by_entry, bends), np.vdot(by_entry, plane), by_entry.trace() * kernel.noise**2])
    by_slip = 2 * by_entry.diagonal() @ slips
    by_value = -weights / variance + y * (2 * len(y) * kernel.slip**2 * by_entry.diagonal() - by_slip) / (y @ y)
    return np.concatenate([by_lengths, by_terms, [by_slip], _by_warp(kernel, g, by_value)])


def _by_warp(kernel: Kernel, g: Array, by_value: Array) -> tuple[float, float]:
    """The derivatives for the knee and the lean, which move both the warped values and the warp's slopes."""
    leaned = kernel.leaned(g)
    root = np.hypot(1, leaned)
    by_leaned = (by_value * kernel.knee - leaned / root) / root
    sinh, cosh = np.sinh(kernel.lean), np.cosh(kernel.lean)
    by_knee = by_value @ kernel.warp(g) - by_leaned @ (leaned + sinh)
    by_lean = by_value.sum() * kernel.knee + by_leaned @ (g * sinh / kernel.knee - cosh) + len(g) * sinh / cosh
    return by_knee, by_lean


def inverse(covariance: Array) -> Array:
    whitener = whitening(covariance)
    return whitener.T @ whitener


def whitening(covariance: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    if not len(covariance):
        return covariance
    return lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
