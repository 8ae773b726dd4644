"""Testing a fitted input model against the rows that it came from, in and towards the failure domain.

Each measured row is put into the model, with fresh draws of any inputs that were not measured with it. The sum of the
rows' chances of failure is the *observed* count, and the fit gives the *expected* one.

Mostly, failure is too rare for the rows to show it. The standard normals of the rows and of draws from the fit are then
*stretched* by one factor, until enough of them fail. That needs only the sign of g, so it works on any failure domain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv, ndtr, ndtri

from ..basics.common import UPPER_LEVEL, Array, listing
from ..basics.diagnostics import Diagnostic
from ..indices.estimate import Estimate
from ..indices.failure_domain import FailureDomain
from ..inputs.base import Inputs, Order, blocks_of, nearest_order
from ..inputs.fitting.dependence_checks import check_joint_extremes
from ..inputs.fitting.fitted_blocks import FittedBlock
from ..inputs.fitting.measured import Fit, check_agreement, fits_in, probabilities_of
from ..inputs.fitting.records import Record
from ..inputs.marginals.altered import Altered, Truncated
from ..inputs.marginals.marginal import Marginal

CONTRADICTED = "contradicted_fit"
# All the counts together accuse a sound model with at most this probability.
FALSE_ALARM_PROBABILITY = 0.03
# If at least this many rows are expected to fail, they speak for themselves.
ENOUGH_FAILING_ROWS = 5
# Otherwise the rows are stretched until this many are expected to. Few lie near the failures, and many tell more.
STRETCHED_COUNTS = (8, 30)
# A stretch must make failure at least twice as likely, and no likelier than this, which is still in the tail.
LARGEST_STRETCHED_SHARE = 0.1
# Each count takes this many draws for each row, so that their own scatter adds an eighth to its variance.
DRAWS_PER_ROW = 8
# Few rows get more draws, until all the tables together have this many.
FEWEST_DRAWS = 2**13
# Events in a record come in clusters. That is judged on events with this probability, of which there are enough.
SHARE_FOR_CLUSTERS = 0.05
# Stretched normals are cut off here, where a distribution or the model may break.
_LARGEST_NORMAL = 8.0
# A picture has room to mark this many failing rows.
_MOST_KEPT_ROWS = 200


class Count(NamedTuple):
    """How many rows fail, after their normals are multiplied by ``stretch``, and how many the fit expects to."""

    stretch: float
    expected: float
    observed: float
    is_contradiction: bool


@dataclass(frozen=True, kw_only=True)
class RowCounts:
    """What one table of measurements says of pf.

    Attributes
    ----------
    names : list of str
        The inputs that it has.
    rows, effective_rows
        The number of its rows, and that of independent rows which are worth as much.
    counts : list of Count
        The count of failures, followed by any after stretching.
    has_wrong_shape : bool
        Whether a test of the whole fit has rejected it, such as that of the joint extremes.
    limits : list of float
        The 95% limits of pf by the rows, from the least stretch that makes enough of them fail.
    overrules_fit : bool
        Whether the rows contradict the fit by their failures on the model itself. Their limits then stand alone.
    failing_rows : list of int
        The numbers of the rows that fail more often than not, or of an even selection of them.
    """

    names: list[str]
    rows: int
    effective_rows: float
    counts: list[Count]
    has_wrong_shape: bool
    limits: list[float]
    overrules_fit: bool
    failing_rows: list[int]

    @property
    def is_contradicted(self) -> bool:
        """Whether the rows speak against the fit in any way."""
        return self.has_wrong_shape or any(count.is_contradiction for count in self.counts)

    def diagnostic(self) -> Diagnostic:
        """Put the finding into words."""
        subject = f"The {self.rows:,} measurements of {listing(self.names)}"
        if not self.is_contradicted:
            return Diagnostic.passed(CONTRADICTED, f"{subject} do not contradict their fit, in or towards failure")
        evidence = "it has the wrong shape"
        if count := next((count for count in self.counts if count.is_contradiction), None):
            what = "fail" if count.stretch == 1 else "come near to failure"
            evidence = f"{as_count(count.observed)} of them {what}, where it expects {as_count(count.expected)}"
        low, high = self.limits
        return Diagnostic.warning(
            CONTRADICTED,
            f"{subject} contradict their fit: {evidence}. By the rows, pf is {low:.2g} to {high:.2g}, and the limits "
            "with the error from the data hold that. The run's own pf and its indices rest on the fit, and may be far "
            "off. Try another family or dependence, or state the physical link with Conditional",
        )


def as_count(count: float) -> str:
    """Write a number of rows, which need not be whole, with no more digits than chance leaves it."""
    return f"{count:,.0f}" if count >= 10 or count == round(count) else f"{count:.2g}"


class Table(NamedTuple):
    """Measured rows of some ``columns`` of the input model, which come first in their block in this ``order``.

    ``x`` has the rows as values of the inputs, and ``u`` as their standard normals.
    """

    columns: list[int]
    order: Order
    x: Array
    u: Array
    record: Record
    has_wrong_shape: bool
    is_as_measured: bool


def tables_of(inputs: Inputs) -> list[Table]:
    """Return the rows of each fitted dependence, and the values of each other input that has a fitted family."""
    natural = tuple(columns[j] for block, columns in blocks_of(inputs) for j in block.natural)
    tables = []
    for block, columns in blocks_of(inputs):
        if isinstance(block, FittedBlock):
            tables.append(_joint_table(block, columns, natural))
            continue
        for j, fit in fits_in(block).items():
            if not fit.is_empirical:
                marginal = block.stated_marginals()[j]
                order = nearest_order(inputs, (columns[j], *(k for k in natural if k != columns[j])), 1)
                scores = ndtri(probabilities_of(fit.measurements, fit.dist)).clip(-_LARGEST_NORMAL, _LARGEST_NORMAL)
                x, u = marginal.value(scores)[:, None], scores[:, None]
                record = fit.measurements.record
                tables.append(Table([columns[j]], order, x, u, record, _fits_poorly(fit), _is_as_measured(marginal)))
    return tables


def _joint_table(block: FittedBlock, columns: list[int], order: Order) -> Table:
    """Take each column as it was measured if its marginal was fitted to it, and otherwise by its ranks."""
    rows = block.rows
    scores = rows.normal_scores()
    x = block.values(scores)
    fits = fits_in(block)
    for j, fit in fits.items():
        marginal, values = block.marginals[j], rows.values[:, j]
        if _is_as_measured(marginal) and np.isin(values, fit.measurements.exact).all():
            x[:, j] = values.clip(marginal.lower, marginal.upper)
            # A value on an end of the support has no score but that of its rank.
            is_inside = (marginal.lower < values) & (values < marginal.upper)
            scores[is_inside, j] = marginal.score(values[is_inside])
    has_wrong_shape = any(check_joint_extremes(block)) or any(map(_fits_poorly, fits.values()))
    u = block.to_standard(scores, block.natural)
    return Table(columns, order, x, u, rows.record, has_wrong_shape, all(map(_is_as_measured, block.marginals)))


def _is_as_measured(marginal: Marginal) -> bool:
    """Tell whether the input is what was measured, and not an extreme of such values or a mixture with them."""
    return not isinstance(marginal.family, Altered) or isinstance(marginal.family, Truncated)


def _fits_poorly(fit: Fit) -> bool:
    return bool(fit.likelihood and any(check_agreement(fit.likelihood.family, fit.measurements, fit.dist)))


def count_rows(tables: list[Table], domain: FailureDomain, rng: np.random.Generator) -> Iterator[RowCounts]:
    """Compare each table with its fit, on this failure domain."""
    for table in tables:
        copies = math.ceil(FEWEST_DRAWS / (DRAWS_PER_ROW * len(tables) * len(table.x)))
        yield _Counter(table, domain, copies, rng).compare(FALSE_ALARM_PROBABILITY / len(tables))


class _Counter:
    """Counts the failures of one table's rows. Each of ``DRAWS_PER_ROW`` batches has this many ``copies`` of them."""

    def __init__(self, table: Table, domain: FailureDomain, copies: int, rng: np.random.Generator) -> None:
        self._table = table
        self._domain = domain
        self._inputs = domain.failures.inputs
        self._pf = domain.failures.pf
        self._n = len(table.x)
        self._copies = copies
        self._rng = rng

    def compare(self, false_alarm_probability: float) -> RowCounts:
        """Make each count, and take the limits of pf from the first that has enough failures."""
        table, n, pf = self._table, self._n, self._pf
        shares = sorted({min(count / n, LARGEST_STRETCHED_SHARE) for count in STRETCHED_COUNTS})
        shares = [share for share in shares if share > 2 * pf and n * pf < ENOUGH_FAILING_ROWS]
        clustering = 1.0
        if table.record.is_in_time:
            clustering = table.record.clustering(self._chances_of_rows(self._stretch_for(SHARE_FOR_CLUSTERS)))

        own_chances = self._chances_of_rows(1.0)
        counts, limits = [], []
        for stretch in (1.0, *map(self._stretch_for, shares)):
            expected, variance_of_expected = self._expected_count(stretch)
            if not 0 < expected < n / 2 and stretch > 1:
                continue
            chances = own_chances if stretch == 1 else self._chances_of_rows(stretch)
            observed = float(chances.sum())
            # The count is taken as Poisson's, in units of the typical chance of a row that may fail. One more row that
            # is sure to fail keeps a few small chances from passing for much evidence.
            unit = clustering * (chances @ chances + 1) / (observed + 1) + variance_of_expected / expected
            k, mean = observed / unit, expected / unit
            p_value = 2 * min(gammainc(k, mean) if k else 1, gammaincc(k + 1, mean))
            counts.append(
                Count(stretch, expected, observed, bool(p_value < false_alarm_probability / (1 + len(shares))))
            )
            ends = gammaincinv(k, 1 - UPPER_LEVEL) if k else 0.0, gammaincinv(k + 1, UPPER_LEVEL)
            limits.append(self._as_pf(np.minimum(unit * np.array(ends) / n, 1), stretch, expected / n))

        failing_rows = np.flatnonzero(own_chances > 0.5)
        is_direct = counts[0].is_contradiction
        return RowCounts(
            names=[self._inputs.names[j] for j in table.columns],
            rows=n,
            effective_rows=table.record.effective_size,
            counts=counts,
            has_wrong_shape=table.has_wrong_shape,
            limits=limits[0 if is_direct else min(1, len(limits) - 1)].tolist(),
            overrules_fit=is_direct and table.is_as_measured and not self._domain.is_stand_in,
            failing_rows=failing_rows[:: 1 + len(failing_rows) // _MOST_KEPT_ROWS].tolist(),
        )

    def _stretch_for(self, share: float) -> float:
        """Return the stretch at which this share would fail if the failure domain were flat."""
        return max(float(ndtri(self._pf) / ndtri(share)), 1.0)

    def _as_pf(self, shares: Array, stretch: float, expected_share: float) -> Array:
        """Turn shares of failing rows into pf, whose reliability index is taken to be off by the same factor."""
        if stretch == 1:
            return shares
        return np.asarray(ndtr(ndtri(self._pf) * ndtri(shares) / ndtri(expected_share)))

    def _expected_count(self, stretch: float) -> tuple[float, float]:
        """Return how many rows the fit expects to fail, and the variance of that number as an estimate."""
        if stretch == 1:
            expected = self._n * self._pf
            relative_error = math.hypot(self._domain.failures.run.pf_cov or 0, self._domain.widen(Estimate(1.0)).bias)
            return expected, (relative_error * expected) ** 2
        failing = sum(self._fails(stretch * self._normals()).sum() for _ in range(DRAWS_PER_ROW))
        draws = DRAWS_PER_ROW * self._copies
        return float(failing / draws), float(failing / draws**2)

    def _chances_of_rows(self, stretch: float) -> Array:
        """Return the chance that each row fails. If all the inputs were measured, that is 0 or 1."""
        table = self._table
        is_complete = len(table.columns) == len(self._inputs.names)
        outcomes = []
        for _ in range(1 if is_complete else DRAWS_PER_ROW):
            u = self._normals()[: self._n if is_complete else None]
            copies = len(u) // self._n
            u[:, table.columns] = np.tile(table.u, (copies, 1))
            measured = np.tile(table.x, (copies, 1)) if stretch == 1 else None
            outcomes.append(self._fails(stretch * u, measured).reshape(copies, self._n))
        return np.vstack(outcomes).mean(axis=0)

    def _normals(self) -> Array:
        return self._rng.standard_normal((self._n * self._copies, len(self._inputs.names)))

    @np.errstate(all="ignore")
    def _fails(self, u: Array, measured: Array | None = None) -> Array:
        """Tell whether each point fails, with any ``measured`` values in place. One without an answer does not."""
        u = u.clip(-_LARGEST_NORMAL, _LARGEST_NORMAL)
        x = np.empty(u.shape)
        for block, columns in blocks_of(self._inputs):
            order = tuple(columns.index(j) for j in self._table.order if j in columns)
            x[:, columns] = block.from_standard(u[:, columns], order)
        if measured is not None:
            x[:, self._table.columns] = measured
        is_valid = np.isfinite(x).all(axis=1)
        fails = np.zeros(len(x), bool)
        fails[is_valid] = self._domain.margins(x[is_valid], tolerant=True).min(axis=1) <= 0
        return fails
