"""Real signals to real processes: no finished call is lost, and no solver or worker is left."""

import os
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import contextmanager, nullcontext, suppress

import joblib
import numpy as np
import psutil
import pytest
from test_journal import new_calls, viewer
from test_models import program, stored, wait_for

import relsens_lib as rs
from relsens_lib.solvers.external.command import split_command
from relsens_lib.study.results import run_study

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

PRELUDE = """import os, signal, sys, time, numpy as np, relsens_lib as rs
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
"""
QUICK = """
def g(x):
    time.sleep(0.002)
    with open("log", "a") as log:
        log.write(f"{os.getpid()}\\n")
    return x[0]
rs.Model(g, vectorized=False, n_jobs=2, journal="j")(np.arange(20000.0)[:, None])
"""
# A child, a grandchild whose parent has gone, a child with a process group of its own, and one with a session.
SOLVER = """import os, subprocess, time
sleep = ["sleep", "600"]
orphan = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True)
children = [subprocess.Popen(sleep, **how).pid for how in ({}, {"process_group": 0}, {"start_new_session": True})]
with open(os.path.join(os.path.dirname(__file__), "log"), "a") as log:
    print(os.getpid(), int(orphan), *children, file=log)
time.sleep(600)
"""
STUDY = """inputs: {{X1: {{distribution: normal, mean: 0, std: 1}}, X2: {{distribution: normal, mean: 0, std: 1}}}}
limit_state: {}
size: 100
"""


def logged(folder):
    return [int(word) for word in (folder / "log").read_text().split()] if (folder / "log").exists() else []


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def script(folder, code):
    """A process that leads its own group. Afterwards, it and those in the log are ended."""
    command = [sys.executable, "-c", PRELUDE + code]
    options = {"cwd": folder, "env": os.environ | {"TMPDIR": str(folder)}, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            for pid in filter(alive, set(logged(folder))):
                os.kill(pid, signal.SIGKILL)


def solver_study(folder, more=""):
    (folder / "solver.py").write_text(SOLVER)
    (folder / "in.txt").write_text("{{X1}} {{X2}}")
    limit_state = f"{{command: [{sys.executable}, -S, solver.py], template: in.txt}}"
    (folder / "study.yml").write_text(STUDY.format(limit_state) + more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "death", "status", "lock"),
    [
        (os.killpg, signal.SIGINT, -signal.SIGINT, None),
        (os.kill, signal.SIGTERM, 143, None),
        (os.kill, signal.SIGKILL, -signal.SIGKILL, "EXCLUSIVE"),
    ],
)
def test_only_the_calls_in_flight_are_lost(tmp_path, send, death, status, lock):
    with script(tmp_path, QUICK) as process:
        wait_for(lambda: len(logged(tmp_path)) > 100)
        with viewer(tmp_path / "j", lock) if lock else nullcontext():
            goal = len(logged(tmp_path)) + 300
            wait_for(lambda: len(logged(tmp_path)) > goal)
            send(process.pid, death)
            assert process.wait(60) == status
            at_the_end = len(logged(tmp_path))
            wait_for(lambda: not any(map(alive, set(logged(tmp_path)))))
    finished = len(logged(tmp_path))
    assert finished <= at_the_end + 2
    assert lock or stored(tmp_path / "j") >= finished - 2
    assert new_calls(tmp_path / "j", np.arange(20000.0)[:, None]) <= 20000 - finished + 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("send", "death", "status", "workers"),
    [
        (os.kill, signal.SIGHUP, 129, 1),
        (os.killpg, signal.SIGTERM, 143, 2),
        (os.killpg, signal.SIGKILL, -signal.SIGKILL, 1),
        (os.kill, signal.SIGKILL, -signal.SIGKILL, 2),
    ],
)
def test_no_solver_outlives_the_run(tmp_path, send, death, status, workers):
    solver_study(tmp_path, f"workers: {workers}\n")
    with script(tmp_path, "from relsens_lib.cli import main; sys.exit(main(['run', 'study.yml']))") as process:
        wait_for(lambda: logged(tmp_path))
        send(process.pid, death)
        assert process.wait(60) == status
        wait_for(lambda: not any(map(alive, logged(tmp_path))))


def test_the_first_call_runs_alone_and_later_ones_together(tmp_path):
    code = """import os, time
open(f'../{a}', 'w')
while a == 1 and not os.path.exists('../2.0'): time.sleep(0.01)
time.sleep(0.5 * (a == 0))
print(len([name for name in os.listdir('..') if name.endswith('.0')]))"""
    with joblib.parallel_config(backend="threading"):
        seen = rs.Model(program(tmp_path, code, timeout=30), n_jobs=2)([[0, 0], [1, 0], [2, 0]])
    assert seen[:2].tolist() == [1, 3]


