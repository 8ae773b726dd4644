"""Changing two settings of the whole process in a way that is safe among threads: its warnings, and BLAS's threads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from threadpoolctl import threadpool_limits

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
