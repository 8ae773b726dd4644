"""Converting the cells of a table to numbers.

A file may use decimal points or decimal commas, group the thousands, or write exponents as Fortran does. One decimal
mark holds for the whole table, and is inferred from its cells. If they allow two readings, the file is refused.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...basics.common import MOST_QUOTED, Array
from .table import Table

# This matches what looks like a number with either decimal mark, such as "-1.5e3", "1'234,5", ".5D+03" or "NaN".
_NUMBER = re.compile(r"[-+−]?(\d[\d.,']*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?(nan|inf)", re.I)
# These match the whole part of a number whose thousands are grouped, such as "12,345" in "12,345.6". The key is the
# mark between the groups. An apostrophe or a space may take its place, as in "12'345" and "12 345".
_GROUPED_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}' \xa0\u202f’]\d{{3}})+(?!\d)") for mark in ".,"}
# This matches any character but a sign or a digit, such as the comma in "-12,345".
_GROUPING_MARK = re.compile(r"[^-+\d]")
# This matches a number such as "2,500", which may mean 2.5 or 2500.
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# This turns Fortran's exponent and the typographic minus into what float() accepts. It also spoils an underscore,
# since float() would read "1_000" as a number.
_TO_PYTHON_SPELLING = str.maketrans({"d": "e", "D": "e", "−": "-", "_": "?"})
# A response may be a flag, whose words stand for these numbers.
_FLAG_VALUES = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}

# This matches a spreadsheet's error value at the start of a cell or a line, where "#" could also begin a comment.
_ERROR_VALUE = re.compile(
    # These are the English ones, such as "#DIV/0!", and the "###" of a column that is too narrow.
    r"#(N/A|DIV/0|VALUE|NUM!|REF!|NAME|NULL!|SPILL!|CALC!|##"
    # These mean "not available" in other languages, such as the German "#NV".
    r"|(NV|N/[BD]|I/T|Н/Д)\b"
    # The others are capitals that end in "!" or "?", such as "#WERT!". They count only if another cell follows.
    r'|[¡¿]?[^\sa-z,;!?]+[!?](?=[,;|"\t]| +[-#\d]))'
)
# This matches the start of an error value or a formula in lower case, such as "#n/a", "=a1*2" or "err:502".
_ERROR_OR_FORMULA = re.compile(r"#|=[^=]|err:\d")
# Programs write one of these in place of a missing value.
_MISSING_VALUE_MARKS = {"", "na", "n/a", "nan", "null", "none", "?"}
# This finds a number in a cell, but not one that is part of a unit, as in mm2, m^2, s-1, 1/s or 10^3 kN.
_NUMBER_IN_A_CELL = re.compile(r"(?<![\w^/])(?<![\w^]-)(?!1\s*/|10\s*[\^⁰¹²³⁴⁵⁶⁷⁸⁹⁻])\d")


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, whichever the decimal mark is."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_error_or_formula(text: str) -> bool:
    """Tell whether the text starts with a spreadsheet's error value or with a formula."""
    return text.startswith("=") or bool(_ERROR_VALUE.match(text))


def is_error_cell(cell: str) -> bool:
    """Tell the same of a whole cell, which cannot be a comment, so that "#WERT!" counts even at the end of a line."""
    return is_error_or_formula(f"{cell},")


def is_unit_row(cells: Sequence[str]) -> bool:
    """Tell whether the row below the header gives units.

    A row of error values or missing values does not. It is a faulty sample, which must be reported and not skipped.
    """
    texts = [cell.strip().casefold() for cell in cells]
    if any(is_number(text) or _ERROR_OR_FORMULA.match(text) for text in texts):
        return False
    return not all(map(stands_for_a_value, texts))


def stands_for_a_value(cell: str) -> bool:
    """Tell whether a cell that is no number is still meant as a value and not as a unit, as "<300" and "n/a" are."""
    return cell.strip().casefold() in _MISSING_VALUE_MARKS or bool(_NUMBER_IN_A_CELL.search(cell))


def bad_cell_error(table: Table, line: int, name: str, cell: object, expected: str = "a number") -> ValueError:
    """Return the error for a cell, in the column of ``name``, that does not hold what is ``expected``."""
    text = "" if pd.isna(cell) else str(cell).strip()
    if not text:
        cause = "is empty"
    elif text.startswith("="):
        cause = "is a formula with no stored value. Recalculate the workbook in a spreadsheet program, and save it"
    else:
        cause = f"is {text[:MOST_QUOTED]!r}, not {expected}"
    return ValueError(f"{table.row_word} {line}: the cell of {name} {cause}")


