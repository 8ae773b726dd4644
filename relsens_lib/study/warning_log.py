"""Collecting the warnings that arise during a study, for the terminal and for the report."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..basics.diagnostics import UNCODED, Diagnostic, ReliabilityWarning, quote, sending_warnings_to

# This is the code of a warning that the user's model gave.
MODEL_WARNING = "model_warning"
# Python has one hook for the warnings of all threads, so studies in one process must take turns.
_LOCK = threading.RLock()


def describe_error(error: Exception) -> str:
    """Quote an error for a report. The kind is named too, unless it is the library's own ValueError."""
    kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
    return f"{kind}{quote(error).rstrip('.')}"


@contextmanager
def logging_warnings(announce: Callable[[str], None] | None, *folders: Path) -> Iterator[list[Diagnostic]]:
    """Collect each distinct warning in a list, and ``announce`` its message as it arises.

    The library's warnings arrive as ``Diagnostic`` records. Those of the user's model are Python warnings, which are
    intercepted. A report is passed on to other people, so absolute paths in them are cut down to the file name.
    ``folders`` names the study's folders, so that these are recognised even if their names have spaces.
    """
    log: list[Diagnostic] = []

    def record(warning: Diagnostic) -> None:
        if all(warning.message != earlier.message for earlier in log):
            log.append(warning)
            if announce:
                announce(warning.message)

    def intercept(message: Warning | str, category: type[Warning], *location: Any) -> None:
        if issubclass(category, RuntimeWarning | UserWarning):
            # The model may itself use this library on a worker, from where a warning comes back as plain text.
            code = UNCODED if category is ReliabilityWarning else MODEL_WARNING
            record(Diagnostic.warning(code, quote(message, *folders)))

    with _LOCK, sending_warnings_to(record), warnings.catch_warnings(action="default"):
        warnings.showwarning = intercept  # type: ignore[assignment]
        yield log
