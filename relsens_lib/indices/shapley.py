"""Target Shapley effects (Il Idrissi, Chabridon and Iooss, 2021): a fair split of the failure indicator's variance.

As in game theory, each input or group of inputs is a *player*. Let the players join one at a time, in a random order.
The effect of a player is the mean increase of the closed index when it joins. For few players this mean is a sum over
all subsets. For many, it is estimated from random permutations.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from ..basics.common import Array, Seed, listing, progress
from ..basics.diagnostics import warn
from ..basics.limits import MOST_DIMENSIONS
from ..core.indices import Indices
from ..core.orderings import Groups, group_columns, index_specs, moved_first
from ..core.run import Run
from ..inputs.base import Coordinates, Inputs, Order, from_ordered, has_normals, nearest_order
from .closed import ClosedIndices
from .estimate import Estimate
from .failure_domain import DEFAULT_REDRAWS
from .failures import Failures
from .redraw import mean_outcome, pick_samples

# Up to this many players, the closed index of every subset is estimated. On problems with 5 and 8 inputs, a limit of 3
# makes the errors 1.8 times as large. A limit of 12 about halves them, but the intervals then miss 13% of the time
# instead of 3%.
MOST_PLAYERS_FOR_SUBSETS = 6
# Each permutation costs a transform to standard normal space, so the points share permutations. There are at least this
# many permutations, if there are as many points. Halving or doubling it changes little.
FEWEST_PERMUTATIONS = 500
# With many points, about this many share one permutation. Halving or doubling it changes little.
POINTS_PER_PERMUTATION = 10
# By default, the permutations call a surrogate or a learnt domain at most this often, which takes some ten seconds.
MOST_CHEAP_CALLS = 400_000

_VINE_PROBLEM = (
    "Shapley effects need each subset of the inputs at the start of an ordering, which the vine does not admit. Put "
    "its inputs into one group, or take sobol_indices"
)


def shapley_effects(
    run: Run,
    *,
    method: str = "auto",
    groups: Groups | None = None,
    limit_state: Callable[..., Any] | None = None,
    n: int | None = None,
    rng: Seed = None,
) -> Indices:
    """Split the failure indicator's variance among the inputs, after Il Idrissi, Chabridon and Iooss (2021).

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    method : {"auto", "pairs", "domain"}
        The estimator, as in ``sobol_indices``. By default, the failure domain is learnt for more than five inputs.
    groups : mapping, optional
        Maps each label to the names of the inputs in its group. Each input must be in exactly one group, and a group
        counts as one input.
    limit_state : callable or Model, optional
        The limit state that produced the run. It helps where a warning says that the domain cannot be learnt.
        With it, up to six inputs cost ``n`` calls for each subset of two or more, and d > 6 inputs cost n (d - 1) + 10
        calls along random permutations.
    n : int, optional
        The number of failure samples to redraw. The default is 1,000, and more on a learnt domain or a surrogate.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Without ``limit_state``, the default is a fixed seed.

    Returns
    -------
    Indices
        The effects, as indices of the kind ``Shapley`` with 95% intervals. They lie in [0, 1], and add up to 1.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> effects = rs.shapley_effects(run)
    >>> effects.order()[0], round(sum(row.estimate for row in effects.rows), 6)
    ('Y', 1.0)
    """
    closed = ClosedIndices(Failures(run), method, limit_state, n, rng)
    names = run.inputs.names
    columns_by_label = group_columns(run.inputs, groups)
    players = list(columns_by_label.values())
    times_named = np.bincount(np.concatenate(players), minlength=len(names))
    if (times_named != 1).any():
        wrong_names = listing(np.array(names)[times_named != 1])
        raise ValueError(f"groups must hold each input exactly once, unlike {wrong_names}")
    # The largest subset to be estimated lacks only the smallest player.
    most_dimensions = len(names) - min(map(len, players))
    if not closed.can_estimate(most_dimensions):
        raise ValueError(
            f"Shapley effects of {len(names)} inputs need a density in more than {MOST_DIMENSIONS} dimensions, which "
            f"the method {method!r} cannot resolve. Take the default method, or pass limit_state="
        )
    if most_dimensions > closed.most_counted:
        # The effects are differences of closed indices, in which the errors of one estimator largely cancel.
        closed.most_counted = 1

    if len(players) <= MOST_PLAYERS_FOR_SUBSETS:
        effects = _effects_by_subsets(closed, players)
    else:
        effects = _effects_by_permutations(closed, players)
    for domain in closed.used_domains:
        # The subsets' biases have cancelled in the sum, although the misfit need not move them all alike.
        effects = [domain.widen(effect) for effect in effects]
    keys = [(label, "Shapley") for label in columns_by_label]
    shares = _nearest_shares(np.array([effect.value for effect in effects]))
    indices = closed.to_indices(dict(zip(keys, effects, strict=True)), shares)
    warn(*indices.diagnostics)
    return indices


def _nearest_shares(values: Array) -> Array:
    """Return the nearest numbers that are not negative and add up to 1, which are nearer to the true effects too."""
    # All values come down by the same amount, and those that then fall below 0 stop there.
    amounts = (np.cumsum(np.sort(values)[::-1]) - 1) / np.arange(1, len(values) + 1)
    return np.maximum(values - amounts.max(), 0)


def _effects_by_subsets(closed: ClosedIndices, players: list[Order]) -> list[Estimate]:
    """Estimate the closed index of every subset of the players, and combine them by Shapley's formula."""
    k = len(players)
    specs = {}
    for size in range(1, k + 1):
        for subset in combinations(range(k), size):
            columns = sorted(j for player in subset for j in players[player])
            specs[subset] = moved_first(closed.failures.inputs, tuple(columns))
            if not closed.is_admitted(specs[subset]):
                raise ValueError(_VINE_PROBLEM)
    closed_indices = closed.estimate(specs.values())

    effects = [Estimate(0.0)] * k
    for subset, spec in specs.items():
        for player in range(k):
            if player in subset:
                # This subset is the state after the player has joined.
                coefficient = 1 / math.comb(k - 1, len(subset) - 1)
            else:
                # This subset is the state before the player joins.
                coefficient = -1 / math.comb(k - 1, len(subset))
            effects[player] += closed_indices[spec] * (coefficient / k)
    return effects


