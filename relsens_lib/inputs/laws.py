"""The function ``marginal``, which builds one input's distribution from whatever an engineer knows about it."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..basics.common import count, listing, number
from ..basics.diagnostics import Diagnostic, warn
from .fitting import measured
from .fitting.measurements import Measurements, as_measurements
from .marginals import families
from .marginals.altered import add_point_mass, truncate
from .marginals.extremes import extreme_of
from .marginals.steps import discrete

# A coefficient of variation of this size or more brings a warning, since it was probably meant as a percentage.
_SUSPICIOUS_COV = 5
# A distribution that should start at 0 may start this many standard deviations below it without a warning.
# Rounding its shape to two digits can move the start that far.
_START_TOLERANCE = 0.1


def marginal(
    family: str = "empirical",
    *,
    mean: float | None = None,
    cov: float | None = None,
    std: float | None = None,
    lower: float | None = None,
    upper: float | None = None,
    data: ArrayLike | stats.CensoredData | None = None,
    missing: ArrayLike | None = None,
    censored_below: float | None = None,
    censored_above: float | None = None,
    point_mass: tuple[float, float] | None = None,
    max_of: int | None = None,
    min_of: int | None = None,
    **parameters: Any,
) -> Any:
    """Build a SciPy distribution from its moments, from its parameters, or from measurements.

    Parameters
    ----------
    family : str
        normal, lognormal, gumbel (of maxima), gumbel_min, weibull, frechet, gev, gamma, uniform, exponential, beta,
        triangular or discrete, or any family of ``scipy.stats``, in any letter case. The default needs ``data``.
    mean, cov, std : float, optional
        The mean, with either the coefficient of variation ``std / abs(mean)`` or the standard deviation.
    lower, upper : float, optional
        Where the distribution is cut off. The moments and the parameters are those before the cut. A beta or a
        triangular distribution spans these bounds instead, and so does a uniform one that has no mean.
    data : array_like or scipy.stats.CensoredData, optional
        Measurements, to which the family is fitted by maximum likelihood. Parameters that are given stay fixed. If
        the measurements end at ``lower`` or ``upper``, the fit allows for the cut.
    missing : array_like, optional
        Codes in ``data`` that stand for no measurement, such as 99 or NaN.
    censored_below, censored_above : float, optional
        A measurement at or beyond such a limit tells only that the value lies beyond it.
    point_mass : (float, float), optional
        A value and its probability. The family, and the other values of ``data``, describe the other cases.
    max_of, min_of : int, optional
        The input is the greatest, or the least, of so many independent draws. All other arguments describe one draw.
    **parameters
        The family's parameters, by SciPy's names. A single shape parameter may also be called ``shape``. A normal also
        takes ``mu`` and ``sigma``. A lognormal takes these for its logarithm, or its ``median`` in place of ``mu``.
        A triangular takes ``mode``, and a discrete distribution takes ``values`` and ``probabilities``.
        The ``shape`` of a gev has the usual sign, which is positive for a heavy tail and the opposite of SciPy's.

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
    >>> print(marginal("gumbel", loc=10, scale=2, max_of=50).median().round(2))
    18.56
    """
    moments = _without_none({"mean": mean, "cov": cov, "std": std})
    bounds = _without_none({"lower": lower, "upper": upper})
    censoring = _as_floats(_without_none({"censored_below": censored_below, "censored_above": censored_above}))
    if data is None and (without_data := _without_none({"missing": missing} | censoring)):
        raise ValueError(f"{listing(without_data)} has no use without data")
    kind = families.plain_name(family)
    if kind == "discrete":
        arguments = moments | bounds | parameters | {"data": data, "point_mass": point_mass}
        _check_arguments(arguments, "A discrete distribution", required="values", allowed=("values", "probabilities"))
        return _extreme_of_draws(discrete(**parameters), max_of, min_of)

    mass_value = None
    if point_mass is not None:
        if np.shape(point_mass) != (2,):
            raise ValueError(f"point_mass must be a value and its probability, such as (0, 0.7), not {point_mass!r}")
        mass_value, mass_probability = (number(part, "point_mass") for part in point_mass)
    measurements = None
    if data is not None:
        limits = censoring.get("censored_below"), censoring.get("censored_above")
        measurements = as_measurements(data, missing, *limits, mass_value)

    if kind != "empirical":
        scipy_family = families.family_named(family)
        stated = _with_scipys_sign_of_the_shape(kind, _as_floats(parameters))
        dist, fit = _from_family(scipy_family, _as_floats(moments), _as_floats(bounds), stated, measurements)
    elif measurements is None:
        raise ValueError("marginal needs a family, or data")
    else:
        arguments = moments | bounds | parameters | {"data": measurements}
        _check_arguments(arguments, "Without a family, the distribution", required="data")
        fit = measured.fit_empirical(measurements)
        dist = fit.dist
    if mass_value is not None:
        dist = add_point_mass(dist, mass_value, mass_probability)
    dist = _extreme_of_draws(dist, max_of, min_of)
    if fit:
        dist.from_data = fit
    else:
        # Advice on a change is given in the parameters that were stated.
        others = _without_none({"point_mass": point_mass, "max_of": max_of, "min_of": min_of})
        dist.stated = {"family": family} | moments | bounds | parameters | others
    return dist


def _extreme_of_draws(dist: Any, max_of: int | None, min_of: int | None) -> Any:
    if max_of is not None and min_of is not None:
        raise ValueError("Give max_of or min_of, not both")
    if max_of is not None:
        return extreme_of(dist, count(max_of, "max_of", least=1), is_greatest=True)
    if min_of is not None:
        return extreme_of(dist, count(min_of, "min_of", least=1), is_greatest=False)
    return dist


def _with_scipys_sign_of_the_shape(kind: str, parameters: dict[str, float]) -> dict[str, float]:
    """Translate the shape of a gev, and warn a user who may take that of SciPy's genextreme for the same."""
    if kind == "gev":
        if "c" in parameters:
            raise ValueError("gev takes shape, which is positive for a heavy tail. For SciPy's c, name genextreme")
        return {name: -value if name == "shape" else value for name, value in parameters.items()}
    if kind == "genextreme" and (shape := parameters.get("shape")):
        message = (
            f"In SciPy's genextreme, a shape of {shape:g} means {'a bounded' if shape > 0 else 'a heavy'} upper tail, "
            "which is the opposite of most books and programs. For their sign, name the distribution gev. If you mean "
            "SciPy's, write c in place of shape"
        )
        warn(Diagnostic.warning("sign_of_shape", message))
    return parameters


