"""The worker's side: make a bundle of calls, and store each one before starting the next."""

import copy
import os
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ...core.answers import CheckedFunction, ModelError, never
from ...core.common import Array
from ..external.guardian import end_with
from ..journal.recorder import Recorder
from ..surroundings import Heard, listening
from .board import Board, open_board
from .cluster import cancellation

_QUICK_CALL = 0.02  # seconds; below this, a commit of about 1 ms for each call would cost over 5% of the throughput
_IMPORT = uuid.uuid4().hex  # tells apart processes that have the same id on different machines


def this_process() -> str:
    return f"{_IMPORT}-{os.getpid()}"


Outcome = tuple[int, Array, Exception | None]  # a task's number, margins and error
Bundle = dict[int, list[list[float]]]  # the points of some tasks; a task is one point, or a piece of a vectorised batch


@dataclass(frozen=True)
class Job:
    """What all tasks of a batch share. Only workers on the caller's machine get a board and a recorder."""

    limit_state: CheckedFunction
    board_path: str | None = None
    recorder: Recorder | None = None
    head_start: bool = False
    on_dask: bool = False
    caller: str = field(default_factory=this_process)
    caller_pid: int = field(default_factory=os.getpid)


def work(job: Job, bundle: Bundle) -> tuple[list[Outcome], list[Heard]]:
    """Make the tasks of ``bundle`` in order, until one fails or the run stops."""
    if job.caller == this_process():  # in a thread, warnings and errors reach the caller as they are
        return list(_outcomes(job, bundle)), []
    if job.board_path:
        end_with(job.caller_pid)
    with listening() as heard:
        outcomes = [(task, margins, error and _portable(error)) for task, margins, error in _outcomes(job, bundle)]
    return outcomes, heard


def _outcomes(job: Job, bundle: Bundle) -> Iterator[Outcome]:
    if job.board_path:
        with open_board(job.board_path) as board:
            yield from _on_the_callers_machine(job, bundle, board)
    else:
        yield from _remotely(job.limit_state, bundle, cancellation() if job.on_dask else never)


def _on_the_callers_machine(job: Job, bundle: Bundle, board: Board) -> Iterator[Outcome]:
    if job.head_start and 0 not in bundle:
        board.wait_for_first_task()
    for task, points in bundle.items():
        if board.is_stopped() or board.is_abandoned():
            return
        x, start = np.array(points), time.monotonic()
        board.start(task)
        margins, error = job.limit_state.attempt(x, board.is_abandoned)
        if job.limit_state.is_fatal(error):
            board.stop()
        if job.recorder:
            job.recorder.store(x, margins, hurry=time.monotonic() - start < _QUICK_CALL)
        board.finish(task)
        yield task, margins, error


def _remotely(limit_state: CheckedFunction, bundle: Bundle, abandoned: Callable[[], bool]) -> Iterator[Outcome]:
    for task, points in bundle.items():
        margins, error = limit_state.attempt(np.array(points), abandoned)
        yield task, margins, error
        if limit_state.is_fatal(error) or abandoned():
            return


def _portable(error: Exception) -> Exception:
    """An error that cannot be rebuilt in the caller would break the whole pool of workers."""
    try:
        copy.deepcopy(error)
    except Exception:
        return ModelError("\n".join([f"The limit state raised {error!r}", *getattr(error, "__notes__", ())]))
    return error
