"""Problems with known answers, on which ``tuning`` tries the library's constants.

Each function that returns ``Scores`` is a trial.
It gives an error for each of its cases, and the share of its results that miss.
"""

import warnings
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs
from relsens_lib.examples.costly import four_branches
from relsens_lib.examples.problems import Problem
from relsens_lib.examples.series import Series
from relsens_lib.examples.systems import RandomSystem

DATA = Path(__file__).parents[1] / "data"
ESTIMATOR_RUNS, SAMPLER_RUNS, SYSTEMS = 4, 6, 8  # for each problem, which makes a setting take about five seconds
MANY_RUNS = 40  # where a device shows only in rare runs, or the runs are quick
WRONG = 3  # standard errors
VISIBLE = 1e-3  # an error of a normal that begins to show in an index
DIFFERENCE = 1e-3  # of a moment's logarithm, for the true elasticities
THRESHOLD = 3.05  # of a mode, between two of the fixed edges of the bins for the value of information
Scores = dict[str, Any]


@cache
def _runs_with_truth() -> list[tuple[list[rs.Run], pd.Series]]:
    """A jump beside an unused input, six sheets, a smooth edge and thin pockets; then a tiny pf, and few samples."""
    exact = [rs.examples.linear([0.8, 0.6, 0], 3), Series(), rs.examples.linear([0.9, 0.3, 0.3, 0.1, 0], 6)]
    plane, series, rare = ((own, own.exact_indices()) for own in exact)
    column, nonlinear = (_with_reference(name) for name in ("short_column", "nonlinear_function"))
    cases = [(*case, rs.cross_entropy, 2000) for case in (plane, series, column, nonlinear)]
    cases += [(*case, rs.subset_simulation, 4000) for case in (plane, series, column, nonlinear)]
    cases += [(*rare, rs.cross_entropy, 500), (*rare, rs.subset_simulation, 1000), (*column, rs.monte_carlo, 30_000)]
    return [
        ([sampler(own.limit_state, own.inputs, n=n, rng=seed) for seed in range(ESTIMATOR_RUNS)], truth)
        for own, truth, sampler, n in cases
    ]


def _with_reference(name: str) -> tuple[Any, pd.Series]:
    table = pd.read_csv(DATA / f"tables/reference_{name}.csv").set_index(["input", "kind"])
    return getattr(rs.examples, name)(), table["reference"]


def _scored(cases: Iterable[tuple[Iterable[rs.Indices], pd.Series]]) -> Scores:
    """The root-mean-square error of the totals and of the other results in each case, and the intervals that miss."""
    errors, misses = [], []
    for results, truth in cases:
        found = pd.concat(own.to_frame() for own in results).join(truth.rename("true"), on=["input", "kind"]).dropna()
        squares = (found["estimate"] - found["true"]) ** 2
        errors += (squares.groupby(found["kind"].str.startswith("ST")).mean() ** 0.5).tolist()
        misses.append(1 - found["true"].between(found["low"], found["high"]).mean())
    return {"errors": errors, "misses": np.mean(misses)}


def estimator() -> Scores:
    return _scored((map(rs.sobol_indices, runs), truth) for runs, truth in _runs_with_truth())


@cache
def _runs_with_an_unused_input() -> list[list[rs.Run]]:
    """Few samples each: of a tiny pf, of a common failure, and of a mode beside a far and sparse one."""
    problems = [
        _in_normals(5, lambda u: 6 - u[:, :4].sum(axis=1) / 2),
        _in_normals(4, lambda u: 0.5 - u[:, 0]),
        _in_normals(4, lambda u: np.minimum(3 - u[:, 0], 4.4 + u[:, 0])),
    ]
    return [
        [rs.cross_entropy(own.limit_state, own.inputs, n=500, rng=seed) for seed in range(MANY_RUNS)]
        for own in problems
    ]


def unused_total() -> Scores:
    """The total of the last input, which is 0. There P(F | u) is an indicator, the hardest case for ``pairs``."""
    cases = []
    for runs in _runs_with_an_unused_input():
        last = runs[0].inputs.names[-1]
        results = [rs.sobol_indices(run, groups={last: [last]}) for run in runs]
        cases.append((results, pd.Series({(last, "ST"): 0.0})))
    return _scored(cases)


def indices_by_cross_entropy() -> Scores:
    series = Series()
    cases = [(series, series.exact_indices()), *map(_with_reference, ("short_column", "nonlinear_function"))]
    return _scored(
        (
            (rs.sobol_indices(rs.cross_entropy(own.limit_state, own.inputs, n=1000, rng=k)) for k in range(MANY_RUNS)),
            true,
        )
        for own, true in cases
    )


def _is_wrong(run: rs.Run, pf: float) -> bool:
    return not run.converged or abs(run.pf / pf - 1) > WRONG * run.pf_cov


