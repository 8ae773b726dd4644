"""The report as a page that needs no network, and as a notebook that makes it again."""

import html
import json
import os
import sys
from pathlib import Path
from typing import Any

from ...core.common import replacing, write_text
from .blocks import Picture, Section
from .sections import SECTIONS, Report

_PAGE = Path(__file__).parents[1] / "templates/page.html"
_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def write_report(report: Report, study: Path, out: Path) -> None:
    """Write report.html, report.ipynb and the figures into ``out``."""
    if "matplotlib.pyplot" not in sys.modules:
        import matplotlib

        matplotlib.use("agg")  # no window is needed, and there may be no display
    sections: dict[str, Section] = {name: getattr(report, name)() for name in SECTIONS}
    for picture in (block for section in sections.values() for block in section.blocks if isinstance(block, Picture)):
        with replacing(out / picture.name) as scratch:
            scratch.write_bytes(picture.png)
    notebook = _notebook(Path(os.path.relpath(study.resolve(), out.resolve())).as_posix(), sections)
    write_text(out / "report.ipynb", json.dumps(notebook, indent=1, ensure_ascii=False))
    head, middle, tail = _PAGE.read_text(encoding="utf-8").split("<!-- slot -->")
    body = "\n".join(f'<section id="{name}">\n{own._repr_html_()}\n</section>' for name, own in sections.items())
    write_text(out / "report.html", head + html.escape(report.summary.title) + middle + body + tail)


def _notebook(study: str, sections: dict[str, Section]) -> dict[str, Any]:
    """A cell for each section, with the output that it gives. That saves starting a kernel to draw all again."""
    sources = [
        "import relsens_lib as rs\nfrom relsens_lib.study.report import Report, load_results",
        f"study = {study!r}",
        "run, summary = load_results(study)\nreport = Report(run, summary)",
    ]
    cells = [_cell(number, source, None) for number, source in enumerate(sources, 1)]
    cells[1]["metadata"]["tags"] = ["parameters"]
    for name, section in sections.items():
        cells.append(_cell(len(cells) + 1, f"report.{name}()", section))
    return {"cells": cells, "metadata": _METADATA, "nbformat": 4, "nbformat_minor": 5}


def _cell(number: int, source: str, result: Section | None) -> dict[str, Any]:
    counted: dict[str, Any] = {"execution_count": number, "metadata": {}}
    shown = [{"text/plain": repr(result), "text/html": result._repr_html_()}] if result else []
    outputs = [{"output_type": "execute_result", "data": data, **counted} for data in shown]
    return {"cell_type": "code", "id": f"cell-{number}", "source": source, "outputs": outputs, **counted}
