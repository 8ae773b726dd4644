"""The pair copulas of pyvinecopulib, as maps between normal scores like those of ``copulas.py``.

pyvinecopulib works with plain probabilities. In a tail, its inverse h-functions lose all their digits, and for some
families so do the h-functions and the densities. So it supplies only the parameters, unless a copula is nonparametric.

The formulas are those of Joe (2014), written in x = -log Phi(given) and y = -log Phi(z). They never subtract two
nearly equal terms to get -log h, where h is the conditional distribution function. That keeps h precise near 1.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from ...basics.common import TINY, Array
from .copulas import SMALLEST_TAU, Clayton, CopulaFamily, Frank, Gumbel, Student, log_expm1, rotated, softplus

# Within a vine, scores are clipped here. Farther out, the ratio of two tail probabilities could overflow.
FARTHEST_SCORE = 30.0
# A parameter of 0 is a limit of its family, for which this value stands.
_NEARLY_ZERO = 1e-30
# Below this value of t, log(1 + e^t) and exp(e^t) - 1 equal e^t up to rounding.
_LOG_OF_ROUNDING = -37
# A score is solved for until its step is below this. It is small, since each further tree can magnify the error.
_TOLERANCE = 1e-10
# After this many steps of Newton's method, bisection takes over, since that cannot cycle.
_NEWTON_STEPS = 20


def as_families(copula: Any) -> tuple[CopulaFamily, CopulaFamily]:
    """Return the laws of the first and of the second argument of a ``Bicop``, each given the other."""
    name = copula.family.name
    if name == "tll":
        return _Nonparametric(copula.flip()), _Nonparametric(copula)
    parameters = copula.parameters.ravel().tolist()
    if name == "tawn":
        first, second, theta = parameters
        return rotated(_Tawn(second, first, theta), _Tawn(first, second, theta), copula.rotation)
    if name in ("gaussian", "student") and abs(parameters[0]) == 1:
        raise ValueError("A pair copula has a correlation of 1 or -1. Compute one input from the other in the model")
    family = _EXCHANGEABLE[name](*parameters)
    return rotated(family, family, copula.rotation)


class _Gaussian:
    def __init__(self, rho: float = 0) -> None:
        self.rho = rho
        self.scatter = np.sqrt(1 - rho**2)

    def to_independent(self, given: Array, z: Array) -> Array:
        return (z - self.rho * given) / self.scatter

    def from_independent(self, given: Array, w: Array) -> Array:
        return self.rho * given + self.scatter * w

    def log_density(self, given: Array, z: Array) -> Array:
        return (z**2 - self.to_independent(given, z) ** 2) / 2 - np.log(self.scatter)


class _WithoutInverse(ABC):
    """A family whose map to the independent normal has no inverse in closed form."""

    @abstractmethod
    def normal_and_log_density(self, given: Array, z: Array) -> tuple[Array, Array]:
        """Return the results of ``to_independent`` and of ``log_density``, which share most of their terms."""

    def to_independent(self, given: Array, z: Array) -> Array:
        return self.normal_and_log_density(given, z)[0]

    def log_density(self, given: Array, z: Array) -> Array:
        return self.normal_and_log_density(given, z)[1]

    def from_independent(self, given: Array, w: Array) -> Array:
        """Solve for z by Newton's method, and bisect wherever that would leave the bracket of the root."""
        result = np.empty(len(w))
        rows = np.arange(len(w))
        z = ((given + w) / 2).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        low, high = np.full((2, len(w)), [[-FARTHEST_SCORE], [FARTHEST_SCORE]])
        steps = 0
        while len(rows):
            found, log_density = self.normal_and_log_density(given[rows], z)
            miss = found - w[rows]
            low, high = np.where(miss < 0, z, low), np.where(miss < 0, high, z)
            # The slope dw/dz is the copula's density times phi(z) / phi(w).
            newton = z - miss * np.exp((z**2 - found**2) / 2 - log_density)
            is_sound = (low <= newton) & (newton <= high) & (steps < _NEWTON_STEPS)
            result[rows] = new = np.where(is_sound, newton, (low + high) / 2)
            is_open = np.abs(new - z) > _TOLERANCE
            rows, z, low, high = rows[is_open], new[is_open], low[is_open], high[is_open]
            steps += 1
        return np.where(np.isnan(given + w), np.nan, result)


class _Tawn(_WithoutInverse):
    """Tawn's copula, exp(-(1 - p) x - (1 - q) y) times the Gumbel copula at p x and q y."""

    def __init__(self, p: float, q: float, theta: float) -> None:
        self.p, self.q = max(p, _NEARLY_ZERO), max(q, _NEARLY_ZERO)
        self.theta = theta

    def normal_and_log_density(self, given: Array, z: Array) -> tuple[Array, Array]:
        p, q, theta = self.p, self.q, self.theta
        x, y = -log_ndtr(given), -log_ndtr(z)
        log_ratio = np.log(q * y / (p * x))
        # The Gumbel copula's exponent is p x exp(t_x), and equally q y exp(t_y).
        t_x, t_y = softplus(theta * log_ratio) / theta, softplus(-theta * log_ratio) / theta
        rise = p * x * np.expm1(t_x)
        log_slope_x, log_slope_y = _log_mixture(p, (theta - 1) * t_x), _log_mixture(q, (theta - 1) * t_y)
        log_cross_term = np.log(q * (theta - 1) / x) - theta * t_x - (theta - 1) * t_y
        log_density = q * y - rise + np.logaddexp(log_slope_x + log_slope_y, log_cross_term)
        return ndtri_exp(log_slope_x - rise - (1 - q) * y), log_density


