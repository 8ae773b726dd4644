"""A user's measurements of one input: which of them count, which are only limits, and which look wrong."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from ...basics.common import Array, listing
from ...basics.diagnostics import Diagnostic
from .records import Record

# With fewer distinct measurements than this, not even two fitted parameters mean much.
FEWEST_DISTINCT_VALUES = 5
# Up to this many distinct values at either end are examined as outliers together, since each can hide another.
_MOST_OUTLIERS = 3
# The test for an outlier accuses a good sample with about this probability, at either end.
_OUTLIER_P_VALUE = 2e-4
# Whatever the family, a value is an outlier if its gap to the others is a multiple of their range. Among n values that
# multiple is 60 / n, since a few have a short range by chance, but never less than the second number.
_GROSS_GAP_TIMES_N = 60
_LEAST_GROSS_GAP = 1.5
# Positive data must also have this share of that gap in their logarithms, which spares those that are merely skewed.
_SHARE_OF_GAP_IN_LOGARITHMS = 0.3
# So many equal values at an end suggest a limit of the measurement. Two are too often a matter of chance.
_FEWEST_SUSPICIOUS_TIES = 3
# They must also be at least twice as many as at any of this many neighbouring values, which allows for rounding.
_NEIGHBOURS_OF_TIES = 10


@dataclass(frozen=True, eq=False)
class Measurements:
    """The values that were measured.

    Attributes
    ----------
    exact : ndarray
        The values that are known.
    censored : ndarray, shape (k, 2)
        For each value that is known only within limits, the lower and the upper limit. One of them may be infinite.
    left_out : tuple of str
        A phrase on each kind of entry that does not count.
    """

    exact: Array
    censored: Array = field(default_factory=lambda: np.empty((0, 2)))
    left_out: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.exact) + len(self.censored)

    def __str__(self) -> str:
        censored = f", of which {len(self.censored):,} are censored" if len(self.censored) else ""
        left_out = f" (left out: {'; '.join(self.left_out)})" if self.left_out else ""
        return f"{len(self):,} values{self.record}{censored}{left_out}"

    @cached_property
    def record(self) -> Record:
        """How far the values resemble their neighbours. Censored ones have lost their place, and are taken alike."""
        return Record(len(self), Record.of(self.exact).correlation_time)

    def representative_values(self) -> Array:
        """Return the exact values, and for each censored one its finite limit or the middle between two."""
        limits = np.ma.masked_invalid(self.censored)
        return np.r_[self.exact, np.ma.filled(limits.mean(axis=1))]

    def above(self, threshold: float) -> "Measurements":
        """Return the measurements that are known not to lie below a threshold."""
        exact = self.exact[self.exact >= threshold]
        censored = self.censored[self.censored[:, 0] >= threshold]
        if len(np.unique(exact)) < FEWEST_DISTINCT_VALUES:
            raise ValueError(f"data needs at least {FEWEST_DISTINCT_VALUES} distinct values above {threshold:g}")
        below = f"{len(self) - len(exact) - len(censored):,} below the threshold {threshold:g}"
        return Measurements(exact, censored, (*self.left_out, below))


def as_measurements(
    data: Any, missing: Any, censored_below: float | None, censored_above: float | None, mass_value: float | None
) -> Measurements:
    """Check a user's data, and sort them by the arguments of ``marginal``. A point mass stands for ``mass_value``."""
    censored = np.empty((0, 2))
    if isinstance(data, stats.CensoredData):
        # SciPy offers no public way to read these.
        left, right = data._left, data._right
        limits = [np.c_[np.full(len(left), -np.inf), left], np.c_[right, np.full(len(right), np.inf)], data._interval]
        censored, data = np.vstack(limits), data._uncensored
    values = _as_column(data, "data")

    left_out = []
    codes = _as_column([] if missing is None else missing, "missing")
    is_missing = _is_among(values, codes)
    is_missing_limit = _is_among(censored, codes).any(axis=1)
    censored = censored[~is_missing_limit]
    if n_missing := is_missing.sum() + is_missing_limit.sum():
        left_out.append(f"{n_missing:,} marked as missing")
    is_invalid = ~np.isfinite(values) & ~is_missing
    if is_invalid.any():
        row = is_invalid.argmax()
        raise ValueError(
            f"Row {row} of data (counting from 0) is {values[row]}. If that stands for no value, list it under missing"
        )
    values = values[~is_missing]
    if on_mass := int(np.sum(values == mass_value)):
        left_out.append(f"{on_mass:,} at the point mass")
        values = values[values != mass_value]

    lower = -np.inf if censored_below is None else censored_below
    upper = np.inf if censored_above is None else censored_above
    if lower >= upper:
        raise ValueError(f"censored_below must be below censored_above, but they are {lower:g} and {upper:g}")
    for limit in (lower, upper):
        values = np.where(_is_among(values, np.array([limit])), limit, values)
    below = np.tile([-np.inf, lower], (int(np.sum(values <= lower)), 1))
    above = np.tile([upper, np.inf], (int(np.sum(values >= upper)), 1))
    measurements = Measurements(
        values[(lower < values) & (values < upper)], np.vstack([censored, below, above]), tuple(left_out)
    )
    if len(np.unique(measurements.representative_values())) < FEWEST_DISTINCT_VALUES:
        raise ValueError(
            f"data needs at least {FEWEST_DISTINCT_VALUES} distinct values. State fewer as a discrete distribution"
        )
    if len(measurements.exact) + np.isfinite(measurements.censored).all(axis=1).sum() < 2:
        raise ValueError("Nearly all the data are censored, so no distribution is the most likely one")
    return measurements


