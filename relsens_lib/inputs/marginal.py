"""One distribution seen through its normal score z = Phi^-1(F(x)), with both tails kept precise."""

import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import elementwise
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from ..core.common import TINY, Array
from .families import shape_names

_PLAIN_LOG = 3  # up to this score, the logarithm of Phi keeps 13 digits


def normal_mass(low: Array | float, high: Array | float) -> Array:
    """The probability of a standard normal between two scores, from whichever tail keeps more digits."""
    side = np.where(low > 0, -1, 1)
    return side * (ndtr(side * high) - ndtr(side * low))


def normal_score(below: Array, above: Array) -> Array:
    """That of a value with these probabilities on its two sides, from the smaller, which has more digits."""
    return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))


def _log_phi(z: Array) -> Array:
    """log_ndtr, which is slow, only where the plain logarithm would lose digits."""
    result, far = np.log(ndtr(z)), np.abs(z) > _PLAIN_LOG
    result[far] = log_ndtr(z[far])
    return result


# For location 0 and scale 1: (x from z, z from x). The further argument is the shape.
_CLOSED_FORMS: dict[type, tuple[Callable[..., Array], Callable[..., Array]]] = {
    type(stats.norm): (lambda z: z, lambda x: x),
    type(stats.lognorm): (lambda z, s: np.exp(s * z), lambda x, s: np.log(x) / s),
    type(stats.gumbel_r): (lambda z: -np.log(-_log_phi(z)), lambda x: ndtri_exp(-np.exp(-x))),
    type(stats.gumbel_l): (lambda z: np.log(-_log_phi(-z)), lambda x: -ndtri_exp(-np.exp(x))),
    type(stats.weibull_min): (lambda z, c: (-_log_phi(-z)) ** (1 / c), lambda x, c: -ndtri_exp(-(x**c))),
    type(stats.invweibull): (lambda z, c: (-_log_phi(z)) ** (-1 / c), lambda x, c: ndtri_exp(-(x**-c))),
}
FAR = 9.0  # a normal score that stands for the end of a distribution
_EDGE = 8.2  # the score given to a value on the very edge of the support: Phi(8.2) is one rounding step from 1
_LEAST_STEP = 1e-6  # of a tail probability. A distribution function that jumps by less is continuous but for rounding
_STEP_PROBES = np.linspace(-6, 6, 4001)  # normal scores, between which no point mass above 0.0012 can hide
_LEAST_DISCRETE_TAIL = 1e-14  # SciPy takes such a quantile from 1 - tail, which must stay below its rounded total
_EDGE_DIGITS = 6  # to which the end of one step and the start of the next agree
_ROUNDING_STEPS = 4  # of a double, within which a value counts as lying on a step
_TAIL = 5  # a normal score beyond which some of SciPy's quantiles are rough or repeat themselves
_SOUND_TAILS = np.array([1e-5, 1e-6])  # probabilities at which they are still good, and from which the search starts
_PRECISE = 1e-9  # the relative error of a tail probability that needs no mending


