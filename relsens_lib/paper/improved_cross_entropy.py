"""The improved cross-entropy method of Papaioannou, Geyer and Straub (2019), with no refinements of ours.

It is importance sampling in levels. Each level fits a proposal density to the standard normal density times a smoothed
failure indicator, Phi(-g / width), and draws from that proposal. The width shrinks from level to level, until the
smoothed indicator is close to the true one.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..basics.common import Array, Seed, count, number
from ..basics.diagnostics import Diagnostic, warn
from ..basics.limits import FEWEST_POINTS, FEWEST_SAMPLES, count_of_points
from ..basics.weights import effective_size
from ..core.limit_state import LimitState, limit_state_for_run
from ..core.modes import sample_each_mode
from ..core.run import Run, sampled_run, with_input_checks
from ..core.stages import Level
from ..inputs.base import Inputs, dimension, from_natural
from .proposals import Mixture

# This is the customary coefficient of variation of the weights. The effective sample size is then 1 / (1 + 1.5^2), or
# 31%, of the number of points.
TARGET_COV = 1.5
# The paper does not say how many components its mixture has. With fewer than this, a curved or divided failure domain
# often stalls the method.
COMPONENTS = 3
# A run that cannot reach failure ends after this many levels. A probability of 1e-7 takes about seven.
MOST_LEVELS = 20
# The width is sought from this factor below the smallest |g|, where the indicator is sharp, to this factor above the
# largest, where it is flat.
WIDTH_RANGE = 100


def cross_entropy(
    g: Callable[..., Any],
    inputs: Inputs,
    *,
    n: int,
    target_cov: float = TARGET_COV,
    components: int = COMPONENTS,
    resample: bool = False,
    rng: Seed = None,
) -> Run:
    """Estimate P(g <= 0) by importance sampling from a proposal that is refitted level by level.

    Parameters
    ----------
    g : callable
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    n : int
        The random points, and so the model calls, of each level.
    target_cov : float
        The coefficient of variation of the weights, which sets the step between levels and the stop.
    components : int
        The size of the mixture: of Gaussians up to ten inputs, and of von Mises-Fisher-Nakagami densities beyond.
    resample : bool
        Whether to draw ``n`` failure samples of equal weight from the weighted ones, with replacement.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        The failures of the last level alone.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.paper.cross_entropy(column.limit_state, column.inputs, n=10_000, rng=1)
    >>> print(f"{run.pf:.3f} from {run.calls} calls")
    0.009 from 30000 calls
    """
    model = limit_state_for_run(g, inputs)
    n = count_of_points(n, "n", dimension(inputs), "cross-entropy", least=FEWEST_POINTS)
    components = count(components, "components")
    if number(target_cov, "target_cov") <= 0:
        raise ValueError(f"target_cov must be above 0, not {target_cov!r}")
    generator = np.random.default_rng(rng)
    run = sample_each_mode(lambda mode: _sample(mode, inputs, n, target_cov, components, resample, generator), model)
    run = with_input_checks(run)
    warn(*run.diagnostics)
    return run


def _sample(
    model: LimitState,
    inputs: Inputs,
    n: int,
    target_cov: float,
    components: int,
    resample: bool,
    rng: np.random.Generator,
) -> Run:
    """Run the method on one limit state."""
    # The first level draws from the inputs' own distribution, which corresponds to an infinite width.
    u = rng.standard_normal((n, dimension(inputs)))
    log_weights = np.zeros(n)
    width = math.inf
    levels = []
    while True:
        g = model(from_natural(inputs, u))
        failed = g <= 0
        levels.append(Level(n, int(failed.sum()), width))
        # The run is done once the ratio of the true indicator to the smoothed one varies little.
        converged = _cov(np.where(failed, -_log_smoothed_indicator(g, width), -np.inf)) <= target_cov
        if converged or len(levels) == MOST_LEVELS or not np.isfinite(g).any():
            break
        width = _next_width(g, log_weights, width, target_cov)
        proposal = Mixture(u, special.softmax(log_weights + _log_smoothed_indicator(g, width)), components, rng)
        u = proposal.draw(n, rng)
        log_weights = stats.norm.logpdf(u).sum(axis=1) - proposal.log_density(u)

    samples, weights, originals = u[failed], np.exp(log_weights[failed]), None
    pf = min(float(weights.sum()) / n, 1.0)
    converged = converged and effective_size(weights) >= FEWEST_SAMPLES
    if resample and pf > 0:
        originals = rng.choice(len(samples), n, p=weights / weights.sum())
        samples, weights = samples[originals], np.ones(n)
    return sampled_run(
        inputs,
        samples,
        weights,
        levels,
        pf=pf,
        pf_cov=_cov(np.where(failed, log_weights, -np.inf)) / math.sqrt(n),
        # Copies of one sample depend on each other, like the states of a chain.
        chains=originals,
        converged=converged,
        diagnostics=(_convergence(converged, len(levels)),),
        method="the paper's cross-entropy",
    )


def _log_smoothed_indicator(g: Array, width: float) -> Array:
    """Return the logarithm of Phi(-g / width), which sharpens into the failure indicator as the width falls to 0."""
    return special.log_ndtr(-g / width) if width < math.inf else np.zeros(len(g))


def _cov(log_weights: Array) -> float:
    """Return the coefficient of variation of weights that are given by their logarithms."""
    if log_weights.max() == -np.inf:
        return math.inf
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.std() / weights.mean())


def _next_width(g: Array, log_weights: Array, previous: float, target_cov: float) -> float:
    """Find the width, no larger than the previous one, at which the weights come closest to the target c.o.v."""

    def excess_cov(log_width: float) -> float:
        return _cov(log_weights + _log_smoothed_indicator(g, math.exp(log_width))) - target_cov

    magnitudes = np.abs(g[np.isfinite(g) & (g != 0)])
    if not len(magnitudes):
        return previous
    log_widest = math.log(min(previous, magnitudes.max() * WIDTH_RANGE))
    log_narrowest = min(log_widest, math.log(magnitudes.min() / WIDTH_RANGE))
    if excess_cov(log_widest) >= 0:
        return math.exp(log_widest)
    if excess_cov(log_narrowest) <= 0:
        return math.exp(log_narrowest)
    return math.exp(optimize.brentq(excess_cov, log_narrowest, log_widest))


def _convergence(converged: bool, levels: int) -> Diagnostic:
    if converged:
        return Diagnostic.passed("convergence", "Cross-entropy settled on g <= 0")
    return Diagnostic.warning(
        "convergence",
        f"Cross-entropy did not settle on g <= 0 in {levels} levels, so pf is not reliable. "
        "Check that failure is possible; raise n or components, or use relsens_lib.cross_entropy",
    )
