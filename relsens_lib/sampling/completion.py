"""The last stage of cross-entropy and of subset simulation.

It searches for regions of the failure domain that the sampler has missed. If they hold more than a negligible share
of pf, it samples the whole domain afresh by cross-entropy. It then checks the model for noise, and turns the result
into a ``Run`` with its diagnostics.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.common import progress
from ..basics.diagnostics import Diagnostic, quote, warn
from ..basics.limits import FEWEST_EFFECTIVE_SAMPLES
from ..basics.weights import effective_size, resample
from ..core.limit_state import LimitState
from ..core.modes import sample_each_mode
from ..core.run import Run, sampled_run, with_input_checks
from ..core.stages import FarCalls
from ..inputs.base import Inputs
from .adaptation import UNSMOOTHED_LEVELS, adapt
from .assumptions import NOISY, NOT_NOISY, TWIN_PAIRS, check_range, is_noisy, nudged
from .hidden_modes.regions import NEGLIGIBLE, REGION_TOLERANCE, Region, in_any_region
from .hidden_modes.search import SIGNIFICANT_ERRORS, find_regions, needs_resampling
from .mixture import FEWEST_SAMPLES_TO_FIT, MOST_INPUTS_FOR_FULL_FIT, Mixture, RegionalMixtures, fit_mixture
from .standard import Sampled, StandardModel

# Searching and sampling afresh are repeated at most this often. Each search adds up to a dozen regions, so this allows
# for three dozen hidden modes. With fewer rounds, 19% of runs on hard test problems give up or are three
# standard errors off, instead of 9%.
MOST_ROUNDS = 3
# A level has at least this many points for each input and region. With fewer, the noise of a fitted mean grows from
# level to level. Without this rule, the c.o.v. of pf on systems of 100 inputs is about twice as large, though the run
# takes a third fewer calls.
POINTS_PER_INPUT = 15
# The size of a level grows with at most this many regions. More regions share its points, and take more levels.
MOST_REGIONS_IN_LEVEL_SIZE = 12
# More regions than this may be the facets of one curved boundary around the origin, so a wide normal density is added
# to the proposal. Without it, thirty hidden modes take a tenth more calls, and 2 of 8 runs warn.
MOST_REGIONS_WITHOUT_WIDE_NORMAL = 6
# The search may overrate a region severalfold, but a run that finds this many times less probability there has lost it.
# Without this rule, a region with only a few light samples brings no warning. The price is a needless warning in 8 of
# 60 runs on failure domains that are shells.
LOST_REGION_FACTOR = 10
# With a larger c.o.v. of pf, one of several regions hangs on a few chains of subset simulation, and pf may be several
# times too high. A run on a single region at pf = 1e-5 has about 0.25 with levels of 2,000.
LARGEST_COV_OF_SEVERAL_REGIONS = 0.4
# A warning is given if the ends of the interval of pf are further apart than this factor. That is about one
# unit of the reliability index on either side.
WIDEST_INTERVAL_RATIO = 1000
# If pf is above this, the origin itself is about to fail, and a search far out proves nothing.
LARGEST_PF_TO_PASS_SEARCH = 0.5

CROSS_ENTROPY = "cross-entropy"
_NAME_THE_MODES = "If g is the least of several margins, return them as columns and name them with modes="


class SearchResult(NamedTuple):
    """The outcome of the search for hidden modes.

    Attributes
    ----------
    sampled : Sampled
        The sampler's result, or the one that has replaced it.
    regions : list of Region
        The regions of the failure domain that are known.
    resamplings : int
        How often the failure domain was sampled afresh.
    has_found_more : bool
        Whether that was because a search found regions that the sampler had missed.
    is_unfinished : bool
        Whether the last search stopped at its limit of new regions, and these were enough to force a resampling.
    far_calls : FarCalls or None
        The far points at which the last search called the model.
    """

    sampled: Sampled
    regions: list[Region]
    resamplings: int
    has_found_more: bool
    is_unfinished: bool
    far_calls: FarCalls | None


def search_and_resample(
    model: StandardModel,
    sampled: Sampled,
    n: int,
    n_failures: int,
    rng: np.random.Generator,
    *,
    largest_cov: float | None = None,
) -> SearchResult:
    """Search for failure regions that ``sampled`` has missed, and sample afresh if they hold too much of pf.

    This is repeated only if the search stopped at its limit of new regions. A final result comes with a
    ``largest_cov``. Its stated error must be right too, so a run with several regions and a larger c.o.v. is also
    sampled afresh, and with more care. Active learning's surveys of a surrogate pass none.
    """
    is_final = largest_cov is not None
    # In many dimensions the first fit to each region is rough. With one level less, the estimate is then too low by
    # 0.4 standard errors on average, and 2.4% of runs on random systems of 20 inputs are three errors off.
    needs_one_more_level = is_final and model.d > MOST_INPUTS_FOR_FULL_FIT
    fewest_levels = UNSMOOTHED_LEVELS + (1 if needs_one_more_level else 0)
    regions: list[Region] = []
    resamplings = 0
    has_found_more = False
    far_calls = None
    # If every point fails, there is nothing to search for.
    is_unfinished = sampled.pf < 1
    while is_unfinished and resamplings < MOST_ROUNDS:
        regions, is_unfinished, far_calls = find_regions(model, sampled, regions, n, rng)
        sampled = _record_calls(sampled, model)
        is_too_rough = largest_cov is not None and not resamplings and _is_too_rough(sampled, regions, largest_cov)
        lacks_regions = needs_resampling(sampled, regions)
        if not lacks_regions and not is_too_rough:
            return SearchResult(sampled, regions, resamplings, has_found_more, is_unfinished=False, far_calls=far_calls)
        has_found_more = has_found_more or lacks_regions
        failing_regions = [region for region in regions if not region.is_unanswered]
        sampled = _sample_afresh(model, sampled, failing_regions, n, n_failures, rng, fewest_levels)
        resamplings += 1
    return SearchResult(sampled, regions, resamplings, has_found_more, is_unfinished, far_calls)


def _is_too_rough(sampled: Sampled, regions: list[Region], largest_cov: float) -> bool:
    """Tell whether a run has several regions, and too few independent samples to have weighed them rightly."""
    has_several = (
        sum(not region.is_unanswered and region.probability > NEGLIGIBLE * sampled.pf for region in regions) > 1
    )
    if not has_several or not sampled.pf:
        return False
    return sampled.pf_cov > largest_cov or effective_size(sampled.weights) < FEWEST_EFFECTIVE_SAMPLES


def sample_completely(
    model: LimitState,
    inputs: Inputs,
    first_pass: Callable[[StandardModel], Sampled],
    n: int,
    n_failures: int,
    rng: np.random.Generator,
    method: str,
) -> Run:
    """Make a sampler's ``first_pass`` for each mode of the model, complete it, and give the run's warnings."""

    def sample(mode: LimitState) -> Run:
        with progress(method) as bar:
            standard_model = StandardModel(mode, inputs, bar)
            return _complete(standard_model, first_pass(standard_model), n, n_failures, rng, method)

    run = with_input_checks(sample_each_mode(sample, model, negligible=NEGLIGIBLE))
    warn(*run.diagnostics)
    return run


def _complete(
    model: StandardModel, first: Sampled, n: int, n_failures: int, rng: np.random.Generator, method: str
) -> Run:
    """Search for what a sampler's ``first`` result has missed, check the model for noise, and return the run."""
    search = search_and_resample(model, first, n, n_failures, rng, largest_cov=LARGEST_COV_OF_SEVERAL_REGIONS)
    sampled = search.sampled
    diagnostics = list(_search_diagnostics(first, search, model.model.last_fault))
    if 0 < sampled.pf < 1:
        diagnostics.append(_check_noise(model, sampled, rng))
        sampled = _record_calls(sampled, model)
    # A constant g explains why a sampler did not converge, so it is reported in place of that.
    if flat_model := check_range(model.least_g, model.greatest_g, model.calls):
        diagnostics = flat_model + diagnostics
    elif sampled.trouble:
        diagnostics.insert(0, Diagnostic.warning("convergence", sampled.trouble))
    else:
        message = "The sampler reached the failure domain and settled there"
        diagnostics.insert(0, Diagnostic.passed("convergence", message))
    if search.resamplings and method != CROSS_ENTROPY:
        method = f"{method} and {CROSS_ENTROPY}"
    run = sampled_run(
        model.inputs,
        sampled.u,
        sampled.weights,
        list(sampled.levels),
        pf=sampled.pf,
        pf_cov=sampled.pf_cov,
        chains=sampled.chains,
        ancestors=sampled.ancestors,
        dependence="replicates" if sampled.ancestors is None else "chains",
        converged=not sampled.trouble,
        method=method,
        diagnostics=tuple(diagnostics),
        far_calls=search.far_calls,
    )
    return replace(run, diagnostics=(*run.diagnostics, *_check_precision(run)))


