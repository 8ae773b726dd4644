"""The limits of pf that allow for fitting the input model to limited data.

``refits`` draws the models that the data would equally have allowed, and pf under each follows by reweighting. The
upper limit also holds what such a model may have beyond the samples, unless the limit state is at hand to settle that.
All this takes the families as right, so ``row_counts`` then tests them against the rows.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..basics.common import UPPER_LEVEL, Array, Seed, progress
from ..basics.diagnostics import Diagnostic, warn
from ..basics.threads import in_threads
from ..core.run import Run
from ..indices.closed import ClosedIndices
from ..indices.failure_domain import ModelDomain
from ..indices.failures import NO_PF_COV, Failures
from ..inputs.base import Block, Inputs, blocks_of, marginals_of
from ..inputs.fitting.measured import pressed_ends
from ..inputs.marginals.extremes import Extreme
from .afresh import FreshRuns
from .reach import Reach
from .refits import Source, draw_refits, is_fitted
from .row_counts import RowCounts, count_rows, tables_of

ALL_SOURCES = "all"
# This is the code of the warning that the upper limit is mostly an allowance for what the run has not reached.
UNREACHED = "data_unreached"
# The draws are compared on at most this many failure samples, which give each one's pf to a few percent.
MOST_SAMPLES = 5000
# A limit state is run afresh while that allowance raises an upper limit by more than this factor, which is about the
# error of a limit from the number of draws.
SETTLED_FACTOR = 1.1
# It is run at most this often for each row of the result.
MOST_FRESH_RUNS = 4
# An allowance that raises the upper limit by more than this factor brings a warning.
MOST_SILENT_FACTOR = 2.0


def data_uncertainty(run: Run, *, limit_state: Callable[..., Any] | None = None, rng: Seed = None) -> pd.DataFrame:
    """Return the 95% interval of pf, if the input model was fitted to measurements.

    It allows for the error of each marginal that ``marginal`` has fitted to ``data``, and of each dependence from
    ``Nataf.fit`` or ``Vine.fit``. Rows that resemble their neighbours count by their effective number. Each fit is
    tested against its rows, in and towards the failure domain. If they contradict it, the limits hold what they say.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    limit_state : callable or Model, optional
        The run's model. It is run afresh under any fit that the samples do not reach. Unless the run has a surrogate,
        it is also called at the rows, some forty times for each. Without it, no call is made.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The default is a fixed seed.

    Returns
    -------
    DataFrame
        The limits ``low`` and ``high``. There is a row for each source of error alone: each fitted input by its name,
        and each fitted dependence. The widest tells which data to collect. Inputs that share a fit have the same row.
        The last row, "all", has all sources together, the run's own error, and what any contradicting rows say.
        ``attrs`` has the ``diagnostics``, the model ``calls``, and the expected and observed ``row_counts``.

    Warns
    -----
    ReliabilityWarning
        If the rows contradict a fit, or if the upper limit is high only because the samples do not reach far enough.

    Examples
    --------
    >>> import numpy as np
    >>> import relsens_lib as rs
    >>> tests = np.random.default_rng(0).normal(30, 3, size=30)
    >>> inputs = rs.Nataf({"R": rs.marginal("normal", data=tests), "Q": rs.marginal("normal", mean=20, std=2)})
    >>> run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=5000, rng=0)
    >>> low, high = rs.data_uncertainty(run).loc["all"]
    >>> bool(high > 30 * low)
    True
    """
    limits = estimate_data_uncertainty(ClosedIndices(Failures(run)), limit_state, rng)
    warn(*limits.attrs["diagnostics"])
    return limits


def estimate_data_uncertainty(
    without_calls: ClosedIndices, limit_state: Callable[..., Any] | None = None, rng: Seed = None
) -> pd.DataFrame:
    """Return the result of ``data_uncertainty`` without giving its warnings. The first argument has the stand-in."""
    failures = without_calls.failures
    run = failures.run
    if not is_fitted(run.inputs):
        raise ValueError("No part of the input model was fitted by marginal(data=...), Nataf.fit or Vine.fit")
    generator = np.random.default_rng(0 if rng is None else rng)
    fresh_runs = None if limit_state is None else FreshRuns(run, limit_state, generator.spawn(1)[0])
    outcomes = _Outcomes(failures, fresh_runs, generator)
    limits_by_source = {}
    open_ends = list(_open_ends(failures))

    def beyond_data(names: Sequence[str], n_draws: int) -> Array:
        # The probability beyond the outermost of n measurements is an exponential variable with a mean of 1 / n.
        means = [mean for name, mean in open_ends if name in names]
        return np.asarray(generator.exponential(means, (n_draws, len(means))).sum(axis=1))

    def find_pfs(source: Source, draws: Sequence[Inputs]) -> Array:
        reached, most = outcomes.under(draws, source.labels[0])
        limits_by_source[source] = _limits(reached, most + beyond_data(source.labels, len(draws)))
        return most

    reached, most = outcomes.under(draw_refits(run.inputs, find_pfs, generator), "all sources")

    row_counts: list[RowCounts] = []
    calls = fresh_runs.calls if fresh_runs else 0
    if tables := tables_of(run.inputs):
        domain = (
            ModelDomain(failures, fresh_runs.limit_state) if fresh_runs and not run.surrogate else without_calls.domain
        )
        row_counts = list(count_rows(tables, domain, generator))
        calls += domain.calls

    by_label = {label: limits for source, limits in limits_by_source.items() for label in source.labels}
    rows = {name: by_label[name] for name in run.inputs.names if name in by_label} | by_label
    together = _with_error_of_run(_limits(reached, most + beyond_data(run.inputs.names, len(most))), run)
    overall = _with_contradicting_rows(together, row_counts, limits_by_source, run)
    limits = pd.DataFrame([*rows.values(), overall], pd.Index([*rows, ALL_SOURCES], name="source"), ["low", "high"])
    checks = [counts.diagnostic() for counts in row_counts]
    checks += [*_check_upper_limit(reached, most), *([NO_PF_COV] if run.pf_cov is None else [])]
    limits.attrs = {"diagnostics": (*failures.diagnostics, *checks), "calls": calls, "row_counts": tuple(row_counts)}
    return limits


def _open_ends(failures: Failures) -> Iterator[tuple[str, float]]:
    """Yield each input of raw measurements against whose end the failures crowd, with the likely probability beyond.

    Nothing says how far the input goes on there, so all of that may fail.
    """
    marginals = {marginal.name: marginal for marginal in marginals_of(failures.inputs).values()}
    for end in pressed_ends(failures.inputs, failures.x, failures.weights):
        if end.fit.is_empirical:
            family = marginals[end.name].family
            yield end.name, (family.draws if isinstance(family, Extreme) else 1) / len(end.fit.measurements)


class _Samples:
    """Some failure samples of one run, on which pf is found for models with other blocks in the same places."""

    def __init__(self, failures: Failures, rng: np.random.Generator) -> None:
        rows = rng.permutation(len(failures.x))[:MOST_SAMPLES]
        self._inputs = failures.inputs
        self._reach = Reach(failures, rows)
        self._masses = failures.pf * failures.weights[rows] / failures.weights[rows].sum()
        # Unlike the run's own samples, these have been moved off any bound on which rounding has put them.
        self._x = failures.coordinates.x[rows]
        self._log_densities: dict[Block, Array] = {}

    def outcome(self, inputs: Inputs) -> tuple[float, float]:
        """Return the part of pf that the samples reach, and the most that pf can be."""
        log_ratios = np.zeros(len(self._x))
        for (block, columns), (replacement, _) in zip(blocks_of(self._inputs), blocks_of(inputs), strict=True):
            if replacement is not block:
                x = self._x[:, columns]
                if block not in self._log_densities:
                    self._log_densities[block] = block.log_density(x)
                with np.errstate(invalid="ignore"):
                    log_ratios += replacement.log_density(x) - self._log_densities[block]
        masses = self._masses * np.exp(np.where(np.isfinite(log_ratios), log_ratios, -np.inf))
        reached = float(masses.sum())
        return min(reached, 1.0), min(reached + self._reach.unreached(inputs, masses, is_thorough=False), 1.0)


class _Outcomes:
    """Finds pf under many draws of the input model, from the run and from any ``fresh_runs`` that they call for."""

    def __init__(self, failures: Failures, fresh_runs: FreshRuns | None, rng: np.random.Generator) -> None:
        self._fresh_runs = fresh_runs
        self._rng = rng
        self._own_samples = _Samples(failures, rng)
        self._fresh_samples: list[_Samples] = []

    def under(self, draws: Sequence[Inputs], subject: str) -> tuple[Array, Array]:
        """Return for each draw the part of pf that samples reach, and the most that pf can be."""
        outcomes = in_threads(self._own_samples.outcome, draws, MOST_SAMPLES)
        found = np.array(list(progress(f"error from {subject}", len(draws), " draws", over=outcomes)))
        reached, most = found.T
        for samples in self._further_samples(draws, reached, most):
            # Only a draw that may lie above the upper limit can move it.
            for k in np.flatnonzero(most > SETTLED_FACTOR * np.maximum(_upper_limit(reached), reached)).tolist():
                found[k] = min(found[k], samples.outcome(draws[k]), key=np.ptp)
        return reached, most

    def _further_samples(self, draws: Sequence[Inputs], reached: Array, most: Array) -> Iterator[_Samples]:
        """Yield the fresh samples so far, and then more while the caller's arrays leave the upper limit open."""
        yield from tuple(self._fresh_samples)
        is_untried = np.ones(len(draws), bool)
        for _ in range(MOST_FRESH_RUNS):
            if not self._fresh_runs or _upper_limit(most) <= SETTLED_FACTOR * _upper_limit(reached):
                return
            # The draw at the upper limit is the one to settle. Its samples also serve most of the narrower ones.
            is_open = is_untried & (most >= _upper_limit(most)) & (most > SETTLED_FACTOR * reached)
            chosen = int(np.where(is_open, most, np.inf).argmin())
            is_untried[chosen] = False
            # The model may break under so wide a draw. The allowance then stands.
            with suppress(ValueError):
                if (run := self._fresh_runs(draws[chosen])).converged:
                    self._fresh_samples.append(_Samples(Failures(run), self._rng))
                    yield self._fresh_samples[-1]


