"""Running a study, and storing what it finds in its output folder."""

import contextlib
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd

from .._version import __version__
from ..core.common import write_text
from ..core.diagnostics import Diagnostic, of_severity, warn
from ..core.run import Run
from ..decisions.elasticity import estimate_elasticities
from ..decisions.information import estimate_values_of_information
from ..indices.failures import Failures
from .analysis import design_of, failure_run, indices_of
from .provenance import provenance
from .spec import read_study
from .summary import Summary, write_summary
from .warning_log import logging_warnings
from .workers import limit_state

# What an earlier run may have left, and must not pass for a result of this one.
_DERIVED = (
    *("summary.json", "report.ipynb", "report.html"),
    *("indices.csv", "design_point.csv", "elasticities.csv", "value_of_information.csv"),
    *("indices.png", "elasticities.png", "value_of_information.png", "learning.png"),
    *("failure_probability.png", "failure_samples.png"),
)


def run_study(
    path: Path, out: Path, announce: Callable[[str], None] | None = None, advise: Callable[[str], None] | None = None
) -> tuple[Run, Summary]:
    """Run a study and write its results into ``out``. The run is saved first, so no later fault can lose it.

    ``announce`` is called with each warning as it arises, and ``advise`` with a hint on how to save time.
    """
    out, base = out.absolute(), path.absolute().parent
    with logging_warnings(announce, out, base) as log:
        study = read_study(path, workdir=out / "calls")
        analysed = provenance(study, path)
        out.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(base), limit_state(study) as model:
            run = failure_run(study, model, advise)
            for name in _DERIVED:
                (out / name).unlink(missing_ok=True)
            run.save(out / "run.npz")
            try:
                failures = Failures(run)
                warn(*failures.diagnostics)
                indices = indices_of(study, failures, model)
            except ValueError as error:
                for warning in [] if announce else log:
                    error.add_note(warning.message)
                error.add_note(_what_stands(run, study.target))
                raise
            warn(*indices.diagnostics)
            _write_table(indices.to_frame(), out / "indices.csv")
            design = design_of(study, failures, model)
        levers, information = estimate_elasticities(failures), None
        if costs := study.costs:
            information = estimate_values_of_information(failures, costs["failure"], costs["repair"])
    with contextlib.suppress(OSError):
        (out / "calls").rmdir()  # stays if a failed call left its folder
    findings = (*log, *run.diagnostics, *indices.diagnostics, *design.attrs["diagnostics"])
    summary = Summary(
        title=study.title,
        seed=study.seed,
        indices=indices,
        diagnostics=(*log, *_passed_checks(findings)),
        versions=_versions(),
        model=analysed,
        groups=study.groups or {},
        design=design.reset_index().replace({np.nan: None}).to_dict("records"),
        design_diagnostics=design.attrs["diagnostics"],
        design_calls=design.attrs["calls"],
        elasticities=levers,
        information=information,
        costs=study.costs,
        target_pf=study.target,
    )
    _write_table(design.reset_index(), out / "design_point.csv")
    _write_table(levers.to_frame(), out / "elasticities.csv")
    if information:
        _write_table(information.to_frame(), out / "value_of_information.csv")
    write_summary(summary, out)
    return run, summary


def _passed_checks(findings: tuple[Diagnostic, ...]) -> list[Diagnostic]:
    """Return each check once that passed every time it was made."""
    failed = {finding.code for finding in of_severity(findings, "note", "warning")}
    return [check for check in dict.fromkeys(of_severity(findings, "passed")) if check.code not in failed]


def _what_stands(run: Run, target: float | None) -> str:
    """Of a run that has too few failures for a report. Only independent points then still give a sound bound."""
    is_counted = run.dependence == "none" and run.origin == "sampled"
    is_bounded = is_counted and target is not None and run.pf_interval[1] <= target
    return f"{run}." + (" Its 95% bound meets the target." if is_bounded else "")


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy")}
    return {"relsens": __version__, "python": platform.python_version()} | libraries


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    for column in {"input", "mode"} & set(frame):  # a spreadsheet would run a name that starts like a formula
        frame[column] = frame[column].astype(str).str.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
    write_text(path, frame.to_csv(index=False, lineterminator="\n"))
