"""The caller's side: share a batch of points among joblib's workers, and gather what they answer."""

import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import joblib
from joblib.parallel import LokyBackend, ThreadingBackend

from ...core.answers import CheckedFunction, format_point
from ...core.common import Array, listing, progress
from ..journal.recorder import Recorder
from ..surroundings import Heard, repeat
from .board import Board, new_board
from .cluster import adapted, is_dask
from .tasks import Job, work

_PIECE = 1000  # rows per call of a vectorised function that has workers or a journal
_MANY_WORKERS = 16  # stands for n_jobs=-1; a cluster would take seconds to tell its size
_BUNDLES = 40  # per worker: enough that the workers finish together, few enough that sending them costs little


class Batch:
    """New calls at the rows of ``x``. After ``run``, ``margins`` has the answers, and NaN where there is none."""

    def __init__(self, limit_state: CheckedFunction, x: Array, recorder: Recorder | None, n_jobs: int) -> None:
        self._limit_state, self._x, self._recorder, self._n_jobs = limit_state, x, recorder, n_jobs
        fair_share = -(-len(x) // (n_jobs if n_jobs > 0 else _MANY_WORKERS))  # so that a small batch is shared too
        self._size = min(_PIECE, fair_share) if limit_state.vectorized else 1
        self._tasks = range(-(-len(x) // self._size))
        self._unreturned: set[int] = set()
        self.margins = limit_state.unanswered(len(x))
        self.finished = 0
        self.fatal: Exception | None = None  # the first error to be raised
        self.last_fault: Exception | None = None

    def run(self, *, head_start: bool) -> None:
        """With ``head_start``, the first task goes ahead of the others, so that a wrong set-up costs one call."""
        backend, n_jobs = joblib.parallel.get_active_backend()[0], self._n_jobs
        with progress("model", len(self._x)) as self._bar:
            if not is_dask(backend) and joblib.effective_n_jobs(n_jobs) == 1:
                self._run_here()
            elif isinstance(backend, LokyBackend | ThreadingBackend) and sys.platform != "win32":
                self._run_on_this_machine(n_jobs, head_start)
            else:
                self._run_remotely(n_jobs, backend, head_start)

    def _run_here(self) -> None:
        for task in self._tasks:
            x = self._x[self._rows(task)]
            margins, error = self._limit_state.attempt(x)
            if self._recorder:
                self._recorder.store(x, margins)
            self._take(task, margins, error)
            if self.fatal:
                return

    def _run_on_this_machine(self, n_jobs: int, head_start: bool) -> None:
        """The workers store their own calls, so none is lost on the way back."""
        with new_board(len(self._tasks)) as board:
            job = Job(self._limit_state, board.path, self._recorder, head_start)
            self._share(job, self._tasks, n_jobs, board=board)

    def _run_remotely(self, n_jobs: int, backend: Any, head_start: bool) -> None:
        """The workers may not see the journal, so each call comes back by itself to be stored here."""
        job = Job(self._limit_state, on_dask=is_dask(backend))
        for tasks in (self._tasks[:1], self._tasks[1:]) if head_start else (self._tasks,):
            if tasks and not self.fatal:
                self._share(job, tasks, n_jobs, adapted(backend) if job.on_dask else None)

    def _share(self, job: Job, tasks: range, n_jobs: int, backend: Any = None, board: Board | None = None) -> None:
        recorder = None if job.recorder else self._recorder
        workers = (backend or joblib).effective_n_jobs(n_jobs)
        size = 1 if recorder else max(1, len(tasks) // (_BUNDLES * max(workers, 1)))
        parallel = joblib.Parallel(n_jobs, backend, return_as="generator_unordered", batch_size=1)
        results = parallel(self._bundles(job, tasks, size))
        try:
            for outcomes, heard in results:
                for task, margins, fault in outcomes:
                    if recorder:
                        recorder.store(self._x[self._rows(task)], margins, hurry=True)
                    self._take(task, margins, fault)
                self._repeat(heard)
                if self.fatal and board:
                    board.stop()
        except BaseException as error:
            if board:
                board.stop()
            self._name_points_in_flight(error, board)
            results.throw(error)  # joblib ends its workers, and raises the error again

    def _bundles(self, job: Job, tasks: range, size: int) -> Iterator[Any]:
        for start in range(0, len(tasks), size):
            if self.fatal:  # start nothing new, but collect what is under way
                return
            bundle = tasks[start : start + size]
            self._unreturned.update(bundle)
            yield joblib.delayed(work)(job, {task: self._x[self._rows(task)].tolist() for task in bundle})

    def _take(self, task: int, margins: Array, error: Exception | None) -> None:
        self._unreturned.discard(task)
        self.margins[self._rows(task)] = margins
        self.last_fault = error or self.last_fault
        self._bar.update(len(margins))
        self.finished += len(margins)
        if self._limit_state.is_fatal(error):
            self.fatal = self.fatal or error

    def _repeat(self, heard: list[Heard]) -> None:
        try:
            repeat(heard)
        except Warning as error:  # the caller's filters make it an error
            self.fatal = self.fatal or error

    def _name_points_in_flight(self, error: BaseException, board: Board | None) -> None:
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            return
        if not (tasks := board.running() if board else sorted(self._unreturned)):
            return
        points = listing((f"x = {format_point(self._x[task * self._size])}" for task in tasks), most=100)
        where = f"on pieces of up to {self._size} rows that start at" if self._limit_state.vectorized else "at"
        note = f"A worker died. The calls in flight were {where} {points}"
        if isinstance(error, BrokenExecutor):
            error.args = (f"{error}\n{note}",)
        else:  # Dask's error builds its text by itself
            error.add_note(note)

    def _rows(self, task: int) -> slice:
        return slice(task * self._size, (task + 1) * self._size)