class _Archimedean(_WithoutInverse):
    """The Joe, BB1, BB6, BB7 and BB8 copulas, which are cases of one family.

    Its generator chains three steps, each of which does nothing at its default:

    - ``joe`` and ``share`` distort the probability u to T(u), in proportion to 1 - (1 - share u)^joe.
    - ``clayton`` turns x = -log T(u) into s = exp(clayton x) - 1, which near 0 only scales it.
    - ``gumbel`` raises s to a power.

    The last two steps alone give the *inner* copula, which is BB1.
    """

    def __init__(self, *, joe: float = 1, share: float = 1, clayton: float = 0, gumbel: float = 1) -> None:
        self.joe, self.share, self.gumbel = joe, share, gumbel
        self.clayton = max(clayton, _NEARLY_ZERO)

    def normal_and_log_density(self, given: Array, z: Array) -> tuple[Array, Array]:
        (depth_x, log_x), (depth_y, log_y) = self._distorted(given), self._distorted(z)
        log_rise, minus_log_h, log_other_h, log_bend = self._inner(log_x, log_y)

        # The copula's own value C has the depth depth_x - drop.
        drop = softplus(log_expm1(depth_x) + _log_expm1_exp(log_rise) - np.exp(log_rise))
        power = 1 - 1 / self.joe
        minus_log_h += power * drop
        scale = 1 - (1 - self.share) ** self.joe
        log_slope_y = np.log(self.joe * self.share / scale) - power * depth_y
        log_bend = np.logaddexp(log_bend, np.log(scale * power) + depth_x - drop)
        return ndtri_exp(-minus_log_h), log_slope_y + log_other_h + log_bend - minus_log_h

    def _distorted(self, z: Array) -> tuple[Array, Array]:
        """Return the *depth* -log (1 - share u)^joe, and log(-log T(u)), at u = Phi(z)."""
        tail = self.share * ndtr(-np.abs(z))
        above = np.where(z < 0, self.share - tail, tail)
        depth = -self.joe * np.where(z < 0, np.log1p(-tail), np.log(1 - self.share + tail))
        log_odds = np.log(-np.expm1(-self.joe * np.log1p(above / (1 - self.share)))) - log_expm1(depth)
        return depth, _log_softplus(log_odds)

    def _inner(self, log_x: Array, log_y: Array) -> tuple[Array, Array, Array, Array]:
        """Return four terms of the inner copula C.

        They are log(-log C - x), -log h, the logarithm of the other h-function, and that of the density over the
        product of the two h-functions.
        """
        theta, delta = self.clayton, self.gumbel
        x, y = np.exp(log_x), np.exp(log_y)
        log_s_x, log_s_y = _log_expm1_exp(np.log(theta) + log_x), _log_expm1_exp(np.log(theta) + log_y)
        # At C, s is exp(t) times as large as at x.
        log_t = _log_softplus(delta * (log_s_y - log_s_x)) - np.log(delta)
        log_rise = _log_softplus(log_s_x + _log_expm1_exp(log_t) - theta * x) - np.log(theta)
        t, rise = np.exp(log_t), np.exp(log_rise)
        log_other_h = (1 + theta) * (y - x - rise) + (delta - 1) * (log_s_y - log_s_x - t)
        log_bend = x + rise + np.logaddexp(np.log1p(theta * delta), np.log(theta * (delta - 1)) - log_s_x - t)
        return log_rise, (1 + theta) * rise + (delta - 1) * t, log_other_h, log_bend


class _Nonparametric(_WithoutInverse):
    """A copula on pyvinecopulib's grid. Its density is bounded, so plain probabilities keep enough digits."""

    def __init__(self, copula: Any) -> None:
        self.copula = copula

    def normal_and_log_density(self, given: Array, z: Array) -> tuple[Array, Array]:
        given, z = np.broadcast_arrays(given, z)
        # pyvinecopulib refuses an array without rows.
        if not z.size:
            return z, z
        points = ndtr([given.ravel(), z.ravel()]).T
        w, log_density = ndtri(self.copula.hfunc1(points)), np.log(self.copula.pdf(points) + TINY)
        return w.reshape(z.shape), log_density.reshape(z.shape)


_EXCHANGEABLE: dict[str, Any] = {
    "indep": _Gaussian,
    "gaussian": _Gaussian,
    "student": Student,
    "clayton": Clayton,
    "gumbel": Gumbel,
    # Near 0, the formulas of the Frank copula cancel, and its tau is a ninth of theta.
    "frank": lambda theta: Frank(theta) if abs(theta) > SMALLEST_TAU else _Gaussian(),
    "joe": lambda theta: _Archimedean(joe=theta),
    "bb1": lambda theta, delta: _Archimedean(clayton=theta, gumbel=delta),
    "bb6": lambda theta, delta: _Archimedean(joe=theta, gumbel=delta),
    "bb7": lambda theta, delta: _Archimedean(joe=theta, clayton=delta),
    "bb8": lambda theta, delta: _Archimedean(joe=theta, share=delta),
}


def _log_softplus(t: Array) -> Array:
    """Return log(log(1 + e^t)) without underflow."""
    return np.where(t < _LOG_OF_ROUNDING, t, np.log(softplus(t)))


def _log_expm1_exp(t: Array) -> Array:
    """Return log(exp(e^t) - 1), which is the inverse of ``_log_softplus``."""
    return np.where(t < _LOG_OF_ROUNDING, t, log_expm1(np.exp(t)))


def _log_mixture(weight: float, t: Array) -> Array:
    """Return log(1 - weight + weight exp(-t)), with all its digits for a small and for a large t."""
    return np.where(t < 1, np.log1p(weight * np.expm1(-t)), np.logaddexp(np.log1p(-weight), np.log(weight) - t))
