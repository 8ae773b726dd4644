"""Two inputs joined by a copula that is not Gaussian. The formulas are in Joe (2014).

The Rosenblatt transform of a pair leaves the normal score of the first input as it is. This file calls that score
``given``. The score z of the second input becomes the independent normal w = Phi^-1(C(Phi(z) | Phi(given))), where C
is the copula's conditional distribution function. Each family supplies this map and its inverse.

All four families are exchangeable, so the same two functions serve both orderings. The formulas work with logarithms
of probabilities, which keeps both tails precise.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import exprel, log_expit, log_ndtr, ndtr, ndtri_exp, softplus

from ..core.common import Array, number, suggest
from .base import Block, Inputs, Order, input_names
from .marginal import Marginal, normal_score, normal_scores_of, values_of

# Beyond this value of Kendall's tau, one input is practically a function of the other.
LARGEST_TAU = 0.99
# Below this value of Kendall's tau, a Clayton, Gumbel or Frank copula differs from independence only by rounding.
SMALLEST_TAU = 1e-6
# With fewer degrees of freedom than this, the quantiles of Student's t overflow in the tails.
SMALLEST_DF = 1.0
# The Gumbel copula is inverted by Newton's method. That starts above the root of a convex function, and reaches
# rounding error in at most eight steps, so this many leave a margin.
_NEWTON_STEPS = 12
# Derivatives in a normal score are finite differences with this step. It is a tenth of the score's conditional scatter
# at the largest tau, and far above the error of a quantile.
_DIFFERENCE_STEP = 2e-3
# Normal scores are clipped here, since a double can hardly hold a smaller tail probability.
_LARGEST_SCORE = 37.0


class _CopulaFamily(Protocol):
    def to_independent(self, given: Array, z: Array) -> Array:
        """Return the independent normal w of an input with the score ``z``, if the other has the score ``given``."""

    def from_independent(self, given: Array, w: Array) -> Array:
        """Return the score z that belongs to ``w``. This is the inverse of ``to_independent``."""


def _log_expm1(t: Array) -> Array:
    """Return log(exp(t) - 1) without overflow."""
    return t + np.log(-np.expm1(-t))


class _Clayton:
    """The Clayton copula, whose inputs tend to be low together.

    With p = Phi(given) and q = Phi(z), C(q | p) = (1 + excess)^-(1 + 1 / theta), where excess = p^theta (q^-theta - 1).
    """

    def __init__(self, tau: float) -> None:
        self.theta = 2 * tau / (1 - tau)

    def to_independent(self, given: Array, z: Array) -> Array:
        log_excess = _log_expm1(-self.theta * log_ndtr(z)) + self.theta * log_ndtr(given)
        return ndtri_exp(-(1 + 1 / self.theta) * softplus(log_excess))

    def from_independent(self, given: Array, w: Array) -> Array:
        log_excess = _log_expm1(-log_ndtr(w) / (1 + 1 / self.theta))
        return ndtri_exp(-softplus(log_excess - self.theta * log_ndtr(given)) / self.theta)


class _Gumbel:
    """The Gumbel copula, whose inputs tend to be high together.

    Let x = -log Phi(given), y = -log Phi(z), and t = log((x^theta + y^theta)^(1 / theta) / x). The conditional
    distribution function C then satisfies -log C = x (exp(t) - 1) + (theta - 1) t.
    """

    def __init__(self, tau: float) -> None:
        self.theta = 1 / (1 - tau)

    def _minus_log_cdf(self, x: Array, t: Array) -> Array:
        return x * np.expm1(t) + (self.theta - 1) * t

    def to_independent(self, given: Array, z: Array) -> Array:
        x = -log_ndtr(given)
        y = -log_ndtr(z)
        t = softplus(self.theta * np.log(y / x)) / self.theta
        return ndtri_exp(-self._minus_log_cdf(x, t))

    def from_independent(self, given: Array, w: Array) -> Array:
        x = -log_ndtr(given)
        target = -log_ndtr(w)
        # Both expressions are upper bounds on the root, from which Newton's method descends without overshooting.
        t = np.minimum(np.log1p(target / x), target / (x + self.theta - 1))
        for _ in range(_NEWTON_STEPS):
            t -= (self._minus_log_cdf(x, t) - target) / (x * np.exp(t) + self.theta - 1)
        return ndtri_exp(-x * np.exp(_log_expm1(self.theta * t) / self.theta))


class _Frank:
    """The Frank copula, whose extremes coincide in neither tail.

    The parameter theta is kept positive. A negative tau changes the sign of the given score instead.
    """

    def __init__(self, tau: float) -> None:
        self.sign = np.sign(tau)
        strength = abs(tau)
        self.theta = optimize.brentq(
            lambda theta: self._kendalls_tau(theta) - strength, 8 * strength, 5 / (1 - strength), xtol=1e-14
        )

    @staticmethod
    def _kendalls_tau(theta: float) -> float:
        return 4 / theta**2 * integrate.quad(lambda t: 1 / exprel(t) - 1 + t / 2, 0, theta)[0]

    def to_independent(self, given: Array, z: Array) -> Array:
        below, above = self.theta * ndtr(z), self.theta * ndtr(-z)
        log_odds = _log_expm1(below) - np.log(-np.expm1(-above)) - self.theta * ndtr(self.sign * given)
        return -np.sign(log_odds) * ndtri_exp(log_expit(-np.abs(log_odds)))

    def from_independent(self, given: Array, w: Array) -> Array:
        # The copula is unchanged if both scores change sign, which gives the upper tail without loss of digits.
        return normal_score(self._probability_below(given, w), self._probability_below(-given, -w))

    def _probability_below(self, given: Array, w: Array) -> Array:
        """Return Phi(z) for the score z that belongs to ``w``."""
        shifted_log_odds = log_ndtr(w) - log_ndtr(-w) + self.theta * ndtr(self.sign * given)
        return (softplus(shifted_log_odds) - softplus(shifted_log_odds - self.theta)) / self.theta


class _Student:
    """The Student copula, whose extremes coincide in both tails.

    Each score is mapped to a t variable. Given one of these, the other is a shifted and scaled t variable with one more
    degree of freedom.
    """

    def __init__(self, tau: float, df: float) -> None:
        self.rho = np.sin(np.pi / 2 * tau)
        self.df = df
        self._marginal_t = Marginal("t", stats.t(df))
        self._conditional_t = Marginal("t", stats.t(df + 1))

    def _centre_and_scale(self, given: Array) -> tuple[Array, Array]:
        t = self._marginal_t.value(given)
        scale = np.hypot(self.df**0.5, t) * np.sqrt((1 - self.rho**2) / (self.df + 1))
        return self.rho * t, scale

    def to_independent(self, given: Array, z: Array) -> Array:
        centre, scale = self._centre_and_scale(given)
        return self._conditional_t.score((self._marginal_t.value(z) - centre) / scale)

    def from_independent(self, given: Array, w: Array) -> Array:
        centre, scale = self._centre_and_scale(given)
        return self._marginal_t.score(centre + scale * self._conditional_t.value(w))


_FAMILIES: dict[str, Any] = {"clayton": _Clayton, "gumbel": _Gumbel, "frank": _Frank, "student": _Student}


class _CopulaBlock(Block):
    """Two continuous inputs joined by a copula. ``description`` names the copula in words, for the report."""

    natural = (0, 1)

    def __init__(self, marginals: Sequence[Marginal], family: _CopulaFamily, description: str) -> None:
        self.names = tuple(marginal.name for marginal in marginals)
        self.marginals = marginals
        self._family = family
        self._description = description

    def scores(self, x: Array) -> Array:
        return np.column_stack(normal_scores_of(self.marginals, x))

    @np.errstate(all="ignore")
    def to_standard(self, scores: Array, order: Order) -> Array:
        first, second = order
        u = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        u[:, second] = self._family.to_independent(u[:, first], u[:, second]).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        return u

    @np.errstate(all="ignore")
    def from_standard(self, u: Array, order: Order) -> Array:
        first, second = order
        z = u.astype(float)
        z[:, second] = self._family.from_independent(z[:, first], z[:, second])
        return np.column_stack(values_of(self.marginals, z))

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array:
        """Return the change in the copula's log density, from its derivative in the score z of input j.

        Given the other input, z has the density phi(w) w', where w' is dw/dz. The copula's density is that divided by
        phi(z), so its logarithm has the derivative z - w w' + w'' / w'.
        """
        z = scores[:, j]
        given = scores[:, 1 - j]
        w_below, w, w_above = (self._family.to_independent(given, z + side * _DIFFERENCE_STEP) for side in (-1, 0, 1))
        slope = (w_above - w_below) / (2 * _DIFFERENCE_STEP)
        curvature = (w_above - 2 * w + w_below) / _DIFFERENCE_STEP**2
        return (z - w * slope + curvature / slope) * shift

    def dependence(self) -> list[str]:
        return [f"{' and '.join(self.names)} are joined by {self._description}"]


class Copula(Inputs):
    """Two inputs whose dependence is stronger in a tail than a Nataf model allows. ``Joint`` adds further inputs.

    Parameters
    ----------
    marginals : mapping
        A continuous SciPy distribution for each of two names.
    family : {"clayton", "gumbel", "frank", "student"}
        The inputs tend to be low together (Clayton), high together (Gumbel), neither (Frank), or both (Student).
    tau : float
        Kendall's rank correlation. Only the Frank and the Student copula allow a negative one.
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
        names = input_names(marginals)
        if len(names) != 2:
            raise ValueError(f"A Copula joins two inputs, not {len(names)}. Add others with Joint")
        wrapped = [
            Marginal(name, marginals[name]).require_valid().require_continuous("be joined by a copula")
            for name in names
        ]
        self.marginals = dict(marginals)
        self.family = str(family).strip().casefold()
        self.tau = number(tau, "tau")
        self.df = df
        copula = _make_copula(self.family, self.tau, df)
        description = f"a {self.family.title()} copula with Kendall's tau {self.tau:g}"
        if df:
            description += f" and {df:g} degrees of freedom"
        super().__init__(names, [_CopulaBlock(wrapped, copula, description)], units)


def _make_copula(name: str, tau: float, df: float | None) -> _CopulaFamily:
    """Return the copula of this family, or raise an error if the family does not allow these parameters."""
    if name not in _FAMILIES:
        raise ValueError(f"Unknown copula {name!r}. {suggest(name, _FAMILIES)}")
    if abs(tau) > LARGEST_TAU:
        raise ValueError(f"tau must lie between -{LARGEST_TAU} and {LARGEST_TAU}, not {tau:g}")
    if (df is not None) != (name == "student"):
        raise ValueError("The student copula needs df, its degrees of freedom, and no other copula takes that")
    if df is not None:
        if number(df, "df") < SMALLEST_DF:
            raise ValueError(f"df must be at least {SMALLEST_DF:g}, not {df!r}")
        return _Student(tau, df)
    if tau < 0 and name != "frank":
        raise ValueError(f"The {name} copula needs a positive tau, not {tau:g}. Use frank or student")
    if abs(tau) < SMALLEST_TAU:
        raise ValueError(f"With tau = {tau:g}, the inputs of a {name} copula are independent: use Nataf")
    return _FAMILIES[name](tau)
