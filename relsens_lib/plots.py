"""Figures of one run, with the inputs in their physical units.

Matplotlib is imported only when a figure is drawn, so that it does not slow down the import of the library.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .basics.common import Array
from .basics.weights import resample
from .core.display.fonts import add_fonts
from .core.display.style import FAILED, SAFE, plain
from .core.run import Run
from .decisions.fragility import Curve
from .indices.failures import Failures, input_shifts
from .inputs.base import Order, columns_of, stepped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CURVE_LABEL = "P(failure | input)"
# By default, curves are drawn for at most this many inputs, so that the panels stay legible on one page.
_MOST_CURVES = 8
# This many panels with a curve fit side by side.
_CURVES_PER_ROW = 4
# The axis of the curves goes no lower than this multiple of pf.
_LOWEST_MULTIPLE_OF_PF = 1e-3
# The axis of the curves goes no higher than this, which leaves a little room above a probability of 1.
_HIGHEST_AXIS_LIMIT = 1.5
# It reaches this factor beyond the curves.
_CURVE_MARGIN = 1.5
_LEAST_RANGE_WITHOUT_SMALL_TICKS = 100

# By default, the scatter plots show at most this many inputs, so that the panels stay legible on one page.
_MOST_SCATTERED_INPUTS = 4
# A scatter plot shows this many failure samples. They reveal the shape of the cloud without merging into a blot.
_FAILURE_DOTS = 600
# Behind the failure samples, it shows this many draws from the distribution of the inputs.
_BACKGROUND_DOTS = 1500
# The histogram of an input's distribution comes from this many draws, which make it smooth.
_HISTOGRAM_DRAWS = 20_000
# The bars of a histogram have this many edges.
_HISTOGRAM_EDGES = 40
# A histogram ends at this quantile, so that a long tail does not squeeze it.
_HISTOGRAM_END_QUANTILE = 0.999

# The axis of a learning history reaches at most this factor beyond the final result. The first bounds may span many
# orders of magnitude, which would hide the last ones.
_HISTORY_RANGE_FACTOR = 30


def _columns_to_draw(failures: Failures, names: Sequence[str] | None, most: int) -> Order:
    """Return the columns of the named inputs, or else of the ``most`` inputs that change most on failure."""
    if names is not None:
        return columns_of(failures.inputs, names)
    d = len(failures.inputs.names)
    if d <= most:
        return tuple(range(d))
    most_shifted = np.argsort(input_shifts(failures))[-most:]
    return tuple(sorted(most_shifted.tolist()))


def axis_labels(run: Run, units: Mapping[str, str] | None = None) -> list[str]:
    """Return the name of each input, with its unit if it has one."""
    units = run.inputs.units | dict(units or {})
    # This raises an error if a unit is given for a misspelt name.
    columns_of(run.inputs, list(units))
    return [plain(f"{name} ({units[name]})" if units.get(name) else name) for name in run.inputs.names]


def plot_failure_probability(
    run: Run, names: Sequence[str] | None = None, *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Draw P(F | X_i = x) against x, with a 95% band. A curve stops where the failure samples run out.

    ``conditional_pf`` returns the numbers.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    names : list of str, optional
        The inputs to draw. By default, these are the eight, at most, whose distribution changes most on failure.
    units : mapping, optional
        Maps input names to units for the axes, in addition to any units that the inputs already have.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> rs.plot_failure_probability(run, ["P"], units={"P": "kN"}).axes[0].get_xlabel()
    'P (kN)'
    """
    import matplotlib.pyplot as plt

    failures = Failures(run)
    chosen = _columns_to_draw(failures, names, _MOST_CURVES)
    labels = axis_labels(run, units)
    rows = math.ceil(len(chosen) / _CURVES_PER_ROW)
    columns = math.ceil(len(chosen) / rows)
    size = (1 + 2.4 * columns, 0.3 + 2.6 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained")
    for ax, j in zip(axes.flat, chosen, strict=False):
        draw_curve(ax, curve_table(failures, j), run, j)
        ax.set_xlabel(labels[j])
    for ax in axes.flat[len(chosen) :]:
        ax.remove()
    for ax in axes[:, 0]:
        ax.set_ylabel(CURVE_LABEL)
    finish_curves(figure.axes, run.pf)
    add_fonts(figure)
    return figure


def curve_table(failures: Failures, j: int) -> pd.DataFrame:
    """Return pf given input j, with its limits, over the range of that input."""
    estimator = Curve(failures, j)
    return estimator.table(estimator.default_values())


def draw_curve(ax: "Axes", table: pd.DataFrame, run: Run, j: int) -> None:
    """Draw a ``curve_table`` of input j, and pf as a dashed line."""
    curve = table.mask(table["estimate"].isna())
    marginal = stepped(run.inputs).get(j)
    if marginal and marginal.is_discrete:
        ax.vlines(curve["value"], curve["low"], curve["high"], color=FAILED, alpha=0.25, lw=6)
        ax.plot(curve["value"], curve["estimate"], "o", color=FAILED, ms=4)
    else:
        ax.fill_between(curve["value"], curve["low"], curve["high"], color=FAILED, alpha=0.25, lw=0)
        ax.plot(curve["value"], curve["estimate"], ".-", color=FAILED, ms=3)
    ax.axhline(run.pf, color="black", ls="--", lw=1, label="overall")
    ax.locator_params(axis="x", nbins=4)


def finish_curves(axes: Sequence["Axes"], pf: float) -> None:
    """Give the panels of the curves one logarithmic axis, and put the legend into the first."""
    lowest = min(ax.dataLim.minposy for ax in axes) / _CURVE_MARGIN
    highest = max(ax.dataLim.ymax for ax in axes) * _CURVE_MARGIN
    for ax in axes:
        ax.set(ylim=np.clip([lowest, highest], _LOWEST_MULTIPLE_OF_PF * pf, _HIGHEST_AXIS_LIMIT), yscale="log")
        # The small ticks take most of the time of drawing, and only a narrow range needs them.
        if highest / lowest > _LEAST_RANGE_WITHOUT_SMALL_TICKS:
            ax.yaxis.minorticks_off()
    axes[0].legend(frameon=False)


def plot_failure_samples(
    run: Run, names: Sequence[str] | None = None, *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Draw the failure samples over the distribution of the inputs, for each input and each pair.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    names : list of str, optional
        The inputs to draw. By default, these are the four, at most, whose distribution changes most on failure.
    units : mapping, optional
        Maps input names to units for the axes, in addition to any units that the inputs already have.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> len(rs.plot_failure_samples(run, ["P", "Y"]).axes)
    3
    """
    import matplotlib.pyplot as plt

    failures = Failures(run)
    chosen = _columns_to_draw(failures, names, _MOST_SCATTERED_INPUTS)
    labels = axis_labels(run, units)
    clouds = sample_clouds(failures, chosen)

    # The panels form a lower triangle, with histograms on the diagonal and scatter plots below it.
    k = len(chosen)
    size = (1.5 + 1.8 * k, 1.2 + 1.7 * k)
    figure, axes = plt.subplots(k, k, figsize=size, sharex="col", squeeze=False, layout="constrained")
    for (row, column), ax in np.ndenumerate(axes):
        i, j = chosen[row], chosen[column]
        if column > row:
            ax.remove()
            continue
        if column == row:
            draw_histograms(ax, clouds[column])
        else:
            draw_dots(ax, clouds[column], clouds[row])
            ax.set_ylabel(labels[i] if column == 0 else "")
            ax.tick_params(labelleft=column == 0)
        ax.set_xlabel(labels[j] if row == k - 1 else "")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper right", frameon=False)
    add_fonts(figure)
    return figure


def sample_clouds(failures: Failures, columns: Order) -> list[dict[str, Array]]:
    """Return for each of these inputs its values at the dots of a scatter plot, and its two histograms."""
    # The seed is fixed, so that a run always gives the same figure.
    rng = np.random.default_rng(0)
    background = failures.inputs.sample(_HISTOGRAM_DRAWS, rng=rng)
    failed = failures.x[resample(failures.weights, _FAILURE_DOTS, rng)]
    clouds = []
    for j in columns:
        both_samples = np.r_[background[:_FAILURE_DOTS, j], failed[:, j]]
        ends = np.quantile(both_samples, [0, _HISTOGRAM_END_QUANTILE])
        edges = np.histogram_bin_edges(ends, _HISTOGRAM_EDGES - 1)
        cloud = {
            "dots": background[:_BACKGROUND_DOTS, j],
            "failed_dots": failed[:, j],
            "edges": edges,
            "shares": np.histogram(background[:, j], edges)[0] / _HISTOGRAM_DRAWS,
            "failed_shares": np.histogram(failures.x[:, j], edges, weights=failures.weights)[0],
        }
        clouds.append(cloud)
    return clouds


def draw_histograms(ax: "Axes", cloud: Mapping[str, ArrayLike]) -> None:
    """Draw the distribution of one input of ``sample_clouds``, overall and given failure."""
    for key, colour, label in (("shares", SAFE, "all inputs"), ("failed_shares", FAILED, "given failure")):
        ax.stairs(cloud[key], cloud["edges"], fill=True, color=colour, alpha=0.6, label=label)
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=3)


def draw_dots(ax: "Axes", across: Mapping[str, ArrayLike], up: Mapping[str, ArrayLike]) -> None:
    """Draw one input of ``sample_clouds`` against another."""
    for key, colour in (("dots", SAFE), ("failed_dots", FAILED)):
        ax.scatter(across[key], up[key], s=4, color=colour, alpha=0.5, lw=0, rasterized=True)
    ax.locator_params(axis="x", nbins=3)


def plot_learning(run: Run) -> "Figure":
    """Draw pf and its 95% bounds against the model calls.

    Parameters
    ----------
    run : Run
        A run by ``active_learning``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import relsens_lib as rs
    >>> plane = rs.examples.linear([1], 3)
    >>> run = rs.active_learning(plane.limit_state, plane.inputs, rng=0)
    >>> rs.plot_learning(run).axes[0].get_xlabel()
    'model calls'
    """
    if not run.history:
        raise ValueError(f"Only a run by active_learning has a history to draw, and this one is by {run.method}")
    return history_figure(np.array(run.history))


def history_figure(history: Array, size: tuple[float, float] = (6, 3.2)) -> "Figure":
    """Draw the figure of ``plot_learning``. Each row of ``history`` has the calls, pf and its two bounds at a step."""
    import matplotlib.pyplot as plt

    calls, pf, low, high = history.T
    figure, ax = plt.subplots(figsize=size, layout="constrained")
    ax.fill_between(calls, low, high, color=FAILED, alpha=0.25, lw=0, label="95% bounds")
    ax.plot(calls, pf, ".-", color=FAILED, label="estimate")
    ax.set(xlabel="model calls", ylabel="failure probability")
    if pf[-1]:
        shown = np.clip(history[:, 1:], pf[-1] / _HISTORY_RANGE_FACTOR, _HISTORY_RANGE_FACTOR * high[-1])
        ax.set_ylim(shown.min() / 1.2, shown.max() * 1.2)
        ax.set_yscale("log")
    ax.legend(frameon=False)
    return figure
