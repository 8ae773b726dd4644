"""A trial of a study with one model call, before thousands are spent."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.common import Array, counted
from ..core.diagnostics import Diagnostic, warn
from ..inputs.base import from_natural
from ..inputs.description import dependence, inputs_table
from ..solvers.external.program import ExternalProgram
from ..solvers.model import Model
from .analysis import failure_run, likely_calls, workers_of
from .spec import Study, read_study
from .workers import model_of

_SPANS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
_INSTANT = 0.01  # seconds; the time of so quick a call of a vectorised model says nothing about a large batch


def check_study(path: Path) -> Iterator[str]:
    """Paragraphs for the user, each as soon as it is known. The call is made here, and no journal is touched."""
    study = read_study(path)
    yield f"Inputs\n{inputs_table(study.inputs).to_string()}"
    if links := dependence(study.inputs):
        yield "\n  ".join(["Dependence", *links])
    if study.constants:
        yield _section("Constants", {name: f"{value:g}" for name, value in study.constants.items()})
    with contextlib.chdir(path.absolute().parent):
        if study.samples:
            run = failure_run(study, None)
            yield "\n".join([f"{run}.", *(f"{note}." for note in run.notes)])
        if study.limit_state:
            yield from _one_call(study, model_of(replace(study, journal=None, workers=1, failed_calls="error")))


def _one_call(study: Study, model: Model) -> Iterator[str]:
    medians = from_natural(study.inputs, np.zeros((1, len(study.inputs.names))))
    program = study.limit_state if isinstance(study.limit_state, ExternalProgram) else None
    if program:
        values = dict(zip(study.inputs.names, medians[0].tolist(), strict=True)) | program.constants
        filled = {str(field): repr(field.written(values[field.name])) for field in program.deck.fields}
        yield _section("Fields at the medians", filled)
    start = time.perf_counter()
    if model.criterion:
        outputs, sources = program.trace_outputs(medians[0]) if program else (model.outputs(medians).iloc[0], {})
        seconds = time.perf_counter() - start
        found = {name: f"{value:.7g}  {sources.get(name, '')}".strip() for name, value in outputs.items()}
        yield _section("Outputs", found)
        margins = model.criterion.defined_margins(medians, np.array([[outputs[name] for name in found]]))
    else:
        margins = model.margins(medians)
        seconds = time.perf_counter() - start
    yield _margins(study, model, margins[0])
    if margins.min() <= 0:
        message = "The model fails at the medians, so pf is large. If that is not meant, check the units and the sign"
        warn(Diagnostic.warning("fails_at_medians", message))
    yield _cost(study, model, seconds)


def _section(title: str, entries: dict[str, str]) -> str:
    width = max(map(len, entries))
    return "\n".join([title, *(f"  {name:{width}}  {text}" for name, text in entries.items())])


def _margins(study: Study, model: Model, margins: Array) -> str:
    texts = study.failure if isinstance(study.failure, dict) else {"": study.failure}
    entries = {}
    for mode, margin in zip(model.modes or [""], margins, strict=True):
        criterion = f", by {texts[mode]}" if texts.get(mode) else ""
        entries[f"g of {mode}" if mode else "g"] = f"{margin:.7g} ({'fails' if margin <= 0 else 'safe'}{criterion})"
    return _section("Margin", entries)


def _cost(study: Study, model: Model, seconds: float) -> str:
    calls = likely_calls(study, model) + 2 * study.extra_calls * len(study.inputs.names)
    sentence = f"The call took {seconds:.2g} s. The study is likely to make about {calls:,} calls"
    if study.budget:
        sentence += f" (at most {study.budget})"
    if model.vectorized and seconds < _INSTANT:
        return f"{sentence}, in large batches."
    workers = 1 if study.dask else workers_of(study)
    total = calls * seconds / workers
    unit, length = next((span for span in _SPANS if total >= 2 * span[1]), _SPANS[-1])
    bound = "at most" if model.vectorized else "about"
    duration = f"{bound} {max(total / length, 1):.0f} {unit}"
    return f"{sentence}, which take {duration} with {counted(workers, 'worker')}."
