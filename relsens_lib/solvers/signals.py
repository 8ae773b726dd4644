"""Making SIGTERM and SIGHUP act as Ctrl-C, so that a job's time limit or a closed terminal ends a run cleanly."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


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
