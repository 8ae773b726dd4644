"""Reading numbers from what a program has written. A number is read for certain, or the call fails.

Two kinds of error are raised here. FailedCall means that the program left no number, which a model may count as
failure. A plain ModelError means that a number might be misread, which must never count as failure. The message of
either is the rest of a sentence that starts with "The external program".
"""

import codecs
import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...core.answers import FailedCall, ModelError
from ...core.common import count, suggest
from .lines import Line, parse_number, quoted, split_lines
from .patterns import Found, count_groups, find_words
from .tables import Table, check_columns, find_marker, line_below, rows_around, table_of_last_line, tables_below

# Whatever the program prints goes to this file in the call's folder.
STDOUT_FILE = "stdout.txt"
# This value of the key "row" selects every line of the table below the marker.
ALL = "all"
# The last line of a file is sought in this many bytes at its end, which is room for the margins of 10,000 modes.
_TAIL_BYTES = 2**18
# Each value of the key "pick" has a function that chooses among all numbers found, unless it chooses by position.
_PICKS: dict[str, Any] = {
    "first": None,
    "last": None,
    "min": min,
    "max": max,
    "absmax": partial(max, key=abs),
}
# Unless a caller has its own time limit, a pattern may search for this many seconds.
_SEARCH_SECONDS = 3600

Item = TypeVar("Item")


class Layout(NamedTuple):
    """What a good output looks like, apart from its numbers.

    Attributes
    ----------
    headings : int
        The lines of text between the marker and the line that is read.
    leading_cells : str
        The shape of that line, up to the chosen column.
    numbers : int
        The places for numbers in that line, which are fewer if one is missing or two have run together.
    """

    headings: int
    leading_cells: str
    numbers: int


class Reading(NamedTuple):
    """A number, with the ``text`` that it stood in, and the count of all those ``among`` which it was picked."""

    value: float
    text: str
    layout: Layout | None = None
    among: int = 1


