"""Estimating the routes of an input that depends on others, from where its paths cross the edge of the failure domain.

The module ``routes`` defines routes and paths. The inputs that move along a path are divided into *parts*, with one
route through each. The first part is the redrawn input itself. A *stand-in* is a failure domain that is not the model's
own: that of a surrogate, or one that was learnt from the samples.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.common import Array, progress
from ..core.index import Index, Route
from ..core.orderings import ClosedIndexSpec
from ..inputs.base import Order
from .closed import ClosedIndices
from .estimate import Estimate
from .failure_domain import FailureDomain
from .paths import Paths
from .redraw import draw_normals, mean_outcome, share_failing

# A crossing is found by halving its path this often, to about a fiftieth of a standard deviation. Three more move no
# route of the examples by more than 0.001.
HALVINGS = 7
# The shares are averaged over at most this many crossings, or over this share of the redraws if that is more. They
# scatter less than the outcomes do, and each costs several calls.
MOST_CROSSINGS = 700
MOST_CROSSINGS_PER_REDRAW = 0.1
# On a stand-in, an input first gets this share of an index's redraws, so that routes take no longer than totals do.
FIRST_REDRAWS = 0.7
# Where routes offset each other, they scatter more than a total does. If a standard error exceeds this on a
# stand-in, and the user has set no ``n``, the input is done again with so many redraws.
MOST_SAMPLING_ERROR = 0.008
REDRAWS_IF_NOISY = 80_000
# What an input does by itself is measured over this part of each path.
PROBE_LENGTH = 0.1


class _Split(NamedTuple):
    """What the paths of one input show. The last three fields have an entry for each part.

    Attributes
    ----------
    closed_index : Estimate
        1 minus ``ST``, without the error of a stand-in.
    shares : list of Estimate
        The mean share of the part in the change of g at a crossing.
    leverages : array
        How far the part's own move leads in standard normal space, for each unit of the path.
    effects_alone : callable
        Returns the route that the part would have if the others did not offset it. That takes further calls.
    """

    closed_index: Estimate
    shares: list[Estimate]
    leverages: Array
    effects_alone: Callable[[], Array]

    def routes(self) -> list[Estimate]:
        """Return the route through each part, with its sampling error."""
        total = self.closed_index.complement()
        total = replace(total, value=min(total.value, 1))
        # By the product rule, each factor's error is multiplied by the other's value. The second term adds no value.
        return [total * share.value + replace(share, value=0.0) * total.value for share in self.shares]

    def is_noisy(self) -> bool:
        """Tell whether more redraws would be worth their time."""
        return any(route.sampling_variance(route.influence) > MOST_SAMPLING_ERROR**2 for route in self.routes())


def split_totals(
    closed: ClosedIndices, domain: FailureDomain, specs: dict[str, ClosedIndexSpec], parts: dict[str, dict[str, Order]]
) -> dict[str, tuple[Index, list[Route]]]:
    """Return the total and the routes of each input that depends on others."""
    closed.use(domain)
    n = closed.n or round(domain.default_redraws * (FIRST_REDRAWS if domain.is_stand_in else 1))

    def follow(label: str, rng: np.random.Generator) -> _Split:
        columns = list(parts[label].values())
        split = _follow_paths(domain, specs[label], columns, n, rng)
        if domain.is_stand_in and not closed.n and n < REDRAWS_IF_NOISY and split.is_noisy():
            return _follow_paths(domain, specs[label], columns, REDRAWS_IF_NOISY, rng)
        return split

    results = {}
    with progress("routes", len(specs), " inputs") as bar:
        for label, split in zip(specs, domain.map(follow, list(specs), closed.rng), strict=True):
            total, estimates = _with_errors(closed, domain, specs[label], split)
            raw = Index(label, "ST", *map(float, total.interval(closed.failures)))
            intervals = (map(float, estimate.interval(closed.failures)) for estimate in estimates)
            routes = [Route(label, name, *interval) for name, interval in zip(parts[label], intervals, strict=True)]
            # Noise may have put the total outside [0, 1].
            results[label] = raw.within_bounds(raw.estimate), routes
            bar.update()
    return results


def _follow_paths(
    domain: FailureDomain, spec: ClosedIndexSpec, parts: list[Order], n: int, rng: np.random.Generator
) -> _Split:
    """Redraw one input in ``n`` failure samples, and split the change of g where the paths leave the domain."""
    failures = domain.failures
    rows, uniforms = draw_normals(failures, spec, n, rng)
    paths = Paths.from_samples(failures, rows, spec, uniforms)
    fails = domain(paths.at(1)) <= 0
    closed_index = share_failing(failures, rows, uniforms, fails).closed_index(failures.pf)

    most = max(MOST_CROSSINGS, round(MOST_CROSSINGS_PER_REDRAW * n))
    leaving = rng.permutation(np.flatnonzero(~fails))[:most]
    # If no path leaves, the total is 0, and it does no harm to call it direct. The same stands if g never changes.
    shares = [Estimate(1.0), *[Estimate(0.0)] * (len(parts) - 1)]
    if len(leaving):
        changes = domain.changes(*_brackets(domain, paths.subset(leaving)), parts)
        whole = changes.sum(axis=1)
        if (is_sloped := whole != 0).any():
            shares = [
                mean_outcome(
                    failures, rows[leaving[is_sloped]], of_part, of_part.mean(), by_fold=failures.are_from_chains
                )
                for of_part in changes[is_sloped].T / whole[is_sloped]
            ]
    probes = paths.subset(rng.permutation(n)[:most])

    def effects_alone() -> Array:
        start = probes.at(0)
        turns_safe = domain(start)[:, None] + domain.changes(start, probes.at(PROBE_LENGTH), parts) > 0
        return np.asarray(turns_safe.mean(axis=0) / PROBE_LENGTH / (1 - failures.pf))

    leverages = probes.leverages(parts) if domain.is_stand_in else np.zeros(len(parts))
    return _Split(closed_index, shares, leverages, effects_alone)


def _brackets(domain: FailureDomain, paths: Paths) -> tuple[Array, Array]:
    """Return a point just inside the domain and one just outside it, on each of these paths that end safe."""
    inside, outside = paths.at(0), paths.at(1)
    reached = np.zeros(len(inside))
    for step in 0.5 ** np.arange(1, HALVINGS + 1):
        middle = paths.at(reached + step)
        fails = domain(middle) <= 0
        inside[fails], outside[~fails] = middle[fails], middle[~fails]
        reached += step * fails
    return inside, outside


def _with_errors(
    closed: ClosedIndices, domain: FailureDomain, spec: ClosedIndexSpec, split: _Split
) -> tuple[Estimate, list[Estimate]]:
    """Return ``ST`` and the route through each part, with every source of their errors."""
    sampled = split.closed_index
    total = closed.surrogate_error.add_to_closed_index(domain.widen(sampled), spec).complement()
    from_surrogate = math.sqrt(max(total.variance - sampled.variance, 0))
    error_of_total = math.hypot(from_surrogate, total.bias)
    # The stand-in's edge may be turned a little against the true one. That *tilt* would give an unused input a total
    # above 0, so its size is taken as the error that the stand-in states for such an input, whose closed index is 1.
    tilt = math.hypot(from_surrogate, domain.widen(Estimate(1.0)).bias)

    # A small total may be the difference of large routes. If its sign is in doubt, so are theirs.
    _, lower_limit, _ = total.interval(closed.failures)
    may_cancel = lower_limit <= 0
    effects_alone = split.effects_alone() if may_cancel else np.zeros(len(split.shares))

    estimates = []
    for route, leverage, effect_alone in zip(split.routes(), split.leverages, effects_alone, strict=True):
        # A stand-in is right only where the inputs can be. A tilt of its edge that hardly shows there moves a route by
        # more, the further the part's own move leads away from there.
        bias = math.hypot(error_of_total, tilt * leverage)
        if may_cancel:
            bias = math.hypot(bias, max(effect_alone, abs(route.value)))
        estimates.append(replace(route, bias=bias))
    return total, estimates
