"""How a run came about, and what it was tested for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._rounding import rounded
from ...sampling.monte_carlo import FEWEST_FOR_TWINS
from ...sampling.run import Run
from ...sensitivity.failures import Failures
from ..summary import Summary

MOST_LEVELS = 15  # that are listed


def effort(run: Run, summary: Summary, failures: Failures) -> Iterator[str]:
    if run.surrogate:
        yield (
            f"All results come from a surrogate that was fitted to {len(run.surrogate.x)} calls of the model, and "
            "include its error."
        )
    elif run.calls:
        state = "converged" if run.converged else "did not converge"
        yield f"The run by {run.method} made {run.calls:,} model calls, and {state}."
    else:
        yield "The samples come from another tool, so whether that converged cannot be seen here."
    yield (
        f"There are {len(run.samples):,} failure samples. Allowing for their weights they count as about "
        f"{rounded(failures.size, failures.size / 10)}, and the intervals come from the scatter among "
        f"{len(failures.shares)} independent sets of them."
    )
    further = {"the indices": summary.indices.calls, "the design point": summary.design_calls}
    if spent := [f"{calls:,} for {purpose}" for purpose, calls in further.items() if calls]:
        yield f"Further model calls: {' and '.join(spent)}."


def levels_table(run: Run) -> pd.DataFrame | None:
    """How the sampler closed in on the failure domain, if it did so once and in a few steps."""
    if len(run.modes) > 1 or not 1 < len(run.levels) <= MOST_LEVELS:
        return None
    columns = {
        "model calls": [f"{level.calls:,}" for level in run.levels],
        "failures found": [f"{level.failures:,}" for level in run.levels],
    }
    return pd.DataFrame(columns, index=[f"level {k}" for k in np.arange(1, len(run.levels) + 1)])


def checks(run: Run, summary: Summary) -> Iterator[str]:
    """Each of these gives a warning if it fails."""
    is_adaptive = run.dependence != "none"
    if run.surrogate and run.converged:
        yield "The surrogate passed its tests by further calls, far out and on both sides of its boundary."
    elif run.surrogate:
        yield "The surrogate did not finish its tests by further calls."
    elif not run.calls:
        yield "Each sample is possible under the stated distributions, and they lie no further out than pf allows."
    elif is_adaptive and run.pf < 1 / 2:  # with more failures, nothing lies far out
        yield "A separate search, far out in all directions, looked for ways to fail that the sampler had missed."
    if run.calls and not run.surrogate and (is_adaptive or run.calls >= FEWEST_FOR_TWINS):
        yield "The model was called twice at practically the same points, to see whether it is noisy."
    yield "The failure samples were tested for being too few, and for resting on a few heavy weights."
    if any(row["importance"] is not None for row in summary.design):
        yield "The failure probability was compared with that of first-order theory (FORM) at the design point."
