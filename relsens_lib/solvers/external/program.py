"""The class ExternalProgram, which lets another program, such as a finite element solver, serve as the model.

Each call makes a new folder, writes the input deck into it, runs the program there, and reads the results.
"""

import os
import re
import shutil
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...basics.common import Array, count, number
from ...basics.files import PathLike, open_text
from ...core.answers import FailedCall, ModelError, checked_names, current_call
from ...core.limit_state import LimitState
from ...inputs.base import Inputs
from ..criterion import checked_constants
from ..model import Model
from ..traits import Traits
from .command import is_code, split_command
from .deck import Deck, checked_relative_path, digest
from .fingerprint import Fingerprint
from .functions import FunctionOutput
from .outputs import STDOUT_FILE, Output, read_last_line, read_margins
from .passages import Passage
from .watchdog import ensure_watchdog, kill_on_exit

# While the program runs, relsens checks at this interval, in seconds, whether the run still wants its result.
_POLL_INTERVAL = 0.5
_FOLDER_PREFIX = "relsens-call-"
_STDERR_FILE = "stderr.txt"
# Files that the command names outside the study's folder are copied below this one.
_OUTSIDE_FOLDER = "outside"
# If failed calls do not stop the run, this many of their folders are kept. More would fill the disk and tell nothing.
_MOST_KEPT_FOLDERS = 10

Result = TypeVar("Result")
Place = Mapping[str, Any] | Callable[[Path], Any]


