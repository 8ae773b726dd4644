"""No solver outlives the process that started it, even if that process is killed.

Run as a script, this file is the guardian: a small process that is told of each solver through a pipe. When the pipe
closes, which the system sees to, it ends those that are left. It imports nothing of relsens, to start quickly.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

import psutil

_LOOK_INTERVAL = 0.1  # seconds between a worker's looks at whether its run is alive
_SWEEPS = 3  # a process may start another between being listed and being killed


@contextmanager
def guarded(solver: subprocess.Popen[bytes]) -> Iterator[None]:
    """End ``solver``, which leads a session, and all that it started when the context or this process ends."""
    try:
        _tell(f"+{solver.pid}")
        yield
    finally:
        if sys.platform != "win32":
            _end_session(solver.pid)
        elif solver.poll() is None:
            _end_with_descendants([solver.pid])
        solver.wait()
        _tell(f"-{solver.pid}")


@cache
def pipe_to_guardian(process: int) -> int | None:
    """Start the guardian of this process, whose id is the cache's key. Windows has none."""
    if sys.platform == "win32":
        return None
    reader, writer = os.pipe()
    silent = subprocess.DEVNULL
    with suppress(OSError):
        script = [sys.executable, "-P", __file__]
        subprocess.run(script, stdin=reader, stdout=silent, stderr=silent, cwd="/", start_new_session=True)
    os.close(reader)
    return writer


@cache
def end_with(owner: int) -> None:
    """Make this worker, with its children, end when the process ``owner`` does."""
    is_parent = os.getppid() == owner

    def watch() -> None:
        while os.getppid() == owner if is_parent else psutil.pid_exists(owner):
            time.sleep(_LOOK_INTERVAL)
        _end_with_descendants(child.pid for child in psutil.Process().children())
        os._exit(1)

    threading.Thread(target=watch, name="relsens-watch", daemon=True).start()


def _tell(line: str) -> None:
    if (pipe := pipe_to_guardian(os.getpid())) is not None:
        with suppress(BrokenPipeError):
            os.write(pipe, f"{line}\n".encode())


def _end_session(leader: int) -> None:
    """A session holds more than a process group does: mpirun and timeout give their children groups of their own."""
    for _ in range(_SWEEPS):
        if not (members := [pid for pid in psutil.pids() if _session_of(pid) == leader]):
            return
        _end_with_descendants(members)


def _session_of(pid: int) -> int | None:
    with suppress(OSError):
        return os.getsid(pid)
    return None


def _end_with_descendants(pids: Iterable[int]) -> None:
    family: list[psutil.Process] = []
    for pid in pids:
        with suppress(psutil.Error):
            root = psutil.Process(pid)
            family += [root, *root.children(recursive=True)]
    for process in family:
        with suppress(psutil.Error):
            process.kill()


def _guard() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):  # a batch system signals every process of a job
        signal.signal(number, signal.SIG_IGN)
    if os.fork():  # be nobody's child, since joblib kills a worker together with its descendants
        os._exit(0)
    solvers: set[int] = set()
    for line in sys.stdin:
        if (pid := int(line)) > 0:
            solvers.add(pid)
        else:
            solvers.discard(-pid)
    for pid in solvers:
        _end_session(pid)


if __name__ == "__main__":
    _guard()
