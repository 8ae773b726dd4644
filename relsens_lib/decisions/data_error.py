"""The error of pf that comes from fitting the input model to limited data.

Each fitted marginal and each fitted dependence is a *source* of error. For each, many *draws* are made of what it could
equally well have been, and pf under each draw follows by reweighting. A marginal is drawn from its posterior. A
dependence is fitted again with random weights on its rows, which is the Bayesian bootstrap.

Inputs that were measured together err together: a record with more storms than usual overstates both wind and waves.
So within a block, the draws of each marginal are arranged to rise and fall with the same random weights on the rows.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

from ..core.common import UPPER_LEVEL, Array, Seed, listing, progress
from ..core.diagnostics import Diagnostic, warn
from ..core.limits import FEWEST_SAMPLES
from ..core.run import Run
from ..core.weights import effective_size
from ..indices.failures import NO_PF_COV, Failures
from ..inputs.altered import with_innermost
from ..inputs.base import Block, Inputs, blocks_of
from ..inputs.marginal import Marginal
from ..inputs.measured import Fit
from .posterior import draw_from_posterior
from .reweighting import Reweighting

ALL_SOURCES = "all"
# This is the code of the warning that the upper limit is rough. A report with it does not call its target met.
BEYOND_SAMPLES = "data_beyond_samples"
# This many draws place each limit to a twentieth of its distance from pf. The 20th from either end are the 95% limits.
DRAWS = 799
# Fitting a dependence again is slow, so with one there are only this many draws. They place each limit to a tenth.
DRAWS_WITH_DEPENDENCE = 159
# The draws are compared on at most this many failure samples, which give each one's pf to a few percent.
MOST_SAMPLES = 5000


def data_uncertainty(run: Run, *, rng: Seed = None) -> pd.DataFrame:
    """Return the 95% interval of pf, if the input model was fitted to measurements. No model call is made.

    It allows for the error of each marginal that ``marginal`` has fitted to ``data``, and of each dependence from
    ``Nataf.fit`` or ``Vine.fit``. It takes the family of each marginal as right, and the rows as independent draws.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    rng : int or numpy.random.Generator, optional
        The source of randomness. The default is a fixed seed.

    Returns
    -------
    DataFrame
        The limits ``low`` and ``high``. There is a row for each source of error alone: each fitted input by its name,
        and each fitted dependence. The widest tells which data to collect. Inputs that share a fit have the same row.
        The last row, "all", has all sources together, and the run's own error too. ``attrs["diagnostics"]`` holds any
        notes and warnings.

    Warns
    -----
    ReliabilityWarning
        If the data are so few that the upper limit lies beyond what the failure samples can tell.

    Examples
    --------
    >>> import numpy as np
    >>> import relsens_lib as rs
    >>> tests = np.random.default_rng(0).normal(30, 3, size=30)
    >>> inputs = rs.Nataf({"R": rs.marginal("normal", data=tests), "Q": rs.marginal("normal", mean=20, std=2)})
    >>> run = rs.cross_entropy(lambda x: x[:, 0] - x[:, 1], inputs, n=5000, rng=0)
    >>> low, high = rs.data_uncertainty(run).loc["all"]
    >>> bool(high > 30 * low)
    True
    """
    limits = estimate_data_uncertainty(Failures(run), rng)
    warn(*limits.attrs["diagnostics"])
    return limits


def is_fitted(inputs: Inputs) -> bool:
    """Tell whether any marginal or dependence of the model was fitted to measurements."""
    return bool(_fitted_blocks(inputs))


def _fitted_blocks(inputs: Inputs) -> list[Block]:
    return [block for block, _ in blocks_of(inputs) if block.from_data or _fits_in(block)]


def estimate_data_uncertainty(failures: Failures, rng: Seed = None) -> pd.DataFrame:
    """Return the result of ``data_uncertainty``, without giving its warnings."""
    run = failures.run
    blocks = _fitted_blocks(run.inputs)
    if not blocks:
        raise ValueError("No part of the input model was fitted by marginal(data=...), Nataf.fit or Vine.fit")
    generator = np.random.default_rng(0 if rng is None else rng)
    n_draws = DRAWS_WITH_DEPENDENCE if any(block.from_data for block in blocks) else DRAWS
    samples = _Samples(failures, generator)

    row_weights = {block: _RowWeights(block, n_draws, generator) for block in blocks}
    # Each draw holds the blocks that replace those of the run.
    draws = [dict(zip(blocks, blocks, strict=True)) for _ in range(n_draws)]

    by_dependence = {}
    for block in blocks:
        if block.from_data:
            source = f"dependence of {listing(block.names)}"
            for k in _with_bar(n_draws, source):
                draws[k][block] = block.refitted(row_weights[block].of_draw(k))
            by_dependence[source] = np.array([samples.outcome({block: draw[block]}).pf for draw in draws])
    by_input: dict[str, Array] = {}
    for places in _places_of_each_fit(blocks):
        changes, pfs = _draw_marginals(places, row_weights[places[0].block], samples, generator)
        draws = [_changed(draw, change) for draw, change in zip(draws, changes, strict=True)]
        by_input |= {block.names[j]: pfs for block, j in places}
    by_source = {name: by_input[name] for name in run.inputs.names if name in by_input} | by_dependence
    together = [samples.outcome(draws[k]) for k in _with_bar(n_draws, "all sources")]

    rows = {source: _limits(pfs) for source, pfs in by_source.items()}
    pfs = np.array([outcome.pf for outcome in together])
    labels = [*rows, ALL_SOURCES]
    limits = pd.DataFrame(
        [*rows.values(), _with_error_of_run(_limits(pfs), run)], pd.Index(labels, name="source"), ["low", "high"]
    )
    own_checks = [*_check_upper_limit(together), *([NO_PF_COV] if run.pf_cov is None else [])]
    limits.attrs["diagnostics"] = (*failures.diagnostics, *own_checks)
    return limits


class _Outcome(NamedTuple):
    """The failure probability under one draw, and whether the failure samples are enough to tell it."""

    pf: float
    is_reached: bool


class _Samples:
    """Some of the failure samples, on which pf is found for blocks other than the run's own."""

    def __init__(self, failures: Failures, rng: np.random.Generator) -> None:
        self._reweighting = Reweighting(failures)
        rows = rng.permutation(len(failures.x))[:MOST_SAMPLES]
        self._masses = failures.pf * failures.weights[rows] / failures.weights[rows].sum()
        self._columns = dict(blocks_of(failures.inputs))
        # Unlike the run's own samples, these have been moved off any bound on which rounding has put them.
        self._x = failures.coordinates.x[rows]
        self._log_densities: dict[Block, Array] = {}

    def outcome(self, replacements: Mapping[Block, Block]) -> _Outcome:
        """Return the outcome if each block among the keys is replaced by its value."""
        log_ratios = np.zeros(len(self._x))
        marginals: dict[int, Marginal] = {}
        for block, replacement in replacements.items():
            columns = self._columns[block]
            x = self._x[:, columns]
            if block not in self._log_densities:
                self._log_densities[block] = block.log_density(x)
            with np.errstate(invalid="ignore"):
                log_ratios += replacement.log_density(x) - self._log_densities[block]
            before = block.stated_marginals()
            marginals |= {
                columns[j]: after for j, after in replacement.stated_marginals().items() if after is not before[j]
            }
        masses = self._masses * np.exp(np.where(np.isfinite(log_ratios), log_ratios, -np.inf))
        # A draw may have a longer tail than the samples reach, or a bound further out than the fitted one.
        unreached = math.fsum(self._reweighting.unreached_probabilities(marginals).values())
        reached = float(masses.sum())
        return _Outcome(min(reached + unreached, 1.0), effective_size(masses) >= FEWEST_SAMPLES and reached > unreached)


