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
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import numpy as np

from ...basics.common import Array
from ...basics.diagnostics import Diagnostic
from ...basics.files import PathLike
from ..traits import Traits
from .database import Database, DatabaseLocked, PackedCall
from .file_locks import is_in_use
from .layout import Layout
from .pending_calls import PendingCallsFile, create_pending_file, list_pending_files
from .point_index import PointIndex
from .recorder import Recorder, pack_calls, pack_rows
from .signature import Signature

# A run waits this many seconds for a lock. Another run's commit is far shorter, so a longer lock is that of a viewer.
_LOCK_TIMEOUT = 2.0
# When a journal is opened, a file that is being changed is awaited for this many seconds, since no call is at stake.
_OPENING_TIMEOUT = 60.0
_BYTES_PER_NUMBER = 8

Result = TypeVar("Result")


class Journal:
    """An open journal, for a function with these ``traits`` that gives these ``modes`` or ``outputs``.

    The calls that were stored before it was opened are the *earlier* calls. They may have been made on another
    processor, so they also answer points that differ from them by rounding. Later calls must match exactly.
    """

    def __init__(self, path: PathLike, traits: Traits, modes: tuple[str, ...], outputs: tuple[str, ...]) -> None:
        self.path = Path(path).resolve()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        fields = traits.deck.fields if traits.deck else ()
        input_fields = tuple(sorted(field for field in fields if field.name in traits.input_names))
        inputs = traits.input_names if input_fields else ()
        self._database = Database(self.path, Signature(traits.identity, modes, outputs, inputs, traits.parts))
        self._columns = len(outputs or modes) or 1
        # Under each key, as ``layout`` describes it, this holds the call's values. A program's points are kept too.
        self._values_by_key: dict[bytes, bytes] = {}
        self._point_by_key: dict[bytes, bytes] = {}
        self._last_row_read = 0
        self._last_row_has_format_1 = False
        # The batches of these files have ended, so the files cannot grow and need not be read again.
        self._finished_files: set[PendingCallsFile] = set()
        self._lock_timeout = _LOCK_TIMEOUT
        self._create_if_new()
        if inputs:
            self._adopt_stored_inputs(traits.find_order)
        self.layout = Layout(inputs, self._database.signature.inputs, input_fields)
        self._read_stored_calls()

        self._earlier_keys = list(self._values_by_key)
        self._index_by_dimension: dict[int, PointIndex | None] = {}
        # A run that picks up where the last one stopped asks for the last stored point before it needs a new call.
        # This becomes None once it has done so.
        self._expected_key = self._earlier_keys[-1] if self._earlier_keys else None
        self._must_check_resumption = bool(self._earlier_keys)
        self._last_call_has_format_1 = self._last_row_has_format_1 and not self._finished_files

    @property
    def has_calls(self) -> bool:
        return bool(self._values_by_key)

    def read_all_calls(self, d: int) -> tuple[Array, Array]:
        """Return all stored points that have ``d`` inputs, and their values. An input that was not stored is NaN."""
        # A caller that uses every stored call wastes none, so it needs no warning about resuming.
        self._must_check_resumption = False
        return self.read_some_calls(d, most=sys.maxsize)

    def read_some_calls(self, d: int, most: int) -> tuple[Array, Array]:
        """Return about ``most`` of those calls at most, evenly spaced."""
        self._refresh()
        keys = [key for key in self._values_by_key if self.layout.fields or len(key) == _BYTES_PER_NUMBER * d]
        keys = keys[:: len(keys) // most + 1]
        points = np.frombuffer(b"".join([self._point_by_key.get(key, key) for key in keys]), "<f8")
        return self.layout.from_stored(points.reshape(-1, len(self.layout.stored) or d)), self._values_at(keys)

    def look_up(self, x: Array) -> Array:
        """Return the stored values at each row of ``x``, or a row of NaN if there are none."""
        self._refresh()
        keys = self.layout.keys(x)
        matches: list[bytes | None] = [key if key in self._values_by_key else None for key in pack_rows(keys)]
        missing_rows = [row for row, key in enumerate(matches) if key is None]
        if missing_rows and (index := self._index_of_earlier_keys(keys.shape[1])):
            for row, key in zip(missing_rows, index.find(keys[missing_rows]), strict=True):
                matches[row] = key
        if self._expected_key and self._expected_key in matches:
            self._expected_key = None
        values = np.full((len(x), self._columns), np.nan)
        values[[row for row, key in enumerate(matches) if key]] = self._values_at([key for key in matches if key])
        return values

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
        contents = f"The journal {self.path.name} holds {len(self._earlier_keys):,} calls"
        if self._last_call_has_format_1:
            return Diagnostic.warning(
                "journal_mismatch",
                f"{contents} made by relsens 0.1.0. This version's samplers ask for further or other points, so new "
                "model calls start now. The stored calls are kept and used where they fit. To finish the old run "
                "without repeating it, stop now and use 0.1.0, which cannot read the journal once a call is added",
            )
        if self._expected_key:
            return Diagnostic.warning(
                "journal_mismatch",
                f"{contents}, but this run does not pick up where the last one stopped, so new model calls start now. "
                "The stored calls are kept. If you meant to resume, stop now and restore the seed, size, inputs "
                "and relsens version of that run. After a change of the criterion or the inputs this is to be expected",
            )
        return None

    @contextmanager
    def recording(self) -> Iterator[Recorder]:
        """Claim the journal for a batch of new calls. However the batch ends, the calls that it finished are kept."""
        with ExitStack() as claim:
            recorder = Recorder(self._database, self._claim(claim), self.layout.inputs)
            try:
                self._refresh()
                with recorder.merging_in_background():
                    yield recorder
            finally:
                self._finish_batch(recorder, claim)

    def remember(self, x: Array, values: Array) -> None:
        """Keep newly stored calls in memory too, in case the database is locked when they are next asked for."""
        self._add_to_memory(pack_calls(self.layout.to_stored(x), values))

    def _create_if_new(self) -> None:
        with self._lock_if_free() as db:
            if db and self._database.create_if_new(db):
                # Any pending calls belong to a journal of the same name that the user has deleted.
                for pending_file in list_pending_files(self._database):
                    pending_file.remove()

    def _adopt_stored_inputs(self, find_order: Callable[[str], tuple[str, ...]]) -> None:
        """Let a program store its inputs as the journal already does. An earlier format is told their names."""
        pending_files = list_pending_files(self._database)
        pending = (file.read_signature() for file in pending_files if is_in_use(file.path) or file.read()[0])
        theirs = self._read_on_opening(self._database.read_signature) or next(pending, None)
        if theirs and (inputs := theirs.inputs or find_order(theirs.identity)):
            signature = self._database.signature._replace(identity=theirs.identity, inputs=inputs)
            self._database = Database(self.path, signature)
            if not theirs.inputs:
                with self._lock_if_free() as db:
                    if db:
                        self._database.insert(db, [])

    def _read_stored_calls(self) -> None:
        self._merge_leftover_files()
        pending_calls = self._read_pending_calls()
        self._read_on_opening(self._read_new_rows)
        self._add_to_memory(pending_calls)

    def _read_on_opening(self, read: Callable[[sqlite3.Connection], Result]) -> Result:
        """Read from the database, even if a viewer has locked it."""
        try:
            with self._database.reading(self._lock_timeout) as db:
                return read(db)
        except DatabaseLocked:
            with self._database.reading_despite_lock(_OPENING_TIMEOUT) as db:
                return read(db)

    def _refresh(self) -> None:
        """Read the calls that workers or other runs have stored since the last time."""
        # Calls move from the pending files to the database. Reading in that order misses no call that is on its way.
        pending_calls = self._read_pending_calls()
        with suppress(DatabaseLocked), self._database.reading(self._lock_timeout) as db:
            self._read_new_rows(db)
        self._add_to_memory(pending_calls)

    def _add_to_memory(self, calls: list[PackedCall]) -> None:
        keys = [point for point, _ in calls]
        if self.layout.fields and calls:
            points = np.frombuffer(b"".join(keys), "<f8").reshape(len(calls), -1)
            keys = pack_rows(self.layout.keys(self.layout.from_stored(points)))
            self._point_by_key.update(zip(keys, (point for point, _ in calls), strict=True))
        for key, (_, values) in zip(keys, calls, strict=True):
            self._values_by_key.setdefault(key, values)

    def _values_at(self, keys: list[bytes]) -> Array:
        """Return the values of these stored calls, with a row for each."""
        return np.frombuffer(b"".join([self._values_by_key[key] for key in keys]), "<f8").reshape(-1, self._columns)

    def _read_new_rows(self, db: sqlite3.Connection) -> None:
        calls = []
        for row, point, values, has_format_1 in self._database.read_calls_after(db, self._last_row_read):
            calls.append((point, values))
            self._last_row_read = row
            self._last_row_has_format_1 = has_format_1
        self._add_to_memory(calls)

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

    def _index_of_earlier_keys(self, d: int) -> PointIndex | None:
        """Return the index of the earlier keys that have ``d`` numbers, if there are any. It is built on first use."""
        if d not in self._index_by_dimension:
            keys = [key for key in self._earlier_keys if len(key) == _BYTES_PER_NUMBER * d]
            self._index_by_dimension[d] = PointIndex(keys, d) if keys else None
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
                    if not db or self._database.signature.difference(signature):
                        return
                    self._database.insert(db, calls)
            pending_file.remove()
