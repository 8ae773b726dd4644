"""The probability plots that show how well each fitted distribution follows its measurements."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ...core.common import Array
from ...core.display.fonts import add_fonts
from ...core.display.style import FAILED, plain
from ...inputs.marginal import Marginal
from ...inputs.measured import Fit
from ...inputs.measurements import Measurements

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The fitted curve reaches this many standard deviations out, which shows how far a rare failure lies beyond the data.
_CURVE_SCORES = np.linspace(-3.7, 3.7, 149)
_PLOTS_PER_ROW = 3
# A plot has at most about this many dots, which are thinned in the middle only.
_MOST_DOTS = 400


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
    import matplotlib.pyplot as plt

    columns = min(len(fits), _PLOTS_PER_ROW)
    rows = math.ceil(len(fits) / columns)
    size = (0.6 + 2.7 * columns, 2.8 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    for ax, (name, fit) in zip(axes.flat, fits.items(), strict=False):
        values, probabilities = plotting_positions(fit.measurements)
        scores = ndtri(probabilities)
        if len(values) > _MOST_DOTS:
            shown = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_DOTS)))
            values, scores = values[shown], scores[shown]
        ax.plot(_CURVE_SCORES, Marginal(name, fit.dist).value(_CURVE_SCORES), color=FAILED, label="distribution")
        ax.plot(scores, values, "o", color="0.2", ms=3, label="measurements")
        ax.set(xlabel="normal score", ylabel=plain(f"{name} ({units[name]})" if name in units else name))
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes.flat[len(fits) :]:
        ax.remove()
    axes[0, 0].legend(frameon=False, fontsize=8)
    add_fonts(figure)
    return figure
