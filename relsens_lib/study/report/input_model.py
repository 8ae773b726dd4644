"""The report's account of what the answer owes to the input model: to its limited data, and to its dependence."""

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.common import Array
from ...core.display.fonts import add_fonts
from ...core.display.rounding import roughly, rounded, with_limits
from ...core.display.style import FAILED, plain
from ...decisions.data_error import ALL_SOURCES
from ...decisions.reweighting import Reweighting
from ...decisions.what_if import TAIL_DF, copula_blocks, with_tail_dependence, without_dependence
from ...inputs.base import Block, Inputs, blocks_of
from ..summary import Summary
from .blocks import Table, Text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The data and the model are compared for this many pairs of inputs, which are the most strongly dependent ones.
_MOST_PAIRS = 4
# A plot shows at most this many rows.
_MOST_DOTS = 3000


def describe_data_error(summary: Summary) -> list[Text | Table]:
    """Return the limits of pf from each source of error in the data, with the widest first."""
    if not summary.data_limits:
        return []
    sources = ranked_sources(summary)
    rows = {source: _limit_cells(*summary.data_limits[source]) for source in sources}
    rows["all of these, and the run's own error"] = _limit_cells(*summary.data_limits[ALL_SOURCES])
    introduction = (
        "Other measurements of the same quantities would have given another fit. The table has the 95% limits of pf "
        "from each fit alone. They take the family of each distribution as right, and the rows as independent draws."
    )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["low", "high", "high over low"])
    return [Text(["The error from the data"], "h3"), Text([introduction]), Table(table)]


def ranked_sources(summary: Summary) -> list[str]:
    """Return the sources of error in the data, ordered by how high each allows pf to be."""
    limits = summary.data_limits
    return sorted((source for source in limits if source != ALL_SOURCES), key=lambda source: -limits[source][1])


def _limit_cells(low: float, high: float) -> list[str]:
    limits = [rounded(limit, limit / 10, exponent=True) for limit in (low, high)]
    return [*limits, roughly(high / low) if low else "∞"]


def describe_other_dependence(reweighting: Reweighting) -> list[Text | Table]:
    """Return pf without the dependence and with tail dependence, as far as the failure samples can tell."""
    run = reweighting.failures.run
    if not copula_blocks(run.inputs):
        return []
    rows = {"as modelled": [with_limits(run.pf, *run.pf_interval, exponent=True), "1"]}
    notes = []
    for label, result in (
        ("without the dependence", without_dependence(reweighting)),
        ("with Student's tail dependence", with_tail_dependence(reweighting)),
    ):
        if result.trouble:
            rows[label] = ["needs a run of its own", ""]
            notes.append(f"The run cannot tell pf {label}, since {result.trouble}.")
        else:
            ratio = rounded(result.pf / run.pf, (result.high - result.pf) / run.pf)
            rows[label] = [with_limits(result.pf, result.low, result.high, exponent=True), ratio]
    if any(block.parents(j) for block, _ in blocks_of(run.inputs) for j in range(len(block.names))):
        notes.append("The links between parents and children are kept in each row.")
    introduction = (
        "The same failure samples also give pf under another dependence, with the same distribution of each input. "
        f"Student's copula is taken with {TAIL_DF} degrees of freedom and the same rank correlation, "
        "under which extremes coincide more often than under a Gaussian one. A copula that has tail dependence of its "
        "own can give a higher pf still."
    )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["pf, with 95% limits", "as a multiple"])
    return [Text(["Another dependence"], "h3"), Text([introduction]), Table(table), Text(notes, look="note")]


def draw_data_beside_model(inputs: Inputs) -> "Figure":
    """Draw the rows of each fitted dependence in normal scores, and below them as many draws from the fitted model."""
    import matplotlib.pyplot as plt

    pairs = [pair for block, _ in blocks_of(inputs) if block.from_data for pair in _pairs_of(block)]
    pairs.sort(key=lambda pair: -abs(np.corrcoef(pair[1].T)[0, 1]))
    pairs = pairs[:_MOST_PAIRS]
    size = (0.6 + 2.3 * len(pairs), 4.8)
    figure, axes = plt.subplots(
        2, len(pairs), figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    for column, (names, measured, modelled) in zip(axes.T, pairs, strict=True):
        clouds = (("measured", measured, "0.2"), ("fitted model", modelled, FAILED))
        for ax, (title, scores, colour) in zip(column, clouds, strict=True):
            ax.scatter(*scores.T, s=np.clip(4000 / len(scores), 3, 12), color=colour, alpha=0.5, lw=0)
            ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
            ax.set_title(title, fontsize=10)
            ax.spines[["top", "right"]].set_visible(False)
    add_fonts(figure)
    return figure


def _pairs_of(block: Block) -> list[tuple[tuple[str, str], Array, Array]]:
    """Return each pair's names, the normal scores of its measurements, and those of as many draws from the block."""
    assert block.from_data
    # The seed is fixed, so that a study always gives the same figure.
    rng = np.random.default_rng(0)
    # Equal values are spread over their ranks, or they would hide each other.
    measured = rng.permutation(ndtri(rng.uniform(*block.from_data.rank_limits())))[:_MOST_DOTS]
    modelled = block.scores(Inputs(block.names, [block]).sample(len(measured), rng=rng))
    return [
        ((block.names[i], block.names[j]), measured[:, [i, j]], modelled[:, [i, j]])
        for i, j in combinations(range(len(block.names)), 2)
    ]
