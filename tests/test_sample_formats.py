"""Workbooks, arrays, Octave's text and compressed files."""

import bz2
import gzip
import lzma
import re
import zipfile
from io import BytesIO

import numpy as np
import openpyxl
import pytest
from openpyxl.worksheet.table import Table
from sample_tables import CSV, FRAME, INPUTS, X, read
from scipy import io, sparse

import relsens_lib as rs

WEIGHTS = np.arange(1.0, 41)
# The first 36 of the 40 rows fail.
G = np.arange(40.0) - 35
CHAINS = np.repeat(["a", "bb", "c", "d"], 10)


def zipped(members):
    with zipfile.ZipFile(file := BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def written(write, *arguments, **options):
    """Return the bytes that ``write`` puts into a file."""
    write(file := BytesIO(), *arguments, **options)
    return file.getvalue()


def workbook(rows=(), at=5, edit=lambda sheet: None, stored=b"<v/>"):
    """Return the samples as xlsx, with ``rows`` inserted after the first ``at``. Formulas have the value ``stored``."""
    book = openpyxl.Workbook()
    for row in (INPUTS.names, *X[:at].tolist(), *rows, *X[at:].tolist()):
        book.active.append(row)
    edit(book.active)
    with zipfile.ZipFile(BytesIO(written(book.save))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    # openpyxl leaves the value of a formula empty, which it writes as "<v/>", "<v />" or "<v></v>".
    return zipped({name: re.sub(rb"<v ?/>|<v></v>", stored, part) for name, part in parts.items()})


@pytest.mark.parametrize("at", [0, 5, 40])
@pytest.mark.parametrize(
    ("cell", "stored", "cause"),
    [
        ("#N/A", b"", "is '#N/A'"),
        ("#DIV/0!", b"", "is '#DIV/0!'"),
        ("=A2*2", b"<v/>", "is a formula with no stored value"),
        ("=A2*2", b"<v>0</v>", "is a formula with no stored value"),
    ],
)
def test_a_row_without_values_is_refused(tmp_path, at, cell, stored, cause):
    with pytest.raises(ValueError, match=f"row {at + 2}: the cell of M1 {cause}"):
        read(tmp_path, workbook([[cell] * 4], at, stored=stored))


def test_computed_formulas_are_read_and_a_row_without_a_sample_is_noted(tmp_path):
    run = read(tmp_path, workbook([["=20*2"] * 4, [None] * 4 + ["#DIV/0!"]], 40, stored=b"<v>40</v>"), pf=1e-300)
    np.testing.assert_array_equal(run.samples, [*X, [40] * 4])
    assert "Skipped 1 row" in run.notes[0]


@pytest.mark.parametrize(
    ("add_filter", "cause"),
    [
        (lambda sheet: setattr(sheet.auto_filter, "ref", "A1:D41"), "the filter on A1:D41"),
        (lambda sheet: sheet.add_table(Table(displayName="t", ref="A1:D41")), "the filter on A1:D41"),
        (lambda sheet: None, "hand"),
    ],
)
def test_hidden_rows_are_read_with_a_warning(tmp_path, add_filter, cause):
    def edit(sheet):
        add_filter(sheet)
        for row in (4, 9, 10, 60):
            sheet.row_dimensions[row].hidden = True

    with pytest.warns(rs.ReliabilityWarning, match=f"3 rows hidden by {cause}.* All 40 rows were read"):
        run = read(tmp_path, workbook(edit=edit))
    np.testing.assert_array_equal(run.samples, X)
    assert [found.code for found in run.diagnostics if found.severity == "warning"] == ["hidden_rows"]
    assert "3 rows hidden" in run.doubts[0]
    assert not run.notes


def octave_text(name, value):
    """Return a variable as Octave 7 saves it."""
    if isinstance(value, dict):
        fields = "".join(octave_text(*field) for field in value.items())
        rest = f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{fields}"
    elif isinstance(value, list):
        rest = f"cell\n# rows: 1\n# columns: {len(value)}\n" + "".join(octave_text("<cell-element>", v) for v in value)
    elif isinstance(value, str):
        rest = f"sq_string\n# elements: 1\n# length: {len(value)}\n{value}\n"
    elif isinstance(value, range):
        rest = f"double_range\n# base, limit, increment\n{value[0]} {value[-1]} {value.step}\n"
    elif np.ndim(value):
        rows = np.atleast_2d(value).tolist()
        rest = f"matrix\n# rows: {len(rows)}\n# columns: {len(rows[0])}\n"
        rest += "".join(f" {' '.join(map(str, row))}\n" for row in rows)
    else:
        rest = f"scalar\n{value}\n"
    return f"# name: {name}\n# type: {rest}\n\n"


def octave(**variables):
    return "# Created by Octave 7.3.0\n" + "".join(octave_text(*variable) for variable in variables.items())


def mat(**variables):
    return written(io.savemat, variables)


OPTIONAL = {
    "npz": written(np.savez, X=X, chain=CHAINS, weight=WEIGHTS, g=G),
    "npz of text": written(np.savez, **FRAME, chain=CHAINS.astype("S"), weight=WEIGHTS.astype(str), g=G),
    "npy": written(np.save, np.rec.fromarrays([*X.T, CHAINS, WEIGHTS, G], names="M1,M2,P,Y,chain,weight,g")),
    "cells": mat(X=X, chain=CHAINS.astype(object), weight=WEIGHTS.astype(object), g=G.astype(object)),
    "characters": mat(X=X, chain=CHAINS, weight=WEIGHTS, g=G),
    "structs": mat(X=X, info=np.rec.fromarrays([CHAINS, WEIGHTS, G], names="chain,weight,g")),
    "octave": octave(X=X, chain=CHAINS.tolist(), weight=WEIGHTS.tolist(), g=range(-35, 5)),
}


@pytest.mark.parametrize("form", OPTIONAL)
def test_optional_variables_of_any_type(tmp_path, form):
    run = read(tmp_path, OPTIONAL[form])
    np.testing.assert_array_equal(run.samples, X[:36])
    np.testing.assert_allclose(run.weights, np.arange(1, 37) / 666)
    np.testing.assert_array_equal(run.chains, np.arange(36) // 10)


@pytest.mark.parametrize("value", [9.81, "none", np.ones((40, 2)), G * 1j, sparse.csc_array(G[:, None])], ids=range(5))
def test_an_unusable_variable_gives_a_warning(tmp_path, value):
    with pytest.warns(rs.ReliabilityWarning, match="The variable g is not a vector"):
        read(tmp_path, mat(X=X, g=value))
    assert len(read(tmp_path, mat(X=X, g=value), columns={"g": None}).samples) == 40


def test_a_matrix_without_names_takes_no_mapping(tmp_path):
    with pytest.raises(ValueError, match="no list of names"):
        read(tmp_path, mat(X=X), columns={"M1": "M2", "M2": "M1"})


FORMS = {
    "octave vectors": octave(pf=0.01, **{name: FRAME[name].to_numpy() for name in FRAME}),
    "octave struct": octave(result={"X": X[:, ::-1], "names": list(INPUTS.names[::-1])}, n=40),
    "octave -z": gzip.compress(octave(X=X.T).encode()),
    "gz": gzip.compress(CSV.encode("utf-16")),
    "bz2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped({"run/": "", "run/a.csv": CSV, "__MACOSX/run/._a.csv": "\0"}),
    "zipped workbook": zipped({"a.xlsx": workbook()}),
    "gzipped mat": gzip.compress(mat(X=X)),
    "gzipped npy": gzip.compress(written(np.save, X)),
}


@pytest.mark.parametrize("form", FORMS)
def test_more_forms_give_the_same_samples(tmp_path, form):
    np.testing.assert_array_equal(read(tmp_path, FORMS[form]).samples, X)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PAR1\x15\x04\x15\x80\5\0", "Parquet is not supported. .*read_parquet"),
        (b"ARROW1\0\0\xff\xff", "Feather"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (gzip.compress(b"Octave-1-L\0\1\0\0\0"), "Octave's binary format .* -v7"),
        (zipped({"mimetype": "", "content.xml": ""}), "ods"),
        (FRAME.to_json(), "JSON"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "one table, but it holds a.csv, b.csv"),
        (gzip.compress(CSV.encode())[:-20], "damaged"),
        (bz2.compress(CSV.encode())[:50] + bytes(500), "damaged"),
        (octave(X=X)[:-100], "X has 1.. values instead of 160"),
        (octave(X=X, chain=CHAINS.tolist())[:-400], "damaged"),
        (octave(X=X).replace(str(X[2, 1]), "NA"), "row 3: the cell of M2 is empty"),
        (mat(X=X, chain=CHAINS[:35]), "chain has 35 values"),
        (mat(X=X, weight=CHAINS), "row 1: the cell of the column weight is 'a'"),
        (written(np.savez, X=X, chain=CHAINS.astype(object)), "chain is damaged, or holds pickled"),
    ],
    ids=range(15),
)
def test_the_format_or_its_fault_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_the_unpacked_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr("relsens_lib.study.files.table.MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="more than the limit"):
        read(tmp_path, gzip.compress(CSV.encode()))
