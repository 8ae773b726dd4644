"""Estimating closed indices, each by the estimator that suits its dimension.

The closed index of one standard normal always comes from the failure samples themselves. That of several is redrawn on
the model or on a surrogate, if there is one. Otherwise ``pairs`` serves up to ``MOST_DIMENSIONS`` normals. Beyond that,
or where the samples are too sparse for it, the index is redrawn on a failure domain that is learnt from the samples.
"""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import joblib
import numpy as np

from ..core.common import MOST_LISTED, Seed, count, listing, progress, suggest
from ..core.diagnostics import Diagnostic, of_severity
from ..core.index import Index
from ..core.indices import Indices
from ..core.limit_state import LimitState, as_limit_state
from ..core.limits import MOST_DIMENSIONS
from ..core.orderings import ClosedIndexSpec
from ..core.threads import one_blas_thread
from ..inputs.base import has_normals
from ..sampling.assumptions import NOISY, NOT_NOISY
from .domain.learnt import LearntDomain, learn_domain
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
# On a learnt domain, each index takes this many redraws. Their error of at most 0.005 is below that from the misfit.
DOMAIN_REDRAWS = 10_000
# An index needs at least this many calls, since the check of the model may take half of them.
FEWEST_REDRAWS = 20
# All threads together work on at most this many samples, which bounds the memory.
MOST_SAMPLES_AT_ONCE = 2_000_000
# More threads than this only wait for each other.
MOST_THREADS = 4
# Bias may put an index this far outside [0, 1], besides the width of its interval, before it is called impossible.
# Halving or doubling it changes little.
OUT_OF_RANGE_ALLOWANCE = 0.05

