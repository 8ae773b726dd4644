"""The verdict at the top of a report, which says whether the failure probability meets the study's target."""

from typing import Literal

import numpy as np
from scipy.special import ndtri

from ...core.diagnostics import Diagnostic, of_severity
from ...core.display.rounding import roughly, rounded, with_limits
from ...core.run import Run
from ...decisions.data_error import ALL_SOURCES, BEYOND_SAMPLES, is_fitted
from ...indices.sobol import LEFT_OUT
from ...learning.active import TRUSTED_BOUNDS
from ..measured_columns import UNDECLARED_DEPENDENCE
from ..summary import Summary

# These words are also the CSS classes that give the verdict its colour on the page.
Outcome = Literal["unreliable", "untargeted", "met", "missed", "undecided"]

# A pf below this is easier to grasp as "1 in 500" than as a percentage.
_LEAST_PF_AS_PERCENT = 0.1
_HEADLINES: dict[Outcome, str] = {
    "met": "The target is met",
    "missed": "The target is not met",
    "undecided": "Too close to call: the target lies within the error of this run",
}


def compare_with_target(run: Run, summary: Summary) -> Outcome:
    """Tell on which side of the target the whole 95% interval of pf lies, or why that cannot be said."""
    if _reason_for_no_verdict(run, summary):
        return "unreliable"
    if summary.target_pf is None:
        return "untargeted"
    low, high = summary.data_limits.get(ALL_SOURCES) or limits_of_run(run)
    if high <= summary.target_pf:
        return "undecided" if any(found.code == BEYOND_SAMPLES for found in summary.diagnostics) else "met"
    if low > summary.target_pf:
        return "missed"
    return "undecided"


def limits_of_run(run: Run) -> tuple[float, float]:
    """Return the 95% limits of pf. One that another tool found is taken as exact if the study gives no error for it."""
    return (run.pf, run.pf) if run.pf_cov is None else run.pf_interval


def is_undecided_by_data(run: Run, summary: Summary) -> bool:
    """Tell whether the verdict is open because of the data, and would stay so after a more precise run."""
    if compare_with_target(run, summary) != "undecided" or not summary.data_limits:
        return False
    (low, high), (low_of_run, high_of_run) = summary.data_limits[ALL_SOURCES], limits_of_run(run)
    # On a logarithmic scale, the data then make the interval more than twice as wide.
    return low / high < (low_of_run / high_of_run) ** 2


def describe_verdict(run: Run, summary: Summary) -> list[str]:
    """Return three lines: a headline, the figures behind it, and the target."""
    chance = f"about 1 in {roughly(1 / run.pf)}" if run.pf < _LEAST_PF_AS_PERCENT else f"{run.pf:.0%}"
    headline = _HEADLINES.get(compare_with_target(run, summary), f"The chance of failure is {chance}")
    if is_undecided_by_data(run, summary):
        headline = "Too close to call: the target lies within the error from the data"
    if reason := _reason_for_no_verdict(run, summary):
        headline = f"No verdict: {reason}, so all figures here may be far off"
    elif serious_warnings(summary):
        headline += ". Read the warnings before relying on this"

    beta = with_limits(run.beta, *run.beta_interval)
    pf = with_limits(run.pf, *run.pf_interval, exponent=True)
    figures = f"The reliability index β is {beta}, and the failure probability pf is {pf}."
    if run.pf_cov is None:
        figures += " Both are as the study states them. It gives no error for them, so they are taken as exact."
    else:
        figures += " The brackets hold 95% limits."
    if summary.data_limits:
        low, high = summary.data_limits[ALL_SOURCES]
        betas = " to ".join(f"{-ndtri(limit):z.2f}" for limit in (high, low))
        pfs = " to ".join(rounded(limit, limit / 10, exponent=True) for limit in (low, high))
        figures += (
            f" That takes the fitted distributions as exact. With the error from their data, β is {betas} and pf is "
            f"{pfs}, and any verdict rests on these limits."
        )
    return [f"{headline}.", figures, _describe_target(summary.target_pf)]


def serious_warnings(summary: Summary) -> list[Diagnostic]:
    """Return the warnings that the numbers may be wrong. That some indices were left out is not one of them."""
    return [warning for warning in of_severity(summary.diagnostics, "warning") if warning.code != LEFT_OUT]


def _reason_for_no_verdict(run: Run, summary: Summary) -> str:
    if not run.converged and not any(found.code == TRUSTED_BOUNDS for found in run.diagnostics):
        return "the run did not converge"
    if any(warning.code == UNDECLARED_DEPENDENCE for warning in serious_warnings(summary)):
        return "the study leaves out a dependence that its measurements show"
    if is_fitted(run.inputs) and not summary.data_limits:
        return "the error from the data is not known"
    return ""


def _describe_target(target_pf: float | None) -> str:
    if target_pf is None:
        return "The study sets no target to judge this by."
    limit = np.format_float_scientific(target_pf, precision=2, trim="-", exp_digits=1)
    return f"The target is a β of at least {-ndtri(target_pf):.3g}, or a pf of at most {limit}."
