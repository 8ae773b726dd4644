"""The function h of the features, which is positive in the learnt domain.

It is the greatest of a few *pieces*, as a series system fails if any of its modes does. Each piece is a weighted sum of
the features and of some *bends*, which all pieces share. A bend is a fixed function of a weighted sum a of the normal
scores. Half of them are parabolas, a^2 / 2, which curve an edge. The others are hyperbolas, sqrt(1 + a^2) - 1, which
can also put a corner into it.

Far from the samples nothing keeps a piece from turning positive again. So after the training, each counts only within
its *envelope*, a half-space that holds its own samples with a margin. A point's *depth* is how far it lies in the
direction of those samples, in standard normal space.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from ...basics.common import TINY, Array
from ...basics.threads import silenced
from .contrasts import Contrasts

# The envelope begins this much before the least depth of any sample of its piece.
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
    """A function h of this ``size``, for as many features as ``enters_bends`` has entries.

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
        For each piece, the weights of a linear function that is positive inside its envelope.
    """

    def __init__(self, size: Size, enters_bends: Array) -> None:
        self.size = size
        self.enters_bends = enters_bends
        n_weights = (size.pieces + size.bends) * len(enters_bends)
        self.parameters = np.zeros(n_weights + size.pieces * size.bends, np.float32)
        self._weights = self.parameters[:n_weights].reshape(-1, len(enters_bends))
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
        pieces, _ = self._pieces(features)
        return np.where(self.envelope @ features.T > 0, pieces, _OUTSIDE).max(axis=0)

    def _pieces(self, features: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return the value of each piece at each point, and the values and slopes of the bends."""
        n_pieces = self.size.pieces
        n_parabolas = self.size.bends // 2
        sums = self._weights @ features.T
        for_parabolas = sums[n_pieces : n_pieces + n_parabolas]
        for_hyperbolas = sums[n_pieces + n_parabolas :]
        roots = np.sqrt(1 + for_hyperbolas**2)
        bends = np.concatenate([for_parabolas**2 / 2, roots - 1])
        bend_slopes = np.concatenate([for_parabolas, for_hyperbolas / roots])
        return sums[:n_pieces] + self.curvatures @ bends, (bends, bend_slopes)

    def changes(self, before: Array, after: Array) -> Array:
        """Split the change of h between two rows of features among the features, for the piece that leads ``before``.

        Where a step leaves that piece's envelope first, the envelope is the edge, and its change counts instead.
        """
        pieces_before, _ = self._pieces(before)
        leading = np.where(self.envelope @ before.T > 0, pieces_before, _OUTSIDE).argmax(axis=0)
        # These are the slopes of each bend's chord, so the changes add up exactly.
        a, b = before @ self.bend_weights.T, after @ self.bend_weights.T
        is_parabola = np.arange(self.size.bends) < self.size.bends // 2
        chords = (a + b) / np.where(is_parabola, 2, np.sqrt(1 + a**2) + np.sqrt(1 + b**2))
        slopes = self.piece_weights[leading] + (self.curvatures[leading] * chords) @ self.bend_weights
        leaves_envelope = (self.envelope[leading] * after).sum(axis=1) <= 0
        return np.asarray(np.where(leaves_envelope[:, None], self.envelope[leading], slopes) * (after - before))

    def with_gradient(self, features: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return h without the envelopes, and a function that turns derivatives in h into those in the parameters."""
        pieces, (bends, bend_slopes) = self._pieces(features)
        h = pieces.max(axis=0)

        def gradient(by_h: Array) -> Array:
            by_pieces = (pieces == h) * by_h
            by_sums = np.concatenate([by_pieces, (self.curvatures.T @ by_pieces) * bend_slopes])
            by_weights = by_sums @ features
            by_weights[self.size.pieces :] *= self.enters_bends
            return np.concatenate([by_weights.ravel(), (by_pieces @ bends.T).ravel()])

        return h, gradient

    def enclose(self, contrasts: Contrasts) -> None:
        """Set the envelope of each piece around the samples at which it is the greatest. Without any, it is empty."""
        features = contrasts.pilot_features
        greatest_piece = self._pieces(features)[0].argmax(axis=0)
        for k in np.unique(greatest_piece):
            is_own = greatest_piece == k
            weights = _depth_weights(contrasts, is_own)
            weights[-1] -= (features[is_own] @ weights).min() - ENVELOPE_MARGIN
            self.envelope[k] = weights


def initial_network(contrasts: Contrasts, size: Size, rng: np.random.Generator) -> Network:
    """Give each cluster of samples a piece that faces it. The bends point anywhere, and lie near the samples."""
    enters_bends = contrasts.enters_bends
    network = Network(size, enters_bends)
    n_linear = enters_bends.sum()
    network.bend_weights[:, enters_bends] = rng.standard_normal((size.bends, n_linear)) / np.sqrt(n_linear)
    network.bend_weights[:, -1] = rng.standard_normal(size.bends) / 2

    # SciPy warns of an empty cluster, which only leaves a piece unused.
    with silenced():
        _, cluster = kmeans2(contrasts.pilot_normals, size.pieces, minit="++", rng=rng)
    network.piece_weights[:, -1] = _OUTSIDE
    for k in np.unique(cluster):
        weights = _depth_weights(contrasts, cluster == k)
        near_side, far_side = np.quantile(contrasts.pilot_features[cluster == k] @ weights, FIRST_QUANTILES)
        weights[-1] -= near_side
        network.piece_weights[k] = weights
        # Half of the parabolas close a piece at its far side, so that a band or an island can be learnt too.
        if k < size.bends // 4 and far_side > near_side:
            network.bend_weights[k] = weights
            network.curvatures[k, k] = -2 / (far_side - near_side)
    return network


def _depth_weights(contrasts: Contrasts, is_chosen: Array) -> Array:
    """Return the weights of the features that give a point's depth in the direction of the chosen pilots."""
    centre = contrasts.pilot_normals[is_chosen].mean(axis=0)
    weights = np.zeros(len(contrasts.enters_bends), np.float32)
    weights[contrasts.enters_bends] = contrasts.normals_from_features @ centre / (np.linalg.norm(centre) + TINY)
    return weights
