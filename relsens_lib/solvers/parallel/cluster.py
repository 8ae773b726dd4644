"""What joblib's Dask back end needs in order to serve a model."""

import sys
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_JOBLIBS_WAIT = 10  # seconds after which joblib by default gives up on a cluster that has no worker


def is_dask(backend: Any) -> bool:
    return hasattr(backend, "client") and hasattr(backend, "submit_kwargs")


def adapted(backend: Any) -> Any:
    """A back end for one batch, with the options of ``backend``. Returns once the cluster has a worker."""
    client = backend.client
    if backend.wait_for_workers_timeout == _JOBLIBS_WAIT and not client.nthreads():
        print(f"relsens: waiting for a Dask worker to join {client.scheduler.address}", file=sys.stderr, flush=True)
        client.submit(int, pure=False).result()  # a task, so that an adaptive cluster starts a worker
    threads = backend.effective_n_jobs(-1)

    class Adapted(type(backend)):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int) -> int:
            """Given one thread, joblib would bypass the cluster and call the model on this machine."""
            return 2 if threads == 1 else threads

        def submit(self, func: Any, callback: Any = None) -> Future[Any]:
            """joblib is not told of a task that Dask gives up on, and would wait for it for ever."""
            future = super().submit(func, callback)
            future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
            return future

        def abort_everything(self, ensure_ready: bool = True) -> None:
            """joblib only stops listening, which would leave the solvers running."""
            super().abort_everything(ensure_ready)
            client.cancel(list(self._results))

    own = Adapted(client=client, **backend.submit_kwargs)
    own.data_futures = backend.data_futures
    return own


def cancellation() -> Callable[[], bool]:
    """On a Dask worker: a function that tells whether the current task is no longer wanted."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    return lambda: task is not None and task.state == "cancelled"
