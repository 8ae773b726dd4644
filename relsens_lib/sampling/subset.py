"""Subset simulation (Au and Beck, 2001) with adaptive conditional sampling (Papaioannou et al., 2015).

A rare failure is reached in levels. Each level keeps the tenth of its samples with the lowest g, and grows a Markov
chain from each of these *seeds* that stays at or below that value of g. pf is the product of the shares that were kept.

Unlike ``paper.subset``, this version starts from Sobol' points, adapts the length and the shape of the chains' steps,
and ends with a search for hidden modes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..basics.common import Array, Seed
from ..basics.limits import FEWEST_POINTS, LEAST_EFFECTIVE_SHARE, count_of_points
from ..basics.weights import effective_size
from ..core.limit_state import limit_state_for_run
from ..core.run import Run
from ..core.stages import Level
from ..inputs.base import Inputs, dimension
from ..paper.chains import BEST_ACCEPTANCE, FIRST_SPREAD
from ..paper.subset import LEVEL_PROBABILITY, MOST_LEVELS, relative_variance
from .completion import sample_completely
from .replicates import REPLICATES, replicate_cov, sobol_points
from .standard import Sampled, StandardModel

# This is added to the diagonal of the seeds' covariance, which is singular if they are copies of a few points.
_RIDGE = 1e-9


@dataclass(frozen=True)
class _Population:
    """Samples with their values of g, their Markov chains, and the replicates of the first level they descend from."""

    u: Array
    g: Array
    chains: Array
    ancestors: Array

    def select(self, rows: Array) -> "_Population":
        arrays = (self.u, self.g, self.chains, self.ancestors)
        return _Population(*(array.take(rows, axis=0) for array in arrays))


def subset_simulation(
    g: Callable[..., Any], inputs: Inputs, *, n: int, n_failures: int | None = None, rng: Seed = None
) -> Run:
    """Estimate P(g <= 0) as a product of conditional probabilities of about 0.1, with ``n`` calls in each level.

    At the end, a search that goes by the sign of g looks for modes that the Markov chains missed or lost. If it finds
    any, cross-entropy samples the whole failure domain afresh, and the run's ``method`` and ``notes`` say so.

    Parameters
    ----------
    g : callable or Model
        The limit state. With named modes, each mode gets a run of its own, at the full cost.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    n : int
        The model calls in each level.
    n_failures : int, optional
        A last stage runs Markov chains inside the failure domain until there are this many failure samples, at one
        call for each new sample. The default is ``n``, and 0 skips it.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        The probability, its error and the failure samples with their chains.

    Notes
    -----
    The method is that of Au and Beck (2001), with the chains of Papaioannou et al. (2015).

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.subset_simulation(column.limit_state, column.inputs, n=10_000, rng=0)
    >>> round(run.pf, 2), len(run.samples)
    (0.01, 10000)
    """
    model = limit_state_for_run(g, inputs)
    d = dimension(inputs)
    generator = np.random.default_rng(rng)
    n = count_of_points(n, "n", d, least=FEWEST_POINTS)
    failures_wanted = n if n_failures is None else count_of_points(n_failures, "n_failures", d, least=0)
    first_pass = partial(_run_levels, n=n, n_failures=failures_wanted, rng=generator)
    return sample_completely(model, inputs, first_pass, n, failures_wanted, generator, "subset simulation")


def _run_levels(model: StandardModel, n: int, n_failures: int, rng: np.random.Generator) -> Sampled:
    """Run the levels down to g <= 0, and then grow chains there until there are ``n_failures`` failure samples."""
    u = ndtri(sobol_points(n, model.d, rng))
    replicates = np.arange(n) % REPLICATES
    samples = _Population(u, model(u), chains=replicates, ancestors=replicates)
    levels = [Level(n, int((samples.g <= 0).sum()), math.inf)]
    pf = 1.0
    squared_cov = 0.0
    step_length = FIRST_SPREAD
    while True:
        threshold = _next_threshold(samples.g)
        converged = threshold == 0
        if len(levels) == MOST_LEVELS or math.isnan(threshold):
            # The run can go no further, so it ends with whatever failures this level has.
            threshold = 0.0
        kept = samples.g <= threshold
        pf *= float(kept.mean())
        squared_cov += relative_variance(samples.chains, kept)
        samples = samples.select(np.flatnonzero(kept))
        if threshold == 0:
            break
        samples, step_length = _grow_chains(model, samples, n, threshold, step_length, rng)
        # The seeds are dropped, so that this level depends less on the one before.
        samples = samples.select(np.arange(-n, 0))
        levels.append(Level(n, int((samples.g <= 0).sum()), threshold))

    missing_failures = n_failures - len(samples.g)
    if converged and missing_failures > 0:
        samples, _ = _grow_chains(model, samples, missing_failures, threshold, step_length, rng)
        levels.append(Level(missing_failures, len(samples.g), threshold))

    # The sum over the levels ignores their dependence. The scatter among the replicates includes it, but is too small
    # when few of them have descendants (Lee and Whiteley, 2018). So the larger of the two estimates is taken.
    weights = np.ones(len(samples.g))
    pf_cov = max(math.sqrt(squared_cov), replicate_cov(samples.ancestors, weights, n)) if pf < 1 else 0.0
    return Sampled(
        u=samples.u,
        weights=weights,
        pf=pf,
        pf_cov=pf_cov,
        chains=samples.chains,
        ancestors=samples.ancestors,
        levels=tuple(levels),
        trouble=_convergence_warning(samples.u, len(levels), converged=converged),
    )


def _convergence_warning(u: Array, levels: int, *, converged: bool) -> str:
    """Return the reason why a run with the failure samples ``u`` is not reliable, or an empty text if there is none."""
    if not converged:
        return (
            f"Subset simulation stalled after {levels} levels without reaching g <= 0, so pf is not reliable. "
            "Check that failure is possible and that g falls steadily towards it, or raise n"
        )
    # A chain repeats its sample whenever a move is rejected.
    _, copies = np.unique(u[:, 0], return_counts=True)
    size = effective_size(copies)
    if size < LEAST_EFFECTIVE_SHARE * len(u):
        return (
            f"Some Markov chains are stuck: {len(u):,} failure samples are worth only {size:.0f}, so pf is not "
            "reliable. Use cross_entropy"
        )
    return ""


def _next_threshold(g: Array) -> float:
    """Return the 10% quantile of g, but at least 0.

    If that quantile is also the largest value, it would keep every sample. The largest value below it is then returned
    instead, or NaN if g is the same at all samples.
    """
    rank = int(LEVEL_PROBABILITY * len(g)) - 1
    quantile = np.partition(g, rank)[rank]
    if quantile == g.max() > 0:
        below = g[g < quantile]
        return max(float(below.max()), 0.0) if len(below) else math.nan
    return max(float(quantile), 0.0)


def _principal_spreads(u: Array) -> tuple[Array, Array]:
    """Return the seeds' relative standard deviation along each of their principal axes, and the axes.

    The values are shrunk towards 1 if the seeds are few for their dimension.
    """
    n, d = u.shape
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(u.T, ddof=0)) + _RIDGE * np.eye(d))
    data_share = n / (n + d * d)
    return np.sqrt(data_share * variances / variances.mean() + 1 - data_share), axes


def _grow_chains(
    evaluate: Callable[[Array], Array],
    seeds: _Population,
    calls: int,
    threshold: float,
    step_length: float,
    rng: np.random.Generator,
) -> tuple[_Population, float]:
    """Grow a Markov chain within g <= ``threshold`` from each seed, until there are ``calls`` new samples.

    Return the seeds followed by the new samples, and the adapted step length. In each *sweep*, all chains take one step
    in a single batch of model calls.
    """
    n_chains = len(seeds.g)
    # The seeds are shuffled, since the first chains may get one step more than the others.
    seeds = seeds.select(rng.permutation(n_chains))
    spreads, axes = _principal_spreads(seeds.u)
    all_u, all_g = [seeds.u], [seeds.g]
    for sweep, calls_made in enumerate(range(0, calls, n_chains), 1):
        u = all_u[-1][: calls - calls_made]
        g = all_g[-1][: len(u)]
        # Steps are long along the domain and short across it. Each leaves the standard normal distribution invariant.
        step_stds = np.minimum(step_length * spreads, 1)
        correlation = axes * np.sqrt(1 - step_stds**2) @ axes.T
        noise_scale = axes * step_stds @ axes.T
        candidates = u @ correlation + rng.standard_normal(u.shape) @ noise_scale
        candidate_g = evaluate(candidates)
        accepted = candidate_g <= threshold
        all_u.append(np.where(accepted[:, None], candidates, u))
        all_g.append(np.where(accepted, candidate_g, g))

        adjustment = math.exp((accepted.mean() - BEST_ACCEPTANCE) / math.sqrt(sweep))
        # At this upper limit a candidate is independent of its sample along every axis, so a longer step means nothing.
        step_length = min(step_length * adjustment, 1 / spreads.min())
    chains = np.arange(n_chains + calls) % n_chains
    return _Population(np.concatenate(all_u), np.concatenate(all_g), chains, seeds.ancestors[chains]), step_length
