"""The run that active learning returns: a large importance sample of the surrogate's failures.

The error of its pf has three independent parts: the uncertainty of the surrogate, the sampling error, and an allowance
for what the surrogate's tests cannot show.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basics.common import Z_95, Array
from ..basics.weights import resample
from ..core.run import Run
from ..core.stages import Step
from ..inputs.base import Inputs
from ..sampling.hidden_modes.regions import NEGLIGIBLE
from ..sampling.replicates import REPLICATES, replicate_cov
from ..surrogates.surrogate import Surrogate
from .learner import Learner
from .survey import (
    SURVEY_SAMPLES,
    THOROUGH_FACTOR,
    Survey,
    clip_and_transform,
    draw_uncertain_points,
    estimate_pf_error,
    make_survey,
    sample_failures,
)

# The failure samples hold about this many numbers, which take 5 MB in a saved run.
SAMPLE_VALUES = 600_000
# Their number stays in this range. The upper end gives even a small index to 1%.
SAMPLE_SIZE_RANGE = (20_000, 150_000)
# Below this tolerance, the sampling error would outweigh the surrogate's error.
FINE_TOLERANCE = 0.005
# The sample is then this many times as large.
FINE_SAMPLE_FACTOR = 3
# Even a rare branch gets this share of the sample size.
LEAST_BRANCH_SHARE = 0.05
# The samples are drawn in only about this many levels, since Sobol' points gain from long sequences.
SAMPLING_LEVELS = 3
# A branch with several regions is sampled with more care if its error exceeds this share of the tolerance. Without
# this, pf of the springs in series is 2.3% off instead of 1%.
SAMPLING_SHARE_OF_TOLERANCE = 0.5

# A run stops when its error happens to look small, so the stated error is multiplied by this.
ERROR_FACTOR = 1.25
# It is multiplied by this instead if the surrogate has not passed its tests, or has had to round off a jump.
ERROR_FACTOR_IF_UNCONVERGED = 2.0
# The tests cannot show an error below about one tolerance, so this share of the tolerance is always allowed for.
UNDETECTED_SHARE_OF_TOLERANCE = 1 / 3
# A rough surrogate can also absorb a small mode without a trace, as it does the footing's middle column. So this share
# of the misclassified probability is allowed for too.
UNDETECTED_SHARE_OF_MISCLASSIFIED = 0.2


class _FailureSample(NamedTuple):
    """Failures of a surrogate, with the probability that each stands for and the replicate that it belongs to."""

    u: Array
    masses: Array
    replicates: Array
    converged: bool


def build_run(learner: Learner, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> Run:
    """Sample the learner's final surrogate, and return the run.

    Its history has only the last step, and its ``converged`` tells only whether the surrogate could be sampled well.
    """
    surrogate = learner.fit.final_surrogate()
    survey = make_survey(surrogate, inputs, rng, thorough=True)
    failures = _sample_branches(surrogate, inputs, survey, tolerance, rng)
    _, x = clip_and_transform(inputs, failures.u)
    masses = failures.masses
    pf = min(float(masses.sum()), 1.0)

    # The uncertain points that fail come from a part of the large sample, and the safe ones from the survey.
    drawn = resample(masses, THOROUGH_FACTOR * SURVEY_SAMPLES, rng) if pf else np.empty(0, int)
    rows, copies = np.unique(drawn, return_counts=True)
    subsample = Survey(failures.u[rows], x[rows], pf * copies / max(copies.sum(), 1), surrogate.z_scores(x[rows]))
    error_factor = ERROR_FACTOR * learner.error_factor
    if not learner.converged or learner.fit.seems_to_jump:
        error_factor = ERROR_FACTOR_IF_UNCONVERGED * max(learner.error_factor, learner.far_error_factor)
    uncertain = draw_uncertain_points(subsample, survey, error_factor, rng)
    estimate = estimate_pf_error(surrogate, uncertain, pf, rng)
    misclassified_share = min(estimate.misclassified / pf, 1) if pf else 0.0
    undetected_error = math.hypot(
        UNDETECTED_SHARE_OF_TOLERANCE * tolerance, UNDETECTED_SHARE_OF_MISCLASSIFIED * misclassified_share
    )
    surrogate = replace(surrogate, uncertain=uncertain._replace(unseen=undetected_error))

    other_errors = 0.0
    if pf:
        other_errors = pf * math.hypot(replicate_cov(failures.replicates, masses, REPLICATES), undetected_error)
    low = pf - math.hypot(pf - estimate.low, Z_95 * other_errors)
    high = pf + math.hypot(estimate.high - pf, Z_95 * other_errors)

    calls = learner.training.calls_spent
    in_mode = surrogate.margins(x) <= 0 if surrogate.modes else None
    return Run(
        inputs=inputs,
        pf=pf,
        pf_cov=math.hypot(estimate.rms_error, other_errors) / pf if pf else math.inf,
        samples=x,
        weights=masses / masses.sum(),
        chains=failures.replicates,
        dependence="replicates",
        calls=calls,
        origin="surrogate",
        method="active learning",
        converged=failures.converged,
        modes={} if in_mode is None else dict(zip(surrogate.modes, (masses @ in_mode).tolist(), strict=True)),
        in_mode=in_mode,
        surrogate=surrogate,
        history=(Step(calls, pf, max(low, 0.0), min(high, 1.0)),),
    )


def _sample_size(d: int, tolerance: float) -> float:
    """Return how many failure samples a run with ``d`` inputs should have."""
    factor = FINE_SAMPLE_FACTOR if tolerance < FINE_TOLERANCE else 1
    return np.clip(SAMPLE_VALUES / d, *SAMPLE_SIZE_RANGE) * factor


def _sample_branches(
    surrogate: Surrogate, inputs: Inputs, survey: Survey, tolerance: float, rng: np.random.Generator
) -> _FailureSample:
    """Sample the failures of each branch, with an effort in proportion to its share of pf, and join the samples."""
    u = [np.empty((0, len(inputs.names)))]
    masses = [np.empty(0)]
    replicates = [np.empty(0, int)]
    converged = True
    size = _sample_size(len(inputs.names), tolerance)
    for branch, z_scores in zip(surrogate.branches, survey.z_scores, strict=True):
        share = (survey.masses @ (z_scores <= 0)) / (survey.pf or 1)
        if not share:
            continue
        n_failures = int(size * np.clip(round(share, 1), LEAST_BRANCH_SHARE, 1))
        per_level = max(n_failures // SAMPLING_LEVELS, 2 * SURVEY_SAMPLES)
        largest_cov = SAMPLING_SHARE_OF_TOLERANCE * tolerance / share
        sample = partial(sample_failures, branch.mean, inputs, per_level, n_failures, rng, largest_cov=largest_cov)
        sampled = sample(search=True)
        if sampled.trouble:
            # The sampler's checks raise a false alarm now and then, and a second attempt costs no model call.
            sampled = sample(search=True)
        if sampled.trouble and share > NEGLIGIBLE:
            converged = False

        # A point at which m branches fail can turn up in m samples, so it counts 1 / m in each (Karp and Luby, 1983).
        _, x = clip_and_transform(inputs, sampled.u)
        others_fail = [other.mean(x) <= 0 for other in surrogate.branches if other is not branch]
        u.append(sampled.u)
        masses.append(sampled.weights / (1 + np.sum(others_fail, axis=0)))
        replicates.append(sampled.chains)
    return _FailureSample(np.vstack(u), np.concatenate(masses), np.concatenate(replicates), converged)