def _upper_limit(pfs: Array) -> float:
    return float(np.quantile(pfs, UPPER_LEVEL, method="weibull"))


def _limits(reached: Array, most: Array) -> Array:
    return np.array([np.quantile(reached, 1 - UPPER_LEVEL, method="weibull"), min(_upper_limit(most), 1)])


@np.errstate(divide="ignore")
def _distances(limits: Array | Sequence[float], pf: float) -> Array:
    """Return how far the limits lie from pf on a logarithmic scale. Independent errors add up in that."""
    return np.abs(np.log(np.divide(limits, pf)))


def _error_of_run(run: Run) -> Array:
    return np.zeros(2) if run.pf_cov is None else _distances(run.pf_interval, run.pf)


def _with_error_of_run(limits: Array, run: Run) -> Array:
    return np.minimum(run.pf * np.exp([-1, 1] * np.hypot(_distances(limits, run.pf), _error_of_run(run))), 1)


def _with_contradicting_rows(
    limits: Array, row_counts: list[RowCounts], limits_by_source: dict[Source, Array], run: Run
) -> Array:
    """Return the limits that hold what the rows say, wherever they contradict their fit.

    The rows then take the place of that fit's own sources of error, and the other sources widen what they say.
    """
    contradicting = [counts for counts in row_counts if counts.is_contradicted]
    if not contradicting:
        return limits
    replaced = {name for counts in contradicting for name in counts.names}
    others = [_distances(own, run.pf) for source, own in limits_by_source.items() if not replaced >= set(source.names)]
    factors = np.array([counts.limits for counts in contradicting]) / run.pf
    # Of several tables, each may be wrong alone, or all together.
    low, high = np.vstack([factors, factors.prod(axis=0)]).T
    by_rows = (
        run.pf
        * np.array([low.min(), high.max()])
        * np.exp([-1, 1] * np.linalg.norm(np.reshape(others, (-1, 2)), axis=0))
    )
    if not all(counts.overrules_fit for counts in contradicting):
        by_rows = np.array([min(by_rows[0], limits[0]), max(by_rows[1], limits[1])])
    return np.minimum(by_rows, 1)


def _check_upper_limit(reached: Array, most: Array) -> Iterator[Diagnostic]:
    if _upper_limit(most) > MOST_SILENT_FACTOR * _upper_limit(reached):
        yield Diagnostic.warning(
            UNREACHED,
            "The data allow input models that reach far beyond where the run has looked. The upper limit of pf takes "
            f"the worst for those places, and would be about {_upper_limit(reached):.2g} if nothing failed there. "
            "Collect more data, or let the model be called there by limit_state=, as a study does with a quick one",
        )
