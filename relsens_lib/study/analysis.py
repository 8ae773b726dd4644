"""The steps of a study's computation: sampling the failures, finding the design points and asking what if.

Each step turns the keys of the study into the arguments of a library function, and supplies the defaults.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..basics.diagnostics import Diagnostic, quote, warn
from ..core.run import Run
from ..decisions.afresh import FreshRuns
from ..decisions.design import find_design_points
from ..decisions.reweighting import Reweighting
from ..decisions.what_if import has_copula, with_tail_dependence, without_dependence
from ..indices.failures import Failures
from ..inputs.base import Inputs
from ..learning.active import MOST_BATCH, USUAL_BATCH, USUAL_BUDGET
from ..solvers.model import Model
from .advice import hinting_if_slow
from .files.samples import read_samples
from .remedies import find_remedies
from .spec import SAMPLERS, Study, members_of
from .summary import Remedy, Summary
from .workers import count_workers

# A study keeps at most this many failure samples from a file. The indices and the report make several copies of them,
# and the sampling error of an index is near 0.001 by then.
MOST_KEPT_ROWS = 2 * 10**6
# With many inputs, the memory for those copies is bounded by keeping at most this many numbers.
MOST_KEPT_VALUES = 4 * 10**7

# By default Monte Carlo makes this many calls, as in the paper.
_DEFAULT_MONTE_CARLO_SIZE = 10**6
# By default an adaptive sampler makes this many calls at each level, as in the paper.
_DEFAULT_LEVEL_SIZE = 10**4
# A model that takes one point at a time is likely to be slow, so its default size is divided by this.
_POINT_BY_POINT_DIVISOR = 10

# An adaptive sampler, with its search for further modes, typically makes the calls of this many levels.
_TYPICAL_LEVELS = 5
# For each of these numbers of inputs, active learning takes at least so many calls, as it does for a plane in few of
# them. A well or a corner can take ten times as many, so only the budget bounds them from above.
_FEWEST_LEARNING_CALLS = {1: 30, 10: 50, 20: 60, 100: 90}

# If failed calls make up more than this share of pf, the failure criterion has little influence, and the study warns.
_MOST_FAILED_CALL_SHARE = 0.5


def sample_or_read_failures(study: Study, model: Model | None, advise: Callable[[str], None] | None = None) -> Run:
    """Return the study's run, from its file of samples or else from its sampler.

    ``advise`` gets a hint if the sampler is about to spend a long time on calls that active learning would save.
    """
    if study.samples:
        file_options = {key: getattr(study, key) for key in ("pf", "pf_cov", "columns", "failure", "constants")}
        return _thin_if_huge(read_samples(study.samples, study.inputs, **file_options), study.seed)
    # A study without samples has a model, or it would have been refused when it was read.
    assert model
    sampler = partial(SAMPLERS[study.sampler], model, study.inputs, rng=study.seed)
    if study.sampler == "active_learning":
        batch = study.batch or min(max(USUAL_BATCH, count_workers(study)), MOST_BATCH)
        run = sampler(batch=batch, **_without_none(budget=study.budget, tolerance=study.tolerance))
    else:
        with hinting_if_slow(model, _calls_of_sampler(study, model), advise):
            run = sampler(n=_sample_size(study, model), **_without_none(n_failures=study.n_failures))
    if study.failed_calls == "failure":
        return _add_share_of_failed_calls(run, model)
    return run


def predict_calls(study: Study, model: Model) -> tuple[int, int]:
    """Return the range of the number of calls that the study's sampler is likely to make. Both ends may be equal."""
    if study.sampler == "active_learning":
        fewest = np.interp(len(study.inputs.names), list(_FEWEST_LEARNING_CALLS), list(_FEWEST_LEARNING_CALLS.values()))
        budget = study.budget or USUAL_BUDGET
        return min(int(round(fewest, -1)), budget), budget
    calls = _calls_of_sampler(study, model)
    return calls, calls


def _calls_of_sampler(study: Study, model: Model) -> int:
    if study.samples:
        return 0
    if study.sampler == "monte_carlo":
        return _sample_size(study, model)
    calls_per_mode = _TYPICAL_LEVELS * _sample_size(study, model) + (study.n_failures or 0)
    return calls_per_mode * max(len(model.modes), 1)


def is_quick(study: Study, model: Model | None) -> bool:
    """Tell whether the model may be called without asking: it takes whole arrays, and no call is worth a journal."""
    return bool(model and model.vectorized and not study.journal and study.sampler != "active_learning")


def find_study_design_points(study: Study, failures: Failures, model: Model | None) -> pd.DataFrame:
    """Find the design points. They are refined on the model if it is quick, or if the study allows extra calls."""
    if not model or failures.run.origin == "surrogate":
        return find_design_points(failures, None)
    why_not_refined = "With the key extra_calls, an optimiser would refine it on the model"
    if is_quick(study, model) or study.extra_calls:
        try:
            return find_design_points(failures, model)
        except ValueError as error:
            # A model that breaks at this late stage must not cost the user the report.
            why_not_refined = f"It could not be refined on the model: {quote(error).rstrip('.')}"
    points = find_design_points(failures, None)
    points.attrs["diagnostics"] += (Diagnostic.note("not_refined", why_not_refined),)
    return points


