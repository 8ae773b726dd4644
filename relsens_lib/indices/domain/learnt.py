"""The learnt failure domain as a limit state, with a measure of how well it fits.

Its *misfit* is the probability of the points on which it disagrees with the model, as a share of pf. That has two
parts, and neither needs the model. Held-out failure samples show the share of the true domain that the learnt one
*lacks*. Its own probability, compared with pf, then shows its *excess*.
"""

import copy
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.common import Array, progress
from ...core.diagnostics import Diagnostic
from ...core.limit_state import LimitState
from ...core.limits import in_batches
from ...core.orderings import ClosedIndexSpec
from ...sampling.adaptation import adapt
from ...sampling.mixture import fit_mixture
from ...sampling.standard import StandardModel
from ..estimate import UNSEEN_SAMPLES, Estimate
from ..failures import Failures
from ..threads import one_blas_thread
from .contrasts import draw_contrasts, hold_out
from .training import MOST_FITS, SHARP, best_network

# This share of the samples is held out, to choose the network's size and to measure the lack.
HELD_OUT_SHARE = 0.2
# Cross-entropy finds the learnt domain's probability with levels of this size, which gives it to about 1%.
POINTS_PER_LEVEL = 5000
# The likely error of a total is this share of the lack, plus the next share of the excess. In the worst case both
# shares would be 1. A lack comes mostly from chance wiggles of the edge, which largely cancel in an index.
BIAS_PER_LACK = 0.2
# An excess comes from a shape that the network cannot follow. Noise in the model is the worst case seen, in which the
# error of a total is 0.45 times the excess. An interval reaches twice the bias to each side, and so covers that.
BIAS_PER_EXCESS = 0.3
# A larger misfit brings a warning. The intervals of the totals then reach about 0.15 to each side.
MOST_MISFIT = 0.3


class LearntDomain(LimitState):
    """A stand-in for the model, which is learnt from its ``failures``. Only its sign has a meaning.

    Attributes
    ----------
    size : Size
        That of the chosen network.
    inside : Failures
        The failure samples, without any weight on those that the learnt domain lacks. Redraws start from these, or
        the lack would count towards the total of every input.
    lack, excess : float
        The two parts of the misfit, as shares of pf.
    is_learnt : bool
        Whether the misfit is small enough for useful totals.
    """

    def __init__(self, failures: Failures, rng: np.random.Generator) -> None:
        columns = tuple(range(len(failures.inputs.names)))
        is_held_out = hold_out(failures, HELD_OUT_SHARE)
        with one_blas_thread(), progress("learning the failure domain", MOST_FITS, " fits") as bar:
            spec = ClosedIndexSpec(columns, columns)
            self._features, training, held_out = draw_contrasts(failures, spec, is_held_out, rng)
            self._network = best_network(training, held_out, SHARP, rng, bar.update)
            is_outside = self(failures.coordinates.x) > 0
            probability, cov = self._own_probability(failures, rng)
        self.size = self._network.size
        self.inside = copy.copy(failures)
        if not is_outside.all():
            self.inside.weights = failures.weights * ~is_outside

        held_out_lack = np.average(is_outside, weights=failures.weights * is_held_out)
        self.lack = float(max(held_out_lack, failures.weights @ is_outside, UNSEEN_SAMPLES / held_out.size))
        # A negative excess means that pf and the samples disagree, which is no less of a reason for doubt.
        ratio = probability / failures.pf
        measured_excess = abs(ratio - (1 - self.lack))
        # An excess cannot be seen more finely than the two probabilities are known.
        noise = ratio * math.hypot(cov, failures.run.pf_cov or 0)
        self.excess = max(measured_excess, noise)
        self.is_learnt = self.lack + max(measured_excess - 2 * noise, 0) < MOST_MISFIT

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        points = np.asarray(x)
        h = [self._network(self._features(batch)) for batch in in_batches(points, points.shape[1])]
        return -np.concatenate(h, dtype=float)[:, None]

    def _own_probability(self, failures: Failures, rng: np.random.Generator) -> tuple[float, float]:
        """Return the probability of the learnt domain and its c.o.v., by cross-entropy from the samples onwards."""
        proposal = fit_mixture(failures.coordinates.standard(None), failures.weights, rng)
        with progress("checking the failure domain", unit=" points") as bar:
            sampled = adapt(StandardModel(self, failures.inputs, bar), proposal, 0.0, POINTS_PER_LEVEL, 0, rng)
        return sampled.pf, sampled.pf_cov if sampled.pf else 0.0

    def with_misfit(self, estimate: Estimate) -> Estimate:
        """Add the error from the misfit to a closed index or a Shapley effect that was found on this domain.

        A closed index is a mean square, so a given misfit moves it in proportion to its square root.
        """
        largest_value = min(max(estimate.value, 0) + self.lack + self.excess, 1)
        bias = (BIAS_PER_LACK * self.lack + BIAS_PER_EXCESS * self.excess) * math.sqrt(largest_value)
        # With a bias of a half, the interval already spans all that an index can be.
        return replace(estimate, bias=math.hypot(estimate.bias, min(bias, 0.5)))

    def check(self, advice_on_calls: str) -> Diagnostic:
        """Say how well the domain fits."""
        misfit = f"lacks {self.lack:.1%} of the failures, and has an excess of about {self.excess:.1%} of pf"
        if self.is_learnt:
            message = f"The failure domain was learnt from the samples. It {misfit}, which the intervals allow for"
            return Diagnostic.passed("domain_misfit", message)
        return Diagnostic.warning(
            "domain_misfit",
            f"The failure domain could not be learnt from the samples: the best fit {misfit}. It may have many "
            "islands, the model may be noisy, the samples may be too few, or pf or their weights may be wrong. So the "
            f"indices that need several dimensions are rough, and have wide intervals. {advice_on_calls}",
        )
