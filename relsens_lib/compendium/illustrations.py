"""Pictures of how the methods and the models work, from arrays that the notebooks compute."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, permutations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from scipy import stats

from ..core.common import Array
from ..core.display.style import FAILED, KIND_COLOURS, KIND_LABELS, SAFE
from ..examples.problems import Monopile
from ..inputs.base import Inputs
from .charts import COLOURS, SPARE_COLOURS, TRUE_VALUE, colours, dashed, label_in_plain_numbers, legend_on_top
from .diagrams import draw_arrow

# The figures of a sampler show at most this many points in a panel, since more would merge into a blot.
MOST_DOTS = 1500
# The levels of a sampler are drawn on this grid along each axis of standard normal space.
_LEVELS_AXIS = np.linspace(-4, 6, 200)
# The search for hidden modes needs a wider grid, because it inflates its points.
_SEARCH_AXIS = np.linspace(-9, 9, 360)
# A section through a failure domain spans these standard deviations of each input.
_SECTION_AXIS = np.linspace(-5, 4, 250)
# A circle of this radius holds 99% of two independent standard normals.
_RADIUS_OF_99_PERCENT = 3.03
# These chances of failure lie at 2, 1 and 0 standard deviations from a surrogate's predicted edge, on either side.
_CHANCE_CONTOURS = [0.025, 0.16, 0.5, 0.84, 0.975]


def evaluate_on_grid(g: Callable[[Array], Array], axis: Array) -> Array:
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
    g_on_grid = evaluate_on_grid(g, axis)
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
    g_on_grid = evaluate_on_grid(g, _SEARCH_AXIS)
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
    g_on_grid = evaluate_on_grid(g, axis)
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


def decomposition(axis: Array, values: Array) -> Figure:
    """Split ``values`` on a square grid into the terms of its two inputs and their interaction, and draw all four.

    Each node of ``axis`` must stand for the same probability.
    """
    centred = values - values.mean()
    first = np.broadcast_to(centred.mean(axis=0), values.shape)
    second = np.broadcast_to(centred.mean(axis=1)[:, None], values.shape)
    terms = {r"\psi - \psi_0": centred, r"\psi_1": first, r"\psi_2": second, r"\psi_{12}": centred - first - second}
    figure, axes = plt.subplots(1, len(terms), figsize=(9.5, 2.9), sharey=True)
    for ax, (symbol, term) in zip(axes, terms.items(), strict=True):
        ax.pcolormesh(axis, axis, term, cmap="RdBu_r", vmin=-1, vmax=1, rasterized=True)
        ax.set(title=f"${symbol}$\n{term.var() / values.var():.0%} of the variance", xlabel="$X_1$", aspect="equal")
    axes[0].set_ylabel("$X_2$")
    return figure


def normal_score(distribution: Any, value: float) -> Figure:
    """Draw how one ``value`` of an input is mapped to the standard normal value with the same probability."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.9), sharey=True)
    x = np.linspace(0, 2 * value, 200)
    z = np.linspace(-3, 3, 200)
    probability = distribution.cdf(value)
    score = stats.norm.ppf(probability)
    left.plot(x, distribution.cdf(x), color="0.2", lw=2)
    right.plot(z, stats.norm.cdf(z), color="0.2", lw=2)
    draw_arrow(left, (value, 0), (value, probability), colour=FAILED)
    draw_arrow(left, (value, probability), (x[-1], probability), colour=FAILED)
    draw_arrow(right, (z[0], probability), (score, probability), colour=FAILED)
    draw_arrow(right, (score, probability), (score, 0), colour=FAILED)
    left.set(title="The input, $F(x)$", xlabel="value $x$", ylabel="probability", xlim=x[[0, -1]], ylim=(0, 1.02))
    right.set(title=r"A standard normal, $\Phi(z)$", xlabel="normal score $z$", xlim=z[[0, -1]])
    return figure


