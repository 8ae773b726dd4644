"""Running a study from beginning to end, storing its results in the output folder, and loading them again."""

import contextlib
import platform
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from .._version import __version__
from ..core.common import PathLike, write_text
from ..core.diagnostics import Diagnostic, of_severity, warn
from ..core.indices import Indices
from ..core.run import Run
from ..core.silence import silenced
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
    sample_or_read_failures,
    try_other_dependence,
)
from .drivers import Drivers
from .exhibits import prepare_exhibits
from .provenance import describe_file, describe_provenance
from .spec import Study, groups_and_other_inputs, read_inputs, read_study
from .summary import Summary, read_summary, write_summary
from .verdict import OPEN, compare_with_target
from .warning_log import describe_error, logging_warnings
from .workers import open_model

# The results go into the folder of this name beside the study file, unless the user names another.
DEFAULT_FOLDER = "results"

_TABLES = ("indices", "routes", "design_point", "elasticities", "value_of_information", "data_uncertainty")
_FIGURES = (
    *("indices", "routes", "elasticities", "value_of_information", "learning"),
    *("failure_probability", "failure_samples", "fits", "dependence"),
)
# These files are deleted before a new run is saved, so that none from an earlier run can pass for a result of it.
_DERIVED_FILES = (
    *("summary.json", "report.ipynb", "report.html"),
    *(f"{name}.csv" for name in _TABLES),
    *(f"{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf")),
)

Result = TypeVar("Result")


def run_study(
    path: Path, out: Path, announce: Callable[[str], None] | None = None, advise: Callable[[str], None] | None = None
) -> tuple[Run, Summary]:
    """Run a study and write its results into ``out``. The run is saved first, so no later fault can lose it.

    ``announce`` is called with each warning as it arises, and ``advise`` with a hint on how to save time.
    """
    out = out.absolute()
    study_folder = path.absolute().parent
    with logging_warnings(announce, out, study_folder) as warnings:
        study = read_study(path, workdir=out / "calls")
        summary = _empty_summary(study, path)
        out.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(study_folder), open_model(study) as model:
            run = sample_or_read_failures(study, model, advise)
            for name in _DERIVED_FILES:
                (out / name).unlink(missing_ok=True)
            run.save(out / "run.npz")
            try:
                failures = Failures(run)
                warn(*failures.diagnostics)
            except ValueError as error:
                # There will be no report, so the error has to carry what is known so far.
                if not announce:
                    for warning in warnings:
                        error.add_note(warning.message)
                error.add_note(_describe_run_without_report(run, study.target))
                raise
            summary = _with_answers(summary, study, failures, model, out)
            # The verdict rests on the warnings so far, and decides whether a remedy is sought.
            summary = _with_remedies(replace(summary, diagnostics=tuple(warnings)), study, failures, model)
    # The folder for the calls of an external program stays if a failed call has left its files there.
    with contextlib.suppress(OSError):
        (out / "calls").rmdir()

    checks = (*warnings, *run.diagnostics, *summary.indices.diagnostics, *summary.design_diagnostics)
    checks += tuple(counts.diagnostic() for counts in summary.row_counts)
    summary = replace(summary, diagnostics=(*warnings, *_passed_checks(checks)))
    write_summary(summary, out)
    return run, summary


def load_results(study: PathLike, out: PathLike | None = None) -> tuple[Run, Summary]:
    """Load the run and the summary of a study that has been run.

    Parameters
    ----------
    study : path-like
        The study file. Its model is not loaded.
    out : path-like, optional
        The folder of the results. By default that is the current folder if it holds results of this study, and
        otherwise ``results`` beside the study file.

    Returns
    -------
    run : Run
    summary : Summary
        Results that an earlier release did not store are computed now, without model calls.
    """
    path = Path(study)
    # The summary already has any warnings about the inputs.
    with silenced():
        inputs = read_inputs(path)
    folder = _find_results(path) if out is None else Path(out)
    run, summary = Run.load(folder / "run.npz", inputs), read_summary(folder)
    if summary.exhibits is None:
        failures = Failures(run)
        drivers = Drivers(failures, summary.groups)
        summary = _with_routes_and_modes(summary, drivers)
        if not summary.data_limits:
            summary = _with_data_limits(summary, drivers.without_calls)
        summary = _with_what_the_samples_show(summary, failures)
    return run, summary


