"""Reading the text format in which Octave saves by default.

The file is a sequence of records. Each has some lines of the form "# key: value", and then its values:

    # name: X
    # type: matrix
    # rows: 2
    # columns: 3
     1 2 3
     4 5 6

The elements of a cell array and the fields of a struct are records too, which follow that of their container.
"""

import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...basics.common import Array
from .table import check_unpacked_size

# This matches the start of such a file: a comment such as "# Created by Octave", which may be absent, and then the
# lines "# name: X" and "# type: ...".
SIGNATURE = re.compile(rb"(#.*\s+)?# name: \S+\s+# type: ")
# This matches the "# name: " with which each record begins.
_RECORD_START = re.compile(r"^# name: ", re.M)
# This matches a run of lines that begin with "#", such as the three between the name and the values above.
_KEY_LINES = re.compile(r"(?:#.*\n)*")
# This captures the key and the value of a line such as "# rows: 2".
_KEY_AND_VALUE = re.compile(r"# (\w+): (.*)")
# This matches the types that hold real numbers or flags, such as "matrix", "uint8 matrix", "float scalar" and "bool".
_REAL_TYPE = re.compile(r"(u?int\d+ |float |bool )?matrix|(u?int\d+ |float )?scalar|bool")
# This captures one row of a string, which is the line below a line such as "# length: 5".
_STRING_ROW = re.compile(r"^# length: \d+\n(.*)", re.M)
# This captures how many records belong to a struct or a similar container, from a line such as "# length: 2".
_MEMBER_COUNT = re.compile(r"^# length: (\d+)", re.M)
# This matches "NA", which is Octave's missing value, but not "NAN".
_MISSING_VALUE = re.compile(r"NA\b")


def read_variables(text: str) -> dict[str, Any]:
    """Return the variables by name, in the form that SciPy gives to those of a MATLAB file.

    A variable whose type cannot hold samples, such as a function handle, is None.
    """
    records = iter(_RECORD_START.split(text)[1:])
    try:
        return dict(_read_variable(record, records) for record in records)
    except (KeyError, RuntimeError, StopIteration) as error:
        # A key or a record is missing. Within a generator, Python turns StopIteration into RuntimeError.
        raise ValueError(f"this file in Octave's text format is damaged or cut short ({error!r})") from None


def _read_variable(record: str, following: Iterator[str]) -> tuple[str, Any]:
    """Return the name and the value of a record. A container takes its members from the ``following`` records."""
    name, _, content = record.partition("\n")
    body = _KEY_LINES.sub("", content, count=1)
    key_lines = content[: len(content) - len(body)]
    keys = dict(_KEY_AND_VALUE.findall(key_lines))
    kind = keys["type"].removeprefix("global ").strip()

    if kind.endswith("string"):
        rows = _STRING_ROW.findall(content)
        return name, rows[0] if len(rows) == 1 else np.array(rows, str)
    if kind == "cell":
        shape = _read_shape(keys, body)
        elements = _read_members(following, math.prod(shape))
        cells = np.fromiter((value for _, value in elements), object)
        cells = np.squeeze(cells.reshape(shape, order="F"))
        return name, cells.item() if cells.size == 1 else cells
    if _REAL_TYPE.fullmatch(kind):
        if kind.endswith("matrix"):
            return name, _read_matrix(name, keys, body)
        return name, float(_read_values(name, body, 1)[0])
    if kind.endswith("range"):
        return name, _read_range(name, body, states_length="length, increment" in content)

    # The members of any other container must be read even if they are of no use, or they would pass for variables.
    count = _MEMBER_COUNT.search(content)
    members = dict(_read_members(following, int(count[1]) if count else 0))
    return name, members if kind.endswith("struct") else None


def _read_members(records: Iterator[str], count: int) -> Iterator[tuple[str, Any]]:
    """Yield the names and values of the next ``count`` variables."""
    for _ in range(count):
        yield _read_variable(next(records), records)


def _read_shape(keys: dict[str, str], body: str) -> list[int]:
    """Return the shape of an array. With the key "ndims", it is on the first line of the body."""
    if "ndims" in keys:
        first_line = body.partition("\n")[0]
        return [int(size) for size in first_line.split()]
    return [int(size) for size in (keys["rows"], keys["columns"])]


def _read_matrix(name: str, keys: dict[str, str], body: str) -> Array:
    """Return a numeric array. With the key "ndims", its values are listed by columns, and otherwise by rows."""
    shape = _read_shape(keys, body)
    if "ndims" in keys:
        below_shape = body.partition("\n")[2]
        return _read_values(name, below_shape, math.prod(shape)).reshape(shape, order="F")
    return _read_values(name, body, math.prod(shape)).reshape(shape)


def _read_range(name: str, body: str, states_length: bool) -> Array:
    """Return the values of a range such as 1:40. It is stored as its start, its end or its length, and its step."""
    start, end_or_length, step = _read_values(name, body, 3)
    if states_length or not step:
        length = end_or_length
    else:
        # The rounding keeps a floating-point error from dropping the last value.
        steps = round((end_or_length - start) / step, 9)
        length = np.floor(steps) + 1
    check_unpacked_size(8 * length)
    return start + step * np.arange(length)


def _read_values(name: str, text: str, size: int) -> Array:
    """Return the numbers in a text, of which there must be exactly ``size``."""
    try:
        # Some versions of NumPy report text that is not a number only by a DeprecationWarning.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            values = np.fromstring(_MISSING_VALUE.sub("NaN", text), sep=" ") if size else np.empty(0)
    except (ValueError, DeprecationWarning):
        raise ValueError(f"the variable {name} holds something that is not a number") from None
    if len(values) != size:
        raise ValueError(f"the variable {name} has {len(values):,} values instead of {size:,}: the file is damaged")
    return values
