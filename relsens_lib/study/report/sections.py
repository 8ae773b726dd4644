"""The sections of a report. Each is a method of ``Report``, so that a notebook can show them one by one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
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
from ...decisions.data_error import estimate_data_uncertainty, is_fitted
from ...decisions.reweighting import Reweighting
from ...indices.failures import Failures
from ...inputs.base import blocks_of
from ...inputs.description import dependence, inputs_table
from ...inputs.measured import fits_of
from ..reading import reading
from ..spec import read_inputs
from ..summary import Summary, read_summary
from ..warning_log import MODEL_WARNING
from .blocks import Block, Picture, Section, Table, Text
from .convergence import describe_effort, levels_table
from .findings import describe_repair_decision, format_design_value, main_findings
from .fits import draw_probability_plots
from .input_model import describe_data_error, describe_other_dependence, draw_data_beside_model
from .levers import MOMENT_NAMES
from .next_steps import suggest_next_steps
from .selection import MOST_SHOWN_INPUTS, rank_shown_inputs
from .verdict import compare_with_target, describe_verdict, serious_warnings

# These are the methods of Report, in the order in which their sections appear.
SECTIONS = (
    "verdict",
    "inputs",
    "measurements",
    "model",
    "input_model",
    "modes",
    "design_point",
    "elasticities",
    "value_of_information",
    "indices",
    "pictures",
    "convergence",
    "checks",
    "next_steps",
    "repetition",
)

# If a group has more inputs than this and all have the same distribution, they share one row in the table of inputs.
_MOST_IDENTICAL_ROWS = 3
# The report lists at most this many design points.
_MOST_DESIGN_POINTS = 4
# The curves of the conditional failure probability are drawn for at most this many inputs.
_MOST_INPUTS_WITH_CURVES = 6
# The scatter plots are drawn for at most this many inputs. Together with the curves, they then fit on one page.
_MOST_INPUTS_IN_SCATTER = 3
# If the probabilities of the modes add up to more than this times pf, their overlap shows in whole percents.
_VISIBLE_OVERLAP = 1.01
# The error of a Sobol' index is shown as at least this, so that an index has at most four decimals.
_LEAST_SHOWN_ERROR = 2e-4


def load_results(study: str) -> tuple[Run, Summary]:
    """Load the run and the summary from the current folder, for a report notebook. ``study`` is the study's path."""
    # The summary already has any warnings about the inputs.
    with silenced():
        inputs = read_inputs(Path(study))
    run, summary = Run.load("run.npz", inputs), read_summary(Path())
    if is_fitted(inputs) and not summary.data_limits:
        # Earlier releases did not compute these limits, on which the verdict rests.
        limits = estimate_data_uncertainty(Failures(run), summary.seed)
        summary = replace(summary, data_limits=limits.T.to_dict("list"))
    return run, summary


_INDEX_DEFINITIONS = (
    "S is the share that knowing the input would remove, on average. It includes what the input tells about others.",
    "S_ind is the same for only that part of the input which the other inputs cannot predict.",
    "ST is the share that involves the input, with its interactions and its effect through correlated inputs.",
    "ST_ind is the share that would remain if all the other inputs were known. If it is 0, the model does not need "
    "the input.",
)


