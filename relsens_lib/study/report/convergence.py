"""The report's account of how a run came about: its model calls, its samples and its levels."""

from collections.abc import Iterator

import pandas as pd

from ...core.display.rounding import rounded
from ...core.run import Run
from ...indices.failures import Failures
from ..summary import Summary

# A run with more levels than this gets no table of them.
_MOST_LISTED_LEVELS = 15


def describe_effort(run: Run, summary: Summary, failures: Failures) -> Iterator[str]:
    """Yield sentences on where the samples come from, how many there are, and the model calls that were made."""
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
    calls_by_purpose = {"the indices": summary.indices.calls, "the design point": summary.design_calls}
    if further_calls := [f"{calls:,} for {purpose}" for purpose, calls in calls_by_purpose.items() if calls]:
        yield f"Further model calls: {' and '.join(further_calls)}."


def levels_table(run: Run) -> pd.DataFrame | None:
    """Return the calls and the failures at each level, or None if there are several modes, one level or very many."""
    if len(run.modes) > 1 or not 1 < len(run.levels) <= _MOST_LISTED_LEVELS:
        return None
    columns = {
        "model calls": [f"{level.calls:,}" for level in run.levels],
        "failures found": [f"{level.failures:,}" for level in run.levels],
    }
    return pd.DataFrame(columns, index=[f"level {k}" for k in range(1, len(run.levels) + 1)])
