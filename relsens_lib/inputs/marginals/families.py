"""SciPy's families of distributions by the names that engineers use, built from the moments or parameters they quote.

A *family* is an object such as ``stats.lognorm``. Calling it with parameters gives a frozen distribution.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ...basics.common import listing, suggest

_SCIPY_NAMES = {
    "normal": "norm",
    "lognormal": "lognorm",
    "gumbel": "gumbel_r",
    "gumbel_min": "gumbel_l",
    "weibull": "weibull_min",
    "frechet": "invweibull",
    "gamma": "gamma",
    "uniform": "uniform",
    "exponential": "expon",
    "beta": "beta",
    "triangular": "triang",
}
_FAMILY_ALIASES = {
    "gaussian": "normal",
    "log_normal": "lognormal",
    "gumbel_max": "gumbel",
    "fréchet": "frechet",
    "gev": "genextreme",
}
_PARAMETER_ALIASES = {
    "norm": {"mu": "loc", "sigma": "scale"},
    "lognorm": {"sigma": "s", "median": "scale", "mu": "scale"},
}

# These families start at 0, unless they are given a loc.
POSITIVE_FAMILIES = ("lognorm", "weibull_min", "invweibull", "gamma")
# For these families, lower and upper give the ends of the support and do not truncate, unless a loc or scale is given.
BOUNDED_FAMILIES = ("uniform", "beta", "triang")
# The exponential function overflows beyond this argument.
_LARGEST_EXPONENT = 709


def family_named(name: str) -> Any:
    """Return the SciPy family that has this usual name or this SciPy name, in any letter case."""
    key = plain_name(name)
    key = _FAMILY_ALIASES.get(key, key)
    family = None if key.startswith("_") else getattr(stats, _SCIPY_NAMES.get(key, key), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        hint = suggest(key, [*_SCIPY_NAMES, "gev", "discrete"])
        raise ValueError(f"Unknown distribution {name!r}. {hint} Any family of scipy.stats may be named too")
    return family


def usual_name(family: Any) -> str:
    """Return the name that engineers use for a SciPy family, or else SciPy's name for it."""
    usual_names = {scipy_name: usual for usual, scipy_name in _SCIPY_NAMES.items()}
    return usual_names.get(family.name, family.name)


def plain_name(name: str) -> str:
    """Return the name in lower case, with underscores for its hyphens and spaces."""
    return str(name).strip().casefold().replace("-", "_").replace(" ", "_")


def shape_names(family: Any) -> list[str]:
    """Return the names of the family's parameters other than loc and scale."""
    return (family.shapes or "").replace(",", " ").split()


def parameter_names(family: Any) -> dict[str, str]:
    """Map each name by which a user may give a parameter of this family to SciPy's name for that parameter."""
    shapes = shape_names(family)
    scipy_names = [*shapes, "loc"]
    if isinstance(family, stats.rv_continuous):
        scipy_names.append("scale")
    names = {name: name for name in scipy_names} | {"location": "loc"} | _PARAMETER_ALIASES.get(family.name, {})
    if len(shapes) == 1:
        names["shape"] = shapes[0]
    return names


def to_scipy_parameters(family: Any, stated: dict[str, float]) -> dict[str, float]:
    """Translate a user's parameters into those that the family takes. An unknown or a repeated one is an error."""
    names = parameter_names(family)
    parameters: dict[str, float] = {}
    for name, value in stated.items():
        if name not in names:
            hint = suggest(name, [*names, "mean", "cov", "std", "lower", "upper"])
            raise ValueError(f"The distribution {family.name} has no parameter {name!r}. {hint}")
        scipy_name = names[name]
        if scipy_name in parameters:
            synonyms = [other for other in stated if names.get(other) == scipy_name]
            raise ValueError(f"{listing(synonyms)} mean the same: give one")
        # The mu of a lognormal is the logarithm of SciPy's scale.
        if (family.name, name) == ("lognorm", "mu"):
            value = math.exp(min(value, _LARGEST_EXPONENT))
        parameters[scipy_name] = value
    return parameters


def describe_parameters(family: Any, parameters: dict[str, float]) -> str:
    """List parameters by SciPy's names. The shape of its genextreme is also given with the usual sign."""
    phrases = {name: f"{name} = {value:z.4g}" for name, value in parameters.items()}
    if family.name == "genextreme" and "c" in parameters:
        phrases["c"] += f" or a gev shape of {-parameters['c']:z.4g}"
    return ", ".join(phrases.values())


