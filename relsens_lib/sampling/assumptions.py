"""Checks of what every sampler assumes: that the model is not noisy, not constant, and does not fail everywhere.

Noise is found by calling the model at *twins*, which are pairs of points so close that a smooth g cannot tell them
apart.
"""

import numpy as np

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic

# Twins lie about this many standard deviations apart. No smooth g notices that, but a journal sees two points.
TWIN_DISTANCE = 1e-6
# The check for noise calls the model at this many pairs of twins.
TWIN_PAIRS = 8
# A model is noisy if the values at twins differ, on average, by more than this share of their size. That is about the
# share of the failure samples that the noise moves across g = 0.
NOISE_LIMIT = 0.03
# A pair's size counts as at least this share of the largest pair's. Where g is even closer to 0, the distance between
# the twins would by itself look like noise.
LEAST_RELATIVE_SIZE = 1e-3

NOISY = Diagnostic.warning(
    "noise",
    "The model is noisy: it gives different values at practically the same point. pf and the total indices include "
    "that noise, so even an unused input gets a large total. Fix the model's own random seed or tighten its solver's "
    "tolerance, or make the noise an input",
)
NOT_NOISY = Diagnostic.passed("noise", "The model was called twice at practically the same points, and showed no noise")


def nudged(u: Array, rng: np.random.Generator) -> Array:
    """Return a twin for each standard normal point. At the very same point, a journal would answer for the model."""
    return u + TWIN_DISTANCE * rng.standard_normal(u.shape)


def is_noisy(g: Array, twin_g: Array) -> bool:
    """Tell whether the values at twin points differ by a fair share of their size. Pairs with NaN are ignored."""
    answered = ~np.isnan(g) & ~np.isnan(twin_g)
    g, twin_g = g[answered], twin_g[answered]
    differs = g != twin_g
    if not differs.any():
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(g) + np.abs(twin_g)
        least_size = LEAST_RELATIVE_SIZE * np.max(sizes, where=np.isfinite(sizes), initial=0)
        relative_gaps = np.abs(g - twin_g)[differs] / np.maximum(sizes[differs], least_size)
    # A gap is NaN if one of its values is infinite, and it then counts in full.
    return bool(np.nan_to_num(relative_gaps, nan=1.0).sum() > NOISE_LIMIT * len(g))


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
