"""The scorecard, which sets each figure, table and main claim of the paper beside our result, with a verdict.

Every value of ours is read from the tables that the notebooks have saved. Every verdict follows from one of the
``CRITERIA``, which are the same for all rows of a kind.
"""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd

from relsens_lib.basics.files import write_text
from relsens_lib.compendium import tables
from relsens_lib.compendium.figures import COV_AGREEMENT
from relsens_lib.compendium.parameters import published_parameters
from relsens_lib.compendium.places import PUBLISHED
from relsens_lib.examples.linear import Linear

# The paper gives most of its numbers to two digits, or as "about". Ours agrees with one within this relative error.
CLOSE = 0.1
# A number of ours tells the same story as the paper's if it is within this factor.
SIMILAR_FACTOR = 1.5
# An index below this is negligible beside the monopile's largest, which is near 1.
NEGLIGIBLE = 1e-3
# A true value below this cannot be told from 0, given the error of the runs that it comes from.
ZERO = 1e-5

VERDICTS = ["reproduced", "partly", "differs", "redrawn unseen"]
CRITERIA = {
    "figure": "Our copy of the paper has no images, so a figure is redrawn from its caption, and cannot be compared.",
    "input table": "Reproduced if we use every entry as printed, and partly if we had to correct some.",
    "table of c.o.v.": (
        "For each method, take the median of our c.o.v. over the paper's. Reproduced if that is within a factor of "
        f"{COV_AGREEMENT} for every method, partly if for some, and differs if for none."
    ),
    "number": (
        f"Reproduced if ours is in the paper's interval, or within {CLOSE:.0%} where it gives none. Partly if it is "
        f"within a factor of {SIMILAR_FACTOR}, and differs otherwise."
    ),
    "statement": "Reproduced if it holds in every case that it covers, partly if in some, and differs if in none.",
}

_TRANSFORMATIONS = "notebooks/02_transformations.ipynb"
_REPORT = "docs/paper-claims.md"
_METHOD = "notebooks/03_method.ipynb"
_NONLINEAR = "notebooks/04_nonlinear_function.ipynb"
_COLUMN = "notebooks/05_short_column.ipynb"
_MONOPILE = "notebooks/06_monopile.ipynb"
_BENCHMARK = "notebooks/07_benchmark.ipynb"
_FIRST_ORDER = ["S", "S_ind"]
_TOTALS = ["ST", "ST_ind"]
_ADAPTIVE = ["FS (iCE)", "FS (SUS)"]
_FROM_FAILURES = ["FS (MC)", *_ADAPTIVE]


class Row(NamedTuple):
    """One line of the scorecard. ``kind`` is a key of ``CRITERIA``, and ``link`` is relative to the repository."""

    item: str
    kind: str
    paper: str
    ours: str
    verdict: str
    link: str


def verdict_of_cases(holds: pd.Series) -> str:
    """Judge something that consists of several cases, by whether it holds in all, in some or in none."""
    if holds.empty:
        raise ValueError("A verdict needs at least one case")
    if holds.all():
        return "reproduced"
    return "partly" if holds.any() else "differs"


def verdict_of_number(ours: float, paper: float, interval: tuple[float, float] | None = None) -> str:
    """Judge our value of one of the paper's numbers."""
    low, high = interval or sorted([(1 - CLOSE) * paper, (1 + CLOSE) * paper])
    if low <= ours <= high:
        return "reproduced"
    return "partly" if 1 / SIMILAR_FACTOR <= ours / paper <= SIMILAR_FACTOR else "differs"


def _number(item: str, paper: float, ours: float, link: str, interval: tuple[float, float] | None = None) -> Row:
    verdict = verdict_of_number(ours, paper, interval)
    if interval:
        return Row(
            item, "number", f"{paper:.3g} ({interval[0]:.3g} to {interval[1]:.3g})", f"{ours:.3g}", verdict, link
        )
    return Row(item, "number", f"about {paper:.2g}", f"{ours:.2g}", verdict, link)


