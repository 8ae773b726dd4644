"""Reading the keys of a study that state its model and what counts as failure.

The model is a Python function, an external program, or a formula in the inputs. A function or a program either gives
the margin g itself, or gives named outputs that the criterion under the key ``failure`` turns into margins.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..basics.common import Array
from ..basics.diagnostics import warn
from ..core.answers import checked_names, current_call
from ..inputs.base import Inputs, even_points
from ..solvers.criterion import Criterion, Failure
from ..solvers.external.outputs import ALL, KEYS, Output
from ..solvers.external.program import ExternalProgram
from ..solvers.model import Model, innermost
from ..solvers.traits import FORMAT_PROBES, Traits, check_formats, check_unused, digest_of, digests_of, traits_of
from .fields import Field
from .input_keys import Variables
from .source import SourceFunction, SourceReader

# A call that has failed this many times will not succeed.
MOST_RETRIES = 100
_PROGRAM_KEYS = ("command", "template", "input_file", "files", "outputs", "output_file", "timeout", "retries")


class FormulaModel:
    """A failure criterion that uses only the inputs and the constants, and is therefore the whole model."""

    def __init__(self, criterion: Criterion) -> None:
        self._criterion = criterion
        # Stored journals hold these names and digests, so their recipe must not change.
        parts = {"the criterion": str(criterion), "the inputs": criterion.names, "the constants": criterion.constants}
        self.traits = Traits(identity=digest_of([*parts.values()]), parts=digests_of(parts), modes=criterion.modes)

    def __call__(self, x: Array) -> Array:
        no_outputs = x[:, :0]
        # A tolerant caller accepts points at which the formula is undefined. For any other, they are an error.
        if current_call.get().tolerant:
            return self._criterion.margins(x, outputs=no_outputs)
        return self._criterion.defined_margins(x, outputs=no_outputs)


def read_failure(field: Field) -> Failure:
    """Return the text of the key ``failure``: one formula, or one for each named mode."""
    if field.is_text:
        return field.text()
    return {mode: formula.text() for mode, formula in field.named_entries().items()}


def read_criterion(field: Field, variables: Variables, outputs: tuple[str, ...] | None) -> Criterion:
    """Parse the key ``failure``. If ``outputs`` is None, any unknown name in it is taken to be an output."""
    if not field.is_text:
        # Each mode is first parsed alone, so that a fault is reported with the line of that mode.
        for formula in field.named_entries().values():
            with formula.locating_errors():
                Criterion(formula.text(), variables.inputs.names, variables.constants, outputs)
    with field.locating_errors():
        return Criterion(read_failure(field), variables.inputs.names, variables.constants, outputs)


def criterion_options(failure: Failure, inputs: Inputs, constants: dict[str, float] | None) -> dict[str, Any]:
    """Return the arguments with which a ``Model`` applies a study's criterion to its outputs."""
    return {"failure": failure, "names": inputs.names, "constants": constants}


def read_model(
    keys: dict[str, Field], variables: Variables, study_folder: Path, workdir: Path | None
) -> Callable[..., Any] | None:
    """Return the study's model, checked against the inputs and the criterion, or None if there are only samples."""
    if "limit_state" not in keys:
        return _read_formula_model(keys, variables)
    field = keys["limit_state"]
    failure = keys.get("failure")
    function: SourceFunction | ExternalProgram
    with field.locating_errors():
        if field.is_text or "function" in field.entries():
            function = _read_function(field, variables, study_folder, has_criterion=failure is not None)
        else:
            function = _read_program(field, variables, study_folder, workdir)
    if bool(function.traits.output_names) != bool(failure):
        raise field.error("outputs and the key 'failure' go together: it says which values of the outputs are failure")

    options: dict[str, Any] = {}
    if failure:
        try:
            read_criterion(failure, variables, function.traits.output_names)
        except ValueError as error:
            if field.is_text:
                error.add_note(
                    f"To name several outputs, write limit_state: {{function: {field.text()}, outputs: [a, b]}}"
                )
            raise
        options = criterion_options(read_failure(failure), variables.inputs, variables.constants)
    # This model is only built to make the checks that a sampler would make, while the lines are still known.
    with (failure or field).locating_errors():
        model = Model(function, **options)
    with field.locating_errors():
        model.as_limit_state(variables.inputs)
    return function


