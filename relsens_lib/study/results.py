"""Running a study from beginning to end, storing its results in the output folder, and loading them again."""

import contextlib
import platform
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path

import pandas as pd

from .._version import __version__
from ..basics.diagnostics import Diagnostic, of_severity, warn
from ..basics.files import PathLike, write_text
from ..basics.threads import silenced
from ..core.indices import Indices
from ..core.run import Run
from ..decisions.refits import is_fitted
from ..indices.failures import Failures
from .analysis import (
    sample_or_read_failures,
)
from .answers import with_answers, with_answers_of_later_releases, with_remedies
from .provenance import describe_file, describe_provenance
from .spec import Study, read_inputs, read_study
from .summary import Summary, read_summary, write_summary
from .warning_log import logging_warnings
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
            _save_in_place_of_earlier_results(run, out)
            failures = _prepare_failures(run, study.target, unannounced=() if announce else warnings)
            summary = with_answers(summary, study, failures, model, partial(_write_table, out))
            # The verdict rests on the warnings so far, and decides whether a remedy is sought.
            summary = with_remedies(replace(summary, diagnostics=tuple(warnings)), study, failures, model)
    # The folder for the calls of an external program stays if a failed call has left its files there.
    with contextlib.suppress(OSError):
        (out / "calls").rmdir()
    summary = replace(summary, diagnostics=(*warnings, *_passed_checks(warnings, run, summary)))
    write_summary(summary, out)
    return run, summary


def _save_in_place_of_earlier_results(run: Run, out: Path) -> None:
    for name in _DERIVED_FILES:
        (out / name).unlink(missing_ok=True)
    run.save(out / "run.npz")


def _prepare_failures(run: Run, target_pf: float | None, unannounced: Sequence[Diagnostic]) -> Failures:
    """Prepare the samples for analysis. If they are too few for a report, the error carries what is known so far."""
    try:
        failures = Failures(run)
    except ValueError as error:
        for warning in unannounced:
            error.add_note(warning.message)
        error.add_note(_describe_run_without_report(run, target_pf))
        raise
    warn(*failures.diagnostics)
    return failures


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
        summary = with_answers_of_later_releases(summary, Failures(run))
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


def _passed_checks(warnings: Sequence[Diagnostic], run: Run, summary: Summary) -> list[Diagnostic]:
    """Return the checks that passed every time that they were made, without repeats."""
    diagnostics = [*warnings, *run.diagnostics, *summary.indices.diagnostics, *summary.design_diagnostics]
    diagnostics += [counts.diagnostic() for counts in summary.row_counts]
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


def _write_table(out: Path, name: str, frame: pd.DataFrame) -> None:
    """Write a CSV file. A name that starts like a formula gets a leading quote, or a spreadsheet would run it."""
    for column in {"input", "through", "mode", "source"} & set(frame):
        frame[column] = frame[column].astype(str).str.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
    write_text(out / f"{name}.csv", frame.to_csv(index=False, lineterminator="\n"))