def _effects_by_permutations(closed: ClosedIndices, players: list[Order]) -> list[Estimate]:
    """Estimate the effects from random permutations of the players.

    A fresh random point is turned into a failure sample, one player at a time. Whenever that changes the outcome from
    safe to failed or back, the change is credited to the player who caused it.
    """
    domain = closed.use(closed.domain)
    failures = domain.failures
    rng = closed.rng
    k = len(players)
    n = closed.n or max(min(domain.default_redraws, MOST_CHEAP_CALLS // k), DEFAULT_REDRAWS)
    rows = pick_samples(failures, n, rng)
    n_permutations = min(n, max(FEWEST_PERMUTATIONS, n // POINTS_PER_PERMUTATION))
    increments = np.empty((n, k))
    picked = Coordinates(failures.inputs, failures.x[rows])
    with progress("Shapley effects", n * (k - 1)) as bar:
        for batch in np.array_split(np.arange(n), n_permutations):
            permutation = rng.permutation(k)
            order = _order_of_players(failures.inputs, [players[player] for player in permutation])
            u = picked.of_rows(batch, picked.x[batch]).standard(order)

            # At each of k - 1 stages, the players so far have the failure sample's normals, and the others fresh ones.
            columns_so_far = np.cumsum([len(players[player]) for player in permutation[:-1]])
            is_from_sample = np.argsort(order) < columns_so_far[:, None, None]
            mixed = np.where(is_from_sample, u, rng.standard_normal(u.shape))
            fails = domain(from_ordered(failures.inputs, mixed.reshape(-1, len(order)), order)) <= 0

            # The two ends need no call: a wholly fresh point fails with probability pf, and a failure sample always.
            changes = np.diff(fails.reshape(k - 1, -1), axis=0, prepend=failures.pf, append=1)
            increments[np.ix_(batch, permutation)] = changes.T / (1 - failures.pf)
            bar.update(len(fails))

    effects = [mean_outcome(failures, rows, column, column.mean(), by_fold=True) for column in increments.T]
    return [_with_surrogate_error(closed, effect, player) for effect, player in zip(effects, players, strict=True)]


def _order_of_players(inputs: Inputs, players: list[Order]) -> Order:
    """Return an ordering in which the columns of one player come after those of the one before."""
    order = nearest_order(inputs, tuple(j for columns in players for j in columns), 0)
    player_of = {j: place for place, columns in enumerate(players) for j in columns}
    order = tuple(sorted(order, key=player_of.__getitem__))
    if not has_normals(inputs, order, order):
        raise ValueError(_VINE_PROBLEM)
    return order


def _with_surrogate_error(closed: ClosedIndices, effect: Estimate, player: Order) -> Estimate:
    """Add the error of the run's surrogate to a player's effect.

    It is taken as the larger of those in S and ST_ind, which are the player's increments if it joins first and last.
    The effect stands in for both, since their errors depend little on their size.
    """
    specs = index_specs(closed.failures.inputs, player)
    variance_of = closed.surrogate_error.variance_of_closed_index
    variance = max(variance_of(specs["S"], effect.value), variance_of(specs["ST_ind"], 1 - effect.value))
    return effect + Estimate(0.0, variance=variance)
