"""Benchmarks of speed and memory. Each row compares our figure with that of another tool, or with a fixed limit."""

import os
import platform
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.stats import gaussian_kde, norm

from relsens_lib.basics.common import Array
from relsens_lib.basics.diagnostics import ReliabilityWarning
from relsens_lib.basics.threads import one_blas_thread
from relsens_lib.compendium.places import repository
from relsens_lib.core.orderings import TOTALS, index_specs
from relsens_lib.core.run import Run
from relsens_lib.examples import costly, engineering, held_out, monopile, short_column
from relsens_lib.examples.problems import Problem
from relsens_lib.indices.closed import ClosedIndices
from relsens_lib.indices.failures import Failures
from relsens_lib.indices.routes import estimate_routes
from relsens_lib.indices.shapley import shapley_effects
from relsens_lib.indices.sobol import sobol_indices
from relsens_lib.inputs.base import Coordinates
from relsens_lib.inputs.dependence.vine_structure import vine_library
from relsens_lib.inputs.laws import marginal
from relsens_lib.inputs.nataf import Nataf
from relsens_lib.inputs.vine import Vine
from relsens_lib.learning.active import active_learning
from relsens_lib.learning.fitting.one_piece import Bounds, fit_process
from relsens_lib.solvers.model import Model
from relsens_lib.study.spec import SAMPLERS
from relsens_lib.surrogates.features import Features
from relsens_lib.surrogates.surrogate import Surrogate

# This is the commit of version 0.3.0.
LAST_RELEASE = "0809cc6"
# A row names the work, what it is compared with, and the unit. Then come our figure, their figure, and the least ratio
# of theirs to ours that is required.
Row = tuple[str, str, str, float, float, float]


def _seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of several timings, which is the one that other processes disturbed least."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


def _in_a_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(work, *arguments).result()


def _peak_gigabytes() -> float:
    """Return the peak memory of this process, as Linux reports it."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9


def _memory_of_indices(samples: Array, pf: float) -> float:
    sobol_indices(Run.from_samples(short_column().inputs, samples, pf=pf, pf_cov=0.01))
    return _peak_gigabytes()


def _indices() -> Iterator[Row]:
    """Compare the estimators of the indices with SciPy's density estimate, and see how they scale."""
    problem = short_column()
    source = SAMPLERS["monte_carlo"](problem.limit_state, problem.inputs, n=110_000_000, rng=0)
    runs = [Run.from_samples(problem.inputs, source.samples[: 10**k], pf=source.pf, pf_cov=0.01) for k in (4, 5, 6)]
    coordinates = Coordinates(problem.inputs, runs[0].samples)
    samples = [coordinates.standard(*q).T for j in range(4) for q in index_specs(problem.inputs, (j,)).values()]
    scipy_seconds = _seconds(lambda: [gaussian_kde(u)(u) for u in samples], 2)
    for method, least_ratio in (("pairs", 150), ("kde", 10)):
        times = [
            _seconds(partial(sobol_indices, run, method=method), repeats)
            for run, repeats in zip(runs, (10, 3, 2), strict=True)
        ]
        work = f"16 indices by {method}"
        yield f"{work}, 10^4 samples", "scipy.stats.gaussian_kde", "s", times[0], scipy_seconds, least_ratio
        for k in (1, 2):
            yield f"{work}, 10^{4 + k} samples", "15 times the row above", "s", times[k], 15 * times[k - 1], 1
    if platform.system() == "Linux":
        peak = _in_a_fresh_process(_memory_of_indices, runs[2].samples, source.pf)
        yield "Peak memory, 10^6 samples", "limit", "GB", peak, 2, 1


def _learnt_domain() -> Iterator[Row]:
    """Time all the indices from the samples alone, for inputs that are skewed and all depend on each other."""
    for d, limit in ((20, 15), (100, 60)):
        marginals = {f"X{j + 1}": marginal("gumbel", mean=1, cov=0.3) for j in range(d)}
        inputs = Nataf(marginals, toeplitz(0.5 ** np.arange(d)), measure="gaussian")
        run = SAMPLERS["cross_entropy"](_weighted_mean_margin, inputs, n=10_000, rng=0)
        for label, analysis in (("Four indices", sobol_indices), ("Shapley effects", shapley_effects)):
            yield (
                f"{label} of {d} inputs, on a learnt domain",
                "limit",
                "s",
                _seconds(partial(analysis, run), 1),
                limit,
                1,
            )
        yield _routes_beside_totals(run)


def _routes_beside_totals(run: Run) -> Row:
    """Time the routes and the two totals of each input, on one failure domain that has been learnt already."""
    closed = ClosedIndices(Failures(run))
    closed.use(closed.domain)
    d = len(run.inputs.names)
    totals = [index_specs(run.inputs, (j,))[kind] for j in range(d) for kind in TOTALS]
    works = (partial(estimate_routes, closed, None), partial(closed.estimate, totals))
    ours, theirs = np.min([[_seconds(work, 1) for work in works] for _ in range(2)], axis=0)
    return f"Routes of {d} inputs, once the domain is learnt", "their totals", "s", ours, theirs, 1


