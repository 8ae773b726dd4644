"""The sections of a report, in the order of ``SECTIONS``."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ... import plots
from ...core.common import MOST_LISTED, listing
from ...core.diagnostics import messages
from ...core.display.fonts import can_draw
from ...core.display.rounding import rounded, with_error, with_limits
from ...core.indices import Indices
from ...core.run import Run
from ...core.silence import silenced
from ...indices.failures import Failures
from ...inputs.description import dependence, inputs_table
from ..reading import reading
from ..spec import read_inputs
from ..summary import Summary, read_summary
from ..warning_log import MODEL_WARNING
from . import advice, convergence, verdict
from .blocks import Block, Picture, Section, Table, Text
from .selection import MOST_SHOWN, shown_inputs

SECTIONS = (
    *("verdict", "inputs", "model", "modes", "design_point", "elasticities", "value_of_information"),
    *("indices", "pictures", "convergence", "checks", "next_steps", "repetition"),
)
MOST_ALIKE = 3  # inputs of a group that get a row each although they are alike
MOST_POINTS = 4  # design points that are listed
MOST_CURVES, MOST_SCATTERED = 6, 3  # inputs in the two pictures, which then fit on one page
OVERLAP = 1.01  # modes that add up to more than this times pf overlap visibly in whole percents
LEAST_ERROR = 2e-4  # that is given for a share, which then has four decimals


def load_results(study: str) -> tuple[Run, Summary]:
    """For a report notebook: the results in the current folder."""
    with silenced():  # The summary has any warnings about the inputs already.
        inputs = read_inputs(Path(study))
    return Run.load("run.npz", inputs), read_summary(Path())


class Report:
    """Each public method makes one section. One that has nothing to say is empty."""

    def __init__(self, run: Run, summary: Summary) -> None:
        self.run, self.summary = run, summary

    def verdict(self) -> Section:
        run, summary = self.run, self.summary
        headline, *figures = verdict.verdict(run, summary)
        warned = [
            f"The model's own code said: {message}" if code == MODEL_WARNING else f"{message}."
            for code, _, message in verdict.doubts(summary)
        ]
        return Section(
            summary.title,
            Text([headline], look=f"verdict {verdict.outcome(run, summary)}"),
            Text([" ".join(figures)]),
            Text(verdict.main_points(run, summary, self._described), "ol"),
            Text(["Warnings"] if warned else [], "h3"),
            Text(warned, "ul", "warnings"),
            tag="h1",
        )

    def inputs(self) -> Section:
        links = [f"{link}." for link in dependence(self.run.inputs)]
        lead = "These inputs depend on each other, and all others are independent:"
        groups = [f"The group {name} holds {listing(own, MOST_LISTED)}." for name, own in self.summary.groups.items()]
        return Section(
            "The inputs, as they were understood",
            Table(self._inputs_table(), "figures inputs"),
            Text([lead if links else "The inputs are independent of each other."]),
            Text(links, "ul"),
            Text(groups),
        )

    def model(self) -> Section:
        lines = self.summary.model
        return Section("The model", Table(pd.Series(lines).to_frame(), "words") if lines else None)

    def modes(self) -> Section:
        run = self.run
        ranked = sorted(run.modes.items(), key=lambda mode: -mode[1])
        rows = {name: _mode_row(run, name) if pf else ["no failure was found", ""] for name, pf in ranked}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["probability", "share of all failures"])
        overlap = "Several modes can fail at once, so the shares add up to more than 100%."
        remarks = [overlap] if sum(run.modes.values()) > OVERLAP * run.pf else []
        return Section("The modes of failure", Table(table) if rows else None, Text(remarks))

    def design_point(self) -> Section:
        if not self.summary.design:
            return Section("")
        points = list(pd.DataFrame(self.summary.design).astype({"importance": float}).groupby("mode", sort=False))
        lead = (
            "The design point is the most likely combination of values at which failure begins. The importance is "
            "positive for a load and negative for a resistance, and near 0 for an input that the model hardly uses."
        )
        blocks = [block for mode, rows in points[:MOST_POINTS] for block in self._point(str(mode), rows, len(points))]
        more = [f"design_point.csv has all {len(points)} points"] if len(points) > MOST_POINTS else []
        notes = self._notes([*self.summary.design_notes, *more, *self._omitted("design_point.csv")])
        return Section("Where does it fail?", Text([lead]), *blocks, notes)

    def elasticities(self) -> Section:
        if not (found := self.summary.elasticities):
            return Section("")
        lead = (
            "Each figure is an elasticity. One of -20 means that pf falls by 2% when that mean or standard deviation "
            "moves 0.1% further from 0, and the other stays. The two add up to the effect of scaling the input."
        )
        shown = self._largest(found)
        return Section(
            "What should be changed?",
            Text([lead]),
            _table(shown, verdict.MOMENTS),
            _bars(shown, "elasticities.png", "The elasticities as bars"),
            self._notes([*found.remarks, *self._omitted("elasticities.csv")]),
        )

    def value_of_information(self) -> Section:
        found, costs = self.summary.information, self.summary.costs
        if not found or not costs:
            return Section("")
        lead = (
            "An input that is known beforehand may turn that decision. The value of information is what this saves on "
            "average, and so the most that a perfect measurement is worth. Future loads can seldom be measured."
        )
        shown = self._largest(found)
        values = {row.input: with_limits(*row[2:]) for row in shown.ranked("EVPPI")}
        return Section(
            "What is worth measuring?",
            Text([verdict.decision(self.run, self.summary, costs), lead]),
            Table(pd.Series(values, name="value of information, with 95% limits").to_frame()),
            _bars(shown, "value_of_information.png", "The values of information as bars"),
            self._notes([*found.remarks, *self._omitted("value_of_information.csv")]),
        )

    def indices(self) -> Section:
        found = self.summary.indices
        names = [row.input for row in found.ranked("S")]
        lead = (
            "The Sobol' indices share out the uncertainty about whether failure occurs (the variance of the failure "
            "indicator). S is the share that knowing an input would remove. ST is the share that would remain if all "
            "the others were known, so it counts interactions too. Both include the input's links to other inputs. "
            "S_ind and ST_ind count only its own part, which the others do not tell."
        )
        more = [f"indices.csv has all {len(names)}"] if len(names) > MOST_SHOWN else []
        shown = found if len(names) <= MOST_SHOWN else _only(found, names[:MOST_SHOWN])
        return Section(
            "What drives failure?",
            Text(reading(found), "ul"),
            Text([lead]),
            _table(shown, {row.kind: row.kind for row in found.rows}, least=LEAST_ERROR),
            _bars(shown, "indices.png", "The indices as bars"),
            self._notes([*shown.notes, *more]),
        )

    def pictures(self) -> Section:
        run, names = self.run, self._shown
        curves = (
            "The failure probability if one input were known, with a 95% band. The steeper a curve, the more a "
            "measurement would change the assessment. A curve stops where the failure samples run out."
        )
        scatter = "Grey is how the inputs are distributed, and red how they are distributed in the cases that fail."
        undrawn = [name for name in (*names, *run.inputs.units.values(), *self.summary.groups) if not can_draw(name)]
        lacking = f"This machine has no font for {listing(undrawn)}, so the figures show boxes. Install Noto Sans CJK"
        return Section(
            "Failure in pictures",
            Text([curves]),
            Picture.of(
                lambda: plots.draw_failure_probability(self._failures, names[:MOST_CURVES]),
                "failure_probability.png",
                curves,
            ),
            Text([scatter]),
            Picture.of(
                lambda: plots.draw_failure_samples(self._failures, names[:MOST_SCATTERED]),
                "failure_samples.png",
                scatter,
            ),
            self._notes([lacking] if undrawn else []),
        )

    def convergence(self) -> Section:
        run, levels = self.run, convergence.levels_table(self.run)
        history = "The failure probability against the model calls"
        return Section(
            "How the run converged",
            Text([" ".join(convergence.effort(run, self.summary, self._failures))]),
            Text([f"{note}." for note in run.notes], "ul"),
            None if levels is None else Table(levels),
            Picture.of(lambda: plots.plot_learning(run), "learning.png", history) if run.history else None,
        )

    def checks(self) -> Section:
        passed = [f"{message}." for message in messages(self.summary.diagnostics, "passed")]
        lead = "These checks were passed:" if passed else "No passed check is recorded with these results."
        result = "What the other checks found stands under Warnings, or beside the result that it concerns."
        unchecked = "Not checked: whether the model and the distributions describe the real system."
        return Section(
            "What was checked",
            Text([lead]),
            Text(passed, "ul"),
            Text([result if verdict.doubts(self.summary) else "Warnings: None.", unchecked]),
        )

    def next_steps(self) -> Section:
        return Section("What to do next", Text(list(advice.next_steps(self.run, self.summary)), "ol"))

    def repetition(self) -> Section:
        versions = listing(f"{name} {version}" for name, version in self.summary.versions.items())
        lines = [f"Seed: {self.summary.seed}. Versions: {versions}.", f"A repeat should print: {self.run}."]
        signatures = ["Prepared by, date", "Checked by, date"]
        return Section("To repeat this analysis", Text(lines), Text(signatures, look="signature"))

    @cached_property
    def _failures(self) -> Failures:
        return Failures(self.run)

    @cached_property
    def _shown(self) -> list[str]:
        return shown_inputs(self._failures, self.summary.groups)

    def _largest(self, found: Indices) -> Indices:
        return _only(found, [name for name in found.order() if name in self._shown][:MOST_SHOWN])

    def _omitted(self, file: str) -> Iterator[str]:
        if hidden := len(self.run.inputs.names) - len(self._shown[:MOST_SHOWN]):
            yield f"{hidden} of the inputs are not shown, and {file} has all"
        if len(self._shown) > MOST_SHOWN:
            yield "Where many inputs are alike, those shown are the largest partly by chance, and tend to be overstated"

    def _notes(self, notes: Iterable[str]) -> Text:
        """Those that do not stand elsewhere in the report."""
        elsewhere = {diagnostic.message for diagnostic in (*verdict.doubts(self.summary), *self.run.diagnostics)}
        return Text([f"{note}." for note in notes if note not in elsewhere], look="note")

    def _inputs_table(self) -> pd.DataFrame:
        """The inputs of a group share a row where they are alike."""
        table = self._described
        for group, members in self.summary.groups.items():
            own = [name for name in members if name in table.index]
            if len(own) > MOST_ALIKE and len(table.loc[own].drop_duplicates()) == 1:
                table = table.drop(own[1:]).rename({own[0]: f"{group} (each of {len(own)})"})
        return table if table["unit"].any() else table.drop(columns="unit")

    def _point(self, mode: str, rows: pd.DataFrame, points: int) -> Iterator[Block]:
        first, units = rows.iloc[0], self.run.inputs.units
        is_refined = first["method"] == "refined"
        source = "Refined by an optimiser" if is_refined else "Approximate"
        caption = f"{source}. Its first-order (FORM) reliability index is {first['beta']:.{2 if is_refined else 1}f}."
        if points > 1:
            yield Text([f"{mode}: {rounded(100 * first['share'], 10 * first['share'])}% of the failures"], "h3")
        rows = rows.set_index("input", drop=False)
        leading = rows.loc[self._shown].sort_values("importance", key=abs, ascending=False).head(MOST_SHOWN)
        table = self._described.loc[leading.index, ["unit", "mean"]]
        table["design value"] = [verdict.design_value(row, self._described) for _, row in leading.iterrows()]
        table["importance"] = leading["importance"].map("{:z.2f}".format).replace("nan", "held fixed")
        yield Text([caption])
        yield Table(table if units else table.drop(columns="unit"))

    @cached_property
    def _described(self) -> pd.DataFrame:
        return inputs_table(self.run.inputs)


def _mode_row(run: Run, name: str) -> list[str]:
    """Its probability and its share, to the digits that the number of its samples supports."""
    pf, in_mode = run.modes[name], run.in_mode
    samples = 1 if in_mode is None else max(in_mode[:, list(run.modes).index(name)].sum(), 1)
    error, share = pf * max(run.pf_cov or 0, 1 / np.sqrt(samples)), 100 * min(pf / run.pf, 1)
    return [rounded(pf, error, exponent=True), f"{rounded(share, share * error / pf)}%"]


def _only(found: Indices, names: list[str]) -> Indices:
    return replace(found, rows=tuple(row for row in found.rows if row.input in names))


def _table(found: Indices, headings: dict[str, str], least: float = 0.0) -> Table | None:
    """A row for each input, in the order of the bars."""
    cells = {name: dict.fromkeys(headings.values(), "left out") for name in found.order()}
    for row in found.rows:
        cells[row.input][headings[row.kind]] = with_error(*row[2:], least=least)
    return Table(pd.DataFrame.from_dict(cells, orient="index")) if cells else None


def _bars(found: Indices, name: str, description: str) -> Picture | None:
    return Picture.of(lambda: found.plot(sort=True).figure, name, description) if found.rows else None