def _is_among(values: Array, codes: Array) -> Array:
    """Tell which values equal one of the codes, or the code as it is stored in single precision."""
    with np.errstate(over="ignore"):
        is_single_precision = np.array_equal(values.astype(np.float32), values, equal_nan=True)
        spellings = np.r_[codes, codes.astype(np.float32)] if is_single_precision else codes
    is_equal = np.isclose(values[..., None], spellings, rtol=0, atol=0, equal_nan=True)
    return np.asarray(is_equal.any(axis=-1))


def _as_column(values: Any, name: str) -> Array:
    try:
        column: Array = np.atleast_1d(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).squeeze())
    except (TypeError, ValueError):
        column = np.empty(())
    if column.ndim != 1:
        raise ValueError(f"{name} must be one column of numbers")
    return column


def check_ends(measurements: Measurements, score: Callable[[Array], Array] | None) -> Iterator[Diagnostic]:
    """Warn of gross outliers, and of equal values at an end of the data.

    ``score`` gives the normal scores under a fitted distribution, if it is known that the data should follow that.
    """
    if len(np.unique(measurements.exact)) < FEWEST_DISTINCT_VALUES:
        return
    for side, end, key in ((-1, "lowest", "censored_below"), (1, "highest", "censored_above")):
        # The values are ordered so that this end comes last.
        values = side * np.sort(side * measurements.exact)
        distinct, counts = np.unique(side * values, return_counts=True)
        if outliers := _outliers_at_the_end(values, side, score):
            yield Diagnostic.warning(
                "outlier",
                f"Among the {len(measurements)} measurements, {listing(f'{value:g}' for value in outliers)} lies far "
                "from all the others, and changes the tail greatly. If it is a code for no measurement, list it under "
                "missing. If it is a slip, correct it",
            )
        elif counts[-1] >= max(_FEWEST_SUSPICIOUS_TIES, 2 * counts[-1 - _NEIGHBOURS_OF_TIES : -1].max()):
            value, share = side * distinct[-1], counts[-1] / len(measurements)
            as_point_mass = f"state a point mass, as in point_mass: {{value: {value:zg}, probability: {share:.2g}}}"
            # No instrument stops at 0, but many quantities are often just that, such as rain or snow.
            if value:
                advice = f"If the test or the instrument stopped there, say so with {key}"
            else:
                advice = (
                    f"If the input is often just 0, {as_point_mass}. If 0 stands for no value, list it under missing"
                )
            yield Diagnostic.warning(
                "tied_end" if value else "point_mass",
                f"The {counts[-1]:,} {end} of the {len(measurements):,} measurements all equal {value:zg}. {advice}",
            )


def _outliers_at_the_end(values: Array, side: int, score: Callable[[Array], Array] | None) -> list[float]:
    """Return the distinct values at the end of the ordered ``values`` that lie far beyond all the others."""
    starts = np.flatnonzero(np.diff(values)) + 1
    for start in starts[-_MOST_OUTLIERS:]:
        rest = values[:start]
        # Where a third of the data stand apart, it is the family that does not fit.
        if len(rest) <= 2 * len(values) / 3 or len(np.unique(rest)) < FEWEST_DISTINCT_VALUES:
            continue
        head = values[: start + 1]
        gross_gap = max(_GROSS_GAP_TIMES_N / len(rest), _LEAST_GROSS_GAP)
        is_gross = _gap(head) > gross_gap and (
            head.min() <= 0 or _gap(np.log(head)) > _SHARE_OF_GAP_IN_LOGARITHMS * gross_gap
        )
        if is_gross or (score and len(values) * _grubbs_p_value(side * score(head)) < _OUTLIER_P_VALUE):
            return np.unique(values[start:]).tolist()
    return []


def _gap(values: Array) -> float:
    """Return the distance of the last value from the one before, over the range of all but the last."""
    return float(abs(values[-1] - values[-2]) / np.ptp(values[:-1]))


def _grubbs_p_value(scores: Array) -> float:
    """Return the chance that one more draw from the normal distribution of all but the last score exceeds the last."""
    rest = scores[:-1]
    predicted_std = rest.std(ddof=1) * np.sqrt(1 + 1 / len(rest))
    return float(stats.t.sf((scores[-1] - rest.mean()) / predicted_std, len(rest) - 1))
