"""The notebooks' plots of repeated runs. They take the tables of runs that the module ``tables`` describes."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from ..core.display.style import KIND_LABELS
from .tables import KINDS

# Each method and estimator has one colour everywhere, from Paul Tol's colour-blind-safe schemes.
COLOURS = {
    "Mara": "#999933",
    "Mara, Saltelli's form": "#663300",
    "Kucherenko": "#AA4499",
    "FS (MC)": "#0077BB",
    "FS (iCE)": "#117733",
    "FS (SUS)": "#332288",
    "Monte Carlo, pairs": "#33BBEE",
    "our cross-entropy, pairs": "#EE7733",
    "our subset simulation, pairs": "#882255",
    "active learning": "#000000",
    "the paper's": "#555555",
    "kde": "#CC6677",
    "pairs": "#44AA99",
    "redraw": "#DDAA33",
}
# The axis of relative errors is linear up to this many percent, and logarithmic beyond. The tightest boxes are about
# that wide.
LINEAR_RANGE_PERCENT = 2
_ERROR_TICKS = [-1000, -100, -30, -10, -2, 0, 2, 10, 30, 100, 1000]
_BOX_STYLE = {"palette": COLOURS, "saturation": 1, "fill": False, "gap": 0.15, "fliersize": 2}
_TRUE_LINE_STYLE: dict[str, Any] = {"color": "black", "lw": 0.8, "ls": "--", "label": "true value", "zorder": 0.9}


def legend_on_top(figure: Figure, ax: Any, columns: int = 6) -> None:
    """Replace the panels' legends by that of ``ax``, above the figure."""
    handles, labels = ax.get_legend_handles_labels()
    for panel in figure.axes:
        if legend := panel.get_legend():
            legend.remove()
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def error_boxes(runs: pd.DataFrame, hue: str = "method") -> Figure:
    """Draw box plots of relative errors, with a panel for each kind of index and a box for each input and method."""
    figure, axes = plt.subplots(2, 2, figsize=(9, 7))
    names = list(runs["input"].unique())
    methods = list(runs[hue].unique())
    errors = runs.assign(error=100 * (runs["estimate"] / runs["reference"] - 1))
    for letter, kind, ax in zip("abcd", KINDS, axes.flat, strict=True):
        of_kind = errors[errors["kind"] == kind]
        sns.boxplot(of_kind, x="input", y="error", hue=hue, order=names, hue_order=methods, ax=ax, **_BOX_STYLE)
        ax.axhline(0, **_TRUE_LINE_STYLE)
        ax.set_yscale("symlog", linthresh=LINEAR_RANGE_PERCENT, linscale=0.5)
        ax.set_yticks(_ERROR_TICKS, [f"{tick:+,}" if tick else "0" for tick in _ERROR_TICKS])
        finite = of_kind["error"][np.isfinite(of_kind["error"])]
        ax.set_ylim(1.5 * min(finite.min(), -10), 1.5 * max(finite.max(), 10))
        truth = of_kind.groupby("input")["reference"].first()
        ax.set_xticks(range(len(names)), [f"{name}\n{truth[name]:#.3g}" for name in names])
        ax.set(xlabel="input, and its true index", ylabel="error (% of the true index)")
        ax.set_title(f"({letter}) {KIND_LABELS[kind]}", loc="left")
    legend_on_top(figure, axes[0, 1])
    return figure


def bootstrap_boxes(copies: pd.DataFrame) -> Figure:
    """Draw box plots of bootstrap estimates, with a panel for each first-order index and a box for each method."""
    names = copies["input"].unique()
    figure, axes = plt.subplots(2, len(names), figsize=(9.5, 5.6), squeeze=False)
    for letter, kind, row in zip("ab", KINDS[:2], axes, strict=True):
        for name, ax in zip(names, row, strict=True):
            of_index = copies[(copies["kind"] == kind) & (copies["input"] == name)]
            sns.boxplot(of_index, x="input", y="estimate", hue="method", ax=ax, **_BOX_STYLE)
            ax.axhline(of_index["reference"].iloc[0], **_TRUE_LINE_STYLE)
            ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True, useOffset=False)
            ax.set(xlabel="", ylabel="")
        row[0].set_ylabel(f"({letter}) {KIND_LABELS[kind]}")
    legend_on_top(figure, axes[0, 0])
    return figure


def error_curves(panels: dict[str, pd.DataFrame], *, x: str, y: str, hue: str) -> Figure:
    """Draw the column ``y`` against ``x`` on a logarithmic axis, with a line for each value of the column ``hue``.

    ``panels`` maps the title of each panel to its table. The panels stand two in a row.
    """
    rows = math.ceil(len(panels) / 2)
    columns = min(len(panels), 2)
    figure, axes = plt.subplots(rows, columns, figsize=(1 + 4 * columns, 0.6 + 3 * rows), sharey="row", squeeze=False)
    for ax, (title, table) in zip(axes.flat, panels.items(), strict=False):
        # The two pick-freeze methods have dashed lines.
        dashes = {label: (3, 2) if label.startswith(("Mara", "Kucherenko")) else "" for label in table[hue]}
        sns.lineplot(table, x=x, y=y, hue=hue, style=hue, markers=True, ms=7, dashes=dashes, palette=COLOURS, ax=ax)
        has_wide_range = table[x].max() > 100 * table[x].min()
        ax.set(title=title, yscale="log", xscale="log" if has_wide_range else "linear")
    legend_on_top(figure, axes[0, 0], columns=4)
    return figure


def intervals(runs: pd.DataFrame) -> Figure:
    """Draw the interval of one index in each run, with a panel for each method. Those that miss are black."""
    methods = runs.groupby("method", sort=False)
    figure, axes = plt.subplots(1, len(methods), figsize=(9.5, 3.3))
    for ax, (method, of_method) in zip(axes, methods, strict=True):
        holds_true_value = of_method["reference"].between(of_method["low"], of_method["high"])
        covering = of_method[holds_true_value]
        misses = of_method[~holds_true_value]
        ax.vlines(covering["run"], covering["low"], covering["high"], color=COLOURS[method], lw=0.8, alpha=0.7)
        ax.vlines(misses["run"], misses["low"], misses["high"], color="black", lw=1.5)
        ax.plot(misses["run"], misses["estimate"], "x", color="black", ms=6, mew=1.5, label="misses the true value")
        ax.axhline(of_method["reference"].iloc[0], **_TRUE_LINE_STYLE)
        ax.set(title=f"{method}\n{len(misses)} of {len(of_method)} miss", xlabel="run")
    axes[0].set_ylabel(f"{KIND_LABELS[runs['kind'].iloc[0]]} of {runs['input'].iloc[0]}")
    legend_on_top(figure, axes[0])
    return figure