def _statement(item: str, paper: str, holds: pd.Series, ours: str, link: str) -> Row:
    """Make the row of a statement. In ``ours``, the field {cases} stands for a count such as "3 of 6"."""
    cases = f"{holds.sum()} of {len(holds)}"
    return Row(item, "statement", paper, ours.replace("{cases}", cases), verdict_of_cases(holds), link)


def _entry(name: str, column: str) -> str:
    """Name an entry of a table of inputs. A column that is itself an input's name holds correlations."""
    if column in ("unit", "distribution", "mean", "cov"):
        return f"the {column} of {name}"
    return f"the correlation of {name} with {'itself' if column == name else column}"


def _span(values: pd.Series) -> str:
    """Write the least and the greatest of some values, to two digits."""
    low, high = (f"{float(f'{value:.2g}'):,g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


class _Results:
    """The saved tables of one clone, and the rows of the scorecard that follow from them."""

    def __init__(self, root: Path) -> None:
        self._data = root / "data"

    def _table(self, name: str, *index: str) -> pd.DataFrame:
        table = pd.read_csv(self._data / f"tables/{name}.csv")
        return table.set_index(list(index)).sort_index() if index else table

    def _true_values(self, problem: str) -> pd.Series:
        return self._table(f"reference_{problem}", "input", "kind")["reference"]

    def _errors(self, problem: str) -> pd.DataFrame:
        return self._table(f"errors_{problem}", "method", "kind", "input")

    def figures(self) -> Iterator[Row]:
        for number, paper, ours, link in (
            (1, "Three cyclic orderings", "A diagram", f"{_TRANSFORMATIONS}#Figure-1:-the-cyclic-orderings"),
            (2, "The computation", "A flow chart", f"{_METHOD}#Figure-2:-the-flow-of-the-computation"),
            (3, "Indices of the nonlinear function", "Box plots of 100 runs", f"{_NONLINEAR}#Figure-3"),
            (4, "Indices of the short column", "Box plots of 100 runs", f"{_COLUMN}#Figure-4"),
            (5, "The monopile", "A sketch of our reconstruction", f"{_MONOPILE}#Figure-5:-the-pile"),
            (
                6,
                "Indices of the monopile",
                "Box plots of 100 copies, for B inferred and as printed",
                f"{_MONOPILE}#Figure-6",
            ),
        ):
            yield Row(f"Figure {number}", "figure", paper, ours, "redrawn unseen", link)

    def tables(self) -> Iterator[Row]:
        yield self._table_of_cov("Table 1", "table1_nonlinear_function", f"{_NONLINEAR}#Table-1")
        yield self._input_table(2, "short_column", f"{_COLUMN}#Table-2:-the-inputs")
        yield self._table_of_cov("Table 3", "table3_short_column", f"{_COLUMN}#Table-3")
        yield self._input_table(4, "monopile", f"{_MONOPILE}#Table-4:-the-soil-and-the-load")
        yield self._table_of_cov("Table 5, B inferred", "table5_monopile", f"{_MONOPILE}#Table-5")
        yield self._table_of_cov("Table 5, B as printed", "table5_monopile_as_printed", f"{_MONOPILE}#Table-5")
        yield self._calls()

    def _calls(self) -> Row:
        names = ("table1_nonlinear_function", "table3_short_column", "table5_monopile")
        calls = pd.concat(self._table(name).drop_duplicates("method") for name in names)
        ratios = calls["calls"] / calls["paper_calls"]
        ours = f"Within {CLOSE:.0%} for {{cases}} rows; {_span(ratios)} times as many"
        return _statement(
            "Model calls in the tables", "As printed", abs(ratios - 1) <= CLOSE, ours, f"{_NONLINEAR}#Table-1"
        )

    def _table_of_cov(self, item: str, name: str, link: str) -> Row:
        table = self._table(name)
        ratios = tables.cov_ratios(table)
        agrees = ratios.between(1 / COV_AGREEMENT, COV_AGREEMENT)
        paper = f"Each index's c.o.v., up to {table['paper_cov'].max():.2f}"
        ours = "Ours over the paper's: " + ", ".join(f"{method} {ratio:.2f}" for method, ratio in ratios.items())
        return Row(item, "table of c.o.v.", paper, ours, verdict_of_cases(agrees), link)

    def _input_table(self, number: int, problem: str, link: str) -> Row:
        printed = pd.read_csv(PUBLISHED / "paper/input_tables.csv", index_col=["table", "input"]).loc[number]
        theirs = printed.stack().dropna()
        used = self._table(f"table{number}_{problem}_inputs", "input").stack()[theirs.index]
        is_same = used == theirs
        # The tables write a missing unit as a dash.
        used = used.replace("-", "none")
        changes = [f"for {_entry(*key)} we take {used[key]}, not {value}" for key, value in theirs[~is_same].items()]
        ours = "; ".join([f"{is_same.sum()} as printed", *changes])
        return Row(f"Table {number}", "input table", f"{len(theirs)} entries", ours, verdict_of_cases(is_same), link)

    def method(self) -> Iterator[Row]:
        both = pd.concat(self._errors(name).loc[_FROM_FAILURES] for name in ("nonlinear_function", "short_column"))
        yield _statement(
            "Four indices with no further calls",
            "With any sampler",
            both["median_bias"].abs() <= CLOSE,
            f"Over three samplers, {{cases}} have a median bias within {CLOSE:.0%}",
            f"{_METHOD}#From-the-density-to-all-four-indices",
        )
        by_dimension = self._table("error_against_dimension", "estimator", "inputs").loc[
            "the paper's", "absolute error"
        ]
        yield _statement(
            "Totals of more inputs",
            "Less accurate",
            by_dimension.diff().dropna() > 0,
            f"An error of {_span(by_dimension)}, from {by_dimension.index[0]} to {by_dimension.index[-1]} inputs",
            "notebooks/08_accuracy.ipynb#Error-against-dimension",
        )
        printed = self._table("estimator_variants", "method").loc["no sample size in h", "median_bias"].abs()
        yield _statement(
            "The bandwidth",
            "No factor for the sample size",
            printed <= CLOSE,
            f"As printed, off by {_span(printed)} times the index",
            f"{_REPORT}#the-bandwidth",
        )
        # As printed, the independent total takes the ordering with the input first, which is our full total.
        unused = Linear([1, 0], 2, [[1, 0.8], [0.8, 1]]).exact_indices()["X2", "ST"]
        yield _statement(
            "The orderings of the totals",
            "Input first for the independent total",
            pd.Series([unused < NEGLIGIBLE]),
            f"As printed, {unused:.2f} for an unused input; we swap the two",
            f"{_REPORT}#the-orderings-of-the-totals",
        )

    def nonlinear_function(self) -> Iterator[Row]:
        true = self._true_values("nonlinear_function")
        ours = self._errors("nonlinear_function").loc["FS (MC)"].loc[_FIRST_ORDER]
        scatter = self._table("table1_nonlinear_function", "method", "kind", "input")
        details = f"{_NONLINEAR}#Details-of-the-text"
        yield _number(
            "Nonlinear function: pf", 5.34e-3, true["all", "pf"], f"{_NONLINEAR}#One-analysis", (5.28e-3, 5.40e-3)
        )
        runs = published_parameters("04_nonlinear_function")["runs"]
        yield _statement(
            "Nonlinear function: first-order bias",
            "None",
            ours["bias"].abs() < 3 * ours["cov"] / np.sqrt(runs),
            f"Under three standard errors for {{cases}}; at most {ours['bias'].abs().max():.0%}",
            f"{_NONLINEAR}#Bias",
        )
        yield _statement(
            "Nonlinear function: first-order scatter",
            "Less than pick-freeze",
            (scatter.loc["FS (MC)", "cov"] < self._best_rival(scatter)).loc[_FIRST_ORDER],
            "Less for {cases} indices",
            f"{_NONLINEAR}#Figure-3",
        )
        is_masked = (true[:, "S"] < true[:, "S_ind"]).sort_index()
        yield _statement(
            "Nonlinear function: S below S_ind",
            "For X1 alone",
            is_masked == (is_masked.index == "X1"),
            f"For {' and '.join(is_masked.index[is_masked])}",
            f"{_NONLINEAR}#What-the-indices-say",
        )
        full, independent = (true[:, kind].sort_values(ascending=False).index for kind in _FIRST_ORDER)
        yield _statement(
            "Nonlinear function: ranking",
            "The same by S and S_ind",
            pd.Series([full.equals(independent)]),
            f"{', '.join(full)} by S, but {', '.join(independent)} by S_ind",
            details,
        )
        correlation = self._table("failure_correlation_nonlinear_function", "input").loc["X1", "X2"]
        yield _number("Nonlinear function: correlation of X1 and X2 on failure", -0.66, correlation, details)
        yield _number("Nonlinear function: S of X2 over that of X1", 1, true["X2", "S"] / true["X1", "S"], details)

    def short_column(self) -> Iterator[Row]:
        true = self._true_values("short_column")
        scatter = self._table("table3_short_column", "method", "kind", "input")
        says = f"{_COLUMN}#What-the-indices-say"
        yield _number("Short column: pf", 9.29e-3, true["all", "pf"], says, (9.21e-3, 9.36e-3))
        is_ranked = (true["Y"] > true["P"]) & (true["P"] > np.maximum(true["M1"], true["M2"]))
        yield _statement(
            "Short column: ranking", "Y, P, then the moments", is_ranked, "The same by {cases} kinds of index", says
        )
        over_rival = scatter.loc["FS (iCE)", "cov"] / self._best_rival(scatter)
        yield _statement(
            "Short column: first-order scatter",
            "On par with pick-freeze, or less",
            over_rival[_FIRST_ORDER] <= COV_AGREEMENT,
            "True of {cases} indices",
            f"{_COLUMN}#Figure-4",
        )
        yield _statement(
            "Short column: scatter of totals",
            "More than pick-freeze",
            over_rival[_TOTALS] > 1,
            "More for {cases} indices",
            f"{_COLUMN}#Figure-4",
        )

    def monopile(self) -> Iterator[Row]:
        """Judge the load's two indices under each reading of B. A statement must hold under both."""
        readings = {"B inferred": self._true_values("monopile_inferred"), "B as printed": self._true_values("monopile")}
        for kind, paper, section in (("S", 0.75, "What-stays-unexplained"), ("S_ind", 0.25, "A-clue-in-Table-4")):
            for reading, values in readings.items():
                yield _number(f"Monopile: {kind} of H, {reading}", paper, values["H", kind], f"{_MONOPILE}#{section}")
        true = pd.DataFrame(readings).T
        estimates = self._table("monopile_estimates", "reading", "input", "kind", "method")["estimate"]
        says = f"{_MONOPILE}#What-the-indices-say"
        soil = true[["s0", "s1"]].unstack()
        yield _statement("Monopile: the soil", "Negligible", soil < NEGLIGIBLE, f"At most {soil.max():.1g}", says)
        by_dependence = pd.concat(true[name, "S"].between(ZERO, true["H", "S"]) for name in "AB")
        ours = "; ".join(f"{row['A', 'S']:.2g} and {row['B', 'S']:.1g} with {name}" for name, row in true.iterrows())
        yield _statement("Monopile: S of A and B", "Below that of H, but not 0", by_dependence, ours, says)
        by_sampler = estimates.unstack()
        is_similar = (by_sampler["FS (iCE)"] / by_sampler["FS (SUS)"]).between(1 / SIMILAR_FACTOR, SIMILAR_FACTOR)
        is_negligible = by_sampler.max(axis=1) < NEGLIGIBLE
        yield _statement(
            "Monopile: the two samplers",
            "Similar estimates",
            is_similar | is_negligible,
            f"Within a factor of {SIMILAR_FACTOR}, or both negligible, for {{cases}} indices",
            f"{_MONOPILE}#Figure-6",
        )
        own = pd.concat(true[name, "S_ind"].abs() for name in "AB")
        yield _statement("Monopile: S_ind of A and B", "0", own < ZERO, f"At most {own.max():.5f}", says)

    def savings(self) -> Iterator[Row]:
        each = self._table("saving_by_input", "kind", "problem", "method", "input")["saving"]
        average = self._table("saving_in_calls", "kind", "problem", "method")
        for kind, problem, leading in (
            ("S", "nonlinear function", "X1"),
            ("ST_ind", "nonlinear function", "X1"),
            ("S", "short column", "Y"),
        ):
            by_input = each.loc[kind, problem].loc[_ADAPTIVE]
            overall = average.loc[kind, problem].loc[_ADAPTIVE]
            basis = ", extrapolated" if overall["extrapolated"].any() else ""
            yield _statement(
                f"Saving in calls for {kind}: {problem}",
                "A hundredfold",
                pd.concat([overall["saving"], by_input[:, leading]]) >= 100,
                f"{_span(overall['saving'])} at the average error{basis}; {_span(by_input[:, leading])} for {leading}",
                f"{_BENCHMARK}#The-saving-at-equal-error",
            )

    @staticmethod
    def _best_rival(scatter: pd.DataFrame) -> pd.Series:
        """Return the lesser c.o.v. of the two pick-freeze methods, for each index."""
        return scatter.loc[["Mara", "Kucherenko"], "cov"].groupby(["kind", "input"]).min()


def scorecard(root: Path) -> pd.DataFrame:
    """Make the scorecard from the tables of the clone at ``root``."""
    results = _Results(root)
    parts = (
        results.figures,
        results.tables,
        results.method,
        results.nonlinear_function,
        results.short_column,
        results.monopile,
        results.savings,
    )
    table = pd.DataFrame([row for part in parts for row in part()])
    table.insert(table.columns.get_loc("verdict"), "criterion", table["kind"].map(CRITERIA))
    return table


def scorecard_files(root: Path) -> dict[Path, str]:
    """Return the text of the scorecard as a table of data and as a page of the book, and of the report on it."""
    table = scorecard(root)
    counts = table["verdict"].value_counts().reindex(VERDICTS, fill_value=0)
    introduction = (
        "Each row sets a figure, a table or a main claim of Ehre, Papaioannou and Straub (2023) beside our result. "
        "Errors, scatter and calls are those of our implementation of the paper's methods, and not of the authors' "
        "code. Failure probabilities, rankings and single indices are our best values of the truth, from far larger "
        "runs or from quadrature, so they owe nothing to the paper's estimator. Where the paper is silent, Tables 1, 3 "
        "and 5 take the settings of its authors' group. The monopile is a reconstruction. Its rows with B inferred "
        "rest on our inference that Table 4 misprints the load's scale, which no author has confirmed. "
        "[The replication report](./paper-claims.md) gives the evidence."
    )
    lines = [
        "# Scorecard",
        "<!-- make scorecard writes this page and data/tables/scorecard.csv. -->",
        textwrap.fill(introduction, 120, break_on_hyphens=False),
        "Of the {} rows, {} are reproduced, {} partly, {} differ, and {} are redrawn unseen.".format(
            len(table), *counts
        ),
        "\n".join(
            ["| Item | Verdict | The paper | Ours | Judged as |", "|---|---|---|---|---|"]
            + [
                f"| [{row.item}](../{row.link}) | {row.verdict} | {row.paper} | {row.ours} | {row.kind} |"
                for row in table.itertuples()
            ]
        ),
        "## The criteria",
        "\n".join(
            textwrap.fill(f"- **Each {kind.rstrip('.')}.** {criterion}", 120, subsequent_indent="  ")
            for kind, criterion in CRITERIA.items()
        ),
    ]
    return {
        root / "data/tables/scorecard.csv": table.to_csv(index=False, lineterminator="\n"),
        root / "docs/scorecard.md": "\n\n".join(lines) + "\n",
        root / _REPORT: replication_report(root, table),
    }


def write_scorecard(root: Path) -> None:
    """Write the scorecard's table, its page and the replication report."""
    for path, text in scorecard_files(root).items():
        write_text(path, text)


def replication_report(root: Path, scorecard: pd.DataFrame) -> str:
    """Return the replication report, whose template takes our numbers from the tables at ``root``."""

    def table(name: str, *index: str) -> pd.DataFrame:
        return pd.read_csv(root / f"data/tables/{name}.csv", index_col=list(index) or None)

    environment = jinja2.Environment(undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters["digits"] = tables.significant_digits
    template = environment.from_string((root / "docs/_templates/paper-claims.md.jinja").read_text(encoding="utf-8"))
    return template.render(table=table, card=scorecard.set_index("item"))
