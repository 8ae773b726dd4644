"""Pictures of how the methods and the models work, from arrays that the notebooks compute."""

from collections.abc import Callable, Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from ..core.common import Array
from ..core.display.style import FAILED, KIND_COLOURS, KIND_LABELS, SAFE
from ..examples.problems import Monopile
from .figures import legend_on_top

# The figures of a sampler show at most this many points in a panel, since more would merge into a blot.
MOST_DOTS = 1500
# The levels of a sampler are drawn on this grid along each axis of standard normal space.
_LEVELS_AXIS = np.linspace(-4, 6, 200)
# The search for hidden modes needs a wider grid, because it inflates its points.
_SEARCH_AXIS = np.linspace(-9, 9, 360)
# These chances of failure lie at 2, 1 and 0 standard deviations from a surrogate's predicted edge, on either side.
_CHANCE_CONTOURS = [0.025, 0.16, 0.5, 0.84, 0.975]


def _evaluate_on_grid(g: Callable[[Array], Array], axis: Array) -> Array:
    """Evaluate a function of two inputs on the square grid of ``axis``, in the layout that contour plots take."""
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return g(points).reshape(len(axis), -1)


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


def index_curves(curves: pd.DataFrame, xlabel: str) -> Figure:
    """Draw indices against a parameter, with a panel for each input. The columns of ``curves`` are (input, kind)."""
    names = curves.columns.unique(0)
    figure, axes = plt.subplots(1, len(names), figsize=(4 * len(names), 3.1), sharey=True)
    for name, ax in zip(names, axes, strict=True):
        for kind, curve in curves[name].items():
            ax.plot(curve, "--" if "ind" in kind else "-", color=KIND_COLOURS[kind], label=KIND_LABELS[kind], lw=2)
        ax.set(title=name, xlabel=xlabel)
        ax.locator_params(axis="x", nbins=6)
    axes[0].set_ylabel("index")
    legend_on_top(figure, axes[0])
    return figure


def densities(u: Array, normal: Array, estimated: Array, exact: Array, pf: float) -> Figure:
    """Draw the density of one standard normal overall and given failure, and the P(F | u) that their ratio gives.

    ``normal`` is the overall density at ``u``. ``estimated`` and ``exact`` are densities given failure.
    """
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2))
    left.fill_between(u, normal, color=SAFE, alpha=0.5, lw=0, label=r"all points, $\varphi$")
    left.plot(u, estimated, color=FAILED, lw=2, label=r"given failure, estimated, $\hat f$")
    left.plot(u, exact, "--", color="black", lw=1, label="given failure, exact")
    left.set(title="Two densities", xlabel="$u_1$", ylabel="density")
    right.plot(u, pf * estimated / normal, color=FAILED, lw=2)
    right.plot(u, pf * exact / normal, "--", color="black", lw=1)
    right.set(title="Their ratio, times $p$", xlabel="$u_1$", ylabel="failure probability given $u_1$", ylim=(0, 1.3))
    legend_on_top(figure, left)
    return figure


def blurred_edge(axis: Array, g: Array, probability: Array, distance: Array, across: Array) -> Figure:
    """Draw an estimate of the failure probability given two normals, to show how it blurs the edge g = 0.

    ``g`` and ``probability`` are values on the square grid of ``axis``. ``across`` holds the estimate along a line that
    crosses the edge, at each ``distance`` into the failure domain.
    """
    g, probability = (values.reshape(len(axis), len(axis)) for values in (g, probability))
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5))
    shades = left.contourf(axis, axis, probability, [0.05, 0.25, 0.5, 0.75, 1, 1.5], cmap="OrRd", extend="max")
    figure.colorbar(shades, label="estimated failure probability")
    left.contour(axis, axis, g, [0], colors="black", linestyles="--", linewidths=1)
    left.set(title="From above; the edge $g = 0$ is dashed", xlabel="$u_1$", ylabel="$u_2$", aspect="equal")
    right.plot(distance, across, color=FAILED, lw=2, label="estimated")
    right.plot(distance, distance >= 0, "--", color="black", lw=1, label="exact")
    right.set(title="Across the edge", xlabel="distance into the failure domain", ylabel="failure probability")
    right.locator_params(axis="x", nbins=5)
    right.legend(frameon=False)
    return figure


def levels(g: Callable[[Array], Array], panels: Mapping[str, tuple[Array, float]]) -> Figure:
    """Draw the levels of an adaptive sampler in two standard normals.

    ``panels`` maps each title to a level's points (n, 2) and its threshold of g. A threshold above 0 is drawn dashed.
    """
    figure, axes = plt.subplots(1, len(panels), figsize=(0.4 + 2.3 * len(panels), 3), sharey=True, squeeze=False)
    axis = _LEVELS_AXIS
    g_on_grid = _evaluate_on_grid(g, axis)
    for ax, (title, (points, threshold)) in zip(axes.flat, panels.items(), strict=True):
        shown = points[np.linspace(0, len(points) - 1, MOST_DOTS).astype(int)]
        ax.scatter(*shown.T, s=4, c=np.where(g(shown) <= 0, FAILED, SAFE), alpha=0.6, lw=0, rasterized=True)
        ax.contour(axis, axis, g_on_grid, [0], colors="black", linewidths=1.2)
        if threshold > 0:
            ax.contour(axis, axis, g_on_grid, [threshold], colors="black", linestyles="--", linewidths=1)
        ax.set(title=title, xlabel="$u_1$", aspect="equal", xlim=axis[[0, -1]], ylim=axis[[0, -1]])
    axes[0, 0].set_ylabel("$u_2$")
    return figure