def _fits_in(block: Block) -> dict[int, Fit]:
    marginals = block.stated_marginals().items()
    fits = {j: marginal.dist.from_data for j, marginal in marginals if hasattr(marginal.dist, "from_data")}
    # The user may have held every parameter of a family.
    return {j: fit for j, fit in fits.items() if fit.is_empirical or fit.likelihood.free}


def _with_bar(n_draws: int, source: str) -> Iterator[int]:
    with progress(f"error from {source}", n_draws, " draws") as bar:
        for k in range(n_draws):
            yield k
            bar.update()


class _Place(NamedTuple):
    """Input j of a block."""

    block: Block
    j: int


def _places_of_each_fit(blocks: list[Block]) -> list[list[_Place]]:
    """Group the fitted inputs. Those that have the same fit to the same data, like bars of one batch, err as one."""
    places: dict[tuple[str, bytes], list[_Place]] = {}
    for block in blocks:
        for j, fit in _fits_in(block).items():
            key = fit.method, np.sort(fit.measurements.representative_values()).tobytes()
            places.setdefault(key, []).append(_Place(block, j))
    return list(places.values())


def _changed(blocks: Mapping[Block, Block], changes: Mapping[_Place, Marginal]) -> dict[Block, Block]:
    """Put other marginals into the ``blocks``, which are keyed by the run's own."""
    changed = dict(blocks)
    for (block, j), marginal in changes.items():
        changed[block] = changed.get(block, block).with_marginals({j: marginal})
    return changed


