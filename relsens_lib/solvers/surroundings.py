"""Settings of the whole process that a model call changes: the working folder, the warnings and the signals.

A Dask worker makes several calls at once, each in a thread. If each thread changed and restored the folder or the
warnings by itself, the first to finish would undo the change for the others.

SIGTERM and SIGHUP are made to act as Ctrl-C, so that a job's time limit or a closed terminal ends a run cleanly.
"""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

# A warning is sent from a worker to the caller as its text, category, file name and line number.
CapturedWarning = tuple[str, type[Warning], str, int]

# Python needs a registry for each source file, in order to show a repeated warning only once.
_warning_registries: dict[str, dict[Any, Any]] = {}
# This is the list that receives the current thread's warnings, or None if the thread is not capturing any.
_captured_in_thread: ContextVar[list[CapturedWarning] | None] = ContextVar("captured_in_thread", default=None)
# Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class _SharedBetweenThreads:
    """A decorator for a context manager, so that only the first thread enters it and only the last one leaves it.

    A thread that wants the context with other arguments waits until all the threads inside have left.
    """

    def __init__(self, context: Callable[..., AbstractContextManager[Any]]) -> None:
        self._context = context
        self._condition = threading.Condition()
        self._entered_context = ExitStack()
        self._threads_inside: list[int] = []
        self._arguments: tuple[Any, ...] = ()

    @contextmanager
    def __call__(self, *arguments: Any) -> Iterator[None]:
        thread = threading.get_ident()

        def may_enter() -> bool:
            # A thread that is already inside must not wait, since it would be waiting for itself.
            return not self._threads_inside or arguments == self._arguments or thread in self._threads_inside

        with self._condition:
            self._condition.wait_for(may_enter)
            if not self._threads_inside:
                self._entered_context.enter_context(self._context(*arguments))
                self._arguments = arguments
            self._threads_inside.append(thread)
        try:
            # A nested use with other arguments gets a second context, inside the shared one.
            with nullcontext() if arguments == self._arguments else self._context(*arguments):
                yield
        finally:
            with self._condition:
                self._threads_inside.remove(thread)
                if not self._threads_inside:
                    self._entered_context.close()
                    self._condition.notify_all()


@_SharedBetweenThreads
@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Change the working folder for a while. Unlike contextlib.chdir, this works if the present folder is gone."""
    with ExitStack() as restore:
        with suppress(FileNotFoundError):
            restore.callback(os.chdir, os.getcwd())
        os.chdir(folder)
        yield


@_SharedBetweenThreads
@contextmanager
def _route_warnings_by_thread() -> Iterator[None]:
    """Send each warning to the list of the thread that issued it. Threads without a list show theirs as usual."""
    show_as_usual = warnings.showwarning

    def route(message: Warning | str, category: type[Warning], filename: str, lineno: int, *rest: Any) -> None:
        captured = _captured_in_thread.get()
        if captured is None:
            show_as_usual(message, category, filename, lineno, *rest)
            return
        warning = (str(message), category, filename, lineno)
        # A model may issue the same warning in every call, so immediate repeats are dropped.
        if not captured or warning != captured[-1]:
            captured.append(warning)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = route  # type: ignore[assignment]
        yield


@contextmanager
def capture_warnings() -> Iterator[list[CapturedWarning]]:
    """Collect this thread's warnings in a list instead of showing them."""
    captured: list[CapturedWarning] = []
    token = _captured_in_thread.set(captured)
    try:
        with _route_warnings_by_thread():
            yield captured
    finally:
        _captured_in_thread.reset(token)


def reissue_warnings(captured: list[CapturedWarning]) -> None:
    """Issue the warnings that a worker has captured, subject to the filters of this process."""
    for text, category, filename, lineno in captured:
        try:
            warning = category(text)
        except TypeError:
            # The category needs other arguments than a text, and these were not captured.
            warning = UserWarning(text)
        registry = _warning_registries.setdefault(filename, {})
        warnings.warn_explicit(warning, category, filename, lineno, registry=registry)


class Terminated(SystemExit, KeyboardInterrupt):
    """The exception for SIGTERM and SIGHUP, which is caught wherever Ctrl-C is.

    If nothing catches it, Python exits with its ``code``, which is 128 plus the number of the signal.
    """


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Raise Terminated on SIGTERM and SIGHUP while the context lasts, unless the signal is handled or ignored."""
    earlier_exception = sys.exception()

    def interrupt(number: int, frame: FrameType | None) -> None:
        # A second signal must not cut short the clean-up after the first.
        is_cleaning_up = isinstance(sys.exception(), KeyboardInterrupt) and sys.exception() is not earlier_exception
        if not is_cleaning_up:
            raise Terminated(128 + number)

    # Python lets only the main thread set a signal handler.
    in_main_thread = threading.current_thread() is threading.main_thread()
    unhandled = [number for number in _SIGNALS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in unhandled:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in unhandled:
            # If the model has installed a handler meanwhile, that handler stays.
            if signal.getsignal(number) is interrupt:
                signal.signal(number, signal.SIG_DFL)
