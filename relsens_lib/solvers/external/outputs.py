"""Reading numbers from what a program has written.

Two kinds of error are raised here. FailedCall means that the program left no number, which a model may count as
failure. A plain ModelError means that a number might be misread, which must never count as failure. The message of
either is the rest of a sentence that starts with "The external program".
"""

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

# Whatever the program prints goes to this file in the call's folder.
STDOUT_FILE = "stdout.txt"
# This value of the key "row" selects every line of the table below the marker.
ALL = "all"
# The last line of a file is sought in this many bytes at its end, which is room for the margins of 10,000 modes.
_TAIL_BYTES = 2**18
# A message quotes at most this many characters of a line.
_QUOTED_CHARACTERS = 100
# Each value of the key "pick" has a function that chooses among all numbers found, unless it chooses by position.
_PICKS: dict[str, Any] = {"first": None, "last": None, "min": min, "max": max, "absmax": partial(max, key=abs)}
_COLUMN_SEPARATOR = re.compile(
    r"\s*[,;|]\s*|\s+"
    # In a format of fixed width, the sign of a number may touch the number before it.
    r"|(?<=[\d.])(?=[-+]\d*\.\d)"
)
# A number continues if an exponent or more digits follow.
_REST_OF_A_NUMBER = re.compile(r"[eEdD][-+]?\d+|\.?\d+")
# A whole number may continue after a decimal comma or a thousands separator.
_COMMA_AND_DIGITS = re.compile(r",\d+")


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
            groups = re.compile(self.pattern).groups
        except (re.error, RecursionError, OverflowError) as error:
            return f"has a faulty pattern: {error}"
        return "" if groups == 1 else f"needs one pair of brackets in its pattern, around the number, not {groups}"

    def read(self, folder: Path) -> float:
        """Return the output's value from the files in a call's folder."""
        path = folder / self.file
        if not path.is_file():
            raise FailedCall(f"wrote no {self.file}")
        excerpts = list(self._find_excerpts(path))
        if not excerpts:
            raise FailedCall(f"wrote no {self.pattern or self.after!r} to {self.file}")
        if choose := _PICKS[self.pick]:
            return choose(map(self._extract_number, excerpts))
        return self._extract_number(excerpts[0 if self.pick == "first" else -1])

    def describe_source(self, folder: Path) -> str:
        """Quote the text from which ``read`` takes its number, so that the user can check it."""
        excerpts = list(self._find_excerpts(folder / self.file))
        value = self.read(folder)
        if self.pick == "last":
            chosen = excerpts[-1]
        else:
            chosen = next(excerpt for excerpt in excerpts if self._extract_number(excerpt) == value)
        among = f", the {self.pick} of {len(excerpts)}" if len(excerpts) > 1 else ""
        return f"from {' '.join(chosen.split())[:_QUOTED_CHARACTERS]!r} in {self.file}{among}"

    def _find_excerpts(self, path: Path) -> Iterator[str]:
        """Yield each text that should hold the number: a match of the pattern, or a line that the marker points to."""
        if self.pattern:
            yield from map(_complete_number, re.finditer(self.pattern, _read_text(path), re.MULTILINE))
        elif self.after:
            lines = [line for line in _read_text(path).splitlines() if line.strip()]
            with_any_spacing = r"\s+".join(map(re.escape, self.after.split()))
            # A marker must not end in the middle of a number, or "node 1" would match "node 10".
            marker = re.compile(with_any_spacing + r"(?!(?<=\d)\d)")
            for line_index, line in enumerate(lines):
                if marker.search(line):
                    # A marker without its row gives an empty text, so that an earlier load step cannot stand in for it.
                    yield from self._rows_below(lines, line_index) or [""]
        else:
            yield read_last_line(path)

    def _rows_below(self, lines: list[str], marker_index: int) -> list[str]:
        """Return the lines that ``row`` selects below one occurrence of the marker."""
        if isinstance(self.row, int):
            return lines[marker_index + self.row : marker_index + self.row + 1]
        after_headings = dropwhile(lambda line: not _starts_with_a_number(line), lines[marker_index + 1 :])
        return list(takewhile(_starts_with_a_number, after_headings))

    def _extract_number(self, excerpt: str) -> float:
        """Return the finite number in the chosen column of an excerpt."""
        quoted = f"{excerpt.strip()[:_QUOTED_CHARACTERS]!r} in {self.file}"
        if _has_ambiguous_comma(excerpt):
            raise ModelError(f"wrote {quoted}, whose comma may mark decimals, thousands or columns")
        if self.pattern:
            words = [excerpt.strip().rstrip(",;")]
        else:
            words = _COLUMN_SEPARATOR.split(excerpt.strip().strip("|").strip())
        if self.column is None and len(words) > 1:
            raise FailedCall(f"wrote {quoted}, which is not one number. Name the column")
        column = self.column or 1
        if column > len(words):
            raise FailedCall(f"wrote {quoted}, which has no column {self.column}")
        word = words[column - 1]
        value = _parse_number(word)
        if not math.isfinite(value):
            raise FailedCall(f"wrote {quoted}, where {word[:_QUOTED_CHARACTERS]!r} is not a number")
        return value


