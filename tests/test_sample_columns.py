"""Which columns and rows of a file are used, and what the user is told about it."""

import numpy as np
import pandas as pd
import pytest
from sample_tables import CSV, FRAME, HEAD, ROWS, X, read, with_row
from scipy import stats

import relsens_lib as rs

NORMALS = rs.Nataf(dict.fromkeys("ab", stats.norm()))
WIND = rs.Nataf({"wind": rs.marginal("normal", mean=20, std=5)})


def ansys(legend, ids="P1,P2,P3,P4"):
    """Return the samples as Ansys Workbench writes them with "Export Table Data as CSV"."""
    top = ["# ", "# 10/1/2012 10:38:01 AM", "# The parameters defined in the project are:", legend, "#"]
    top += ["# The following header line defines the name of the columns by reference to the parameters."]
    return "\n".join([*top, f"Name,{ids}", *(f"DP {i},{row}" for i, row in enumerate(ROWS))])


def renamed(*names):
    """Return inputs that fit the samples, but have these names."""
    return rs.Nataf({name: stats.norm(np.mean(x), np.std(x)) for name, x in zip(names, X.T, strict=True)})


@pytest.mark.parametrize(
    "content",
    [
        ansys("# ,P1 - M1 [kN m],P2 - M2 [kN m],P3 - P [kN],P4 - Y [MPa]"),
        ansys("# P1 - Y [MPa], P2 - P [kN], \n# P10 - M1 [kN m], P4 - M2", "P10,P4,P2,P1"),
        "# x1 = M1; x2 = M2; x3 = P (kN); x4 = Y\n" + CSV.replace(HEAD, "x1,x2,x3,x4"),
        CSV.replace(HEAD, "P1 - M1 [kN m],P2 - M2,P3 - P [kN],P4 - Y"),
        CSV.replace(HEAD, '"M1..kN.m.","m2.kNm.","P...kN","Y..N.mm.."'),
    ],
    ids=["ansys", "ansys in two lines", "legend", "ids in the header", "r"],
)
def test_headers_of_other_tools(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content).samples, X)


def test_a_name_that_r_has_changed(tmp_path):
    content = CSV.replace(HEAD, "wind.speed..m.s.,f.y,X1st,Y")
    np.testing.assert_array_equal(read(tmp_path, content, renamed("wind speed", "f-y", "1st", "Y")).samples, X)


def test_an_input_that_is_called_like_an_id(tmp_path):
    content = ansys("# P1 - P2 [N], P2 - P1 [N], P3 - P4, P4 - P3")
    inputs = renamed("P2", "P1", "P4", "P3")
    np.testing.assert_array_equal(read(tmp_path, content, inputs).samples, X)
    content = ansys("# P1 - M1, P2 - M2, P3 - P, P4 - Y")
    with pytest.raises(ValueError, match="no column for P1 among M1"):
        read(tmp_path, content, renamed("P1", "M2", "P", "Y"))
    run = read(tmp_path, content, renamed("load", "M2", "P", "Y"), columns={"load": "P1"})
    np.testing.assert_array_equal(run.samples, X)
    np.testing.assert_array_equal(read(tmp_path, content, renamed("P1", "P2", "P3", "P4")).samples, X)


@pytest.mark.filterwarnings("ignore:Few effective", "ignore:The failure samples are too sparse")
def test_the_results_name_the_optional_columns_and_the_dropped_rows(tmp_path):
    frame = FRAME.assign(Weight=np.arange(1, 41), chain=np.arange(40), g=np.arange(40) - 35, stress=1)
    printed = repr(rs.sobol_indices(read(tmp_path, frame.to_csv())))
    for part in ("'Weight' was used as importance", "'chain' was used", "Of 40 rows, 4 with g > 0", "not used: stress"):
        assert part in printed
    run = read(tmp_path, frame.to_csv(), columns=dict.fromkeys(["weight", "chain", "g"]))
    assert (len(run.samples), np.ptp(run.weights), run.chains) == (40, 0, None)
    assert run.notes == ("Columns of the file that were not used: stress",)


def test_columns_of_other_names(tmp_path):
    frame = FRAME.set_axis(["M2", "M1", "axial [kN]", "Y"], axis=1).assign(w=np.arange(1, 41), weight=X[:, 0] * 0 - 1)
    run = read(tmp_path, frame.to_csv(), columns={"M1": "M2", "M2": "M1", "P": "axial", "weight": "w", "g": "weight"})
    np.testing.assert_array_equal(run.samples, X)
    np.testing.assert_allclose(run.weights, np.arange(1, 41) / 820)


