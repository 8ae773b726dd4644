"""Tables in xlsx workbooks."""

import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openpyxl
import pandas as pd
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.reader.workbook import WorkbookParser
from openpyxl.utils import coordinate_to_tuple

from ...core.common import counted, listing
from ...core.diagnostics import Diagnostic
from ...core.limits import FEWEST_SAMPLES
from .cells import is_unit_row, lacks_value
from .columns import Wanted, find_columns, read_legend
from .table import HEADER_WITHIN, Table

INDEX = "xl/workbook.xml"
_FORMULA = "=?"  # stands in a cell whose formula has no stored value


@dataclass
class _Markup:
    """What openpyxl does not tell when it streams a sheet's values. ``uncomputed`` gives columns by row."""

    uncomputed: dict[int, list[int]] = field(default_factory=dict)
    hidden: list[int] = field(default_factory=list)
    filters: list[str] = field(default_factory=list)


def read_workbook(path: Path, wanted: Wanted) -> Table:
    """The table on the one sheet that holds samples."""
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        index = WorkbookParser(archive, INDEX, keep_links=False)
        index.parse()
        parts = {sheet.name: link.target for sheet, link in index.find_sheets()}
        markups = {sheet.title: _markup(archive, parts[sheet.title]) for sheet in book.worksheets}
        sheets = {sheet.title: _cells(sheet, markups[sheet.title]) for sheet in book.worksheets}
    found, seen = {}, list[tuple[int, list[str]]]()
    filled = {title: cells for title, cells in sheets.items() if not cells.empty}
    for title, cells in filled.items():
        top = _top_rows(cells, wanted)
        seen += top
        if place := next((k for k, (_, row) in enumerate(top, 1) if wanted.all_in(row)), 0):
            found[title] = _below_header(cells, top, place, wanted)
        elif len(sheets) == 1 and all(isinstance(cell, int | float) for cell in cells.iloc[0].dropna()):
            found[title] = None, cells, []
    found = {title: table for title, table in found.items() if len(table[1]) >= FEWEST_SAMPLES} or found
    if len(found) > 1:
        raise ValueError(f"the sheets {listing(found)} all hold samples, which is ambiguous. Keep one")
    if not found:
        raise wanted.no_header(seen, "row") if seen else ValueError("the workbook is empty")
    title, (header, body, notes) = found.popitem()
    if others := [other for other in filled if other != title]:
        notes.append(f"The samples are those of the sheet {title!r}. Sheets that were not used: {listing(others)}")
    return Table(header, [body], "row", notes=notes, warnings=_hidden_rows(markups[title], body.index))


def _markup(archive: zipfile.ZipFile, part: str) -> _Markup:
    markup, row = _Markup(), 0
    # A program that cannot compute formulas stores nothing, or stores 0 and asks for a recalculation.
    placeholder = "0" if re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(INDEX)) else None
    computed, zeros = False, list[tuple[int, int]]()
    with archive.open(part) as xml:
        for _, element in ElementTree.iterparse(xml):
            if element.tag.endswith("}autoFilter"):
                markup.filters += _filtered_ranges([element])
            if not element.tag.endswith("}row"):
                continue
            row, space = int(float(element.get("r", row + 1))), element.tag.removesuffix("row")
            if element.get("hidden") in ("1", "true"):
                markup.hidden.append(row)
            for position, cell in enumerate(element):
                if cell.find(space + "f") is not None:
                    value = cell.findtext(space + "v")
                    column = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else position
                    if not value and cell.get("t") not in ("str", "inlineStr"):  # as a text, the result may be empty
                        markup.uncomputed.setdefault(row, []).append(column)
                    elif value and value == placeholder:
                        zeros.append((row, column))
                    else:
                        computed = True
            element.clear()
    for row, column in () if computed else zeros:
        markup.uncomputed.setdefault(row, []).append(column)
    if get_rels_path(part) in archive.namelist():  # a range formatted as a table keeps its filter in a part of its own
        tables = [link.target for link in get_dependents(archive, get_rels_path(part)) if link.Type.endswith("/table")]
        for table in tables:
            markup.filters += _filtered_ranges(ElementTree.fromstring(archive.read(table)).findall("{*}autoFilter"))
    return markup


def _filtered_ranges(filters: Iterable[ElementTree.Element]) -> list[str]:
    return [element.attrib["ref"] for element in filters if "ref" in element.attrib]


def _cells(sheet: Any, markup: _Markup) -> pd.DataFrame:
    """The rows and columns that hold anything, with each row under its number."""
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = [None if value == "" else value for value in values]
        for column in markup.uncomputed.get(number, ()):
            row[column] = _FORMULA
        if row.count(None) < len(row):
            rows[number] = row
    width = max(map(len, rows.values()), default=0)
    for row in rows.values():
        row += [None] * (width - len(row))
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object).dropna(how="all", axis=1)
    return cells.set_axis(range(cells.shape[1]), axis=1)


def _top_rows(cells: pd.DataFrame, wanted: Wanted) -> list[tuple[int, list[str]]]:
    """The rows that may be the header, as text."""
    top, legend = [], dict[str, str]()
    for number, *values in cells.iloc[:HEADER_WITHIN].itertuples():
        row = ["" if pd.isna(value) else str(value) for value in values]
        entries = read_legend([",".join(row)])
        top.append((number, [] if entries else wanted.explained(row, legend)))
        legend |= entries
    return top


def _below_header(
    cells: pd.DataFrame, top: list[tuple[int, list[str]]], place: int, wanted: Wanted
) -> tuple[list[str] | None, pd.DataFrame, list[str]]:
    """The header, the rows of samples, and notes on the other rows. The header is row ``place`` of ``top``, from 1."""
    header, body, notes = top[place - 1][1], cells.iloc[place:], []
    if place < len(top) and is_unit_row(top[place][1]):
        notes.append(f"Row {body.index[0]} was taken for units, which are not converted")
        body = body.iloc[1:]
    skipped = body.index[body[0].astype(str).str.match("#( |$)")].tolist()
    # Formulas beside the samples are often filled further down than the samples reach.
    used = [*find_columns(header, wanted.labels).values(), *wanted.roles_in(header).values()]
    for number, *values in body[body[[columns[0] for columns in used]].isna().all(axis=1)].itertuples():
        if all(pd.isna(value) or lacks_value(str(value)) for value in values):
            skipped.append(number)
    if skipped:
        notes.append(f"Skipped {counted(len(skipped), 'row')} of comments or without data, from row {min(skipped)} on")
    return header, body.drop(index=skipped), notes


def _hidden_rows(markup: _Markup, rows: pd.Index) -> list[Diagnostic]:
    if (hidden := rows.intersection(markup.hidden)).empty:
        return []
    cause = f"the filter on {listing(markup.filters)}, or by hand" if markup.filters else "hand, or by a filter"
    message = (
        f"The sheet has {counted(len(hidden), 'row')} hidden by {cause}, from row {hidden.min()} on. "
        f"All {len(rows):,} rows were read. To use only the visible ones, copy them to a new workbook"
    )
    return [Diagnostic.warning("hidden_rows", message)]
