"""Storing each call as soon as it finishes, in whichever process made it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ...basics.common import Array
from .database import Database, DatabaseLocked, PackedCall
from .pending_calls import PendingCallsFile

# Pending calls are merged into the database at this interval, in seconds. A commit takes about 1 ms on a local disk.
_MERGE_INTERVAL = 0.01


def pack_calls(x: Array, values: Array) -> list[PackedCall]:
    """Return the calls in the form in which they are stored. Points without an answer are left out."""
    answered = ~np.isnan(values[:, 0])
    return list(zip(pack_rows(x[answered]), pack_rows(values[answered]), strict=True))


def pack_rows(rows: Array) -> list[bytes]:
    """Return each row as the bytes of little-endian doubles."""
    return [row.tobytes() for row in rows.astype("<f8", copy=False)]


def rearranged(x: Array, names: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """Return the ``wanted`` columns of ``x``, with NaN for each that is not among its ``names``."""
    if not names:
        return x
    by_name = dict(zip(names, x.T, strict=True))
    return np.column_stack([by_name.get(name, np.full(len(x), np.nan)) for name in wanted])


@dataclass
class Recorder:
    """The writer for one batch of calls. It can be sent to a worker on the same machine.

    It never waits for a lock. If the database is not free, the calls go to the batch's file of pending calls.
    """

    database: Database
    pending_file: PendingCallsFile
    # The names of a program's inputs, which the database may store in another order.
    inputs: tuple[str, ...]

    def __post_init__(self) -> None:
        # The file needs no merging up to this byte. At first it holds only its header.
        self._merged_bytes = self.pending_file.path.stat().st_size

    def store(self, x: Array, values: Array, *, defer_commit: bool = False) -> None:
        """Store finished calls. With ``defer_commit``, leave them to the next merge, which saves a commit."""
        calls = pack_calls(rearranged(x, self.inputs, self.database.signature.inputs), values)
        if not calls:
            return
        if defer_commit:
            self.pending_file.append(calls, sync=False)
            return
        try:
            with self.database.writing(timeout=0) as db:
                self.database.insert(db, calls)
        except ValueError as error:
            # The calls are saved whatever has gone wrong, but only a lock lets the run go on.
            self.pending_file.append(calls, sync=True)
            if not isinstance(error, DatabaseLocked):
                raise

    def read_unmerged_calls(self) -> list[PackedCall]:
        calls, _ = self.pending_file.read(self._merged_bytes)
        return calls

    def _merge(self) -> None:
        """Copy into the database the pending calls that have been added since the last merge."""
        if self.pending_file.path.stat().st_size == self._merged_bytes:
            return
        with self.database.writing(timeout=0) as db:
            calls, end = self.pending_file.read(self._merged_bytes)
            if calls:
                self.database.insert(db, calls)
        self._merged_bytes = end

    @contextmanager
    def merging_in_background(self) -> Iterator[None]:
        """Let a thread merge the pending calls into the database for as long as the context lasts."""
        done = threading.Event()

        def keep_merging() -> None:
            while not done.wait(_MERGE_INTERVAL):
                # A failed merge loses no call. If the fault lasts, the merge at the end of the batch reports it.
                with suppress(ValueError, OSError):
                    self._merge()

        thread = threading.Thread(target=keep_merging, name="relsens-journal", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
