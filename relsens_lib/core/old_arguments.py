"""What releases before 0.3 passed to ``Run`` and ``Indices``, or stored in a file, in today's terms."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeVar

from .diagnostics import UNCODED, Diagnostic, Severity

Result = TypeVar("Result")


def uncoded(texts: Iterable[str], severity: Severity) -> tuple[Diagnostic, ...]:
    """Turn plain texts into diagnostics."""
    return tuple(Diagnostic(UNCODED, severity, text) for text in texts)


def origin_of_old_run(calls: int, has_surrogate: bool) -> Literal["sampled", "surrogate", "imported"]:
    """Infer where a run came from, which those releases did not record."""
    if has_surrogate:
        return "surrogate"
    return "sampled" if calls else "imported"


def update_run_arguments(arguments: dict[str, Any]) -> None:
    """Accept ``notes`` and ``doubts`` as texts, and a missing ``origin``."""
    _replace_diagnostics(arguments, "notes", "note")
    _replace_diagnostics(arguments, "doubts", "warning")
    if "origin" not in arguments:
        arguments["origin"] = origin_of_old_run(arguments.get("calls", 0), arguments.get("surrogate") is not None)


def update_indices_arguments(arguments: dict[str, Any]) -> None:
    """Accept ``remarks`` as texts. They stood for the notes and the warnings together."""
    if "remarks" in arguments:
        arguments["diagnostics"] = uncoded(arguments.pop("remarks"), "note")


def _replace_diagnostics(arguments: dict[str, Any], keyword: str, severity: Severity) -> None:
    """Put the texts under ``keyword`` in the place of the diagnostics of this severity."""
    if keyword in arguments:
        others = [diagnostic for diagnostic in arguments.get("diagnostics", ()) if diagnostic.severity != severity]
        arguments["diagnostics"] = (*others, *uncoded(arguments.pop(keyword), severity))


def accepts_old_arguments(update: Callable[[dict[str, Any]], None]) -> Callable[[type[Result]], type[Result]]:
    """Decorate a class so that ``update`` rewrites the keyword arguments of its constructor."""

    def decorate(cls: type[Result]) -> type[Result]:
        construct = cls.__init__

        @functools.wraps(construct)
        def update_and_construct(self: Result, *positional: Any, **arguments: Any) -> None:
            update(arguments)
            construct(self, *positional, **arguments)

        cls.__init__ = update_and_construct  # type: ignore[assignment]
        return cls

    return decorate
