"""Work that is cut into parts, or shared among processes, gives what it gives in one piece."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from helpers import normals

import relsens_lib as rs
from relsens_lib.sampling.fitting import Basis
from relsens_lib.study.report.forking import begun_in_a_fork


@pytest.mark.parametrize(("d", "k"), [(3, 3), (9, 1), (40, 16)])
def test_reflections_give_the_full_orthonormal_basis(d, k):
    directions = np.random.default_rng(0).standard_normal((d, k))
    full = np.linalg.qr(directions, mode="complete").Q
    basis = Basis(directions)
    np.testing.assert_allclose(basis.combine(np.eye(d)), full.T, atol=1e-13)
    np.testing.assert_allclose(basis.leading, full[:, :k], atol=1e-13)


def test_cross_entropy_gives_the_same_run_in_small_parts(monkeypatch):
    def sample():
        return rs.cross_entropy(lambda x: 3 - abs(x[:, 0]) - 0.1 * x[:, 1], normals(8), n=500, n_failures=3000, rng=0)

    whole = sample()
    monkeypatch.setattr("relsens_lib.basics.limits._VALUES_PER_PART", 8 * 73)
    in_parts = sample()
    assert in_parts.levels == whole.levels
    np.testing.assert_allclose(in_parts.samples, whole.samples, atol=1e-9)
    np.testing.assert_allclose(in_parts.weights, whole.weights, rtol=1e-9)


FORKS = f"""
import os
from relsens_lib.study.report.forking import begun_in_a_fork
parent = os.getpid()
with begun_in_a_fork(os.getpid) as result:
    assert result() != parent
with begun_in_a_fork(lambda: os.getpid() == parent or os.kill(os.getpid(), {signal.SIGTERM:d})) as result:
    assert result() is True
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks")
def test_a_task_runs_in_a_fork_and_is_done_again_if_that_is_killed():
    done = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_process_with_another_thread_is_not_forked():
    other = threading.Timer(60, print)
    other.start()
    with begun_in_a_fork(os.getpid) as result:
        other.cancel()
        assert result() == os.getpid()
