"""Checks of whether the failure samples of a run can support an analysis.

A check errs if it warns of good samples or stays silent on faulty ones. On a mix of both, the checks err 1% of the time
with the limits below. The comments say which changes of a limit raise that to about 6%.
"""

from collections.abc import Iterator

import numpy as np

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic
from ..basics.limits import FEWEST_EFFECTIVE_SAMPLES
from ..core.run import Run
from ..inputs.base import Coordinates
from .folds import MOST_FOLDS

# With fewer degrees of freedom than this, an error bar is itself uncertain by over a quarter. Both halving and doubling
# the limit make the checks err more often.
FEWEST_DEGREES_OF_FREEDOM = 7
# The check for dominant weights adds up this many of the largest weights. With half as many, it errs more often.
HEAVIEST_SAMPLES = 5
# The largest weights dominate if their sum is over this share of the total. With twice the share, it errs more often.
MOST_HEAVY_SHARE = 0.1
# Their mean must also be over this many times the average weight, since any few samples are a large share of a small
# sample. Halving or doubling it changes little.
MOST_HEAVY_FACTOR = 5
# If pf is below this, failure samples must differ clearly from the inputs at large. With half this limit, the check
# errs more often.
RARE_FAILURE_PF = 0.1
# They differ clearly if a mean or a mean square has moved by this many standard errors. Halving or doubling it changes
# little.
LEAST_SHIFT_IN_STANDARD_ERRORS = 4
# If more than this share of the samples is repeated, they may come from Markov chains. Chains repeat about half of
# their samples, and rounding hardly any. With twice the share, the check errs more often.
MOST_REPEATED_SHARE = 0.2
# From this pf on, subset simulation has at most two levels, so the seeds of its chains are independent.
LARGEST_PF_WITH_ANCESTORS = 0.01
# A chain of subset simulation has ten samples at its usual setting. A family of chains is often ten times as large.
LONGEST_SUBSET_CHAIN = 25


def check_run_quality(run: Run, weights: Array, size: float, degrees_of_freedom: float) -> Iterator[Diagnostic]:
    """Check that the run converged, that no few ``weights`` dominate, and that its effective ``size`` is enough."""
    # The warnings of active learning already say what it means for the indices if it does not converge.
    if not run.converged and run.origin != "surrogate":
        yield Diagnostic.warning(
            "unconverged_run",
            "The run did not converge, so these indices may be far off. Raise n, or use another sampler",
        )

    heavy_share = np.partition(weights, -HEAVIEST_SAMPLES)[-HEAVIEST_SAMPLES:].sum()
    if heavy_share > max(MOST_HEAVY_SHARE, MOST_HEAVY_FACTOR * HEAVIEST_SAMPLES / len(weights)):
        yield Diagnostic.warning(
            "heavy_weights",
            f"A few weights dominate: five samples carry {heavy_share:.0%} of the total, so the intervals may be too "
            "narrow. Raise n, or use another sampler",
        )
    else:
        yield Diagnostic.passed("heavy_weights", "The failure samples do not rest on a few heavy weights")

    if size < FEWEST_EFFECTIVE_SAMPLES or degrees_of_freedom < FEWEST_DEGREES_OF_FREEDOM:
        yield Diagnostic.warning(
            "sample_size",
            f"Few effective samples: {len(run.samples):,} failure samples are worth {size:.0f}, in about "
            f"{degrees_of_freedom + 1:.0f} independent sets, so the indices are rough. Raise n, or draw more failures",
        )
    else:
        yield Diagnostic.passed("sample_size", "There are enough failure samples, in enough independent sets")


def check_differ_from_inputs(run: Run, samples: Coordinates, weights: Array, size: float) -> Iterator[Diagnostic]:
    """Warn if imported samples look like the inputs at large, as they do if the safe points were passed too."""
    if run.origin == "imported" and run.pf < RARE_FAILURE_PF and size > FEWEST_EFFECTIVE_SAMPLES:
        shifts = moment_shifts(weights, samples.standard(None))
        if np.abs(shifts).max() < LEAST_SHIFT_IN_STANDARD_ERRORS / np.sqrt(size):
            yield Diagnostic.warning(
                "not_failures",
                "The samples look like the inputs at large. Pass only those that failed, or add a column g",
            )


def check_repeats(run: Run, copies: Array) -> Iterator[Diagnostic]:
    """Warn if supposedly independent samples are often repeated. ``copies`` counts how often each sample occurs."""
    # Repeating all samples equally often does no harm, so only copies beyond the fewest count.
    if run.dependence == "none" and (copies > copies.min()).mean() > MOST_REPEATED_SHARE:
        yield Diagnostic.warning(
            "repeated_samples",
            "Many samples are repeated. If they come from Markov chains, label them with chains= (or a chain "
            "column); otherwise neighbours from one chain bias the indices and narrow the intervals. If they were "
            "rounded, store more digits",
        )


def has_unknown_ancestors(run: Run, copies: Array) -> bool:
    """Tell whether imported chains look like a late level of subset simulation, and so have common ancestors.

    ``copies`` counts how often each sample occurs. A Markov chain repeats a sample whenever it stays put.
    """
    if run.origin != "imported" or run.chains is None or run.pf >= LARGEST_PF_WITH_ANCESTORS:
        return False
    lengths = np.bincount(run.chains)
    return bool(copies.max() > 1 and 1 < lengths.max() <= LONGEST_SUBSET_CHAIN and len(lengths) > MOST_FOLDS)


def moment_shifts(weights: Array, u: Array) -> tuple[Array, Array]:
    """Return how far the weighted mean and mean square of ``u`` lie from those of a standard normal U.

    The two shifts are in standard deviations of U and of U^2, which are 1 and the square root of 2.
    """
    return weights @ u, (weights @ u**2 - 1) / np.sqrt(2)
