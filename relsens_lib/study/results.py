"""Running a study from beginning to end, and storing its results in the output folder."""

import contextlib
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from .._version import __version__
from ..core.common import write_text
from ..core.diagnostics import Diagnostic, of_severity, warn
from ..core.indices import Indices
from ..core.run import Run
from ..decisions.data_error import estimate_data_uncertainty, is_fitted
from ..decisions.elasticity import estimate_elasticities
from ..decisions.information import estimate_values_of_information
from ..indices.failures import Failures
from .analysis import estimate_study_indices, find_study_design_points, groups_and_other_inputs, sample_or_read_failures
from .provenance import describe_provenance
from .spec import read_study
from .summary import Summary, write_summary
from .warning_log import describe_error, logging_warnings
from .workers import open_model

# These files are deleted before a new run is saved, so that none from an earlier run can pass for a result of it.
_DERIVED_FILES = (
    "summary.json",
    "report.ipynb",
    "report.html",
    "indices.csv",
    "design_point.csv",
    "elasticities.csv",
    "value_of_information.csv",
    "data_uncertainty.csv",
    "indices.png",
    "elasticities.png",
    "value_of_information.png",
    "learning.png",
    "failure_probability.png",
    "failure_samples.png",
    "fits.png",
    "dependence.png",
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
        provenance = describe_provenance(study, path)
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
            indices = _attempt("The indices", lambda: estimate_study_indices(study, failures, model))
            indices = indices or Indices((), "no estimator")
            warn(*indices.diagnostics)
            _write_table(indices.to_frame(), out / "indices.csv")
            design = _attempt("The design points", lambda: find_study_design_points(study, failures, model))
        elasticities = _attempt("The elasticities", lambda: estimate_elasticities(failures))
        information = None
        if costs := study.costs:
            information = _attempt(
                "The values of information",
                lambda: estimate_values_of_information(
                    failures, costs["failure"], costs["repair"], groups_and_other_inputs(study)
                ),
            )
            warn(*(information.diagnostics if information else ()))
        data_limits = None
        if is_fitted(run.inputs):
            data_limits = _attempt("The error from the data", lambda: estimate_data_uncertainty(failures, study.seed))
            warn(*(() if data_limits is None else data_limits.attrs["diagnostics"]))
    # The folder for the calls of an external program stays if a failed call has left its files there.
    with contextlib.suppress(OSError):
        (out / "calls").rmdir()

    design_diagnostics = () if design is None else design.attrs["diagnostics"]
    all_diagnostics = (*warnings, *run.diagnostics, *indices.diagnostics, *design_diagnostics)
    summary = Summary(
        title=study.title,
        seed=study.seed,
        indices=indices,
        diagnostics=(*warnings, *_passed_checks(all_diagnostics)),
        versions=_software_versions(),
        model=provenance,
        groups=study.groups or {},
        design=[] if design is None else design.reset_index().replace({np.nan: None}).to_dict("records"),
        design_diagnostics=design_diagnostics,
        design_calls=0 if design is None else design.attrs["calls"],
        elasticities=elasticities,
        information=information,
        costs=study.costs,
        target_pf=study.target,
        data_limits={} if data_limits is None else data_limits.T.to_dict("list"),
    )
    if design is not None:
        _write_table(design.reset_index(), out / "design_point.csv")
    if elasticities:
        _write_table(elasticities.to_frame(), out / "elasticities.csv")
    if information:
        _write_table(information.to_frame(), out / "value_of_information.csv")
    if data_limits is not None:
        _write_table(data_limits.reset_index(), out / "data_uncertainty.csv")
    write_summary(summary, out)
    return run, summary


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

    Only independent calls of the model itself then still give a valid upper bound on pf.
    """
    has_valid_bound = run.dependence == "none" and run.origin == "sampled"
    if has_valid_bound and target_pf is not None and run.pf_interval[1] <= target_pf:
        return f"{run}. Its 95% bound meets the target."
    return f"{run}."


def _software_versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy")}
    return {"relsens": __version__, "python": platform.python_version()} | libraries


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a CSV file. A name that starts like a formula gets a leading quote, or a spreadsheet would run it."""
    for column in {"input", "mode", "source"} & set(frame):
        frame[column] = frame[column].astype(str).str.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
    write_text(path, frame.to_csv(index=False, lineterminator="\n"))
