"""One column of measurements from a table."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._common import Array, warn
from .cells import numbers
from .columns import ROLES, Wanted
from .failures import refuse_statistics
from .formats import open_table


def read_measurements(path: Path, column: str) -> Array:
    """The numbers under the heading ``column``. It may end before the other columns do."""
    wanted = Wanted([column], {role: None for role in ROLES if role != column})
    try:
        with open_table(path, wanted) as table:
            cells = pd.concat([pd.DataFrame(), *table.blocks])
        if table.header is None and cells.shape[1] != 1:
            raise ValueError(f"the table has no header, so there is no column {column!r}")
        place = wanted.layout(table.header).inputs[column] if table.header else 0
        filled = np.flatnonzero(cells[place].notna() & (cells[place].astype(str).str.strip() != ""))
        cells = cells.iloc[: filled.max(initial=-1) + 1]
        refuse_statistics(table, cells)
        values = numbers(table, cells, {column: place})[column]
    except ValueError as error:
        raise ValueError(f"{path.name}: {str(error).partition(' The option columns')[0]}") from None
    for message in table.warnings:
        warn(message)
    return values
