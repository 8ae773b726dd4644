"""Changing the mean or the standard deviation of an input's distribution a little, as the elasticities need.

Everything else stays as the user stated it. A lognormal, Weibull, Frechet, gamma or beta distribution keeps its family
and its bounds. Any other distribution is shifted and stretched. A truncation or a point mass stays where it is, and
the moments are those of the distribution before that was added. For the extreme of many draws, they are those of one.
"""

from typing import Any

from scipy import stats

from .altered import Altered, WithPointMass
from .families import POSITIVE_FAMILIES, from_moments
from .marginal import Marginal


def without_point_mass(marginal: Marginal) -> Marginal:
    """Return the distribution to which a point mass was added, or ``marginal`` itself if none was."""
    return marginal.family.original if isinstance(marginal.family, WithPointMass) else marginal


def is_altered(marginal: Marginal) -> bool:
    """Tell whether the distribution has been truncated, given a point mass, or made the extreme of many draws."""
    return isinstance(marginal.family, Altered)


def stated_moments(marginal: Marginal) -> tuple[float, float]:
    """Return the mean and the standard deviation before any truncation, point mass or extreme of draws."""
    if is_altered(marginal):
        return stated_moments(marginal.family.original)
    return float(marginal.dist.mean()), float(marginal.std())


def with_moments(marginal: Marginal, mean: float, std: float) -> Marginal:
    """Return a distribution of the same kind whose stated moments are ``mean`` and ``std``."""
    family = marginal.family
    if isinstance(family, Altered):
        return Marginal(marginal.name, family.with_original(with_moments(family.original, mean, std)))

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
    if isinstance(variable, stats.Mixture):
        components = [component * factor + shift for component in variable.components]
        return Marginal(marginal.name, stats.Mixture(components, weights=variable.weights))
    return Marginal(marginal.name, variable * factor + shift)
