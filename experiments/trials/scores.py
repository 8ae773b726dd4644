"""What the trials share: their sizes, their problems' true values, and how they are scored."""

from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import relsens_lib as rs
from relsens_lib.examples.problems import Problem

DATA = Path(__file__).parents[2] / "data"
FEW_RUNS = 6  # for each problem, which makes a setting take about five seconds
MANY_RUNS = 40  # where a device shows only in rare runs, or the runs are quick
WRONG = 3  # standard errors
COLUMN_PF, NONLINEAR_PF, FOUR_BRANCHES_PF = 0.009291, 0.005337, 0.004457  # by quadrature

Scores = dict[str, Any]
# Marks what a trial only analyses. The trial's first call makes it, so no changed constant bears on it.
prepared = cache
tail = stats.norm.sf


def in_normals(d: int, g: Callable[[np.ndarray], np.ndarray]) -> Problem:
    return Problem(rs.Nataf({f"U{j + 1}": stats.norm() for j in range(d)}), g)


def with_reference(name: str) -> tuple[Any, pd.Series]:
    table = pd.read_csv(DATA / f"tables/reference_{name}.csv").set_index(["input", "kind"])
    return getattr(rs.examples, name)(), table["reference"]


def scored(cases: Iterable[tuple[Iterable[rs.Indices], pd.Series]]) -> Scores:
    """The root-mean-square error of the totals and of the other results in each case, and the intervals that miss."""
    errors, misses = [], []
    for results, truth in cases:
        found = pd.concat(own.to_frame() for own in results).join(truth.rename("true"), on=["input", "kind"]).dropna()
        if found.empty:
            raise ValueError("Every result that has a true value was left out")
        squares = (found["estimate"] - found["true"]) ** 2
        errors += (squares.groupby(found["kind"].str.startswith("ST")).mean() ** 0.5).tolist()
        misses.append(1 - found["true"].between(found["low"], found["high"]).mean())
    return {"errors": errors, "misses": np.mean(misses)}


def is_wrong(run: rs.Run, pf: float) -> bool:
    return not run.converged or abs(run.pf / pf - 1) > WRONG * run.pf_cov