def _check_precision(run: Run) -> Iterator[Diagnostic]:
    """Warn of a run that has converged, but whose own error leaves its pf without meaning."""
    low, high = run.pf_interval
    if run.converged and run.pf and high > WIDEST_INTERVAL_RATIO * low:
        yield Diagnostic.warning(
            "large_error",
            f"pf may lie anywhere from {low:.1g} to {high:.1g}, so this run says next to nothing. Raise n",
        )


def _check_noise(model: StandardModel, sampled: Sampled, rng: np.random.Generator) -> Diagnostic:
    """Call the model at twins of a few failure samples, and report whether it is noisy."""
    u = sampled.u[resample(sampled.weights, TWIN_PAIRS, rng)]
    # Both points of a pair are new, so that a journal cannot answer for either.
    g, twin_g = np.split(model.evaluate_or_nan(nudged(np.vstack([u, u]), rng)), 2)
    return NOISY if is_noisy(g, twin_g) else NOT_NOISY


def _search_diagnostics(first: Sampled, search: SearchResult, last_fault: Exception | None) -> Iterator[Diagnostic]:
    """Report what the search for hidden modes found."""
    if search.has_found_more:
        yield Diagnostic.note(
            "resampled",
            f"Following g downhill gave pf = {first.pf:.3g}, but a search by the sign of g found more of the "
            f"failure domain. The result is from sampling all of it afresh. {_NAME_THE_MODES}",
        )
    elif search.resamplings:
        yield Diagnostic.note(
            "resampled",
            f"The first pass gave pf = {first.pf:.3g}, but was too rough to weigh the several parts of the failure "
            "domain. The result is from sampling all of them afresh",
        )
    if search.is_unfinished:
        yield Diagnostic.warning(
            "hidden_modes",
            f"The search stopped after {len(search.regions)} parts of the failure domain with more to come, so pf may "
            f"be too low. {_NAME_THE_MODES}",
        )
    unanswered = sum(region.probability for region in search.regions if region.is_unanswered)
    if unanswered > NEGLIGIBLE * search.sampled.pf:
        yield Diagnostic.warning(
            "unanswered",
            f"The model gives no answer in a region of probability about {unanswered:.1g}, which pf leaves out. "
            f"Return -inf there if that is failure, or inf if it is safe. It said: {quote(last_fault)}",
        )
    elif not search.is_unfinished and not search.sampled.trouble and search.sampled.pf < LARGEST_PF_TO_PASS_SEARCH:
        yield Diagnostic.passed(
            "hidden_modes",
            "A separate search, far out in all directions, looked for ways to fail, and found none that pf leaves out",
        )


