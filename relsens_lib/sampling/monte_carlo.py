"""Crude Monte Carlo, in batches, so that only the failures have to fit into memory."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..basics.common import Array, Seed, count, progress
from ..basics.diagnostics import Diagnostic, warn
from ..basics.limits import FEWEST_SAMPLES, MOST_CALLS, batches, most_points, points_that_fit
from ..core.limit_state import limit_state_for_run
from ..core.run import Run, sampled_run
from ..core.stages import Level
from ..inputs.base import Inputs, dimension, from_natural
from .assumptions import NOISY, NOT_NOISY, TWIN_DISTANCE, TWIN_PAIRS, check_range, is_noisy

# If no failure is found, the upper bound on pf holds with this confidence.
CONFIDENCE = 0.95
# From this many points on, a few of them serve the check for noise. That raises the variance of pf by less than 2%.
FEWEST_POINTS_FOR_NOISE_CHECK = 1000
# This many failures are needed to forecast their final number, which they then give to 3%.
FEWEST_FAILURES_TO_FORECAST = 1000
# If the failures will not fit, the error advises an n that fills this share of the limit, since a forecast may be low.
ADVISED_SHARE_OF_LIMIT = 0.9


def monte_carlo(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Run:
    """Estimate P(g <= 0) by crude Monte Carlo, in batches, keeping only the failures.

    From 1,000 points on, a few of them lie right beside others, which shows whether the model is noisy.

    Parameters
    ----------
    g : callable or Model
        The limit state, from an (n, d) array to n values.
    inputs : Nataf, Copula, Vine, Conditional or Joint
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
    model = limit_state_for_run(g, inputs)
    d = dimension(inputs)
    generator = np.random.default_rng(rng)
    n = count(n, "n", most=MOST_CALLS)
    most_failures = min(most_points(d), points_that_fit(d))

    failed_points: list[Array] = []
    in_mode: list[Array] = []
    failures_by_mode = np.zeros(max(len(model.modes), 1))
    noise_check: list[Diagnostic] = []
    least_g, greatest_g = math.inf, -math.inf
    calls = 0
    with progress("Monte Carlo", n) as bar:
        for size in batches(n, d):
            u = generator.standard_normal((d, size)).T
            has_twins = calls == 0 and n >= FEWEST_POINTS_FOR_NOISE_CHECK
            if has_twins:
                # The last points become twins of the first. They are still standard normal, so pf stays unbiased.
                u[-TWIN_PAIRS:] = u[:TWIN_PAIRS] + TWIN_DISTANCE * u[-TWIN_PAIRS:]
            margins = model.margins(from_natural(inputs, u))
            if has_twins:
                noise_check.append(NOISY if any(map(_twins_differ, margins.T)) else NOT_NOISY)

            values = margins.min(axis=1)
            failed = values <= 0
            failed_points.append(u[failed])
            in_mode.append(margins[failed] <= 0)
            failures_by_mode += (margins <= 0).sum(axis=0)
            least_g = min(least_g, values.min())
            greatest_g = max(greatest_g, values.max())
            calls += size
            _check_failures_will_fit(failures_by_mode.max(), calls, n, most_failures)
            bar.update(size)

    u = np.concatenate(failed_points)
    failures = len(u)
    pf_upper = None
    diagnostics = []
    if not failures:
        pf_upper = -math.expm1(math.log(1 - CONFIDENCE) / n)
        message = (
            f"No failure in {n:,} samples: the upper bound is pf < {pf_upper:.3g} (95%). Raise n, or use cross_entropy"
        )
        diagnostics.append(Diagnostic.warning("convergence", message))
    elif failures < min(FEWEST_SAMPLES, n):
        message = f"Only {failures} of {n:,} samples failed, so pf is rough. Raise n, or use cross_entropy"
        diagnostics.append(Diagnostic.warning("few_failures", message))
    if n >= FEWEST_SAMPLES:
        diagnostics += check_range(least_g, greatest_g, n)
    diagnostics += noise_check
    warn(*diagnostics)
    return sampled_run(
        inputs,
        u,
        np.ones(failures),
        [Level(n, failures, 0.0)],
        pf=failures / n,
        pf_cov=math.sqrt(1 / failures - 1 / n) if failures else math.inf,
        pf_upper=pf_upper,
        converged=failures > 0,
        method="Monte Carlo",
        modes={name: float(failures_by_mode[column] / n) for column, name in enumerate(model.modes)},
        in_mode=np.vstack(in_mode) if model.modes else None,
        diagnostics=tuple(diagnostics),
    )


def _twins_differ(g: Array) -> bool:
    """Tell whether the values at the start of a batch differ from those of their twins at its end.

    Most twins are far from failure, so a gap is judged against their distance from the median of g, and not from 0.
    """
    finite = g[np.isfinite(g)]
    median = np.median(finite) if len(finite) else 0.0
    return is_noisy(g[:TWIN_PAIRS] - median, g[-TWIN_PAIRS:] - median)


def _check_failures_will_fit(failures: float, calls: int, n: int, most_failures: int) -> None:
    """Raise an error as soon as the first ``calls`` show that ``n`` points will give too many failure samples."""
    if failures >= FEWEST_FAILURES_TO_FORECAST and failures / calls * n > most_failures:
        raise ValueError(
            f"n={n:,} is too many at pf = {failures / calls:.2g}: the limit is {most_failures:,} failure samples. "
            f"Take n below {ADVISED_SHARE_OF_LIMIT * most_failures * calls / failures:.2g}"
        )
