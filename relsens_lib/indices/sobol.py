"""The four Sobol' indices of the failure indicator, from the failure samples of one run.

Each index is a closed index or 1 minus a closed index, and ``core.orderings`` says which. ``ClosedIndices`` estimates
them, for the Shapley effects too. It uses the failure samples alone for one standard normal. For several, it redraws
with the model or a surrogate if it has one, and otherwise uses the samples up to ``MOST_DIMENSIONS`` normals.
"""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from ..core.common import MOST_LISTED, Array, Seed, count, listing, progress, suggest
from ..core.diagnostics import Diagnostic, of_severity, warn
from ..core.index import Index
from ..core.indices import Indices
from ..core.limit_state import LimitState, as_limit_state
from ..core.limits import MOST_DIMENSIONS
from ..core.orderings import TOTALS, ClosedIndexSpec, Groups, group_columns, index_specs
from ..core.run import Run
from ..sampling.assumptions import NOISY, NOT_NOISY
from .estimate import Estimate
from .failures import CHECK_CALLS, NO_PF_COV, Failures, is_noisy_model
from .kde import kde
from .pairs import plain_pairs
from .redraw import redraw
from .steps import pairs_by_step
from .surrogate_error import SurrogateError

# By default, each redrawn index takes this many calls, which give a standard error of at most 0.016.
DEFAULT_REDRAWS = 1000
# On a surrogate, the default is one redraw for each failure sample, up to this many. They give an error of 0.0016.
MOST_SURROGATE_REDRAWS = 100_000
# An index needs at least this many calls, since the check of the model may take half of them.
FEWEST_REDRAWS = 20
# All threads together work on at most this many samples, which bounds the memory.
MOST_SAMPLES_AT_ONCE = 2_000_000
# More threads than this only wait for each other.
MOST_THREADS = 4
# Bias may put an index this far outside [0, 1], besides the width of its interval, before it is called impossible.
# Halving or doubling it changes little.
OUT_OF_RANGE_ALLOWANCE = 0.05
# This is the code of the warning that some indices were left out. Unlike all others, it leaves the numbers reliable.
LEFT_OUT = "left_out"

# The limit on the threads of BLAS holds for the whole process, so analyses in several threads must take turns.
_BLAS_LOCK = threading.Lock()
# These are the methods besides "pairs", which is called separately because it also needs to know the columns.
_ESTIMATORS = {"plain_pairs": plain_pairs, "kde": kde}


