"""The estimator that spends model calls: redraw a failure sample outside v, and see whether it still fails.

The share that does is q(v), without bias and in any dimension.
"""

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import qmc

from ..core.common import UPPER_LEVEL, Array
from ..core.limit_state import LimitState
from ..core.orderings import ClosedIndexSpec
from ..core.weights import resample
from ..inputs.base import Coordinates, from_ordered
from .estimate import UNSEEN_SAMPLES, Estimate, fold_influence
from .failures import Failures

STRATUM = 100  # redraws that are compared with their own mean, which then takes up just 1% of their variance


def pick(failures: Failures, n: int, rng: np.random.Generator) -> Array:
    """Row numbers of ``n`` failure samples, in proportion to their weights and sorted by fold."""
    by_fold = np.lexsort((rng.random(len(failures.folds)), failures.folds))
    return by_fold[resample(failures.weights[by_fold], n, rng)]


def mean_of(failures: Failures, rows: Array, outcomes: Array, expected: Array | float, *, clustered: bool) -> Estimate:
    """The mean of one outcome per picked row. ``expected`` is the part of each that stratification has fixed.

    Unless the outcomes are ``clustered``, only those of the same row are dependent, and the variance is far steadier
    than one from a few folds.
    """
    deviations = (outcomes - expected) / len(rows)
    floor = (UNSEEN_SAMPLES / len(rows)) ** 2
    if clustered:
        influence = fold_influence(deviations, failures.folds[rows], failures.shares)
        return Estimate(outcomes.mean(), influence, variance=floor)
    # Such a variance does not need the allowance that the interval makes for few folds.
    allowance = (stdtrit(failures.freedom, UPPER_LEVEL) / ndtri(UPPER_LEVEL)) ** 2
    return Estimate(outcomes.mean(), variance=(floor + (np.bincount(rows, deviations) ** 2).sum()) / allowance)


def redraw(
    failures: Failures, question: ClosedIndexSpec, model: LimitState, n: int, rng: np.random.Generator
) -> Estimate:
    """q from ``n`` model calls, with the new coordinates drawn as a Latin hypercube."""
    rows = pick(failures, n, rng)
    u = Coordinates(failures.inputs, failures.x[rows]).standard(question.order)
    others = [j for j in question.order if j not in question.kept]
    fresh = qmc.LatinHypercube(len(others), rng=rng).random(n)
    u[:, others] = ndtri(fresh)
    fails = model(from_ordered(failures.inputs, u, question.order)) <= 0
    strata = (fresh[:, 0] * (1 + n // STRATUM)).astype(int)
    expected = (np.bincount(strata, fails) / np.bincount(strata))[strata]
    return mean_of(failures, rows, fails, expected, clustered=failures.clustered)
