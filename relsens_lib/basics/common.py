"""Small tools that every package uses: type aliases, argument checks, wording and progress bars."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None

# This replaces 0 in a divisor or under a logarithm.
TINY = 1e-300
# A 95% interval ends at this quantile, which lies 1.96 standard deviations above the mean of a normal distribution.
UPPER_LEVEL = 0.975
Z_95 = 1.96
# A sentence lists at most this many names, and then says how many more there are.
MOST_LISTED = 6
# A message quotes at most this many characters of a user's text.
MOST_QUOTED = 40

# Work that takes less than this many seconds shows no progress bar.
_PROGRESS_DELAY = 2
# A log file keeps every update of a progress bar, so it gets them less often than a terminal. Both are in seconds.
_TERMINAL_INTERVAL = 0.2
_LOG_INTERVAL = 2


def number(value: Any, name: str) -> float:
    """Return ``value`` as a finite float, or raise an error that calls it ``name``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def count(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return ``value`` as an int between ``least`` and ``most``. A whole float such as 1e4 is accepted."""
    if not number(value, name).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name}={value!r} is too few: it must be at least {least}")
    if value > most:
        raise ValueError(f"{name}={value:,.0f} is too many: the limit is {most:,.0f}")
    return int(value)


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice that is spelt most like ``word``, or all choices if none is like it."""
    choices = list(choices)
    if (match := closest_match(word, choices)) is not None:
        return f"Did you mean {match!r}?"
    return f"Choose from {listing(choices)}."


def closest_match(word: object, choices: Iterable[str]) -> str | None:
    """Return the choice that is spelt most like ``word`` in any letter case, or None if none is like it."""
    by_lower_case = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word).casefold(), by_lower_case, n=1, cutoff=0.5)
    return by_lower_case[matches[0]] if matches else None


def listing(names: Iterable[object], most: int = 20) -> str:
    """Join the first ``most`` names by commas, and say how many more there are."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class _Bar(tqdm):
    # tqdm would otherwise keep a thread for the rest of the process, to wake bars that skip updates. Ours skip none.
    monitor_interval = 0


def progress(label: str, total: int | None = None, unit: str = " calls", *, over: Iterable[Any] | None = None) -> tqdm:
    """Make a progress bar that appears after two seconds. Setting TQDM_DISABLE=1 turns it off.

    If it is ``over`` some items, a loop over the bar yields those, and the bar counts them.
    """
    interval = _TERMINAL_INTERVAL if sys.stderr and sys.stderr.isatty() else _LOG_INTERVAL
    # Jupyter paints the error stream red, and would keep an empty red strip where the bar has been.
    file = sys.stdout if type(sys.stderr).__module__.startswith("ipykernel") else sys.stderr
    return _Bar(
        over, label, total, leave=False, file=file, mininterval=interval, miniters=1, unit=unit, delay=_PROGRESS_DELAY
    )
