"""Append-only files beside a journal, which hold finished calls until the database takes them.

Each batch of calls has one. Its first line names the model, so it also claims the journal while the batch lasts.
"""

import json
import os
import re
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .database import Call, Database, Signature, no_room
from .held import create_held


@dataclass(frozen=True, order=True)
class Spill:
    """One such file. Any process of the machine that made it may append to it."""

    path: Path

    def append(self, calls: list[Call], *, sync: bool) -> None:
        """One write, which starts a new line in case the one before was cut short."""
        lines = (b"%s %s" % (point.hex().encode(), margins.hex().encode()) for point, margins in calls)
        data = b"".join(b"\n%s %d\n" % (line, zlib.crc32(line)) for line in lines)
        try:
            with open(os.open(self.path, os.O_WRONLY | os.O_APPEND), "wb") as file:
                file.write(data)
                file.flush()
                if sync:
                    os.fsync(file.fileno())
        except OSError as error:
            raise no_room(self.path, error) from error

    def read(self, start: int = 0) -> tuple[list[Call], int]:
        """The intact calls from byte ``start`` on, and the byte at which to go on."""
        try:
            with self.path.open("rb") as file:
                file.seek(start)
                data = file.read()
        except FileNotFoundError:  # merged meanwhile
            return [], start
        end = data.rfind(b"\n") + 1
        calls = []
        for line in data[:end].splitlines():
            content, _, checksum = line.rpartition(b" ")
            if content and checksum == b"%d" % zlib.crc32(content):
                point, margins = map(bytes.fromhex, content.decode().split())
                calls.append((point, margins))
        return calls, start + end

    def model(self) -> Signature | None:
        """The signature in the first line, if that has been written."""
        with suppress(FileNotFoundError, ValueError), self.path.open("rb") as file:
            header = json.loads(file.readline())
            return Signature(header["identity"], tuple(header["modes"]), tuple(header.get("outputs", ())))
        return None

    def remove(self) -> None:
        with suppress(FileNotFoundError, PermissionError):  # on Windows, a reader may have it open
            self.path.unlink()


def spills_of(database: Database) -> list[Spill]:
    """The journal's spill files, oldest first."""
    own = re.compile(re.escape(database.path.name) + r"-[0-9a-f]{24}\.spill")
    folder = database.path.parent
    return sorted(Spill(folder / name) for name in os.listdir(folder) if own.fullmatch(name))


@contextmanager
def new_spill(database: Database) -> Iterator[Spill]:
    """A spill file that is held for as long as the context lasts."""
    spill = Spill(Path(f"{database.path}-{time.time_ns():016x}{uuid.uuid4().hex[:8]}.spill"))
    header = json.dumps(database.signature._asdict())
    with ExitStack() as held:
        try:
            held.enter_context(create_held(spill.path)).write(f"{header}\n".encode())
        except OSError as error:
            spill.remove()
            raise no_room(database.path, error) from error
        yield spill
