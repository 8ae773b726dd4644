"""Failure samples in sets that are independent of each other, whose scatter gives the error bars."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.common import Array
from ..core.diagnostics import Diagnostic
from ..core.run import Run
from ..core.weights import effective_size

MOST_FOLDS = 64  # which give an error bar to 9%; the work for each two folds grows with their square
FEWEST_FOLDS = 2.5  # effective ones, without which there is no scatter to speak of
STRETCHES = 20  # into which a few long chains are cut, each of which is then far longer than the chain's memory


def independent_folds(run: Run, rows: Array, distinct: Array, weights: Array) -> tuple[Array, list[Diagnostic]]:
    """Return a fold for each distinct sample, and a warning if the folds may not be independent.

    ``distinct`` numbers the sample in each of the run's ``rows``, in rising order, and ``weights`` has one for each.
    """
    for labels, warnings in _labellings(run, rows, distinct):
        folds = _folds(labels, distinct)
        if effective_size(np.bincount(folds, weights)) >= FEWEST_FOLDS:
            return folds, warnings
    return folds, []


def _labellings(run: Run, rows: Array, distinct: Array) -> Iterator[tuple[Array, list[Diagnostic]]]:
    """Yield ways to group the samples, the safest first, each with any warning that it calls for."""
    if run.ancestors is not None:
        yield run.ancestors[rows], []
    if run.chains is not None:
        few = "Nearly all failure samples descend from one or two points, so the intervals are too narrow. Raise n"
        yield run.chains[rows], [Diagnostic.warning("few_chains", few)] if run.ancestors is not None else []
        along_the_chains = np.argsort(np.argsort(run.chains[rows] * len(run.samples) + rows))
        cut = f"With so few chains, {STRETCHES} consecutive stretches were taken as independent. Run more chains"
        yield along_the_chains * STRETCHES // len(rows), [Diagnostic.warning("few_chains", cut)]
    yield distinct, []


def _folds(labels: Array, distinct: Array) -> Array:
    """Chains that share a sample count as one, and many chains share a fold."""
    families = labels[np.diff(distinct, prepend=-1) > 0]
    if (bridges := labels != families[distinct]).any():
        ends, size = (labels[bridges], families[distinct][bridges]), labels.max() + 1
        graph = sparse.coo_array((np.ones(bridges.sum()), ends), shape=(size, size))
        families = connected_components(graph, directed=False)[1][families]
    _, first_seen, families = np.unique(families, return_index=True, return_inverse=True)
    folds = np.argsort(np.argsort(first_seen))
    if len(folds) > MOST_FOLDS:  # a fixed scatter, not a source of randomness
        folds = np.random.default_rng(0).integers(MOST_FOLDS, size=len(folds))[folds]
    return np.unique(folds, return_inverse=True)[1][families]
