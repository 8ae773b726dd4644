"""A limit state computed by another program."""

import hashlib
import json
import os
import re
import shutil
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any, TypeVar

from ...core.answers import FailedCall, ModelError, checked_names, current_call
from ...core.common import Array, PathLike, count, number
from ...core.diagnostics import warn
from ...core.limit_state import LimitState
from ...inputs.base import Inputs
from ..criterion import checked_constants
from ..model import Model
from ..traits import Traits, check_formats
from .command import split_command
from .deck import Deck, digest, inside_the_folder
from .guardian import guarded, pipe_to_guardian
from .outputs import PRINTED, Output, last_line, margins_on_last_line

_LOOK_INTERVAL = 0.5  # seconds between looks at whether a call is still wanted
_PREFIX = "relsens-call-"
MOST_KEPT = 10  # folders of failed calls that did not stop the run; more would fill the disk and tell nothing new

Result = TypeVar("Result")


class ExternalProgram:
    r"""Run a program once per point, without a shell, each call in a folder of its own.

    Wrap this in ``Model`` for a failure criterion, workers or a journal. Without ``outputs``, the last line that the
    program prints must be the value of g or, with modes, a number for each. Whatever the program started ends with the
    call.

    Parameters
    ----------
    command : str or list of str
        A string is split by shell quoting rules, except that Windows paths keep their backslashes. Words that name
        files in ``base`` become absolute paths.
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
        ``{"pattern": r"S_max = (\S+)"}``. Without a file, it is sought in what the program prints.
    output_file : str, optional
        Without ``outputs``, the file whose last line is read instead of what the program prints.
    timeout : float
        Seconds for one call.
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
        outputs: Mapping[str, Mapping[str, Any]] | None = None,
        output_file: str | None = None,
        timeout: float = 3600,
        retries: int = 0,
        workdir: PathLike | None = None,
        base: PathLike = ".",
    ) -> None:
        words = split_command(command) if isinstance(command, str) else [os.fspath(word) for word in command]
        self.input_names, self._retries = tuple(names), count(retries, "retries", least=0)
        self.constants, self._timeout = checked_constants(constants), number(timeout, "timeout")
        if self._timeout <= 0:
            raise ValueError(f"timeout must be positive, not {timeout!r}")
        if both := self.constants.keys() & self.input_names:
            raise ValueError(f"{both.pop()!r} is both an input and a constant")
        self._workdir = None if workdir is None else Path(workdir).absolute()
        folder, input_file = Path(os.path.abspath(base)), input_file or Path(template).name
        self.deck = Deck(Path(base, template), input_file, files, folder, [*self.input_names, *self.constants])
        self._output_file, self._outputs = output_file, _outputs(outputs, output_file)
        self.output_names = tuple(self._outputs)
        self.description = f"{' '.join(words)}, on the template {Path(template).name}"
        self.description += "".join(f"; output {name} ({place})" for name, place in self._outputs.items())
        named = self._files_named(words, folder)
        self._command = _runnable([str(named.get(word, word)) for word in words], words)
        self._shared = {path: path.stat().st_mtime_ns for path in (*named.values(), *self.deck.copies.values())}
        facts = [
            words,
            list(map(digest, named.values())),
            self.input_names,
            self.deck.main.text,
            input_file,
            output_file,
        ]
        self.identity = hashlib.sha256(json.dumps(facts + self._further_facts()).encode()).hexdigest()

    @property
    def traits(self) -> Traits:
        """What a Model needs to know about the program."""
        return Traits(
            vectorized=False,
            identity=self.identity,
            input_names=self.input_names,
            output_names=self.output_names,
            constants=self.constants,
            first_call_alone=True,
            deck=self.deck,
        )

    def as_limit_state(self, inputs: Inputs) -> LimitState:
        """Wrap the program in a Model, so that it can be passed to a sampler as it is."""
        return Model(self).as_limit_state(inputs)

    def _files_named(self, words: Sequence[str], base: Path) -> dict[str, Path]:
        """The words of the command that name a file in ``base``, and none that each call has for itself."""
        results = [self._output_file or PRINTED, *(output.file for output in self._outputs.values())]
        for name in results:
            if inside_the_folder(name) in self.deck.copies:
                raise ValueError(f"{name} is among the files to copy, so an old result could pass for a new one")
        # The program itself is named in full even if it is copied, since it is not sought in the call's folder.
        own = {word for word in words[1:] if word in results or self.deck.holds(Path(word))}
        own |= {word for word in words[:1] if Path(word) in self.deck.templates}
        return {word: Path(base, word) for word in words if word not in own and os.path.isfile(Path(base, word))}

    def _further_facts(self) -> list[Any]:
        """Nothing for a program that uses none of these, which thus keeps the identity that its journal knows."""
        constants = {
            field.name: self.constants[field.name] for field in self.deck.fields if field.name in self.constants
        }
        outputs = [(name, astuple(output)) for name, output in self._outputs.items()]
        facts = [self.deck.further_digests(), sorted(constants.items()), outputs]
        return facts if any(facts) else []

    def check_formats(self, x: Array) -> None:
        """Refuse a field that would overflow at these points (n, d), or that would round them too coarsely."""
        warn(*check_formats(self.traits, lambda: x))

    def __call__(self, point: Array) -> float | list[float] | dict[str, float]:
        return self._run(point, self._read_result)

    def trace_outputs(self, point: Array) -> tuple[dict[str, float], dict[str, str]]:
        """Call the program once, and return the value of each output and the place where it was found."""

        def read(folder: Path) -> tuple[dict[str, float], dict[str, str]]:
            values = self._read_outputs(folder)
            return values, {name: output.source(folder) for name, output in self._outputs.items()}

        return self._run(point, read)

    def _run(self, point: Array, read: Callable[[Path], Result]) -> Result:
        """Run the program in a new folder, and ``read`` the result from that folder."""
        values = dict(zip(self.input_names, map(float, point), strict=True))
        filled = self.deck.filled(values | self.constants)
        if self._workdir:
            self._workdir.mkdir(parents=True, exist_ok=True)
        for _ in range(self._retries + 1):
            folder, keep = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self._workdir)), False
            try:
                self.deck.write(filled, folder)
                self._execute(folder)
                self._check_shared_files()
                return read(folder)
            except ModelError as error:
                problem, keep = error, self._keeps_failed_folder()
            finally:
                if not keep:
                    _remove(folder)
        at = ", ".join(f"{name} = {value!r}" for name, value in values.items())
        # An error that the run tolerates is only quoted in its diagnostics, which hold no absolute paths.
        place = Path(*folder.parts[-2:]) if current_call.get().tolerant else folder
        see = f". See {place}" if keep else ""
        raise type(problem)(f"The external program {problem} at {at} (tries: {self._retries + 1}){see}")

    def _keeps_failed_folder(self) -> bool:
        if not current_call.get().tolerant:
            return True
        return self._workdir is not None and len(list(self._workdir.glob(f"{_PREFIX}*"))) <= MOST_KEPT

    def _execute(self, folder: Path) -> None:
        pipe_to_guardian(os.getpid())  # the guardian must be there before the solver is
        with (folder / PRINTED).open("wb") as out, (folder / "stderr.txt").open("wb") as err:
            try:
                solver = subprocess.Popen(
                    self._command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
                )
            except OSError as error:
                raise ModelError(f"could not start ({error})") from None
        with guarded(solver):
            status = self._wait(solver)
        if status:
            raise FailedCall(f"exited with status {status} ({_complaint(folder)!r})")

    def _wait(self, solver: subprocess.Popen[bytes]) -> int:
        deadline = time.monotonic() + self._timeout
        while (left := deadline - time.monotonic()) > 0:
            with suppress(subprocess.TimeoutExpired):
                return solver.wait(min(left, _LOOK_INTERVAL))
            if current_call.get().is_abandoned():
                raise InterruptedError("The run that asked for this call has ended")
        raise FailedCall(f"exceeded its time limit of {self._timeout:g} s")

    def _check_shared_files(self) -> None:
        for shared, written in self._shared.items():
            if not shared.exists() or shared.stat().st_mtime_ns != written:
                raise ModelError(
                    f"shares {shared.name} among all calls, and it has changed (if it is output, move it away)"
                )

    def _read_result(self, folder: Path) -> float | list[float] | dict[str, float]:
        if self._outputs:
            return self._read_outputs(folder)
        return margins_on_last_line(folder / (self._output_file or PRINTED), current_call.get().values)

    def _read_outputs(self, folder: Path) -> dict[str, float]:
        found = {}
        for name, output in self._outputs.items():
            try:
                found[name] = output.read(folder)
            except ModelError as error:
                said = f" (it said {complaint!r})" if (complaint := _complaint(folder)) else ""
                raise type(error)(f"gave no value of {name}: it {error}{said},") from None
        return found


def _complaint(folder: Path) -> str:
    """The last line on standard error, or else the first printed one that speaks of an error."""
    with (folder / PRINTED).open(errors="replace") as printed:
        errors = (line.strip() for line in printed if re.match(r"\W*error\b", line, re.IGNORECASE))
        return last_line(folder / "stderr.txt") or next(errors, "")


def _outputs(outputs: Mapping[str, Mapping[str, Any]] | None, output_file: str | None) -> dict[str, Output]:
    """In the order of their names, so that a journal does not depend on the order in which they are listed."""
    if outputs is None:
        return {}
    if not isinstance(outputs, Mapping) or not outputs:
        raise ValueError(f"outputs must map each name to the place of its number, not {outputs!r}")
    if output_file:
        raise ValueError("output_file has no use beside outputs, each of which names its own file")
    return {name: Output.of(name, outputs[name]) for name in sorted(checked_names(outputs, "outputs"))}


def _runnable(command: list[str], words: Sequence[str]) -> list[str]:
    if command[:1] == ["python"] and not shutil.which("python"):
        return [sys.executable, *command[1:]]
    if not command or not shutil.which(command[0]):
        raise ValueError(f"Cannot run the command '{' '.join(words)}': its program is missing or not executable")
    return command


def _remove(folder: Path) -> None:
    """Remove a call's folder, read-only parts included. What cannot be removed must not cost the result."""
    with suppress(OSError):
        folder.chmod(stat.S_IRWXU)
    for parent, folders, files in os.walk(folder):
        for name in folders + files if sys.platform == "win32" else folders:
            with suppress(OSError):
                if not (path := Path(parent, name)).is_symlink():
                    path.chmod(stat.S_IRWXU)
    shutil.rmtree(folder, ignore_errors=True)
