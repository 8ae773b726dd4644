"""The worker's side of a batch: run a bundle of tasks, and return their values, errors and warnings."""

import copy
import os
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...basics.common import Array
from ...core.answers import CheckedFunction, ModelError, never
from ..external.watchdog import exit_with_caller
from ..journal.recorder import Recorder
from ..surroundings import CapturedWarning, capture_warnings
from .cluster import make_cancellation_check
from .task_status import TaskStatusFile, open_status_file

# A call that takes less than this many seconds is committed to the journal together with others. A commit takes about
# 1 ms, so one for each such call would cost over 5% of the throughput.
_QUICK_CALL_SECONDS = 0.02
# This random text tells apart processes that have the same id on different machines.
_PROCESS_TOKEN = uuid.uuid4().hex

# The result of a task is its number, its values and its error, if it had one.
TaskResult = tuple[int, Array, Exception | None]
# A bundle maps the number of each of its tasks to the task's points.
Bundle = dict[int, list[list[float]]]


def this_process() -> str:
    """Return a text that identifies this process among all processes on all machines."""
    return f"{_PROCESS_TOKEN}-{os.getpid()}"


@dataclass(frozen=True)
class BatchSettings:
    """What all tasks of a batch have in common. It is sent to the worker with each bundle.

    Attributes
    ----------
    function : CheckedFunction
        The function to call.
    status_path : str or None
        The path of the batch's TaskStatusFile. Only workers on the caller's machine get one.
    recorder : Recorder or None
        The writer of the journal, if the workers store their calls themselves.
    on_dask : bool
        Whether the workers are those of a Dask cluster.
    caller, caller_pid
        The process that started the batch, as given by ``this_process`` and by ``os.getpid``.
    """

    function: CheckedFunction
    status_path: str | None = None
    recorder: Recorder | None = None
    on_dask: bool = False
    caller: str = field(default_factory=this_process)
    caller_pid: int = field(default_factory=os.getpid)


def run_bundle(
    settings: BatchSettings, bundle: Bundle
) -> tuple[list[TaskResult], list[CapturedWarning], dict[str, Any]]:
    """Run the tasks of ``bundle`` in order, until one has a fatal error or the batch stops.

    Besides their results and warnings, return the first texts of any program that had none yet.
    """
    if settings.caller == this_process():
        # This worker is a thread of the caller, so its warnings and errors need not be packed for sending.
        return list(_run_tasks(settings, bundle)), [], {}
    if settings.status_path:
        exit_with_caller(settings.caller_pid)
    results: list[TaskResult] = []
    known = set(settings.function.first_texts or ())
    with capture_warnings() as captured:
        for task, values, error in _run_tasks(settings, bundle):
            results.append((task, values, error and _make_picklable(error)))
    return (
        results,
        captured,
        {key: text for key, text in (settings.function.first_texts or {}).items() if key not in known},
    )


def _run_tasks(settings: BatchSettings, bundle: Bundle) -> Iterator[TaskResult]:
    if settings.status_path:
        with open_status_file(settings.status_path) as status_file:
            yield from _run_on_callers_machine(settings, bundle, status_file)
    else:
        is_abandoned = make_cancellation_check() if settings.on_dask else never
        yield from _run_remotely(settings.function, bundle, is_abandoned)


def _run_on_callers_machine(
    settings: BatchSettings, bundle: Bundle, status_file: TaskStatusFile
) -> Iterator[TaskResult]:
    """Run the tasks, and store each in the journal before starting the next."""
    for task, points in bundle.items():
        if status_file.is_stopped() or status_file.is_abandoned():
            return
        x = np.array(points)
        started_at = time.monotonic()
        status_file.mark_running(task)
        values, error = settings.function.attempt(x, status_file.is_abandoned)
        if settings.function.is_fatal(error):
            status_file.stop()
        if settings.recorder:
            was_quick = time.monotonic() - started_at < _QUICK_CALL_SECONDS
            settings.recorder.store(x, values, defer_commit=was_quick)
        status_file.mark_done(task)
        yield task, values, error


def _run_remotely(function: CheckedFunction, bundle: Bundle, is_abandoned: Callable[[], bool]) -> Iterator[TaskResult]:
    """Run the tasks on a worker that may share no files with the caller."""
    for task, points in bundle.items():
        values, error = function.attempt(np.array(points), is_abandoned)
        yield task, values, error
        if function.is_fatal(error) or is_abandoned():
            return


def _make_picklable(error: Exception) -> Exception:
    """Replace an error that the caller could not unpickle, since that would break the whole pool of workers."""
    try:
        # A deep copy rebuilds the error in the same way as unpickling does.
        copy.deepcopy(error)
    except Exception:
        return ModelError("\n".join([f"The limit state raised {error!r}", *getattr(error, "__notes__", ())]))
    return error
