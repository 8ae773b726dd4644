"""The run that active learning returns: a large importance sample on the surrogate, with the surrogate's error."""

import math
from dataclasses import replace

import numpy as np

from ..core.common import Z_95, Array
from ..core.run import Run
from ..core.stages import Step
from ..core.surrogate import UncertainPoints
from ..core.weights import resample
from ..inputs.base import Inputs
from ..sampling.hidden_modes.regions import NEGLIGIBLE
from ..sampling.replicates import REPLICATES, replicate_cov
from .learner import Learner
from .surrogates.surrogate import Surrogate
from .survey import SAMPLES, THOROUGH, Survey, doubt_of, reachable, sample, survey, verdict

SAMPLE_VALUES = 600_000  # failure samples times inputs, which a saved run holds in 5 MB
SAMPLE_RANGE = (20_000, 150_000)  # the most give even a small index to 1%
FINE, FINER = 0.005, 3  # below this tolerance the sample's error would outweigh the surrogate's, so it is larger
LEAST_EFFORT = 0.05  # the share of that number which even a rare branch gets
LEVELS_WORTH = 3  # the samples come in about so many levels, since Sobol' points gain from long sequences
# A process takes its kernel and its pieces as known, though they were fitted. So its errors are taken to be larger.
CAUTION = 1.25
CAUTION_IF_UNFINISHED = 2.0  # it has then not passed the tests
UNSEEN = 1 / 3  # tolerances. The tests cannot show an error below about one, so this much is always allowed for


def run_on(learner: Learner, inputs: Inputs, tolerance: float, rng: np.random.Generator) -> Run:
    """The result, with a history of one step. It is not converged if the sampler had trouble with the surrogate."""
    surrogate, calls = learner.final_surrogate(), learner.ledger.spent
    around = survey(surrogate, inputs, rng, thorough=True)
    u, masses, chains, sound = _failures(surrogate, inputs, around, _sample_size(len(inputs.names), tolerance), rng)
    x, pf = reachable(inputs, u)[1], min(float(masses.sum()), 1.0)

    rows, copies = np.unique(resample(masses, THOROUGH * SAMPLES, rng) if pf else chains, return_counts=True)
    inside = Survey(u[rows], x[rows], pf * copies / max(copies.sum(), 1), surrogate.scores(x[rows]))
    doubt, caution = doubt_of(inside, around, rng), CAUTION if learner.converged else CAUTION_IF_UNFINISHED
    surrogate = replace(surrogate, uncertain=UncertainPoints(doubt.x, caution * doubt.masses, UNSEEN * tolerance))
    found = verdict(surrogate, surrogate.uncertain, pf, rng)
    further = pf * math.hypot(replicate_cov(chains, masses, REPLICATES), surrogate.uncertain.unseen) if pf else 0.0
    low, high = pf - math.hypot(pf - found.low, Z_95 * further), pf + math.hypot(found.high - pf, Z_95 * further)

    failing = surrogate.margins(x) <= 0 if surrogate.modes else None
    return Run(
        inputs=inputs,
        pf=pf,
        pf_cov=math.hypot(found.deviation, further) / pf if pf else math.inf,
        samples=x,
        weights=masses / masses.sum(),
        chains=chains,
        dependence="replicates",
        calls=calls,
        origin="surrogate",
        method="active learning",
        converged=sound,
        modes={} if failing is None else dict(zip(surrogate.modes, (masses @ failing).tolist(), strict=True)),
        in_mode=failing,
        surrogate=surrogate,
        history=(Step(calls, pf, max(low, 0.0), min(high, 1.0)),),
    )


def _sample_size(d: int, tolerance: float) -> float:
    return np.clip(SAMPLE_VALUES / d, *SAMPLE_RANGE) * (FINER if tolerance < FINE else 1)


def _failures(
    surrogate: Surrogate, inputs: Inputs, around: Survey, size: float, rng: np.random.Generator
) -> tuple[Array, Array, Array, bool]:
    """Failure samples of each branch in turn, their probabilities and replicates, and whether all went well."""
    d = len(inputs.names)
    u, masses, chains, sound = [np.empty((0, d))], [np.empty(0)], [np.empty(0, int)], True
    for branch, scores in zip(surrogate.branches, around.scores, strict=True):
        if not (share := (around.masses @ (scores <= 0)) / (around.pf or 1)):
            continue
        wanted = int(size * np.clip(round(share, 1), LEAST_EFFORT, 1))
        sampled = sample(branch.mean, inputs, max(wanted // LEVELS_WORTH, 2 * SAMPLES), wanted, rng, search=True)
        x = reachable(inputs, sampled.u)[1]
        others = [other.mean(x) <= 0 for other in surrogate.branches if other is not branch]
        u.append(sampled.u)
        masses.append(sampled.weights / (1 + np.sum(others, axis=0)))  # Karp and Luby, as for named modes
        chains.append(sampled.chains)
        sound = sound and not (sampled.trouble and share > NEGLIGIBLE)
    return np.vstack(u), np.concatenate(masses), np.concatenate(chains), sound
