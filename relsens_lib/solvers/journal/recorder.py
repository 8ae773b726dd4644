"""Storing each call as it finishes, in whichever process made it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ...core.common import Array
from .database import Call, Database, Locked
from .spill import Spill

_MERGE_INTERVAL = 0.01  # seconds by which the table may lag; a commit takes about 1 ms on a local disk


def packed(x: Array, margins: Array) -> list[Call]:
    """The answered rows, as they are stored."""
    answered = ~np.isnan(margins[:, 0])
    return list(zip(as_bytes(x[answered]), as_bytes(margins[answered]), strict=True))


def as_bytes(rows: Array) -> list[bytes]:
    return [row.tobytes() for row in rows.astype("<f8", copy=False)]


@dataclass
class Recorder:
    """Writes to the database if it is free, and to the spill file if not. It never waits for a lock."""

    database: Database
    spill: Spill

    def __post_init__(self) -> None:
        self._merged = self.spill.path.stat().st_size  # bytes that need no merging: at first, the header

    def store(self, x: Array, margins: Array, *, hurry: bool = False) -> None:
        """With ``hurry``, the calls join the next merge instead of having a commit of their own."""
        if not (calls := packed(x, margins)):
            return
        if hurry:
            self.spill.append(calls, sync=False)
            return
        try:
            with self.database.writing(patience=0) as db:
                self.database.insert(db, calls)
        except ValueError as error:
            self.spill.append(calls, sync=True)
            if not isinstance(error, Locked):
                raise

    def unmerged(self) -> list[Call]:
        return self.spill.read(self._merged)[0]

    def _merge(self) -> None:
        """Move the new part of the spill file into the database."""
        if self.spill.path.stat().st_size == self._merged:
            return
        with self.database.writing(patience=0) as db:
            calls, end = self.spill.read(self._merged)
            if calls:
                self.database.insert(db, calls)
        self._merged = end

    @contextmanager
    def merging(self) -> Iterator[None]:
        """Merge in the background while the context lasts."""
        done = threading.Event()

        def keep_merging() -> None:
            while not done.wait(_MERGE_INTERVAL):
                with suppress(ValueError, OSError):  # the calls are safe, and the last merge reports a lasting fault
                    self._merge()

        thread = threading.Thread(target=keep_merging, name="relsens-journal", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
