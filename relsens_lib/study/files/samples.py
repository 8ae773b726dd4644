"""From a file of failure samples to a Run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.common import Array, PathLike
from ...core.diagnostics import Diagnostic, warn
from ...core.imported import imported_fields
from ...core.run import Run
from ...inputs.base import Inputs, dimension, stepped
from ...solvers.criterion import Criterion, Failure
from .columns import Wanted
from .failures import FailingRows
from .formats import open_table

_LEAST_DISTINCT = 0.7  # of the failures; a batch that stands twice leaves half
_MOST_WRAPPED = 10**7  # values given to Run.from_samples, whose checks take five copies of them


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
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs.
    pf : float, optional
        The failure probability that the other tool found. With ``failure``, it is by default the share of the rows
        that fail.
    pf_cov : float, optional
        Its coefficient of variation. Without it, the intervals of the indices treat ``pf`` as exact.
    columns : mapping, optional
        The column to read for an input, or for ``weight``, ``chain`` or ``g``. None turns one of these three off,
        as in ``{"R": "P1", "weight": None}``.
    failure : str or mapping, optional
        Which rows fail, as one comparison of inputs, constants and columns: ``"stress > 355"``. A mapping has one for
        each mode. A column ``g`` then has no meaning of its own.
    constants : mapping, optional
        Numbers by name, for ``failure``.

    Returns
    -------
    Run
        Its ``notes`` say which columns were used and which rows were dropped.

    Raises
    ------
    ValueError
        If the file is faulty, ambiguous or too large. The message names the line and the cause.

    Warns
    -----
    ReliabilityWarning
        If the file is a plain Monte Carlo sample whose share of failures contradicts ``pf``, or is none although pf
        is to come from it; if a workbook has hidden rows; or if a variable ``weight``, ``chain`` or ``g`` is unusable.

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
            pf, pf_cov, pf_checks = failures.census.implied()
            pf_checks += _repeats(failures.x, inputs)
            run = _run(failures, inputs, pf, pf_cov)
        else:
            run = _run(failures, inputs, pf, pf_cov)
            pf_checks = failures.census.check_pf(run.pf, run.pf_cov)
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
    return _with_criterion(run, failures, criterion) if criterion else run


def wanted_columns(inputs: Inputs, columns: Mapping[str, str | None] | None, criterion: Criterion | None) -> Wanted:
    if not criterion:
        return Wanted(inputs.names, columns)
    wanted = Wanted(inputs.names, columns, criterion.outputs)
    if "g" in wanted.role_labels:
        raise ValueError("g in columns has no use beside failure, which does not name it")
    wanted.off.append("g")
    return wanted


def _repeats(x: Array, inputs: Inputs) -> list[Diagnostic]:
    """Return a warning if many rows recur. Rounding alone could cause that with a single continuous input."""
    part = x[: _MOST_WRAPPED // x.shape[1]]
    distinct = len(pd.DataFrame(part).drop_duplicates())
    if len(inputs.names) - len(stepped(inputs)) < 2 or distinct > _LEAST_DISTINCT * len(part):
        return []
    message = (
        f"Of {len(part):,} rows that fail, only {distinct:,} are distinct. If batches were run with the same seed, the "
        "error of pf is larger than stated: keep each run once"
    )
    return [Diagnostic.warning("repeated_rows", message)]


def _with_criterion(run: Run, failures: FailingRows, criterion: Criterion) -> Run:
    census = failures.census
    note = Diagnostic.note(
        "criterion", f"Of {census.rows:,} rows, {census.failures:,} fail by the criterion {criterion}"
    )
    modes = {name: run.pf * float(run.weights[failures.in_mode[:, k]].sum()) for k, name in enumerate(criterion.modes)}
    return replace(run, modes=modes, in_mode=failures.in_mode if modes else None, diagnostics=(note, *run.diagnostics))


def _run(failures: FailingRows, inputs: Inputs, pf: float, pf_cov: float | None) -> Run:
    """The failures as a Run. Each row has been checked already, so an even part of a huge sample can stand for it."""
    x, weights, chains = failures.x, failures.weights, failures.chains
    if x.size <= _MOST_WRAPPED:
        return Run(**imported_fields(inputs, x, pf, pf_cov, weights, chains))
    part = slice(None, None, math.ceil(x.size / _MOST_WRAPPED))
    run = Run(**imported_fields(inputs, x[part], pf, pf_cov, None if weights is None else weights[part], chains=None))
    weights = np.ones(len(x)) if weights is None else weights / weights.max()
    weights /= weights.sum()
    return replace(run, samples=x, weights=weights, chains=chains)
