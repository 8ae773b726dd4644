"""Hierarchical models, in which the parameters of one input's distribution are other inputs."""

import graphlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from ..core.common import Array, listing, suggest
from .base import Block, Inputs, components, input_names
from .hierarchy import Hierarchy
from .marginal import Marginal
from .stepped import Stepped

LARGEST_BLOCK = 4  # linked inputs; each further one makes the nested integrals some fifty times as slow


class Conditional(Inputs):
    """Inputs given by conditional distributions, as in a hierarchical model.

    Orderings that put a child before its parent are found by numerical integration, so at most four inputs may be
    linked to one another.

    Parameters
    ----------
    distributions : mapping
        For each name a SciPy distribution, or a function whose argument names are the input's parents. It gets arrays,
        and returns a SciPy distribution with array parameters.
    units : mapping, optional
        The unit of each name, for axes and tables.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> from scipy import stats
    >>> inputs = rs.Conditional({"A": stats.norm(10, 3), "H": lambda A: stats.norm(A, 4)})
    >>> inputs.to_standard([[10, 15]], order=["H", "A"]).round(2)  # H alone has the deviation 5
    array([[-0.75,  1.  ]])
    """

    def __init__(self, distributions: Mapping[str, Any], *, units: Mapping[str, str] | None = None) -> None:
        names = input_names(distributions)
        parents = {name: _parents(name, distributions[name], names) for name in names}
        try:
            graphlib.TopologicalSorter(parents).prepare()
        except graphlib.CycleError as error:
            raise ValueError(f"The inputs depend on each other in a circle: {' -> '.join(error.args[1])}") from None
        linked: Array = np.array([[other in parents[name] for other in names] for name in names])
        blocks: list[Block] = []
        for part in components(linked):
            own = [names[j] for j in part]
            if len(own) > LARGEST_BLOCK:
                raise ValueError(
                    f"{listing(own)} form a block of {len(own)} linked inputs, and numerical integration can reorder "
                    f"at most {LARGEST_BLOCK}. Describe them with Nataf, which works in any dimension"
                )
            laws = [distributions[name] if parents[name] else _root(name, distributions[name]) for name in own]
            if len(own) == 1 and laws[0].has_steps:
                blocks.append(Stepped(laws[0]))
            else:
                blocks.append(Hierarchy(own, laws, [[own.index(parent) for parent in parents[name]] for name in own]))
        super().__init__(names, blocks, units)


def _is_function(law: Any) -> bool:
    return callable(law) and not isinstance(law, stats.rv_continuous | stats.rv_discrete | type)


def _root(name: str, law: Any) -> Marginal:
    return Marginal(name, law() if _is_function(law) else law).checked()


def _parents(name: str, law: Any, names: tuple[str, ...]) -> list[str]:
    if not _is_function(law):
        return []
    arguments = inspect.signature(law).parameters.values()
    for argument in arguments:
        if argument.name not in names and argument.default is argument.empty:
            raise ValueError(
                f"{name!r} depends on {argument.name!r}, which is no input. {suggest(argument.name, names)}"
            )
    return [argument.name for argument in arguments if argument.name in names]
