"""Which failures were failed calls, for a model that counts those as failure."""

import numpy as np
from scipy.spatial import KDTree

from .._common import Array


class FailedCalls:
    """Remembers each point that failed, and whether it did so by a failed call."""

    def __init__(self) -> None:
        self._failures, self._by_failed_call = list[Array](), list[Array]()

    def note(self, x: Array, margins: Array, by_failed_call: Array) -> None:
        fails = (margins <= 0).any(axis=1)
        self._failures.append(x[fails])
        self._by_failed_call.append(by_failed_call[fails])

    def share(self, samples: Array, weights: Array) -> float:
        """The weight of the samples whose nearest failure was a failed call. A sampler's are those failures."""
        if not len(samples) or not any(flags.any() for flags in self._by_failed_call):
            return 0.0
        nearest = nearest_rows(np.vstack(self._failures), samples)
        return float(weights @ np.concatenate(self._by_failed_call)[nearest] / weights.sum())


def nearest_rows(called: Array, samples: Array) -> Array:
    """For each sample, the nearest of the ``called`` points, whatever the units of the inputs."""
    middle, spread = called.mean(axis=0), np.where(np.ptp(called, axis=0) > 0, called.std(axis=0), 1)
    return KDTree((called - middle) / spread).query((samples - middle) / spread)[1]