class Report:
    """The report on a study. Each public method returns one section, which is empty if it has nothing to say."""

    def __init__(self, run: Run, summary: Summary) -> None:
        self.run = run
        self.summary = summary

    def verdict(self) -> Section:
        """Show the title, whether the target is met, the main findings and any warnings."""
        headline, *figures = describe_verdict(self.run, self.summary)
        warnings = [
            f"The model's own code said: {message}" if code == MODEL_WARNING else f"{message}."
            for code, _, message in serious_warnings(self.summary)
        ]
        return Section(
            self.summary.title,
            Text([headline], look=f"verdict {compare_with_target(self.run, self.summary)}"),
            Text([" ".join(figures)]),
            Text(main_findings(self.run, self.summary, self._input_table), "ol"),
            Text(["Warnings"] if warnings else [], "h3"),
            Text(warnings, "ul", "warnings"),
            tag="h1",
        )

    def inputs(self) -> Section:
        """Show the distribution of each input, the dependence between them, and the groups."""
        dependence_lines = [f"{line}." for line in dependence(self.run.inputs)]
        if dependence_lines:
            introduction = "These inputs depend on each other, and all others are independent:"
        else:
            introduction = "The inputs are independent of each other."
        groups = [
            f"The group {name} holds {listing(members, MOST_LISTED)}." for name, members in self.summary.groups.items()
        ]
        return Section(
            "The inputs, as they were understood",
            Table(self._condensed_input_table(), "figures inputs"),
            Text([introduction]),
            Text(dependence_lines, "ul"),
            Text(groups),
        )

    def measurements(self) -> Section:
        """Show how many values each measured input rests on, what was fitted to them, and how well."""
        return Section("The measurements", *self._fitted_marginals(), *self._fitted_dependence())

    def input_model(self) -> Section:
        """Show the error of pf that comes from limited data, and pf under another dependence."""
        blocks = [*describe_data_error(self.summary), *describe_other_dependence(self._reweighting)]
        return Section("What does the answer owe to the input model?", *blocks)

    def model(self) -> Section:
        """Show which files, model, failure criterion and constants were analysed."""
        lines = self.summary.model
        return Section("The model", Table(pd.Series(lines).to_frame(), "words") if lines else None)

    def modes(self) -> Section:
        """Show the probability of each named mode, with the likeliest first."""
        run = self.run
        ranked = sorted(run.modes, key=lambda name: -run.modes[name])
        rows = {name: _mode_row(run, name) for name in ranked}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["probability", "share of all failures"])
        remarks = []
        if sum(run.modes.values()) > _VISIBLE_OVERLAP * run.pf:
            remarks.append("Several modes can fail at once, so the shares add up to more than 100%.")
        return Section("The modes of failure", Table(table) if rows else None, Text(remarks))

    def design_point(self) -> Section:
        """Show the most likely values of the inputs at failure, for each of the main modes."""
        if not self.summary.design:
            return Section("")
        all_rows = pd.DataFrame(self.summary.design).astype({"importance": float})
        points = list(all_rows.groupby("mode", sort=False))
        introduction = (
            "The design point is the most likely combination of values at which failure begins. The importance is "
            "positive for a load and negative for a resistance, and near 0 for an input that the model hardly uses."
        )
        blocks: list[Block] = []
        for mode, rows in points[:_MOST_DESIGN_POINTS]:
            blocks += self._design_point_blocks(str(mode), rows, with_heading=len(points) > 1)
        notes = list(self.summary.design_notes)
        if len(points) > _MOST_DESIGN_POINTS:
            notes.append(f"design_point.csv has all {len(points)} points")
        notes += self._notes_on_omitted_inputs("design_point.csv")
        return Section("Where does it fail?", Text([introduction]), *blocks, self._footnotes(notes))

    def elasticities(self) -> Section:
        """Show how strongly pf responds to the mean and to the standard deviation of each input."""
        elasticities = self.summary.elasticities
        if not elasticities:
            return Section("")
        introduction = (
            "Each figure is an elasticity. One of -20 means that pf falls by 2% when that mean or standard deviation "
            "moves 0.1% further from 0, and the other stays. The two add up to the effect of scaling the input."
        )
        shown = self._select_largest(elasticities)
        return Section(
            "What should be changed?",
            Text([introduction]),
            _index_table(shown, MOMENT_NAMES),
            _bar_chart(shown, "elasticities.png", "The elasticities as bars"),
            self._footnotes([*elasticities.remarks, *self._notes_on_omitted_inputs("elasticities.csv")]),
        )

    def value_of_information(self) -> Section:
        """Show whether a repair pays, and how much a measurement of each input or group would save."""
        information = self.summary.information
        costs = self.summary.costs
        if not information or not costs:
            return Section("")
        introduction = (
            "An input that is known beforehand may turn that decision. The value of information is what this saves on "
            "average, and so the most that a perfect measurement is worth. Future loads can seldom be measured."
        )
        shown = self._select_largest(information)
        values = {row.input: with_limits(row.estimate, row.low, row.high) for row in shown.ranked("EVPPI")}
        omitted = self._notes_on_omitted_inputs("value_of_information.csv", len(information.rows) - len(shown.rows))
        return Section(
            "What is worth measuring?",
            Text([describe_repair_decision(self.run, self.summary, costs), introduction]),
            Table(pd.Series(values, name="value of information, with 95% limits").to_frame()),
            _bar_chart(shown, "value_of_information.png", "The values of information as bars"),
            self._footnotes([*information.remarks, *omitted]),
        )

    def indices(self) -> Section:
        """Show the Sobol' indices in words, as a table and as bars."""
        indices = self.summary.indices
        if not indices.rows:
            return Section("")
        names = [row.input for row in indices.ranked("S")]
        introduction = (
            "The Sobol' indices share out the uncertainty about whether failure occurs, which is the variance of the "
            "failure indicator. Each input has four:"
        )
        shown = indices
        omission_notes = []
        if len(names) > MOST_SHOWN_INPUTS:
            shown = _select_inputs(indices, names[:MOST_SHOWN_INPUTS])
            omission_notes.append(f"indices.csv has all {len(names)}")
        return Section(
            "What drives failure?",
            Text(reading(indices), "ul"),
            Text([introduction]),
            Text(_INDEX_DEFINITIONS, "ul"),
            _index_table(shown, {row.kind: row.kind for row in indices.rows}, least_error=_LEAST_SHOWN_ERROR),
            _bar_chart(shown, "indices.png", "The indices as bars"),
            self._footnotes([*shown.notes, *omission_notes]),
        )

    def pictures(self) -> Section:
        """Show pf given each of the leading inputs, and scatter plots of the failure samples."""
        names = self._shown_inputs
        curves_caption = (
            "The failure probability if one input were known, with a 95% band. The steeper a curve, the more a "
            "measurement would change the assessment. A curve stops where the failure samples run out."
        )
        curves = Picture.render(
            lambda: plots.draw_failure_probability(self._failures, names[:_MOST_INPUTS_WITH_CURVES]),
            "failure_probability.png",
            curves_caption,
        )
        scatter_caption = (
            "Grey is how the inputs are distributed, and red how they are distributed in the cases that fail."
        )
        scatter = Picture.render(
            lambda: plots.draw_failure_samples(self._failures, names[:_MOST_INPUTS_IN_SCATTER]),
            "failure_samples.png",
            scatter_caption,
        )
        labels = (*names, *self.run.inputs.units.values(), *self.summary.groups)
        notes = []
        if without_font := [label for label in labels if not can_draw(label)]:
            notes.append(
                f"This machine has no font for {listing(without_font)}, so the figures show boxes. "
                "Install Noto Sans CJK"
            )
        return Section(
            "Failure in pictures",
            Text([curves_caption]),
            curves,
            Text([scatter_caption]),
            scatter,
            self._footnotes(notes),
        )

    def convergence(self) -> Section:
        """Show the model calls, the samples, and the levels or the learning history of the run."""
        run = self.run
        levels = levels_table(run)
        history = None
        if run.history:
            description = "The failure probability against the model calls"
            history = Picture.render(lambda: plots.plot_learning(run), "learning.png", description)
        return Section(
            "How the run converged",
            Text([" ".join(describe_effort(run, self.summary, self._failures))]),
            Text([f"{note}." for note in run.notes], "ul"),
            None if levels is None else Table(levels),
            history,
        )

    def checks(self) -> Section:
        """List the checks that were recorded as passed."""
        passed = [f"{message}." for message in messages(self.summary.diagnostics, "passed")]
        introduction = "These checks were passed:" if passed else "No passed check is recorded with these results."
        if serious_warnings(self.summary):
            other_checks = "What the other checks found stands under Warnings, or beside the result that it concerns."
        else:
            other_checks = "Warnings: None."
        unchecked = "Not checked: whether the model and the distributions describe the real system."
        return Section("What was checked", Text([introduction]), Text(passed, "ul"), Text([other_checks, unchecked]))

    def next_steps(self) -> Section:
        """Show advice on what to change, to measure and to check."""
        steps = suggest_next_steps(self.run, self.summary, self._reweighting)
        return Section("What to do next", Text(list(steps), "ol"))

    def repetition(self) -> Section:
        """Show the seed and the software versions that give these results again, and lines for signatures."""
        versions = listing(f"{name} {version}" for name, version in self.summary.versions.items())
        lines = [f"Seed: {self.summary.seed}. Versions: {versions}.", f"A repeat should print: {self.run}."]
        signatures = ["Prepared by, date", "Checked by, date"]
        return Section("To repeat this analysis", Text(lines), Text(signatures, look="signature"))

    @cached_property
    def _failures(self) -> Failures:
        return Failures(self.run)

    @cached_property
    def _reweighting(self) -> Reweighting:
        return Reweighting(self._failures)

    @cached_property
    def _input_table(self) -> pd.DataFrame:
        return inputs_table(self.run.inputs)

    @cached_property
    def _shown_inputs(self) -> list[str]:
        return rank_shown_inputs(self._failures, self.summary.groups)

    def _fitted_marginals(self) -> list[Block]:
        fits = fits_of(self.run.inputs)
        if not fits:
            return []
        caption = (
            "In a probability plot, the dots should follow the curve, above all at the end that causes failure. Where "
            "the curve goes on beyond them, it rests on the choice of the family alone."
        )
        leading = dict(islice(fits.items(), MOST_SHOWN_INPUTS))
        picture = Picture.render(lambda: draw_probability_plots(leading, self.run.inputs.units), "fits.png", caption)
        lines = [f"{name}: {fit}." for name, fit in fits.items()]
        return [Text(lines, "ul"), Text([caption]), picture]

    def _fitted_dependence(self) -> list[Block]:
        if not any(block.from_data for block, _ in blocks_of(self.run.inputs)):
            return []
        caption = (
            "In normal scores, each input is a standard normal, so that only the dependence shows. The two clouds of "
            "a pair should have the same shape, above all in the corner that causes failure. A pointed corner means "
            "that extremes coincide there."
        )
        picture = Picture.render(lambda: draw_data_beside_model(self.run.inputs), "dependence.png", caption)
        return [Text([caption]), picture]

    def _select_largest(self, indices: Indices) -> Indices:
        """Keep the largest indices among those of the groups and the shown inputs, as many as a table holds."""
        names = [name for name in indices.order() if name in (*self._shown_inputs, *self.summary.groups)]
        return _select_inputs(indices, names[:MOST_SHOWN_INPUTS])

    def _notes_on_omitted_inputs(self, file: str, omitted: int | None = None) -> Iterator[str]:
        """Yield notes for a table that does not show every input. ``file`` is the CSV file that has them all."""
        if omitted is None:
            omitted = len(self.run.inputs.names) - min(len(self._shown_inputs), MOST_SHOWN_INPUTS)
        if omitted:
            yield f"{omitted} of the inputs are not shown, and {file} has all"
        if len(self._shown_inputs) > MOST_SHOWN_INPUTS:
            yield "Where many inputs are alike, those shown are the largest partly by chance, and tend to be overstated"

    def _footnotes(self, notes: Iterable[str]) -> Text:
        """Return notes in small print, without those that already stand under the warnings or with the run."""
        elsewhere = {diagnostic.message for diagnostic in (*serious_warnings(self.summary), *self.run.diagnostics)}
        return Text([f"{note}." for note in notes if note not in elsewhere], look="note")

    def _condensed_input_table(self) -> pd.DataFrame:
        """Return the table of the inputs, with one row for a large group of identically distributed inputs."""
        table = self._input_table
        for group, members in self.summary.groups.items():
            # An earlier group may have condensed some of the same inputs already.
            listed = [name for name in members if name in table.index]
            if len(listed) > _MOST_IDENTICAL_ROWS and len(table.loc[listed].drop_duplicates()) == 1:
                table = table.drop(listed[1:]).rename({listed[0]: f"{group} (each of {len(listed)})"})
        return table if table["unit"].any() else table.drop(columns="unit")

    def _design_point_blocks(self, mode: str, rows: pd.DataFrame, with_heading: bool) -> Iterator[Block]:
        """Yield the caption and the table of one design point, whose ``rows`` are one for each input."""
        # The share, the reliability index and the method are the same in every row of a point.
        point = rows.iloc[0]
        if with_heading:
            yield Text([f"{mode}: {rounded(100 * point['share'], 10 * point['share'])}% of the failures"], "h3")
        is_refined = point["method"] == "refined"
        source = "Refined by an optimiser" if is_refined else "Approximate"
        decimals = 2 if is_refined else 1
        yield Text([f"{source}. Its first-order (FORM) reliability index is {point['beta']:.{decimals}f}."])

        shown = rows.set_index("input", drop=False).loc[self._shown_inputs]
        leading = shown.sort_values("importance", key=abs, ascending=False).head(MOST_SHOWN_INPUTS)
        table = self._input_table.loc[leading.index, ["unit", "mean"]]
        table["design value"] = [format_design_value(row, self._input_table) for _, row in leading.iterrows()]
        table["importance"] = leading["importance"].map("{:z.2f}".format).replace("nan", "held fixed")
        yield Table(table if self.run.inputs.units else table.drop(columns="unit"))


