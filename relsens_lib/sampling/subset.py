"""Subset simulation (Au and Beck, 2001) with adaptive conditional sampling (Papaioannou et al., 2015)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..core.common import Array, Seed, count, progress
from ..core.diagnostics import warn
from ..core.limit_state import LimitState, as_limit_state
from ..core.limits import FEWEST_POINTS, LEAST_EFFECTIVE_SHARE, most_points
from ..core.modes import sample_each_mode
from ..core.run import Run
from ..core.stages import Level
from ..core.weights import effective_size
from ..inputs.base import Inputs, dimension
from ..paper.subset import LEVEL_PROBABILITY, MOST_LEVELS, relative_variance
from .completion import completed
from .hidden_modes.regions import NEGLIGIBLE
from .replicates import REPLICATES, replicate_cov, uniforms
from .standard import Sampled, StandardModel

TARGET_ACCEPTANCE = 0.44  # of a chain's moves, as in Papaioannou et al. (2015)
FIRST_STEP = 0.6  # the spread of a move before it is adapted, from the same source
_RIDGE = 1e-9  # on the seeds' covariance, which is singular if they are copies of a few points


@dataclass(frozen=True)
class _Population:
    """Samples with their values of g, their Markov chains and the first-level replicate they descend from."""

    u: Array
    g: Array
    chains: Array
    ancestors: Array

    def where(self, keep: Array | slice) -> "_Population":
        return _Population(self.u[keep], self.g[keep], self.chains[keep], self.ancestors[keep])


def subset_simulation(
    g: Callable[..., Any], inputs: Inputs, *, n: int, n_failures: int | None = None, rng: Seed = None
) -> Run:
    """Estimate P(g <= 0) as a product of conditional probabilities of about 0.1, with ``n`` calls a level.

    A search by the sign of g then looks for modes that the chains missed or lost. If it finds any, cross-entropy takes
    over and samples the whole failure domain afresh, and the run's ``method`` and ``notes`` say so.

    Parameters
    ----------
    g : callable or Model
        The limit state. With named modes, each mode gets a run of its own, at the full cost.
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs.
    n : int
        Model calls a level.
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
    model, d, rng = as_limit_state(g, inputs), dimension(inputs), np.random.default_rng(rng)
    n = count(n, "n", least=FEWEST_POINTS, most=most_points(d))
    wanted = n if n_failures is None else count(n_failures, "n_failures", least=0, most=most_points(d))

    def sample(mode: LimitState) -> Run:
        with progress("subset simulation") as bar:
            standard = StandardModel(mode, inputs, bar)
            sampled = _descend(standard, n, wanted, rng)
            method = "subset simulation"
            return completed(
                standard, sampled, n, wanted, rng, method=method, if_resampled=f"{method} and cross-entropy"
            )

    run = sample_each_mode(sample, model, negligible=NEGLIGIBLE)
    warn(*run.diagnostics)
    return run


def _descend(model: StandardModel, n: int, wanted: int, rng: np.random.Generator) -> Sampled:
    """The levels of subset simulation, down to g <= 0."""
    u, replicates = ndtri(uniforms(n, model.d, rng)), np.arange(n) % REPLICATES
    samples = _Population(u, model(u), replicates, replicates)
    levels, pf, variance, step = [Level(n, int((samples.g <= 0).sum()), math.inf)], 1.0, 0.0, FIRST_STEP
    while True:
        threshold = _next_threshold(samples.g)
        converged = threshold == 0
        if len(levels) == MOST_LEVELS or math.isnan(threshold):
            threshold = 0.0
        inside = samples.g <= threshold
        pf *= float(inside.mean())
        variance += relative_variance(samples.chains, inside)
        samples = samples.where(inside)
        calls = n if threshold > 0 else wanted - len(samples.g) if converged else 0
        if calls > 0:
            samples, step = _grow(model, samples, calls, threshold, step, rng)
            if threshold > 0:  # without the seeds, a level depends less on the one before
                samples = samples.where(slice(-n, None))
            levels.append(Level(calls, int((samples.g <= 0).sum()), threshold))
        if threshold == 0:
            break
    # The sum over levels ignores dependence between them; the scatter among families does not, but is too small
    # when few families survive (Lee and Whiteley, 2018).
    weights = np.ones(len(samples.g))
    pf_cov = max(math.sqrt(variance), replicate_cov(samples.ancestors, weights, n)) if pf < 1 else 0.0
    return Sampled(
        u=samples.u,
        weights=weights,
        pf=pf,
        pf_cov=pf_cov,
        chains=samples.chains,
        ancestors=samples.ancestors,
        levels=tuple(levels),
        trouble=_trouble(samples.u, len(levels), converged=converged),
    )


def _trouble(u: Array, levels: int, *, converged: bool) -> str:
    """Why the failure samples ``u`` and their probability are not reliable, if they show a reason."""
    if not converged:
        return (
            f"Subset simulation stalled after {levels} levels without reaching g <= 0, so pf is not reliable. "
            "Check that failure is possible and that g falls steadily towards it, or raise n"
        )
    size = effective_size(np.unique(u[:, 0], return_counts=True)[1])
    if size < LEAST_EFFECTIVE_SHARE * len(u):
        return (
            f"Some Markov chains are stuck: {len(u):,} failure samples are worth only {size:.0f}, so pf is not "
            "reliable. Use cross_entropy"
        )
    return ""


def _next_threshold(g: Array) -> float:
    """The 10% quantile of g, or 0 if that is less. On a plateau at the top, the largest value below it, if any."""
    rank = int(LEVEL_PROBABILITY * len(g)) - 1
    quantile = np.partition(g, rank)[rank]
    if quantile == g.max() > 0:
        below = g[g < quantile]
        return max(float(below.max()), 0.0) if len(below) else math.nan
    return max(float(quantile), 0.0)


def _principal_spreads(u: Array) -> tuple[Array, Array]:
    """The seeds' relative spread along each principal axis, evened out if they are few for their dimension."""
    n, d = u.shape
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(u.T, ddof=0)) + _RIDGE * np.eye(d))
    trust = n / (n + d * d)
    return np.sqrt(trust * variances / variances.mean() + 1 - trust), axes


def _grow(
    evaluate: Callable[[Array], Array],
    seeds: _Population,
    calls: int,
    threshold: float,
    step: float,
    rng: np.random.Generator,
) -> tuple[_Population, float]:
    """Advance one chain from each seed, all in the same model call. Returns the seeds and the new samples."""
    seeds = seeds.where(rng.permutation(len(seeds.g)))
    spreads, axes = _principal_spreads(seeds.u)
    u, g = [seeds.u], [seeds.g]
    for sweep, start in enumerate(range(0, calls, len(seeds.g)), 1):
        # Long steps along the domain and short ones across it; each leaves the standard normal invariant.
        now, sigma = u[-1][: calls - start], np.minimum(step * spreads, 1)
        kept, fresh = axes * np.sqrt(1 - sigma**2) @ axes.T, axes * sigma @ axes.T
        proposal = now @ kept + rng.standard_normal(now.shape) @ fresh
        values = evaluate(proposal)
        accepted = values <= threshold
        u.append(np.where(accepted[:, None], proposal, now))
        g.append(np.where(accepted, values, g[-1][: len(now)]))
        step = min(step * math.exp((accepted.mean() - TARGET_ACCEPTANCE) / math.sqrt(sweep)), 1 / spreads.min())
    chains = np.arange(len(seeds.g) + calls) % len(seeds.g)
    return _Population(np.concatenate(u), np.concatenate(g), chains, seeds.ancestors[chains]), step