def given_failure(samples: Array) -> Figure:
    """Draw a histogram of each standard normal among the failure ``samples``, over its density among all points."""
    figure, axes = plt.subplots(1, samples.shape[1], figsize=(9, 2.7), sharey=True, squeeze=False)
    edges = np.linspace(-4, 5, 46)
    for i, ax in enumerate(axes.flat):
        ax.fill_between(edges, stats.norm.pdf(edges), color=SAFE, alpha=0.5, lw=0, label="all points")
        ax.hist(samples[:, i], edges, density=True, color=FAILED, alpha=0.7, lw=0, label="failure samples")
        ax.set_xlabel(f"$u_{i + 1}$")
    axes[0, 0].set_ylabel("density")
    legend_on_top(figure, axes[0, 0])
    return figure


def kernels(samples: Array, bandwidths: Sequence[float]) -> Figure:
    """Draw a normal kernel on each of a few ``samples``, and the sum of the kernels, for each bandwidth."""
    figure, axes = plt.subplots(1, len(bandwidths), figsize=(9, 2.7), sharey=True)
    u = np.linspace(samples.min() - 1.5, samples.max() + 1.5, 400)
    for ax, bandwidth in zip(axes, bandwidths, strict=True):
        bumps = stats.norm.pdf(u[:, None], samples, bandwidth) / len(samples)
        ax.plot(u, bumps, color=SAFE, lw=0.7)
        ax.plot(u, bumps.sum(axis=1), color=FAILED, lw=2)
        ax.plot(samples, np.zeros_like(samples), "|", color="black", ms=8, mew=1)
        ax.set(title=f"$h$ = {bandwidth:g}", xlabel="$u_1$")
    axes[0].set_ylabel("estimated density")
    return figure


def sections(g: Callable[[Array], Array], inputs: Inputs, values: Sequence[float]) -> Figure:
    """Draw the failure domain in the plane of the first and the last input, for each of ``values`` of the second.

    The values are normal scores, and any further inputs are held fixed. An ellipse outlines the likely cases.
    """
    names = inputs.names
    order = [names[1], names[0], *names[:1:-1]]
    figure, axes = plt.subplots(1, len(values), figsize=(9, 3.2), sharey=True)
    cases = inputs.sample(MOST_DOTS, rng=0)
    first, last = np.meshgrid(*(cases[:, j].mean() + cases[:, j].std() * _SECTION_AXIS for j in (0, -1)))
    angles = np.linspace(0, 2 * np.pi, 100)
    for ax, value in zip(axes, values, strict=True):
        circle = np.zeros((len(angles), len(names)))
        circle[:, 0] = _RADIUS_OF_99_PERCENT * np.cos(angles)
        circle[:, -1] = _RADIUS_OF_99_PERCENT * np.sin(angles)
        circle[:, 1] = value
        outline = inputs.from_standard(circle, order)
        points = np.tile(np.median(outline, axis=0), (first.size, 1))
        points[:, 0] = first.ravel()
        points[:, -1] = last.ravel()
        margins = g(points).reshape(first.shape)
        if (margins <= 0).any():
            ax.contourf(first, last, margins, [margins.min() - 1, 0], colors=[FAILED], alpha=0.45)
        ax.fill(outline[:, 0], outline[:, -1], color=SAFE, alpha=0.4, lw=0)
        ax.set(title=f"{names[1]} = {outline[0, 1]:.3g}", xlabel=names[0])
    axes[0].set_ylabel(names[-1])
    return figure


def strips(values: pd.Series, xlabel: str, reference: float | None = 1) -> Figure:
    """Draw a row of dots on a logarithmic axis for each label in the index of ``values``."""
    labels = list(values.index.unique())
    figure, ax = plt.subplots(figsize=(8, 1.6 + 0.25 * len(labels)))
    for row, label in enumerate(labels):
        heights = row + np.linspace(-0.3, 0.3, len(values[label]))
        ax.scatter(values[label], heights, s=7, color=COLOURS.get(label, SPARE_COLOURS[0]), alpha=0.7, lw=0)
    if reference is not None:
        ax.axvline(reference, **TRUE_VALUE)
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xscale="log", xlabel=xlabel, ylim=(len(labels) - 0.5, -0.5))
    label_in_plain_numbers(ax)
    return figure


