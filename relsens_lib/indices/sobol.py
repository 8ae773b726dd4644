"""The four Sobol' indices of the failure indicator, from the failure samples of one run.

Each index is a closed index or 1 minus a closed index. ``core.orderings`` says which, and ``closed`` estimates them.
"""

from collections.abc import Callable, Iterator
from typing import Any

from ..basics.common import MOST_LISTED, Seed, listing
from ..basics.diagnostics import Diagnostic, warn
from ..basics.limits import MOST_DIMENSIONS
from ..core.indices import Indices
from ..core.orderings import TOTALS, ClosedIndexSpec, Groups, group_columns, index_specs
from ..core.run import Run
from ..inputs.base import Inputs, blocks_of
from ..inputs.dependence.vine import VineBlock
from .closed import ClosedIndices
from .failures import Failures

# This is the code of the warning that some indices were left out. Unlike all others, it leaves the numbers reliable.
LEFT_OUT = "left_out"

_TOO_MANY_DIMENSIONS = (
    f"Totals and large groups need a density in more than {MOST_DIMENSIONS} dimensions here, which this method cannot "
    "resolve. Take the default method, which learns the domain"
)
_NO_ORDERING = (
    "They need an ordering that the vine does not admit. With the default method, each single input has all four "
    "indices, and so has a group that holds the whole vine"
)


def sobol_indices(
    run: Run,
    *,
    method: str = "auto",
    groups: Groups | None = None,
    limit_state: Callable[..., Any] | None = None,
    n: int | None = None,
    rng: Seed = None,
) -> Indices:
    """Estimate the four Sobol' indices of the failure indicator, from the failure samples of a run.

    The approach is that of Ehre, Papaioannou and Straub (2023). It works for any number of inputs, and needs no model.
    The lessons "Counting pairs" and "Many inputs, groups and Shapley effects" derive the two estimators.

    Parameters
    ----------
    run : Run
        A run from any sampler, from a file or from active learning.
    method : {"auto", "pairs", "domain", "plain_pairs", "kde"}
        The estimator, none of which calls the model. "pairs" counts close pairs of failure samples, and leaves out the
        totals of more than five inputs. "domain" learns the failure domain from the samples and redraws on that, which
        takes some seconds; an index of one normal, such as ``S`` of one input, still comes from pairs. "auto" takes
        "domain" where "pairs" cannot reach, or finds the samples too sparse and is less precise. The last two are
        biased, and serve for comparison: "plain_pairs" leaves out the extrapolation to a distance of 0, and "kde" is a
        capped variant of ``paper.sobol_indices``.
    groups : mapping, optional
        Maps each label to the names of the inputs in its group. The result then has these labels, and only these.
    limit_state : callable or Model, optional
        The limit state that produced the run. With it, each index that needs more than one dimension is found by
        redrawing some inputs of the failure samples, at a cost of ``n`` calls. That helps where a warning says that
        the domain cannot be learnt. A run by ``active_learning`` redraws on its surrogate, at no cost in calls.
    n : int, optional
        The number of redraws for each such index, which gives a standard error of at most 0.5 / sqrt(n). The default
        is 1,000 on the model, 10,000 on a learnt domain, and up to 100,000 on a surrogate. Ten of the model's calls
        check that the failure samples do fail, and that g is not noisy.
    rng : int or numpy.random.Generator, optional
        The source of randomness. Without ``limit_state``, the default is a fixed seed.

    Returns
    -------
    Indices
        ``S``, ``S_ind``, ``ST`` and ``ST_ind`` of each input, with 95% intervals. All lie in [0, 1].

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> round(rs.sobol_indices(run)["Y", "S"].estimate, 1)
    0.1
    >>> round(rs.sobol_indices(run, groups={"loads": ["M1", "M2", "P"]})["loads", "ST"].estimate, 1)
    0.9
    """
    indices = four_indices(ClosedIndices(Failures(run), method, limit_state, n, rng), groups)
    warn(*indices.diagnostics)
    return indices


def four_indices(closed: ClosedIndices, groups: Groups | None) -> Indices:
    """Estimate the four indices of each group, or of each input if there are no groups."""
    inputs = closed.failures.inputs
    specs = {}
    left_out: dict[str, list[tuple[str, str]]] = {}
    for label, columns in group_columns(inputs, groups).items():
        for kind, spec in index_specs(inputs, columns).items():
            if not closed.can_estimate(len(spec.kept)):
                left_out.setdefault(_TOO_MANY_DIMENSIONS, []).append((label, kind))
            elif not closed.is_admitted(spec):
                left_out.setdefault(_NO_ORDERING, []).append((label, kind))
            else:
                specs[label, kind] = spec

    for reason, keys in left_out.items():
        labels, kinds = (listing(dict.fromkeys(part), MOST_LISTED) for part in zip(*keys, strict=True))
        message = f"Left out: {kinds} of {labels}. {reason}"
        if not specs:
            raise ValueError(message)
        closed.diagnostics.append(Diagnostic.warning(LEFT_OUT, message))
    closed.diagnostics += note_orderings_of_vines(inputs, specs)

    closed_indices = closed.estimate(specs.values())
    estimates = {}
    for (label, kind), spec in specs.items():
        closed_index = closed_indices[spec]
        estimates[label, kind] = closed_index.complement() if kind in TOTALS else closed_index
    return closed.to_indices(estimates)


def note_orderings_of_vines(inputs: Inputs, specs: dict[tuple[str, str], ClosedIndexSpec]) -> Iterator[Diagnostic]:
    """Say in which order the other inputs of a vine follow, since ``ST`` depends on that."""
    for block, columns in blocks_of(inputs):
        orderings = [
            f"for {label}: {', '.join(inputs.names[j] for j in spec.order if j in columns)}"
            for (label, kind), spec in specs.items()
            if kind == "ST" and 1 < len(set(columns).intersection(spec.kept)) < len(columns)
        ]
        if orderings and isinstance(block, VineBlock):
            message = (
                f"Under a vine, ST rests on the order in which the other inputs follow. It is, {'; '.join(orderings)}"
            )
            yield Diagnostic.note("vine_ordering", message)
