"""What the adaptive samplers share: the model as a function of standard normals, and the form of their results."""

import math
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from ..basics.common import Array
from ..core.limit_state import LimitState
from ..core.stages import Level
from ..inputs.base import Inputs, from_natural

# A sampler's point may lie at most this many standard deviations beyond the usual radius, which is the square root of
# the number of inputs. Not much further out, tail probabilities underflow.
MOST_EXCESS_RADIUS = 25.0
# A far point times this factor lies near the medians. Every model must answer there, and no journal holds it yet.
NEAR_THE_MEDIANS = 0.01


class StandardModel:
    """The limit state as a function of ``d`` independent standard normals.

    It counts its ``calls``, and remembers the least and the greatest value of g that it has returned.
    """

    def __init__(self, model: LimitState, inputs: Inputs, bar: tqdm) -> None:
        self.model = model
        self.inputs = inputs
        self.d = len(inputs.names)
        self.calls = 0
        self.least_g = math.inf
        self.greatest_g = -math.inf
        self._bar = bar

    def __call__(self, u: Array) -> Array:
        """Return g at the rows of ``u``. A point without an answer is an error."""
        return self._noted(self.model(from_natural(self.inputs, _limit_radius(u))))

    def evaluate_or_nan(self, u: Array) -> Array:
        """Return g at far points, with NaN wherever the model or the distribution of an input breaks."""
        if not len(u):
            return np.empty(0)
        try:
            x = from_natural(self.inputs, u)
        except ValueError:
            # Halving the batch again and again finds the points at which a distribution breaks, and saves the rest.
            if len(u) == 1:
                return np.full(1, np.nan)
            return np.concatenate([self.evaluate_or_nan(half) for half in np.array_split(u, 2)])
        g = self._noted(self.model.margins(x, tolerant=True).min(axis=1))
        if np.isnan(g[-1]):
            # The model may be down altogether, as with a lost licence. If so, this call raises the error.
            self(NEAR_THE_MEDIANS * u[-1:])
        return g

    def _noted(self, g: Array) -> Array:
        """Count the calls that gave the values ``g``, update the range seen so far, and return the values."""
        self.calls += len(g)
        self._bar.update(len(g))
        self.least_g = np.fmin.reduce(g, initial=self.least_g)
        self.greatest_g = np.fmax.reduce(g, initial=self.greatest_g)
        return g


def _limit_radius(u: Array) -> Array:
    """Draw in any points that lie absurdly far out, where a sampler goes in pursuit of a mode that cannot fail."""
    radius = np.sqrt(np.einsum("nd,nd->n", u, u))[:, None]
    largest_radius = MOST_EXCESS_RADIUS + math.sqrt(u.shape[1])
    if radius.max(initial=0) <= largest_radius:
        return u
    return u * (largest_radius / np.maximum(radius, largest_radius))


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """A sampler's result in standard normal space, before it becomes a ``Run``.

    Attributes
    ----------
    u, weights : array
        The failure samples, and their weights. Those of cross-entropy add up to pf, and others may have any scale.
    chains : array
        The Markov chain of each sample in subset simulation, or its replicate in cross-entropy.
    ancestors : array or None
        In subset simulation, the replicate of the first level from which each sample descends.
    trouble : str
        A warning that says why the result is not reliable. It is empty if the sampler knows of no reason.
    """

    u: Array
    weights: Array
    pf: float
    pf_cov: float
    chains: Array
    ancestors: Array | None = None
    levels: tuple[Level, ...]
    trouble: str = ""

    @property
    def replicates(self) -> Array:
        """The independent replicate that each sample belongs to or descends from."""
        return self.chains if self.ancestors is None else self.ancestors

    def probability(self, rows: Array) -> float:
        """Return the part of pf that the samples in these rows stand for."""
        return float(self.pf * self.weights[rows].sum() / self.weights.sum())