@dataclass(frozen=True)
class Output:
    """The place of one number in a program's results. docs/solvers.md describes the fields, which are the user's keys.

    The values of the fields, in this order, are part of the identity that a journal stores. So no field may be added,
    removed or moved, and no default may change.
    """

    file: str = STDOUT_FILE
    after: str | None = None
    row: int | str = 1
    column: int | None = None
    pattern: str | None = None
    pick: str = "last"

    @classmethod
    def of(cls, name: str, place: Mapping[str, Any]) -> "Output":
        """Check the keys that a user has given for the output ``name``, and build the Output."""
        keys = [field.name for field in fields(cls)]
        if not isinstance(place, Mapping):
            raise ValueError(f"The output {name!r} needs a place, such as {{'pattern': 'stress = (\\S+)'}}")
        for key, value in place.items():
            if key not in keys:
                raise ValueError(f"The output {name!r} has no key {key!r}. {suggest(key, keys)}")
            if key not in ("row", "column") and not (isinstance(value, str) and value.strip()):
                raise ValueError(f"{key} of the output {name!r} must be text, not {value!r}")
        arguments = dict(place)
        if "column" in place:
            arguments["column"] = count(place["column"], "column", least=1)
        if "row" in place and place["row"] != ALL:
            arguments["row"] = count(place["row"], "row", least=0)
        output = cls(**arguments)
        if problem := output._find_problem(set(place)):
            raise ValueError(f"The output {name!r} {problem}")
        return output

    def __str__(self) -> str:
        """List the keys that differ from their defaults."""
        changed_keys = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return ", ".join(f"{key}: {getattr(self, key)}" for key in changed_keys) or "the last line that it prints"

    def _find_problem(self, given_keys: set[str]) -> str:
        """Return what is wrong with this combination of keys, or an empty text if nothing is."""
        if self.pick not in _PICKS:
            return f"cannot pick {self.pick!r}. {suggest(self.pick, _PICKS)}"
        if self.row == ALL and "pick" not in given_keys:
            return "has all rows, so it needs a pick, such as max"
        if self.pattern is None:
            return "needs after, to have a row or a pick" if given_keys & {"row", "pick"} and not self.after else ""
        if given_keys & {"after", "row", "column"}:
            return "takes either a pattern, or a marker and a column"
        try:
            groups = count_groups(self.pattern)
        except ValueError as error:
            return f"has a faulty pattern: {error}"
        return "" if groups == 1 else f"needs one pair of brackets in its pattern, around the number, not {groups}"

    def read(self, folder: Path, *, expected: Layout | None = None, seconds: float = _SEARCH_SECONDS) -> Reading:
        """Read the output from the files in a call's folder. ``expected`` is the layout of an earlier, good call."""
        path = folder / self.file
        if not path.is_file():
            raise FailedCall(f"wrote no {self.file}")
        try:
            if self.pattern:
                readings = self._read_by_pattern(self.pattern, _read_text(path), seconds)
            elif self.after:
                readings = self._read_below_marker(self.after, split_lines(_read_text(path)), expected)
            else:
                lines = split_lines(_read_tail(path)) or [Line("")]
                # A line that is to be one number belongs to no table.
                table = table_of_last_line(lines) if self.column else Table([], lines[-1:])
                readings = self._read_rows(lines[-1:], table, 0, expected)
        except ModelError as error:
            raise type(error)(f"{error} ({self.file})") from None
        if not readings:
            is_part = self.after and self.after in _read_text(path)
            hint = ", except as part of a longer word or number" if is_part else ""
            raise FailedCall(f"wrote no {self.pattern or self.after!r} to {self.file}{hint}")
        if choose := _PICKS[self.pick]:
            value = choose(reading.value for reading in readings)
            return next(reading for reading in readings if reading.value == value)._replace(among=len(readings))
        return readings[0]

    def describe(self, reading: Reading) -> str:
        """Quote the text from which a number was taken, so that the user can check it."""
        among = f", the {self.pick} of {reading.among}" if reading.among > 1 else ""
        return f"from {quoted(' '.join(reading.text.split()))} in {self.file}{among}"

    def _read_picked(self, items: Sequence[Item], read: Callable[[Item], list[Reading]]) -> list[Reading]:
        """Read the first or the last of the items if that is the pick, and otherwise all of them."""
        if _PICKS[self.pick] or not items:
            return [reading for item in items for reading in read(item)]
        place = 0 if self.pick == "first" else -1
        readings = read(items[place])
        return [readings[place]._replace(among=max(len(items), len(readings)))]

    def _read_by_pattern(self, pattern: str, text: str, seconds: float) -> list[Reading]:
        def read(found: Found) -> list[Reading]:
            if Line(found.word).has_ambiguous_comma():
                raise ModelError(f"wrote {quoted(found.word)}, whose comma may mark decimals, thousands or columns")
            value = parse_number(found.word.strip().rstrip(",;"))
            # A sentence such as "check failed" may be about something else, so it must not count as a failed call.
            is_sentence = not found.matched and Line(found.word).shape.count("a") > 1
            if not math.isfinite(value) and not is_sentence:
                raise FailedCall(f"wrote {quoted(found.word)}, which is not a number")
            if not found.matched:
                raise ModelError(f"wrote {quoted(found.word)} in a load step that the pattern {pattern!r} misses")
            return [Reading(value, found.word)]

        return self._read_picked(find_words(pattern, text, seconds), read)

    def _read_below_marker(self, marker: str, lines: list[Line], expected: Layout | None) -> list[Reading]:
        positions = find_marker(marker, lines)
        if not positions:
            return []
        if self.row == ALL:
            return self._read_tables(tables_below(lines, positions), expected)
        row = int(self.row)
        ends = dict(zip(positions, [*positions[1:], len(lines)], strict=True))

        def read(position: int) -> list[Reading]:
            section = lines[position : position + row + 1]
            # A row of numbers belongs to the nearest marker above it. A line of text may hold the marker itself.
            if section[-1].is_row:
                section = section[: ends[position] - position]
            line = line_below(section, row)
            headings = sum(not passed.is_row for passed in section[1:-1])
            return self._read_rows([line], rows_around(lines, position + row), headings, expected)

        readings = self._read_picked(positions, read)
        # Another load step shows how many numbers a line should have.
        others = list(readings)
        if not _PICKS[self.pick] and len(positions) > 1:
            with suppress(ModelError):
                others += read(positions[1 if self.pick == "first" else -2])
        most_numbers = max(reading.layout.numbers for reading in others if reading.layout)
        for reading in readings:
            if reading.layout and reading.layout.numbers < most_numbers:
                raise ModelError(f"wrote {quoted(reading.text)}, which has fewer numbers than another load step")
        return readings

    def _read_tables(self, tables: list[Table], expected: Layout | None) -> list[Reading]:
        """Read all the rows. An empty table gives nothing, and it is a failed call if that leaves no number."""
        filled = [table for table in tables if table.rows]
        picked = filled if _PICKS[self.pick] else tables[:1] if self.pick == "first" else tables[-1:]
        if not picked or not picked[0].rows:
            raise FailedCall(
                f"wrote an empty table below {self.after!r}. If text stands between that marker and the rows, take "
                "the line of headings as the marker"
            )
        headings = picked[0].headings
        all_steps = Table(headings, [row for table in filled for row in table.rows])
        readings = self._read_rows([row for table in picked for row in table.rows], all_steps, len(headings), expected)
        return self._read_picked(readings, lambda reading: [reading])

    def _read_rows(self, rows: list[Line], table: Table, headings: int, expected: Layout | None) -> list[Reading]:
        """Read the chosen column in some rows of a table, after making sure that it is in its place."""
        column = self.column or 1
        check_columns(rows, table, column, known_numbers=expected.numbers if expected else None)
        readings = []
        for row in rows:
            text = quoted(row.text)
            if self.column is None and len([cell for cell in row.cells if cell]) > 1:
                raise FailedCall(f"wrote {text}, which is not one number. Name the column")
            if column > len(row.cells):
                raise FailedCall(f"wrote {text}, which has no column {column}")
            word = row.cells[column - 1]
            value = parse_number(word)
            if not math.isfinite(value):
                raise FailedCall(f"wrote {text}, where {quoted(word)} is not a number")
            layout = Layout(headings, row.shape[:column], row.places)
            if expected and layout != expected:
                raise ModelError(
                    f"wrote {text}, which is laid out otherwise than in the first call. If that is in order, use a "
                    "pattern"
                )
            readings.append(Reading(value, row.text, layout))
        return readings