class Marginal:
    """A SciPy distribution of either kind. Its parameters may be arrays, one entry per sample."""

    def __init__(self, name: str, dist: Any) -> None:
        if isinstance(dist, numbers.Number):
            raise ValueError(f"Input {name!r} is the constant {dist!r}: move it into the model")
        if isinstance(dist, stats.rv_continuous | stats.rv_discrete) and not (dist.shapes or "").strip():
            dist = dist()
        family = getattr(dist, "dist", dist)
        self.name, self.dist, self.family = name, dist, family
        self.is_discrete = isinstance(family, stats.rv_discrete) or "Discrete" in str(type(dist).__mro__)
        self._closed_form = _CLOSED_FORMS.get(type(family)) if family is not dist else None
        if isinstance(family, stats.rv_continuous | stats.rv_discrete) and family is not dist:
            self._sf, self._ppf, self._isf, self.std = dist.sf, dist.ppf, dist.isf, dist.std
            shapes = shape_names(family)
            values = {"loc": 0, "scale": 1} | dict(zip([*shapes, "loc", "scale"], dist.args, strict=False)) | dist.kwds
            self._loc, self._scale, self._shapes = values["loc"], values["scale"], [values[s] for s in shapes]
        elif hasattr(dist, "iccdf") and not isinstance(dist, type):
            self._sf, self._ppf, self._isf, self.std = dist.ccdf, dist.icdf, dist.iccdf, dist.standard_deviation
        else:
            raise ValueError(f"Input {name!r} must be a SciPy distribution with its parameters set, not {dist!r}")
        with np.errstate(all="ignore"):
            self.lower, self.upper = dist.support()  # NaN where the parameters are invalid

    def parameters(self) -> dict[str, Any]:
        """Those of a frozen distribution, by SciPy's names. The newer kind of distribution has none to give."""
        if self.family is self.dist:
            return {}
        shapes = dict(zip(shape_names(self.family), self._shapes, strict=True))
        return shapes | {"loc": self._loc} | ({} if self.is_discrete else {"scale": self._scale})

    def checked(self) -> "Marginal":
        """Return self, having made sure that it is one distribution with valid parameters."""
        if np.ndim(self.lower) or not (self.lower < self.upper or (self.is_discrete and self.lower == self.upper)):
            given = getattr(self.dist, "args", self.dist), getattr(self.dist, "kwds", "")
            raise ValueError(
                f"Input {self.name!r} needs one valid set of parameters, not {given[0]} {given[1] or ''}. "
                "If it is a constant, move it into the model"
            )
        return self

    def continuous(self, use: str) -> "Marginal":
        """Return self, having made sure that it has no steps, which this ``use`` could not handle."""
        if self.has_steps:
            what = "is discrete" if self.is_discrete else "has a point mass"
            raise ValueError(
                f"Input {self.name!r} {what}, so it must be independent of the rest, and cannot {use}. "
                "Take a continuous input in its place, and round or cut that in the model"
            )
        return self

    @cached_property
    def has_steps(self) -> bool:
        """Whether single values have a probability. SciPy's own continuous families are taken at their word."""
        if self.is_discrete or (isinstance(self.family, stats.rv_continuous) and "scipy." in str(type(self.family))):
            return self.is_discrete
        x = self.value(_STEP_PROBES)
        return bool(np.any((np.diff(x) == 0) & self.on_step(x[1:]) & (np.abs(_STEP_PROBES[1:]) < _TAIL)))

    def on_step(self, x: Array) -> Array:
        below, mass, above = self.step(x)
        return mass > _LEAST_STEP * np.minimum(below, above)

    @np.errstate(all="ignore")
    def step(self, x: Array) -> tuple[Array, Array, Array]:
        """The probabilities of a value below each ``x``, equal to it, and above it."""
        margin = _ROUNDING_STEPS * np.spacing(np.abs(x)) + TINY
        before, after = x - margin, x + margin
        if self.is_discrete and hasattr(self.dist, "iccdf"):  # SciPy's newer kind interpolates between whole numbers
            before, after = np.floor(before), np.floor(after)
        below, above = self.dist.cdf(before), self._sf(after)
        mass = np.where(below < above, self.dist.cdf(after) - below, self._sf(before) - above)
        return below, np.maximum(mass, 0), above

    def between_steps(self, scores: Array) -> Array:
        """Edges of bins of the normal score: these, but moved so that each step is one whole bin."""
        below, mass, above = self.step(self.value(scores))
        lower, upper = (below, above + mass), (below + mass, above)
        edges = [normal_score(*lower), normal_score(*upper)]
        return np.unique(np.clip(edges, -FAR, FAR).round(_EDGE_DIGITS))

    @np.errstate(all="ignore")
    def score(self, x: Array) -> Array:
        """The normal score of ``x``; NaN outside the support."""
        if self._closed_form:
            z = self._closed_form[1]((x - self._loc) / self._scale, *self._shapes)
        else:
            z = normal_score(self.dist.cdf(x), self._sf(x))
        z = np.where(np.isinf(z), np.sign(z) * _EDGE, z)
        return np.where((x >= self.lower) & (x <= self.upper), z, np.nan)

    @np.errstate(all="ignore")
    def value(self, z: Array) -> Array:
        """The value whose normal score is ``z``; NaN where the parameters are invalid."""
        if self._closed_form:
            x = self._loc + self._scale * self._closed_form[0](z, *self._shapes)
            return np.where(np.isnan(self.lower), np.nan, x) if np.isnan(self.lower).any() else x
        tail, upper = ndtr(-np.abs(z)), z > 0
        if self.is_discrete:
            tail = np.maximum(tail, _LEAST_DISCRETE_TAIL)
        if np.ndim(self.lower):
            return np.where(upper, self._isf(tail), self._ppf(tail))
        x = np.empty_like(tail)
        x[upper], x[~upper] = self._isf(tail[upper]), self._ppf(tail[~upper])
        if self.is_discrete:
            return np.clip(x, self.lower, self.upper)
        for side, bound in ((-1, self.lower), (1, self.upper)):
            if np.isinf(bound) and (far := side * z > _TAIL).any():
                x[far] = self._polish(x[far], tail[far], side)
        return x

    def _polish(self, x: Array, tail: Array, side: int) -> Array:
        """Mend far quantiles that SciPy got roughly, often as ppf(1 - tail), by solving for the tail probability."""
        probability, quantile = (self._sf, self._isf) if side > 0 else (self.dist.cdf, self._ppf)

        def gap(outward: Array, target: Array) -> Array:
            return probability(side * outward) / target - 1

        if (rough := ~(np.abs(gap(side * x, tail)) < _PRECISE)).any():
            start, near = side * quantile(_SOUND_TAILS)
            bracket = elementwise.bracket_root(gap, start, near, xmin=start, args=(tail[rough],)).bracket
            root = elementwise.find_root(gap, bracket, args=(tail[rough],))
            x[rough] = np.where(root.success, side * root.x, x[rough])
        return x
