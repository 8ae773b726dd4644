"""Which ordering of the inputs, and which of its standard normals, give each of the four indices.

The Rosenblatt transform turns the inputs into independent standard normals, one after another in a chosen order.
The normal of the first input carries that whole input, with all that it shares with the others. The normal of the last
input carries only the part that the others cannot predict.

The *closed index* of a set of these normals is the share of the failure indicator's variance that they explain
together. Each of the four indices is a closed index, or 1 minus a closed index.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..inputs.base import Inputs, Order, columns_of, nearest_order, stands_alone

Groups = Mapping[str, Sequence[str]]

# Each of these kinds of index is 1 minus the closed index of all the other normals.
TOTALS = ("ST", "ST_ind")


class ClosedIndexSpec(NamedTuple):
    """Names one closed index: transform the inputs in this ``order``, and keep the normals of the columns ``kept``."""

    order: Order
    kept: Order

    @property
    def redrawn(self) -> list[int]:
        """The columns that are not kept."""
        kept = set(self.kept)
        return [j for j in self.order if j not in kept]


def group_columns(inputs: Inputs, groups: Groups | None) -> dict[str, Order]:
    """Return the columns of each group. Without ``groups``, each input is a group of its own."""
    if groups is None:
        return {name: (j,) for j, name in enumerate(inputs.names)}
    if not isinstance(groups, Mapping) or not groups or not all(len(names) for names in groups.values()):
        raise ValueError(f"groups must map each label to one or more input names, not {groups!r}")
    return {str(label): tuple(sorted(columns_of(inputs, names))) for label, names in groups.items()}


def moved_first(inputs: Inputs, columns: Order) -> ClosedIndexSpec:
    """Put these columns first and keep them. The others follow in cyclic order, as far as a vine admits that."""
    d = len(inputs.names)
    cycle = (j % d for j in range(columns[-1], columns[-1] + d))
    others = tuple(j for j in cycle if j not in columns)
    return ClosedIndexSpec(nearest_order(inputs, columns + others, len(columns)), columns)


def index_specs(inputs: Inputs, columns: Order) -> dict[str, ClosedIndexSpec]:
    """Return the closed index behind each of the four kinds of index of these columns.

    If the columns are independent of all others, their place in the order does not matter. ``S_ind`` then has the same
    spec as ``S``, and ``ST_ind`` as ``ST``, so that each is estimated only once.
    """
    placed_first = moved_first(inputs, columns).order
    others = placed_first[len(columns) :]
    is_alone = stands_alone(inputs, columns)
    placed_last = placed_first if is_alone else nearest_order(inputs, others + columns, len(others))
    return {
        "S": ClosedIndexSpec(placed_first, columns),
        "S_ind": ClosedIndexSpec(placed_last, columns),
        "ST": ClosedIndexSpec(placed_first, others),
        "ST_ind": ClosedIndexSpec(placed_last, others),
    }
