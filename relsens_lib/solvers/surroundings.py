"""Settings of the whole process that a call needs, made safe for workers that have several threads."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

Heard = tuple[str, type[Warning], str, int]  # a warning's text, category, file and line

_shown: dict[str, dict[Any, Any]] = {}  # for each file, what Python keeps in order to show a warning only once
_listener: ContextVar[list[Heard] | None] = ContextVar("listener", default=None)


class _Shared:
    """A context that the first thread enters and the last one leaves. A thread with other arguments waits its turn."""

    def __init__(self, context: Callable[..., AbstractContextManager[Any]]) -> None:
        self._context = context
        self._turn = threading.Condition()
        self._entered = ExitStack()
        self._users: list[int] = []
        self._arguments: tuple[Any, ...] = ()

    @contextmanager
    def __call__(self, *arguments: Any) -> Iterator[None]:
        thread = threading.get_ident()
        with self._turn:
            self._turn.wait_for(lambda: not self._users or arguments == self._arguments or thread in self._users)
            if not self._users:
                self._entered.enter_context(self._context(*arguments))
                self._arguments = arguments
            self._users.append(thread)
        try:
            with nullcontext() if arguments == self._arguments else self._context(*arguments):
                yield
        finally:
            with self._turn:
                self._users.remove(thread)
                if not self._users:
                    self._entered.close()
                    self._turn.notify_all()


@_Shared
@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """As contextlib.chdir, but for a worker whose own folder may have been removed."""
    with ExitStack() as way_back:
        with suppress(FileNotFoundError):
            way_back.callback(os.chdir, os.getcwd())
        os.chdir(folder)
        yield


@_Shared
@contextmanager
def _warnings_to_listeners() -> Iterator[None]:
    show = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], filename: str, lineno: int, *rest: Any) -> None:
        if (heard := _listener.get()) is None:
            show(message, category, filename, lineno, *rest)
        elif (warning := (str(message), category, filename, lineno)) not in heard[-1:]:
            heard.append(warning)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = route  # type: ignore[assignment]
        yield


@contextmanager
def listening() -> Iterator[list[Heard]]:
    """Collect this thread's warnings instead of showing them."""
    heard: list[Heard] = []
    token = _listener.set(heard)
    try:
        with _warnings_to_listeners():
            yield heard
    finally:
        _listener.reset(token)


def repeat(heard: list[Heard]) -> None:
    """Give warnings that a worker collected, subject to the filters of this process."""
    for text, category, filename, lineno in heard:
        try:
            warning = category(text)
        except TypeError:  # a category with arguments of its own
            warning = UserWarning(text)
        warnings.warn_explicit(warning, category, filename, lineno, registry=_shown.setdefault(filename, {}))
