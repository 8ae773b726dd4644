"""SciPy's families by the names that engineers use, and from the moments or the parameters that they quote."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ..core.common import listing, suggest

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
_ALIASES = {"gaussian": "normal", "log_normal": "lognormal", "gumbel_max": "gumbel", "fréchet": "frechet"}
POSITIVE = ("lognorm", "weibull_min", "invweibull", "gamma")  # these start at 0, unless they are given a loc
BOUNDED = ("uniform", "beta", "triang")  # these span their bounds, unless they are given a loc or a scale
_MOST_EXPONENT = 709  # beyond which exp overflows
_SYNONYMS = {"norm": {"mu": "loc", "sigma": "scale"}, "lognorm": {"sigma": "s", "median": "scale", "mu": "scale"}}


def family_named(name: str) -> Any:
    """The SciPy family, by our name or by its own, in any letter case."""
    key = _ALIASES.get(key := plain_name(name), key)
    family = getattr(stats, _SCIPY_NAMES.get(key, key), None) if not key.startswith("_") else None
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        hint = suggest(key, [*_SCIPY_NAMES, "discrete"])
        raise ValueError(f"Unknown distribution {name!r}. {hint} Any family of scipy.stats may be named too")
    return family


def usual_name(family: Any) -> str:
    """Our name for a SciPy family, or else its own."""
    return {theirs: ours for ours, theirs in _SCIPY_NAMES.items()}.get(family.name, family.name)


def plain_name(name: str) -> str:
    return str(name).strip().casefold().replace("-", "_").replace(" ", "_")


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def parameter_names(family: Any) -> dict[str, str]:
    """Each name by which a parameter may be given, and SciPy's name for it."""
    shapes = shape_names(family)
    own = [*shapes, "loc"] + ["scale"] * isinstance(family, stats.rv_continuous)
    names = {name: name for name in own} | {"location": "loc"} | _SYNONYMS.get(family.name, {})
    if len(shapes) == 1:
        names["shape"] = shapes[0]
    return names


def in_scipys_names(family: Any, given: dict[str, float]) -> dict[str, float]:
    """The parameters as the family takes them. Unknown and repeated ones are refused."""
    names, found = parameter_names(family), dict[str, float]()
    for name, value in given.items():
        if name not in names:
            hint = suggest(name, [*names, "mean", "cov", "std", "lower", "upper"])
            raise ValueError(f"The distribution {family.name} has no parameter {name!r}. {hint}")
        if names[name] in found:
            raise ValueError(
                f"{listing(key for key in given if names.get(key) == names[name])} mean the same: give one"
            )
        found[names[name]] = math.exp(min(value, _MOST_EXPONENT)) if (family.name, name) == ("lognorm", "mu") else value
    return found


def from_parameters(family: Any, parameters: dict[str, float]) -> Any:
    if missing := [name for name in shape_names(family) if name not in parameters]:
        raise ValueError(f"The distribution {family.name} needs the parameter {listing(missing)}")
    law = family(**parameters)
    with np.errstate(all="ignore"):
        if np.isnan(law.support()).any():
            stated = listing(f"{name}={value:g}" for name, value in parameters.items())
            raise ValueError(f"The distribution {family.name} cannot have {stated}")
    return law


def from_moments(family: Any, parameters: dict[str, float], mean: float, std: float) -> Any:
    """The member with these moments. They set the shape if none is given, and else the location and the scale."""
    if family.name == "beta" and parameters.keys() <= {"loc", "scale"}:
        return _beta(mean, std, **parameters)
    if family.name in _BY_MOMENTS and not parameters:
        if family.name in POSITIVE and mean <= 0:
            raise ValueError(f"The distribution {family.name} needs a positive mean, not {mean!r}")
        return _BY_MOMENTS[family.name](mean, std)
    if family.name in POSITIVE and parameters.keys() == {"loc"} and mean > parameters["loc"]:
        unshifted = _BY_MOMENTS[family.name](mean - parameters["loc"], std)
        return family(*unshifted.args, **unshifted.kwds, **parameters)
    if placed := parameters.keys() & {"loc", "scale"}:
        raise ValueError(f"Give either the mean and the spread or the family's own {listing(sorted(placed))}, not both")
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
    share = (mean - loc) / scale
    size = share * (1 - share) * (scale / std) ** 2 - 1
    if size <= 0:
        raise ValueError(f"No beta distribution from {loc:g} to {loc + scale:g} has the mean {mean:g} and std {std:g}")
    return stats.beta(share * size, (1 - share) * size, loc=loc, scale=scale)


def _lognormal(mean: float, std: float) -> Any:
    variance = math.log1p((std / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def _gumbel(mean: float, std: float, sign: int = 1) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return (stats.gumbel_r if sign > 0 else stats.gumbel_l)(mean - sign * np.euler_gamma * scale, scale)


def _power_law(mean: float, std: float, sign: int = 1) -> Any:
    """Weibull (sign 1) or Frechet (sign -1): the k-th moment is scale^k Gamma(1 + sign k / shape)."""

    def excess(t: float) -> float:
        return special.gammaln(1 + 2 * sign * t) - 2 * special.gammaln(1 + sign * t) - math.log1p((std / mean) ** 2)

    t = optimize.brentq(excess, 0, 100 if sign > 0 else 0.5 - 1e-15, xtol=1e-16)
    return (stats.weibull_min if sign > 0 else stats.invweibull)(1 / t, scale=mean / special.gamma(1 + sign * t))


_BY_MOMENTS: dict[str, Callable[[float, float], Any]] = {
    "norm": stats.norm,
    "lognorm": _lognormal,
    "gumbel_r": _gumbel,
    "gumbel_l": lambda mean, std: _gumbel(mean, std, -1),
    "weibull_min": _power_law,
    "invweibull": lambda mean, std: _power_law(mean, std, -1),
    "gamma": lambda mean, std: stats.gamma((mean / std) ** 2, scale=std**2 / mean),
    "uniform": lambda mean, std: stats.uniform(mean - math.sqrt(3) * std, math.sqrt(12) * std),
    "expon": lambda mean, std: stats.expon(mean - std, std),
}
