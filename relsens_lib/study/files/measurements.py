"""Reading one column of measurements, from which a study takes the distribution of an input."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.common import MOST_QUOTED, Array, counted
from ...core.diagnostics import warn
from .cells import is_number, read_numbers, stands_for_a_value
from .columns import ROLES, WantedColumns
from .failures import refuse_summary_rows
from .formats import open_table
from .table import Table

# A table of measurements often ends with rows of statistics. These labels mark such a row, in addition to those that
# are refused in a file of samples.
_FURTHER_SUMMARY_LABELS = (
    *("std dev", "std. dev.", "stddev", "standard deviation", "standard dev.", "sd", "avg.", "mean value"),
    *("cov", "cov (%)", "variance", "count", "min", "max", "minimum", "maximum"),
)
_ADVICE = (
    ". If a cell stands for no measurement, list its text under missing. If it is only a limit, write that number and "
    "give censored_below or censored_above"
)


def read_measurements(path: Path, column: str, missing: Collection[str] = ()) -> tuple[pd.Series, list[str]]:
    """Return the numbers under the heading ``column``, indexed by their rows, and notes on what was skipped.

    That column may be shorter than the others. A cell that holds one of the words ``missing`` gives NaN.
    """
    if is_number(column):
        raise ValueError(f"column is the heading of the measurements, and not their position, so it cannot be {column}")
    no_optional_columns = {role: None for role in ROLES if role != column}
    # The usual advice is about the option columns, which does not exist for measurements.
    wanted = WantedColumns([column], no_optional_columns, advice_if_missing="")
    try:
        with open_table(path, wanted) as table:
            # The empty frame lets this work for a table without blocks.
            cells = pd.concat([pd.DataFrame(), *table.blocks])
        if not table.header:
            raise ValueError(f"no line has the heading {column!r}. Add it, or name another with the key column")
        position = wanted.locate(table.header).variables[column]
        is_filled = cells[position].notna() & (cells[position].astype(str).str.strip() != "")
        last_filled_row = np.flatnonzero(is_filled).max(initial=-1)
        notes = list(_describe_gaps(table, cells.index, last_filled_row))
        cells = cells.iloc[: last_filled_row + 1]
        refuse_summary_rows(table, cells, _FURTHER_SUMMARY_LABELS)
        texts = cells[position].astype(object).fillna("").astype(str).str.strip().str.casefold()
        missing_words = {word.strip().casefold() for word in missing}
        is_missing = texts.isin(missing_words).to_numpy()
        values = np.full(len(cells), np.nan)
        values[~is_missing] = _read_cells(table, cells[~is_missing], column, position)

        has_a_mark_for_thousands = texts.str.match(r"\d+[ ,]\d{3}").all()
        if has_a_mark_for_thousands and len(values) > 2 and (np.diff(values // 1000) == 1).all():
            raise ValueError(f"the rows seem to be numbered, but {column} is the only heading. Add one for the numbers")

        unit = table.units[position].strip() if position < len(table.units) else ""
        if unit and unit.casefold() in missing_words:
            return pd.Series(np.r_[np.nan, values], np.r_[-1, cells.index]), notes
        if unit and stands_for_a_value(unit):
            raise ValueError(f"the first cell of {column} is {unit[:MOST_QUOTED]!r}, not a number{_ADVICE}")
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    warn(*table.warnings)
    return pd.Series(values, cells.index), [*table.notes, *notes]


def _describe_gaps(table: Table, row_numbers: pd.Index, last_filled_row: int) -> Iterator[str]:
    """Yield a note on the empty rows among the measurements, and one on the empty cells below them."""
    filled = row_numbers[: last_filled_row + 1]
    if len(filled) and (skipped := filled[-1] - filled[0] + 1 - len(filled)):
        yield f"Skipped among the values: {counted(skipped, f'empty {table.row_word}')}"
    if rows_below := len(row_numbers) - len(filled):
        yield f"The column is empty in the last {counted(rows_below, table.row_word)}"


def _read_cells(table: Table, cells: pd.DataFrame, column: str, position: int) -> Array:
    try:
        return read_numbers(table, cells, {column: position})[column]
    except ValueError as error:
        raise ValueError(f"{error}{_ADVICE}") from None
