"""The Rosenblatt transform of a small hierarchical block, in any ordering.

The user states each input's distribution given its parents. But each step of the transform needs the distribution of
one input given those before it in the ordering, which may include its children. There are three cases.

1. Its parents come before it, and none of its descendants does. The user's distribution applies as it stands.
2. Every ancestor of this input, and of the earlier ones, is among those inputs. Their joint density is then a product
   of the user's densities, and is integrated along this input for each sample.
3. Some ancestors come later, and must be integrated out. That is too slow to do for each sample. So the conditional
   quantiles are computed once, on a grid of the earlier standard normals, and are interpolated. As a function of
   standard normals, a quantile is smooth however narrow the density is.

The integrals are not taken over an input's value x, but over its *position* y on an ``_Axis``, which removes fixed
bounds and shortens long tails. Each ordering that needs integrals is checked once against the joint density.

For smooth distributions, the standard normals have errors of 1e-5 to 1e-4. Halving or doubling a constant below
changes these little, unless its comment says otherwise. The work multiplies with each nested integral.
"""

import graphlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.interpolate import NdBSpline, make_interp_spline
from scipy.optimize import elementwise

from ...basics.common import Array, listing
from ...basics.diagnostics import Diagnostic, warn
from ...basics.normal import even_normals
from ..base import Block, Order
from ..marginals.marginal import Marginal
from .quadrature import LogDensity, TabulatedDistributions, log_integral, refined_nodes

# This holds the physical values of some of the block's inputs, by column.
KnownValues = dict[int, Array]

# This many rows are integrated together, so that their nodes fit into memory.
_CHUNK_ROWS = 4000

# The centre and the scale of each input's axis come from a sample of this size.
_TYPICAL_POINTS = 1000
# They are taken from these quantiles: the median, and one standard deviation to either side of it.
_ONE_SIGMA_LEVELS = (0.16, 0.5, 0.84)
# The span of each axis must cover the far tails, so it comes from this many more points.
_FAR_POINTS = 3000
# Those points lie up to this many standard deviations out. Halving this makes the error up to 240 times as large.
_FAR_RADIUS = 13

# This many probes look for the peak of a density. Half as many make the error up to 2.3 times as large.
_PROBES = 17
# A narrow support can slip between those probes. If the check of an ordering finds an error worth a warning, the whole
# block switches to this many probes, by its number of inputs.
_FINE_PROBES_BY_SIZE = {2: 1025, 3: 129, 4: 41}
# A distribution function that is needed for each sample is computed at this many nodes.
_NODES_PER_SAMPLE = 65
# One that is needed only once, for a table, can afford more. Half as many make the error up to 16 times as large.
_NODES_FOR_A_TABLE = 513

# A table of quantiles spans this many standard deviations to each side, and continues as straight lines beyond that.
# Halving this makes the error up to 320 times as large.
_TABLE_LIMIT = 8.0
# Those straight lines are followed up to this many standard deviations.
_EXTRAPOLATION_LIMIT = 12.0
# For a point at a distance s beyond the table, the slope is measured over the last s / _SLOPE_DIVISOR inside it.
_SLOPE_DIVISOR = 100
# A table has this many nodes along the standard normal of the input whose quantiles it holds.
_QUANTILE_NODES = 129
# It has this many nodes along the standard normal of an earlier input, if there is only one.
_NODES_FOR_ONE_GIVEN = 65
# It has this many along each, if there are two earlier inputs.
_NODES_FOR_TWO_GIVEN = 33

# An ordering is checked against the joint density at this many points, which is enough for a mean error.
_CHECK_POINTS = 64
# The check takes finite differences with this step in u, which is far above the error of a root.
_CHECK_STEP = 1e-3
# A larger mean relative error of the density brings a warning, since it moves an index by about as much.
_ERROR_TO_WARN = 0.01
# With a larger error than this, the ordering is refused.
_ERROR_TO_REFUSE = 0.1


