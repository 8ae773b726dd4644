"""Changing the mean or the standard deviation of an input's distribution a little, as the elasticities need.

Everything else stays as the user stated it. A lognormal, Weibull, Frechet, gamma or beta distribution keeps its family
and its bounds. Any other distribution is shifted and stretched. A truncation or a point mass stays where it is, and
the moments are those of the distribution before that was added.
"""

from typing import Any

from .altered import Truncated, WithPointMass
from .families import POSITIVE_FAMILIES, from_moments
from .marginal import Marginal


def without_point_mass(marginal: Marginal) -> Marginal:
    """Return the distribution to which a point mass was added, or ``marginal`` itself if none was."""
    return marginal.family.original if isinstance(marginal.family, WithPointMass) else marginal


def is_altered(marginal: Marginal) -> bool:
    """Tell whether the distribution has been truncated or given a point mass."""
    return isinstance(marginal.family, Truncated | WithPointMass)


def is_stated_by_cov(marginal: Marginal) -> bool:
    """Tell whether the user gave the spread as a c.o.v., so that a new mean would also change the deviation."""
    return getattr(marginal.dist, "is_stated_by_cov", False)


def stated_moments(marginal: Marginal) -> tuple[float, float]:
    """Return the mean and the standard deviation before any truncation or point mass."""
    if is_altered(marginal):
        return stated_moments(marginal.family.original)
    return float(marginal.dist.mean()), float(marginal.std())


def with_moments(marginal: Marginal, mean: float, std: float) -> Marginal:
    """Return a distribution of the same kind whose stated moments are ``mean`` and ``std``."""
    family = marginal.family
    if isinstance(family, Truncated):
        untruncated = with_moments(family.original, mean, std)
        # A bound that is merely the end of the original support moves with that support.
        lower = untruncated.lower if family.a == family.original.lower else family.a
        upper = untruncated.upper if family.b == family.original.upper else family.b
        return Marginal(marginal.name, Truncated(untruncated, a=lower, b=upper, name=family.name)())

    parameters = marginal.parameters()
    if parameters and family.name in (*POSITIVE_FAMILIES, "beta"):
        bound_names = ("loc", "scale") if family.name == "beta" else ("loc",)
        fixed = {name: parameters[name] for name in bound_names}
        return Marginal(marginal.name, from_moments(family, fixed, mean, std))

    old_mean, old_std = stated_moments(marginal)
    return rescaled(marginal, mean - old_mean * std / old_std, std / old_std)


def rescaled(marginal: Marginal, shift: float, factor: float) -> Marginal:
    """Return the distribution of shift + factor X. The parameters of ``marginal`` may be arrays."""
    if parameters := marginal.parameters():
        moved = {"loc": shift + factor * parameters["loc"], "scale": factor * parameters["scale"]}
        return Marginal(marginal.name, marginal.family(**parameters | moved))
    # SciPy's newer random variables can be shifted and stretched by arithmetic.
    variable: Any = marginal.dist
    return Marginal(marginal.name, variable * factor + shift)
