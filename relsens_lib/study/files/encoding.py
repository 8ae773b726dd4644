"""Opening a text file whose encoding is unknown. It may be UTF-8, UTF-16, UTF-32, Windows-1252 or Latin-1."""

import io
import re
from pathlib import Path
from typing import TextIO

from .table import BLOCK_BYTES

# A file that starts with one of these marks states its encoding. UTF-32 must come first, because one of its marks
# begins with a mark of UTF-16.
_BYTE_ORDER_MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}
# Text in UTF-16 is sure to have a zero byte among its first 200 bytes.
_BYTES_TO_GUESS_FROM = 200
# This matches the control characters that come before the tab, such as "\x01". Text has none of them.
_CONTROL_CHARACTER = re.compile("[\0-\x08]")
# A file counts as binary if it has such a character among its first 10,000.
_CHARACTERS_TO_INSPECT = 10_000


def open_text(path: Path) -> TextIO:
    """Open a file in the first encoding that can decode all of it. Every kind of line end is read as a newline."""
    for encoding in _likely_encodings(path):
        with path.open(encoding=encoding) as text:
            if _is_text(text):
                return path.open(encoding=encoding)
    raise ValueError("this is not a text file, nor of any other supported kind")


def _likely_encodings(path: Path) -> list[str]:
    """Return the encodings to try, in order, judging by the first bytes of the file."""
    with path.open("rb") as file:
        start = file.read(_BYTES_TO_GUESS_FROM)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return [encoding]
    if b"\0" in start:
        # UTF-16 writes an ASCII character as two bytes, one of which is zero. Its place tells the byte order.
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        return ["utf-16-le" if is_little_endian else "utf-16-be"]
    return ["utf-8-sig", "cp1252", "latin-1"]


def _is_text(text: io.TextIOBase) -> bool:
    """Tell whether the whole file can be decoded, with no control character near its start and no null anywhere."""
    try:
        if _CONTROL_CHARACTER.search(text.read(_CHARACTERS_TO_INSPECT)):
            return False
        while block := text.read(BLOCK_BYTES):
            if "\0" in block:
                return False
    except UnicodeError:
        return False
    return True
