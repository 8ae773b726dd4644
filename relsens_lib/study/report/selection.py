"""Which inputs a report shows. The tables in the output folder have them all."""

import numpy as np

from ...core.index import Index
from ...indices.failures import Failures, input_shifts

MOST_SHOWN = 12  # inputs, which fit on half a page
LEAST_SHIFT = 0.15  # standard deviations by which failure must move an input of a group, for it to be named
NOISE = 4.0  # standard errors, which chance does not reach even in a group of thousands


def shown_inputs(failures: Failures, groups: dict[str, list[str]]) -> list[str]:
    """The inputs, ranked by how far failure moves them, but for those that are noise inside a group."""
    moved, grouped = input_shifts(failures), {name for members in groups.values() for name in members}
    least = max(LEAST_SHIFT, NOISE / np.sqrt(failures.size))
    ranked = [(failures.inputs.names[j], moved[j]) for j in np.argsort(-moved)]
    names = [name for name, shift in ranked if name not in grouped or shift > least]
    return names or [ranked[0][0]]


def clear(row: Index) -> bool:
    """Whether an estimate is far enough from 0 to build advice on it, even as the largest of many."""
    return abs(row.estimate) > row.high - row.low
