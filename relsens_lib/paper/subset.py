"""Subset simulation as Au and Beck (2001) published it, with their component-wise Metropolis algorithm."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._common import Array, Seed, count, warn
from ..inputs.base import Inputs, dimension, from_natural
from ..models.model import as_model
from ..sampling.limits import FEWEST_POINTS, most_points
from ..sampling.modes import mode_by_mode
from ..sampling.run import Level, Run, sampler_run
from ..sampling.subset import LEVEL_PROBABILITY, MOST_LEVELS, relative_variance

LONGEST_STEP = 1.0  # of the uniform proposal, in standard deviations; the default of FERUM and of OpenTURNS


def subset_simulation(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Run:
    """Estimate P(g <= 0) as a product of conditional probabilities of 0.1.

    Parameters
    ----------
    g : callable
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs.
    n : int
        The samples of each level. Those that seed a level's Markov chains cost no further call.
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
    model, d, rng = as_model(g, inputs), dimension(inputs), np.random.default_rng(rng)
    n = count(n, "n", least=FEWEST_POINTS, most=most_points(d))
    if model.modes:
        on_one_mode = partial(subset_simulation, inputs=inputs, n=n, rng=rng)
        return mode_by_mode(on_one_mode, model, searches=False)

    def evaluate(u: Array) -> Array:
        return model(from_natural(inputs, u))

    u = rng.standard_normal((n, d))
    values = evaluate(u)
    chains = ancestors = np.arange(n)  # each sample's Markov chain, and the first-level point that it descends from
    levels = [Level(n, int((values <= 0).sum()), math.inf)]
    pf, variance = 1.0, 0.0
    while levels[-1].threshold > 0:
        threshold = max(float(np.quantile(values, LEVEL_PROBABILITY, method="lower")), 0.0)
        stalled = threshold >= levels[-1].threshold or (threshold > 0 and len(levels) == MOST_LEVELS)
        inside = values <= (0 if stalled else threshold)
        pf *= float(inside.mean())
        variance += relative_variance(chains, inside)
        seeds = rng.permutation(np.flatnonzero(inside))  # shuffled, since the first chains may get one step more
        u, values, chains, ancestors = u[seeds], values[seeds], chains[seeds], ancestors[seeds]
        if stalled:
            warn(
                f"Subset simulation stalled after {len(levels)} levels without reaching g <= 0, so pf is not "
                "reliable. Check that failure is possible and that g falls steadily towards it, or raise n"
            )
            break
        chains = np.arange(n) % len(u)
        ancestors = ancestors[chains]
        u, values, calls = _grow(evaluate, u, values, threshold, n, rng)
        levels.append(Level(calls, int((values <= 0).sum()), threshold))

    return sampler_run(
        inputs,
        u,
        np.ones(len(u)),
        levels,
        pf=pf,
        pf_cov=math.sqrt(variance),
        chains=chains,
        ancestors=ancestors,
        converged=not stalled,
        method="the paper's subset simulation",
    )


def _grow(
    evaluate: Callable[[Array], Array], u: Array, values: Array, threshold: float, n: int, rng: np.random.Generator
) -> tuple[Array, Array, int]:
    """Run a chain from each seed until there are ``n`` samples. Returns them, their values of g, and the calls."""
    all_u, all_values, calls = [u], [values], 0
    for done in range(len(u), n, len(u)):
        u, values = u[: n - done].copy(), values[: n - done].copy()
        # Each coordinate takes a Metropolis step of its own under the standard normal density.
        stepped = u + rng.uniform(-LONGEST_STEP, LONGEST_STEP, u.shape)
        accepted = rng.random(u.shape) < np.exp((u**2 - stepped**2) / 2)
        candidates = np.where(accepted, stepped, u)
        # A chain moves to its candidate only if that lies in the level's domain too.
        moved = np.flatnonzero(accepted.any(axis=1))
        if len(moved):
            found = evaluate(candidates[moved])
            kept = moved[found <= threshold]
            u[kept], values[kept] = candidates[kept], found[found <= threshold]
        all_u.append(u)
        all_values.append(values)
        calls += len(moved)
    return np.concatenate(all_u), np.concatenate(all_values), calls
