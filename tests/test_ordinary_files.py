"""Files as people and their tools write them: encodings, odd headers, and columns that are chosen by place."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relsens_lib.basics import files
from relsens_lib.study.files.measurements import read_measurements

ROWS = "2001 1.5 7.5 0.5 9.5\n2002 2.5 8.5 4 10.5\n2003 3.5 9.5 2.5 11.5\n"
SEA = f"     TOTAL SEA  SWELL\nYEAR HS TP HS TP\n{ROWS}"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "data.txt"


def read(path, text, column):
    path.write_text(text)
    return read_measurements(path, column)[0].tolist()


@given(
    st.lists(st.sampled_from(["T [°C]", "ÄÖÜ", "ß", "£", "€", "±", "Höhe [m²]", "µ", "1.5", ""])),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_every_encoding_gives_the_same_text(path, cells, name):
    path.write_bytes((";".join(cells) + "\r\n").encode(name))
    with files.open_text(path) as file:
        assert file.read() == ";".join(cells) + "\n"


@pytest.mark.parametrize("name", ["utf-8", "utf-16"])
def test_the_start_of_a_long_file_is_not_cut_within_a_character(path, monkeypatch, name):
    monkeypatch.setattr(files, "_FIRST_BYTES", 8)
    for padding in range(8):
        path.write_text(text := "x" * padding + "σ😀強度;1", encoding=name)
        with files.open_text(path) as file:
            assert file.read() == text


@pytest.mark.parametrize(
    ("text", "column", "values"),
    [
        (SEA, "4", [0.5, 4, 2.5]),
        (SEA, "1", [2001, 2002, 2003]),
        (ROWS, "4", [0.5, 4, 2.5]),
        ("id,4,2\nA,1.5,7.5\nB,2.5,8.5\n", "2", [7.5, 8.5]),
        ("10;20;50\n1,5;7,5;9\n2,5;8,5;9\n", "20", [7.5, 8.5]),
        ("fy\n1.5\n2.5\n", "1", [1.5, 2.5]),
        ('id,remark,fy,t\nC0,"retested\nnext day",412,12\nC1,,398,12\n', "fy", [412, 398]),
        ("#NAME: run\n#COLUMN_NAMES: S| R| n\n#COLUMN_TYPES: D|D|D\n\n1.5 7.5 0\n2.5 8.5 1\n", "S", [1.5, 2.5]),
    ],
)
def test_a_column_is_found(path, text, column, values):
    assert read(path, text, column) == values


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (SEA, "HS", "columns 2, 4. Give one of these as column"),
        (ROWS, "6", "there are 5 columns"),
        ("day,gust\n1,21\n2,22\n3,23\n4,24\n", "3", "no column for 3"),
        ("May,7\nJune,5\nJuly,2\nAugust,9\n", "2", "needs headings or only numbers"),
        ("id,fy\nA,412\nB\0,398\n", "fy", "line 3 has a NUL character"),
    ],
)
def test_a_refusal_names_the_cause(path, text, column, message):
    with pytest.raises(ValueError, match=message):
        read(path, text, column)


def test_a_place_also_chooses_in_a_workbook_and_a_matrix(tmp_path):
    values = np.arange(12).reshape(4, 3) + 0.5
    np.save(tmp_path / "data.npy", values)
    pd.DataFrame(values, columns=["HS", "TP", "HS"]).to_excel(tmp_path / "data.xlsx", index=False)
    for name in ("data.npy", "data.xlsx"):
        assert read_measurements(tmp_path / name, "3")[0].tolist() == values[:, 2].tolist()
