"""Reading numbers from what a program has written."""

import codecs
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

from ...core.answers import FailedCall, ModelError
from ...core.common import count, suggest

PRINTED = "stdout.txt"  # holds what the program prints
_TAIL = 2**18  # bytes read from the end of a file: room for a line of 10,000 modes
_QUOTED = 100  # characters of a line, in a message
ALL = "all"  # as the row: each line of the table below the marker
_PICKS: dict[str, Any] = {"first": None, "last": None, "min": min, "max": max, "absmax": partial(max, key=abs)}
_BETWEEN_COLUMNS = re.compile(
    r"\s*[,;|]\s*|\s+"
    r"|(?<=[\d.])(?=[-+]\d*\.\d)"  # fixed formats let a sign touch the number before it
)
_REST_OF_A_NUMBER = re.compile(r"[eEdD][-+]?\d+|\.?\d+")


@dataclass(frozen=True)
class Output:
    """Where one number stands. The keys are described in docs/solvers.md."""

    file: str = PRINTED
    after: str | None = None
    row: int | str = 1
    column: int | None = None
    pattern: str | None = None
    pick: str = "last"

    @classmethod
    def of(cls, name: str, place: Mapping[str, Any]) -> "Output":
        keys = [field.name for field in fields(cls)]
        if not isinstance(place, Mapping):
            raise ValueError(f"The output {name!r} needs a place, such as {{'pattern': 'stress = (\\S+)'}}")
        for key, value in place.items():
            if key not in keys:
                raise ValueError(f"The output {name!r} has no key {key!r}. {suggest(key, keys)}")
            if key not in ("row", "column") and not (isinstance(value, str) and value.strip()):
                raise ValueError(f"{key} of the output {name!r} must be text, not {value!r}")
        least = {"column": 1} if place.get("row") == ALL else {"column": 1, "row": 0}
        whole = {key: count(place[key], key, least[key]) for key in least if key in place}
        output = cls(**{**place, **whole})
        if problem := output._problem(set(place)):
            raise ValueError(f"The output {name!r} {problem}")
        return output

    def __str__(self) -> str:
        """The keys that differ from their defaults."""
        stated = {field.name: getattr(self, field.name) for field in fields(self)}
        own = [f"{field.name}: {stated[field.name]}" for field in fields(self) if stated[field.name] != field.default]
        return ", ".join(own) or "the last line that it prints"

    def _problem(self, given: set[str]) -> str:
        if self.pick not in _PICKS:
            return f"cannot pick {self.pick!r}. {suggest(self.pick, _PICKS)}"
        if self.row == ALL and "pick" not in given:
            return "has all rows, so it needs a pick, such as max"
        if self.pattern is None:
            return "needs after, to have a row or a pick" if given & {"row", "pick"} and not self.after else ""
        if given & {"after", "row", "column"}:
            return "takes either a pattern, or a marker and a column"
        try:
            groups = re.compile(self.pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            return f"has a faulty pattern: {error}"
        return "" if groups == 1 else f"needs one pair of brackets in its pattern, around the number, not {groups}"

    def read(self, folder: Path) -> float:
        """The number. The error of a call that gave none continues the words "The external program"."""
        if not (path := folder / self.file).is_file():
            raise FailedCall(f"wrote no {self.file}")
        places = list(self._places(path))
        if not places:
            raise FailedCall(f"wrote no {self.pattern or self.after!r} to {self.file}")
        if reducer := _PICKS[self.pick]:
            return reducer(map(self._number, places))
        return self._number(places[0 if self.pick == "first" else -1])

    def source(self, folder: Path) -> str:
        """Where ``read`` found its number, for the user to check."""
        places, value = list(self._places(folder / self.file)), self.read(folder)
        chosen = places[-1] if self.pick == "last" else next(own for own in places if self._number(own) == value)
        among = f", the {self.pick} of {len(places)}" if len(places) > 1 else ""
        return f"from {' '.join(chosen.split())[:_QUOTED]!r} in {self.file}{among}"

    def _places(self, path: Path) -> Iterator[str]:
        """Each match of the pattern, or each line that the marker points to."""
        if self.pattern:
            yield from map(_whole_number, re.finditer(self.pattern, _text(path), re.MULTILINE))
        elif self.after:
            lines = list(filter(str.strip, _text(path).splitlines()))
            marker = re.compile(r"\s+".join(map(re.escape, self.after.split())) + r"(?!(?<=\d)\d)")  # node 1, not 10
            for place, line in enumerate(lines):
                if marker.search(line):
                    yield from self._rows_below(lines, place) or [""]
        else:
            yield last_line(path)

    def _rows_below(self, lines: list[str], place: int) -> list[str]:
        if isinstance(self.row, int):
            return lines[place + self.row : place + self.row + 1]
        below = dropwhile(lambda line: not _starts_with_a_number(line), lines[place + 1 :])  # column headings
        return list(takewhile(_starts_with_a_number, below))

    def _number(self, line: str) -> float:
        quoted = f"{line.strip()[:_QUOTED]!r} in {self.file}"
        if _has_doubtful_comma(line):
            raise ModelError(f"wrote {quoted}, whose comma may mark decimals, thousands or columns")
        words = [line.strip().rstrip(",;")] if self.pattern else _BETWEEN_COLUMNS.split(line.strip().strip("|").strip())
        if self.column is None and len(words) > 1:
            raise FailedCall(f"wrote {quoted}, which is not one number. Name the column")
        if (self.column or 1) > len(words):
            raise FailedCall(f"wrote {quoted}, which has no column {self.column}")
        if not math.isfinite(value := _parsed(word := words[(self.column or 1) - 1])):
            raise FailedCall(f"wrote {quoted}, where {word[:_QUOTED]!r} is not a number")
        return value


def _whole_number(match: re.Match[str]) -> str:
    """What the brackets caught. A pattern such as ([0-9.]+) would take 1.5 from -1.5E+03, and 12 from 12,5."""
    if not (caught := match[1]):
        return ""
    text, (start, end) = match.string, match.span(1)
    seam = text[max(start - 1, 0) : start + 1]
    drops_the_sign = re.fullmatch(r"[-−][\d.]", seam) and "-(" not in match.re.pattern
    if drops_the_sign or re.fullmatch(r"\d[\d.]|\.\d", seam):
        written = text[min(match.start(), start - 1) : match.end()]
        raise ModelError(f"wrote {written[-_QUOTED:]!r}, of which the pattern takes only the end, {caught!r}")
    rest = _REST_OF_A_NUMBER.match(text, end) or ("." not in caught and re.compile(r",\d+").match(text, end))
    return caught + rest[0] if rest and end == match.end() else caught


def _starts_with_a_number(line: str) -> bool:
    return bool(re.match(r"[\s|]*([-+]?(\.?\d|nan\b|inf)|\*{4})", line, re.IGNORECASE))


def _has_doubtful_comma(line: str) -> bool:
    """Whether a comma between digits stands in a line that is not plainly made of comma-separated columns."""
    if not re.search(r"\d,\d", line):
        return False
    has_other_separators = re.search(r"[^,\s]\s+[^,\s]|;", line)
    return bool(has_other_separators) or (line.count(",") == 1 and "." not in line)


def _parsed(word: str) -> float:
    """A number as C or Fortran writes it, or NaN. Fortran drops the letter from an exponent of three digits."""
    word = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", word)
    word = re.sub(r"^([-+]?\d*\.\d+)([-+]\d{3})$", r"\1e\2", word)
    try:
        return math.nan if "_" in word else float(word)
    except ValueError:
        return math.nan


def _text(path: Path) -> str:
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace").replace("\r\n", "\n")


def last_line(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL))
        return (file.read().decode("utf-8-sig", errors="replace").strip().splitlines() or [""])[-1].strip()


def margins_on_last_line(path: Path, wanted: int) -> float | list[float]:
    """g, or one margin for each of the ``wanted`` modes. A comma between digits may be a decimal one, so is refused."""
    if not path.is_file():
        raise FailedCall(f"wrote no {path.name}")
    line = last_line(path)
    numbers = [_parsed(word) for word in re.split(r"\s*;\s*|\s*,\s+|\s+", line)]
    numbers = [] if any(map(math.isnan, numbers)) else numbers
    if len(numbers) in (1, wanted):  # a Python function may build its modes from a program's one number
        return numbers if len(numbers) > 1 else numbers[0]
    if wanted > 1:
        raise FailedCall(f"ended {path.name} with {line!r} instead of {wanted} numbers apart by spaces")
    hint = " (name several failure modes with modes=, or the key modes in a study)" if numbers else ""
    raise FailedCall(f"ended {path.name} with {line!r} instead of one number{hint}")
