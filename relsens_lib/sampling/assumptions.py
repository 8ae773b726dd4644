"""What a few calls can show about a model: that it is noisy, constant, or failed everywhere."""

import numpy as np

from ..core.common import Array
from ..core.diagnostics import Diagnostic

NUDGE = 1e-6  # standard deviations between twin points: no smooth g notices, but a journal tells them apart
TWINS = 8  # pairs of calls
NOISE_LIMIT = 0.03  # about the share of failure samples that noise must move across g = 0 before it is named
ON_THE_EDGE = 1e-3  # of the largest value; at a point where g is even closer to 0, the nudge alone looks like noise

NOISY = Diagnostic.warning(
    "noise",
    "The model is noisy: it gives different values at practically the same point. pf and the total indices include "
    "that noise, so even an unused input gets a large total. Fix the model's own random seed or tighten its solver's "
    "tolerance, or make the noise an input",
)
NOT_NOISY = Diagnostic.passed("noise", "The model was called twice at practically the same points, and showed no noise")


def nudged(u: Array, rng: np.random.Generator) -> Array:
    """A twin for each standard normal point. The same point again would be answered by a journal."""
    return u + NUDGE * rng.standard_normal(u.shape)


def is_noisy(g: Array, twins: Array) -> bool:
    """Whether the values at twin points differ by a fair share of their size. Pairs with NaN are passed over."""
    answered = ~np.isnan(g) & ~np.isnan(twins)
    g, twins = g[answered], twins[answered]
    differing = g != twins
    if not differing.any():
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(g) + np.abs(twins)
        floor = ON_THE_EDGE * np.max(sizes, where=np.isfinite(sizes), initial=0)
        gaps = np.abs(g - twins)[differing] / np.maximum(sizes[differing], floor)
    return bool(np.nan_to_num(gaps, nan=1.0).sum() > NOISE_LIMIT * len(g))


def check_range(least: float, greatest: float, calls: int, remedy: str = "raise n") -> list[Diagnostic]:
    """Return a warning if g was constant, or never above 0, in all its ``calls``. Otherwise return nothing.

    ``remedy`` tells what to do about a model that only says pass or fail.
    """
    if least == greatest:
        message = (
            f"g is constant: it is {least:g} at all {calls:,} points. Check that the model reads its inputs and "
            f"returns the margin against failure. If it only says pass or fail, {remedy} or return a margin"
        )
    elif greatest <= 0:
        message = (
            f"Every sample fails: g lies between {least:.3g} and {greatest:.3g} at all {calls:,} points, so pf is 1. "
            "Check the model's units and its sign; failure is g <= 0"
        )
    else:
        return []
    return [Diagnostic.warning("flat_model", message)]
