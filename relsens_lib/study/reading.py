"""Sentences that say what the Sobol' indices of a study mean.

S is an input's first-order index and ST its total index. Both include its effect through correlated inputs, whereas
S_ind and ST_ind count only the part of it that the other inputs cannot predict. A sentence speaks of a difference only
if the intervals do not overlap.

The report notebooks that version 0.1.0 wrote import ``reading`` from here.
"""

from ..core.common import MOST_LISTED, listing
from ..core.display.rounding import rounded
from ..core.index import Index
from ..core.indices import Indices

# A total index below this says that the scatter of an input hardly matters.
_NEGLIGIBLE_TOTAL = 0.05
# A difference between S and S_ind is mentioned only if one is more than this many times the other.
_NOTABLE_RATIO = 1.25
# The effect of dependence is described for this many of the leading inputs.
_MOST_DISCUSSED_INPUTS = 6
# It is not described for an input whose S and S_ind may both be as small as this.
_LEAST_DISCUSSED_INDEX = 0.001
# This many inputs are named after the leading one, together with any that tie with them.
_RUNNERS_UP = 2
# An input is not named after the leading one if its index may be less than this share of the leader's.
_LEAST_SHARE_OF_LEADER = 0.01


def reading(indices: Indices) -> list[str]:
    """Return sentences on what drives failure. The first names the leading input."""
    by_input_and_kind = {(row.input, row.kind): row for row in indices.rows}
    ranked = indices.ranked("S")
    sentences = [_describe_leader(ranked)] if ranked else []
    sentences += _describe_dependence(ranked[:_MOST_DISCUSSED_INPUTS], by_input_and_kind)

    negligible = []
    for total in indices.ranked("ST"):
        independent_total = by_input_and_kind[total.input, "ST_ind"]
        if max(total.high, independent_total.high) < _NEGLIGIBLE_TOTAL:
            negligible.append(total.input)
    if negligible:
        sentences.append(f"The scatter hardly matters for {listing(negligible)}, which can be treated as fixed.")
    if len(ranked) > 1 and sum(row.high for row in ranked) < 0.5:
        sentences.append("The shares add up to less than half, so much depends on how the inputs combine.")
    return sentences


def _describe_leader(ranked: list[Index]) -> str:
    """Name the input with the largest first-order index, and then those that tie with it or come next."""
    leader, *others = ranked
    if leader.low <= 0:
        return "There are too few failure samples to rank the inputs by their Sobol' indices."
    sentence = (
        f"{leader.input} tells most about failure: knowing it would remove {_as_percent(leader)} of the uncertainty "
        "about whether failure occurs."
    )
    if tied := [row.input for row in others if row.high >= leader.low]:
        return f"{sentence} The run cannot tell it apart from {listing(tied, MOST_LISTED)}."
    if not others:
        return sentence
    last_runner_up = others[:_RUNNERS_UP][-1]
    runners_up = [
        f"{row.input} ({_as_percent(row)})"
        for row in others
        if row.low > _LEAST_SHARE_OF_LEADER * leader.estimate and row.high >= last_runner_up.low
    ]
    return f"{sentence} Next: {listing(runners_up, most=2 * _RUNNERS_UP)}." if runners_up else sentence


def _describe_dependence(first_orders: list[Index], by_input_and_kind: dict[tuple[str, str], Index]) -> list[str]:
    """Return sentences on the inputs whose indices change clearly when their correlations are taken out."""
    sentences = []
    unused_by_model = []
    inflated_by_correlation = []
    for first_order in first_orders:
        name = first_order.input
        independent = by_input_and_kind.get((name, "S_ind"))
        total = by_input_and_kind.get((name, "ST"))
        independent_total = by_input_and_kind.get((name, "ST_ind"))
        if independent is None or max(first_order.low, independent.low) <= _LEAST_DISCUSSED_INDEX:
            continue
        if independent_total and total and independent_total.high < _NEGLIGIBLE_TOTAL < total.low:
            unused_by_model.append(name)
        elif _clearly_exceeds(first_order, independent):
            inflated_by_correlation.append(f"{name} from {_as_percent(first_order)} to {_as_percent(independent)}")
        elif _clearly_exceeds(independent, first_order):
            sentences.append(
                f"{name} is most dangerous when it is out of step with the inputs that it usually moves with. Knowing "
                f"its value removes {_as_percent(first_order)} of the uncertainty, but knowing whether it is unusually "
                f"high or low for those inputs removes {_as_percent(independent)}."
            )
    if unused_by_model:
        sentences.append(
            f"The model itself hardly uses {listing(unused_by_model)}. Any influence comes through the links to other "
            "inputs."
        )
    if inflated_by_correlation:
        sentences.append(
            "An input looks more important than it is by itself when it moves together with other adverse inputs. "
            f"Taking that link out lowers the share of {listing(inflated_by_correlation)}."
        )
    return sentences


def _clearly_exceeds(larger: Index, smaller: Index) -> bool:
    """Tell whether the difference is both beyond the sampling error and large enough to mention."""
    return larger.low > smaller.high and larger.estimate > _NOTABLE_RATIO * smaller.estimate


def _as_percent(index: Index) -> str:
    """Write an index as a percentage, rounded to its error, or to a tenth of its value if that is coarser."""
    percent = 100 * max(index.estimate, 0)
    error = 100 * (index.high - index.estimate)
    return f"{rounded(percent, max(error, percent / 10))}%"
