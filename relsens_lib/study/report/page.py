"""Writing a report as a web page that needs no network, and as a notebook that makes the same report again."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from ...basics.diagnostics import Diagnostic, warn
from ...basics.files import replacing, write_text
from ..warning_log import describe_error
from .rendering import TEMPLATES, Section
from .sections import SECTIONS, Report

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
    sections: dict[str, Section] = {name: _build_section(report, name) for name in SECTIONS}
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


def _build_section(report: Report, name: str) -> Section:
    """Return one section. If it cannot be made, that is said in its place, and the others still appear."""
    try:
        section: Section = getattr(report, name)()
    except Exception as error:
        warning = Diagnostic.warning("step_failed", f"This section could not be made: {describe_error(error)}")
        warn(warning._replace(message=f"In the report's section on {name}: {warning.message}"))
        return Section.render("failed", name=name, message=warning.message)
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
