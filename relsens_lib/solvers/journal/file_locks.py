"""File locks that tell other processes whether the creator of a file is still alive.

The operating system releases a lock when its holder dies, even by SIGKILL. So a lock cannot go stale, as a marker file
or a stored process id can.
"""

import os
import sys
from pathlib import Path
from typing import IO

if sys.platform != "win32":
    import fcntl


def create_locked_file(path: Path) -> IO[bytes]:
    """Create and open a new file, which stays locked until it is closed."""
    file = path.open("xb", buffering=0)
    if sys.platform != "win32":
        fcntl.flock(file, fcntl.LOCK_EX)
    return file


def is_in_use(path: Path) -> bool:
    """Tell whether the process that created the file still has it open."""
    try:
        if sys.platform == "win32":
            # Windows refuses to rename an open file, and raises PermissionError.
            os.rename(path, path)
            return False
        with open(path, "rb", buffering=0) as file:
            return is_locked(file)
    except PermissionError:
        return True
    except FileNotFoundError:
        return False


def is_locked(file: IO[bytes]) -> bool:
    """Tell whether an open file is still locked by its creator. On Windows, the answer is always False."""
    try:
        if sys.platform != "win32":
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False
