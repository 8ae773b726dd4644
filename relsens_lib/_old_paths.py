"""Import paths that the notebooks and docs of earlier releases show."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from .examples.reference import load_indices

# These modules were in the package ``sensitivity``.
MOVED = {
    "cloud": "indices.cloud",
    "estimate": "indices.estimate",
    "failures": "indices.failures",
    "indices": "core.indices",
    "kde": "indices.kde",
    "pairs": "indices.pairs",
    "pick_freeze": "paper.pick_freeze",
    "sobol": "indices.sobol",
}


def _add_module(name: str, contents: dict[str, Any]) -> ModuleType:
    module = sys.modules[f"{__package__}.{name}"] = ModuleType(f"{__package__}.{name}")
    vars(module).update(contents)
    return module


def _load_indices(pile: Any, critical: Any, shares: Any) -> Any:
    """In 0.1.0, this took the whole problem instead of its inputs."""
    return load_indices(pile.inputs, critical, shares)


_modules = {old: import_module(f"{__package__}.{new}") for old, new in MOVED.items()}
sys.modules.update({f"{__package__}.sensitivity.{old}": module for old, module in _modules.items()})
sensitivity = _add_module("sensitivity", _modules)
_add_module("compendium.reference", {"load_indices": _load_indices})
