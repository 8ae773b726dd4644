"""One input's distribution, from whatever an engineer knows of it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core.common import Array, listing, number
from ..core.diagnostics import Diagnostic, warn
from . import families, measured
from .altered import truncated, with_point_mass
from .stepped import discrete

PERCENTAGE = 5  # a coefficient of variation from here on is more likely to be one than to be meant
NEAR_ZERO = 0.1  # standard deviations by which a shape that is given to two digits may move a start at 0


def marginal(
    family: str = "empirical",
    *,
    mean: float | None = None,
    cov: float | None = None,
    std: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    data: ArrayLike | None = None,
    point_mass: tuple[float, float] | None = None,
    **parameters: Any,
) -> Any:
    """A SciPy distribution from its moments, from its own parameters, or from measurements.

    Parameters
    ----------
    family : str
        normal, lognormal, gumbel (of maxima), gumbel_min, weibull, frechet, gamma, uniform, exponential, beta,
        triangular or discrete, or any family of ``scipy.stats``, in any letter case. The default needs ``data``.
    mean, cov, std : float, optional
        The mean, with either the coefficient of variation ``std / abs(mean)`` or the standard deviation.
    lower, upper : float, optional
        Where the distribution is cut off. The moments and the parameters are those before the cut. A beta or a
        triangular distribution spans these bounds instead, and so does a uniform one that has no mean.
    data : array_like, optional
        Measurements, to which the family is fitted by maximum likelihood. Parameters that are given stay fixed. If
        the measurements end at ``lower`` or ``upper``, the fit allows for the cut.
    point_mass : (float, float), optional
        A value and its probability. The family, and the other values of ``data``, describe the other cases.
    **parameters
        The family's own, by SciPy's names; ``shape`` serves for a family that has one. A normal also takes ``mu`` and
        ``sigma``; a lognormal takes these for its logarithm, or its ``median``. A triangular takes ``mode``, and a
        discrete distribution ``values`` and ``probabilities``.

    Returns
    -------
    frozen distribution

    Examples
    --------
    >>> print(marginal("lognormal", mean=30, cov=0.2).std().round(6))
    6.0
    >>> print(marginal("gumbel", loc=9100, scale=1560).mean().round())
    10000.0
    >>> print(marginal("uniform", lower=4, upper=6).median())
    5.0
    >>> print(marginal("gamma", shape=4, scale=2, point_mass=(0, 0.7)).mean().round(6))
    2.4
    """
    moments = {name: value for name, value in {"mean": mean, "cov": cov, "std": std}.items() if value is not None}
    bounds = {name: value for name, value in {"lower": lower, "upper": upper}.items() if value is not None}
    kind = families.plain_name(family)
    if kind == "discrete":
        unused = moments | bounds | parameters | {"data": data, "point_mass": point_mass}
        _refuse(unused, "A discrete distribution", needs="values", takes=("values", "probabilities"))
        return discrete(**parameters)
    if point_mass is not None and np.shape(point_mass) != (2,):
        raise ValueError(f"point_mass must be a value and its probability, such as (0, 0.7), not {point_mass!r}")
    mass = None if point_mass is None else [number(part, "point_mass") for part in point_mass]
    values = None if data is None else measured.checked(data, apart_from=mass[0] if mass else None)
    if kind != "empirical":
        law = _of_family(families.family_named(family), *map(_numbers, (moments, bounds, parameters)), data=values)
    elif values is None:
        raise ValueError("marginal needs a family, or data")
    else:
        _refuse(moments | bounds | parameters | {"data": values}, "Without a family, the distribution", needs="data")
        law = measured.empirical(values)
    return with_point_mass(law, *mass) if mass else law


def _refuse(given: dict[str, Any], what: str, *, needs: str, takes: tuple[str, ...] = ()) -> None:
    stated = [name for name, value in given.items() if value is not None]
    if needs not in stated:
        raise ValueError(f"{what} needs {needs}")
    if others := [name for name in stated if name not in (needs, *takes)]:
        raise ValueError(f"{what} takes {listing(takes or [needs])}, and not {listing(others)}")


def _numbers(given: dict[str, Any]) -> dict[str, float]:
    if any(isinstance(value, np.ndarray) and value.ndim for value in given.values()):
        raise ValueError(
            "marginal takes single numbers. Inside a Conditional, use a SciPy distribution, which takes arrays"
        )
    no_bounds = (("lower", -math.inf), ("upper", math.inf))
    return {name: number(value, name) for name, value in given.items() if (name, value) not in no_bounds}


def _of_family(
    family: Any, moments: dict[str, float], bounds: dict[str, float], given: dict[str, float], *, data: Array | None
) -> Any:
    lower, upper = bounds.get("lower", -math.inf), bounds.get("upper", math.inf)
    if lower >= upper:
        raise ValueError(f"lower must be below upper, but they are {lower:g} and {upper:g}")
    is_placed = given.keys() & {"loc", "location", "scale"} or (moments and family.name == "uniform")
    if bounds and family.name in families.BOUNDED and not is_placed:
        if len(bounds) < 2:
            raise ValueError(f"The distribution {family.name} spans its bounds, so it needs both lower and upper")
        if family.name == "triang" and "mode" in given:
            given["c"] = (given.pop("mode") - lower) / (upper - lower)
        given, bounds = given | {"loc": lower, "scale": upper - lower}, {}
    parameters = families.in_scipys_names(family, given)
    if data is not None:
        _refuse(moments | {"data": data}, "A fit", needs="data")
        law = measured.fitted(family, parameters, data, cut=(lower, upper) if bounds else (-math.inf, math.inf))
    elif family.name == "expon" and moments.keys() == {"mean"} and parameters.keys() <= {"loc"}:
        law = families.from_parameters(family, parameters | {"scale": moments["mean"] - parameters.get("loc", 0)})
    elif moments.keys() == {"mean"}:
        own = listing(families.parameter_names(family))
        raise ValueError(f"With the mean, give exactly one of cov and std. Or else give only the family's own: {own}")
    elif moments:
        law = families.from_moments(family, parameters, *_mean_and_std(**moments))
        if family.name in families.POSITIVE and "loc" not in parameters:
            _warn_if_negative(law, start=max(law.support()[0], lower))
    else:
        _require_a_scale(family, parameters)
        law = families.from_parameters(family, parameters)
    return truncated(law, lower, upper) if bounds else law


def _warn_if_negative(law: Any, start: float) -> None:
    """With a shape beside the moments, the location has to give way."""
    if start < -NEAR_ZERO * law.std():
        message = (
            f"With this shape, mean and spread, the distribution {law.dist.name} starts at {start:.3g} and not at 0. "
            "Leave out the shape, which the moments then set"
        )
        warn(Diagnostic.warning("shifted_start", message))


def _mean_and_std(mean: float | None = None, cov: float | None = None, std: float | None = None) -> tuple[float, float]:
    if mean is None:
        raise ValueError("cov and std need the mean too")
    if (cov is None) == (std is None):
        raise ValueError(f"Give exactly one of cov and std, not cov={cov!r} and std={std!r}")
    name, spread = ("cov", cov) if std is None else ("std", std)
    if not spread or spread < 0:
        raise ValueError(
            f"{name} must be positive, not {spread!r}. If the input is a constant, move it into the model, or give "
            "it the key value in a study"
        )
    if cov is not None and cov >= PERCENTAGE:
        message = f"cov={cov:g} is a standard deviation of {cov:g} times the mean. For {cov:g}%, write {cov / 100:g}"
        warn(Diagnostic.warning("large_cov", message))
    if cov is not None and mean == 0:
        raise ValueError(f"cov={cov!r} says nothing when the mean is 0: give std instead")
    return mean, spread if cov is None else spread * abs(mean)


def _require_a_scale(family: Any, parameters: dict[str, float]) -> None:
    """SciPy's default scale of 1 is seldom meant by someone who states a location alone, or nothing."""
    if isinstance(family, stats.rv_continuous) and parameters.keys() <= {"loc"}:
        own = listing([*families.shape_names(family), "loc", "scale"])
        raise ValueError(f"The distribution {family.name} needs a mean with cov or std, or its parameters ({own})")
