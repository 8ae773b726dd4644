"""Choosing the inputs that a report shows. The tables in the output folder have them all."""

import numpy as np

from ...indices.failures import Failures, input_shifts

# A table or a figure shows at most this many inputs, which fit on half a page.
MOST_SHOWN_INPUTS = 12
# An input of a group is shown only if failure shifts its distribution by more than this many standard deviations.
_LEAST_SHIFT = 0.15
# The shift must also exceed this many standard errors, which chance does not reach even in a group of thousands.
_LEAST_STANDARD_ERRORS = 4.0


def rank_shown_inputs(failures: Failures, groups: dict[str, list[str]]) -> list[str]:
    """Rank the inputs by how far failure shifts their distribution, leaving out those of a group that hardly shift.

    At least one input is always returned.
    """
    shifts = input_shifts(failures)
    grouped = {name for members in groups.values() for name in members}
    least_shift = max(_LEAST_SHIFT, _LEAST_STANDARD_ERRORS / np.sqrt(failures.size))
    ranked = {failures.inputs.names[j]: shifts[j] for j in np.argsort(-shifts)}
    shown = [name for name, shift in ranked.items() if name not in grouped or shift > least_shift]
    return shown or list(ranked)[:1]
