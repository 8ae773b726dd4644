"""The Rosenblatt transform of a small hierarchical block in any ordering.

Each step needs the distribution of one input given those before it. There are three cases.

* Its parents are given and none of its descendants is: the user's distribution applies as it stands.
* All the other inputs that matter are given: the joint density along this input is integrated for each sample.
* Some must be integrated out: the conditional quantiles are computed once, on a grid of the earlier standard
  normals, and interpolated. As a function of standard normals a quantile is smooth, however narrow the density.
"""

import graphlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.optimize import elementwise

from ..core.common import Array, listing
from ..core.diagnostics import Diagnostic, warn
from .base import Block, Order
from .marginal import Marginal
from .quadrature import Distributions, LogDensity, log_integral, refined_nodes

Known = dict[int, Array]
_REACH = 8.0  # tables span this many standard deviations and continue as straight lines
_CHUNK = 4000  # rows integrated together, whose nodes fit into memory
_BEYOND = 12.0  # standard deviations to which the straight lines are followed
_SLOPE_STEPS = 100  # the slope of such a line is taken over this small a part of its length

# The scale of an input's axis comes from a usual sample, and its span from points out to _SPAN deviations.
_USUAL_POINTS, _FAR_POINTS, _SPAN = 1000, 3000, 13
_ONE_SIGMA = (0.16, 0.5, 0.84)  # the quantiles that give that scale

# The resolution, which gives the normals of smooth laws to about 1e-4. The work multiplies with each nested integral.
_PROBES = 17  # that look for a density's peak
_FINE_PROBES = {2: 1025, 3: 129, 4: 41}  # by the size of the block, if a narrow support has slipped between those
_NODES, _MARGINAL_NODES = 65, 513  # of a distribution function: for each sample, and once for all
_GIVEN_NODES, _TWO_GIVEN_NODES, _OWN_NODES = 65, 33, 129  # of a table, along each of its axes

# The check of an ordering against the joint density
_CHECK_POINTS, _CHECK_STEP = 64, 1e-3  # enough for a mean error; a step in u far above the error of a root
_DOUBTFUL, _UNUSABLE = 0.01, 0.1  # mean relative misses, which move an index by about as much


class _Axis:
    """A smooth map from the real line onto an input's values, along which its density is easy to integrate."""

    def __init__(self, x: Array, lower: Array, upper: Array, central: Array) -> None:
        def fixed(bound: Array) -> float | None:
            first = float(np.nanmin(bound))
            return first if np.isfinite(first) and first == np.nanmax(bound) else None

        self.lower, self.upper = fixed(lower), fixed(upper)
        low, self.centre, high = np.nanquantile(self._unbound(x[central]), _ONE_SIGMA)
        self.scale = 2 * (high - low)
        y = self.position(x)
        self.span = np.array([y[np.isfinite(y)].min(), y[np.isfinite(y)].max()])

    def _unbound(self, x: Array) -> Array:
        if self.lower is None:
            return x if self.upper is None else -np.log(self.upper - x)
        return np.log(x - self.lower) - (0 if self.upper is None else np.log(self.upper - x))

    def position(self, x: Array) -> Array:
        return np.arcsinh((self._unbound(x) - self.centre) / self.scale)

    def value(self, y: Array) -> tuple[Array, Array]:
        """The input's value, and the logarithm of dx/dy."""
        w, stretch = self.centre + self.scale * np.sinh(y), np.log(self.scale * np.cosh(y))
        if self.lower is None:
            return (w, stretch) if self.upper is None else (self.upper - np.exp(-w), stretch - w)
        if self.upper is None:
            return self.lower + np.exp(w), stretch + w
        width = self.upper - self.lower
        return self.lower + width * special.expit(w), stretch + np.log(width) + w - 2 * np.logaddexp(0, w)