class ExternalProgram:
    r"""Run a program once per point, without a shell, and each call in a new folder.

    Wrap this in ``Model`` for a failure criterion, workers or a journal. Without ``outputs``, the last line that the
    program prints must be the value of g or, with modes, a number for each. Whatever the program started ends with the
    call.

    Parameters
    ----------
    command : str or list of str
        A string is split by shell quoting rules, except that Windows paths keep their backslashes. A program or script
        in ``base`` is run where it is. Each call gets its own copy of any other file there that a word names.
    names : list of str
        The inputs, in order.
    template : path
        Copied into the call's folder, with each ``{{name}}`` replaced by that input's value in at most 20 characters.
        A field may carry a format, as in ``{{A:.6e}}`` or ``{{F:8.2f}}``, or a width alone, as in ``{{E:8}}``.
    input_file : str, optional
        The name of that copy. By default, the template's own.
    files : list of paths
        Further files or folders to copy. Fields in them are filled too.
    constants : mapping, optional
        Further numbers by name, for fields and for the failure criterion.
    outputs : mapping, optional
        For each name, where its number stands: ``{"file": "job.dat", "after": "displacements", "column": 3}``, or
        ``{"pattern": r"S_max = (\S+)"}``. Without a file, it is sought in what the program prints. Every call must
        write the text of the first good one there, apart from the numbers. A function may stand in for a place: it
        gets the path of the call's folder and returns the number, or None for a failed call.
    output_file : str, optional
        Without ``outputs``, the file whose last line is read instead of what the program prints.
    timeout : float
        Seconds for one call, and as many again for the search of a pattern.
    retries : int
        Further tries of a call that exits with an error, times out or gives no number. Then ModelError is raised.
    workdir : path, optional
        Where the calls' folders are made, and failed ones are kept. By default, the temporary folder.
    base : path
        The folder that ``template``, ``files`` and the files in ``command`` are relative to.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> import pathlib, sys, tempfile
    >>> command = [sys.executable, "-c", "print(eval(open('deck.txt').read()))"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "deck.txt").write_text("{{R}} - {{S}}")
    ...     solver = rs.ExternalProgram(command, ["R", "S"], template="deck.txt", base=folder)
    ...     rs.Model(solver)([[5, 3]])
    array([2.])
    """

    def __init__(
        self,
        command: str | Sequence[str],
        names: Sequence[str],
        *,
        template: PathLike,
        input_file: str | None = None,
        files: Sequence[PathLike] = (),
        constants: Mapping[str, float] | None = None,
        outputs: Mapping[str, Place] | None = None,
        output_file: str | None = None,
        timeout: float = 3600,
        retries: int = 0,
        workdir: PathLike | None = None,
        base: PathLike = ".",
    ) -> None:
        words = split_command(command) if isinstance(command, str) else [os.fspath(word) for word in command]
        self.input_names = tuple(names)
        self._retries = count(retries, "retries", least=0)
        self.constants = checked_constants(constants)
        self._timeout = number(timeout, "timeout")
        if self._timeout <= 0:
            raise ValueError(f"timeout must be positive, not {timeout!r}")
        if repeated_names := self.constants.keys() & self.input_names:
            raise ValueError(f"{repeated_names.pop()!r} is both an input and a constant")
        self._workdir = None if workdir is None else Path(workdir).absolute()

        base_folder = Path(os.path.abspath(base))
        input_file = input_file or Path(template).name
        self.deck = Deck(Path(base, template), input_file, files, base_folder, [*self.input_names, *self.constants])
        self._output_file = output_file
        self._outputs = _checked_outputs(outputs, output_file)
        self._text_outputs = {name: place for name, place in self._outputs.items() if isinstance(place, Output)}
        self.output_names = tuple(self._outputs)
        self._first_texts: dict[str, Passage] = {}
        self.description = f"{' '.join(words)}, on the template {Path(template).name}"
        self.description += "".join(f"; output {name} ({place})" for name, place in self._outputs.items())

        command_files = self._find_command_files(words, base_folder)
        # A word may name a file that the program writes, so each call gets a copy. Code must find what lies beside it.
        copied_words = {
            word: path
            for word, path in command_files.items()
            if not is_code(word, words, path, input_file)
            and (path.is_relative_to(base_folder) or not os.path.isabs(word))
        }
        located = command_files | {word: self._place_of_copy(word, base_folder) for word in copied_words}
        self._command = _checked_command([str(located.get(word, word)) for word in words], words)
        self._copies = {located[word]: path for word, path in copied_words.items()}
        # All calls start from these files, so they must not change during a run.
        shared_files = (*command_files.values(), *self.deck.copies.values())
        self._modification_times = {path: path.stat().st_mtime_ns for path in shared_files}

        self._fingerprint = Fingerprint(words, command_files, self.deck, self.constants, self._outputs, output_file)
        self.identity = self._fingerprint.identity(self.input_names)

    @property
    def traits(self) -> Traits:
        """The description of the program that a Model needs."""
        return Traits(
            vectorized=False,
            identity=self.identity,
            parts=self._fingerprint.parts,
            find_order=partial(self._fingerprint.find_order, self.input_names),
            input_names=self.input_names,
            output_names=self.output_names,
            constants=self.constants,
            first_call_alone=True,
            deck=self.deck,
        )

    def as_limit_state(self, inputs: Inputs) -> LimitState:
        """Wrap the program in a Model, so that it can be passed to a sampler as it is."""
        return Model(self).as_limit_state(inputs)

    def _find_command_files(self, words: Sequence[str], base: Path) -> dict[str, Path]:
        """Return the full path for each word of the command that names a file in ``base``.

        A word stays as it is if it names a file in the call's folder, such as the input file or a result.
        """
        result_files = [self._output_file or STDOUT_FILE, *(output.file for output in self._text_outputs.values())]
        for name in result_files:
            if checked_relative_path(name) in self.deck.copies:
                raise ValueError(f"{name} is among the files to copy, so an old result could pass for a new one")
        per_call = {word for word in words[1:] if word in result_files or self.deck.has_file(Path(word))}
        # The program itself gets its full path even if it is copied, since it is not sought in the call's folder.
        # It is left alone only if it is a template.
        if words and Path(words[0]) in self.deck.templates:
            per_call.add(words[0])
        return {word: Path(base, word) for word in words if word not in per_call and os.path.isfile(Path(base, word))}

    def _place_of_copy(self, word: str, base: Path) -> Path:
        """Return where the file that a word names goes in a call's folder. One below ``base`` keeps its path."""
        path = Path(os.path.abspath(base / word))
        return path.relative_to(base) if path.is_relative_to(base) else Path(_OUTSIDE_FOLDER, *path.parts[1:])

    def __call__(self, point: Array) -> float | list[float] | dict[str, float]:
        return self._run(point, self._read_result)

    def trace_outputs(self, point: Array) -> tuple[dict[str, float], dict[str, str]]:
        """Call the program once, and return the value of each output and the place where it was found."""
        values, passages = self._run(point, self._read_outputs)
        sources = {name: f"from {output}" for name, output in self._outputs.items()}
        return values, sources | {name: output.describe(passages[name]) for name, output in self._text_outputs.items()}

    def _run(self, point: Array, read: Callable[[Path], Result]) -> Result:
        """Run the program in a new folder, and ``read`` the result from that folder."""
        values = dict(zip(self.input_names, map(float, point), strict=True))
        filled_templates = self.deck.fill_templates(values | self.constants)
        if self._workdir:
            self._workdir.mkdir(parents=True, exist_ok=True)
        for _ in range(self._retries + 1):
            folder = Path(tempfile.mkdtemp(prefix=_FOLDER_PREFIX, dir=self._workdir))
            keep_folder = False
            try:
                self.deck.write(filled_templates, folder, self._copies)
                self._execute(folder)
                self._check_shared_files(folder)
                return read(folder)
            except ModelError as error:
                last_error = error
                keep_folder = self._should_keep_failed_folder()
            finally:
                if not keep_folder:
                    _remove_folder(folder)

        inputs = ", ".join(f"{name} = {value!r}" for name, value in values.items())
        message = f"The external program {last_error} at {inputs} (tries: {self._retries + 1})"
        if keep_folder:
            # An error that the run tolerates is only quoted in its diagnostics, which hold no absolute paths.
            shown_folder = Path(*folder.parts[-2:]) if current_call.get().tolerant else folder
            message += f". See {shown_folder}"
        raise type(last_error)(message)

    def _should_keep_failed_folder(self) -> bool:
        """Tell whether to keep a failed call's folder. That is always done if the failure stops the run."""
        if not current_call.get().tolerant:
            return True
        if self._workdir is None:
            return False
        return len(list(self._workdir.glob(f"{_FOLDER_PREFIX}*"))) <= _MOST_KEPT_FOLDERS

    def _execute(self, folder: Path) -> None:
        """Run the command in ``folder`` until it ends, and raise an error unless it succeeds."""
        # The watchdog takes a moment to start, during which a running solver would be unprotected.
        ensure_watchdog(os.getpid())
        # Windows starts a batch file only by its full name, which each machine of a cluster must look up for itself.
        command = [shutil.which(self._command[0]) or self._command[0], *self._command[1:]]
        with (folder / STDOUT_FILE).open("wb") as out, (folder / _STDERR_FILE).open("wb") as err:
            try:
                solver = subprocess.Popen(
                    command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
                )
            except OSError as error:
                raise ModelError(f"could not start ({error})") from None
        with kill_on_exit(solver):
            status = self._wait_for_exit(solver)
        if status:
            raise FailedCall(f"exited with status {status} ({_read_error_message(folder)!r})")

    def _wait_for_exit(self, solver: subprocess.Popen[bytes]) -> int:
        """Return the solver's exit status. Raise an error if its time is up, or if the run has ended meanwhile."""
        deadline = time.monotonic() + self._timeout
        while (time_left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return solver.wait(min(time_left, _POLL_INTERVAL))
            if current_call.get().is_abandoned():
                raise InterruptedError("The run that asked for this call has ended")
        raise FailedCall(f"exceeded its time limit of {self._timeout:g} s")

    def _check_shared_files(self, folder: Path) -> None:
        """Refuse a result if a file that all calls use has changed, since calls could then affect each other."""
        for path, modified_at in self._modification_times.items():
            if not path.exists() or path.stat().st_mtime_ns != modified_at:
                raise ModelError(f"shares {path.name} among all calls, and it has changed")
        if len(self._text_outputs) < len(self._outputs):
            for place, path in self._copies.items():
                if (folder / place).is_file() and digest(folder / place) != digest(path):
                    raise ModelError(
                        f"writes {path.name}, of which an old version lies beside the study. Move that away, or a "
                        "function might read it for a new result"
                    )

    def _read_result(self, folder: Path) -> float | list[float] | dict[str, float]:
        if self._outputs:
            return self._read_outputs(folder)[0]
        _check_ngspice(folder, ())
        return read_margins(folder / (self._output_file or STDOUT_FILE), current_call.get().values)

    def _read_outputs(self, folder: Path) -> tuple[dict[str, float], dict[str, Passage]]:
        """Return the value of each output, and the passage of each that is read from a text."""
        # A worker's copy of the program is thrown away, so the model keeps the first texts too.
        shared = current_call.get().first_texts
        first_texts = self._first_texts if shared is None else shared
        keys = {name: f"{self.identity} {name}" for name in self._text_outputs}
        values, passages, errors = {}, {}, []
        for name, output in self._outputs.items():
            try:
                if isinstance(output, Output):
                    first = self._first_texts.get(keys[name]) or first_texts.get(keys[name])
                    passages[name] = output.read(folder, first, self._timeout)
                values[name] = passages[name].picked.value if isinstance(output, Output) else output.read(folder)
            except ModelError as error:
                errors.append((name, error))
        _check_ngspice(folder, [*passages.values(), *(first_texts[key] for key in keys.values() if key in first_texts)])
        if errors:
            # A call that lacks one number has failed, whatever that has done to the text of the others.
            name, cause = max(errors, key=lambda item: isinstance(item[1], FailedCall))
            solver_message = _read_error_message(folder) if isinstance(cause, FailedCall) else ""
            quotation = f" (it said {solver_message!r})" if solver_message else ""
            raise type(cause)(f"gave no value of {name}: it {cause}{quotation},")
        for name, passage in passages.items():
            # Another thread may have finished a first call meanwhile.
            first = self._first_texts.setdefault(keys[name], first_texts.get(keys[name], passage))
            first_texts.setdefault(keys[name], first).hold(passage)
        return values, passages


def _check_ngspice(folder: Path, passages: Iterable[Passage]) -> None:
    """Refuse what ngspice has measured in a part of a run, or in only some runs. It still exits with 0 then."""
    with open_text(folder / _STDERR_FILE) as file:
        complaints = file.read()
    failed = set(re.findall(r"meas\w* \w+ (\S+) .*failed!", complaints))
    if "simulation(s) aborted" in complaints or any(each.picked.line.cells[0] in failed for each in passages):
        raise FailedCall("said that a simulation was aborted, or that its measurement failed!")


def _read_error_message(folder: Path) -> str:
    """Return the program's last line on standard error, or else the first printed line that starts with "error"."""
    with open_text(folder / STDOUT_FILE) as printed:
        error_lines = (line.strip() for line in printed if re.match(r"\W*error\b", line, re.IGNORECASE))
        return read_last_line(folder / _STDERR_FILE) or next(error_lines, "")


def _checked_outputs(
    outputs: Mapping[str, Place] | None, output_file: str | None
) -> dict[str, Output | FunctionOutput]:
    """Check the outputs and sort them by name, so that a journal does not depend on the order of their listing."""
    if outputs is None:
        return {}
    if not isinstance(outputs, Mapping) or not outputs:
        raise ValueError(f"outputs must map each name to the place of its number, not {outputs!r}")
    if output_file:
        raise ValueError("output_file has no use beside outputs, each of which names its own file")
    places = {name: outputs[name] for name in sorted(checked_names(outputs, "outputs"))}
    return {
        name: FunctionOutput(place) if callable(place) else Output.of(name, place) for name, place in places.items()
    }


def _checked_command(command: list[str], given_words: Sequence[str]) -> list[str]:
    """Refuse a command whose program cannot be run. If there is no program "python", this interpreter stands in."""
    if command[:1] == ["python"] and not shutil.which("python"):
        return [sys.executable, *command[1:]]
    if not command or not shutil.which(command[0]):
        raise ValueError(f"Cannot run the command '{' '.join(given_words)}': its program is missing or not executable")
    return command


def _remove_folder(folder: Path) -> None:
    """Remove a call's folder, including read-only parts. Errors are ignored, since they must not cost the result."""
    with suppress(OSError):
        folder.chmod(stat.S_IRWXU)
    for parent, subfolders, files in os.walk(folder):
        # On POSIX only a read-only folder prevents removal, but on Windows a read-only file does too.
        names = subfolders + files if sys.platform == "win32" else subfolders
        for name in names:
            path = Path(parent, name)
            with suppress(OSError):
                if not path.is_symlink():
                    path.chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)
