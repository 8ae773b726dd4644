"""One input's distribution, and the map between its values x and their normal scores z = Phi^-1(F(x)).

Rare failures lie far in the tails, where F(x) rounds to 1. So the upper tail is always computed from the survival
function 1 - F, and the common families use closed forms.
"""

import numbers
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator
from scipy.optimize import elementwise
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from ...basics.common import Array
from ...basics.normal import normal_score
from .families import shape_names
from .steps import Steps

# A value on the very edge of the support gets this score instead of infinity. Phi(8.2) is one rounding step from 1.
_SCORE_AT_A_BOUND = 8.2
# Up to this score, 1 - Phi and the plain logarithm of Phi keep 13 digits.
_LARGEST_PLAIN_SCORE = 3

# SciPy takes a discrete quantile from 1 - tail, which must stay below the rounded sum of all the probabilities.
# So no smaller tail probability than this is asked for.
_SMALLEST_DISCRETE_TAIL = 1e-14

# Beyond this normal score, some of SciPy's quantiles are inaccurate or repeat themselves.
_FAR_TAIL_SCORE = 5
# At these tail probabilities SciPy's quantiles are still accurate, so the search for a farther one starts there.
_STARTING_TAILS = np.array([1e-5, 1e-6])
# A far quantile is solved for again unless its tail probability has a smaller relative error than this.
_TAIL_TOLERANCE = 1e-9

# A table of quantiles is laid out from those at these scores.
_ROUGH_TABLE_SCORES = np.linspace(-_FAR_TAIL_SCORE, _FAR_TAIL_SCORE, 21)
# With this many nodes, the table of a smooth distribution is right to about ten digits.
_TABLE_NODES = 1001
# The table is not used if it misses any normal score by more than this.
_TABLE_TOLERANCE = 1e-6
# SciPy has its own quantiles for these common families, but they take ten times as long as a table.
_SLOW_FAMILIES = (type(stats.beta), type(stats.gamma))
# Their table must be as accurate as this, so that a journal takes its values for SciPy's.
_STRICT_TABLE_TOLERANCE = 5e-10


def _log_phi(z: Array) -> Array:
    """Return log Phi(z). SciPy's ``log_ndtr`` is slow, so it is used only where the plain logarithm loses digits."""
    result = np.log(ndtr(z))
    is_far = np.abs(z) > _LARGEST_PLAIN_SCORE
    result[is_far] = log_ndtr(z[is_far])
    return result


class _ClosedForm(NamedTuple):
    """The maps from z to x and from x to z, for location 0 and scale 1. Any further argument is the shape."""

    value: Callable[..., Array]
    score: Callable[..., Array]


_CLOSED_FORMS = {
    type(stats.norm): _ClosedForm(lambda z: z, lambda x: x),
    type(stats.lognorm): _ClosedForm(lambda z, s: np.exp(s * z), lambda x, s: np.log(x) / s),
    type(stats.gumbel_r): _ClosedForm(lambda z: -np.log(-_log_phi(z)), lambda x: ndtri_exp(-np.exp(-x))),
    type(stats.gumbel_l): _ClosedForm(lambda z: np.log(-_log_phi(-z)), lambda x: -ndtri_exp(-np.exp(x))),
    type(stats.weibull_min): _ClosedForm(lambda z, c: (-_log_phi(-z)) ** (1 / c), lambda x, c: -ndtri_exp(-(x**c))),
    type(stats.invweibull): _ClosedForm(lambda z, c: (-_log_phi(z)) ** (-1 / c), lambda x, c: ndtri_exp(-(x**-c))),
}


