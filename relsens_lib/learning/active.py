"""A reliability analysis from about a hundred model calls."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.common import Seed, count, number, progress
from ..core.diagnostics import Diagnostic, quote, warn
from ..core.limit_state import LimitState, as_limit_state
from ..core.run import Run
from ..inputs.base import Inputs
from ..sampling.assumptions import check_range
from ..sampling.hidden_modes.regions import NEGLIGIBLE
from .learner import Learner
from .ledger import Ledger
from .result import run_on
from .surrogates.kernel import Kernel

BUDGET_RANGE = (10, 2000)  # the cost of a fit grows with the cube of the calls; beyond this, sampling is quicker
USUAL_BUDGET = 300  # twice what most models need
USUAL_TOLERANCE = 0.015  # of pf, which is about what the paper's samplers reach with tens of thousands of calls
USUAL_BATCH, MOST_BATCH = 4, 100  # a larger batch takes fewer rounds, but more calls in all
NOTICEABLE = 0.005  # noise of this share of the surrogate's spread shows in the intervals of the totals
ROUGH = 0.02  # noise of this share of the surrogate's spread moves several percent of the failures across g = 0
SHORT = 1.0  # in standard deviations of an input; smooth models have lengths of twice this or more, jumps a quarter
CHANCE_CONTRADICTIONS = 2  # among thousands of stored calls, so many may lie three deviations out by chance
_REMEDY = "use cross_entropy, which takes thousands of calls but needs no smooth g"


def active_learning(
    g: Callable[..., Any],
    inputs: Inputs,
    *,
    budget: int = USUAL_BUDGET,
    batch: int = USUAL_BATCH,
    tolerance: float = USUAL_TOLERANCE,
    rng: Seed = None,
) -> Run:
    """Estimate P(g <= 0) on a surrogate, which is refined by calling the model where its sign is in doubt.

    Before it stops, it calls the model far out where the surrogate sees no danger, and on both sides of the surrogate's
    boundary. ``sobol_indices`` and ``shapley_effects`` then need no further calls, in any dimension.

    Parameters
    ----------
    g : callable or Model
        The limit state. It should consist of a few smooth pieces, which may meet at kinks or jumps. It may give -inf.
        With a journal, the same seed resumes a run, also with a larger budget, and the calls of other runs are learnt
        from for free.
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs, of which there may be a hundred.
    budget : int
        The most model calls to make. A run that ends on its budget warns, and is not ``converged``.
    batch : int
        Calls that are chosen together, and that the model's workers can share.
    tolerance : float
        Stop once the surrogate's part of the coefficient of variation of pf is below this.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        Its ``calls`` are the real ones, its ``pf_cov`` includes the error of its ``surrogate``, and its ``history``
        has pf with 95% bounds after each batch.

    Examples
    --------
    >>> from relsens_lib.examples import short_column
    >>> column = short_column()
    >>> run = active_learning(column.limit_state, column.inputs, rng=1)
    >>> run.calls < 80, round(run.pf, 3)
    (True, 0.009)
    """
    model = as_limit_state(g, inputs)
    budget, batch = count(budget, "budget", *BUDGET_RANGE), count(batch, "batch", most=MOST_BATCH)
    tolerance = number(tolerance, "tolerance")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, as 0.01 does for 1%, not {tolerance!r}")
    learning, sampling = np.random.default_rng(rng).spawn(2)
    with progress("active learning", budget) as bar:
        learner = Learner(Ledger(model, inputs, budget, bar), inputs, tolerance, learning)
        learner.learn(batch, bar)
        run = run_on(learner, inputs, tolerance, sampling)
    earlier = [step for step in learner.history.values() if step.calls < run.calls]
    run = replace(
        run,
        converged=run.converged and learner.converged and run.pf > 0,
        history=(*earlier, *run.history),
        diagnostics=(*_notes(learner), *_check_convergence(run, learner), *_check_calls(run, learner, model)),
    )
    warn(*run.diagnostics)
    return run


def _notes(learner: Learner) -> Iterator[Diagnostic]:
    if learner.ledger.free:
        yield Diagnostic.note(
            "stored_calls",
            f"The surrogate also learnt from {learner.ledger.free} calls that other runs had left in the journal",
        )
    if any(piece.kernel.noise > NOTICEABLE * piece.kernel.slope for piece in learner.surrogate.processes):
        yield Diagnostic.note(
            "slight_noise",
            "The calls scatter a little about the surrogate, as noise would make them. The errors allow for that",
        )


def _check_convergence(run: Run, learner: Learner) -> Iterator[Diagnostic]:
    """Report the first reason not to trust the surrogate, or else that it passed its tests."""
    g, (calls, _, low, high) = learner.ledger.g.min(axis=1), run.history[-1]
    if flat := check_range(np.nanmin(g), np.nanmax(g), len(g), remedy="use monte_carlo"):
        yield from flat
    elif not run.pf:
        yield Diagnostic.warning(
            "convergence",
            f"Active learning found no failure that is likely enough to sample. Check that g can fail, or {_REMEDY}",
        )
    elif not learner.converged:
        yield Diagnostic.warning(
            "convergence",
            f"Active learning ended on its budget of {calls} calls {_stage(learner)}. The surrogate puts pf between "
            f"{low:.3g} and {high:.3g}{_caveat(learner)}. Raise budget, which continues from the journal, or {_REMEDY}",
        )
    elif not run.converged:
        yield Diagnostic.warning(
            "convergence", f"The surrogate's failure domain could not be sampled well, so pf is not reliable: {_REMEDY}"
        )
    elif any(_is_jagged(process.kernel) for process in learner.surrogate.processes):
        yield Diagnostic.warning(
            "surrogate_fit",
            "g seems to have a jump or a sharp corner, which a surrogate rounds off. So pf and the indices may be off "
            f"by several times their stated errors. To be sure, {_REMEDY}",
        )
    else:
        yield Diagnostic.passed(
            "convergence", "The surrogate passed its tests by further calls, far out and on both sides of its boundary"
        )


def _check_calls(run: Run, learner: Learner, model: LimitState) -> Iterator[Diagnostic]:
    """Warn of stored calls that contradict the surrogate, and of a region in which the model gives no answer."""
    if (wrong := learner.ledger.contradictions(learner.surrogate)) > CHANCE_CONTRADICTIONS:
        yield Diagnostic.warning(
            "surrogate_fit", f"{wrong} calls in the journal contradict the surrogate, so pf is not reliable: {_REMEDY}"
        )
    if (unanswered := learner.unanswered) > NEGLIGIBLE * run.pf:
        yield Diagnostic.warning(
            "unanswered",
            f"The model gives no answer in a region of probability about {unanswered:.1g}, where pf rests on a guess. "
            f"Return -inf there if that is failure, or inf if it is safe. It said: {quote(model.last_fault)}",
        )


def _stage(learner: Learner) -> str:
    if learner.settled:
        return "before its surrogate had passed the test on both sides of the boundary"
    if any(_is_rough(process.kernel) for process in learner.surrogate.processes):
        return "with a model that seems noisy, or to have jumps"
    return "before it reached its tolerance"


def _is_rough(kernel: Kernel) -> bool:
    return kernel.noise > ROUGH * kernel.slope or _is_jagged(kernel)


def _is_jagged(kernel: Kernel) -> bool:
    return bool(kernel.lengths.min() < SHORT and kernel.bend > ROUGH * kernel.slope)


def _caveat(learner: Learner) -> str:
    return "" if learner.far_tested else ", but the search for hidden modes is unfinished, so pf may be far higher"
