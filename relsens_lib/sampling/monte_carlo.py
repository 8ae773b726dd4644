"""Crude Monte Carlo."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.common import Array, Seed, count, progress
from ..core.diagnostics import Diagnostic, warn
from ..core.limit_state import as_limit_state
from ..core.limits import FEWEST_SAMPLES, MOST_CALLS, batches, most_points
from ..core.run import Run, sampled_run
from ..core.stages import Level
from ..inputs.base import Inputs, dimension, from_natural
from .assumptions import NOISY, NOT_NOISY, NUDGE, TWINS, check_range, is_noisy

CONFIDENCE = 0.95  # of the bound on pf, if no failure is found
ROOM = 0.9  # of the limit on failure samples that the advised n fills, since their number is a forecast
FEWEST_FOR_TWINS = 1000  # points, so that twins raise the variance of pf by less than 2%
FEWEST_TO_FORECAST = 1000  # failures, which tell their final number to 3%


def monte_carlo(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Run:
    """Estimate P(g <= 0) by crude Monte Carlo, in batches, keeping only the failures.

    From 1,000 points on, a few of them are twins of others, which shows whether the model is noisy.

    Parameters
    ----------
    g : callable or Model
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs.
    n : int
        The number of points, and so of model calls: at most 1e10.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        If no point fails, its ``pf_upper`` is a 95% bound.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> round(rs.monte_carlo(column.limit_state, column.inputs, n=1_000_000, rng=0).pf, 3)
    0.009
    """
    model, d, rng = as_limit_state(g, inputs), dimension(inputs), np.random.default_rng(rng)
    n = count(n, "n", most=MOST_CALLS)
    kept, in_mode, noise_check = list[Array](), list[Array](), list[Diagnostic]()
    done, by_mode, least, greatest = 0, np.zeros(max(len(model.modes), 1)), math.inf, -math.inf
    with progress("Monte Carlo", n) as bar:
        for size in batches(n, d):
            u = rng.standard_normal((d, size)).T
            has_twins = not done and n >= FEWEST_FOR_TWINS
            if has_twins:
                u[-TWINS:] = u[:TWINS] + NUDGE * u[-TWINS:]  # still standard normal, so pf keeps its mean
            margins = model.margins(from_natural(inputs, u))
            if has_twins:
                noise_check.append(NOISY if any(map(_twins_differ, margins.T)) else NOT_NOISY)
            values = margins.min(axis=1)
            kept.append(u[values <= 0])
            in_mode.append(margins[values <= 0] <= 0)
            by_mode += (margins <= 0).sum(axis=0)
            done, least, greatest = done + size, min(least, values.min()), max(greatest, values.max())
            _check_room(by_mode.max(), done, n, most_points(d))
            bar.update(size)
    u = np.concatenate(kept)
    found = len(u)
    bound = None if found else -math.expm1(math.log(1 - CONFIDENCE) / n)
    diagnostics = []
    if not found:
        message = (
            f"No failure in {n:,} samples: the upper bound is pf < {bound:.3g} (95%). Raise n, or use cross_entropy"
        )
        diagnostics.append(Diagnostic.warning("convergence", message))
    elif found < min(FEWEST_SAMPLES, n):
        message = f"Only {found} of {n:,} samples failed, so pf is rough. Raise n, or use cross_entropy"
        diagnostics.append(Diagnostic.warning("few_failures", message))
    if n >= FEWEST_SAMPLES:
        diagnostics += check_range(least, greatest, n)
    diagnostics += noise_check
    warn(*diagnostics)
    return sampled_run(
        inputs,
        u,
        np.ones(found),
        [Level(n, found, 0.0)],
        pf=found / n,
        pf_cov=math.sqrt(1 / found - 1 / n) if found else math.inf,
        pf_upper=bound,
        converged=found > 0,
        method="Monte Carlo",
        modes={name: float(failures / n) for name, failures in zip(model.modes, by_mode, strict=False)},
        in_mode=np.vstack(in_mode) if model.modes else None,
        diagnostics=tuple(diagnostics),
    )


def _twins_differ(g: Array) -> bool:
    """Whether the first and last values of a batch differ, for their distance from its middle."""
    finite = g[np.isfinite(g)]
    middle = np.median(finite) if len(finite) else 0.0
    return is_noisy(g[:TWINS] - middle, g[-TWINS:] - middle)


def _check_room(failures: float, done: int, n: int, most: int) -> None:
    """Refuse as soon as it is plain that the failure samples will not fit."""
    if failures >= FEWEST_TO_FORECAST and failures / done * n > most:
        raise ValueError(
            f"n={n:,} is too many at pf = {failures / done:.2g}: the limit is {most:,} failure samples. "
            f"Take n below {ROOM * most * done / failures:.2g}"
        )