@pytest.mark.parametrize("label", ["weight..kg.", "Weight / kg", "weight in t"])
def test_a_weight_with_a_unit_is_a_quantity(tmp_path, label):
    run = read(tmp_path, FRAME.assign(**{label: np.arange(1, 41)}).to_csv())
    assert np.ptp(run.weights) == 0
    assert label in run.notes[0]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (CSV, {"wieght": None}, "Did you mean 'weight'"),
        (CSV, {"P": None}, "the input P needs a column"),
        (CSV, {"P": 3}, "name of a column for P"),
        (CSV, ["P"], "columns must map"),
        (CSV, {"P": "Y"}, "P and Y cannot both"),
        (CSV.replace("P", "axial"), {"P": "axail"}, "no column for axail .* Did you mean 'axial'"),
        (FRAME.assign(margin=-1).to_csv(), {"g": "margn"}, "no column 'margn' for g. Did you mean 'margin'"),
        ("\n".join(ROWS), {"P": "axial"}, "no header"),
    ],
    ids=range(8),
)
def test_faults_in_columns(tmp_path, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, columns=columns)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (with_row("#250,125,2500,40"), "Skipped 1 line among the rows .* line 7"),
        (with_row(HEAD), "Skipped 1 line among the rows .* line 7"),
        ("\n".join([HEAD, "failed,failed,failed,failed", *ROWS]), "Line 2 was taken for units"),
        ("\n".join([*ROWS[:2], HEAD, *ROWS]), "2 lines of numbers above the header"),
    ],
    ids=range(4),
)
def test_skipped_lines_are_noted(tmp_path, content, note):
    assert pd.Series(read(tmp_path, content).notes).str.contains(note).any()


def with_g(u, beta, **more):
    """Return the points ``u`` as CSV, with a limit state that fails where the first input exceeds ``beta``."""
    return pd.DataFrame({"a": u[:, 0], "b": u[:, 1], "g": beta - u[:, 0], **more}).to_csv()


@pytest.mark.filterwarnings("ignore:Few effective")
def test_a_pf_that_the_file_contradicts(tmp_path):
    u = NORMALS.sample(5000, rng=0)
    # Exactly 87 rows fail, which is a share of 0.0174.
    content = with_g(u, np.sort(u[:, 0])[-87])
    with pytest.warns(rs.ReliabilityWarning, match="implies pf = 0.0174, not the given 0.00174"):
        run = read(tmp_path, content, NORMALS, pf=0.00174)
    with pytest.warns(rs.ReliabilityWarning, match="implies pf = 0.0174"):
        rs.sobol_indices(run)
    for pf in (0.009, 0.035, 0.174):
        with pytest.warns(rs.ReliabilityWarning, match="implies"):
            read(tmp_path, content, NORMALS, pf=pf, pf_cov=0.02)
    for pf, pf_cov in ((0.0174, None), (0.013, None), (0.023, None), (0.009, 0.3)):
        assert not read(tmp_path, content, NORMALS, pf=pf, pf_cov=pf_cov).doubts
    with pytest.warns(rs.ReliabilityWarning, match="sign of g"):
        read(tmp_path, pd.read_csv(tmp_path / "samples.csv").eval("g = -g").to_csv(), NORMALS, pf=0.0174)


def test_other_samplers_imply_no_pf(tmp_path):
    u = NORMALS.sample(100_000, rng=0)
    levels = np.concatenate([u[u[:, 0] > stats.norm.isf(p)][:1000] for p in (1, 0.1)])
    shifted = u[:2000] + np.array([2.3, 0])
    # Without weights, the levels of subset simulation cannot be told from an importance sample that has lost them.
    for content in (with_g(levels, 2.326), with_g(shifted, 2.326), with_g(1.5 * u[:2000], 2.326)):
        with pytest.warns(rs.ReliabilityWarning, match="they have no weights"):
            assert len(read(tmp_path, content, NORMALS, pf=0.01).doubts) == 1
    for content in (with_g(shifted, 2.326, weight=np.exp(-2.3 * shifted[:, 0])), with_g(u[u[:, 0] > 2.3], 2.326)):
        assert not read(tmp_path, content, NORMALS, pf=0.01).doubts


def test_two_columns_of_whole_numbers_are_not_one_with_a_decimal_comma(tmp_path):
    content = "day,speed\n" + "".join(f"{30 + k % 2},{30 + k % 7}\n" for k in range(60))
    with pytest.raises(ValueError, match="no column for wind"):
        read(tmp_path, content, WIND, pf=0.02)


def test_without_a_header_such_a_comma_gives_a_warning_unless_a_zero_follows_it(tmp_path):
    def read_wind(first_fraction):
        content = "".join(f"{30 + k % 2},{first_fraction + k:02}\n" for k in range(60))
        return read(tmp_path, content, WIND, pf=0.02)

    with pytest.warns(rs.ReliabilityWarning, match="Line 1 .'30,20'. was read as one number"):
        assert read_wind(20).samples[0] == 30.2
    assert read_wind(5).samples[0] == 30.05
