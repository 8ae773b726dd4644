"""The default estimator, which counts the close pairs of failure samples.

Every index follows from a number q, the mean of P(F | u) over the failure samples. If f is the density of the standard
normals given failure and phi their density overall, then q is pf times the integral of f^2 / phi (3c.1). That integral
measures how often two independent failure samples meet, so it can be estimated from the pairs that lie within a small
radius. The notebook "Counting pairs" derives all this, and the numbers in brackets are its equations.

``bins`` counts these pairs on a line, and ``cloud`` in two or more dimensions. The *plain* count, q_0, is too low. Its
bias is proportional to the radius where P(F | u) jumps, and to the squared radius where it is smooth. Extrapolating the
count to a radius of 0 gives q_1 for a jump, and q_2 for the smooth case. On a line, q_1 is used as it is. In more
dimensions, this file blends the two, and estimates the variance and the bias that remains.

The blend goes by the *sharpness*, E[P^2] / E[P] for P = P(F | u), which is 1 only for an indicator function.
"""

from dataclasses import replace

import numpy as np

from ..basics.common import TINY, Array
from ..inputs.base import stepped
from .bins import count_pairs_in_bins
from .cloud import Cloud
from .clusters import clusters
from .estimate import Estimate
from .failures import Failures

# The share of q_1 in the blend is the sharpness to this power (3c.13). That is under 7% at a sharpness of 0.8, which a
# smooth P(F | u) seldom passes, and over half from 0.95 on. Since q_1 is much noisier than q_2, using it everywhere
# makes the error of the indices up to 2.2 times as large. Halving or doubling the power adds up to about a fifth.
BLEND_POWER = 12
# With few samples, even q_1 leaves a bias at a jump. Relative to q, it is taken as this number times the square of the
# relative gap between q_1 and q_2 (3c.15). Without this term, the intervals of an unused input's total miss 12% of the
# time instead of 2%, and with half of it 6%.
NEXT_TERM = 3.0
# The bias is at most this share of the gap (3c.15), because the truth lies between q_1 and q_2 or close to one of them.
# With half this share, the intervals of an unused input's total miss 9% of the time instead of 2%, and with 0, 14%.
MOST_BIAS = 0.5
# An estimate is unresolved if q_1 exceeds q_0 by more than this share. The radius then exceeds the thickness of the
# layer in which the failure samples lie, so too few pairs are found, and no extrapolation makes up for that. On planes,
# parabolas, spheres and series systems, the intervals held up to this gain and not beyond. Without this check, the
# intervals of an unused input's total on a thin curved shell miss 97% of the time.
MOST_EXTRAPOLATION_GAIN = 0.55
# The true q exceeds an unresolved estimate by at most this many times the estimate, which is the worst case seen. With
# half this factor, the intervals on thin curved shells miss 11% of the time instead of 0%.
MOST_SHORTFALL_FACTOR = 4.0
# On a line, a close pair far out in a tail counts for much, and most samples have none. Their scatter is then too
# small. So the relative error of q is at least this number over the effective number of samples. Without it, the
# intervals of an index of 1 miss 12 to 17% of the time at a pf of 0.5 or more.
LEAST_ERROR_IN_SAMPLES = 15

# The bias of the plain count is proportional to one of these two powers of the radius.
_JUMP_EXPONENT = 1
_SMOOTH_EXPONENT = 2


def pairs(failures: Failures, u: Array) -> Estimate:
    """Estimate q, the mean of P(F | u) over the failure samples, whose standard normals are ``u`` (n, m)."""
    m = u.shape[1]
    if m == 0:
        # Without any coordinate, every pair is close.
        fold_weights = np.bincount(failures.folds, failures.weights, len(failures.shares))
        return _u_statistic(failures, np.outer(fold_weights, fold_weights))
    if m == 1:
        # Pairs are plentiful on a line, so the noisier extrapolation for a jump is always affordable (3c.5).
        narrow, wide = count_pairs_in_bins(failures, u[:, 0])
        q = _u_statistic(failures, 2 * narrow - wide)
        least_variance = (LEAST_ERROR_IN_SAMPLES * q.value / failures.size) ** 2
        return q + Estimate(0.0, variance=max(least_variance - q.sampling_variance(q.influence), 0))

    clouds = _make_clouds(failures, u)
    parts = [_blend_extrapolations(cloud) for cloud in clouds]
    q = sum(parts[1:], parts[0])
    if _is_resolved(failures, clouds):
        return q
    # The true q may be higher by this much. The interval reaches about twice the bias to each side, and so covers that.
    shortfall = min(1 - q.value, MOST_SHORTFALL_FACTOR * q.value)
    return replace(q, bias=max(q.bias, shortfall / 2), is_resolved=False)


def plain_pairs(failures: Failures, u: Array) -> Estimate:
    """Estimate q by the plain count q_0. This is biased, and serves to show what the extrapolation gains."""
    if u.shape[1] == 1:
        narrow, _ = count_pairs_in_bins(failures, u[:, 0])
        return _u_statistic(failures, narrow)
    return _u_statistic(failures, np.sum([cloud.moments[0] for cloud in _make_clouds(failures, u)], axis=0))


