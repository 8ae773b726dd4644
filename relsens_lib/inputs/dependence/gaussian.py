"""The Gaussian copula of the Nataf model, and the correlation that it needs to yield a stated one.

Each input x_j is first mapped to its *normal score* z_j = Phi^-1(F_j(x_j)). The model assumes that the scores are
jointly normal, with the *Gaussian correlation* matrix R. In any ordering, the Rosenblatt transform is then linear:
z = A u, where A is the Cholesky factor of R in that ordering.

A user usually states Pearson's correlation rho of the inputs themselves, which differs from the correlation r of
their scores. To find r, each standardised input is expanded in Hermite polynomials of its score. With the coefficients
a_k and b_k of two inputs, Mehler's formula gives rho = sum_k a_k b_k r^k, and this polynomial is solved for r.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy import optimize

from ...basics.common import Array
from ...basics.threads import silenced
from ..base import Block, Order
from ..block import CopulaBlock
from ..marginals.marginal import Marginal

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

# A matrix is refused as singular if its smallest eigenvalue is below this.
SMALLEST_EIGENVALUE = 1e-10

# The Hermite coefficients are integrals over the normal score, which are taken on this grid.
_SCORE_GRID, _SCORE_STEP = np.linspace(-12, 12, 1201, retstep=True)
# The grid still resolves the polynomials of this many terms. Half or twice as many change little.
_HERMITE_TERMS = 120
# A quantile from SciPy is trusted if its normal score is within this distance of the one that was asked for.
_SCORE_TOLERANCE = 0.01
# The terms of Mehler's formula are rounded to this many decimals. Smaller terms are noise, and slow the root search.
_TERM_DECIMALS = 17


class GaussianBlock(CopulaBlock):
    """Continuous inputs whose normal scores are jointly normal."""

    gaussian_correlation: Array

    def __init__(
        self, marginals: Sequence[Marginal], gaussian_correlation: Array, stated_correlation: Array, measure: str
    ) -> None:
        super().__init__(marginals)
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

    def to_standard(self, scores: Array, order: Order) -> Array:
        if len(order) == 1:
            return scores
        return (np.linalg.inv(self._cholesky_factor(order)) @ scores.T).T

    def from_standard(self, u: Array, order: Order) -> Array:
        if len(order) == 1:
            return self.marginals[0].value(u)
        factor = self._natural_factor if order == self.natural else self._cholesky_factor(order)
        z = (factor @ u.T).T
        return self.values(z)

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
        return GaussianBlock(marginals, gaussian, self._stated_correlation, self._measure)

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array | float:
        """Return the change in the copula's log density, from its derivatives.

        With y = R^-1 z, the derivative in z_j is z_j - y_j, and the derivative in R_jk is y_j y_k - (R^-1)_jk.
        R changes only if Pearson's correlation was stated, since the other measures do not depend on the marginals.
        """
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
