"""The search for regions of the failure domain that a sampler has missed, which goes by the sign of g.

A sampler follows g downhill, so it misses a mode that does not show in g until it is close. The search has three steps.

1. *Inflate.* If all standard normals are multiplied by s, a half-space at distance b holds the share Phi(-b / s) of the
   points, in any dimension and whatever the scale of g. An inflated point that fails outside the known regions is a
   *lead*.
2. *Trace.* Each lead is followed towards the origin, to the most likely place of its region. That also gives a rough
   probability of the region.
3. *Compare.* The region has been missed if the run has much less probability there.

A point at which the model gives no answer is treated as a failure, since it is not known to be safe.

The figures in the comments are from hard test problems with hidden modes. On these, 9% of runs are *bad*: they give up,
or are three standard errors off.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ...basics.common import Array
from ...core.stages import FarCalls
from ..fitting import snapped
from ..replicates import sobol_points
from ..standard import Sampled, StandardModel
from .regions import (
    NEGLIGIBLE,
    REGION_TOLERANCE,
    Region,
    fit_nearest_point,
    in_any_region,
    is_well_sampled,
    well_sampled_regions,
)

# Inflation brings even a negligible mode to this many standard deviations from the origin, so that 3% of the points
# fail in it. Halving the distance gives 19% bad runs, and doubling it 53%.
INFLATED_DISTANCE = 1.9
# Of this many inflated points, a dozen fail in such a flat mode. None does so once in 100,000 runs.
POINTS_FOR_A_FLAT_MODE = 400
# Of this many inflated points, six fail in a mode that needs four conditions at once.
POINTS_FOR_A_CORNER = 800
# A large run inflates one point for every this many points of a level, and so finds rarer modes.
LEVEL_POINTS_PER_INFLATED_POINT = 16
# Points in known regions are dropped without a call. Those may be most, so this many are drawn for each that is needed.
DRAWS_PER_INFLATED_POINT = 8
# If no failure is known, the search looks for modes up to this distance, where the probability is 3e-14. With half the
# distance, 67% of runs on far modes are bad instead of 6%.
BLIND_REACH = 7.5
# The search never looks beyond this distance, where the probability is 1e-33. A run with a smaller pf is more likely to
# be wrong than the search is to be too short.
LARGEST_REACH = 12.0
# Leads are ranked by how often they can be multiplied by this factor and still fail.
CONTRACTION = 0.8
# A lead this far from every known region cannot belong to one, so it is traced first. Without this rule, 19% of runs
# are bad.
NEW_REGION_DISTANCE = 3 * REGION_TOLERANCE
# Failures whose g is at least this share of a lead's may belong to its mode, and shallower ones have another unit.
# Without this distinction, 16% of runs are bad.
SAME_MODE_RATIO = 0.01

# A trace aims to have this share of each step's points fail. A larger share would slow the descent, and a smaller one
# would lose the region. Halving it gives 16% bad runs, and doubling it 22%.
TARGET_FAILING_SHARE = 0.3
# A thin region fails less often, so a step gets more points. It allows for a share down to this, which takes five times
# as many. Halving or doubling it raises the error of pf by about 15%.
LEAST_FAILING_SHARE = 0.06
# Each step moves the centre towards the origin by a share of its distance, which stays in this range. For a flat mode
# at distance 4 it settles at 0.27. Halving the range gives 22% bad runs, and doubling it 16%.
SHRINKAGE_RANGE = (0.12, 0.5)
# The logarithm of that shrinkage grows by this factor times the excess of the failing share over its target. Without
# this feedback, the error of pf is about a third larger.
SHRINKAGE_GAIN = 2.0
# A step makes progress if this share of its shrinkage remains once the failures have pushed the centre back. Halving it
# raises the error of pf by a fifth, and doubling it gives 22% bad runs.
LEAST_PROGRESS = 1 / 3
# The first steps aim at this many failures each, which is enough to keep to the region while the centre is far out.
FIRST_STEP_FAILURES = 7
# The last step aims at this many failures, which give the region's probability to about 25%.
LAST_STEP_FAILURES = 30
# The last step aims at this many failures for each input, if that is more. They put the centre within about one
# standard deviation of the most likely place.
LAST_STEP_FAILURES_PER_INPUT = 2.5
# After a step without progress, the aim for the number of failures grows by this factor.
STEP_GROWTH = 1.5
# A trace takes at most this many steps, which is twice what a flat mode needs in a hundred inputs. A lead is contracted
# at most as often.
MOST_STEPS = 40

# A difference in probability is significant if it exceeds this many standard errors of a run's pf. Halving the number
# gives 16% bad runs.
SIGNIFICANT_ERRORS = 3
# A trace's probability is rough, so a region counts as missed only if that exceeds the run's by this factor.
MISSED_FACTOR = 1.7
# A run with this many times less probability near a region has not seen it, so its stated error excuses no gap. Without
# this rule, subset simulation on 80 random systems is at worst 187% off instead of 21%.
UNSEEN_FACTOR = 10
# A region with this share of pf keeps the search going even if the run has it, since similar ones may be missing.
# Without this rule, subset simulation on 80 random systems is at worst 44% off instead of 21%.
MAJOR_SHARE = 0.02
# One search adds at most this many regions. More may be the facets of one curved boundary, which sampling covers at
# less cost. Halving the number gives 16% bad runs.
MOST_NEW_REGIONS = 12
# With d inputs, the search stops after 600 + 40 d calls without a find, which is about two traces.
CALLS_WITHOUT_A_FIND = 600
CALLS_WITHOUT_A_FIND_PER_INPUT = 40


def find_regions(
    model: StandardModel, sampled: Sampled, earlier: list[Region], n: int, rng: np.random.Generator
) -> tuple[list[Region], bool, FarCalls]:
    """Return the failure regions that matter, whether the search reached its limit with leads left, and its far calls.

    ``earlier`` are the regions that the run was built to cover, if any, and ``n`` is the size of its levels.
    """
    regions = [replace(region, is_missed=False) for region in earlier] or well_sampled_regions(sampled)
    most_regions = len(regions) + MOST_NEW_REGIONS
    most_idle_calls = CALLS_WITHOUT_A_FIND + CALLS_WITHOUT_A_FIND_PER_INPUT * model.d
    reliable_pf = 0 if sampled.trouble else sampled.pf

    inflated = _inflated_points(sampled.pf, regions, model.d, n, rng)
    g = _evaluate_with_nan_as_failure(model, inflated)
    leads, thresholds = _ranked_leads(model, inflated[g <= 0], g[g <= 0])
    calls_at_last_find = model.calls
    while len(leads) and len(regions) < most_regions and model.calls - calls_at_last_find < most_idle_calls:
        # This takes the first lead that is far from all regions. If there is none, it takes the first lead.
        chosen = np.argmin(in_any_region(regions, leads, NEW_REGION_DISTANCE))
        if region := _trace(model, leads[chosen], thresholds[chosen], regions, rng):
            known_probability = max(sum(known.probability for known in regions), reliable_pf)
            is_missed = _is_missed(region, sampled, regions)
            regions.append(replace(region, is_missed=is_missed))
            if is_missed or region.probability > MAJOR_SHARE * known_probability:
                calls_at_last_find = model.calls
        is_unexplained = ~in_any_region(regions, leads, REGION_TOLERANCE)
        is_unexplained[chosen] = False
        leads, thresholds = leads[is_unexplained], thresholds[is_unexplained]
    return regions, len(leads) > 0 and len(regions) == most_regions, FarCalls(inflated, g <= 0)


def needs_resampling(sampled: Sampled, regions: list[Region]) -> bool:
    """Tell whether the run has missed more than a negligible share of pf. For an unreliable run, any region counts."""
    missed = sum(region.probability for region in regions if region.is_missed and not region.is_unanswered)
    return missed > (0 if sampled.trouble else NEGLIGIBLE * sampled.pf)


def _inflated_points(pf: float, known: list[Region], d: int, n: int, rng: np.random.Generator) -> Array:
    """Draw points outside the ``known`` regions, so widely that some fail in any flat mode that is not negligible."""
    # The reach is the distance of a flat mode that is just negligible.
    reach = min(float(snapped(-ndtri(NEGLIGIBLE * pf))), LARGEST_REACH) if pf else BLIND_REACH
    points = _number_of_inflated_points(n)
    outside = np.empty((0, d))
    for uniforms in np.split(sobol_points(DRAWS_PER_INFLATED_POINT * points, d, rng), DRAWS_PER_INFLATED_POINT):
        # No single input needs to go further than this, and models tend to break out there.
        u = np.clip(reach / INFLATED_DISTANCE * ndtri(uniforms), -reach - 1, reach + 1)
        outside = np.vstack([outside, u[~in_any_region(known, u, REGION_TOLERANCE)]])
        if len(outside) >= points:
            break
    return outside[:points]


def _number_of_inflated_points(n: int) -> int:
    """Return how many points go with levels of ``n``. A larger run states a smaller error, so it must look harder."""
    return max(
        min(n, POINTS_FOR_A_FLAT_MODE),
        min(n // 2, POINTS_FOR_A_CORNER),
        n // LEVEL_POINTS_PER_INFLATED_POINT,
    )


def _ranked_leads(model: StandardModel, u: Array, g: Array) -> tuple[Array, Array]:
    """Return the failures ``u`` in the order in which to trace them, and the threshold on g for each trace.

    Each failure is first moved towards the origin for as long as it still fails. It is then listed twice, since two
    rankings take turns. The leads that moved furthest point to the most likely regions, and are traced on g <= 0. Those
    with the lowest g point to a crash or to a mode with a larger unit. They are traced with a threshold below 0, since
    much shallower failures would draw them into another mode.
    """
    contractions = np.zeros(len(u))
    moving = np.arange(len(u))
    while len(moving) and contractions.max() < MOST_STEPS:
        closer_g = _evaluate_with_nan_as_failure(model, CONTRACTION * u[moving])
        still_fails = closer_g <= 0
        moving = moving[still_fails]
        u[moving] = CONTRACTION * u[moving]
        g[moving] = closer_g[still_fails]
        contractions[moving] += 1

    by_contractions = np.argsort(-contractions, kind="stable")
    by_g = np.lexsort((-contractions, g))
    in_turn = np.column_stack([by_contractions, by_g]).ravel()
    thresholds = np.column_stack([np.zeros(len(u)), SAME_MODE_RATIO * g[by_g]]).ravel()
    return u[in_turn], thresholds


def _evaluate_with_nan_as_failure(model: StandardModel, u: Array) -> Array:
    g = model.evaluate_or_nan(u)
    return np.where(np.isnan(g), -np.inf, g)


def _trace(
    model: StandardModel, lead: Array, threshold: float, known: list[Region], rng: np.random.Generator
) -> Region | None:
    """Follow a lead to the most likely place with g <= ``threshold``, and return the region there.

    Return None if the trace runs into a ``known`` region, or finds no failure at all.

    Each step moves the centre towards the origin, scatters points around it, and takes the mean of those that fail as
    the new centre. The centre thus keeps its distance only in the directions in which safe points push it back. Once it
    stops coming closer, the steps get more points, since only its noise in the other directions is left to remove.
    """
    centre = lead
    failures = np.empty((0, model.d))
    failures_wanted = float(FIRST_STEP_FAILURES)
    last_failures_wanted = max(LAST_STEP_FAILURES_PER_INPUT * model.d, LAST_STEP_FAILURES)
    shrinkage = SHRINKAGE_RANGE[1] / 2
    average_share = TARGET_FAILING_SHARE
    for _ in range(MOST_STEPS):
        mean = (1 - shrinkage) * centre
        points = round(failures_wanted / min(max(average_share, LEAST_FAILING_SHARE), TARGET_FAILING_SHARE))
        u = mean + rng.standard_normal((points, model.d))
        u = u[~in_any_region(known, u)]
        g = model.evaluate_or_nan(u)
        failed = (g <= threshold) | np.isnan(g)

        failing_share = np.count_nonzero(failed) / points
        average_share = (average_share + failing_share) / 2
        adjustment = math.exp(SHRINKAGE_GAIN * (failing_share - TARGET_FAILING_SHARE))
        shrinkage = np.clip(shrinkage * adjustment, *SHRINKAGE_RANGE)
        if not failing_share:
            # After several steps without a failure, the trace has lost the region.
            if average_share < LEAST_FAILING_SHARE**2:
                break
            continue

        previous_distance = np.linalg.norm(centre)
        failures = u[failed]
        centre = failures.mean(axis=0)
        if in_any_region(known, centre, REGION_TOLERANCE):
            return None
        # Each step is an importance sample, whose weights are the standard normal density over that of the step.
        probability = (np.exp(mean @ mean / 2 - failures @ mean) / points).sum()
        is_unanswered = np.isnan(g[failed]).mean() > 0.5
        was_pushed_back = np.linalg.norm(centre) > (1 - LEAST_PROGRESS * shrinkage) * previous_distance
        if was_pushed_back:
            if failures_wanted == last_failures_wanted:
                break
            failures_wanted = min(STEP_GROWTH * failures_wanted, last_failures_wanted)
    if not len(failures):
        return None
    return Region(fit_nearest_point(failures, np.ones(len(failures))), probability, is_unanswered)


def _is_missed(region: Region, sampled: Sampled, known: list[Region]) -> bool:
    """Tell whether the run has too little probability in a newly traced region.

    The trace left out the points in the ``known`` regions, so the run's samples in those are left out too.
    """
    if sampled.trouble:
        return True
    is_near = in_any_region([region], sampled.u, 2 * REGION_TOLERANCE)
    rows = np.flatnonzero(is_near & ~in_any_region(known, sampled.u))
    # If the run has seen the region, a small gap is part of the scatter that its standard error states.
    run_has_seen_it = sampled.probability(is_near) > region.probability / UNSEEN_FACTOR
    allowed_gap = sampled.pf_cov * sampled.pf / 2 if run_has_seen_it else 0
    if region.probability > MISSED_FACTOR * sampled.probability(rows) + allowed_gap:
        return True
    # Where an importance sample is thin, its weights have a heavy tail that the standard error does not show.
    is_importance_sample = sampled.ancestors is None
    is_significant = region.probability > SIGNIFICANT_ERRORS * sampled.pf_cov * sampled.pf
    return is_importance_sample and is_significant and not is_well_sampled(sampled, rows)
