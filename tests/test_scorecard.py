"""The scorecard follows from the saved tables, by one criterion for each kind of row."""

import shutil

import pandas as pd
import pytest
from helpers import ROOT

from notebooks._tools.scorecard import VERDICTS, scorecard, scorecard_files, verdict_of_cases, verdict_of_number


def test_the_stored_scorecard_is_what_the_tables_give():
    for path, text in scorecard_files(ROOT).items():
        assert path.read_text(encoding="utf-8") == text, "Run make scorecard"


def test_each_figure_and_table_has_a_row_and_each_kind_one_criterion():
    card = pd.read_csv(ROOT / "data/tables/scorecard.csv", keep_default_na=False)
    assert {*(f"Figure {k}" for k in range(1, 7)), *(f"Table {k}" for k in range(1, 6))} < set(
        card["item"].str.removesuffix(", B inferred")
    )
    assert set(card["verdict"]) == set(VERDICTS)
    assert (card.groupby("kind")["criterion"].nunique() == 1).all()
    assert (card != "").all(axis=None)


@pytest.mark.parametrize(
    ("ours", "paper", "interval", "verdict"),
    [
        (1.09, 1, None, "reproduced"),
        (-0.62, -0.66, None, "reproduced"),
        (1.09, 1, (0.95, 1.05), "partly"),
        (0.7, 1, None, "partly"),
        (0.6, 1, None, "differs"),
        (0.66, -0.66, None, "differs"),
    ],
)
def test_a_number_is_judged_by_its_distance(ours, paper, interval, verdict):
    assert verdict_of_number(ours, paper, interval) == verdict


def test_a_statement_is_judged_by_its_cases():
    cases = [[True, True], [True, False], [False, False]]
    assert [verdict_of_cases(pd.Series(holds)) for holds in cases] == ["reproduced", "partly", "differs"]
    with pytest.raises(ValueError, match="at least one case"):
        verdict_of_cases(pd.Series([], dtype=bool))


def test_a_verdict_follows_its_table(tmp_path):
    shutil.copytree(ROOT / "data/tables", tmp_path / "data/tables")
    path = tmp_path / "data/tables/table5_monopile.csv"
    table = pd.read_csv(path)
    table.assign(cov=table["paper_cov"]).to_csv(path, index=False)
    changed = scorecard(tmp_path).compare(scorecard(ROOT))
    assert changed["verdict"].to_numpy().tolist() == [["reproduced", "partly"]]


def test_the_report_takes_its_numbers_from_the_tables(tmp_path):
    for folder in ("data/tables", "docs/_templates"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = tmp_path / "data/tables/reference_monopile_inferred.csv"
    table = pd.read_csv(path)
    table.loc[(table["input"] == "H") & (table["kind"] == "S_ind"), "reference"] = 0.4321
    table.to_csv(path, index=False)
    assert "| B inferred | 0.43 |" in scorecard_files(tmp_path)[tmp_path / "docs/paper-claims.md"]