def families(samples: Array, ancestors: Array) -> Figure:
    """Draw failure samples in two dimensions, with a colour for each of the five largest families."""
    figure, ax = plt.subplots(figsize=(5.5, 3.8))
    ax.scatter(samples[:, 0], samples[:, 1], s=10, color=SAFE, alpha=0.5, lw=0)
    largest = pd.Series(ancestors).value_counts().index[:5]
    for ancestor, colour in zip(largest, SPARE_COLOURS, strict=False):
        ax.plot(*samples[ancestors == ancestor].T, "o", ms=5.5, color=colour, mec="white", mew=0.4)
    ax.set(xlabel="$u_1$", ylabel="$u_2$")
    return figure


def gains(names: Sequence[str], closed_index: Callable[[Sequence[str]], float]) -> Figure:
    """Draw a bar for each order of learning the inputs, split by what each input adds to the ``closed_index``."""
    orders = list(permutations(names))
    figure, ax = plt.subplots(figsize=(7, 1.1 + 0.33 * len(orders)))
    for row, order in enumerate(orders):
        reached = [0, *(closed_index(order[: k + 1]) for k in range(len(order)))]
        for name, (before, after) in zip(order, pairwise(reached), strict=True):
            ax.barh(row, after - before, left=before, color=colours(names)[name], label=None if row else name)
    ax.set_yticks(range(len(orders)), [", ".join(order) for order in orders])
    ax.set(xlabel="closed index", ylabel="order of learning", ylim=(len(orders) - 0.5, -0.5))
    ax.grid(False)
    legend_on_top(figure, ax)
    return figure


def slice_means(x: Array, output: Array, slices: int = 20) -> Figure:
    """Draw an output against each input, with its mean in each of some slices of equal probability."""
    figure, axes = plt.subplots(1, x.shape[1], figsize=(9, 2.9), sharey=True, squeeze=False)
    for i, ax in enumerate(axes.flat):
        ax.scatter(x[:MOST_DOTS, i], output[:MOST_DOTS], s=4, color=SAFE, alpha=0.6, lw=0, rasterized=True)
        means = pd.DataFrame({"x": x[:, i], "output": output}).groupby(pd.qcut(x[:, i], slices, labels=False)).mean()
        ax.plot(means["x"], means["output"], color=KIND_COLOURS["S"], lw=2.5)
        ax.set_xlabel(f"$X_{i + 1}$")
    axes[0, 0].set_ylabel("output")
    return figure


def surrogate_on_a_line(g: Callable[[Array], Array], called: Sequence[float]) -> Figure:
    """Draw a Gaussian process of one input, before and after one more call at the point where its mean crosses 0."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True)
    u = np.linspace(min(called) - 0.5, max(called) + 0.5, 400)
    points = np.array(called, dtype=float)

    def kernel(a: Array, b: Array) -> Array:
        return 9 * np.exp(-(np.subtract.outer(a, b) ** 2) / 8)

    for ax in axes:
        weights = np.linalg.solve(kernel(points, points), kernel(points, u))
        mean = g(points) @ weights
        std = np.sqrt(np.abs(kernel(u, u).diagonal() - (weights * kernel(points, u)).sum(axis=0)))
        ax.fill_between(u, mean - 2 * std, mean + 2 * std, color=KIND_COLOURS["S_ind"], alpha=0.4, lw=0, label="doubt")
        ax.plot(u, mean, color=KIND_COLOURS["S"], lw=2, label="surrogate")
        ax.plot(u, g(u), **dashed("true margin"))
        ax.plot(points, g(points), "o", color="black", label="calls")
        ax.axhline(0, color=FAILED, lw=1)
        ax.set(title=f"{len(points)} calls", xlabel="$u$")
        points = np.append(points, u[np.abs(mean).argmin()])
    axes[0].set_ylabel("margin $g$")
    legend_on_top(figure, axes[0])
    return figure
