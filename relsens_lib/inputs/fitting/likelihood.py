"""Finding the parameters of a SciPy family under which some measurements are most likely.

SciPy's own fit often stops short of the maximum, or does not move from its start. So it is one of several starts for a
search, and its result stands only if no search finds a better one.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np
from scipy import optimize, stats

from ...basics.common import Array
from ...basics.threads import silenced
from ..marginals.altered import LEAST_MASS_WITHIN_BOUNDS
from ..marginals.families import shape_names
from .measurements import Measurements

Parameters = dict[str, float]

# Each free shape parameter is tried at these values, which span the usual range of all common families.
_TRIAL_SHAPES = (1.5, 0.5, 4, 0.2, 0.8, 15, -0.05, -0.3, -0.7, 0.05)
# At most this many combinations of those values are tried, which is all of them for two shape parameters.
_MOST_TRIALS = 100
# A search starts from this many of the most likely trials.
_SEARCHED_TRIALS = 3
# A trial whose support misses some measurements is widened by these factors in turn.
_WIDENINGS = (1, 1.3, 2, 4, 16, 256)
# A search first moves each parameter by this share. Its size changes little.
_FIRST_STEP = 0.1
# A search is started afresh from its own result at most this often, since its simplex may collapse too early.
_MOST_RESTARTS = 4
# A gain in the log-likelihood below this does not count. It moves no parameter by over 5% of its standard error.
_LEAST_GAIN = 1e-3
# A support is widened by this share to make up for rounding.
_ROUNDING_MARGIN = 1e-14
# To see if an end of the support depends on the free parameters, these are changed by about this share.
_NUDGE = 1e-3
# The density is probed at these distances from an end of the support, in units of the scale, to see if it has a pole.
_POLE_PROBES = np.array([1e-10, 1e-6])
# It has one if the logarithm of the density is greater by this much at the nearer probe.
_POLE_RISE = 0.01
# SciPy's fit of a generalised extreme value distribution starts near the Gumbel distribution with mean 0 and standard
# deviation 1. From its own first guess, it often stalls.
_GEV_START_SHAPE = -0.05
_GEV_START_LOC_AND_SCALE = {"loc": -0.45, "scale": 0.78}


@dataclass(frozen=True)
class Likelihood:
    """The likelihood of ``data``, observable within ``bounds``, under a ``family`` with some ``fixed`` parameters."""

    family: Any
    fixed: Parameters
    data: Measurements
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def free(self) -> list[str]:
        return [name for name in (*shape_names(self.family), "loc", "scale") if name not in self.fixed]

    def logarithm(self, parameters: Parameters) -> float:
        """Return the log-likelihood, which is -inf for parameters that are invalid or do not allow the data."""
        return float(self.logarithms(parameters))

    @np.errstate(all="ignore")
    def logarithms(self, parameters: dict[str, Any]) -> Array:
        """Do as ``logarithm`` does for k sets of parameters at once. Each may be an array of shape (k, 1)."""
        value = self.family.logpdf(self.data.exact, **parameters).sum(axis=-1)
        if len(self.data.censored):
            low, high = self.data.censored.clip(*self.bounds).T
            value += np.log(self._mass_between(low, high, parameters)).sum(axis=-1)
        if np.isfinite(self.bounds).any():
            mass_within = self._mass_between(*self.bounds, parameters).reshape(value.shape)
            # A fit can run off towards an exponential tail, with ever less mass within the bounds. This stops it.
            value -= len(self.data) * np.log(np.where(mass_within > LEAST_MASS_WITHIN_BOUNDS, mass_within, np.nan))
        return np.where(np.isfinite(value), value, -np.inf)

    @np.errstate(all="ignore")
    def fitted_ends(self, parameters: Parameters) -> Array:
        """Tell for the lower and for the upper end of the support whether it is finite and moves with the fit."""
        ends = np.array(self.family.support(**parameters))
        moves = np.zeros(2, bool)
        for name in self.free:
            step = _NUDGE * parameters["scale" if name == "loc" else name]
            moves |= np.array(self.family.support(**parameters | {name: parameters[name] - step})) != ends
        return np.isfinite(ends) & moves

    def maximise(self, first_start: Parameters | None = None) -> Parameters:
        """Return the most likely parameters. The first search starts from SciPy's fit, or from ``first_start``."""
        with silenced():
            if first_start:
                best: Parameters | None = self._search(first_start)
            else:
                best = self._fit_by_scipy()
            trials = sorted(self._trials(), key=self._merit, reverse=True)[:_SEARCHED_TRIALS]
            for start in filter(None, [best, *trials]):
                found = self._climb(start)
                if self._merit(found) > (self._merit(best) if best else -np.inf) + _LEAST_GAIN:
                    best = found
            if not best or self.logarithm(best) == -np.inf:
                raise ValueError(
                    f"The distribution {self.family.name} cannot be fitted to the data: with the given parameters and "
                    "bounds, none of its members allows all the measurements"
                )
        return best

    def _mass_between(self, low: Any, high: Any, parameters: Parameters) -> Any:
        """Return the probability between two limits, from the tail that keeps more digits."""
        from_above = self.family.sf(low, **parameters) - self.family.sf(high, **parameters)
        if np.all(from_above > LEAST_MASS_WITHIN_BOUNDS):
            return from_above
        return np.maximum(from_above, self.family.cdf(high, **parameters) - self.family.cdf(low, **parameters))

    def _merit(self, parameters: Parameters) -> float:
        """Return the log-likelihood, or -inf if the density has a pole at a fitted end of the support.

        Such a pole can be moved onto a measurement, which makes the likelihood infinite and the fit meaningless.
        """
        value = self.logarithm(parameters)
        shapes = [parameters[name] for name in shape_names(self.family)]
        if value == -np.inf or not shapes:
            return value
        ends = np.array(self.family.support(*shapes))
        if np.isinf(ends).all():
            return value
        probes = ends[:, None] + np.outer([1, -1], _POLE_PROBES)
        nearer, farther = self.family.logpdf(probes, *shapes).T
        has_pole = nearer > farther + _POLE_RISE
        return -np.inf if has_pole.any() and (has_pole & self.fitted_ends(parameters)).any() else value

    def _fit_by_scipy(self) -> Parameters | None:
        """Return SciPy's fit, if it gives one. Its optimiser expects values near 1, so it gets standardised data."""
        values = self.data.representative_values()
        origin = self.fixed.get("loc", values.mean())
        unit = values.std()
        standardised = dict(self.fixed)
        if "loc" in self.fixed:
            standardised["loc"] = 0
        if "scale" in self.fixed:
            standardised["scale"] = self.fixed["scale"] / unit
        data = (self.data.exact - origin) / unit
        if len(self.data.censored):
            data = stats.CensoredData(data, interval=(self.data.censored - origin) / unit)

        # SciPy fixes a parameter by a keyword such as floc. Other arguments are starting values.
        start_shapes = []
        keywords = {f"f{name}": value for name, value in standardised.items()}
        if self.family.name == "genextreme" and not self.fixed:
            start_shapes = [_GEV_START_SHAPE]
            keywords = _GEV_START_LOC_AND_SCALE
        try:
            *shapes, loc, scale = self.family.fit(data, *start_shapes, **keywords)
        except (RuntimeError, ValueError, TypeError, ArithmeticError):
            return None
        fitted = dict(zip(shape_names(self.family), shapes, strict=True)) | {
            "loc": origin + unit * loc,
            "scale": unit * scale,
        }
        fitted |= self.fixed
        # Rounding can leave a measurement just outside an end that was fitted to it.
        if self.logarithm(fitted) == -np.inf:
            margin = _ROUNDING_MARGIN * (abs(fitted["loc"]) + fitted["scale"])
            return fitted | {"loc": fitted["loc"] - margin, "scale": fitted["scale"] + 2 * margin} | self.fixed
        return fitted

    def _trials(self) -> Iterator[Parameters]:
        """Yield a guess for each of many shapes, with its quartiles near those of the data."""
        values = self.data.representative_values()
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        free_shapes = [name for name in shape_names(self.family) if name in self.free]
        values_per_shape = round(_MOST_TRIALS ** (1 / max(len(free_shapes), 1)))
        for guesses in islice(product(_TRIAL_SHAPES[:values_per_shape], repeat=len(free_shapes)), _MOST_TRIALS):
            given = self.fixed | dict(zip(free_shapes, guesses, strict=True))
            shapes = {name: given[name] for name in shape_names(self.family)}
            with suppress(RuntimeError, ValueError, ArithmeticError):
                own_low, own_median, own_high = self.family.ppf([0.25, 0.5, 0.75], **shapes)
                scale = (high - low or values.std()) / (own_high - own_low)
                if "loc" in given and (median - given["loc"]) * own_median > 0 and own_low * own_high > 0:
                    scale = (median - given["loc"]) / own_median
                for widening in _WIDENINGS:
                    trial = shapes | {"loc": 0.0, "scale": widening * scale} | given
                    trial["loc"] = given.get("loc", median - trial["scale"] * own_median)
                    if self.logarithm(trial) > -np.inf:
                        yield trial
                        break

    def _climb(self, start: Parameters) -> Parameters:
        """Search from ``start``, and again from each result for as long as that gains anything."""
        for _ in range(_MOST_RESTARTS):
            found = self._search(start)
            if not self._merit(found) > self._merit(start) + _LEAST_GAIN:
                break
            start = found
        return start

    def _search(self, start: Parameters) -> Parameters:
        """Run Nelder and Mead's search, in which each step is measured relative to the size of its parameter."""
        free = self.free
        if not free or self._merit(start) == -np.inf:
            return start
        spread = self.data.representative_values().std()
        step_units = [spread if name == "loc" else abs(start[name]) or 1 for name in free]

        def parameters_after(steps: Array) -> Parameters:
            return start | {name: start[name] + step for name, step in zip(free, steps * step_units, strict=True)}

        simplex = np.vstack([np.zeros(len(free)), _FIRST_STEP * np.eye(len(free))])
        result = optimize.minimize(
            lambda steps: -self._merit(parameters_after(steps)) / len(self.data),
            simplex[0],
            method="Nelder-Mead",
            options={"initial_simplex": simplex},
        )
        return parameters_after(result.x)
