"""What the adaptive samplers work with: the model as a function of standard normals, and failures found there."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ..core.common import Array
from ..core.limit_state import LimitState
from ..core.run import Run, sampled_run
from ..core.stages import Level
from ..inputs.base import Inputs, from_natural

REACH = 25.0  # standard deviations past the usual radius. Not much further out, tail probabilities underflow
NEAR_THE_MEDIANS = 0.01  # scales a far point to one that every model must answer, and that no journal holds yet


class StandardModel:
    """The limit state on standard normals. It counts its calls, and notes the least and greatest value seen."""

    def __init__(self, model: LimitState, inputs: Inputs, bar: tqdm) -> None:
        self.model, self.inputs, self.d = model, inputs, len(inputs.names)
        self.calls, self.least, self.greatest = 0, math.inf, -math.inf
        self._bar = bar

    def __call__(self, u: Array) -> Array:
        return self._noted(self.model(from_natural(self.inputs, _within_reach(u))))

    def tolerant(self, u: Array) -> Array:
        """The same for points so far out that the model, or the law of an input, may break. These give NaN."""
        if not len(u):
            return np.empty(0)
        try:
            x = from_natural(self.inputs, u)
        except ValueError:
            if len(u) == 1:
                return np.full(1, np.nan)
            return np.concatenate([self.tolerant(half) for half in np.array_split(u, 2)])
        g = self._noted(self.model.margins(x, tolerant=True).min(axis=1))
        if np.isnan(g[-1]):  # perhaps the model is down altogether, as with a lost licence: then this call raises
            self(NEAR_THE_MEDIANS * u[-1:])
        return g

    def _noted(self, g: Array) -> Array:
        self.calls += len(g)
        self._bar.update(len(g))
        self.least = np.fmin.reduce(g, initial=self.least)
        self.greatest = np.fmax.reduce(g, initial=self.greatest)
        return g


def _within_reach(u: Array) -> Array:
    """The points, with any that lie absurdly far out drawn in. A sampler goes there after a mode that cannot fail."""
    radius, reach = np.linalg.norm(u, axis=1, keepdims=True), REACH + math.sqrt(u.shape[1])
    return u * (reach / np.maximum(radius, reach))


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """A sampler's result before it is checked. ``trouble`` says why it is not reliable, if the sampler knows."""

    u: Array
    weights: Array
    pf: float
    pf_cov: float
    chains: Array
    ancestors: Array | None = None
    levels: tuple[Level, ...]
    trouble: str = ""

    @property
    def families(self) -> Array:
        """The independent replicate that each sample belongs to."""
        return self.chains if self.ancestors is None else self.ancestors

    def probability(self, rows: Array) -> float:
        """The part of pf that these samples stand for."""
        return float(self.pf * self.weights[rows].sum() / self.weights.sum())

    def to_run(self, inputs: Inputs, **fields: Any) -> Run:
        fields |= {"pf": self.pf, "pf_cov": self.pf_cov, "chains": self.chains, "ancestors": self.ancestors}
        fields["dependence"] = "replicates" if self.ancestors is None else "chains"
        return sampled_run(inputs, self.u, self.weights, list(self.levels), converged=not self.trouble, **fields)
