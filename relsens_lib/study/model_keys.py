"""The keys of a study that state its model and what counts as failure."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.answers import checked_names, current_call
from ..core.common import Array
from ..core.diagnostics import warn
from ..inputs.base import Inputs, even_points
from ..solvers.criterion import Criterion, Failure
from ..solvers.external.outputs import ALL, Output
from ..solvers.external.program import ExternalProgram
from ..solvers.model import Model, innermost
from ..solvers.traits import FORMAT_PROBES, Traits, check_formats, check_unused, traits_of
from .fields import Field
from .input_keys import Variables
from .source import SourceFunction

MOST_RETRIES = 100  # a call that fails so often will not succeed
_PROGRAM_KEYS = ("command", "template", "input_file", "files", "outputs", "output_file", "timeout", "retries")


class FormulaModel:
    """A failure criterion that is the whole model."""

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion
        facts = json.dumps([str(criterion), criterion.names, criterion.constants])
        self.traits = Traits(identity=hashlib.sha256(facts.encode()).hexdigest(), modes=criterion.modes)

    def __call__(self, x: Array) -> Array:
        margins = self._criterion.margins if current_call.get().tolerant else self._criterion.defined_margins
        return margins(x, outputs=x[:, :0])


def read_failure(field: Field) -> Failure:
    return field.text() if field.is_text else {mode: own.text() for mode, own in field.named().items()}


def read_model(
    keys: dict[str, Field], variables: Variables, base: Path, workdir: Path | None
) -> Callable[..., Any] | None:
    """The function or program, checked against the inputs and the criterion. None if there are only samples."""
    failure = keys.get("failure")
    if "limit_state" not in keys:
        criterion = failure and read_criterion(failure, variables, None if "samples" in keys else ())
        if not criterion or "samples" in keys:
            return None
        warn(*check_unused(variables.listed, criterion.used))
        return FormulaModel(criterion)
    field = keys["limit_state"]
    with field.blamed():
        is_python = field.is_text or "function" in field.entries()
        function = (
            _function(field, variables, base, failure) if is_python else _program(field, variables, base, workdir)
        )
    if bool(function.traits.output_names) != bool(failure):
        raise field.error("outputs and the key 'failure' go together: it says which values of the outputs are failure")
    stated: dict[str, Any] = {}
    if failure:
        try:
            read_criterion(failure, variables, function.traits.output_names)
        except ValueError as error:
            if field.is_text:
                error.add_note(
                    f"To name several outputs, write limit_state: {{function: {field.text()}, outputs: [a, b]}}"
                )
            raise
        stated = criterion_options(read_failure(failure), variables.inputs, variables.constants)
    with (failure or field).blamed():
        model = Model(function, **stated)
    with field.blamed():
        model.as_limit_state(variables.inputs)
    return function


def criterion_options(failure: Failure, inputs: Inputs, constants: dict[str, float] | None) -> dict[str, Any]:
    """Return the arguments with which a ``Model`` judges a study's outputs."""
    return {"failure": failure, "names": inputs.names, "constants": constants}


def read_criterion(field: Field, variables: Variables, outputs: tuple[str, ...] | None) -> Criterion:
    """The criterion. Each mode is tried alone first, so that a fault gets that mode's line."""
    for own in [] if field.is_text else field.named().values():
        with own.blamed():
            Criterion(own.text(), variables.inputs.names, variables.constants, outputs)
    with field.blamed():
        return Criterion(read_failure(field), variables.inputs.names, variables.constants, outputs)


def _function(field: Field, variables: Variables, base: Path, failure: Field | None) -> SourceFunction:
    """With a criterion and no list of outputs, the function's one value goes by the function's name."""
    keys = {"function": field} if field.is_text else field.entries(("function", "outputs"), required=["function"])
    listed = [name.text() for name in keys["outputs"].one_or_more()] if "outputs" in keys else []
    reference, outputs = keys["function"].verbatim(), checked_names(listed, "outputs")
    function = SourceFunction(reference, base, variables.listed, variables.constants, outputs)
    program = traits_of(innermost(function.load()))
    warn(*check_formats(program, lambda: function.with_constants(even_points(variables.inputs, FORMAT_PROBES))))
    if failure and not function.traits.output_names:
        function.traits = replace(function.traits, output_names=(function.name,))
    return function


def _program(field: Field, variables: Variables, base: Path, workdir: Path | None) -> ExternalProgram:
    keys = field.entries((*_PROGRAM_KEYS, "function"), required=("command", "template"))
    command = keys.pop("command")
    readers: dict[str, Callable[[Field], Any]] = {
        "timeout": Field.number,
        "retries": lambda field: field.whole(0, MOST_RETRIES),
        "files": lambda field: [file.path(Path()) for file in field.one_or_more()],
        "outputs": lambda field: {name: _output(place) for name, place in field.named().items()},
    }
    options = {key: readers.get(key, Field.verbatim)(value) for key, value in keys.items()}
    words = command.verbatim() if command.is_text else [word.verbatim() for word in command.items()]
    names, constants = variables.inputs.names, variables.constants
    return ExternalProgram(words, names, constants=constants, base=base, workdir=workdir, **options)


def _output(field: Field) -> dict[str, Any]:
    keys = field.entries(("file", "after", "row", "column", "pattern", "pick"))
    place: dict[str, Any] = {key: own.verbatim() for key, own in keys.items()}
    place |= {key: keys[key].number() for key in ("row", "column") if key in keys and place[key] != ALL}
    with field.blamed():
        Output.of(field.key, place)
    return place
