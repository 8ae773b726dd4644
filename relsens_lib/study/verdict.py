"""The verdict of a study, which says whether the failure probability meets its target."""

from typing import Literal

from ..basics.diagnostics import Diagnostic, of_severity
from ..core.run import Run
from ..decisions.data_error import ALL_SOURCES
from ..decisions.refits import is_fitted
from ..indices.sobol import LEFT_OUT
from ..learning.active import TRUSTED_BOUNDS
from .measured_columns import UNDECLARED_DEPENDENCE
from .summary import Summary

# Each of these warnings says that pf may lack a part which no interval bounds. Only a summary of format 3 has the last.
MAY_BE_TOO_LOW = frozenset(
    ("hidden_modes", "unanswered", "surrogate_fit", "clipped_vine", "selective_gaps", "data_beyond_samples")
)

Outcome = Literal[
    "met",
    "missed",
    "untargeted",
    # The verdict is open: the target lies within the limits, or above an upper limit that may be too low.
    "within_run_error",
    "within_data_error",
    "within_limits_of_rows",
    "beyond_samples",
    # The numbers allow no verdict.
    "unconverged",
    "undeclared_dependence",
    "unknown_data_error",
]
OPEN: tuple[Outcome, ...] = ("within_run_error", "within_data_error", "within_limits_of_rows", "beyond_samples")
NO_VERDICT: tuple[Outcome, ...] = ("unconverged", "undeclared_dependence", "unknown_data_error")


def compare_with_target(run: Run, summary: Summary) -> Outcome:
    """Tell on which side of the target the whole 95% interval of pf lies, or why that cannot be said."""
    if not run.converged and not any(found.code == TRUSTED_BOUNDS for found in run.diagnostics):
        return "unconverged"
    codes = {warning.code for warning in serious_warnings(summary)}
    if UNDECLARED_DEPENDENCE in codes:
        return "undeclared_dependence"
    if is_fitted(run.inputs) and not summary.data_limits:
        return "unknown_data_error"
    if summary.target_pf is None:
        return "untargeted"

    low, high = limits_behind_verdict(run, summary)
    if low > summary.target_pf:
        return "missed"
    if high <= summary.target_pf:
        return "beyond_samples" if codes & MAY_BE_TOO_LOW else "met"
    if summary.contradicting_rows:
        return "within_limits_of_rows"
    # The data are the cause if they make the interval more than twice as wide on a logarithmic scale, or if the run's
    # own interval does not hold the target at all.
    low_of_run, high_of_run = limits_of_run(run)
    is_run_the_cause = low_of_run <= summary.target_pf <= high_of_run and low / high >= (low_of_run / high_of_run) ** 2
    return "within_run_error" if is_run_the_cause or not summary.data_limits else "within_data_error"


def limits_of_run(run: Run) -> tuple[float, float]:
    """Return the 95% limits of pf. One that another tool found is taken as exact if the study gives no error for it."""
    return (run.pf, run.pf) if run.pf_cov is None else run.pf_interval


def limits_behind_verdict(run: Run, summary: Summary) -> tuple[float, float]:
    """Return the 95% limits of pf, with the error from the data if any input was fitted."""
    low, high = summary.data_limits.get(ALL_SOURCES) or limits_of_run(run)
    return low, high


def serious_warnings(summary: Summary) -> list[Diagnostic]:
    """Return the warnings that the numbers may be wrong. That some indices were left out is not one of them."""
    return [warning for warning in of_severity(summary.diagnostics, "warning") if warning.code != LEFT_OUT]
