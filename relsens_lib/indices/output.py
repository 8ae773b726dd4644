"""First-order indices of an ordinary output from one given sample, by binning (Li and Mahadevan, 2016).

A first-order index is the variance of the output's conditional mean, over the variance of the output. The sample is
sorted by one input and cut into bins, within which that conditional mean is nearly constant. The mean product of two
different standardised outputs from the same bin then estimates the index.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..basics.common import Z_95, Array, Seed
from ..basics.diagnostics import Diagnostic, warn
from ..core.index import Index
from ..core.indices import Indices
from ..core.orderings import index_specs
from ..inputs.base import Coordinates, Inputs, as_points, on_steps

# The sample needs this many points, which fill eight bins.
FEWEST_OUTPUT_POINTS = 100
# The ranks of n points are mapped to angles from 0 to pi, and a bin spans an angle of this number over sqrt(n). The
# middle bins then hold 2 sqrt(n) points, which balances bias against noise. With twice the angle, the errors are a
# third larger, and the intervals miss 19% of the time instead of 8%.
BIN_ANGLE_FACTOR = 4

# The following limits are those of the checks of the sample. A check errs if it warns of a good sample or stays silent
# on a faulty one. On a mix of both, the checks never erred with these limits.

# The drift of a normal score is the error of its mean plus the error of its standard deviation. This much drift does no
# harm. With half of it the checks err 4% of the time, and with twice as much 8%.
HARMLESS_DRIFT = 0.02
# Chance may add a drift of this number over sqrt(n), which is nearly five standard errors of both parts. With half of
# it the checks err 12% of the time, and with twice as much 25%.
CHANCE_DRIFT_FACTOR = 8
# At least this share of the rows must be distinct. A repeated row is paired with its copy, which adds its share to
# every index. With half this share, the checks err 12% of the time.
LEAST_DISTINCT_ROWS = 0.95
# A good sample is said to have undeclared dependence with at most this probability.
FALSE_ALARM_PROBABILITY = 1e-4
# A rank correlation below this is ignored, since it gives an unused input an index of 0.001 at most. With half or
# twice this limit, the checks err 12% of the time.
HARMLESS_CORRELATION = 0.03


def output_indices(inputs: Inputs, x: ArrayLike, y: ArrayLike, *, rng: Seed = None) -> Indices:
    """Estimate ``S`` and ``S_ind`` of an ordinary output from one given sample, after Li and Mahadevan (2016).

    Parameters
    ----------
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs.
    x : array_like, shape (n, d)
        At least 100 independent draws from it.
    y : array_like, shape (n,)
        The output at each of them. No model is called.
    rng : int or numpy.random.Generator, optional
        The source of randomness, which only breaks ties among equal values of an input.

    Returns
    -------
    Indices
        ``S`` and ``S_ind`` of each input, with 95% intervals.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> inputs = rs.examples.linear([1, 1], 0).inputs
    >>> x = inputs.sample(20_000, rng=0)
    >>> round(rs.output_indices(inputs, x, 2 * x[:, 0] + x[:, 1], rng=0)["X1", "S"].estimate, 1)
    0.8
    """
    x = as_points(inputs, x, "x")
    y = np.asarray(y, dtype=float)
    if y.shape not in ((len(x),), (len(x), 1)):
        raise ValueError(f"y must have one value for each of the {len(x)} rows of x, not shape {y.shape}")
    y = y.ravel()
    if (bad := ~np.isfinite(y)).any():
        raise ValueError(f"Row {bad.argmax()} of y is {y[bad.argmax()]}")
    if len(y) < FEWEST_OUTPUT_POINTS:
        raise ValueError(f"{len(y)} samples are too few: at least {FEWEST_OUTPUT_POINTS} are needed")
    if np.ptp(y) == 0:
        raise ValueError(f"y is {y[0]:g} everywhere, so the indices are undefined")

    coordinates = Coordinates(inputs, x)
    diagnostics = tuple(_check_sample(inputs, x, coordinates.standard(None)))
    warn(*diagnostics)

    standardised = (y - y.mean()) / y.std()
    # Shuffling before a stable sort breaks ties at random.
    shuffled = np.random.default_rng(rng).permutation(len(y))
    rows = []
    for j, name in enumerate(inputs.names):
        for kind in ("S", "S_ind"):
            u = coordinates.standard(*index_specs(inputs, (j,))[kind])[shuffled, 0]
            order = shuffled[np.argsort(u, kind="stable")]
            index = Index(name, kind, *_estimate_by_bins(standardised[order]))
            rows.append(index.within_bounds(index.estimate))
    return Indices(tuple(rows), "binning", 0, diagnostics)


def _check_sample(inputs: Inputs, x: Array, u: Array) -> Iterator[Diagnostic]:
    """Check that ``x``, which is ``u`` in standard space, consists of independent draws from the inputs."""
    drift = np.abs(u.mean(axis=0)) + np.abs(u.std(axis=0) - 1)
    if drift.max() > HARMLESS_DRIFT + CHANCE_DRIFT_FACTOR / np.sqrt(len(x)):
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
    if len(np.unique(continuous, axis=0)) < LEAST_DISTINCT_ROWS * len(continuous):
        yield Diagnostic.warning(
            "repeated_samples", "Many rows of x are repeated, which inflates the indices. Pass each point once"
        )


def dependent_pair(u: Array) -> tuple[int, int] | None:
    """Return the two columns of ``u`` that depend on each other most clearly, or None if all look independent.

    The test uses the rank correlations of the values and of their absolute values. The latter reveal a dependence in
    which one column sets the spread of another.
    """
    n, d = u.shape
    ranks = stats.rankdata(np.hstack([u, np.abs(u)]), axis=0) - (n + 1) / 2
    ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1)
    # Two columns have four correlations, of which the largest counts.
    strength = np.abs(ranks.T @ ranks).reshape(2, d, 2, d).max(axis=(0, 2))
    strength = np.triu(strength, 1)
    # The chance of a false alarm is shared among about 2 d^2 correlations, each with two sides.
    most_by_chance = stats.norm.isf(FALSE_ALARM_PROBABILITY / (4 * d * d)) / np.sqrt(n)
    if strength.max() > max(most_by_chance, HARMLESS_CORRELATION):
        first, second = np.unravel_index(strength.argmax(), strength.shape)
        return int(first), int(second)
    return None


def _estimate_by_bins(y: Array) -> tuple[float, float, float]:
    """Return a first-order index and its 95% limits, from standardised outputs that are sorted by the input."""
    n = len(y)
    rank = np.arange(n)
    # Bins of equal angle shrink towards the ends, where the conditional mean of a normal input changes fastest.
    angle = np.arccos(1 - (2 * rank + 1) / n)
    bins = np.unique(np.floor(angle * np.sqrt(n) / BIN_ANGLE_FACTOR), return_inverse=True)[1]
    # The three outermost points at each end share a bin, so that none is alone.
    bins = bins[np.clip(rank, 2, n - 3)]

    # Each output is multiplied by the mean of the other outputs in its bin.
    n_others = np.maximum(np.bincount(bins)[bins] - 1, 1)
    mean_of_others = (np.bincount(bins, y)[bins] - y) / n_others
    index = float(y @ mean_of_others / n)

    influence = 2 * y * mean_of_others - mean_of_others**2 - index * y**2
    variance = np.var(influence)
    # The noise of the bin means enters that variance twice. It is taken out once, but may take away at most half.
    counted_twice = 2 * (1 - index) ** 2 * np.mean(1 / n_others)
    variance = max(variance - counted_twice, variance / 2)
    half_width = float(Z_95 * np.sqrt(variance / n))
    return index, index - half_width, index + half_width
