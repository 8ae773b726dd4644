"""How much of pf another input model may have where a run has not looked.

A run rules out only such ways to fail as are likely enough under its own inputs. Another model can wake a rarer one, or
move a known one beyond the samples. So there are two allowances.

*Hidden modes.* In every direction of the run's standard normal space, a flat mode may begin where the run's evidence
ends. That is beyond the safe calls of the search, and at least so far out that the run would have found it. The
allowance is the probability of the worst such mode under the new model, by first-order theory.

One change is exempt, or a higher strength would never get an answer. If failure clearly gets rarer towards one side of
an input, moving that input to that side is taken to wake no mode, unless the search has seen one there.

*The fringe.* If the few samples with the greatest ratios of the densities carry much of the new weight, the failure
domain probably goes on to still greater ratios, and as much again may lie there.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..basics.common import TINY, Array
from ..basics.normal import random_directions, unit_vectors
from ..core.run import RULE_OF_THREE
from ..indices.failures import Failures
from ..inputs.base import Block, Inputs, blocks_of, marginals_of, on_steps, stepped
from ..inputs.marginals.marginal import Marginal
from ..sampling.hidden_modes.regions import NEGLIGIBLE

# A mode is imagined on both sides of each input, and in this many random directions.
RANDOM_MODES = 500
# The distance of a mode is judged by this many of the search's calls, which lie furthest in its direction.
DEEPEST_CALLS = 20
# The search has seen the mode if the furthest of those have all failed. Two may do so by chance.
FEWEST_CALLS_IN_A_MODE = 3
# Failure clearly gets rarer towards a side if, beyond one standard deviation, it has at most this share of its chance.
MOST_CHANCE_ON_A_SAFE_SIDE = 0.5
# The fringe is made up of this many samples.
FRINGE_SAMPLES = 10
# Of the oblique modes, this many of the likeliest are compared with the samples that lie in them.
_COMPARED_MODES = 10
# Further modes are imagined along this many of the directions in which the new model is widest.
_WIDEST_DIRECTIONS = 4
# The values of a discrete input are looked for at these normal scores.
_STEP_SCORES = np.linspace(-8, 8, 1601)


class _Modes(NamedTuple):
    """Half-spaces of the run's standard normal space.

    Attributes
    ----------
    normals, distances : ndarray
        The direction of each, and its distance from the origin.
    x : ndarray
        The nearest point of each in physical space, and in a last row the origin.
    is_seen : ndarray of bool
        Whether the search has failed in each.
    """

    normals: Array
    distances: Array
    x: Array
    is_seen: Array


class Reach:
    """What a run can tell of other input models. The samples that are reweighted are these ``rows`` of the failures."""

    def __init__(self, failures: Failures, rows: Array | slice = slice(None)) -> None:
        self._run = failures.run
        self._inputs = failures.inputs
        self._u = failures.coordinates.standard(None)[rows]
        self._masses = failures.pf * failures.weights[rows] / failures.weights[rows].sum()
        self._resolution = _resolution(failures)
        self._marginals = marginals_of(failures.inputs)
        self._safe_sides = dict(_safe_sides(failures))

        d = len(failures.inputs.names)
        directions = [np.eye(d), -np.eye(d), random_directions(RANDOM_MODES, d, np.random.default_rng(0))]
        if far := self._run.far_calls:
            leads = far.u[far.failed]
            directions += [unit_vectors(leads), unit_vectors(leads.sum(axis=0, keepdims=True))]
        self._modes = self._modes_along(np.vstack(directions))
        self._own_normals = {
            block: _normals_in(block, self._modes.x[:, columns]) for block, columns in blocks_of(self._inputs)
        }
        self._own_chances = _chances(self._normals_under(self._inputs, self._modes))

    def unreached(self, inputs: Inputs, masses: Array, *, is_thorough: bool = True) -> float:
        """Return the probability of failure that ``inputs`` may have besides the ``masses`` of the samples.

        If it ``is_thorough``, modes are also imagined just where this model reaches furthest.
        """
        d = len(inputs.names)
        normals = self._normals_under(inputs, self._modes)
        gains = _chances(normals) - self._own_chances
        likeliest = 2 * d + np.argsort(-gains[2 * d :])[:_COMPARED_MODES]
        # Each input may have a mode of its own, so those add up.
        hidden = max(
            self._unsampled(self._modes, gains, np.arange(2 * d), masses).sum(),
            self._unsampled(self._modes, gains, likeliest, masses).max(),
        )
        if is_thorough:
            modes = self._modes_along(_furthest_directions(normals, self._modes.distances))
            gains = _chances(self._normals_under(inputs, modes)) - _chances(self._normals_under(self._inputs, modes))
            hidden = max(hidden, self._unsampled(modes, gains, np.arange(len(gains)), masses).max())
        inherited = self._run.unreached * masses.sum() / self._run.pf
        return min(float(hidden + self._on_steps(inputs) + self._beyond_fringe(masses) + inherited), 1.0)

    @np.errstate(all="ignore")
    def _modes_along(self, normals: Array) -> _Modes:
        """Return the likeliest flat mode in each direction that the run cannot rule out."""
        normals = normals[normals.any(axis=1)]
        distances = np.full(len(normals), max(-ndtri(self._resolution), 0))
        is_seen: Any = np.zeros(len(normals), bool)
        if (far := self._run.far_calls) and len(far.u):
            depths = normals @ far.u.T
            deepest_first = np.argsort(-depths, axis=1)[:, : DEEPEST_CALLS + 1]
            failed = far.failed[deepest_first]
            # The mode holds as many calls as have failed out there. If they are not the very deepest, it is tilted.
            last_outside = np.take_along_axis(deepest_first, failed[:, :-1].sum(axis=1, keepdims=True), 1)
            distances = np.maximum(distances, np.take_along_axis(depths, last_outside, 1)[:, 0])
            is_seen = failed[:, :FEWEST_CALLS_IN_A_MODE].all(axis=1)
        u = np.vstack([distances[:, None] * normals, np.zeros(normals.shape[1])])
        x = np.empty(u.shape)
        for block, columns in blocks_of(self._inputs):
            x[:, columns] = block.from_standard(u[:, columns], block.natural)
        return _Modes(normals, distances, x, is_seen)

    def _normals_under(self, inputs: Inputs, modes: _Modes) -> Array:
        """Return the standard normals that the points of the ``modes`` have under these inputs."""
        x = modes.x.copy()
        for j, after in marginals_of(inputs).items():
            before = self._marginals.get(j)
            if before and before is not after and j in self._safe_sides:
                x[:, j] = _moved_along(x[:, j], before, after, self._safe_sides[j], np.r_[~modes.is_seen, False])
            x[:, j] = x[:, j].clip(after.lower, after.upper)

        normals = np.empty(x.shape)
        known = self._own_normals if modes is self._modes else {}
        for block, columns in blocks_of(inputs):
            normals[:, columns] = known[block] if block in known else _normals_in(block, x[:, columns])
        # A value on a step has no one normal, and a point that a model rules out has none. These stay where they were.
        u = np.vstack([modes.distances[:, None] * modes.normals, np.zeros(x.shape[1])])
        return np.where(on_steps(self._inputs, modes.x) | ~np.isfinite(normals), u, normals)

    def _unsampled(self, modes: _Modes, gains: Array, chosen: Array, masses: Array) -> Array:
        """Return the ``gains`` in probability of the ``chosen`` modes, less what the samples in them have gained."""
        # A gain that is negligible even in the sum over all modes needs no closer look.
        chosen = chosen[gains[chosen] > NEGLIGIBLE * masses.sum() / len(chosen)]
        is_inside = modes.normals[chosen] @ self._u.T >= modes.distances[chosen, None]
        return np.r_[0, np.maximum(gains[chosen] - np.maximum(is_inside @ (masses - self._masses), 0), 0)]

    def _on_steps(self, inputs: Inputs) -> float:
        """Return the most that a hidden mode can gain on values that have a probability of their own."""
        total, marginals = 0.0, marginals_of(inputs)
        for j, before in stepped(self._inputs).items():
            if (after := marginals.get(j, before)) is not before and after.steps:
                values = np.unique(after.value(_STEP_SCORES))
                old, new = before.steps.mass(values) + TINY, after.steps.mass(values)
                # The mode takes the values that gain most, for as long as it stays too rare to have been found.
                best_first = np.argsort(-new / old)
                sums = np.cumsum(np.c_[np.zeros(2), np.array([old, new])[:, best_first]], axis=1)
                total += max(np.interp(self._resolution, *sums) - self._resolution, 0)
        return total

    def _beyond_fringe(self, masses: Array) -> float:
        """Return the probability beyond the fringe, as if each further layer were to the last as that is to all."""
        if not masses.any():
            return 0.0
        fringe = np.argpartition(masses / self._masses, -FRINGE_SAMPLES)[-FRINGE_SAMPLES:]
        # The run's own error covers the share that the fringe had before.
        share = max(masses[fringe].sum() / masses.sum() - self._masses[fringe].sum() / self._masses.sum(), 0)
        return float(masses.sum() * share / max(1 - share, TINY))


def _resolution(failures: Failures) -> float:
    """Return the probability of a flat mode that the run would just have found."""
    run = failures.run
    share = RULE_OF_THREE / failures.size
    # Only plain Monte Carlo looks everywhere alike.
    if run.dependence != "none" or np.ptp(run.weights):
        share = max(share, NEGLIGIBLE)
    if run.surrogate:
        share = max(share, RULE_OF_THREE * run.surrogate.uncertain.unseen)
    return max(share * run.pf, run.unreached)


def _safe_sides(failures: Failures) -> Iterator[tuple[int, int]]:
    """Yield the column and the side, -1 or 1, of each input towards which failure clearly gets rarer."""
    for j, marginal in marginals_of(failures.inputs).items():
        if not marginal.is_discrete:
            scores = marginal.score(failures.coordinates.x[:, j])
            for side in (-1, 1):
                if failures.weights @ (side * scores > 1) < MOST_CHANCE_ON_A_SAFE_SIDE * ndtr(-1):
                    yield j, side


def _moved_along(x: Array, before: Marginal, after: Marginal, side: int, may_move: Array) -> Array:
    """Move the values on this side outwards with the marginal, so that they stay at least as rare as they were."""
    scores = before.score(x)
    moves = may_move & (side * scores > 0)
    moved = x.copy()
    moved[moves] = side * np.fmax(side * x[moves], side * after.value(scores[moves]))
    return moved


@np.errstate(all="ignore")
def _normals_in(block: Block, x: Array) -> Array:
    """Return the standard normals of the points ``x``, with NaN for one that the block rules out."""
    normals = np.full(x.shape, np.nan)
    rows = np.flatnonzero(np.isfinite(x).all(axis=1))
    scores = block.scores(x[rows])
    is_possible = np.isfinite(scores).all(axis=1)
    normals[rows[is_possible]] = block.to_standard(scores[is_possible], block.natural)
    return normals


def _chances(normals: Array) -> Array:
    """Return the probability of each mode, which faces away from the run's origin in the last row of ``normals``."""
    outwards = unit_vectors(normals[:-1] - normals[-1])
    return np.asarray(ndtr(-(normals[:-1] * outwards).sum(axis=1)) * outwards.any(axis=1))


def _furthest_directions(normals: Array, distances: Array) -> Array:
    """Return the directions in which a model has moved, and is widest, from the normals of the modes on the axes."""
    d = normals.shape[1]
    slopes = (normals[:d] - normals[d : 2 * d]) / (distances[:d] + distances[d : 2 * d] + TINY)[:, None]
    widest = np.linalg.svd(slopes)[0].T[-_WIDEST_DIRECTIONS:]
    return np.vstack([unit_vectors(-normals[-1]), widest, -widest])
