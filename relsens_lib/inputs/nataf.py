"""The Nataf model: given marginals joined by the Gaussian copula that yields a given correlation."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from ..core.common import Array, listing, suggest
from ..core.silence import silenced
from .base import Block, Inputs, Order, components, input_names
from .marginal import Marginal
from .stepped import Stepped

# The correlation of two normal scores, from that of their inputs. Pearson's depends on the marginals too.
MEASURES: dict[str, Callable[[Sequence[Marginal], Array], Array]] = {
    "pearson": lambda marginals, rho: _gaussian_correlation(marginals, rho),
    "spearman": lambda _, rho: 2 * np.sin(np.pi / 6 * rho),
    "kendall": lambda _, tau: np.sin(np.pi / 2 * tau),
    "gaussian": lambda _, rho: rho.copy(),
}
_MEASURE_NAMES = {
    "pearson": "Pearson's correlation",
    "spearman": "Spearman's rank correlation",
    "kendall": "Kendall's tau",
    "gaussian": "the normal-score correlation",
}
_ROUNDING = 1e-9  # by which a stated matrix may miss its symmetry or its unit diagonal
_SINGULAR, _INVOLVED = 1e-10, 1e-6  # an eigenvalue that counts as 0, and the entries of its vector that do not
_SCORES, _SCORE_STEP = np.linspace(-12, 12, 1201, retstep=True)  # on which the Hermite coefficients are integrals
_TERMS = 120  # of the Hermite series, whose polynomials that grid still resolves
_SOUND_SCORE = 0.01  # by which a quantile's score may miss the one asked for
_TERM_DIGITS = 17  # after the point. Smaller terms are rounding, and only slow the search for the root
_EXPANSION = (
    "If these are the values of a smooth random field, expand it in a few independent normals, as the section "
    "'Random fields' of docs/inputs.md shows"
)


class Nataf(Inputs):
    """Inputs with any marginals, joined by a Gaussian copula (Liu and Der Kiureghian, 1986).

    Parameters
    ----------
    marginals : mapping
        A SciPy distribution for each name. One that is independent of the rest may be discrete or have a point mass.
    correlation : array_like, optional
        The correlation matrix. By default the inputs are independent.
    measure : {"pearson", "spearman", "kendall", "gaussian"}
        What the matrix holds: the correlation of the inputs, of their ranks, Kendall's tau, or the correlation of
        their normal scores.
    units : mapping, optional
        The unit of each name, for axes and tables. Nothing is converted.

    Attributes
    ----------
    gaussian_correlation : ndarray
        The correlation of the normal scores that reproduces ``correlation``.

    Examples
    --------
    >>> from scipy import stats
    >>> inputs = Nataf({"k": stats.lognorm(1), "h": stats.lognorm(1)}, [[1, 0.5], [0.5, 1]], measure="spearman")
    >>> print(inputs.gaussian_correlation[0, 1].round(4))
    0.5176
    """

    def __init__(
        self,
        marginals: Mapping[str, Any],
        correlation: ArrayLike | None = None,
        *,
        measure: str = "pearson",
        units: Mapping[str, str] | None = None,
    ) -> None:
        names = input_names(marginals)
        wrapped = [Marginal(name, marginals[name]).checked() for name in names]
        self.marginals, self.measure = dict(marginals), str(measure).casefold()
        if self.measure not in MEASURES:
            raise ValueError(f"Unknown measure {measure!r}. {suggest(measure, MEASURES)}")
        self.correlation = np.eye(len(names)) if correlation is None else _valid_correlation(correlation, names)
        for j in np.flatnonzero(np.count_nonzero(self.correlation, axis=0) > 1):
            wrapped[j].continuous("have a correlation")
        gaussian = MEASURES[self.measure](wrapped, self.correlation)
        np.fill_diagonal(gaussian, 1)
        if culprits := _not_positive_definite(gaussian, names):
            raise ValueError(
                f"The correlation matrix is valid, but its Gaussian counterpart is not positive definite for "
                f"{culprits}: no Nataf model has these marginals and correlations. Weaken the correlations. "
                + _EXPANSION
            )
        self.gaussian_correlation = gaussian
        self.correlation.flags.writeable = gaussian.flags.writeable = False
        super().__init__(names, [self._block(wrapped, part) for part in components(gaussian != 0)], units)

    def _block(self, marginals: Sequence[Marginal], part: list[int]) -> Block:
        own, square = [marginals[j] for j in part], np.ix_(part, part)
        if own[0].has_steps:
            return Stepped(own[0])
        return _Gaussian(own, self.gaussian_correlation[square], self.correlation[square], self.measure)


class _Gaussian(Block):
    def __init__(self, marginals: Sequence[Marginal], gaussian: Array, stated: Array, measure: str) -> None:
        self.marginals, self.gaussian, self._stated, self._measure = marginals, gaussian, stated, measure
        self.names = tuple(marginal.name for marginal in marginals)
        self.natural = tuple(range(len(marginals)))

    def _factor(self, order: Order) -> Array:
        """The matrix A of z = A u: the Cholesky factor in ``order``, with rows and columns put back."""
        factor = np.empty_like(self.gaussian)
        factor[np.ix_(order, order)] = np.linalg.cholesky(self.gaussian[np.ix_(order, order)])
        return factor

    def scores(self, x: Array) -> Array:
        return np.array([marginal.score(column) for marginal, column in zip(self.marginals, x.T, strict=True)]).T

    def to_standard(self, scores: Array, order: Order) -> Array:
        return scores if len(order) == 1 else (np.linalg.inv(self._factor(order)) @ scores.T).T

    def from_standard(self, u: Array, order: Order) -> Array:
        z = u.T if len(order) == 1 else self._factor(order) @ u.T
        return np.array([marginal.value(row) for marginal, row in zip(self.marginals, z, strict=True)]).T

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array | float:
        """With y = R^-1 z, the log density has the slopes z_j - y_j in z_j, and y_j y_k - (R^-1)_jk in R_jk."""
        if len(self.names) == 1:
            return 0.0
        precision = self._precision
        y_j = scores @ precision[j]
        change = (scores[:, j] - y_j) * shift
        if self._measure == "pearson":
            row = self._correlation_change(j, before, after)
            change += y_j * (scores @ (precision @ row)) - precision[j] @ row
        return change

    def _correlation_change(self, j: int, before: Marginal, after: Marginal) -> Array:
        """How row j of the Gaussian correlation moves to keep Pearson's, by the slopes of Mehler's formula."""
        r, series = self.gaussian[j], self._series
        gain = np.r_[0, _hermite_series(after) - _hermite_series(before)]
        by_marginal = polyval(r, (series * gain).T, tensor=False)
        by_r = polyval(r, polyder((series * series[j]).T), tensor=False)
        return np.where(np.arange(len(r)) == j, 0, -by_marginal / by_r)

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self.gaussian)

    @cached_property
    def _series(self) -> Array:
        """A row for each marginal, whose first coefficient is that of r^0."""
        return np.array([np.r_[0, _hermite_series(marginal)] for marginal in self.marginals])

    def dependence(self) -> list[str]:
        pairs = sorted(np.argwhere(np.triu(self._stated, 1)).tolist(), key=lambda pair: -abs(self._stated[*pair]))
        measure = _MEASURE_NAMES[self._measure]
        return [f"{self.names[i]} and {self.names[j]} have {measure} {self._stated[i, j]:.4g}" for i, j in pairs]


def _valid_correlation(correlation: Any, names: Sequence[str]) -> Array:
    d = len(names)
    if any(isinstance(label, str) for label in getattr(correlation, "columns", ())):
        if set(correlation.columns) != set(names):
            raise ValueError(
                f"correlation is labelled {listing(correlation.columns)}, but the inputs are {listing(names)}"
            )
        labelled = set(correlation.index) == set(names)
        correlation = (correlation if labelled else correlation.set_axis(correlation.columns)).loc[[*names], [*names]]
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (d, d):
        raise ValueError(f"correlation must be a {d} x {d} matrix for {listing(names)}, not {correlation!r}")
    diagonal = np.eye(d, dtype=bool)
    for wrong, reason in (
        (~np.isfinite(matrix), "it must be a number"),
        (diagonal & (np.abs(matrix - 1) > _ROUNDING), "the diagonal must be 1"),
        (~diagonal & (np.abs(matrix) > 1), "it must lie between -1 and 1"),
        (~diagonal & (np.abs(matrix) == 1), "that makes the matrix singular; compute one from the other in the model"),
        (np.abs(matrix - matrix.T) > _ROUNDING, "its mirror entry differs; the matrix must be symmetric"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ValueError(f"correlation[{i}][{j}] ({names[i]}, {names[j]}) is {matrix[i, j]:g}: {reason}")
    if culprits := _not_positive_definite(matrix, names):
        raise ValueError(
            f"The correlation matrix is singular or not positive definite in the entries of {culprits}. {_EXPANSION}"
        )
    return np.where(diagonal, 1, (matrix + matrix.T) / 2)


def _not_positive_definite(matrix: Array, names: Sequence[str]) -> str:
    """The inputs that spoil the matrix, or an empty string."""
    values, vectors = linalg.eigh(matrix, subset_by_index=[0, 0])
    return listing(np.array(names)[np.abs(vectors[:, 0]) > _INVOLVED]) if values[0] < _SINGULAR else ""


def _hermite_series(marginal: Marginal) -> Array:
    """Coefficients 1, 2, ... of x(z) / std in orthonormal Hermite polynomials."""
    std = float(marginal.std())
    if not np.isfinite(std):
        raise ValueError(
            f"Input {marginal.name!r} has no finite variance, so it cannot have a Pearson correlation: use Spearman's"
        )
    z = _SCORES
    with silenced():
        x = marginal.value(z)
    # Far out, some of SciPy's quantile functions break down. The last sound value stands in there.
    sound = np.abs(marginal.score(x) - z) < _SOUND_SCORE
    x = np.interp(z, z[sound], x[sound])
    weighted = (x - np.median(x)) * np.exp(-(z**2) / 2) * _SCORE_STEP / np.sqrt(2 * np.pi) / std
    previous, current, series = np.ones_like(z), z, []
    for k in range(1, _TERMS + 1):
        series.append(weighted @ current)
        previous, current = current, (z * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return np.array(series)


def _gaussian_correlation(marginals: Sequence[Marginal], correlation: Array) -> Array:
    """Solve rho = sum_k a_k b_k r^k (Mehler's formula) for the Gaussian correlation r of each pair."""
    gaussian = np.eye(len(marginals))
    pairs = np.argwhere(np.triu(correlation, 1))
    series = {j: _hermite_series(marginals[j]) for j in np.unique(pairs)}
    for i, j in pairs:
        gap = np.trim_zeros(np.r_[-correlation[i, j], np.round(series[i] * series[j], _TERM_DIGITS)], "b")
        if polyval(-1, gap) >= 0 or polyval(1, gap) <= 0:
            low, high = polyval([-1, 1], gap) + correlation[i, j]
            raise ValueError(
                f"{marginals[i].name!r} and {marginals[j].name!r} cannot have correlation {correlation[i, j]:g}: "
                f"with these marginals the attainable range is {low:.4g} to {high:.4g}"
            )
        gaussian[i, j] = gaussian[j, i] = optimize.brentq(polyval, -1, 1, args=(gap,), xtol=1e-14)
    return gaussian