def _sampled(cases: list[list[tuple[Any, float]]], sampler: Callable[..., rs.Run]) -> Scores:
    """The c.o.v. of pf times the root of the calls, and the runs that are wrong or give up."""
    errors, misses = [], []
    for problems in cases:
        runs = [sampler(own.limit_state, own.inputs, n=1000, rng=seed) for seed, (own, _) in enumerate(problems)]
        errors.append(np.sqrt(np.mean([min(run.pf_cov, 1) ** 2 * run.calls for run in runs])))
        for run, (_, pf) in zip(runs, problems, strict=True):
            misses.append(_is_wrong(run, pf))
    return {"errors": errors, "misses": np.mean(misses)}


def _in_normals(d: int, g: Callable[[np.ndarray], np.ndarray]) -> Problem:
    return Problem(rs.Nataf({f"U{j + 1}": stats.norm() for j in range(d)}), g)


def _single_problems() -> list[list[tuple[Any, float]]]:
    """Easy ones, and then those that the safeguards are for: many inputs, two sides, a thin band and a sphere."""
    falling, tail = 0.9 ** np.arange(50), stats.norm.sf
    exact = [Series(), rs.examples.linear(falling / np.linalg.norm(falling), 4), rs.examples.linear(np.ones(10), 19)]
    cases = [
        (rs.examples.short_column(), 0.009291),
        (rs.examples.nonlinear_function(), 0.005337),
        (four_branches(), 0.004457),
        *((own, own.pf) for own in exact),
        (_in_normals(100, lambda u: 4 - u[:, 0]), tail(4)),
        (_in_normals(20, lambda u: 3.5 - np.abs(u[:, :4].sum(axis=1)) / 2), 2 * tail(3.5)),
        (_in_normals(20, lambda u: np.maximum(2 - u[:, 0], np.abs(u[:, 1]) - 0.02)), tail(2) * (1 - 2 * tail(0.02))),
        (_in_normals(5, lambda u: 5 - np.linalg.norm(u, axis=1)), stats.chi.sf(5, 5)),
    ]
    return [[case] * SAMPLER_RUNS for case in cases]


def cross_entropy() -> Scores:
    return _sampled(_single_problems(), rs.cross_entropy)


def subset() -> Scores:
    return _sampled(_single_problems(), rs.subset_simulation)


def search() -> Scores:
    systems = [[RandomSystem(d, seed) for seed in range(SYSTEMS)] for d in (5, 20)]
    return _sampled([[(system, system.pf) for system in own] for own in systems], rs.cross_entropy)


def bowl() -> Scores:
    """The true error of pf where the edge curves towards the origin in five of ten inputs, so a fit misses parts."""
    problem = _in_normals(10, lambda u: 5 - u[:, 0] - 0.1 * (u[:, 1:6] ** 2).sum(axis=1))
    pf = stats.chi2(5).expect(lambda square: stats.norm.sf(5 - 0.1 * square))
    runs = [rs.cross_entropy(problem.limit_state, problem.inputs, n=1000, rng=seed) for seed in range(4 * MANY_RUNS)]
    error = np.sqrt(np.mean([(run.pf / pf - 1) ** 2 * run.calls for run in runs]))
    return {"errors": [error], "misses": np.mean([not run.pf_interval[0] < pf < run.pf_interval[1] for run in runs])}


def learning() -> Scores:
    """The model calls. A run stops at a set error, so that is what a constant can change, besides the misses."""
    systems = [RandomSystem(4, seed) for seed in range(2)]
    cases = [(rs.examples.short_column(), 0.009291), (four_branches(), 0.004457), *((own, own.pf) for own in systems)]
    runs = [(rs.active_learning(own.limit_state, own.inputs, rng=0), pf) for own, pf in cases]
    return {"errors": [run.calls for run, _ in runs], "misses": np.mean([_is_wrong(run, pf) for run, pf in runs])}


def transforms() -> Scores:
    """The error of the normals of a hierarchy with its child first, where closed forms give them."""
    normal = stats.norm
    chain = rs.Conditional({"A": normal(), "B": lambda A: normal(A, 0.3), "C": lambda A, B: normal(A - 2 * B, 1)})
    x, factor = 1.5 * chain.sample(200, rng=0), chain.from_standard(np.eye(3)).T[::-1]
    exact = np.linalg.solve(np.linalg.cholesky(factor @ factor.T), x[:, ::-1].T).T[:, ::-1]
    errors = [chain.to_standard(x, ["C", "B", "A"]) - exact]

    mixture = rs.Conditional({"L": stats.gamma(4), "T": lambda L: stats.expon(scale=1 / L)})
    x = mixture.from_standard(1.5 * np.random.default_rng(0).standard_normal((200, 2)))
    rate, wait = x.T
    exact = np.c_[normal.ppf(stats.gamma.cdf(rate, 5, scale=1 / (1 + wait))), normal.isf((1 + wait) ** -4.0)]
    errors.append(mixture.to_standard(x, ["T", "L"]) - exact)

    bounded = rs.Conditional({"A": stats.uniform(), "B": lambda A: stats.uniform(0, A)})
    x = bounded.sample(200, rng=0)
    a, b = x.T
    errors.append(bounded.to_standard(x, ["B", "A"]) - normal.ppf(np.c_[1 - np.log(a) / np.log(b), b - b * np.log(b)]))
    misses = np.mean([np.abs(own) > VISIBLE for own in np.concatenate(errors, axis=None)])
    return {"errors": [np.sqrt(np.mean(own**2)) for own in errors], "misses": misses}


