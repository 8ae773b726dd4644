"""Target Shapley effects (Il Idrissi, Chabridon and Iooss, 2021): a fair split of the failure indicator's variance."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from ..core.common import Seed, listing, progress
from ..core.diagnostics import warn
from ..core.indices import Indices
from ..core.limit_state import LimitState, PlainLimitState
from ..core.limits import MOST_DIMENSIONS
from ..core.orderings import Groups, group_columns, index_specs, moved_first
from ..core.run import Run
from ..inputs.base import Coordinates, Order, from_ordered
from .estimate import Estimate
from .failures import Failures
from .redraw import mean_of, pick, redraw
from .sobol import USUAL_REDRAWS, ClosedIndices
from .surrogate_error import SurrogateError

MOST_PLAYERS = 6  # for which every subset is visited
PERMUTATIONS, POINTS_EACH = 500, 10  # each permutation costs a transform, so points share them
MOST_FREE_CALLS = 400_000  # of a surrogate along the permutations, which take some ten seconds


def shapley_effects(
    run: Run,
    *,
    groups: Groups | None = None,
    limit_state: Callable[..., Any] | None = None,
    n: int | None = None,
    rng: Seed = None,
) -> Indices:
    """Split the failure indicator's variance among the inputs, after Il Idrissi, Chabridon and Iooss (2021).

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning.
    groups : mapping, optional
        Labels with the input names that they stand for, which must hold each input once. A group counts as one input.
    limit_state : callable or Model, optional
        The run's own, which is needed beyond five inputs unless the run has a surrogate. Up to six inputs then cost
        ``n`` calls for each subset of two or more, and d > 6 inputs cost n (d - 1) + 10 along random permutations.
    n : int, optional
        By default 1,000, and more on a surrogate.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Indices
        Of the kind ``Shapley``, with 95% intervals. The effects add up to 1.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> effects = rs.shapley_effects(run)
    >>> effects.order()[0], round(sum(row.estimate for row in effects.rows), 6)
    ('Y', 1.0)
    """
    closed = ClosedIndices(Failures(run), "pairs", limit_state, n, rng)
    players, names = group_columns(run.inputs, groups), run.inputs.names
    held = np.bincount(np.concatenate(list(players.values())), minlength=len(names))
    if (held != 1).any():
        raise ValueError(f"groups must hold each input exactly once, unlike {listing(np.array(names)[held != 1])}")
    if not closed.in_reach(len(names) - min(map(len, players.values()))):
        raise ValueError(
            f"Shapley effects of {len(names)} inputs need a density in more than {MOST_DIMENSIONS} dimensions, which "
            "failure samples alone cannot resolve. Pass limit_state= to get them by extra calls"
        )
    if closed.model and len(players) > MOST_PLAYERS:
        if n is None:
            closed.n = max(min(closed.n, MOST_FREE_CALLS // len(players)), USUAL_REDRAWS)
        effects = _by_permutations(closed, closed.model, list(players.values()))
    else:
        effects = _by_subsets(closed, list(players.values()), len(names))
    indices = closed.result({(label, "Shapley"): effect for label, effect in zip(players, effects, strict=True)})
    warn(*indices.diagnostics)
    return indices


def _by_subsets(closed: ClosedIndices, players: list[Order], d: int) -> list[Estimate]:
    k = len(players)
    subsets = [subset for size in range(1, k + 1) for subset in combinations(range(k), size)]
    asked = [moved_first(tuple(sorted(j for player in subset for j in players[player])), d) for subset in subsets]
    answers, effects = closed.answer(asked), [Estimate(0.0)] * k
    for subset, question in zip(subsets, asked, strict=True):
        for i in range(k):
            share = 1 / math.comb(k - 1, len(subset) - 1) if i in subset else -1 / math.comb(k - 1, len(subset))
            effects[i] += answers[question] * (share / k)
    return effects


def _by_permutations(closed: ClosedIndices, model: LimitState, players: list[Order]) -> list[Estimate]:
    """Start from a fresh point and put a failure sample back, player by player; credit whoever tips the outcome."""
    failures, rng, k = closed.failures, closed.rng, len(players)
    closed.check_model(model)
    rows, credit = pick(failures, closed.n, rng), np.empty((closed.n, k))
    with progress("Shapley effects", closed.n * (k - 1)) as bar:
        for part in np.array_split(np.arange(closed.n), min(closed.n, max(PERMUTATIONS, closed.n // POINTS_EACH))):
            permutation = rng.permutation(k)
            order = tuple(j for player in permutation for j in players[player])
            u = Coordinates(failures.inputs, failures.x[rows[part]]).standard(order)
            restored = np.cumsum([len(players[player]) for player in permutation[:-1]])
            hybrids = np.where(np.argsort(order) < restored[:, None, None], u, rng.standard_normal(u.shape))
            fails = model(from_ordered(failures.inputs, hybrids.reshape(-1, len(order)), order)) <= 0
            steps = np.diff(fails.reshape(k - 1, -1), axis=0, prepend=failures.pf, append=1)
            credit[np.ix_(part, permutation)] = steps.T / (1 - failures.pf)
            closed.calls += len(fails)
            bar.update(len(fails))
    effects = [mean_of(failures, rows, column, column.mean(), clustered=True) for column in credit.T]
    if error := closed.surrogate_error:
        effects = [
            effect + _error_of_extremes(error, closed, player) for effect, player in zip(effects, players, strict=True)
        ]
    return effects


def _error_of_extremes(error: SurrogateError, closed: ClosedIndices, player: Order) -> Estimate:
    """The surrogate's error in an effect, as the larger of those in S and ST_ind, its first and last increment."""
    failures, variances = closed.failures, []
    for kind in ("S", "ST_ind"):
        question = index_specs(failures.inputs, player)[kind]
        rough = redraw(failures, question, PlainLimitState(error.surrogate), USUAL_REDRAWS, closed.rng).closed_index(
            failures.pf
        )
        variances.append(error.variance(question, rough.value))
    return Estimate(0.0, variance=max(variances))
