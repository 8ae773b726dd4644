"""Hierarchical models, in which the parameters of one input's distribution depend on other inputs, its *parents*.

This file reads the user's definition and splits it into blocks. ``hierarchy.py`` transforms each block.
"""

import graphlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from ...basics.common import Array, listing, suggest
from ..base import Block, Inputs, input_names, linked_groups
from ..block import SteppedBlock
from ..marginals.marginal import Marginal
from .hierarchy import HierarchicalBlock

# At most this many inputs may be linked. Each further one makes the nested integrals some fifty times as slow.
LARGEST_BLOCK = 4


class Conditional(Inputs):
    """Inputs given by conditional distributions, as in a hierarchical model.

    Orderings that put a child before its parent are found by numerical integration, so at most four inputs may be
    linked to one another.

    Parameters
    ----------
    distributions : mapping
        For each name a SciPy distribution, or a function whose argument names are the input's parents. The function
        gets arrays, and returns a SciPy distribution with array parameters. Several threads may call it at once.
    units : mapping, optional
        The unit of each name, for axes and tables.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> from scipy import stats
    >>> inputs = rs.Conditional({"A": stats.norm(10, 3), "H": lambda A: stats.norm(A, 4)})
    >>> inputs.to_standard([[10, 15]], order=["H", "A"]).round(2)  # H alone has the standard deviation 5
    array([[-0.75,  1.  ]])
    """

    def __init__(self, distributions: Mapping[str, Any], *, units: Mapping[str, str] | None = None) -> None:
        names = input_names(distributions)
        parents = {name: _find_parents(name, distributions[name], names) for name in names}
        try:
            graphlib.TopologicalSorter(parents).prepare()
        except graphlib.CycleError as error:
            raise ValueError(f"The inputs depend on each other in a circle: {' -> '.join(error.args[1])}") from None
        is_parent: Array = np.array([[other in parents[name] for other in names] for name in names])
        groups = [[names[j] for j in columns] for columns in linked_groups(is_parent)]
        super().__init__(names, [_make_block(group, distributions, parents) for group in groups], units)


def _make_block(names: list[str], distributions: Mapping[str, Any], parents: Mapping[str, list[str]]) -> Block:
    """Return the block of the linked inputs ``names``."""
    if len(names) > LARGEST_BLOCK:
        raise ValueError(
            f"{listing(names)} form a block of {len(names)} linked inputs, and numerical integration can reorder "
            f"at most {LARGEST_BLOCK}. Describe them with Nataf, which works in any dimension"
        )
    definitions = [distributions[name] if parents[name] else _as_marginal(name, distributions[name]) for name in names]
    if len(names) == 1 and definitions[0].steps:
        return SteppedBlock(definitions[0])
    parent_columns = [[names.index(parent) for parent in parents[name]] for name in names]
    return HierarchicalBlock(names, definitions, parent_columns)


def _is_function(definition: Any) -> bool:
    """Tell a user's function from SciPy's families and classes, which can be called too."""
    return callable(definition) and not isinstance(definition, stats.rv_continuous | stats.rv_discrete | type)


def _as_marginal(name: str, definition: Any) -> Marginal:
    """Return the distribution of an input that has no parents."""
    dist = definition() if _is_function(definition) else definition
    return Marginal(name, dist).require_valid()


def _find_parents(name: str, definition: Any, names: tuple[str, ...]) -> list[str]:
    """Return the inputs that are arguments of this input's function. Any other argument must have a default."""
    if not _is_function(definition):
        return []
    arguments = inspect.signature(definition).parameters.values()
    for argument in arguments:
        if argument.name not in names and argument.default is argument.empty:
            raise ValueError(
                f"{name!r} depends on {argument.name!r}, which is no input. {suggest(argument.name, names)}"
            )
    return [argument.name for argument in arguments if argument.name in names]
