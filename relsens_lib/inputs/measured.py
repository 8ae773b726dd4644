"""Distributions from measurements: a family fitted by maximum likelihood, or the empirical distribution itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ..core.common import Array
from ..core.diagnostics import Diagnostic, warn
from ..core.silence import silenced
from .altered import LEAST_MASS_WITHIN_BOUNDS, truncate
from .base import Inputs, marginals_of
from .families import POSITIVE_FAMILIES, from_parameters, shape_names
from .moments import without_point_mass

# With fewer distinct measurements than this, not even two fitted parameters mean much.
_FEWEST_DISTINCT_VALUES = 5
# A fit brings a warning if Kolmogorov's test gives a smaller p-value. That test is lenient towards fitted parameters.
_POOR_FIT_P_VALUE = 0.01
# The fit allows for truncation if the plain fit expects more than this many measurements beyond the bounds.
# With fewer, truncation hardly moves the fit. Halving or doubling this changes little.
_MOST_EXPECTED_BEYOND_BOUNDS = 1.0
# The search for the fit to truncated data first moves each parameter by this share. Its size changes little.
_FIRST_STEP = 0.1
# The fit of a generalised extreme value distribution starts near the Gumbel distribution with mean 0 and standard
# deviation 1. From SciPy's first guess, the optimiser often stalls.
_GEV_START_SHAPE = -0.05
_GEV_START_LOC_AND_SCALE = {"loc": -0.45, "scale": 0.78}

# This many measurements at either end of the data say next to nothing about the tail that they stand for.
_TAIL_MEASUREMENTS = 3
# If those measurements do not matter, their share of the failures equals their probability. A warning needs this many
# times that share. With half this factor, the checks of a sample are wrong in 8% of test cases instead of 1%.
_TAIL_EXCESS_FACTOR = 2.0
# A warning also needs this share of the failures. A tail with fewer would have to be far heavier to matter.
_LEAST_TAIL_SHARE = 0.05


class Empirical(stats.rv_histogram):
    """A distribution that spreads each measurement's probability evenly over the values that are nearest to it."""

    @property
    def measurements(self) -> int:
        """The number of measurements."""
        counts, _ = self._histogram
        return int(counts.sum())


def as_measurements(data: ArrayLike, excluded_value: float | None) -> Array:
    """Check a user's data, and return them without ``excluded_value``, for which a point mass stands."""
    try:
        values: Array = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan).squeeze()
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim != 1:
        raise ValueError("data must be one column of numbers")
    if not np.isfinite(values).all():
        row = np.isfinite(values).argmin()
        raise ValueError(f"Row {row} of data (counting from 0) is {values[row]}")
    values = values[values != excluded_value]
    if len(np.unique(values)) < _FEWEST_DISTINCT_VALUES:
        raise ValueError(
            f"data needs at least {_FEWEST_DISTINCT_VALUES} distinct values. State fewer as a discrete distribution"
        )
    return values


def empirical_distribution(data: Array) -> Any:
    """Return the frozen ``Empirical`` distribution, which ends at the smallest and at the largest measurement."""
    values, counts = np.unique(data, return_counts=True)
    midpoints = (values[:-1] + values[1:]) / 2
    edges = np.r_[values[0], midpoints, values[-1]]
    return Empirical((counts, edges), density=False, name="empirical")()


def fit_family(family: Any, fixed: dict[str, float], data: Array, bounds: tuple[float, float]) -> Any:
    """Return the most likely member of the family that has the ``fixed`` parameters. It is not yet truncated.

    The data may have been measured before the truncation at ``bounds``, such as strengths before a proof load.
    If instead they clearly end at the bounds, the likelihood is that of the truncated distribution.
    """
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"Only a continuous family can be fitted to data, and {family.name} is discrete")
    if family.name in POSITIVE_FAMILIES:
        fixed = {"loc": 0.0} | fixed
        if data.min() <= fixed["loc"]:
            raise ValueError(f"This {family.name} lies above {fixed['loc']:g}, but the data go down to {data.min():g}")
    lower, upper = bounds
    is_inside = (data >= lower) & (data <= upper)
    if not is_inside.any():
        raise ValueError(f"None of the {len(data)} measurements lies between {lower:g} and {upper:g}. Check the units")

    parameters = _maximise_likelihood(family, fixed, data)
    dist = from_parameters(family, parameters)
    dist_of_data = dist
    if is_inside.all() and len(data) * (dist.cdf(lower) + dist.sf(upper)) > _MOST_EXPECTED_BEYOND_BOUNDS:
        dist = from_parameters(family, _maximise_truncated_likelihood(family, parameters, fixed, data, bounds))
        dist_of_data = truncate(dist, lower, upper)

    test = stats.ks_1samp(data, dist_of_data.cdf)
    if test.pvalue < _POOR_FIT_P_VALUE:
        message = (
            f"The distribution {family.name} fits the {len(data)} measurements poorly: at {test.statistic_location:g} "
            f"its distribution function is off by {test.statistic:.2f}. Try another family"
        )
        warn(Diagnostic.warning("poor_fit", message))
    return dist


