"""The table that the reader of every file format returns, and the limits on its size."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ...basics.diagnostics import Diagnostic

# A file may have this many bytes, both before and after it is unpacked.
MOST_BYTES = 2 * 2**30
# A table may have this many columns, which is more than a spreadsheet has. A wider one probably has a column for each
# sample, where it should have a row.
MOST_COLUMNS = 20_000
# The header must be among the first 200 lines that are not empty.
HEADER_SEARCH_LINES = 200
# A file is read in blocks of about this many bytes, because its cells take up to 50 times as much memory once they are
# Python objects.
BLOCK_BYTES = 4 * 2**20


@dataclass
class NumberFormat:
    """What is known so far about how a table writes its numbers."""

    # This tells whether the decimal mark is a comma. It is None until a cell has settled that.
    decimal_comma: bool | None = None
    # Semicolons between the cells are a hint that commas are decimal marks.
    separated_by_semicolons: bool = False


@dataclass(frozen=True)
class Table:
    """The content of a file, in a form that is the same for every file format.

    Attributes
    ----------
    header : list of str or None
        The label of each column, or None if the file does not name its columns.
    blocks : iterable of DataFrame
        The rows below the header, a block at a time. The columns are numbered from 0. The index holds each row's line
        number in the file, so that an error message can point to it.
    row_word : str
        What messages call a row: "line" in a text file, and "row" in other files.
    number_format : NumberFormat
        How the numbers are written. It is filled in while the blocks are read.
    notes, warnings : list
        What the user should know about how the file was read, such as which rows were skipped. These lists are
        complete only after the last block has been read.
    units : sequence of str
        The cells of a row below the header that was taken for units and skipped.
    """

    header: list[str] | None
    blocks: Iterable[pd.DataFrame]
    row_word: str = "line"
    number_format: NumberFormat = field(default_factory=NumberFormat)
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    units: Sequence[str] = ()


def check_unpacked_size(size: float) -> None:
    """Refuse a file whose content would take ``size`` bytes, if that exceeds the limit."""
    if size > MOST_BYTES:
        raise ValueError(f"it holds more than the limit of {MOST_BYTES / 2**30:g} GiB. Keep only the failure samples")