class Marginal:
    """A named SciPy distribution, with the maps between its values and their normal scores.

    It accepts both of SciPy's interfaces: frozen distributions such as ``stats.norm(0, 1)``, and the newer random
    variables such as ``stats.Normal()``. The parameters may be arrays, with one entry for each sample.

    Attributes
    ----------
    dist
        The SciPy distribution.
    family
        The family of a frozen distribution, such as ``stats.norm``. For the newer interface, it is ``dist`` itself.
    lower, upper
        The ends of the support. They are NaN where the parameters are invalid.
    std : callable
        Returns the standard deviation.
    """

    def __init__(self, name: str, dist: Any) -> None:
        if isinstance(dist, numbers.Number):
            raise ValueError(f"Input {name!r} is the constant {dist!r}: move it into the model")
        # A family that has no shape parameters, such as a bare stats.norm, stands for its standard member.
        if isinstance(dist, stats.rv_continuous | stats.rv_discrete) and not (dist.shapes or "").strip():
            dist = dist()
        family = getattr(dist, "dist", dist)
        self.name = name
        self.dist = dist
        self.family = family
        # SciPy does not export the base class of its newer discrete distributions, so that is recognised by name.
        self.is_discrete = isinstance(family, stats.rv_discrete) or "Discrete" in str(type(dist).__mro__)

        is_frozen = isinstance(family, stats.rv_continuous | stats.rv_discrete) and family is not dist
        if is_frozen:
            self._sf, self._ppf, self._isf, self.std = dist.sf, dist.ppf, dist.isf, dist.std
            shapes = shape_names(family)
            positional = dict(zip([*shapes, "loc", "scale"], dist.args, strict=False))
            parameters = {"loc": 0, "scale": 1} | positional | dist.kwds
            self._loc = parameters["loc"]
            self._scale = parameters["scale"]
            self._shapes = [parameters[shape] for shape in shapes]
        elif hasattr(dist, "iccdf") and not isinstance(dist, type):
            self._sf, self._ppf, self._isf, self.std = dist.ccdf, dist.icdf, dist.iccdf, dist.standard_deviation
        else:
            raise ValueError(f"Input {name!r} must be a SciPy distribution with its parameters set, not {dist!r}")
        with np.errstate(all="ignore"):
            self.lower, self.upper = dist.support()
        self._is_valid = not np.isnan(self.lower).any()

    @property
    def _closed_form(self) -> _ClosedForm | None:
        # This is looked up each time, since the functions in the table could not be pickled with an input model.
        return _CLOSED_FORMS.get(type(self.family)) if self.family is not self.dist else None

    @cached_property
    def steps(self) -> Steps:
        """The values that have a probability of their own. A continuous distribution has none."""
        return Steps(self.dist, self._sf, self.value, self.is_discrete)

    def parameters(self) -> dict[str, Any]:
        """Return the parameters of a frozen distribution by SciPy's names. For the newer interface, there are none."""
        if self.family is self.dist:
            return {}
        parameters = dict(zip(shape_names(self.family), self._shapes, strict=True))
        parameters["loc"] = self._loc
        if not self.is_discrete:
            parameters["scale"] = self._scale
        return parameters

    def require_valid(self) -> "Marginal":
        """Return self, or raise an error unless this is a single distribution with valid parameters."""
        is_single = np.ndim(self.lower) == 0
        if is_single and (self.lower < self.upper or (self.is_discrete and self.lower == self.upper)):
            return self
        arguments = getattr(self.dist, "args", self.dist)
        keywords = getattr(self.dist, "kwds", "")
        raise ValueError(
            f"Input {self.name!r} needs one valid set of parameters, not {arguments} {keywords or ''}. "
            "If it is a constant, move it into the model"
        )

    def require_continuous(self, purpose: str) -> "Marginal":
        """Return self, or raise an error if there are steps. ``purpose`` says what the input then cannot do."""
        if self.steps:
            what = "is discrete" if self.is_discrete else "has a point mass"
            raise ValueError(
                f"Input {self.name!r} {what}, so it must be independent of the rest, and cannot {purpose}. "
                "Take a continuous input in its place, and round or cut that in the model"
            )
        return self

    @np.errstate(all="ignore")
    def log_density(self, x: Array) -> Array:
        """Return the logarithm of the density, or of the probability where ``x`` lies on a step."""
        off_step = np.full(np.shape(x), -np.inf) if self.is_discrete else self.dist.logpdf(x)
        return np.where(self.steps.contain(x), np.log(self.steps.mass(x)), off_step) if self.steps else off_step

    @np.errstate(all="ignore")
    def score(self, x: Array) -> Array:
        """Return the normal score of ``x``, or NaN outside the support."""
        if self._closed_form:
            z = self._closed_form.score((x - self._loc) / self._scale, *self._shapes)
        elif np.ndim(self.lower) or not np.ndim(x):
            z = normal_score(self.dist.cdf(x), self._sf(x))
        else:
            # SciPy's upper tail of a beta takes ten times as long as the lower, so it is used only where it is needed.
            z = ndtri(np.minimum(self.dist.cdf(x), 1))
            if (is_far := z > _LARGEST_PLAIN_SCORE).any():
                z[is_far] = -ndtri(self._sf(x[is_far]))
        z = np.where(np.isinf(z), np.sign(z) * _SCORE_AT_A_BOUND, z)
        return np.where((x >= self.lower) & (x <= self.upper), z, np.nan)

    @np.errstate(all="ignore")
    def value(self, z: Array) -> Array:
        """Return the value whose normal score is ``z``, or NaN where the parameters are invalid."""
        if self._closed_form:
            x = self._loc + self._scale * self._closed_form.value(z, *self._shapes)
            return x if self._is_valid else np.where(np.isnan(self.lower), np.nan, x)

        if self._quantile_table is None:
            return self._value_by_scipy(z)
        x = self._quantile_table(z)
        if (is_beyond_table := np.isnan(x)).any():
            x[is_beyond_table] = self._value_by_scipy(z[is_beyond_table])
        return x

    @cached_property
    def _quantile_table(self) -> CubicHermiteSpline | None:
        """The map from z to x as a spline, for a family whose every quantile would cost SciPy a search."""
        if not isinstance(self.family, stats.rv_continuous) or np.ndim(self.lower) or not self._is_valid:
            return None
        if type(self.family)._ppf is stats.rv_continuous._ppf:
            return self._make_table(_TABLE_TOLERANCE)
        return self._make_table(_STRICT_TABLE_TOLERANCE) if type(self.family) in _SLOW_FAMILIES else None

    def _make_table(self, tolerance: float) -> CubicHermiteSpline | None:
        """Return that spline, or None if it would miss a normal score by more than ``tolerance``."""
        # A few quantiles from SciPy suggest values whose scores are about evenly spaced.
        quantiles = self._value_by_scipy(_ROUGH_TABLE_SCORES)
        if not np.isfinite(quantiles).all():
            return None
        rough = PchipInterpolator(_ROUGH_TABLE_SCORES, quantiles)
        x = rough(np.linspace(-_FAR_TAIL_SCORE, _FAR_TAIL_SCORE, _TABLE_NODES))
        z = self.score(x)
        slopes = stats.norm.pdf(z) / self.dist.pdf(x)
        if not (np.isfinite(slopes).all() and (np.diff(z) > 0).all()):
            return None
        table = CubicHermiteSpline(z, x, slopes, extrapolate=False)
        # A density with a jump or a gap is not followed well enough.
        between = (z[:-1] + z[1:]) / 2
        return table if np.abs(self.score(table(between)) - between).max() < tolerance else None

    def _value_by_scipy(self, z: Array) -> Array:
        tail = ndtr(-np.abs(z))
        is_upper = z > 0
        if self.is_discrete:
            tail = np.maximum(tail, _SMALLEST_DISCRETE_TAIL)
        # With parameters for each sample, the samples cannot be split, so both tails are evaluated for all of them.
        if np.ndim(self.lower):
            return np.where(is_upper, self._isf(tail), self._ppf(tail))
        x = np.empty_like(tail)
        x[is_upper] = self._isf(tail[is_upper])
        x[~is_upper] = self._ppf(tail[~is_upper])
        if self.is_discrete:
            return np.clip(x, self.lower, self.upper)
        for side, bound in ((-1, self.lower), (1, self.upper)):
            if np.isinf(bound) and (is_far := side * z > _FAR_TAIL_SCORE).any():
                x[is_far] = self._refine_far_quantiles(x[is_far], tail[is_far], side)
        return x

    def _refine_far_quantiles(self, x: Array, tail: Array, side: int) -> Array:
        """Correct the quantiles ``x`` by solving for their ``tail`` probabilities. ``side`` is 1 for the upper tail.

        SciPy often computes an upper quantile as ppf(1 - tail), which loses the digits of a small tail probability.
        """
        probability, quantile = (self._sf, self._isf) if side > 0 else (self.dist.cdf, self._ppf)

        # The search is in side * x, which grows towards the end of either tail.
        def relative_error(outward_x: Array, target: Array) -> Array:
            return probability(side * outward_x) / target - 1

        is_inaccurate = ~(np.abs(relative_error(side * x, tail)) < _TAIL_TOLERANCE)
        if is_inaccurate.any():
            targets = (tail[is_inaccurate],)
            inner, outer = side * quantile(_STARTING_TAILS)
            bracket = elementwise.bracket_root(relative_error, inner, outer, xmin=inner, args=targets).bracket
            root = elementwise.find_root(relative_error, bracket, args=targets)
            x[is_inaccurate] = np.where(root.success, side * root.x, x[is_inaccurate])
        return x
