"""Distributions from measurements: a family fitted by maximum likelihood, or the empirical distribution itself."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ...basics.common import Array, listing
from ...basics.diagnostics import Diagnostic, warn
from ..base import Block, Inputs, marginals_of
from ..marginals.altered import truncate
from ..marginals.families import POSITIVE_FAMILIES, describe_parameters, from_parameters, usual_name
from ..marginals.marginal import Marginal
from .likelihood import Likelihood, Parameters
from .measurements import Measurements, check_ends

# A fit brings a warning if Kolmogorov's test gives a smaller p-value. That test is lenient towards fitted parameters.
_POOR_FIT_P_VALUE = 0.01
# The fit allows for truncation if the plain fit expects more than this many measurements beyond the bounds.
# With fewer, truncation hardly moves the fit. Halving or doubling this changes little.
_MOST_EXPECTED_BEYOND_BOUNDS = 1.0
# The start of a distribution is fitted only if that raises the log-likelihood by more than this. For an exponential
# distribution that does start at 0, that happens to about one sample in a thousand.
_GAIN_OF_A_FITTED_START = 7.0
# With a greater share of censored values, the others are too skewed for the test of an outlier by its normal score.
_MOST_CENSORED_SHARE_FOR_SCORES = 0.1
# Up to this many values, a Gumbel distribution judges the outliers of a gev. It accuses at most about one sound sample
# in twenty, for shapes up to 0.3. More values would show the shape itself, and it would accuse far more.
_MOST_VALUES_JUDGED_BY_GUMBEL = 35
# These families describe the excess over a threshold, so they start at the lower bound.
_EXCESS_FAMILIES = ("genpareto", "expon")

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

    def resampled(self, data: Measurements, rng: np.random.Generator) -> Any:
        """Return the frozen distribution with random weights on its ``data``, as in the Bayesian bootstrap."""
        counts, edges = self._histogram
        if data.record.is_in_time:
            weights = np.bincount(np.unique(data.exact, return_inverse=True)[1], data.record.random_weights(rng))
        else:
            weights = rng.gamma(counts)
        return Empirical((weights, edges), density=False, name=self.name)()


@dataclass(frozen=True, eq=False)
class Fit:
    """How a distribution came from measurements. ``marginal`` leaves this with its result.

    Attributes
    ----------
    dist : frozen distribution
        What the measurements are taken to follow.
    method : str
        The family with its parameters, in words.
    fitted_ends : (float, float)
        The ends of the support that the measurements have set. Any other end is NaN.
    notes : tuple of str
        What was skipped in the file that the measurements come from.
    likelihood, parameters
        If a family was fitted, the function that was maximised, and where its maximum lies.
    """

    measurements: Measurements
    dist: Any
    method: str
    fitted_ends: Array = field(repr=False)
    notes: tuple[str, ...] = ()
    likelihood: Likelihood | None = field(default=None, repr=False)
    parameters: Parameters = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return ". ".join([f"{self.method} {self.measurements}", *self.notes])

    @property
    def is_empirical(self) -> bool:
        return isinstance(self.dist.dist, Empirical)


def fits_of(inputs: Inputs) -> dict[str, Fit]:
    """Return the fit of each input that was made from measurements."""
    marginals = sorted(marginals_of(inputs).items())
    return {inputs.names[j]: each.dist.from_data for j, each in marginals if hasattr(each.dist, "from_data")}


def fits_in(block: Block) -> dict[int, Fit]:
    """Return the fits of a block's inputs by column, without any whose every parameter the user has held."""
    marginals = block.stated_marginals().items()
    fits = {j: marginal.dist.from_data for j, marginal in marginals if hasattr(marginal.dist, "from_data")}
    return {j: fit for j, fit in fits.items() if fit.is_empirical or fit.likelihood.free}


def fit_empirical(data: Measurements) -> Fit:
    """Make the ``Empirical`` distribution, which ends at the smallest and at the largest measurement."""
    if len(data.censored):
        raise ValueError("Censored data need a family to be fitted to them")
    values, counts = np.unique(data.exact, return_counts=True)
    midpoints = (values[:-1] + values[1:]) / 2
    edges = np.r_[values[0], midpoints, values[-1]]
    dist = Empirical((counts, edges), density=False, name="empirical")()
    warn(*check_ends(data, score=None))
    return Fit(data, dist, "the distribution of", values[[0, -1]])


