"""The answers in a sentence each: whether it is safe enough, and what matters most."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core.common import listing
from ...core.diagnostics import Diagnostic, of_severity
from ...core.display.rounding import roughly, rounded, with_limits
from ...core.index import Index
from ...core.run import Run
from ...indices.sobol import LEFT_OUT
from ...inputs.base import marginals_of
from ...inputs.description import inputs_table
from ...inputs.moments import is_altered, stated_moments
from ..reading import reading
from ..summary import Summary
from .selection import clear

Outcome = Literal["unreliable", "untargeted", "met", "missed", "undecided"]
MOMENTS = {"mean": "mean", "std": "standard deviation"}
USUAL_MOVE = 0.01  # of a lever, unless a lower power of ten is needed to stay below SMALL_EFFECT
SMALL_EFFECT = 0.3  # on ln pf, up to which an elasticity predicts it well
AS_ODDS = 0.1  # a lower pf is easier to grasp as 1 in so many than as a percentage
MAIN_POINTS = 3  # that head a report
DESIGN_ERRORS = {"refined": 0.01, "approximate": 0.03}  # of the range between the 5% and 95% quantiles
MOST_NAMED = 3  # inputs in one sentence
_HEADLINES: dict[Outcome, str] = {
    "unreliable": "No verdict: the run did not converge, so all figures here may be far off",
    "met": "The target is met",
    "missed": "The target is not met",
    "undecided": "Too close to call: the target lies within the error of this run",
}


def outcome(run: Run, summary: Summary) -> Outcome:
    if not run.converged:
        return "unreliable"
    if summary.target_pf is None:
        return "untargeted"
    low, high = (run.pf, run.pf) if run.pf_cov is None else run.pf_interval
    return "met" if high <= summary.target_pf else "missed" if low > summary.target_pf else "undecided"


def verdict(run: Run, summary: Summary) -> list[str]:
    """A headline, and the figures behind it."""
    odds = f"about 1 in {roughly(1 / run.pf)}" if run.pf < AS_ODDS else f"{run.pf:.0%}"
    headline = _HEADLINES.get(outcome(run, summary), f"The chance of failure is {odds}")
    caveat = ". Read the warnings before relying on this" if doubts(summary) and run.converged else ""
    beta, pf = with_limits(run.beta, *run.beta_interval), with_limits(run.pf, *run.pf_interval, exponent=True)
    figures = f"The reliability index β is {beta}, and the failure probability pf is {pf}."
    if run.pf_cov is None:
        figures += " Both are as the study states them. It gives no error for them, so they are taken as exact."
    else:
        figures += " The brackets hold 95% limits."
    if (target := summary.target_pf) is None:
        return [f"{headline}{caveat}.", figures, "The study sets no target to judge this by."]
    limit = np.format_float_scientific(target, precision=2, trim="-", exp_digits=1)
    aim = f"The target is a β of at least {-ndtri(target):.3g}, or a pf of at most {limit}."
    return [f"{headline}{caveat}.", figures, aim]


def doubts(summary: Summary) -> list[Diagnostic]:
    """Return the warnings that cast doubt on the numbers."""
    return [warning for warning in of_severity(summary.diagnostics, "warning") if warning.code != LEFT_OUT]


def main_points(run: Run, summary: Summary, described: pd.DataFrame) -> list[str]:
    """What drives failure, what to change, and what to measure, or else where it fails."""
    points = [*reading(summary.indices)[:1], *_lever(run, summary), *_best_measurement(summary)]
    return points if len(points) == MAIN_POINTS else [*points, *_where(run, summary, described)]


def levers(summary: Summary, kind: str) -> list[Index]:
    return [row for row in summary.elasticities.ranked(kind) if clear(row)] if summary.elasticities else []


def ties(ranked: list[Index]) -> str:
    """A sentence on those that the run cannot tell from the first in size, if there are any."""
    best, *rest = ranked
    errors = {row: (row.high - row.low) / 2 for row in ranked}
    tied = [row.input for row in rest if abs(best.estimate) - abs(row.estimate) < errors[best] + errors[row]]
    return f" The run cannot tell it apart from {listing(tied, most=MOST_NAMED)}." if tied else ""


def change_in_words(run: Run, row: Index, change: float) -> tuple[str, str]:
    """The direction and the size of a relative change of the moment that an elasticity is about."""
    law = marginals_of(run.inputs).get(run.inputs.names.index(row.input))
    mean, std = stated_moments(law) if law else map(float, inputs_table(run.inputs).loc[row.input, ["mean", "std"]])
    step = change * (mean if row.kind == "mean" else std)
    size = f"{roughly(abs(step))} {run.inputs.units.get(row.input, '')}".strip()
    before = ", before the cut or the point mass" if law and is_altered(law) else ""
    return "up" if step > 0 else "down", f"{size} ({roughly(100 * abs(change))}%{before})"


def design_value(row: Mapping[str, Any], described: pd.DataFrame) -> str:
    """A row of the design point, rounded to a share of the spread that the table of the inputs gives."""
    if pd.isna(row["importance"]):
        return f"{row['value']:g}"
    low, high = map(float, described.loc[row["input"], ["5% quantile", "95% quantile"]])
    return rounded(row["value"], DESIGN_ERRORS[row["method"]] * (high - low))


def _lever(run: Run, summary: Summary) -> Iterator[str]:
    if strongest := levers(summary, "mean")[:1] + levers(summary, "std")[:1]:
        row = max(strongest, key=lambda row: abs(row.estimate))
        size = min(USUAL_MOVE, 10 ** math.floor(math.log10(SMALL_EFFECT / abs(row.estimate))))
        change = -math.copysign(size, row.estimate)
        way, amount = change_in_words(run, row, change)
        yield (
            f"The strongest lever is the {MOMENTS[row.kind]} of {row.input}: moving it {way} by {amount} lowers pf "
            f"by about {roughly(-100 * math.expm1(row.estimate * change))}%.{ties(levers(summary, row.kind))}"
        )


def _best_measurement(summary: Summary) -> Iterator[str]:
    if not summary.information:
        return
    best = (ranked := summary.information.ranked("EVPPI"))[0]
    if best.low > 0:
        yield (
            f"{best.input} is most worth measuring: knowing it before the decision on a repair saves "
            f"{rounded(best.estimate, best.high - best.estimate)} on average, in the unit of the costs.{ties(ranked)}"
        )
    else:
        yield "No single measurement can be shown to be worth anything for the decision on a repair."


def _where(run: Run, summary: Summary, described: pd.DataFrame) -> Iterator[str]:
    rows = [row for row in summary.design[: len(run.inputs.names)] if row["importance"]]
    rows = sorted(rows, key=lambda row: -abs(row["importance"]))[:MOST_NAMED]
    units = run.inputs.units
    values = (f"{row['input']} = {design_value(row, described)} {units.get(row['input'], '')}" for row in rows)
    if rows:
        yield f"The most likely way to fail has about {listing(value.strip() for value in values)}."


def decision(run: Run, summary: Summary, costs: dict[str, float]) -> str:
    """What to do if nothing is measured."""
    risk, low, high = (costs["failure"] * pf for pf in (run.pf, *run.pf_interval))
    choice = "it is cheaper to repair" if risk > costs["repair"] else "it is cheaper not to repair"
    if low < costs["repair"] < high:
        choice = "the run cannot tell which is cheaper"
    if risk <= costs["repair"] and outcome(run, summary) == "missed":
        choice += ". The target still requires a change"
    return (
        f"A failure costs {costs['failure']:,.12g}, so its expected cost is {with_limits(risk, low, high)}. A repair, "
        f"which is taken to rule failure out, costs {costs['repair']:,.12g}. Without a measurement, {choice}."
    )
