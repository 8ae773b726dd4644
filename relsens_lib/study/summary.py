"""The results of a study other than its run, and the file summary.json that stores them.

Format 1 has the title, the seed, the indices, the warnings and the versions. Format 2 added the other results.
Format 3 added the diagnostics and the error from the data. It still lists the messages of the diagnostics under the
earlier keys, for programs that read those. Format 4 added the routes, the drivers of each mode, the remedies, the
counts of failing rows, and all else that a report shows, so that drawing one computes nothing.
"""

import json
import re
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ..basics.diagnostics import UNCODED, Diagnostic, messages, uncoded
from ..basics.files import write_text
from ..core.index import Index, Route
from ..core.indices import Indices
from ..core.routes import Routes
from ..decisions.row_counts import Count, RowCounts
from ..indices.sobol import LEFT_OUT
from .warning_log import MODEL_WARNING

FORMAT_VERSION = 4

# These attributes hold an Indices object each, or None.
_INDICES_KEYS = ("indices", "elasticities", "levers", "information")
# These attributes hold a tuple of Diagnostic records each.
_DIAGNOSTICS_KEYS = ("diagnostics", "design_diagnostics")
# These keys hold only the texts of diagnostics. They are still written, for programs that read an earlier format.
_MESSAGE_KEYS = ("warnings", "model_warnings", "design_notes")
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+\d.e,\s]+\]")


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One named mode: its probability with the 95% ``limits``, and its drivers, or else the ``problem`` with those."""

    limits: list[float]
    indices: Indices | None = None
    routes: Routes | None = None
    problem: str = ""


@dataclass(frozen=True, kw_only=True)
class Remedy:
    """A change of the mean or the spread of one adjustable input or group, and the pf that it was found to give.

    Attributes
    ----------
    label, kind : str
        The input or group, and "mean" or "std".
    values : dict
        The present and the new value of each parameter that changes. A group has only the ``factor`` on each moment.
    limits : list of float
        The new pf and its 95% limits.
    meets_target : bool
        Whether it clears the target by enough for a new run to say so. If not, no change that was tried did more.
    is_sampled : bool
        Whether the new pf comes from a run of its own, and not from reweighting.
    """

    label: str
    kind: str
    values: dict[str, list[float]]
    limits: list[float]
    meets_target: bool
    is_sampled: bool


@dataclass(frozen=True, kw_only=True)
class Exhibits:
    """What a report shows of the inputs and the samples.

    Attributes
    ----------
    inputs : dict
        The cells of the table of the inputs, by name and heading.
    shown_inputs : list of str
        The inputs that tables and figures may show, with those first that failure shifts most.
    effective_samples, independent_sets
        What the failure samples are worth, and into how many folds they fall.
    curves, clouds : dict
        For the leading inputs, the numbers of ``plots.curve_table`` and of ``plots.sample_clouds``.
    fitted_pairs : list of dict
        The ``names`` of two inputs, and the normal scores of their ``measured`` rows and of ``fitted`` draws.
    measured : list of dict
        For each table of measurements, the ``rows`` of the inputs in ``clouds`` by name, and the ``failing`` ones.
    """

    inputs: dict[str, dict[str, str]]
    shown_inputs: list[str]
    effective_samples: float
    independent_sets: int
    curves: dict[str, dict[str, list[float | None]]]
    clouds: dict[str, dict[str, list[float]]]
    fitted_pairs: list[dict[str, Any]]
    measured: list[dict[str, dict[str, list[float]]]] = field(default_factory=list)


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
    row_counts : list of RowCounts
        For each table of measurements, how many of its rows fail, beside how many its fit expects to.
    what_if_calls : int
        The model calls for those two, and for ``other_dependence``.
    routes : Routes or None
        The routes of the inputs and groups that ``indices`` has.
    modes : dict
        Each named mode that was found to fail, with the likeliest first.
    adjustable, measurable : list of str or None
        The inputs and groups that advice may name, if the study states them.
    levers : Indices or None
        The elasticities in which each group counts as one input.
    remedies, remedy_calls
        If the target is not met, what a change of the adjustable inputs can do, and the model calls of finding that.
    other_dependence : dict
        Under the keys "independent" and "student", pf under that copula, with its limits ``low`` and ``high``. It is by
        reweighting unless it ``is_sampled``, and ``trouble`` says why it is of no use, if it is not.
    exhibits : Exhibits or None
        The numbers of the report's figures.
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
    row_counts: list[RowCounts] = field(default_factory=list)
    what_if_calls: int = 0
    routes: Routes | None = None
    modes: dict[str, Mode] = field(default_factory=dict)
    adjustable: list[str] | None = None
    measurable: list[str] | None = None
    levers: Indices | None = None
    remedies: list[Remedy] = field(default_factory=list)
    remedy_calls: int = 0
    other_dependence: dict[str, dict[str, Any]] = field(default_factory=dict)
    exhibits: Exhibits | None = None

    @property
    def contradicting_rows(self) -> list[RowCounts]:
        """The tables of measurements that speak against their own fit."""
        return [counts for counts in self.row_counts if counts.is_contradicted]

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
    text = json.dumps(stored, indent=1, default=_to_json)
    # Each list of numbers goes on one line, or the dots of the figures would take thousands.
    write_text(out / "summary.json", _LIST_OF_NUMBERS.sub(lambda found: " ".join(found[0].split()), text))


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
        stored |= {key: tuple(Diagnostic(**each) for each in stored[key]) for key in _DIAGNOSTICS_KEYS}
    stored |= {key: _indices_from_json(stored[key]) for key in _INDICES_KEYS if stored.get(key)}
    stored["routes"] = _routes_from_json(stored.get("routes"))
    stored["modes"] = {name: _mode_from_json(mode) for name, mode in stored.get("modes", {}).items()}
    stored["remedies"] = [Remedy(**each) for each in stored.get("remedies", ())]
    stored["row_counts"] = [
        RowCounts(**each | {"counts": [Count(*count) for count in each["counts"]]})
        for each in stored.get("row_counts", ())
    ]
    stored["exhibits"] = Exhibits(**stored["exhibits"]) if stored.get("exhibits") else None
    return Summary(**{key: value for key, value in stored.items() if key not in _MESSAGE_KEYS})


def _warning_from_old_format(text: str, stored: dict[str, Any]) -> Diagnostic:
    """Give a warning of format 1 or 2 its code, as far as those formats tell it."""
    if text in stored.get("model_warnings", ()):
        return Diagnostic.warning(MODEL_WARNING, text)
    # These formats mark the warning about omitted indices by its first words alone.
    code = LEFT_OUT if text.startswith("Left out:") else UNCODED
    return Diagnostic.warning(code, text)


def _to_json(part: Indices | Routes | Mode | Remedy | RowCounts | Exhibits) -> dict[str, Any]:
    """Return a part of the summary as plain data."""
    stored = {field.name: getattr(part, field.name) for field in fields(part)}
    if isinstance(part, Indices | Routes):
        stored["diagnostics"] = [diagnostic._asdict() for diagnostic in part.diagnostics]
    if isinstance(part, Indices):
        # Earlier formats have the texts of the diagnostics under this key.
        stored["remarks"] = part.remarks
    return stored


def _mode_from_json(stored: dict[str, Any]) -> Mode:
    indices = _indices_from_json(stored["indices"]) if stored["indices"] else None
    return Mode(
        limits=stored["limits"], indices=indices, routes=_routes_from_json(stored["routes"]), problem=stored["problem"]
    )


def _routes_from_json(stored: dict[str, Any] | None) -> Routes | None:
    if stored is None:
        return None
    return Routes(
        tuple(Route(*row) for row in stored["rows"]),
        tuple(Index(*row) for row in stored["totals"]),
        tuple(stored["through"]),
        stored["method"],
        stored["calls"],
        tuple(Diagnostic(**each) for each in stored["diagnostics"]),
    )


def _indices_from_json(stored: dict[str, Any]) -> Indices:
    if "diagnostics" in stored:
        diagnostics = tuple(Diagnostic(**each) for each in stored["diagnostics"])
    else:
        diagnostics = uncoded(stored["remarks"], "note")
    rows = tuple(Index(*row) for row in stored["rows"])
    return Indices(rows, stored["method"], stored["calls"], diagnostics)
