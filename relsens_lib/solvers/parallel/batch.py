"""The caller's side of a batch: share the points among joblib's workers, and gather their answers."""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import joblib
import numpy as np
from joblib.parallel import LokyBackend, ThreadingBackend

from ...basics.common import Array, listing, progress
from ...core.answers import CheckedFunction, ModelError, format_point
from ..journal.recorder import Recorder
from ..surroundings import CapturedWarning, reissue_warnings
from .cluster import adapt_dask_backend, is_dask
from .task_status import TaskStatusFile, create_status_file
from .tasks import BatchSettings, run_bundle

# A vectorised function that has workers or a journal gets at most this many rows at a time.
_MOST_ROWS_PER_TASK = 1000
# With n_jobs=-1, a batch is split as if there were this many workers. A cluster would take seconds to tell its size.
_ASSUMED_WORKERS = 16
# Each worker gets about this many bundles. That is enough for the workers to finish together, and few enough that
# sending the bundles costs little.
_BUNDLES_PER_WORKER = 40


class Batch:
    """New calls of ``function`` at the rows of ``x``. The attributes hold the results once ``run`` has returned.

    Attributes
    ----------
    values : ndarray
        The margins or outputs at each point, or NaN where there is no answer.
    finished_points : int
        How many points have been dealt with so far.
    fatal_error : Exception or None
        The first error that must end the run. It is kept and not raised, so that the calls under way can finish.
    last_fault : Exception or None
        The latest error of any call, fatal or not.
    """

    def __init__(self, function: CheckedFunction, x: Array, recorder: Recorder | None, n_jobs: int) -> None:
        self._function = function
        self._x = x
        self._recorder = recorder
        self._n_jobs = n_jobs
        # No task is larger than one worker's share, so that a small batch keeps all workers busy too.
        rows_per_worker = math.ceil(len(x) / (n_jobs if n_jobs > 0 else _ASSUMED_WORKERS))
        self._rows_per_task = min(_MOST_ROWS_PER_TASK, rows_per_worker) if function.vectorized else 1
        self._tasks = range(math.ceil(len(x) / self._rows_per_task))
        self._unreturned_tasks: set[int] = set()
        self.values = function.unanswered(len(x))
        self.finished_points = 0
        self.fatal_error: Exception | None = None
        self.last_fault: Exception | None = None

    def run(self, *, first_task_alone: bool) -> None:
        """Make the calls. With ``first_task_alone``, they are made one at a time until there is an answer.

        A wrong set-up then costs one call, and every worker gets the text of the first good one.
        """
        backend, _ = joblib.parallel.get_active_backend()
        with progress("model", len(self._x)) as self._progress_bar:
            if not is_dask(backend) and joblib.effective_n_jobs(self._n_jobs) == 1:
                self._run_serially()
            elif isinstance(backend, LokyBackend | ThreadingBackend) and sys.platform != "win32":
                # Workers on this machine write to the journal themselves, so no call is lost on the way back.
                with create_status_file(len(self._tasks)) as status_file:
                    settings = BatchSettings(self._function, status_file.path, self._recorder)
                    for tasks in self._rounds(first_task_alone):
                        self._distribute(settings, tasks, status_file=status_file)
            else:
                # Other workers may not see the journal. Each call comes back by itself, and is stored here.
                settings = BatchSettings(self._function, on_dask=is_dask(backend))
                for tasks in self._rounds(first_task_alone):
                    self._distribute(settings, tasks, adapt_dask_backend(backend) if settings.on_dask else None)

    def _rounds(self, first_task_alone: bool) -> Iterator[range]:
        """Yield the tasks that may run side by side, each time that the earlier ones are done."""
        tasks = self._tasks
        while tasks and not self.fatal_error:
            size = 1 if first_task_alone and np.isnan(self.values).all() else len(tasks)
            yield tasks[:size]
            tasks = tasks[size:]

    def _run_serially(self) -> None:
        for task in self._tasks:
            x = self._x[self._rows_of(task)]
            values, error = self._function.attempt(x)
            if self._recorder:
                self._recorder.store(x, values)
            self._accept_result(task, values, error)
            if self.fatal_error:
                return

    def _distribute(
        self, settings: BatchSettings, tasks: range, backend: Any = None, status_file: TaskStatusFile | None = None
    ) -> None:
        """Send the tasks to the workers of ``backend``, or of joblib's active one, and collect the results."""
        # The caller stores the calls only if the workers cannot. A finished call must then not wait for others.
        recorder = None if settings.recorder else self._recorder
        n_workers = max((backend or joblib).effective_n_jobs(self._n_jobs), 1)
        bundle_size = 1 if recorder else max(1, len(tasks) // (_BUNDLES_PER_WORKER * n_workers))
        parallel = joblib.Parallel(self._n_jobs, backend, return_as="generator_unordered", batch_size=1)
        finished_bundles = parallel(self._make_bundles(settings, tasks, bundle_size))
        try:
            for results, captured_warnings, first_texts in finished_bundles:
                for task, values, task_error in results:
                    if recorder:
                        recorder.store(self._x[self._rows_of(task)], values, defer_commit=True)
                    self._accept_result(task, values, task_error)
                self._reissue_warnings(captured_warnings)
                self._share_first_texts(first_texts)
                if self.fatal_error and status_file:
                    status_file.stop()
        except BaseException as error:
            if status_file:
                status_file.stop()
            self._explain_worker_death(error, status_file)
            # This makes joblib end its workers and raise the error again.
            finished_bundles.throw(error)

    def _make_bundles(self, settings: BatchSettings, tasks: range, bundle_size: int) -> Iterator[Any]:
        """Yield each bundle as a delayed call, when joblib asks for more work."""
        for start in range(0, len(tasks), bundle_size):
            # After a fatal error no new bundle is sent, but those under way are still collected.
            if self.fatal_error:
                return
            bundled_tasks = tasks[start : start + bundle_size]
            self._unreturned_tasks.update(bundled_tasks)
            bundle = {task: self._x[self._rows_of(task)].tolist() for task in bundled_tasks}
            yield joblib.delayed(run_bundle)(settings, bundle)

    def _accept_result(self, task: int, values: Array, error: Exception | None) -> None:
        self._unreturned_tasks.discard(task)
        self.values[self._rows_of(task)] = values
        self.last_fault = error or self.last_fault
        self._progress_bar.update(len(values))
        self.finished_points += len(values)
        if self._function.is_fatal(error):
            self.fatal_error = self.fatal_error or error

    def _reissue_warnings(self, captured: list[CapturedWarning]) -> None:
        """Issue a worker's warnings here. If the caller's filters turn one into an error, that error is fatal."""
        try:
            reissue_warnings(captured)
        except Warning as error:
            self.fatal_error = self.fatal_error or error

    def _share_first_texts(self, texts: dict[str, Any]) -> None:
        """Keep a worker's first texts for all later calls. Several workers have some if a function hides a program."""
        shared = self._function.first_texts
        try:
            for key, text in texts.items():
                assert shared is not None
                shared.setdefault(key, text).hold(text)
        except ModelError as error:
            self.fatal_error = self.fatal_error or ModelError(f"The external program {error}")

    def _explain_worker_death(self, error: BaseException, status_file: TaskStatusFile | None) -> None:
        """If ``error`` says that a worker died, add the points that were being calculated to its message."""
        # Dask is optional, so its error is recognised by name.
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            return
        tasks = status_file.running_tasks() if status_file else sorted(self._unreturned_tasks)
        if not tasks:
            return
        points = listing((f"x = {format_point(self._x[task * self._rows_per_task])}" for task in tasks), most=100)
        where = f"on pieces of up to {self._rows_per_task} rows that start at" if self._function.vectorized else "at"
        note = f"A worker died. The calls in flight were {where} {points}"
        if isinstance(error, BrokenExecutor):
            error.args = (f"{error}\n{note}",)
        else:
            # Dask's error builds its message by itself, so the points go into a note.
            error.add_note(note)

    def _rows_of(self, task: int) -> slice:
        return slice(task * self._rows_per_task, (task + 1) * self._rows_per_task)
