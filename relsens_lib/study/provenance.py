"""A record of what a study analysed, with digests by which a reviewer can tell its files from any other version."""

from pathlib import Path

from ..basics.common import listing
from ..basics.diagnostics import quote
from ..solvers.external.deck import digest
from ..solvers.external.program import ExternalProgram
from ..solvers.traits import traits_of
from .fields import MOST_NAMES
from .source import SourceFunction
from .spec import Study

# This many digits of a SHA-256 digest are shown. They are few enough to compare by eye, and do not recur by chance.
_SHOWN_DIGITS = 16


def describe_provenance(study: Study, path: Path) -> dict[str, str]:
    """Return a line of text for each of the study's file, samples, model, criterion and constants, by heading."""
    lines = {"Study file": describe_file(path)}
    if study.samples:
        lines["Samples"] = describe_file(study.samples)
    if function := study.limit_state:
        lines["Model"] = f"{_describe_model(function)} (fingerprint {traits_of(function).identity[:_SHOWN_DIGITS]})"
    lines["Failure"] = _describe_criterion(study)
    if study.failed_calls == "failure":
        lines["Failure"] += ". A failed call counts as failure too"
    if study.constants:
        lines["Constants"] = listing((f"{name} = {value:.12g}" for name, value in study.constants.items()), MOST_NAMES)
    return lines


def describe_file(path: Path) -> str:
    """Return the name of a file with the start of its digest."""
    return f"{path.name} (SHA-256 {digest(path)[:_SHOWN_DIGITS]})"


def _describe_model(function: object) -> str:
    if isinstance(function, SourceFunction):
        return f"The function {function.name} in {function.path.name}"
    if isinstance(function, ExternalProgram):
        return f"The program {quote(function.description)}"
    return "The failure criterion itself"


def _describe_criterion(study: Study) -> str:
    if isinstance(study.failure, str):
        return study.failure
    if study.failure:
        return "Any of these modes. " + "; ".join(f"{mode}: {formula}" for mode, formula in study.failure.items())
    if study.samples:
        return "As judged by the tool that made the samples"
    if modes := study.modes or (study.limit_state and traits_of(study.limit_state).modes):
        return f"The model gives a margin of 0 or less for any of the modes {listing(modes)}"
    return "The model gives a margin of 0 or less"
