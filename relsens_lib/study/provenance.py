"""What a study analysed, with fingerprints by which a checker can tell it from any other version."""

from pathlib import Path

from ..core.common import listing
from ..core.diagnostics import quote
from ..solvers.external.deck import digest
from ..solvers.external.program import ExternalProgram
from ..solvers.traits import traits_of
from .fields import MOST_NAMES
from .source import SourceFunction
from .spec import Study

DIGITS = 16  # of a SHA-256 digest: short enough to compare by eye, and too long to recur by chance


def provenance(study: Study, path: Path) -> dict[str, str]:
    """A line of text under each heading."""
    lines = {"Study file": _file(path)}
    if study.samples:
        lines["Samples"] = _file(study.samples)
    if function := study.limit_state:
        lines["Model"] = f"{_model(function)} (fingerprint {traits_of(function).identity[:DIGITS]})"
    lines["Failure"] = _criterion(study)
    if study.constants:
        lines["Constants"] = listing((f"{name} = {value:.12g}" for name, value in study.constants.items()), MOST_NAMES)
    return lines


def _file(path: Path) -> str:
    return f"{path.name} (SHA-256 {digest(path)[:DIGITS]})"


def _model(function: object) -> str:
    if isinstance(function, SourceFunction):
        return f"The function {function.name} in {function.path.name}"
    if isinstance(function, ExternalProgram):
        return f"The program {quote(function.description)}"
    return "The failure criterion itself"


def _criterion(study: Study) -> str:
    if isinstance(study.failure, str):
        text = study.failure
    elif study.failure:
        text = "Any of these modes. " + "; ".join(f"{mode}: {formula}" for mode, formula in study.failure.items())
    elif study.samples:
        text = "As judged by the tool that made the samples"
    elif modes := study.modes or (study.limit_state and traits_of(study.limit_state).modes):
        text = f"The model gives a margin of 0 or less for any of the modes {listing(modes)}"
    else:
        text = "The model gives a margin of 0 or less"
    return text + (". A failed call counts as failure too" if study.failed_calls == "failure" else "")
