"""The improved cross-entropy method of Papaioannou, Geyer and Straub (2019), with no refinements of ours."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from .._common import Array, Seed, count, number, warn
from ..inputs.base import Inputs, dimension, from_natural
from ..models.model import as_model
from ..sampling.limits import FEWEST_POINTS, most_points
from ..sampling.modes import mode_by_mode
from ..sampling.run import FEWEST_SAMPLES, Level, Run, sampler_run
from ..sampling.weights import effective_size
from .proposals import Mixture

TARGET_COV = 1.5  # of the weights, a customary value: the points are then worth 1 / (1 + 1.5^2), or 31%, as many
COMPONENTS = 3  # the paper names no number; with fewer, a curved or divided failure domain often stalls the method
MOST_LEVELS = 20  # ends a run that cannot reach failure; pf = 1e-7 takes about seven
SEARCH_MARGIN = 100  # this far below or above every |g|, a width leaves the softened indicator sharp or flat


def cross_entropy(
    g: Callable[..., Any],
    inputs: Inputs,
    *,
    n: int,
    target_cov: float = TARGET_COV,
    components: int = COMPONENTS,
    rng: Seed = None,
) -> Run:
    """Estimate P(g <= 0) by importance sampling from a proposal that is refitted level by level.

    Parameters
    ----------
    g : callable
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs.
    n : int
        The random points, and so the model calls, of each level.
    target_cov : float
        The coefficient of variation of the weights, which sets the step between levels and the stop.
    components : int
        The size of the mixture: of Gaussians up to ten inputs, and of von Mises-Fisher-Nakagami densities beyond.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        The weighted failures of the last level alone.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.paper.cross_entropy(column.limit_state, column.inputs, n=10_000, rng=1)
    >>> print(f"{run.pf:.3f} from {run.calls} calls")
    0.009 from 30000 calls
    """
    model, d, rng = as_model(g, inputs), dimension(inputs), np.random.default_rng(rng)
    n, components = count(n, "n", least=FEWEST_POINTS, most=most_points(d)), count(components, "components")
    if number(target_cov, "target_cov") <= 0:
        raise ValueError(f"target_cov must be above 0, not {target_cov!r}")
    if model.modes:
        options: dict[str, Any] = {"n": n, "target_cov": target_cov, "components": components, "rng": rng}
        on_one_mode = partial(cross_entropy, inputs=inputs, **options)
        return mode_by_mode(on_one_mode, model, searches=False)

    u, log_weights, width = rng.standard_normal((n, d)), np.zeros(n), math.inf
    levels = []
    while True:
        values = model(from_natural(inputs, u))
        failed = values <= 0
        levels.append(Level(n, int(failed.sum()), width))
        # The run is done once the softened indicator, to which the proposal was fitted, is near the sharp one.
        converged = _cov(np.where(failed, -_log_softened(values, width), -np.inf)) <= target_cov
        if converged or len(levels) == MOST_LEVELS or not np.isfinite(values).any():
            break
        width = _next_width(values, log_weights, width, target_cov)
        proposal = Mixture(u, special.softmax(log_weights + _log_softened(values, width)), components, rng)
        u = proposal.draw(n, rng)
        log_weights = stats.norm.logpdf(u).sum(axis=1) - proposal.log_density(u)

    weights = np.exp(log_weights[failed])
    if not converged or effective_size(weights) < FEWEST_SAMPLES:
        converged = False
        warn(
            f"Cross-entropy did not settle on g <= 0 in {len(levels)} levels, so pf is not reliable. "
            "Check that failure is possible; raise n or components, or use relsens_lib.cross_entropy"
        )
    return sampler_run(
        inputs,
        u[failed],
        weights,
        levels,
        pf=min(float(weights.sum()) / n, 1.0),
        pf_cov=_cov(np.where(failed, log_weights, -np.inf)) / math.sqrt(n),
        converged=converged,
        method="the paper's cross-entropy",
    )


def _log_softened(values: Array, width: float) -> Array:
    """The logarithm of Phi(-g / width), which sharpens into the failure indicator as the width falls to 0."""
    return special.log_ndtr(-values / width) if width < math.inf else np.zeros(len(values))


def _cov(log_weights: Array) -> float:
    """The coefficient of variation of weights that are given by their logarithms."""
    if log_weights.max() == -np.inf:
        return math.inf
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.std() / weights.mean())


def _next_width(values: Array, log_weights: Array, previous: float, target_cov: float) -> float:
    """The width, no larger than the previous one, at which the weights come closest to the target c.o.v."""

    def excess(log_width: float) -> float:
        return _cov(log_weights + _log_softened(values, math.exp(log_width))) - target_cov

    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return previous
    widest = math.log(min(previous, sizes.max() * SEARCH_MARGIN))
    narrowest = min(widest, math.log(sizes.min() / SEARCH_MARGIN))
    if excess(widest) >= 0:
        return math.exp(widest)
    if excess(narrowest) <= 0:
        return math.exp(narrowest)
    return math.exp(optimize.brentq(excess, narrowest, widest))
