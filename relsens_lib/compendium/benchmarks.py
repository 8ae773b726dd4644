"""Speed, measured side by side in one process. Each row has our figure, the peer's, and the ratio to reach."""

import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

from ..core.common import Array
from ..core.orderings import index_specs
from ..core.run import Run
from ..examples import costly, monopile, nonlinear_function, short_column
from ..indices.sobol import sobol_indices
from ..inputs.base import Coordinates
from ..learning.active import active_learning
from ..learning.surrogates.fitting import Bounds, fit
from ..learning.surrogates.surrogate import Surrogate
from ..solvers.model import Model
from ..study.spec import SAMPLERS
from .parameters import repository

FIRST_RELEASE = "51c4073"  # the commit of version 0.1.0
Row = tuple[str, str, str, float, float, float]  # work, beside, unit, ours, theirs, least ratio theirs / ours


def _seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats))


def _peak_gigabytes(samples: Array, pf: float) -> float:
    """Runs in a fresh process, whose high-water mark Linux reports."""
    sobol_indices(Run.from_samples(short_column().inputs, samples, pf=pf, pf_cov=0.01))
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9


def _indices() -> Iterator[Row]:
    problem = short_column()
    source = SAMPLERS["monte_carlo"](problem.limit_state, problem.inputs, n=110_000_000, rng=0)
    runs = [Run.from_samples(problem.inputs, source.samples[: 10**k], pf=source.pf, pf_cov=0.01) for k in (4, 5, 6)]
    coordinates = Coordinates(problem.inputs, runs[0].samples)
    samples = [coordinates.standard(*q).T for j in range(4) for q in index_specs(problem.inputs, (j,)).values()]
    scipy = _seconds(lambda: [gaussian_kde(u)(u) for u in samples], 2)
    for method, least in (("pairs", 150), ("kde", 10)):
        times = [
            _seconds(partial(sobol_indices, run, method=method), k) for run, k in zip(runs, (10, 3, 2), strict=True)
        ]
        yield f"16 indices by {method}, 10^4 samples", "scipy.stats.gaussian_kde", "s", times[0], scipy, least
        for k in (1, 2):
            yield (
                f"16 indices by {method}, 10^{4 + k} samples",
                "15 times the row above",
                "s",
                times[k],
                15 * times[k - 1],
                1,
            )
    if platform.system() == "Linux":
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            peak = fresh.submit(_peak_gigabytes, runs[2].samples, source.pf).result()
        yield "Peak memory, 10^6 samples", "limit", "GB", peak, 2, 1


