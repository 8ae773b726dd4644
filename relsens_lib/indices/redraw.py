"""The estimator that calls the model, or a stand-in for it.

It takes a failure sample, keeps the standard normals v, draws all others afresh, and calls the model. The share of such
points that still fail estimates q(v), without bias and in any dimension.
"""

import numpy as np
from scipy.special import ndtri, stdtrit
from scipy.stats import qmc

from ..basics.common import UPPER_LEVEL, Array
from ..basics.weights import resample
from ..core.limit_state import LimitState
from ..core.orderings import ClosedIndexSpec
from ..inputs.base import with_new_normals
from .estimate import UNSEEN_SAMPLES, Estimate, fold_influence
from .failures import Failures

# A Latin hypercube removes the variance between strata, so each outcome is compared with the mean of a stratum of about
# this many redraws. Estimating that mean hides only 1% of their variance. Without strata, the intervals of redrawn
# totals are an eighth wider. Halving or doubling the number changes little.
REDRAWS_PER_STRATUM = 100


def redraw(failures: Failures, spec: ClosedIndexSpec, model: LimitState, n: int, rng: np.random.Generator) -> Estimate:
    """Estimate q from ``n`` model calls, with the new coordinates drawn as a Latin hypercube."""
    rows, uniforms = draw_normals(failures, spec, n, rng)
    fails = model(with_new_normals(failures.inputs, failures.x[rows], spec.order, spec.redrawn, ndtri(uniforms))) <= 0
    return share_failing(failures, rows, uniforms, fails)


def draw_normals(failures: Failures, spec: ClosedIndexSpec, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the row numbers of ``n`` failure samples, and for each the probability levels of its new normals."""
    return pick_samples(failures, n, rng), qmc.LatinHypercube(len(spec.redrawn), rng=rng).random(n)


def share_failing(failures: Failures, rows: Array, uniforms: Array, fails: Array) -> Estimate:
    """Estimate q from whether each redrawn sample ``fails``."""
    n_strata = 1 + len(rows) // REDRAWS_PER_STRATUM
    strata = (uniforms[:, 0] * n_strata).astype(int)
    stratum_means = np.bincount(strata, fails) / np.bincount(strata)
    return mean_outcome(failures, rows, fails, stratum_means[strata], by_fold=failures.are_from_chains)


def pick_samples(failures: Failures, n: int, rng: np.random.Generator) -> Array:
    """Draw the row numbers of ``n`` failure samples in proportion to their weights, sorted by fold."""
    shuffled_within_folds = np.lexsort((rng.random(len(failures.folds)), failures.folds))
    return shuffled_within_folds[resample(failures.weights[shuffled_within_folds], n, rng)]


def mean_outcome(
    failures: Failures, rows: Array, outcomes: Array, expected: Array | float, *, by_fold: bool
) -> Estimate:
    """Estimate the mean of ``outcomes``, one for each of the picked ``rows``, from their scatter about ``expected``.

    Set ``by_fold`` if the outcomes within a fold depend on each other. Otherwise only those from the same row do, and
    the variance can be estimated far more precisely than from a few folds.
    """
    deviations = (outcomes - expected) / len(rows)
    least_variance = (UNSEEN_SAMPLES / len(rows)) ** 2
    if by_fold:
        influence = fold_influence(deviations, failures.folds[rows], failures.shares)
        return Estimate(outcomes.mean(), influence, variance=least_variance)
    variance = least_variance + (np.bincount(rows, deviations) ** 2).sum()
    # The interval will use Student's t to allow for few folds. This variance needs no such allowance, so it is undone.
    allowance = (stdtrit(failures.degrees_of_freedom, UPPER_LEVEL) / ndtri(UPPER_LEVEL)) ** 2
    return Estimate(outcomes.mean(), variance=variance / allowance)
