"""The search for parts of the failure domain that a sampler has missed, by the sign of g.

A sampler follows g downhill, so it misses a mode that gives no sign in g until it is close. But if all standard
normals are multiplied by s, a half-space at distance b is hit with probability Phi(-b / s), in any dimension and
whatever the scale of g. Each hit that the run's own failures do not explain is traced to the most likely place of its
part. There, the probability of failure is compared with what the run found.

A point at which the model gives no answer is treated as a failure, since it is not known to be safe.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...core.common import Array
from ..fitting import snapped
from ..replicates import uniforms
from ..standard import Sampled, StandardModel
from .regions import NEGLIGIBLE, SLACK, Part, centre_of, known_parts, well_sampled, within

# The inflated points
HIT_DEPTH = 1.9  # the inflation brings even a negligible mode this close, so that 3% of the points hit it
FLAT_POINTS = 400  # give a dozen such hits, and none once in 100,000 runs
CORNER_POINTS = 800  # give six hits of a mode that needs four conditions at once
LARGE_RUNS = 16  # a large run spends one in this many of a level's calls, and then sees rarer modes
TOUCHED = 10  # a run with this many times less of a part has not seen it, so its own error excuses nothing
SPARE_DRAWS = 8  # points in known parts cost no call and are replaced; many modes can hold most of them
BLIND_REACH = 7.5  # how far to look if no failure is known: a probability of 3e-14
MOST_REACH = 12.0  # a probability of 1e-33, below which a run is more likely wrong than the search too short
PULL = 0.8  # hits are ranked by how often they can be drawn in by this factor and still fail
STRANGER = 3 * SLACK  # a hit this far short of every part seen is no second hit of one, so it goes first
SAME_KIND = 0.01  # failures at least this share as deep as a hit may belong to its mode; the rest have another unit

# The trace of one hit
FAILING_SHARE = 0.3  # of a step's points. More would slow the descent, and fewer would lose the trail
LEAST_SHARE = 0.06  # a thin part fails less often; a step grows to make up for that, but at most fivefold
SHRINK_RANGE = (0.12, 0.5)  # of the centre in one step; a flat mode at distance 4 settles at 0.27
GAIN = 2.0  # the logarithm of the shrinking grows by this times the failing share's excess over its aim
PROGRESS = 1 / 3  # of the shrinking, which must remain once the failures have pushed the centre back
FIRST_FAILURES = 7  # a step: enough to keep the trail while the centre is far out
LAST_FAILURES = 30  # in the last step, for a probability within about 25%
FAILURES_PER_INPUT = 2.5  # if that is more: it puts the centre within about one deviation of the best place
GROWTH = 1.5  # of the steps, once the centre no longer comes closer
MOST_STEPS = 40  # twice what a flat mode needs in a hundred inputs

# The verdict
BEYOND_CHANCE = 3  # standard errors of a run's pf
SHORTFALL = 1.7  # a trace's probability is rough, so it must exceed the run's by this factor
MAJOR = 0.02  # a part with this share of pf keeps the search going even if the run has it: its like may be missing
MOST_PARTS = 12  # in one search. More may be the facets of one curved edge, which sampling covers at less cost
IDLE_CALLS = (600, 40)  # and so many for each input, about two full traces, may find nothing before the search ends


def search(
    model: StandardModel, sampled: Sampled, earlier: list[Part], n: int, rng: np.random.Generator
) -> tuple[list[Part], bool]:
    """The parts of the failure domain that matter, known or not, and whether the search stopped with more to come.

    ``earlier`` are the parts that the run was built to cover, if any, and ``n`` is the size of its levels.
    """
    parts = [replace(part, missed=False) for part in earlier] or known_parts(sampled)
    most = len(parts) + MOST_PARTS
    hits, levels = _ranked_hits(model, _inflated(sampled.pf, parts, model.d, n, rng))
    last_find = model.calls
    while len(hits) and len(parts) < most and model.calls - last_find < IDLE_CALLS[0] + IDLE_CALLS[1] * model.d:
        chosen = np.argmin(within(parts, hits, STRANGER))  # the first that is far from all parts, or else the first
        if part := _trace(model, hits[chosen], levels[chosen], parts, rng):
            total = max(sum(other.probability for other in parts), 0 if sampled.trouble else sampled.pf)
            parts.append(replace(part, missed=_is_missed(part, sampled, parts)))
            if parts[-1].missed or part.probability > MAJOR * total:
                last_find = model.calls
        left = ~within(parts, hits, SLACK)
        left[chosen] = False
        hits, levels = hits[left], levels[left]
    return parts, len(hits) > 0 and len(parts) == most


def falls_short(sampled: Sampled, parts: list[Part]) -> bool:
    """Whether the run has missed more than a negligible share of the failures."""
    missed = sum(part.probability for part in parts if part.missed and not part.unanswered)
    return missed > (0 if sampled.trouble else NEGLIGIBLE * sampled.pf)


def _inflated(pf: float, known: list[Part], d: int, n: int, rng: np.random.Generator) -> Array:
    """Points outside the known parts, spread so widely that they hit any flat mode that is not negligible."""
    reach = min(float(snapped(-ndtri(NEGLIGIBLE * pf))), MOST_REACH) if pf else BLIND_REACH
    points = _search_points(n)
    u = reach / HIT_DEPTH * ndtri(uniforms(SPARE_DRAWS * points, d, rng))
    u = np.clip(u, -reach - 1, reach + 1)  # no single input needs to go further, where models tend to break
    return u[~within(known, u, SLACK)][:points]


def _search_points(n: int) -> int:
    """How many inflated points go with levels of ``n``. A larger run states a smaller error, so it looks harder."""
    return max(min(n, FLAT_POINTS), min(n // 2, CORNER_POINTS), n // LARGE_RUNS)


def _ranked_hits(model: StandardModel, u: Array) -> tuple[Array, Array]:
    """The failures among ``u``, each drawn in while it still fails, with the level of g that its trace follows.

    Two rankings take turns. The hits that got furthest in point to the most likely parts. Those with the lowest g point
    to a crash or a larger unit, and their traces pass over much shallower failures, which would lead them astray.
    """
    g = _values(model, u)
    u, g = u[g <= 0], g[g <= 0]
    pulls, moving = np.zeros(len(u)), np.arange(len(u))
    while len(moving) and pulls.max() < MOST_STEPS:
        closer = _values(model, PULL * u[moving])
        moving = moving[closer <= 0]
        u[moving], g[moving] = PULL * u[moving], closer[closer <= 0]
        pulls[moving] += 1
    by_depth, by_value = np.argsort(-pulls, kind="stable"), np.lexsort((-pulls, g))
    in_turn = np.column_stack([by_depth, by_value]).ravel()
    levels = np.column_stack([np.zeros(len(u)), SAME_KIND * g[by_value]]).ravel()
    return u[in_turn], levels


def _values(model: StandardModel, u: Array) -> Array:
    g = model.tolerant(u)
    return np.where(np.isnan(g), -np.inf, g)


def _trace(
    model: StandardModel, centre: Array, level: float, seen: list[Part], rng: np.random.Generator
) -> Part | None:
    """Follow a hit to the most likely place with g <= ``level``. Gives None if the trail leads into a part seen.

    Each step moves the centre towards the origin, scatters points around it, and takes the mean of those that fail.
    Only the directions in which failure pushes back survive this. The steps grow as the centre gets close, since its
    noise in the other directions is then all that is left to remove.
    """
    wanted, last_wanted = float(FIRST_FAILURES), max(FAILURES_PER_INPUT * model.d, LAST_FAILURES)
    shrink, usual_share, part = SHRINK_RANGE[1] / 2, FAILING_SHARE, None
    for _ in range(MOST_STEPS):
        mean = (1 - shrink) * centre
        points = round(wanted / np.clip(usual_share, LEAST_SHARE, FAILING_SHARE))
        u = mean + rng.standard_normal((points, model.d))
        u = u[~within(seen, u)]
        g = model.tolerant(u)
        failed = ~(g > level)
        share = failed.sum() / points
        usual_share = (usual_share + share) / 2
        shrink = np.clip(shrink * math.exp(GAIN * (share - FAILING_SHARE)), *SHRINK_RANGE)
        if not share:
            if usual_share < LEAST_SHARE**2:
                break
            continue
        before, centre = centre, u[failed].mean(axis=0)
        if within(seen, centre, SLACK):
            return None
        weights = np.exp(mean @ mean / 2 - u[failed] @ mean) / points  # the normal density over that of the step
        part = Part(centre_of(u[failed], np.ones(len(weights))), weights.sum(), np.isnan(g[failed]).mean() > 0.5)
        if np.linalg.norm(centre) > (1 - PROGRESS * shrink) * np.linalg.norm(
            before
        ):  # failure pushed most of the way back
            if wanted == last_wanted:
                break
            wanted = min(GROWTH * wanted, last_wanted)
    return part


def _is_missed(part: Part, sampled: Sampled, seen: list[Part]) -> bool:
    """Whether the run holds too little of a part that lies outside those seen."""
    if sampled.trouble:
        return True
    near = within([part], sampled.u, 2 * SLACK)
    rows = np.flatnonzero(near & ~within(seen, sampled.u))
    # Beside the run's samples, a small gap is part of the scatter that its error states. Far from them, none is.
    scatter = sampled.pf_cov * sampled.pf / 2 if sampled.probability(near) > part.probability / TOUCHED else 0
    if part.probability > SHORTFALL * sampled.probability(rows) + scatter:
        return True
    # Where an importance sample is thin, its weights have a heavy tail that the stated error does not show.
    weighted = sampled.ancestors is None
    return (
        weighted and part.probability > BEYOND_CHANCE * sampled.pf_cov * sampled.pf and not well_sampled(sampled, rows)
    )
