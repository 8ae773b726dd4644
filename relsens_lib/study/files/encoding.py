"""Text from UTF-8, UTF-16, UTF-32 or Windows-1252."""

import io
import re
from pathlib import Path
from typing import TextIO

from .table import BLOCK_BYTES

_MARKS = {b"\xff\xfe\0\0": "utf-32", b"\0\0\xfe\xff": "utf-32", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_START = 10_000  # characters, in which a control character shows that the file is binary
_GLANCE = 200  # bytes, among which text in UTF-16 is sure to show a zero


def open_text(path: Path) -> TextIO:
    """Open a file in the first encoding that fits all of it. Line ends become plain."""
    with path.open("rb") as file:
        start = file.read(_GLANCE)
    encodings = [encoding for mark, encoding in _MARKS.items() if start.startswith(mark)][:1]
    if not encodings and b"\0" in start:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8-sig", "cp1252", "latin-1"]:
        with path.open(encoding=encoding) as text:
            if _is_text(text):
                return path.open(encoding=encoding)
    raise ValueError("this is not a text file, nor of any other supported kind")


def _is_text(text: io.TextIOBase) -> bool:
    try:
        if re.search("[\0-\x08]", text.read(_START)):
            return False
        return not any("\0" in piece for piece in iter(lambda: text.read(BLOCK_BYTES), ""))
    except UnicodeError:
        return False
