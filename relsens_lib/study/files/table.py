"""What every file format is reduced to: a header, and blocks of cells that know their line."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from ...core.diagnostics import Diagnostic

MOST_BYTES = 2 * 2**30  # of a file, and of what a compressed file holds
MOST_COLUMNS = 20_000  # more than a spreadsheet has; a wider file has its samples in columns
HEADER_WITHIN = 200  # non-empty lines
BLOCK_BYTES = 4 * 2**20  # handled at a time: as Python objects, cells take up to 50 times their size in the file


@dataclass
class Notation:
    """How a table writes its numbers. ``decimal_comma`` is None until a cell has shown it."""

    decimal_comma: bool | None = None
    semicolons: bool = False


@dataclass(frozen=True)
class Table:
    """``header`` is None if the file names no columns. The index of each block is its rows' lines in the file.

    ``notes`` and ``warnings`` tell the user what was passed over. They are complete once the last block is read.
    """

    header: list[str] | None
    blocks: Iterable[pd.DataFrame]
    row_word: str = "line"
    notation: Notation = field(default_factory=Notation)
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)


def check_unpacked_size(size: float) -> None:
    if size > MOST_BYTES:
        raise ValueError(f"it holds more than the limit of {MOST_BYTES / 2**30:g} GiB. Keep only the failure samples")
