"""The command ``relsens check``, which tries a study with one model call before thousands are spent on it."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..basics.common import Array, counted
from ..basics.diagnostics import Diagnostic, warn
from ..inputs.base import from_natural
from ..inputs.description import dependence, inputs_table
from ..inputs.fitting.measured import fits_of
from ..solvers.external.program import ExternalProgram
from ..solvers.model import Model
from .analysis import predict_calls, sample_or_read_failures
from .spec import Study, read_study
from .workers import build_model, count_workers

_SECONDS_PER_UNIT = {"days": 86400, "hours": 3600, "minutes": 60}
# If one call of a vectorised model takes fewer seconds than this, its time says nothing about that of a large batch.
_SHORTEST_INFORMATIVE_CALL = 0.01


def check_study(path: Path) -> Iterator[str]:
    """Yield paragraphs that show how the study was understood, each as soon as it is known.

    The model is called once, in this process, at the medians of the inputs. No journal is read or written.
    """
    study = read_study(path)
    yield f"Inputs\n{inputs_table(study.inputs).to_string()}"
    if fits := fits_of(study.inputs):
        yield _format_section("Measurements", {name: str(fit) for name, fit in fits.items()})
    if dependence_lines := dependence(study.inputs):
        yield "\n  ".join(["Dependence", *dependence_lines])
    if study.constants:
        yield _format_section("Constants", {name: f"{value:g}" for name, value in study.constants.items()})
    with contextlib.chdir(path.absolute().parent):
        if study.samples:
            run = sample_or_read_failures(study, None)
            yield "\n".join([f"{run}.", *(f"{note}." for note in run.notes)])
        if study.limit_state:
            model = build_model(replace(study, journal=None, workers=1, failed_calls="error"))
            yield from _call_at_medians(study, model)


def _call_at_medians(study: Study, model: Model) -> Iterator[str]:
    """Call the model once, and yield paragraphs on what went in, what came out and what the study will cost."""
    # The origin of the standard normal space is the point at which each input has its median.
    medians = from_natural(study.inputs, np.zeros((1, len(study.inputs.names))))
    program = study.limit_state if isinstance(study.limit_state, ExternalProgram) else None
    if program:
        values = dict(zip(study.inputs.names, medians[0].tolist(), strict=True)) | program.constants
        filled_fields = {str(field): repr(field.written(values[field.name])) for field in program.deck.fields}
        yield _format_section("Fields at the medians", filled_fields)

    start = time.perf_counter()
    if model.criterion:
        if program:
            outputs, sources = program.trace_outputs(medians[0])
        else:
            outputs = model.outputs(medians).iloc[0].to_dict()
            sources = {}
        seconds = time.perf_counter() - start
        described = {name: f"{value:.7g}  {sources.get(name, '')}".strip() for name, value in outputs.items()}
        yield _format_section("Outputs", described)
        margins = model.criterion.defined_margins(medians, np.array([list(outputs.values())]))
    else:
        margins = model.margins(medians)
        seconds = time.perf_counter() - start

    yield _describe_margins(study, model, margins[0])
    if margins.min() <= 0:
        message = "The model fails at the medians, so pf is large. If that is not meant, check the units and the sign"
        warn(Diagnostic.warning("fails_at_medians", message))
    yield _describe_cost(study, model, seconds)


def _format_section(title: str, entries: dict[str, str]) -> str:
    """Return the title, with the entries below it in two aligned columns."""
    width = max(map(len, entries))
    further_lines = "\n" + " " * (width + 4)
    lines = (f"  {name:{width}}  {further_lines.join(text.splitlines())}" for name, text in entries.items())
    return "\n".join([title, *lines])


def _describe_margins(study: Study, model: Model, margins: Array) -> str:
    """Return a section with the margin of each mode, and whether it fails by its criterion."""
    # A model without named modes is treated as having one mode, whose name is empty.
    criteria = study.failure if isinstance(study.failure, dict) else {"": study.failure}
    entries = {}
    for mode, margin in zip(model.modes or [""], margins, strict=True):
        label = f"g of {mode}" if mode else "g"
        state = "fails" if margin <= 0 else "safe"
        criterion = f", by {criteria[mode]}" if criteria.get(mode) else ""
        entries[label] = f"{margin:.7g} ({state}{criterion})"
    return _format_section("Margin", entries)


def _describe_cost(study: Study, model: Model, seconds_per_call: float) -> str:
    """Say how many calls the study is likely to make, and how long they will take."""
    # Each input has two total indices, and each of those may take the extra calls.
    extra_calls = 2 * study.extra_calls * len(study.inputs.names)
    ends = sorted({calls + extra_calls for calls in predict_calls(study, model)})
    about = "about " if len(ends) == 1 else ""
    calls_text = " to ".join(f"{calls:,}" for calls in ends)
    sentence = f"The call took {seconds_per_call:.2g} s. The study is likely to make {about}{calls_text} calls"
    if model.vectorized and seconds_per_call < _SHORTEST_INFORMATIVE_CALL:
        return f"{sentence}, in large batches."
    # The size of a Dask cluster is not known without connecting to it.
    workers = 1 if study.dask else count_workers(study)
    duration = " to ".join(dict.fromkeys(_format_duration(calls * seconds_per_call / workers) for calls in ends))
    # A vectorised model may need much less time for each point of a batch than for a single point.
    qualifier = "at most" if model.vectorized else "about"
    return f"{sentence}, which take {qualifier} {duration} with {counted(workers, 'worker')}."


def _format_duration(seconds: float) -> str:
    """Write a time in the largest unit of which it holds at least two."""
    for unit, unit_seconds in _SECONDS_PER_UNIT.items():
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.0f} {unit}"
    return f"{max(seconds, 1):.0f} seconds"
