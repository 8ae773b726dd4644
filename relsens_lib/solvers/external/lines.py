"""Splitting a line of a program's output into cells, and reading a cell as a number."""

import csv
import math
import re
from dataclasses import dataclass
from functools import cached_property

# A message quotes at most this many characters of a line.
_QUOTED_CHARACTERS = 100

# Fortran may write an exponent with a D, and it drops the letter from an exponent of three digits, as in 1.5-101.
_NUMBER = re.compile(r"(?P<mantissa>[-+]?(\d+\.?\d*|\.\d+))([ed](?P<exponent>[-+]?\d{1,3}))?", re.IGNORECASE | re.ASCII)
_NUMBER_WITH_BARE_EXPONENT = re.compile(r"(?P<mantissa>[-+]?\d?\.\d+)(?P<exponent>[-+]\d{3})", re.ASCII)
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
# These stand where a number could not be written: NaN, infinity, their forms on Windows, and Fortran's asterisks.
_NO_FINITE_NUMBER = re.compile(r"[-+]?(nanq?(\(\w*\))?|inf(inity)?|1\.#\w+([-+]\d+)?)|\*{2,}", re.IGNORECASE)
_PLACEHOLDERS = ("", "-", "--", "n/a", "na", "null", "none")

# Each comma, semicolon, bar and tab ends one cell, so that an empty cell keeps its place. Spaces only pad.
_SEPARATOR = re.compile(r" *\t? *[,;|][ \t]*| *\t *| +")
# In a format of fixed width, a cell that fills its field touches the one before it. These places can still be told.
_JOINT = re.compile(
    r"""
    (?<=[\d.Nny])(?=[-+](?:\d+\.|\.\d|[Ii]nf|NaN|nan))  # A sign starts a real number.
    | (?<=[\d.])(?=Inf|NaN)
    | (?<=[^*])(?=\*\*) | (?<=\*\*)(?=[^*])
    """,
    re.VERBOSE,
)
# A word of this kind is no number, but may be several that have run together, as in 100.00001000.0000.
_RUN_TOGETHER = re.compile(r"[-+]?\.?\d([-+.\d*]|[ed][-+]?\d|nan|inf(inity)?)*", re.IGNORECASE)
# These look like numbers that have run together, but are a date, and a label such as that of the bar 1-2.
_LABEL = re.compile(r"(19|20)\d\d-\d\d-\d\d|\d\d?[-.]\d\d?[-.](19|20)\d\d|\d+-\d\d?")
_MESSAGE = re.compile(r"\W*(?P<kind>error|fatal|warning|info|note)\b(?! (estimate|norm|bound))", re.IGNORECASE)
_BANNER = re.compile(r"\s*\*+ *(?!nan|inf)[a-z].*\*\s*", re.IGNORECASE)


def parse_number(word: str) -> float:
    """Return the value of a number as C or Fortran writes it, or NaN if the word is no number."""
    if match := _NUMBER.fullmatch(word) or _NUMBER_WITH_BARE_EXPONENT.fullmatch(word):
        return float(f"{match['mantissa']}e{match['exponent'] or 0}")
    return float(word) if _INFINITY.fullmatch(word) else math.nan


def stands_for_a_number(word: str) -> bool:
    """Tell whether a word is a number, or what a program writes for one that is undefined or too large."""
    return not math.isnan(parse_number(word)) or bool(_NO_FINITE_NUMBER.fullmatch(word))


def quoted(text: str) -> str:
    """Return the start of a text in quotes, for a message."""
    return repr(text.strip()[:_QUOTED_CHARACTERS])


def may_be_several_cells(word: str) -> bool:
    """Tell whether a word may span several fields. A run of asterisks does so if neighbouring fields overflow."""
    if stands_for_a_number(word):
        return word.startswith("*")
    return bool(_RUN_TOGETHER.fullmatch(word)) and not _LABEL.fullmatch(word)