def _vine() -> Iterator[Row]:
    """Time all the indices of ten inputs in a vine that has a Gumbel copula on each of its 45 edges."""
    library = vine_library()
    d = 10
    gumbels = [
        library.Bicop(family=library.BicopFamily.gumbel, parameters=np.array([[1 + 0.5**k]])) for k in range(1, d)
    ]
    trees = [[gumbel] * (d - k) for k, gumbel in enumerate(gumbels, 1)]
    copula = library.Vinecop.from_structure(structure=library.DVineStructure(range(1, d + 1)), pair_copulas=trees)
    inputs = Vine({f"X{j + 1}": marginal("gumbel", mean=1, cov=0.2) for j in range(d)}, copula)
    run = SAMPLERS["cross_entropy"](_weighted_mean_margin, inputs, n=10_000, rng=0)
    yield f"Four indices of {d} inputs in a full vine", "limit", "s", _seconds(partial(sobol_indices, run), 1), 60, 1


def _weighted_mean_margin(x: Array) -> Array:
    return 1.5 - np.average(x, axis=1, weights=0.9 ** np.arange(x.shape[1]))


def _squared_cov_times_calls(results: list[tuple[float, int]]) -> float:
    """Return the cost of a sampler's accuracy, from the pf and the number of calls of each of its runs."""
    pf, calls = np.transpose(results)
    return pf.var(ddof=1) / pf.mean() ** 2 * calls.mean()


