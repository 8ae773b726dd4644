"""An input model in words and numbers, by which a reader can tell that it was understood."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..core.common import Array, listing
from ..core.silence import silenced
from .altered import Truncated, WithPointMass
from .base import Block, Inputs, blocks_of, even_points
from .families import BOUNDED, POSITIVE, shape_names, usual_name
from .marginal import Marginal
from .measured import Empirical

LEVELS = {"5% quantile": 0.05, "median": 0.5, "95% quantile": 0.95}
MOST_LINKS = 15  # between inputs that are listed, which is all of them for six inputs
MOST_VALUES = 8  # of a discrete input that are listed


def inputs_table(inputs: Inputs) -> pd.DataFrame:
    """Each input's distribution, unit, mean, standard deviation and quantiles, as text."""
    describe = _Describer(inputs)
    rows = {
        name: describe.row(block, columns, j)
        for block, columns in blocks_of(inputs)
        for j, name in enumerate(block.names)
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["distribution", "unit", "mean", "std", *LEVELS])
    return table.loc[list(inputs.names)]


def dependence(inputs: Inputs) -> list[str]:
    """A phrase for each link between inputs, cut short if there are many."""
    links = [phrase for block, _ in blocks_of(inputs) for phrase in block.dependence()]
    if len(links) > MOST_LINKS + 1:
        links[MOST_LINKS:] = [f"There are {len(links) - MOST_LINKS:,} further links"]
    return links


class _Describer:
    """The figures are exact for an input without parents, and otherwise come from Sobol' points."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    @cached_property
    def _points(self) -> Array:
        return even_points(self._inputs)

    def row(self, block: Block, columns: list[int], j: int) -> list[str]:
        levels = np.array([*LEVELS.values()])
        if parents := block.parents(j):
            x = self._points[:, columns]
            name = f"{_family_name(block.own_law(j, x[:1]))}, given {listing(parents)}"
            mean, std, quantiles = x[:, j].mean(), x[:, j].std(), np.quantile(x[:, j], levels)
        else:
            law = block.own_law(j, np.empty((0, len(columns))))
            with silenced():  # SciPy's, about a moment that does not exist
                name, mean, std, quantiles = law_name(law), law.dist.mean(), law.std(), law.value(ndtri(levels))
        figures = [_four_digits(value, spread=np.ptp(quantiles)) for value in (mean, std, *quantiles)]
        return [name, self._inputs.units.get(block.names[j], ""), *figures]


def _four_digits(value: float, spread: float) -> str:
    """Or more, where the spread is too narrow to show in four."""
    if not np.isfinite(value):
        return "none"
    if abs(value) < 1e-9 * spread:
        return "0"
    digits = int(np.clip(np.ceil(np.log10(abs(value) / spread)) + 2, 4, 12)) if value and spread else 4
    return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"


def law_name(law: Marginal) -> str:
    """The family, with whatever the mean and the standard deviation do not tell of it."""
    family, parameters = law.family, law.parameters()
    if isinstance(family, WithPointMass):
        return f"{family.at:g} with probability {family.chance:g}, else {_with_moments(family.law)}"
    if isinstance(family, Truncated):
        cuts = [f"below {family.a:g}"] if family.a > family.law.lower else []
        cuts += [f"above {family.b:g}"] if family.b < family.law.upper else []
        return f"{_with_moments(family.law)}, cut off {' and '.join(cuts) or 'nowhere'}"
    if isinstance(family, Empirical):
        return f"{family.measurements} measurements from {law.lower:g} to {law.upper:g}"
    if hasattr(family, "xk"):
        chances = (f"{value:g} ({chance:.3g})" for value, chance in zip(family.xk, family.pk, strict=True))
        return f"discrete: {listing(chances, MOST_VALUES)}"
    if not parameters:
        return _family_name(law)
    if family.name in POSITIVE:
        return _family_name(law) + (f" from {law.lower:g}" if law.lower else "")
    shapes = "".join(f", {name} = {parameters[name]:.4g}" for name in shape_names(family))
    return _family_name(law) + (f" from {law.lower:g} to {law.upper:g}" if family.name in BOUNDED else "") + shapes


def _with_moments(law: Marginal) -> str:
    return f"{law_name(law)} (mean {law.dist.mean():.4g}, std {law.std():.4g})"


def _family_name(law: Marginal) -> str:
    return usual_name(law.family) if law.parameters() else type(law.dist).__name__
