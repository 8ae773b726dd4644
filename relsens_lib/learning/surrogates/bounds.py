"""Calls that give only a bound, such as g <= 0 from a crashed solver, by expectation propagation (Minka, 2001).

Each bound is replaced by a noisy value that has the same effect on the mean and the variance. A process then treats
it like any other value. Rasmussen and Williams (2006, section 3.6) derive the steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...core.common import Array
from .tuning import whitening

SWEEPS = 15  # of updates to all bounds at once
DAMPING = 0.6  # the share of each update that is taken; neighbouring bounds would overshoot together
SLACK = 3.5  # a bound that holds by so many deviations says nothing
WEAKEST = 1e-6  # the least precision of a stand-in, relative to that of the process without it


class StandIns(NamedTuple):
    """Noisy values for the bounds in ``rows``, and the log probability that all bounds hold."""

    rows: Array
    values: Array
    variances: Array
    log_probability: float


def stand_ins(mean: Array, covariance: Array, sides: Array, limits: Array) -> StandIns:
    """For a normal vector that is known to lie above ``limits`` where ``sides`` is 1, and below where it is -1."""
    prior = covariance.diagonal()
    gaps = limits - mean
    values, variances = np.zeros(len(mean)), prior / WEAKEST
    shift, variance, used = np.zeros(len(mean)), prior, np.zeros(len(mean), bool)
    for sweep in range(SWEEPS + 1):
        # Here shift and variance describe each entry given all the stand-ins but its own.
        z = sides * (shift - gaps) / np.sqrt(variance)
        if sweep == SWEEPS or not (used | (z < SLACK)).any():
            break
        used |= z < SLACK
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        shrinkage = np.clip(hazard * (z + hazard), WEAKEST, 1 - WEAKEST)
        precisions = DAMPING * shrinkage / (1 - shrinkage) / variance
        targets = shift + sides * np.sqrt(variance) * hazard / shrinkage
        kept = (1 - DAMPING) / variances
        values, variances = (precisions * targets + kept * values) / (precisions + kept), 1 / (precisions + kept)
        shift, variance, whitener = _given_the_others(covariance, used, values, variances)

    rows = np.flatnonzero(used)
    log_probability = log_ndtr(z[rows]).sum()
    if len(rows):  # equation (3.65)
        spread = variance[rows] + variances[rows]
        log_probability += np.log(whitener.diagonal()).sum() - ((whitener @ values[rows]) ** 2).sum() / 2
        log_probability += (np.log(spread) + (shift[rows] - values[rows]) ** 2 / spread).sum() / 2
    return StandIns(rows, mean[rows] + values[rows], variances[rows], float(log_probability))


def _given_the_others(covariance: Array, used: Array, values: Array, variances: Array) -> tuple[Array, Array, Array]:
    """The mean and variance of each entry given the stand-ins in use, less its own; and their whitening matrix."""
    whitener = whitening(covariance[np.ix_(used, used)] + np.diag(variances[used]))
    explained, white = whitener @ covariance[used], whitener @ values[used]
    mean, variance = white @ explained, covariance.diagonal() - (explained**2).sum(axis=0)
    precision = (whitener**2).sum(axis=0)
    mean[used] = values[used] - white @ whitener / precision
    variance[used] = 1 / precision - variances[used]
    return mean, np.maximum(variance, WEAKEST**2 * covariance.diagonal()), whitener
