"""Searching for a change of one adjustable input or group that meets the target.

Each change that is tried gives a pf by reweighting, or by a small run where the samples do not reach and calls are
cheap. Such a run also checks the last change. Nothing is extrapolated: a remedy is always a change that was tried.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..basics.common import TINY
from ..core.run import Run
from ..decisions.reweighting import Reweighting, reach_beyond_support
from ..inputs.base import Inputs, columns_of, marginals_of
from ..inputs.marginals.moments import stated_moments
from .levers import Lever
from .summary import Remedy, Summary
from .verdict import limits_behind_verdict, limits_of_run

# So many levers are followed, which are those whose slope promises most.
MOST_LEVERS = 3
# That slope is measured over this many standard deviations to each side.
PROBE_STEP = 0.05
# At most so many changes of one lever are tried.
MOST_TRIALS = 8
# The search stops at a change that clears the target by at most this much of the reliability index.
BETA_TOLERANCE = 0.03
# The room for the error from the data grows to at most this share of the new reliability index.
MOST_SHARE_FROM_DATA = 0.5


class _Trial(NamedTuple):
    """The failure probability after a change, with its 95% limits, and whether a run of its own found it."""

    change: float
    pf: float
    low: float
    high: float
    is_sampled: bool


def find_remedies(
    reweighting: Reweighting,
    summary: Summary,
    adjustable: Mapping[str, Sequence[str]],
    sample: Callable[[Inputs], Run] | None,
) -> list[Remedy]:
    """Return what the most promising levers can do, with those that meet the target first.

    ``sample`` makes a small run under other inputs. It is None if calls are costly.
    """
    run = reweighting.failures.run
    slopes = []
    for lever in _levers(run.inputs, adjustable):
        # The family or the stated correlations may not allow even a small change.
        with suppress(ValueError):
            step = PROBE_STEP * lever.one_deviation
            up, down = (reweighting.under(lever.inputs_after(run.inputs, side * step)).pf for side in (1, -1))
            if slope := (_beta(up) - _beta(down)) / (2 * step):
                slopes.append((slope, lever))
    slopes.sort(key=lambda pair: -abs(pair[0]) * min(pair[1].most_change, pair[1].one_deviation))

    needed = _needed_beta(run, summary)
    remedies = []
    for slope, lever in slopes[:MOST_LEVERS]:
        trials = _Trials(lever, reweighting, sample)
        trial = _search(trials.by_either, run.beta, slope, lever.most_change, needed)
        if trial and trials.is_refuted(trial):
            trial = _search(trials.by_sampling, run.beta, slope, lever.most_change, needed)
        if trial:
            remedy = Remedy(
                label=lever.label,
                kind=lever.kind,
                values={key: list(pair) for key, pair in lever.values_after(trial.change).items()},
                limits=[trial.pf, trial.low, trial.high],
                meets_target=_beta(trial.high) >= needed,
                is_sampled=trial.is_sampled,
            )
            remedies.append(remedy)
    return sorted(remedies, key=lambda remedy: 0 if remedy.meets_target else remedy.limits[0])


def _levers(inputs: Inputs, adjustable: Mapping[str, Sequence[str]]) -> Iterator[Lever]:
    """Yield the levers of each input or group whose members have distributions of their own, with moments to move."""
    marginals = marginals_of(inputs)
    for label, names in adjustable.items():
        members = {j: marginals[j] for j in columns_of(inputs, names) if j in marginals}
        if len(members) < len(names) or any(marginal.is_discrete for marginal in members.values()):
            continue
        moments = np.array([stated_moments(marginal) for marginal in members.values()])
        if np.isfinite(moments).all():
            # A factor does not move the means of a group if all are 0.
            if len(members) == 1 or moments[:, 0].any():
                yield Lever(label, "mean", members)
            yield Lever(label, "std", members)


def _needed_beta(run: Run, summary: Summary) -> float:
    """Return the reliability index at which the study, run again, would say that its target is met.

    That run will scatter, and its upper limit must then clear the target too. So its error counts twice. The error
    from the data is mostly that of the fitted spreads, so it is taken to grow in proportion to the index.
    """
    assert summary.target_pf
    own_error = run.beta - _beta(limits_of_run(run)[1])
    from_data = max(run.beta - _beta(limits_behind_verdict(run, summary)[1]) - own_error, 0)
    needed = _beta(summary.target_pf) + 2 * own_error
    share_from_data = min(from_data / max(run.beta, 1), MOST_SHARE_FROM_DATA)
    return max(needed + from_data, needed / (1 - share_from_data))


@dataclass(frozen=True)
class _Trials:
    """The ways to try a change of one lever. Each gives None if no pf can be trusted there."""

    lever: Lever
    reweighting: Reweighting
    sample: Callable[[Inputs], Run] | None

    def by_reweighting(self, change: float) -> _Trial | None:
        before = self.reweighting.failures.inputs
        with suppress(ValueError):
            after = self.lever.inputs_after(before, change)
            if not reach_beyond_support(before, after) and not (found := self.reweighting.under(after)).trouble:
                return _Trial(change, found.pf, found.low, found.high, is_sampled=False)
        return None

    def by_sampling(self, change: float) -> _Trial | None:
        if self.sample:
            with suppress(ValueError):
                run = self.sample(self.lever.inputs_after(self.reweighting.failures.inputs, change))
                if run.converged:
                    return _Trial(change, run.pf, *run.pf_interval, is_sampled=True)
        return None

    def by_either(self, change: float) -> _Trial | None:
        return self.by_reweighting(change) or self.by_sampling(change)

    def is_refuted(self, trial: _Trial) -> bool:
        """Tell whether a run finds a higher pf than reweighting, as it does if a safe side hides a mode."""
        fresh = None if trial.is_sampled else self.by_sampling(trial.change)
        return fresh is not None and fresh.low > trial.high


def _search(
    attempt: Callable[[float], _Trial | None], beta: float, slope: float, most_change: float, needed: float
) -> _Trial | None:
    """Return the least change tried whose upper limit of pf has the ``needed`` index, or else the one that helps most.

    The reliability index is nearly linear in a change, so this is the secant method. It keeps between the largest
    change that falls short, and the least that is enough or cannot be judged.
    """
    direction = math.copysign(1, slope)
    aim = needed + BETA_TOLERANCE / 2
    short, beyond = 0.0, math.inf
    last, slope = 0.0, abs(slope)
    helpful, enough = [], []
    first_beta = beta
    for _ in range(MOST_TRIALS):
        size = min(last + (aim - beta) / slope, most_change)
        if not short < size < beyond:
            size = (short + min(beyond, most_change)) / 2
        trial = attempt(direction * size)
        if trial is None:
            beyond = size
            continue
        reached = _beta(trial.high)
        if reached >= needed:
            enough.append(trial)
            beyond = size
        else:
            helpful += [trial] if reached > first_beta else []
            short = size
        if needed <= reached <= needed + BETA_TOLERANCE or short == most_change:
            break
        slope = max((reached - beta) / (size - last), TINY)
        last, beta = size, reached
    return enough[-1] if enough else min(helpful, key=lambda trial: trial.high, default=None)


def _beta(pf: float) -> float:
    return float(-ndtri(np.clip(pf, TINY, ndtr(8))))