def _fixed_bound(bounds: Array) -> float | None:
    """Return the end of a support if it is finite and the same for all values of the parents, and otherwise None."""
    smallest = float(np.nanmin(bounds))
    return smallest if np.isfinite(smallest) and smallest == np.nanmax(bounds) else None


def _by_column(x: Array) -> KnownValues:
    return dict(enumerate(x.T))


class _Axis:
    """A smooth map between an input's values x and positions y on the real line, along which it is easy to integrate.

    A logarithm first removes any fixed bounds, which gives w. Then y = arcsinh((w - centre) / scale) shortens the
    tails. The axis is fitted to a sample ``x``, whose typical points give the centre and the scale. ``span`` is the
    range of the positions of all its points.
    """

    def __init__(self, x: Array, lower: Array, upper: Array, is_typical: Array) -> None:
        self.lower = _fixed_bound(lower)
        self.upper = _fixed_bound(upper)
        low, self.centre, high = np.nanquantile(self._remove_bounds(x[is_typical]), _ONE_SIGMA_LEVELS)
        # This is about four standard deviations, so the axis is nearly linear over the typical values.
        self.scale = 2 * (high - low)
        y = self.position(x)
        y = y[np.isfinite(y)]
        self.span = np.array([y.min(), y.max()])

    def _remove_bounds(self, x: Array) -> Array:
        if self.lower is None:
            return x if self.upper is None else -np.log(self.upper - x)
        if self.upper is None:
            return np.log(x - self.lower)
        return np.log(x - self.lower) - np.log(self.upper - x)

    def position(self, x: Array) -> Array:
        return np.arcsinh((self._remove_bounds(x) - self.centre) / self.scale)

    def value_and_log_slope(self, y: Array) -> tuple[Array, Array]:
        """Return the input's value x at the position ``y``, and the logarithm of dx/dy."""
        w = self.centre + self.scale * np.sinh(y)
        log_dw_dy = np.log(self.scale * np.cosh(y))
        if self.lower is None:
            if self.upper is None:
                return w, log_dw_dy
            return self.upper - np.exp(-w), log_dw_dy - w
        if self.upper is None:
            return self.lower + np.exp(w), log_dw_dy + w
        width = self.upper - self.lower
        return self.lower + width * special.expit(w), log_dw_dy + np.log(width) + w - 2 * np.logaddexp(0, w)


