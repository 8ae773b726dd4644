"""Telling the format of a file from its content, unpacking it if necessary, and handing it to its reader.

Most formats begin with a few fixed bytes, which are called their signature.
"""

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
from typing import IO, Any

from ...basics.common import listing
from ...basics.files import open_text
from . import octave
from .arrays import read_mat, read_npy, read_npz, table_from_workspace
from .columns import WantedColumns
from .table import BLOCK_BYTES, MOST_BYTES, Table, check_unpacked_size
from .text import read_text

# A file may be compressed twice, as a gzipped table in a zip archive is.
_MOST_COMPRESSION_LAYERS = 2
# The format is told from this many bytes at the start of a file.
_SIGNATURE_BYTES = 1024
# A zip archive begins with this signature. So do xlsx and npz files, which are zip archives too.
_ZIP_SIGNATURE = b"PK\3\4"
# An npy file begins with this signature.
_NPY_SIGNATURE = b"\x93NUMPY"
# From version 5 on, bytes 124 to 127 of a MATLAB file give its version and byte order. The last entry is version 7.3.
_MATLAB_SIGNATURES = (b"\0\1IM", b"\1\0MI", b"\0\2IM")
# Each key matches the signature of a compressed file, and its value opens that file. The digit in that of bzip2 is the
# block size, as in "BZh91AY&SY".
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
# Unpacking a damaged file raises one of these errors.
_UNPACKING_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError)

