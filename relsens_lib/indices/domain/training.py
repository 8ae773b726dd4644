"""Fitting a network to tell failure samples from their neighbours, and choosing its size on held-out samples.

The density of the samples is modelled as that of the inputs times r = sigmoid(c h), where c is the *sharpness* of the
edge. Given two points u and v, the chance that u is the sample and v its neighbour is then r(u) / (r(u) + r(v)). The
training maximises the likelihood of these chances, which needs no normalising constant.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ...basics.common import Array
from .contrasts import Contrasts
from .network import Network, Size, initial_network


class Edge(NamedTuple):
    """The kind of edge that the density of the samples is taken to have.

    Attributes
    ----------
    sharpness : float
        The value that c reaches at the end of the training.
    outward_push : float
        The weight in the loss of -log r at the samples, which pushes the edge out beyond them. Without it, all points
        can drift to where r is an exponential function, and the place of the edge is then lost.
    """

    sharpness: float
    outward_push: float


# The training starts with a blurred edge, so that samples feel its pull from afar.
FIRST_SHARPNESS = 4.0
# Given all the inputs, failure is certain or impossible. Given only some of them, its probability varies smoothly.
SHARP = Edge(sharpness=40.0, outward_push=0.05)
SMOOTH = Edge(sharpness=FIRST_SHARPNESS, outward_push=0.0)

# These numbers of pieces are tried in turn. The last is for many modes, and is skipped unless the one before has won.
PIECES = (1, 4, 16, 48)
SIZES = [Size(pieces, bends) for pieces in PIECES for bends in (0, 16)]
# With the last, longer fit, there are at most this many.
MOST_FITS = len(SIZES) + 1
# Each step up in size must lower the Brier score by this much, which is what about 0.1% of misfit does.
SIZE_PENALTY = 0.0002
# Each size is trained for this many steps, which is enough to rank them.
TRIAL_STEPS = 1000
# A fresh network of the best size then gets a step for every two effective samples, but at most this many. That about
# halves the misfit at corners and on strongly curved edges. A small sample would only be overfitted.
MOST_STEPS = 6000
# Each step looks at this many contrasts. With fewer, NumPy's overhead takes most of the time.
BATCH = 512
# At first, a step moves each weight by about this much. With three times this rate, the excess is three times as large.
LEARNING_RATE = 0.03
# A weight stays at 0 unless the samples pull at it with this many standard errors, which keeps idle inputs out. Without
# that, the lack among 50 inputs is twice as large. With twice the number, small samples give a blurred edge.
SPARSITY = 0.6
# The pull towards 0 fades for weights above this size, so that it does not bias those that matter.
SMALL_WEIGHT = 0.05

# Adam's mean gradient and mean square forget these shares of their past in each step.
_GRADIENT_DECAY = 0.1
_SQUARE_DECAY = 0.01
# The rate rises from 0 over this many steps, until Adam knows the scatter of the gradients.
_WARM_UP_STEPS = 30
# This keeps Adam from dividing by 0 where a piece is unused.
_LEAST_SCATTER = 1e-6
# Logarithms are cut off here, since arithmetic on numbers that underflow is slow.
_LEAST_LOG = -30


def ranked_networks(
    training: Contrasts, held_out: Contrasts, edge: Edge, rng: np.random.Generator, report_progress: Callable[[], Any]
) -> list[Network]:
    """Train networks of several sizes, and rank them by how well they do on the held-out contrasts."""
    scores: dict[Network, float] = {}

    def try_out(size: Size, steps: int) -> None:
        network = initial_network(training, size, rng)
        _train(network, training, edge, steps)
        network.enclose(training)
        scores[network] = _brier_score(network, held_out, edge) + SIZE_PENALTY * SIZES.index(size)
        report_progress()

    def best_size() -> Size:
        return min(scores, key=scores.__getitem__).size

    for size in SIZES:
        if size.pieces < PIECES[-1] or best_size().pieces >= PIECES[-2]:
            try_out(size, TRIAL_STEPS)
    steps = min(round(training.size / 2), MOST_STEPS)
    if steps > TRIAL_STEPS:
        try_out(best_size(), steps)
    return sorted(scores, key=scores.__getitem__)


def _train(network: Network, contrasts: Contrasts, edge: Edge, steps: int) -> None:
    """Train the network by Adam (Kingma and Ba, 2015), while the edge sharpens and needless weights shrink to 0."""
    parameters = network.parameters
    is_shrunk = ~network.is_offset
    mean_gradient = np.zeros_like(parameters)
    mean_square = np.zeros_like(parameters)
    # Adam divides each gradient by its scatter between batches. In that unit, this is its error over all the samples.
    standard_error = (BATCH / contrasts.size) ** 0.5
    for step in range(steps):
        done = step / steps
        sharpness = FIRST_SHARPNESS * (edge.sharpness / FIRST_SHARPNESS) ** done
        # The rate falls as the edge sharpens, and in the second half of the training it goes down to 0.
        ramp = min((step + 1) / _WARM_UP_STEPS, 1, 2 * (1 - done))
        rate = LEARNING_RATE * ramp * (FIRST_SHARPNESS / sharpness) ** 0.5

        start = step * BATCH % (len(contrasts.rows) - BATCH)
        batch = slice(start, start + BATCH)
        features = np.concatenate([contrasts.samples.take(contrasts.rows[batch], axis=0), contrasts.neighbours[batch]])
        h, gradient_from = network.with_gradient(features)
        gradient = gradient_from(_loss_slopes(sharpness * h, edge))

        mean_gradient += _GRADIENT_DECAY * (gradient - mean_gradient)
        mean_square += max(_SQUARE_DECAY, 1 / (step + 1)) * (gradient**2 - mean_square)
        parameters -= rate * mean_gradient / (np.sqrt(mean_square) + _LEAST_SCATTER)

        # The shrinking sets in over the first third, or it would remove the bends before they find their directions.
        strength = SPARSITY * standard_error * min(1, 3 * done)
        shrinkage = rate * strength * SMALL_WEIGHT / (SMALL_WEIGHT + np.abs(parameters)) * is_shrunk
        parameters -= np.minimum(np.maximum(parameters, -shrinkage), shrinkage)


def _loss_slopes(logits: Array, edge: Edge) -> Array:
    """Return the derivative of the loss in each of the ``logits`` c h, of the samples and then of their neighbours."""
    log_r = _log_sigmoid(logits)
    at_samples, at_neighbours = log_r.reshape(2, -1)
    chance_of_mistake = expit(np.maximum(at_neighbours - at_samples, _LEAST_LOG))
    by_log_r = np.concatenate([-chance_of_mistake - edge.outward_push, chance_of_mistake])
    return by_log_r * (1 - np.exp(np.maximum(log_r, _LEAST_LOG)))


def _log_sigmoid(logits: Array) -> Array:
    """Return what SciPy's log_expit does, several times as fast."""
    return np.minimum(logits, 0) - np.log1p(np.exp(np.maximum(-np.abs(logits), _LEAST_LOG)))


def _brier_score(network: Network, contrasts: Contrasts, edge: Edge) -> float:
    """Return the mean squared chance of taking a neighbour for the sample. Unlike the likelihood, it is bounded."""
    at_samples = _log_sigmoid(edge.sharpness * network(contrasts.samples))[contrasts.rows]
    at_neighbours = _log_sigmoid(edge.sharpness * network(contrasts.neighbours))
    return float(np.mean(expit(at_neighbours - at_samples) ** 2))
