"""A scratch file through which a run and its workers on the same machine see each other, with a byte for each task."""

import mmap
import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from ..journal.held import create_held, is_locked

_POLL = 0.01  # seconds between looks at the first task
_WAITING, _RUNNING, _DONE = range(3)  # the states of a task
_STOPPED = -1  # the place of the flag that follows the tasks


class Board:
    """One process's view of the file."""

    def __init__(self, file: IO[bytes], cells: mmap.mmap) -> None:
        self.path: str = file.name
        self._file, self._cells = file, cells

    def start(self, task: int) -> None:
        self._cells[task] = _RUNNING

    def finish(self, task: int) -> None:
        self._cells[task] = _DONE

    def running(self) -> list[int]:
        return [task for task, state in enumerate(self._cells[:_STOPPED]) if state == _RUNNING]

    def stop(self) -> None:
        """Let no further task start."""
        self._cells[_STOPPED] = True

    def is_abandoned(self) -> bool:
        """Whether the run has ended or been killed."""
        return not is_locked(self._file)

    def is_stopped(self) -> bool:
        return bool(self._cells[_STOPPED])

    def wait_for_first_task(self) -> None:
        while not (self._cells[0] == _DONE or self.is_stopped() or self.is_abandoned()):
            time.sleep(_POLL)


@contextmanager
def open_board(path: str) -> Iterator[Board]:
    with open(path, "r+b", buffering=0) as file, mmap.mmap(file.fileno(), 0) as cells:
        yield Board(file, cells)


@contextmanager
def new_board(tasks: int) -> Iterator[Board]:
    path = Path(tempfile.gettempdir(), f"relsens-board-{uuid.uuid4().hex}")
    with create_held(path) as file:
        try:
            file.write(bytes(tasks + 1))
            with open_board(os.fspath(path)) as board:
                yield board
        finally:
            path.unlink(missing_ok=True)
