"""A reliability analysis from about a hundred model calls, and the checks that say whether to trust it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.common import Seed, count, number, progress
from ..basics.diagnostics import Diagnostic, quote, warn
from ..core.limit_state import LimitState, limit_state_for_run
from ..core.run import Run, with_input_checks
from ..inputs.base import Inputs
from ..sampling.assumptions import check_range
from ..sampling.hidden_modes.regions import NEGLIGIBLE
from .learner import Accuracy, Learner
from .result import build_run
from .training_set import TrainingSet

# The budget must lie in this range. A fit's time grows with the cube of the calls, so above it, sampling is faster.
BUDGET_RANGE = (10, 2000)
# The default budget is twice what most models of up to 30 inputs need.
USUAL_BUDGET = 300
# The default tolerance is about the relative error of pf that the paper's samplers reach in tens of thousands of calls.
USUAL_TOLERANCE = 0.015
# The default batch is small, since a larger one takes fewer rounds but more calls in all.
USUAL_BATCH = 4
# A batch may have at most this many calls.
MOST_BATCH = 100

# Noise above this share of a kernel's linear term shows in the intervals of the total indices, and gets a note.
NOTICEABLE_NOISE_SHARE = 0.005
# Among thousands of stored calls, this many may lie three standard deviations on the wrong side by chance.
CHANCE_CONTRADICTIONS = 2

# This is the code of the check that lets a run which has ended on its budget give a verdict.
TRUSTED_BOUNDS = "trusted_bounds"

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
    """Estimate P(g <= 0) on a surrogate, which is refined by calling the model where its sign is uncertain.

    Before it stops, it calls the model where the surrogate sees no danger: far out, among the likely inputs, and all
    around its boundary. ``sobol_indices`` and ``shapley_effects`` then need no further calls, in any dimension.

    Parameters
    ----------
    g : callable or Model
        The limit state. It should consist of a few smooth pieces, which may meet at kinks or jumps. It may give -inf.
        With a journal, the same seed resumes a run, also with a larger budget, and the calls of other runs are learnt
        from for free.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs, of which there may be a hundred.
    budget : int
        The most model calls to make. A run that ends on its budget warns, and is not ``converged``.
    batch : int
        The number of calls that are chosen together, and that the model's workers can share.
    tolerance : float
        Stop once the surrogate's part of the coefficient of variation of pf is below this, and it is as sure of
        where the model fails as the indices need.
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
    model = limit_state_for_run(g, inputs)
    budget = count(budget, "budget", *BUDGET_RANGE)
    batch = count(batch, "batch", most=MOST_BATCH)
    tolerance = number(tolerance, "tolerance")
    if not 0 < tolerance < 1:
        raise ValueError(f"tolerance must lie between 0 and 1, as 0.01 does for 1%, not {tolerance!r}")

    learning_rng, sampling_rng = np.random.default_rng(rng).spawn(2)
    with progress("active learning", budget) as bar:
        learner = Learner(TrainingSet(model, inputs, budget, bar), inputs, tolerance, batch, learning_rng)
        learner.learn(bar)
        run = build_run(learner, inputs, tolerance, sampling_rng)

    doubts_from_calls = tuple(_check_calls(run, learner, model))
    trusted_bounds = () if doubts_from_calls else tuple(_check_bounds(run, learner))
    earlier_steps = [step for step in learner.history.values() if step.calls < run.calls]
    run = replace(
        run,
        converged=run.converged and learner.converged and run.pf > 0,
        history=(*earlier_steps, *run.history),
        diagnostics=(*_notes(learner), *_check_convergence(run, learner), *doubts_from_calls, *trusted_bounds),
    )
    run = with_input_checks(run)
    warn(*run.diagnostics)
    return run


