"""Reading a table from an xlsx workbook.

A workbook is a zip archive of XML files, which are called parts. openpyxl streams the values of its cells. That does
not show which rows are hidden, or which formulas have never been computed, so these are read from the XML itself.
"""

import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import openpyxl
import pandas as pd
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.reader.workbook import WorkbookParser
from openpyxl.utils import coordinate_to_tuple

from ...basics.common import counted, listing
from ...basics.diagnostics import Diagnostic
from ...basics.limits import FEWEST_SAMPLES
from .cells import is_error_or_formula, is_unit_row
from .columns import WantedColumns, find_columns, read_legend
from .table import HEADER_SEARCH_LINES, Table

# Every xlsx workbook has this part, which lists its sheets.
WORKBOOK_PART = "xl/workbook.xml"
# This text is put into a cell whose formula has no stored value, so that the error about that cell can say so.
_UNCOMPUTED_FORMULA = "=?"
# This matches fullCalcOnLoad="1", with which a workbook asks to be recalculated when it is opened.
_RECALCULATION_REQUEST = re.compile(rb'fullCalcOnLoad="(1|true)"')
# This matches a first cell that makes its row a comment, such as "#" or "# restart", but not "#N/A".
_COMMENT_PATTERN = "#( |$)"


@dataclass
class _SheetDetails:
    """What the XML of a sheet says beyond the values of its cells. Rows count from 1, and columns from 0."""

    # For each row, this lists the columns whose formula has no stored value.
    uncomputed_cells: dict[int, list[int]] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)
    # This lists the ranges that have a filter, such as "A1:D41".
    filtered_ranges: list[str] = field(default_factory=list)


class _SheetTable(NamedTuple):
    """The table on one sheet, with notes on the rows that were left out of it."""

    header: list[str] | None
    rows: pd.DataFrame
    notes: list[str]
    units: Sequence[str] = ()


def read_workbook(path: Path, wanted: WantedColumns) -> Table:
    """Return the table on the only sheet that holds samples."""
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        parser = WorkbookParser(archive, WORKBOOK_PART, keep_links=False)
        parser.parse()
        parts = {sheet.name: link.target for sheet, link in parser.find_sheets()}
        details = {sheet.title: _read_details(archive, parts[sheet.title]) for sheet in book.worksheets}
        sheets = {sheet.title: _read_cells(sheet, details[sheet.title]) for sheet in book.worksheets}

    title, (header, rows, notes, units) = _choose_sheet(sheets, wanted)
    if unused := [other for other, cells in sheets.items() if other != title and not cells.empty]:
        notes.append(f"The samples are those of the sheet {title!r}. Sheets that were not used: {listing(unused)}")
    warnings = _check_hidden_rows(details[title], rows.index)
    return Table(header, [rows], row_word="row", notes=notes, warnings=warnings, units=units)


def _choose_sheet(sheets: dict[str, pd.DataFrame], wanted: WantedColumns) -> tuple[str, _SheetTable]:
    """Return the title and the table of the sheet that holds the samples. Refuse a workbook with none or several."""
    tables: dict[str, _SheetTable] = {}
    all_top_rows: list[tuple[int, list[str]]] = []
    for title, cells in sheets.items():
        if cells.empty:
            continue
        top_rows = _top_rows_as_text(cells, wanted)
        all_top_rows += top_rows
        header_position = next((k for k, (_, row) in enumerate(top_rows) if wanted.all_in(row)), None)
        if header_position is not None:
            tables[title] = _table_below_header(cells, top_rows, header_position, wanted)
        # Numbers without a header are accepted only if the workbook has no other sheet.
        elif len(sheets) == 1 and all(isinstance(cell, int | float) for cell in cells.iloc[0].dropna()):
            tables[title] = _SheetTable(None, cells, [])

    # A short table, such as one of the inputs' means, is ignored if there is a longer one.
    tables = {title: table for title, table in tables.items() if len(table.rows) >= FEWEST_SAMPLES} or tables
    if len(tables) > 1:
        raise ValueError(f"the sheets {listing(tables)} all hold samples, which is ambiguous. Keep one")
    if not all_top_rows:
        raise ValueError("the workbook is empty")
    if not tables:
        raise wanted.missing_columns_error(all_top_rows, "row")
    return tables.popitem()