def search(g: Callable[[Array], Array], trapped: Array, inflated: Array, trail: Array, cured: Array) -> Figure:
    """Draw the search for a hidden failure mode in two standard normals.

    The outer panels show the failure samples before the search (``trapped``) and after it (``cured``). The middle one
    shows the search's ``inflated`` points, and the ``trail`` along which it traces one failure towards the origin.
    """
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), sharey=True)
    g_on_grid = _evaluate_on_grid(g, _SEARCH_AXIS)
    panels = {"Following $g$ downhill": trapped, "Inflated points, and one trace": inflated, "After the search": cured}
    for ax, (title, points) in zip(axes, panels.items(), strict=True):
        shown = points[:: 1 + len(points) // MOST_DOTS]
        ax.scatter(*shown.T, s=6, c=np.where(g(shown) <= 0, FAILED, SAFE), alpha=0.7, lw=0, rasterized=True)
        ax.contour(_SEARCH_AXIS, _SEARCH_AXIS, np.sign(g_on_grid), [0], colors="black", linewidths=1.2)
        limits = _SEARCH_AXIS[[0, -1]]
        ax.set(title=title, xlabel="$u_1$", aspect="equal", xlim=limits, ylim=limits)
    axes[1].plot(*trail.T, "o-", color=KIND_COLOURS["S"], ms=3.5)
    axes[0].set_ylabel("$u_2$")
    return figure


def learning(g: Callable[[Array], Array], axis: Array, panels: Mapping[str, tuple[Array, Array | None]]) -> Figure:
    """Draw stages of active learning in two standard normals.

    ``panels`` maps each title to the points (n, 2) at which the model was called, and to the surrogate's chance of
    failure on the square grid of ``axis``, or None if there is no surrogate.
    """
    figure, axes = plt.subplots(1, len(panels), figsize=(1.2 + 2.8 * len(panels), 3.3), sharey=True)
    g_on_grid = _evaluate_on_grid(g, axis)
    for ax, (title, (points, chance)) in zip(axes, panels.items(), strict=True):
        if chance is not None:
            chance_on_grid = chance.reshape(g_on_grid.shape)
            shades = ax.contourf(axis, axis, chance_on_grid, _CHANCE_CONTOURS, cmap="OrRd", extend="max")
        ax.contour(axis, axis, np.sign(g_on_grid), [0], colors="black", linewidths=1.2)
        ax.scatter(*points.T, s=22, c=np.where(g(points) <= 0, "black", "white"), edgecolors="black", lw=0.8, zorder=3)
        ax.set(title=title, xlabel="$u_1$", aspect="equal", xlim=axis[[0, -1]], ylim=axis[[0, -1]])
    axes[0].set_ylabel("$u_2$")
    figure.colorbar(shades, ax=axes, label="chance of failure", shrink=0.8)
    return figure


def against_radius(panels: Mapping[str, tuple[pd.Series, float]]) -> Figure:
    """Draw the plain count of pairs against their radius, relative to the exact q.

    ``panels`` maps each title to the estimates of q, which are indexed by the radius, and to the exact q.
    """
    figure, axes = plt.subplots(1, len(panels), figsize=(9, 3.2), sharey=True)
    for ax, (title, (estimates, exact)) in zip(axes, panels.items(), strict=True):
        ax.plot(estimates / exact, "o-", color=FAILED, label="count of pairs")
        ax.axhline(1, color="black", ls="--", lw=1, label="exact")
        ax.set(title=title, xlabel="radius $h$", xlim=(0, None))
    axes[0].set_ylabel(r"$\hat q(h)$ over the exact $q$")
    legend_on_top(figure, axes[0])
    return figure


def pile_profiles(pile: Monopile, x: Array) -> Figure:
    """Draw the soil's strength, the deflection and the bending moment along the pile, for each row of ``x``."""
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.8), sharey=True)
    response = pile.response(x)
    nodes = pile.pile.nodes
    for k, colour in enumerate(sns.color_palette("viridis", len(x))):
        axes[0].plot(pile.shear_strength(x)[k], pile.pile.midpoints, color="0.3")
        axes[1].plot(1000 * response.deflection[k], nodes, color=colour, label=f"H = {x[k, 4]:,.0f} kN")
        axes[2].plot(response.moment[k] / 1000, nodes, color=colour)
    limiting_moment = pile.STRESS_LIMIT * pile.section_modulus
    axes[2].axvline(limiting_moment, color=FAILED, ls="--")
    axes[2].text(limiting_moment, 28, f"{pile.STRESS_LIMIT:.0f} MPa ", color=FAILED, ha="right")
    axes[0].set(xlabel="shear strength (kPa)", ylabel="depth (m)", ylim=(pile.LENGTH, 0))
    axes[1].set_xlabel("deflection (mm)")
    axes[2].set_xlabel("bending moment (MNm)")
    legend_on_top(figure, axes[1])
    return figure


def evened_out(u: Array, y: Array) -> Figure:
    """Draw failure samples in two dimensions, before and after the change of variables of ``pairs``."""
    figure, axes = plt.subplots(1, 2, figsize=(7, 3.2))
    for ax, points, symbol in zip(axes, (u, y), "uy", strict=True):
        ax.scatter(*points[::4].T, s=3, color=FAILED, alpha=0.5, lw=0, rasterized=True)
        ax.set(xlabel=f"${symbol}_1$", ylabel=f"${symbol}_2$", aspect="equal")
    return figure
