"""Reading the measurements of a study's inputs, and checking that columns of one file are rightly independent."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..core.common import MOST_LISTED, Array, listing
from ..core.diagnostics import Diagnostic
from .fields import Field
from .files.cells import is_number
from .files.measurements import read_measurements

# This is the code of the warning that the study has left out a dependence. A report with it gives no verdict.
UNDECLARED_DEPENDENCE = "undeclared_dependence"
# Independent columns of one file are taken for dependent with at most this probability.
_FALSE_ALARM_PROBABILITY = 1e-3
# A rank correlation below this is not reported, however many rows there are. For two like loads at a reliability index
# of 3, leaving it out would make pf too low by about a third.
_HARMLESS_CORRELATION = 0.1


class Column(NamedTuple):
    """The measurements of one input, with NaN for each that is missing.

    Attributes
    ----------
    file : Path or None
        The file that they come from, unless the study lists them itself.
    notes : list of str
        What was skipped in reading that file.
    """

    values: Array
    file: Path | None
    notes: list[str]


def read_column(data: Field, heading: str, missing: Field | None, study_folder: Path) -> Column:
    """Read the key ``data``, which lists numbers or names a file. ``missing`` holds numbers or words."""
    codes = missing.one_or_more() if missing else []
    # An empty text stands for an empty cell.
    texts = ["" if code.is_text and not code.node.value.strip() else code.text() for code in codes]
    # NaN and inf have no digit, and are matched as words.
    words = [text for text in texts if not (is_number(text) and any(map(str.isdigit, text)))]
    numbers = [code.number() for code, text in zip(codes, texts, strict=True) if text not in words]
    if data.is_text:
        with data.locating_errors():
            file = data.path(study_folder)
            values, notes = read_measurements(file, heading, words)
        column = Column(values, file.resolve(), notes)
    elif words:
        column = Column(
            np.array([np.nan if item.text() in words else item.number() for item in data.items()]), None, []
        )
    else:
        column = Column(np.array(data.numbers()), None, [])
    column.values[np.isin(column.values, numbers)] = np.nan
    return column


def check_independence(columns: Mapping[str, Column], declared: set[frozenset[str]]) -> Iterator[Diagnostic]:
    """Warn of columns of one file that plainly depend on each other, unless the study has ``declared`` that pair."""
    pairs = [
        (first, second)
        for first, second in combinations(columns, 2)
        if columns[first].file and columns[first].file == columns[second].file and {first, second} not in declared
    ]
    found = {}
    for pair in pairs:
        n = min(len(columns[name].values) for name in pair)
        both = np.array([columns[name].values[:n] for name in pair])
        both = both[:, ~np.isnan(both).any(axis=0)]
        # Two inputs that take the same column are two draws from one distribution.
        if both.shape[1] > 2 and np.ptp(both, axis=1).all() and not np.array_equal(*both):
            correlation = _clear_rank_correlation(both, _FALSE_ALARM_PROBABILITY / len(pairs))
            if correlation is not None:
                found[pair] = correlation
    if found:
        entries = [f"[{first}, {second}, {value:z.2f}]" for (first, second), value in found.items()]
        yield Diagnostic.warning(
            UNDECLARED_DEPENDENCE,
            f"The measurements of {listing((' and '.join(pair) for pair in found), MOST_LISTED)} depend on each other, "
            "but the study takes them as independent, so pf may be off by orders of magnitude. Add correlation: "
            f"[{listing(entries, MOST_LISTED)}] with correlation_measure: spearman, or state copulas. If the rows of "
            "the file do not belong together, list each pair with a correlation of 0",
        )


def _clear_rank_correlation(both: Array, p_value: float) -> float | None:
    """Return the rank correlation of two rows if they clearly depend on each other, and otherwise None.

    They also do so if one sets the spread of the other, which shows in the distances of the ranks from the middle.
    """
    ranks = stats.rankdata(both, axis=1)
    distances = np.abs(ranks - ranks.mean())
    tests = [
        stats.spearmanr(first, second)
        for first in (ranks[0], distances[0])
        for second in (ranks[1], distances[1])
        if np.ptp(first) and np.ptp(second)
    ]
    is_clear = any(test.pvalue < p_value / len(tests) and abs(test.statistic) > _HARMLESS_CORRELATION for test in tests)
    return float(tests[0].statistic) if is_clear else None
