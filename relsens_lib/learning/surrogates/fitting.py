"""Fitting a process to the values of a margin at some points, and to bounds on it at others."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.common import Array
from .bounds import SLACK, stand_ins
from .features import Features
from .process import Process, in_units
from .tuning import log_prior, tuned, untuned

SPARE_VALUES = 3  # beyond one for each input. With fewer, tuning would fit chance, so the kernel stays at its prior
ENOUGH_VALUES = 30  # however many inputs there are, since few of them matter
BROKEN = 2.0  # deviations by which a bound must be missed before the kernel is tuned to it too


class Bounds(NamedTuple):
    """At each row of ``x``, g lies above its entry of ``limits`` if its side is 1, and below it if that is -1."""

    x: Array
    sides: Array
    limits: Array


def fit(
    features: Features, x: Array, g: Array, bounds: Bounds, like: Process | None, logged: bool
) -> tuple[Process, float]:
    """The process, and the log density of all that it knows. It starts from ``like``, or else as ``logged`` says."""
    if like and min(like.owned, len(g)) >= _fewest_tuned(x):
        process = through(like, x, g)
        unchanged = np.array_equal(like.points[: like.owned], process.points)
        process = _tuned(process, x, g, bounds, warm=True, needed=not unchanged)
    else:
        unit = float(np.median(np.abs(g[g != 0]))) if g.any() else 1.0
        blank = Process(features, logged, untuned(x.shape[1]), unit, 1.0, x[:0], g[:0], g[:0], 0)
        process = _tuned(through(blank, x, g), x, g, bounds, warm=False, needed=True)
    if slack(process, bounds).min(initial=0) < -2 * SLACK:  # the values alone have led to far too smooth a kernel
        process = _tuned(process, x, g, bounds, warm=False, needed=True)
    return _with_bounds(process, g, bounds)


def through(like: Process, x: Array, g: Array) -> Process:
    """The process with the kernel of ``like`` that takes these values, at its most likely scale."""
    points, y = like.features(x, like.logged), like.warp(g)
    process = replace(
        like, points=points, values=y, nuggets=like.kernel.nugget(points) + like.kernel.slips(y), owned=len(g)
    )
    squares = ((process.whitener @ y) ** 2).sum()
    # Two degrees of freedom go, as in the variance of Student's t.
    return process.scaled(math.sqrt(squares / max(len(g) - 2, 1)) if squares else 1.0)


def _fewest_tuned(x: Array) -> int:
    return min(x.shape[1] + SPARE_VALUES, ENOUGH_VALUES)


def slack(process: Process, bounds: Bounds) -> Array:
    """By how many deviations the process keeps each bound."""
    mean, deviation = process.predict(bounds.x)
    return bounds.sides * (mean - process.warp(bounds.limits)) / np.hypot(deviation, process.noise)


def _tuned(process: Process, x: Array, g: Array, bounds: Bounds, *, warm: bool, needed: bool) -> Process:
    """Tune the kernel and the scale. For that purpose the worst of the broken bounds count as values."""
    kept_by = slack(process, bounds)
    broken = np.argsort(kept_by)[: min((kept_by < -BROKEN).sum(), len(g))]
    all_x, all_g = np.vstack([x, bounds.x[broken]]), np.r_[g, bounds.limits[broken]]
    if (needed or len(broken)) and np.count_nonzero(g) >= _fewest_tuned(x):
        points, start = process.features(all_x, process.logged), process.vector if warm else None
        process = through(replace(process, vector=tuned(points, in_units(all_g, process.unit), start)), x, g)
    return process.scaled(max(process.scale, through(process, all_x, all_g).scale)) if len(broken) else process


def _with_bounds(process: Process, g: Array, bounds: Bounds) -> tuple[Process, float]:
    white = process.whitener @ process.values / process.scale
    evidence = log_prior(process.vector) - white @ white / 2 + np.log(process.whitener.diagonal()).sum()
    evidence += process.log_warp_slope(g).sum() - len(g) * math.log(math.sqrt(2 * math.pi) * process.scale)
    if not (near := slack(process, bounds) < 2 * SLACK).any():
        return process, float(evidence)
    x = bounds.x[near]
    found = stand_ins(process.mean(x), process.covariance(x), bounds.sides[near], process.warp(bounds.limits[near]))
    points = process.features(x[found.rows], process.logged)
    bounded = replace(
        process,
        points=np.vstack([process.points, points]),
        values=np.r_[process.values, found.values],
        nuggets=np.r_[process.nuggets, process.kernel.nugget(points) + found.variances / process.scale**2],
    )
    return bounded, float(evidence + found.log_probability)
