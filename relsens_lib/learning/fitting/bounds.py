"""Calls that give only a bound, such as g <= 0 from a crashed solver, by expectation propagation (Minka, 2001).

Each bound is replaced by a *pseudo-observation*: a noisy value that has the same effect on the mean and the variance.
A Gaussian process then treats it like any other value. Rasmussen and Williams (2006, section 3.6) derive the steps.
The *cavity* distribution of an entry is its distribution given all the pseudo-observations except its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...basics.common import Array
from ...surrogates.kernel import inverse_cholesky

# All the pseudo-observations are updated at once, this many times. Halving or doubling that changes little.
SWEEPS = 15
# Only this share of each update is taken, since neighbouring bounds would overshoot together.
DAMPING = 0.6
# A bound that already holds by this many standard deviations carries no information, and is left out.
INACTIVE_Z = 3.5
# A pseudo-observation has at least this precision, relative to that of the process without it.
LEAST_PRECISION = 1e-6


class PseudoObservations(NamedTuple):
    """Noisy values that replace the bounds in ``rows``, and the log probability that all the bounds hold."""

    rows: Array
    values: Array
    variances: Array
    log_probability: float


def expectation_propagation(mean: Array, covariance: Array, sides: Array, limits: Array) -> PseudoObservations:
    """Return pseudo-observations for bounds on a normal vector.

    The vector is known to lie above ``limits`` where ``sides`` is 1, and below them where it is -1.
    """
    # Until the end, all values are measured from the prior mean.
    centred_limits = limits - mean
    prior_variance = covariance.diagonal()
    values = np.zeros(len(mean))
    variances = prior_variance / LEAST_PRECISION
    cavity_mean = np.zeros(len(mean))
    cavity_variance = prior_variance
    active = np.zeros(len(mean), bool)

    for sweep in range(SWEEPS + 1):
        z = sides * (cavity_mean - centred_limits) / np.sqrt(cavity_variance)
        if sweep == SWEEPS or not (active | (z < INACTIVE_Z)).any():
            break
        active |= z < INACTIVE_Z

        # Truncation moves the cavity's mean by the inverse Mills ratio, and removes a share of its variance.
        mills_ratio = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        removed_share = np.clip(mills_ratio * (z + mills_ratio), LEAST_PRECISION, 1 - LEAST_PRECISION)
        new_values = cavity_mean + sides * np.sqrt(cavity_variance) * mills_ratio / removed_share
        new_precisions = DAMPING * removed_share / (1 - removed_share) / cavity_variance
        old_precisions = (1 - DAMPING) / variances
        values = (new_precisions * new_values + old_precisions * values) / (new_precisions + old_precisions)
        variances = 1 / (new_precisions + old_precisions)
        cavity_mean, cavity_variance, whitener = _cavities(covariance, active, values, variances)

    # The log probability of the bounds is equation (3.65) of Rasmussen and Williams.
    rows = np.flatnonzero(active)
    log_probability = log_ndtr(z[rows]).sum()
    if len(rows):
        total_variance = cavity_variance[rows] + variances[rows]
        residuals = cavity_mean[rows] - values[rows]
        log_probability += np.log(whitener.diagonal()).sum() - ((whitener @ values[rows]) ** 2).sum() / 2
        log_probability += (np.log(total_variance) + residuals**2 / total_variance).sum() / 2
    return PseudoObservations(rows, mean[rows] + values[rows], variances[rows], float(log_probability))


def _cavities(covariance: Array, active: Array, values: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Return each entry's cavity mean and variance, and the inverse Cholesky factor for the ``active`` entries."""
    whitener = inverse_cholesky(covariance[np.ix_(active, active)] + np.diag(variances[active]))
    white_covariance = whitener @ covariance[active]
    white_values = whitener @ values[active]
    mean = white_values @ white_covariance
    variance = covariance.diagonal() - (white_covariance**2).sum(axis=0)

    # An active entry must not see its own pseudo-observation, so it gets the leave-one-out prediction.
    precision = (whitener**2).sum(axis=0)
    mean[active] = values[active] - white_values @ whitener / precision
    variance[active] = 1 / precision - variances[active]
    return mean, np.maximum(variance, LEAST_PRECISION**2 * covariance.diagonal()), whitener
