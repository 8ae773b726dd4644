"""Statistics over repeated runs, and their layout as tables in the notebooks.

A table of *runs* has one row for each index in each run, with columns such as ``method``, ``input``, ``kind``,
``estimate`` and ``calls``. The column ``reference`` holds the true value of the index.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..inputs.marginals.marginal import Marginal

# The paper's tables list the four indices in this order.
KINDS = ("S_ind", "S", "ST_ind", "ST")
# These two columns together identify an index.
INDEX = ["input", "kind"]
# A true index of 0 or 1 may miss that bound by this much, through rounding.
_ROUNDING = 1e-9


def marginals(distributions: Mapping[str, Any], units: Mapping[str, str]) -> pd.DataFrame:
    """Tabulate the unit, family, mean and c.o.v. of each SciPy distribution."""
    families = {"norm": "normal", "lognorm": "lognormal", "gumbel_r": "Gumbel", "weibull_min": "Weibull"}
    rows = []
    for name, distribution in distributions.items():
        marginal = Marginal(name, distribution)
        family = getattr(marginal.family, "name", type(distribution).__name__)
        mean = distribution.mean()
        cov = marginal.std() / mean if mean else np.nan
        rows.append((name, units.get(name, "-"), families.get(family, family), mean, cov))
    return pd.DataFrame(rows, columns=["input", "unit", "distribution", "mean", "cov"])


def estimates(indices: Any) -> pd.Series:
    """Return the estimates of an ``Indices``, indexed by (input, kind)."""
    return indices.to_frame().set_index(INDEX)["estimate"]


def reference(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of independent replicates and its standard error, indexed by (input, kind)."""
    return replicates.groupby(INDEX, sort=False)["estimate"].agg(reference="mean", standard_error="sem")


def with_truth(runs: pd.DataFrame, truth: pd.Series) -> pd.DataFrame:
    """Add the column ``reference``, from true values that are indexed by (input, kind)."""
    return runs.reset_index(drop=True).join(truth.round(12).rename("reference"), on=INDEX)


def half_width(runs: pd.DataFrame, suffix: str = "") -> pd.Series:
    """Return the longer side of each interval. The other may have been cut at 0 or 1."""
    estimate, low, high = (runs[column + suffix] for column in ("estimate", "low", "high"))
    return np.maximum(high - estimate, estimate - low)


def stack(studies: Mapping[str, pd.DataFrame], truth: pd.Series) -> pd.DataFrame:
    """Join the runs of several studies, and add each study's label as ``method`` and the truth as ``reference``."""
    return with_truth(pd.concat(runs.assign(method=label) for label, runs in studies.items()), truth)


