"""The failure criterion, which turns a model's inputs, constants and outputs into margins.

It is one formula, such as ``stress > 355``, or one for each named mode. A margin is <= 0 where its formula holds.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.common import Array, listing, number
from ..core.answers import ModelError, checked_names
from .formula import Formula

# A user states the criterion as one formula, or as a mapping from the name of each mode to its formula.
Failure = str | Mapping[str, str]


def checked_constants(constants: Mapping[str, float] | None) -> dict[str, float]:
    """Check that the constants map names to numbers, and return them as a dict."""
    if constants is None:
        return {}
    if not isinstance(constants, Mapping):
        raise ValueError(f"constants must map names to numbers, not {constants!r}")
    return {name: number(value, f"The constant {name!r}") for name, value in constants.items()}


class Criterion:
    """The parsed formulas of ``failure``, which may use the inputs' ``names``, the ``constants`` and the ``outputs``.

    If ``outputs`` is None, every other name in a formula is taken to be an output.

    Attributes
    ----------
    modes : tuple of str
        The names of the failure modes. It is empty for a single formula.
    formulas : list of Formula
        One formula for each mode, or the single formula.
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
        self.names = tuple(names)
        self.constants = checked_constants(constants)
        known_names = [*self.names, *self.constants, *(outputs or ())]
        if repeated := [name for name, times in Counter(known_names).items() if times > 1]:
            raise ValueError(f"{repeated[0]!r} names more than one of the inputs, constants and outputs")

        self.modes = checked_names(failure) if isinstance(failure, Mapping) else ()
        # Formula refuses anything that is not a text, including an empty mapping.
        texts: list[Any] = list(failure.values()) if isinstance(failure, Mapping) and failure else [failure]
        self.formulas = [Formula(text, known_names, allow_other_names=outputs is None) for text in texts]

        used_in_order = dict.fromkeys(name for formula in self.formulas for name in formula.names)
        self.used = set(used_in_order)
        if outputs is None:
            outputs = [name for name in used_in_order if name not in known_names]
        self.outputs = tuple(outputs)
        for formula in self.formulas:
            if all(name in self.constants for name in formula.names):
                raise ValueError(f"The failure criterion {formula.text!r} uses no input and no output")

    def __str__(self) -> str:
        """Return the formulas as one text. It is part of the identity that a journal stores, so it must not change."""
        if not self.modes:
            return self.formulas[0].text
        return "; ".join(f"{mode}: {formula.text}" for mode, formula in zip(self.modes, self.formulas, strict=True))

    def margins(self, x: Array, outputs: Array) -> Array:
        """Return a column of margins for each formula, with NaN where the formula is undefined.

        ``x`` and ``outputs`` each have a row for each point.
        """
        values = self._values_by_name(x.T, outputs.T)
        return np.column_stack([formula.margin(values) for formula in self.formulas])

    def defined_margins(self, x: Array, outputs: Array) -> Array:
        """Return the margins, but raise an error if a formula is undefined at any point."""
        margins = self.margins(x, outputs)
        undefined_rows = np.flatnonzero(np.isnan(margins).any(axis=1))
        if len(undefined_rows):
            raise self.undefined(x[undefined_rows[0]], outputs[undefined_rows[0]])
        return margins

    def undefined(self, point: Array, outputs: Array) -> ModelError:
        """Return the error for a point at which a margin is NaN. It names the formula and the values in it."""
        is_undefined = np.isnan(self.margins(point[None], outputs[None]))
        formula = self.formulas[is_undefined.argmax()]
        values = self._values_by_name(point, outputs)
        used_values = listing(f"{name} = {values[name]:g}" for name in formula.names)
        return ModelError(f"The failure criterion {formula.text!r} is undefined at {used_values}")

    def _values_by_name(self, inputs: Array, outputs: Array) -> dict[str, Any]:
        # A criterion that was given no input names accepts any number of inputs, and uses none of them.
        named_inputs = dict(zip(self.names, inputs, strict=bool(self.names)))
        named_outputs = dict(zip(self.outputs, outputs, strict=True))
        return self.constants | named_inputs | named_outputs
