"""Student's copula of any number of inputs. It is the rival of a Gaussian one in which extremes coincide."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, stats

from ...basics.common import Array
from ..block import CopulaBlock, Order
from ..marginals.marginal import Marginal


class StudentBlock(CopulaBlock):
    """Continuous inputs whose values on the scale of Student's t have this ``correlation``.

    Given k of them, the next is a shifted and scaled t variable with k more degrees of freedom than ``df``.
    """

    def __init__(self, marginals: Sequence[Marginal], correlation: Array, df: float) -> None:
        super().__init__(marginals)
        self._correlation = correlation
        self._df = df
        self._laws = [Marginal("t", stats.t(df + k)) for k in self.natural]

    def to_standard(self, scores: Array, order: Order) -> Array:
        t = self._laws[0].value(scores[:, order])
        uncorrelated = linalg.solve_triangular(self._factor(order), t.T, lower=True, check_finite=False).T
        u = np.empty(scores.shape)
        for k, j in enumerate(order):
            u[:, j] = self._laws[k].score(uncorrelated[:, k] / self._scale(uncorrelated[:, :k]))
        return u

    def from_standard(self, u: Array, order: Order) -> Array:
        uncorrelated = np.empty(u.shape)
        for k, j in enumerate(order):
            uncorrelated[:, k] = self._laws[k].value(u[:, j]) * self._scale(uncorrelated[:, :k])
        scores = np.empty(u.shape)
        scores[:, order] = self._laws[0].score(uncorrelated @ self._factor(order).T)
        return self.values(scores)

    def log_copula_density(self, scores: Array) -> Array:
        t = self._laws[0].value(scores)
        joint = stats.multivariate_t(shape=self._correlation, df=self._df)
        return np.asarray(joint.logpdf(t) - self._laws[0].log_density(t).sum(axis=1))

    def _factor(self, order: Order) -> Array:
        return np.linalg.cholesky(self._correlation[np.ix_(order, order)])

    def _scale(self, earlier: Array) -> Array:
        """Return the scale of the next uncorrelated variable, which grows with the size of the ``earlier`` ones."""
        return np.sqrt((self._df + (earlier**2).sum(axis=1)) / (self._df + earlier.shape[1]))
