"""Trials of the samplers, and of their search for hidden modes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import relsens_lib as rs
from relsens_lib.examples.costly import four_branches
from relsens_lib.examples.series import Series
from relsens_lib.examples.systems import RandomSystem

from .scores import (
    COLUMN_PF,
    FEW_RUNS,
    FOUR_BRANCHES_PF,
    MANY_RUNS,
    NONLINEAR_PF,
    Scores,
    in_normals,
    is_wrong,
    scored,
    tail,
    with_reference,
)

SYSTEMS, HIDDEN_RUNS = 8, 4  # of each size, and for each hidden part


def indices_by_cross_entropy() -> Scores:
    series = Series()
    cases = [(series, series.exact_indices()), *map(with_reference, ("short_column", "nonlinear_function"))]
    return scored(
        (
            (rs.sobol_indices(rs.cross_entropy(own.limit_state, own.inputs, n=1000, rng=k)) for k in range(MANY_RUNS)),
            true,
        )
        for own, true in cases
    )


def _sampled(cases: list[list[tuple[Any, float]]], sampler: Callable[..., rs.Run], n: int = 1000) -> Scores:
    """The c.o.v. of pf times the root of the calls, and the runs that are wrong or give up."""
    errors, misses = [], []
    for problems in cases:
        runs = [sampler(own.limit_state, own.inputs, n=n, rng=seed) for seed, (own, _) in enumerate(problems)]
        errors.append(np.sqrt(np.mean([min(run.pf_cov, 1) ** 2 * run.calls for run in runs])))
        for run, (_, pf) in zip(runs, problems, strict=True):
            misses.append(is_wrong(run, pf))
    return {"errors": errors, "misses": np.mean(misses)}


def _single_problems() -> list[list[tuple[Any, float]]]:
    """Easy ones, and then those that the safeguards are for: many inputs, two sides, a thin band and a sphere."""
    falling = 0.9 ** np.arange(50)
    exact = [Series(), rs.examples.linear(falling / np.linalg.norm(falling), 4), rs.examples.linear(np.ones(10), 19)]
    cases = [
        (rs.examples.short_column(), COLUMN_PF),
        (rs.examples.nonlinear_function(), NONLINEAR_PF),
        (four_branches(), FOUR_BRANCHES_PF),
        *((own, own.pf) for own in exact),
        (in_normals(100, lambda u: 4 - u[:, 0]), tail(4)),
        (in_normals(20, lambda u: 3.5 - np.abs(u[:, :4].sum(axis=1)) / 2), 2 * tail(3.5)),
        (in_normals(20, lambda u: np.maximum(2 - u[:, 0], np.abs(u[:, 1]) - 0.02)), tail(2) * (1 - 2 * tail(0.02))),
        (in_normals(5, lambda u: 5 - np.linalg.norm(u, axis=1)), stats.chi.sf(5, 5)),
    ]
    return [[case] * FEW_RUNS for case in cases]


def cross_entropy() -> Scores:
    return _sampled(_single_problems(), rs.cross_entropy)


def subset() -> Scores:
    return _sampled(_single_problems(), rs.subset_simulation)


def _hidden_parts() -> list[list[tuple[Any, float]]]:
    """What a flat mode hides: a corner of four conditions, a thin slab, thirty flat modes, and a sphere of crashes."""
    main, thin = tail(3.3), tail(1.9) * (1 - 2 * tail(0.02))
    hidden = [
        (6, lambda u: u[:, 1:5].min(axis=1) > 1.1, tail(1.1) ** 4),
        (6, lambda u: (u[:, 1] > 1.9) & (np.abs(u[:, 2]) < 0.02), thin),
        (16, lambda u: np.abs(u[:, 1:]).max(axis=1) > 4, 1 - (1 - 2 * tail(4)) ** 15),
        (6, lambda u: np.linalg.norm(u[:, 1:], axis=1) > 4.8, stats.chi.sf(4.8, 5)),
    ]
    cases = [
        (in_normals(d, lambda u, fails=fails: np.where(fails(u), -np.inf, 3.3 - u[:, 0])), main + (1 - main) * pf)
        for d, fails, pf in hidden
    ]
    return [[case] * HIDDEN_RUNS for case in cases]


def search() -> Scores:
    """Random series systems in 5 and in 20 inputs, and the hidden parts."""
    systems = [[RandomSystem(d, seed) for seed in range(SYSTEMS)] for d in (5, 20)]
    cases = [[(system, system.pf) for system in own] for own in systems]
    return _sampled(cases + _hidden_parts(), rs.cross_entropy)


def bowl() -> Scores:
    """The true error of pf where the edge curves towards the origin in five of ten inputs, so a fit misses parts."""
    problem = in_normals(10, lambda u: 5 - u[:, 0] - 0.1 * (u[:, 1:6] ** 2).sum(axis=1))
    pf = stats.chi2(5).expect(lambda square: stats.norm.sf(5 - 0.1 * square))
    runs = [rs.cross_entropy(problem.limit_state, problem.inputs, n=1000, rng=seed) for seed in range(4 * MANY_RUNS)]
    error = np.sqrt(np.mean([(run.pf / pf - 1) ** 2 * run.calls for run in runs]))
    return {"errors": [error], "misses": np.mean([not run.pf_interval[0] < pf < run.pf_interval[1] for run in runs])}


def far_search() -> Scores:
    """A crash that is the only failure, which no level meets; and a hidden corner beside levels of 20,000 points."""
    crashes = [
        (in_normals(5, lambda u, b=b: np.where(u[:, 0] > b, -np.inf, 1 + u[:, 1] ** 2)), tail(b)) for b in (5, 7)
    ]
    corner = in_normals(6, lambda u: np.where(u[:, 1:].min(axis=1) > 1.1, -np.inf, 4.2 - u[:, 0]))
    cases = [[case] * FEW_RUNS for case in crashes]
    small = _sampled(cases, rs.cross_entropy)
    large = _sampled([[(corner, tail(4.2) + tail(1.1) ** 5)] * FEW_RUNS], rs.cross_entropy, n=20_000)
    return {"errors": small["errors"] + large["errors"], "misses": (2 * small["misses"] + large["misses"]) / 3}
