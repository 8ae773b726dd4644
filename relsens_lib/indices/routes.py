"""Routes: the full total index of an input, split by the inputs through which it reaches the model.

Put input i first in the ordering, and redraw its normal in a failure sample. The other inputs follow, as the dependence
dictates. The share of such paths that end safe, over 1 - pf, is ``ST``. Each of those crosses the edge of the failure
domain, and there input j causes the share (dg/dx_j)(dx_j/du_i) / (dg/du_i) of the change in g. The route of i through j
is ``ST`` times the mean of that share. The lesson "Routes" builds this in two dimensions.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..basics.common import MOST_LISTED, Seed, listing
from ..basics.diagnostics import Diagnostic, warn
from ..core.index import Route
from ..core.indices import Indices
from ..core.orderings import ClosedIndexSpec, Groups, group_columns, index_specs
from ..core.routes import Routes
from ..core.run import Run
from ..inputs.base import Inputs, Order, has_normals, stands_alone
from .closed import ClosedIndices
from .crossings import HALVINGS, split_totals
from .failure_domain import NoSlope
from .failures import Failures
from .paths import linked_columns
from .sobol import LEFT_OUT, note_orderings_of_vines

# A route whose interval reaches further than this to each side says little, which a note points out.
MOST_USEFUL_ERROR = 0.15
# Routes are moved to add up to a total from another estimator only if that differs from their own by at most this.
MOST_ALIGNMENT = 0.03

_NO_SLOPE = Diagnostic.note(
    "no_slope",
    "The limit state jumps or has a kink where it crosses 0, as a pass/fail flag does. So the routes were found on a "
    "failure domain that was learnt from the samples",
)


def routes(
    run: Run,
    *,
    groups: Groups | None = None,
    limit_state: Callable[..., Any] | None = None,
    n: int | None = None,
    rng: Seed = None,
) -> Routes:
    """Split each input's full total index ``ST`` by the inputs through which it reaches the model.

    When an input changes, those that depend on it change too. Its direct route is the part of ``ST`` that the model
    feels through the input itself, and each other route is the part that it feels through another input.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    groups : mapping, optional
        Maps each label to the names of the inputs in its group. The result then has the routes of these groups. They
        run through the groups, and through each input that is in none.
    limit_state : callable or Model, optional
        The limit state that produced the run. Without it no call is made: the run's surrogate stands in for the model,
        or else a failure domain that is learnt from the samples. It helps where inputs nearly fix each other, since
        the samples then cannot show which of them the model reads.
    n : int, optional
        The number of redraws for each input. The default is 1,000 on the model, and 7,000 to 80,000 on a
        stand-in. An input that depends on k others costs up to n (k + 11) calls.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Without ``limit_state``, the default is a fixed seed.

    Returns
    -------
    Routes
        The route of each input through each input, with 95% intervals.

    Notes
    -----
    No route runs through an input that g ignores, and an independent input is all direct. The converse does not hold:
    a direct route is also near 0 if the model's slope has both signs on the edge, and they cancel. Under a vine, the
    routes rest on the same ordering as ``ST``.

    Examples
    --------
    The model reads only the wind, but the pressure rises with it.

    >>> import relsens_lib as rs
    >>> normal = rs.marginal("normal", mean=20, std=4)
    >>> inputs = rs.Nataf({"wind": normal, "pressure": normal}, [[1, 0.8], [0.8, 1]])
    >>> run = rs.cross_entropy(lambda x: 30 - x[:, 0], inputs, n=2000, rng=0)
    >>> [round(abs(route.estimate), 1) for route in rs.routes(run).of("pressure")]
    [0.0, 0.9]
    """
    result = estimate_routes(ClosedIndices(Failures(run), "auto", limit_state, n, rng), groups)
    warn(*result.diagnostics)
    return result


def estimate_routes(closed: ClosedIndices, groups: Groups | None, known: Indices | None = None) -> Routes:
    """Return the result of ``routes`` without its warnings.

    If the totals are ``known`` already, the routes add up to those, so that a report has one ``ST`` for each input.
    """
    inputs = closed.failures.inputs
    players = group_columns(inputs, groups)
    carriers = _carriers(inputs, players)
    specs = {label: index_specs(inputs, columns)["ST"] for label, columns in players.items()}
    alone = [label for label, columns in players.items() if stands_alone(inputs, columns)]
    linked = _admitted(closed, {label: spec for label, spec in specs.items() if label not in alone}, bool(alone))

    if known is None:
        closed_indices = closed.estimate(specs[label] for label in alone)
        known = closed.to_indices({(label, "ST"): closed_indices[specs[label]].complement() for label in alone})
    totals = {row.input: row for row in known.ranked("ST")}
    rows = [Route(label, label, *totals[label][2:]) for label in alone]

    if linked:
        parts = {label: _parts(inputs, label, carriers) for label in linked}
        try:
            splits = split_totals(closed, closed.domain, linked, parts)
        except NoSlope:
            closed.diagnostics.append(_NO_SLOPE)
            splits = split_totals(closed, closed.learnt_domain, linked, parts)
        for label, (total, own_routes) in splits.items():
            if label not in totals or abs(totals[label].estimate - total.estimate) > MOST_ALIGNMENT:
                totals[label] = total
            rows += _adding_up_to(totals[label].estimate, own_routes)

    closed.diagnostics += note_orderings_of_vines(inputs, {(label, "ST"): spec for label, spec in linked.items()})
    if unsettled := dict.fromkeys(row.input for row in rows if row.input in linked and not is_settled(row)):
        remedy = "More redraws may settle them"
        if closed.failures.run.surrogate:
            remedy = "The surrogate's own error adds to that, which a run by a sampler would not have"
        elif closed.used_domains[-1].is_stand_in:
            remedy = closed.advice_on_calls
        message = (
            f"Some routes of {listing(unsettled, MOST_LISTED)} have wide intervals, as they do where inputs nearly fix "
            f"each other or routes nearly cancel. {remedy}"
        )
        closed.diagnostics.append(Diagnostic.note("unsettled_routes", message))
    method = " and ".join(domain.name for domain in closed.used_domains) or "pairs"
    in_order = tuple(totals[label] for label in players if label in alone or label in linked)
    return Routes(
        tuple(rows), in_order, tuple(carriers), method, closed.calls, tuple(dict.fromkeys(closed.diagnostics))
    )


def most_calls_per_redraw(inputs: Inputs, groups: Groups | None) -> int:
    """Return the most calls that the routes take for each of ``n``, apart from those of independent inputs."""
    players = group_columns(inputs, groups)
    carriers = _carriers(inputs, players)
    linked = [label for label, columns in players.items() if not stands_alone(inputs, columns)]
    # A path is followed to its end and halved. Its change is then split, with a call before and one half way.
    return sum(1 + HALVINGS + len(_parts(inputs, label, carriers)) + 2 for label in linked)


def is_settled(route: Route) -> bool:
    """Tell whether the interval of a route is narrow enough to be of use."""
    return route.high - route.low <= 2 * MOST_USEFUL_ERROR


def _adding_up_to(total: float, own_routes: list[Route]) -> list[Route]:
    """Share out what the routes lack of ``total`` in proportion to their size. Each interval keeps what it held."""
    estimates = np.array([route.estimate for route in own_routes])
    sizes = abs(estimates) if estimates.any() else np.ones(len(estimates))
    shifts = ((total - estimates.sum()) * sizes / sizes.sum()).tolist()
    return [
        route._replace(estimate=route.estimate + shift, low=route.low + min(shift, 0), high=route.high + max(shift, 0))
        for route, shift in zip(own_routes, shifts, strict=True)
    ]


def _carriers(inputs: Inputs, players: dict[str, Order]) -> dict[str, Order]:
    """Return what routes may run through: the groups, and each input that is in none of them."""
    grouped = {j for columns in players.values() for j in columns}
    others: dict[str, Order] = {name: (j,) for j, name in enumerate(inputs.names) if j not in grouped}
    if clashes := others.keys() & players.keys():
        raise ValueError(f"The group {min(clashes)!r} has the name of an input that is in no group. Rename the group")
    return players | others


def _parts(inputs: Inputs, label: str, carriers: dict[str, Order]) -> dict[str, Order]:
    """Share out the columns that move with one group among the carriers. Where groups overlap, its own comes first."""
    unassigned = set(linked_columns(inputs, carriers[label]))
    parts = {}
    for name in (label, *carriers):
        if columns := tuple(j for j in carriers[name] if j in unassigned):
            parts[name] = columns
            unassigned.difference_update(columns)
    return parts


def _admitted(closed: ClosedIndices, specs: dict[str, ClosedIndexSpec], has_others: bool) -> dict[str, ClosedIndexSpec]:
    """Return the specs whose ordering the input model admits, and report any others."""
    inputs = closed.failures.inputs
    admitted = {
        label: spec
        for label, spec in specs.items()
        if has_normals(inputs, spec.order, linked_columns(inputs, spec.redrawn))
    }
    if left_out := [label for label in specs if label not in admitted]:
        message = f"Left out: the routes of {listing(left_out)}, since the vine admits no ordering that begins with it"
        if not admitted and not has_others:
            raise ValueError(message)
        closed.diagnostics.append(Diagnostic.warning(LEFT_OUT, message))
    return admitted
