"""The bar chart of a set of indices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..index import Index
from .fonts import add_fonts
from .rounding import rounded
from .style import KIND_COLOURS, KIND_LABELS, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bars of this many inputs fit on a page.
MOST_INPUTS = 12
# The label of a share is rounded as if its error were at least this, which gives at most three decimals.
LEAST_LABEL_ERROR = 0.002
# The bars of one input fill this much of the distance to the next input.
GROUP_HEIGHT = 0.8


def draw_indices(rows: Sequence[Index], names: list[str], ax: "Axes | None") -> "Axes":
    """Draw a group of bars for each of ``names``, from the top down, with one bar for each kind of index."""
    import matplotlib.pyplot as plt

    kinds = list(dict.fromkeys(row.kind for row in rows))
    label = rows[0].quantity
    if not all(np.isnan(row.low) for row in rows):
        label += ", with 95% interval"
    if len(names) > MOST_INPUTS:
        label += f" ({MOST_INPUTS} largest of {len(names)} inputs)"
        largest_first = sorted(rows, key=lambda row: row.magnitude, reverse=True)
        names = list(dict.fromkeys(row.input for row in largest_first))[:MOST_INPUTS]
    if ax is None:
        inches_high = 1.2 + 0.19 * len(names) * (len(kinds) + 1)
        ax = plt.subplots(figsize=(7, inches_high), layout="constrained")[1]

    bar_height = GROUP_HEIGHT / len(kinds)
    for k, kind in enumerate(kinds):
        shown = [row for row in rows if row.kind == kind and row.input in names]
        positions = [names.index(row.input) + (k + 0.5) * bar_height - GROUP_HEIGHT / 2 for row in shown]
        if shown:
            _draw_kind(ax, shown, positions, bar_height)

    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    ax.margins(x=0.12)
    ax.grid(False, axis="y")
    ax.spines[["top", "right"]].set_visible(False)
    # The label of the axis already names the value of information.
    if kinds != ["EVPPI"]:
        ax.legend(ncols=len(kinds), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    add_fonts(ax.figure)
    return ax


def _draw_kind(ax: "Axes", rows: list[Index], positions: list[float], height: float) -> None:
    """Draw indices of one kind, each with its value at the end of its bar."""
    kind = rows[0].kind
    estimates, lows, highs = np.array([(row.estimate, row.low, row.high) for row in rows]).T
    ax.barh(
        positions,
        estimates,
        height,
        xerr=[estimates - lows, highs - estimates],
        error_kw={"lw": 1, "capsize": 2},
        color=KIND_COLOURS[kind],
        label=KIND_LABELS[kind],
    )
    for position, row in zip(positions, rows, strict=True):
        error = np.fmax(row.high - row.estimate, LEAST_LABEL_ERROR if row.is_share else 0)
        text = f"  {rounded(row.estimate, error)}  "
        if not row.is_share and row.estimate < 0:
            ax.text(row.low, position, text, ha="right", va="center", fontsize=8)
        else:
            ax.text(np.nanmax([row.high, row.estimate, 0]), position, text, va="center", fontsize=8)
