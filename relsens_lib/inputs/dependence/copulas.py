"""Two inputs joined by a copula that is not Gaussian. The formulas are in Joe (2014).

The Rosenblatt transform of a pair leaves the normal score of the first input as it is. This file calls that score
``given``. The score z of the second input becomes the independent normal w = Phi^-1(C(Phi(z) | Phi(given))), where C
is the copula's conditional distribution function. Each family supplies this map and its inverse.

All four families are exchangeable, so the same two functions serve both orderings, unless the copula is rotated. The
formulas work with logarithms of probabilities, which keeps both tails precise.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import exprel, log_expit, log_ndtr, ndtr, ndtri_exp

from ...basics.common import Array, number, suggest
from ...basics.normal import normal_score
from ..base import Inputs, Order, continuous_marginals, input_names
from ..block import CopulaBlock
from ..marginals.marginal import Marginal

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
# A rotation by so many degrees gives these signs to the first and the second score.
_SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}


class CopulaFamily(Protocol):
    def to_independent(self, given: Array, z: Array) -> Array:
        """Return the independent normal w of an input with the score ``z``, if the other has the score ``given``."""

    def from_independent(self, given: Array, w: Array) -> Array:
        """Return the score z that belongs to ``w``. This is the inverse of ``to_independent``."""

    def log_density(self, given: Array, z: Array) -> Array:
        """Return the logarithm of the copula's density at these two scores."""


class _Reflected(NamedTuple):
    """A family in which the given score, the other score, or both have changed their sign."""

    family: CopulaFamily
    given_sign: int
    sign: int

    def to_independent(self, given: Array, z: Array) -> Array:
        return self.sign * self.family.to_independent(self.given_sign * given, self.sign * z)

    def from_independent(self, given: Array, w: Array) -> Array:
        return self.sign * self.family.from_independent(self.given_sign * given, self.sign * w)

    def log_density(self, given: Array, z: Array) -> Array:
        return self.family.log_density(self.given_sign * given, self.sign * z)


def rotated(first: CopulaFamily, second: CopulaFamily, rotation: int) -> tuple[CopulaFamily, CopulaFamily]:
    """Take the laws of a copula's two arguments, each given the other, and return those of the rotated copula.

    As in pyvinecopulib, the density c(u, v) becomes c(v, 1 - u) at 90 degrees, c(1 - u, 1 - v) at 180, and c(1 - v, u)
    at 270.
    """
    first_sign, second_sign = _SIGNS[rotation]
    if first_sign != second_sign:
        first, second = second, first
    return _Reflected(first, second_sign, first_sign), _Reflected(second, first_sign, second_sign)


def softplus(t: Array) -> Array:
    """Return log(1 + e^t), in a fraction of the time that SciPy takes."""
    return np.maximum(t, 0) + np.log1p(np.exp(-np.abs(t)))


def log_expm1(t: Array) -> Array:
    """Return log(exp(t) - 1) without overflow."""
    return t + np.log(-np.expm1(-t))


class Clayton:
    """The Clayton copula, whose inputs tend to be low together.

    With p = Phi(given) and q = Phi(z), C(q | p) = (1 + excess)^-(1 + 1 / theta), where excess = p^theta (q^-theta - 1).
    """

    def __init__(self, theta: float) -> None:
        self.theta = theta

    def to_independent(self, given: Array, z: Array) -> Array:
        log_excess = log_expm1(-self.theta * log_ndtr(z)) + self.theta * log_ndtr(given)
        return ndtri_exp(-(1 + 1 / self.theta) * softplus(log_excess))

    def from_independent(self, given: Array, w: Array) -> Array:
        log_excess = log_expm1(-log_ndtr(w) / (1 + 1 / self.theta))
        return ndtri_exp(-softplus(log_excess - self.theta * log_ndtr(given)) / self.theta)

    def log_density(self, given: Array, z: Array) -> Array:
        log_p, log_q = log_ndtr(given), log_ndtr(z)
        log_excess = log_expm1(-self.theta * log_q) + self.theta * log_p
        log_factor = np.log1p(self.theta) + self.theta * log_p - (1 + self.theta) * log_q
        return log_factor - (2 + 1 / self.theta) * softplus(log_excess)