class _RowWeights:
    """Random weights on the rows that the inputs of a block share, for each of ``n_draws``."""

    def __init__(self, block: Block, n_draws: int, rng: np.random.Generator) -> None:
        self.n_draws = n_draws
        self.columns = _shared_rows(block, _fits_in(block))
        # The weights are made again from these seeds when they are needed, since all at once may be too many.
        self._seeds = rng.integers(2**63, size=n_draws)

    def of_draw(self, k: int) -> Array:
        n_rows = len(next(iter(self.columns.values())))
        return n_rows * np.random.default_rng(self._seeds[k]).dirichlet(np.ones(n_rows))


def _draw_marginals(
    places: list[_Place], row_weights: _RowWeights, samples: _Samples, rng: np.random.Generator
) -> tuple[list[dict[_Place, Marginal]], Array]:
    """Return draws of the marginals that share one fit, arranged by the ``row_weights``, and pf under such draws."""
    block, j = places[0]
    fit = _fits_in(block)[j]
    n = row_weights.n_draws
    dists = draw_from_posterior(fit, n, rng)
    stated = {place: place.block.stated_marginals()[place.j] for place in places}
    draws = [{place: with_innermost(marginal, dist) for place, marginal in stated.items()} for dist in dists]
    pfs = np.array([samples.outcome(_changed({}, draws[k])).pf for k in _with_bar(n, block.names[j])])
    if j in row_weights.columns:
        values = row_weights.columns[j]
        influences = _influences_of_rows(values, dists[:DRAWS_WITH_DEPENDENCE], pfs)
        # A tendency says how far the weights of a draw raise pf through this input. The highest gets the highest pf.
        tendencies = np.array([influences @ row_weights.of_draw(k) for k in range(n)])
        overlap = _overlap(values, fit.measurements.exact)
        tendencies = overlap * tendencies + np.sqrt(1 - overlap**2) * tendencies.std() * rng.standard_normal(n)
        draws = [draws[k] for k in np.argsort(pfs)[tendencies.argsort().argsort()]]
    return draws, pfs


def _shared_rows(block: Block, fits: Mapping[int, Fit]) -> dict[int, Array]:
    """Return the columns of the block that may have been measured together, by input.

    If the dependence is stated, equally long columns are taken as they stand. That does no harm if their rows do not
    belong together, since the rows' influences are then unrelated.
    """
    if block.from_data:
        return dict(enumerate(block.from_data.values.T))
    columns = {j: fit.measurements.exact for j, fit in fits.items()}
    lengths = [len(column) for column in columns.values()]
    usual_length = max(lengths, key=lengths.count)
    return {
        j: column for j, column in columns.items() if len(column) == usual_length and lengths.count(usual_length) > 1
    }


def _influences_of_rows(values: Array, draws: list[Any], pfs: Array) -> Array:
    """Return how much more weight on each value would raise pf, up to a factor.

    That is the covariance, over the draws, of pf and the value's log-likelihood.
    """
    effects = ndtri(stats.rankdata(pfs[: len(draws)]) / (len(draws) + 1))
    influences = np.zeros(len(values))
    for effect, draw in zip(effects - effects.mean(), draws, strict=True):
        influences += effect * np.nan_to_num(Marginal("", draw).log_density(values), posinf=0, neginf=0)
    return influences


def _overlap(rows: Array, measurements: Array) -> float:
    """Return the correlation between means over two sets of values, which comes from the values that they share."""
    return float(np.sqrt(np.isin(rows, measurements).mean() * np.isin(measurements, rows).mean()))


def _limits(pfs: Array) -> Array:
    return np.quantile(pfs, [1 - UPPER_LEVEL, UPPER_LEVEL], method="weibull")


def _with_error_of_run(limits: Array, run: Run) -> Array:
    """Widen the limits by the run's own error. The two errors are independent, and add up on a logarithmic scale."""
    of_run = np.array(run.pf_interval if run.pf_cov is not None else (run.pf, run.pf))
    with np.errstate(divide="ignore"):
        distances = np.hypot(np.log(limits / run.pf), np.log(of_run / run.pf))
    return np.minimum(run.pf * np.exp([-1, 1] * distances), 1)


def _check_upper_limit(outcomes: list[_Outcome]) -> Iterator[Diagnostic]:
    """Warn if the draws with the highest pf rest on a few samples, or on an extrapolation beyond them."""
    highest = sorted(outcomes)[round((2 * UPPER_LEVEL - 1) * len(outcomes)) :]
    if sum(outcome.is_reached for outcome in highest) < len(highest) / 2:
        yield Diagnostic.warning(
            BEYOND_SAMPLES,
            "The data leave the input model so open that the failure samples cannot tell how high pf may be. The upper "
            "limit with the error of the data is rough, and may be too low. Collect more data, or hold some parameters",
        )
