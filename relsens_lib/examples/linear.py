"""Linear limit states of normal inputs, whose indices are known in closed form."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import integrate, stats

from ..basics.common import Array, number
from ..inputs.base import columns_of
from ..inputs.nataf import Nataf


class Linear:
    """The limit state threshold - coefficients . x, for standard normal inputs X1, X2, ...

    Its indices are one-dimensional integrals (Plackett, 1954).

    Parameters
    ----------
    coefficients : array_like
        One for each input.
    threshold : float
        Failure is a weighted sum of the inputs beyond this value.
    correlation : array_like, optional
        The inputs' correlation matrix.
    symbol : str
        The letter of the inputs' names.

    Attributes
    ----------
    inputs : Nataf
    pf : float
        The exact failure probability.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> plane = rs.examples.linear([1, 1], 0)
    >>> plane.pf, round(float(plane.exact_indices()["X1", "S"]), 4)
    (0.5, 0.3333)
    """

    def __init__(
        self, coefficients: ArrayLike, threshold: float, correlation: ArrayLike | None = None, *, symbol: str = "X"
    ) -> None:
        self._a, self._threshold = np.array(coefficients, dtype=float), number(threshold, "threshold")
        if self._a.ndim != 1 or not self._a.any():
            raise ValueError(f"coefficients must be a list of numbers, not all 0, not {coefficients!r}")
        self.inputs = Nataf({f"{symbol}{j + 1}": stats.norm() for j in range(len(self._a))}, correlation)
        self._covariance = self.inputs.correlation @ self._a
        self._variance = self._a @ self._covariance
        self._beta = threshold / math.sqrt(self._variance)
        self.pf = float(stats.norm.sf(self._beta))

    def limit_state(self, x: Array) -> Array:
        """Return g at each row of ``x``."""
        return self._threshold - x @ self._a

    def _explained(self, columns: Sequence[int]) -> float:
        """Return the share of the variance of g that a regression on these inputs explains."""
        covariance = self._covariance[list(columns)]
        return (
            covariance @ np.linalg.solve(self.inputs.correlation[np.ix_(columns, columns)], covariance) / self._variance
        )

    def _closed(self, share: float) -> float:
        """Return the closed index of standard normals that explain this share of the variance of g.

        Two copies of g that have only those normals in common have the correlation ``share``. The index is the
        covariance of their failure indicators, divided by the variance of one.
        """
        # The arcsine is infinitely steep at 1, where it would magnify a rounding error in the share.
        limit = math.asin(min(max(share, 0), 1)) if share < 1 - 1e-13 else math.pi / 2
        integral, _ = integrate.quad(lambda t: math.exp(-(self._beta**2) / (1 + math.sin(t))), 0, limit, epsabs=0)
        return integral / (2 * math.pi * self.pf * (1 - self.pf))

    def exact_indices(self, groups: Mapping[str, Sequence[str]] | None = None) -> pd.Series:
        """Return the four indices of each input or group, indexed by (input, kind)."""
        values = {}
        for label, names in (groups or {name: [name] for name in self.inputs.names}).items():
            columns = columns_of(self.inputs, names)
            others = [j for j in range(len(self._a)) if j not in columns]
            share_if_first = self._explained(columns)
            share_if_last = 1 - self._explained(others)
            values[label, "S"] = self._closed(share_if_first)
            values[label, "S_ind"] = self._closed(share_if_last)
            values[label, "ST"] = 1 - self._closed(1 - share_if_first)
            values[label, "ST_ind"] = 1 - self._closed(1 - share_if_last)
        # Rounding may put an index of 0 or 1 just outside those bounds.
        return pd.Series(values).clip(0, 1).rename_axis(["input", "kind"])

    def exact_routes(self) -> pd.Series:
        """Return the route of each input through each, indexed by (input, through).

        The route of i through j is ST_i a_j r_ij / sum_k(a_k r_ik), for coefficients a and correlations r.
        """
        totals = self.exact_indices().xs("ST", level="kind").to_numpy()
        # An input that is uncorrelated with g has no total to share out.
        per_slope = np.divide(totals, self._covariance, out=np.zeros(len(totals)), where=self._covariance != 0)
        pairs = pd.MultiIndex.from_product([self.inputs.names] * 2, names=["input", "through"])
        return pd.Series((per_slope[:, None] * self.inputs.correlation * self._a).ravel(), index=pairs)

    def exact_shapley(self) -> pd.Series:
        """Return the target Shapley effect of each input. The work doubles with each input."""
        d = len(self._a)
        effects = np.zeros(d)
        for size in range(1, d + 1):
            for subset in combinations(range(d), size):
                # A subset's closed index counts for its members, and against the other inputs.
                weights = np.full(d, -1 / math.comb(d - 1, size) if size < d else 0.0)
                weights[list(subset)] = 1 / math.comb(d - 1, size - 1)
                effects += weights * self._closed(self._explained(subset)) / d
        return pd.Series(effects, index=self.inputs.names)


linear = Linear
