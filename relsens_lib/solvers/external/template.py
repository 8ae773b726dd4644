"""Filling in a solver's input file, whose *fields* such as ``{{A}}`` or ``{{F:8.2f}}`` stand for numbers."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...basics.common import Array, suggest
from ...core.answers import ModelError

_FIELD = re.compile(r"\{\{\s*(.+?)\s*\}\}")
# This is the part of Python's format language that a field may use. A conversion is, for example, ".6e", "g" or "d".
_FORMAT = re.compile(r"(?P<align>[<>^]?)[-+ ]?#?(?P<width>\d{0,3})(?P<conversion>(\.\d{1,2})?[eEfFgG]|d)?")
# A format without a conversion must be empty, or else a width with an optional alignment.
_EMPTY_OR_WIDTH_ALONE = re.compile(r"[<>^]?[1-9]\d*|")
# A field without a format takes at most this many characters besides its sign. CalculiX and Abaqus read 20, and the
# deck itself may put a sign in front of the field.
_DEFAULT_WIDTH = 19
# A format may change a constant, or a value of a discrete input, by at most this share of itself.
_DISCRETE_VALUE_TOLERANCE = 1e-4


class Field(NamedTuple):
    """A field of a template: the name of an input or constant, and the format after the colon, which may be empty."""

    name: str
    format: str

    def __str__(self) -> str:
        contents = f"{self.name}:{self.format}" if self.format else self.name
        return "{{" + contents + "}}"

    def written(self, value: float) -> str:
        """Return ``value`` as this field writes it, and refuse a value that does not fit."""
        parts = _FORMAT.fullmatch(self.format)
        # The format was checked when the template was read.
        assert parts
        width = int(parts["width"] or 0)
        if not parts["conversion"]:
            sign_width = 1 if value < 0 else 0
            text = _fit_to_width(value, width or _DEFAULT_WIDTH + sign_width)
            text = format(text, f"{parts['align'] or '>'}{width or ''}")
        elif parts["conversion"] == "d":
            if not value.is_integer():
                raise ModelError(f"The field {self} takes whole numbers, but {self.name} is {value!r}")
            text = format(int(value), self.format)
        else:
            text = format(value, self.format)
        if width and len(text) > width:
            raise ModelError(
                f"{self.name} = {text} is too wide for its field {self}. Widen the field, or write "
                f"{Field(self.name, str(width))}, which gives as many digits as fit"
            )
        return text

    def drops_the_point(self, sample: Array) -> bool:
        """Tell whether a format for real numbers writes any of these values without a decimal point."""
        is_for_reals = not self.format.endswith("d")
        return is_for_reals and any("." not in self.written(value) for value in np.unique(sample).tolist())

    def relative_rounding_step(self, sample: Array) -> float:
        """Return the size of a step in the last written digit, as a share of the input's standard deviation.

        For a constant or a discrete input, the result is 1 if any value is changed noticeably, and otherwise 0.
        """
        values = np.unique(sample)
        errors = np.abs([float(self.written(value)) - value for value in values.tolist()])
        # If there are only a few distinct values, each recurs often, so its rounding error does not average out.
        is_discrete = len(values) < len(sample) ** 0.5
        if is_discrete:
            return float((errors > _DISCRETE_VALUE_TOLERANCE * np.abs(values)).any())
        # These quantiles of a normal distribution lie one standard deviation on either side of its mean.
        low, high = np.quantile(values, ndtr([-1, 1]))
        standard_deviation = (high - low) / 2
        # Rounding errors are uniform between 0 and half a step, so their median is a quarter of a step.
        step = 4 * np.median(errors)
        return float(step / standard_deviation)


def _fit_to_width(value: float, width: int) -> str:
    """Write ``value`` as precisely as ``width`` characters allow. If nothing fits, the result is too wide.

    The number always has a decimal point, since Fortran may otherwise assume one among its digits.
    """
    exact = repr(value) if "." in repr(value) else repr(value).replace("e", ".e")
    if len(exact) <= width:
        return exact
    decimals = range(17, -1, -1)
    scientific = (_shorten_exponent(f"{value:#.{n}e}") for n in decimals)
    fixed_point = (f"{value:#.{n}f}" for n in decimals if abs(value) >= 10.0**-n)
    candidates = filter(None, [_first_that_fits(scientific, width), _first_that_fits(fixed_point, width)])
    return min(candidates, key=lambda text: abs(float(text) - value), default=f"{value:#.0e}")


def _shorten_exponent(text: str) -> str:
    """Drop the exponent's plus sign and leading zeros, which turns 2.1e+05 into 2.1e5."""
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", text)


def _first_that_fits(texts: Iterable[str], width: int) -> str | None:
    return next((text for text in texts if len(text) <= width), None)


class Template:
    """The contents of a file with fields. All bytes outside the fields are kept, even if they are not valid UTF-8."""

    def __init__(self, data: bytes, file_name: str, known_names: Collection[str]) -> None:
        if b"\0" in data:
            raise ValueError(f"The input template {file_name!r} is UTF-16 or binary: save it as UTF-8")
        self.text = data.decode(errors="surrogateescape")
        # Each field is kept under the text between its braces.
        self._fields_by_text: dict[str, Field] = {}
        for match in _FIELD.finditer(self.text):
            try:
                self._fields_by_text[match[1]] = _parse_field(match[1], known_names)
            except ValueError as error:
                line_number = self.text.count("\n", 0, match.start()) + 1
                raise ValueError(f"{file_name}, line {line_number}: {error}") from None
        self.fields = tuple(self._fields_by_text.values())
        # A name in single braces is most likely a mistyped field, whose input would never reach the solver.
        for name in set(known_names) - {field.name for field in self.fields}:
            if re.search(rf"\{{{re.escape(name)}[:}}]", self.text):
                raise ValueError(f"The template has {{{name}}}, but a field takes double braces: {{{{{name}}}}}")

    def fill(self, values: Mapping[str, float]) -> bytes:
        """Return the file's contents with each field replaced by its value."""
        numbers = {text: field.written(values[field.name]) for text, field in self._fields_by_text.items()}
        return _FIELD.sub(lambda match: numbers[match[1]], self.text).encode(errors="surrogateescape")


def _parse_field(text: str, known_names: Collection[str]) -> Field:
    """Split the text between a field's braces into a name and a format, and check both."""
    # The name of an input may itself contain a colon.
    if ":" in text and text not in known_names:
        name, _, number_format = text.rpartition(":")
    else:
        name = text
        number_format = ""
    name = name.strip()
    if name not in known_names:
        raise ValueError(f"The template's field {name!r} is no input. {suggest(name, known_names)}")
    parts = _FORMAT.fullmatch(number_format)
    if not parts or not (parts["conversion"] or _EMPTY_OR_WIDTH_ALONE.fullmatch(number_format)):
        raise ValueError(f"{number_format!r} is no number format. Write one such as .6e, 10.3f, d, or a width alone")
    return Field(name, number_format)


def has_fields(data: bytes, known_names: Collection[str]) -> bool:
    """Tell whether a file is a text with a field for any of the known names, and so must be treated as a template."""
    if b"{{" not in data or b"\0" in data:
        return False
    field_texts = _FIELD.findall(data.decode(errors="surrogateescape"))
    return any(text in known_names or text.rpartition(":")[0].strip() in known_names for text in field_texts)
