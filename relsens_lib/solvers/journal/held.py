"""Files that show whether their owner is alive: the system drops a lock when its holder dies."""

import os
import sys
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl


def create_held(path: Path) -> IO[bytes]:
    """Make a new file, which is held until it is closed."""
    file = path.open("xb", buffering=0)
    if sys.platform != "win32":
        fcntl.flock(file, fcntl.LOCK_EX)
    return file


def is_held(path: Path) -> bool:
    """Whether the process that made the file still has it open."""
    try:
        if sys.platform == "win32":
            os.rename(path, path)  # Windows refuses to rename an open file
            return False
        with open(path, "rb", buffering=0) as file:
            return is_locked(file)
    except PermissionError:
        return True
    except FileNotFoundError:
        return False


def is_locked(file: IO[bytes]) -> bool:
    """As ``is_held``, for a file that is open already. Windows cannot tell."""
    try:
        if sys.platform != "win32":
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False
