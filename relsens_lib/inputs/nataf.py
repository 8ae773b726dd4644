"""The Nataf model: given marginal distributions, joined by the Gaussian copula that yields a given correlation.

Each input x_j is first mapped to its *normal score* z_j = Phi^-1(F_j(x_j)). The model assumes that the scores are
jointly normal, with the *Gaussian correlation* matrix R. In any ordering, the Rosenblatt transform is then linear:
z = A u, where A is the Cholesky factor of R in that ordering.

A user usually states Pearson's correlation rho of the inputs themselves, which differs from the correlation r of
their scores. To find r, each standardised input is expanded in Hermite polynomials of its score. With the coefficients
a_k and b_k of two inputs, Mehler's formula gives rho = sum_k a_k b_k r^k, and this polynomial is solved for r.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from ..core.common import Array, listing, suggest
from ..core.diagnostics import warn
from ..core.silence import silenced
from .base import Block, Inputs, Order, blocks_of, input_names, linked_groups
from .dependence_checks import check_fitted_dependence
from .joint_measurements import as_joint_measurements
from .marginal import Marginal, normal_scores_of, values_of
from .memory import room_for_values
from .stepped import SteppedBlock

# For each measure of correlation, a function turns the marginals and the stated matrix into the Gaussian correlation.
# Only Pearson's correlation depends on the marginals.
MEASURES: dict[str, Callable[[Sequence[Marginal], Array], Array]] = {
    "pearson": lambda marginals, rho: _gaussian_from_pearson(marginals, rho),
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

# Through rounding, a stated matrix may miss its symmetry or its unit diagonal by this much.
_ROUNDING_TOLERANCE = 1e-9
# A matrix is refused as singular if its smallest eigenvalue is below this.
_SMALLEST_EIGENVALUE = 1e-10
# The error message names the inputs whose entries in the eigenvector of that eigenvalue are larger than this.
_NEGLIGIBLE_ENTRY = 1e-6

# The Hermite coefficients are integrals over the normal score, which are taken on this grid.
_SCORE_GRID, _SCORE_STEP = np.linspace(-12, 12, 1201, retstep=True)
# The grid still resolves the polynomials of this many terms. Half or twice as many change little.
_HERMITE_TERMS = 120
# A quantile from SciPy is trusted if its normal score is within this distance of the one that was asked for.
_SCORE_TOLERANCE = 0.01
# The terms of Mehler's formula are rounded to this many decimals. Smaller terms are noise, and slow the root search.
_TERM_DECIMALS = 17

# A matrix with an eigenvalue below minus this is impossible. Rounding a singular one to three decimals does less.
_SINGULAR_TOLERANCE = 0.01
_RANDOM_FIELD_HINT = (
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
        # Building the model holds up to four matrices of the correlation's size at once.
        if len(names) > (most := math.isqrt(room_for_values() // 4)):
            raise ValueError(f"{len(names):,} inputs are too many for the memory: the limit here is {most:,}")
        wrapped = [Marginal(name, marginals[name]).require_valid() for name in names]
        self.marginals = dict(marginals)
        self.measure = str(measure).casefold()
        if self.measure not in MEASURES:
            raise ValueError(f"Unknown measure {measure!r}. {suggest(measure, MEASURES)}")

        self.correlation = np.eye(len(names)) if correlation is None else _checked_correlation(correlation, names)
        is_correlated = np.count_nonzero(self.correlation, axis=0) > 1
        for j in np.flatnonzero(is_correlated):
            wrapped[j].require_continuous("have a correlation")

        gaussian = MEASURES[self.measure](wrapped, self.correlation)
        np.fill_diagonal(gaussian, 1)
        if involved := _inputs_that_break_definiteness(gaussian, names):
            raise ValueError(
                f"The correlation matrix is valid, but its Gaussian counterpart is not positive definite for "
                f"{involved}: no Nataf model has these marginals and correlations. Weaken the correlations. "
                + _RANDOM_FIELD_HINT
            )
        self.gaussian_correlation = gaussian
        # The blocks hold copies, so a later change to these matrices would silently have no effect.
        self.correlation.flags.writeable = False
        self.gaussian_correlation.flags.writeable = False

        blocks = [self._make_block(wrapped, columns) for columns in linked_groups(gaussian != 0)]
        super().__init__(names, blocks, units)

    @classmethod
    def fit(cls, marginals: Mapping[str, Any], data: Any, *, units: Mapping[str, str] | None = None) -> "Nataf":
        """Take the correlation from joint measurements, as that of the normal scores of their ranks.

        Parameters
        ----------
        marginals : mapping
            A continuous SciPy distribution for each name, which ``marginal`` may have fitted to the same data.
        data : data frame
            At least 20 rows, with a column for each name. A row with NaN is left out. Ties are allowed for.
        units : mapping, optional
            The unit of each name, for axes and tables.

        Returns
        -------
        Nataf

        Warns
        -----
        ReliabilityWarning
            If the gaps are not random, if ties hide much, or if extremes coincide more often than the model allows.

        Examples
        --------
        >>> import relsens_lib as rs
        >>> column = rs.examples.short_column().inputs
        >>> fitted = rs.Nataf.fit(column.marginals, column.sample(5000, rng=0))
        >>> print(fitted.correlation[0, 1].round(1))
        0.5
        """
        names = input_names(marginals)
        measurements = as_joint_measurements(data, names)
        nataf = cls(marginals, measurements.gaussian_correlation(), measure="gaussian", units=units)
        for block, columns in blocks_of(nataf):
            if len(columns) > 1:
                block.from_data = replace(measurements, names=block.names, values=measurements.values[:, columns])
                warn(*check_fitted_dependence(block))
        return nataf

    def _make_block(self, all_marginals: Sequence[Marginal], columns: list[int]) -> Block:
        marginals = [all_marginals[j] for j in columns]
        # An input with steps cannot be correlated, so it is alone in its block.
        if marginals[0].has_steps:
            return SteppedBlock(marginals[0])
        submatrix = np.ix_(columns, columns)
        return _GaussianBlock(
            marginals, self.gaussian_correlation[submatrix], self.correlation[submatrix], self.measure
        )


class _GaussianBlock(Block):
    """Continuous inputs whose normal scores are jointly normal."""

    gaussian_correlation: Array

    def __init__(
        self, marginals: Sequence[Marginal], gaussian_correlation: Array, stated_correlation: Array, measure: str
    ) -> None:
        self.names = tuple(marginal.name for marginal in marginals)
        self.natural = tuple(range(len(marginals)))
        self.marginals = marginals
        self.gaussian_correlation = gaussian_correlation
        self._stated_correlation = stated_correlation
        self._measure = measure

    def _cholesky_factor(self, order: Order) -> Array:
        """Return the matrix A of z = A u: the Cholesky factor in this ordering, with its rows and columns put back."""
        in_order = np.ix_(order, order)
        factor = np.empty_like(self.gaussian_correlation)
        factor[in_order] = np.linalg.cholesky(self.gaussian_correlation[in_order])
        return factor

    @cached_property
    def _natural_factor(self) -> Array:
        """That matrix for the natural ordering, which a sampler needs for each of its many small batches."""
        return self._cholesky_factor(self.natural)

    def scores(self, x: Array) -> Array:
        return np.array(normal_scores_of(self.marginals, x)).T

    def to_standard(self, scores: Array, order: Order) -> Array:
        if len(order) == 1:
            return scores
        return (np.linalg.inv(self._cholesky_factor(order)) @ scores.T).T

    def from_standard(self, u: Array, order: Order) -> Array:
        if len(order) == 1:
            return self.marginals[0].value(u)
        factor = self._natural_factor if order == self.natural else self._cholesky_factor(order)
        z = (factor @ u.T).T
        return np.array(values_of(self.marginals, z)).T

    def log_copula_density(self, scores: Array) -> Array:
        u = self.to_standard(scores, self.natural)
        log_determinant = np.linalg.slogdet(self.gaussian_correlation).logabsdet
        return np.asarray(((scores**2 - u**2).sum(axis=1) - log_determinant) / 2)

    def restated(self, j: int, marginal: Marginal) -> Block:
        marginals = self.with_marginals({j: marginal}).marginals
        # Only the correlations of input j can change, and only if they were stated as Pearson's.
        involves_j = np.zeros(self._stated_correlation.shape, bool)
        involves_j[j] = involves_j[:, j] = True
        translated = MEASURES[self._measure](marginals, self._stated_correlation * involves_j)
        gaussian = np.where(involves_j, translated, self.gaussian_correlation)
        return _GaussianBlock(marginals, gaussian, self._stated_correlation, self._measure)

    def refitted(self, weights: Array) -> Block:
        assert self.from_data
        correlation = self.from_data.gaussian_correlation(weights)
        # The correction for ties can take a strong correlation past what is possible.
        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        correlation = (eigenvectors * eigenvalues.clip(_SMALLEST_EIGENVALUE)) @ eigenvectors.T
        return _GaussianBlock(self.marginals, correlation, correlation, "gaussian")

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array | float:
        """Return the change in the copula's log density, from its derivatives.

        With y = R^-1 z, the derivative in z_j is z_j - y_j, and the derivative in R_jk is y_j y_k - (R^-1)_jk.
        R changes only if Pearson's correlation was stated, since the other measures do not depend on the marginals.
        """
        if len(self.names) == 1:
            return 0.0
        precision = self._precision
        y_j = scores @ precision[j]
        change = (scores[:, j] - y_j) * shift
        if self._measure == "pearson":
            row_change = self._correlation_change(j, before, after)
            change += y_j * (scores @ (precision @ row_change)) - precision[j] @ row_change
        return change

    def _correlation_change(self, j: int, before: Marginal, after: Marginal) -> Array:
        """Return the change in row j of R that keeps Pearson's correlations fixed while marginal j changes.

        By Mehler's formula, the new marginal moves each rho a little. The change in r must move it back.
        """
        r = self.gaussian_correlation[j]
        coefficients = self._coefficients
        coefficient_change = np.r_[0, _hermite_coefficients(after) - _hermite_coefficients(before)]
        rho_change = polyval(r, (coefficients * coefficient_change).T, tensor=False)
        rho_slope = polyval(r, polyder((coefficients * coefficients[j]).T), tensor=False)
        return np.where(np.arange(len(r)) == j, 0, -rho_change / rho_slope)

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self.gaussian_correlation)

    @cached_property
    def _coefficients(self) -> Array:
        """The Hermite coefficients, with a row for each marginal. A leading 0 makes column k belong to r^k."""
        return np.array([np.r_[0, _hermite_coefficients(marginal)] for marginal in self.marginals])

    def dependence(self) -> list[str]:
        stated = self._stated_correlation
        pairs = np.argwhere(np.triu(stated, 1)).tolist()
        pairs.sort(key=lambda pair: -abs(stated[*pair]))
        measure = _MEASURE_NAMES[self._measure]
        return [f"{self.names[i]} and {self.names[j]} have {measure} {stated[i, j]:.4g}" for i, j in pairs]


def _checked_correlation(correlation: Any, names: Sequence[str]) -> Array:
    """Return a user's correlation matrix as an exactly symmetric array, or say which entry is wrong and why."""
    d = len(names)
    is_labelled = any(isinstance(label, str) for label in getattr(correlation, "columns", ()))
    if is_labelled:
        correlation = _in_order_of_names(correlation, names)
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape != (d, d):
        raise ValueError(f"correlation must be a {d} x {d} matrix for {listing(names)}, not {correlation!r}")
    diagonal = np.eye(d, dtype=bool)
    for is_wrong, reason in (
        (~np.isfinite(matrix), "it must be a number"),
        (diagonal & (np.abs(matrix - 1) > _ROUNDING_TOLERANCE), "the diagonal must be 1"),
        (~diagonal & (np.abs(matrix) > 1), "it must lie between -1 and 1"),
        (~diagonal & (np.abs(matrix) == 1), "that makes the matrix singular; compute one from the other in the model"),
        (np.abs(matrix - matrix.T) > _ROUNDING_TOLERANCE, "its mirror entry differs; the matrix must be symmetric"),
    ):
        if is_wrong.any():
            i, j = np.argwhere(is_wrong)[0]
            raise ValueError(f"correlation[{i}][{j}] ({names[i]}, {names[j]}) is {matrix[i, j]:g}: {reason}")
    if involved := _inputs_that_break_definiteness(matrix, names):
        if np.linalg.eigvalsh(matrix)[0] < -_SINGULAR_TOLERANCE:
            raise ValueError(
                f"The correlation matrix is not positive definite in the entries of {involved}: no inputs can have "
                "all these correlations at once. Two that each correlate strongly with a third must correlate too"
            )
        raise ValueError(
            f"The correlation matrix is singular or not positive definite in the entries of {involved}. "
            + _RANDOM_FIELD_HINT
        )
    return np.where(diagonal, 1, (matrix + matrix.T) / 2)