class Gumbel:
    """The Gumbel copula, whose inputs tend to be high together.

    Let x = -log Phi(given), y = -log Phi(z), and t = log((x^theta + y^theta)^(1 / theta) / x). The conditional
    distribution function C then satisfies -log C = x (exp(t) - 1) + (theta - 1) t.
    """

    def __init__(self, theta: float) -> None:
        self.theta = theta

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
        t = np.minimum(np.log1p(target / x), target / (x + (self.theta - 1)))
        for _ in range(_NEWTON_STEPS):
            t -= (self._minus_log_cdf(x, t) - target) / (x * np.exp(t) + (self.theta - 1))
        return ndtri_exp(-x * np.exp(log_expm1(self.theta * t) / self.theta))

    def log_density(self, given: Array, z: Array) -> Array:
        x = -log_ndtr(given)
        y = -log_ndtr(z)
        log_ratio = np.log(y / x)
        t = softplus(self.theta * log_ratio) / self.theta
        log_factor = (self.theta - 1) * (log_ratio - t) + np.log1p((self.theta - 1) / (x * np.exp(t)))
        return y + log_factor - self._minus_log_cdf(x, t)


class Frank:
    """The Frank copula, whose extremes coincide in neither tail.

    The parameter theta is kept positive. A negative one changes the sign of the given score instead.
    """

    def __init__(self, theta: float) -> None:
        self.sign = np.sign(theta)
        self.theta = abs(theta)

    @classmethod
    def from_tau(cls, tau: float) -> "Frank":
        strength = abs(tau)
        theta = optimize.brentq(
            lambda theta: cls._kendalls_tau(theta) - strength, 8 * strength, 5 / (1 - strength), xtol=1e-14
        )
        return cls(np.sign(tau) * theta)

    @staticmethod
    def _kendalls_tau(theta: float) -> float:
        return 4 / theta**2 * integrate.quad(lambda t: 1 / exprel(t) - 1 + t / 2, 0, theta)[0]

    def to_independent(self, given: Array, z: Array) -> Array:
        below, above = self.theta * ndtr(z), self.theta * ndtr(-z)
        log_odds = log_expm1(below) - np.log(-np.expm1(-above)) - self.theta * ndtr(self.sign * given)
        return -np.sign(log_odds) * ndtri_exp(log_expit(-np.abs(log_odds)))

    def from_independent(self, given: Array, w: Array) -> Array:
        # The copula is unchanged if both scores change sign, which gives the upper tail without loss of digits.
        return normal_score(self._probability_below(given, w), self._probability_below(-given, -w))

    def log_density(self, given: Array, z: Array) -> Array:
        # The density is theta (1 - e^-theta) over the square of a sum of two terms.
        below, above = self.theta * ndtr(z), self.theta * ndtr(-z)
        half_gap = (below - self.theta * ndtr(self.sign * given)) / 2
        log_sum = np.logaddexp(half_gap + np.log(-np.expm1(-below)), np.log(-np.expm1(-above)) - half_gap)
        return np.log(-self.theta * np.expm1(-self.theta)) - 2 * log_sum

    def _probability_below(self, given: Array, w: Array) -> Array:
        """Return Phi(z) for the score z that belongs to ``w``."""
        shifted_log_odds = log_ndtr(w) - log_ndtr(-w) + self.theta * ndtr(self.sign * given)
        return (softplus(shifted_log_odds) - softplus(shifted_log_odds - self.theta)) / self.theta


class Student:
    """The Student copula, whose extremes coincide in both tails.

    Each score is mapped to a t variable. Given one of these, the other is a shifted and scaled t variable with one more
    degree of freedom.
    """

    def __init__(self, rho: float, df: float) -> None:
        self.rho = rho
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

    def log_density(self, given: Array, z: Array) -> Array:
        centre, scale = self._centre_and_scale(given)
        t = self._marginal_t.value(z)
        return stats.t.logpdf((t - centre) / scale, self.df + 1) - np.log(scale) - stats.t.logpdf(t, self.df)


# Each family is made from Kendall's tau, and Student's also from its degrees of freedom.
_FAMILIES: dict[str, Callable[..., CopulaFamily]] = {
    "clayton": lambda tau: Clayton(2 * tau / (1 - tau)),
    "gumbel": lambda tau: Gumbel(1 / (1 - tau)),
    "frank": Frank.from_tau,
    "student": lambda tau, df: Student(np.sin(np.pi / 2 * tau), df),
}