class ClosedIndices:
    """Estimates the closed indices of one run, and collects the model calls and the diagnostics of doing so.

    The arguments are those of ``sobol_indices``. ``how_to_allow_calls`` is the advice that messages give if an index
    needs model calls, which differs for a study file.

    Attributes
    ----------
    model : LimitState or None
        The model for redraws: the given limit state, or else the run's surrogate.
    n_redraws : int
        The number of calls for each redrawn index.
    calls : int
        The calls of ``model`` so far.
    surrogate_error : SurrogateError or None
        The error that the run's surrogate adds to each index, if the run has one.
    """

    def __init__(
        self,
        failures: Failures,
        method: str = "pairs",
        limit_state: Callable[..., Any] | None = None,
        n: int | None = None,
        rng: Seed = None,
        how_to_allow_calls: str = "Pass limit_state=",
    ) -> None:
        methods = ["pairs", *_ESTIMATORS]
        if method not in methods:
            raise ValueError(f"Unknown method {method!r}. {suggest(method, methods)}")
        run = failures.run
        self.failures = failures
        self._method = method
        self.advice_on_calls = f"{how_to_allow_calls} to get them by extra calls"
        self.surrogate_error = SurrogateError(run.surrogate, failures) if run.surrogate else None

        if limit_state is None:
            limit_state = run.surrogate
        self.model = None if limit_state is None else as_limit_state(limit_state, run.inputs)
        self._uses_surrogate = run.surrogate is not None and limit_state is run.surrogate
        self.calls = 0

        default_n = DEFAULT_REDRAWS
        if self._uses_surrogate:
            default_n = max(min(len(run.samples), MOST_SURROGATE_REDRAWS), DEFAULT_REDRAWS)
        self.n_redraws = count(default_n if n is None else n, "n", least=FEWEST_REDRAWS)
        # On a surrogate the default seed is fixed, so that a run has the same indices each time.
        self.rng = np.random.default_rng(0 if self._uses_surrogate and rng is None else rng)

        self.diagnostics = [*failures.diagnostics, *of_severity(run.diagnostics, "note")]
        if run.pf_cov is None:
            self.diagnostics.append(NO_PF_COV)
        if method != "pairs":
            message = f"The intervals of {method} show sampling error only, not its smoothing bias"
            self.diagnostics.append(Diagnostic.note("smoothing_bias", message))

    def can_estimate(self, dimensions: int) -> bool:
        """Tell whether the closed index of so many normals can be estimated. That of all normals is known to be 1."""
        return self.model is not None or dimensions <= MOST_DIMENSIONS or dimensions == len(self.failures.inputs.names)

    def estimate(self, specs: Iterable[ClosedIndexSpec]) -> dict[ClosedIndexSpec, Estimate]:
        """Estimate each distinct closed index once, by the estimator that suits its dimension."""
        estimates = {}
        from_samples = []
        by_redraws = []
        for spec in dict.fromkeys(specs):
            if not spec.kept:
                estimates[spec] = Estimate(0.0)
            elif len(spec.kept) == len(spec.order):
                estimates[spec] = Estimate(1.0)
            elif self.model and len(spec.kept) > 1:
                by_redraws.append(spec)
            else:
                from_samples.append(spec)
        # Those with the most dimensions are the slowest. They go first, so that the threads end together.
        from_samples.sort(key=lambda spec: -len(spec.kept))

        with progress("indices", len(from_samples) + len(by_redraws), " indices") as bar:
            estimates |= self._estimate_from_samples(from_samples, bar.update)
            if self.model and by_redraws:
                estimates |= self._estimate_by_redraws(by_redraws, self.model, bar.update)
        if self.surrogate_error:
            for spec in from_samples + by_redraws:
                estimates[spec] = self.surrogate_error.add_to_closed_index(estimates[spec], spec)
        return estimates

    def _estimate_from_samples(
        self, specs: list[ClosedIndexSpec], report_progress: Callable[[], Any]
    ) -> dict[ClosedIndexSpec, Estimate]:
        """Estimate closed indices without any model call, in several threads."""
        failures = self.failures
        most_threads = min(joblib.cpu_count(), MOST_THREADS)
        threads = int(np.clip(MOST_SAMPLES_AT_ONCE // len(failures.x), 1, most_threads))
        estimates = {}
        # BLAS is limited to one thread, since its threads would compete with ours.
        with _BLAS_LOCK, threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
            normals = (failures.coordinates.standard(*spec) for spec in specs)
            for spec, q in zip(specs, pool.map(self._estimate_q, normals, specs), strict=True):
                estimates[spec] = q.closed_index(failures.pf)
                report_progress()
        return estimates

    def _estimate_q(self, u: Array, spec: ClosedIndexSpec) -> Estimate:
        if self._method == "pairs":
            return pairs_by_step(self.failures, u, spec.kept)
        return _ESTIMATORS[self._method](self.failures, u)

    def _estimate_by_redraws(
        self, specs: list[ClosedIndexSpec], model: LimitState, report_progress: Callable[[], Any]
    ) -> dict[ClosedIndexSpec, Estimate]:
        """Check the model, and estimate closed indices by calling it."""
        self.check_model(model)
        estimates = {}
        for spec in specs:
            # The first index gives up the calls of the check, so that the total is n_redraws for each index.
            n = self.n_redraws - CHECK_CALLS if spec == specs[0] else self.n_redraws
            estimates[spec] = redraw(self.failures, spec, model, n, self.rng).closed_index(self.failures.pf)
            self.calls += n
            report_progress()
        return estimates

    def check_model(self, model: LimitState) -> None:
        """Spend a few calls to see that the failure samples fail again, and that the model is not noisy."""
        if self._uses_surrogate:
            return
        self.calls += CHECK_CALLS
        finding = NOISY if is_noisy_model(self.failures, model) else NOT_NOISY
        # If the sampler has tested for noise already, these few calls add nothing, whatever they show.
        if not any(earlier.code == finding.code for earlier in self.diagnostics):
            self.diagnostics.append(finding)

    def to_indices(self, estimates: dict[tuple[str, str], Estimate]) -> Indices:
        """Turn estimates, keyed by label and kind, into a result with intervals and diagnostics."""
        rows = tuple(Index(*key, *map(float, estimate.interval(self.failures))) for key, estimate in estimates.items())
        if impossible := next(filter(_is_impossible, rows), None):
            message = (
                f"{impossible.kind} of {impossible.input} is {impossible.estimate:.3g}, too far outside [0, 1] to be "
                "noise. Check pf (a probability, not a percentage), the weights and the input model"
            )
            self.diagnostics.append(Diagnostic.warning("impossible_index", message))
        if unresolved := dict.fromkeys(label for (label, _), estimate in estimates.items() if not estimate.is_resolved):
            message = (
                "The failure samples are too sparse for so curved or broken an edge. Indices of "
                f"{listing(unresolved, MOST_LISTED)} that need several dimensions may be far off, totals on the high "
                f"side, and have wide intervals. {self.advice_on_calls}"
            )
            self.diagnostics.append(Diagnostic.warning("sparse_samples", message))

        method = self._method
        if self.calls:
            method += " and redraw"
        if self._uses_surrogate:
            method += " on a surrogate"
        model_calls = 0 if self._uses_surrogate else self.calls
        return Indices(rows, method, model_calls, tuple(dict.fromkeys(self.diagnostics)))


def _is_impossible(index: Index) -> bool:
    """Tell whether an index lies further outside [0, 1] than noise and bias can explain."""
    distance_outside = max(-index.estimate, index.estimate - 1)
    return distance_outside > min(OUT_OF_RANGE_ALLOWANCE + index.high - index.low, 1)


def sobol_indices(
    run: Run,
    *,
    method: str = "pairs",
    groups: Groups | None = None,
    limit_state: Callable[..., Any] | None = None,
    n: int | None = None,
    rng: Seed = None,
) -> Indices:
    """Estimate the four Sobol' indices of the failure indicator, from the failure samples of a run.

    The approach is that of Ehre, Papaioannou and Straub (2023). The lesson "Counting pairs" derives the default
    estimator.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    method : {"pairs", "plain_pairs", "kde"}
        The estimator, none of which calls the model. "pairs" counts close pairs of failure samples. The other two are
        biased, and serve for comparison: "plain_pairs" leaves out the extrapolation to a distance of 0, and "kde" is a
        capped variant of ``paper.sobol_indices``.
    groups : mapping, optional
        Maps each label to the names of the inputs in its group. The result then has these labels, and only these.
    limit_state : callable or Model, optional
        The limit state that produced the run. With it, each index that needs more than one dimension is found by
        redrawing some inputs of the failure samples, at a cost of ``n`` calls. Without it, the totals of a model with
        more than five inputs are left out. A run by ``active_learning`` redraws on its surrogate, at no cost in calls.
    n : int, optional
        The number of redraws for each such index, which gives a standard error of at most 0.5 / sqrt(n). The default
        is 1,000, and up to 100,000 on a surrogate. Ten of the calls check that the failure samples do fail, and that g
        is not noisy.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Indices
        ``S``, ``S_ind``, ``ST`` and ``ST_ind`` of each input, with 95% intervals. Nothing is clipped to [0, 1].

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> round(rs.sobol_indices(run)["Y", "S"].estimate, 1)
    0.1
    >>> round(rs.sobol_indices(run, groups={"loads": ["M1", "M2", "P"]})["loads", "ST"].estimate, 1)
    0.9
    """
    indices = four_indices(ClosedIndices(Failures(run), method, limit_state, n, rng), groups)
    warn(*indices.diagnostics)
    return indices


def four_indices(closed: ClosedIndices, groups: Groups | None) -> Indices:
    """Estimate the four indices of each group, or of each input if there are no groups."""
    inputs = closed.failures.inputs
    specs = {}
    left_out = []
    for label, columns in group_columns(inputs, groups).items():
        for kind, spec in index_specs(inputs, columns).items():
            if closed.can_estimate(len(spec.kept)):
                specs[label, kind] = spec
            else:
                left_out.append((label, kind))

    if left_out:
        labels = listing(dict.fromkeys(label for label, _ in left_out), MOST_LISTED)
        kinds = listing(dict.fromkeys(kind for _, kind in left_out), MOST_LISTED)
        message = (
            f"Left out: {kinds} of {labels}. Totals and large groups need a density in more than {MOST_DIMENSIONS} "
            f"dimensions here, which failure samples alone cannot resolve. {closed.advice_on_calls}"
        )
        if not specs:
            raise ValueError(message)
        closed.diagnostics.append(Diagnostic.warning(LEFT_OUT, message))

    closed_indices = closed.estimate(specs.values())
    estimates = {}
    for (label, kind), spec in specs.items():
        closed_index = closed_indices[spec]
        estimates[label, kind] = closed_index.complement() if kind in TOTALS else closed_index
    return closed.to_indices(estimates)
