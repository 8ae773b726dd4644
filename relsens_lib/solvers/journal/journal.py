"""A store of every finished model call, so that an interrupted run repeats none.

A run is resumed by starting it again with the same seed. The sampler then asks for the same points, and the journal
answers those that it holds.

A finished call is kept in up to three places:

- The SQLite file (``database.py``) is the permanent store.
- A file of pending calls (``pending_calls.py``) takes a call that cannot be committed at once. That happens when a
  *viewer*, such as a database browser, has locked the SQLite file.
- A dict in memory answers the look-ups, so that a lock cannot hold up a run.
"""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from ...core.common import Array, PathLike
from ...core.diagnostics import Diagnostic
from .database import Database, DatabaseLocked, PackedCall, Signature
from .file_locks import is_in_use
from .pending_calls import PendingCallsFile, create_pending_file, list_pending_files
from .point_index import PointIndex
from .recorder import Recorder, pack_calls, pack_rows

# A run waits this many seconds for a lock. Another run's commit is far shorter, so a longer lock is that of a viewer.
_LOCK_TIMEOUT = 2.0
# When a journal is opened, a file that is being changed is awaited for this many seconds, since no call is at stake.
_OPENING_TIMEOUT = 60.0
_BYTES_PER_NUMBER = 8


class Journal:
    """An open journal, for the model with this ``signature``.

    The calls that were stored before it was opened are the *earlier* calls. They may have been made on another
    processor, so they also answer points that differ from them by rounding. Later calls must match exactly.
    """

    def __init__(self, path: PathLike, signature: Signature) -> None:
        self.path = Path(path).resolve()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._database = Database(self.path, signature)
        self._values_by_point: dict[bytes, bytes] = {}
        self._last_row_read = 0
        self._last_row_has_format_1 = False
        # The batches of these files have ended, so the files cannot grow and need not be read again.
        self._finished_files: set[PendingCallsFile] = set()
        self._lock_timeout = _LOCK_TIMEOUT
        self._open()

        self._earlier_points = list(self._values_by_point)
        self._index_by_dimension: dict[int, PointIndex | None] = {}
        # A run that picks up where the last one stopped asks for the last stored point before it needs a new call.
        # This becomes None once it has done so.
        self._expected_point = self._earlier_points[-1] if self._earlier_points else None
        self._must_check_resumption = bool(self._earlier_points)
        self._last_call_has_format_1 = self._last_row_has_format_1 and not self._finished_files

    @property
    def has_calls(self) -> bool:
        return bool(self._values_by_point)

    def read_all_calls(self, d: int, columns: int) -> tuple[Array, Array]:
        """Return all stored points that have ``d`` inputs, and their values: shapes (n, d) and (n, columns)."""
        self._refresh()
        # A caller that uses every stored call wastes none, so it needs no warning about resuming.
        self._must_check_resumption = False
        points = [point for point in self._values_by_point if len(point) == _BYTES_PER_NUMBER * d]
        x = np.frombuffer(b"".join(points), "<f8").reshape(-1, d)
        return x, self._values_at(points).reshape(-1, columns)

    def fill_stored_values(self, x: Array, values: Array) -> None:
        """Fill in those rows of ``values`` whose points in ``x`` are stored, and leave the other rows as they are."""
        self._refresh()
        matches: list[bytes | None] = [point if point in self._values_by_point else None for point in pack_rows(x)]
        missing_rows = [row for row, point in enumerate(matches) if point is None]
        if missing_rows and (index := self._index_of_earlier_points(x.shape[1])):
            for row, point in zip(missing_rows, index.find(x[missing_rows]), strict=True):
                matches[row] = point
        found_rows = [row for row, point in enumerate(matches) if point]
        found_values = self._values_at([point for point in matches if point])
        values[found_rows] = found_values.reshape(len(found_rows), values.shape[1])
        if self._expected_point and self._expected_point in matches:
            self._expected_point = None

    def check_resumption(self, *, tolerant: bool) -> Diagnostic | None:
        """Return a warning if this run does not continue the stored one. Call this before making new calls.

        Only the first check counts, so the warning is given at most once.
        """
        if not self._must_check_resumption:
            return None
        if tolerant and not self._last_call_has_format_1:
            # The last run may have made this very call and got no answer, in which case it stored nothing.
            return None
        self._must_check_resumption = False
        contents = f"The journal {self.path.name} holds {len(self._earlier_points):,} calls"
        if self._last_call_has_format_1:
            return Diagnostic.warning(
                "journal_mismatch",
                f"{contents} made by relsens 0.1.0. This version's samplers ask for further or other points, so new "
                "model calls start now. The stored calls are kept and used where they fit. To finish the old run "
                "without repeating it, stop now and use 0.1.0, which cannot read the journal once a call is added",
            )
        if self._expected_point:
            return Diagnostic.warning(
                "journal_mismatch",
                f"{contents}, but this run does not pick up where the last one stopped, so new model calls start now. "
                "The stored calls are kept. If you meant to resume, stop now and restore the seed, size, inputs "
                "and relsens version of that run. After a change of the failure criterion this is to be expected",
            )
        return None

    @contextmanager
    def recording(self) -> Iterator[Recorder]:
        """Claim the journal for a batch of new calls. However the batch ends, the calls that it finished are kept."""
        with ExitStack() as claim:
            recorder = Recorder(self._database, self._claim(claim))
            try:
                self._refresh()
                with recorder.merging_in_background():
                    yield recorder
            finally:
                self._finish_batch(recorder, claim)

    def remember(self, x: Array, values: Array) -> None:
        """Keep newly stored calls in memory too, in case the database is locked when they are next asked for."""
        self._add_to_memory(pack_calls(x, values))

    def _open(self) -> None:
        """Create the database if it is new, and read all stored calls."""
        with self._lock_if_free() as db:
            if db and self._database.create_if_new(db):
                # Any pending calls belong to a journal of the same name that the user has deleted.
                for pending_file in list_pending_files(self._database):
                    pending_file.remove()
        self._merge_leftover_files()
        pending_calls = self._read_pending_calls()
        try:
            with self._database.reading(self._lock_timeout) as db:
                self._read_new_rows(db)
        except DatabaseLocked:
            with self._database.reading_despite_lock(_OPENING_TIMEOUT) as db:
                self._read_new_rows(db)
        self._add_to_memory(pending_calls)

    def _refresh(self) -> None:
        """Read the calls that workers or other runs have stored since the last time."""
        # Calls move from the pending files to the database. Reading in that order misses no call that is on its way.
        pending_calls = self._read_pending_calls()
        with suppress(DatabaseLocked), self._database.reading(self._lock_timeout) as db:
            self._read_new_rows(db)
        self._add_to_memory(pending_calls)

    def _add_to_memory(self, calls: list[PackedCall]) -> None:
        for point, values in calls:
            self._values_by_point.setdefault(point, values)

    def _values_at(self, points: list[bytes]) -> Array:
        """Return the values of these stored points, one after another in a flat array."""
        return np.frombuffer(b"".join([self._values_by_point[point] for point in points]), "<f8")

    def _read_new_rows(self, db: sqlite3.Connection) -> None:
        for row, point, values, has_format_1 in self._database.read_calls_after(db, self._last_row_read):
            self._values_by_point[point] = values
            self._last_row_read = row
            self._last_row_has_format_1 = has_format_1

    def _read_pending_calls(self) -> list[PackedCall]:
        """Return the pending calls. Refuse a file of another model if it holds a call or its batch is still running."""
        pending_calls: list[PackedCall] = []
        for pending_file in list_pending_files(self._database):
            if pending_file in self._finished_files:
                continue
            signature = pending_file.read_signature()
            if not signature:
                continue
            is_running = is_in_use(pending_file.path)
            calls, _ = pending_file.read()
            if is_running or calls:
                self._database.check_signature(signature, "is in use by" if is_running else "was made with")
            if calls and not is_running:
                self._finished_files.add(pending_file)
            pending_calls += calls
        return pending_calls

    def _index_of_earlier_points(self, d: int) -> PointIndex | None:
        """Return the index of the earlier points that have ``d`` inputs, if there are any. It is built on first use."""
        if d not in self._index_by_dimension:
            points = [point for point in self._earlier_points if len(point) == _BYTES_PER_NUMBER * d]
            self._index_by_dimension[d] = PointIndex(points, d) if points else None
        return self._index_by_dimension[d]

    @contextmanager
    def _lock_if_free(self) -> Iterator[sqlite3.Connection | None]:
        """Lock the database and yield the connection, or yield None if a viewer has locked it.

        A viewer is waited for and reported only once. Further attempts give up at once, until one of them succeeds.
        """
        with ExitStack() as lock:
            try:
                db = lock.enter_context(self._database.writing(self._lock_timeout))
            except DatabaseLocked:
                if self._lock_timeout:
                    print(
                        f"relsens: another program has locked {self.path}. New calls are kept beside it in .spill "
                        "files, which are merged once it is free",
                        file=sys.stderr,
                    )
                db = None
            self._lock_timeout = _LOCK_TIMEOUT if db else 0
            yield db

    def _claim(self, claim: ExitStack) -> PendingCallsFile:
        """Create the batch's file of pending calls, which keeps other models out until ``claim`` is closed."""
        # If two models start together, the lock ensures that exactly one of them sees the file of the other.
        with self._lock_if_free():
            self._add_to_memory(self._read_pending_calls())
            return claim.enter_context(create_pending_file(self._database))

    def _finish_batch(self, recorder: Recorder, claim: ExitStack) -> None:
        """Merge the batch's last pending calls and give up the claim. Their file stays if the database is locked."""
        calls = recorder.read_unmerged_calls()
        if calls:
            with self._lock_if_free() as db:
                if not db:
                    # The file now holds the only copy of these calls, so it must reach the disk.
                    recorder.pending_file.append([], sync=True)
                    return
                self._database.insert(db, calls)
        claim.close()
        recorder.pending_file.remove()
        self._merge_leftover_files()

    def _merge_leftover_files(self) -> None:
        """Merge the pending calls of batches that were killed, or that ended while the database was locked."""
        for pending_file in list_pending_files(self._database):
            signature = pending_file.read_signature()
            if not signature or is_in_use(pending_file.path):
                continue
            calls, _ = pending_file.read()
            if calls:
                with self._lock_if_free() as db:
                    if not db or signature != self._database.signature:
                        return
                    self._database.insert(db, calls)
            pending_file.remove()
