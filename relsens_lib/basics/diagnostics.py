"""The outcome of a check, as a record.

A check returns a ``Diagnostic``, and the result that it concerns carries it. A public function ends by calling
``warn``, which is the only place where a diagnostic becomes a Python warning.
"""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Literal, NamedTuple

Severity = Literal["passed", "note", "warning"]

# Old formats of stored results keep only the text of a diagnostic. Such a text gets this code.
UNCODED = "uncoded"

# This matches the folders of an absolute path, on POSIX or Windows. It does not match a unit such as kN/m/s, which has
# a letter before its first slash.
_FOLDERS = re.compile(r"""(?<![^\s'"(=,])(?:[A-Za-z]:)?[\\/](?:[^\s\\/'"]+[\\/])+""")
_LIBRARY = Path(__file__).parents[1]


class ReliabilityWarning(UserWarning):
    """A result that should not be trusted as it stands. The message says what to do."""


class Diagnostic(NamedTuple):
    """What one check found. Runs and indices carry these in ``diagnostics``.

    Attributes
    ----------
    code : str
        The name of the check, such as "noise". Programs should test this, since the message may be reworded.
    severity : {"passed", "note", "warning"}
        A check that "passed" found nothing wrong. A "note" says how a result came about, or what it leaves out.
        A "warning" says that the result may be wrong or incomplete, and is also given as a ``ReliabilityWarning``.
    message : str
        The finding in words, without a final full stop. That of a warning says what to do.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.monte_carlo(column.limit_state, column.inputs, n=10_000, rng=0)
    >>> [(found.code, found.severity) for found in run.diagnostics]
    [('noise', 'passed')]
    """

    code: str
    severity: Severity
    message: str

    @classmethod
    def passed(cls, code: str, message: str) -> "Diagnostic":
        """Record that a check found nothing wrong."""
        return cls(code, "passed", message)

    @classmethod
    def note(cls, code: str, message: str) -> "Diagnostic":
        """Record something that a reader of the result should know."""
        return cls(code, "note", message)

    @classmethod
    def warning(cls, code: str, message: str) -> "Diagnostic":
        """Record a reason not to trust the result."""
        return cls(code, "warning", message)


_receiver: ContextVar[Callable[[Diagnostic], None] | None] = ContextVar("receiver", default=None)


def of_severity(diagnostics: Iterable[Diagnostic], *severities: Severity) -> tuple[Diagnostic, ...]:
    """Select the diagnostics that have one of these severities."""
    return tuple(diagnostic for diagnostic in diagnostics if diagnostic.severity in severities)


def messages(diagnostics: Iterable[Diagnostic], *severities: Severity) -> tuple[str, ...]:
    """Return the messages of the diagnostics that have one of these severities."""
    return tuple(diagnostic.message for diagnostic in of_severity(diagnostics, *severities))


def uncoded(texts: Iterable[str], severity: Severity) -> tuple[Diagnostic, ...]:
    """Turn the plain texts of an old format into diagnostics."""
    return tuple(Diagnostic(UNCODED, severity, text) for text in texts)


def warn(*diagnostics: Diagnostic) -> None:
    """Tell the user of each diagnostic that is a warning.

    It becomes a ``ReliabilityWarning`` at the user's own line of code, unless ``sending_warnings_to`` is in force.
    """
    for diagnostic in of_severity(diagnostics, "warning"):
        if receive := _receiver.get():
            receive(diagnostic)
        else:
            warnings.warn(diagnostic.message, ReliabilityWarning, stacklevel=_frames_to_user())


@contextmanager
def sending_warnings_to(receive: Callable[[Diagnostic], None]) -> Iterator[None]:
    """Make ``warn`` hand each warning to ``receive`` as a record. Other threads are not affected."""
    token = _receiver.set(receive)
    try:
        yield
    finally:
        _receiver.reset(token)


def _frames_to_user() -> int:
    """Count the stack frames from the caller up to the first one outside this library."""
    frame = inspect.currentframe()
    frames = 0
    while frame and Path(frame.f_code.co_filename).is_relative_to(_LIBRARY):
        frame = frame.f_back
        frames += 1
    return frames


def quote(said: object, *folders: Path) -> str:
    """Return what a model or a program said, ready to go into a message.

    Messages are stored and passed on, so each absolute path is cut down to its last part. A folder with spaces in its
    name is only recognised if it is the working folder or one of ``folders``.
    """
    text = str(said)
    for folder in (*folders, Path.cwd()):
        if len(folder.parts) > 1:
            text = re.sub(re.escape(str(folder)) + r"[\\/]", "", text)
    return _FOLDERS.sub("", text)
