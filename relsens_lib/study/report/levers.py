"""A change of one input's mean or standard deviation, in the terms in which the study states that input.

An elasticity to a mean holds the standard deviation fixed. But if the study gives the spread as a c.o.v., then typing
in a new mean changes the standard deviation in proportion, and the two elasticities add up.
"""

import math
from dataclasses import dataclass

from ...core.display.rounding import roughly
from ...core.index import Index
from ...core.run import Run
from ...inputs.base import marginals_of
from ...inputs.description import inputs_table
from ...inputs.moments import is_altered, is_stated_by_cov, stated_moments
from ..summary import Summary

MOMENT_NAMES = {"mean": "mean", "std": "standard deviation"}
# A new value is written with so many digits that rounding it changes pf by at most five times this share.
_PF_PRECISION = 0.002


@dataclass(frozen=True)
class Lever:
    """The mean or the standard deviation of one input.

    Attributes
    ----------
    kind : {"mean", "std"}
        The moment that is changed.
    elasticity : float
        The relative change of pf for a relative change of that moment.
    scales_input : bool
        Whether both moments change in proportion.
    """

    name: str
    kind: str
    elasticity: float
    scales_input: bool
    mean: float
    std: float
    unit: str
    is_altered: bool

    @classmethod
    def of(cls, run: Run, summary: Summary, row: Index) -> "Lever":
        """Make the lever that belongs to one of the summary's elasticities."""
        assert summary.elasticities
        name = row.input
        marginal = marginals_of(run.inputs).get(run.inputs.names.index(name))
        if marginal:
            mean, std = stated_moments(marginal)
        else:
            mean, std = map(float, inputs_table(run.inputs).loc[name, ["mean", "std"]])
        to_std = [other.estimate for other in summary.elasticities.rows if (other.input, other.kind) == (name, "std")]
        scales_input = bool(row.kind == "mean" and to_std and marginal and is_stated_by_cov(marginal))
        elasticity = row.estimate + (to_std[0] if scales_input else 0)
        unit = run.inputs.units.get(name, "")
        return cls(name, row.kind, elasticity, scales_input, mean, std, unit, bool(marginal and is_altered(marginal)))

    def __str__(self) -> str:
        return f"the {MOMENT_NAMES[self.kind]} of {self.name}"

    def moments_after(self, relative_change: float) -> tuple[float, float]:
        """Return the mean and the standard deviation after a relative change of the lever."""
        factor = 1 + relative_change
        moves_std = self.kind == "std" or self.scales_input
        return self.mean * factor if self.kind == "mean" else self.mean, self.std * factor if moves_std else self.std

    def describe_new_value(self, relative_change: float) -> str:
        """Give the value after a change, with enough digits to type it into the study."""
        mean, std = self.moments_after(relative_change)
        value = mean if self.kind == "mean" else std
        digits = max(math.ceil(math.log10(abs(self.elasticity) / _PF_PRECISION)), 2)
        return f"{float(f'{value:.{digits}g}'):.12g} {self.unit}".strip()

    def extrapolate(self, linear_change: float) -> float:
        """Turn a relative change from the slope of the reliability index into a better guess.

        If the whole input is scaled, that index is nearer to linear in the logarithm of the scale than in the scale.
        """
        return math.expm1(min(linear_change, 1)) if self.scales_input else linear_change

    def describe_change(self, relative_change: float) -> str:
        """Give the direction and the size of a change, and what stays fixed, as in "up by about 8 MPa (20%), ..."."""
        step = relative_change * (self.mean if self.kind == "mean" else self.std)
        direction = "up" if step > 0 else "down"
        size = f"{roughly(abs(step))} {self.unit}".strip()
        remark = " of one draw, before any cut or point mass" if self.is_altered else ""
        if self.scales_input:
            fixed = f"its c.o.v. kept at {self.std / abs(self.mean):.3g}"
        elif self.kind == "mean":
            fixed = f"its standard deviation kept at {self.std:.4g} {self.unit}".strip()
        else:
            fixed = f"its mean kept at {self.mean:.4g} {self.unit}".strip()
        return f"{direction} by about {size} ({roughly(100 * abs(relative_change))}%{remark}), with {fixed}"
