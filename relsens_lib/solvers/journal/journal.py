"""A store of every finished model call, so that an interrupted run repeats none."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from ...core.common import Array, PathLike
from ...core.diagnostics import Diagnostic
from .database import Call, Database, Locked, Signature
from .held import is_held
from .nearby import Nearby
from .recorder import Recorder, as_bytes, packed
from .spill import Spill, new_spill, spills_of

_PATIENCE = 2.0  # seconds; another run's commit is over long before, so whoever holds a lock longer is a viewer
_LONG_PATIENCE = 60.0  # seconds to wait at the start for a file that is being changed, when nothing is spent yet


class Journal:
    """One opening of a journal. The ``signature`` says which model its calls belong to.

    The calls are kept in memory too, so a lock on the file cannot hold up a run. Those that were there at the opening
    are the earlier calls: they also answer points that differ from them by rounding.
    """

    def __init__(self, path: PathLike, signature: Signature) -> None:
        self.path = Path(path).resolve()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._database = Database(self.path, signature)
        self._known: dict[bytes, bytes] = {}
        self._last_row = 0
        self._finished_spills: set[Spill] = set()
        self._patience = _PATIENCE
        self._ends_in_format_1 = False
        self._open()
        self._earlier = list(self._known)
        self._nearby: dict[int, Nearby | None] = {}
        # A run that picks up where the last one stopped asks for the last stored call before it needs a new one.
        self._awaited = self._earlier[-1] if self._earlier else None
        self._doubt_is_open = bool(self._earlier)
        self._outdated = self._ends_in_format_1 and not self._finished_spills

    @property
    def has_calls(self) -> bool:
        return bool(self._known)

    def calls(self, d: int, columns: int) -> tuple[Array, Array]:
        """All points of ``d`` inputs and their margins, as stored. Whoever uses them all needs no ``doubt``."""
        self._refresh()
        self._doubt_is_open = False
        points = [point for point in self._known if len(point) == 8 * d]
        x = np.frombuffer(b"".join(points), "<f8").reshape(-1, d)
        return x, np.frombuffer(b"".join([self._known[point] for point in points]), "<f8").reshape(-1, columns)

    def recall(self, x: Array, margins: Array) -> None:
        """Fill in the rows of ``margins`` whose points are stored."""
        self._refresh()
        points: list[bytes | None] = [point if point in self._known else None for point in as_bytes(x)]
        missing = [row for row, point in enumerate(points) if point is None]
        if missing and (nearby := self._earlier_of(x.shape[1])):
            for row, point in zip(missing, nearby.find(x[missing]), strict=True):
                points[row] = point
        found = [row for row, point in enumerate(points) if point]
        data = b"".join([self._known[point] for point in points if point])
        margins[found] = np.frombuffer(data, "<f8").reshape(len(found), margins.shape[1])
        if self._awaited and self._awaited in points:
            self._awaited = None

    def check_resumption(self, *, tolerant: bool) -> Diagnostic | None:
        """Before new calls are made, warn if the stored calls cannot serve this run. The warning is given once."""
        if not self._doubt_is_open or (tolerant and not self._outdated):
            return None  # a tolerant call may have been made before, since only answers are stored
        self._doubt_is_open = False
        holds = f"The journal {self.path.name} holds {len(self._earlier):,} calls"
        if self._outdated:
            return Diagnostic.warning(
                "journal_mismatch",
                f"{holds} made by relsens 0.1.0. This version's samplers ask for further or other points, so new "
                "model calls start now. The stored calls are kept and used where they fit. To finish the old run "
                "without repeating it, stop now and use 0.1.0, which cannot read the journal once a call is added",
            )
        if self._awaited:
            return Diagnostic.warning(
                "journal_mismatch",
                f"{holds}, but this run does not pick up where the last one stopped, so new model calls start now. "
                "The stored calls are kept. If you meant to resume, stop now and restore the seed, size, inputs "
                "and relsens version of that run. After a change of the failure criterion this is to be expected",
            )
        return None

    @contextmanager
    def recording(self) -> Iterator[Recorder]:
        """Claim the journal for a batch of new calls. However the batch ends, what it finished is kept."""
        with ExitStack() as claim:
            recorder = Recorder(self._database, self._claim(claim))
            try:
                self._refresh()
                with recorder.merging():
                    yield recorder
            finally:
                self._settle(recorder, claim)

    def remember(self, x: Array, margins: Array) -> None:
        """Note calls that have been stored, in case the database is locked when they are next asked for."""
        self._learn(packed(x, margins))

    def _open(self) -> None:
        with self._lock_if_free() as db:
            if db and self._database.create(db):
                for spill in spills_of(self._database):  # left by a journal that the user has deleted
                    spill.remove()
        self._merge_leftovers()
        spilled = self._read_spills()
        try:
            with self._database.reading(self._patience) as db:
                self._read_table(db)
        except Locked:
            with self._database.reading_past_lock(_LONG_PATIENCE) as db:
                self._read_table(db)
        self._learn(spilled)

    def _refresh(self) -> None:
        """Take in what has been stored meanwhile. Calls move from spill files to the table, so read in that order."""
        spilled = self._read_spills()
        with suppress(Locked), self._database.reading(self._patience) as db:
            self._read_table(db)
        self._learn(spilled)

    def _learn(self, calls: list[Call]) -> None:
        for point, margins in calls:
            self._known.setdefault(point, margins)

    def _read_table(self, db: sqlite3.Connection) -> None:
        for row, point, margins, in_format_1 in self._database.calls_after(db, self._last_row):
            self._known[point] = margins
            self._last_row, self._ends_in_format_1 = row, in_format_1

    def _read_spills(self) -> list[Call]:
        """The calls in spill files. Another model's file is refused if it holds a call or its batch is under way."""
        spilled: list[Call] = []
        for spill in spills_of(self._database):
            if spill in self._finished_spills or not (model := spill.model()):
                continue
            under_way, calls = is_held(spill.path), spill.read()[0]
            if under_way or calls:
                self._database.refuse_other(model, "is in use by" if under_way else "was made with")
            if calls and not under_way:
                self._finished_spills.add(spill)
            spilled += calls
        return spilled

    def _earlier_of(self, d: int) -> Nearby | None:
        if d not in self._nearby:
            points = [point for point in self._earlier if len(point) == 8 * d]
            self._nearby[d] = Nearby(points, d) if points else None
        return self._nearby[d]

    @contextmanager
    def _lock_if_free(self) -> Iterator[sqlite3.Connection | None]:
        """The database's lock, or None. A viewer is waited for once, and not again until it has let go."""
        with ExitStack() as lock:
            try:
                db = lock.enter_context(self._database.writing(self._patience))
            except Locked:
                if self._patience:
                    print(
                        f"relsens: another program has locked {self.path}. New calls are kept beside it in .spill "
                        "files, which are merged once it is free",
                        file=sys.stderr,
                    )
                db = None
            self._patience = _PATIENCE if db else 0
            yield db

    def _claim(self, claim: ExitStack) -> Spill:
        """Under the lock, so that of two models that start together exactly one sees the other."""
        with self._lock_if_free():
            self._learn(self._read_spills())
            return claim.enter_context(new_spill(self._database))

    def _settle(self, recorder: Recorder, claim: ExitStack) -> None:
        """Bring the table up to date and give up the claim. A spill file stays only if it cannot be merged."""
        calls = recorder.unmerged()
        if calls:
            with self._lock_if_free() as db:
                if not db:
                    recorder.spill.append([], sync=True)
                    return
                self._database.insert(db, calls)
        claim.close()
        recorder.spill.remove()
        self._merge_leftovers()

    def _merge_leftovers(self) -> None:
        """Merge the spill files of batches that were killed, or that ended while the database was locked."""
        for spill in spills_of(self._database):
            if not (model := spill.model()) or is_held(spill.path):
                continue
            if calls := spill.read()[0]:
                with self._lock_if_free() as db:
                    if not db or model != self._database.signature:
                        return
                    self._database.insert(db, calls)
            spill.remove()
