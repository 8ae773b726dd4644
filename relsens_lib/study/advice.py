"""A hint to use active learning, for a study that is about to spend a long time on thousands of model calls."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..solvers.model import Model, calls_so_far

# The speed of the model is judged after this many seconds, by which time the workers have started.
WATCH = 5.0
# Active learning would save little on a study that makes fewer calls than this.
_FEWEST_CALLS_FOR_HINT = 1000
# The hint is given if all calls will take longer than this, which is more than active learning spends on computing.
_FEWEST_SECONDS_FOR_HINT = 30.0


@contextmanager
def hinting_if_slow(model: Model, expected_calls: int, advise: Callable[[str], None] | None) -> Iterator[None]:
    """Pass a hint to ``advise`` if the first calls in the block show that all of them will take long.

    A timer looks at the calls that the sampler makes anyway, so the estimate costs no call.
    """

    def judge_speed() -> None:
        calls_done = calls_so_far(model)
        # The projected time is WATCH * expected_calls / calls_done. It is not divided out, as no call may be done yet.
        will_take_long = WATCH * expected_calls > _FEWEST_SECONDS_FOR_HINT * calls_done
        if advise and expected_calls >= _FEWEST_CALLS_FOR_HINT and will_take_long:
            advise(
                f"This study will make about {expected_calls:,} model calls, and {calls_done:,} were done after "
                f"{WATCH:.0f} s. With sampler: active_learning it would need a few hundred at most, and would use "
                "those in its journal"
            )

    timer = threading.Timer(WATCH, judge_speed)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
