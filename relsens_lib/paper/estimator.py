"""The paper's estimator of the four indices.

Take some of the standard normals, and let f be their density given failure and phi their density overall. By Bayes'
rule, P(F | u) = pf f(u) / phi(u). So their closed index, Var[P(F | U)] / (pf (1 - pf)), is pf / (1 - pf) times the
variance of f / phi. The failure samples give a kernel estimate of f, and no further model call is needed.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..basics.common import Array, Seed, count, listing
from ..basics.diagnostics import Diagnostic, of_severity, warn
from ..basics.limits import FEWEST_EFFECTIVE_SAMPLES, FEWEST_POINTS, FEWEST_SAMPLES, MOST_DIMENSIONS
from ..basics.weights import effective_size
from ..core.index import Index
from ..core.indices import Indices
from ..core.orderings import TOTALS, ClosedIndexSpec, index_specs
from ..core.run import Run, check_run
from ..inputs.base import Coordinates
from .density import density_ratio, silverman

# The variance is taken over this many random points. The paper names no number. With a tenth as many, the totals
# scatter several times as much as the paper's own.
POINTS = 100_000
# Only about the share pf of those points lies near failure. With fewer than this many there, the variance is over
# 10% off.
FEWEST_FAILING_POINTS = 100


def closed_index(samples: Array, weights: Array, pf: float, rng: np.random.Generator, n: int = POINTS) -> float:
    """Estimate the closed index of some standard normals from their failure ``samples``, with ``n`` random points."""
    points = rng.standard_normal((n, samples.shape[1]))
    ratio = density_ratio(samples, weights, silverman(samples, weights), points)
    return float(pf / (1 - pf) * ratio.var(ddof=1))


def sobol_indices(run: Run, *, n: int = POINTS, rng: Seed = None) -> Indices:
    """Estimate the four indices of each input as the paper does, with no model calls.

    Parameters
    ----------
    run : Run
        Failure samples from any sampler or file.
    n : int
        The standard normal points over which the variance of the density ratio is taken.
    rng : int or numpy.random.Generator, optional
        The source of those points.

    Returns
    -------
    Indices
        Nothing is capped or clipped, and ``low`` and ``high`` are NaN: the paper gives no intervals.
        Beyond five inputs the totals are left out, with a warning.

    Notes
    -----
    Two errors in the preprint's formulas are corrected here. It has the orderings of the two totals the wrong way
    round, and its version of Silverman's rule lacks the factor for the sample size. Weighted samples count by their
    effective number.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> problem = rs.examples.linear([0.8, 0.6], 2)
    >>> run = rs.monte_carlo(problem.limit_state, problem.inputs, n=1_000_000, rng=1)
    >>> indices = rs.paper.sobol_indices(run, rng=1)
    >>> print(f"{indices['X1', 'S'].estimate:.1f}, exactly {problem.exact_indices()['X1', 'S']:.1f}")
    0.3, exactly 0.3
    """
    check_run(run)
    if (distinct := len(np.unique(run.samples, axis=0))) < FEWEST_SAMPLES:
        raise ValueError(f"{distinct} distinct failure samples are too few: {FEWEST_SAMPLES} are needed")
    n = count(n, "n", least=FEWEST_POINTS)
    rng = np.random.default_rng(rng)

    coordinates = Coordinates(run.inputs, run.samples)
    rows = []
    for column, name in enumerate(run.inputs.names):
        # Two kinds of index share a spec if the input is independent, and it is then estimated only once.
        closed: dict[ClosedIndexSpec, float] = {}
        for kind, spec in index_specs(run.inputs, (column,)).items():
            if len(spec.kept) > MOST_DIMENSIONS:
                continue
            if not spec.kept:
                # If there is only one input, its total keeps no normals, and these explain nothing.
                closed[spec] = 0.0
            elif spec not in closed:
                closed[spec] = closed_index(coordinates.standard(*spec), run.weights, run.pf, rng, n)
            estimate = 1 - closed[spec] if kind in TOTALS else closed[spec]
            rows.append(Index(name, kind, estimate, low=math.nan, high=math.nan))

    diagnostics = (*of_severity(run.diagnostics, "warning"), *_check_setting(run, n), *_notes(rows))
    warn(*diagnostics)
    return Indices(tuple(rows), "the paper's estimator", diagnostics=diagnostics)


def _check_setting(run: Run, n: int) -> Iterator[Diagnostic]:
    """Check that the run and the ``n`` random points suit this estimator."""
    if not run.converged:
        yield Diagnostic.warning(
            "unconverged_run",
            "The run did not converge, so these indices may be far off. Raise its n, or use another sampler",
        )
    if (size := effective_size(run.weights)) < FEWEST_EFFECTIVE_SAMPLES:
        yield Diagnostic.warning(
            "sample_size",
            f"The failure samples are worth only {size:.0f}, so the indices are rough. Draw more failures",
        )
    else:
        yield Diagnostic.passed("sample_size", "There are enough failure samples")
    if n * run.pf < FEWEST_FAILING_POINTS:
        yield Diagnostic.warning(
            "few_points",
            f"At pf = {run.pf:.2g}, too few of {n:,} normal points come near failure, so these indices may be far off. "
            f"Raise n above {FEWEST_FAILING_POINTS / run.pf:.2g}, or use relsens_lib.sobol_indices",
        )
    if len(run.inputs.names) - 1 > MOST_DIMENSIONS:
        yield Diagnostic.warning(
            "left_out",
            f"Left out: the totals. They need a density in more than {MOST_DIMENSIONS} dimensions here, which kernels "
            "cannot resolve. relsens_lib.sobol_indices(run, limit_state=g) gets them by extra calls",
        )


def _notes(rows: list[Index]) -> Iterator[Diagnostic]:
    yield Diagnostic.note(
        "no_intervals",
        "The paper's estimator gives no intervals, and now and then an outlier. Repeat it to see its error",
    )
    if impossible := [f"{row.kind} of {row.input}" for row in rows if not 0 <= row.estimate <= 1]:
        yield Diagnostic.note("impossible_index", f"Outside [0, 1], and so certainly off: {listing(impossible)}")
