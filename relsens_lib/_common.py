"""What every layer shares: type aliases, argument checks, warnings, progress bars and safe writing."""

import difflib
import math
import numbers
import os
import sys
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

Array = NDArray[Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None
PathLike = str | os.PathLike[str]

TINY = 1e-300  # stands in for 0 in a division or a logarithm
UPPER_LEVEL = 0.975  # the quantile that ends a 95% interval
Z_95 = 1.96  # that quantile of the standard normal
FEW = 6  # names that a sentence lists before it counts the rest
_QUIET = 2  # seconds of work that need no progress bar
_IN_A_TERMINAL, _IN_A_LOG = 0.2, 2  # seconds between its updates, all of which a log file keeps
QUOTED = 40  # characters of a user's text that a message repeats


class ReliabilityWarning(UserWarning):
    """A result that should not be trusted as it stands. The message says what to do."""


def warn(message: str) -> None:
    """Warn at the caller's caller: for a public function, the user's line. ``sampling.modes`` relies on that."""
    warnings.warn(message, ReliabilityWarning, stacklevel=3)


def number(value: Any, name: str) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def count(value: Any, name: str, least: int = 1, most: float = math.inf) -> int:
    """Return ``value`` as an int. A whole float such as 1e4 is accepted."""
    if not number(value, name).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name}={value!r} is too few: it must be at least {least}")
    if value > most:
        raise ValueError(f"{name}={value:,.0f} is too many: the limit is {most:,.0f}")
    return int(value)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling of ``word``, or all of them if none is near."""
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold(), by_case, n=1, cutoff=0.5)
    if near:
        return f"Did you mean {by_case[near[0]]!r}?"
    return f"Choose from {listing(by_case.values())}."


def listing(names: Iterable[object], most: int = 20) -> str:
    """Names joined by commas, cut short if there are many."""
    words = [str(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def progress(label: str, total: int | None = None, unit: str = " calls") -> tqdm:
    """A progress bar that appears after two seconds. Setting TQDM_DISABLE=1 turns it off."""
    interval = _IN_A_TERMINAL if sys.stderr and sys.stderr.isatty() else _IN_A_LOG
    return tqdm(desc=label, total=total, unit=unit, delay=_QUIET, mininterval=interval, leave=False)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once it has been written in full."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 with Unix line ends, in full or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
