"""Estimating closed indices, each by the estimator that suits its dimension.

Up to some number of standard normals, a closed index is *counted* from the failure samples themselves. Beyond that it
is *redrawn* on a failure domain.

================================  =============  ==================================================
With                              Counted up to  Redrawn on
================================  =============  ==================================================
a limit state, or a surrogate     1 normal       that
the method "auto"                 4 normals      a learnt domain, also if the samples are too sparse
the method "domain"               1 normal       a learnt domain
any other method                  4 normals      nothing: the index is left out
================================  =============  ==================================================
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.common import MOST_LISTED, Seed, listing, progress, suggest
from ..basics.diagnostics import Diagnostic, of_severity
from ..basics.limits import FEWEST_SAMPLES, MOST_DIMENSIONS, count_of_points
from ..basics.threads import in_threads
from ..core.index import Index
from ..core.indices import Indices
from ..core.limit_state import PlainLimitState
from ..core.modes import limit_state_of
from ..core.orderings import ClosedIndexSpec
from ..inputs.base import has_normals
from .domain.learnt import learn_domain
from .estimate import Estimate
from .failure_domain import FailureDomain, ModelDomain, SurrogateDomain
from .failures import NO_PF_COV, Failures
from .kde import kde
from .pairs import plain_pairs
from .redraw import redraw
from .steps import pairs_by_step
from .surrogate_error import SurrogateError

# An index needs at least this many calls, since the check of the model may take half of them.
FEWEST_REDRAWS = 20
# Bias may put an index this far outside [0, 1], besides the width of its interval, before it is called impossible.
# Halving or doubling it changes little.
OUT_OF_RANGE_ALLOWANCE = 0.05

# These methods may learn the failure domain.
_LEARNING_METHODS = ("auto", "domain")
# These estimators take the place of "pairs", which is called separately because it also needs to know the columns.
_ESTIMATORS = {"plain_pairs": plain_pairs, "kde": kde}

Estimates = dict[ClosedIndexSpec, Estimate]


class ClosedIndices:
    """Estimates the closed indices of one run, and collects the diagnostics of doing so.

    The arguments are those of ``sobol_indices``. ``how_to_allow_calls`` is the advice that messages give if an index
    needs model calls, which differs for a study file.

    Attributes
    ----------
    most_counted : int
        The closed index of up to this many normals is counted from the samples.
    may_redraw : bool
        Whether there is a failure domain for the other indices, or one may be learnt.
    n : int or None
        The number of redraws for each index, if the user has set it.
    surrogate_error : SurrogateError
        The error that the run's surrogate, if it has one, adds to each index.
    used_domains : list of FailureDomain
        The domains on which the estimates so far rest.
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
        self._given = None if method == "domain" else _given_domain(failures, limit_state)
        self.most_counted = 1 if self._given or method == "domain" else MOST_DIMENSIONS
        self.may_redraw = self._given is not None or method in _LEARNING_METHODS
        task = "threaded redraws" if limit_state is None else "redraws"
        self.n = None if n is None else count_of_points(n, "n", len(run.inputs.names), task, least=FEWEST_REDRAWS)
        # Without model calls the default seed is fixed, so that a run has the same indices each time.
        self.rng = np.random.default_rng(0 if rng is None and limit_state is None else rng)
        self.advice_on_calls = f"{how_to_allow_calls} to get them by extra calls"
        self.surrogate_error = SurrogateError(failures)
        self.used_domains: list[FailureDomain] = []
        self._coordinates_lock = threading.Lock()

        self.diagnostics = [*failures.diagnostics, *of_severity(run.diagnostics, "note")]
        if run.pf_cov is None:
            self.diagnostics.append(NO_PF_COV)
        if method in _ESTIMATORS:
            message = f"The intervals of {method} show sampling error only, not its smoothing bias"
            self.diagnostics.append(Diagnostic.note("smoothing_bias", message))

    @property
    def domain(self) -> FailureDomain:
        """The failure domain to redraw on."""
        return self._given or self.learnt_domain

    @cached_property
    def learnt_domain(self) -> FailureDomain:
        """The failure domain that the samples show. Learning it takes some seconds."""
        return learn_domain(self.failures, self.rng)

    @property
    def calls(self) -> int:
        """The calls of the model so far."""
        return self._given.calls if self._given else 0

    def use(self, domain: FailureDomain) -> FailureDomain:
        """Record that the result rests on this domain, and return it. The first time, it is checked."""
        if domain not in self.used_domains:
            self.used_domains.append(domain)
            # If the sampler has made a check already, a few more calls add nothing, whatever they show.
            made = {diagnostic.code for diagnostic in self.diagnostics}
            self.diagnostics += [found for found in domain.check(self.advice_on_calls) if found.code not in made]
        return domain

    def can_estimate(self, dimensions: int) -> bool:
        """Tell whether the closed index of so many normals can be estimated. That of all normals is known to be 1."""
        return self.may_redraw or dimensions <= self.most_counted or dimensions == len(self.failures.inputs.names)

    def is_admitted(self, spec: ClosedIndexSpec) -> bool:
        """Tell whether the input model gives the normals that this method needs. Only a vine may not."""
        return self._can_redraw(spec) or self._can_count(spec) or not spec.redrawn

    def _can_redraw(self, spec: ClosedIndexSpec) -> bool:
        return self.may_redraw and has_normals(self.failures.inputs, spec.order, spec.redrawn)

    def _can_count(self, spec: ClosedIndexSpec) -> bool:
        most = 1 if self._given else MOST_DIMENSIONS
        return len(spec.kept) <= most and has_normals(self.failures.inputs, *spec)

    def estimate(self, specs: Iterable[ClosedIndexSpec]) -> Estimates:
        """Estimate each distinct closed index once."""
        exact = {}
        to_count = []
        to_redraw = []
        for spec in dict.fromkeys(specs):
            if not spec.kept or not spec.redrawn:
                exact[spec] = Estimate(1.0 if spec.kept else 0.0)
            elif self._can_redraw(spec) and (len(spec.kept) > self.most_counted or not self._can_count(spec)):
                to_redraw.append(spec)
            else:
                to_count.append(spec)

        estimates = self._count(to_count) | self._redraw(to_redraw)
        if self._method == "auto":
            estimates |= self._replace_unresolved(estimates)
        return exact | {spec: self.surrogate_error.add_to_closed_index(estimates[spec], spec) for spec in estimates}

    def _count(self, specs: list[ClosedIndexSpec]) -> Estimates:
        """Estimate closed indices from the failure samples alone."""

        def estimate_q(spec: ClosedIndexSpec) -> Estimate:
            # The coordinates have a cache, which two threads must not change at once.
            with self._coordinates_lock:
                u = self.failures.coordinates.standard(*spec)
            if self._method in _ESTIMATORS:
                return _ESTIMATORS[self._method](self.failures, u)
            return pairs_by_step(self.failures, u, spec.kept)

        # Those with the most dimensions are the slowest. They go first, so that the threads end together.
        specs = sorted(specs, key=lambda spec: -len(spec.kept))
        return self._collect(specs, in_threads(estimate_q, specs, len(self.failures.x)))

    def _redraw(self, specs: list[ClosedIndexSpec], *, on_trial: bool = False) -> Estimates:
        """Estimate closed indices on the failure domain. Estimates ``on_trial`` do not make the result rest on it."""
        if not specs:
            return {}
        domain = self.domain if on_trial else self.use(self.domain)
        n = self.n or domain.default_redraws
        # The first index gives up the calls of the check, so that the total is n for each index.
        redraws = dict.fromkeys(specs, n) | {specs[0]: n - domain.calls}

        def estimate_q(spec: ClosedIndexSpec, rng: np.random.Generator) -> Estimate:
            return redraw(domain.failures, spec, domain, redraws[spec], rng)

        estimates = self._collect(specs, domain.map(estimate_q, specs, self.rng))
        return {spec: domain.widen(estimate) for spec, estimate in estimates.items()}

    def _collect(self, specs: list[ClosedIndexSpec], estimates_of_q: Iterator[Estimate]) -> Estimates:
        """Turn each estimate of q into a closed index as it arrives, with a progress bar."""
        with_bar = progress("indices", len(specs), " indices", over=estimates_of_q)
        return {spec: q.closed_index(self.failures.pf) for spec, q in zip(specs, with_bar, strict=True)}

    def _replace_unresolved(self, estimates: Estimates) -> Estimates:
        """Return an estimate on the learnt domain for each that ``pairs`` has not resolved, if it is more precise."""
        unresolved = [
            spec for spec, estimate in estimates.items() if not estimate.is_resolved and self._can_redraw(spec)
        ]
        better = {
            spec: alternative
            for spec, alternative in self._redraw(unresolved, on_trial=True).items()
            if np.ptp(alternative.interval(self.failures)) < np.ptp(estimates[spec].interval(self.failures))
        }
        if better:
            self.use(self.domain)
        return better

    def to_indices(self, estimates: dict[tuple[str, str], Estimate], values: Iterable[float] | None = None) -> Indices:
        """Turn estimates, keyed by label and kind, into a result with intervals and diagnostics.

        Each estimate is moved to the nearest value in [0, 1], unless the caller gives other ``values`` for them.
        """
        raw = [Index(*key, *map(float, estimate.interval(self.failures))) for key, estimate in estimates.items()]
        if impossible := next(filter(_is_impossible, raw), None):
            cause = "to be noise. Check pf (a probability, not a percentage), the weights and the input model"
            if self.failures.size * (1 - self.failures.pf) < FEWEST_SAMPLES:
                cause = "to be of use, since hardly any point is safe. Analyse survival instead, with -g in place of g"
            name, kind, value, _, _ = impossible
            message = f"{kind} of {name} comes out as {value:.3g}, too far outside [0, 1] {cause}"
            self.diagnostics.append(Diagnostic.warning("impossible_index", message))
        if unresolved := dict.fromkeys(label for (label, _), estimate in estimates.items() if not estimate.is_resolved):
            message = (
                "The failure samples are too sparse for so curved or broken an edge. Indices of "
                f"{listing(unresolved, MOST_LISTED)} that need several dimensions may be far off, totals on the high "
                f"side, and have wide intervals. {self.advice_on_calls}"
            )
            self.diagnostics.append(Diagnostic.warning("sparse_samples", message))

        values = [row.estimate for row in raw] if values is None else values
        rows = tuple(row.within_bounds(value) for row, value in zip(raw, values, strict=True))
        counted_by = self._method if self._method in _ESTIMATORS else "pairs"
        method = " and ".join([counted_by, *(domain.name for domain in self.used_domains)])
        return Indices(rows, method, self.calls, tuple(dict.fromkeys(self.diagnostics)))


def _given_domain(failures: Failures, limit_state: Callable[..., Any] | None) -> FailureDomain | None:
    """Return the failure domain of the limit state, or else that of the run's surrogate, if there is either."""
    run = failures.run
    if limit_state is not None and limit_state is not run.surrogate:
        return ModelDomain(failures, limit_state_of(run, limit_state))
    if run.surrogate:
        return SurrogateDomain(failures, PlainLimitState(run.surrogate.margins, run.surrogate.modes))
    return None


def _is_impossible(index: Index) -> bool:
    """Tell whether an index lies further outside [0, 1] than noise and bias can explain."""
    distance_outside = max(-index.estimate, index.estimate - 1)
    return distance_outside > min(OUT_OF_RANGE_ALLOWANCE + index.high - index.low, 1)
