"""One column of measurements from a table."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...core.common import Array
from ...core.diagnostics import warn
from .cells import is_number, numbers
from .columns import ROLES, Wanted
from .failures import refuse_statistics
from .formats import open_table

# Beside those that no sample file may have. A table of measurements often ends with a block of such rows.
_STATISTICS = ("std dev", "std. dev.", "stddev", "standard deviation", "sd", "cov", "variance", "count", "min", "max")


def read_measurements(path: Path, column: str) -> Array:
    """The numbers under the heading ``column``. It may end before the other columns do."""
    if is_number(column):
        raise ValueError(f"column is the heading of the measurements, and not their position, so it cannot be {column}")
    wanted = Wanted([column], {role: None for role in ROLES if role != column})
    wanted.if_missing = ""
    try:
        with open_table(path, wanted) as table:
            cells = pd.concat([pd.DataFrame(), *table.blocks])
        if not table.header:
            raise ValueError(f"no line has the heading {column!r}. Add it, or name another with the key column")
        place = wanted.layout(table.header).inputs[column]
        filled = np.flatnonzero(cells[place].notna() & (cells[place].astype(str).str.strip() != ""))
        cells = cells.iloc[: filled.max(initial=-1) + 1]
        refuse_statistics(table, cells, _STATISTICS)
        values = numbers(table, cells, {column: place})[column]
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    warn(*table.warnings)
    return values
