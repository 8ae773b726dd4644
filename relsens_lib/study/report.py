"""A study's output folder: the saved run, the table, and the report notebook with its HTML."""

import contextlib
import html
import json
import os
import platform
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from .._common import replacing
from .._version import __version__
from ..sampling.run import Run
from ..sensitivity.indices import Index, Indices
from .analysis import failure_run, indices_of
from .spec import read_inputs, read_study
from .workers import limit_state

FORMAT_VERSION = 1
TEMPLATES = Path(__file__).with_name("templates")
_DERIVED = ("indices.csv", "summary.json", "report.ipynb", "report.html", "learning.png")


@dataclass(frozen=True)
class Summary:
    """What a report shows besides the run. Stored as summary.json."""

    title: str
    seed: int
    indices: Indices
    warnings: list[str]
    versions: dict[str, str]


@contextlib.contextmanager
def collected_doubts(announce: Callable[[str], None] | None) -> Iterator[list[str]]:
    """Collect the warnings that belong in a report, each once, and announce them as they arise."""
    doubts: list[str] = []
    seen: set[str] = set()

    def note(message: Warning | str, category: type[Warning], *place: Any) -> None:
        text = str(message).replace("limit_state=", "extra_calls")
        if issubclass(category, RuntimeWarning | UserWarning) and text not in seen:
            seen.add(text)
            doubts.append(text)
            if announce:
                announce(text)

    with warnings.catch_warnings(action="default"):
        warnings.showwarning = note  # type: ignore[assignment]
        yield doubts


def run_study(
    path: Path, out: Path, announce: Callable[[str], None] | None = None, advise: Callable[[str], None] | None = None
) -> tuple[Run, Summary]:
    """Run a study and write its results into ``out``. The run is saved first, so no later fault can lose it.

    ``announce`` is called with each warning as it arises, and ``advise`` with a hint on how to save time.
    """
    out = out.absolute()
    with collected_doubts(announce) as doubts:
        study = read_study(path, workdir=out / "calls")
        out.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(path.absolute().parent), limit_state(study) as model:
            run = failure_run(study, model, advise)
            for name in _DERIVED:
                (out / name).unlink(missing_ok=True)
            run.save(out / "run.npz")
            try:
                indices = indices_of(study, run, model)
            except ValueError as error:
                for doubt in [] if announce else doubts:
                    error.add_note(doubt)
                raise
    with contextlib.suppress(OSError):
        (out / "calls").rmdir()  # stays if a failed call left its folder
    versions = {"relsens": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("numpy", "scipy")}
    summary = Summary(study.title, study.seed, indices, doubts, versions)
    frame = indices.to_frame()
    # A spreadsheet would run a name that starts like a formula.
    frame["input"] = frame["input"].str.replace(r"^(?=\s*[=+\-@])", "'", regex=True)
    _write(out / "indices.csv", frame.to_csv(index=False, lineterminator="\n"))
    _write(out / "summary.json", json.dumps({"format": FORMAT_VERSION} | asdict(summary), indent=1))
    return run, summary


def write_report(path: Path, out: Path) -> None:
    """Execute the report notebook on the results in ``out``, and turn it into a page that needs no network."""
    import nbformat
    from nbconvert import HTMLExporter

    from .._execute import execute

    notebook = execute(TEMPLATES / "report.py", {"study": os.path.relpath(path.resolve(), out.resolve())}, cwd=out)
    _write(out / "report.ipynb", nbformat.writes(notebook))
    exporter = HTMLExporter(
        template_name="basic", exclude_input=True, exclude_output_prompt=True, exclude_anchor_links=True
    )
    page = (TEMPLATES / "page.html").read_text(encoding="utf-8")
    head, middle, tail = page.split("<!-- slot -->")
    title = html.escape(read_summary(out).title)
    _write(out / "report.html", head + title + middle + exporter.from_notebook_node(notebook)[0] + tail)


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_summary(out: Path) -> Summary:
    stored = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    if (version := stored.pop("format")) > FORMAT_VERSION:
        raise ValueError(f"{out / 'summary.json'} has format {version}; upgrade relsens to read it")
    own = stored.pop("indices")
    indices = Indices(tuple(Index(*row) for row in own["rows"]), own["method"], own["calls"], tuple(own["remarks"]))
    return Summary(indices=indices, **stored)


def load_results(study: str) -> tuple[Run, Summary]:
    """For the report notebook: the results in the current folder."""
    with warnings.catch_warnings(action="ignore"):  # the summary has them
        inputs = read_inputs(Path(study))
    return Run.load("run.npz", inputs), read_summary(Path())


@dataclass(frozen=True, repr=False)
class Text:
    """Lines for a notebook to display. Whatever they hold stays text."""

    lines: Iterable[str]
    tag: str = "p"

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    def _repr_html_(self) -> str:
        start = f'<{self.tag} class="tex2jax_ignore mathjax_ignore">'
        return "".join(f"{start}{html.escape(line)}</{self.tag}>" for line in self.lines)


@dataclass(frozen=True, repr=False)
class Table:
    """The same for a data frame, with all its rows."""

    frame: pd.DataFrame

    def __repr__(self) -> str:
        return self.frame.to_string()

    def _repr_html_(self) -> str:
        return self.frame.to_html(border=0, classes="tex2jax_ignore mathjax_ignore")