def fit_family(family: Any, given: Parameters, data: Measurements, bounds: tuple[float, float]) -> tuple[Any, Fit]:
    """Return the most likely member of the family that has the ``given`` parameters, not yet truncated, and its record.

    The data may have been measured before the truncation at ``bounds``, such as strengths before a proof load.
    If instead they clearly end at the bounds, the likelihood is that of the truncated distribution.
    """
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"Only a continuous family can be fitted to data, and {family.name} is discrete")
    lower, upper = bounds
    values = data.representative_values()
    is_inside = (values >= lower) & (values <= upper)
    if not is_inside.any():
        raise ValueError(f"None of the {len(data)} measurements lies between {lower:g} and {upper:g}. Check the units")
    if family.name == "genpareto" and "loc" not in given and values.min() < lower:
        # This family describes only the peaks over its threshold.
        data = data.above(lower)
        values = data.representative_values()
        is_inside = values <= upper

    likelihood = Likelihood(family, _natural_support(family, given, values, lower) | given, data)
    likelihood, parameters = _maximise_with_any_start_at_zero(likelihood)
    dist = dist_of_data = from_parameters(family, parameters)
    if is_inside.all() and len(data) * (dist.cdf(lower) + dist.sf(upper)) > _MOST_EXPECTED_BEYOND_BOUNDS:
        likelihood = Likelihood(family, likelihood.fixed, data, bounds)
        parameters = likelihood.maximise(parameters)
        dist = from_parameters(family, parameters)
        dist_of_data = truncate(dist, lower, upper)

    is_fitted_end = likelihood.fitted_ends(parameters)
    # The score of an outermost value says nothing if it lies on an end, or if many values are censored.
    is_on_an_end = is_fitted_end.any() or np.isin(data.exact, dist_of_data.support()).any()
    has_scores = not is_on_an_end and len(data.censored) < _MOST_CENSORED_SHARE_FOR_SCORES * len(data)
    score = Marginal("", dist_of_data).score if has_scores else None
    if family.name == "genextreme" and len(data.exact) == len(data) <= _MOST_VALUES_JUDGED_BY_GUMBEL:
        # Its shape would bend to take in an outlier, so the member without a shape judges the data.
        score = Marginal("", stats.gumbel_r(**Likelihood(stats.gumbel_r, {}, data).maximise())).score
    findings = list(check_ends(data, score))
    warn(*findings, *check_agreement(family, data, dist_of_data))

    held = f", with {listing(likelihood.fixed)} held" if likelihood.fixed else ""
    method = f"{usual_name(family)} ({describe_parameters(family, parameters)}{held}), fitted to"
    fitted_ends = np.where(is_fitted_end, dist.support(), np.nan)
    return dist, Fit(data, dist_of_data, method, fitted_ends, likelihood=likelihood, parameters=parameters)


def _natural_support(family: Any, given: Parameters, values: Array, lower: float) -> Parameters:
    """Return the location and the scale that put the family's support where a user expects it, as far as that is so."""
    if family.name in POSITIVE_FAMILIES:
        start = given.get("loc", 0.0)
        if values.min() <= start:
            raise ValueError(
                f"This {family.name} lies above {start:g}, but the data go down to {values.min():g}. If that is a code "
                "for no measurement, list it under missing. If it is a small value that was rounded, give "
                "censored_below"
            )
        return {"loc": start}
    if family.name in _EXCESS_FAMILIES and -np.inf < lower <= values.min():
        return {"loc": lower}
    if family.name == "vonmises":
        # This is a distribution of angles, whose scale is the radian.
        return {"scale": 1.0}
    if family.name == "beta" and not given.keys() & {"loc", "scale"}:
        if values.min() > 0 and values.max() < 1:
            return {"loc": 0.0, "scale": 1.0}
        message = (
            f"A beta distribution lies between 0 and 1, but the data run from {values.min():g} to {values.max():g}. "
            "So its bounds are fitted too, and nothing can lie beyond them. Give lower and upper if you know them"
        )
        warn(Diagnostic.warning("fitted_bounds", message))
    return {}


