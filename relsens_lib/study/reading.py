"""The indices in plain words. A difference is only spoken of when the intervals are apart.

The report notebooks that version 0.1.0 wrote import ``reading`` from here.
"""

from ..core.common import MOST_LISTED, listing
from ..core.display.rounding import rounded
from ..core.index import Index
from ..core.indices import Indices

NEGLIGIBLE = 0.05  # a total below this says that an input's scatter hardly matters
NOTABLE = 1.25  # times; a smaller difference between S and S_ind is not worth a sentence
MOST_DISCUSSED = 6  # inputs
LEAST_SHARE = 0.001  # a smaller one is not worth a sentence
MINOR = 0.01  # of the leader's share; an input with less is not worth naming beside it
FOLLOWERS = 2  # inputs that are named after the leader


def reading(indices: Indices) -> list[str]:
    """Sentences on what drives failure. The first names the leading input."""
    table = {(row.input, row.kind): row for row in indices.rows}
    ranked = indices.ranked("S")
    sentences = [_leader(ranked)] if ranked else []
    indirect, borrowers = [], []
    for row in ranked[:MOST_DISCUSSED]:
        name, (own, total, own_total) = row.input, (table.get((row.input, kind)) for kind in ("S_ind", "ST", "ST_ind"))
        if own is None or max(row.low, own.low) <= LEAST_SHARE:
            continue
        if own_total and total and own_total.high < NEGLIGIBLE < total.low:
            indirect.append(name)
        elif _exceeds(row, own):
            borrowers.append(f"{name} from {percent(row)} to {percent(own)}")
        elif _exceeds(own, row):
            sentences.append(
                f"{name} is most dangerous when it is out of step with the inputs that it usually moves with. Knowing "
                f"its value removes {percent(row)} of the uncertainty, but knowing whether it is unusually high or low "
                f"for those inputs removes {percent(own)}."
            )
    if indirect:
        sentences.append(
            f"The model itself hardly uses {listing(indirect)}. Any influence comes through the links to other inputs."
        )
    if borrowers:
        sentences.append(
            "An input looks more important than it is by itself when it moves together with other adverse inputs. "
            f"Taking that link out lowers the share of {listing(borrowers)}."
        )
    totals = indices.ranked("ST")
    if idle := [row.input for row in totals if max(row.high, table[row.input, "ST_ind"].high) < NEGLIGIBLE]:
        sentences.append(f"The scatter hardly matters for {listing(idle)}, which can be treated as fixed.")
    if len(ranked) > 1 and sum(row.high for row in ranked) < 0.5:
        sentences.append("The shares add up to less than half, so much depends on how the inputs combine.")
    return sentences


def _leader(ranked: list[Index]) -> str:
    best, *rest = ranked
    if best.low <= 0:
        return "There are too few failure samples to rank the inputs by their Sobol' indices."
    sentence = (
        f"{best.input} tells most about failure: knowing it would remove {percent(best)} of the uncertainty about "
        "whether failure occurs."
    )
    if rivals := [row.input for row in rest if row.high >= best.low]:
        return f"{sentence} The run cannot tell it apart from {listing(rivals, MOST_LISTED)}."
    last = rest[:FOLLOWERS][-1:]  # any that tie with it are named too
    notable = [row for row in rest if row.low > MINOR * best.estimate and row.high >= last[0].low]
    followers = [f"{row.input} ({percent(row)})" for row in notable]
    return f"{sentence} Next: {listing(followers, most=2 * FOLLOWERS)}." if followers else sentence


def _exceeds(larger: Index, smaller: Index) -> bool:
    return larger.low > smaller.high and larger.estimate > NOTABLE * smaller.estimate


def percent(row: Index) -> str:
    share = 100 * max(row.estimate, 0)
    return f"{rounded(share, max(100 * (row.high - row.estimate), share / 10))}%"
