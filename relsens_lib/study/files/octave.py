"""The text format in which Octave saves by default: each variable is some "# key: value" lines and its values."""

import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.common import Array
from .table import check_unpacked_size

START = re.compile(rb"(#.*\s+)?# name: \S+\s+# type: ")
_KEYWORDS = re.compile(r"(?:#.*\n)*")
_REAL = re.compile(r"(u?int\d+ |float |bool )?matrix|(u?int\d+ |float )?scalar|bool")


def read_variables(text: str) -> dict[str, Any]:
    """The variables in the form in which SciPy gives MATLAB's. One of a kind that cannot hold samples is None."""
    records = iter(re.split(r"^# name: ", text, flags=re.M)[1:])
    try:
        return dict(_variable(record, records) for record in records)
    except (KeyError, RuntimeError, StopIteration) as error:
        raise ValueError(f"this file in Octave's text format is damaged or cut short ({error!r})") from None


def _variable(record: str, following: Iterator[str]) -> tuple[str, Any]:
    """A name and its value. The parts of a cell array or a struct are the records that follow it."""
    name, _, rest = record.partition("\n")
    body = _KEYWORDS.sub("", rest, count=1)
    keys = dict(re.findall(r"# (\w+): (.*)", rest[: len(rest) - len(body)]))
    kind = keys["type"].removeprefix("global ").strip()
    if kind.endswith("string"):
        rows = re.findall(r"^# length: \d+\n(.*)", rest, re.M)
        return name, rows[0] if len(rows) == 1 else np.array(rows, str)
    if kind == "cell":
        shape = _shape(keys, body)
        cells = np.fromiter((_variable(next(following), following)[1] for _ in range(math.prod(shape))), object)
        cells = np.squeeze(cells.reshape(shape, order="F"))
        return name, cells.item() if cells.size == 1 else cells
    if _REAL.fullmatch(kind):
        return name, _array(name, keys, body) if kind.endswith("matrix") else float(_values(name, body, 1)[0])
    if kind.endswith("range"):
        return name, _range(name, body, by_length="length, increment" in rest)
    length = re.search(r"^# length: (\d+)", rest, re.M)
    parts = dict(_variable(next(following), following) for _ in range(int(length[1]) if length else 0))
    return name, parts if kind.endswith("struct") else None


def _shape(keys: dict[str, str], body: str) -> list[int]:
    sizes = body.partition("\n")[0].split() if "ndims" in keys else (keys["rows"], keys["columns"])
    return [int(size) for size in sizes]


def _array(name: str, keys: dict[str, str], body: str) -> Array:
    shape = _shape(keys, body)
    if "ndims" in keys:  # the shape, and then the values column by column
        return _values(name, body.partition("\n")[2], math.prod(shape)).reshape(shape, order="F")
    return _values(name, body, math.prod(shape)).reshape(shape)


def _range(name: str, body: str, by_length: bool) -> Array:
    base, end, step = _values(name, body, 3)
    size = end if by_length or not step else np.floor(round((end - base) / step, 9)) + 1
    check_unpacked_size(8 * size)
    return base + step * np.arange(size)


def _values(name: str, text: str, size: int) -> Array:
    try:
        with warnings.catch_warnings(action="error", category=DeprecationWarning):  # NumPy's word for bad text
            values = np.fromstring(re.sub(r"NA\b", "NaN", text), sep=" ") if size else np.empty(0)
    except (ValueError, DeprecationWarning):
        raise ValueError(f"the variable {name} holds something that is not a number") from None
    if len(values) != size:
        raise ValueError(f"the variable {name} has {len(values):,} values instead of {size:,}: the file is damaged")
    return values
