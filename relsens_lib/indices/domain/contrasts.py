"""The data that a network learns from: failure samples, each beside a *neighbour*, which is a randomly moved copy.

In standard normal space the neighbour of u is v = sqrt(1 - s^2) u + s z, with a step s and fresh normals z. This move
keeps the normal density, so u and v would be interchangeable if failure did not matter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...basics.common import Array
from ...basics.limits import in_batches
from ...basics.weights import effective_size, resample
from ...core.orderings import ClosedIndexSpec
from ...inputs.base import from_ordered
from ..failures import Failures
from .features import Features

# This many contrasts are drawn. That gives each of 20,000 samples ten neighbours, whose own noise then hardly counts.
CONTRASTS = 200_000
# To bound the memory, their number times that of the inputs stays below this.
MOST_NEIGHBOUR_VALUES = 10**7
# Each gap between two of these lengths gets an equal share of the steps s. So most are about as long as the layer of
# failure samples is thick. One in six is longer, and keeps the network from turning positive again far from them.
STEP_LENGTHS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 1.0)
# This many neighbours set the scale of the features, and this many contrasts the start of the training.
PILOT_POINTS = 4000


@dataclass(frozen=True)
class Contrasts:
    """Failure samples and their neighbours, in random order. Each sample occurs in proportion to its weight.

    Attributes
    ----------
    samples : ndarray, shape (distinct samples, features)
        The features of the samples.
    rows : ndarray, shape (contrasts,)
        The row of ``samples`` in each contrast.
    neighbours : ndarray, shape (contrasts, features)
        The features of the neighbour in each contrast.
    enters_bends : ndarray of bool
        Whether each feature enters the network's bends. The normal scores and the constant do.
    pilot_normals : ndarray, shape (pilot points, normals)
        The standard normals of the first samples, which are called *pilots*.
    size : float
        The effective number of samples.
    """

    samples: Array
    rows: Array
    neighbours: Array
    enters_bends: Array
    pilot_normals: Array
    size: float

    @cached_property
    def pilot_features(self) -> Array:
        """The features of the first samples."""
        return self.samples[self.rows[: len(self.pilot_normals)]]

    @cached_property
    def normals_from_features(self) -> Array:
        """The matrix that best turns the normal scores and the constant into the standard normals."""
        return np.linalg.lstsq(self.pilot_features[:, self.enters_bends].astype(float), self.pilot_normals)[0]


def draw_contrasts(
    failures: Failures, spec: ClosedIndexSpec, is_held_out: Array, rng: np.random.Generator
) -> tuple[Features, Contrasts, Contrasts]:
    """Return the features of the inputs that ``spec`` keeps, the contrasts to train on, and the held-out contrasts."""
    d = len(spec.order)
    kept = list(spec.kept)
    u = failures.coordinates.standard(spec.order)

    def neighbours_of(rows: Array) -> Array:
        step = np.quantile(STEP_LENGTHS, rng.random((len(rows), 1)))
        moved = u[rows]
        moved[:, kept] = np.sqrt(1 - step**2) * moved[:, kept] + step * rng.standard_normal((len(rows), len(kept)))
        return from_ordered(failures.inputs, moved, spec.order)

    features = Features(failures.inputs, spec.kept, neighbours_of(resample(failures.weights, PILOT_POINTS, rng)))

    def contrasts_of(weights: Array) -> Contrasts:
        n = max(round(weights.sum() * min(CONTRASTS, MOST_NEIGHBOUR_VALUES // d)), PILOT_POINTS)
        rows = rng.permutation(resample(weights, n, rng))
        distinct_rows, places = np.unique(rows, return_inverse=True)
        neighbours = [features(neighbours_of(batch)) for batch in in_batches(rows, d)]
        return Contrasts(
            samples=np.ascontiguousarray(features(failures.coordinates.x[distinct_rows])),
            rows=places,
            neighbours=np.ascontiguousarray(np.vstack(neighbours)),
            enters_bends=features.enters_bends,
            pilot_normals=u[rows[:PILOT_POINTS]][:, kept],
            size=min(effective_size(weights), len(distinct_rows)),
        )

    return features, contrasts_of(failures.weights * ~is_held_out), contrasts_of(failures.weights * is_held_out)


def is_in_first_folds(failures: Failures, share: float) -> Array:
    """Tell for each sample whether it is among the first folds, which have about this ``share`` of the weight.

    Whole folds are held out, since samples within a fold depend on each other.
    """
    shares_of_first_folds = np.cumsum(failures.shares)[:-1]
    return failures.folds <= np.abs(shares_of_first_folds - share).argmin()