def _mode_row(run: Run, name: str) -> list[str]:
    """Write a mode's probability and its share of pf, to the digits that the number of its samples supports."""
    mode_pf = run.modes[name]
    if not mode_pf:
        return ["no failure was found", ""]
    column = list(run.modes).index(name)
    samples = 1 if run.in_mode is None else max(run.in_mode[:, column].sum(), 1)
    error = mode_pf * max(run.pf_cov or 0, 1 / np.sqrt(samples))
    percent = 100 * min(mode_pf / run.pf, 1)
    return [rounded(mode_pf, error, exponent=True), f"{rounded(percent, percent * error / mode_pf)}%"]


def _select_inputs(indices: Indices, names: list[str]) -> Indices:
    return replace(indices, rows=tuple(row for row in indices.rows if row.input in names))


def _index_table(indices: Indices, headings: dict[str, str], least_error: float = 0.0) -> Table | None:
    """Return a table with a row for each input, in the order of the bars. ``headings`` names each kind's column."""
    cells = {name: dict.fromkeys(headings.values(), "left out") for name in indices.order()}
    for row in indices.rows:
        cells[row.input][headings[row.kind]] = with_error(row.estimate, row.low, row.high, least=least_error)
    return Table(pd.DataFrame.from_dict(cells, orient="index")) if cells else None


def _bar_chart(indices: Indices, file_name: str, description: str) -> Picture | None:
    if not indices.rows:
        return None
    return Picture.render(lambda: indices.plot(sort=True).figure, file_name, description)
