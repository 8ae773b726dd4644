"""Weighted samples: their effective number, their quantiles, and equally weighted draws from them."""

import numpy as np

from .common import TINY, Array


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size: the number of equally weighted samples that give as precise a mean."""
    total = weights.sum()
    return float(1 / ((weights / total) ** 2).sum()) if total > 0 else 0.0


def resample(weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Draw ``n`` row numbers in proportion to ``weights``, by systematic resampling."""
    cumulative = np.cumsum(weights)
    evenly_spaced = (np.arange(n) + rng.random()) / n
    return np.searchsorted(cumulative, evenly_spaced * cumulative[-1])


def quantile(values: Array, weights: Array, share: float) -> float:
    """Return the least value that has this share of the weight at or below it."""
    # NumPy's own weighted quantile gives the same, but its checks take a tenth of the time of a small run.
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative / cumulative[-1], max(share, TINY))]])
