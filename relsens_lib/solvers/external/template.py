"""A solver's input file with fields such as ``{{A}}`` or ``{{F:8.2f}}``, and the numbers that go into them."""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...core.answers import ModelError
from ...core.common import Array, suggest

_FIELD = re.compile(r"\{\{\s*(.+?)\s*\}\}")
_FORMAT = re.compile(r"(?P<align>[<>^]?)[-+ ]?#?(?P<width>\d{0,3})(?P<digits>(\.\d{1,2})?[eEfFgG]|d)?")
PLAIN_WIDTH = 19  # without a sign, which the deck may put in front. CalculiX and Abaqus read 20 characters
TOO_COARSE = 0.1  # of an input's spread, for the step of its last digit: not one digit of the spread is then left
COARSE = 0.03  # the same for a warning. If the input alone decides, pf may then be off by 5%
EXACT = 1e-4  # the relative error allowed in a constant, or in a value of a discrete input


class Field(NamedTuple):
    """An input's name, and the format that follows the colon."""

    name: str
    format: str

    def __str__(self) -> str:
        return "{{" + self.name + (self.format and f":{self.format}") + "}}"

    def written(self, value: float) -> str:
        parts = _FORMAT.fullmatch(self.format)
        assert parts  # the template has checked it
        width = int(parts["width"] or 0)
        if not parts["digits"]:
            room = width or PLAIN_WIDTH + (value < 0)
            text = format(_within(value, room), f"{parts['align'] or '>'}{width or ''}")
        elif parts["digits"] == "d":
            if not value.is_integer():
                raise ModelError(f"The field {self} takes whole numbers, but {self.name} is {value!r}")
            text = format(int(value), self.format)
        else:
            text = format(value, self.format)
        if len(text) > width > 0:
            raise ModelError(
                f"{self.name} = {text} is too wide for its field {self}. Widen the field, or write "
                f"{Field(self.name, str(width))}, which gives as many digits as fit"
            )
        return text

    def rounding(self, sample: Array) -> float:
        """The step of the last digit, as a share of the spread of the sample's distinct values."""
        values = np.unique(sample)
        errors = np.abs([float(self.written(value)) - value for value in values.tolist()])
        if len(values) < len(sample) ** 0.5:  # each of so few values recurs, so its error does not average out
            return float((errors > EXACT * np.abs(values)).any())
        low, high = np.quantile(values, ndtr([-1, 1]))
        step, deviation = 4 * np.median(errors), (high - low) / 2  # the errors lie evenly within half a step
        return float(step / deviation)


def _within(value: float, room: int) -> str:
    """The value with as many digits as fit, and with a point if it is cut, since Fortran may assume one otherwise."""
    if len(repr(value)) <= room:
        return repr(value)
    fitting = [next((text for text in texts if len(text) <= room), "") for texts in _spellings(value)]
    return min(filter(None, fitting), key=lambda text: abs(float(text) - value), default=f"{value:#.0e}")


def _spellings(value: float) -> tuple[Iterator[str], Iterator[str]]:
    """With a short exponent and with none, each with fewer and fewer digits."""
    digits = range(17, -1, -1)
    with_exponent = (re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:#.{n}e}") for n in digits)
    return with_exponent, (f"{value:#.{n}f}" for n in digits if abs(value) >= 10.0**-n)


class Template:
    """Bytes outside the fields pass through unchanged."""

    def __init__(self, data: bytes, label: str, known: Collection[str]) -> None:
        if b"\0" in data:
            raise ValueError(f"The input template {label!r} is UTF-16 or binary: save it as UTF-8")
        self.text, self._fields = data.decode(errors="surrogateescape"), dict[str, Field]()
        for match in _FIELD.finditer(self.text):
            try:
                self._fields[match[1]] = _field(match[1], known)
            except ValueError as error:
                raise ValueError(f"{label}, line {self.text.count(chr(10), 0, match.start()) + 1}: {error}") from None
        self.fields = tuple(self._fields.values())
        for name in set(known) - {field.name for field in self.fields}:
            if re.search(rf"\{{{re.escape(name)}[:}}]", self.text):
                raise ValueError(f"The template has {{{name}}}, but a field takes double braces: {{{{{name}}}}}")

    def filled(self, values: Mapping[str, float]) -> bytes:
        written = {key: field.written(values[field.name]) for key, field in self._fields.items()}
        return _FIELD.sub(lambda match: written[match[1]], self.text).encode(errors="surrogateescape")


def _field(text: str, known: Collection[str]) -> Field:
    name, _, spec = text.rpartition(":") if ":" in text and text not in known else (text, "", "")
    if (name := name.strip()) not in known:
        raise ValueError(f"The template's field {name!r} is no input. {suggest(name, known)}")
    if not (parts := _FORMAT.fullmatch(spec)) or (not parts["digits"] and not re.fullmatch(r"[<>^]?[1-9]\d*|", spec)):
        raise ValueError(f"{spec!r} is no number format. Write one such as .6e, 10.3f, d, or a width alone")
    return Field(name, spec)


def has_fields(data: bytes, known: Collection[str]) -> bool:
    """Whether a further file is a template too."""
    if b"{{" not in data or b"\0" in data:
        return False
    fields = _FIELD.findall(data.decode(errors="surrogateescape"))
    return any(field in known or field.rpartition(":")[0].strip() in known for field in fields)
