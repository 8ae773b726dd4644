"""Pictures of one run, in the inputs' own units."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .core.common import UPPER_LEVEL, Array
from .core.display.fonts import add_fonts
from .core.display.style import FAILED, SAFE, plain
from .core.orderings import moved_first
from .core.run import Run
from .core.weights import effective_size, resample
from .indices.estimate import fold_influence
from .indices.failures import Failures, input_shifts
from .inputs.base import Order, columns_of, from_ordered, stepped
from .inputs.marginal import normal_mass

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BIN, _USUAL = 0.25, 3  # normal scores: the width of a bin, and how far the bins reach at least
_FEWEST_IN_A_BIN = 8  # effective samples, which give a probability to a third
_MOST_CURVES, _CURVES_IN_A_ROW, _MOST_SCATTERED = 8, 4, 4  # inputs, which keep the panels legible on one page
_LOWEST, _HIGHEST = 1e-3, 1.5  # of the axis of a curve: times pf, and a little above certainty
_FAILED_DOTS, _OTHER_DOTS = 600, 1500  # show a cloud's shape, and do not yet merge into a blot
_DRAWS, _BARS = 20_000, 40  # of the inputs' own histogram, which is then smooth
_SHOWN = 0.999  # the quantile at which a histogram ends, so that a long tail does not squeeze it
_WIDEST = 30  # times the last pf; the first bounds may span many orders of magnitude, which would hide the last


def _chosen(failures: Failures, names: Sequence[str] | None, most: int) -> Order:
    """The named inputs, or else those whose distribution changes most on failure."""
    if names is not None:
        return columns_of(failures.inputs, names)
    d = len(failures.inputs.names)
    if d <= most:
        return tuple(range(d))
    return tuple(sorted(np.argsort(input_shifts(failures))[-most:].tolist()))


def _axis_labels(run: Run, units: Mapping[str, str] | None) -> list[str]:
    """Each input's name, with its unit if it has one."""
    units = run.inputs.units | dict(units or {})
    columns_of(run.inputs, list(units))  # refuses a misspelt name
    return [plain(f"{name} ({units[name]})" if units.get(name) else name) for name in run.inputs.names]


def _conditional_probability(failures: Failures, j: int) -> pd.DataFrame:
    """P(F | X_j) by Bayes' rule, in bins of the input's normal score, with 95% limits."""
    question = moved_first((j,), len(failures.inputs.names))
    z = failures.coordinates.standard(*question)[:, 0]
    edges = np.arange(np.floor(min(z.min(), -_USUAL)), max(z.max(), _USUAL) + _BIN, _BIN)
    if law := stepped(failures.inputs).get(j):  # a value that has a probability of its own is one bin
        edges = law.between_steps(edges)
    centres = np.zeros((len(edges) - 1, len(question.order)))
    centres[:, j] = (edges[:-1] + edges[1:]) / 2
    rows = []
    for x, low, high in zip(
        from_ordered(failures.inputs, centres, question.order)[:, j], edges, edges[1:], strict=False
    ):
        inside = (z >= low) & (z < high)
        if effective_size(failures.weights[inside]) < _FEWEST_IN_A_BIN:
            rows.append((x, np.nan, np.nan, np.nan))
            continue
        share = failures.weights @ inside
        influence = fold_influence(failures.weights * (inside / share - 1), failures.folds, failures.shares)
        error = np.sqrt(((influence + failures.pf_influence) ** 2).sum() + failures.pf_variance)
        p = failures.pf * share / normal_mass(low, high)
        factor = np.exp(stdtrit(failures.freedom, UPPER_LEVEL) * error)
        rows.append((x, *np.minimum([p, p / factor, p * factor], 1)))
    return pd.DataFrame(rows, columns=["x", "p", "low", "high"])


