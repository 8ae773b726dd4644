"""Regions of a failure domain, and which of them a run has sampled well.

A *region* is approximated by a half-space of standard normal space that does not hold the origin. All distances are in
standard deviations.

The figures in the comments are from hard test problems with hidden modes. On these, 9% of runs are *bad*: they give up,
or are three standard errors off.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from ...basics.common import Array
from ...basics.weights import effective_size, mean_shift, quantile
from ..fitting import snapped
from ..replicates import REPLICATES
from ..standard import Sampled

# A region with less than this share of pf is not searched for, since it is below the error of a good run. Halving the
# share gives 22% bad runs, and doubling it 16%.
NEGLIGIBLE = 0.002
# A point that lies this close to a known region is within the sampler's own scatter, and counts as part of the region.
# Halving the distance gives 19% bad runs.
REGION_TOLERANCE = 0.7
# A well sampled region is reached by this many of the 20 replicates. With fewer, its share is uncertain by more than a
# third. Without this rule, 19% of runs are bad.
FEWEST_REPLICATES = 8
# The mean of a well sampled region has at most this standard error, so its direction is known to about 7 degrees.
# Without both this rule and the last, subset simulation on 80 random systems is at worst 62% off instead of 21%.
MOST_ERROR_OF_MEAN = 0.5
# A run is split into at most this many regions, which is enough for twenty inputs that each fail on both sides.
MOST_REGIONS = 40
# This share of a region's samples may lie outside its half-space, so that a few stray ones cannot move it. Without
# this, subset simulation on 80 random systems is at worst 246% off instead of 21%.
OUTLIER_SHARE = 0.1
# Mean shift takes at most this many steps. A flat mode needs about four.
MEAN_SHIFT_STEPS = 10
# This stands for half of the weight. At exactly 0.5, rounding would choose between two samples of equal weight.
_ALMOST_HALF = 0.4999


@dataclass(frozen=True)
class Region:
    """A region of the failure domain, as a half-space.

    Attributes
    ----------
    nearest_point : array
        The point of the half-space that is nearest to the origin, which defines it.
    probability : float
        A rough estimate of the probability of failure in the region.
    is_unanswered : bool
        Whether the model gives no value at most of its points.
    is_missed : bool
        Whether the run has too little probability there.
    """

    nearest_point: Array
    probability: float
    is_unanswered: bool = False
    is_missed: bool = False


def in_any_region(regions: list[Region], u: Array, tolerance: float = 0.0) -> Array:
    """Tell whether each point lies in one of the regions, or within ``tolerance`` of one."""
    inside = np.zeros(u.shape[:-1], bool)
    for region in regions:
        distance = math.sqrt(region.nearest_point @ region.nearest_point)
        inside |= u @ region.nearest_point >= distance * (distance - tolerance)
    return inside


def fit_nearest_point(u: Array, weights: Array) -> Array:
    """Return the nearest point of the half-space that lies in the direction of these samples and holds 90% of them."""
    mean = weights @ u
    direction = mean / np.linalg.norm(mean)
    return snapped(direction * quantile(u @ direction, weights, OUTLIER_SHARE))


def well_sampled_regions(sampled: Sampled) -> list[Region]:
    """Split a run's failure samples into regions, one after the other, and return those that it has sampled well."""
    if sampled.trouble:
        return []
    regions = []
    remaining = np.arange(len(sampled.u))
    for _ in range(MOST_REGIONS):
        if sampled.probability(remaining) < NEGLIGIBLE * sampled.pf:
            break
        u, weights = sampled.u.take(remaining, axis=0), sampled.weights[remaining]
        direction = _typical_sample(u, weights)
        inside = cluster_by_mean_shift(u, weights, direction, u @ direction >= 0, REGION_TOLERANCE)
        rows, remaining = remaining[inside], remaining[~inside]
        if is_well_sampled(sampled, rows):
            nearest_point = fit_nearest_point(sampled.u[rows], sampled.weights[rows])
            regions.append(Region(nearest_point, sampled.probability(rows)))
    return regions


def is_well_sampled(sampled: Sampled, rows: Array) -> bool:
    """Tell whether the samples in these rows come from many independent replicates, which agree on their mean."""
    replicates, weights = sampled.replicates[rows], sampled.weights[rows]
    if effective_size(np.bincount(replicates, weights)) < FEWEST_REPLICATES:
        return False
    # Each replicate has a row, which holds the shares of its own samples and is 0 for all the others.
    shares = coo_array((weights / weights.sum(), (replicates, rows)), shape=(REPLICATES, len(sampled.u)))
    parts_of_mean = shares @ sampled.u
    error_by_replicate = parts_of_mean - np.outer(shares.sum(axis=1), parts_of_mean.sum(axis=0))
    return bool(np.linalg.norm(error_by_replicate) <= MOST_ERROR_OF_MEAN)


def _typical_sample(u: Array, weights: Array) -> Array:
    """Return the sample at which half of the weight is reached. It is like a draw by weight, but is not random."""
    return u[np.searchsorted(np.cumsum(weights), weights.sum() * _ALMOST_HALF)]


def cluster_by_mean_shift(u: Array, weights: Array, direction: Array, inside: Array, tolerance: float) -> Array:
    """Find a half-space that holds a dense cluster of the samples, and tell which samples lie in it.

    The search starts from this ``direction`` and the samples that are marked ``inside``. Each step puts the boundary
    ``tolerance`` short of the cluster's median along the direction, and turns the direction to the cluster's mean.
    """

    def boundary(_: Array, along: Array, members: Array) -> float:
        return quantile(along[members], weights[members[0]], 0.5) - tolerance

    _, members = mean_shift(u, weights, direction[None], inside[None], boundary, MEAN_SHIFT_STEPS)
    return np.asarray(members[0])
