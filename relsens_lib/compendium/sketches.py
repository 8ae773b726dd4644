"""The sketches that several lessons share, and panels on which they show points beside a failure domain."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Rectangle

from ..basics.common import Array
from ..core.display.style import FAILED, KIND_COLOURS, SAFE
from .charts import set_style

# A scatter plot shows at most this many points in a panel, since more would merge into a blot.
MOST_DOTS = 1500
# A failure domain is drawn from the values of g on a grid with this many nodes along each axis.
_GRID_NODES = 250
# Slices and other guides are drawn in the colour of the first-order index.
GUIDE = KIND_COLOURS["S"]


def evaluate_on_grid(g: Callable[[Array], Array], axis: Array) -> Array:
    """Evaluate a function of two inputs on the square grid of ``axis``, in the layout that contour plots take."""
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return g(points).reshape(len(axis), -1)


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


def clouds(panels: Mapping[str, tuple[Array, Array, Sequence[str]]]) -> Figure:
    """Draw scatter plots side by side.

    ``panels`` maps each title to the points (n, 2), a mask of those to mark in red, and the two axis labels.
    """
    figure, axes = plt.subplots(1, len(panels), figsize=(3.1 * len(panels), 3.1))
    for ax, (title, (points, marked, labels)) in zip(axes, panels.items(), strict=True):
        for rows, colour in ((~marked, SAFE), (marked, FAILED)):
            ax.scatter(*points[rows].T, s=5, color=colour, alpha=0.6, lw=0, rasterized=True)
        ax.set(title=title, xlabel=labels[0], ylabel=labels[1])
    return figure


def draw_arrow(
    ax: Any, start: tuple[float, float], end: tuple[float, float], style: str = "->", colour: str = "0.2"
) -> None:
    """Draw an arrow, or with the ``style`` "-" a plain line."""
    properties = {"arrowstyle": style, "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 1.2}
    ax.annotate("", end, start, arrowprops=properties)


def blank(width: float, height: float, xlim: tuple[float, float], ylim: tuple[float, float]) -> tuple[Figure, Axes]:
    """Make a panel without axes, on which lengths are to scale."""
    # A sketch may come first in a notebook, before open_notebook has set the style.
    set_style()
    figure, ax = plt.subplots(figsize=(width, height))
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.axis("off")
    return figure, ax


def support(ax: Axes, left: float, right: float, bottom: float) -> None:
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
    figure, ax = blank(6.5, 3.3, (-1.4, 6.2), (-0.6, 3.5))
    for x, width, number, view in ((0.0, 0.9, 1, "from the front"), (3.0, 0.55, 2, "from the side")):
        support(ax, x - 1, x + 1, -0.2)
        ax.add_patch(Rectangle((x - width / 2, 0), width, 2, facecolor="0.85", edgecolor="0.1", lw=1.5))
        draw_arrow(ax, (x, 3.3), (x, 2.02), "-|>", FAILED)
        ax.text(x + 0.1, 3.1, "$P$", color=FAILED, fontsize=13)
        _moment(ax, (x, 2.05), 1.2, f"$M_{number}$")
        ax.text(x, -0.55, view, ha="center")
    draw_arrow(ax, (4.1, 1), (3.1, 1), "-")
    ax.text(4.15, 1, "yield strength $Y$", va="center", fontsize=11)
    return figure


def steps(*texts: str) -> Figure:
    """Draw a row of boxes, with an arrow from each to the next."""
    figure, ax = blank(1.85 * len(texts), 1.2, (-0.1, 2.5 * len(texts) - 0.4), (-0.7, 0.7))
    for k, text in enumerate(texts):
        ax.add_patch(Rectangle((2.5 * k, -0.6), 2, 1.2, facecolor="white", edgecolor="0.35", lw=1.6))
        ax.text(2.5 * k + 1, 0, text, ha="center", va="center")
        if k:
            draw_arrow(ax, (2.5 * k - 0.5, 0), (2.5 * k, 0))
    return figure
