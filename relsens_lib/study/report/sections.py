"""The sections of a report. Each is a method of ``Report``, so that a notebook can show them one by one.

A method selects what its section shows from the stored results, and draws its figures. Nothing is estimated here.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ... import plots
from ...basics.diagnostics import Diagnostic, messages
from ...core.display.fonts import can_draw
from ...core.display.rounding import rounded
from ...core.display.style import COLUMN_WIDTH
from ...core.indices import Indices
from ...core.run import Run
from ...decisions.data_error import ALL_SOURCES
from ...decisions.what_if import TAIL_DF
from ...inputs.base import blocks_of
from ...inputs.description import dependence
from ...inputs.fitting.measured import fits_of
from ..spec import members_of
from ..summary import Summary
from ..verdict import NO_VERDICT, OPEN, compare_with_target, limits_behind_verdict, serious_warnings
from ..warning_log import MODEL_WARNING
from . import figures
from .findings import SMALL_TOTAL, Ranking, find_drivers, rank
from .rendering import Picture, Section

# These are the methods of Report, in the order in which their sections appear.
SECTIONS = (
    *("verdict", "next_steps", "indices", "modes", "elasticities", "value_of_information", "design_point", "pictures"),
    *("input_model", "inputs", "measurements", "model", "convergence", "checks", "repetition"),
)

# A table or a figure shows at most this many inputs, which fit on half a page.
MOST_SHOWN_INPUTS = 12
# If a group has more inputs than this and all have the same distribution, they share one row in the table of inputs.
_MOST_IDENTICAL_ROWS = 3
# The report lists at most this many design points.
_MOST_DESIGN_POINTS = 4
# A design value is rounded as if its error were this share of the range between its input's 5% and 95% quantiles.
_DESIGN_VALUE_ERRORS = {"refined": 0.01, "approximate": 0.03}


class Report:
    """The report on a study. Each public method returns one section, which is empty if it has nothing to say."""

    def __init__(self, run: Run, summary: Summary) -> None:
        self.run = run
        self.summary = summary

    def brief(self) -> Section:
        """Show the verdict and the next steps alone, as the command prints them."""
        return self._section("brief", **self._advice())

    def verdict(self) -> Section:
        """Show the title, whether the target is met, and any warnings."""
        return self._section("verdict", model_warning=MODEL_WARNING)

    def next_steps(self) -> Section:
        """Show advice on what to change and to measure, as far as the study says what is possible."""
        return self._section("next_steps", **self._advice())

    def indices(self) -> Section:
        """Show what drives failure and by which routes: in words, as pictures and as tables."""
        indices, routes = self.summary.indices, self.summary.routes
        if not indices.rows:
            return Section()
        shown = _largest(indices)
        has_routes = routes and len(routes.rows) > len(routes.totals)
        return self._section(
            "indices",
            drivers=find_drivers(indices, routes),
            shown=shown,
            other_totals=[total.input for total in (routes.totals if routes else ()) if total not in indices.rows],
            bars=_bars("indices", shown),
            route_bars=Picture.render("routes", lambda: routes.plot().figure) if routes and has_routes else None,
            notes=self._notes(*indices.diagnostics, *(routes.diagnostics if routes else ())),
        )

    def modes(self) -> Section:
        """Show the probability and the drivers of each named mode, with the likeliest first."""
        if not self.run.modes:
            return Section()
        analysed = {
            name: {
                "drivers": find_drivers(mode.indices, mode.routes),
                "shown": _largest(mode.indices),
                "notes": self._notes(*mode.indices.diagnostics, *(mode.routes.diagnostics if mode.routes else ())),
            }
            for name, mode in self.summary.modes.items()
            if mode.indices
        }
        return self._section("modes", analysed=analysed)

    def elasticities(self) -> Section:
        """Show how strongly pf responds to the mean and to the standard deviation of each input or group."""
        levers = self.summary.levers
        if not levers:
            return Section()
        shown = _largest(levers)
        return self._section(
            "elasticities",
            shown=shown,
            spreads=rank(levers.ranked("std")),
            bars=_bars("elasticities", shown),
            notes=self._notes(*levers.diagnostics),
        )

    def value_of_information(self) -> Section:
        """Show whether a repair pays, and how much a measurement of each input or group would save."""
        information = self.summary.information
        if not information:
            return Section()
        shown = _largest(information)
        bars = _bars("value_of_information", shown)
        return self._section("information", shown=shown, bars=bars, notes=self._notes(*information.diagnostics))

    def design_point(self) -> Section:
        """Show the most likely values of the inputs at failure, for each of the main modes."""
        exhibits = self.summary.exhibits
        if not self.summary.design or not exhibits:
            return Section()
        all_points = pd.DataFrame(self.summary.design).astype({"importance": float}).groupby("mode", sort=False)
        points = []
        for _, rows in islice(all_points, _MOST_DESIGN_POINTS):
            shown = rows.set_index("input", drop=False).loc[exhibits.shown_inputs]
            leading = shown.sort_values("importance", key=abs, ascending=False).head(MOST_SHOWN_INPUTS)
            points.append([_design_row(row, exhibits.inputs[row["input"]]) for row in leading.to_dict("records")])
        notes = self._notes(*self.summary.design_diagnostics)
        return self._section("design_point", points=points, n_points=len(all_points), notes=notes)

    def pictures(self) -> Section:
        """Show pf given each of the leading inputs, and scatter plots of the failure samples."""
        exhibits = self.summary.exhibits
        if not exhibits:
            return Section()
        labels = (*exhibits.shown_inputs, *self.run.inputs.units.values(), *self.summary.groups)
        return self._section(
            "pictures",
            curves=Picture.render("failure_probability", lambda: figures.draw_curves(self.run, exhibits)),
            clouds=Picture.render("failure_samples", lambda: figures.draw_clouds(self.run, exhibits)),
            without_font=[label for label in labels if not can_draw(label)],
        )

    def input_model(self) -> Section:
        """Show the error of pf that comes from limited data, and pf under another dependence."""
        blocks = [block for block, _ in blocks_of(self.run.inputs)]
        has_parents = any(block.parents(j) for block in blocks for j in range(len(block.names)))
        return self._section("input_model", sources=self._sources(), tail_df=TAIL_DF, has_parents=has_parents)

    def inputs(self) -> Section:
        """Show the distribution of each input, the dependence between them, and the groups."""
        rows = dict(self.summary.exhibits.inputs) if self.summary.exhibits else {}
        for group, members in self.summary.groups.items():
            # An earlier group may have condensed some of the same inputs already.
            listed = [name for name in members if name in rows]
            if len(listed) > _MOST_IDENTICAL_ROWS and all(rows[name] == rows[listed[0]] for name in listed):
                label = f"{group} (each of {len(listed)})"
                rows = {label if name in listed else name: row for name, row in rows.items()}
        return self._section("inputs", rows=rows, links=dependence(self.run.inputs))

    def measurements(self) -> Section:
        """Show how many values each measured input rests on, what was fitted to them, and how well."""
        fits, exhibits = fits_of(self.run.inputs), self.summary.exhibits
        marginals = pairs = None
        if fits:
            leading = dict(islice(fits.items(), MOST_SHOWN_INPUTS))
            marginals = Picture.render("fits", lambda: figures.draw_probability_plots(leading, self.run.inputs.units))
        if exhibits and exhibits.fitted_pairs:
            pairs = Picture.render("dependence", lambda: figures.draw_fitted_pairs(exhibits))
        return self._section("measurements", fits=fits, marginals=marginals, pairs=pairs)

    def model(self) -> Section:
        """Show which files, model, failure criterion and constants were analysed."""
        return self._section("model")

    def convergence(self) -> Section:
        """Show the model calls, the samples, and the levels or the learning history of the run."""
        summary = self.summary
        history = None
        if steps := self.run.history:
            size = (COLUMN_WIDTH, 0.8 * COLUMN_WIDTH)
            history = Picture.render("learning", lambda: plots.history_figure(np.array(steps), size))
        all_routes = [summary.routes, *(mode.routes for mode in summary.modes.values())]
        calls = {
            "the indices": summary.indices.calls,
            "the routes": sum(routes.calls for routes in all_routes if routes),
            "the design point": summary.design_calls,
            "trying changes": summary.remedy_calls,
            "other input models and the measured rows": summary.what_if_calls,
        }
        further_calls = [f"{number:,} for {purpose}" for purpose, number in calls.items() if number]
        return self._section("convergence", history=history, further_calls=further_calls)

    def checks(self) -> Section:
        """List the checks that were recorded as passed."""
        return self._section("checks", passed=messages(self.summary.diagnostics, "passed"))

    def repetition(self) -> Section:
        """Show the seed and the software versions that give these results again, and lines for signatures."""
        return self._section("repetition")

    def _section(self, template: str, **context: Any) -> Section:
        """Fill in a template, which may use the results and the verdict besides its own ``context``."""
        run, summary = self.run, self.summary
        outcome = compare_with_target(run, summary)
        return Section.render(
            template,
            run=run,
            summary=summary,
            outcome=outcome,
            is_open=outcome in OPEN,
            has_no_verdict=outcome in NO_VERDICT,
            limits=limits_behind_verdict(run, summary),
            warnings=serious_warnings(summary),
            small_total=SMALL_TOTAL,
            **context,
        )

    def _advice(self) -> dict[str, Any]:
        """Select, among what the study calls adjustable or measurable, what the next steps may name."""
        summary = self.summary
        measurable = members_of(summary.measurable or [], summary.groups)
        least_known = [label for source in self._sources() for label, names in measurable.items() if source in names]
        return {
            "fitted": fits_of(self.run.inputs),
            "worth_measuring": _ranking_among(summary.information, measurable),
            "least_known": least_known[0] if least_known else None,
        }

    def _sources(self) -> list[str]:
        """Return the sources of error in the data, ordered by how high each allows pf to be."""
        limits = self.summary.data_limits
        return sorted((source for source in limits if source != ALL_SOURCES), key=lambda source: -limits[source][1])

    def _notes(self, *diagnostics: Diagnostic) -> list[str]:
        """Return the notes and warnings of a result, without those that stand under the verdict or with the run."""
        elsewhere = {diagnostic.message for diagnostic in (*serious_warnings(self.summary), *self.run.diagnostics)}
        return [note for note in dict.fromkeys(messages(diagnostics, "note", "warning")) if note not in elsewhere]


def _ranking_among(indices: Indices | None, labels: Iterable[str]) -> Ranking | None:
    return rank(row for row in indices.rows if row.input in labels) if indices else None


def _largest(indices: Indices) -> Indices:
    """Rank the inputs by the largest of each one's indices, and keep as many as a table holds."""
    by_size = sorted(indices.rows, key=lambda row: -row.magnitude)
    names = list(dict.fromkeys(row.input for row in by_size))[:MOST_SHOWN_INPUTS]
    return replace(indices, rows=tuple(row for name in names for row in indices.rows if row.input == name))


def _bars(name: str, indices: Indices) -> Picture | None:
    return Picture.render(name, lambda: indices.plot().figure) if indices.rows else None


def _design_row(row: dict[str, Any], cells: dict[str, str]) -> dict[str, Any]:
    """Add the cells of the table of inputs to a row of a design point, and round its value to the input's spread."""
    # A discrete input has no importance. It is held at one of its values, which is exact.
    if np.isnan(row["importance"]):
        return cells | row | {"value": f"{row['value']:g}", "importance": "held fixed"}
    error = _DESIGN_VALUE_ERRORS[row["method"]] * (float(cells["95% quantile"]) - float(cells["5% quantile"]))
    return cells | row | {"value": rounded(row["value"], error), "importance": f"{row['importance']:z.2f}"}
