"""The results of a study other than its run, and the file summary.json that stores them.

Format 1 has the title, the seed, the indices, the warnings and the versions. Format 2 added the other results.
Format 3 added the diagnostics and the error from the data. It still lists the messages of the diagnostics under the
earlier keys, for programs that read those.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.common import write_text
from ..core.diagnostics import UNCODED, Diagnostic, messages
from ..core.index import Index
from ..core.indices import Indices
from ..core.old_arguments import uncoded
from ..indices.sobol import LEFT_OUT
from .warning_log import MODEL_WARNING

FORMAT_VERSION = 3

# These attributes hold an Indices object each, or None.
_INDICES_KEYS = ("indices", "elasticities", "information")
# These attributes hold a tuple of Diagnostic records each.
_DIAGNOSTICS_KEYS = ("diagnostics", "design_diagnostics")
# These keys hold only the texts of diagnostics. They are still written, for programs that read an earlier format.
_MESSAGE_KEYS = ("warnings", "model_warnings", "design_notes")


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The results of a study.

    Attributes
    ----------
    diagnostics : tuple of Diagnostic
        The study's warnings in the order in which they arose, and then the checks that it passed.
    model : dict
        What was analysed, as a line of text under each heading.
    design : list of dict
        The rows of ``design_point``. A missing importance is None.
    design_diagnostics, design_calls
        The diagnostics and the model calls of ``design_point``.
    elasticities, information : Indices or None
        The elasticities of pf, and the values of information if the study states its ``costs``.
    target_pf : float or None
        The highest failure probability that the study accepts.
    data_limits : dict
        If any input was fitted to data, the limits of pf from ``data_uncertainty``, by source.
    """

    title: str
    seed: int
    indices: Indices
    diagnostics: tuple[Diagnostic, ...]
    versions: dict[str, str]
    model: dict[str, str] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    design: list[dict[str, Any]] = field(default_factory=list)
    design_diagnostics: tuple[Diagnostic, ...] = ()
    design_calls: int = 0
    elasticities: Indices | None = None
    information: Indices | None = None
    costs: dict[str, float] | None = None
    target_pf: float | None = None
    data_limits: dict[str, list[float]] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """The messages of all the warnings."""
        return list(messages(self.diagnostics, "warning"))

    @property
    def model_warnings(self) -> list[str]:
        """The messages of the warnings that the model's own code gave."""
        return [diagnostic.message for diagnostic in self.diagnostics if diagnostic.code == MODEL_WARNING]

    @property
    def design_notes(self) -> list[str]:
        """The messages of the notes and warnings on the design point."""
        return list(messages(self.design_diagnostics, "note", "warning"))


def write_summary(summary: Summary, out: Path) -> None:
    """Write summary.json into the folder ``out``."""
    stored: dict[str, Any] = {"format": FORMAT_VERSION} | vars(summary)
    stored |= {key: getattr(summary, key) for key in _MESSAGE_KEYS}
    stored |= {key: [diagnostic._asdict() for diagnostic in stored[key]] for key in _DIAGNOSTICS_KEYS}
    stored |= {key: _indices_to_json(stored[key]) for key in _INDICES_KEYS if stored[key]}
    write_text(out / "summary.json", json.dumps(stored, indent=1))


def read_summary(out: Path) -> Summary:
    """Read summary.json of any format from the folder ``out``."""
    stored = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    version = stored.pop("format")
    if version > FORMAT_VERSION:
        raise ValueError(f"{out / 'summary.json'} has format {version}; upgrade relsens to read it")
    if version < 3:
        stored["diagnostics"] = tuple(_warning_from_old_format(text, stored) for text in stored["warnings"])
        stored["design_diagnostics"] = uncoded(stored.get("design_notes", ()), "note")
    else:
        stored |= {key: tuple(Diagnostic(**fields) for fields in stored[key]) for key in _DIAGNOSTICS_KEYS}
    stored |= {key: _indices_from_json(stored[key]) for key in _INDICES_KEYS if stored.get(key)}
    return Summary(**{key: value for key, value in stored.items() if key not in _MESSAGE_KEYS})


def _warning_from_old_format(text: str, stored: dict[str, Any]) -> Diagnostic:
    """Give a warning of format 1 or 2 its code, as far as those formats tell it."""
    if text in stored.get("model_warnings", ()):
        return Diagnostic.warning(MODEL_WARNING, text)
    # These formats mark the warning about omitted indices by its first words alone.
    code = LEFT_OUT if text.startswith("Left out:") else UNCODED
    return Diagnostic.warning(code, text)


def _indices_to_json(indices: Indices) -> dict[str, Any]:
    """Return the indices as plain data. ``remarks`` repeats the texts of the diagnostics, as earlier formats did."""
    diagnostics = [diagnostic._asdict() for diagnostic in indices.diagnostics]
    return vars(indices) | {"diagnostics": diagnostics, "remarks": indices.remarks}


def _indices_from_json(stored: dict[str, Any]) -> Indices:
    if "diagnostics" in stored:
        diagnostics = tuple(Diagnostic(**fields) for fields in stored["diagnostics"])
    else:
        diagnostics = uncoded(stored["remarks"], "note")
    rows = tuple(Index(*row) for row in stored["rows"])
    return Indices(rows, stored["method"], stored["calls"], diagnostics)
