"""Sorting the failure samples into folds, which are sets of samples that are independent of each other.

Samples from one Markov chain, or from chains with a common ancestor, depend on each other. Such a *family* of samples
stays together in one fold. The scatter between the folds then gives honest error bars.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic
from ..basics.weights import effective_size
from ..core.run import Run

# This many folds give an error bar to 9%, and the work grows with the square of their number. Halving or doubling it
# changes little.
MOST_FOLDS = 64
# With fewer effective folds than this, their scatter says next to nothing, so smaller families are used. With half this
# limit, the intervals from one to four chains miss 21% of the time instead of 4%.
FEWEST_EFFECTIVE_FOLDS = 2.5
# If there are too few chains, they are cut into this many stretches, each far longer than the memory of a chain.
# Halving or doubling it changes little.
CHAIN_STRETCHES = 20


def assign_folds(run: Run, rows: Array, sample_of_row: Array, weights: Array) -> tuple[Array, list[Diagnostic]]:
    """Return the fold of each distinct sample, and a warning if the folds may not be independent.

    ``rows`` are row numbers of the run's samples, with the copies of a sample side by side. ``sample_of_row`` tells
    which distinct sample each of them holds, in rising order. ``weights`` has one entry for each distinct sample.
    """
    for labels, warnings in _family_labels(run, rows, sample_of_row):
        folds = _families_to_folds(labels, sample_of_row)
        if effective_size(np.bincount(folds, weights)) >= FEWEST_EFFECTIVE_FOLDS:
            return folds, warnings
    return folds, []


def _family_labels(run: Run, rows: Array, sample_of_row: Array) -> Iterator[tuple[Array, list[Diagnostic]]]:
    """Yield ways to label the family of each row, the safest first, each with any warning that it calls for."""
    if run.ancestors is not None:
        yield run.ancestors[rows], []
    if run.chains is not None:
        chains = run.chains[rows]
        message = "Nearly all failure samples descend from one or two points, so the intervals are too narrow. Raise n"
        yield chains, [] if run.ancestors is None else [Diagnostic.warning("few_chains", message)]

        # The chains are laid end to end, and each row gets its place in that sequence.
        places = np.argsort(np.argsort(chains * len(run.samples) + rows))
        message = (
            f"With so few chains, {CHAIN_STRETCHES} consecutive stretches were taken as independent. Run more chains"
        )
        yield places * CHAIN_STRETCHES // len(rows), [Diagnostic.warning("few_chains", message)]
    yield sample_of_row, []


def _families_to_folds(labels: Array, sample_of_row: Array) -> Array:
    """Return the fold of each distinct sample, from the family label of each row."""
    is_first_copy = np.diff(sample_of_row, prepend=-1) > 0
    families = labels[is_first_copy]

    # Two families that hold copies of one sample depend on each other, so they are joined.
    label_of_first_copy = families[sample_of_row]
    is_link = labels != label_of_first_copy
    if is_link.any():
        n_labels = labels.max() + 1
        links = (labels[is_link], label_of_first_copy[is_link])
        graph = sparse.coo_array((np.ones(is_link.sum()), links), shape=(n_labels, n_labels))
        families = connected_components(graph, directed=False)[1][families]

    # Numbering the families in the order in which they appear makes the folds independent of the labels' values.
    _, first_sample, families = np.unique(families, return_index=True, return_inverse=True)
    fold_of_family = np.argsort(np.argsort(first_sample))
    if len(fold_of_family) > MOST_FOLDS:
        # Several families must share a fold. The seed is fixed, so that a run always has the same folds.
        fold_of_family = np.random.default_rng(0).integers(MOST_FOLDS, size=len(fold_of_family))[fold_of_family]
    # Renumbering the folds drops any that got no family.
    return np.unique(fold_of_family, return_inverse=True)[1][families]
