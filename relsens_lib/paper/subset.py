"""Subset simulation as Au and Beck (2001) published it, with a choice of two kinds of Markov chain.

A rare failure is reached in levels. Each level keeps the tenth of its samples with the lowest g, and grows a Markov
chain from each of these seeds that stays at or below that value of g. pf is the product of the shares that were kept.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..basics.common import Array, Seed
from ..basics.diagnostics import Diagnostic, warn
from ..basics.limits import FEWEST_POINTS, count_of_points
from ..core.limit_state import LimitState, limit_state_for_run
from ..core.modes import sample_each_mode
from ..core.run import Run, sampled_run, with_input_checks
from ..core.stages import Level
from ..inputs.base import Inputs, dimension, from_natural
from .chains import AdaptiveConditionalSampling, metropolis_chains

# Each level keeps this share of its samples, as in Au and Beck (2001).
LEVEL_PROBABILITY = 0.1
# A run that cannot reach failure ends after this many levels, which would reach pf = 1e-20.
MOST_LEVELS = 20


def subset_simulation(
    g: Callable[..., Any], inputs: Inputs, *, n: int, adaptive: bool = False, rng: Seed = None
) -> Run:
    """Estimate P(g <= 0) as a product of conditional probabilities of 0.1.

    Parameters
    ----------
    g : callable
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    n : int
        The samples of each level. Those that seed a level's Markov chains cost no further call.
    adaptive : bool
        Whether the chains use the adaptive conditional sampling of Papaioannou et al. (2015), in place of Au and Beck's
        component-wise Metropolis algorithm.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        As in the paper, a last level inside the failure domain brings the failure samples up to ``n``.
        ``pf_cov`` is Au and Beck's, which takes the levels as independent and so tends to be a little low.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.paper.subset_simulation(column.limit_state, column.inputs, n=10_000, rng=1)
    >>> print(f"{run.pf:.2f} with {len(run.samples)} failure samples")
    0.01 with 10000 failure samples
    """
    model = limit_state_for_run(g, inputs)
    n = count_of_points(n, "n", dimension(inputs), least=FEWEST_POINTS)
    generator = np.random.default_rng(rng)
    run = sample_each_mode(lambda mode: _sample(mode, inputs, n, adaptive, generator), model)
    run = with_input_checks(run)
    warn(*run.diagnostics)
    return run


def _sample(model: LimitState, inputs: Inputs, n: int, adaptive: bool, rng: np.random.Generator) -> Run:
    """Run the method on one limit state."""

    def evaluate(u: Array) -> Array:
        return model(from_natural(inputs, u))

    grow_chains = AdaptiveConditionalSampling().chains if adaptive else metropolis_chains
    u = rng.standard_normal((n, dimension(inputs)))
    g = evaluate(u)
    # Each sample is labelled with its Markov chain, and with the point of the first level that it descends from.
    chains = ancestors = np.arange(n)
    levels = [Level(n, int((g <= 0).sum()), math.inf)]
    pf = 1.0
    squared_cov = 0.0
    while levels[-1].threshold > 0:
        threshold = max(float(np.quantile(g, LEVEL_PROBABILITY, method="lower")), 0.0)
        stalled = threshold >= levels[-1].threshold or (threshold > 0 and len(levels) == MOST_LEVELS)
        kept = g <= (0 if stalled else threshold)
        pf *= float(kept.mean())
        squared_cov += relative_variance(chains, kept)
        # The seeds are shuffled, since the first chains may get one step more than the others.
        seeds = rng.permutation(np.flatnonzero(kept))
        u, g, chains, ancestors = u[seeds], g[seeds], chains[seeds], ancestors[seeds]
        if stalled:
            break
        chains = np.arange(n) % len(u)
        ancestors = ancestors[chains]
        u, g, calls = grow_chains(evaluate, u, g, threshold, n, rng)
        levels.append(Level(calls, int((g <= 0).sum()), threshold))

    return sampled_run(
        inputs,
        u,
        np.ones(len(u)),
        levels,
        pf=pf,
        pf_cov=math.sqrt(squared_cov),
        chains=chains,
        ancestors=ancestors,
        converged=not stalled,
        diagnostics=(_convergence(stalled, len(levels)),),
        method="the paper's subset simulation",
    )


def relative_variance(chains: Array, kept: Array) -> float:
    """Return the squared c.o.v. of the share of a level that is ``kept``, taking its chains as independent."""
    if not kept.any():
        return math.inf
    deviation_of_each_chain = np.bincount(chains, kept - kept.mean())
    return float((deviation_of_each_chain**2).sum() / kept.sum() ** 2)


def _convergence(stalled: bool, levels: int) -> Diagnostic:
    if not stalled:
        return Diagnostic.passed("convergence", "Subset simulation reached g <= 0")
    return Diagnostic.warning(
        "convergence",
        f"Subset simulation stalled after {levels} levels without reaching g <= 0, so pf is not "
        "reliable. Check that failure is possible and that g falls steadily towards it, or raise n",
    )
