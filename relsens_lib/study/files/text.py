"""Reading a table from a text file, such as a CSV file.

The file is read one block of lines at a time, so that its text never has to fit into memory. Empty lines and comments
are removed from each block, and pandas parses the rest. Every line keeps its number in the file, for error messages.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, compress, islice, pairwise
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd

from ...basics.common import Array, counted
from ...basics.diagnostics import Diagnostic
from .cells import is_number, is_unit_row
from .columns import WantedColumns
from .header import LINE_TOO_WIDE, LONGEST_LINE, find_header, is_comment, is_reordered_header, split_line
from .table import BLOCK_BYTES, HEADER_SEARCH_LINES, NumberFormat, Table

# A line counts as empty if it has only these characters: spaces, separators, quotation marks, the end-of-file mark of
# DOS, and the byte-order mark.
_EMPTY_LINE_CHARACTERS = ' \t;,|"\xa0\x1a\ufeff'
# The format of the numbers is guessed from this many characters of the first rows.
_CHARACTERS_TO_GUESS_FROM = 100_000
# A quoted cell may span this many lines. If it seems to span more, its quotation mark is taken to be a stray one.
_MOST_LINES_PER_CELL = 1000

# This matches a comment at the end of a line, such as " # restart" in "1.5,2.5 # restart", but not within quotes.
_TRAILING_COMMENT = re.compile(r'[ \t]+# [^\n"]*$', re.M)
# This matches the start of a comment that may be a row which was commented out, such as "#250,125".
_COMMENTED_OUT_ROW = re.compile(r"\W*\d")
# This matches a quoted cell, such as '"1,5"'.
_QUOTED_CELL = re.compile('"[^"]*"')
# This matches an exponent as Fortran writes it, such as that of "1.5D+03".
_FORTRAN_EXPONENT = re.compile(r"\d[dD][-+]\d")
# This matches any comma between two digits, as in "1,5" and "1,500".
_COMMA_BETWEEN_DIGITS = re.compile(r"\d,\d")
# This matches a comma that cannot group thousands. Either the digits after it are not three, as in "1,5" and "1,2345",
# or a lone zero stands before it, as in "0,125".
_CLEAR_DECIMAL_COMMA = re.compile(r"\d,(\d{1,2}|\d{4,})(?![\d,])|(?<!\d)0,\d")
# This matches a leading zero after a comma, as in "1,05", which a pair of whole numbers would not have.
_ZERO_AFTER_COMMA = re.compile(r",0\d")
# This captures the numbers in pandas' message about a row that is too long: "Expected 4 fields in line 6, saw 5".
_TOO_MANY_FIELDS = re.compile(r"Expected (\d+) fields in line (\d+), saw (\d+)")


class _Lines(NamedTuple):
    """Some lines of a file: the number of each, counting from 1, and its text."""

    numbers: Array
    texts: list[str]

    def select(self, is_kept: list[bool]) -> "_Lines":
        if all(is_kept):
            return self
        return _Lines(self.numbers[is_kept], list(compress(self.texts, is_kept)))

    def without_first(self, count: int) -> "_Lines":
        return _Lines(self.numbers[count:], self.texts[count:])

    def followed_by(self, other: "_Lines") -> "_Lines":
        return _Lines(np.concatenate([self.numbers, other.numbers]), self.texts + other.texts)


def read_text(file: TextIO, wanted: WantedColumns) -> Table:
    """Return the table in a text file. The file must stay open, since later blocks are read only when they are used."""
    line_blocks = _read_line_blocks(file)
    top = _Lines(np.empty(0, int), [])
    while len(top.texts) < HEADER_SEARCH_LINES and (lines := next(line_blocks, None)):
        top = top.followed_by(lines)
    if not top.texts:
        raise ValueError("the file is empty")
    numbered_lines = list(islice(zip(top.numbers, top.texts, strict=True), HEADER_SEARCH_LINES))
    header, separator, start = find_header(numbered_lines, wanted)

    notes: list[str] = []
    rows_above = sum(_is_row_of_numbers(line, separator, len(header or ())) for line in top.texts[:start])
    if rows_above:
        notes.append(f"Skipped {counted(rows_above, 'line')} of numbers above the header")
    header_line = top.texts[start - 1] if header else None
    row_blocks = _drop_comments(chain([top.without_first(start)], line_blocks), header_line, header, notes)
    first = next(row_blocks, None)
    units: list[str] = []
    # A line that leaves a quotation mark open is only the start of a row.
    is_whole_row = first and first.texts[0].count('"') % 2 == 0
    if first and header and is_whole_row and is_unit_row(cells := split_line(first.texts[0], separator)):
        units = cells
        notes.append(f"Line {first.numbers[0]} was taken for units, which are not converted: {first.texts[0][:60]!r}")
        first = first.without_first(1) if len(first.texts) > 1 else next(row_blocks, None)
    if not first:
        raise ValueError("there are no samples below the header")

    parser = _BlockParser(first, separator)
    first_cells = parser.parse(first)
    header, width = _match_header_to_columns(header, first_cells, separator, len(wanted.labels))
    warnings = []
    if header is None and width == 1 and parser.number_format.decimal_comma:
        warnings = _check_decimal_comma(first)
    cell_blocks = chain([first_cells], map(parser.parse_later_block, row_blocks))
    blocks = (_drop_trailing_columns(cells, width) for cells in cell_blocks)
    return Table(header, blocks, number_format=parser.number_format, notes=notes, warnings=warnings, units=units)


def _read_line_blocks(file: TextIO) -> Iterator[_Lines]:
    """Yield the lines that are not empty, in blocks. A block does not end within a line or a quoted cell."""
    first_number = 1
    while text := file.read(BLOCK_BYTES):
        parts = [text]
        quotation_marks = text.count('"')
        # Finish the last line, and read further lines for as long as a quotation mark is open.
        while len(parts) < _MOST_LINES_PER_CELL:
            line = file.readline(LONGEST_LINE)
            if len(line) == LONGEST_LINE:
                raise ValueError(LINE_TOO_WIDE)
            parts.append(line)
            quotation_marks += line.count('"')
            if quotation_marks % 2 == 0:
                break
        text = "".join(parts)
        if "\0" in text:
            number = first_number + text.count("\n", 0, text.index("\0"))
            raise ValueError(
                f"line {number} has a NUL character, so this is not a text file, or is damaged, or is UTF-16 without "
                "its byte-order mark. Save it as UTF-8"
            )
        lines = text.removesuffix("\n").split("\n")
        is_filled = [line.strip(_EMPTY_LINE_CHARACTERS) != "" for line in lines]
        yield _Lines(np.arange(first_number, first_number + len(lines)), lines).select(is_filled)
        first_number += len(lines)


def _is_row_of_numbers(line: str, separator: str, width: int) -> bool:
    cells = split_line(line, separator)
    return len(cells) == width and all(map(is_number, cells))


def _drop_comments(
    line_blocks: Iterator[_Lines], header_line: str | None, header: list[str] | None, notes: list[str]
) -> Iterator[_Lines]:
    """Yield the blocks without comments, and without the repeated headers of files that were joined end to end.

    After the last block, add a note on the skipped lines to ``notes``.
    """
    rows_have_begun = False
    n_skipped = 0
    first_skipped = 0
    for lines in line_blocks:
        # The test of the first character is only for speed. It settles nearly every line.
        is_row = [
            line[0] in "0123456789-" or not (is_comment(line) or line.lstrip("\ufeff") == header_line)
            for line in lines.texts
        ]
        dropped = () if all(is_row) else np.flatnonzero(np.logical_not(is_row))
        for position in dropped:
            number = lines.numbers[position]
            text = lines.texts[position]
            rows_have_begun = rows_have_begun or any(is_row[:position])
            if rows_have_begun and header and is_reordered_header(text, header):
                raise ValueError(f"line {number} puts the columns in another order. Keep one order")
            # A comment above the first row needs no note, unless it looks like a row itself.
            if rows_have_begun or _COMMENTED_OUT_ROW.match(text):
                n_skipped += 1
                first_skipped = first_skipped or number
        if any(is_row):
            rows_have_begun = True
            yield lines.select(is_row)
    if n_skipped:
        notes.append(
            f"Skipped {counted(n_skipped, 'line')} among the rows as comments or repeated headers, "
            f"from line {first_skipped} on"
        )


def _match_header_to_columns(
    header: list[str] | None, cells: pd.DataFrame, separator: str, d: int
) -> tuple[list[str] | None, int]:
    """Return the header with one label for each column, and the number of columns. ``d`` columns are wanted.

    Separators at the end of a line give empty columns or empty labels, which do not count.
    """
    width = cells.shape[1]
    if header and len(header) == width - 1 and cells[width - 1].notna().any() and _are_row_labels(cells[0], separator):
        # R and pandas' to_string write no heading above the row labels.
        header = ["", *header]
    least_width = len(header) if header else d
    while width > least_width and pd.isna(cells[width - 1].iloc[0]):
        width -= 1
    while header and len(header) > width and not header[-1].strip():
        header = header[:-1]
    if header and len(header) != width:
        raise _wrong_width_error(cells.index[0], width, len(header))
    return header, width


def _are_row_labels(column: pd.Series, separator: str) -> bool:
    """Tell whether a column holds distinct row numbers or row names."""
    # Between commas, whole numbers could also be the halves of numbers with decimal commas, so they must be in order.
    are_row_numbers = column.dtype.kind == "i" and (separator != "," or column.is_monotonic_increasing)
    return column.is_unique and (are_row_numbers or not is_number(str(column.iloc[0])))


def _check_decimal_comma(lines: _Lines) -> list[Diagnostic]:
    """Return a warning if a lone column of numbers such as "1,28" could also be two columns of whole numbers."""
    if _ZERO_AFTER_COMMA.search("\n".join(lines.texts)):
        return []
    message = (
        f"Line {lines.numbers[0]} ({lines.texts[0].strip()[:60]!r}) was read as one number with a decimal comma, "
        "but may be two whole numbers. Give the file a header, which settles that"
    )
    return [Diagnostic.warning("decimal_comma", message)]


def _drop_trailing_columns(cells: pd.DataFrame, width: int) -> pd.DataFrame:
    """Return the first ``width`` columns, and refuse a row that has a value beyond them."""
    is_too_long = cells.iloc[:, width:].notna().any(axis=1)
    if is_too_long.any():
        raise _wrong_width_error(is_too_long.idxmax(), cells.shape[1], width)
    return cells.iloc[:, :width]


def _wrong_width_error(line: int, fields: int, width: int) -> ValueError:
    return ValueError(
        f"line {line} has {fields} fields, but the header has {width}. "
        "Check for a missing cell, and for decimal commas in a comma-separated file"
    )


class _BlockParser:
    """Splits lines into cells with pandas' fast parser, whose options are guessed from the first block.

    A column that pandas cannot convert to numbers stays text, which ``read_numbers`` then parses cell by cell.
    """

    def __init__(self, first: _Lines, separator: str) -> None:
        self._separator = separator
        start = _strip_trailing_comments("\n".join(first.texts))[:_CHARACTERS_TO_GUESS_FROM]
        self._has_fortran_exponents = bool(_FORTRAN_EXPONENT.search(start))

        # If commas separate the cells, only a quoted cell can have a comma within a number.
        cell_text = " ".join(_QUOTED_CELL.findall(start)) if separator == "," else start
        has_points = "." in start
        self._has_points_and_commas = has_points and bool(_COMMA_BETWEEN_DIGITS.search(cell_text))
        self.number_format = NumberFormat(separated_by_semicolons=separator == ";")
        if not has_points and _CLEAR_DECIMAL_COMMA.search(cell_text):
            self.number_format.decimal_comma = True

        # The first row spans several lines if one of its quoted cells does.
        height = self._last_line_of_each_row(first.texts[:_MOST_LINES_PER_CELL])[0] if '"' in first.texts[0] else 1
        self._first_row = _Lines(first.numbers[:height], first.texts[:height])

    def parse_later_block(self, lines: _Lines) -> pd.DataFrame:
        """Return the cells of a block other than the first.

        pandas takes the number of columns from the first row that it sees, so the table's first row is put in front.
        """
        return self.parse(self._first_row.followed_by(lines)).iloc[1:]

    def parse(self, lines: _Lines) -> pd.DataFrame:
        """Return the cells of these lines, with the line numbers as the index."""
        text = _strip_trailing_comments("\n".join(lines.texts))
        if self._has_fortran_exponents:
            text = text.replace("D+", "E+").replace("D-", "E-").replace("d+", "e+").replace("d-", "e-")
        # While either mark may be the decimal one, pandas must convert nothing, since "1.500" could mean 1500.
        keep_as_text = self._has_points_and_commas and self.number_format.decimal_comma is None
        try:
            cells = pd.read_csv(
                io.BytesIO(text.encode()),
                # The pattern matches any run of white space, such as that in "1.5   2.5".
                sep=r"\s+" if self._separator == " " else self._separator,
                header=None,
                decimal="," if self.number_format.decimal_comma else ".",
                dtype=object if keep_as_text else None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
        except pd.errors.ParserError as error:
            raise self._explain_parser_error(str(error).strip(), lines) from None
        # There are fewer rows than lines if some quoted cells span several lines.
        if len(cells) != len(lines.texts):
            ends = self._last_line_of_each_row(lines.texts)
            rows = [" ".join(lines.texts[start:end]) for start, end in pairwise([0, *ends])]
            lines = _Lines(lines.numbers[np.array(ends) - 1], rows)
        self._refuse_short_rows(cells, lines)
        return cells.set_axis(lines.numbers)

    def _refuse_short_rows(self, cells: pd.DataFrame, lines: _Lines) -> None:
        """Refuse a row with too few fields. pandas pads it at the end, so its values may be in the wrong columns."""
        width = cells.shape[1]
        for position in np.flatnonzero(cells.iloc[:, -1].isna()):
            fields = self._count_fields(lines.texts[position])
            if fields < width:
                raise ValueError(
                    f"line {lines.numbers[position]} has {fields} fields instead of {width}: a cell is empty or missing"
                )

    def _count_fields(self, line: str) -> int:
        if self._separator == " " or '"' in line:
            return len(split_line(line, self._separator))
        return line.count(self._separator) + 1

    def _last_line_of_each_row(self, texts: list[str]) -> list[int]:
        """Return the line of ``texts`` on which each row ends, counting from 1."""
        reader = csv.reader(texts, delimiter=self._separator, skipinitialspace=True)
        try:
            return [reader.line_num for _ in reader]
        except csv.Error as error:
            raise ValueError(f"a quotation mark is not closed ({error})") from None

    def _explain_parser_error(self, message: str, lines: _Lines) -> Exception:
        """Return the error to raise in place of pandas' ``message``, with the line's number in the whole file."""
        if "out of memory" in message:
            return MemoryError()
        if match := _TOO_MANY_FIELDS.search(message):
            expected, row, found = match.groups()
            last_line = self._last_line_of_each_row(lines.texts)[int(row) - 1]
            number = lines.numbers[last_line - 1]
            return ValueError(f"line {number} has {found} fields, but line {lines.numbers[0]} has {expected}")
        unbalanced = (number for number, text in zip(lines.numbers, lines.texts, strict=True) if text.count('"') % 2)
        return ValueError(f"line {next(unbalanced, lines.numbers[0])}: a quotation mark is not closed")


def _strip_trailing_comments(text: str) -> str:
    # Looking for "#" is much faster than the regular expression, and most blocks have none.
    return _TRAILING_COMMENT.sub("", text) if "#" in text else text