def _fresh_runs(study: Study | None, run: Run, model: Model | None, stream: int) -> FreshRuns | None:
    """Return the means to run a quick model under other inputs. Each ``stream`` has its own random numbers."""
    if study and model and is_quick(study, model):
        return FreshRuns(run, model, np.random.default_rng([study.seed, stream]))
    return None


def find_study_remedies(
    study: Study, reweighting: Reweighting, summary: Summary, model: Model | None
) -> tuple[list[Remedy], int]:
    """Return what a change of the adjustable inputs can do for the target, and the model calls of finding that."""
    calls = []

    def sample(inputs: Inputs) -> Run:
        # All trials have the same random numbers, so that their pf varies smoothly with the change.
        fresh_runs = _fresh_runs(study, reweighting.failures.run, model, stream=3)
        assert fresh_runs
        run = fresh_runs(inputs)
        calls.append(run.calls)
        return run

    adjustable = members_of(study.adjustable or [], summary.groups)
    return find_remedies(reweighting, summary, adjustable, sample if is_quick(study, model) else None), sum(calls)


def try_other_dependence(
    failures: Failures, study: Study | None = None, model: Model | None = None
) -> tuple[dict[str, dict[str, Any]], int]:
    """Return pf without the stated copulas and with Student's in their place, and the model calls of finding that."""
    if not has_copula(failures.inputs):
        return {}, 0
    reweighting = Reweighting(failures)
    fresh_runs = _fresh_runs(study, failures.run, model, stream=5)
    found: dict[str, dict[str, Any]] = {}
    for key, change in (("independent", without_dependence), ("student", with_tail_dependence)):
        inputs = change(failures.inputs)
        result = reweighting.under(inputs)
        found[key] = {"pf": result.pf, "low": result.low, "high": result.high, "trouble": result.trouble}
        if fresh_runs and not reweighting.settles(result):
            # The model may break under the other inputs. What the samples say then stands.
            with suppress(ValueError):
                if (run := fresh_runs(inputs)).converged and not run.doubts:
                    low, high = run.pf_interval
                    found[key] = {"pf": run.pf, "low": low, "high": high, "trouble": "", "is_sampled": True}
    return found, fresh_runs.calls if fresh_runs else 0


def _sample_size(study: Study, model: Model) -> int:
    """Return the sampler's argument ``n``: the calls at each level, or all the calls of Monte Carlo."""
    if study.size:
        return study.size
    default = _DEFAULT_MONTE_CARLO_SIZE if study.sampler == "monte_carlo" else _DEFAULT_LEVEL_SIZE
    return default if model.vectorized else default // _POINT_BY_POINT_DIVISOR


def _without_none(**options: float | None) -> dict[str, float]:
    """Drop the options that the study does not set, so that the sampler's defaults apply."""
    return {name: value for name, value in options.items() if value is not None}


def _add_share_of_failed_calls(run: Run, model: Model) -> Run:
    """Return the run with a diagnostic that says how much of pf comes from calls that gave no answer."""
    share = model.failed_share(run.samples, run.weights)
    roughly = "roughly " if run.origin == "surrogate" and share else ""
    message = f"Failed calls count as failure, and make up {roughly}{share:.1%} of pf, or {share * run.pf:.3g}"
    if share <= _MOST_FAILED_CALL_SHARE:
        diagnostic = Diagnostic.note("failed_calls", message)
    else:
        advice = "Look into their folders, to be sure that it is the structure that fails there and not the solver"
        diagnostic = Diagnostic.warning("failed_calls", f"{message}. {advice}")
    warn(diagnostic)
    return replace(run, diagnostics=(diagnostic, *run.diagnostics))


def _thin_if_huge(run: Run, seed: int) -> Run:
    """Return the run, with only a random part of its samples if all of them would take too much memory."""
    n, d = run.samples.shape
    most_rows = min(MOST_KEPT_ROWS, MOST_KEPT_VALUES // d)
    if n <= most_rows:
        return run
    # The 2 makes these random numbers independent of the others that come from the study's seed.
    kept = np.random.default_rng([seed, 2]).random(n) < most_rows / n
    message = f"To save memory, a random {kept.sum():,} of the {n:,} failure samples were kept"
    return replace(
        run,
        samples=run.samples[kept],
        weights=run.weights[kept] / run.weights[kept].sum(),
        chains=None if run.chains is None else run.chains[kept],
        in_mode=None if run.in_mode is None else run.in_mode[kept],
        diagnostics=(*run.diagnostics, Diagnostic.note("thinned", message)),
    )
