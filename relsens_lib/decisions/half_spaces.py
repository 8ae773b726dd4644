"""Failure samples as a few half-spaces of standard space, each of which has a design point."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfcx, ndtr

from ..core.common import Array
from ..core.weights import effective_size, quantile
from ..inputs.marginal import FAR
from ..sampling.hidden_modes.regions import crowded_side

LEAST_SHARE = 0.02  # of the failures, for a region to get a point of its own
MOST_TRIES = 60  # more than there can be regions of that share, since some tries find only a flank
SLACK = 0.4  # standard deviations; samples this close to a half-space are put down to the curvature of its edge
CROWD_DEPTH = 2 * SLACK  # short of its median, down to which samples belong to a region's crowd
LEAST_CROWD = LEAST_SHARE / 2  # of the failures. A crowd holds most of its region's samples, but not all
TEMPERINGS = (16, 8, 4, 2, 1, 0.5, 0.25, 0)  # how much more steeply the weights may fall with distance than the density
SAMPLES_PER_INPUT = 40  # effective ones that tempering must leave, which place the point to about 0.15 deviations
VALLEY = 0.7  # between two flat edges at 70 degrees and beta = 3, the chance of failure falls to about this
AT_THE_ORIGIN = 0.5  # a nearer edge may as well lie on its other side, so that the origin fails and has no direction
_LEAST_MEAN = 1e-6  # stands in for 0, which no edge gives
SAME_POINT = 0.2  # standard deviations between two results of the optimiser


@dataclass(frozen=True)
class HalfSpace:
    """The points u with ``direction`` . u >= ``beta``. It stands for a ``share`` of the failure samples."""

    direction: Array
    beta: float
    is_refined: bool = False
    share: float = 1.0

    @property
    def point(self) -> Array:
        return self.beta * self.direction

    def depth(self, u: Array) -> Array:
        return u @ self.direction - self.beta


Refine = Callable[[HalfSpace, Array], HalfSpace]  # from a rough one and the nearest of its samples


def half_spaces(u: Array, weights: Array, pf: float, refine: Refine | None) -> list[HalfSpace]:
    """A half-space for each region of the samples ``u`` (n, d), the likeliest first. Their ``weights`` add up to 1."""
    if not u.shape[1]:
        return [HalfSpace(np.empty(0), -np.inf)]
    found = list[HalfSpace]()
    for half in sorted(_candidates(u, weights, pf, refine), key=lambda half: not half.is_refined):
        if not any(_are_one(half, other, u, weights) for other in found):
            found.append(half)
    while (shares := _shares(found, u, weights)).min() < LEAST_SHARE:
        del found[shares.argmin()]
    ranked = sorted(zip(shares.tolist(), found, strict=True), key=lambda pair: -pair[0])
    return [replace(half, share=share) for share, half in ranked]


def _candidates(u: Array, weights: Array, pf: float, refine: Refine | None) -> Iterator[HalfSpace]:
    """Half-spaces, peeled off the samples one by one. Some are merely the flank of another."""
    left = np.arange(len(u))
    for attempt in range(MOST_TRIES):
        if weights[left].sum() < LEAST_SHARE:
            return
        crowd = left[_crowd(u[left], weights[left])]
        rough = _nearest_edge(u[crowd], weights[crowd], TEMPERINGS)
        is_at_origin, is_rare = rough.beta < AT_THE_ORIGIN, pf < ndtr(-AT_THE_ORIGIN)
        if is_at_origin and is_rare:  # a thin part, since a half-space so near would be likelier
            rough = _through(_nearest(u[crowd]))
        elif is_at_origin and not attempt:  # failure is common, so all samples are one crowd
            crowd, rough = left, _nearest_edge(u, weights, temperings=[0])
        left = np.setdiff1d(left, crowd)
        if attempt and weights[crowd].sum() < LEAST_CROWD:
            continue
        # The rough one stays a candidate, since the optimiser may have run off to another region.
        for half in [rough, refine(rough, _nearest(u[crowd]))] if refine else [rough]:
            yield half
            left = left[half.depth(u[left]) < -SLACK]


def _crowd(u: Array, weights: Array) -> Array:
    """Which samples share a region with the nearest one.

    The search starts from those that lie furthest in its direction, and hold the least share of a region. From a
    broader start, many regions would pass for one.
    """
    heading = _nearest(u)
    depth = u @ heading
    foremost = depth >= quantile(depth, weights, 1 - LEAST_SHARE / weights.sum())
    return crowded_side(u, weights, heading, foremost, CROWD_DEPTH)


def _shares(found: list[HalfSpace], u: Array, weights: Array) -> Array:
    return np.bincount(np.argmax([half.depth(u) for half in found], axis=0), weights, len(found))


def _nearest_edge(u: Array, weights: Array, temperings: Sequence[float]) -> HalfSpace:
    """The half-space whose mean is that of the samples, when both are taken under a narrower normal density.

    The narrower it is, the closer the samples crowd around the design point, and the fewer of them count.
    """
    squares = (u**2).sum(axis=1)
    for tempering in temperings:
        tempered = weights * np.exp(-tempering * (squares - squares.min()) / 2)
        if effective_size(tempered) >= SAMPLES_PER_INPUT * u.shape[1]:
            break
    spread, mean = 1 / np.sqrt(1 + tempering), tempered @ u / tempered.sum()
    depth = max(float(np.linalg.norm(mean)) / spread, _LEAST_MEAN)
    # Beyond the edge b, a standard normal has the mean phi(b) / Phi(-b).
    edge = brentq(lambda b: np.sqrt(2 / np.pi) / erfcx(b / np.sqrt(2)) - depth, -FAR, depth)
    return HalfSpace(_unit(mean), min(spread * edge, float(np.sqrt(squares.min()))))


def _are_one(first: HalfSpace, second: HalfSpace, u: Array, weights: Array) -> bool:
    """Whether two half-spaces belong to one region. Between two regions, failure is less likely than at either."""
    if first.is_refined and second.is_refined:
        return bool(np.linalg.norm(first.point - second.point) < SAME_POINT)
    if first.direction @ second.direction < 0:
        return False
    between = HalfSpace(_unit(first.direction + second.direction), (first.beta + second.beta) / 2)
    fullness = [weights @ (half.depth(u) >= 0) / ndtr(-half.beta) for half in (between, first, second)]
    return bool(fullness[0] >= VALLEY * min(fullness[1:]))


def _through(point: Array) -> HalfSpace:
    return HalfSpace(_unit(point), float(np.linalg.norm(point)))


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)


def _nearest(u: Array) -> Array:
    return u[np.linalg.norm(u, axis=1).argmin()]