def _in_order_of_names(frame: Any, names: Sequence[str]) -> Any:
    """Sort a data frame's rows and columns by ``names``. Unlabelled rows are taken to be in the columns' order."""
    if set(frame.columns) != set(names):
        raise ValueError(f"correlation is labelled {listing(frame.columns)}, but the inputs are {listing(names)}")
    if set(frame.index) != set(names):
        frame = frame.set_axis(frame.columns)
    return frame.loc[list(names), list(names)]


def _inputs_that_break_definiteness(matrix: Array, names: Sequence[str]) -> str:
    """List the inputs that keep the matrix from being positive definite. The text is empty if there are none."""
    eigenvalues, eigenvectors = linalg.eigh(matrix, subset_by_index=[0, 0])
    if eigenvalues[0] < _SMALLEST_EIGENVALUE:
        return listing(np.array(names)[np.abs(eigenvectors[:, 0]) > _NEGLIGIBLE_ENTRY])
    return ""


def _hermite_coefficients(marginal: Marginal) -> Array:
    """Return the coefficients of x(z) / std in the orthonormal Hermite polynomials of degree 1, 2, and so on."""
    std = float(marginal.std())
    if not np.isfinite(std):
        raise ValueError(
            f"Input {marginal.name!r} has no finite variance, so it cannot have a Pearson correlation: use Spearman's"
        )
    z = _SCORE_GRID
    with silenced():
        x = marginal.value(z)
    # Some of SciPy's quantile functions break down far in the tails. The last accurate value is used there instead.
    is_accurate = np.abs(marginal.score(x) - z) < _SCORE_TOLERANCE
    x = np.interp(z, z[is_accurate], x[is_accurate])
    weighted_x = (x - np.median(x)) * np.exp(-(z**2) / 2) * _SCORE_STEP / np.sqrt(2 * np.pi) / std

    # The polynomials follow from their three-term recurrence, which starts with 1 and z.
    previous, current = np.ones_like(z), z
    coefficients = []
    for k in range(1, _HERMITE_TERMS + 1):
        coefficients.append(weighted_x @ current)
        previous, current = current, (z * current - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return np.array(coefficients)


def _gaussian_from_pearson(marginals: Sequence[Marginal], correlation: Array) -> Array:
    """Solve Mehler's formula, rho = sum_k a_k b_k r^k, for the Gaussian correlation r of each correlated pair."""
    gaussian = np.eye(len(marginals))
    pairs = np.argwhere(np.triu(correlation, 1))
    coefficients = {j: _hermite_coefficients(marginals[j]) for j in np.unique(pairs)}
    for i, j in pairs:
        terms = np.round(coefficients[i] * coefficients[j], _TERM_DECIMALS)
        # This polynomial in r is Pearson's correlation less the stated value.
        polynomial = np.trim_zeros(np.r_[-correlation[i, j], terms], "b")
        if polyval(-1, polynomial) >= 0 or polyval(1, polynomial) <= 0:
            low, high = polyval([-1, 1], polynomial) + correlation[i, j]
            raise ValueError(
                f"{marginals[i].name!r} and {marginals[j].name!r} cannot have correlation {correlation[i, j]:g}: "
                f"with these marginals the attainable range is {low:.4g} to {high:.4g}"
            )
        gaussian[i, j] = gaussian[j, i] = optimize.brentq(polyval, -1, 1, args=(polynomial,), xtol=1e-14)
    return gaussian
