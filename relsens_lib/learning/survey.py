"""Sampling a surrogate, to learn where it fails, where its sign is uncertain, and what that means for pf.

A *survey* is an importance sample of all the points that may fail: those at which the surrogate is not sure that the
model is safe. It needs no model calls.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr
from tqdm import tqdm

from ..basics.common import UPPER_LEVEL, Array
from ..basics.normal import FAR
from ..basics.weights import resample
from ..core.limit_state import PlainLimitState
from ..inputs.base import Inputs, from_natural
from ..sampling.adaptation import adapt
from ..sampling.completion import POINTS_PER_INPUT, search_and_resample
from ..sampling.mixture import Mixture
from ..sampling.standard import Sampled, StandardModel
from ..surrogates.surrogate import Branch, Surrogate, UncertainPoints

# A sign counts as certain beyond this z-score. Further out, the tail of a normal distribution means little.
CERTAIN_Z = 3.0

# Halving or doubling any of the next five sizes changes little.
# An ordinary survey has at least this many points in each level of cross-entropy.
POINTS_PER_LEVEL = 800
# It collects at least this many samples that may fail, in equal parts from the branches. At the end of a run, a tenth
# of them have an uncertain sign.
SURVEY_SAMPLES = 2500
# A thorough survey, which may end the run, is this many times as large. It also searches for hidden failure regions.
THOROUGH_FACTOR = 4
# This many uncertain points on each side of the boundary represent the uncertainty of the surrogate.
UNCERTAIN_POINTS_PER_SIDE = 200
# This many functions are drawn from the surrogate, which gives the standard deviation of pf to 4%.
POSTERIOR_DRAWS = 400

# If an input's distribution is undefined even this close to its median, the input model is at fault.
SMALLEST_SCORE_LIMIT = 4.0


def clip_and_transform(inputs: Inputs, u: Array) -> tuple[Array, Array]:
    """Clip standard normal points to where the inputs' distributions are defined, and return them as u and as x.

    Each coordinate has one limit for all the points. It is below ``FAR`` only if it has to be.
    """
    for limit in np.arange(FAR, SMALLEST_SCORE_LIMIT, -0.5):
        clipped = np.clip(u, -limit, limit)
        with suppress(ValueError):
            x = from_natural(inputs, clipped)
            break
    else:
        # No limit has helped, so let the transform raise its error, which names the input.
        return u, from_natural(inputs, u)

    # Free the coordinates that were not the cause, since failure may lie far out along one of them.
    widest = np.clip(u, -FAR, FAR)
    for column in np.flatnonzero((clipped != widest).any(axis=0)):
        freed = clipped.copy()
        freed[:, column] = widest[:, column]
        with suppress(ValueError):
            clipped, x = freed, from_natural(inputs, freed)
    return clipped, x


class _ClippedModel(StandardModel):
    """A model that clips its points, so that x stays finite if cross-entropy walks out on a branch that cannot fail."""

    def __call__(self, u: Array) -> Array:
        _, x = clip_and_transform(self.inputs, u)
        return self._noted(self.model(x))


@dataclass(frozen=True)
class Survey:
    """An importance sample of the points that may fail.

    Attributes
    ----------
    u, x : ndarray, shape (n, d)
        The points, in standard normal and in physical space.
    masses : ndarray, shape (n,)
        The probability that each point stands for.
    z_scores : ndarray, shape (branches, n)
        The z-score of each branch of the surrogate at each point.
    """

    u: Array
    x: Array
    masses: Array
    z_scores: Array

    @property
    def fails(self) -> Array:
        """Whether the surrogate fails at each point."""
        return self.z_scores.min(axis=0, initial=CERTAIN_Z) <= 0

    @property
    def pf(self) -> float:
        """The surrogate's probability of failure."""
        return min(float(self.masses @ self.fails), 1.0)

    @property
    def chance_of_wrong_sign(self) -> Array:
        """The probability at each point that the model does not have the surrogate's sign."""
        chance_safe = ndtr(self.z_scores).prod(axis=0)
        may_be_safe = self.z_scores.min(axis=0, initial=CERTAIN_Z) > -CERTAIN_Z
        return np.where(self.fails, chance_safe, 1 - chance_safe) * may_be_safe

    def of(self, surrogate: Surrogate) -> "Survey":
        """Return the same points as a survey of a later surrogate. It lacks any that only the later one may fail at."""
        return replace(self, z_scores=surrogate.z_scores(self.x))

    def draw_uncertain(self, among: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw a few uncertain points from those marked in ``among``, and return their rows and their masses."""
        # The square root gives the estimate of least variance.
        weights = self.masses * np.sqrt(self.chance_of_wrong_sign) * among
        if not weights.any():
            return np.empty(0, int), np.empty(0)
        rows, copies = np.unique(resample(weights, UNCERTAIN_POINTS_PER_SIDE, rng), return_counts=True)
        expected_copies = UNCERTAIN_POINTS_PER_SIDE * weights[rows] / weights.sum()
        # A point that was sure to be drawn keeps its mass. Any other also stands for points that were not drawn.
        return rows, self.masses[rows] * np.where(expected_copies < 1, copies / expected_copies, 1)


def make_survey(surrogate: Surrogate, inputs: Inputs, rng: np.random.Generator, *, thorough: bool = False) -> Survey:
    """Sample each branch wherever it may fail, and join the samples."""
    d = len(inputs.names)
    factor = THOROUGH_FACTOR if thorough else 1
    per_level = factor * max(POINTS_PER_LEVEL, POINTS_PER_INPUT * d)
    per_branch = factor * SURVEY_SAMPLES // (len(surrogate.branches) or 1)
    samples = [
        sample_failures(partial(_lower_confidence_bound, branch), inputs, per_level, per_branch, rng, search=thorough)
        for branch in surrogate.branches
    ]
    u, x = clip_and_transform(inputs, np.vstack([np.empty((0, d)), *(sampled.u for sampled in samples)]))
    masses = np.concatenate([np.empty(0), *(sampled.weights for sampled in samples)])
    z_scores = surrogate.z_scores(x)
    # A point at which m branches may fail can turn up in m samples, so it counts 1 / m in each.
    multiplicity = np.maximum((z_scores <= CERTAIN_Z).sum(axis=0), 1)
    return Survey(u, x, masses / multiplicity, z_scores)


def sample_failures(
    margin: Callable[[Array], Array],
    inputs: Inputs,
    per_level: int,
    n_failures: int,
    rng: np.random.Generator,
    *,
    search: bool,
    largest_cov: float | None = None,
) -> Sampled:
    """Sample the failures of a cheap function by cross-entropy. The weights add up to its probability of failure.

    With ``search``, also look for failure regions that cross-entropy has missed. If there are several, and pf has
    more than the ``largest_cov``, sample them afresh with a mixture for each.
    """
    model = _ClippedModel(PlainLimitState(margin), inputs, tqdm(disable=True))
    sampled = adapt(model, Mixture.standard(model.d), math.inf, per_level, n_failures, rng)
    if search:
        sampled = search_and_resample(model, sampled, per_level, n_failures, rng, largest_cov=largest_cov).sampled
    within = np.abs(sampled.u).max(axis=1) < FAR
    return replace(sampled, u=sampled.u[within], weights=sampled.weights[within], chains=sampled.chains[within])


def _lower_confidence_bound(branch: Branch, x: Array) -> Array:
    """Return a function of ``x`` that is positive only where the branch is certain to be safe."""
    bound = np.full(len(x), -np.inf)
    for piece in branch.pieces:
        mean, std = piece.predict(x)
        bound = np.maximum(bound, mean - CERTAIN_Z * np.hypot(std, piece.noise_std))
    return bound


def draw_uncertain_points(
    failing_from: Survey, safe_from: Survey, error_factor: float, rng: np.random.Generator
) -> UncertainPoints:
    """Draw uncertain points on both sides of the boundary: failing ones from one survey, safe ones from another.

    The two surveys differ only at the end of a run, which has a larger sample of failures. All the masses are
    multiplied by ``error_factor``, and with them every error that is computed from these points.
    """
    failing_rows, failing_masses = failing_from.draw_uncertain(failing_from.fails, rng)
    safe_rows, safe_masses = safe_from.draw_uncertain(~safe_from.fails, rng)
    x = np.vstack([failing_from.x[failing_rows], safe_from.x[safe_rows]])
    return UncertainPoints(x, error_factor * np.r_[failing_masses, safe_masses])


@dataclass(frozen=True)
class PfEstimate:
    """A surrogate's pf, and how it varies among the functions that fit the calls.

    Attributes
    ----------
    pf, low, high : float
        The surrogate's probability of failure, and its 95% bounds.
    rms_error : float
        The root-mean-square difference between the functions' probabilities of failure and ``pf``.
    misclassified : float
        The mean probability on which one function disagrees with the median function, so noise alone does not count.
    """

    pf: float
    low: float
    high: float
    rms_error: float
    misclassified: float


def estimate_pf_error(
    surrogate: Surrogate, uncertain: UncertainPoints, pf: float, rng: np.random.Generator
) -> PfEstimate:
    """Draw functions from the surrogate, and see how their signs at the ``uncertain`` points would change ``pf``."""
    failure_chances = surrogate.possible_failures(uncertain.x, POSTERIOR_DRAWS, rng)
    changes = (failure_chances - (surrogate(uncertain.x) <= 0)) @ uncertain.masses
    low, high = np.clip(pf + np.quantile(changes, [1 - UPPER_LEVEL, UPPER_LEVEL]), 0, 1).tolist()
    misclassified = float(np.mean(np.abs(failure_chances - np.median(failure_chances, axis=0)) @ uncertain.masses))
    return PfEstimate(pf, min(low, pf), max(high, pf), math.sqrt(np.mean(changes**2)), misclassified)
