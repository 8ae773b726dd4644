"""Translating a joint distribution of OpenTURNS into an input model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, stats

from ..basics.common import Array, listing
from .marginals.altered import truncate
from .marginals.steps import discrete
from .nataf import Nataf

# Each function takes the parameters of an OpenTURNS family in their native order, and gives the same law in SciPy.
_FAMILIES: dict[str, Callable[..., Any]] = {
    "Normal": stats.norm,
    "LogNormal": lambda mu, sigma, start: stats.lognorm(sigma, start, math.exp(mu)),
    "Gumbel": lambda scale, location: stats.gumbel_r(location, scale),
    "WeibullMin": lambda scale, shape, start: stats.weibull_min(shape, start, scale),
    "WeibullMax": lambda scale, shape, end: stats.weibull_max(shape, end, scale),
    "Frechet": lambda scale, shape, start: stats.invweibull(shape, start, scale),
    "GeneralizedExtremeValue": lambda location, scale, shape: stats.genextreme(-shape, location, scale),
    "Gamma": lambda shape, rate, start: stats.gamma(shape, start, 1 / rate),
    "Exponential": lambda rate, start: stats.expon(start, 1 / rate),
    "Uniform": lambda low, high: stats.uniform(low, high - low),
    "Beta": lambda first, second, low, high: stats.beta(first, second, low, high - low),
    "Triangular": lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    "TruncatedNormal": lambda mean, std, low, high: truncate(stats.norm(mean, std), low, high),
    "Student": stats.t,
    "Logistic": stats.logistic,
}
# A translation is compared with the original at these probabilities, and must give them back to this tolerance.
_CHECKED_PROBABILITIES = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
_TOLERANCE = 1e-7


def from_openturns(distribution: Any) -> Nataf:
    """Return the input model that equals a joint distribution of OpenTURNS.

    Parameters
    ----------
    distribution : openturns.Distribution
        A distribution with an independent or a normal copula, or with independent blocks of those. Its description
        gives the names of the inputs. Any other copula is refused.

    Returns
    -------
    Nataf

    Examples
    --------
    >>> import openturns as ot
    >>> joint = ot.JointDistribution([ot.LogNormal(5, 0.1), ot.Gumbel(15, 90)], ot.NormalCopula(2))
    >>> joint.setDescription(["R", "Q"])
    >>> from_openturns(joint).names
    ('R', 'Q')
    """
    if not hasattr(distribution, "getCopula"):
        raise ValueError(f"Expected a distribution of OpenTURNS, not {distribution!r}")
    names = list(distribution.getDescription())
    if len(set(names)) < len(names):
        raise ValueError(f"The inputs need distinct names, not {listing(names)}. Give them with setDescription")
    correlation = _gaussian_correlation(distribution)
    marginals = {name: _translate(distribution.getMarginal(j)) for j, name in enumerate(names)}
    return Nataf(marginals, correlation, measure="gaussian")


def _unwrapped(distribution: Any) -> Any:
    """Return the object of a particular family, which OpenTURNS often hands out within a general one."""
    inner = distribution.getImplementation() if hasattr(distribution, "getImplementation") else distribution
    # A family that is written in Python has no usable object of its own.
    return inner if hasattr(inner, "getClassName") else distribution


def _gaussian_correlation(distribution: Any) -> Array:
    law = _unwrapped(distribution)
    if law.getDimension() == 1 or law.hasIndependentCopula():
        return np.eye(law.getDimension())
    if law.getClassName() == "BlockIndependentDistribution":
        return linalg.block_diag(*map(_gaussian_correlation, law.getDistributionCollection()))
    copula = _unwrapped(law.getCopula())
    name = copula.getClassName()
    if name == "NormalCopula":
        return np.array(copula.getShapeMatrix())
    if name == "BlockIndependentCopula":
        return linalg.block_diag(*map(_gaussian_correlation, copula.getCopulaCollection()))
    # OpenTURNS has one name for the copula of any joint distribution that was not built from one.
    refused = f"that of {law.getClassName()}" if name == "SklarCopula" else name
    raise ValueError(
        f"Only an independent or a normal copula can be translated, not {refused}. State this dependence with Copula, "
        "Vine or Conditional"
    )


def _translate(distribution: Any) -> Any:
    """Return a SciPy distribution for one input. It is of SciPy's own family if that has the same one."""
    law = _unwrapped(distribution)
    if law.isDiscrete():
        support = law.getSupport()
        return discrete(np.ravel(support), np.ravel(law.computePDF(support)))
    if not law.isContinuous():
        raise ValueError(f"{law.getClassName()} is partly discrete. State it with marginal and its point_mass")
    if family := _FAMILIES.get(law.getClassName()):
        dist = family(*law.getParameter())
        # Another version of OpenTURNS may list the parameters in another order.
        quantiles = np.ravel(law.computeQuantile(_CHECKED_PROBABILITIES))
        if np.allclose(dist.cdf(quantiles), _CHECKED_PROBABILITIES, rtol=0, atol=_TOLERANCE):
            return dist
    bounds = law.getRange()
    lower = bounds.getLowerBound()[0] if bounds.getFiniteLowerBound()[0] else -np.inf
    upper = bounds.getUpperBound()[0] if bounds.getFiniteUpperBound()[0] else np.inf
    return _OpenTurnsFamily(distribution, a=lower, b=upper, name=law.getClassName())()


class _OpenTurnsFamily(stats.rv_continuous):
    """A SciPy family that asks the distribution ``law`` of OpenTURNS for all its values."""

    def __init__(self, law: Any, **scipy_options: Any) -> None:
        super().__init__(**scipy_options)
        self.law = law

    def _updated_ctor_param(self) -> dict[str, Any]:
        """Return the arguments of ``__init__``. SciPy needs them, since it freezes a family by building it again."""
        return super()._updated_ctor_param() | {"law": self.law}

    def _pdf(self, x: Array) -> Array:
        return np.reshape(self.law.computePDF(np.reshape(x, (-1, 1))), np.shape(x))

    def _cdf(self, x: Array) -> Array:
        return np.reshape(self.law.computeCDF(np.reshape(x, (-1, 1))), np.shape(x))

    def _sf(self, x: Array) -> Array:
        return np.reshape(self.law.computeComplementaryCDF(np.reshape(x, (-1, 1))), np.shape(x))

    def _ppf(self, tail: Array) -> Array:
        return np.reshape(self.law.computeQuantile(np.ravel(tail)), np.shape(tail))

    def _isf(self, tail: Array) -> Array:
        return np.reshape(self.law.computeQuantile(np.ravel(tail), True), np.shape(tail))

    def _stats(self) -> tuple[float, float, None, None]:
        try:
            return self.law.getMean()[0], self.law.getCovariance()[0, 0], None, None
        except RuntimeError:
            # OpenTURNS raises this for a moment that does not exist.
            return np.nan, np.nan, None, None
