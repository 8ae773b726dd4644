"""Parts of a failure domain, each seen as a half-space, and which of them a run has sampled well."""

from dataclasses import dataclass

import numpy as np

from ...core.common import Array
from ...core.weights import effective_size, quantile
from ..fitting import snapped
from ..standard import Sampled

NEGLIGIBLE = 0.002  # a share of pf that is below the error of a good run, and not worth finding
SLACK = 0.7  # a point this close to a known half-space lies within the sampler's own scatter
FEWEST_FAMILIES = 8  # of the 20 independent replicates; with fewer, a region's share is uncertain by over a third
MOST_DRIFT = 0.5  # the standard error of a well sampled region's centre; its direction is then within about 7 degrees
MOST_REGIONS = 40  # enough to describe a run whose twenty inputs each fail on both sides
STRAGGLERS = 0.1  # of a region's samples may lie short of its half-space, so that a few cannot move it
_MIDDLE = 0.4999  # of the weight; at 0.5, rounding would choose between two samples of equal weight
SHIFTS = 10  # steps of mean shift, of which a flat mode needs about four


@dataclass(frozen=True)
class Part:
    """A part of the failure domain, as the half-space whose point nearest to the origin is ``centre``.

    If it is ``unanswered``, the model gives no value there. If it is ``missed``, the run has too little of it.
    """

    centre: Array
    probability: float
    unanswered: bool = False
    missed: bool = False


def within(parts: list[Part], u: Array, slack: float = 0.0) -> Array:
    """Whether each point lies in one of the half-spaces, or less than ``slack`` short of it."""
    centres = np.reshape([part.centre for part in parts], (len(parts), u.shape[-1]))
    distances = np.linalg.norm(centres, axis=1)
    return (u @ centres.T >= distances * (distances - slack)).any(axis=-1)


def centre_of(u: Array, weights: Array) -> Array:
    """The centre of the half-space that faces these samples and holds nine tenths of them."""
    mean = weights @ u
    direction = mean / np.linalg.norm(mean)
    return snapped(direction * quantile(u @ direction, weights, STRAGGLERS))


def known_parts(sampled: Sampled) -> list[Part]:
    """The half-spaces that a run has sampled well, peeled off its failure samples one by one."""
    if sampled.trouble:
        return []
    parts, left = [], np.arange(len(sampled.u))
    for _ in range(MOST_REGIONS):
        if sampled.probability(left) < NEGLIGIBLE * sampled.pf:
            break
        u, weights = sampled.u[left], sampled.weights[left]
        heading = _middle(u, weights)
        inside = crowded_side(u, weights, heading, u @ heading >= 0, SLACK)
        rows, left = left[inside], left[~inside]
        if well_sampled(sampled, rows):
            parts.append(Part(centre_of(sampled.u[rows], sampled.weights[rows]), sampled.probability(rows)))
    return parts


def well_sampled(sampled: Sampled, rows: Array) -> bool:
    """Whether these samples come from many independent replicates, which agree on their mean."""
    families, weights = sampled.families[rows], sampled.weights[rows]
    if effective_size(np.bincount(families, weights)) < FEWEST_FAMILIES:
        return False
    shares = weights / weights.sum()
    deviations = sampled.u[rows] - shares @ sampled.u[rows]
    influence = [np.bincount(families, shares * column) for column in deviations.T]
    return bool(np.linalg.norm(influence) <= MOST_DRIFT)


def _middle(u: Array, weights: Array) -> Array:
    return u[np.searchsorted(np.cumsum(weights), weights.sum() * _MIDDLE)]


def crowded_side(u: Array, weights: Array, heading: Array, inside: Array, slack: float) -> Array:
    """Which samples lie in a half-space that holds many of them, whose edge is ``slack`` short of their median depth.

    It is found by mean shift, from this ``heading`` and the samples that are ``inside`` at first.
    """
    for _ in range(SHIFTS):
        depth = u @ heading / (np.linalg.norm(heading) or 1)
        inside = depth >= quantile(depth[inside], weights[inside], 0.5) - slack
        before, heading = heading, weights[inside] @ u[inside]
        if np.array_equal(heading, before):
            break
    return inside