class HierarchicalBlock(Block):
    """Inputs that are linked as parents and children.

    ``parents[j]`` lists the columns of the parents of input j. If there are none, ``definitions[j]`` is a Marginal.
    Otherwise it is a function that takes the parents' values and returns a SciPy distribution.
    """

    def __init__(self, names: Sequence[str], definitions: Sequence[Any], parents: Sequence[Sequence[int]]) -> None:
        self.names = tuple(names)
        # With parents before their children, the transform needs no integrals.
        self.natural = tuple(graphlib.TopologicalSorter(dict(enumerate(parents))).static_order())
        self._definitions = definitions
        self._parents = parents
        self._tables: dict[Order, NdBSpline] = {}
        self._verified_orders: set[Order] = set()
        self._probes = _PROBES
        # A trial transform makes a faulty definition fail here, and not in the middle of a run.
        medians = self.from_standard(np.zeros((2, len(names))), self.natural)
        for j in self.natural:
            self.own_law(j, medians[:1]).require_continuous("be a parent or a child")

    def scores(self, x: Array) -> Array:
        """Return ``x`` itself, with NaN outside the support. The orderings have no other work in common."""
        u = self._transform(x, self.natural, to_standard=True)
        return np.where(np.isnan(u), np.nan, x)

    def to_standard(self, scores: Array, order: Order) -> Array:
        self._verify(order)
        return self._transform(scores, order, to_standard=True)

    def from_standard(self, u: Array, order: Order) -> Array:
        self._verify(order)
        return self._transform(u, order, to_standard=False)

    @np.errstate(all="ignore")
    def log_density(self, x: Array) -> Array:
        return self._sum_log_densities(self.natural, _by_column(x))

    def with_marginals(self, changed: Mapping[int, Marginal]) -> Block:
        definitions = [changed.get(j, definition) for j, definition in enumerate(self._definitions)]
        return HierarchicalBlock(self.names, definitions, self._parents)

    def parents(self, j: int) -> tuple[str, ...]:
        return tuple(self.names[k] for k in self._parents[j])

    def stated_marginals(self) -> dict[int, Marginal]:
        return {j: marginal for j, marginal in enumerate(self._definitions) if not self._parents[j]}

    def own_law(self, j: int, x: Array) -> Marginal:
        return self._given_parents(j, _by_column(x))

    def _given_parents(self, j: int, known: KnownValues) -> Marginal:
        """Return the user's distribution of input j, for the ``known`` values of its parents."""
        if not self._parents[j]:
            return self._definitions[j]
        arguments = {self.names[parent]: known[parent] for parent in self._parents[j]}
        return Marginal(self.names[j], self._definitions[j](**arguments))

    def _with_ancestors(self, columns: Iterable[int]) -> set[int]:
        """Return these inputs together with all their ancestors."""
        return {k for j in columns for k in (j, *self._with_ancestors(self._parents[j]))}

    def _applies_as_stated(self, j: int, earlier: Order) -> bool:
        """Tell whether the ``earlier`` inputs include all parents of input j, and none of its descendants."""
        return set(self._parents[j]) <= set(earlier) and j not in self._with_ancestors(earlier)

    # The transform

    @np.errstate(all="ignore")
    def _transform(self, source: Array, order: Order, *, to_standard: bool) -> Array:
        """Map x to u if ``to_standard``, and otherwise u to x. Only the columns in ``order`` are filled."""
        result = np.zeros(source.shape)
        # One of x and u is the result, which is filled column by column. Each step reads only the earlier columns.
        x, u = (source, result) if to_standard else (result, source)
        for place, j in enumerate(order):
            earlier = order[:place]
            so_far = order[: place + 1]
            known = {k: x[:, k] for k in earlier}
            if self._applies_as_stated(j, earlier):
                distribution = self._given_parents(j, known)
                result[:, j] = distribution.score(x[:, j]) if to_standard else distribution.value(u[:, j])
                continue

            # The other two cases map between the input's position on its axis and its standard normal.
            axis = self._axes[j]
            # Which of the two is given depends on the direction.
            given = np.clip(axis.position(x[:, j]), *axis.span) if to_standard else u[:, j]
            if self._with_ancestors(so_far) == set(so_far):
                mapped = self._map_by_integration(j, known, given, to_standard)
            else:
                mapped = self._map_by_table(so_far, u[:, list(earlier)], given, to_standard)
            result[:, j] = mapped if to_standard else axis.value_and_log_slope(mapped)[0]
        return result

    def _map_by_integration(self, j: int, known: KnownValues, given: Array, to_standard: bool) -> Array:
        """Map positions of input j to standard normals or back, by an integral for each sample. This is case 2."""
        mapped = np.empty(len(given))
        for start in range(0, len(given), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            distributions = self._conditional_distributions(j, {k: column[rows] for k, column in known.items()})
            mapped[rows] = distributions.score(given[rows]) if to_standard else distributions.value(given[rows])
        return mapped

    def _map_by_table(self, so_far: Order, earlier_u: Array, given: Array, to_standard: bool) -> Array:
        """Map positions of the last input of ``so_far`` to standard normals or back, by a table. This is case 3."""
        if so_far not in self._tables:
            self._tables[so_far] = self._tabulate_quantiles(so_far)
        table = self._tables[so_far]

        def position_at(u: Array, *earlier_columns: Array) -> Array:
            points = np.stack([*earlier_columns, u], axis=-1)
            clipped = np.clip(points, -_TABLE_LIMIT, _TABLE_LIMIT)
            beyond = points - clipped
            position = table(clipped)
            if beyond.any():
                position += (position - table(clipped - beyond / _SLOPE_DIVISOR)) * _SLOPE_DIVISOR
            return position

        def mismatch(u: Array, target: Array, *earlier_columns: Array) -> Array:
            return position_at(u, *earlier_columns) - target

        if not to_standard:
            return position_at(given, *earlier_u.T)
        bracket = (-_EXTRAPOLATION_LIMIT, _EXTRAPOLATION_LIMIT)
        root = elementwise.find_root(mismatch, bracket, args=(given, *earlier_u.T), tolerances={"xatol": 1e-11})
        # A position that even the straight lines do not reach is put at the table's edge on its side of the median.
        side = -np.sign(mismatch(np.zeros_like(given), given, *earlier_u.T))
        return np.where(root.success, root.x, side * _TABLE_LIMIT)

    def _tabulate_quantiles(self, so_far: Order) -> NdBSpline:
        """Return the position of the last input of ``so_far``, as a spline in the standard normals of all of them."""
        *earlier, j = so_far
        nodes = _NODES_FOR_ONE_GIVEN if len(earlier) == 1 else _NODES_FOR_TWO_GIVEN
        earlier_grids = [np.linspace(-_TABLE_LIMIT, _TABLE_LIMIT, nodes)] * len(earlier)
        quantile_grid = np.linspace(-_TABLE_LIMIT, _TABLE_LIMIT, _QUANTILE_NODES)

        # Each row of u is one combination of the earlier inputs' nodes.
        u = np.zeros((nodes ** len(earlier), len(self.names)))
        for k, column in zip(earlier, np.meshgrid(*earlier_grids, indexing="ij"), strict=True):
            u[:, k] = column.ravel()
        x = self._transform(u, tuple(earlier), to_standard=False)
        distributions = self._conditional_distributions(j, {k: x[:, k] for k in earlier})
        positions = np.column_stack([distributions.value(np.full(len(u), score)) for score in quantile_grid])

        # Rounding can push a far corner of the grid out of the support. Such a row copies the nearest valid row.
        is_empty = distributions.is_empty
        if is_empty.any() and not is_empty.all():
            distances = np.linalg.norm(u[is_empty, None] - u[~is_empty], axis=2)
            positions[is_empty] = positions[~is_empty][distances.argmin(axis=1)]
        return _cubic_spline([*earlier_grids, quantile_grid], positions)

    # The integrals

    @cached_property
    def _axes(self) -> list[_Axis]:
        """The axis of each input, fitted to a fixed sample of typical points and of points far in the tails."""
        u = np.random.default_rng(0).standard_normal((_TYPICAL_POINTS + _FAR_POINTS, len(self.names)))
        is_typical = np.arange(len(u)) < _TYPICAL_POINTS
        radii = np.linspace(1, _FAR_RADIUS, _FAR_POINTS)
        u[~is_typical] *= (radii / np.linalg.norm(u[~is_typical], axis=1))[:, None]
        x = self._transform(u, self.natural, to_standard=False)
        distributions = [self.own_law(j, x) for j in range(len(self.names))]
        return [_Axis(x[:, j], stated.lower, stated.upper, is_typical) for j, stated in enumerate(distributions)]

    def _conditional_distributions(self, j: int, known: KnownValues) -> TabulatedDistributions:
        """Return the distribution of the position of input j, given each row of the ``known`` values."""
        unknown_ancestors = self._with_ancestors([j, *known]) - {j, *known}
        to_integrate = tuple(k for k in reversed(self.natural) if k in unknown_ancestors)
        if not to_integrate:
            nodes = _NODES_PER_SAMPLE
        elif len(known) + len(to_integrate) > 2:
            # With four inputs, the nested integrals are too slow for the usual number of nodes.
            nodes = refined_nodes(self._probes)
        else:
            nodes = _NODES_FOR_A_TABLE
        rows = max(map(len, known.values()), default=1)
        log_density = self._log_density_along(j, known, to_integrate)
        return TabulatedDistributions(log_density, rows, self._axes[j].span, self._probes, nodes)

    def _log_density_along(self, j: int, known: KnownValues, to_integrate: Order) -> LogDensity:
        """Return the joint log density along the axis of input j, with the inputs ``to_integrate`` integrated out.

        Factors of the joint density that involve neither j nor those inputs are constant, and are left out.
        """
        # Input j appears in its own density and in those of its children. A density that still lacks the value of a
        # parent is included further in, by the integral over that parent.
        available = {j, *known}
        factors = [k for k in available if j in (k, *self._parents[k]) and available.issuperset(self._parents[k])]

        def log_density(rows: Array, y: Array) -> Array:
            x, log_slope = self._axes[j].value_and_log_slope(y)
            values = {k: np.repeat(column[rows], y.shape[1]) for k, column in known.items()} | {j: x.ravel()}
            total = self._sum_log_densities(factors, values) + log_slope.ravel()
            if to_integrate:
                inner = to_integrate[0]
                possible = np.flatnonzero(total > -np.inf)
                for start in range(0, len(possible), _CHUNK_ROWS):
                    chunk = possible[start : start + _CHUNK_ROWS]
                    chunk_values = {k: column[chunk] for k, column in values.items()}
                    integrand = self._log_density_along(inner, chunk_values, to_integrate[1:])
                    total[chunk] += log_integral(integrand, len(chunk), self._axes[inner].span, self._probes)
            return total.reshape(y.shape)

        return log_density

    def _sum_log_densities(self, columns: Iterable[int], known: KnownValues) -> Array:
        """Add the log densities of these inputs given their parents. Any sum that is not finite becomes -inf."""
        total = sum((self._given_parents(j, known).dist.logpdf(known[j]) for j in columns), np.zeros(1))
        return np.where(np.isfinite(total), total, -np.inf)

    # The check of an ordering

    @np.errstate(all="ignore")
    def _verify(self, order: Order) -> None:
        """Check, once per ordering, that the transform turns the joint density into the standard normal one."""
        if order in self._verified_orders:
            return
        if all(self._applies_as_stated(j, order[:place]) for place, j in enumerate(order)):
            return
        error = self._density_error(order)
        if error > _ERROR_TO_WARN and self._probes == _PROBES:
            # The probes may have missed a narrow support, so start again with more of them.
            self._probes = _FINE_PROBES_BY_SIZE[len(order)]
            self._tables = {}
            error = self._density_error(order)
        problem = (
            f"Numerical integration for the ordering {listing(self.names[j] for j in order)} misses the joint density "
            f"by {error:.1%} on average. Use smoother conditional distributions, or a Nataf model"
        )
        if error > _ERROR_TO_REFUSE:
            raise ValueError(problem)
        if error > _ERROR_TO_WARN:
            warn(Diagnostic.warning("integration", problem))
        self._verified_orders.add(order)

    def _density_error(self, order: Order) -> float:
        """Return the mean size of log(f(x) det(dx/du) / phi(u)), which is 0 for an exact transform.

        The Jacobian is triangular, so its determinant is the product of the slopes dx_j/du_j. Each point's error
        counts as at most 1.
        """
        d = len(order)
        u = even_normals(_CHECK_POINTS, d)
        x = self._transform(u, order, to_standard=False)
        log_ratio = self._sum_log_densities(order, _by_column(x)) - stats.norm.logpdf(u).sum(axis=1)
        for j, shift in enumerate(_CHECK_STEP * np.eye(d)):
            shifted_x = self._transform(u + shift, order, to_standard=False)
            log_ratio += np.log((shifted_x[:, j] - x[:, j]) / _CHECK_STEP)
        return float(np.fmin(np.abs(log_ratio), 1).mean())


def _cubic_spline(grids: list[Array], values: Array) -> NdBSpline:
    """Return the spline through ``values`` on the product of these grids, by interpolating along one axis at a time."""
    coefficients = values.reshape([len(grid) for grid in grids])
    knots = []
    for axis, grid in enumerate(grids):
        spline = make_interp_spline(grid, coefficients, axis=axis)
        coefficients = np.moveaxis(spline.c, 0, axis)
        knots.append(spline.t)
    return NdBSpline(tuple(knots), np.ascontiguousarray(coefficients), 3)
