"""Fitting a Gaussian process to the values of a margin at some points, and to bounds on it at others.

The kernel is tuned to the values. The bounds are added afterwards, as pseudo-observations.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...basics.common import Array
from ...surrogates.features import Features
from ...surrogates.process import GaussianProcess, in_units
from .bounds import INACTIVE_Z, expectation_propagation
from .hyperparameters import log_prior, maximise_posterior, prior_mean

# Tuning needs one value for each input, and this many more. A warped plane can pass through three more by chance, so
# with fewer the kernel stays at its prior.
SPARE_VALUES = 4
# This many values are enough for tuning however many inputs there are, since few of the inputs matter.
ENOUGH_VALUES = 30
# A bound that the process violates by more than this many standard deviations takes part in the tuning.
VIOLATED_Z = 2.0


class Bounds(NamedTuple):
    """At each row of ``x``, g lies above its entry of ``limits`` if its side is 1, and below it if its side is -1."""

    x: Array
    sides: Array
    limits: Array


class ProcessFit(NamedTuple):
    """A fitted process, and the log density of its values, its bounds and its hyperparameters."""

    process: GaussianProcess
    log_evidence: float


def fit_process(
    features: Features, x: Array, g: Array, bounds: Bounds, warm_start: GaussianProcess | None
) -> ProcessFit:
    """Fit a process to the values ``g`` at ``x``, and to the ``bounds``.

    If ``warm_start`` had enough values to be tuned, the fit begins with its kernel and its powers. Otherwise it begins
    at the prior, and at the powers of ``features``.
    """
    if warm_start and min(warm_start.n_observed, len(g)) >= _fewest_for_tuning(x):
        process = _condition(warm_start, x, g)
        same_points = np.array_equal(warm_start.points[: warm_start.n_observed], process.points)
        process = _tune(process, x, g, bounds, warm=True, only_if_violated=same_points)
    else:
        prior = GaussianProcess(
            features,
            hyperparameters=prior_mean(x.shape[1]),
            unit=float(np.median(np.abs(g[g != 0]))) if g.any() else 1.0,
            scale=1.0,
            points=x[:0],
            values=g[:0],
            nuggets=g[:0],
            n_observed=0,
        )
        process = _tune(_condition(prior, x, g), x, g, bounds, warm=False)
    return _add_bounds(process, g, bounds)


def bound_z_scores(process: GaussianProcess, bounds: Bounds) -> Array:
    """Return by how many standard deviations the process satisfies each bound. A violated bound is negative."""
    mean, std = process.predict(bounds.x)
    return bounds.sides * (mean - process.warp(bounds.limits)) / np.hypot(std, process.noise_std)


def _fewest_for_tuning(x: Array) -> int:
    return min(x.shape[1] + SPARE_VALUES, ENOUGH_VALUES)


def _condition(template: GaussianProcess, x: Array, g: Array) -> GaussianProcess:
    """Condition the kernel of ``template`` on these values, and return the process at its most likely scale."""
    points = template.features(x)
    y = template.warp(g)
    nuggets = template.kernel.nugget(points) + template.kernel.relative_noise_variances(y)
    process = replace(template, points=points, values=y, nuggets=nuggets, n_observed=len(g))
    squares = ((process.whitener @ y) ** 2).sum()
    # The divisor is n - 2, as in the variance of Student's t.
    return process.with_scale(math.sqrt(squares / max(len(g) - 2, 1)) if squares else 1.0)


def _tune(
    process: GaussianProcess, x: Array, g: Array, bounds: Bounds, *, warm: bool, only_if_violated: bool = False
) -> GaussianProcess:
    """Tune the kernel and the scale. For this purpose, the limits of the most violated bounds count as values."""
    z = bound_z_scores(process, bounds)
    n_violated = min((z < -VIOLATED_Z).sum(), len(g))
    violated = np.argsort(z)[:n_violated]
    all_x = np.vstack([x, bounds.x[violated]])
    all_g = np.r_[g, bounds.limits[violated]]

    if (n_violated or not only_if_violated) and np.count_nonzero(g) >= _fewest_for_tuning(x):
        start = process.hyperparameters if warm else None
        # Each power takes one more value. With fewer, the powers could bend a plane through all the values.
        tune_powers = len(g) >= _fewest_for_tuning(x) + process.features.has_power.sum()
        hyperparameters, features = maximise_posterior(
            process.features, all_x, in_units(all_g, process.unit), start, tune_powers=tune_powers
        )
        process = _condition(replace(process, hyperparameters=hyperparameters, features=features), x, g)
    if not n_violated:
        return process
    # The error bars must be wide enough to reach the violated bounds.
    return process.with_scale(max(process.scale, _condition(process, all_x, all_g).scale))


def _add_bounds(process: GaussianProcess, g: Array, bounds: Bounds) -> ProcessFit:
    """Condition a process on the bounds as well as on its values ``g``, and compute the evidence of both."""
    white = process.whitener @ process.values / process.scale
    log_evidence = log_prior(process.hyperparameters, process.features)
    log_evidence += np.log(process.whitener.diagonal()).sum() - white @ white / 2
    log_evidence += process.log_warp_slope(g).sum() - len(g) * math.log(math.sqrt(2 * math.pi) * process.scale)

    near = bound_z_scores(process, bounds) < 2 * INACTIVE_Z
    if not near.any():
        return ProcessFit(process, float(log_evidence))
    x = bounds.x[near]
    limits = process.warp(bounds.limits[near])
    pseudo = expectation_propagation(process.mean(x), process.covariance(x), bounds.sides[near], limits)
    points = process.features(x[pseudo.rows])
    bounded = replace(
        process,
        points=np.vstack([process.points, points]),
        values=np.r_[process.values, pseudo.values],
        nuggets=np.r_[process.nuggets, process.kernel.nugget(points) + pseudo.variances / process.scale**2],
    )
    return ProcessFit(bounded, float(log_evidence + pseudo.log_probability))
