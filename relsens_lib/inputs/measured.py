"""Distributions from measurements: a fitted family, or the measurements themselves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from ..core.common import Array
from ..core.diagnostics import Diagnostic, warn
from ..core.silence import silenced
from .altered import truncated
from .base import Inputs, marginals_of
from .families import POSITIVE, from_parameters, shape_names
from .moments import without_point_mass

FEWEST_VALUES = 5  # distinct ones; with fewer, not even two parameters mean much
POOR_FIT = 0.01  # a p-value of Kolmogorov's test, which is lenient towards fitted parameters
OUTERMOST = 3  # measurements at one end, which say next to nothing about the tail that they stand for
TELLING = 2.0  # times their own probability, which is their share of the failures if they do not matter
LEAST_SHARE = 0.05  # of the failures; a tail with fewer would have to be far heavier to matter
MISSED = 1.0  # measurements that the plain fit expects beyond a cut. With fewer, the cut hardly moves the fit
LEAST_KEPT = 1e-6  # of a distribution by its cut. A fit that runs off towards an exponential tail stops there
_FIRST_STEP = 0.1  # of each parameter, in the search for the fit to cut data
# Where the fit of a generalised extreme value law starts: near the Gumbel law of mean 0 and deviation 1. From SciPy's
# own first guess the optimiser often stalls.
_GEV_SHAPE, _GEV_PLACE = -0.05, {"loc": -0.45, "scale": 0.78}


class Empirical(stats.rv_histogram):
    """Each measurement's share of the probability, spread evenly over the values that are nearest to it."""

    @property
    def measurements(self) -> int:
        return int(self._histogram[0].sum())


def checked(data: ArrayLike, apart_from: float | None) -> Array:
    """The measurements, less those that a point mass stands for."""
    try:
        values: Array = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan).squeeze()
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim != 1:
        raise ValueError("data must be one column of numbers")
    if not np.isfinite(values).all():
        row = np.isfinite(values).argmin()
        raise ValueError(f"Row {row} of data (counting from 0) is {values[row]}")
    values = values[values != apart_from]
    if len(np.unique(values)) < FEWEST_VALUES:
        raise ValueError(f"data needs at least {FEWEST_VALUES} distinct values. State fewer as a discrete distribution")
    return values


def empirical(data: Array) -> Any:
    values, counts = np.unique(data, return_counts=True)
    edges = np.r_[values[0], (values[:-1] + values[1:]) / 2, values[-1]]
    return Empirical((counts, edges), density=False, name="empirical")()


def fitted(family: Any, fixed: dict[str, float], data: Array, cut: tuple[float, float]) -> Any:
    """The most likely member of the family that has the ``fixed`` parameters, before any ``cut``.

    Data may come from before the cut, as before a proof load. If they plainly end at it, the fit allows for that.
    """
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"Only a continuous family can be fitted to data, and {family.name} is discrete")
    if family.name in POSITIVE:
        fixed = {"loc": 0.0} | fixed
        if data.min() <= fixed["loc"]:
            raise ValueError(f"This {family.name} lies above {fixed['loc']:g}, but the data go down to {data.min():g}")
    is_inside = (data >= cut[0]) & (data <= cut[1])
    if not is_inside.any():
        raise ValueError(
            f"None of the {len(data)} measurements lies between {cut[0]:g} and {cut[1]:g}. Check the units"
        )
    parameters = _most_likely(family, fixed, data)
    law = of_the_data = from_parameters(family, parameters)
    if is_inside.all() and len(data) * (law.cdf(cut[0]) + law.sf(cut[1])) > MISSED:
        law = from_parameters(family, _most_likely_if_cut(family, parameters, fixed, data, cut))
        of_the_data = truncated(law, *cut)
    if (test := stats.ks_1samp(data, of_the_data.cdf)).pvalue < POOR_FIT:
        message = (
            f"The distribution {family.name} fits the {len(data)} measurements poorly: at {test.statistic_location:g} "
            f"its distribution function is off by {test.statistic:.2f}. Try another family"
        )
        warn(Diagnostic.warning("poor_fit", message))
    return law


def _most_likely(family: Any, fixed: dict[str, float], data: Array) -> dict[str, float]:
    """SciPy's optimiser expects values near 1, so it gets the data in their own unit."""
    origin, unit = fixed.get("loc", data.mean()), data.std()
    own = {name: {"loc": 0, "scale": value / unit}.get(name, value) for name, value in fixed.items()}
    keywords = {f"f{name}": value for name, value in own.items()}
    start, keywords = ([_GEV_SHAPE], _GEV_PLACE) if family.name == "genextreme" and not fixed else ([], keywords)
    try:
        with silenced():
            *shapes, loc, scale = family.fit((data - origin) / unit, *start, **keywords)
    except (RuntimeError, ValueError) as error:
        raise ValueError(f"The distribution {family.name} cannot be fitted to the data: {error}") from None
    return dict(zip(shape_names(family), shapes, strict=True)) | {"loc": origin + unit * loc, "scale": unit * scale}


def _most_likely_if_cut(
    family: Any, start: dict[str, float], fixed: dict[str, float], data: Array, cut: tuple[float, float]
) -> dict[str, float]:
    """The same for data of which only those within the ``cut`` exist, found from the plain fit ``start``."""
    free = [name for name in start if name not in fixed]
    units = [data.std() if name == "loc" else abs(start[name]) for name in free]

    def moved(steps: Array) -> dict[str, float]:
        return start | {name: start[name] + step for name, step in zip(free, steps * units, strict=True)}

    @np.errstate(all="ignore")
    def surprise(steps: Array) -> float:
        own = moved(steps)
        kept = family.sf(cut[0], **own) - family.sf(cut[1], **own)
        value = np.log(kept) - family.logpdf(data, **own).mean()
        return value if kept > LEAST_KEPT and np.isfinite(value) else np.inf

    corners = np.vstack([np.zeros(len(free)), _FIRST_STEP * np.eye(len(free))])
    options = {"initial_simplex": corners}
    return moved(optimize.minimize(surprise, corners[0], method="Nelder-Mead", options=options).x) if free else start


def check_measured_tails(inputs: Inputs, failures: Array, weights: Array) -> Iterator[Diagnostic]:
    """A warning for each empirical input whose outermost measurements drive the failures."""
    for j, stated in marginals_of(inputs).items():
        law, x = without_point_mass(stated), failures[:, j]
        if not isinstance(law.family, Empirical):
            continue
        n = law.family.measurements
        own = min(OUTERMOST / n, 1 / (2 * TELLING))
        is_measured = True if law is stated else ~stated.on_step(x)
        for end, tail in (("lowest", law.dist.cdf(x)), ("highest", law.dist.sf(x))):
            if (share := weights @ ((tail < own) & is_measured)) > max(TELLING * own, LEAST_SHARE):
                yield Diagnostic.warning(
                    "measured_tail",
                    f"{share:.0%} of the failures come from the few {end} of the {n} measurements of {stated.name}. No "
                    "value lies beyond those, so pf may be far too low. Fit a distribution to the data instead",
                )