def _samplers() -> Iterator[Row]:
    """Compare the samplers with those of OpenTURNS."""
    from . import peer

    problem = short_column()
    event = peer.column_event()

    def our_run(sampler: str, n: int, seed: int) -> Run:
        return SAMPLERS[sampler](problem.limit_state, problem.inputs, n=n, rng=seed)

    def mean_seconds(work: Callable[[int], Any], seeds: int) -> float:
        return _seconds(lambda: [work(seed) for seed in range(seeds)], 2) / seeds

    for sampler, label, n, seeds, least_ratio in (
        ("monte_carlo", "Monte Carlo, 10^6 calls", 10**6, 1, 1),
        ("subset_simulation", "Subset simulation, 10^4 a level", 10**4, 20, 1.5),
    ):
        theirs = min(mean_seconds(partial(peer.simulate, event, sampler, n, n // k), seeds) for k in (1, 10, 100))
        ours = mean_seconds(partial(our_run, sampler, n), seeds)
        yield label, "OpenTURNS, best block size", "s", ours, theirs, least_ratio
    our_runs = [our_run("cross_entropy", 10**4, seed) for seed in range(100)]
    ours = _squared_cov_times_calls([(run.pf, run.calls) for run in our_runs])
    theirs = _squared_cov_times_calls([peer.simulate(event, "cross_entropy", 10**4, 1000, seed) for seed in range(100)])
    yield "Cross-entropy, c.o.v.^2 x calls, 100 runs", "OpenTURNS", "", ours, theirs, 5
    yield "Cross-entropy, one run", "limit", "s", mean_seconds(partial(our_run, "cross_entropy", 10**4), 5), 0.5, 1


def _plane(d: int) -> Problem:
    """Return a flat limit state at a distance of 3.5, to which ``d`` standard normals contribute alike."""
    return Problem(Nataf({f"U{j + 1}": norm() for j in range(d)}), lambda u: 3.5 - u.sum(axis=1) / d**0.5)


def _parabola(d: int) -> Problem:
    """Return such a limit state at a distance of 4 that curves towards the origin, and so has two design points."""
    return Problem(_plane(d).inputs, lambda u: 4 - u.sum(axis=1) / d**0.5 - 0.05 * (u[:, 0] - u[:, 1]) ** 2)


def _cost_of_cross_entropy(make_problem: Callable[[int], Problem], d: int) -> tuple[float, float]:
    """Return the seconds and the peak gigabytes of cross-entropy. Call this in a fresh process."""
    problem = make_problem(d)
    seconds = _seconds(partial(SAMPLERS["cross_entropy"], problem.limit_state, problem.inputs, n=10_000, rng=0), 1)
    return seconds, _peak_gigabytes()


def _many_inputs() -> Iterator[Row]:
    if platform.system() == "Linux":
        for shape, make_problem, most_seconds, most_gigabytes in (
            ("plane", _plane, 15, 1),
            ("parabola", _parabola, 30, 1.5),
        ):
            seconds, peak = _in_a_fresh_process(_cost_of_cross_entropy, make_problem, 1000)
            yield f"Cross-entropy, a {shape} in 1,000 inputs", "limit", "s", seconds, most_seconds, 1
            yield f"Peak memory on the {shape}", "limit", "GB", peak, most_gigabytes, 1


def _timed_learning(problem: Problem, seed: int) -> tuple[Run, float]:
    start = time.perf_counter()
    # A run that ends on its budget is timed like any other.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        run = active_learning(problem.limit_state, problem.inputs, rng=seed)
    return run, time.perf_counter() - start


def _learning() -> Iterator[Row]:
    """Time active learning. The models cost next to nothing, so this is the time of the method's own computing."""
    from . import peer

    footing = engineering.Footing()
    problems = {
        "short column": short_column(),
        "truss": costly.truss(),
        "springs": engineering.springs(),
        "footing": Problem(footing.inputs, footing.limit_state),
        "slope": held_out.slope(),
        "building": held_out.building(),
    }
    for label, problem in problems.items():
        slowest = max(seconds / run.calls for run, seconds in (_timed_learning(problem, seed) for seed in range(2)))
        yield f"Active learning, {label}, for each call", "limit", "s", slowest, 0.15, 1
    yield "Active learning, a plane in 300 inputs", "limit", "s", _timed_learning(_plane(300), 0)[1], 60, 1
    pile = monopile()
    run, seconds = _timed_learning(Problem(pile.inputs, pile.limit_state), 0)
    yield "Active learning, monopile", "limit", "s", seconds, 180, 1

    assert isinstance(run.surrogate, Surrogate)
    x, g = run.surrogate.x, run.surrogate.g[:, 0]
    features = Features.from_inputs(run.inputs)
    no_bounds = Bounds(x[:0], g[:0], g[:0])
    with one_blas_thread():
        ours = _seconds(partial(fit_process, features, x, g, no_bounds, warm_start=None))
        theirs = _seconds(partial(peer.fit_sklearn_process, features(x), g), 1)
    yield f"One of its {len(run.history)} fits, from the start", "scikit-learn", "s", ours, theirs, 1


def _model_of_20_ms(point: Array) -> float:
    time.sleep(0.02)
    return point[0]


def _model_of_2_ms(point: Array) -> float:
    time.sleep(0.002)
    return point[0]


def _journal() -> Iterator[Row]:
    """Measure how much a journal slows down a fast model."""
    x = np.random.default_rng(0).standard_normal((2000, 4))

    def call_model(use_journal: bool) -> None:
        with tempfile.TemporaryDirectory() as folder:
            journal = Path(folder, "calls.sqlite") if use_journal else None
            Model(_model_of_2_ms, vectorized=False, n_jobs=2, journal=journal)(x)

    # The two cases take turns, so that a change in the machine's load affects both.
    times = [[_seconds(partial(call_model, use_journal), 1) for use_journal in (False, True)] for _ in range(4)]
    without, with_journal = np.min(times, axis=0)
    yield "2,000 calls of 2 ms, two workers, a journal", "the same without a journal", "s", with_journal, without, 0.8


def _models() -> Iterator[Row]:
    """Time the monopile's solver, and see what a second Dask worker gains."""
    from distributed import Client

    pile = monopile()
    x = pile.inputs.sample(10_000, rng=0)
    yield "Monopile, 10^4 solves", "2,000 solves a second", "s", _seconds(partial(pile.limit_state, x)), 5, 1
    times = []
    for workers in (1, 2):
        cluster = Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        with cluster, joblib.parallel_config(backend="dask"):
            times.append(_seconds(partial(Model(_model_of_20_ms, vectorized=False, n_jobs=-1), x[:500, :2]), 2))
    yield "500 calls of 20 ms, two Dask workers", "one Dask worker", "s", times[1], times[0], 1.8


def _relsens(library: Path, *words: str) -> None:
    """Run the command of the library in this folder."""
    subprocess.run([sys.executable, "-m", "relsens_lib", *words], cwd=library, check=True, capture_output=True)


def _command() -> Iterator[Row]:
    """Time two studies from command to report, against the last release. Without that commit, there are no rows."""
    clone = repository()
    release = subprocess.run(["git", "archive", LAST_RELEASE, "relsens_lib"], cwd=clone, capture_output=True)
    if release.returncode:
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=release.stdout, cwd=folder, check=True)
        for starter, label in (("short_column", "The column's study"), ("sea_states", "The study of sea states")):
            works = []
            for version, library in enumerate((clone, Path(folder))):
                study = Path(folder, f"{starter}{version}")
                _relsens(library, "example", starter, str(study))
                works.append(partial(_relsens, library, "run", str(study / "study.yml")))
            # The two versions take turns, so that a change in the machine's load affects both.
            ours, theirs = np.min([[_seconds(work, 1) for work in works] for _ in range(4)], axis=0)
            yield f"{label}, from command to report", "version 0.3.0", "s", ours, theirs, 1.5


def measure() -> pd.DataFrame:
    """Run every benchmark. That needs the extras ``openturns``, ``dask``, ``vine`` and ``test``."""
    groups = (_indices, _learnt_domain, _vine, _samplers, _many_inputs, _learning, _models, _journal, _command)
    rows = [row for group in groups for row in group()]
    table = pd.DataFrame(rows, columns=["work", "beside", "unit", "ours", "theirs", "required"])
    table.insert(5, "ratio", table["theirs"] / table["ours"])
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}, Python {platform.python_version()}"
    return table.assign(machine=machine)
