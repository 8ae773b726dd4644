"""A lever is the mean or the spread of one input or group, which a study can be advised to change.

An input is changed in the parameters in which the study states it, and is then built from those. So the advised numbers
are the very ones that were tried, and can be typed in as they are.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..basics.diagnostics import sending_warnings_to
from ..inputs import laws
from ..inputs.base import Inputs, blocks_of
from ..inputs.marginals.altered import Altered
from ..inputs.marginals.families import POSITIVE_FAMILIES, parameter_names
from ..inputs.marginals.marginal import Marginal
from ..inputs.marginals.moments import stated_moments, with_moments

# A mean is moved by at most this share of itself. If its standard deviation stays as it is, the mean of one input may
# also move by this many of those.
MOST_CHANGE_OF_MEAN = 0.5
MOST_DEVIATIONS = 4.0
# A spread is changed by at most this share of itself.
MOST_CHANGE_OF_SPREAD = 0.8
# A parameter that changes by less than this share has only been rounded.
_UNCHANGED = 1e-9


@dataclass(frozen=True)
class Lever:
    """The ``kind`` of moment, "mean" or "std", of the ``members`` of a group, or of one input, by column.

    A *change* of the lever is a multiple of the present moment. For the mean of one input, it is a multiple of the
    standard deviation if that is larger, so that a mean of 0 can move too.
    """

    label: str
    kind: str
    members: Mapping[int, Marginal]

    @property
    def is_group(self) -> bool:
        """Whether the lever moves several inputs, each by the same factor."""
        return len(self.members) > 1

    @property
    def most_change(self) -> float:
        """The largest change that is tried."""
        if self.kind == "std":
            return MOST_CHANGE_OF_SPREAD
        if self.is_group or _scales_with_mean(*self.members.values()):
            return MOST_CHANGE_OF_MEAN
        return max(MOST_CHANGE_OF_MEAN, MOST_DEVIATIONS * self.one_deviation)

    @property
    def one_deviation(self) -> float:
        """The change that moves the moment of no member by more than one standard deviation."""
        if self.kind == "std":
            return 1.0
        return min(std / max(abs(mean), std) for mean, std in map(stated_moments, self.members.values()))

    def values_after(self, change: float) -> dict[str, tuple[float, float]]:
        """Return the present and the new value of each parameter that changes. A group has only its ``factor``."""
        if self.is_group:
            return {"factor": (1.0, _rounded_to_change(1.0, 1 + change))}
        (marginal,) = self.members.values()
        mean, std = stated_moments(marginal)
        if self.kind == "std":
            moved = with_moments(marginal, mean, std * (1 + change))
        elif _scales_with_mean(marginal):
            moved = with_moments(marginal, mean * (1 + change), std * (1 + change))
        else:
            moved = with_moments(marginal, mean + change * max(abs(mean), std), std)
        before, after = _describe(marginal), _describe(moved)
        if not _stated(marginal):
            # Both moments are needed to state such an input anew. A thousandth of its spread is precise enough.
            digits = 3 - math.floor(math.log10(std))
            return {key: (round(before[key], digits), round(after[key], digits)) for key in ("mean", "std")}
        return {
            key: (float(value), _rounded_to_change(value, after[key]))
            for key, value in _stated(marginal).items()
            # A bound that is not the end of the family itself is a cut, which stays where it is.
            if key in before and math.isclose(value, before[key], rel_tol=1e-6, abs_tol=_UNCHANGED * std)
            if not math.isclose(before[key], after[key], rel_tol=_UNCHANGED, abs_tol=0)
        }

    def inputs_after(self, inputs: Inputs, change: float) -> Inputs:
        """Return the input model with the ``values_after`` this change. A ValueError says that it is impossible."""
        values = {key: new for key, (_, new) in self.values_after(change).items()}
        blocks = []
        for block, columns in blocks_of(inputs):
            for place, j in enumerate(columns):
                if j in self.members:
                    block = block.restated(place, self._marginal_with(self.members[j], values))
            blocks.append(block)
        return Inputs(inputs.names, blocks)

    def _marginal_with(self, marginal: Marginal, values: dict[str, float]) -> Marginal:
        mean, std = stated_moments(marginal)
        if self.is_group:
            factor = values["factor"]
            scales_std = self.kind == "std" or _scales_with_mean(marginal)
            return with_moments(marginal, mean * (factor if self.kind == "mean" else 1), std * (factor**scales_std))
        if stated := _stated(marginal):
            # Any warning about these parameters was given when the study was read.
            with sending_warnings_to(lambda _: None):
                return Marginal(marginal.name, laws.marginal(**{**stated, **values}))
        return with_moments(marginal, values["mean"], values["std"])


def _stated(marginal: Marginal) -> dict[str, Any]:
    """Return the arguments from which the input was built. There are none if it was fitted, or came from SciPy."""
    return getattr(marginal.dist, "stated", {})


def _original(marginal: Marginal) -> Marginal:
    """Return the distribution before any cut, point mass or extreme of draws."""
    return _original(marginal.family.original) if isinstance(marginal.family, Altered) else marginal


def _scales_with_mean(marginal: Marginal) -> bool:
    """Tell whether a new mean keeps the c.o.v., as it does if that is stated, or the scale of a positive family."""
    stated = _stated(marginal)
    if not stated or "mean" in stated:
        return "cov" in stated
    original = _original(marginal)
    return original.family.name in POSITIVE_FAMILIES and original.lower == 0


def _describe(marginal: Marginal) -> dict[str, float]:
    """Return the value of each key by which this distribution could be stated."""
    original = _original(marginal)
    mean, std = stated_moments(original)
    values = {"mean": mean, "std": std, "cov": std / abs(mean) if mean else math.inf}
    if parameters := original.parameters():
        values |= {key: float(parameters[name]) for key, name in parameter_names(original.family).items()}
        values |= {"lower": float(original.lower), "upper": float(original.upper)}
        if original.family.name == "lognorm":
            values["mu"] = math.log(parameters["scale"])
        if original.family.name == "triang":
            values["mode"] = float(parameters["loc"] + parameters["c"] * parameters["scale"])
    return values


def _rounded_to_change(before: float, after: float) -> float:
    """Round a new value so that its change keeps two or three digits."""
    return round(after, 1 - math.floor(math.log10(abs(after - before) / 3))) if after != before else after
