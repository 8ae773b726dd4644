"""SIGTERM and SIGHUP act as Ctrl-C, so that a batch system's time limit or a closed terminal ends a run cleanly."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(SystemExit, KeyboardInterrupt):
    """Caught wherever Ctrl-C is. If it is not caught, Python exits with ``code``, which is 128 plus the signal."""


@contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Take over the signals that nobody else handles or ignores, and give them back afterwards."""
    handled_before = sys.exception()

    def interrupt(number: int, frame: FrameType | None) -> None:
        cleaning_up = isinstance(sys.exception(), KeyboardInterrupt) and sys.exception() is not handled_before
        if not cleaning_up:  # a second signal must not cut that short
            raise Terminated(128 + number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in taken:
            if signal.getsignal(number) is interrupt:
                signal.signal(number, signal.SIG_DFL)