class Hierarchy(Block):
    """``laws[j]`` is a Marginal, or a function of the inputs ``parents[j]`` that returns a distribution."""

    def __init__(self, names: Sequence[str], laws: Sequence[Any], parents: Sequence[Sequence[int]]) -> None:
        self.names, self._laws, self._parents = tuple(names), laws, parents
        self.natural = tuple(graphlib.TopologicalSorter(dict(enumerate(parents))).static_order())
        self._tables: dict[Order, NdBSpline] = {}
        self._verified: set[Order] = set()
        self._probes = _PROBES
        medians = self.from_standard(np.zeros((2, len(names))), self.natural)  # so that a faulty law fails here
        for j in self.natural:
            self._law(j, dict(enumerate(medians[:1].T))).continuous("be a parent or a child")

    def scores(self, x: Array) -> Array:
        return np.where(np.isnan(self._transform(x, self.natural, forward=True)), np.nan, x)

    def to_standard(self, scores: Array, order: Order) -> Array:
        self._verify(order)
        return self._transform(scores, order, forward=True)

    def from_standard(self, u: Array, order: Order) -> Array:
        self._verify(order)
        return self._transform(u, order, forward=False)

    def parents(self, j: int) -> tuple[str, ...]:
        return tuple(self.names[k] for k in self._parents[j])

    def stated_marginals(self) -> dict[int, Marginal]:
        return {j: law for j, law in enumerate(self._laws) if not self._parents[j]}

    def own_law(self, j: int, x: Array) -> Marginal:
        return self._law(j, dict(enumerate(x.T)))

    def _law(self, j: int, known: Known) -> Marginal:
        if not self._parents[j]:
            return self._laws[j]
        return Marginal(self.names[j], self._laws[j](**{self.names[p]: known[p] for p in self._parents[j]}))

    def _ancestry(self, members: Iterable[int]) -> set[int]:
        """These inputs and all their ancestors."""
        return {k for j in members for k in (j, *self._ancestry(self._parents[j]))}

    def _as_stated(self, j: int, given: Order) -> bool:
        return set(self._parents[j]) <= set(given) and j not in self._ancestry(given)

    @np.errstate(all="ignore")
    def _transform(self, source: Array, order: Order, *, forward: bool) -> Array:
        result = np.zeros(source.shape)
        x, u = (source, result) if forward else (result, source)
        for place, j in enumerate(order):
            prefix, known = order[: place + 1], {k: x[:, k] for k in order[:place]}
            if self._as_stated(j, order[:place]):
                law = self._law(j, known)
                result[:, j] = law.score(x[:, j]) if forward else law.value(u[:, j])
                continue
            axis = self._axes[j]
            given = np.clip(axis.position(x[:, j]), *axis.span) if forward else u[:, j]
            if self._ancestry(prefix) == set(prefix):
                found = np.empty(len(x))
                for start in range(0, len(x), _CHUNK):
                    rows = slice(start, start + _CHUNK)
                    laws = self._conditional(j, {k: column[rows] for k, column in known.items()})
                    found[rows] = laws.score(given[rows]) if forward else laws.value(given[rows])
            else:
                found = self._look_up(prefix, u[:, list(order[:place])], given, forward)
            result[:, j] = found if forward else axis.value(found)[0]
        return result

    @cached_property
    def _axes(self) -> list[_Axis]:
        u = np.random.default_rng(0).standard_normal((_USUAL_POINTS + _FAR_POINTS, len(self.names)))
        central = np.arange(len(u)) < _USUAL_POINTS
        u[~central] *= (np.linspace(1, _SPAN, _FAR_POINTS) / np.linalg.norm(u[~central], axis=1))[:, None]
        x = self._transform(u, self.natural, forward=False)
        laws = [self._law(j, dict(enumerate(x.T))) for j in range(len(self.names))]
        return [_Axis(x[:, j], law.lower, law.upper, central) for j, law in enumerate(laws)]

    def _log_factors(self, members: Iterable[int], known: Known) -> Array:
        total = sum((self._law(j, known).dist.logpdf(known[j]) for j in members), np.zeros(1))
        return np.where(np.isfinite(total), total, -np.inf)

    def _along(self, j: int, known: Known, hidden: Order) -> LogDensity:
        """The joint density along the axis of j, with ``hidden`` integrated out, up to factors free of both."""
        present = {j, *known}
        factors = [k for k in present if j in (k, *self._parents[k]) and present.issuperset(self._parents[k])]

        def log_density(rows: Array, y: Array) -> Array:
            x, stretch = self._axes[j].value(y)
            here = {k: np.repeat(column[rows], y.shape[1]) for k, column in known.items()} | {j: x.ravel()}
            total = self._log_factors(factors, here) + stretch.ravel()
            if hidden:
                alive = np.flatnonzero(total > -np.inf)
                for part in (alive[start : start + _CHUNK] for start in range(0, len(alive), _CHUNK)):
                    inner = self._along(hidden[0], {k: column[part] for k, column in here.items()}, hidden[1:])
                    total[part] += log_integral(inner, len(part), self._axes[hidden[0]].span, self._probes)
            return total.reshape(y.shape)

        return log_density

    def _conditional(self, j: int, known: Known) -> Distributions:
        hidden = tuple(k for k in reversed(self.natural) if k in self._ancestry([j, *known]) - {j, *known})
        rows = max(map(len, known.values()), default=1)
        is_deep = len(known) + len(hidden) > 2
        nodes = _NODES if not hidden else refined_nodes(self._probes) if is_deep else _MARGINAL_NODES
        return Distributions(self._along(j, known, hidden), rows, self._axes[j].span, self._probes, nodes)

    def _table(self, prefix: Order) -> NdBSpline:
        """The position of the last input of ``prefix`` as a function of the standard normals of all of it."""
        if prefix not in self._tables:
            *given, j = prefix
            grids = [np.linspace(-_REACH, _REACH, _GIVEN_NODES if len(given) == 1 else _TWO_GIVEN_NODES)] * len(given)
            u = np.zeros((int(np.prod([len(grid) for grid in grids])), len(self.names)))
            for k, column in zip(given, np.meshgrid(*grids, indexing="ij"), strict=True):
                u[:, k] = column.ravel()
            x = self._transform(u, tuple(given), forward=False)
            laws = self._conditional(j, {k: x[:, k] for k in given})
            grids.append(np.linspace(-_REACH, _REACH, _OWN_NODES))
            table = np.column_stack([laws.value(np.full(len(u), level)) for level in grids[-1]])
            # Far corners that rounding has pushed out of the support borrow from the nearest sound row.
            if laws.empty.any() and not laws.empty.all():
                distance = np.linalg.norm(u[laws.empty, None] - u[~laws.empty], axis=2)
                table[laws.empty] = table[~laws.empty][distance.argmin(axis=1)]
            table, knots = table.reshape([len(grid) for grid in grids]), []
            for axis, grid in enumerate(grids):
                spline = make_interp_spline(grid, table, axis=axis)
                table = np.moveaxis(spline.c, 0, axis)
                knots.append(spline.t)
            self._tables[prefix] = NdBSpline(tuple(knots), np.ascontiguousarray(table), 3)
        return self._tables[prefix]

    def _look_up(self, prefix: Order, earlier: Array, given: Array, forward: bool) -> Array:
        table = self._table(prefix)

        def gap(u: Array, target: Array, *others: Array) -> Array:
            points = np.stack([*others, u], axis=-1)
            edge = np.clip(points, -_REACH, _REACH)
            beyond = points - edge
            straight = table(edge)
            if beyond.any():
                straight += (straight - table(edge - beyond / _SLOPE_STEPS)) * _SLOPE_STEPS
            return straight - target

        if not forward:
            return gap(given, np.zeros(1), *earlier.T)
        root = elementwise.find_root(gap, (-_BEYOND, _BEYOND), args=(given, *earlier.T), tolerances={"xatol": 1e-11})
        side = -np.sign(gap(np.zeros_like(given), given, *earlier.T))
        return np.where(root.success, root.x, side * _REACH)

    @np.errstate(all="ignore")
    def _verify(self, order: Order) -> None:
        """Check, once per ordering, that the transform carries the joint density onto the standard normal one."""
        if order in self._verified or all(self._as_stated(j, order[:place]) for place, j in enumerate(order)):
            return
        error = self._density_error(order)
        if error > _DOUBTFUL and self._probes == _PROBES:
            self._probes, self._tables = _FINE_PROBES[len(order)], {}
            error = self._density_error(order)
        problem = (
            f"Numerical integration for the ordering {listing(self.names[j] for j in order)} misses the joint density "
            f"by {error:.1%} on average. Use smoother conditional distributions, or a Nataf model"
        )
        if error > _UNUSABLE:
            raise ValueError(problem)
        if error > _DOUBTFUL:
            warn(Diagnostic.warning("integration", problem))
        self._verified.add(order)

    def _density_error(self, order: Order) -> float:
        d, step = len(order), _CHECK_STEP
        u = special.ndtri(stats.qmc.Sobol(d, rng=0).random(_CHECK_POINTS))
        x = self._transform(u, order, forward=False)
        ratio = self._log_factors(order, dict(enumerate(x.T))) - stats.norm.logpdf(u).sum(axis=1)
        for j, shift in enumerate(step * np.eye(d)):
            ratio += np.log((self._transform(u + shift, order, forward=False)[:, j] - x[:, j]) / step)
        return float(np.fmin(np.abs(ratio), 1).mean())
