"""The place of a number in what a program has written, and the reading of it. ``lines`` describes the errors."""

import math
import re
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from itertools import dropwhile, pairwise, takewhile
from pathlib import Path
from typing import Any

from ...basics.common import count, suggest
from ...basics.files import open_text
from ...core.answers import FailedCall, ModelError
from .columns import read_cell
from .lines import Line, parse_number
from .passages import ADVICE_TO_IGNORE, PICKS, Passage, Reading, picked_from
from .patterns import compile_pattern, read_by_pattern
from .tables import are_like_titles, find_marker, read_row, read_table, split_lines

# Whatever the program prints goes to this file in the call's folder.
STDOUT_FILE = "stdout.txt"
# This value of the key "row" selects every line of the table below the marker.
ALL = "all"
# The last line of a file is sought among this many, of which some may be ignored.
_LINES_OF_TAIL = 100


@dataclass(frozen=True)
class Output:
    """The place of one number in a program's results. The fields are the keys that docs/solvers.md describes."""

    file: str = STDOUT_FILE
    after: str | None = None
    row: int | str = 1
    column: int | None = None
    pattern: str | None = None
    pick: str = "last"
    until: str | None = None
    ignore: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, place: Mapping[str, Any]) -> "Output":
        """Check the keys that a user has given for the output ``name``, and build the Output."""
        if not isinstance(place, Mapping):
            raise ValueError(f"The output {name!r} needs a function, or a place such as {{'pattern': 'S = (\\S+)'}}")
        arguments = dict(place)
        for key, value in place.items():
            if key not in KEYS:
                raise ValueError(f"The output {name!r} has no key {key!r}. {suggest(key, KEYS)}")
            texts = value if key == "ignore" and isinstance(value, list | tuple) else [value]
            if key == "column" or (key == "row" and value != ALL):
                arguments[key] = count(value, key, least=int(key == "column"))
            elif not all(isinstance(text, str) and text.strip() for text in texts):
                raise ValueError(f"{key} of the output {name!r} must be text, not {value!r}")
            elif key == "ignore":
                arguments[key] = tuple(texts)
        output = cls(**arguments)
        if problem := output._find_problem(set(place)):
            raise ValueError(f"The output {name!r} {problem}")
        return output

    def __str__(self) -> str:
        """List the keys that differ from their defaults."""
        changed_keys = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        return ", ".join(f"{key}: {getattr(self, key)}" for key in changed_keys) or "the last line that it prints"

    @property
    def identity(self) -> tuple[Any, ...]:
        """The keys that say which number is meant. Journals store their digest, so they must stay as they are."""
        return self.file, self.after, self.row, self.column, self.pattern, self.pick

    def _find_problem(self, given_keys: set[str]) -> str:
        """Return what is wrong with this combination of keys, or an empty text if nothing is."""
        if self.pick not in PICKS:
            return f"cannot pick {self.pick!r}. {suggest(self.pick, PICKS)}"
        if self.row == ALL and "pick" not in given_keys:
            return "has all rows, so it needs a pick, such as max"
        if self.pattern and given_keys & {"after", "row", "column", "until"}:
            return "takes either a pattern, or a marker and a column"
        if not self.pattern and not self.after and given_keys & {"row", "pick", "until"}:
            return "needs after, to have a row, a pick or until"
        try:
            groups, *_ = (compile_pattern(text).groups for text in (self.pattern or "()", *self.ignore))
        except ValueError as error:
            return f"has a faulty pattern: {error}"
        return "" if groups == 1 else f"needs one pair of brackets in its pattern, around the number, not {groups}"

    def read(self, folder: Path, first: Passage | None, seconds: float) -> Passage:
        """Read the output in a call's folder, and hold it to the ``first`` good call's, if there has been one."""
        path = folder / self.file
        if not path.is_file():
            raise FailedCall(f"wrote no {self.file}")
        try:
            text = _read_lines(path, None if self.pattern or self.after else _LINES_OF_TAIL)
            for pattern in self.ignore:
                text = _without(pattern, text, seconds)
            if self.pattern:
                passage = read_by_pattern(self.pattern, text, self.pick, seconds)
            elif self.after:
                passage = self._read_below_marker(self.after, split_lines(text))
            else:
                lines = split_lines(text) or [Line("")]
                table = lines[-2:] if self.column else ()
                passage = Passage.of([read_cell(lines[-1], self.column, table)], self.pick)
            passage = passage and passage._replace(ends_line=not re.search(r"[\d.][eEdD]?[-+]?\Z", text[-3:]))
            if first and passage:
                first.hold(passage)
        except TimeoutError:
            raise ModelError(f"wrote a text that a pattern could not search within {seconds:g} s") from None
        except ModelError as error:
            raise type(error)(f"{error} ({self.file})") from None
        if not passage:
            hint = ", except as part of a longer word or number" if self.after and self.after in text else ""
            raise FailedCall(f"wrote no {self.pattern or self.after!r} to {self.file}{hint}")
        return passage

    def describe(self, passage: Passage) -> str:
        """Quote the line from which a number was taken, and the text that later calls are held to."""
        among = f", the {self.pick} of {passage.among}" if passage.among > 1 else ""
        source = f"from {passage.picked.line} in {self.file}{among}"
        return "\n  ".join([f"{source}\nEvery call must write this, with a number for each #:", *passage.picked.forms])

    def _read_below_marker(self, marker: str, lines: list[Line]) -> Passage | None:
        def read(section: Sequence[Line]) -> list[Reading]:
            title, *below = section
            if title.is_warning and not sections[0][0].is_warning:
                raise ModelError(f"wrote the marker in the remark {title}. {ADVICE_TO_IGNORE}")
            ends = find_marker(self.until, below) if self.until else []
            own = [title, *takewhile(lambda line: not are_like_titles(line, title), below[: min(ends, default=None)])]
            if self.row == ALL:
                return read_table(own, self.column, has_end=bool(ends))
            return [read_row(own, int(self.row), self.column)]

        sections = [lines[start:end] for start, end in pairwise([*find_marker(marker, lines), len(lines)])]
        if not sections:
            return None
        tables = [table for table in map(read, picked_from(sections, self.pick)) if table]
        if not tables:
            raise FailedCall(f"wrote an empty table below {marker!r}")
        readings = [reading for table in tables for reading in table]
        # A step that is not picked may show that the picked one is damaged, or that its marker stands in a remark.
        for section in sections[:-1][:1] + sections[1:-1][-1:] if self.pick == "last" else ():
            with suppress(ModelError):
                tables.append(read(section))
        for table in filter(None, tables[1:]):
            _refuse_unlike_steps(readings[0], table[0])
        last = readings[-1]
        later = (line for line in dropwhile(lambda line: line is not last.line, lines) if line.form not in last.forms)
        return Passage.of(readings, self.pick, max(len(readings), len(sections)), later)


