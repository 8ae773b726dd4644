"""Trials of active learning.

A run stops at a set error, so what a constant can change is the number of model calls, besides the misses.
"""

import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats
from tqdm import tqdm

import relsens_lib as rs
from relsens_lib.examples.costly import four_branches
from relsens_lib.examples.systems import RandomSystem
from relsens_lib.learning.active import USUAL_BATCH, USUAL_TOLERANCE
from relsens_lib.learning.learner import Learner
from relsens_lib.learning.ledger import Ledger
from relsens_lib.learning.result import run_on

from .scores import (
    COLUMN_PF,
    FEW_RUNS,
    FOUR_BRANCHES_PF,
    Scores,
    in_normals,
    is_wrong,
    prepared,
    scored,
    tail,
    with_reference,
)

BUDGET = 150  # well over what these problems need, so that a bad setting ends soon
TOO_FEW = 30  # calls, with which the paper's problems end on the budget


def _learnt(cases: Iterable[tuple[Any, float]]) -> Scores:
    runs = [(rs.active_learning(own.limit_state, own.inputs, budget=BUDGET, rng=0), pf) for own, pf in cases]
    return {"errors": [run.calls for run, _ in runs], "misses": np.mean([is_wrong(run, pf) for run, pf in runs])}


def learning() -> Scores:
    """The column, four branches, a product of lognormals, and a plane with a ripple."""
    skewed = rs.Nataf({name: stats.lognorm(0.4) for name in "ABCD"})
    product = rs.examples.problems.Problem(skewed, lambda x: np.exp(2.8) - x.prod(axis=1))
    ripple = in_normals(3, lambda u: 3 - u[:, 0] + 0.02 * np.sin(500 * u.sum(axis=1)))
    ripple_pf = tail(3 + 0.02 * np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))).mean()
    column = rs.examples.short_column()
    return _learnt(
        [(column, COLUMN_PF), (four_branches(), FOUR_BRANCHES_PF), (product, tail(3.5)), (ripple, ripple_pf)]
    )


def pieces() -> Scores:
    """A parallel system, a jump, a hidden crash, a plateau, and a random series system in mixed units."""
    system = RandomSystem(4, 1)
    either = 1 - (1 - tail(3.2)) * (1 - tail(3))
    return _learnt(
        [
            (in_normals(3, lambda u: np.maximum(2 - u[:, 0], 1.5 - u[:, 1])), tail(2) * tail(1.5)),
            (in_normals(2, lambda u: 3.5 - u[:, 0] - (u[:, 1] > 1)), tail(1) * tail(2.5) + tail(-1) * tail(3.5)),
            (in_normals(3, lambda u: np.where(u[:, 0] < -3.2, -np.inf, 3 - u[:, 1])), either),
            (in_normals(2, lambda u: np.maximum(3 - u[:, 0], -0.2)), tail(3)),
            (system, system.pf),
        ]
    )


def many_inputs() -> Scores:
    """Fifty inputs, of which three or all matter."""
    falling = 0.7 ** np.arange(50)
    plane = rs.examples.linear(falling / np.linalg.norm(falling), 3)
    bent = in_normals(50, lambda u: 3 - u[:, 0] - 0.1 * u[:, 1] ** 2 + 0.1 * u[:, 2])
    bent_pf = stats.norm.expect(lambda z: tail((3 - 0.1 * z**2) / np.hypot(1, 0.1)))
    return _learnt([(plane, plane.pf), (bent, bent_pf)])


@prepared
def _learners() -> list[tuple[list[Learner], Any, Any]]:
    """Of the paper's two small problems, both finished and cut short."""
    cases, bar = [], tqdm(disable=True)
    for problem, truth in map(with_reference, ("short_column", "nonlinear_function")):
        for budget in (BUDGET, TOO_FEW):
            learners = []
            for seed in range(FEW_RUNS // 2):
                ledger = Ledger(rs.Model(problem.limit_state), problem.inputs, budget, bar)
                learners.append(Learner(ledger, problem.inputs, USUAL_TOLERANCE, np.random.default_rng(seed)))
                learners[-1].learn(USUAL_BATCH, bar)
            cases.append((learners, problem.inputs, truth))
    return cases


def _result(learner: Learner, inputs: Any) -> rs.Run:
    return run_on(learner, inputs, USUAL_TOLERANCE, np.random.default_rng(0))


def learnt_indices() -> Scores:
    """The indices and their intervals, from the final sample on a given surrogate."""
    return scored(
        ((rs.sobol_indices(_result(learner, inputs)) for learner in learners), truth)
        for learners, inputs, truth in _learners()
    )


@prepared
def _journals() -> tuple[tempfile.TemporaryDirectory[str], list[tuple[Any, float, Path]]]:
    """Each holds a run of cross-entropy. They last as long as their folder is referred to."""
    folder, cases = tempfile.TemporaryDirectory(), []
    for k, (problem, pf) in enumerate([(rs.examples.short_column(), COLUMN_PF), (four_branches(), FOUR_BRANCHES_PF)]):
        cases.append((problem, pf, Path(folder.name, f"{k}.db")))
        rs.cross_entropy(rs.Model(problem.limit_state, journal=cases[-1][2]), problem.inputs, n=1000, rng=0)
    return folder, cases


def free_calls() -> Scores:
    """The calls that a run pays for after another has filled the journal."""
    runs = []
    for problem, pf, journal in _journals()[1]:
        with tempfile.TemporaryDirectory() as folder:
            model = rs.Model(problem.limit_state, journal=shutil.copy(journal, folder))
            runs.append((rs.active_learning(model, problem.inputs, budget=BUDGET, rng=0), pf))
    misses = [is_wrong(run, pf) or bool(run.doubts) for run, pf in runs]
    return {"errors": [run.calls for run, _ in runs], "misses": np.mean(misses)}


def unusual_settings() -> Scores:
    """A loose and a tight tolerance, a rare second mode, and a pf of 99%. The c.o.v. of pf counts beside the calls."""
    crash = in_normals(3, lambda u: np.where(u[:, 0] < -3.4, -np.inf, 3 - u[:, 1]))
    cases = [
        (crash, tail(3) + tail(3.4), 0.2),
        (in_normals(2, lambda u: np.expm1(3 - u[:, 0])), tail(3), 0.003),
        (in_normals(2, lambda u: np.minimum(3 - u[:, 0], 4 + u[:, 1])), tail(3) + tail(4), USUAL_TOLERANCE),
        (in_normals(2, lambda u: np.hypot(*u.T) ** 3 - 27), 1 - np.exp(-4.5), USUAL_TOLERANCE),
    ]
    runs = [
        (rs.active_learning(own.limit_state, own.inputs, budget=BUDGET, tolerance=tolerance, rng=0), pf)
        for own, pf, tolerance in cases
    ]
    errors = [own for run, _ in runs for own in (run.calls, run.pf_cov)]
    return {"errors": errors, "misses": np.mean([is_wrong(run, pf) for run, pf in runs])}
