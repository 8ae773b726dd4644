"""The main findings of a report in a sentence each: what drives failure, what to change and what to measure.

The advice on what to change rests on elasticities. An elasticity is the relative change of pf divided by the relative
change of an input's mean or standard deviation. The report calls such a mean or standard deviation a lever.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ...core.common import listing
from ...core.display.rounding import roughly, rounded, with_limits
from ...core.index import Index
from ...core.run import Run
from ..reading import reading
from ..summary import Summary
from .levers import Lever
from .verdict import compare_with_target

# A report opens with this many findings.
_MAIN_FINDINGS = 3
# One sentence names at most this many inputs.
_MOST_NAMED_INPUTS = 3
# An elasticity is illustrated by this relative change of the moment, or by a lower power of ten if that is needed.
_ILLUSTRATED_CHANGE = 0.01
# An elasticity predicts a change of ln pf well up to this size, so the illustrated change must not cause a larger one.
_MOST_LOG_PF_CHANGE = 0.3
# A design value is rounded as if its error were this share of the range between its input's 5% and 95% quantiles.
_DESIGN_VALUE_ERRORS = {"refined": 0.01, "approximate": 0.03}


def main_findings(run: Run, summary: Summary, input_table: pd.DataFrame) -> list[str]:
    """Say what drives failure, what to change and what to measure. If one of these is missing, add where it fails."""
    findings = [
        *reading(summary.indices)[:1],
        *_describe_largest_elasticity(run, summary),
        *_describe_best_measurement(summary),
    ]
    if len(findings) < _MAIN_FINDINGS:
        findings += _describe_design_point(run, summary, input_table)
    return findings


def significant_elasticities(summary: Summary, kind: str) -> list[Index]:
    """Return the elasticities of one kind, "mean" or "std", that are clearly not 0, with the largest first.

    Each must lie further from 0 than its whole interval is wide. The usual half of that would not be enough to base
    advice on, since the largest of many estimates can reach it by chance.
    """
    if not summary.elasticities:
        return []
    return [row for row in summary.elasticities.ranked(kind) if abs(row.estimate) > row.high - row.low]


def leading_elasticities(summary: Summary) -> list[Index]:
    """Return the largest significant elasticity to a mean, and then that to a standard deviation, where they exist."""
    return significant_elasticities(summary, "mean")[:1] + significant_elasticities(summary, "std")[:1]


def describe_ties(ranked: list[Index]) -> str:
    """Return a sentence to append that names the inputs that tie with the first in size, or "" if none does."""
    first, *others = ranked
    errors = {row: (row.high - row.low) / 2 for row in ranked}
    tied = [row.input for row in others if abs(first.estimate) - abs(row.estimate) < errors[first] + errors[row]]
    return f" The run cannot tell it apart from {listing(tied, most=_MOST_NAMED_INPUTS)}." if tied else ""


def format_design_value(row: Mapping[str, Any], input_table: pd.DataFrame) -> str:
    """Write the value of one input at a design point, rounded to a small share of that input's spread."""
    # A discrete input has no importance. It is held at one of its values, which is exact.
    if pd.isna(row["importance"]):
        return f"{row['value']:g}"
    low, high = map(float, input_table.loc[row["input"], ["5% quantile", "95% quantile"]])
    return rounded(row["value"], _DESIGN_VALUE_ERRORS[row["method"]] * (high - low))


def describe_repair_decision(run: Run, summary: Summary, costs: dict[str, float]) -> str:
    """Say whether a repair is cheaper than the expected cost of failure, if nothing is measured first."""
    expected_cost = costs["failure"] * run.pf
    low, high = (costs["failure"] * pf for pf in run.pf_interval)
    if low < costs["repair"] < high:
        choice = "the run cannot tell which is cheaper"
    elif expected_cost > costs["repair"]:
        choice = "it is cheaper to repair"
    else:
        choice = "it is cheaper not to repair"
    if expected_cost <= costs["repair"] and compare_with_target(run, summary) == "missed":
        choice += ". The target still requires a change"
    return (
        f"A failure costs {costs['failure']:,.12g}, so its expected cost is {with_limits(expected_cost, low, high)}. "
        f"A repair, which is taken to rule failure out, costs {costs['repair']:,.12g}. Without a measurement, {choice}."
    )


def _describe_largest_elasticity(run: Run, summary: Summary) -> Iterator[str]:
    """Yield a sentence on how much a small change of the most influential moment lowers pf, if there is one."""
    candidates = leading_elasticities(summary)
    if not candidates:
        return
    levers = [Lever.of(run, summary, row) for row in candidates]
    lever = max(levers, key=lambda each: abs(each.elasticity))
    most_predictable_change = _MOST_LOG_PF_CHANGE / abs(lever.elasticity)
    size = min(_ILLUSTRATED_CHANGE, 10 ** math.floor(math.log10(most_predictable_change)))
    relative_change = -math.copysign(size, lever.elasticity)
    percent_lower = -100 * math.expm1(lever.elasticity * relative_change)
    ties = describe_ties(significant_elasticities(summary, lever.kind))
    yield (
        f"The strongest lever is {lever}: moving it {lever.describe_change(relative_change)}, "
        f"lowers pf by about {roughly(percent_lower)}%.{ties}"
    )


def _describe_best_measurement(summary: Summary) -> Iterator[str]:
    """Yield a sentence on the input with the highest value of information, if the study states its costs."""
    if not summary.information:
        return
    ranked = summary.information.ranked("EVPPI")
    best = ranked[0]
    if best.low > 0:
        saving = rounded(best.estimate, best.high - best.estimate)
        yield (
            f"{best.input} is most worth measuring: knowing it before the decision on a repair saves "
            f"{saving} on average, in the unit of the costs.{describe_ties(ranked)}"
        )
    else:
        yield "No single measurement can be shown to be worth anything for the decision on a repair."


def _describe_design_point(run: Run, summary: Summary, input_table: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence with the values of the most important inputs at the first design point, if there is one."""
    first_point = summary.design[: len(run.inputs.names)]
    important = sorted((row for row in first_point if row["importance"]), key=lambda row: -abs(row["importance"]))
    values = []
    for row in important[:_MOST_NAMED_INPUTS]:
        unit = run.inputs.units.get(row["input"], "")
        values.append(f"{row['input']} = {format_design_value(row, input_table)} {unit}".strip())
    if values:
        yield f"The most likely way to fail has about {listing(values)}."
