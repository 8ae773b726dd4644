"""The default estimator: q = p times the integral of f^2 / phi, as a mean over close pairs of failure samples.

Here f is the density of the failure samples and phi the standard normal one. Only samples of different folds are
paired, so the mean is a U-statistic and its one bias comes from the distance h within which two samples count as
close. That bias grows like h^2 where P(F | u) is smooth and like h where it jumps; both are extrapolated away.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree
from scipy.special import gamma, ndtr

from .._common import Array
from ..inputs.base import stepped
from .clusters import clusters
from .estimate import Estimate
from .failures import Failures

NEIGHBOURS = 56  # per sample on average, in two or more dimensions; fewer in very large samples
_WIDTHS = {4: 2, 8: -1}  # of the bins on a line, in cells, with the factors that extrapolate to width 0


def pairs(failures: Failures, u: Array) -> Estimate:
    """q of the standard normals ``u`` (n, m) of the failure samples."""
    if u.shape[1] == 0:  # every pair is close
        by_fold = np.bincount(failures.folds, failures.weights, len(failures.shares))
        return _u_statistic(failures, np.outer(by_fold, by_fold))
    if u.shape[1] == 1:
        return _u_statistic(failures, _on_line(failures, u[:, 0], _WIDTHS))
    # The cluster of one mode is a thin sheet, which only a change of variables of its own can resolve.
    parts = [_extrapolated(_Cloud(failures, u, rows)) for rows in clusters(u, failures.weights)]
    return sum(parts[1:], parts[0])


def _extrapolated(cloud: "_Cloud") -> Estimate:
    """The part of q that comes from the pairs of one cloud."""
    failures, moments = cloud.failures, cloud.moments()
    for_jumps, for_smooth = (_intercept(moments, cloud.y.shape[1], [0, power]) for power in (1, 2))
    plain, smooth, gap = (_u_statistic(failures, sums) for sums in (moments[0], for_smooth, for_jumps - for_smooth))
    # In several dimensions the extrapolation for jumps is much the noisier, so it is used only as far as P(F | u)
    # looks like an indicator, allowing for the blur.
    blur = smooth.value / plain.value if plain.value > 0 else 1
    share = np.clip(cloud.sharpness() * blur, 0, 1) ** 12
    if stepped(failures.inputs):  # each value of such an input adds a jump to P(F | u), which is thus no indicator
        share = 1.0
    blend = _u_statistic(failures, share * for_jumps + (1 - share) * for_smooth)
    # Any real gap between the two widens the interval: by half where the choice between them is in doubt, and
    # otherwise by the next term of the extrapolation, which is of the order of its square.
    real = np.sqrt(max(gap.value**2 - gap.sampling_variance(gap.influence), 0))
    return replace(blend, bias=real * min(0.5, (1 - share) / 2 + 3 * real / max(smooth.value, failures.pf)))


def plain_pairs(failures: Failures, u: Array) -> Estimate:
    """The same without the extrapolation, which shows what that buys."""
    if u.shape[1] == 1:
        return _u_statistic(failures, _on_line(failures, u[:, 0], {min(_WIDTHS): 1}))
    sums = [_Cloud(failures, u, rows).moments()[0] for rows in clusters(u, failures.weights)]
    return _u_statistic(failures, np.sum(sums, axis=0))


def _u_statistic(failures: Failures, sums: Array) -> Estimate:
    """q from ``sums[a, b]``, the weighted kernel summed over the pairs from folds a and b."""
    shares, apart = failures.shares, 1 - np.eye(len(sums))
    mass = np.outer(shares, shares) * apart
    mean = (sums * apart).sum() / mass.sum()
    residuals = sums * apart - mean * mass
    by_fold = residuals.sum(axis=1)
    # The jackknife counts the variance that belongs to pairs, rather than to single folds, twice.
    influence = 2 * by_fold / np.maximum(mass.sum() - 2 * mass.sum(axis=1), 0.1) * np.sqrt(1 - shares)
    effects = np.outer(by_fold / (1 - shares), shares)
    pairwise = 2 * (((residuals - effects - effects.T) * apart) ** 2).sum() / mass.sum() ** 2
    return Estimate(mean, influence, mean, -pairwise) * failures.pf


def _on_line(failures: Failures, u: Array, widths: dict[int, int]) -> Array:
    """Pairs that share a bin, averaged over shifts of the bins. Bins widen where samples are sparse."""
    folds = len(failures.shares)
    counts, grid = np.histogram(u, 512, (u.min() - 1, u.max() + 1))
    breadth = len(u) ** 2 / (counts @ counts)  # in cells; unlike the deviation, it ignores gaps between modes
    stretch = np.r_[0, np.cumsum((gaussian_filter1d(counts.astype(float), breadth / 8) + 1e-6) ** 0.4)]
    cells = 4 * int(10 * failures.size**0.3)
    edges = np.interp(np.linspace(0, stretch[-1], cells + 1), stretch, grid)
    cell = np.searchsorted(edges, u) - 1
    weight = np.bincount(failures.folds * cells + cell, failures.weights, folds * cells).reshape(folds, cells)
    weight = np.cumsum(np.pad(weight, ((0, 0), (1, 0))), axis=1)

    def binned(width: int) -> Array:
        start = np.arange(1 - width, cells)
        low, high = np.maximum(start, 0), np.minimum(start + width, cells)
        inside, side = weight[:, high] - weight[:, low], np.where(edges[low] > 0, -1, 1)
        mass = side * (ndtr(side * edges[high]) - ndtr(side * edges[low]))
        return inside / np.maximum(mass, 1e-300) @ inside.T / width

    return np.sum([factor * binned(width) for width, factor in widths.items()], axis=0)


class _Cloud:
    """Samples in two or more dimensions, after a change of variables that evens out their density."""

    def __init__(self, failures: Failures, u: Array, rows: Array) -> None:
        u, self.weights, self.folds = u[rows], failures.weights[rows], failures.folds[rows]
        (n, m), self.failures = u.shape, failures
        shares = self.weights / self.weights.sum()
        centred = u - shares @ u
        variances, axes = np.linalg.eigh(centred.T * shares @ centred)
        variances = np.maximum(variances, 1e-8)
        z = centred @ (axes / np.sqrt(variances))
        # Distances from the centre are compressed, r -> asinh(r), which draws the sparse tails in.
        r = np.maximum(np.linalg.norm(z, axis=1), 1e-12)
        shrink = np.arcsinh(r) / r
        log_volume = np.log(variances).sum() / 2 + np.log1p(r**2) / 2 - (m - 1) * np.log(shrink)
        log_phi = -(u**2).sum(axis=1) / 2 - m / 2 * np.log(2 * np.pi)
        self.y, self.unit_ball = z * shrink[:, None], np.pi ** (m / 2) / gamma(m / 2 + 1)
        # A pair counts by the product of its two factors, over the volume in which pairs are sought.
        self.factors = self.weights * np.exp(np.minimum(-(log_phi + log_volume) / 2, 300))

        self.tree, self.pilots = cKDTree(self.y, balanced_tree=False), np.arange(0, n, 1 + n // 400)
        distances, self.nearest = self.tree.query(self.y[self.pilots], int(min(NEIGHBOURS, n / 4, 700 / n**0.25)))
        self.reach = np.maximum(distances[:, -1], np.median(distances[:, -1]) / 4 + 1e-9)

    def sharpness(self) -> float:
        """The mean of P(F | u)^2 over that of P(F | u), at the pilots: 1 for an indicator, and less otherwise."""
        failures, inside = self.failures, self.nearest[:, 1:-1]
        own, weights = self.folds[self.pilots], self.weights[self.pilots]
        scale = failures.pf / weights / (1 - failures.shares[own]) / self.unit_ball / self.reach ** self.y.shape[1]
        terms = (
            self.factors[inside] * (self.folds[inside] != own[:, None]) * (self.factors[self.pilots] * scale)[:, None]
        )
        conditional = np.minimum(terms.sum(axis=1), 1.5)
        return float(weights @ conditional**2 / max(weights @ conditional, 1e-300))

    def moments(self) -> Array:
        """For k = 0, 1, 2, the sum of distance^k over the close pairs of each two folds, per unit volume."""
        failures, m, folds = self.failures, self.y.shape[1], len(self.failures.shares)
        radius = np.mean(self.reach**-m) ** (-1 / m)
        ball = self.unit_ball * radius**m
        # Far out, one chance neighbour could suggest a P(F | u) of hundreds. Letting none suggest more than 10 ends
        # such outliers, and affects only the places where fewer than one sample in ten has a neighbour.
        factors = np.minimum(self.factors, np.sqrt(10 * self.weights * ball / failures.pf))
        # In the tree's own order, close samples are also close in memory.
        y, factors, fold = (values[self.tree.indices] for values in (self.y, factors, self.folds))
        close = cKDTree(y).query_pairs(radius, output_type="ndarray")
        columns, moments = np.ascontiguousarray(y.T) / radius, np.zeros((3, folds, folds))
        for part in np.array_split(close, 1 + len(close) // 20_000):
            i, j = np.ascontiguousarray(part.T)
            distance = np.sqrt(sum((column[i] - column[j]) ** 2 for column in columns))
            terms, cell = factors[i] * factors[j], fold[i] * folds + fold[j]
            for moment in moments:
                moment += np.bincount(cell, terms, folds * folds).reshape(folds, folds)
                terms *= distance
        return (moments + moments.transpose(0, 2, 1)) / ball


def _intercept(moments: Array, m: int, powers: list[int]) -> Array:
    """The pair density at distance 0, from its least-squares fit in the unit ball by these powers of the distance."""
    return np.tensordot(np.linalg.inv(m / (m + np.add.outer(powers, powers)))[0], moments[powers], 1)
