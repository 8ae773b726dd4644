"""Files of many blocks. The blocks are made small, so that the files can be."""

import tracemalloc

import numpy as np
import pytest
from sample_tables import FRAME, HEAD, ROWS, X, read

# These 160 rows fill more than ten blocks.
LONG = FRAME.iloc[np.arange(160) % 40].reset_index(drop=True)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("relsens_lib.study.files.text.BLOCK_BYTES", 500)


@pytest.mark.parametrize(
    "content",
    [
        LONG.assign(note="a\nb\nc").to_csv(),
        LONG.assign(date="1.2.2024").to_csv(sep=";", decimal=","),
        LONG.map("{:,.4f}".format).to_csv(),
        LONG.to_csv(lineterminator="\r\n").encode("utf-16"),
        LONG.to_string(),
    ],
    ids=range(5),
)
def test_no_row_is_lost_between_blocks(tmp_path, content):
    np.testing.assert_allclose(read(tmp_path, content).samples, LONG, rtol=1e-14)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("250,,2500,40,", "line {}: the cell of M2 is empty"),
        ("250,125,2500,-4,", "line {}: Y = -4 lies outside"),
        ("250,125,2500", "line {} has 3 fields"),
        ("250,5,125,2500,40", "line {} has 5 fields, but the header has 4"),
        ("250,5,125,5,2500,40", "line {} has 6 fields, but line 2 has 5"),
        ('"250,5",125,2500,40,', "line {}: the cell of M1 is '250,5'"),
        ('"250,125,2500,40,', "line {}: a quotation mark"),
    ],
)
def test_a_late_fault_has_its_true_line(tmp_path, row, message):
    lines = [HEAD, *(f"{row}," for row in ROWS), "", "# restart"] * 2
    # A block has about 15 lines, so this moves the fault through a whole block.
    for line in range(55, 70):
        with pytest.raises(ValueError, match=message.format(line)):
            read(tmp_path, "\n".join([*lines[: line - 1], row, *lines[line:]]))


def test_a_chain_spans_blocks_of_numbers_and_of_text(tmp_path):
    labels = np.array(["7", "8"] * 79 + ["x", "7"])
    np.testing.assert_array_equal(read(tmp_path, LONG.assign(chain=labels).to_csv()).chains, [0, 1] * 79 + [2, 0])


def test_a_huge_sample_gives_the_same_run(tmp_path, monkeypatch):
    content = LONG.assign(weight=np.arange(len(LONG)), chain=np.arange(len(LONG)) // 7).to_csv()
    expected = read(tmp_path, content)
    monkeypatch.setattr("relsens_lib.study.files.samples._MOST_VALUES_TO_CHECK", LONG.size // 4)
    run = read(tmp_path, content)
    for name in ("samples", "weights", "chains"):
        np.testing.assert_array_equal(getattr(run, name), getattr(expected, name))


@pytest.mark.slow
def test_memory_is_little_more_than_the_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("relsens_lib.study.files.text.BLOCK_BYTES", 30_000)
    monkeypatch.setattr("relsens_lib.basics.files._FIRST_BYTES", 30_000)
    monkeypatch.setattr("relsens_lib.study.files.samples._MOST_VALUES_TO_CHECK", 3000)
    monkeypatch.setattr("relsens_lib.study.files.implied_pf.MOST_ROWS_TO_TEST", 1000)
    content = "\n".join([HEAD, *ROWS * 1000]).encode()
    tracemalloc.start()
    try:
        run = read(tmp_path, content)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert run.samples.nbytes == 1000 * X.nbytes
    assert peak < 2 * len(content)


def test_a_lack_of_memory_has_a_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr("relsens_lib.study.files.samples.imported_fields", lambda *_, **__: np.empty(2**60, bool))
    with pytest.raises(ValueError, match="do not fit into the memory"):
        read(tmp_path, LONG.to_csv())
