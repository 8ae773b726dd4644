"""Rows of inputs that were measured together, whose ranks show how they depend on each other.

Ranks do not change with the marginal distributions, so a poor choice of those does not spoil the dependence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from ...basics.common import Array, counted, listing
from ...basics.diagnostics import Diagnostic, warn
from .measurements import FEWEST_DISTINCT_VALUES
from .records import Record

# With fewer complete rows than this, a correlation is uncertain by more than 0.4 to either side.
FEWEST_ROWS = 20
# Beyond this rank correlation, one column is practically a function of the other.
_LARGEST_CORRELATION = 0.9995
# Ties bring a warning if the ranks of a column keep less than this share of the variance of its normal score.
_LEAST_RESOLUTION = 0.9
# Each check of the rows accuses sound data with at most this probability.
FALSE_ALARM_PROBABILITY = 1e-3


@dataclass(frozen=True, eq=False)
class JointMeasurements:
    """The complete rows ``values`` of the inputs ``names``, and the number of rows that were left out for a gap."""

    names: tuple[str, ...]
    values: Array
    incomplete_rows: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        left_out = f" (left out: {counted(self.incomplete_rows, 'row')} with gaps)" if self.incomplete_rows else ""
        return f"the ranks of {len(self):,} rows{self.record}{left_out}"

    @cached_property
    def record(self) -> Record:
        """How far the rows resemble their neighbours."""
        return Record.of(self.values)

    def rank_limits(self, weights: Array | None = None) -> tuple[Array, Array]:
        """Return the probabilities between which each value lies, judged by its rank. Equal values share their limits.

        ``weights`` say how much each row counts, and have a mean of 1.
        """
        lower, upper = np.empty((2, *self.values.shape))
        for j, places in enumerate(self._places):
            limits = (np.r_[0, np.cumsum(np.bincount(places, weights))] + 0.5) / (len(self) + 1)
            lower[:, j], upper[:, j] = limits[places], limits[places + 1]
        return lower, upper

    def normal_scores(self, weights: Array | None = None) -> Array:
        """Return the mean of a standard normal between the limits of each rank."""
        lower, upper = self.rank_limits(weights)
        return np.asarray((stats.norm.pdf(ndtri(lower)) - stats.norm.pdf(ndtri(upper))) / (upper - lower))

    def gaussian_correlation(self, weights: Array | None = None) -> Array:
        """Return the correlation of the normal scores, corrected for the part of it that ties hide."""
        covariance = np.cov(self.normal_scores(weights).T, aweights=weights)
        scales = np.sqrt(np.diag(covariance) * self.resolutions)
        correlation = covariance / np.outer(scales, scales)
        np.fill_diagonal(correlation, 1)
        return np.asarray(correlation)

    @cached_property
    def resolutions(self) -> Array:
        """The share of the variance of each column's normal score that is left by its ties. Without ties, it is 1."""
        without_ties = JointMeasurements(("",), np.arange(len(self))[:, None])
        return np.asarray(self.normal_scores().var(axis=0) / without_ties.normal_scores().var())

    @cached_property
    def _places(self) -> list[Array]:
        """For each column, the place of each value among its distinct values."""
        return [np.unique(column, return_inverse=True)[1] for column in self.values.T]


def as_joint_measurements(data: Any, names: Sequence[str]) -> JointMeasurements:
    """Check a user's table of the inputs ``names``, in which NaN stands for a gap, and keep its complete rows."""
    if len(names) < 2:
        raise ValueError(f"A dependence needs at least two inputs, not only {names[0]!r}")
    table = _as_table(data, names)
    is_complete: Array = ~np.any(np.isnan(table), axis=1)
    measurements = JointMeasurements(tuple(names), table[is_complete], int((~is_complete).sum()))
    fewest = max(FEWEST_ROWS, 2 * len(names))
    if len(measurements) < fewest:
        raise ValueError(
            f"Only {len(measurements)} of the {len(table)} rows of data have all of {listing(names)}, which is too few "
            f"to show their dependence: at least {fewest} are needed. State a correlation instead"
        )
    for name, column in zip(names, measurements.values.T, strict=True):
        if len(np.unique(column)) < FEWEST_DISTINCT_VALUES:
            raise ValueError(f"The column {name} needs at least {FEWEST_DISTINCT_VALUES} distinct values")
    for i, j in np.argwhere(np.triu(np.abs(measurements.gaussian_correlation()), 1) > _LARGEST_CORRELATION):
        raise ValueError(
            f"The ranks of {names[i]} and {names[j]} are practically the same or reversed. If each column was sorted "
            "by itself, the rows no longer belong together. Otherwise compute one from the other in the model"
        )
    warn(*_check_gaps(table, is_complete, names), *_check_ties(measurements))
    return measurements


def _as_table(data: Any, names: Sequence[str]) -> Array:
    """Return the columns ``names`` of a data frame or a dict. An array must have just those columns."""
    try:
        frame = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise ValueError(f"data must be a table with equally long columns {listing(names)}: {error}") from None
    if not any(isinstance(label, str) for label in frame) and frame.shape[1] == len(names):
        frame = frame.set_axis(names, axis=1)
    columns = []
    for name in names:
        if (found := list(frame).count(name)) != 1:
            raise ValueError(
                f"data must have one column {name!r}, not {found}; its columns are {listing(frame)}. Add an input "
                "that was not measured with Joint"
            )
        numbers = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
        is_invalid = ~np.isfinite(numbers) & frame[name].notna().to_numpy()
        if is_invalid.any():
            row = is_invalid.argmax()
            raise ValueError(f"Row {row} of data (counting from 0) has {name} = {frame[name].iloc[row]}. A gap is NaN")
        columns.append(numbers)
    return np.column_stack(columns)


def _check_gaps(table: Array, is_complete: Array, names: Sequence[str]) -> Iterator[Diagnostic]:
    """Warn if the rows with gaps differ from the others, as they do if an instrument fails in storms."""
    for name, column in zip(names, table.T, strict=True):
        beside_gaps = column[~is_complete & ~np.isnan(column)]
        if not len(beside_gaps):
            continue
        # The asymptotic test is too rough for a few gaps, and the exact one overflows if both samples are large.
        method = "exact" if len(beside_gaps) * int(is_complete.sum()) < 2**31 else "asymp"
        p_value = stats.ks_2samp(beside_gaps, column[is_complete], method=method).pvalue
        if p_value < FALSE_ALARM_PROBABILITY / len(names):
            yield Diagnostic.warning(
                "selective_gaps",
                f"The {(~is_complete).sum():,} rows with gaps were left out, but their values of {name} differ from "
                "those of the other rows. So the gaps are not random, and both the dependence and the distributions "
                "of the inputs with gaps may be biased",
            )
            return


def _check_ties(measurements: JointMeasurements) -> Iterator[Diagnostic]:
    """Warn of a column whose values are so often equal that its ranks say little."""
    for name, column, resolution in zip(
        measurements.names, measurements.values.T, measurements.resolutions, strict=True
    ):
        if resolution < _LEAST_RESOLUTION:
            values, counts = np.unique(column, return_counts=True)
            yield Diagnostic.warning(
                "coarse_ranks",
                f"{counts.max() / len(column):.0%} of the rows have {name} = {values[counts.argmax()]:g}. If that is a "
                "point mass, as dry days are for rain, those rows say little of its dependence on the others, which is "
                "then rough. If it is a code for no measurement, list it under missing",
            )
