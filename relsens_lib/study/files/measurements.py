"""Reading one column of measurements, from which a study takes the distribution of an input."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...core.common import Array
from ...core.diagnostics import warn
from .cells import is_number, read_numbers
from .columns import ROLES, WantedColumns
from .failures import refuse_summary_rows
from .formats import open_table

# A table of measurements often ends with rows of statistics. These labels mark such a row, in addition to those that
# are refused in a file of samples.
_FURTHER_SUMMARY_LABELS = (
    *("std dev", "std. dev.", "stddev", "standard deviation", "sd"),
    *("cov", "variance", "count", "min", "max"),
)


def read_measurements(path: Path, column: str) -> Array:
    """Return the numbers under the heading ``column``. That column may be shorter than the others."""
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
        cells = cells.iloc[: last_filled_row + 1]
        refuse_summary_rows(table, cells, _FURTHER_SUMMARY_LABELS)
        values = read_numbers(table, cells, {column: position})[column]
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    warn(*table.warnings)
    return values