def _samplers() -> Iterator[Row]:
    from . import peer

    problem, event = short_column(), peer.column_event()

    def ours(sampler: str, n: int, seed: int) -> Run:
        return SAMPLERS[sampler](problem.limit_state, problem.inputs, n=n, rng=seed)

    def mean_seconds(work: Callable[[int], Any], seeds: int) -> float:
        return _seconds(lambda: [work(seed) for seed in range(seeds)], 2) / seeds

    for sampler, label, n, seeds in (
        ("monte_carlo", "Monte Carlo, 10^6 calls", 10**6, 1),
        ("subset_simulation", "Subset simulation, 10^4 a level", 10**4, 20),
    ):
        theirs = min(mean_seconds(partial(peer.simulate, event, sampler, n, n // k), seeds) for k in (1, 10, 100))
        yield label, "OpenTURNS, best block size", "s", mean_seconds(partial(ours, sampler, n), seeds), theirs, 1
    runs = [ours("cross_entropy", 10**4, seed) for seed in range(100)]
    found = (
        [(run.pf, run.calls) for run in runs],
        [peer.simulate(event, "cross_entropy", 10**4, 1000, s) for s in range(100)],
    )
    mine, theirs = (pf.var(ddof=1) / pf.mean() ** 2 * calls.mean() for pf, calls in map(np.transpose, found))
    yield "Cross-entropy, c.o.v.^2 x calls, 100 runs", "OpenTURNS", "", mine, theirs, 5
    yield "Cross-entropy, one run", "limit", "s", mean_seconds(partial(ours, "cross_entropy", 10**4), 5), 0.5, 1


def _learning() -> Iterator[Row]:
    """The models cost next to nothing, so these are the times of the method's own computing."""
    from . import peer

    small = {"short column": short_column(), "nonlinear function": nonlinear_function(), "truss": costly.truss()}
    for label, problem in small.items():
        learn = partial(active_learning, problem.limit_state, problem.inputs)
        slowest = max(_seconds(partial(learn, rng=seed), 1) for seed in range(3))
        yield f"Active learning, {label}, slowest of 3", "limit", "s", slowest, 30, 1
    pile, start = monopile(), time.perf_counter()
    run = active_learning(pile.limit_state, pile.inputs, rng=0)
    yield "Active learning, monopile", "limit", "s", time.perf_counter() - start, 180, 1

    assert isinstance(run.surrogate, Surrogate)
    x, g, features = run.surrogate.x, run.surrogate.g[:, 0], run.surrogate.processes[0].features
    ours = _seconds(partial(fit, features, x, g, Bounds(x[:0], g[:0], g[:0]), None, False))
    theirs = _seconds(partial(peer.fit_process, features(x, False), g), 1)
    yield f"One of its {len(run.history)} fits, from the start", "scikit-learn", "s", ours, theirs, 1


def _slow(point: Array) -> float:
    time.sleep(0.02)
    return point[0]


def _quick(point: Array) -> float:
    time.sleep(0.002)
    return point[0]


def _journal() -> Iterator[Row]:
    x = np.random.default_rng(0).standard_normal((2000, 4))

    def calls(journal: bool) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Model(_quick, vectorized=False, n_jobs=2, journal=Path(folder, "calls.sqlite") if journal else None)(x)

    in_turns = [[_seconds(partial(calls, journal), 1) for journal in (False, True)] for _ in range(4)]
    without, with_journal = np.min(in_turns, axis=0)
    yield "2,000 calls of 2 ms, two workers, a journal", "the same without a journal", "s", with_journal, without, 0.8


def _models() -> Iterator[Row]:
    from distributed import Client

    pile = monopile()
    x = pile.inputs.sample(10_000, rng=0)
    yield "Monopile, 10^4 solves", "2,000 solves a second", "s", _seconds(partial(pile.limit_state, x)), 5, 1
    times = []
    for workers in (1, 2):
        cluster = Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with cluster, joblib.parallel_config(backend="dask"):
            times.append(_seconds(partial(Model(_slow, vectorized=False, n_jobs=-1), x[:500, :2]), 2))
    yield "500 calls of 20 ms, two Dask workers", "one Dask worker", "s", times[1], times[0], 1.8


def _command() -> Iterator[Row]:
    """From the command to the report, beside the first release. That is left out if the clone lacks its history."""
    release = subprocess.run(["git", "archive", FIRST_RELEASE, "relsens_lib"], cwd=repository(), capture_output=True)
    if release.returncode:
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=release.stdout, cwd=folder, check=True)

        def relsens(library: Path, *words: str) -> None:
            command = [sys.executable, "-c", "import sys, relsens_lib.cli as cli; sys.exit(cli.main())", *words]
            environment = os.environ | {"PYTHONPATH": str(library)}  # which the release's Jupyter kernel needs too
            subprocess.run(command, cwd=library, env=environment, check=True, capture_output=True)

        libraries, study = (repository(), Path(folder)), Path(folder, "study")
        relsens(libraries[1], "example", "short_column", str(study))
        works = [partial(relsens, library, "run", str(study / "study.yml")) for library in libraries]
        ours, theirs = np.min([[_seconds(work, 1) for work in works] for _ in range(4)], axis=0)
    yield "The column's study, from command to report", "version 0.1.0", "s", ours, theirs, 1 / 0.6


def measure() -> pd.DataFrame:
    """Run every benchmark, which takes about six minutes. Needs the extras ``openturns``, ``dask`` and ``test``."""
    rows = [*_indices(), *_samplers(), *_learning(), *_models(), *_journal(), *_command()]
    table = pd.DataFrame(rows, columns=["work", "beside", "unit", "ours", "theirs", "required"])
    table.insert(5, "ratio", table["theirs"] / table["ours"])
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}, Python {platform.python_version()}"
    return table.assign(machine=machine)
