"""A hint for a study that is about to spend long on thousands of calls."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..solvers.model import Model, calls_so_far

WATCH = 5.0  # seconds after which the pace is judged; workers have started by then
MANY_CALLS = 1000  # with fewer, active learning would save little
LONG = 30.0  # seconds, which is more than active learning needs for its own computing


@contextmanager
def advice_if_slow(model: Model, expected: int, advise: Callable[[str], None] | None) -> Iterator[None]:
    """Watch the first calls of the ``expected`` ones, which costs none, and ``advise`` if the rest will take long."""

    def judge() -> None:
        done = calls_so_far(model)
        if advise and expected >= MANY_CALLS and WATCH * expected > LONG * done:
            advise(
                f"This study will make about {expected:,} model calls, and {done:,} were done after {WATCH:.0f} s. "
                "With sampler: active_learning it would need about a hundred, and would use those in its journal"
            )

    timer = threading.Timer(WATCH, judge)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
