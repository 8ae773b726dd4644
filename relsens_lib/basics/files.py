"""Reading a text file in whichever encoding, and writing a file in full or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

PathLike = str | os.PathLike[str]

# A byte-order mark settles the encoding. Otherwise it is the first of these that fits, and the last fits any bytes.
_ENCODINGS = ["utf-8", "cp1252", "latin-1"]
# The encoding is judged by this many bytes, since a file may be larger than the memory.
_FIRST_BYTES = 4 * 2**20


def open_text(path: Path) -> TextIO:
    """Open a file after its byte-order mark, if it has one. Every kind of line end is read as a newline."""
    # Libraries that weigh the likely encodings instead, such as charset-normalizer, take "T [°C]" for "T [Â°C]".
    from bs4.dammit import UnicodeDammit

    with path.open("rb") as file:
        start = file.read(_FIRST_BYTES)
        # No character may be cut in two.
        while not start[-1:].isascii() and (more := file.read(4)):
            start += more
    # The padding is valid in every encoding. Without it, an empty file would be logged as one that cannot be decoded.
    encoding = UnicodeDammit(start + bytes(4), user_encodings=_ENCODINGS).original_encoding
    text = path.open(encoding=encoding, errors="replace")
    if text.read(1) != "\ufeff":
        text.seek(0)
    return text


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path to write to. The scratch file replaces ``path`` once it has been written in full."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends, in full or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
