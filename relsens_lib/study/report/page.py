"""Writing a report as a web page that needs no network, and as a notebook that makes the same report again."""

import json
import os
import sys
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ...basics.diagnostics import Diagnostic, warn
from ...basics.files import replacing, write_text
from ..warning_log import describe_error
from .forking import begun_in_a_fork
from .rendering import TEMPLATES, Section
from .sections import SECTIONS, Report

_SLOW_SECTIONS = ("pictures", "measurements")
_NOTEBOOK_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def write_report(report: Report, study: Path, out: Path) -> None:
    """Write report.html, report.ipynb and the figures into ``out``."""
    # No window is needed, and there may be no display. A program that already draws figures keeps its backend.
    if "matplotlib.pyplot" not in sys.modules:
        import matplotlib

        matplotlib.use("agg")
    sections = {}
    for name, section in _build_sections(report).items():
        if isinstance(section, Diagnostic):
            warn(section._replace(message=f"In the report's section on {name}: {section.message}"))
            section = Section.render("failed", name=name, message=section.message)
        sections[name] = section
    for picture in (picture for section in sections.values() for picture in section.pictures):
        for file_name, content in picture.files.items():
            with replacing(out / file_name) as scratch:
                scratch.write_bytes(content)
    # With a relative path, the notebook still works when the study and its results are moved together.
    relative_study = Path(os.path.relpath(study.resolve(), out.resolve())).as_posix()
    write_text(
        out / "report.ipynb", json.dumps(_build_notebook(relative_study, sections), indent=1, ensure_ascii=False)
    )
    write_text(
        out / "report.html", TEMPLATES.get_template("page.html").render(title=report.summary.title, sections=sections)
    )


def _build_sections(report: Report) -> dict[str, Section | Diagnostic]:
    """Return each section by its name. Those with many panels are drawn side by side with the others."""
    # Every process needs these, so they are imported before it is forked.
    for module in ("matplotlib.pyplot", "matplotlib.backends.backend_pdf", "fontTools.subset"):
        import_module(module)
    with ExitStack() as forks:
        waiting = {
            name: forks.enter_context(begun_in_a_fork(partial(_build_section, report, name))) for name in _SLOW_SECTIONS
        }
        built = {name: _build_section(report, name) for name in SECTIONS if name not in waiting}
        built |= {name: result() for name, result in waiting.items()}
    return {name: built[name] for name in SECTIONS}


def _build_section(report: Report, name: str) -> Section | Diagnostic:
    """Return one section, or the warning that it cannot be made. The other sections then still appear."""
    try:
        section: Section = getattr(report, name)()
    except Exception as error:
        return Diagnostic.warning("step_failed", f"This section could not be made: {describe_error(error)}")
    return section


def _build_notebook(study: str, sections: dict[str, Section]) -> dict[str, Any]:
    """Return a notebook with a cell for each section.

    The outputs are filled in here, which saves starting a kernel and drawing every figure a second time.
    """
    imports = _build_cell(1, "import relsens_lib as rs\nfrom relsens_lib.study.report import Report, load_results")
    parameters = _build_cell(2, f"study = {study!r}")
    # This tag lets papermill run the notebook with another path to the study.
    parameters["metadata"]["tags"] = ["parameters"]
    loading = _build_cell(3, "run, summary = load_results(study)\nreport = Report(run, summary)")
    cells = [imports, parameters, loading]
    for name, section in sections.items():
        cells.append(_build_cell(len(cells) + 1, f"report.{name}()", section))
    return {"cells": cells, "metadata": _NOTEBOOK_METADATA, "nbformat": 4, "nbformat_minor": 5}


def _build_cell(number: int, source: str, result: Section | None = None) -> dict[str, Any]:
    """Return a code cell as it would be after it had run and given ``result``."""
    outputs = []
    if result is not None:
        data = {"text/plain": repr(result), "text/html": result._repr_html_()}
        outputs.append({"output_type": "execute_result", "data": data, "execution_count": number, "metadata": {}})
    return {
        "cell_type": "code",
        "id": f"cell-{number}",
        "source": source,
        "outputs": outputs,
        "execution_count": number,
        "metadata": {},
    }
