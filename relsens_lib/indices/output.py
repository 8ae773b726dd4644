"""First-order indices of an ordinary output from one given sample, by binning (Li and Mahadevan, 2016)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..core.common import Z_95, Array, Seed
from ..core.diagnostics import Diagnostic, warn
from ..core.index import Index
from ..core.indices import Indices
from ..core.orderings import index_specs
from ..inputs.base import Coordinates, Inputs, as_points, on_steps

FEWEST_POINTS = 100  # which fill eight bins
BIN_WIDTH = 4  # over the root of n, as an angle. The middle bins then hold 2 sqrt(n) points, balancing bias and noise
HARMLESS_DRIFT = 0.02  # standard deviations, of a sample's mean and spread together
CHANCE_DRIFT = 8  # over the root of n, which is nearly five standard errors of each
LEAST_DISTINCT = 0.95  # of the rows. A repeated row is paired with itself, which adds its share to every index
FALSE_ALARMS = 1e-4  # the chance that a sound sample is said to hold undeclared dependence
WEAKEST_DEPENDENCE = 0.03  # a rank correlation below this lends an unused input an index of 0.001 at most


def output_indices(inputs: Inputs, x: ArrayLike, y: ArrayLike, *, rng: Seed = None) -> Indices:
    """Estimate ``S`` and ``S_ind`` of an ordinary output from one given sample, after Li and Mahadevan (2016).

    Parameters
    ----------
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs.
    x : array_like, shape (n, d)
        At least 100 independent draws from it.
    y : array_like, shape (n,)
        The output at each of them. No model is called.
    rng : int or numpy.random.Generator, optional
        It only breaks ties among equal values of an input.

    Returns
    -------
    Indices
        With 95% intervals.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> inputs = rs.examples.linear([1, 1], 0).inputs
    >>> x = inputs.sample(20_000, rng=0)
    >>> round(rs.output_indices(inputs, x, 2 * x[:, 0] + x[:, 1], rng=0)["X1", "S"].estimate, 1)
    0.8
    """
    x, y = as_points(inputs, x, "x"), np.asarray(y, dtype=float)
    if y.shape not in ((len(x),), (len(x), 1)):
        raise ValueError(f"y must have one value for each of the {len(x)} rows of x, not shape {y.shape}")
    y = y.ravel()
    if (bad := ~np.isfinite(y)).any():
        raise ValueError(f"Row {bad.argmax()} of y is {y[bad.argmax()]}")
    if len(y) < FEWEST_POINTS:
        raise ValueError(f"{len(y)} samples are too few: at least {FEWEST_POINTS} are needed")
    if np.ptp(y) == 0:
        raise ValueError(f"y is {y[0]:g} everywhere, so the indices are undefined")
    coordinates = Coordinates(inputs, x)
    diagnostics = tuple(_check_sample(inputs, x, coordinates.standard(None)))
    warn(*diagnostics)
    y, shuffle, rows = (y - y.mean()) / y.std(), np.random.default_rng(rng).permutation(len(y)), []
    for j, name in enumerate(inputs.names):
        for kind in ("S", "S_ind"):
            u = coordinates.standard(*index_specs(inputs, (j,))[kind])[shuffle, 0]
            rows.append(Index(name, kind, *_binned(y[shuffle[np.argsort(u, kind="stable")]])))
    return Indices(tuple(rows), "binning", 0, diagnostics)


def _check_sample(inputs: Inputs, x: Array, u: Array) -> Iterator[Diagnostic]:
    """Check that ``x``, which is ``u`` in standard space, consists of independent draws from the inputs."""
    drift = np.abs(u.mean(axis=0)) + np.abs(u.std(axis=0) - 1)
    if drift.max() > HARMLESS_DRIFT + CHANCE_DRIFT / np.sqrt(len(x)):
        yield Diagnostic.warning(
            "sample_marginals",
            f"The sample of {inputs.names[drift.argmax()]!r} does not follow its distribution. Check inputs",
        )
    else:
        yield Diagnostic.passed("sample_marginals", "The sample of each input has the mean and spread that it should")
    if pair := dependent_pair(u):
        yield Diagnostic.warning(
            "sample_dependence",
            f"In the sample, {inputs.names[pair[0]]!r} and {inputs.names[pair[1]]!r} depend on each other in a way "
            "that inputs does not declare, so the indices credit one with the other's effect. State their correlation",
        )
    else:
        yield Diagnostic.passed("sample_dependence", "The sample shows no dependence besides the declared one")
    # A row in which every value is discrete may recur by chance.
    continuous = x[~on_steps(inputs, x).all(axis=1)]
    if len(np.unique(continuous, axis=0)) < LEAST_DISTINCT * len(continuous):
        yield Diagnostic.warning(
            "repeated_samples", "Many rows of x are repeated, which inflates the indices. Pass each point once"
        )


def dependent_pair(u: Array) -> tuple[int, int] | None:
    """The two columns that are most clearly dependent, in their values or their sizes, if any two are."""
    n, d = u.shape
    ranks = stats.rankdata(np.hstack([u, np.abs(u)]), axis=0) - (n + 1) / 2
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1)
    strength = np.abs(ranks.T @ ranks).reshape(2, d, 2, d).max(axis=(0, 2))
    strength = np.triu(strength, 1)
    by_chance = stats.norm.isf(FALSE_ALARMS / (4 * d * d)) / np.sqrt(n)  # two sides of about 2 d^2 correlations
    first, second = np.unravel_index(strength.argmax(), strength.shape)
    return (int(first), int(second)) if strength.max() > max(by_chance, WEAKEST_DEPENDENCE) else None


def _binned(y: Array) -> tuple[float, float, float]:
    """The variance of the conditional mean of a standardised, sorted output: the mean product of pairs in a bin."""
    n = len(y)
    # Bins shrink towards the ends, where the conditional mean of a normal input changes fastest.
    rank = np.arange(n)
    bins = np.unique(np.floor(np.arccos(1 - (2 * rank + 1) / n) * np.sqrt(n) / BIN_WIDTH), return_inverse=True)[1]
    bins = bins[np.clip(rank, 2, n - 3)]
    others = np.maximum(np.bincount(bins)[bins] - 1, 1)
    mean = (np.bincount(bins, y)[bins] - y) / others
    index = float(y @ mean / n)
    variance = np.var(2 * y * mean - mean**2 - index * y**2)
    # The noise of the bin means enters that variance twice.
    variance = max(variance - 2 * (1 - index) ** 2 * np.mean(1 / others), variance / 2)
    half = float(Z_95 * np.sqrt(variance / n))
    return index, index - half, index + half