class _PairBlock(CopulaBlock):
    """Two continuous inputs joined by a copula.

    ``families`` has the law of each input given the other. ``description`` names the copula in words, for the report.
    """

    def __init__(self, marginals: Sequence[Marginal], families: Sequence[CopulaFamily], description: str) -> None:
        super().__init__(marginals)
        self._families = families
        self._description = description

    @np.errstate(all="ignore")
    def to_standard(self, scores: Array, order: Order) -> Array:
        first, second = order
        u = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        u[:, second] = self._families[second].to_independent(u[:, first], u[:, second])
        return u.clip(-_LARGEST_SCORE, _LARGEST_SCORE)

    @np.errstate(all="ignore")
    def from_standard(self, u: Array, order: Order) -> Array:
        first, second = order
        z = u.astype(float)
        z[:, second] = self._families[second].from_independent(z[:, first], z[:, second])
        return self.values(z)

    def copula_change(self, j: int, scores: Array, before: Marginal, after: Marginal, shift: Array) -> Array:
        """Return the change in the copula's log density, from its derivative in the score z of input j.

        Given the other input, z has the density phi(w) w', where w' is dw/dz. The copula's density is that divided by
        phi(z), so its logarithm has the derivative z - w w' + w'' / w'.
        """
        z = scores[:, j]
        given = scores[:, 1 - j]
        family = self._families[j]
        w_below, w, w_above = (family.to_independent(given, z + side * _DIFFERENCE_STEP) for side in (-1, 0, 1))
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
        Kendall's rank correlation. A Clayton or Gumbel copula has a negative one if its ``rotation`` is 90 or 270.
    df : float, optional
        The degrees of freedom of the Student copula. With fewer, extremes coincide more often.
    rotation : {0, 90, 180, 270}
        Turns a Clayton or Gumbel copula by so many degrees, as in pyvinecopulib. That swaps high and low for the first
        input at 90, for both at 180, and for the second at 270.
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
        rotation: float = 0,
        units: Mapping[str, str] | None = None,
    ) -> None:
        names = input_names(marginals)
        if len(names) != 2:
            raise ValueError(f"A Copula joins two inputs, not {len(names)}. Add others with Joint")
        wrapped = continuous_marginals(marginals, "be joined by a copula")
        self.marginals = dict(marginals)
        self.family = str(family).strip().casefold()
        self.tau = number(tau, "tau")
        self.df = df
        if number(rotation, "rotation") not in _SIGNS:
            raise ValueError(f"rotation must be 0, 90, 180 or 270 degrees, not {rotation:g}")
        self.rotation = int(rotation)
        copula = _make_copula(self.family, self.tau, df, self.rotation)
        block = _PairBlock(wrapped, rotated(copula, copula, self.rotation), self._describe(names))
        super().__init__(names, [block], units)

    def _describe(self, names: Sequence[str]) -> str:
        description = f"a {self.family.title()} copula with Kendall's tau {self.tau:g}"
        if self.df:
            description += f" and {self.df:g} degrees of freedom"
        if self.rotation:
            # Programs differ in the direction of a rotation, so the description says what this one does.
            tail = 1 if self.family == "gumbel" else -1
            first, second = ("high" if sign == tail else "low" for sign in _SIGNS[self.rotation])
            description += f", rotated by {self.rotation}°, so that {first} {names[0]} comes with {second} {names[1]}"
        return description


def _make_copula(name: str, tau: float, df: float | None, rotation: int) -> CopulaFamily:
    """Return the copula before its rotation, or raise an error if the family does not allow these parameters."""
    if name not in _FAMILIES:
        raise ValueError(f"Unknown copula {name!r}. {suggest(name, _FAMILIES)}")
    if abs(tau) > LARGEST_TAU:
        raise ValueError(f"tau must lie between -{LARGEST_TAU} and {LARGEST_TAU}, not {tau:g}")
    if (df is not None) != (name == "student"):
        raise ValueError("The student copula needs df, its degrees of freedom, and no other copula takes that")
    if rotation and name in ("frank", "student"):
        raise ValueError(f"The {name} copula takes no rotation, since its two tails are alike. Its tau may be negative")
    if df is not None:
        if number(df, "df") < SMALLEST_DF:
            raise ValueError(f"df must be at least {SMALLEST_DF:g}, not {df!r}")
        return _FAMILIES[name](tau, df)
    if abs(tau) < SMALLEST_TAU:
        raise ValueError(f"With tau = {tau:g}, the inputs of a {name} copula are independent: use Nataf")
    if name == "frank":
        return _FAMILIES[name](tau)
    if tau > 0 and rotation in (90, 270):
        raise ValueError(
            f"With rotation {rotation}, the {name} copula needs a negative tau, not {tau:g}: tau is that of the "
            "rotated copula"
        )
    if tau < 0 and rotation in (0, 180):
        raise ValueError(
            f"The {name} copula needs a positive tau, not {tau:g}, unless its rotation is 90 or 270. Give one of "
            "these, or use frank or student"
        )
    return _FAMILIES[name](abs(tau))
