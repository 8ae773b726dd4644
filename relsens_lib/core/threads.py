"""Keeping BLAS to one thread. Its threads only slow small products down, and would compete with the library's own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

# The limit holds for the whole process, so analyses in several threads must take turns.
_LOCK = threading.RLock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block."""
    with _LOCK, threadpool_limits(1):
        yield