def clipped(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs with each estimate forced into [0, 1], as in the paper's tables."""
    return runs.assign(estimate=runs["estimate"].clip(0, 1))


def accuracy(runs: pd.DataFrame, by: Sequence[str] = ("method",)) -> pd.DataFrame:
    """Summarise the runs, with one row for each index and each value of the columns ``by``.

    ``mean`` and ``cov`` are the mean and the c.o.v. of the estimates. ``bulk_cov`` is the c.o.v. of a normal
    distribution with the same quartiles, which outliers do not move. ``covered`` is the share of the intervals that
    hold the reference value. ``bias``, ``median_bias`` and ``rmse`` are relative to that value, and NaN if it is 0.
    """
    error = runs["estimate"] - runs["reference"]
    covered = runs["reference"].between(runs["low"] - _ROUNDING, runs["high"] + _ROUNDING) if "low" in runs else np.nan
    grouped = runs.assign(squared_error=error**2, covered=covered).groupby([*by, "kind", "input"], sort=False)
    table = grouped[["calls", "reference", "estimate", "squared_error", "covered"]].mean()
    values = grouped["estimate"]
    nonzero_reference = table["reference"].where(table["reference"] != 0)
    table["cov"] = values.std() / table["estimate"].abs()
    table["bulk_cov"] = values.agg(stats.iqr, scale="normal") / values.median().abs()
    table["bias"] = table["estimate"] / nonzero_reference - 1
    table["median_bias"] = values.median() / nonzero_reference - 1
    table["rmse"] = np.sqrt(table.pop("squared_error")) / nonzero_reference
    table["calls"] = table["calls"].round().astype(int)
    return table.rename(columns={"estimate": "mean"}).reset_index()


def median_over_points(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the ``accuracy`` of runs that were each analysed at several sets of normal points.

    Each statistic is taken over the runs for one set, which the column ``points`` numbers. The table has its median
    over the sets.
    """
    by_set = accuracy(runs, by=["method", "points"]).drop(columns="points")
    return by_set.groupby(["method", "kind", "input"], sort=False).median().astype({"calls": int}).reset_index()


def beside_paper(table: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Return the calls and c.o.v. of an ``accuracy`` table, each beside the value that the paper reports."""
    paper = paper.rename(columns={"calls": "paper_calls", "cov": "paper_cov"})
    both = table.merge(paper, how="left", on=["method", "kind", "input"])
    return both[["method", "calls", "paper_calls", "kind", "input", "cov", "paper_cov", "bulk_cov"]]


def _split_by_index(table: pd.DataFrame, cells: pd.Series) -> pd.DataFrame:
    """Arrange ``cells`` in a block of rows for each kind of index, with a row per method and a column per input."""
    wide = table.assign(cell=cells).pivot(index=["kind", "method"], columns="input", values="cell")
    rows = [row for row in product(KINDS, table["method"].unique()) if row in wide.index]
    return wide.loc[rows, table["input"].unique()].fillna("-").rename_axis(index=[None, None], columns=None)


def paper_shape(table: pd.DataFrame) -> pd.DataFrame:
    """Lay out the c.o.v. in the result of ``beside_paper``, with the paper's number in brackets after ours."""
    cells = table["cov"].map("{:.2f}".format) + table["paper_cov"].map(" ({:.2f})".format)
    return _split_by_index(table, cells.str.replace(" (nan)", ""))


def calls(table: pd.DataFrame) -> pd.DataFrame:
    """Lay out the model calls of each method in the result of ``beside_paper``, with the paper's if it has any."""
    counted = table.groupby("method", sort=False)[["calls", "paper_calls"]].first().dropna(axis=1, how="all")
    texts = counted.map("{:,.0f}".format, na_action="ignore").fillna("-")
    return texts.rename(columns={"calls": "our calls", "paper_calls": "the paper's"}).rename_axis(None)


def in_percent(table: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """Lay out one column of an ``accuracy`` table by index, in percent."""
    return _split_by_index(table, (100 * table[statistic]).map("{:z.1f}".format, na_action="ignore"))


def by_index(table: pd.DataFrame, statistic: str, digits: int = 2) -> pd.DataFrame:
    """Lay out one column of an ``accuracy`` table by index."""
    return _split_by_index(table, table[statistic].map(f"{{:z.{digits}f}}".format, na_action="ignore"))


def cov_ratios(table: pd.DataFrame) -> pd.Series:
    """Return each method's median ratio of our c.o.v. to the paper's, leaving out those that it prints as 0.00."""
    comparable = table[table["paper_cov"] > 0]
    ratios = comparable["cov"] / comparable["paper_cov"]
    return ratios.groupby(comparable["method"], sort=False).median()


def two_readings(at_fixed_points: pd.DataFrame, at_fresh_points: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Return each method's median ratio of our c.o.v. to the paper's, for runs under two readings of the paper."""

    def ratios(table: pd.DataFrame) -> pd.Series:
        return cov_ratios(beside_paper(table, paper))

    by_set = pd.DataFrame(ratios(accuracy(runs)) for _, runs in at_fixed_points.groupby("points"))
    columns = {
        "the group's settings": ratios(median_over_points(at_fixed_points)),
        "lowest set of points": by_set.min(),
        "highest set of points": by_set.max(),
        "our own settings": ratios(accuracy(at_fresh_points)),
    }
    return pd.DataFrame(columns, index=by_set.columns)


def significant_digits(value: float, digits: int = 2) -> str:
    """Write a value to so many significant digits, with commas between its thousands."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def by_input(values: pd.Series, digits: int = 4) -> pd.DataFrame:
    """Format values that are indexed by (input, kind), with a row for each input. Any value of pf is left out."""
    indices = values[values.index.get_level_values(1) != "pf"]
    texts = indices.map(lambda value: f"{value:z.{digits}f}")
    # Unstacking sorts the inputs and the kinds, so their original order is restored.
    table = texts.unstack().loc[indices.index.unique(0), indices.index.unique(1)]
    return table.rename_axis(index=None, columns=None)


def pf_scatter(runs: pd.DataFrame) -> pd.DataFrame:
    """Compare the c.o.v. of pf that each sampler reports with the actual scatter of pf over the runs."""
    grouped = runs.drop_duplicates(["problem", "method", "run"]).groupby(["problem", "method"], sort=False)
    reported = grouped["pf_cov"].agg(lambda cov: np.sqrt((cov**2).mean()))
    table = pd.DataFrame({"reported": reported, "scatter": grouped["pf"].std() / grouped["pf"].mean()})
    return table.assign(ratio=table["reported"] / table["scatter"])