def test_what_a_finished_solver_left_running_is_ended(tmp_path):
    pid = int(program(tmp_path, "import subprocess; print(subprocess.Popen(['sleep', '90']).pid)")([0, 0]))
    wait_for(lambda: not alive(pid))


def test_signals_are_taken_only_from_the_default_and_only_during_calls():
    seen = []

    def g(x):
        seen.append((signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGHUP)))
        return x[:, 0]

    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        rs.Model(g)([[1]])
        thread = threading.Thread(target=rs.Model(g), args=[[[1]]])
        thread.start()
        thread.join()
    finally:
        assert signal.signal(signal.SIGHUP, before) == signal.SIG_IGN
    assert callable(seen[0][0])
    assert seen[0][1] == signal.SIG_IGN
    assert seen[1] == (signal.SIG_DFL, signal.SIG_IGN)


def test_a_worker_that_segfaults_loses_nothing_and_names_its_point(tmp_path):
    def g(x):
        if x[0] == 333:
            os.kill(os.getpid(), signal.SIGSEGV)
        (tmp_path / f"done{x[0]}").touch()
        return x[0]

    with pytest.raises(RuntimeError, match=r"in flight were at .*x = \[333.0\]") as error:
        rs.Model(g, vectorized=False, n_jobs=2, journal=tmp_path / "j").margins(np.c_[:2000], tolerant=True)
    assert str(error.value).count("x = ") <= 2
    assert stored(tmp_path / "j") >= len(list(tmp_path.glob("done*"))) - 1 > 0


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_wrong_command_costs_one_call(tmp_path, n_jobs):
    with pytest.raises(rs.ModelError, match="status 1"):
        rs.Model(program(tmp_path, "import no_such_solver"), n_jobs=n_jobs)(np.ones((1000, 2)))
    assert len(list((tmp_path / "w").iterdir())) == 1


@pytest.mark.slow
def test_warnings_of_workers_reach_the_caller_and_the_report(tmp_path):
    model = "import warnings\ndef g(x):\n    warnings.warn('coarse mesh')\n    return 1 - x[0]"
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "study.yml").write_text(STUDY.format("model.py:g") + "workers: 2\nvectorized: false\n")
    assert run_study(tmp_path / "study.yml", tmp_path / "out")[1].warnings.count("coarse mesh") == 1
    logarithm = rs.Model(lambda x: np.log(x[0]), vectorized=False, n_jobs=2)
    with pytest.warns(RuntimeWarning, match="divide by zero"):
        logarithm([[0], [1]])
    with warnings.catch_warnings(action="error"), pytest.raises(RuntimeWarning):
        logarithm([[0], [1]])


def test_a_read_only_folder_does_not_cost_the_result(tmp_path, monkeypatch):
    unlink = os.unlink

    def as_an_ordinary_user(name, *, dir_fd=None):
        if dir_fd is not None and not os.fstat(dir_fd).st_mode & 0o200:
            raise PermissionError(name)
        unlink(name, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", as_an_ordinary_user)
    code = "import os; os.mkdir('db'); open('db/f', 'w'); os.chmod('db', 0o500); os.chmod('.', 0o500); print(a)"
    assert program(tmp_path, code)([7, 0]) == 7
    assert not list((tmp_path / "w").iterdir())


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r"C:\Solver\run.exe -i decks\a.inp ..\b", [r"C:\Solver\run.exe", "-i", r"decks\a.inp", r"..\b"]),
        (r'"C:\Program Files\x\" \\host\share\$a C:\ 1', ["C:\\Program Files\\x\\", r"\\host\share\$a", "C:\\", "1"]),
        (r"my\ solver 'a b' c\"d \\ 'x\y'", ["my solver", "a b", 'c"d', "\\", r"x\y"]),
        (r"""sh -c "a && b > \"c\"" '|' \; a;b""", ["sh", "-c", 'a && b > "c"', "|", ";", "a;b"]),
    ],
)
def test_a_command_is_split_as_its_writer_meant(command, words):
    assert split_command(command) == words


def test_a_released_command_keeps_the_identity_that_its_journal_holds(tmp_path):
    (tmp_path / "in.txt").write_text("{{X1}}")
    (tmp_path / "my solver.py").write_text("print(1)")
    solver = rs.ExternalProgram(r"""python my\ solver.py -t 'a b' "c\d" """, ["X1"], template="in.txt", base=tmp_path)
    assert solver.identity == "e5ca82ab4b6448cd9f26843665fca6c5a906a1ff166b57e0f47fb87d1cdd8c2b"  # from relsens 0.1.0


@pytest.mark.parametrize("tail", ["&& b", "| b", "> out", ">out", "; b", "2>&1", "< in"])
def test_a_shell_operator_is_explained(tail):
    with pytest.raises(ValueError, match="no shell runs.*script"):
        rs.ExternalProgram(f"solver {tail}", ["X1"], template="in.txt")
