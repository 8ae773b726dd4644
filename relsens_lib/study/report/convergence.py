"""How a run came about."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...core.display.rounding import rounded
from ...core.run import Run
from ...indices.failures import Failures
from ..summary import Summary

MOST_LEVELS = 15  # that are listed


def effort(run: Run, summary: Summary, failures: Failures) -> Iterator[str]:
    if run.surrogate:
        yield (
            f"All results come from a surrogate that was fitted to {len(run.surrogate.x)} calls of the model, and "
            "include its error."
        )
    elif run.origin == "sampled":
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
