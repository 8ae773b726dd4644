"""Preparing what a report shows of the samples and the inputs, so that drawing it later needs no random numbers."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from .. import plots
from ..basics.common import Array
from ..decisions.row_counts import RowCounts, tables_of
from ..indices.failures import Failures, input_shifts
from ..inputs.base import Inputs, blocks_of, columns_of
from ..inputs.description import inputs_table
from ..inputs.fitting.fitted_blocks import FittedBlock
from .summary import Exhibits

# The curves of the conditional failure probability are drawn for at most this many inputs.
MOST_INPUTS_WITH_CURVES = 6
# The scatter plots are drawn for at most this many inputs. Together with the curves, they then fit on one page.
MOST_INPUTS_IN_SCATTER = 3
# The data and the model are compared for this many pairs of inputs, which are the most strongly dependent ones.
MOST_PAIRS = 3
# Such a plot shows at most this many rows.
MOST_DOTS = 2000
# The pictures of the failures show at most this many measured rows, which is ten years of days.
MOST_ROWS = 4000
# An input of a group is shown only if failure shifts its distribution by more than this many standard deviations.
LEAST_SHIFT = 0.15
# The shift must also exceed this many standard errors, which chance does not reach even in a group of thousands.
LEAST_STANDARD_ERRORS = 4.0
# A figure's numbers are stored to this share of their range.
_RESOLUTION = 1e-4


def prepare_exhibits(failures: Failures, groups: dict[str, list[str]], row_counts: list[RowCounts]) -> Exhibits:
    """Return the table of the inputs and the numbers of each figure, as plain lists and dicts."""
    inputs = failures.inputs
    shown = _rank_shown_inputs(failures, groups)
    curves = {}
    for name, j in zip(shown[:MOST_INPUTS_WITH_CURVES], columns_of(inputs, shown), strict=False):
        curves[name] = plots.curve_table(failures, j).replace({np.nan: None}).to_dict("list")
    scattered = shown[:MOST_INPUTS_IN_SCATTER]
    clouds = plots.sample_clouds(failures, columns_of(inputs, scattered))
    return Exhibits(
        inputs=inputs_table(inputs).to_dict("index"),
        shown_inputs=shown,
        effective_samples=failures.size,
        independent_sets=len(failures.shares),
        curves=curves,
        clouds={
            name: {key: _as_list(values) for key, values in cloud.items()}
            for name, cloud in zip(scattered, clouds, strict=True)
        },
        fitted_pairs=_fitted_pairs(inputs),
        measured=_measured_rows(inputs, scattered, row_counts),
    )


def _rank_shown_inputs(failures: Failures, groups: dict[str, list[str]]) -> list[str]:
    """Rank the inputs by how far failure shifts their distribution, leaving out those of a group that hardly shift.

    At least one input is always returned.
    """
    shifts = input_shifts(failures)
    grouped = {name for members in groups.values() for name in members}
    least_shift = max(LEAST_SHIFT, LEAST_STANDARD_ERRORS / np.sqrt(failures.size))
    ranked = {failures.inputs.names[j]: shifts[j] for j in np.argsort(-shifts)}
    shown = [name for name, shift in ranked.items() if name not in grouped or shift > least_shift]
    return shown or list(ranked)[:1]


def _fitted_pairs(inputs: Inputs) -> list[dict[str, Any]]:
    """Return the normal scores of the rows behind each fitted dependence, and those of as many draws from the fit."""
    # The seed is fixed, so that a study always gives the same figure.
    rng = np.random.default_rng(0)
    pairs = []
    for block, _ in blocks_of(inputs):
        if isinstance(block, FittedBlock):
            # Equal values are spread over their ranks, or they would hide each other.
            measured = rng.permutation(ndtri(rng.uniform(*block.rows.rank_limits())))[:MOST_DOTS].T
            fitted = block.scores(Inputs(block.names, [block]).sample(measured.shape[1], rng=rng)).T
            for i, j in combinations(range(len(block.names)), 2):
                pairs.append(([block.names[i], block.names[j]], measured[[i, j]], fitted[[i, j]]))
    pairs.sort(key=lambda pair: -abs(np.corrcoef(pair[1])[0, 1]))
    return [
        {"names": names, "measured": _as_list(measured), "fitted": _as_list(fitted)}
        for names, measured, fitted in pairs[:MOST_PAIRS]
    ]


def _measured_rows(inputs: Inputs, names: list[str], row_counts: list[RowCounts]) -> list[dict[str, Any]]:
    """Return the values of these inputs in each table of measurements, with the rows that fail."""
    measured = []
    for table, counts in zip(tables_of(inputs) if row_counts else (), row_counts, strict=True):
        columns = {name: column for name, column in zip(counts.names, table.x.T, strict=True) if name in names}
        rows = {name: _as_list(column[:: math.ceil(len(column) / MOST_ROWS)]) for name, column in columns.items()}
        failing = {name: column[counts.failing_rows].tolist() for name, column in columns.items()}
        measured += [{"rows": rows, "failing": failing}] if columns else []
    return measured


def _as_list(values: Array) -> list[Any]:
    """Return the values without the digits that no figure could show."""
    decimals = -int(np.floor(np.log10(_RESOLUTION * (np.ptp(values) or 1))))
    return list(values.round(decimals).tolist())