KEYS = tuple(field.name for field in fields(Output))


def _without(pattern: str, text: str, seconds: float) -> str:
    """Replace what a pattern matches by spaces, which keep the columns aligned. A line that is emptied is dropped."""
    marked = compile_pattern(pattern).sub(lambda match: re.sub(".", "\0", match[0]), text, timeout=seconds)
    return re.sub(r"(?m)^[^\S\n]*\0(\0|[^\S\n])*$\n?", "", marked).replace("\0", " ")


def _refuse_unlike_steps(one: Reading, other: Reading) -> None:
    """Refuse two steps of one call unless they have the same text. Their titles may name different sets."""
    have_like_titles = one.forms[0] == other.forms[0] or (one.above and are_like_titles(other.above[0], one.above[0]))
    if not have_like_titles or one.forms[1:] != other.forms[1:]:
        raise ModelError(
            f"wrote {one.quoted_unlike(other)} at one marker and {other.quoted_unlike(one)} at another. Take a "
            f"marker that only the right lines have. {ADVICE_TO_IGNORE}"
        )
    one.check_place(other)


def _read_lines(path: Path, most: int | None) -> str:
    """Return a file's text, or only the last ``most`` of its lines that are not blank."""
    with open_text(path) as file:
        return "".join(deque(filter(str.strip, file), most)) if most else file.read()


def read_last_line(path: Path) -> str:
    """Return the last line that is not blank."""
    return _read_lines(path, 1).strip()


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