def _read_formula_model(keys: dict[str, Field], variables: Variables) -> FormulaModel | None:
    """Return the criterion as the model of a study without ``limit_state``, or None if the study has samples."""
    if "samples" in keys:
        if "failure" in keys:
            # The criterion is only checked here. It may use any column of the file as an output.
            read_criterion(keys["failure"], variables, outputs=None)
        return None
    criterion = read_criterion(keys["failure"], variables, outputs=())
    warn(*check_unused(variables.all_names, criterion.used))
    return FormulaModel(criterion)


def _read_function(field: Field, variables: Variables, study_folder: Path, has_criterion: bool) -> SourceFunction:
    """Load a Python model. With a criterion and no list of outputs, its one output has the function's name."""
    keys = {"function": field} if field.is_text else field.entries(("function", "outputs"), required=["function"])
    output_names = [name.text() for name in keys["outputs"].one_or_more()] if "outputs" in keys else []
    reference = keys["function"].literal_text()
    outputs = checked_names(output_names, "outputs")
    function = SourceFunction(reference, study_folder, variables.all_names, variables.constants, outputs)
    # The function may wrap an external program, whose fields must suit the values of the inputs.
    wrapped_traits = traits_of(innermost(function.load()))
    warn(*check_formats(wrapped_traits, lambda: function.with_constants(even_points(variables.inputs, FORMAT_PROBES))))
    if has_criterion and not function.traits.output_names:
        function.traits = replace(function.traits, output_names=(function.name,))
    return function


def _read_program(field: Field, variables: Variables, study_folder: Path, workdir: Path | None) -> ExternalProgram:
    """Build an external program, whose arguments are the keys under ``limit_state``."""
    # The key "function" is allowed only so that it can be suggested for a misspelt key.
    keys = field.entries((*_PROGRAM_KEYS, "function"), required=("command", "template"))
    command_field = keys.pop("command")
    readers: dict[str, Callable[[Field], Any]] = {
        "timeout": Field.number,
        "retries": lambda field: field.whole_number(0, MOST_RETRIES),
        "files": lambda field: [file.path(Path()) for file in field.one_or_more()],
        "outputs": lambda field: {
            name: _read_output(entry, study_folder) for name, entry in field.named_entries().items()
        },
    }
    options = {key: readers.get(key, Field.literal_text)(value) for key, value in keys.items()}
    command: str | list[str]
    if command_field.is_text:
        command = command_field.literal_text()
    else:
        command = [word.literal_text() for word in command_field.items()]
    return ExternalProgram(
        command, variables.inputs.names, constants=variables.constants, base=study_folder, workdir=workdir, **options
    )


def _read_output(field: Field, study_folder: Path) -> dict[str, Any] | SourceReader:
    """Return the settings that say where one output stands in the program's files, or the function that reads it."""
    keys = {"function": field} if field.is_text else field.entries((*KEYS, "function"))
    if function := keys.pop("function", None):
        if keys:
            raise field.error(f"{next(iter(keys))} has no use beside function, which reads the call's folder itself")
        with function.locating_errors():
            return SourceReader(function.literal_text(), study_folder)
    ignored = keys.pop("ignore", None)
    settings: dict[str, Any] = {key: value.literal_text() for key, value in keys.items()}
    if ignored:
        settings["ignore"] = [text.literal_text() for text in ignored.one_or_more()]
    for key in ("row", "column"):
        if key in keys and settings[key] != ALL:
            settings[key] = keys[key].number()
    # The program checks the settings too, but could not name the line of this output.
    with field.locating_errors():
        Output.of(field.key, settings)
    return settings
