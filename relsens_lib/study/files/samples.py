"""Making a Run from a file of failure samples, or from a whole table of Monte Carlo runs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...basics.common import Array
from ...basics.diagnostics import Diagnostic, warn
from ...basics.files import PathLike
from ...core.imported import imported_fields
from ...core.run import Run
from ...inputs.base import Inputs, dimension, stepped
from ...solvers.criterion import Criterion, Failure
from .columns import WantedColumns
from .failures import FailingRows
from .formats import open_table

# A warning is given unless more than this share of the failing rows are distinct. If a batch of runs was included
# twice, only half of them are.
_LEAST_DISTINCT_SHARE = 0.7
# The checks of imported samples make five copies of them, so they are given at most about this many numbers.
_MOST_VALUES_TO_CHECK = 10**7


def read_samples(
    path: PathLike,
    inputs: Inputs,
    *,
    pf: float | None = None,
    pf_cov: float | None = None,
    columns: Mapping[str, str | None] | None = None,
    failure: Failure | None = None,
    constants: Mapping[str, float] | None = None,
) -> Run:
    """Read another tool's failure samples, or its whole table of Monte Carlo runs, from a file.

    Columns are found by name, in any order and letter case and with or without units, which are not converted.
    A table without names must have exactly the inputs as its columns, in order. Three more columns are used if they
    are present: ``weight`` and ``chain`` as in ``Run.from_samples``, and ``g``, whose rows above 0 are dropped.

    Parameters
    ----------
    path : path-like
        A text, xlsx, npy, npz, MATLAB or Octave file of up to 2 GiB, with a row for each sample in physical space.
        It may be compressed with gzip, bzip2, xz or zip.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    pf : float, optional
        The failure probability that the other tool found. With ``failure``, it is by default the share of the rows
        that fail, or what the weights of a whole importance sample give.
    pf_cov : float, optional
        Its coefficient of variation. Without it, the intervals of the indices treat ``pf`` as exact.
    columns : mapping, optional
        The column to read for an input, or for ``weight``, ``chain`` or ``g``. None turns one of these three off,
        as in ``{"R": "P1", "weight": None}``.
    failure : str or mapping, optional
        Which rows fail, as one comparison of inputs, constants and columns: ``"stress > 355"``. A mapping has one for
        each mode. A column ``g`` is then a column like any other.
    constants : mapping, optional
        Numbers by name, for ``failure``.

    Returns
    -------
    Run
        Its ``notes`` say which columns were used and which rows were dropped. Any warning stays with it, as a record in
        ``diagnostics`` and as text in ``doubts``.

    Raises
    ------
    ValueError
        If the file is faulty, ambiguous or too large. The message names the line and the cause.

    Warns
    -----
    ReliabilityWarning
        If the file is a plain Monte Carlo sample whose share of failures contradicts ``pf``. If pf is to come from
        the file, but its rows are not such a sample. If the rows seem to lack their weights. If a workbook has hidden
        rows. If a variable ``weight``, ``chain`` or ``g`` is unusable.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import relsens_lib as rs
    >>> inputs = rs.Nataf({"R": rs.marginal("normal", mean=10, std=1)})
    >>> x = inputs.sample(10_000, rng=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "all.csv")
    ...     np.savetxt(path, np.c_[x, x - 8], header="P1 margin")
    ...     run = rs.read_samples(path, inputs, pf=0.0228, columns={"R": "P1", "g": "margin"})
    >>> run.notes[0]
    "The column 'margin' was used as the limit state"
    """
    # This refuses an argument that is not a model of the inputs.
    dimension(inputs)
    if pf is None and (failure is None or pf_cov is not None):
        raise ValueError(
            "Give pf for a file of failures, or failure='stress > 355' and no pf_cov for a table of all runs"
        )
    criterion = None if failure is None else Criterion(failure, inputs.names, constants, outputs=None)
    wanted = wanted_columns(inputs, columns, criterion)
    try:
        with open_table(Path(path), wanted) as table:
            failures = FailingRows(table, inputs, wanted, criterion)
        if pf is None:
            if failures.chains is not None:
                raise ValueError(
                    "its rows are in chains, so it does not tell pf. Give pf, or set chain to None in columns"
                )
            pf, pf_cov, distribution_check = failures.tally.estimate_pf()
            pf_checks = [distribution_check, *_check_repeated_rows(failures.x, inputs)]
            run = _make_run(failures, inputs, pf, pf_cov)
        else:
            run = _make_run(failures, inputs, pf, pf_cov)
            pf_checks = failures.tally.check_pf(run.pf, run.pf_cov, has_chains=failures.chains is not None)
            pf_checks = pf_checks or _check_unused_weights(failures)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except MemoryError:
        raise ValueError(
            f"{path}: its samples do not fit into the memory that is free. Keep only the failures, or a random part "
            "of them: a million are plenty"
        ) from None
    notes = [Diagnostic.note("file_reading", message) for message in (*failures.notes, *table.notes)]
    run = replace(run, diagnostics=(*run.diagnostics, *notes, *table.warnings, *pf_checks))
    warn(*run.diagnostics)
    return _add_criterion(run, failures, criterion) if criterion else run


def wanted_columns(
    inputs: Inputs, columns: Mapping[str, str | None] | None, criterion: Criterion | None
) -> WantedColumns:
    """Check the option ``columns``, and return the columns to look for in a file of samples."""
    if not criterion:
        return WantedColumns(inputs.names, columns)
    wanted = WantedColumns(inputs.names, columns, criterion.outputs)
    if "g" in wanted.role_labels:
        raise ValueError("g in columns has no use beside failure, which does not name it")
    # The criterion alone decides which rows fail.
    wanted.disabled_roles.append("g")
    return wanted


def _check_unused_weights(failures: FailingRows) -> list[Diagnostic]:
    """Return a warning if an unused column is named like weights, and no safe rows show that it is something else."""
    if not failures.likely_weights or failures.tally.shows_the_inputs():
        return []
    label = failures.likely_weights
    message = (
        f"The column {label!r} was not used. If it holds the weights of an importance sample, the indices are wrong "
        f"without it: name it, as in columns: {{weight: {label}}}. Otherwise set weight to None in columns"
    )
    return [Diagnostic.warning("missing_weights", message)]


def _check_repeated_rows(x: Array, inputs: Inputs) -> list[Diagnostic]:
    """Return a warning if many of the failing rows ``x`` are the same."""
    # With fewer than two continuous inputs, rounding alone could make rows equal.
    n_continuous = len(inputs.names) - len(stepped(inputs))
    if n_continuous < 2:
        return []
    rows = x[: _MOST_VALUES_TO_CHECK // x.shape[1]]
    distinct = len(pd.DataFrame(rows).drop_duplicates())
    if distinct > _LEAST_DISTINCT_SHARE * len(rows):
        return []
    message = (
        f"Of {len(rows):,} rows that fail, only {distinct:,} are distinct. If batches were run with the same seed, the "
        "error of pf is larger than stated: keep each run once"
    )
    return [Diagnostic.warning("repeated_rows", message)]


def _add_criterion(run: Run, failures: FailingRows, criterion: Criterion) -> Run:
    """Return the run with a note on how many rows meet the criterion, and with the probability of each named mode."""
    tally = failures.tally
    message = f"Of {tally.rows:,} rows, {tally.failures:,} fail by the criterion {criterion}"
    diagnostics = (Diagnostic.note("criterion", message), *run.diagnostics)
    modes = {}
    for column, name in enumerate(criterion.modes):
        share_of_pf = float(run.weights[failures.in_mode[:, column]].sum())
        modes[name] = run.pf * share_of_pf
    return replace(run, modes=modes, in_mode=failures.in_mode if modes else None, diagnostics=diagnostics)


def _make_run(failures: FailingRows, inputs: Inputs, pf: float, pf_cov: float | None) -> Run:
    """Return the failing rows as a Run, checked as ``Run.from_samples`` checks them."""
    x = failures.x
    weights = failures.weights
    if x.size <= _MOST_VALUES_TO_CHECK:
        return Run(**imported_fields(inputs, x, pf, pf_cov, weights, failures.chains))

    # Each row was checked when it was read. So the remaining checks may use evenly spaced rows of a huge sample, and
    # all the rows are put into the run afterwards.
    step = math.ceil(x.size / _MOST_VALUES_TO_CHECK)
    thinned_weights = None if weights is None else weights[::step]
    run = Run(**imported_fields(inputs, x[::step], pf, pf_cov, thinned_weights, chains=None))
    # Dividing by the largest weight first keeps the sum from overflowing.
    weights = np.ones(len(x)) if weights is None else weights / weights.max()
    weights /= weights.sum()
    return replace(run, samples=x, weights=weights, chains=failures.chains)