_ADVICE_TO_CONVERT = "Save the table as xlsx or CSV"
_ADVICE_TO_UNPACK = "Unpack it, or compress the table alone with gzip or zip"
# Each entry has a pattern for the start of a file that cannot be read, the name of its format, and what to do about it.
# A pattern without a comment is just the format's signature, or its signatures separated by "|".
_UNSUPPORTED_FORMATS = (
    # This matches "PAR1" before binary data, but not a header such as "PAR1,PAR2".
    (rb"PAR1(?![\w\s,;|])", "Parquet", "Convert it: pandas.read_parquet(path).to_csv('samples.csv')"),
    (rb"ARROW1|FEA1", "Feather (Arrow)", "Convert it: pandas.read_feather(path).to_csv('samples.csv')"),
    (rb"\x89HDF", "HDF5", "Save the table as CSV or npz, or from Octave with save -v7"),
    # This matches "CDF" and a byte with the version, such as "CDF\x01".
    (rb"CDF[\1\2\5]", "NetCDF", "Save the table as CSV or npz"),
    # This matches "Octave-1-L" and "Octave-1-B", whose last letter is the byte order.
    (rb"Octave-1-[LB]", "Octave's binary format", "Save with the option -v7 or -text"),
    (rb"\xd0\xcf\x11\xe0", "the old xls format, or a workbook with a password,", _ADVICE_TO_CONVERT),
    # This matches the first line of an RData file, such as "RDX3", or the "X" with which an rds file begins.
    (rb"RD[XA][23]\n|X\n\0\0\0", "R's data format (RData, rds)", "Save the table with write.csv"),
    # This matches a pickle of protocol 2 to 5, such as "\x80\x04".
    (rb"\x80[\2-\5]", "a Python pickle", "Nothing is unpickled: save the table as CSV or npz"),
    (rb"SQLite format 3", "an SQLite database", "Export the table as CSV"),
    # This matches Stata's "<stata_dta>", and the "$FL2" or "$FL3" of SPSS.
    (rb"<stata_dta>|\$FL[23]", "the format of Stata or SPSS", "Export the table as CSV"),
    (rb"%PDF", "PDF", _ADVICE_TO_CONVERT),
    (rb"\x28\xb5\x2f\xfd", "Zstandard compression", _ADVICE_TO_UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or rar archive", _ADVICE_TO_UNPACK),
    # This matches "ustar" after any 257 bytes.
    (rb"(?s).{257}ustar", "a tar archive", _ADVICE_TO_UNPACK),
    # This matches '[[', '[{' or '{"', which may follow a byte-order mark and spaces.
    (rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")', "JSON", _ADVICE_TO_CONVERT),
    # This matches "<?xml", "<!DOCTYPE", "<html" or "<table" in any letter case, which may follow the same.
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", "XML or HTML", _ADVICE_TO_CONVERT),
)
# A zip archive with one of these members is a spreadsheet in a format that cannot be read.
_UNSUPPORTED_ZIP_FORMATS = {
    "content.xml": "OpenDocument (ods)",
    "xl/workbook.bin": "xlsb",
    "Index/Document.iwa": "Apple Numbers",
}


@contextmanager
def open_table(path: Path, wanted: WantedColumns) -> Iterator[Table]:
    """Open the table in a file of any supported format. Its blocks can be read until the context ends."""
    if not path.is_file():
        raise ValueError("there is no such file")
    if (size := path.stat().st_size) > MOST_BYTES:
        raise ValueError(f"at {size / 2**30:.1f} GiB it exceeds the limit of {MOST_BYTES / 2**30:g} GiB")
    # The stack closes the open files and removes the temporary ones.
    with ExitStack() as stack:
        try:
            for _ in range(_MOST_COMPRESSION_LAYERS):
                path = _unpack(path, stack)
            table = _read_table(path, wanted, stack)
        except _UNPACKING_ERRORS as error:
            raise ValueError(f"the file is damaged ({error})") from None
        yield table


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _unpack(path: Path, stack: ExitStack) -> Path:
    """Unpack a compressed file into a temporary one, and return its path. Return ``path`` for any other file."""
    start = _first_bytes(path)
    for signature, open_compressed in _DECOMPRESSORS.items():
        if re.match(signature, start):
            return _copy_to_temporary_file(stack.enter_context(open_compressed(path)), path.stem, stack)
    if not start.startswith(_ZIP_SIGNATURE):
        return path
    members = _zip_members(path)
    # A workbook has several members, and an npz file has arrays. Their readers open them as they are.
    if len(members) != 1 or members[0].endswith(".npy"):
        return path
    try:
        archive = stack.enter_context(zipfile.ZipFile(path))
        source = stack.enter_context(archive.open(members[0]))
    except RuntimeError as error:
        # The archive has a password, or is compressed by a method that Python lacks.
        raise ValueError(f"this archive cannot be opened ({error}). Unpack it") from None
    return _copy_to_temporary_file(source, members[0], stack)


def _copy_to_temporary_file(source: IO[bytes], name: str, stack: ExitStack) -> Path:
    """Copy ``source`` to a temporary file with the suffix of ``name``, but stop if it grows beyond the limit."""
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    target = Path(folder, "table").with_suffix(Path(name).suffix)
    with target.open("wb") as file:
        try:
            while block := source.read(BLOCK_BYTES):
                check_unpacked_size(file.tell() + len(block))
                file.write(block)
        except OSError as error:
            raise ValueError(f"the file is damaged, or could not be unpacked to {target.parent} ({error})") from None
    return target


def _zip_members(path: Path) -> list[str]:
    """Return the names of the files in a zip archive, without those that macOS adds. Refuse one that holds too much."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()))
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in names if not PurePosixPath(name).name.startswith(("._", ".DS_Store"))]


def _read_table(path: Path, wanted: WantedColumns, stack: ExitStack) -> Table:
    """Hand an unpacked file to the reader of its format. A file without a known signature is read as text."""
    start = _first_bytes(path)
    if start.startswith(_ZIP_SIGNATURE):
        return _read_zip(path, wanted)
    if start.startswith(_NPY_SIGNATURE):
        return read_npy(path, wanted)
    # Version 4 of MATLAB's format has no signature, but unlike text it has a zero among its first four bytes.
    is_matlab_4 = path.suffix.lower() == ".mat" and b"\0" in start[:4]
    if start[124:128] in _MATLAB_SIGNATURES or is_matlab_4:
        return read_mat(path, wanted)
    if octave.SIGNATURE.match(start):
        with open_text(path) as file:
            return table_from_workspace(octave.read_variables(file.read()), wanted)
    try:
        return read_text(stack.enter_context(open_text(path)), wanted)
    except ValueError:
        # These formats are tested last, since a valid table may begin with a line of JSON or a column called FEA1.
        for signature, format_name, advice in _UNSUPPORTED_FORMATS:
            if re.match(signature, start):
                raise ValueError(f"{format_name} is not supported. {advice}") from None
        raise


def _read_zip(path: Path, wanted: WantedColumns) -> Table:
    """Read a zip archive that is an npz file or an xlsx workbook, and refuse any other."""
    # openpyxl is slow to import, and few studies need it.
    from . import workbook

    members = _zip_members(path)
    if members and all(name.endswith(".npy") for name in members):
        return read_npz(path, wanted)
    if workbook.WORKBOOK_PART in members:
        try:
            return workbook.read_workbook(path, wanted)
        except (KeyError, SyntaxError) as error:
            # A part of the workbook is missing, or is not valid XML.
            raise ValueError(f"the file is damaged ({error})") from None
    for member, format_name in _UNSUPPORTED_ZIP_FORMATS.items():
        if member in members:
            raise ValueError(f"{format_name} is not supported. {_ADVICE_TO_CONVERT}")
    content = listing(members) or "nothing"
    raise ValueError(f"this archive must hold one table, but it holds {content}. {_ADVICE_TO_UNPACK}")