def from_parameters(family: Any, parameters: dict[str, float]) -> Any:
    """Return the member of the family with these parameters, or raise an error if they are incomplete or invalid."""
    if missing := [name for name in shape_names(family) if name not in parameters]:
        if family.name == "genextreme":
            raise ValueError("The distribution gev needs the parameter shape, and SciPy's genextreme needs c")
        raise ValueError(f"The distribution {family.name} needs the parameter {listing(missing)}")
    dist = family(**parameters)
    with np.errstate(all="ignore"):
        stated = listing(f"{name}={value:g}" for name, value in parameters.items())
        if np.isnan(dist.support()).any():
            raise ValueError(f"The distribution {family.name} cannot have {stated}")
        if isinstance(family, stats.rv_discrete) and np.isnan(dist.ppf([1e-9, 0.5, 1 - 1e-9])).any():
            raise ValueError(
                f"SciPy cannot compute the quantiles of the distribution {family.name} with {stated}. So large a count "
                "is as good as continuous: take a normal distribution with its mean and standard deviation"
            )
    return dist


def from_moments(family: Any, parameters: dict[str, float], mean: float, std: float) -> Any:
    """Return the member of the family that has these moments and these ``parameters``.

    For the common families, the moments set the shape unless that is given. Otherwise they set the location and scale.
    """
    if family.name == "beta" and parameters.keys() <= {"loc", "scale"}:
        return _beta(mean, std, **parameters)
    if family.name in _FROM_MOMENTS and not parameters:
        if family.name in POSITIVE_FAMILIES and mean <= 0:
            raise ValueError(f"The distribution {family.name} needs a positive mean, not {mean!r}")
        return _FROM_MOMENTS[family.name](mean, std)
    if family.name in POSITIVE_FAMILIES and parameters.keys() == {"loc"} and mean > parameters["loc"]:
        unshifted = _FROM_MOMENTS[family.name](mean - parameters["loc"], std)
        return family(*unshifted.args, **unshifted.kwds, **parameters)

    if conflicting := parameters.keys() & {"loc", "scale"}:
        raise ValueError(
            f"Give either the mean and the spread or the family's own {listing(sorted(conflicting))}, not both"
        )
    if isinstance(family, stats.rv_discrete):
        raise ValueError(
            f"The distribution {family.name} takes {listing(shape_names(family))}, not a mean and a spread"
        )
    standard = from_parameters(family, parameters)
    if not np.isfinite(standard.std()):
        raise ValueError(f"This {family.name} distribution has no finite variance: give its loc and scale instead")
    scale = std / standard.std()
    return family(**parameters, loc=mean - scale * standard.mean(), scale=scale)


def _beta(mean: float, std: float, loc: float = 0, scale: float = 1) -> Any:
    """Return the beta distribution on [loc, loc + scale] that has these moments."""
    relative_mean = (mean - loc) / scale
    shape_sum = relative_mean * (1 - relative_mean) * (scale / std) ** 2 - 1
    if shape_sum <= 0:
        raise ValueError(f"No beta distribution from {loc:g} to {loc + scale:g} has the mean {mean:g} and std {std:g}")
    return stats.beta(relative_mean * shape_sum, (1 - relative_mean) * shape_sum, loc=loc, scale=scale)


def _lognormal(mean: float, std: float) -> Any:
    variance_of_log = math.log1p((std / mean) ** 2)
    return stats.lognorm(math.sqrt(variance_of_log), scale=mean * math.exp(-variance_of_log / 2))


def _gumbel(mean: float, std: float, sign: int = 1) -> Any:
    """Return the Gumbel distribution of maxima (sign 1) or of minima (sign -1) that has these moments."""
    family = stats.gumbel_r if sign > 0 else stats.gumbel_l
    scale = std * math.sqrt(6) / math.pi
    return family(mean - sign * np.euler_gamma * scale, scale)


def _weibull_or_frechet(mean: float, std: float, sign: int = 1) -> Any:
    """Return the Weibull (sign 1) or the Frechet (sign -1) distribution that has these moments.

    The k-th moment is scale^k Gamma(1 + sign k t), where t = 1 / shape. So the ratio std / mean determines t.
    """

    def mismatch(t: float) -> float:
        return special.gammaln(1 + 2 * sign * t) - 2 * special.gammaln(1 + sign * t) - math.log1p((std / mean) ** 2)

    family = stats.weibull_min if sign > 0 else stats.invweibull
    # A Frechet distribution has a finite variance only if t is below 1 / 2.
    largest_t = 100 if sign > 0 else 0.5 - 1e-15
    t = optimize.brentq(mismatch, 0, largest_t, xtol=1e-16)
    return family(1 / t, scale=mean / special.gamma(1 + sign * t))


# These families are determined by their mean and standard deviation alone.
_FROM_MOMENTS: dict[str, Callable[[float, float], Any]] = {
    "norm": stats.norm,
    "lognorm": _lognormal,
    "gumbel_r": _gumbel,
    "gumbel_l": lambda mean, std: _gumbel(mean, std, -1),
    "weibull_min": _weibull_or_frechet,
    "invweibull": lambda mean, std: _weibull_or_frechet(mean, std, -1),
    "gamma": lambda mean, std: stats.gamma((mean / std) ** 2, scale=std**2 / mean),
    "uniform": lambda mean, std: stats.uniform(mean - math.sqrt(3) * std, math.sqrt(12) * std),
    "expon": lambda mean, std: stats.expon(mean - std, std),
}
