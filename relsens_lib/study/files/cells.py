"""Numbers from cells, however they are spelled."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...core.common import MOST_QUOTED, Array
from .table import Table

_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}' \xa0\u202f’]\d{{3}})+(?!\d)") for mark in ".,"}
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_FLAGS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_SPELLING = str.maketrans({"d": "e", "D": "e", "−": "-", "_": "?"})
# A spreadsheet's error values: the English ones, "not available" in other languages, and the form of all the others.
_ERROR_VALUE = re.compile(
    r"#(N/A|DIV/0|VALUE|NUM!|REF!|NAME|NULL!|SPILL!|CALC!|##|(NV|N/[BD]|I/T|Н/Д)\b"
    r'|[¡¿]?[^\sa-z,;!?]+[!?](?=[,;|"\t]| +[-#\d]))'
)


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?(\d[\d.,']*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?(nan|inf)", cell.strip(), re.I))


def lacks_value(text: str) -> bool:
    """Whether the text starts with a spreadsheet's error value, or is a formula."""
    return text.startswith("=") or bool(_ERROR_VALUE.match(text))


def is_unit_row(cells: Sequence[str]) -> bool:
    """Whether a row below the header gives units. A row of missing-value marks is data, and must be reported."""
    marks = {"", "na", "n/a", "nan", "null", "none", "?"}
    texts = [cell.strip().casefold() for cell in cells]
    if any(is_number(text) or re.match(r"#|=[^=]|err:\d", text) for text in texts):
        return False
    return not marks.issuperset(texts)


def bad_cell(table: Table, line: int, name: str, cell: object, expected: str = "a number") -> ValueError:
    text = "" if pd.isna(cell) else str(cell).strip()
    if text.startswith("="):
        cause = "is a formula with no stored value. Recalculate the workbook in a spreadsheet program, and save it"
    else:
        cause = f"is {text[:MOST_QUOTED]!r}, not {expected}" if text else "is empty"
    return ValueError(f"{table.row_word} {line}: the cell of {name} {cause}")


def with_flags_as_numbers(cells: pd.Series) -> pd.Series:
    """1 and 0 in place of true and false, however those are spelled."""
    if cells.dtype.kind in "fiu":
        return cells
    flags = cells.astype(str).str.strip().str.casefold().map(_FLAGS)
    return flags if flags.notna().all() else cells.astype(object).where(flags.isna(), flags)


def numbers(table: Table, block: pd.DataFrame, columns: Mapping[str, int]) -> dict[str, Array]:
    """The named columns of a block as floats. One decimal mark holds for the whole table."""
    texts = {
        name: [cell.strip() if isinstance(cell, str) else "" for cell in block[j].tolist()]
        for name, j in columns.items()
        if block[j].dtype.kind not in "fiu"
    }
    if table.notation.decimal_comma is None:
        table.notation.decimal_comma = _decimal_comma(table, block, texts, len(columns))
    comma, found = bool(table.notation.decimal_comma), {}
    for name, j in columns.items():
        if name in texts:
            pairs = zip(texts[name], block[j].tolist(), strict=True)
            found[name] = np.array([parse(text, comma) if text else _stored(cell) for text, cell in pairs])
        else:
            found[name] = block[j].to_numpy(dtype=float)
        if (bad := np.isnan(found[name])).any():
            raise bad_cell(table, block.index[bad.argmax()], name, block[j].iloc[bad.argmax()])
    return found


def _stored(cell: object) -> float:
    is_real = isinstance(cell, int | float | np.integer | np.floating) and not isinstance(cell, bool)
    return float(cell) if is_real else np.nan  # type: ignore[arg-type]


def parse(text: str, comma: bool) -> float:
    """The number in a text whose decimal mark is a comma or a point, or NaN."""
    thousands = "." if comma else ","
    text = text.translate(_SPELLING)
    if grouped := _GROUPED[thousands].match(text):
        text = re.sub(r"[^-+\d]", "", grouped[0]) + text[grouped.end() :]
    try:
        return np.nan if thousands in text else float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _decimal_comma(table: Table, block: pd.DataFrame, texts: dict[str, list[str]], width: int) -> bool | None:
    """Whether the decimal mark is a comma, from the first cell that can be read in one way only. None if none tells."""
    doubtful = None
    for name, cells in texts.items():
        for line, text in zip(block.index, cells, strict=True):
            if "," in text and _AMBIGUOUS.fullmatch(text):
                doubtful = doubtful or (line, name, text)
            elif np.isnan(parse(text, comma=True)) != np.isnan(point := parse(text, comma=False)):
                return bool(np.isnan(point))
    if table.notation.semicolons and len(texts) == width and all("," in t for cells in texts.values() for t in cells):
        return True  # the usual partner of semicolons, and no cell speaks against it
    if any(column.dtype.kind == "f" and (column % 1 > 0).any() for _, column in block.items()):
        return False
    if doubtful:
        raise ValueError(
            f"{table.row_word} {doubtful[0]}: {doubtful[2]!r} in column {doubtful[1]} is ambiguous, since the comma "
            "may mark decimals or thousands. Save the file with decimal points and no thousands separators"
        )
    return False if any("." in text for cells in texts.values() for text in cells) else None
