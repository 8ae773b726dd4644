"""The failure probability given the value of one input, such as a load or a design value.

By Bayes' rule, P(F | x) is pf times the density of the failure samples at x, over that of the input. Within a *window*
around x, its logarithm is fitted as a parabola by maximum likelihood. The windows are laid out along the
input's normal score, which is called its *position* here.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import ndtr

from ..basics.common import Array
from ..basics.diagnostics import warn
from ..basics.normal import FAR, normal_mass, normal_score
from ..basics.weights import effective_size
from ..core.orderings import moved_first
from ..core.run import RULE_OF_THREE, Run
from ..indices.estimate import Estimate, weighted_mean
from ..indices.failures import NO_PF_COV, Failures
from ..indices.surrogate_error import SurrogateError
from ..inputs.base import columns_of, from_ordered, marginals_of

# A window reaches this far to each side. The fit in one of half the size shows the bias, which is then part of the
# interval.
HALF_WINDOW = 0.4
# A window needs this many effective samples for an estimate, which is then right to about a third.
FEWEST_SAMPLES_IN_A_WINDOW = 20
# A window is halved while Kolmogorov's statistic for its fit is above this, as it is beside a jump. For a smooth curve
# and independent samples, that happens to about one window in a hundred.
MOST_MISFIT = 1.0
# If the samples run out before the fit is good, the logarithm gets this bias, which spans a factor of 20 to each side.
_BIAS_AT_A_JUMP = 1.5
# The probability of a window is integrated on this many cells.
_CELLS = 100
# The slope and the curvature are held back as by a normal prior with this standard deviation, in units of the window.
# That keeps them finite where the curve jumps.
_PRIOR_STD = 30.0
# If an input's density ends abruptly, its normal score would spread the last few values over many windows. So the
# positions are taken as if this much probability lay beyond that end.
_PROBABILITY_BEYOND_AN_EDGE = 0.1
# An end is abrupt if the density right beside it is at least this share of that at the median.
_LEAST_DENSITY_AT_AN_EDGE = 0.01
# By default, the curve is given at normal scores that are this far apart, and reach at least this far.
_DEFAULT_STEP = 0.25
_LEAST_DEFAULT_REACH = 3


def conditional_pf(run: Run, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
    """Return the failure probability if one input were known to have each of these values. No model call is made.

    If the input depends on others, knowing it also tells about those. So to see what a design value does, make it an
    independent input, such as a uniform one over the range of interest. One run then gives pf for the whole range.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    name : str
        The input.
    values : array_like, optional
        Values that the input can take. The default is those that ``plot_failure_probability`` draws.

    Returns
    -------
    DataFrame
        The columns ``value``, ``estimate``, ``low`` and ``high``, of which the last two are 95% limits. Where the
        failure samples run out, the estimate is NaN, and ``high`` is a rough bound.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=10_000, rng=0)
    >>> rs.conditional_pf(run, "Y", [31, 40])["estimate"].round(1).tolist()
    [0.1, 0.0]
    """
    failures = Failures(run)
    (j,) = columns_of(run.inputs, [name])
    curve = Curve(failures, j)
    table = curve.table(curve.default_values() if values is None else _checked_values(values))
    table.attrs["diagnostics"] = (*failures.diagnostics, *([NO_PF_COV] if run.pf_cov is None else []))
    warn(*failures.diagnostics)
    return table


def _checked_values(values: ArrayLike) -> Array:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError(f"values must be a list of finite numbers, not {values!r}")
    return array


class _Window(NamedTuple):
    """The normal scores from ``low`` to ``high``, whose ``centre`` and ``half_width`` are positions."""

    low: float
    high: float
    centre: float = 0.0
    half_width: float = np.inf

    def contains(self, scores: Array) -> Array:
        return (scores >= self.low) & (scores <= self.high)


class Curve:
    """The failure probability given input j."""

    def __init__(self, failures: Failures, j: int) -> None:
        self._failures = failures
        self._j = j
        self._spec = moved_first(failures.inputs, (j,))
        self._marginal = marginals_of(failures.inputs).get(j)
        self._scores = failures.coordinates.standard(*self._spec)[:, 0]
        self._surrogate_error = SurrogateError(failures)
        self._beyond_edges = [_PROBABILITY_BEYOND_AN_EDGE * self._ends_abruptly(side) for side in (-1, 1)]

    def default_values(self) -> Array:
        """Return values that span the input's usual range, and that of its failure samples."""
        lowest = np.floor(min(self._scores.min(), -_LEAST_DEFAULT_REACH))
        highest = max(self._scores.max(), _LEAST_DEFAULT_REACH)
        scores = np.arange(lowest, highest + _DEFAULT_STEP, _DEFAULT_STEP)
        return np.unique(self._values_at(scores))

    def table(self, values: Array) -> pd.DataFrame:
        """Return the estimate and its limits at each value."""
        rows = [self._estimate(value, score) for value, score in zip(values, self._scores_of(values), strict=True)]
        table = pd.DataFrame(np.minimum(np.reshape(rows, (-1, 3)), 1), columns=["estimate", "low", "high"])
        table.insert(0, "value", values)
        return table

    def _values_at(self, scores: Array) -> Array:
        u = np.zeros((len(scores), len(self._spec.order)))
        u[:, self._j] = scores
        return from_ordered(self._failures.inputs, u, self._spec.order)[:, self._j]

    def _scores_of(self, values: Array) -> Array:
        """Return the normal score of each value, or raise an error if the input cannot take one of them."""
        if marginal := self._marginal:
            scores = marginal.score(values)
            is_impossible = np.isnan(scores) | (marginal.is_discrete and ~marginal.steps.contain(values))
        else:
            grid = np.arange(-FAR, FAR, HALF_WINDOW / _CELLS)
            scores = np.interp(values, self._values_at(grid), grid, left=np.nan, right=np.nan)
            is_impossible = np.isnan(scores)
        if is_impossible.any():
            raise ValueError(f"{self._failures.inputs.names[self._j]} cannot be {values[is_impossible.argmax()]:g}")
        return scores

    def _ends_abruptly(self, side: int) -> bool:
        marginal = self._marginal
        if not marginal or marginal.steps or np.isinf(marginal.lower if side < 0 else marginal.upper):
            return False
        at_edge, at_median = marginal.log_density(marginal.value(np.array([side * FAR / 2, 0])))
        return bool(at_edge > at_median + np.log(_LEAST_DENSITY_AT_AN_EDGE))

    def _positions(self, scores: Array) -> Array:
        below, above = self._beyond_edges
        total = 1 + below + above
        return normal_score((ndtr(scores) + below) / total, (ndtr(-scores) + above) / total)

    def _scores_at(self, positions: Array) -> Array:
        below, above = self._beyond_edges
        total = 1 + below + above
        return normal_score((total * ndtr(positions) - below).clip(0), (total * ndtr(-positions) - above).clip(0))

    def _window(self, value: float, score: float, half_width: float) -> _Window:
        """Return the window around a value. One that has a probability of its own is a window by itself."""
        marginal = self._marginal
        if marginal and marginal.steps.contain(np.array([value]))[0]:
            return _Window(*marginal.steps.score(np.array([value]), np.array([0, 1])))
        centre = float(self._positions(np.array(score)))
        low, high = self._scores_at(centre + np.array([-half_width, half_width]))
        if marginal and marginal.steps:
            low, high = marginal.steps.stretch_between(score, np.linspace(low, high, _CELLS + 1))
        return _Window(low, high, centre, half_width)

    def _estimate(self, value: float, score: float) -> tuple[float, float, float]:
        failures = self._failures
        window = self._window(value, score, HALF_WINDOW)
        weights = self._weights_in(window)
        if effective_size(weights) < FEWEST_SAMPLES_IN_A_WINDOW:
            # Even twice the samples that were found, and three more of the heaviest, would give no more than this.
            most_failing = failures.pf * (2 * weights.sum() + RULE_OF_THREE * failures.weights.max())
            return np.nan, 0.0, most_failing / max(float(normal_mass(window.low, window.high)), most_failing)
        logarithm, misfit = self._fit(window)
        narrower = self._window(value, score, HALF_WINDOW / 2)
        while misfit > MOST_MISFIT and effective_size(self._weights_in(narrower)) >= FEWEST_SAMPLES_IN_A_WINDOW:
            logarithm, misfit = self._fit(narrower)
            narrower = self._window(value, score, narrower.half_width / 2)
        bias = abs(self._fit(narrower)[0].value - logarithm.value)
        logarithm += Estimate(0.0, bias=bias + _BIAS_AT_A_JUMP * (misfit > MOST_MISFIT))
        estimate, low, high = np.exp(np.minimum(logarithm.interval(failures), 0))
        return estimate, low, high

    def _weights_in(self, window: _Window) -> Array:
        return self._failures.weights[window.contains(self._scores)]

    def _fit(self, window: _Window) -> tuple[Estimate, float]:
        """Estimate log P(F | x) at the centre of the window. Also return Kolmogorov's statistic of the fit."""
        failures = self._failures

        def powers(scores: Array) -> Array:
            """Return 1, t and t^2 for the distance t from the centre, and three zeros outside the window."""
            is_inside = window.contains(scores)
            terms = np.zeros((len(scores), 3))
            distances = (self._positions(scores[is_inside]) - window.centre) / window.half_width
            terms[is_inside] = np.vander(distances, 3, increasing=True)
            return terms

        rows = np.flatnonzero(window.contains(self._scores))
        scores, weights = self._scores[rows], failures.weights[rows]
        at_samples = powers(scores)
        share, *sums = weights @ at_samples
        if not share:
            return Estimate(-np.inf), 0.0
        edges = np.linspace(max(window.low, -FAR), min(window.high, FAR), _CELLS + 1)
        at_cells = powers((edges[:-1] + edges[1:]) / 2)
        log_masses = np.log(normal_mass(edges[:-1], edges[1:]))
        means = np.array(sums) / share
        size = effective_size(weights)
        penalty = 1 / (_PRIOR_STD**2 * size)

        def fitted(shape: Array) -> tuple[float, Array]:
            """Return the logarithm of the parabola's integral over the window, and the share of each cell in that."""
            # SciPy's logsumexp and softmax would take most of the time, on so few numbers.
            exponents = log_masses + at_cells[:, 1:] @ shape
            masses = np.exp(exponents - exponents.max())
            return exponents.max() + np.log(masses.sum()), masses / masses.sum()

        def loss(shape: Array) -> tuple[float, Array]:
            log_integral, shares = fitted(shape)
            value = log_integral - means @ shape + penalty * (shape @ shape) / 2
            return value, shares @ at_cells[:, 1:] - means + penalty * shape

        log_integral, cell_shares = fitted(optimize.minimize(loss, np.zeros(2), jac=True).x)
        # A sample moves the value at the centre by its powers, times the first row of the inverse information.
        information = at_cells.T @ (cell_shares[:, None] * at_cells) + np.diag([0, penalty, penalty])
        sensitivity = np.linalg.inv(information)[0] / share
        effects = np.zeros(len(self._scores))
        effects[rows] = at_samples @ sensitivity
        influence = weighted_mean(failures, effects).influence
        estimate = Estimate(np.log(failures.pf * share) - log_integral, influence, pf_slope=1.0)
        error = self._surrogate_error
        terms = powers(error.scores(self._spec)) @ sensitivity / failures.pf
        estimate = error.widened(estimate, error.variance_of_sum(terms) + error.unseen**2)
        found_shares = np.histogram(scores, edges, weights=weights)[0] / share
        distance = np.abs(np.cumsum(found_shares - cell_shares)).max()
        # Within a step, the scores are random, so there is nothing to fit.
        return estimate, float(distance * np.sqrt(size)) if np.isfinite(window.half_width) else 0.0
