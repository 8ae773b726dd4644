"""Three questions that a report answers by reweighting.

What would pf be without the stated dependence? What if extremes coincided more often? And which change of one input
meets a target?
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy import optimize, stats

from ..core.common import TINY, Array
from ..inputs.base import Block, Inputs, blocks_of, even_scores, marginals_of
from ..inputs.marginal import Marginal
from .reweighting import Reweighted, Reweighting, reach_beyond_support

# Tail dependence is stood for by Student's copula with this many degrees of freedom, a usual choice in risk analysis.
# At a correlation of 0.5, one extreme then brings another in a quarter of the cases.
TAIL_DF = 4
# The change that meets a target is found to this relative error, which is far below what the samples can tell.
_CHANGE_TOLERANCE = 1e-4


def copula_blocks(inputs: Inputs) -> list[tuple[Block, list[int]]]:
    """Return the blocks whose inputs are joined by a copula, with their columns. A hierarchical block has none."""
    return [(block, columns) for block, columns in blocks_of(inputs) if len(block.marginals) > 1]


def without_dependence(reweighting: Reweighting) -> Reweighted:
    """Return pf if each copula were replaced by independence."""
    return _with_other_copulas(reweighting, lambda _, scores: np.zeros(len(scores)))


def with_tail_dependence(reweighting: Reweighting) -> Reweighted:
    """Return pf if each copula were replaced by Student's, with the same Kendall's tau for each pair."""
    student = Marginal("t", stats.t(TAIL_DF))

    def log_density(block: Block, scores: Array) -> Array:
        t = student.value(scores)
        joint = stats.multivariate_t(shape=_elliptical_correlation(block), df=TAIL_DF)
        return np.asarray(joint.logpdf(t) - student.log_density(t).sum(axis=1))

    return _with_other_copulas(reweighting, log_density)


def _with_other_copulas(reweighting: Reweighting, log_density: Callable[[Block, Array], Array]) -> Reweighted:
    failures = reweighting.failures
    log_ratios = np.zeros(len(failures.x))
    for block, columns in copula_blocks(failures.inputs):
        scores = block.scores(failures.coordinates.x[:, columns])
        log_ratios += log_density(block, scores) - block.log_copula_density(scores)
    return reweighting.by_ratios(np.where(np.isfinite(log_ratios), log_ratios, -np.inf), {})


def _elliptical_correlation(block: Block) -> Array:
    """Return the correlation matrix of a Gaussian or Student copula that has the block's values of Kendall's tau."""
    if block.gaussian_correlation is not None:
        return block.gaussian_correlation
    scores = even_scores(block)
    correlation = np.eye(len(block.names))
    for i, j in combinations(range(len(block.names)), 2):
        tau = stats.kendalltau(scores[:, i], scores[:, j]).statistic
        correlation[i, j] = correlation[j, i] = np.sin(np.pi / 2 * tau)
    # For a vine, these values may not fit together. The correlation of its normal scores always does.
    return correlation if np.linalg.eigvalsh(correlation)[0] > 0 else np.corrcoef(scores.T)


def change_for_target(
    reweighting: Reweighting,
    j: int,
    marginal_after: Callable[[Marginal, float], Marginal],
    most_change: float,
    target_pf: float,
) -> float | None:
    """Return the change, between 0 and ``most_change``, at which the marginal of input j gives ``target_pf``.

    ``marginal_after`` applies a change to that marginal.
    The result is NaN if the samples show that even the greatest change falls short, and None if they cannot tell.
    """
    inputs = reweighting.failures.inputs
    if (stated := marginals_of(inputs).get(j)) is None:
        return None

    def inputs_after(change: float) -> Inputs:
        blocks = [
            block.restated(columns.index(j), marginal_after(stated, change)) if j in columns else block
            for block, columns in blocks_of(inputs)
        ]
        return Inputs(inputs.names, blocks)

    def excess(change: float) -> float:
        return float(np.log(reweighting.under(inputs_after(change)).pf / target_pf + TINY))

    # The new moments may be ones that the family or the stated correlations do not allow.
    with suppress(ValueError):
        # Failures that the samples do not reach would only add to pf.
        if excess(most_change) > 0:
            return np.nan
        change = optimize.brentq(excess, 0, most_change, rtol=_CHANGE_TOLERANCE)
        changed = inputs_after(change)
        if not reweighting.under(changed).trouble and not reach_beyond_support(inputs, changed):
            return float(change)
    return None