def _check_bounds(run: Run, learner: Learner) -> Iterator[Diagnostic]:
    """Record if the bounds on pf can be trusted, although the run has ended on its budget."""
    is_smooth = not learner.fit.seems_noisy and not learner.fit.seems_to_jump
    is_tested = learner.accuracy >= Accuracy.ROUGH and learner.is_search_finished
    if not learner.converged and is_tested and is_smooth and run.converged and run.pf:
        yield Diagnostic.passed(
            TRUSTED_BOUNDS, "Further calls found no hidden way to fail, so the bounds on pf can be trusted"
        )


def _notes(learner: Learner) -> Iterator[Diagnostic]:
    """Note that calls of other runs were used, and that the model seems to be slightly noisy."""
    if free_calls := learner.training.free_calls_used:
        yield Diagnostic.note(
            "stored_calls",
            f"The surrogate also learnt from {free_calls} calls that other runs had left in the journal",
        )
    if any(kernel.noise_std > NOTICEABLE_NOISE_SHARE * kernel.linear_std for kernel in learner.fit.kernels):
        yield Diagnostic.note(
            "slight_noise",
            "The calls scatter a little about the surrogate, as noise would make them. The errors allow for that",
        )


def _check_convergence(run: Run, learner: Learner) -> Iterator[Diagnostic]:
    """Report the first reason not to trust the surrogate, or else that it passed its tests."""
    g = learner.training.g.min(axis=1)
    calls, _, low, high = run.history[-1]
    if flat_model := check_range(np.nanmin(g), np.nanmax(g), len(g), remedy="use monte_carlo"):
        yield from flat_model
    elif not run.pf:
        yield Diagnostic.warning(
            "convergence",
            f"Active learning found no failure that is likely enough to sample. Check that g can fail, or {_REMEDY}",
        )
    elif not learner.converged:
        caveat = ""
        if not learner.is_search_finished:
            caveat = ", but the search for hidden modes is unfinished, so pf may be far higher"
        yield Diagnostic.warning(
            "convergence",
            f"Active learning ended on its budget of {calls} calls {_describe_stage(learner)}. "
            f"The surrogate puts pf between {low:.3g} and {high:.3g}{caveat}. "
            f"Raise budget, which continues from the journal, or {_REMEDY}",
        )
    elif not run.converged:
        yield Diagnostic.warning(
            "convergence", f"The surrogate's failure domain could not be sampled well, so pf is not reliable: {_REMEDY}"
        )
    elif learner.fit.seems_to_jump:
        yield Diagnostic.warning(
            "surrogate_fit",
            "g seems to have a jump or a sharp corner, which a surrogate rounds off. So its stated errors are raised, "
            f"and a narrow pocket of failures may still be missing. To be sure, {_REMEDY}",
        )
    else:
        yield Diagnostic.passed(
            "convergence",
            "The surrogate passed its tests by further calls: far out, in the bulk and around its boundary",
        )


def _check_calls(run: Run, learner: Learner, model: LimitState) -> Iterator[Diagnostic]:
    """Warn of stored calls that contradict the surrogate, and of a region in which the model gives no answer."""
    contradictions = learner.training.count_contradictions(learner.fit.surrogate)
    if contradictions > CHANCE_CONTRADICTIONS:
        yield Diagnostic.warning(
            "surrogate_fit",
            f"{contradictions} calls in the journal contradict the surrogate, so pf is not reliable: {_REMEDY}",
        )
    unanswered = learner.unanswered_probability
    if unanswered > NEGLIGIBLE * run.pf:
        yield Diagnostic.warning(
            "unanswered",
            f"The model gives no answer in a region of probability about {unanswered:.1g}, where pf rests on a guess. "
            f"Return -inf there if that is failure, or inf if it is safe. It said: {quote(model.last_fault)}",
        )


def _describe_stage(learner: Learner) -> str:
    """Return the words that say how far a run had come when its budget ran out."""
    if learner.is_within_tolerance:
        return "before its surrogate had passed its tests"
    if learner.fit.seems_noisy or learner.fit.seems_to_jump:
        return "with a model that seems noisy, or to have jumps"
    return "before it reached its tolerance"
