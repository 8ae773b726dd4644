"""The four Sobol' indices of the failure indicator, from the failure samples of one run."""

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

USUAL_REDRAWS = 1000  # for each index, which give a standard error of at most 0.016
MOST_FREE_REDRAWS = 100_000  # on a surrogate, which give 0.0016
FEWEST_REDRAWS = 20  # of which the check of the model may take half
SAMPLES_AT_ONCE, MOST_THREADS = 2_000_000, 4  # the first bounds the memory, and more threads only wait for each other
STRAY = 0.05  # by which bias may put an index outside [0, 1], besides twice its error
# This is the code of the one warning that casts no doubt on any number.
LEFT_OUT = "left_out"
_BLAS_LIMIT = threading.Lock()  # the limit holds for the whole process, so analyses in several threads take turns
_ESTIMATORS = {"plain_pairs": plain_pairs, "kde": kde}  # besides "pairs", which also needs to know the columns


class ClosedIndices:
    """Answers each question once, by the estimator that suits its dimension, and counts the model calls."""

    def __init__(
        self,
        failures: Failures,
        method: str = "pairs",
        limit_state: Callable[..., Any] | None = None,
        n: int | None = None,
        rng: Seed = None,
        how_to_allow_calls: str = "Pass limit_state=",
    ) -> None:
        """The arguments are those of ``sobol_indices``. A study has its own way to allow calls, for the messages."""
        if method not in (methods := ["pairs", *_ESTIMATORS]):
            raise ValueError(f"Unknown method {method!r}. {suggest(method, methods)}")
        run = failures.run
        self.failures, self.calls = failures, 0
        self.remedy = f"{how_to_allow_calls} to get them by extra calls"
        self.surrogate_error = SurrogateError(run.surrogate, self.failures) if run.surrogate else None
        limit_state = run.surrogate if limit_state is None else limit_state
        self.model = None if limit_state is None else as_limit_state(limit_state, run.inputs)
        self._is_free = run.surrogate is not None and limit_state is run.surrogate
        usual = min(len(run.samples), MOST_FREE_REDRAWS) if self._is_free else USUAL_REDRAWS
        self.n = count(max(usual, USUAL_REDRAWS) if n is None else n, "n", least=FEWEST_REDRAWS)
        self.rng = np.random.default_rng(0 if self._is_free and rng is None else rng)
        self._method = method
        self.diagnostics = [*failures.diagnostics, *of_severity(run.diagnostics, "note")]
        if run.pf_cov is None:
            self.diagnostics.append(NO_PF_COV)
        if method != "pairs":
            message = f"The intervals of {method} show sampling error only, not its smoothing bias"
            self.diagnostics.append(Diagnostic.note("smoothing_bias", message))

    def in_reach(self, dimensions: int) -> bool:
        return self.model is not None or dimensions <= MOST_DIMENSIONS or dimensions == len(self.failures.inputs.names)

    def check_model(self, model: LimitState) -> None:
        """Spend a few calls to see that the failure samples fail again, as they must under the run's own model."""
        if self._is_free:
            return
        self.calls += CHECK_CALLS
        finding = NOISY if is_noisy_model(self.failures, model) else NOT_NOISY
        # If the sampler has found noise already, these few calls add nothing, whatever they show.
        if not any(earlier.code == finding.code for earlier in self.diagnostics):
            self.diagnostics.append(finding)

    def answer(self, asked: Iterable[ClosedIndexSpec]) -> dict[ClosedIndexSpec, Estimate]:
        failures, distinct = self.failures, list(dict.fromkeys(asked))
        # With no input kept, q is p; with all of them, 1.
        answers = {q: Estimate(float(bool(q.kept))) for q in distinct if len(q.kept) in (0, len(q.order))}
        paid = [q for q in distinct if q not in answers and self.model and len(q.kept) > 1]
        free = [q for q in distinct if q not in answers and q not in paid]
        free.sort(key=lambda question: -len(question.kept))  # the slow ones first, so that the threads end together
        threads = int(np.clip(SAMPLES_AT_ONCE // len(failures.x), 1, min(joblib.cpu_count(), MOST_THREADS)))
        with progress("indices", len(free) + len(paid), " indices") as bar:
            # BLAS's own threads would get in the way.
            with _BLAS_LIMIT, threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
                samples = (failures.coordinates.standard(*question) for question in free)
                for question, q in zip(free, pool.map(self._from_samples, samples, free), strict=True):
                    answers[question] = q.closed_index(failures.pf)
                    bar.update()
            if self.model and paid:
                self.check_model(self.model)
                for question in paid:
                    n = self.n - CHECK_CALLS * (question == paid[0])  # the first pays for the check
                    answers[question] = redraw(failures, question, self.model, n, self.rng).closed_index(failures.pf)
                    self.calls += n
                    bar.update()
        if self.surrogate_error:
            answers |= {q: self.surrogate_error.added_to(answers[q], q) for q in free + paid}
        return answers

    def _from_samples(self, u: Array, question: ClosedIndexSpec) -> Estimate:
        if self._method == "pairs":
            return pairs_by_step(self.failures, u, question.kept)
        return _ESTIMATORS[self._method](self.failures, u)

    def result(self, estimates: dict[tuple[str, str], Estimate]) -> Indices:
        rows = tuple(Index(*key, *map(float, estimate.interval(self.failures))) for key, estimate in estimates.items())
        if wrong := [row for row in rows if max(-row.estimate, row.estimate - 1) > min(STRAY + row.high - row.low, 1)]:
            message = (
                f"{wrong[0].kind} of {wrong[0].input} is {wrong[0].estimate:.3g}, too far outside [0, 1] to be noise. "
                "Check pf (a probability, not a percentage), the weights and the input model"
            )
            self.diagnostics.append(Diagnostic.warning("impossible_index", message))
        if blurred := dict.fromkeys(label for (label, _), own in estimates.items() if not own.is_resolved):
            message = (
                "The failure samples are too sparse for so curved or broken an edge. Indices of "
                f"{listing(blurred, MOST_LISTED)} that need several dimensions may be far off, totals on the high "
                f"side, and have wide intervals. {self.remedy}"
            )
            self.diagnostics.append(Diagnostic.warning("sparse_samples", message))
        method = self._method + (" and redraw" if self.calls else "") + (" on a surrogate" if self._is_free else "")
        return Indices(rows, method, 0 if self._is_free else self.calls, tuple(dict.fromkeys(self.diagnostics)))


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

    The approach is that of Ehre, Papaioannou and Straub (2023), and the default estimator is derived in notebook 03c.

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning.
    method : {"pairs", "plain_pairs", "kde"}
        The last two are biased, and serve for comparison: "plain_pairs" leaves out the extrapolation, and "kde" is a
        capped variant of ``paper.sobol_indices``. None of them calls the model.
    groups : mapping, optional
        Labels with the input names that they stand for. The result then has these labels, and only these.
    limit_state : callable or Model, optional
        The run's own. With it, each index that needs more than one dimension is found by redrawing, at ``n`` calls.
        Without it, the totals of more than five inputs are left out. A run by ``active_learning`` redraws on its
        surrogate, so all its indices cost no calls.
    n : int, optional
        Redraws for each such index, which give a standard error of at most 0.5 / sqrt(n). The default is 1,000, and up
        to 100,000 on a surrogate. Ten of the calls check that the failure samples do fail, and that g is not noisy.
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
    asked = {
        (label, kind): question
        for label, own in group_columns(inputs, groups).items()
        for kind, question in index_specs(inputs, own).items()
    }
    if left_out := [key for key, question in asked.items() if not closed.in_reach(len(question.kept))]:
        labels, kinds = (listing(dict.fromkeys(part), MOST_LISTED) for part in zip(*left_out, strict=True))
        reason = (
            f"Left out: {kinds} of {labels}. Totals and large groups need a density in more than {MOST_DIMENSIONS} "
            f"dimensions here, which failure samples alone cannot resolve. {closed.remedy}"
        )
        if len(left_out) == len(asked):
            raise ValueError(reason)
        closed.diagnostics.append(Diagnostic.warning(LEFT_OUT, reason))
    answers = closed.answer(question for key, question in asked.items() if key not in left_out)
    found = {key: answers[question] for key, question in asked.items() if question in answers}
    return closed.result({key: index.complement() if key[1] in TOTALS else index for key, index in found.items()})
