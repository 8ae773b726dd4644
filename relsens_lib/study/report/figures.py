"""The report's figures of several panels. Each panel is complete by itself, so that a narrow screen can stack them."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from ... import plots
from ...basics.common import Array
from ...core.display.fonts import add_fonts
from ...core.display.style import FAILED, plain
from ...core.run import Run
from ...inputs.fitting.measured import Fit
from ...inputs.fitting.measurements import Measurements
from ...inputs.marginals.marginal import Marginal
from ..summary import Exhibits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A panel has this width and height in inches. Three fit side by side on a page.
_PANEL_SIZE = (2.6, 2.4)
_PANELS_PER_ROW = 3
# A fitted curve reaches this many standard deviations out, which shows how far a rare failure lies beyond the data.
_CURVE_SCORES = np.linspace(-3.7, 3.7, 149)
# A probability plot has at most about this many dots, which are thinned in the middle only.
_MOST_DOTS = 400
_MEASURED = "0.1"


def _panels(n: int) -> tuple["Figure", list["Axes"]]:
    """Return a figure with ``n`` panels of equal size, each in a subfigure of its own."""
    import matplotlib.pyplot as plt

    rows = math.ceil(n / _PANELS_PER_ROW)
    columns = math.ceil(n / rows)
    figure = plt.figure(figsize=np.multiply(_PANEL_SIZE, (columns, rows)), layout="constrained")
    axes = [part.subplots() for part in figure.subfigures(rows, columns, squeeze=False).flat[:n]]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _label_of(run: Run) -> dict[str, str]:
    return dict(zip(run.inputs.names, plots.axis_labels(run), strict=True))


def draw_curves(run: Run, exhibits: Exhibits) -> "Figure":
    """Draw the failure probability given each of the leading inputs."""
    figure, axes = _panels(len(exhibits.curves))
    for ax, (name, curve) in zip(axes, exhibits.curves.items(), strict=True):
        plots.draw_curve(ax, pd.DataFrame(curve, dtype=float), run, run.inputs.names.index(name))
        ax.set(xlabel=_label_of(run)[name], ylabel=plots.CURVE_LABEL)
    plots.finish_curves(axes, run.pf)
    add_fonts(figure)
    return figure


def draw_clouds(run: Run, exhibits: Exhibits) -> "Figure":
    """Draw the leading inputs overall, given failure and as measured: each alone, and then each pair."""
    clouds, labels = exhibits.clouds, _label_of(run)
    pairs = list(combinations(clouds, 2))
    figure, axes = _panels(len(clouds) + len(pairs))
    for ax, name in zip(axes, clouds, strict=False):
        plots.draw_histograms(ax, clouds[name])
        for rows in (table["rows"] for table in exhibits.measured if name in table["rows"]):
            ax.plot(rows[name], np.zeros(len(rows[name])), "|", color=_MEASURED, alpha=0.5, rasterized=True)
        ax.set(xlabel=labels[name], ylabel="density")
    for ax, (across, up) in zip(axes[len(clouds) :], pairs, strict=True):
        plots.draw_dots(ax, clouds[across], clouds[up])
        for table in (table for table in exhibits.measured if {across, up} <= set(table["rows"])):
            rows, failing = table["rows"], table["failing"]
            ax.scatter(rows[across], rows[up], s=2, color=_MEASURED, alpha=0.6, lw=0, rasterized=True)
            ax.scatter(failing[across], failing[up], s=18, facecolor="none", edgecolor=_MEASURED, lw=0.7)
        ax.set(xlabel=labels[across], ylabel=labels[up])
    add_fonts(figure)
    return figure


def draw_fitted_pairs(exhibits: Exhibits) -> "Figure":
    """Draw the rows of each fitted dependence in normal scores, and beside them as many draws from the fit."""
    pairs = exhibits.fitted_pairs
    figure, axes = _panels(2 * len(pairs))
    for k, pair in enumerate(pairs):
        reach = 1.05 * np.abs([pair["measured"], pair["fitted"]]).max()
        for ax, key, colour in zip(axes[k :: len(pairs)], ("measured", "fitted"), (_MEASURED, FAILED), strict=True):
            x, y = pair[key]
            ax.scatter(x, y, s=np.clip(4000 / len(x), 3, 12), color=colour, alpha=0.5, lw=0)
            across, up = map(plain, pair["names"])
            ax.set(xlabel=across, ylabel=up, xlim=(-reach, reach), ylim=(-reach, reach))
            ax.set_title(key, fontsize=10)
    add_fonts(figure)
    return figure


def plotting_positions(measurements: Measurements) -> tuple[Array, Array]:
    """Return the exact values in order, with an estimate of the probability below each."""
    values = np.sort(measurements.exact)
    low, high = measurements.censored.T
    if len(low) and np.isinf(high).all() and len(np.unique(low)) > 1:
        # Tests that were stopped at different times need the estimate of Kaplan and Meier.
        below = stats.ecdf(stats.CensoredData(values, right=low)).cdf.evaluate
        return values, (below(values) + below(np.nextafter(values, -np.inf))) / 2
    ranks = np.arange(len(values)) + np.searchsorted(np.sort(high), values, side="right")
    return values, (ranks + 0.5) / len(measurements)


def draw_probability_plots(fits: Mapping[str, Fit], units: Mapping[str, str]) -> "Figure":
    """Draw each input's measurements and its distribution against the normal score."""
    figure, axes = _panels(len(fits))
    for ax, (name, fit) in zip(axes, fits.items(), strict=True):
        values, probabilities = plotting_positions(fit.measurements)
        scores = ndtri(probabilities)
        if len(values) > _MOST_DOTS:
            shown = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_DOTS)))
            values, scores = values[shown], scores[shown]
        ax.plot(_CURVE_SCORES, Marginal(name, fit.dist).value(_CURVE_SCORES), color=FAILED, label="distribution")
        ax.plot(scores, values, "o", color=_MEASURED, ms=3, label="measurements")
        ax.set(xlabel="normal score", ylabel=plain(f"{name} ({units[name]})" if name in units else name))
    axes[0].legend(frameon=False, fontsize=8)
    add_fonts(figure)
    return figure
