"""The paper's three schematic figures, drawn afresh from their captions."""

from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..core.common import Array
from ..core.display.style import FAILED, KIND_COLOURS
from ..examples.problems import Monopile
from ..inputs.base import Inputs

# Each of the three inputs of Figure 1 has one of these colours.
_INPUT_COLOURS = ("#88CCEE", "#DDCC77", "#CC6677")


def draw_arrow(
    ax: Any, start: tuple[float, float], end: tuple[float, float], style: str = "->", colour: str = "0.2"
) -> None:
    """Draw an arrow, or with the ``style`` "-" a plain line."""
    properties = {"arrowstyle": style, "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 1.2}
    ax.annotate("", end, start, arrowprops=properties)


def orderings(inputs: Inputs) -> Figure:
    """Draw Figure 1: which of three inputs each standard normal depends on, for each cyclic ordering.

    The dependence is not assumed, but found by changing one input at a time and seeing which normals change.
    """
    figure, axes = plt.subplots(1, 3, figsize=(9, 3))
    x = inputs.sample(1, rng=0)
    for i, ax in enumerate(axes):
        order = np.roll(range(3), -i)
        u = inputs.to_standard(np.vstack([x, x + 1e-3 * np.eye(3)]), [inputs.names[j] for j in order])
        # The entry [k, j] tells whether the normal of input j depends on input k.
        depends = np.abs(u[1:] - u[0]) > 1e-9
        for row, j in enumerate(order):
            ax.text(-0.15, row, rf"$U_{j + 1}^{{\{{{i + 1}\}}}}$", ha="right", va="center", fontsize=13)
            ax.text(3.1, row, ("full", "", "independent")[row], va="center", style="italic")
            for column, k in enumerate(order):
                if depends[k, j]:
                    ax.add_patch(Rectangle((column, row - 0.42), 0.94, 0.84, facecolor=_INPUT_COLOURS[k], lw=0))
                    ax.text(column + 0.47, row, f"$X_{k + 1}$", ha="center", va="center", fontsize=13)
        ax.set(xlim=(-1.1, 5.3), ylim=(2.6, -0.6), aspect="equal")
        ax.set_title(rf"$T^{{\{{{i + 1}\}}}}$: ordering " + ", ".join(f"$X_{j + 1}$" for j in order))
        ax.axis("off")
    return figure


def flow() -> Figure:
    """Draw Figure 2: the flow chart from one reliability run to the four indices."""
    figure, ax = plt.subplots(figsize=(10, 3.6))

    def draw_box(x: float, y: float, width: float, text: str, colour: str = "0.35") -> None:
        ax.add_patch(Rectangle((x, y - 0.4), width, 0.8, facecolor="white", edgecolor=colour, lw=1.6))
        ax.text(x + width / 2, y, text, ha="center", va="center")

    # The left column shows the reliability run.
    steps = (
        "inputs $\\mathbf{X}$ and\nlimit state $g$",
        "one reliability run:\nMC, iCE or SUS",
        "failure samples\nand $p$",
    )
    for k, text in enumerate(steps):
        draw_box(0, 3 - 1.5 * k, 2, text, FAILED if k == 1 else "0.35")
    for top, bottom in pairwise((3, 1.5, 0)):
        draw_arrow(ax, (1, top - 0.4), (1, bottom + 0.4))

    # To its right, each of two orderings leads to a first-order index and a total.
    captions = {
        "S": "$S_i$\nfull first-order",
        "ST": "$S^T_i$\nfull total",
        "S_ind": "$S_{i,\\mathrm{ind}}$\nindependent first-order",
        "ST_ind": "$S^T_{i,\\mathrm{ind}}$\nindependent total",
    }
    ax.plot([2, 2.4, 2.4], [0, 0, 2.5], color="0.2", lw=1.2)
    for y, place, kinds in ((2.5, "first", ("S", "ST")), (0.5, "last", ("S_ind", "ST_ind"))):
        draw_arrow(ax, (2.4, y), (2.9, y))
        draw_box(2.9, y, 2, f"standard space\nwith $X_i$ {place}")
        for shift, kind, normals in zip((0.5, -0.5), kinds, ("U_i", r"\mathbf{U}_{\sim i}"), strict=True):
            draw_arrow(ax, (4.9, y), (5.5, y + shift))
            draw_box(5.5, y + shift, 2.1, f"density of ${normals}$\ngiven failure")
            draw_arrow(ax, (7.6, y + shift), (8.1, y + shift))
            draw_box(8.1, y + shift, 2.3, captions[kind], KIND_COLOURS[kind])

    ax.text(1, 3.65, "all model calls", ha="center", color=FAILED)
    ax.text(6.65, 3.65, "for each input $i$, with no further model calls", ha="center")
    ax.set(xlim=(-0.1, 10.5), ylim=(-0.5, 3.9))
    ax.axis("off")
    return figure


def monopile(pile: Monopile, strength: Array) -> Figure:
    """Draw Figure 5: the pile to scale, in ground that is shaded by the shear ``strength`` at each pile element."""
    figure, ax = plt.subplots(figsize=(5.2, 5.4))
    length = pile.LENGTH
    radius = pile.DIAMETER / 2
    height = pile.pile.load_height
    soil = ax.imshow(strength[:, None], extent=(-22, 22, length, 0), cmap="YlOrBr", vmin=0, aspect="equal", alpha=0.8)
    figure.colorbar(soil, shrink=0.42, anchor=(0, 0.06), label="shear strength $s(z)$ (kPa)")
    ax.add_patch(Rectangle((-radius, 0), 2 * radius, length, facecolor="0.75", edgecolor="0.1", lw=1.5))
    ax.add_patch(Rectangle((-radius, -height), 2 * radius, height, facecolor="0.95", edgecolor="0.4", ls="--"))

    # Each soil spring is a zigzag line that ends at a short wall.
    zigzag = 0.7 * np.r_[0, 0, [1, -1] * 4, 0, 0, 0]
    for depth in np.linspace(2, length - 2, 8):
        ax.plot(np.linspace(radius, radius + 7, len(zigzag)), depth + zigzag, color="0.1", lw=0.9)
        ax.plot([radius + 7] * 2, [depth - 1, depth + 1], color="0.1", lw=1.5)

    # The load and the dimensions are labelled.
    draw_arrow(ax, (-15, -height), (-radius, -height), "-|>", FAILED)
    ax.text(-21, -height - 1.5, r"$H \sim$ Gumbel$(A, B)$", color=FAILED)
    for top, bottom, text in ((0, length, rf"$\ell$ = {length:g} m"), (-height, 0, f"{height:g} m\n(assumed)")):
        draw_arrow(ax, (-7, top), (-7, bottom), "<->")
        ax.text(-8, (top + bottom) / 2, text, ha="right", va="center")
    ax.text(radius + 1, -height / 2, f"$D$ = {2 * radius:g} m\n$t$ = {pile.WALL:g} m", va="center")
    ax.text(21.5, -0.8, "mudline", ha="right")
    ax.text(11, 6, "soil\nsprings", va="center")
    ax.plot([-22, 22], [0, 0], color="0.1", lw=1)
    ax.set(xlim=(-22, 22), ylim=(length + 1, -height - 5), xticks=[], yticks=[0, 10, 20, 30], ylabel="depth $z$ (m)")
    ax.grid(False)
    ax.spines[:].set_visible(False)
    return figure
