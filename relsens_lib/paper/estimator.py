"""The paper's estimator: a closed index is pf / (1 - pf) times the variance of the density ratio f / phi."""

import math
from collections.abc import Iterator

import numpy as np

from .._common import Array, Seed, count, listing, warn
from ..inputs.base import Coordinates
from ..sampling.limits import FEWEST_POINTS
from ..sampling.run import FEWEST_SAMPLES, Run
from ..sampling.weights import effective_size
from ..sensitivity.failures import FEWEST_EFFECTIVE_SAMPLES, check_run
from ..sensitivity.indices import Index, Indices
from ..sensitivity.orderings import Question, questions
from ..sensitivity.sobol import MOST_DIMENSIONS
from .density import density_ratio, silverman

POINTS = 100_000  # the paper names no number; with a tenth as many, totals scatter several times as much as its own
FEWEST_FAILING_POINTS = 100  # only a share pf of the points counts, and fewer leave the variance over 10% off


def closed_index(samples: Array, weights: Array, pf: float, rng: np.random.Generator, n: int = POINTS) -> float:
    """The closed index of some standard normals, from their values on failure and from ``n`` fresh points."""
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
    Two slips of the preprint are mended: the orderings of the two totals are exchanged, and Silverman's rule has
    its factor for the sample size. Weighted samples count by their effective number.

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
    n, rng = count(n, "n", least=FEWEST_POINTS), np.random.default_rng(rng)
    notes = list(_doubts(run, n))
    for doubt in notes:
        warn(doubt)

    coordinates, rows = Coordinates(run.inputs, run.samples), []
    for column, name in enumerate(run.inputs.names):
        answers: dict[Question, float] = {}  # for an independent input, two kinds ask the same question
        for kind, question in questions(run.inputs, (column,)).items():
            if len(question.kept) > MOST_DIMENSIONS:
                continue
            if question.kept and question not in answers:
                answers[question] = closed_index(coordinates.standard(*question), run.weights, run.pf, rng, n)
            closed = answers.get(question, 0.0)  # the total of a lone input keeps nothing, which explains nothing
            rows.append(Index(name, kind, 1 - closed if kind.startswith("ST") else closed, math.nan, math.nan))

    notes.append("The paper's estimator gives no intervals, and now and then an outlier. Repeat it to see its error")
    if impossible := [f"{row.kind} of {row.input}" for row in rows if not 0 <= row.estimate <= 1]:
        notes.append(f"Outside [0, 1], and so certainly off: {listing(impossible)}")
    return Indices(tuple(rows), "the paper's estimator", remarks=tuple(notes))


def _doubts(run: Run, n: int) -> Iterator[str]:
    """What the user should be warned of."""
    if not run.converged:
        yield "The run did not converge, so these indices may be far off. Raise its n, or use another sampler"
    if (size := effective_size(run.weights)) < FEWEST_EFFECTIVE_SAMPLES:
        yield f"The failure samples are worth only {size:.0f}, so the indices are rough. Draw more failures"
    if n * run.pf < FEWEST_FAILING_POINTS:
        yield (
            f"At pf = {run.pf:.2g}, too few of {n:,} normal points come near failure, so these indices may be far off. "
            f"Raise n above {FEWEST_FAILING_POINTS / run.pf:.2g}, or use relsens_lib.sobol_indices"
        )
    if len(run.inputs.names) - 1 > MOST_DIMENSIONS:
        yield (
            f"Left out: the totals. They need a density in more than {MOST_DIMENSIONS} dimensions here, which kernels "
            "cannot resolve. relsens_lib.sobol_indices(run, limit_state=g) gets them by extra calls"
        )
