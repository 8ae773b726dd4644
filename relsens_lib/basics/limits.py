"""How many points and samples the library accepts, and how many it needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

from .common import Array, count

# The upper limits lie well above any real use, and below a typing error such as 1e12.
# Monte Carlo keeps only the failures, so its limit is time: this many calls take hours with the cheapest model.
MOST_CALLS = 10**10
# A level of a sampler may have this many points, and a run this many failure samples.
MOST_POINTS = 10**7
# An array of points may hold this many numbers, which take 1.6 GB.
MOST_VALUES = 2 * 10**8

# At its peak, a task holds a * d + b numbers for each point with d inputs. These pairs (a, b) are measured, and rounded
# up. Redraws on a stand-in for the model take more than those on the model, since they run in several threads.
_VALUES_PER_POINT = {"samples": (4, 10), "cross-entropy": (6, 60), "redraws": (10, 0), "threaded redraws": (16, 0)}

# A level needs this many points, so that the tenth of them that leads on to the next level is still a sample.
FEWEST_POINTS = 100
# With fewer failure samples than this, not even the error of a mean is close to normal.
FEWEST_SAMPLES = 30
# With fewer effective failure samples than this, the 95% intervals of the indices cover less than 90% of the time.
FEWEST_EFFECTIVE_SAMPLES = 200
# A run is unreliable if its effective sample size is below this share of its failure samples. A sound sampler reaches
# ten times this share.
LEAST_EFFECTIVE_SHARE = 0.02
# Failure samples alone can resolve a density in at most this many dimensions.
MOST_DIMENSIONS = 4

# A batch of points holds about this many numbers, which fit into the processor's cache.
_VALUES_PER_BATCH = 100_000
# A batch has at least this many points, so that the overhead of a model call does not count.
_FEWEST_PER_BATCH = 2000
# Work on an array that may fill the memory is done on about this many numbers at a time, since it makes several copies.
_VALUES_PER_PART = 4_000_000


def most_points(d: int) -> int:
    """Return how many points a level, or how many failure samples a run, may have if there are ``d`` inputs."""
    return min(MOST_POINTS, MOST_VALUES // d)


def points_that_fit(d: int, task: str = "samples") -> int:
    """Return for how many points with ``d`` inputs this task has the memory."""
    per_input, besides = _VALUES_PER_POINT[task]
    return room_for_values() // (per_input * d + besides)


def count_of_points(value: Any, name: str, d: int, task: str = "samples", *, least: int) -> int:
    """Return ``value`` as a number of points with ``d`` inputs, or raise an error if the task cannot take so many."""
    n = count(value, name, least, most_points(d))
    if n > (most := points_that_fit(d, task)):
        raise ValueError(f"{name}={n:,} is too many for the memory: with {d:,} inputs, the limit here is {most:,}")
    return n


def batches(n: int, d: int) -> Iterator[int]:
    """Split ``n`` points with ``d`` inputs into batches, and yield the size of each."""
    size = max(_FEWEST_PER_BATCH, _VALUES_PER_BATCH // d)
    return (min(size, n - start) for start in range(0, n, size))


def in_batches(rows: Array, d: int) -> list[Array]:
    """Split an array with an entry or a row for each point into batches, for a model of ``d`` inputs."""
    ends = np.cumsum(list(batches(len(rows), d)))
    return np.split(rows, ends[:-1])


def room_for_values() -> int:
    """Return how many more numbers fit into the machine's memory, and into the address space that ulimit -v allows.

    What other programs use is not counted, so that a size is not refused at one moment and accepted at the next.
    """
    process = psutil.Process()
    room = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room = min(room, limit - process.memory_info().vms)
    return int(max(room, 0) // np.dtype(float).itemsize)


def parts(n: int, d: int) -> Iterator[slice]:
    """Split ``n`` rows of ``d`` numbers into parts whose copies fit into memory. An ordinary sample is one part."""
    size = max(_VALUES_PER_PART // d, 1)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))
