"""Trials of the value of information and of the elasticities."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs

from .scores import MANY_RUNS, Scores, prepared, scored

DIFFERENCE = 1e-3  # of a moment's logarithm, for the true elasticities
THRESHOLD = 3.05  # of a mode, between two of the fixed edges of the bins for the value of information


@prepared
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
    return scored(cases)


@prepared
def _runs_at_a_bound() -> list[tuple[list[rs.Run], pd.Series]]:
    """A resistance whose lower bound moves with its moments, and at which its density is flat or vanishes."""
    cases = []
    for law, load in (
        (partial(rs.marginal, "uniform"), stats.norm(100, 15)),
        (partial(rs.marginal, "exponential"), stats.norm(130, 3)),
        (partial(rs.marginal, "triang", c=0.3), stats.norm(100, 15)),
    ):

        def log_pf(mean: float, std: float, law: Any = law, load: Any = load) -> float:
            return np.log(law(mean=mean, std=std).expect(load.sf, ub=load.isf(1e-15)))

        up, down = np.exp([DIFFERENCE, -DIFFERENCE])
        changes = {
            ("R", "mean"): log_pf(150 * up, 15) - log_pf(150 * down, 15),
            ("R", "std"): log_pf(150, 15 * up) - log_pf(150, 15 * down),
        }
        inputs = rs.Nataf({"R": law(mean=150, std=15), "S": load})
        runs = [rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=1000, rng=seed) for seed in range(MANY_RUNS)]
        cases.append((runs, pd.Series(changes) / (2 * DIFFERENCE)))
    return cases


def elasticities() -> Scores:
    return scored((map(rs.elasticities, runs), truth) for runs, truth in _runs_at_a_bound())


@prepared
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
    return scored((map(rs.elasticities, runs), truth) for runs, truth in _runs_with_a_sliver())
