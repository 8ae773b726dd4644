"""Adapting joblib's Dask back end to model calls that are long, and to workers that start late or die."""

import sys
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

# By default, joblib gives up on a cluster that has had no worker for this many seconds. That is too short for a worker
# that is queued in a batch system. So unless the user has chosen another value, the run waits without a limit.
_JOBLIB_DEFAULT_TIMEOUT = 10


def is_dask(backend: Any) -> bool:
    """Tell whether a joblib back end is that of Dask, without importing Dask."""
    return hasattr(backend, "client") and hasattr(backend, "submit_kwargs")


def adapt_dask_backend(backend: Any) -> Any:
    """Wait until the cluster has a worker, and return a back end for one batch with the options of ``backend``."""
    client = backend.client
    if backend.wait_for_workers_timeout == _JOBLIB_DEFAULT_TIMEOUT and not client.nthreads():
        print(f"relsens: waiting for a Dask worker to join {client.scheduler.address}", file=sys.stderr, flush=True)
        # An adaptive cluster starts a worker only when it has work, so it is given a trivial task.
        client.submit(int, pure=False).result()
    n_threads = backend.effective_n_jobs(-1)

    class AdaptedBackend(type(backend)):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int) -> int:
            """Never report a single thread, since joblib would then call the model on this machine instead."""
            return 2 if n_threads == 1 else n_threads

        def submit(self, func: Any, callback: Any = None) -> Future[Any]:
            """Also tell joblib of a task that Dask gives up on, since it would otherwise wait for ever."""

            def report_failure(finished: Future[Any]) -> None:
                if error := finished.exception():
                    callback(error)

            future = super().submit(func, callback)
            future.add_done_callback(report_failure)
            return future

        def abort_everything(self, ensure_ready: bool = True) -> None:
            """Also cancel the tasks. joblib only stops waiting for them, which would leave the solvers running."""
            super().abort_everything(ensure_ready)
            client.cancel(list(self._results))

    adapted = AdaptedBackend(client=client, **backend.submit_kwargs)
    adapted.data_futures = backend.data_futures
    return adapted


def make_cancellation_check() -> Callable[[], bool]:
    """Make a function that tells whether the current Dask task has been cancelled. This works only on a Dask worker."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return lambda: task is not None and task.state == "cancelled"
