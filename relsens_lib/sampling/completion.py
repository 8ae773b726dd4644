"""The last stage of both adaptive samplers: look for what was missed, sample it too, and check the assumptions."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.diagnostics import Diagnostic, quote
from ..core.run import Run
from ..core.weights import effective_size, resample
from .adaptation import adapt
from .assumptions import NOISY, NOT_NOISY, TWINS, check_range, is_noisy, nudged
from .hidden_modes.regions import NEGLIGIBLE, SLACK, Part, within
from .hidden_modes.search import BEYOND_CHANCE, falls_short, search
from .mixture import FEWEST_FITTED, Blend, Mixture, fit_mixture
from .standard import Sampled, StandardModel

MOST_ROUNDS = 3  # of searching and sampling afresh, which allows some three dozen hidden modes
POINTS_PER_INPUT = 15  # in a level, for each part. Below 14, the noise of a fitted mean grows from level to level
MOST_FUNDED_PARTS = 12  # more parts than this share the points of a level, and take more levels
LOST = 10  # a trace may overrate a part severalfold, but a run that has this many times less of it has lost it
FACETS = 6  # more parts than this may be the facets of one edge around the origin, which a broad normal covers best
# If pf is above this, the origin itself is about to fail, and a search far out proves nothing.
NOTHING_FAR_OUT = 0.5

_NAME_THE_MODES = "If g is the least of several margins, return them as columns and name them with modes="


class Searched(NamedTuple):
    """A result after the search, the parts found, how often it was sampled afresh, and whether more is to come."""

    sampled: Sampled
    parts: list[Part]
    rounds: int
    endless: bool


def searched(model: StandardModel, sampled: Sampled, n: int, wanted: int, rng: np.random.Generator) -> Searched:
    """Search for what ``sampled`` has missed, and sample afresh for as long as something turns up."""
    parts, endless, rounds = list[Part](), sampled.pf < 1, 0
    while endless and rounds < MOST_ROUNDS:
        parts, endless = search(model, sampled, parts, n, rng)
        sampled = _booked(sampled, model)
        if not falls_short(sampled, parts):
            return Searched(sampled, parts, rounds, endless=False)
        sampled = _follow_up(model, sampled, [part for part in parts if not part.unanswered], n, wanted, rng)
        rounds += 1
    return Searched(sampled, parts, rounds, endless)


def completed(
    model: StandardModel,
    first: Sampled,
    n: int,
    wanted: int,
    rng: np.random.Generator,
    *,
    method: str,
    if_resampled: str,
) -> Run:
    """Search for what a sampler's ``first`` result has missed, check the model for noise, and return the run.

    The run is named ``method``, or ``if_resampled`` if the search made cross-entropy sample it afresh.
    """
    found = searched(model, first, n, wanted, rng)
    sampled = found.sampled
    diagnostics = list(_search_diagnostics(first, found, model.model.last_fault))
    if 0 < sampled.pf < 1:
        # Both calls of a pair are new ones, so that the journal cannot answer either.
        u = sampled.u[resample(sampled.weights, TWINS, rng)]
        twins = np.split(model.tolerant(nudged(np.vstack([u, u]), rng)), 2)
        diagnostics.append(NOISY if is_noisy(*twins) else NOT_NOISY)
        sampled = _booked(sampled, model)
    # A constant g explains any trouble that the sampler had, so it is reported in place of that.
    if flat := check_range(model.least, model.greatest, model.calls):
        diagnostics = flat + diagnostics
    elif sampled.trouble:
        diagnostics.insert(0, Diagnostic.warning("convergence", sampled.trouble))
    else:
        diagnostics.insert(
            0, Diagnostic.passed("convergence", "The sampler reached the failure domain and settled there")
        )
    return sampled.to_run(model.inputs, method=if_resampled if found.rounds else method, diagnostics=tuple(diagnostics))


def _search_diagnostics(first: Sampled, found: Searched, last_fault: Exception | None) -> Iterator[Diagnostic]:
    """Report what the search for hidden modes found."""
    if found.rounds:
        yield Diagnostic.note(
            "resampled",
            f"Following g downhill gave pf = {first.pf:.3g}, but a search by the sign of g found more of the "
            f"failure domain. The result is from sampling all of it afresh. {_NAME_THE_MODES}",
        )
    if found.endless:
        yield Diagnostic.warning(
            "hidden_modes",
            f"The search stopped after {len(found.parts)} parts of the failure domain with more to come, so pf may be "
            f"too low. {_NAME_THE_MODES}",
        )
    unanswered = sum(part.probability for part in found.parts if part.unanswered)
    if unanswered > NEGLIGIBLE * found.sampled.pf:
        yield Diagnostic.warning(
            "unanswered",
            f"The model gives no answer in a region of probability about {unanswered:.1g}, which pf leaves out. "
            f"Return -inf there if that is failure, or inf if it is safe. It said: {quote(last_fault)}",
        )
    elif not found.endless and not found.sampled.trouble and found.sampled.pf < NOTHING_FAR_OUT:
        yield Diagnostic.passed(
            "hidden_modes",
            "A separate search, far out in all directions, looked for ways to fail, and found none that pf leaves out",
        )


def _booked(sampled: Sampled, model: StandardModel) -> Sampled:
    """Add to the last level the calls that no level holds yet, which gave no samples."""
    *earlier, last = sampled.levels
    last = replace(last, calls=model.calls - sum(level.calls for level in earlier))
    return replace(sampled, levels=(*earlier, last))


def _follow_up(
    model: StandardModel, first: Sampled, parts: list[Part], n: int, wanted: int, rng: np.random.Generator
) -> Sampled:
    """Start importance sampling afresh, from a proposal that covers both the parts and the first run's failures."""
    mixtures = [Mixture.around(part.centre) for part in parts]
    probabilities = [part.probability for part in parts]
    traced = sum(probabilities)
    if first.pf:
        mixtures.append(fit_mixture(first.u, first.weights, rng))
        probabilities.append(min(first.pf, traced) if first.trouble else first.pf)
    if len(parts) > FACETS:
        mixtures.append(Mixture.standard(model.d, math.sqrt(1 + np.mean([part.centre**2 for part in parts]))))
        probabilities.append(traced)
    size = max(n, POINTS_PER_INPUT * model.d * min(len(mixtures), MOST_FUNDED_PARTS))
    second = adapt(model, Blend.of(mixtures, np.array(probabilities)), 0.0, size, wanted, rng)
    return replace(second, levels=first.levels + second.levels, trouble=second.trouble or _loss(first, second, parts))


def _loss(first: Sampled, second: Sampled, parts: list[Part]) -> str:
    """The warning if the second run lacks something that the first run or the search had found."""
    error = second.pf * second.pf_cov
    if not first.trouble and second.pf < first.pf - BEYOND_CHANCE * math.hypot(first.pf * first.pf_cov, error):
        return (
            f"Sampling a larger region gave a smaller pf, {second.pf:.3g} after {first.pf:.3g}, so pf is not "
            f"reliable. Raise n. {_NAME_THE_MODES}"
        )
    for part in parts:
        near = within([part], second.u, 2 * SLACK)
        scarce = effective_size(second.weights[near]) < FEWEST_FITTED
        if scarce and part.probability > max(BEYOND_CHANCE * error, LOST * second.probability(near)):
            return (
                f"The search found failures with a probability of about {part.probability:.1g} that the sampler could "
                f"not follow, so pf is too low. Raise n. {_NAME_THE_MODES}"
            )
    return ""