def _without_none(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _check_arguments(arguments: dict[str, Any], subject: str, *, required: str, allowed: tuple[str, ...] = ()) -> None:
    """Raise an error if the ``required`` argument is missing, or if another is given that is not ``allowed``."""
    stated = _without_none(arguments)
    if required not in stated:
        raise ValueError(f"{subject} needs {required}")
    if others := [name for name in stated if name not in (required, *allowed)]:
        raise ValueError(f"{subject} takes {listing(allowed or [required])}, and not {listing(others)}")


def _as_floats(arguments: dict[str, Any]) -> dict[str, float]:
    """Check that each argument is one finite number. An infinite bound is left out, since it means no bound."""
    if any(isinstance(value, np.ndarray) and value.ndim for value in arguments.values()):
        raise ValueError(
            "marginal takes single numbers. Inside a Conditional, use a SciPy distribution, which takes arrays"
        )
    infinite_bounds = (("lower", -math.inf), ("upper", math.inf))
    return {name: number(value, name) for name, value in arguments.items() if (name, value) not in infinite_bounds}


def _from_family(
    family: Any,
    moments: dict[str, float],
    bounds: dict[str, float],
    stated: dict[str, float],
    data: Measurements | None,
) -> tuple[Any, measured.Fit | None]:
    """Return the member of a family that the moments, the ``stated`` parameters or the data determine, and any fit."""
    lower = bounds.get("lower", -math.inf)
    upper = bounds.get("upper", math.inf)
    if lower >= upper:
        raise ValueError(f"lower must be below upper, but they are {lower:g} and {upper:g}")

    # For a bounded family whose support is not yet fixed, the bounds give that support. Otherwise they truncate.
    is_support_fixed = stated.keys() & {"loc", "location", "scale"} or (moments and family.name == "uniform")
    bounds_give_support = bool(bounds) and family.name in families.BOUNDED_FAMILIES and not is_support_fixed
    is_truncated = bool(bounds) and not bounds_give_support
    if bounds_give_support:
        if len(bounds) < 2:
            raise ValueError(f"The distribution {family.name} spans its bounds, so it needs both lower and upper")
        if family.name == "triang" and "mode" in stated:
            stated["c"] = (stated.pop("mode") - lower) / (upper - lower)
        stated = stated | {"loc": lower, "scale": upper - lower}
    parameters = families.to_scipy_parameters(family, stated)

    fit = None
    if data is not None:
        _check_arguments(moments | {"data": data}, "A fit", required="data")
        truncation = (lower, upper) if is_truncated else (-math.inf, math.inf)
        dist, fit = measured.fit_family(family, parameters, data, truncation)
    elif family.name == "expon" and moments.keys() == {"mean"} and parameters.keys() <= {"loc"}:
        # The exponential is the one family that its mean alone determines.
        dist = families.from_parameters(family, parameters | {"scale": moments["mean"] - parameters.get("loc", 0)})
    elif moments.keys() == {"mean"}:
        names = listing(families.parameter_names(family))
        raise ValueError(f"With the mean, give exactly one of cov and std. Or else give only the family's own: {names}")
    elif moments:
        dist = families.from_moments(family, parameters, *_mean_and_std(**moments))
        if family.name in families.POSITIVE_FAMILIES and "loc" not in parameters:
            _warn_of_a_negative_start(dist, start=max(dist.support()[0], lower))
    else:
        _refuse_a_location_alone(family, parameters)
        dist = families.from_parameters(family, parameters)
    return truncate(dist, lower, upper) if is_truncated else dist, fit


def _warn_of_a_negative_start(dist: Any, start: float) -> None:
    """Warn if a family that usually starts at 0 starts below it.

    If the user gives the shape as well as both moments, these can only be met by moving the start.
    """
    if start < -_START_TOLERANCE * dist.std():
        message = (
            f"With this shape, mean and spread, the distribution {dist.dist.name} starts at {start:.3g} and not at 0. "
            "Leave out the shape, which the moments then set"
        )
        warn(Diagnostic.warning("shifted_start", message))


def _mean_and_std(mean: float | None = None, cov: float | None = None, std: float | None = None) -> tuple[float, float]:
    """Return the mean and the standard deviation, from the mean and exactly one of ``cov`` and ``std``."""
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
    if cov is None:
        return mean, spread
    if cov >= _SUSPICIOUS_COV:
        message = f"cov={cov:g} is a standard deviation of {cov:g} times the mean. For {cov:g}%, write {cov / 100:g}"
        warn(Diagnostic.warning("large_cov", message))
    if mean == 0:
        raise ValueError(f"cov={cov!r} says nothing when the mean is 0: give std instead")
    return mean, cov * abs(mean)


def _refuse_a_location_alone(family: Any, parameters: dict[str, float]) -> None:
    """Raise an error if at most a location is given. Such a user seldom means SciPy's default scale of 1."""
    if isinstance(family, stats.rv_continuous) and parameters.keys() <= {"loc"}:
        names = listing([*families.shape_names(family), "loc", "scale"])
        raise ValueError(f"The distribution {family.name} needs a mean with cov or std, or its parameters ({names})")
