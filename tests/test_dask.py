"""A real Dask scheduler on loopback, with workers that run in another folder than the study's."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import joblib
import numpy as np
import pytest
from distributed import Client, KilledWorker, LocalCluster
from helpers import normals
from test_models import stored, wait_for
from test_processes import STUDY, alive, logged, script, solver_study

import relsens_lib as rs
from relsens_lib.solvers.parallel import cluster as adapter
from relsens_lib.study.results import run_study

pytestmark = pytest.mark.slow

MODEL = """import os, time, warnings
import numpy as np
from beside import SIGN
print(os.getpid(), file=open("log", "a"), flush=True)
time.sleep(0.2)
limit = float(open("limit.txt").read())
def g(x):
    warnings.warn("coarse mesh")
    return limit + SIGN * float(open("factor.txt").read()) * x[0]
"""


@contextmanager
def scheduler(allowed_failures=0):
    options = {"allowed_failures": allowed_failures, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, host="127.0.0.1", scheduler_port=0, scheduler_kwargs=options) as cluster:
        yield cluster.scheduler_address


@contextmanager
def worker(address, folder, *options):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", "--host=127.0.0.1"]
    command += ["--no-dashboard", f"--local-directory={folder}", *options]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def four_threads(tmp_path_factory):
    with scheduler() as address, worker(address, tmp_path_factory.mktemp("node"), "--nthreads=4") as process:
        yield address, process.pid


def test_a_study_gives_the_same_as_without_dask(tmp_path, four_threads):
    address, pid = four_threads
    study = STUDY.format("model.py:g") + "vectorized: false\nsampler: monte_carlo\n"
    files = {"model.py": MODEL, "beside.py": "SIGN = -1", "limit.txt": "0.5", "factor.txt": "2", "here.yml": study}
    for name, text in (files | {"there.yml": f"{study}dask: {address}\n"}).items():
        (tmp_path / name).write_text(text)
    here, there = (run_study(tmp_path / name, tmp_path / "out") for name in ("here.yml", "there.yml"))
    del sys.modules["beside"]
    assert (there[0].pf, there[1].indices, there[1].warnings) == (here[0].pf, here[1].indices, here[1].warnings)
    assert "coarse mesh" in there[1].warnings
    assert logged(tmp_path) == [os.getpid(), pid]

    # A later run on the same worker sees the data and modules as they are then.
    (tmp_path / "limit.txt").write_text("-0.5")
    (tmp_path / "beside.py").write_text("SIGN = +1.0")
    code = "import pathlib; from relsens_lib.study.results import run_study\n"
    subprocess.run(
        [sys.executable, "-c", code + "run_study(*map(pathlib.Path, ['there.yml', 'out']))"], cwd=tmp_path, check=True
    )
    assert rs.Run.load(tmp_path / "out/run.npz", here[0].inputs).pf == pytest.approx(1 - here[0].pf)


def test_active_learning_calls_the_model_on_the_cluster(tmp_path, four_threads):
    address, pid = four_threads
    study = "inputs: {X: {distribution: normal, mean: 0, std: 1}}\nlimit_state: model.py:g\nsampler: active_learning\n"
    model = "import os\ndef g(x):\n    print(os.getpid(), file=open('log', 'a'), flush=True)\n    return 2 - x[0]\n"
    (tmp_path / "study.yml").write_text(f"{study}vectorized: false\ndask: {address}\n")
    (tmp_path / "model.py").write_text(model)
    run, _ = run_study(tmp_path / "study.yml", tmp_path / "out")
    assert logged(tmp_path) == [pid] * run.calls
    assert abs(run.pf / 0.02275 - 1) < 4 * run.pf_cov < 0.04


def test_a_solver_on_a_worker_ends_with_the_run(tmp_path, four_threads):
    solver_study(tmp_path, f"dask: {four_threads[0]}\n")
    with script(tmp_path, "from relsens_lib.cli import main; sys.exit(main(['run', 'study.yml']))") as process:
        wait_for(lambda: logged(tmp_path))
        process.terminate()
        assert process.wait(60) == 143
        wait_for(lambda: not any(map(alive, logged(tmp_path))))


def test_a_queued_worker_is_awaited_keeps_its_options_and_its_death_is_reported(tmp_path, capsys, monkeypatch):
    def g(x):
        from distributed import get_worker

        if x[0] < 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return [x[0], 1 - get_worker().state.available_resources["licence"]]

    def calls():
        with joblib.parallel_config(backend="dask", resources={"licence": 1}, wait_for_workers_timeout=0.01):
            results.append(model.margins([[5], [6]]))
            with pytest.raises(KilledWorker) as error:
                model([[-1]])
            results.append(error.value.__notes__)

    monkeypatch.setattr(adapter, "_JOBLIB_DEFAULT_TIMEOUT", 0.01)
    model, results = rs.Model(g, vectorized=False, n_jobs=-1, modes=["x", "licences"], journal=tmp_path / "j"), []
    with scheduler() as address, Client(address):
        caller = threading.Thread(target=calls, daemon=True)
        caller.start()
        wait_for(lambda: "waiting for a Dask worker" in capsys.readouterr().err)
        with worker(address, tmp_path, "--nthreads=1", "--resources=licence=1"):
            caller.join(60)
    np.testing.assert_array_equal(results[0], [[5, 1], [6, 1]])
    assert "x = [-1.0]" in results[1][0]


def test_the_calls_of_a_killed_worker_are_made_on_another(tmp_path):
    def slow(x):
        time.sleep(0.01)
        return 0.2 - x[0]

    def kill_first_worker():
        wait_for(lambda: stored(tmp_path / "j") > 60)
        first.kill()

    model = rs.Model(slow, vectorized=False, journal=tmp_path / "j")
    with (
        scheduler(allowed_failures=3) as address,
        worker(address, tmp_path, "--nthreads=1") as first,
        worker(address, tmp_path, "--nthreads=1"),
        Client(address) as client,
        joblib.parallel_config(backend="dask"),
    ):
        client.wait_for_workers(2, timeout=60)
        killer = threading.Thread(target=kill_first_worker)
        killer.start()
        run = rs.monte_carlo(model, normals(2), n=150, rng=0)
        killer.join()
        assert first.wait(5) == -signal.SIGKILL
        assert len(client.scheduler_info()["workers"]) == 1
    np.testing.assert_array_equal(
        run.samples, rs.monte_carlo(lambda x: 0.2 - x[:, 0], normals(2), n=150, rng=0).samples
    )
