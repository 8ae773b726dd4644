"""The experiment that several lessons repeat: one run of one method on one problem.

Each of the first three functions takes a random generator, as ``book.repeat`` asks, and returns a table with the
columns input, kind, estimate and calls. A ``problem`` is anything with ``inputs`` and a ``limit_state``. The other
functions repeat those for a set of methods, and return each method's runs under its label.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import paper
from ..core.indices import Indices
from ..core.run import Run
from ..indices.sobol import sobol_indices
from ..paper import era
from ..paper.pick_freeze import kucherenko, mara
from ..sampling.cross_entropy import cross_entropy
from ..sampling.monte_carlo import monte_carlo
from ..sampling.subset import subset_simulation
from .notebook import Notebook
from .tables import INDEX


def pick_freeze(rng: np.random.Generator, problem: Any, n: int, method: Callable[..., Indices]) -> pd.DataFrame:
    """Apply a pick-freeze ``method``, such as ``mara``, with ``n`` points."""
    return _as_table(method(problem.limit_state, problem.inputs, n=n, rng=rng))


def from_failures(
    rng: np.random.Generator, problem: Any, n: int, sampler: Callable[..., Run], estimator: Callable[..., Indices]
) -> pd.DataFrame:
    """Make one run of size ``n``, and apply the ``estimator`` to its failure samples."""
    run = sampler(problem.limit_state, problem.inputs, n=n, rng=rng)
    return _as_table(estimator(run, rng=rng), run.calls)


def at_fixed_points(
    rng: np.random.Generator, problem: Any, n: int, sampler: Callable[..., Run], point_sets: int, seed: int
) -> pd.DataFrame:
    """Make one run, and apply the paper's estimator at several sets of normal points, numbered in a further column."""
    run = sampler(problem.limit_state, problem.inputs, n=n, rng=rng)
    # These seeds do not depend on the run, so every run meets the same sets of normal points.
    found = (era.sobol_indices(run, rng=np.random.default_rng([seed, k, 1])) for k in range(point_sets))
    return pd.concat(_as_table(indices, run.calls).assign(points=k) for k, indices in enumerate(found))


def repeat_the_papers_methods(
    book: Notebook, runs: int, problem: Any, n_monte_carlo: int, n_level: int, *, point_sets: int, seed: int
) -> dict[str, pd.DataFrame]:
    """Repeat the five methods of the paper's tables, with the settings of its authors' group where it is silent."""
    by_pick_freeze = partial(book.repeat, pick_freeze, runs, problem=problem, n=n_monte_carlo)
    by_failures = partial(book.repeat, at_fixed_points, runs, problem=problem, point_sets=point_sets, seed=seed)
    return {
        "Mara": by_pick_freeze(method=mara),
        "Kucherenko": by_pick_freeze(method=kucherenko),
        "FS (MC)": by_failures(sampler=monte_carlo, n=n_monte_carlo),
        "FS (iCE)": by_failures(sampler=era.cross_entropy, n=n_level),
        "FS (SUS)": by_failures(sampler=era.subset_simulation, n=n_level),
    }


def repeat_with_our_settings(
    book: Notebook, runs: int, problem: Any, n_monte_carlo: int, n_level: int
) -> dict[str, pd.DataFrame]:
    """Repeat the paper's three failure-sample methods with the defaults of ``paper``, and at fresh normal points."""
    repeat = partial(book.repeat, from_failures, runs, problem=problem, estimator=paper.sobol_indices)
    return {
        "FS (MC)": repeat(sampler=monte_carlo, n=n_monte_carlo),
        "FS (iCE)": repeat(sampler=paper.cross_entropy, n=n_level),
        "FS (SUS)": repeat(sampler=paper.subset_simulation, n=n_level),
    }


def repeat_our_methods(
    book: Notebook, runs: int, problem: Any, n_monte_carlo: int, n_level: int
) -> dict[str, pd.DataFrame]:
    """Repeat the library's own three samplers, with the estimator ``pairs``."""
    repeat = partial(
        book.repeat, from_failures, runs, problem=problem, estimator=partial(sobol_indices, method="pairs")
    )
    return {
        "Monte Carlo, pairs": repeat(sampler=monte_carlo, n=n_monte_carlo),
        "our cross-entropy, pairs": repeat(sampler=cross_entropy, n=n_level),
        "our subset simulation, pairs": repeat(sampler=subset_simulation, n=n_level),
    }


def _as_table(indices: Indices, calls_of_run: int = 0) -> pd.DataFrame:
    return indices.to_frame()[[*INDEX, "estimate"]].assign(calls=calls_of_run + indices.calls)
