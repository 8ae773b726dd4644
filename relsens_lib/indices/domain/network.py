"""The function h of the features, which is positive in the learnt domain.

It is the greatest of a few *pieces*, as a series system fails if any of its modes does. Each piece is a weighted sum of
the features and of some *bends*, which all pieces share. A bend is a fixed function of a weighted sum a of the normal
scores. Half of them are parabolas, a^2 / 2, which curve an edge. The others are hyperbolas, sqrt(1 + a^2) - 1, which
can also put a corner into it.

Far from the samples nothing keeps h from turning positive again. So it counts only within an *envelope*, which is a
union of half-spaces that hold the samples with a margin.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from ...core.common import TINY, Array
from ...core.silence import silenced
from .contrasts import Contrasts

# The envelope reaches this many standard deviations beyond the outermost sample of a cluster.
ENVELOPE_MARGIN = 0.5
# A piece starts between these quantiles of its cluster's depths. It should start too small, since the samples that it
# lacks pull it outwards, while nothing pushes in a part that lies far from all samples.
FIRST_QUANTILES = (0.1, 0.99)
# This is h outside the envelope, which is far below any of its values near the samples.
_OUTSIDE = -1000


class Size(NamedTuple):
    """How many pieces and bends a network has."""

    pieces: int
    bends: int


class Network:
    """A function h of this ``size``, for features of which those marked ``is_linear`` enter the bends.

    Attributes
    ----------
    parameters : ndarray
        All the weights in one vector, which start at 0. The next three arrays are views of it.
    piece_weights : ndarray, shape (pieces, features)
        The weight of each feature in each piece. The last feature is the constant 1.
    bend_weights : ndarray, shape (bends, features)
        The weight of each feature in the sum a of each bend.
    curvatures : ndarray, shape (pieces, bends)
        The weight of each bend in each piece.
    envelope : ndarray, shape (pieces, features)
        The weights of a linear function for each half-space, which is positive inside it. These are not trained.
    """

    def __init__(self, size: Size, is_linear: Array) -> None:
        self.size = size
        self.is_linear = is_linear
        n_weights = (size.pieces + size.bends) * len(is_linear)
        self.parameters = np.zeros(n_weights + size.pieces * size.bends, np.float32)
        self._weights = self.parameters[:n_weights].reshape(-1, len(is_linear))
        self.piece_weights = self._weights[: size.pieces]
        self.bend_weights = self._weights[size.pieces :]
        self.curvatures = self.parameters[n_weights:].reshape(size)
        self.envelope = np.zeros_like(self.piece_weights)

    @property
    def is_offset(self) -> Array:
        """Whether each parameter is a weight of the constant feature."""
        is_offset = np.zeros(self._weights.shape, bool)
        is_offset[:, -1] = True
        return np.r_[is_offset.ravel(), np.zeros(self.curvatures.size, bool)]

    def __call__(self, features: Array) -> Array:
        """Return h at each row of ``features``."""
        is_in_envelope = (self.envelope @ features.T).max(axis=0) > 0
        return np.where(is_in_envelope, self.with_gradient(features)[0], _OUTSIDE)

    def with_gradient(self, features: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return h without the envelope, and a function that turns derivatives in h into those in the parameters."""
        n_pieces = self.size.pieces
        n_parabolas = self.size.bends // 2
        sums = self._weights @ features.T
        for_parabolas = sums[n_pieces : n_pieces + n_parabolas]
        for_hyperbolas = sums[n_pieces + n_parabolas :]
        roots = np.sqrt(1 + for_hyperbolas**2)
        bends = np.concatenate([for_parabolas**2 / 2, roots - 1])
        pieces = sums[:n_pieces] + self.curvatures @ bends
        h = pieces.max(axis=0)

        def gradient(by_h: Array) -> Array:
            by_pieces = (pieces == h) * by_h
            bend_slopes = np.concatenate([for_parabolas, for_hyperbolas / roots])
            by_sums = np.concatenate([by_pieces, (self.curvatures.T @ by_pieces) * bend_slopes])
            by_weights = by_sums @ features
            by_weights[n_pieces:] *= self.is_linear
            return np.concatenate([by_weights.ravel(), (by_pieces @ bends.T).ravel()])

        return h, gradient


def initial_network(contrasts: Contrasts, size: Size, rng: np.random.Generator) -> Network:
    """Give each cluster of samples a piece that faces it. A point's *depth* is how far it lies in that direction."""
    u = contrasts.pilot_normals
    features = contrasts.samples[contrasts.rows[: len(u)]]
    is_linear = contrasts.is_linear
    # SciPy warns of an empty cluster, which only leaves a piece unused.
    with silenced():
        centres, cluster = kmeans2(u, size.pieces, minit="++", rng=rng)
    directions = centres / (np.linalg.norm(centres, axis=1, keepdims=True) + TINY)

    network = Network(size, is_linear)
    network.piece_weights[:, is_linear] = np.linalg.lstsq(features[:, is_linear].astype(float), u @ directions.T)[0].T
    network.envelope[:] = network.piece_weights
    # The bends point anywhere, and lie near the samples.
    n_linear = is_linear.sum()
    network.bend_weights[:, is_linear] = rng.standard_normal((size.bends, n_linear)) / np.sqrt(n_linear)
    network.bend_weights[:, -1] = rng.standard_normal(size.bends) / 2

    for k, weights in enumerate(network.piece_weights):
        depths = features[cluster == k] @ weights
        if not len(depths):
            weights[-1] = network.envelope[k, -1] = _OUTSIDE
            continue
        network.envelope[k, -1] -= depths.min() - ENVELOPE_MARGIN
        near_side, far_side = np.quantile(depths, FIRST_QUANTILES)
        weights[-1] -= near_side
        # Half of the parabolas close a piece at its far side, so that a band or an island can be learnt too.
        if k < size.bends // 4 and far_side > near_side:
            network.bend_weights[k] = weights
            network.curvatures[k, k] = -2 / (far_side - near_side)
    return network