def _maximise_with_any_start_at_zero(likelihood: Likelihood) -> tuple[Likelihood, Parameters]:
    """Fit the family. One that by nature starts at 0 is kept there, unless the data clearly start elsewhere."""
    family, data = likelihood.family, likelihood.data
    parameters = likelihood.maximise()
    # A generalised Pareto distribution has no natural start, since it begins at a threshold.
    starts_at_zero = (family.a, family.b) == (0, np.inf) and family.name != "genpareto"
    if "loc" in likelihood.free and starts_at_zero and data.representative_values().min() >= 0:
        from_zero = Likelihood(family, likelihood.fixed | {"loc": 0.0}, data)
        with suppress(ValueError):
            found = from_zero.maximise()
            if from_zero.logarithm(found) > likelihood.logarithm(parameters) - _GAIN_OF_A_FITTED_START:
                return from_zero, found
    return likelihood, parameters


def probabilities_of(data: Measurements, dist: Any) -> Array:
    """Return the probability below each measurement. A censored or rounded one lies at random within its limits."""
    steps = np.diff(np.unique(data.exact))
    is_rounded = 0 < len(steps) < len(data.exact) - 1
    half_step = steps.min() / 2 if is_rounded else 0
    low, high = dist.cdf(np.vstack([data.exact[:, None] + [-half_step, half_step], data.censored])).T
    # The seed is fixed, so that the same data always give the same diagnostics.
    return np.asarray(low + (high - low) * np.random.default_rng(0).random(len(low)))


def check_agreement(family: Any, data: Measurements, dist: Any) -> Iterator[Diagnostic]:
    """Warn if Kolmogorov's test rejects the fit."""
    test = stats.ks_1samp(probabilities_of(data, dist), stats.uniform.cdf)
    if stats.kstwo.sf(test.statistic, round(data.record.effective_size)) < _POOR_FIT_P_VALUE:
        yield Diagnostic.warning(
            "poor_fit",
            f"The distribution {family.name} fits the {len(data)} measurements poorly: at "
            f"{dist.ppf(test.statistic_location):g} its distribution function is off by {test.statistic:.2f}. Try "
            "another family",
        )


class PressedEnd(NamedTuple):
    """The "lowest" or "highest" end of an input that its measurements have set, and the share of failures near it."""

    name: str
    fit: Fit
    which: str
    value: float
    share: float


def pressed_ends(inputs: Inputs, failures: Array, weights: Array) -> Iterator[PressedEnd]:
    """Yield each such end against which the failures crowd. The true distribution is likely to go on beyond it."""
    marginals = marginals_of(inputs)
    for name, fit in fits_of(inputs).items():
        j = inputs.names.index(name)
        x = failures[:, j]
        n = len(fit.measurements)
        # With few measurements the tail is narrowed, so that half of the failures are always enough for a warning.
        tail_probability = min(_TAIL_MEASUREMENTS / n, 1 / (2 * _TAIL_EXCESS_FACTOR))
        largest_harmless_share = max(_TAIL_EXCESS_FACTOR * tail_probability, _LEAST_TAIL_SHARE)
        is_off_the_point_mass = ~marginals[j].steps.contain(x)
        tails = (fit.dist.cdf(x), fit.dist.sf(x))
        for which, end, probability_beyond in zip(("lowest", "highest"), fit.fitted_ends, tails, strict=True):
            # A fitted end may lie so far out that the failures are nearer to the middle of the data.
            is_near_the_end = fit.is_empirical | (np.abs(x - end) < np.abs(x - fit.dist.median()))
            share = weights @ ((probability_beyond < tail_probability) & is_near_the_end & is_off_the_point_mass)
            if share > largest_harmless_share:
                yield PressedEnd(name, fit, which, end, share)


def check_measured_tails(inputs: Inputs, failures: Array, weights: Array) -> Iterator[Diagnostic]:
    """Yield a warning for each end that failures crowd against, since the run's own pf is then too low."""
    for name, fit, which, end, share in pressed_ends(inputs, failures, weights):
        n = len(fit.measurements)
        if fit.is_empirical:
            finding = f"come from the few {which} of the {n} measurements of {name}. No value lies beyond those"
            advice = "Fit a distribution to the data instead"
        else:
            finding = f"lie near {end:g}, where the fit to the {n} measurements of {name} ends. That end is a guess"
            advice = "State the bound, or fit a family that has none"
        yield Diagnostic.warning(
            "measured_tail",
            f"{share:.0%} of the failures {finding}, so the run's pf may be far too low. The limits with the error "
            f"from the data allow for that. {advice}",
        )
