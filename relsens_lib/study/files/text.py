"""Tables in text files, read a block of lines at a time so that only their numbers stay in memory."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, compress, islice
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from ...core.common import Array, counted
from ...core.diagnostics import Diagnostic
from .cells import is_number, is_unit_row
from .columns import Wanted
from .header import LONGEST_LINE, TOO_WIDE, find_header, is_comment, reorders, split
from .table import BLOCK_BYTES, HEADER_WITHIN, Notation, Table

_BLANK = ' \t;,|"\xa0\x1a\ufeff'
_GLANCE = 100_000  # characters from which the spelling of numbers is judged
_ZERO_LED = re.compile(r",0\d")  # as in 1,05, which no pair of whole numbers gives
_TALLEST_CELL = 1000  # lines in one pair of quotation marks; beyond that, the mark is a stray one


class _Lines(NamedTuple):
    numbers: Array
    texts: list[str]

    def where(self, kept: list[bool]) -> "_Lines":
        return self if all(kept) else _Lines(self.numbers[kept], list(compress(self.texts, kept)))

    def below(self, position: int) -> "_Lines":
        return _Lines(self.numbers[position:], self.texts[position:])

    def then(self, other: "_Lines") -> "_Lines":
        return _Lines(np.concatenate([self.numbers, other.numbers]), self.texts + other.texts)


def read_text(file: TextIO, wanted: Wanted) -> Table:
    pieces, top = _filled_lines(file), _Lines(np.empty(0, int), [])
    while len(top.texts) < HEADER_WITHIN and (piece := next(pieces, None)):
        top = top.then(piece)
    if not top.texts:
        raise ValueError("the file is empty")
    header, separator, start = find_header(list(islice(zip(*top, strict=True), HEADER_WITHIN)), wanted)
    notes: list[str] = []
    if above := sum(_is_row_of_numbers(line, separator, len(header or ())) for line in top.texts[:start]):
        notes.append(f"Skipped {counted(above, 'line')} of numbers above the header")
    body = _rows(chain([top.below(start)], pieces), top.texts[start - 1] if header else None, header, notes)
    first = next(body, None)
    if first and header and is_unit_row(split(first.texts[0], separator)):
        notes.append(f"Line {first.numbers[0]} was taken for units, which are not converted: {first.texts[0][:60]!r}")
        first = first.below(1) if len(first.texts) > 1 else next(body, None)
    if not first:
        raise ValueError("there are no samples below the header")
    parser = _Parser(first, separator)
    cells = parser.cells(first)
    header, width = _fit(header, cells, separator, len(wanted.labels))
    warnings = []
    if header is None and width == 1 and parser.notation.decimal_comma and not _ZERO_LED.search("\n".join(first.texts)):
        message = (
            f"Line {first.numbers[0]} ({first.texts[0].strip()[:60]!r}) was read as one number with a decimal comma, "
            "but may be two whole numbers. Give the file a header, which settles that"
        )
        warnings.append(Diagnostic.warning("decimal_comma", message))
    blocks = (_cut(block, width) for block in chain([cells], map(parser.later_cells, body)))
    return Table(header, blocks, notation=parser.notation, notes=notes, warnings=warnings)


def _filled_lines(file: TextIO) -> Iterator[_Lines]:
    """The lines that hold anything, in pieces that end outside quotation marks."""
    number = 1
    while text := file.read(BLOCK_BYTES):
        parts, quotes = [text], text.count('"')
        while (len(parts) == 1 or quotes % 2) and len(parts) < _TALLEST_CELL:
            parts.append(file.readline(LONGEST_LINE))
            quotes += parts[-1].count('"')
            if len(parts[-1]) == LONGEST_LINE:
                raise ValueError(TOO_WIDE)
        lines = "".join(parts).removesuffix("\n").split("\n")
        filled = [line.strip(_BLANK) != "" for line in lines]
        yield _Lines(np.arange(number, number + len(lines)), lines).where(filled)
        number += len(lines)


def _is_row_of_numbers(line: str, separator: str, width: int) -> bool:
    cells = split(line, separator)
    return len(cells) == width and all(map(is_number, cells))


def _rows(
    pieces: Iterator[_Lines], heading: str | None, header: list[str] | None, notes: list[str]
) -> Iterator[_Lines]:
    """The lines without comments, and without the heading where it is repeated, as in files joined end to end."""
    started, skipped, first_skipped = False, 0, 0
    for lines in pieces:
        kept = [
            line[0] in "0123456789-" or not (is_comment(line) or line.lstrip("\ufeff") == heading)
            for line in lines.texts
        ]
        for position in () if all(kept) else np.flatnonzero(np.logical_not(kept)):
            started = started or any(kept[:position])
            if started and header and reorders(lines.texts[position], header):
                raise ValueError(f"line {lines.numbers[position]} puts the columns in another order. Keep one order")
            if started or re.match(r"\W*\d", lines.texts[position]):
                skipped, first_skipped = skipped + 1, first_skipped or lines.numbers[position]
        if any(kept):
            started = True
            yield lines.where(kept)
    if skipped:
        notes.append(
            f"Skipped {counted(skipped, 'line')} among the rows as comments or repeated headers, "
            f"from line {first_skipped} on"
        )


def _fit(header: list[str] | None, cells: pd.DataFrame, separator: str, d: int) -> tuple[list[str] | None, int]:
    """The header with one label for each column, and the number of columns without the empty ones at the end."""
    labels, width = cells[0], cells.shape[1]
    counts = labels.dtype.kind == "i" and (separator != "," or labels.is_monotonic_increasing)
    if (
        header
        and len(header) == width - 1
        and cells[width - 1].notna().any()
        and labels.is_unique
        and (counts or not is_number(str(labels.iloc[0])))
    ):
        header = ["", *header]  # row labels without a heading, as R and pandas' to_string write them
    while width > (len(header) if header else d) and pd.isna(cells[width - 1].iloc[0]):
        width -= 1
    while header and len(header) > width and not header[-1].strip():
        header = header[:-1]
    if header and len(header) != width:
        raise _misfit(cells.index[0], width, len(header))
    return header, width


def _cut(cells: pd.DataFrame, width: int) -> pd.DataFrame:
    if (overfull := cells.iloc[:, width:].notna().any(axis=1)).any():
        raise _misfit(overfull.idxmax(), cells.shape[1], width)
    return cells.iloc[:, :width]


def _misfit(line: int, fields: int, width: int) -> ValueError:
    return ValueError(
        f"line {line} has {fields} fields, but the header has {width}. "
        "Check for a missing cell, and for decimal commas in a comma-separated file"
    )


class _Parser:
    """pandas' fast parser, set up from the first rows. Cells that it cannot read stay text, for a closer look."""

    def __init__(self, first: _Lines, separator: str) -> None:
        self.separator = separator
        start = _without_remarks("\n".join(first.texts))[:_GLANCE]
        self.fortran = bool(re.search(r"\d[dD][-+]\d", start))
        # Between commas, only a quoted cell can hold one.
        sample = " ".join(re.findall('"[^"]*"', start)) if separator == "," else start
        comma = "." not in start and bool(re.search(r"\d,(\d{1,2}|\d{4,})(?![\d,])|(?<!\d)0,\d", sample))
        self.both_marks = "." in start and bool(re.search(r"\d,\d", sample))
        self.notation = Notation(decimal_comma=comma or None, semicolons=separator == ";")
        height = self._last_lines(first.texts[:_TALLEST_CELL])[0] if '"' in first.texts[0] else 1
        self.first_row = _Lines(first.numbers[:height], first.texts[:height])

    def later_cells(self, lines: _Lines) -> pd.DataFrame:
        """The cells of a later block. The table's first row is parsed with them, since it sets the width."""
        return self.cells(self.first_row.then(lines)).iloc[1:]

    def cells(self, lines: _Lines) -> pd.DataFrame:
        text = _without_remarks("\n".join(lines.texts))
        if self.fortran:
            text = text.replace("D+", "E+").replace("D-", "E-").replace("d+", "e+").replace("d-", "e-")
        try:
            cells = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if self.separator == " " else self.separator,
                header=None,
                decimal="," if self.notation.decimal_comma else ".",
                dtype=object if self.both_marks and self.notation.decimal_comma is None else None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
        except pd.errors.ParserError as error:
            raise self._fault(str(error).strip(), lines) from None
        if len(cells) != len(lines.texts):  # some quoted cells span several lines
            return cells.set_axis(lines.numbers[np.array(self._last_lines(lines.texts)) - 1])
        # In a short row the later cells have moved left, so the row cannot be trusted.
        for position in np.flatnonzero(cells.iloc[:, -1].isna()):
            if (fields := self._count_fields(lines.texts[position])) < cells.shape[1]:
                raise ValueError(
                    f"line {lines.numbers[position]} has {fields} fields instead of {cells.shape[1]}: "
                    "a cell is empty or missing"
                )
        return cells.set_axis(lines.numbers)

    def _count_fields(self, line: str) -> int:
        is_plain = self.separator != " " and '"' not in line
        return line.count(self.separator) + 1 if is_plain else len(split(line, self.separator))

    def _last_lines(self, texts: list[str]) -> list[int]:
        """The line on which each row ends, counting from 1."""
        reader = csv.reader(texts, delimiter=self.separator, skipinitialspace=True)
        try:
            return [reader.line_num for _ in reader]
        except csv.Error as error:
            raise ValueError(f"a quotation mark is not closed ({error})") from None

    def _fault(self, message: str, lines: _Lines) -> Exception:
        if "out of memory" in message:
            return MemoryError()
        if found := re.search(r"Expected (\d+) fields in line (\d+), saw (\d+)", message):
            line = lines.numbers[self._last_lines(lines.texts)[int(found[2]) - 1] - 1]
            return ValueError(f"line {line} has {found[3]} fields, but line {lines.numbers[0]} has {found[1]}")
        odd = (number for number, line in zip(*lines, strict=True) if line.count('"') % 2)
        return ValueError(f"line {next(odd, lines.numbers[0])}: a quotation mark is not closed")


def _without_remarks(text: str) -> str:
    return re.sub(r'[ \t]+# [^\n"]*$', "", text, flags=re.M) if "#" in text else text
