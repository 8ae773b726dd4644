"""The journal's SQLite file, in formats 1 to 3. docs/restarts.md describes them."""

import json
import sqlite3
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...core.common import listing

FORMAT_VERSION = 3
WRAPPED = "wrapped "  # starts the identity of a Model inside another, for which version 0.1.0 stored none
_APPLICATION_ID = int.from_bytes(b"rsns")
_QUIET = 0.2  # seconds; a run that commits so often that it keeps the lock writes many times in this span
_FORMAT_1 = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    "CREATE TABLE model (identity TEXT NOT NULL)",
    "CREATE TABLE calls (x BLOB PRIMARY KEY, g REAL NOT NULL)",
    "INSERT INTO model VALUES ('')",
)
_MIGRATIONS = {  # from each format to the next
    1: ("ALTER TABLE model ADD COLUMN modes TEXT NOT NULL DEFAULT '[]'", "ALTER TABLE calls ADD COLUMN margins BLOB"),
    2: ("ALTER TABLE model ADD COLUMN outputs TEXT NOT NULL DEFAULT '[]'",),
}

Call = tuple[bytes, bytes]  # a point and its margins or outputs, as little-endian doubles


class Signature(NamedTuple):
    """Whose calls a journal holds, and what their values are: the ``outputs`` if it names any, or else margins."""

    identity: str
    modes: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


class Locked(ValueError):
    """Another connection holds the database."""


@dataclass(frozen=True)
class Database:
    """The file at ``path``, as seen by the model with this ``signature``."""

    path: Path
    signature: Signature

    def writing(self, patience: float) -> AbstractContextManager[sqlite3.Connection]:
        """A transaction that excludes every other. It waits ``patience`` seconds at most, and then raises Locked."""
        return self._transaction("BEGIN EXCLUSIVE", str(self.path), patience)

    def reading(self, patience: float) -> AbstractContextManager[sqlite3.Connection]:
        return self._transaction("BEGIN", str(self.path), patience)

    def reading_past_lock(self, patience: float) -> AbstractContextManager[sqlite3.Connection]:
        """Read although a viewer holds the file, unless it is being changed: then wait for the lock."""
        written = self.path.stat().st_mtime_ns
        time.sleep(_QUIET)
        if self.path.stat().st_mtime_ns != written or Path(f"{self.path}-journal").exists():
            return self.reading(patience)
        return self._transaction("BEGIN", f"{self.path.as_uri()}?immutable=1", patience)

    @contextmanager
    def _transaction(self, begin: str, name: str, patience: float) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(name, timeout=patience, uri=name.startswith("file:"))) as db:
                db.execute(begin)
                yield db
                db.commit()
        except sqlite3.Error as error:
            kind = getattr(error, "sqlite_errorname", "")
            if kind.startswith("SQLITE_BUSY"):
                raise Locked(f"The journal {self.path} is locked. Close the program that is changing it") from error
            if kind.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
                raise no_room(self.path, error) from error
            raise ValueError(f"Cannot use {self.path} as a journal: {error}") from error

    def create(self, db: sqlite3.Connection) -> bool:
        """Make the tables if the file is new, and tell whether it was."""
        if db.execute("SELECT 1 FROM sqlite_master").fetchone():
            return False
        for statement in _FORMAT_1:
            db.execute(statement)
        _migrate(db, 1)
        return True

    def calls_after(self, db: sqlite3.Connection, row: int) -> Iterator[tuple[int, bytes, bytes, bool]]:
        """The number, point and margins of each later row, and whether it was stored in format 1."""
        margins_column = "margins" if self._check(db) > 1 else "NULL"
        query = f"SELECT rowid, x, g, {margins_column} FROM calls WHERE rowid > ? ORDER BY rowid"
        for number, point, g, margins in db.execute(query, (row,)):
            yield number, point, margins or struct.pack("<d", g), margins is None

    def insert(self, db: sqlite3.Connection, calls: Iterable[Call]) -> None:
        """Add calls. A file of an earlier format moves to the present one in the same transaction."""
        _migrate(db, self._check(db))
        if not _has_calls(db):
            identity, *names = self.signature
            db.execute("UPDATE model SET identity = ?, modes = ?, outputs = ?", (identity, *map(json.dumps, names)))
        rows = ((point, min(struct.iter_unpack("<d", margins))[0], margins) for point, margins in calls)
        db.executemany("INSERT OR IGNORE INTO calls (x, g, margins) VALUES (?, ?, ?)", rows)

    def _check(self, db: sqlite3.Connection) -> int:
        """Refuse a file that is not this model's journal, and return its format."""
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise ValueError(f"{self.path} is a database, but not a relsens journal. Choose another file")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise ValueError(f"The journal {self.path} has format {version}; upgrade relsens to read it")
        if _has_calls(db):
            identity, *names = db.execute("SELECT * FROM model").fetchone()
            self.refuse_other(Signature(identity, *(tuple(json.loads(own)) for own in names)), "was made with")
        return version

    def refuse_other(self, theirs: Signature, relation: str) -> None:
        ours = self.signature
        predates_identity = ours.identity.startswith(WRAPPED) and not theirs.identity
        if theirs.outputs != ours.outputs:
            other = f"other outputs ({listing(theirs.outputs) or 'none'}, and not {listing(ours.outputs) or 'none'})"
        elif theirs.identity != ours.identity and not predates_identity:
            other = "a different model file or command, or another deck, copied file or constant"
        elif theirs.modes != ours.modes:
            other = f"other modes ({listing(theirs.modes) or 'none'}, and not {listing(ours.modes) or 'none'})"
        else:
            return
        raise ValueError(
            f"The journal {self.path} {relation} {other}. Restore that model, or choose another journal file"
        )


def _migrate(db: sqlite3.Connection, version: int) -> None:
    for old in range(max(version, 1), FORMAT_VERSION):
        for statement in (*_MIGRATIONS[old], f"PRAGMA user_version = {old + 1}"):
            db.execute(statement)


def _has_calls(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM calls LIMIT 1").fetchone() is not None


def no_room(path: Path, error: Exception) -> ValueError:
    return ValueError(
        f"Cannot write the journal {path}: {error}. If the disk is full or a quota is reached, make room "
        "and run again: the calls stored so far are kept"
    )
