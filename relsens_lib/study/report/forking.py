"""Doing a task in a copy of this process, beside other work. Threads would not help, since drawing is pure Python."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import Pipe, get_context
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def begun_in_a_fork(task: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Begin the ``task``, and yield a function that waits for its result.

    A fork starts at once, with all that is in memory. But only Linux forks safely, and only a process without other
    threads, whose locks would stay locked in the copy. Anywhere else, the function that is yielded does the task.
    """
    if sys.platform != "linux" or threading.active_count() > 1:
        yield task
        return
    receiver, sender = Pipe(duplex=False)

    def do_and_send() -> None:
        # The parent answers an interrupt. If the parent is killed, sending must fail rather than wait for ever.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        receiver.close()
        sender.send(task())

    def result() -> Result:
        try:
            return receiver.recv()
        except (EOFError, OSError):
            # The copy has been killed, as it may be for want of memory.
            return task()

    copy = get_context("fork").Process(target=do_and_send)
    with sender:
        copy.start()
    try:
        yield result
    finally:
        copy.kill()
        copy.join()
        receiver.close()
