"""Trials of the estimators of the indices."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

import relsens_lib as rs
from relsens_lib.examples.series import Series

from .scores import FEW_RUNS, MANY_RUNS, Scores, in_normals, prepared, scored, with_reference

ESTIMATOR_RUNS = 4  # for each of the many cases


@prepared
def _runs_with_truth() -> list[tuple[Any, list[rs.Run], pd.Series]]:
    """A jump beside an unused input, six sheets, a smooth edge and thin pockets; then a tiny pf, and few samples."""
    exact = [rs.examples.linear([0.8, 0.6, 0], 3), Series(), rs.examples.linear([0.9, 0.3, 0.3, 0.1, 0], 6)]
    plane, series, rare = ((own, own.exact_indices()) for own in exact)
    column, nonlinear = (with_reference(name) for name in ("short_column", "nonlinear_function"))
    cases = [(*case, rs.cross_entropy, 2000) for case in (plane, series, column, nonlinear)]
    cases += [(*case, rs.subset_simulation, 4000) for case in (plane, series, column, nonlinear)]
    cases += [(*rare, rs.cross_entropy, 500), (*rare, rs.subset_simulation, 1000), (*column, rs.monte_carlo, 30_000)]
    return [
        (own, [sampler(own.limit_state, own.inputs, n=n, rng=seed) for seed in range(ESTIMATOR_RUNS)], truth)
        for own, truth, sampler, n in cases
    ]


def estimator() -> Scores:
    return scored((map(rs.sobol_indices, runs), truth) for _, runs, truth in _runs_with_truth())


@prepared
def _runs_with_an_unused_input() -> list[list[rs.Run]]:
    """Few samples each: of a tiny pf, of a common failure, and of a mode beside a far and sparse one."""
    problems = [
        in_normals(5, lambda u: 6 - u[:, :4].sum(axis=1) / 2),
        in_normals(4, lambda u: 0.5 - u[:, 0]),
        in_normals(4, lambda u: np.minimum(3 - u[:, 0], 4.4 + u[:, 0])),
    ]
    return [
        [rs.cross_entropy(own.limit_state, own.inputs, n=500, rng=seed) for seed in range(MANY_RUNS)]
        for own in problems
    ]


def _unused(runs: list[rs.Run]) -> tuple[list[rs.Indices], pd.Series]:
    last = runs[0].inputs.names[-1]
    return [rs.sobol_indices(run, groups={last: [last]}) for run in runs], pd.Series({(last, "ST"): 0.0})


def unused_total() -> Scores:
    """The total of the last input, which is 0. There P(F | u) is an indicator, the hardest case for ``pairs``."""
    return scored(map(_unused, _runs_with_an_unused_input()))


def kde() -> Scores:
    """The same cases by the binned density, whose bias makes most of its intervals miss."""
    return scored(([rs.sobol_indices(runs[0], method="kde")], truth) for _, runs, truth in _runs_with_truth())


def redraws() -> Scores:
    """The same cases, with 300 calls for each index of more than one dimension."""
    return scored(
        ((rs.sobol_indices(run, limit_state=own.limit_state, n=300, rng=0) for run in runs), truth)
        for own, runs, truth in _runs_with_truth()
    )


@prepared
def _runs_of_few_samples() -> list[tuple[list[rs.Run], pd.Series]]:
    cases = []
    for problem in (rs.examples.linear([0.8, 0.6, 0], 2), rs.examples.linear([0.8, 0.5, 0.3, 0], 0.5)):
        for failures in (60, 150):
            n = int(failures / problem.pf)
            runs = [rs.monte_carlo(problem.limit_state, problem.inputs, n=n, rng=seed) for seed in range(MANY_RUNS)]
            cases.append((runs, problem.exact_indices()))
    return cases


def few_samples() -> Scores:
    """Two planes, from about 60 and about 150 failures."""
    return scored((map(rs.sobol_indices, runs), truth) for runs, truth in _runs_of_few_samples())


@prepared
def _runs_of_few_chains() -> list[tuple[list[rs.Run], pd.Series]]:
    """Each chain is an exact autoregression in the failure domain of U1 >= 3, with a memory of about ten steps."""
    problem, steps, memory, cases = rs.examples.linear([1, 0, 0], 3), 3000, 0.9, []
    for chains in (1, 2, 4):
        runs = []
        for seed in range(MANY_RUNS // 2):
            noise = np.random.default_rng(seed).standard_normal((steps, 3))
            u = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)
            u[:, 0] = stats.norm.isf(problem.pf * stats.norm.sf(u[:, 0]))
            labels = np.arange(steps) * chains // steps
            runs.append(rs.Run.from_samples(problem.inputs, u, pf=problem.pf, chains=labels))
        cases.append((runs, problem.exact_indices()))
    return cases


def few_chains() -> Scores:
    return scored((map(rs.sobol_indices, runs), truth) for runs, truth in _runs_of_few_chains())


@prepared
def _runs_of_shells() -> list[list[rs.Run]]:
    problems = [in_normals(5, lambda u, k=k: 4 - np.linalg.norm(u[:, :k], axis=1)) for k in (2, 3, 4)]
    return [
        [rs.cross_entropy(own.limit_state, own.inputs, n=1000, rng=seed) for seed in range(2 * FEW_RUNS)]
        for own in problems
    ]


def shells() -> Scores:
    """The total of an unused input beside a thin curved shell, which ``pairs`` cannot resolve."""
    return scored(map(_unused, _runs_of_shells()))


@prepared
def _runs_with_a_count() -> list[list[rs.Run]]:
    """A count of 4 or of 15 likely values adds to a load, or to the radius of two."""
    cases = []
    for mean, g in (
        (1, lambda x: 5 - 0.7 * x[:, 0] - x[:, 1] - x[:, 2]),
        (15, lambda x: 8 - 0.3 * x[:, 0] - x[:, 1] - x[:, 2]),
        (1, lambda x: 4.5 - 0.4 * x[:, 0] - np.hypot(x[:, 1], x[:, 2])),
    ):
        inputs = rs.Nataf({"K": stats.poisson(mean)} | {name: stats.norm() for name in "ABC"})
        cases.append([rs.cross_entropy(g, inputs, n=1000, rng=seed) for seed in range(MANY_RUNS // 2)])
    return cases


def counts() -> Scores:
    """The total of an unused input beside a discrete one."""
    return scored(map(_unused, _runs_with_a_count()))


@prepared
def _runs_of_many_players() -> list[tuple[Any, list[rs.Run], pd.Series]]:
    cases = []
    for d in (5, 8):
        plane = rs.examples.linear(0.7 ** np.arange(d), 4, 0.7 * np.eye(d) + 0.3)
        runs = [rs.cross_entropy(plane.limit_state, plane.inputs, n=2000, rng=seed) for seed in range(FEW_RUNS)]
        truth = pd.Series({(name, "Shapley"): effect for name, effect in plane.exact_shapley().items()})
        cases.append((plane, runs, truth))
    return cases


def shapley() -> Scores:
    """The Shapley effects of five and of eight correlated inputs, with 6,000 redraws."""
    return scored(
        ((rs.shapley_effects(run, limit_state=plane.limit_state, n=6000, rng=0) for run in runs), truth)
        for plane, runs, truth in _runs_of_many_players()
    )


def output() -> Scores:
    """The first-order indices of a sum of a line, a square and a sine, from small and from large samples."""
    inputs = rs.Nataf({name: stats.norm() for name in "ABCD"})
    variances = np.array([1, 2, 4 * (1 - np.exp(-18)) / 2, 0])
    truth = pd.Series({(name, "S"): own / variances.sum() for name, own in zip("ABCD", variances, strict=True)})

    def indices(n: int, seed: int) -> rs.Indices:
        x = inputs.sample(n, rng=seed)
        return rs.output_indices(inputs, x, x[:, 0] + x[:, 1] ** 2 + 2 * np.sin(3 * x[:, 2]), rng=0)

    return scored(([indices(n, seed) for seed in range(MANY_RUNS)], truth) for n in (300, 5000))
