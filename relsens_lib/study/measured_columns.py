"""Reading the measurements of a study's inputs, and checking that columns of one file are rightly independent."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..basics.common import MOST_LISTED, Array, listing
from ..basics.diagnostics import Diagnostic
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
    rows : ndarray
        The row in which each stands.
    file : Path or None
        The file that they come from, unless the study lists them itself.
    heading, codes
        The heading of their column in that file, and the numbers and words that stand for no measurement.
    notes : list of str
        What was skipped in reading that file.
    """

    values: Array
    rows: Array
    file: Path | None
    heading: str
    codes: list[Field]
    notes: list[str]


def read_column(
    data: Field, heading: str, codes: list[Field], study_folder: Path, *, may_be_empty: bool = False
) -> Column:
    """Read the key ``data``, which lists numbers or names a file. ``may_be_empty`` allows empty cells as gaps."""
    # An empty text stands for an empty cell.
    texts = ["" if code.is_text and not code.node.value.strip() else code.text() for code in codes]
    # NaN and inf have no digit, and are matched as words.
    words = [text for text in texts if not (is_number(text) and any(map(str.isdigit, text)))]
    numbers = [code.number() for code, text in zip(codes, texts, strict=True) if text not in words]
    file = None
    notes: list[str] = []
    if data.is_text:
        with data.locating_errors():
            file = data.path(study_folder)
            values, notes = read_measurements(file, heading, [*words, ""] if may_be_empty else words)
    elif words:
        values = pd.Series([np.nan if item.text() in words else item.number() for item in data.items()], dtype=float)
    else:
        values = pd.Series(data.numbers(), dtype=float)
    measured = values.mask(values.isin(numbers)).to_numpy()
    return Column(measured, values.index.to_numpy(), file and file.resolve(), heading, codes, notes)


def check_independence(columns: Mapping[str, Column], declared: set[frozenset[str]]) -> Iterator[Diagnostic]:
    """Warn of columns of one file that plainly depend on each other, unless the study has ``declared`` that pair."""
    pairs = [
        (first, second)
        for first, second in combinations(columns, 2)
        if columns[first].file and columns[first].file == columns[second].file and {first, second} not in declared
    ]
    found = {}
    for pair in pairs:
        table = pd.DataFrame({name: pd.Series(columns[name].values, columns[name].rows) for name in pair})
        both = table.dropna().to_numpy().T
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
            "but the study takes them as independent, so pf may be off by orders of magnitude. Fit their dependence "
            "under copulas, with family: vine and the file as data. Or add correlation: "
            f"[{listing(entries, MOST_LISTED)}] with correlation_measure: spearman. If the rows of "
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
