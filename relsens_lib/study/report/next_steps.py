"""The report's advice on what to do next: how to reach the target, what to measure and what to check."""

import math
from collections.abc import Iterator

from scipy.special import ndtri
from scipy.stats import norm

from ...core.common import listing
from ...core.display.rounding import rounded
from ...core.index import Index
from ...core.run import Run
from ...decisions.reweighting import Reweighting
from ...decisions.what_if import change_for_target
from ...indices.failures import Failures
from ...inputs.moments import with_moments
from ..summary import Summary
from .findings import describe_ties, leading_elasticities, significant_elasticities
from .input_model import ranked_sources
from .levers import Lever
from .verdict import compare_with_target, is_undecided_by_data, serious_warnings

# No remedy is offered that asks for a larger relative change of a mean or a standard deviation.
_MOST_RELATIVE_CHANGE = {"mean": 0.3, "std": 0.6}
# Changing an input hardly affects a mode in which its importance is below this.
_LEAST_IMPORTANCE = 0.1
# If the modes that a change does not help take up more than this share of the target, the change falls far short.
_MOST_UNHELPED_SHARE_OF_TARGET = 0.5


def suggest_next_steps(run: Run, summary: Summary, reweighting: Reweighting | None = None) -> Iterator[str]:
    """Yield each piece of advice, with the most urgent first."""
    outcome = compare_with_target(run, summary)
    if serious_warnings(summary):
        yield "Look into the warnings at the top, and run the study again if they apply."
    if summary.target_pf is None:
        yield "To get a verdict, add the required reliability to the study, as in target: {beta: 3.8}."
    elif is_undecided_by_data(run, summary):
        yield (
            f"To settle the verdict, collect more data, above all on the source that allows the highest pf: "
            f"{ranked_sources(summary)[0]}. Until then, treat the target as not met."
        )
    elif outcome == "undecided":
        more_effort = "more samples"
        if run.surrogate:
            more_effort = "a lower tolerance" if run.converged else "a larger budget"
        yield f"Run the study again with {more_effort} to settle the verdict, or treat the target as not met."
    elif outcome == "missed":
        yield _suggest_change(reweighting or Reweighting(Failures(run)), summary, summary.target_pf)
    yield from _suggest_measurement(summary)
    if to_spreads := significant_elasticities(summary, "std"):
        taken_as_given = "the family of each distribution" if summary.data_limits else "all distributions"
        yield (
            f"Check the distribution of {to_spreads[0].input} against data, above all its tail, since the result is "
            f"most sensitive to its spread.{describe_ties(to_spreads)} The intervals here take {taken_as_given} as "
            "given."
        )


def _suggest_measurement(summary: Summary) -> Iterator[str]:
    """Yield advice on the two inputs with the highest value of information, as far as that is clearly above 0."""
    if not summary.information:
        yield "To learn what is worth measuring, add the costs to the study, as in costs: {failure: 1e8, repair: 1e6}."
        return
    useful = [row for row in summary.information.ranked("EVPPI")[:2] if row.low > 0]
    if not useful:
        return
    values = [rounded(row.estimate, row.high - row.estimate) for row in useful]
    advice = f"Measure {useful[0].input}, if that costs clearly less than {values[0]}."
    if len(useful) > 1:
        advice += f" If it cannot be measured, {useful[1].input} is worth up to {values[1]}."
    yield advice


def _suggest_change(reweighting: Reweighting, summary: Summary, target_pf: float) -> str:
    """Say which change of one mean or standard deviation would reach the target, or that no modest one would."""
    run = reweighting.failures.run
    obstacle = ""
    for elasticity in leading_elasticities(summary):
        lever = Lever.of(run, summary, elasticity)
        change = _change_by_reweighting(reweighting, lever, target_pf)
        if change is not None and not math.isnan(change):
            margin = " The error from the data calls for a margin beyond that." if summary.data_limits else ""
            return (
                f"To reach the target, try moving {lever} {lever.describe_change(change)}. Its new value is "
                f"{lever.describe_new_value(change)}, as found by reweighting the failure samples.{margin}"
            )
        unhelped = _unhelped_modes(summary, elasticity)
        if run.pf * sum(unhelped.values()) > _MOST_UNHELPED_SHARE_OF_TARGET * target_pf:
            obstacle = obstacle or f" The strongest lever, {elasticity.input}, does not help with: {listing(unhelped)}."
        elif change is None and abs(guess := _guess_change(run, lever, target_pf)) < _MOST_RELATIVE_CHANGE[lever.kind]:
            return (
                f"To reach the target, try moving {lever} {lever.describe_change(guess)}. The failure samples do not "
                "reach that far, so this is an extrapolation. Confirm it by a new run."
            )
    return f"No modest change of one input is likely to reach the target, so change several or the design.{obstacle}"


def _change_by_reweighting(reweighting: Reweighting, lever: Lever, target_pf: float) -> float | None:
    """Return the relative change that meets the target: NaN if no modest one does, and None if that cannot be told."""
    return change_for_target(
        reweighting,
        reweighting.failures.inputs.names.index(lever.name),
        lambda marginal, change: with_moments(marginal, *lever.moments_after(change)),
        -math.copysign(_MOST_RELATIVE_CHANGE[lever.kind], lever.elasticity),
        target_pf,
    )


def _guess_change(run: Run, lever: Lever, target_pf: float) -> float:
    """Extrapolate the reliability index, which is close to linear in a moment where ln pf is not."""
    # A relative change c of the moment changes beta by -c * elasticity * pf / phi(beta).
    beta_above_target = ndtri(target_pf) + run.beta
    return lever.extrapolate(beta_above_target * norm.pdf(run.beta) / (run.pf * lever.elasticity))


def _unhelped_modes(summary: Summary, elasticity: Index) -> dict[str, float]:
    """Return the share of pf of each mode that a change of the elasticity's moment would not make less likely.

    In such a mode the input plays no part. For a mean, it may also push the other way than in the input's main mode.
    """
    rows = [row for row in summary.design if row["input"] == elasticity.input and row["importance"] is not None]
    if len(rows) < 2:
        return {}
    main_mode = max(rows, key=lambda row: row["share"] * abs(row["importance"]))
    shares = {}
    for row in rows:
        plays_no_part = abs(row["importance"]) < _LEAST_IMPORTANCE
        pushes_other_way = elasticity.kind == "mean" and row["importance"] * main_mode["importance"] < 0
        if plays_no_part or pushes_other_way:
            shares[row["mode"]] = row["share"]
    return shares
