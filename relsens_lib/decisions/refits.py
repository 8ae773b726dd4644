"""Drawing the input models that the data would equally have allowed.

Each fitted marginal and each fitted dependence is a *source* of error. A marginal is drawn from its posterior. A
dependence is fitted again with random weights on its rows, which is the Bayesian bootstrap.

Inputs that were measured together err together: a record with more storms than usual overstates both wind and waves.
So within a block, the draws of each marginal are arranged to rise and fall with the same random weights on the rows.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtri

from ..basics.common import Array, listing, progress
from ..basics.threads import in_threads
from ..inputs.base import Block, Inputs, blocks_of
from ..inputs.fitting.fitted_blocks import FittedBlock
from ..inputs.fitting.measured import Fit, fits_in
from ..inputs.fitting.records import Record
from ..inputs.marginals.altered import with_innermost
from ..inputs.marginals.marginal import Marginal
from .posterior import draw_from_posterior

# This many draws place each limit to a twentieth of its distance from pf. The 20th from either end are the 95% limits.
DRAWS = 799
# Fitting a dependence again is slow, so with one there are only this many draws. They place each limit to a tenth.
DRAWS_WITH_DEPENDENCE = 159


class Source(NamedTuple):
    """One source of error, which concerns the inputs ``names``, and has a row of the result for each of ``labels``."""

    names: tuple[str, ...]
    labels: tuple[str, ...]


def is_fitted(inputs: Inputs) -> bool:
    """Tell whether any marginal or dependence of the model was fitted to measurements."""
    return bool(_fitted_blocks(inputs))


def _fitted_blocks(inputs: Inputs) -> list[Block]:
    return [block for block, _ in blocks_of(inputs) if isinstance(block, FittedBlock) or fits_in(block)]


def draw_refits(
    inputs: Inputs, find_pfs: Callable[[Source, Sequence[Inputs]], Array], rng: np.random.Generator
) -> list[Inputs]:
    """Return draws of all the sources together.

    ``find_pfs`` is called once for each source, with the draws of that source alone, and returns pf under each.
    """
    blocks = _fitted_blocks(inputs)
    n_draws = DRAWS_WITH_DEPENDENCE if any(isinstance(block, FittedBlock) for block in blocks) else DRAWS
    row_weights = {block: _RowWeights(block, n_draws, rng) for block in blocks}
    # Each draw holds the blocks that replace those of the run.
    draws: list[dict[Block, Block]] = [{} for _ in range(n_draws)]

    for block in blocks:
        if isinstance(block, FittedBlock):
            label = f"dependence of {listing(block.names)}"
            refits = progress(label, n_draws, " fits", over=row_weights[block].refit(block))
            for draw, refit in zip(draws, refits, strict=True):
                draw[block] = refit
            find_pfs(Source(block.names, (label,)), [_with_blocks(inputs, {block: draw[block]}) for draw in draws])
    for places in _places_of_each_fit(blocks):
        block, j = places[0]
        names = tuple(place.block.names[place.j] for place in places)
        fit = fits_in(block)[j]
        dists = draw_from_posterior(fit, n_draws, rng)
        stated = {place: place.block.stated_marginals()[place.j] for place in places}
        changes = [{place: with_innermost(marginal, dist) for place, marginal in stated.items()} for dist in dists]
        pfs = find_pfs(Source(names, names), [_with_blocks(inputs, _changed({}, change)) for change in changes])
        arrangement = row_weights[block].arrange(j, fit, dists, pfs, rng)
        draws = [_changed(draw, changes[k]) for draw, k in zip(draws, arrangement, strict=True)]
    return [_with_blocks(inputs, draw) for draw in draws]


def _with_blocks(inputs: Inputs, replacements: Mapping[Block, Block]) -> Inputs:
    return Inputs(inputs.names, [replacements.get(block, block) for block, _ in blocks_of(inputs)])


class _Place(NamedTuple):
    """Input j of a block."""

    block: Block
    j: int


def _places_of_each_fit(blocks: list[Block]) -> list[list[_Place]]:
    """Group the fitted inputs. Those that have the same fit to the same data, like bars of one batch, err as one."""
    places: dict[tuple[str, bytes], list[_Place]] = {}
    for block in blocks:
        for j, fit in fits_in(block).items():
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
        self._columns = _shared_rows(block, fits_in(block))
        self._record = Record.of(np.column_stack(list(self._columns.values()))) if self._columns else None
        # The weights are made again from these seeds when they are needed, since all at once may be too many.
        self._seeds = rng.integers(2**63, size=n_draws)

    def of_draw(self, k: int) -> Array:
        assert self._record
        return self._record.random_weights(np.random.default_rng(self._seeds[k]))

    def refit(self, block: FittedBlock) -> Iterator[Block]:
        """Yield the block as it is fitted with each draw of the weights."""
        return in_threads(lambda k: block.refitted(self.of_draw(k)), range(len(self._seeds)), len(block.rows))

    def arrange(self, j: int, fit: Fit, dists: list[Any], pfs: Array, rng: np.random.Generator) -> Array:
        """Return for each draw of the weights which of the ``dists`` of input j goes with it, given pf under each."""
        n = len(self._seeds)
        if j not in self._columns:
            return np.arange(n)
        values = self._columns[j]
        influences = _influences_of_rows(values, dists[:DRAWS_WITH_DEPENDENCE], pfs)
        # A tendency says how far the weights of a draw raise pf through this input. The highest gets the highest pf.
        tendencies = np.array([influences @ self.of_draw(k) for k in range(n)])
        overlap = _overlap(values, fit.measurements.exact)
        tendencies = overlap * tendencies + np.sqrt(1 - overlap**2) * tendencies.std() * rng.standard_normal(n)
        return np.argsort(pfs)[tendencies.argsort().argsort()]


def _shared_rows(block: Block, fits: Mapping[int, Fit]) -> dict[int, Array]:
    """Return the columns of the block that may have been measured together, by input.

    If the dependence is stated, equally long columns are taken as they stand. That does no harm if their rows do not
    belong together, since the rows' influences are then unrelated.
    """
    if isinstance(block, FittedBlock):
        return dict(enumerate(block.rows.values.T))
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
