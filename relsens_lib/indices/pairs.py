"""The default estimator: q = p times the integral of f^2 / phi, as a mean over close pairs of failure samples.

Notebook 03c derives it, and the numbers in brackets are its equations. ``cloud`` finds the close pairs in two or more
dimensions, and ``bins`` on a line. This file extrapolates their counts to the distance 0, and gives the error.
"""

from dataclasses import replace

import numpy as np

from ..core.common import TINY, Array
from ..inputs.base import stepped
from .bins import binned_pairs
from .cloud import Cloud
from .clusters import clusters
from .estimate import Estimate
from .failures import Failures

# The extrapolation for jumps is much the noisier. With this power it gets under 7% of the blend where the sharpness is
# 0.8, which a smooth P(F | u) seldom passes, and over half from 0.95 on.
BLEND_POWER = 12
NEXT_TERM = 3.0  # times the squared relative gap: what the linear extrapolation leaves of a jump in few samples
MOST_BIAS = 0.5  # of the gap: the truth lies between the two extrapolations, or close to one
# A ball that is wider than the sheet of samples is thick sees too few pairs, and no extrapolation makes up for that. On
# planes, parabolas, spheres and series systems the intervals held up to this gain over the plain count, and not beyond.
MOST_GAIN = 0.55
MOST_SHORTFALL = 4.0  # times the estimate, by which q was higher at worst where the gain passed MOST_GAIN


def pairs(failures: Failures, u: Array) -> Estimate:
    """q of the standard normals ``u`` (n, m) of the failure samples."""
    if u.shape[1] == 0:  # every pair is close
        by_fold = np.bincount(failures.folds, failures.weights, len(failures.shares))
        return _statistic(failures, np.outer(by_fold, by_fold))
    if u.shape[1] == 1:
        narrow, wide = binned_pairs(failures, u[:, 0])
        return _statistic(failures, 2 * narrow - wide)  # (3c.5), for a jump
    # The cluster of one mode is a thin sheet, which only a change of variables of its own can resolve.
    clouds = [Cloud(failures, u, rows) for rows in clusters(u, failures.weights)]
    parts = [_blended(cloud) for cloud in clouds]
    q = sum(parts[1:], parts[0])
    if _is_resolved(failures, np.sum([cloud.moments for cloud in clouds], axis=0), u.shape[1]):
        return q
    shortfall = min(1 - q.value, MOST_SHORTFALL * q.value)
    return replace(q, bias=max(q.bias, shortfall / 2), is_resolved=False)


def plain_pairs(failures: Failures, u: Array) -> Estimate:
    """The same without the extrapolation, which shows what that buys."""
    if u.shape[1] == 1:
        return _statistic(failures, binned_pairs(failures, u[:, 0])[0])
    sums = [Cloud(failures, u, rows).moments[0] for rows in clusters(u, failures.weights)]
    return _statistic(failures, np.sum(sums, axis=0))


def _blended(cloud: Cloud) -> Estimate:
    """The part of q that comes from the pairs of one cloud."""
    failures, moments = cloud.failures, cloud.moments
    for_jumps = _intercept(moments, cloud.dimension, exponent=1)
    for_smooth = _intercept(moments, cloud.dimension, exponent=2)
    plain, smooth = _statistic(failures, moments[0]), _statistic(failures, for_smooth)

    jump_share = _jump_share(cloud, blur=smooth.value / plain.value if plain.value > 0 else 1)
    blend = _statistic(failures, jump_share * for_jumps + (1 - jump_share) * for_smooth)

    real_gap = _beyond_noise(_statistic(failures, for_jumps - for_smooth))
    doubt = (1 - jump_share) / 2 + NEXT_TERM * real_gap / max(smooth.value, failures.pf)
    return replace(blend, bias=real_gap * min(doubt, MOST_BIAS))  # (3c.15)


def _beyond_noise(gap: Estimate) -> float:
    """The size of a gap, with its variance taken off its square."""
    return float(np.sqrt(max(gap.value**2 - gap.sampling_variance(gap.influence), 0)))


def _is_resolved(failures: Failures, moments: Array, m: int) -> bool:
    """Whether the extrapolation gains at most MOST_GAIN, and is precise enough to tell that from no gain at all."""
    gain = _statistic(failures, _intercept(moments, m, exponent=1) - moments[0])
    most = MOST_GAIN * _statistic(failures, moments[0]).value
    is_small = gain.value <= 0 or _beyond_noise(gain) <= most
    return is_small and 2 * np.sqrt(gain.sampling_variance(gain.influence)) <= most


def _intercept(moments: Array, m: int, exponent: int) -> Array:
    """The count at the distance 0, from a least-squares fit of a + b t^exponent in the unit ball (3c.11)."""
    powers = [0, exponent]
    gram = m / (m + np.add.outer(powers, powers))
    return np.tensordot(np.linalg.inv(gram)[0], moments[powers], 1)


def _jump_share(cloud: Cloud, blur: float) -> float:
    """How far to trust the extrapolation for jumps: as far as P(F | u) looks like an indicator (3c.13)."""
    if stepped(cloud.failures.inputs):  # each value of such an input adds a jump, though P(F | u) is no indicator
        return 1.0
    return float(np.clip(cloud.sharpness() * blur, 0, 1) ** BLEND_POWER)


def _statistic(failures: Failures, sums: Array) -> Estimate:
    """q by (3c.6) with its variance by (3c.14), from the ``sums`` over the close pairs of each two folds."""
    shares, apart = failures.shares, 1 - np.eye(len(sums))
    mass = np.outer(shares, shares) * apart
    mean = (sums * apart).sum() / mass.sum()

    residuals = sums * apart - mean * mass
    by_fold = residuals.sum(axis=1)
    without_fold = np.maximum(mass.sum() - 2 * mass.sum(axis=1), TINY)
    influence = 2 * by_fold / without_fold * np.sqrt(1 - shares)

    # The jackknife counts the variance that belongs to pairs, rather than to single folds, twice.
    of_single_folds = np.outer(by_fold / (1 - shares), shares)
    of_pairs = (residuals - of_single_folds - of_single_folds.T) * apart
    counted_twice = 2 * (of_pairs**2).sum() / mass.sum() ** 2
    return Estimate(mean, influence, pf_slope=mean, variance=-counted_twice) * failures.pf