def _make_clouds(failures: Failures, u: Array) -> list[Cloud]:
    """Count the pairs in each cluster separately, since each is a thin sheet that needs its own change of variables."""
    return [Cloud(failures, u, rows) for rows in clusters(u, failures.weights)]


def _blend_extrapolations(cloud: Cloud) -> Estimate:
    """Estimate the part of q that comes from one cluster by the blend (3c.13), with its remaining bias (3c.15)."""
    failures = cloud.failures
    jump_sums = _extrapolate(cloud.moments, cloud.dimension, _JUMP_EXPONENT)
    smooth_sums = _extrapolate(cloud.moments, cloud.dimension, _SMOOTH_EXPONENT)
    q_plain = _u_statistic(failures, cloud.moments[0]).value
    q_smooth = _u_statistic(failures, smooth_sums).value

    jump_share = _jump_share(cloud, q_plain, q_smooth)
    blend = _u_statistic(failures, jump_share * jump_sums + (1 - jump_share) * smooth_sums)

    gap = _size_beyond_noise(_u_statistic(failures, jump_sums - smooth_sums))
    # Where the blend leans on q_2, the truth may lie half way to q_1. A curved edge adds a term in the squared gap.
    share_of_gap = (1 - jump_share) / 2 + NEXT_TERM * gap / max(q_smooth, failures.pf)
    return replace(blend, bias=gap * min(share_of_gap, MOST_BIAS))


def _jump_share(cloud: Cloud, q_plain: float, q_smooth: float) -> float:
    """Return lambda of equation (3c.13), which is near 1 if P(F | u) looks like an indicator function."""
    if stepped(cloud.failures.inputs):
        # Any discrete input of the model, even one that is not among these normals, can make P(F | u) jump without
        # making it an indicator function. So q_1 is used alone.
        return 1.0
    # The neighbourhoods blur the sharpness in the same way as they blur the plain count.
    blur_correction = q_smooth / q_plain if q_plain > 0 else 1
    return float(np.clip(cloud.sharpness() * blur_correction, 0, 1) ** BLEND_POWER)


def _is_resolved(failures: Failures, clouds: list[Cloud]) -> bool:
    """Tell whether q_1 exceeds q_0 by little enough, and is precise enough that a larger gain would have shown.

    The blend is chosen for each cluster, but this test is made on the pairs of all clusters together.
    """
    moments = np.sum([cloud.moments for cloud in clouds], axis=0)
    gain = _u_statistic(failures, _extrapolate(moments, clouds[0].dimension, _JUMP_EXPONENT) - moments[0])
    limit = MOST_EXTRAPOLATION_GAIN * _u_statistic(failures, moments[0]).value
    is_small = gain.value <= 0 or _size_beyond_noise(gain) <= limit
    return is_small and 2 * np.sqrt(gain.sampling_variance(gain.influence)) <= limit


def _size_beyond_noise(difference: Estimate) -> float:
    """Return the size of a difference after taking its variance off its square, since noise inflates that square."""
    return float(np.sqrt(max(difference.value**2 - difference.sampling_variance(difference.influence), 0)))


def _extrapolate(moments: Array, m: int, exponent: int) -> Array:
    """Extrapolate the sums over the pairs of each two folds to a distance of 0 (3c.11).

    This fits c_0 + c_1 t^exponent to the density of pairs in the unit ball of ``m`` dimensions, and returns c_0.
    """
    powers = [0, exponent]
    normal_equations = m / (m + np.add.outer(powers, powers))
    return np.tensordot(np.linalg.inv(normal_equations)[0], moments[powers], 1)


def _u_statistic(failures: Failures, sums: Array) -> Estimate:
    """Estimate q by (3c.6) and its variance by (3c.14), from the ``sums`` T_ab over the pairs of each two folds.

    Only pairs from different folds count, because samples within a fold may meet more often than by chance.
    """
    shares = failures.shares
    off_diagonal = 1 - np.eye(len(sums))
    pair_weights = np.outer(shares, shares) * off_diagonal
    total_weight = pair_weights.sum()
    mean = (sums * off_diagonal).sum() / total_weight

    # The jackknife measures how far the mean moves when one fold is left out.
    residuals = sums * off_diagonal - mean * pair_weights
    fold_residuals = residuals.sum(axis=1)
    weight_without_fold = np.maximum(total_weight - 2 * pair_weights.sum(axis=1), TINY)
    influence = 2 * fold_residuals / weight_without_fold * np.sqrt(1 - shares)

    # The noise of a single T_ab moves two folds, so the jackknife counts it twice. It is taken out once.
    due_to_one_fold = np.outer(fold_residuals / (1 - shares), shares)
    due_to_the_pair = (residuals - due_to_one_fold - due_to_one_fold.T) * off_diagonal
    counted_twice = 2 * (due_to_the_pair**2).sum() / total_weight**2
    return Estimate(mean, influence, pf_slope=mean, variance=-counted_twice) * failures.pf
