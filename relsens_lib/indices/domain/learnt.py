"""The learnt failure domain as a limit state, with a measure of how well it fits.

Its *misfit* is the probability of the points on which it disagrees with the model, as a share of pf. That has two
parts, and neither needs the model. Held-out failure samples show the share of the true domain that the learnt one
*lacks*. Its own probability, compared with pf, then shows its *excess*. An index is a share of the variance
pf (1 - pf), so both parts count for more if failure is common.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...basics.common import Array, progress
from ...basics.diagnostics import Diagnostic
from ...basics.limits import in_batches
from ...basics.threads import one_blas_thread
from ...basics.weights import effective_size
from ...core.orderings import moved_first
from ...inputs.base import Order
from ...sampling.adaptation import adapt
from ...sampling.mixture import fit_mixture
from ...sampling.standard import StandardModel
from ..estimate import UNSEEN_SAMPLES, Estimate
from ..failure_domain import FailureDomain
from ..failures import Failures
from .contrasts import draw_contrasts, is_in_first_folds
from .features import Features
from .network import Network
from .training import MOST_FITS, SHARP, ranked_networks

# This share of the samples is held out, to choose the network's size and to measure the lack.
HELD_OUT_SHARE = 0.2
# Cross-entropy finds the learnt domain's probability with levels of this size, which gives it to about 1%.
POINTS_PER_LEVEL = 5000
# The likely error of a total is this share of what the domain lacks even of the samples that it was trained on. The
# worst case seen is a whole mode that is missing, with an error of 0.8 times its share. An interval reaches twice the
# bias to each side, and so covers that.
BIAS_PER_TRAINING_LACK = 0.4
# The further lack on held-out samples comes from chance wiggles of the edge, which largely cancel in an index.
BIAS_PER_FURTHER_LACK = 0.15
# An excess comes from a shape that the network cannot follow. The worst case seen is noise in the model, with an error
# of 0.45 times the excess.
BIAS_PER_EXCESS = 0.3
# Chance wiggles of the edge add about as much as they leave out, and seldom over this many times as much. A greater
# excess is a safe part that the domain has not learnt, such as a band along one input, whose total is that much low.
MOST_EXCESS_PER_LACK = 3
# A larger misfit brings a warning. The intervals of the totals then reach about 0.15 to each side.
MOST_MISFIT = 0.3
# If the best network has a larger excess than this, the runners-up are checked too. Without that, one system of several
# modes in eight gets needlessly wide intervals.
SUSPICIOUS_EXCESS = 0.1
# At most this many runners-up are checked, since each check takes about a second.
RUNNERS_UP = 4


def learn_domain(failures: Failures, rng: np.random.Generator) -> "LearntDomain":
    """Learn the failure domain from the samples alone."""
    all_inputs = moved_first(failures.inputs, tuple(range(len(failures.inputs.names))))
    is_held_out = is_in_first_folds(failures, HELD_OUT_SHARE)
    with one_blas_thread():
        with progress("learning the failure domain", MOST_FITS, " fits") as bar:
            features, training, held_out = draw_contrasts(failures, all_inputs, is_held_out, rng)
            best, *runners_up = ranked_networks(training, held_out, SHARP, rng, bar.update)
        domain = LearntDomain(failures, is_held_out, features, best, rng)
        # The held-out samples cannot show a stray part far from them, such as the mirror image of a rare mode. Its
        # excess does, and another network may not have it.
        for network in runners_up[:RUNNERS_UP]:
            if domain.excess > SUSPICIOUS_EXCESS:
                rival = LearntDomain(failures, is_held_out, features, network, rng)
                # The rival must be clearly better, or it might only happen to match an error of pf.
                if rival.bias < domain.bias / 2:
                    domain = rival
    return domain


class LearntDomain(FailureDomain):
    """A stand-in for the model, which fails where the ``network`` is positive. Its size has no meaning.

    Attributes
    ----------
    failures : Failures
        The failure samples, without any weight on those that the learnt domain lacks. Redraws start from these, or
        the lack would count towards the total of every input.
    lack, excess : float
        The two parts of the misfit, as shares of pf.
    misfit : float
        Their sum, as a share of pf (1 - pf).
    bias : float
        The likely error that the misfit causes in the total of a weak input, which is the index that it moves most.
    fits_well : bool
        Whether the misfit is small enough for useful totals.
    """

    name = "redraw on a learnt domain"
    # The error of so many redraws, at most 0.005, is below that from the misfit.
    default_redraws = 10_000

    def __init__(
        self, failures: Failures, is_held_out: Array, features: Features, network: Network, rng: np.random.Generator
    ) -> None:
        self._features = features
        self._network = network
        is_outside = self(failures.coordinates.x) > 0
        self.failures = copy.copy(failures)
        # The network has seen rounded values spread out again, so the redraws start from those too.
        self.failures.x = failures.coordinates.x
        if not is_outside.all():
            self.failures.weights = failures.weights * ~is_outside

        held_out_weights = failures.weights * is_held_out
        held_out_lack = np.average(is_outside, weights=held_out_weights)
        training_lack = np.average(is_outside, weights=failures.weights * ~is_held_out)
        unseen_lack = min(UNSEEN_SAMPLES / effective_size(held_out_weights), 1)
        self.lack = float(max(held_out_lack, training_lack, unseen_lack))

        # A negative excess means that pf and the samples disagree, which is no less of a reason for doubt.
        probability, cov = self._own_probability(failures, rng)
        ratio = probability / failures.pf
        measured_excess = abs(ratio - (1 - self.lack))
        # An excess cannot be seen more finely than the two probabilities are known.
        noise = ratio * math.hypot(cov, failures.run.pf_cov or 0)
        self.excess = max(measured_excess, noise)

        safe_share = 1 - failures.pf
        self.misfit = (self.lack + self.excess) / safe_share

        # An excess that the noise explains brings no warning, unless the noise could hide a harmful one.
        explained_excess = min(self.excess, 2 * noise, MOST_MISFIT * safe_share)
        self.fits_well = self.misfit - explained_excess / safe_share < MOST_MISFIT
        likely_error = (
            BIAS_PER_TRAINING_LACK * training_lack
            + BIAS_PER_FURTHER_LACK * (self.lack - training_lack)
            + BIAS_PER_EXCESS * self.excess
        ) / safe_share
        # Those shares hold for a domain that fits but for chance. For any other, the interval takes in the whole
        # misfit, up to the limit of its own noise.
        has_unlearnt_part = measured_excess > MOST_EXCESS_PER_LACK * self.lack + 2 * noise
        whole_misfit = self.misfit / 2 + noise / safe_share
        self.bias = float(likely_error if self.fits_well and not has_unlearnt_part else whole_misfit)

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        points = np.asarray(x)
        h = [self._network(self._features(batch)) for batch in in_batches(points, points.shape[1])]
        return -np.concatenate(h, dtype=float)[:, None]

    def changes(self, before: Array, after: Array, parts: Sequence[Order]) -> Array:
        """Split the change of the margin by the features, each of which belongs to one input. That takes one pass."""
        by_feature = -self._network.changes(self._features(before), self._features(after))
        belongs = np.array([np.isin(self._features.columns, part) for part in parts], np.float32)
        return np.asarray(by_feature @ belongs.T, float)

    def _own_probability(self, failures: Failures, rng: np.random.Generator) -> tuple[float, float]:
        """Return the probability of the learnt domain and its c.o.v., by cross-entropy from the samples onwards."""
        proposal = fit_mixture(failures.coordinates.standard(None), failures.weights, rng)
        with progress("checking the failure domain", unit=" points") as bar:
            sampled = adapt(StandardModel(self, failures.inputs, bar), proposal, 0.0, POINTS_PER_LEVEL, 0, rng)
        return sampled.pf, sampled.pf_cov if sampled.pf else 0.0

    def widen(self, estimate: Estimate) -> Estimate:
        """Add the error from the misfit to a closed index or a Shapley effect that was found on this domain.

        A closed index is a mean square, so a given misfit moves it in proportion to its square root.
        """
        largest_value = min(max(estimate.value, 0) + self.misfit, 1)
        bias = self.bias * math.sqrt(largest_value)
        # With a bias of a half, the interval already spans all that an index can be.
        return replace(estimate, bias=math.hypot(estimate.bias, min(bias, 0.5)))

    def check(self, advice_on_calls: str) -> list[Diagnostic]:
        """Say how well the domain fits."""
        misfit = f"lacks {self.lack:.1%} of the failures, and has an excess of up to {self.excess:.1%} of pf"
        if self.fits_well:
            message = f"The failure domain was learnt from the samples. It {misfit}, which the intervals allow for"
            return [Diagnostic.passed("domain_misfit", message)]
        message = (
            f"The failure domain could not be learnt from the samples: the best fit {misfit}. It may have many "
            "islands, the model may be noisy, the samples may be too few, or pf or their weights may be wrong. So the "
            f"indices that need several dimensions are rough, and have wide intervals. {advice_on_calls}"
        )
        return [Diagnostic.warning("domain_misfit", message)]
