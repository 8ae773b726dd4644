"""Working in several threads, and changing settings of the whole process in a way that is safe among them."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

# More threads than this only wait for each other.
MOST_THREADS = 4
# All threads together work on at most this many samples, which bounds the memory.
MOST_SAMPLES_AT_ONCE = 2_000_000

Item = TypeVar("Item")
Result = TypeVar("Result")

_is_silenced = ContextVar("is_silenced", default=False)
# The limit on BLAS holds for the whole process, so analyses in several threads must take turns.
_BLAS_LOCK = threading.RLock()


class _MatchesWhileSilenced(type):
    """Python tests a warning against a filter's category with ``issubclass``, which ends up here."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _is_silenced.get()


class _SilencedWarning(Warning, metaclass=_MatchesWhileSilenced):
    """A category that covers every warning of a silenced thread, and no warning of any other thread."""


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore all Python warnings that this thread gives.

    ``warnings.catch_warnings`` cannot do this. It acts on all threads, and if two threads use it at once, the warning
    filters of the process may be left changed.
    """
    filters: Any = warnings.filters
    ignore = ("ignore", None, _SilencedWarning, None, 0)
    filters.insert(0, ignore)
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)
        # The silenced code may have reset the filters itself.
        with suppress(ValueError):
            filters.remove(ignore)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. More only slow small products down, and would compete with the library's own."""
    with _BLAS_LOCK, threadpool_limits(1):
        yield


def in_threads(task: Callable[[Item], Result], items: Sequence[Item], n_samples: int) -> Iterator[Result]:
    """Yield the result of ``task`` for each item, from as many threads as suit tasks on ``n_samples`` samples."""
    most_threads = min(joblib.cpu_count(), MOST_THREADS)
    threads = max(min(MOST_SAMPLES_AT_ONCE // n_samples, most_threads), 1)
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        yield from pool.map(task, items)