@cache
def _runs_of_two_modes() -> list[rs.Run]:
    inputs = rs.Nataf({name: stats.norm() for name in ("X1", "X2", "X3")}, [[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]])
    return [
        rs.cross_entropy(lambda x: THRESHOLD - x[:, :2].max(axis=1), inputs, n=4000, rng=seed)
        for seed in range(MANY_RUNS)
    ]


def information() -> Scores:
    """The value of knowing the input of one mode, and an input that is correlated with the other's, at three costs."""
    z, other = np.linspace(-9, 9, 1_000_001), stats.norm.sf(THRESHOLD)
    chances = stats.norm.pdf(z) * (z[1] - z[0])
    own_mode = {"X1": z > THRESHOLD, "X3": stats.norm.cdf((0.8 * z - THRESHOLD) / 0.6)}
    given = {name: other + (1 - other) * p for name, p in own_mode.items()}
    cases = []
    for ratio in (3e-3, 0.03, 0.3):
        values = {
            (name, "EVPPI"): min(chances @ p, ratio) - chances @ np.minimum(p, ratio) for name, p in given.items()
        }
        results = [rs.value_of_information(run, failure_cost=1, repair_cost=ratio) for run in _runs_of_two_modes()]
        cases.append((results, pd.Series(values)))
    return _scored(cases)


@cache
def _runs_at_a_bound() -> list[tuple[list[rs.Run], pd.Series]]:
    """A resistance whose lower bound moves with its moments, against a wide load and a narrow one."""
    cases = []
    for family, load in (("uniform", stats.norm(100, 15)), ("exponential", stats.norm(130, 3))):

        def log_pf(mean: float, std: float, family: str = family, load: Any = load) -> float:
            return np.log(rs.marginal(family, mean=mean, std=std).expect(load.sf, ub=load.isf(1e-15)))

        up, down = np.exp([DIFFERENCE, -DIFFERENCE])
        changes = {
            ("R", "mean"): log_pf(150 * up, 15) - log_pf(150 * down, 15),
            ("R", "std"): log_pf(150, 15 * up) - log_pf(150, 15 * down),
        }
        inputs = rs.Nataf({"R": rs.marginal(family, mean=150, std=15), "S": load})
        runs = [rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=1000, rng=seed) for seed in range(MANY_RUNS)]
        cases.append((runs, pd.Series(changes) / (2 * DIFFERENCE)))
    return cases


def elasticities() -> Scores:
    return _scored((map(rs.elasticities, runs), truth) for runs, truth in _runs_at_a_bound())


@cache
def _runs_with_a_sliver() -> list[tuple[list[rs.Run], pd.Series]]:
    """A uniform resistance that always fails in a strip at its bound, which gets some 25, 75 or 250 samples."""
    resistance, load = rs.marginal("uniform", mean=150, std=15), stats.norm(100, 15)
    inputs = rs.Nataf({"R": resistance, "S": load})
    lower, upper = resistance.support()
    cases = []
    for strip in (0.005, 0.015, 0.05):
        least = lower + strip

        def g(x: np.ndarray, least: float = least) -> np.ndarray:
            return x[:, 0] - np.maximum(x[:, 1], least)

        pf = resistance.expect(load.sf, lb=least) + strip / (upper - lower)
        truth = pd.Series({("R", "mean"): -150 * load.cdf(upper) / (upper - lower) / pf})
        cases.append(([rs.monte_carlo(g, inputs, n=260_000, rng=seed) for seed in range(MANY_RUNS)], truth))
    return cases


def sliver() -> Scores:
    return _scored((map(rs.elasticities, runs), truth) for runs, truth in _runs_with_a_sliver())


def prepare() -> None:
    """Make the runs that trials only analyse. That happens once in a process."""
    with warnings.catch_warnings(action="ignore"):
        _runs_with_truth()
        _runs_with_an_unused_input()
        _runs_of_two_modes()
        _runs_at_a_bound()
        _runs_with_a_sliver()
