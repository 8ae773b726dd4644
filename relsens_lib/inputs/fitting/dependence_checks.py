"""Checks of a dependence that has been fitted to rows of measurements."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ...basics.common import listing
from ...basics.diagnostics import Diagnostic
from ..base import even_scores
from ..dependence.student import StudentBlock
from ..marginals.extremes import Extreme
from .fitted_blocks import FittedBlock
from .joint_measurements import FALSE_ALARM_PROBABILITY

# A value counts as extreme if it is in this share at one end of its column.
_EXTREME_SHARE = 0.05
# This many points of the model give the chance that two extremes coincide to a few percent.
_MODEL_POINTS = 2**15
# Extremes may coincide this many times as often as a model says, without a warning. Among very many rows, even a
# harmless difference would be clear.
_HARMLESS_EXCESS = 1.2
# A Gaussian copula is compared with Student's of this many degrees of freedom, which also fits better if the truth has
# half or twice as many.
_RIVAL_DF = 6


def check_fitted_dependence(block: FittedBlock) -> Iterator[Diagnostic]:
    """Warn if the dependence of a block does not suit its measurements, or its marginals."""
    yield from check_joint_extremes(block)
    for marginal, column in zip(block.marginals, block.rows.values.T, strict=True):
        if isinstance(marginal.family, Extreme):
            # The rows are single draws if their middle is nearer to that of one draw than to that of the extreme.
            middle = np.median(column)
            if abs(middle - marginal.family.original.dist.median()) < abs(middle - marginal.dist.median()):
                yield Diagnostic.warning(
                    "dependence_of_draws",
                    f"{marginal.name} is the extreme of {marginal.family.draws:,} draws, but its dependence was fitted "
                    "to rows of single draws. Extremes over a period can depend on other inputs far less. Fit the "
                    "dependence to rows of such extremes, or drop max_of and min_of and find pf for one draw",
                )


def check_joint_extremes(block: FittedBlock) -> Iterator[Diagnostic]:
    """Warn if extremes coincide clearly more often in the data than in the fitted model."""
    measurements = block.rows
    # In a record, the rows of one storm count as one.
    rows_per_draw = measurements.record.correlation_time
    model_scores = even_scores(block, _MODEL_POINTS)
    if block.gaussian_correlation is None:
        advice = "The dependence may be of a kind that no pair copula follows, which Conditional can state"
    else:
        advice = "A vine can follow such tail dependence, which a Gaussian copula cannot"
    lower, upper = measurements.rank_limits()
    is_extreme = {"low": upper < _EXTREME_SHARE, "high": lower > 1 - _EXTREME_SHARE}
    shares = {end: marks.mean(axis=0) for end, marks in is_extreme.items()}
    in_model = {"low": model_scores < ndtri(shares["low"]), "high": -model_scores < ndtri(shares["high"])}
    corners = list(product(combinations(range(len(measurements.names)), 2), product(is_extreme, repeat=2)))
    for (i, j), (end_of_i, end_of_j) in corners:
        trials = is_extreme[end_of_i][:, i].sum()
        found = (is_extreme[end_of_i][:, i] & is_extreme[end_of_j][:, j]).sum()
        model_trials = in_model[end_of_i][:, i].sum()
        model_found = (in_model[end_of_i][:, i] & in_model[end_of_j][:, j]).sum()
        # The added 1 keeps the chance above 0 in a corner that no point of the model has reached.
        chance = (model_found + 1) / (model_trials + 1)
        is_clear = stats.binom.sf(
            found / rows_per_draw - 1, trials // rows_per_draw, chance
        ) < FALSE_ALARM_PROBABILITY / len(corners)
        if is_clear and found > _HARMLESS_EXCESS * chance * trials:
            yield Diagnostic.warning(
                "joint_extremes",
                f"{measurements.names[i]} is very {end_of_i} and {measurements.names[j]} very {end_of_j} in {found:,} "
                f"rows, where the fitted dependence expects {chance * trials:,.0f}. If that causes failure, pf will "
                f"be too low. {advice}",
            )
            return

    if block.gaussian_correlation is not None:
        # All the rows together tell more than one corner does. A wrong rival is 1 / p times as likely as the true model
        # with a probability of at most p.
        scores = measurements.normal_scores()
        rival = StudentBlock(block.marginals, block.gaussian_correlation, _RIVAL_DF)
        log_ratio = (rival.log_copula_density(scores) - block.log_copula_density(scores)).sum() / rows_per_draw
        if log_ratio > -np.log(FALSE_ALARM_PROBABILITY):
            yield Diagnostic.warning(
                "joint_extremes",
                f"The extremes of {listing(measurements.names)} coincide more often than the fitted dependence "
                "expects, since Student's copula fits their rows far better. If that causes failure, pf will be too "
                f"low. {advice}",
            )
