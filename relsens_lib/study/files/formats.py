"""Tell the kind of a file from its content, unpack it if need be, and hand it to its reader."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from ...core.common import listing
from . import octave, workbook
from .arrays import from_workspace, read_mat, read_npy, read_npz
from .columns import Wanted
from .encoding import open_text
from .table import BLOCK_BYTES, MOST_BYTES, Table, check_unpacked_size
from .text import read_text

_MOST_LAYERS = 2  # of compression: a gzipped table in a zip archive
_SIGNATURE_WITHIN = 1024  # bytes
_ZIP = b"PK\3\4"
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)
_AS_CSV = "Save the table as xlsx or CSV"
_UNPACK = "Unpack it, or compress the table alone with gzip or zip"
_FOREIGN = (
    (rb"PAR1(?![\w\s,;|])", "Parquet", "Convert it: pandas.read_parquet(path).to_csv('samples.csv')"),
    (rb"ARROW1|FEA1", "Feather (Arrow)", "Convert it: pandas.read_feather(path).to_csv('samples.csv')"),
    (rb"\x89HDF", "HDF5", "Save the table as CSV or npz, or from Octave with save -v7"),
    (rb"CDF[\1\2\5]", "NetCDF", "Save the table as CSV or npz"),
    (rb"Octave-1-[LB]", "Octave's binary format", "Save with the option -v7 or -text"),
    (rb"\xd0\xcf\x11\xe0", "the old xls format, or a workbook with a password,", _AS_CSV),
    (rb"RD[XA][23]\n|X\n\0\0\0", "R's data format (RData, rds)", "Save the table with write.csv"),
    (rb"\x80[\2-\5]", "a Python pickle", "Nothing is unpickled: save the table as CSV or npz"),
    (rb"SQLite format 3", "an SQLite database", "Export the table as CSV"),
    (rb"<stata_dta>|\$FL[23]", "the format of Stata or SPSS", "Export the table as CSV"),
    (rb"%PDF", "PDF", _AS_CSV),
    (rb"\x28\xb5\x2f\xfd", "Zstandard compression", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or rar archive", _UNPACK),
    (rb"(?s).{257}ustar", "a tar archive", _UNPACK),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")', "JSON", _AS_CSV),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", "XML or HTML", _AS_CSV),
)
_FOREIGN_ZIPS = {"content.xml": "OpenDocument (ods)", "xl/workbook.bin": "xlsb", "Index/Document.iwa": "Apple Numbers"}


@contextmanager
def open_table(path: Path, wanted: Wanted) -> Iterator[Table]:
    """The table in a file. Its blocks can be read until the context ends."""
    if not path.is_file():
        raise ValueError("there is no such file")
    if (size := path.stat().st_size) > MOST_BYTES:
        raise ValueError(f"at {size / 2**30:.1f} GiB it exceeds the limit of {MOST_BYTES / 2**30:g} GiB")
    with ExitStack() as stack:
        try:
            for _ in range(_MOST_LAYERS):
                path = _unpacked(path, stack)
            table = _read(path, wanted, stack)
        except _DAMAGE as error:
            raise ValueError(f"the file is damaged ({error})") from None
        yield table


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_WITHIN)


def _unpacked(path: Path, stack: ExitStack) -> Path:
    """A temporary file with what ``path`` holds if it is compressed, and else ``path``."""
    start = _start(path)
    if opener := next((opener for mark, opener in _COMPRESSED.items() if re.match(mark, start)), None):
        source, name = stack.enter_context(opener(path)), path.stem
    elif start.startswith(_ZIP) and len(files := _files_in(path)) == 1 and not files[0].endswith(".npy"):
        try:
            source, name = stack.enter_context(stack.enter_context(zipfile.ZipFile(path)).open(files[0])), files[0]
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise ValueError(f"this archive cannot be opened ({error}). Unpack it") from None
    else:
        return path
    target = Path(stack.enter_context(tempfile.TemporaryDirectory()), "table").with_suffix(Path(name).suffix)
    with target.open("wb") as file:
        try:
            while piece := source.read(BLOCK_BYTES):
                check_unpacked_size(file.tell() + len(piece))
                file.write(piece)
        except OSError as error:
            raise ValueError(f"the file is damaged, or could not be unpacked to {target.parent} ({error})") from None
    return target


def _files_in(path: Path) -> list[str]:
    """The files in a zip archive, without those that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        files = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in files if not PurePosixPath(name).name.startswith(("._", ".DS_Store"))]


def _read(path: Path, wanted: Wanted, stack: ExitStack) -> Table:
    start = _start(path)
    if start.startswith(_ZIP):
        return _read_zip(path, wanted)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path, wanted)
    if start[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or (path.suffix.lower() == ".mat" and b"\0" in start[:4]):
        return read_mat(path, wanted)
    if octave.START.match(start):
        with open_text(path) as file:
            return from_workspace(octave.read_variables(file.read()), wanted)
    try:
        return read_text(stack.enter_context(open_text(path)), wanted)
    except ValueError:
        # Only now, since a sound table may begin with a line of JSON, or with a column called FEA1.
        for mark, kind, remedy in _FOREIGN:
            if re.match(mark, start):
                raise ValueError(f"{kind} is not supported. {remedy}") from None
        raise


def _read_zip(path: Path, wanted: Wanted) -> Table:
    files = _files_in(path)
    if files and all(name.endswith(".npy") for name in files):
        return read_npz(path, wanted)
    if workbook.INDEX in files:
        try:
            return workbook.read_workbook(path, wanted)
        except (KeyError, SyntaxError) as error:
            raise ValueError(f"the file is damaged ({error})") from None
    for part, kind in _FOREIGN_ZIPS.items():
        if part in files:
            raise ValueError(f"{kind} is not supported. {_AS_CSV}")
    raise ValueError(f"this archive must hold one table, but it holds {listing(files) or 'nothing'}. {_UNPACK}")
