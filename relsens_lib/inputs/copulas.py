"""Two inputs joined by a copula that is not Gaussian. The formulas are in Joe (2014).

Each family turns the normal score z of one input, given the score a of the other, into an independent normal w, and
back. All four are exchangeable, so one pair of functions serves both orderings. They work with logarithms throughout,
which keeps both tails precise.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import exprel, log_expit, log_ndtr, ndtr, ndtri_exp, softplus

from ..core.common import Array, number, suggest
from .base import Block, Inputs, Order, input_names
from .marginal import Marginal, normal_score

STRONGEST = 0.99  # Kendall's tau. Beyond this, one input is as good as a function of the other
WEAKEST = 1e-6  # below this an Archimedean copula is independence, but for rounding
LEAST_DF = 1.0  # with fewer degrees of freedom, the quantiles of Student's t overflow in the tails
NEWTON_STEPS = 12  # which start above the root of a convex function, and reach rounding in at most eight


class _Family(Protocol):
    def independent(self, a: Array, z: Array) -> Array: ...

    def dependent(self, a: Array, w: Array) -> Array: ...


def _log_expm1(t: Array) -> Array:
    return t + np.log(-np.expm1(-t))


class _Clayton:
    def __init__(self, tau: float) -> None:
        self.theta = 2 * tau / (1 - tau)

    def independent(self, a: Array, z: Array) -> Array:
        log_excess = _log_expm1(-self.theta * log_ndtr(z)) + self.theta * log_ndtr(a)
        return ndtri_exp(-(1 + 1 / self.theta) * softplus(log_excess))

    def dependent(self, a: Array, w: Array) -> Array:
        log_excess = _log_expm1(-log_ndtr(w) / (1 + 1 / self.theta))
        return ndtri_exp(-softplus(log_excess - self.theta * log_ndtr(a)) / self.theta)


class _Gumbel:
    """With x and y for -log Phi of the two scores, t is the logarithm of (x^theta + y^theta)^(1 / theta) / x."""

    def __init__(self, tau: float) -> None:
        self.theta = 1 / (1 - tau)

    def _minus_log_probability(self, x: Array, t: Array) -> Array:
        return x * np.expm1(t) + (self.theta - 1) * t

    def independent(self, a: Array, z: Array) -> Array:
        x, y = -log_ndtr(a), -log_ndtr(z)
        t = softplus(self.theta * np.log(y / x)) / self.theta
        return ndtri_exp(-self._minus_log_probability(x, t))

    def dependent(self, a: Array, w: Array) -> Array:
        x, target = -log_ndtr(a), -log_ndtr(w)
        t = np.minimum(np.log1p(target / x), target / (x + self.theta - 1))
        for _ in range(NEWTON_STEPS):
            t -= (self._minus_log_probability(x, t) - target) / (x * np.exp(t) + self.theta - 1)
        return ndtri_exp(-x * np.exp(_log_expm1(self.theta * t) / self.theta))


class _Frank:
    """A negative tau mirrors the given input. Mirroring both changes nothing, which gives the upper tail."""

    def __init__(self, tau: float) -> None:
        self.sign, size = np.sign(tau), abs(tau)
        self.theta = optimize.brentq(lambda theta: self._tau(theta) - size, 8 * size, 5 / (1 - size), xtol=1e-14)

    @staticmethod
    def _tau(theta: float) -> float:
        return 4 / theta**2 * integrate.quad(lambda t: 1 / exprel(t) - 1 + t / 2, 0, theta)[0]

    def independent(self, a: Array, z: Array) -> Array:
        below, above = self.theta * ndtr(z), self.theta * ndtr(-z)
        log_odds = _log_expm1(below) - np.log(-np.expm1(-above)) - self.theta * ndtr(self.sign * a)
        return -np.sign(log_odds) * ndtri_exp(log_expit(-np.abs(log_odds)))

    def dependent(self, a: Array, w: Array) -> Array:
        return normal_score(self._quantile(a, w), self._quantile(-a, -w))

    def _quantile(self, a: Array, w: Array) -> Array:
        shifted = log_ndtr(w) - log_ndtr(-w) + self.theta * ndtr(self.sign * a)
        return (softplus(shifted) - softplus(shifted - self.theta)) / self.theta


class _Student:
    def __init__(self, tau: float, df: float) -> None:
        self.rho, self.df = np.sin(np.pi / 2 * tau), df
        self._alone, self._given = Marginal("t", stats.t(df)), Marginal("t", stats.t(df + 1))

    def _centre_and_scale(self, a: Array) -> tuple[Array, Array]:
        t = self._alone.value(a)
        return self.rho * t, np.hypot(self.df**0.5, t) * np.sqrt((1 - self.rho**2) / (self.df + 1))

    def independent(self, a: Array, z: Array) -> Array:
        centre, scale = self._centre_and_scale(a)
        return self._given.score((self._alone.value(z) - centre) / scale)

    def dependent(self, a: Array, w: Array) -> Array:
        centre, scale = self._centre_and_scale(a)
        return self._alone.score(centre + scale * self._given.value(w))


_FAMILIES: dict[str, Any] = {"clayton": _Clayton, "gumbel": _Gumbel, "frank": _Frank, "student": _Student}
_DIFFERENCE = 2e-3  # of a score: a tenth of its scatter at the strongest tau, and far above the error of a quantile
_FURTHEST = 37.0  # a normal score whose tail probability is the least that a double holds


class _Pair(Block):
    natural = (0, 1)

    def __init__(self, marginals: Sequence[Marginal], family: _Family, stated: str) -> None:
        self.marginals, self._family, self._stated = marginals, family, stated
        self.names = tuple(marginal.name for marginal in marginals)

    def scores(self, x: Array) -> Array:
        return np.column_stack([marginal.score(own) for marginal, own in zip(self.marginals, x.T, strict=True)])

    @np.errstate(all="ignore")
    def to_standard(self, scores: Array, order: Order) -> Array:
        (first, second), u = order, scores.clip(-_FURTHEST, _FURTHEST)
        u[:, second] = self._family.independent(u[:, first], u[:, second]).clip(-_FURTHEST, _FURTHEST)
        return u

    @np.errstate(all="ignore")
    def from_standard(self, u: Array, order: Order) -> Array:
        (first, second), z = order, u.astype(float)
        z[:, second] = self._family.dependent(z[:, first], z[:, second])
        return np.column_stack([marginal.value(own) for marginal, own in zip(self.marginals, z.T, strict=True)])

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array:
        """Given the other input, the score z has the density phi(w) dw/dz, and the copula's is that over phi(z)."""
        z, other = scores[:, j], scores[:, 1 - j]
        below, w, above = (self._family.independent(other, z + side * _DIFFERENCE) for side in (-1, 0, 1))
        slope, bend = (above - below) / (2 * _DIFFERENCE), (above - 2 * w + below) / _DIFFERENCE**2
        return (z - w * slope + bend / slope) * shift

    def dependence(self) -> list[str]:
        return [f"{' and '.join(self.names)} are joined by {self._stated}"]


