"""Where a surrogate fails, where it is in doubt, and what that doubt means for pf."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr
from tqdm import tqdm

from ..core.common import UPPER_LEVEL, Array
from ..core.limit_state import PlainLimitState
from ..core.surrogate import UncertainPoints
from ..core.weights import resample
from ..inputs.base import Inputs, are_independent, from_natural
from ..sampling.adaptation import adapt
from ..sampling.completion import POINTS_PER_INPUT, searched
from ..sampling.mixture import Mixture
from ..sampling.standard import Sampled, StandardModel
from .surrogates.branch import Branch
from .surrogates.surrogate import Surrogate

SURE = 3.0  # standard deviations from 0, beyond which a sign counts as known. A normal tail means little further out
QUICK_POINTS = 800  # a level, in the survey of every round
SAMPLES = 2500  # that may fail. In the end a tenth of them are in doubt
THOROUGH = 4  # times as many, and a search for hidden parts, in a survey that may end the run
DOUBTFUL_POINTS = 200  # on each side of the boundary
DRAWS = 400  # of possible models, which gives their scatter to 4%
FURTHEST = 9.0  # standard deviations of an input; its law may overflow beyond, and no probability of interest is there
# A tilt of the boundary cancels in pf, but not in the indices. So the probability on the wrong side is limited too: to
# this many tolerances times the root of the number of inputs, whose tilts add up as independent errors do.
MISPLACED = 0.8
IF_DEPENDENT = 0.5  # times that, since the independent indices rest on unusual combinations, at the rim of the failures
NEAREST = 4.0  # a law that is undefined even this close is a fault of the input model
LEAST_PF = 1e-14  # errors are relative to pf, but not to less than this
LEAST_SURVIVAL = 0.05  # if most points fail, errors are relative to 1 - pf, but not to less than this


def reachable(inputs: Inputs, u: Array) -> tuple[Array, Array]:
    """The points, cut back to where the inputs' laws are defined, and their physical values."""
    for limit in np.arange(FURTHEST, NEAREST, -0.5):
        with suppress(ValueError):
            return np.clip(u, -limit, limit), from_natural(inputs, np.clip(u, -limit, limit))
    return u, from_natural(inputs, u)  # whose error names the input


class _Bounded(StandardModel):
    """Cross-entropy walks out for ever on a piece that cannot fail."""

    def __call__(self, u: Array) -> Array:
        return self._noted(self.model(reachable(self.inputs, u)[1]))


@dataclass(frozen=True)
class Survey:
    """An importance sample of all that may fail. ``scores`` (branches, n) are those of the surrogate."""

    u: Array
    x: Array
    masses: Array
    scores: Array

    @property
    def fails(self) -> Array:
        return self.scores.min(axis=0, initial=SURE) <= 0

    @property
    def pf(self) -> float:
        return min(float(self.masses @ self.fails), 1.0)

    @property
    def chance_wrong(self) -> Array:
        """At each point, that the model's sign is not the surrogate's."""
        safe = ndtr(self.scores).prod(axis=0)
        return np.where(self.fails, safe, 1 - safe) * (self.scores.min(axis=0, initial=SURE) > -SURE)

    def doubtful(self, side: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A small sample of the doubtful points among ``side``: their rows, and the probability each stands for."""
        interest = self.masses * np.sqrt(self.chance_wrong) * side  # the root gives the least variance
        if not interest.any():
            return np.empty(0, int), np.empty(0)
        rows, copies = np.unique(resample(interest, DOUBTFUL_POINTS, rng), return_counts=True)
        expected = DOUBTFUL_POINTS * interest[rows] / interest.sum()
        return rows, self.masses[rows] * np.where(expected < 1, copies / expected, 1)


def survey(surrogate: Surrogate, inputs: Inputs, rng: np.random.Generator, *, thorough: bool = False) -> Survey:
    """Sample each branch wherever it may fail. A point at which m branches may do so counts 1 / m for each."""
    d, effort = len(inputs.names), THOROUGH if thorough else 1
    n, wanted = effort * max(QUICK_POINTS, POINTS_PER_INPUT * d), effort * SAMPLES // (len(surrogate.branches) or 1)
    samples = [
        sample(partial(_at_worst, branch), inputs, n, wanted, rng, search=thorough) for branch in surrogate.branches
    ]
    u, x = reachable(inputs, np.vstack([np.empty((0, d)), *(sampled.u for sampled in samples)]))
    masses = np.concatenate([np.empty(0), *(sampled.weights for sampled in samples)])
    scores = surrogate.scores(x)
    return Survey(u, x, masses / np.maximum((scores <= SURE).sum(axis=0), 1), scores)


def sample(
    margin: Callable[[Array], Array], inputs: Inputs, n: int, wanted: int, rng: np.random.Generator, *, search: bool
) -> Sampled:
    """Cross-entropy on a function that costs nothing. The weights add up to its probability of failure."""
    model = _Bounded(PlainLimitState(margin), inputs, tqdm(disable=True))
    sampled = adapt(model, Mixture.standard(model.d), math.inf, n, wanted, rng)
    if search:
        sampled = searched(model, sampled, n, wanted, rng).sampled
    within = np.abs(sampled.u).max(axis=1) < FURTHEST
    return replace(sampled, u=sampled.u[within], weights=sampled.weights[within], chains=sampled.chains[within])


def _at_worst(branch: Branch, x: Array) -> Array:
    lowest = np.full(len(x), -np.inf)
    for piece in branch.pieces:
        mean, deviation = piece.predict(x)
        lowest = np.maximum(lowest, mean - SURE * np.hypot(deviation, piece.noise))
    return lowest


def doubt_of(inside: Survey, outside: Survey, rng: np.random.Generator) -> UncertainPoints:
    """The doubt among the failures of one survey, and among the safe points of another."""
    inner, inner_masses = inside.doubtful(inside.fails, rng)
    outer, outer_masses = outside.doubtful(~outside.fails, rng)
    return UncertainPoints(np.vstack([inside.x[inner], outside.x[outer]]), np.r_[inner_masses, outer_masses])


@dataclass(frozen=True)
class Verdict:
    """What the models that fit the calls make of ``pf``."""

    pf: float
    low: float
    high: float
    deviation: float  # from pf, as a root mean square
    misplaced: float  # the probability that lies on the wrong side of the boundary, on average, and not through noise

    def is_within(self, tolerance: float, inputs: Inputs) -> bool:
        allowed = tolerance * max(self.pf, LEAST_PF) * max(1 - self.pf, LEAST_SURVIVAL)
        tilts = MISPLACED * math.sqrt(len(inputs.names)) * (1 if are_independent(inputs) else IF_DEPENDENT)
        return self.deviation <= allowed and self.misplaced <= tilts * allowed


def verdict(surrogate: Surrogate, doubt: UncertainPoints, pf: float, rng: np.random.Generator) -> Verdict:
    fails = surrogate.possible_failures(doubt.x, DRAWS, rng)
    changes = (fails - (surrogate(doubt.x) <= 0)) @ doubt.masses
    low, high = np.clip(pf + np.quantile(changes, [1 - UPPER_LEVEL, UPPER_LEVEL]), 0, 1).tolist()
    misplaced = float(np.mean(np.abs(fails - np.median(fails, axis=0)) @ doubt.masses))
    return Verdict(pf, min(low, pf), max(high, pf), math.sqrt(np.mean(changes**2)), misplaced)
