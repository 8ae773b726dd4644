"""Ignoring the warnings of other people's code, in one thread alone.

``warnings.catch_warnings`` cannot do this. It acts on all threads, and if two threads use it at once, the warning
filters of the process may be left changed.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_is_silenced = ContextVar("is_silenced", default=False)


class _MatchesWhileSilenced(type):
    """Python tests a warning against a filter's category with ``issubclass``, which ends up here."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _is_silenced.get()


class _SilencedWarning(Warning, metaclass=_MatchesWhileSilenced):
    """A category that covers every warning of a silenced thread, and no warning of any other thread."""


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore all Python warnings that this thread gives."""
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
