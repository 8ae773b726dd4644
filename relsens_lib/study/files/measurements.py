"""Reading one column of measurements, from which a study takes the distribution of an input."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ...basics.common import MOST_QUOTED, Array, counted, listing
from ...basics.diagnostics import warn
from .cells import is_number, read_numbers, stands_for_a_value
from .columns import ROLES, WantedColumns, find_columns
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


class _MeasuredColumn(WantedColumns):
    """One column, given by its heading or else by its place, counted from 1."""

    def __init__(self, column: str) -> None:
        self.place = int(column) if column.isdecimal() else 0
        # The usual advice is about the option columns, which does not exist for measurements.
        advice = "To choose a column by its place, the file needs headings or only numbers" if self.place else ""
        super().__init__([column], {role: None for role in ROLES if role != column}, advice_if_missing=advice)

    def all_in(self, header: Sequence[str]) -> bool:
        if not self.place:
            return super().all_in(header)
        numbers = [cell for cell in header if is_number(cell)]
        if super().all_in(header):
            # Among numbers alone, that of the column is a value, unless it cannot be a place.
            return len(numbers) < len(header) or self.place > len(header)
        is_split = len(header) > 1 or not re.search(r"[\s,;|]", "".join(header).strip())
        return is_split and len(header) >= self.place and not numbers

    def position(self, header: Sequence[str] | None, width: int) -> int:
        """Return the position of the column, counted from 0, in a table of this width."""
        (column,) = self.labels
        positions = find_columns(header or (), self.labels).get(column)
        if positions and len(positions) > 1:
            places = listing(position + 1 for position in positions)
            raise ValueError(f"the heading {column!r} is that of the columns {places}. Give one of these as column")
        if not positions and not 0 < self.place <= width:
            raise ValueError(
                f"no line has the heading {column!r}, and there are {counted(width, 'column')}. Add the heading, or "
                "give another or a place under the key column"
            )
        return positions[0] if positions else self.place - 1


def read_measurements(path: Path, column: str, missing: Collection[str] = ()) -> tuple[pd.Series, list[str]]:
    """Return the numbers of one ``column``, indexed by their rows, and notes on what was skipped.

    That column may be shorter than the others. A cell that holds one of the words ``missing`` gives NaN.
    """
    wanted = _MeasuredColumn(column)
    try:
        with open_table(path, wanted) as table:
            # The empty frame lets this work for a table without blocks.
            cells = pd.concat([pd.DataFrame(), *table.blocks])
        position = wanted.position(table.header, cells.shape[1])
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
    if wanted.place and table.header:
        notes.insert(0, f"Column {position + 1} has the heading {table.header[position].strip()[:MOST_QUOTED]!r}")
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
