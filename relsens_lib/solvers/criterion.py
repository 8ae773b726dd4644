"""What counts as failure: a formula of inputs, constants and outputs, or one for each named mode."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.answers import ModelError, checked_names
from ..core.common import Array, listing, number
from .formula import Formula

Failure = str | Mapping[str, str]


def checked_constants(constants: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(constants := {} if constants is None else constants, Mapping):
        raise ValueError(f"constants must map names to numbers, not {constants!r}")
    return {name: number(value, f"The constant {name!r}") for name, value in constants.items()}


class Criterion:
    """The margins of ``failure``. If the ``outputs`` are not given, they are whichever other names it uses.

    Attributes
    ----------
    modes : tuple of str
        Empty for a single formula.
    used : set of str
        The names that any formula uses.
    """

    def __init__(
        self,
        failure: Failure,
        names: Sequence[str],
        constants: Mapping[str, float] | None,
        outputs: Sequence[str] | None,
    ) -> None:
        self.names, self.constants = tuple(names), checked_constants(constants)
        known = [*self.names, *self.constants, *(outputs or ())]
        if repeated := [name for name, times in Counter(known).items() if times > 1]:
            raise ValueError(f"{repeated[0]!r} names more than one of the inputs, constants and outputs")
        self.modes = checked_names(failure) if isinstance(failure, Mapping) else ()
        texts = list(failure.values()) if isinstance(failure, Mapping) and failure else [failure]
        self.formulas = [Formula(text, known, open_ended=outputs is None) for text in texts]  # type: ignore[arg-type]
        used = dict.fromkeys(name for formula in self.formulas for name in formula.names)
        self.used = set(used)
        self.outputs = tuple(name for name in used if name not in known) if outputs is None else tuple(outputs)
        for formula in self.formulas:
            if self.constants.keys() >= set(formula.names):
                raise ValueError(f"The failure criterion {formula.text!r} uses no input and no output")

    def __str__(self) -> str:
        texts = [formula.text for formula in self.formulas]
        return "; ".join(f"{mode}: {text}" for mode, text in zip(self.modes, texts, strict=False)) or texts[0]

    def margins(self, x: Array, outputs: Array) -> Array:
        """Shape (n, K), from the inputs (n, d) and the outputs. NaN marks where a formula is undefined."""
        values = self._values(x.T, outputs.T)
        return np.column_stack([formula.margin(values) for formula in self.formulas])

    def defined_margins(self, x: Array, outputs: Array) -> Array:
        """The same, but an error where a formula is undefined."""
        margins = self.margins(x, outputs)
        if len(rows := np.flatnonzero(np.isnan(margins).any(axis=1))):
            raise self.undefined(x[rows[0]], outputs[rows[0]])
        return margins

    def undefined(self, point: Array, outputs: Array) -> ModelError:
        """The error for a point at which a margin is NaN."""
        formula = self.formulas[np.isnan(self.margins(point[None], outputs[None])).argmax()]
        values = self._values(point, outputs)
        at = listing(f"{name} = {values[name]:g}" for name in formula.names)
        return ModelError(f"The failure criterion {formula.text!r} is undefined at {at}")

    def _values(self, inputs: Array, outputs: Array) -> dict[str, Any]:
        named_inputs = dict(zip(self.names, inputs, strict=bool(self.names)))
        return self.constants | named_inputs | dict(zip(self.outputs, outputs, strict=True))
