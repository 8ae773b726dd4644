"""Describing all that an experiment depends on, as plain data that is the same on every machine.

A function of the notebook is described by its source and by the values of the names that it uses. A function of a
library is described by its name alone. If such a function changes, the store notices that by recomputing a run.
"""

import dis
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats.distributions import rv_frozen

from ..core.run_file import probe
from ..inputs.base import Inputs
from .own_problem import OwnEstimator, OwnProblem


def describe(value: Any, page: str, within: tuple[int, ...] = ()) -> Any:
    """Describe ``value`` as nested lists of text.

    ``page`` is the name of the notebook's module. ``within`` holds the ids of the objects that contain the value, so
    that a circular reference ends.
    """
    if id(value) in within:
        return "itself"
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        # The last digits of a computed number may differ between machines.
        return f"{value:.9g}"
    if value is None or isinstance(value, bool | int | str | bytes | range | slice):
        return repr(value)
    return [describe(part, page, (*within, id(value))) for part in _parts(value, ("__main__", page))]


def _parts(value: Any, pages: tuple[str, ...]) -> list[Any]:
    """Return the parts that ``value`` consists of."""
    match value:
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(value, key=repr)
        case Mapping():
            return list(value.items())
        case pd.DataFrame() | pd.Series():
            return [value.to_dict()]
        case np.ndarray() if value.dtype.kind == "f" and value.ndim == 2:
            # A matrix may be large, so each column is reduced to one weighted sum.
            return [value.shape, *(np.sin(np.arange(1, len(value) + 1)) @ value)]
        case np.ndarray():
            return [value.tolist()]
        case Inputs():
            return [value.names, probe(value)]
        case OwnProblem():
            return [value.identity, value.inputs]
        case OwnEstimator():
            return [value.identity]
        case rv_frozen():
            return [value.dist.name, value.args, value.kwds]
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case FunctionType() if value.__module__ in pages and not value.__module__.startswith("relsens_lib"):
            used = sorted(set(_global_names(value.__code__)) & set(value.__globals__))
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            named = {name: value.__globals__[name] for name in used}
            return [inspect.getsource(value), named, enclosed, value.__defaults__, value.__kwdefaults__]
        case type() if value.__module__ in pages:
            members = vars(value).items()
            return [
                (name, member) for name, member in members if not name.startswith("__") or inspect.isfunction(member)
            ]
        case FunctionType() | type():
            return [value.__module__, value.__qualname__]
        case ModuleType() | np.ufunc():
            return [value.__name__]
    if type(value).__module__.startswith(("relsens_lib", *pages)):
        return [type(value), getattr(value, "__dict__", None)]
    return [type(value).__qualname__]


def _global_names(code: CodeType) -> Iterator[str]:
    """Yield the global names that a function uses, also in the functions and comprehensions inside it."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