def plot_failure_probability(
    run: Run, names: Sequence[str] | None = None, *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Draw P(F | X_i = x) against x, with a 95% band. A curve stops where the failure samples run out.

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning.
    names : list of str, optional
        The inputs to draw. By default, up to eight that failure moves most.
    units : mapping, optional
        Units for the axes, besides those of the inputs.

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
    return draw_failure_probability(Failures(run), names, units)


def draw_failure_probability(
    failures: Failures, names: Sequence[str] | None, units: Mapping[str, str] | None = None
) -> "Figure":
    """Do the work of ``plot_failure_probability``."""
    import matplotlib.pyplot as plt

    run = failures.run
    chosen, labels = _chosen(failures, names, _MOST_CURVES), _axis_labels(run, units)
    rows = math.ceil(len(chosen) / _CURVES_IN_A_ROW)
    columns = math.ceil(len(chosen) / rows)
    size = (1 + 2.4 * columns, 0.3 + 2.6 * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained")
    for ax, j in zip(axes.flat, chosen, strict=False):
        curve = _conditional_probability(failures, j)
        if (law := stepped(run.inputs).get(j)) and law.is_discrete:
            ax.vlines(curve["x"], curve["low"], curve["high"], color=FAILED, alpha=0.25, lw=6)
            ax.plot(curve["x"], curve["p"], "o", color=FAILED, ms=4)
        else:
            ax.fill_between(curve["x"], curve["low"], curve["high"], color=FAILED, alpha=0.25, lw=0)
            ax.plot(curve["x"], curve["p"], ".-", color=FAILED, ms=3)
        ax.axhline(run.pf, color="black", ls="--", lw=1, label="overall")
        ax.set(xlabel=labels[j], yscale="log")
        ax.locator_params(axis="x", nbins=4)
    for ax in axes.flat[len(chosen) :]:
        ax.remove()
    for ax in axes[:, 0]:
        ax.set_ylabel("P(failure | input)")
    axes[0, 0].set_ylim(*np.clip(axes[0, 0].get_ylim(), _LOWEST * run.pf, _HIGHEST))
    axes[0, 0].legend(frameon=False)
    add_fonts(figure)
    return figure


def plot_failure_samples(
    run: Run, names: Sequence[str] | None = None, *, units: Mapping[str, str] | None = None
) -> "Figure":
    """Draw the failure samples over the distribution of the inputs, for each input and each pair.

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning.
    names : list of str, optional
        The inputs to draw. By default, up to four that failure moves most.
    units : mapping, optional
        Units for the axes, besides those of the inputs.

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
    return draw_failure_samples(Failures(run), names, units)


def draw_failure_samples(
    failures: Failures, names: Sequence[str] | None, units: Mapping[str, str] | None = None
) -> "Figure":
    """Do the work of ``plot_failure_samples``."""
    import matplotlib.pyplot as plt

    run, rng = failures.run, np.random.default_rng(0)
    chosen, labels = _chosen(failures, names, _MOST_SCATTERED), _axis_labels(run, units)
    everything = run.inputs.sample(_DRAWS, rng=rng)
    failed = failures.x[resample(failures.weights, _FAILED_DOTS, rng)]
    k = len(chosen)
    size = (1.5 + 1.8 * k, 1.2 + 1.7 * k)
    figure, axes = plt.subplots(k, k, figsize=size, sharex="col", squeeze=False, layout="constrained")
    for (row, column), ax in np.ndenumerate(axes):
        i, j = chosen[row], chosen[column]
        if column > row:
            ax.remove()
            continue
        if column == row:
            low, high = np.quantile(np.r_[everything[:_FAILED_DOTS, j], failed[:, j]], [0, _SHOWN])
            bins = np.linspace(low, high, _BARS)
            style = {"bins": bins, "density": True, "alpha": 0.6, "histtype": "stepfilled"}
            ax.hist(everything[:, j], color=SAFE, label="all inputs", **style)
            ax.hist(failures.x[:, j], weights=failures.weights, color=FAILED, label="given failure", **style)
            ax.set_yticks([])
        else:
            for points, colour in ((everything[:_OTHER_DOTS], SAFE), (failed, FAILED)):
                ax.scatter(points[:, j], points[:, i], s=4, color=colour, alpha=0.5, lw=0, rasterized=True)
            ax.set_ylabel(labels[i] if column == 0 else "")
            ax.tick_params(labelleft=column == 0)
        ax.set_xlabel(labels[j] if row == k - 1 else "")
        ax.locator_params(axis="x", nbins=3)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper right", frameon=False)
    add_fonts(figure)
    return figure


def plot_learning(run: Run) -> "Figure":
    """Draw pf and its 95% bounds against the model calls.

    Parameters
    ----------
    run : Run
        By ``active_learning``.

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


def history_figure(history: Array) -> "Figure":
    """``history`` has a row of calls, pf and its two bounds for each step."""
    import matplotlib.pyplot as plt

    calls, pf, low, high = history.T
    figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
    ax.fill_between(calls, low, high, color=FAILED, alpha=0.25, lw=0, label="95% bounds")
    ax.plot(calls, pf, ".-", color=FAILED, label="estimate")
    ax.set(xlabel="model calls", ylabel="failure probability")
    if pf[-1]:
        shown = np.clip(history[:, 1:], pf[-1] / _WIDEST, _WIDEST * high[-1])
        ax.set_ylim(shown.min() / 1.2, shown.max() * 1.2)
        ax.set_yscale("log")
    ax.legend(frameon=False)
    return figure
