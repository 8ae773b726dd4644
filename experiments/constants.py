"""The library's constants as things to find and to change."""

import ast
import importlib
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from plan import OFF, TRIED, Trial

import relsens_lib

LIBRARY = Path(relsens_lib.__file__).parent
LONGEST_SHOWN = 5  # numbers of one constant; of more, the first and the last are shown


@cache
def defined_in(module: str) -> list[str]:
    """The upper-case names that a module, such as ``sampling.search``, gives to an expression with a number in it."""
    names = []
    for node in ast.parse((LIBRARY / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Assign):
            has_number = any(type(getattr(part, "value", None)) in (int, float) for part in ast.walk(node.value))
            names += [part.id for part in ast.walk(node.targets[0]) if has_number and isinstance(part, ast.Name)]
    return [name for name in names if name.isupper()]


def scaled(value: Any, factor: float) -> Any:
    """A number times ``factor``, which stays whole if it was; or each of several numbers."""
    if isinstance(value, dict):
        return {key: scaled(own, factor) for key, own in value.items()}
    if isinstance(value, tuple):
        return tuple(scaled(own, factor) for own in value)
    return int(value * factor) if isinstance(value, int) else value * factor


class Constant(NamedTuple):
    trial: Trial
    module: str
    name: str

    @property
    def label(self) -> str:
        """With its package only where two modules have one name."""
        stem = self.module.partition(".")[2]
        is_shared = len(list(LIBRARY.glob(f"*/{stem}.py"))) > 1
        return f"{self.module if is_shared else stem}.{self.name}"

    @property
    def usual(self) -> Any:
        return getattr(importlib.import_module(f"relsens_lib.{self.module}"), self.name)

    @property
    def shown(self) -> str:
        values = np.ravel(list(self.usual.values()) if isinstance(self.usual, dict) else self.usual)
        numbers = [f"{value:.3g}" if value % 1 else f"{value:.0f}" for value in values[np.isfinite(values)]]
        return ", ".join(numbers) if len(numbers) <= LONGEST_SHOWN else f"{numbers[0]} to {numbers[-1]}"

    def settings(self) -> dict[str, Any]:
        off = OFF.get(self.module, {})
        settings = {"halved": scaled(self.usual, 1 / 2), "doubled": scaled(self.usual, 2)}
        return settings | ({"off": off[self.name]} if self.name in off else {})

    @contextmanager
    def changed(self, change: str) -> Iterator[None]:
        """Set it in its own module, and in those that import it."""
        usual, value = self.usual, self.settings()[change]
        with ExitStack() as patches:
            for name, module in list(sys.modules.items()):
                own = name.removeprefix("relsens_lib.")
                has_it = own != name and vars(module).get(self.name) is usual
                if has_it and (own == self.module or self.name not in defined_in(own)):
                    patches.enter_context(mock.patch.object(module, self.name, value))
            yield


def tuned() -> Iterator[Constant]:
    for trial, modules in TRIED.items():
        for module, names in modules.items():
            yield from (Constant(trial, module, name) for name in names.split())
