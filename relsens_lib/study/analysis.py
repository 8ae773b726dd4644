"""The computing that a study asks for."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd

from ..core.diagnostics import Diagnostic, quote, warn
from ..core.indices import Indices
from ..core.run import Run
from ..decisions.design import find_design_points
from ..indices.failures import Failures
from ..indices.sobol import ClosedIndices, four_indices
from ..learning.active import MOST_BATCH, USUAL_BATCH, USUAL_BUDGET
from ..solvers.model import Model
from .advice import advice_if_slow
from .files.samples import read_samples
from .spec import SAMPLERS, Study

# Kept from a file. The indices and the report take several copies, and their sampling error is near 0.001 by then.
MOST_KEPT_ROWS, MOST_KEPT_VALUES = 2 * 10**6, 4 * 10**7
USUAL_MONTE_CARLO, USUAL_LEVEL = 10**6, 10**4  # calls, as in the paper
POINT_BY_POINT = 10  # times fewer for a model that takes one point at a time, and is thus likely to be slow
USUAL_LEVELS = 5  # of an adaptive sampler, with its search
LEARNING_CALLS = ((2, 10, 90), (35, 80, 140))  # numbers of inputs, and the calls that active learning tends to make
MOSTLY = 0.5  # of pf. If failed calls make up more, the criterion has little say


def failure_run(study: Study, model: Model | None, advise: Callable[[str], None] | None = None) -> Run:
    """The study's run. ``advise`` is told if it is about to spend long on calls that it could do without."""
    if study.samples:
        stated = {key: getattr(study, key) for key in ("pf", "pf_cov", "columns", "failure", "constants")}
        return _manageable(read_samples(study.samples, study.inputs, **stated), study.seed)
    assert model  # a checked study has one if it has no samples
    sampler = partial(SAMPLERS[study.sampler], model, study.inputs, rng=study.seed)
    if study.sampler == "active_learning":
        batch = study.batch or min(max(USUAL_BATCH, workers_of(study)), MOST_BATCH)
        run = sampler(batch=batch, **_given(budget=study.budget, tolerance=study.tolerance))
    else:
        with advice_if_slow(model, likely_calls(study, model), advise):
            run = sampler(n=_size(study, model), **_given(n_failures=study.n_failures))
    return _with_failed_calls(run, model) if study.failed_calls == "failure" else run


def workers_of(study: Study) -> int:
    return joblib.cpu_count() if study.workers == -1 else study.workers


def _size(study: Study, model: Model) -> int:
    usual = USUAL_MONTE_CARLO if study.sampler == "monte_carlo" else USUAL_LEVEL
    return study.size or (usual if model.vectorized else usual // POINT_BY_POINT)


def likely_calls(study: Study, model: Model) -> int:
    """Roughly how many calls the sampler will make."""
    if study.samples:
        return 0
    if study.sampler == "active_learning":
        usual = int(np.interp(len(study.inputs.names), *LEARNING_CALLS))
        return min(study.budget or USUAL_BUDGET, usual)
    if study.sampler == "monte_carlo":
        return _size(study, model)
    return (USUAL_LEVELS * _size(study, model) + (study.n_failures or 0)) * max(len(model.modes), 1)


def _with_failed_calls(run: Run, model: Model) -> Run:
    share = model.failed_share(run.samples, run.weights)
    roughly = "roughly " if run.origin == "surrogate" and share else ""
    message = f"Failed calls count as failure, and make up {roughly}{share:.1%} of pf, or {share * run.pf:.3g}"
    if share <= MOSTLY:
        finding = Diagnostic.note("failed_calls", message)
    else:
        advice = "Look into their folders, to be sure that it is the structure that fails there and not the solver"
        finding = Diagnostic.warning("failed_calls", f"{message}. {advice}")
    warn(finding)
    return replace(run, diagnostics=(finding, *run.diagnostics))


def _given(**options: float | None) -> dict[str, float]:
    return {name: value for name, value in options.items() if value is not None}


def indices_of(study: Study, failures: Failures, model: Model | None) -> Indices:
    """Estimate the indices of each group, and of each input that is in no group."""
    groups = study.groups or {}
    alone = {name: [name] for name in study.inputs.names if not any(name in names for names in groups.values())}
    options: dict[str, Any] = {}
    if study.extra_calls:
        options = {"limit_state": model, "n": study.extra_calls, "rng": np.random.default_rng([study.seed, 1])}
    return four_indices(ClosedIndices(failures, how_to_allow_calls="Set extra_calls", **options), alone | groups)


def design_of(study: Study, failures: Failures, model: Model | None) -> pd.DataFrame:
    """Find the design points. They are refined on the model if it is quick, or if the study allows extra calls."""
    if not model or failures.run.origin == "surrogate":
        return find_design_points(failures, None)
    is_quick = model.vectorized and not study.journal
    reason = "With the key extra_calls, an optimiser would refine it on the model"
    if is_quick or study.extra_calls:
        try:
            return find_design_points(failures, model)
        except ValueError as error:
            # A model that breaks at this late stage must not cost the user the report.
            reason = f"It could not be refined on the model: {quote(error).rstrip('.')}"
    frame = find_design_points(failures, None)
    frame.attrs["diagnostics"] += (Diagnostic.note("not_refined", reason),)
    return frame


def _manageable(run: Run, seed: int) -> Run:
    """The run, or a random part of its samples if there are too many."""
    n, d = run.samples.shape
    if n <= (most := min(MOST_KEPT_ROWS, MOST_KEPT_VALUES // d)):
        return run
    kept = np.random.default_rng([seed, 2]).random(n) < most / n
    message = f"To save memory, a random {kept.sum():,} of the {n:,} failure samples were kept"
    return replace(
        run,
        samples=run.samples[kept],
        weights=run.weights[kept] / run.weights[kept].sum(),
        chains=None if run.chains is None else run.chains[kept],
        in_mode=None if run.in_mode is None else run.in_mode[kept],
        diagnostics=(*run.diagnostics, Diagnostic.note("thinned", message)),
    )