def _complete_number(match: re.Match[str]) -> str:
    """Return the text that a user's pattern has captured, and guard against its being only a part of a number.

    A pattern such as ([0-9.]+) would take 1.5 from -1.5E+03, and 12 from 12,5. A missing start is an error, and a
    missing end is added.
    """
    captured = match[1]
    if not captured:
        return ""
    text = match.string
    start, end = match.span(1)

    # The characters on either side of the capture's start show whether the number began earlier. A dash that the
    # pattern itself names, as in node-(\d+), is not a sign.
    boundary = text[max(start - 1, 0) : start + 1]
    drops_sign = re.fullmatch(r"[-−][\d.]", boundary) and "-(" not in match.re.pattern
    drops_digits = re.fullmatch(r"\d[\d.]|\.\d", boundary)
    if drops_sign or drops_digits:
        written = text[min(match.start(), start - 1) : match.end()]
        quoted = written[-_QUOTED_CHARACTERS:]
        raise ModelError(f"wrote {quoted!r}, of which the pattern takes only the end, {captured!r}")

    # If the pattern goes on after the capture, it says itself where the number ends.
    if end != match.end():
        return captured
    rest = _REST_OF_A_NUMBER.match(text, end)
    if not rest and "." not in captured:
        rest = _COMMA_AND_DIGITS.match(text, end)
    return captured + rest[0] if rest else captured


def _starts_with_a_number(line: str) -> bool:
    """Tell whether a line is a row of a table. NaN, infinity and Fortran's asterisks for an overflow count too."""
    return bool(re.match(r"[\s|]*([-+]?(\.?\d|nan\b|inf)|\*{4})", line, re.IGNORECASE))


def _has_ambiguous_comma(line: str) -> bool:
    """Tell whether a comma stands between digits in a line that is not plainly made of comma-separated columns."""
    if not re.search(r"\d,\d", line):
        return False
    has_other_separators = bool(re.search(r"[^,\s]\s+[^,\s]|;", line))
    may_be_one_number = line.count(",") == 1 and "." not in line
    return has_other_separators or may_be_one_number


def _parse_number(word: str) -> float:
    """Return the value of a number as C or Fortran writes it, or NaN if the word is no number."""
    # Fortran may write an exponent with a D, as in 1.5D+03.
    word = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", word)
    # Fortran drops the letter from an exponent of three digits, as in 1.5-101.
    word = re.sub(r"^([-+]?\d*\.\d+)([-+]\d{3})$", r"\1e\2", word)
    # Python would read a label such as 1_2 as the number 12.
    if "_" in word:
        return math.nan
    try:
        return float(word)
    except ValueError:
        return math.nan


def _read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, or in UTF-16 with a byte order mark, with Unix line ends."""
    data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace").replace("\r\n", "\n")


def read_last_line(path: Path) -> str:
    """Return the last line that is not blank, without reading the whole of a large file."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
        lines = file.read().decode("utf-8-sig", errors="replace").strip().splitlines()
    return lines[-1].strip() if lines else ""


def read_margins(path: Path, n_modes: int) -> float | list[float]:
    """Return g, or the margin of each mode, from the last line of a file."""
    if not path.is_file():
        raise FailedCall(f"wrote no {path.name}")
    line = read_last_line(path)
    # A comma separates numbers only if a space follows it, since one between digits may be a decimal comma.
    numbers = [_parse_number(word) for word in re.split(r"\s*;\s*|\s*,\s+|\s+", line)]
    if any(map(math.isnan, numbers)):
        numbers = []
    # One number is always accepted, since a Python function may build several modes from a program's one result.
    if len(numbers) in (1, n_modes):
        return numbers if len(numbers) > 1 else numbers[0]
    if n_modes > 1:
        raise FailedCall(f"ended {path.name} with {line!r} instead of {n_modes} numbers apart by spaces")
    hint = " (name several failure modes with modes=, or the key modes in a study)" if numbers else ""
    raise FailedCall(f"ended {path.name} with {line!r} instead of one number{hint}")