def _maximise_likelihood(family: Any, fixed: dict[str, float], data: Array) -> dict[str, float]:
    """Return the parameters of SciPy's fit. Its optimiser expects values near 1, so it gets standardised data."""
    origin = fixed.get("loc", data.mean())
    unit = data.std()
    standardised = dict(fixed)
    if "loc" in fixed:
        standardised["loc"] = 0
    if "scale" in fixed:
        standardised["scale"] = fixed["scale"] / unit

    # SciPy fixes a parameter by a keyword such as floc. Other arguments are starting values.
    start_shapes = []
    keywords = {f"f{name}": value for name, value in standardised.items()}
    if family.name == "genextreme" and not fixed:
        start_shapes = [_GEV_START_SHAPE]
        keywords = _GEV_START_LOC_AND_SCALE
    try:
        with silenced():
            *shapes, loc, scale = family.fit((data - origin) / unit, *start_shapes, **keywords)
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"The distribution {family.name} cannot be fitted to the data: {error}") from None
    return dict(zip(shape_names(family), shapes, strict=True)) | {"loc": origin + unit * loc, "scale": unit * scale}


def _maximise_truncated_likelihood(
    family: Any, start: dict[str, float], fixed: dict[str, float], data: Array, bounds: tuple[float, float]
) -> dict[str, float]:
    """Return the most likely parameters for data that could only be observed within ``bounds``.

    The search begins at the plain fit ``start``, and measures each step relative to the size of its parameter.
    """
    free = [name for name in start if name not in fixed]
    if not free:
        return start
    lower, upper = bounds
    step_units = [data.std() if name == "loc" else abs(start[name]) for name in free]

    def parameters_after(steps: Array) -> dict[str, float]:
        return start | {name: start[name] + step for name, step in zip(free, steps * step_units, strict=True)}

    @np.errstate(all="ignore")
    def negative_log_likelihood(steps: Array) -> float:
        parameters = parameters_after(steps)
        mass_within = family.sf(lower, **parameters) - family.sf(upper, **parameters)
        value = np.log(mass_within) - family.logpdf(data, **parameters).mean()
        # A fit can run off towards an exponential tail, with ever less mass within the bounds. This stops it.
        return value if mass_within > LEAST_MASS_WITHIN_BOUNDS and np.isfinite(value) else np.inf

    simplex = np.vstack([np.zeros(len(free)), _FIRST_STEP * np.eye(len(free))])
    options = {"initial_simplex": simplex}
    best = optimize.minimize(negative_log_likelihood, simplex[0], method="Nelder-Mead", options=options)
    return parameters_after(best.x)


def check_measured_tails(inputs: Inputs, failures: Array, weights: Array) -> Iterator[Diagnostic]:
    """Yield a warning for each empirical input whose most extreme measurements drive the failures.

    An empirical distribution ends at those measurements, whereas the true one goes on. So pf is then too low.
    """
    for j, stated in marginals_of(inputs).items():
        marginal = without_point_mass(stated)
        if not isinstance(marginal.family, Empirical):
            continue
        x = failures[:, j]
        n = marginal.family.measurements
        # With few measurements the tail is narrowed, so that half of the failures are always enough for a warning.
        tail_probability = min(_TAIL_MEASUREMENTS / n, 1 / (2 * _TAIL_EXCESS_FACTOR))
        largest_harmless_share = max(_TAIL_EXCESS_FACTOR * tail_probability, _LEAST_TAIL_SHARE)
        is_off_the_point_mass = True if marginal is stated else ~stated.on_step(x)
        for end, probability_beyond in (("lowest", marginal.dist.cdf(x)), ("highest", marginal.dist.sf(x))):
            share = weights @ ((probability_beyond < tail_probability) & is_off_the_point_mass)
            if share > largest_harmless_share:
                yield Diagnostic.warning(
                    "measured_tail",
                    f"{share:.0%} of the failures come from the few {end} of the {n} measurements of {stated.name}. No "
                    "value lies beyond those, so pf may be far too low. Fit a distribution to the data instead",
                )