def _record_calls(sampled: Sampled, model: StandardModel) -> Sampled:
    """Add the calls of a search or a check to the last level, so that the levels account for every call."""
    *earlier, last = sampled.levels
    last = replace(last, calls=model.calls - sum(level.calls for level in earlier))
    return replace(sampled, levels=(*earlier, last))


def _sample_afresh(
    model: StandardModel,
    previous: Sampled,
    regions: list[Region],
    n: int,
    n_failures: int,
    rng: np.random.Generator,
    fewest_levels: int,
) -> Sampled:
    """Start cross-entropy again, from a proposal that covers the ``regions`` and the ``previous`` failures."""
    mixtures = [Mixture.around(region.nearest_point) for region in regions]
    probabilities = [region.probability for region in regions]
    probability_of_regions = sum(probabilities)
    if previous.pf:
        mixtures.append(fit_mixture(previous.u, previous.weights, rng))
        # The pf of an unreliable run may be far too high, and must not draw the points away from the regions.
        probabilities.append(min(previous.pf, probability_of_regions) if previous.trouble else previous.pf)
    if len(regions) > MOST_REGIONS_WITHOUT_WIDE_NORMAL:
        std = math.sqrt(1 + np.mean([region.nearest_point**2 for region in regions]))
        mixtures.append(Mixture.standard(model.d, std))
        probabilities.append(probability_of_regions)
    proposal = RegionalMixtures.from_probabilities(mixtures, np.array(probabilities))
    level_size = max(n, POINTS_PER_INPUT * model.d * min(len(mixtures), MOST_REGIONS_IN_LEVEL_SIZE))
    # The proposal already covers the failures, so the indicator needs no smoothing.
    width = 0.0
    fresh = adapt(model, proposal, width, level_size, n_failures, rng, fewest_levels)
    warning = fresh.trouble or _lost_probability_warning(previous, fresh, regions)
    return replace(fresh, levels=previous.levels + fresh.levels, trouble=warning)


def _lost_probability_warning(previous: Sampled, fresh: Sampled, regions: list[Region]) -> str:
    """Return a warning if the fresh run lacks failures that were found before, or else an empty text."""
    fresh_error = fresh.pf * fresh.pf_cov
    error_of_difference = math.hypot(previous.pf * previous.pf_cov, fresh_error)
    if not previous.trouble and fresh.pf < previous.pf - SIGNIFICANT_ERRORS * error_of_difference:
        return (
            f"Sampling a larger region gave a smaller pf, {fresh.pf:.3g} after {previous.pf:.3g}, so pf is not "
            f"reliable. Raise n. {_NAME_THE_MODES}"
        )
    for region in regions:
        is_near = in_any_region([region], fresh.u, 2 * REGION_TOLERANCE)
        # Many samples in a region overrule the search's rough probability, but a few stray ones do not.
        has_few_samples = effective_size(fresh.weights[is_near]) < FEWEST_SAMPLES_TO_FIT
        largest_plausible = max(SIGNIFICANT_ERRORS * fresh_error, LOST_REGION_FACTOR * fresh.probability(is_near))
        if has_few_samples and region.probability > largest_plausible:
            return (
                f"The search found failures with a probability of about {region.probability:.1g} that the sampler "
                f"could not follow, so pf is too low. Raise n. {_NAME_THE_MODES}"
            )
    return ""