# These methods may learn the failure domain.
_LEARNING_METHODS = ("auto", "domain")
# These estimators take the place of "pairs", which is called separately because it also needs to know the columns.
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
        The number of redraws for each index.
    calls : int
        The calls of ``model`` so far.
    surrogate_error : SurrogateError or None
        The error that the run's surrogate adds to each index, if the run has one.
    """

    def __init__(
        self,
        failures: Failures,
        method: str = "auto",
        limit_state: Callable[..., Any] | None = None,
        n: int | None = None,
        rng: Seed = None,
        how_to_allow_calls: str = "Pass limit_state=",
    ) -> None:
        methods = [*_LEARNING_METHODS, "pairs", *_ESTIMATORS]
        if method not in methods:
            raise ValueError(f"Unknown method {method!r}. {suggest(method, methods)}")
        if method == "domain" and limit_state is not None:
            raise ValueError("The method 'domain' makes no model calls. Give either that or limit_state")
        run = failures.run
        self.failures = failures
        self._method = method
        self.advice_on_calls = f"{how_to_allow_calls} to get them by extra calls"
        self.surrogate_error = SurrogateError(run.surrogate, failures) if run.surrogate else None

        if limit_state is None and method != "domain":
            limit_state = run.surrogate
        self.model = None if limit_state is None else as_limit_state(limit_state, run.inputs)
        self._uses_surrogate = run.surrogate is not None and limit_state is run.surrogate
        self.calls = 0

        self._coordinates_lock = threading.Lock()
        self._domain: LearntDomain | None = None
        self._has_used_domain = False

        default_n = DEFAULT_REDRAWS if self.model else DOMAIN_REDRAWS
        if self._uses_surrogate:
            default_n = max(min(len(run.samples), MOST_SURROGATE_REDRAWS), DEFAULT_REDRAWS)
        self.n_redraws = count(default_n if n is None else n, "n", least=FEWEST_REDRAWS)
        # Without model calls the default seed is fixed, so that a run has the same indices each time.
        makes_calls = self.model is not None and not self._uses_surrogate
        self.rng = np.random.default_rng(0 if rng is None and not makes_calls else rng)

        self.diagnostics = [*failures.diagnostics, *of_severity(run.diagnostics, "note")]
        if run.pf_cov is None:
            self.diagnostics.append(NO_PF_COV)
        if method in _ESTIMATORS:
            message = f"The intervals of {method} show sampling error only, not its smoothing bias"
            self.diagnostics.append(Diagnostic.note("smoothing_bias", message))

    def can_estimate(self, dimensions: int) -> bool:
        """Tell whether the closed index of so many normals can be estimated. That of all normals is known to be 1."""
        if self.model or self._method in _LEARNING_METHODS:
            return True
        return dimensions <= MOST_DIMENSIONS or dimensions == len(self.failures.inputs.names)

    def is_admitted(self, spec: ClosedIndexSpec) -> bool:
        """Tell whether the input model gives the normals that this method needs. Only a vine may not."""
        may_redraw = self.model is not None or self._method in _LEARNING_METHODS
        if may_redraw and self._can_redraw(spec):
            return True
        most_from_samples = 1 if self.model else MOST_DIMENSIONS
        return self._can_count(spec) and (len(spec.kept) <= most_from_samples or not spec.redrawn)

    def _can_redraw(self, spec: ClosedIndexSpec) -> bool:
        return has_normals(self.failures.inputs, spec.order, spec.redrawn)

    def _can_count(self, spec: ClosedIndexSpec) -> bool:
        return has_normals(self.failures.inputs, *spec)

    def prefer_domain(self) -> None:
        """From now on, use the learnt domain for every index of several normals."""
        self._method = "domain"

    @property
    def domain(self) -> LearntDomain | None:
        """The learnt domain, if any estimate rests on it."""
        return self._domain if self._has_used_domain else None

    def needs_domain(self, dimensions: int) -> bool:
        """Tell whether the closed index of so many normals has to be redrawn on the learnt domain."""
        most_by_pairs = 1 if self._method == "domain" else MOST_DIMENSIONS
        return self.model is None and dimensions > most_by_pairs

    def use_domain(self) -> LearntDomain:
        """Return the learnt domain, and record that the result rests on it."""
        domain = self._learnt_domain()
        if not self._has_used_domain:
            self.diagnostics.append(domain.check(self.advice_on_calls))
        self._has_used_domain = True
        return domain

    def _learnt_domain(self) -> LearntDomain:
        if self._domain is None:
            self._domain = learn_domain(self.failures, self.rng)
        return self._domain

    def estimate(self, specs: Iterable[ClosedIndexSpec]) -> dict[ClosedIndexSpec, Estimate]:
        """Estimate each distinct closed index once."""
        estimates = {}
        from_samples = []
        on_model = []
        on_domain = []
        for spec in dict.fromkeys(specs):
            if not spec.kept:
                estimates[spec] = Estimate(0.0)
            elif len(spec.kept) == len(spec.order):
                estimates[spec] = Estimate(1.0)
            elif self.model and len(spec.kept) > 1:
                on_model.append(spec)
            elif self._can_redraw(spec) and (self.needs_domain(len(spec.kept)) or not self._can_count(spec)):
                on_domain.append(spec)
            else:
                from_samples.append(spec)
        # Those with the most dimensions are the slowest. They go first, so that the threads end together.
        from_samples.sort(key=lambda spec: -len(spec.kept))

        if on_domain:
            self.use_domain()
        with progress("indices", len(from_samples + on_model + on_domain), " indices") as bar:
            estimates |= self._in_threads(self._estimate_from_samples, from_samples, bar.update)
            estimates |= self._estimate_on_domain(on_domain, bar.update)
            if self.model and on_model:
                estimates |= self._estimate_on_model(on_model, self.model, bar.update)
        if self._method == "auto":
            estimates |= self._replace_unresolved(estimates)
        if self.surrogate_error:
            for spec in from_samples + on_model + on_domain:
                estimates[spec] = self.surrogate_error.add_to_closed_index(estimates[spec], spec)
        return estimates

    def _in_threads(
        self,
        estimator: Callable[[ClosedIndexSpec], Estimate],
        specs: list[ClosedIndexSpec],
        report_progress: Callable[[], Any],
    ) -> dict[ClosedIndexSpec, Estimate]:
        """Turn the q that an ``estimator`` finds without model calls into closed indices, in several threads."""
        most_threads = min(joblib.cpu_count(), MOST_THREADS)
        threads = int(np.clip(MOST_SAMPLES_AT_ONCE // len(self.failures.x), 1, most_threads))
        estimates = {}
        with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
            for spec, q in zip(specs, pool.map(estimator, specs), strict=True):
                estimates[spec] = q.closed_index(self.failures.pf)
                report_progress()
        return estimates

    def _estimate_from_samples(self, spec: ClosedIndexSpec) -> Estimate:
        # The coordinates have a cache, which two threads must not change at once.
        with self._coordinates_lock:
            u = self.failures.coordinates.standard(*spec)
        if self._method in _ESTIMATORS:
            return _ESTIMATORS[self._method](self.failures, u)
        return pairs_by_step(self.failures, u, spec.kept)

    def _estimate_on_domain(
        self, specs: list[ClosedIndexSpec], report_progress: Callable[[], Any]
    ) -> dict[ClosedIndexSpec, Estimate]:
        """Estimate closed indices by redrawing on the learnt domain."""
        if not specs:
            return {}
        domain = self._learnt_domain()
        # Each index has its own random numbers, so that the order in which the threads run does not matter.
        seeds = dict(zip(specs, self.rng.integers(2**63, size=len(specs)), strict=True))

        def estimate_q(spec: ClosedIndexSpec) -> Estimate:
            return redraw(domain.inside, spec, domain, self.n_redraws, np.random.default_rng(seeds[spec]))

        estimates = self._in_threads(estimate_q, specs, report_progress)
        return {spec: domain.with_misfit(estimate) for spec, estimate in estimates.items()}

    def _replace_unresolved(self, estimates: dict[ClosedIndexSpec, Estimate]) -> dict[ClosedIndexSpec, Estimate]:
        """Return an estimate on the learnt domain for each that ``pairs`` has not resolved, if it is more precise."""
        unresolved = [
            spec for spec, estimate in estimates.items() if not estimate.is_resolved and self._can_redraw(spec)
        ]
        with progress("indices", len(unresolved), " indices") as bar:
            alternatives = self._estimate_on_domain(unresolved, bar.update)
        better = {
            spec: alternative
            for spec, alternative in alternatives.items()
            if np.ptp(alternative.interval(self.failures)) < np.ptp(estimates[spec].interval(self.failures))
        }
        if better:
            self.use_domain()
        return better

    def _estimate_on_model(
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

        method = self._method if self._method in _ESTIMATORS else "pairs"
        if self._has_used_domain:
            method += " and redraw on a learnt domain"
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