def flags_to_numbers(cells: pd.Series) -> pd.Series:
    """Replace true and yes by 1, and false and no by 0, in any letter case. Other cells stay as they are."""
    if cells.dtype.kind in "fiu":
        return cells
    flags = cells.astype(str).str.strip().str.casefold().map(_FLAG_VALUES)
    if flags.notna().all():
        return flags
    return cells.astype(object).where(flags.isna(), flags)


def read_numbers(table: Table, block: pd.DataFrame, columns: Mapping[str, int]) -> dict[str, Array]:
    """Return some columns of a block as floats, or raise an error for the first cell that is not a number.

    ``columns`` gives the position of each column by name. If the table's decimal mark is still unknown and this block
    settles it, it is stored in the table for the later blocks.
    """
    # Only the columns that the reader has not already converted need to be parsed.
    texts = {
        name: [cell.strip() if isinstance(cell, str) else "" for cell in block[j].tolist()]
        for name, j in columns.items()
        if block[j].dtype.kind not in "fiu"
    }
    if table.number_format.decimal_comma is None:
        table.number_format.decimal_comma = _infer_decimal_comma(table, block, texts, len(columns))
    decimal_comma = bool(table.number_format.decimal_comma)

    numbers = {}
    for name, j in columns.items():
        if name in texts:
            pairs = zip(texts[name], block[j].tolist(), strict=True)
            values = np.array([parse_number(text, decimal_comma) if text else _as_float(cell) for text, cell in pairs])
        else:
            values = block[j].to_numpy(dtype=float)
        is_bad = np.isnan(values)
        if is_bad.any():
            row = is_bad.argmax()
            raise bad_cell_error(table, block.index[row], name, block[j].iloc[row])
        numbers[name] = values
    return numbers


def _as_float(cell: object) -> float:
    """Return the value of a cell that is stored as a real number, and NaN for any other, such as a date or a flag."""
    if isinstance(cell, int | float | np.integer | np.floating) and not isinstance(cell, bool):
        return float(cell)
    return np.nan


def parse_number(text: str, decimal_comma: bool) -> float:
    """Return the number that a text spells with the given decimal mark, or NaN if it spells none."""
    thousands_mark = "." if decimal_comma else ","
    text = text.translate(_TO_PYTHON_SPELLING)
    if grouped := _GROUPED_THOUSANDS[thousands_mark].match(text):
        text = _GROUPING_MARK.sub("", grouped[0]) + text[grouped.end() :]
    if thousands_mark in text:
        return np.nan
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def _infer_decimal_comma(table: Table, block: pd.DataFrame, texts: dict[str, list[str]], n_columns: int) -> bool | None:
    """Tell whether the decimal mark is a comma, or return None if this block does not show it.

    ``texts`` holds those of the ``n_columns`` columns in use that are still text. The first cell that is a number with
    only one of the two marks decides. If there is no such cell, weaker hints do.
    """
    first_ambiguous = None
    for name, cells in texts.items():
        for line, text in zip(block.index, cells, strict=True):
            if "," in text and _AMBIGUOUS_NUMBER.fullmatch(text):
                first_ambiguous = first_ambiguous or (line, name, text)
                continue
            fits_comma = not np.isnan(parse_number(text, decimal_comma=True))
            fits_point = not np.isnan(parse_number(text, decimal_comma=False))
            if fits_comma != fits_point:
                return fits_comma

    all_texts = [text for cells in texts.values() for text in cells]
    every_cell_has_a_comma = len(texts) == n_columns and all("," in text for text in all_texts)
    # Decimal commas usually go with semicolons, and here no cell speaks against them.
    if table.number_format.separated_by_semicolons and every_cell_has_a_comma:
        return True
    # If the reader has already converted a number with a fraction, that number had a decimal point.
    if any(column.dtype.kind == "f" and (column % 1 > 0).any() for _, column in block.items()):
        return False
    if first_ambiguous:
        line, name, text = first_ambiguous
        raise ValueError(
            f"{table.row_word} {line}: {text!r} in column {name} is ambiguous, since the comma "
            "may mark decimals or thousands. Save the file with decimal points and no thousands separators"
        )
    # With no other evidence, the point in a cell such as "2.500" is a decimal point.
    if any("." in text for text in all_texts):
        return False
    return None