def _find_results(study: Path) -> Path:
    """Return the folder with the study's results. If both usual places have some, the study's digest decides."""
    folders = [folder for folder in (Path(), study.parent / DEFAULT_FOLDER) if (folder / "summary.json").exists()]
    if not folders:
        raise FileNotFoundError(
            f"There are no results in the current folder, or in {study.parent / DEFAULT_FOLDER}. Run the study "
            "first, or name the folder of its results as out="
        )
    return max(folders, key=lambda folder: read_summary(folder).model.get("Study file") == describe_file(study))


def _empty_summary(study: Study, path: Path) -> Summary:
    """Return the summary with what the study itself states."""
    return Summary(
        title=study.title,
        seed=study.seed,
        indices=Indices((), "no estimator"),
        diagnostics=(),
        versions=_software_versions(),
        model=describe_provenance(study, path),
        groups=study.groups or {},
        costs=study.costs,
        target_pf=study.target,
        adjustable=study.adjustable,
        measurable=study.measurable,
    )


def _with_answers(summary: Summary, study: Study, failures: Failures, model: Model | None, out: Path) -> Summary:
    """Add each analysis of the failure samples to the summary, and write its table as soon as it is known."""
    drivers = Drivers(failures, summary.groups, study, model)
    summary = replace(summary, indices=_attempt("The indices", drivers.indices) or summary.indices)
    warn(*summary.indices.diagnostics)
    _write_table(summary.indices.to_frame(), out / "indices.csv")

    summary = _with_routes_and_modes(summary, drivers)
    if summary.routes:
        _write_table(summary.routes.to_frame(), out / "routes.csv")

    if (design := _attempt("The design points", lambda: find_study_design_points(study, failures, model))) is not None:
        _write_table(design.reset_index(), out / "design_point.csv")
        summary = replace(
            summary,
            design=design.reset_index().replace({np.nan: None}).to_dict("records"),
            design_diagnostics=design.attrs["diagnostics"],
            design_calls=design.attrs["calls"],
        )

    if elasticities := _attempt("The elasticities", lambda: estimate_elasticities(failures)):
        _write_table(elasticities.to_frame(), out / "elasticities.csv")
        summary = replace(summary, elasticities=elasticities)

    if costs := study.costs:
        groups = groups_and_other_inputs(study.inputs, summary.groups, study.measurable)
        if information := _attempt(
            "The values of information",
            lambda: estimate_values_of_information(failures, costs["failure"], costs["repair"], groups),
        ):
            warn(*information.diagnostics)
            _write_table(information.to_frame(), out / "value_of_information.csv")
            summary = replace(summary, information=information)

    summary = _with_data_limits(summary, drivers.without_calls, model if is_quick(study, model) else None)
    if summary.data_limits:
        rows = [(source, *limits) for source, limits in summary.data_limits.items()]
        _write_table(pd.DataFrame(rows, columns=["source", "low", "high"]), out / "data_uncertainty.csv")
    return _with_what_the_samples_show(summary, failures, study, model)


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


def _with_remedies(summary: Summary, study: Study, failures: Failures, model: Model | None) -> Summary:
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


def _passed_checks(diagnostics: tuple[Diagnostic, ...]) -> list[Diagnostic]:
    """Return the checks that passed every time that they were made, without repeats."""
    failed_codes = {diagnostic.code for diagnostic in of_severity(diagnostics, "note", "warning")}
    distinct_passed = dict.fromkeys(of_severity(diagnostics, "passed"))
    return [check for check in distinct_passed if check.code not in failed_codes]


def _describe_run_without_report(run: Run, target_pf: float | None) -> str:
    """Say what a run shows although it has too few failures for a report.

    Only independent calls of the model itself then still give a valid upper bound on pf, and that leaves out the error
    of any fit.
    """
    has_valid_bound = run.dependence == "none" and run.origin == "sampled" and not is_fitted(run.inputs)
    if has_valid_bound and target_pf is not None and run.pf_interval[1] <= target_pf:
        return f"{run}. Its 95% bound meets the target."
    return f"{run}."


def _software_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy")}
    return {"relsens": __version__, "python": platform.python_version()} | libraries


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a CSV file. A name that starts like a formula gets a leading quote, or a spreadsheet would run it."""
    for column in {"input", "through", "mode", "source"} & set(frame):
        frame[column] = frame[column].astype(str).str.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
    write_text(path, frame.to_csv(index=False, lineterminator="\n"))
