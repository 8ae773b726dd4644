import re
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import SAMPLERS, Counted, normals

import relsens_lib as rs


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def stored(journal):
    with closing(sqlite3.connect(journal)) as db:
        return db.execute("SELECT count(*) FROM calls").fetchone()[0]


def margin(x):
    return 2 - x[..., 0]


def test_a_function_of_one_point_is_caught_on_a_square_array():
    with pytest.raises(ValueError, match="vectorized=False"):
        rs.Model(lambda x: x[0] - x[1])(np.eye(2))


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("interruption", [RuntimeError, KeyboardInterrupt])
def test_the_journal_resumes_after_an_exception(sampler, interruption, tmp_path):
    def crashing(x):
        if first.calls == 50:
            raise interruption
        return 0.5 - x[0]

    first, second = Counted(crashing), Counted(lambda x: 0.5 - x[:, 0])
    with pytest.raises(interruption):
        sampler(rs.Model(first, vectorized=False, journal=tmp_path / "j"), normals(2), n=200, rng=0)
    resumed = sampler(rs.Model(second, journal=tmp_path / "j"), normals(2), n=200, rng=0)
    np.testing.assert_array_equal(resumed.samples, sampler(lambda x: 0.5 - x[:, 0], normals(2), n=200, rng=0).samples)
    assert second.calls == resumed.calls - 49 + 1


@pytest.mark.slow
def test_an_error_in_one_worker_loses_no_finished_call(tmp_path):
    def logged(x):
        if x[0] == 5:
            while len(list(tmp_path.glob("done*"))) < 5:  # the other worker may be slow to start
                time.sleep(0.05)
            return np.nan
        time.sleep(0.05)
        (tmp_path / f"done{x[0]}").touch()
        return np.inf

    with pytest.raises(rs.ModelError, match=r"NaN at x = \[5.0\]"):
        rs.Model(logged, vectorized=False, n_jobs=2, journal=tmp_path / "j")(np.arange(200.0)[:, None])
    assert 5 <= stored(tmp_path / "j") == len(list(tmp_path.glob("done*"))) < 50


@pytest.mark.slow
@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGINT])
def test_the_journal_survives_a_real_kill(death, tmp_path):
    code = (
        "import time, relsens_lib as rs\nfrom scipy import stats\n"
        # A file that was left to its finaliser could swallow the interrupt while it is flushed.
        "def g(x):\n    with open('log', 'a') as log:\n        print(file=log)\n"
        "    time.sleep(0.01)\n    return 2 - x[0]\n"
        "inputs = rs.Nataf({'X1': stats.norm(), 'X2': stats.norm()})\n"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "rs.cross_entropy(rs.Model(g, vectorized=False, journal='j'), inputs, n=100, rng=0)"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: (tmp_path / "log").exists() and (tmp_path / "log").stat().st_size > 130)
        process.send_signal(death)
    kept, g = stored(tmp_path / "j"), Counted(margin)
    assert process.returncode != 0
    assert kept >= (tmp_path / "log").stat().st_size - 1
    resumed = rs.cross_entropy(rs.Model(g, journal=tmp_path / "j"), normals(2), n=100, rng=0)
    assert resumed.pf == rs.cross_entropy(margin, normals(2), n=100, rng=0).pf
    assert 1 < g.calls == resumed.calls - kept + 1


def test_other_files_are_not_taken_for_a_journal(tmp_path):
    (tmp_path / "thesis").write_text("years of work " * 20)
    with closing(sqlite3.connect(tmp_path / "other")) as db:
        db.execute("CREATE TABLE calls (x)")
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        with pytest.raises(ValueError, match="journal"):
            rs.Model(margin, journal=path)
        assert path.read_bytes() == before


def program(folder, code, **options):
    (folder / "in.txt").write_text("{{ X1 }} {{X2}}")
    (folder / "my solver.py").write_text("a, b = map(float, open('in.txt').read().split())\n" + code)
    command = [sys.executable, "-S", "my solver.py", "; touch x $(touch y)"]
    return rs.ExternalProgram(command, ["X1", "X2"], template="in.txt", base=folder, workdir=folder / "w", **options)


@pytest.mark.slow
def test_an_external_program_gets_exact_values_and_no_shell(tmp_path):
    code = "import os, sys; assert sys.argv[1].startswith('; t') and len(os.listdir()) == 3; print('log'); print(a - b)"
    x = normals(2).sample(10, rng=0)
    np.testing.assert_array_equal(rs.Model(program(tmp_path, code), n_jobs=2)(x), x[:, 0] - x[:, 1])
    assert not list((tmp_path / "w").iterdir())
    assert program(tmp_path, "open('g', 'w').write(' -1.5D+03\\n\\n')", output_file="g")([0, 0]) == -1500


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("print(1); raise SystemExit('no licence')", {}, "status 1.*no licence"),
        ("print('nan')", {}, "'nan' instead of one number"),
        ("print('1,5')", {}, "'1,5' instead of one number"),
        ("", {}, "instead of one number"),
        ("print(1)", {"output_file": "g"}, "wrote no g"),
        ("import time; time.sleep(60)", {"timeout": 0.3}, "time limit"),
    ],
)
def test_a_failed_call_is_reported_and_keeps_its_folder(tmp_path, code, options, message):
    with pytest.raises(rs.ModelError, match=message + r".*X1 = 0.25, X2 = 3.0 \(tries: 2\)") as error:
        rs.Model(program(tmp_path, code, retries=1, **options))([[0.25, 3]])
    assert Path(re.search("See (.*)", str(error.value))[1], "in.txt").read_text() == "0.25 3.0"


def test_a_program_that_would_mix_up_values_is_stopped(tmp_path):
    with pytest.raises(ValueError, match="takes X1, X2, but the inputs are X2, X1"):
        rs.monte_carlo(program(tmp_path, ""), rs.Nataf(dict(reversed(normals(2).marginals.items()))), n=10)
    with pytest.raises(rs.ModelError, match="shares my solver.py among all calls"):
        program(tmp_path, "import os; os.utime(__file__, (0, 0)); print(a)")([1, 2])
    (tmp_path / "in.txt").write_text("{{X1}} {X2}")
    with pytest.raises(ValueError, match="double braces"):
        rs.ExternalProgram([sys.executable], ["X1", "X2"], template=tmp_path / "in.txt")


def test_a_retry_can_succeed(tmp_path):
    assert program(tmp_path, "import os; assert len(os.listdir('..')) == 3; print(a)", retries=2)([7, 0]) == 7


def test_a_changed_program_cannot_use_the_journal(tmp_path):
    rs.Model(program(tmp_path, "print(a)"), journal=tmp_path / "j")([[1, 2]])
    with pytest.raises(ValueError, match="different model"):
        rs.Model(program(tmp_path, "print(b)"), journal=tmp_path / "j")


def test_a_wrapper_that_forwards_attributes_is_still_called(column):
    class Forwarding(Counted):
        def __getattr__(self, name):
            return getattr(self.function, name)

    wrapper = Forwarding(rs.Model(column.limit_state))
    assert rs.monte_carlo(wrapper, column.inputs, n=10_000, rng=0).calls == wrapper.calls
