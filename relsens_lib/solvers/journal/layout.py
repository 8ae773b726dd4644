"""How the points of an external program are stored and recognised.

A program's call is known by its *key*, which is the numbers in the fields of its deck. So the order of the inputs does
not matter, and nor does an input that only the failure criterion uses. Any other model sees the whole point, which is
then its own key.
"""

from dataclasses import dataclass

import numpy as np

from ...basics.common import Array
from ...core.answers import ModelError
from ...inputs.base import Inputs, from_natural
from ..external.template import Field
from .recorder import rearranged

# Inputs are drawn this many times as widely as they scatter, to reach towards failure.
_SPREAD_OF_DRAWS = 1.5
# So many such draws span about five standard deviations to each side.
_DRAWS_FOR_RANGE = 2000


@dataclass(frozen=True)
class Layout:
    """The names of a program's ``inputs``, those of the ``stored`` coordinates, and the ``fields`` of its inputs.

    All are empty for any other model.
    """

    inputs: tuple[str, ...] = ()
    stored: tuple[str, ...] = ()
    fields: tuple[Field, ...] = ()

    def to_stored(self, x: Array) -> Array:
        return rearranged(x, self.inputs, self.stored)

    def from_stored(self, points: Array) -> Array:
        return rearranged(points, self.stored, self.inputs)

    def keys(self, x: Array) -> Array:
        """Return the key of each row of ``x``."""
        if not self.fields:
            return x
        keys = rearranged(x, self.inputs, tuple(field.name for field in self.fields))
        for j, field in enumerate(self.fields):
            if field.format:
                keys[:, j] = [_as_written(field, value) for value in keys[:, j].tolist()]
        return keys

    def completed(self, x: Array, inputs: Inputs) -> Array:
        """Draw each input that is in no field, where stored points lack it or have it from a distant distribution.

        Any value will do, since it changes no output. A row gets the same in every run, so that runs can be resumed.
        """
        is_unseen = ~np.isin(self.inputs, [field.name for field in self.fields])
        if not is_unseen.any():
            return x
        normals = np.random.default_rng(0).standard_normal((_DRAWS_FOR_RANGE + len(x), len(self.inputs)))
        for_range, drawn = np.split(from_natural(inputs, _SPREAD_OF_DRAWS * normals), [_DRAWS_FOR_RANGE])
        is_in_range = (for_range.min(axis=0) <= x) & (x <= for_range.max(axis=0))
        return np.where(is_unseen & ~is_in_range, drawn, x)


def _as_written(field: Field, value: float) -> float:
    try:
        return float(field.written(value))
    except ModelError:
        # The call itself reports that the value does not fit.
        return value
