"""Splitting failure samples into regions, each of which is a half-space of standard normal space with a design point.

The regions are taken off the samples one after the other. Each starts as a *cluster* around the remaining sample that
is nearest to the origin. The mean of the cluster gives a *rough* half-space, which an optimiser may then refine. At the
end, duplicates and regions with few samples are dropped. All distances are in standard deviations.

The figures in the comments are from test problems with 1 to 16 regions. On these, 15% of the rough design points are
*far off*, which means by more than 0.5 standard deviations.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, ndtr

from ..basics.common import Array
from ..basics.normal import FAR, unit_vectors
from ..basics.weights import effective_size, quantile
from ..sampling.hidden_modes.regions import cluster_by_mean_shift

# A region needs this share of the failures to get a design point. With twice the share, 21% of the points are far off.
LEAST_REGION_SHARE = 0.02
# A cluster needs this share of the failures, since it holds most of its region's samples but not all. Without this
# rule, the design points of a sphere in 8 inputs take a quarter more calls.
LEAST_CLUSTER_SHARE = LEAST_REGION_SHARE / 2
# At most this many clusters are tried. That is more than there can be regions, since some are only a region's fringe.
MOST_CLUSTERS = 60
# A sample this close to a half-space belongs to its region, whose boundary may be curved.
CURVATURE_TOLERANCE = 0.4
# A cluster reaches this far from its median towards the origin. Halving or doubling the distance leaves about 30% of
# the points far off.
CLUSTER_DEPTH = 2 * CURVATURE_TOLERANCE
# Tempering by t multiplies each weight by the normal density to the power t. These values are tried, strongest first.
TEMPERINGS = (16, 8, 4, 2, 1, 0.5, 0.25, 0)
# Tempering must leave this many effective samples for each input, which place a point to about 0.15. Without this rule,
# 27% of the points are far off.
SAMPLES_PER_INPUT = 40
# Take the chance of failure in each of two half-spaces, and in a third that points midway between them. The two are
# separate regions if the third's is below this share of the lesser of theirs. That is so for two flat boundaries at 70
# degrees and beta = 3. Without this rule, 27% of the points are far off.
VALLEY_RATIO = 0.7
# Below this beta, a fit to the samples cannot tell whether the origin is safe.
LEAST_CLEAR_BETA = 0.5
# Two results of the optimiser that are closer than this are the same point.
SAME_POINT_DISTANCE = 0.2
# The standardised mean of the samples is taken to be at least this long, so that the equation for beta has a root.
_LEAST_MEAN = 1e-6


@dataclass(frozen=True)
class HalfSpace:
    """The points u with ``direction @ u >= beta``, where ``direction`` is a unit vector.

    ``share`` is the weight of the failure samples that lie deeper in it, or less far outside it, than for any other
    half-space. If it ``is_refined``, it comes from the optimiser.
    """

    direction: Array
    beta: float
    is_refined: bool = False
    share: float = 1.0

    @property
    def point(self) -> Array:
        """The design point, which is the point of the boundary that is nearest to the origin."""
        return self.beta * self.direction

    def depth(self, u: Array) -> Array:
        """Return how far each point lies inside the half-space. The depth of a point outside is negative."""
        return u @ self.direction - self.beta


# Such a function takes a rough half-space and the sample of its cluster that is nearest to the origin.
Refine = Callable[[HalfSpace, Array], HalfSpace]


def find_half_spaces(u: Array, weights: Array, pf: float, refine: Refine | None) -> list[HalfSpace]:
    """Return a half-space for each region of the failure samples ``u`` (n, d), the most likely first.

    The ``weights`` add up to 1, and ``pf`` is the probability that the samples stand for.
    """
    if not u.shape[1]:
        # All inputs are held at discrete values, and the whole of the remaining space fails.
        return [HalfSpace(np.empty(0), -np.inf)]
    refined_first = sorted(_candidates(u, weights, pf, refine), key=lambda candidate: not candidate.is_refined)
    distinct: list[HalfSpace] = []
    for candidate in refined_first:
        if not any(_are_same_region(candidate, other, u, weights) for other in distinct):
            distinct.append(candidate)
    while (shares := _shares(distinct, u, weights)).min() < LEAST_REGION_SHARE:
        del distinct[shares.argmin()]
    with_shares = [
        replace(half_space, share=share) for half_space, share in zip(distinct, shares.tolist(), strict=True)
    ]
    return sorted(with_shares, key=lambda half_space: -half_space.share)


def _candidates(u: Array, weights: Array, pf: float, refine: Refine | None) -> list[HalfSpace]:
    """Fit half-spaces to one cluster after the other, until they explain nearly all samples.

    Several of them may describe the same region.
    """
    candidates: list[HalfSpace] = []
    unexplained = np.arange(len(u))
    for _ in range(MOST_CLUSTERS):
        if weights[unexplained].sum() < LEAST_REGION_SHARE:
            break
        is_first = not candidates
        cluster, rough = _next_cluster(u, weights, unexplained, pf, is_first=is_first)
        unexplained = np.setdiff1d(unexplained, cluster)
        # The first cluster counts however small it is, so that there is always a candidate.
        if not is_first and weights[cluster].sum() < LEAST_CLUSTER_SHARE:
            continue

        # The rough half-space stays a candidate, since the optimiser may run off to another region.
        fitted = [rough]
        if refine:
            fitted.append(refine(rough, _nearest_to_origin(u[cluster])))
        for half_space in fitted:
            is_outside = half_space.depth(u[unexplained]) < -CURVATURE_TOLERANCE
            unexplained = unexplained[is_outside]
        candidates += fitted
    return candidates


def _next_cluster(u: Array, weights: Array, rows: Array, pf: float, *, is_first: bool) -> tuple[Array, HalfSpace]:
    """Return the rows of the next cluster among the samples in these ``rows``, and its rough half-space."""
    cluster = rows[_in_nearest_cluster(u[rows], weights[rows])]
    rough = _fit_half_space(u[cluster], weights[cluster], TEMPERINGS)
    if rough.beta >= LEAST_CLEAR_BETA:
        return cluster, rough
    if pf < ndtr(-LEAST_CLEAR_BETA):
        # A half-space so near the origin would be more likely than pf. The region must be thin, so its mean misleads,
        # and its nearest sample serves as the design point.
        nearest = _nearest_to_origin(u[cluster])
        return cluster, HalfSpace(unit_vectors(nearest), float(np.linalg.norm(nearest)))
    if is_first:
        # Failure is common, and the samples may surround the origin. They are all taken as one cluster.
        return rows, _fit_half_space(u, weights, temperings=[0])
    return cluster, rough


def _in_nearest_cluster(u: Array, weights: Array) -> Array:
    """Tell which samples form the cluster in the direction of the sample that is nearest to the origin.

    Mean shift starts from the samples that lie furthest in the direction of that sample, and takes just enough of them
    for the smallest region. From a broader start, many regions would pass for one.
    """
    direction = _nearest_to_origin(u)
    projections = u @ direction
    is_furthest = projections >= quantile(projections, weights, 1 - LEAST_REGION_SHARE / weights.sum())
    return cluster_by_mean_shift(u, weights, direction, is_furthest, CLUSTER_DEPTH)


def _shares(half_spaces: list[HalfSpace], u: Array, weights: Array) -> Array:
    """Return each half-space's share of the weight, if each sample goes to the one in which it lies deepest."""
    deepest = np.argmax([half_space.depth(u) for half_space in half_spaces], axis=0)
    return np.bincount(deepest, weights, len(half_spaces))


