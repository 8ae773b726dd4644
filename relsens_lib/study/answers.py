"""The analyses that follow a study's sampling, in their order. Each adds its result to the summary."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ..basics.diagnostics import Diagnostic, warn
from ..decisions.data_error import estimate_data_uncertainty
from ..decisions.elasticity import estimate_elasticities
from ..decisions.information import estimate_values_of_information
from ..decisions.refits import is_fitted
from ..decisions.reweighting import Reweighting
from ..indices.closed import ClosedIndices
from ..indices.failures import Failures
from ..solvers.model import Model
from .analysis import (
    find_study_design_points,
    find_study_remedies,
    is_quick,
    try_other_dependence,
)
from .drivers import Drivers
from .exhibits import prepare_exhibits
from .spec import Study, groups_and_other_inputs
from .summary import Summary
from .verdict import OPEN, compare_with_target
from .warning_log import describe_error

Result = TypeVar("Result")
# This gets the name of a table, and the table.
SaveTable = Callable[[str, pd.DataFrame], None]


def with_answers(summary: Summary, study: Study, failures: Failures, model: Model | None, save: SaveTable) -> Summary:
    """Add each analysis of the failure samples to the summary, and ``save`` its table as soon as it is known."""
    drivers = Drivers(failures, summary.groups, study, model)
    summary = replace(summary, indices=_attempt("The indices", drivers.indices) or summary.indices)
    warn(*summary.indices.diagnostics)
    save("indices", summary.indices.to_frame())

    summary = _with_routes_and_modes(summary, drivers)
    if summary.routes:
        save("routes", summary.routes.to_frame())

    if (design := _attempt("The design points", lambda: find_study_design_points(study, failures, model))) is not None:
        save("design_point", design.reset_index())
        summary = replace(
            summary,
            design=design.reset_index().replace({np.nan: None}).to_dict("records"),
            design_diagnostics=design.attrs["diagnostics"],
            design_calls=design.attrs["calls"],
        )

    if elasticities := _attempt("The elasticities", lambda: estimate_elasticities(failures)):
        save("elasticities", elasticities.to_frame())
        summary = replace(summary, elasticities=elasticities)

    if costs := study.costs:
        groups = groups_and_other_inputs(study.inputs, summary.groups, study.measurable)
        if information := _attempt(
            "The values of information",
            lambda: estimate_values_of_information(failures, costs["failure"], costs["repair"], groups),
        ):
            warn(*information.diagnostics)
            save("value_of_information", information.to_frame())
            summary = replace(summary, information=information)

    summary = _with_data_limits(summary, drivers.without_calls, model if is_quick(study, model) else None)
    if summary.data_limits:
        rows = [(source, *limits) for source, limits in summary.data_limits.items()]
        save("data_uncertainty", pd.DataFrame(rows, columns=["source", "low", "high"]))
    return _with_what_the_samples_show(summary, failures, study, model)


def with_answers_of_later_releases(summary: Summary, failures: Failures) -> Summary:
    """Add to a summary of format 3 or earlier what it lacks, as far as that takes no model call."""
    drivers = Drivers(failures, summary.groups)
    summary = _with_routes_and_modes(summary, drivers)
    if not summary.data_limits:
        summary = _with_data_limits(summary, drivers.without_calls)
    return _with_what_the_samples_show(summary, failures)


def _with_routes_and_modes(summary: Summary, drivers: Drivers) -> Summary:
    """Add the routes and each mode's drivers. Their warnings stay beside them, since no verdict rests on them."""
    routes = _attempt("The routes", lambda: drivers.routes(summary.indices)) if summary.indices.rows else None
    return replace(summary, routes=routes, modes=_attempt("The drivers of the modes", drivers.modes) or {})


def _with_data_limits(summary: Summary, without_calls: ClosedIndices, model: Model | None = None) -> Summary:
    if not is_fitted(without_calls.failures.inputs):
        return summary
    limits = _attempt("The error from the data", lambda: estimate_data_uncertainty(without_calls, model, summary.seed))
    if limits is None:
        return summary
    warn(*limits.attrs["diagnostics"])
    return replace(
        summary,
        data_limits=limits.T.to_dict("list"),
        row_counts=list(limits.attrs["row_counts"]),
        what_if_calls=limits.attrs["calls"],
    )


def _with_what_the_samples_show(
    summary: Summary, failures: Failures, study: Study | None = None, model: Model | None = None
) -> Summary:
    """Add the elasticities of the groups, pf under another dependence, and the numbers of the figures."""
    levers = summary.elasticities
    if levers and summary.groups:
        groups = groups_and_other_inputs(failures.inputs, summary.groups, summary.adjustable)
        levers = _attempt("The elasticities of the groups", lambda: estimate_elasticities(failures, groups))
    others, calls = _attempt("Another dependence", lambda: try_other_dependence(failures, study, model)) or ({}, 0)
    exhibits = _attempt(
        "The figures of the samples", lambda: prepare_exhibits(failures, summary.groups, summary.row_counts)
    )
    calls += summary.what_if_calls
    return replace(summary, levers=levers, other_dependence=others, what_if_calls=calls, exhibits=exhibits)


def with_remedies(summary: Summary, study: Study, failures: Failures, model: Model | None) -> Summary:
    """Add what a change of the adjustable inputs can do, if the target is not clearly met."""
    # Under a fit that its rows contradict, the effect of a change cannot be found.
    if not study.adjustable or summary.contradicting_rows:
        return summary
    if compare_with_target(failures.run, summary) not in ("missed", *OPEN):
        return summary
    found = _attempt("The remedies", lambda: find_study_remedies(study, Reweighting(failures), summary, model))
    return replace(summary, remedies=found[0], remedy_calls=found[1]) if found else summary


def _attempt(subject: str, step: Callable[[], Result]) -> Result | None:
    """Return the result of a step after the sampling. If it fails, warn, so that it costs only its own section."""
    try:
        return step()
    except Exception as error:
        warn(Diagnostic.warning("step_failed", f"{subject} could not be computed: {describe_error(error)}"))
        return None
