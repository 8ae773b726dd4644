"""The header and the separator of a text table, from its first lines."""

import csv
import re
from collections.abc import Sequence

from .cells import is_number, lacks_value
from .columns import Wanted, find_columns, read_legend
from .table import MOST_COLUMNS

LONGEST_LINE = 100 * MOST_COLUMNS  # characters, far more for each cell than a number or a name takes
_WIDEST_CELL = 30  # spaces, with which a table in columns may pad a cell
TOO_WIDE = f"a line has more than {MOST_COLUMNS:,} columns; each sample must have a line of its own"
_SEPARATORS = ("\t", ";", ",", "|", " ")
_WORD = re.compile(r"""(?:"[^"]*"|\S+)(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?""")  # with its unit, if one follows
_SMALL_TABLE = 20  # lines: numbers this close above a header are settings, and not the samples


def split(line: str, separator: str) -> list[str]:
    if len(line) > LONGEST_LINE or line.count(separator) > MOST_COLUMNS * (_WIDEST_CELL if separator == " " else 1):
        raise ValueError(TOO_WIDE)
    if separator == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    start = line.lstrip(' "')
    return start[:1] in ("#", "%") and not lacks_value(start)


def reorders(comment: str, header: Sequence[str]) -> bool:
    """Whether a comment is the header again with its columns in another order."""
    labels = [label.strip() for label in header]
    if not all(label in comment for label in labels):
        return False
    splits = ([cell.strip() for cell in split(comment.lstrip("#% "), separator)] for separator in _SEPARATORS)
    return any(cells != labels and sorted(cells) == sorted(labels) for cells in splits)


def _names_all(line: str, wanted: Wanted) -> bool:
    return not is_comment(line) and any(wanted.all_in(split(line, separator)) for separator in _SEPARATORS)


def find_header(lines: list[tuple[int, str]], wanted: Wanted) -> tuple[list[str] | None, str, int]:
    """The header's cells (None if there is none), the separator, and the position of the first row below.

    The header is the last line above the numbers that names all the inputs. It may be a comment, as numpy.savetxt
    writes it, unless a plain line names them too.
    """
    seen: list[tuple[int, list[str]]] = []
    legend: dict[str, str] = {}
    best: tuple[list[str], str, int] | None = None
    commented, d = True, len(wanted.labels)
    for position, (number, line) in enumerate(lines):
        comment = is_comment(line)
        splits = {s: wanted.explained(split(line.lstrip("#% "), s), legend) for s in _SEPARATORS}
        filled = {separator: [cell for cell in cells if cell.strip()] for separator, cells in splits.items()}
        numeric = [s for s, cells in filled.items() if len(cells) >= d and all(map(is_number, cells))]
        if best and not comment and (numeric or any(map(is_number, splits[best[1]]))):
            break
        below = lines[position : position + _SMALL_TABLE]
        if numeric and not comment and not any(_names_all(later, wanted) for _, later in below):
            separator = min(numeric, key=lambda s: len(filled[s]))
            # A line above that has an input's name, or a cell for each column, is a header that does not fit.
            if any(find_columns(c, wanted.labels) or len(c) == len(filled[separator]) > 1 for _, c in seen):
                break
            # Under a line such as "day,wind", the comma in 1,28 is no decimal comma.
            if position and "," in numeric and len(split(lines[position - 1][1], ",")) == len(filled[","]) > 1:
                break
            return None, separator, position
        if entries := read_legend([line]):
            legend |= entries
            seen.append((number, list(entries.values())))
            continue
        seen += [(number, cells) for cells in splits.values()]
        matches = [separator for separator, cells in splits.items() if wanted.all_in(cells)]
        if matches and (commented or not comment):
            separator = max(matches, key=lambda s: (s != " " or len(matches) == 1) * len(splits[s]))
            best, commented = (splits[separator], separator, position + 1), comment
    if best is None:
        candidates = [candidate for candidate in seen if not wanted.all_in(candidate[1])] or [(number, [line])]
        raise wanted.no_header([max(candidates, key=lambda candidate: len(candidate[1])), *candidates])
    header, separator, start = best
    row = next((line for _, line in lines[start:] if not is_comment(line)), "")
    if len(split(row, separator)) == 1:  # a hand-written header need not use the separator of the rows
        separator = next((s for s in _SEPARATORS if len(split(row, s)) == len(header)), separator)
    if commented and not header[0] and len(header) > len(split(row, separator)):
        header = header[1:]
    return header, separator, start