def _read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, or in UTF-16 with a byte order mark, with Unix line ends."""
    data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").replace("\r\n", "\n")


def _read_tail(path: Path) -> str:
    """Return the last lines of a file, without reading the whole of a large one."""
    start = path.stat().st_size - _TAIL_BYTES
    if start <= 0:
        return _read_text(path)
    with path.open("rb") as file:
        file.seek(start)
        # The first line may have been cut.
        return file.read().decode(errors="replace").partition("\n")[2]


def read_last_line(path: Path) -> str:
    """Return the last line that is not blank."""
    lines = _read_tail(path).strip().splitlines()
    return lines[-1].strip() if lines else ""


def read_margins(path: Path, n_modes: int) -> float | list[float]:
    """Return g, or the margin of each mode, from the last line of a file."""
    if not path.is_file():
        raise FailedCall(f"wrote no {path.name}")
    line = read_last_line(path)
    # A comma separates numbers only if a space follows it, since one between digits may be a decimal comma.
    numbers = [parse_number(word) for word in re.split(r"\s*;\s*|\s*,\s+|\s+", line)]
    if any(map(math.isnan, numbers)):
        numbers = []
    # One number is always accepted, since a Python function may build several modes from a program's one result.
    if len(numbers) in (1, n_modes):
        return numbers if len(numbers) > 1 else numbers[0]
    if n_modes > 1:
        raise FailedCall(f"ended {path.name} with {line!r} instead of {n_modes} numbers apart by spaces")
    hint = " (name several failure modes with modes=, or the key modes in a study)" if numbers else ""
    raise FailedCall(f"ended {path.name} with {line!r} instead of one number{hint}")