def _read_details(archive: zipfile.ZipFile, part: str) -> _SheetDetails:
    """Find the hidden rows, the filters and the uncomputed formulas of the sheet that is stored in ``part``.

    A program that cannot compute formulas either stores no value for them, or stores 0 and asks for a recalculation.
    So after such a request, the zeros count as uncomputed unless some formula on the sheet has another value.
    """
    details = _SheetDetails()
    asks_for_recalculation = bool(_RECALCULATION_REQUEST.search(archive.read(WORKBOOK_PART)))
    suspect_zeros: list[tuple[int, int]] = []
    has_computed_formula = False
    row = 0
    with archive.open(part) as xml:
        for _, element in ElementTree.iterparse(xml):
            if element.tag.endswith("}autoFilter"):
                details.filtered_ranges += _ranges_of([element])
            if not element.tag.endswith("}row"):
                continue
            # The attribute "r" gives the place of a row or a cell. Without it, each follows the one before.
            row = int(float(element.get("r", row + 1)))
            namespace = element.tag.removesuffix("row")
            if element.get("hidden") in ("1", "true"):
                details.hidden_rows.append(row)
            for position, cell in enumerate(element):
                # In a cell, "f" is the formula, "v" is the stored value and "t" is its type.
                if cell.find(namespace + "f") is None:
                    continue
                value = cell.findtext(namespace + "v")
                column = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else position
                # A formula whose result is text may rightly have an empty value.
                if not value and cell.get("t") not in ("str", "inlineStr"):
                    details.uncomputed_cells.setdefault(row, []).append(column)
                elif value == "0" and asks_for_recalculation:
                    suspect_zeros.append((row, column))
                else:
                    has_computed_formula = True
            # This frees the memory of the row.
            element.clear()
    if not has_computed_formula:
        for row, column in suspect_zeros:
            details.uncomputed_cells.setdefault(row, []).append(column)
    details.filtered_ranges += _filtered_ranges_of_tables(archive, part)
    return details


def _filtered_ranges_of_tables(archive: zipfile.ZipFile, part: str) -> list[str]:
    """Return the filtered ranges that are formatted as tables. Their filters are in parts that the sheet links to."""
    links_part = get_rels_path(part)
    if links_part not in archive.namelist():
        return []
    ranges = []
    for link in get_dependents(archive, links_part):
        if link.Type.endswith("/table"):
            table = ElementTree.fromstring(archive.read(link.target))
            ranges += _ranges_of(table.findall("{*}autoFilter"))
    return ranges


def _ranges_of(filters: Iterable[ElementTree.Element]) -> list[str]:
    return [element.attrib["ref"] for element in filters if "ref" in element.attrib]


def _read_cells(sheet: Any, details: _SheetDetails) -> pd.DataFrame:
    """Return the rows and columns of a sheet that hold anything. The index holds the sheet's row numbers."""
    # Some programs state the size of a sheet wrongly.
    sheet.reset_dimensions()
    rows = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = [None if value == "" else value for value in values]
        for column in details.uncomputed_cells.get(number, ()):
            row[column] = _UNCOMPUTED_FORMULA
        if row.count(None) < len(row):
            rows[number] = row
    width = max(map(len, rows.values()), default=0)
    for row in rows.values():
        row += [None] * (width - len(row))
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object).dropna(how="all", axis=1)
    return cells.set_axis(range(cells.shape[1]), axis=1)


def _top_rows_as_text(cells: pd.DataFrame, wanted: WantedColumns) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each row that may be the header.

    A legend is applied to the rows below it. Its row is returned without cells, so that it is not taken for the header.
    """
    top_rows = []
    legend: dict[str, str] = {}
    for number, *values in cells.iloc[:HEADER_SEARCH_LINES].itertuples():
        row = ["" if pd.isna(value) else str(value) for value in values]
        entries = read_legend(",".join(row))
        top_rows.append((number, [] if entries else wanted.apply_legend(row, legend)))
        legend |= entries
    return top_rows


def _table_below_header(
    cells: pd.DataFrame, top_rows: list[tuple[int, list[str]]], header_position: int, wanted: WantedColumns
) -> _SheetTable:
    """Return the table whose header is ``top_rows[header_position]``, without its units, comments and unused rows."""
    _, header = top_rows[header_position]
    start = header_position + 1
    rows = cells.iloc[start:]
    notes = []
    units: Sequence[str] = ()
    if start < len(top_rows) and is_unit_row(top_rows[start][1]):
        units = top_rows[start][1]
        notes.append(f"Row {rows.index[0]} was taken for units, which are not converted")
        rows = rows.iloc[1:]

    is_comment = rows[0].astype(str).str.match(_COMMENT_PATTERN)
    skipped = rows.index[is_comment].tolist()
    # Formulas beside the samples are often filled further down than the samples reach. Such a row is empty in the
    # columns that are used, and has only error values and uncomputed formulas in the others.
    matches = [*find_columns(header, wanted.labels).values(), *wanted.find_roles(header).values()]
    used_columns = [positions[0] for positions in matches]
    has_no_sample = rows[used_columns].isna().all(axis=1)
    for number, *values in rows[has_no_sample].itertuples():
        if all(pd.isna(value) or is_error_or_formula(str(value)) for value in values):
            skipped.append(number)
    if skipped:
        notes.append(f"Skipped {counted(len(skipped), 'row')} of comments or without data, from row {min(skipped)} on")
    return _SheetTable(header, rows.drop(index=skipped), notes, units)


def _check_hidden_rows(details: _SheetDetails, rows: pd.Index) -> list[Diagnostic]:
    """Return a warning if some of the rows that were read are hidden, since the user may expect them to be left out."""
    hidden = rows.intersection(details.hidden_rows)
    if hidden.empty:
        return []
    if details.filtered_ranges:
        cause = f"the filter on {listing(details.filtered_ranges)}, or by hand"
    else:
        cause = "hand, or by a filter"
    message = (
        f"The sheet has {counted(len(hidden), 'row')} hidden by {cause}, from row {hidden.min()} on. "
        f"All {len(rows):,} rows were read. To use only the visible ones, copy them to a new workbook"
    )
    return [Diagnostic.warning("hidden_rows", message)]