@dataclass(frozen=True)
class Line:
    """A line that is not blank.

    Attributes
    ----------
    follows_blank, starts_page : bool
        Whether a blank line or a form feed comes just before it.
    """

    text: str
    follows_blank: bool = False
    starts_page: bool = False

    @cached_property
    def cells(self) -> list[str]:
        """The line's cells, of which some may be empty."""
        inner = self.text.lstrip().rstrip(" ").removeprefix("|").removesuffix("|").strip(" ")
        # A tab at the end of a line that has no other separates nothing.
        if not self.is_tab_separated:
            inner = inner.strip()
        cells = []
        for word in _SEPARATOR.split(inner):
            parts = _JOINT.split(word)
            cells += parts if all(stands_for_a_number(part) or may_be_several_cells(part) for part in parts) else [word]
        return cells

    @cached_property
    def shape(self) -> str:
        """A character for each cell: "#" for the place of a number, and "a" for text."""
        return "".join(
            "#" if stands_for_a_number(cell) or may_be_several_cells(cell) or cell.lower() in _PLACEHOLDERS else "a"
            for cell in self.cells
        )

    @property
    def places(self) -> int:
        """The number of places for numbers. Between commas, semicolons, bars or tabs, every cell is one."""
        return len(self.cells) if self._has_separators else self.shape.count("#")

    @property
    def _has_separators(self) -> bool:
        return self.is_row and bool(re.search(r"[,;|\t]", self.text.strip()))

    def has_columns_of(self, other: "Line", column: int) -> bool:
        """Tell whether two rows have the same columns. A flag or a remark at the end of one makes no difference."""
        if self._has_separators and other._has_separators and len(self.cells) == len(other.cells):
            return self.shape[:column] == other.shape[:column]
        # A line such as "77 seconds" is no row with a remark.
        numbers = self.shape.rstrip("a")
        return self.shape == other.shape or (len(numbers) > 1 and numbers == other.shape.rstrip("a"))

    def cell_with_text_kept_whole(self, column: int) -> str:
        """Return a cell as it is if a quoted text, or a text between tabs, is one cell whatever it holds."""
        separator = next((mark for mark in "\t;," if mark in self.text.strip()), " ")
        if separator != "\t" and '"' not in self.text:
            return self.cells[column - 1]
        cells = next(csv.reader([self.text.strip()], delimiter=separator, skipinitialspace=True))
        return cells[column - 1].strip() if column <= len(cells) else ""

    @property
    def is_tab_separated(self) -> bool:
        return "\t" in self.text.strip()

    @property
    def leading_tabs(self) -> int:
        """The number of tabs before the first cell, which may be an indentation or stand for empty cells."""
        return self.text[: -len(self.text.lstrip())].count("\t")

    @cached_property
    def is_row(self) -> bool:
        """Whether this is a row of a table, which starts with a number or with the place of one."""
        first = next((cell for cell in self.cells if cell.lower() not in _PLACEHOLDERS), "")
        if self.is_banner:
            return False
        if first.startswith("*"):
            # A message, such as *** END, starts with asterisks too.
            has_number = any(math.isfinite(parse_number(cell)) for cell in self.cells)
            return stands_for_a_number(first) and ("a" not in self.shape or (has_number and not self.message_kind))
        return stands_for_a_number(first) or bool(re.match(r"[-+]?\.?\d", first))

    @property
    def is_banner(self) -> bool:
        """Whether the line is a text between asterisks, which are then no overflow."""
        return bool(_BANNER.fullmatch(self.text))

    def span(self, column: int) -> tuple[int, int]:
        """Return where the cell in this column, counted from 1, starts and ends in the text."""
        start = end = 0
        for cell in self.cells[:column]:
            start = self.text.index(cell, end)
            end = start + len(cell)
        return start, end

    @property
    def is_rule(self) -> bool:
        """Whether the line is only a stroke, as above or below the headings of a table."""
        return not self.is_row and not re.search(r"[^\W_]", self.text)

    @property
    def message_kind(self) -> str:
        """The word in lower case, such as "error", if the line is a message of the program. Otherwise it is empty."""
        match = _MESSAGE.match(self.text)
        # A line such as "Error norm: 0.01" only labels a number.
        if not match or (re.fullmatch("aa?#+", self.shape) and not match["kind"].isupper()):
            return ""
        return match["kind"].lower()

    def has_ambiguous_comma(self) -> bool:
        """Tell whether a comma stands between digits, in a line that is not plainly made of comma-separated columns."""
        if not re.search(r"\d,\d", self.text):
            return False
        has_other_separators = bool(re.search(r"[^,\s]\s+[^,\s]|;", self.text))
        may_be_one_number = self.text.count(",") == 1 and "." not in self.text
        return has_other_separators or may_be_one_number


def split_lines(text: str) -> list[Line]:
    """Return the lines of a text that are not blank."""
    lines = []
    follows_blank = starts_page = False
    for piece in text.splitlines(keepends=True):
        if piece.strip():
            lines.append(Line(piece.splitlines()[0], follows_blank, starts_page))
            follows_blank = starts_page = False
        else:
            follows_blank = True
        starts_page = starts_page or piece.endswith("\f")
    return lines