def _fit_half_space(u: Array, weights: Array, temperings: Sequence[float]) -> HalfSpace:
    """Return the half-space that has the same mean as the samples, when both are taken under a narrowed normal density.

    A narrower density puts the weight on the samples near the design point, so a curved boundary matters less, but
    fewer samples count. The first of the ``temperings`` that leaves enough samples is used, or else the last.
    """
    squared_radii = (u**2).sum(axis=1)
    for tempering in temperings:
        tempered_weights = weights * np.exp(-tempering * (squared_radii - squared_radii.min()) / 2)
        if effective_size(tempered_weights) >= SAMPLES_PER_INPUT * u.shape[1]:
            break
    std = 1 / np.sqrt(1 + tempering)
    mean = tempered_weights @ u / tempered_weights.sum()
    standardised_mean = max(float(np.linalg.norm(mean)) / std, _LEAST_MEAN)
    # Beyond the boundary b, a standard normal has the mean phi(b) / Phi(-b). This solves for b.
    boundary = brentq(lambda b: np.sqrt(2 / np.pi) / erfcx(b / np.sqrt(2)) - standardised_mean, -FAR, standardised_mean)
    # The design point cannot lie further out than a sample that fails.
    return HalfSpace(unit_vectors(mean), min(std * boundary, float(np.sqrt(squared_radii.min()))))


def _are_same_region(first: HalfSpace, second: HalfSpace, u: Array, weights: Array) -> bool:
    """Tell whether two half-spaces describe one region. Between two regions, failure is less likely than in either."""
    if first.is_refined and second.is_refined:
        return bool(np.linalg.norm(first.point - second.point) < SAME_POINT_DISTANCE)
    if first.direction @ second.direction < 0:
        return False

    def failure_chance(half_space: HalfSpace) -> float:
        """Return the probability of failure given the half-space, divided by pf."""
        return weights @ (half_space.depth(u) >= 0) / ndtr(-half_space.beta)

    between = HalfSpace(unit_vectors(first.direction + second.direction), (first.beta + second.beta) / 2)
    return bool(failure_chance(between) >= VALLEY_RATIO * min(failure_chance(first), failure_chance(second)))


def _nearest_to_origin(u: Array) -> Array:
    return u[np.linalg.norm(u, axis=1).argmin()]
