"""Two other input models that a report tries: one without the stated dependence, and one in which extremes coincide."""

from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np
from scipy import stats

from ..basics.common import Array
from ..inputs.base import Block, Inputs, blocks_of, even_scores
from ..inputs.dependence.student import StudentBlock
from ..inputs.nataf import Nataf

# Tail dependence is stood for by Student's copula with this many degrees of freedom, a usual choice in risk analysis.
# At a correlation of 0.5, one extreme then brings another in a quarter of the cases.
TAIL_DF = 4


def has_copula(inputs: Inputs) -> bool:
    """Tell whether any inputs are joined by a copula. Those of a hierarchical block are not."""
    return any(len(block.marginals) > 1 for block, _ in blocks_of(inputs))


def without_dependence(inputs: Inputs) -> Inputs:
    """Return the model in which each copula is replaced by independence."""

    def separate(block: Block) -> list[Block]:
        independent = Nataf({marginal.name: marginal.dist for marginal in block.marginals})
        return [each for each, _ in blocks_of(independent)]

    return _with_other_copulas(inputs, separate)


def with_tail_dependence(inputs: Inputs) -> Inputs:
    """Return the model in which each copula is replaced by Student's, with the same Kendall's tau for each pair."""
    return _with_other_copulas(
        inputs, lambda block: [StudentBlock(block.marginals, _elliptical_correlation(block), TAIL_DF)]
    )


def _with_other_copulas(inputs: Inputs, replacements: Callable[[Block], Iterable[Block]]) -> Inputs:
    blocks: list[Block] = []
    for block, _ in blocks_of(inputs):
        blocks += replacements(block) if len(block.marginals) > 1 else [block]
    return Inputs(inputs.names, blocks, inputs.units)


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