class Copula(Inputs):
    """Two inputs whose dependence is stronger in a tail than a Nataf model allows. ``Joint`` adds further inputs.

    Parameters
    ----------
    marginals : mapping
        A continuous SciPy distribution for each of two names.
    family : {"clayton", "gumbel", "frank", "student"}
        The inputs tend to be low together, high together, neither, or both.
    tau : float
        Kendall's rank correlation. Only the last two families allow a negative one.
    df : float, optional
        The degrees of freedom of the Student copula. With fewer, extremes coincide more often.
    units : mapping, optional
        The unit of each name, for axes and tables.

    Examples
    --------
    >>> from scipy import stats
    >>> bars = Copula({"a": stats.norm(10, 1), "b": stats.norm(10, 1)}, "clayton", tau=0.5)
    >>> print(bars.from_standard([[-3, 0], [3, 0]]).round(2))  # the median of b, if a is low or high
    [[ 7.    7.08]
     [13.   10.82]]
    """

    def __init__(
        self,
        marginals: Mapping[str, Any],
        family: str,
        *,
        tau: float,
        df: float | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if len(names := input_names(marginals)) != 2:
            raise ValueError(f"A Copula joins two inputs, not {len(names)}. Add others with Joint")
        wrapped = [Marginal(name, marginals[name]).checked().continuous("be joined by a copula") for name in names]
        self.marginals, self.family = dict(marginals), str(family).strip().casefold()
        self.tau, self.df = number(tau, "tau"), df
        joining = _family(self.family, self.tau, df)
        stated = f"a {self.family.title()} copula with Kendall's tau {self.tau:g}"
        stated += f" and {df:g} degrees of freedom" if df else ""
        super().__init__(names, [_Pair(wrapped, joining, stated)], units)


def _family(name: str, tau: float, df: float | None) -> _Family:
    if name not in _FAMILIES:
        raise ValueError(f"Unknown copula {name!r}. {suggest(name, _FAMILIES)}")
    if abs(tau) > STRONGEST:
        raise ValueError(f"tau must lie between -{STRONGEST} and {STRONGEST}, not {tau:g}")
    if (df is None) == (name == "student"):
        raise ValueError("The student copula needs df, its degrees of freedom, and no other copula takes that")
    if df is not None:
        if number(df, "df") < LEAST_DF:
            raise ValueError(f"df must be at least {LEAST_DF:g}, not {df!r}")
        return _Student(tau, df)
    if tau < 0 and name != "frank":
        raise ValueError(f"The {name} copula needs a positive tau, not {tau:g}. Use frank or student")
    if abs(tau) < WEAKEST:
        raise ValueError(f"With tau = {tau:g}, the inputs of a {name} copula are independent: use Nataf")
    return _FAMILIES[name](tau)
