"""Sketches of the structures in the notebooks, and panels on which they show points beside a failure domain."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Polygon, Rectangle

from ..core.common import Array
from ..core.display.style import FAILED, KIND_COLOURS, SAFE
from .charts import set_style
from .diagrams import draw_arrow
from .illustrations import MOST_DOTS, evaluate_on_grid

# A failure domain is drawn from the values of g on a grid with this many nodes along each axis.
_GRID_NODES = 250
# Slices and other guides are drawn in the colour of the first-order index.
GUIDE = KIND_COLOURS["S"]


def planes(
    panels: Mapping[str, Callable[[Array], Array]],
    limits: tuple[float, float] = (-4, 5),
    labels: Sequence[str] = ("$u_1$", "$u_2$"),
) -> list[Axes]:
    """Make a square panel for each title and limit state of two inputs, with its failure domain shaded."""
    side = 3.9 if len(panels) < 3 else 3.1
    _, axes = plt.subplots(1, len(panels), figsize=(0.3 + side * len(panels), side), sharey=True, squeeze=False)
    axis = np.linspace(*limits, _GRID_NODES)
    for ax, (title, g) in zip(axes.flat, panels.items(), strict=True):
        values = evaluate_on_grid(g, axis)
        if (values <= 0).any():
            ax.contourf(axis, axis, values, [values.min() - 1, 0], colors=[FAILED], alpha=0.13)
            ax.contour(axis, axis, values, [0], colors="black", linewidths=1.1)
        ax.set(title=title, xlabel=labels[0], aspect="equal", xlim=limits, ylim=limits)
    axes[0, 0].set_ylabel(labels[1])
    return list(axes.flat)


def scatter(ax: Axes, points: Array, failed: Any, size: float = 6) -> None:
    """Draw some of the points, with those that have ``failed`` in red."""
    shown = slice(None, None, 1 + (len(points) - 1) // MOST_DOTS)
    colour = np.where(np.broadcast_to(failed, len(points)), FAILED, SAFE)
    ax.scatter(points[shown, 0], points[shown, 1], s=size, c=colour[shown], alpha=0.7, lw=0, rasterized=True)


def slices(x: Array, failed: Array, edges: Array) -> Figure:
    """Cut a scatter plot of two inputs into slices along each, and draw the share of each slice that fails."""
    figure, axes = plt.subplots(2, 2, figsize=(8, 5.6), sharex=True, sharey="row", height_ratios=[2, 1])
    for i, (above, below) in enumerate(axes.T):
        scatter(above, x[:, [i, 1 - i]], failed)
        above.vlines(edges, -4, 4, color=GUIDE, lw=0.8)
        above.set(title=f"Slices along $X_{i + 1}$", ylabel=f"$X_{2 - i}$", ylim=(-4, 4))
        above.grid(False)
        shares = np.histogram(x[failed, i], edges)[0] / np.histogram(x[:, i], edges)[0]
        below.bar(edges[:-1], shares, np.diff(edges), align="edge", color=FAILED, alpha=0.8)
        below.axhline(failed.mean(), color="black", ls="--", lw=1, label="share of all points that fail")
        below.set(xlabel=f"$X_{i + 1}$", ylabel="share that fails", ylim=(0, 1))
    axes[1, 0].legend(frameon=False, loc="upper left")
    return figure


def clouds(panels: Mapping[str, pd.DataFrame], *, share_axes: bool = False) -> Figure:
    """Draw a scatter plot for each title and table of two columns."""
    side = 3.6 if len(panels) < 3 else 2.4
    size = (0.3 + side * len(panels), side + 0.2)
    figure, axes = plt.subplots(1, len(panels), figsize=size, sharex=share_axes, sharey=share_axes, squeeze=False)
    for ax, (title, table) in zip(axes.flat, panels.items(), strict=True):
        ax.scatter(*table.to_numpy().T, s=5, color="0.25", alpha=0.5, lw=0, rasterized=True)
        ax.set(title=title, xlabel=table.columns[0], ylabel=table.columns[1])
        if share_axes:
            ax.label_outer()
    return figure


def _blank(width: float, height: float, xlim: tuple[float, float], ylim: tuple[float, float]) -> tuple[Figure, Axes]:
    """Make a panel without axes, on which lengths are to scale."""
    # A sketch may come first in a notebook, before open_notebook has set the style.
    set_style()
    figure, ax = plt.subplots(figsize=(width, height))
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.axis("off")
    return figure, ax


def _support(ax: Axes, left: float, right: float, bottom: float) -> None:
    """Draw a hatched strip for the ground or a ceiling."""
    ax.add_patch(Rectangle((left, bottom), right - left, 0.2, facecolor="white", edgecolor="0.3", hatch="/////"))


def _moment(ax: Axes, centre: tuple[float, float], width: float, text: str) -> None:
    """Draw a curved arrow for a bending moment."""
    x, y = centre
    ax.add_patch(Arc(centre, width, width, theta1=10, theta2=170, color=FAILED, lw=1.6))
    draw_arrow(ax, (x + 0.485 * width, y + 0.12 * width), (x + width / 2, y - 0.03), "-|>", FAILED)
    ax.text(x + width / 2 + 0.08, y + 0.15, text, color=FAILED, fontsize=13)


def column() -> Figure:
    """Draw the short column from the front and from the side, with its loads."""
    figure, ax = _blank(6.5, 3.3, (-1.4, 6.2), (-0.6, 3.5))
    for x, width, number, view in ((0.0, 0.9, 1, "from the front"), (3.0, 0.55, 2, "from the side")):
        _support(ax, x - 1, x + 1, -0.2)
        ax.add_patch(Rectangle((x - width / 2, 0), width, 2, facecolor="0.85", edgecolor="0.1", lw=1.5))
        draw_arrow(ax, (x, 3.3), (x, 2.02), "-|>", FAILED)
        ax.text(x + 0.1, 3.1, "$P$", color=FAILED, fontsize=13)
        _moment(ax, (x, 2.05), 1.2, f"$M_{number}$")
        ax.text(x, -0.55, view, ha="center")
    draw_arrow(ax, (4.1, 1), (3.1, 1), "-")
    ax.text(4.15, 1, "yield strength $Y$", va="center", fontsize=11)
    return figure


def truss() -> Figure:
    """Draw the two-bar truss, with its load and its deflection."""
    figure, ax = _blank(5, 3, (-1.7, 1.9), (-1.85, 0.3))
    _support(ax, -1.4, 1.4, 0)
    ax.plot([-1, 0, 1], [0, -1.25, 0], "--", color="0.55")
    ax.plot([-1, 0, 1], [0, -1, 0], "o-", color="0.15", lw=3, mfc="white", ms=7)
    draw_arrow(ax, (0, -1.25), (0, -1.8), "-|>", FAILED)
    ax.text(0.07, -1.72, "load $F$", color=FAILED, fontsize=11)
    ax.text(-0.62, -0.62, "stiffness $E$,\nsection $A$", ha="right", va="top", fontsize=11)
    ax.hlines([-1, -1.25], 0.1, 0.9, color="0.55", lw=0.7)
    draw_arrow(ax, (0.8, -1), (0.8, -1.25), "<->")
    ax.text(0.95, -1.125, "sinks by 1.8 mm\nat most", va="center", fontsize=11)
    return figure


def beam() -> Figure:
    """Draw a beam that fails in bending, and one that sags too far."""
    figure, ax = _blank(8, 2.1, (-0.4, 9.4), (-1.3, 1))
    along = np.linspace(0, 1, 41)
    shapes = {
        "bending: the margin is in kNm": (0, -0.6 * (1 - np.abs(2 * along - 1))),
        "sag: the margin is in m": (5, -0.7 * np.sin(np.pi * along)),
    }
    for text, (start, sag) in shapes.items():
        ax.plot([start, start + 4], [0, 0], "--", color="0.55")
        ax.plot(start + 4 * along, sag, color="0.15", lw=3)
        for end in (start, start + 4):
            ax.add_patch(Polygon([(end, 0), (end - 0.2, -0.35), (end + 0.2, -0.35)], facecolor="0.85", edgecolor="0.1"))
        draw_arrow(ax, (start + 2, 0.9), (start + 2, 0.05), "-|>", FAILED)
        ax.text(start + 2, -1.2, text, ha="center", fontsize=11)
    ax.plot(2, -0.6, "o", color=FAILED, ms=10)
    return figure


def steps(*texts: str) -> Figure:
    """Draw a row of boxes, with an arrow from each to the next."""
    figure, ax = _blank(1.85 * len(texts), 1.2, (-0.1, 2.5 * len(texts) - 0.4), (-0.7, 0.7))
    for k, text in enumerate(texts):
        ax.add_patch(Rectangle((2.5 * k, -0.6), 2, 1.2, facecolor="white", edgecolor="0.35", lw=1.6))
        ax.text(2.5 * k + 1, 0, text, ha="center", va="center")
        if k:
            draw_arrow(ax, (2.5 * k - 0.5, 0), (2.5 * k, 0))
    return figure
