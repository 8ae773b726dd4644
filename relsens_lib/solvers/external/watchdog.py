"""Making sure that no solver outlives the process that started it, even if that process is killed.

Each solver is started as the leader of a new POSIX session, so all processes that it starts can be found and killed.
Normally the process that started the solver does this, when the call ends.

After SIGKILL that process cannot clean up, so it has a *watchdog*, which is this file run as a script. The watchdog
reads lines from a pipe: "+pid" when a solver starts, and "-pid" when it has ended. The operating system closes the
pipe when the process dies, and the watchdog then kills the solvers that are left.

This file must import nothing from relsens, so that it runs as a script and starts quickly.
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

# A worker checks at this interval, in seconds, whether the process that it works for is still alive.
_POLL_INTERVAL = 0.1
# A session is searched up to this many times, since a process may start another between being listed and being killed.
_MOST_KILL_ROUNDS = 3


@contextmanager
def kill_on_exit(solver: subprocess.Popen[bytes]) -> Iterator[None]:
    """Kill ``solver`` and all that it started when the context or this process ends. It must lead a session."""
    try:
        _notify_watchdog(f"+{solver.pid}")
        yield
    finally:
        if sys.platform != "win32":
            _kill_session(solver.pid)
        elif solver.poll() is None:
            _kill_with_descendants([solver.pid])
        solver.wait()
        _notify_watchdog(f"-{solver.pid}")


@cache
def ensure_watchdog(pid: int) -> int | None:
    """Start this process's watchdog unless it is running, and return the pipe to it. Windows has no watchdog.

    ``pid`` is the id of this process. It is only the key of the cache, so that a forked process gets a new watchdog.
    """
    if sys.platform == "win32":
        return None
    read_end, write_end = os.pipe()
    with suppress(OSError):
        # The option -P keeps this folder's modules from hiding others. The script forks, so this returns promptly.
        subprocess.run(
            [sys.executable, "-P", __file__],
            stdin=read_end,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            start_new_session=True,
        )
    os.close(read_end)
    return write_end


@cache
def exit_with_caller(caller_pid: int) -> None:
    """Make this worker kill its children and exit when the process ``caller_pid`` ends. Repeated calls do nothing."""
    caller_is_parent = os.getppid() == caller_pid

    def caller_is_alive() -> bool:
        # A process gets a new parent as soon as its parent dies, whereas the id of a dead process may linger.
        return os.getppid() == caller_pid if caller_is_parent else psutil.pid_exists(caller_pid)

    def watch() -> None:
        while caller_is_alive():
            time.sleep(_POLL_INTERVAL)
        _kill_with_descendants(child.pid for child in psutil.Process().children())
        os._exit(1)

    threading.Thread(target=watch, name="relsens-watch", daemon=True).start()


def _notify_watchdog(line: str) -> None:
    pipe = ensure_watchdog(os.getpid())
    if pipe is not None:
        with suppress(BrokenPipeError):
            os.write(pipe, f"{line}\n".encode())


def _kill_session(leader_pid: int) -> None:
    """Kill every process of a session, with its descendants.

    Killing the process group would not be enough, since mpirun and timeout put their children into new groups.
    """
    for _ in range(_MOST_KILL_ROUNDS):
        members = [pid for pid in psutil.pids() if _session_of(pid) == leader_pid]
        if not members:
            return
        _kill_with_descendants(members)


def _session_of(pid: int) -> int | None:
    with suppress(OSError):
        return os.getsid(pid)
    return None


def _kill_with_descendants(pids: Iterable[int]) -> None:
    # All processes are listed before any is killed, since the children of a dead process cannot be traced to it.
    processes: list[psutil.Process] = []
    for pid in pids:
        with suppress(psutil.Error):
            root = psutil.Process(pid)
            processes += [root, *root.children(recursive=True)]
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _run_watchdog() -> None:
    """Keep track of the running solvers until the pipe on standard input closes, and then kill those that are left."""
    # A batch system signals every process of a job, and the watchdog must survive that in order to clean up.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # joblib kills a worker together with its descendants. Forking and letting the parent exit detaches the watchdog.
    if os.fork():
        os._exit(0)
    running_solvers: set[int] = set()
    for line in sys.stdin:
        signed_pid = int(line)
        if signed_pid > 0:
            running_solvers.add(signed_pid)
        else:
            running_solvers.discard(-signed_pid)
    for pid in running_solvers:
        _kill_session(pid)


if __name__ == "__main__":
    _run_watchdog()
