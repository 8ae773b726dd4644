"""The bar chart of a set of indices."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...basics.common import suggest
from ..index import Index
from .fonts import add_fonts
from .rounding import roughly, rounded
from .style import COLUMN_WIDTH, KIND_COLOURS, KIND_LABELS, SMALL_TYPE, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bars of this many inputs fit on a page.
MOST_INPUTS = 12
# The bars of one input fill this much of the distance to the next input.
GROUP_HEIGHT = 0.8
INCHES_PER_BAR = 0.145
# On a screen, a narrow figure is shown with this many pixels to the inch, so that its small type can be read.
SCREEN_DPI = 150


def draw_indices(
    rows: Sequence[Index], names: list[str], kinds: Sequence[str], labels: Mapping[str, str] | None, ax: "Axes | None"
) -> "Axes":
    """Draw a group of bars for each of ``names``, from the top down, with one bar for each of the ``kinds``."""
    shown = shown_names(names, labels)
    rows = [row for row in rows if row.kind in kinds]
    label = rows[0].quantity
    if not all(np.isnan(row.low) for row in rows):
        label += ", with 95% interval"
    if len(names) > MOST_INPUTS:
        label += f"\n({MOST_INPUTS} largest of {len(names)} inputs)"
        largest_first = sorted(rows, key=lambda row: row.magnitude, reverse=True)
        names = list(dict.fromkeys(row.input for row in largest_first))[:MOST_INPUTS]
    ax = ax or new_axes(0.8 + INCHES_PER_BAR * len(names) * max(len(kinds) / GROUP_HEIGHT, 2))

    bar_height = GROUP_HEIGHT / len(kinds)
    for k, kind in enumerate(kinds):
        own = [row for row in rows if row.kind == kind and row.input in names]
        positions = [names.index(row.input) + (k + 0.5) * bar_height - GROUP_HEIGHT / 2 for row in own]
        if own:
            _draw_kind(ax, own, positions, bar_height)

    ax.set_yticks(range(len(names)), [shown[name] for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    # The label of the axis already names the value of information.
    return finish_axes(ax, label, legend_columns=0 if list(kinds) == ["EVPPI"] else len(kinds))


def shown_names(names: Sequence[str], labels: Mapping[str, str] | None) -> dict[str, str]:
    """Return the text for each name: its label as it is, or else the name as plain text."""
    for name in labels or {}:
        if name not in names:
            raise ValueError(f"labels has {name!r}, which is not in the result. {suggest(name, names)}")
    return {name: plain(name) for name in names} | dict(labels or {})


def new_axes(inches_high: float) -> "Axes":
    """Return the axes of a new figure that fits a journal's column."""
    import matplotlib.pyplot as plt

    ax = plt.subplots(figsize=(COLUMN_WIDTH, inches_high), dpi=SCREEN_DPI, layout="constrained")[1]
    ax.tick_params(labelsize=SMALL_TYPE)
    ax.xaxis.label.set_fontsize(SMALL_TYPE)
    return ax


def finish_axes(ax: "Axes", label: str, legend_columns: int) -> "Axes":
    """Give a chart of horizontal bars its label, room for the numbers beside the bars, and a legend above."""
    # Long names leave the axes narrow, so the label and the legend end at their right edge and grow to the left.
    ax.set_xlabel(label, loc="right")
    # The numbers stand to the right of the bars.
    left, right = min(ax.dataLim.xmin, 0), max(ax.dataLim.xmax, 0)
    ax.set_xlim(1.05 * left, right + 0.28 * (right - left or 1))
    ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    # A common power of ten would stand where the label does, so each tick is written in full.
    ax.xaxis.set_major_formatter(lambda value, _: roughly(value).replace("-", "\N{MINUS SIGN}"))
    ax.grid(False, axis="y")
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right"]].set_visible(False)
    if legend_columns:
        ax.legend(
            ncols=legend_columns,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize=ax.xaxis.label.get_fontsize(),
            handlelength=1,
            handletextpad=0.4,
            columnspacing=1,
            borderaxespad=0,
        )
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
        error_kw={"lw": 0.8, "capsize": 1.5},
        color=KIND_COLOURS[kind],
        label=KIND_LABELS[kind],
    )
    for position, row in zip(positions, rows, strict=True):
        error = np.fmax(row.high - row.estimate, row.estimate - row.low)
        text = f"  {rounded(row.estimate, error)}  ".replace(" -", " \N{MINUS SIGN}")
        ax.text(np.nanmax([row.high, row.estimate, 0]), position, text, va="center", fontsize=SMALL_TYPE)
