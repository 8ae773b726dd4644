"""An input model in words and numbers, from which a user can check that it is what they meant."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..basics.common import Array, listing
from ..basics.threads import silenced
from .base import Block, Inputs, blocks_of, even_points
from .fitting.fitted_blocks import FittedBlock
from .fitting.measured import Empirical
from .marginals.altered import Truncated, WithPointMass
from .marginals.extremes import Extreme
from .marginals.families import BOUNDED_FAMILIES, POSITIVE_FAMILIES, describe_parameters, shape_names, usual_name
from .marginals.marginal import Marginal

# The table shows these quantiles of each input.
_QUANTILE_LEVELS = {"5% quantile": 0.05, "median": 0.5, "95% quantile": 0.95}
# This many links between inputs are listed, which covers all the pairs of six inputs.
_MOST_LISTED_LINKS = 15
# At most this many values of a discrete input are listed.
_MOST_LISTED_VALUES = 8


def inputs_table(inputs: Inputs) -> pd.DataFrame:
    """Return each input's distribution, unit, mean, standard deviation and quantiles, as text."""
    # Only an input with parents needs the Sobol' points, so they are computed on first use.
    sobol_points = cache(lambda: even_points(inputs))
    rows = {}
    for block, columns in blocks_of(inputs):
        for j, name in enumerate(block.names):
            distribution, *figures = _summarise(block, columns, j, sobol_points)
            rows[name] = [distribution, inputs.units.get(name, ""), *figures]
    headings = ["distribution", "unit", "mean", "std", *_QUANTILE_LEVELS]
    return pd.DataFrame.from_dict(rows, orient="index", columns=headings).loc[list(inputs.names)]


def dependence(inputs: Inputs) -> list[str]:
    """Describe each link between inputs in a phrase. A long list is cut short."""
    blocks = [block for block, _ in blocks_of(inputs)]
    links = [
        f"The dependence of {listing(each.names)} was fitted to {each.rows}"
        for each in blocks
        if isinstance(each, FittedBlock)
    ]
    links += [phrase for block in blocks for phrase in block.dependence()]
    if len(links) > _MOST_LISTED_LINKS + 1:
        links[_MOST_LISTED_LINKS:] = [f"There are {len(links) - _MOST_LISTED_LINKS:,} further links"]
    return links


def _summarise(block: Block, columns: list[int], j: int, sobol_points: Callable[[], Array]) -> list[str]:
    """Return the distribution, mean, standard deviation and quantiles of the block's input j, as text.

    The figures are exact for an input without parents. For one with parents, they come from the Sobol' points.
    """
    levels = np.array(list(_QUANTILE_LEVELS.values()))
    if parents := block.parents(j):
        x = sobol_points()[:, columns]
        distribution = f"{_family_name(block.own_law(j, x[:1]))}, given {listing(parents)}"
        mean = x[:, j].mean()
        std = x[:, j].std()
        quantiles = np.quantile(x[:, j], levels)
    else:
        marginal = block.own_law(j, np.empty((0, len(columns))))
        # SciPy warns of a moment that does not exist. The table says "none" instead.
        with silenced():
            distribution = _describe(marginal)
            mean = marginal.dist.mean()
            std = marginal.std()
            quantiles = marginal.value(ndtri(levels))
    spread = np.ptp(quantiles)
    return [distribution, *(_format_figure(value, spread) for value in (mean, std, *quantiles))]


def _format_figure(value: float, spread: float) -> str:
    """Write a value with four significant digits, or with more if four would not show the input's ``spread``."""
    if not np.isfinite(value):
        return "none"
    if abs(value) < 1e-9 * spread:
        return "0"
    digits = 4
    if value and spread:
        digits = int(np.clip(np.ceil(np.log10(abs(value) / spread)) + 2, 4, 12))
    rounded = float(f"{value:.{digits}g}")
    # Room for six digits keeps a number such as 12340 from being written with an exponent.
    return f"{rounded:.{max(digits, 6)}g}"


def _describe(marginal: Marginal) -> str:
    """Name the family, and add whatever the mean and the standard deviation do not tell about the distribution."""
    family = marginal.family
    if isinstance(family, WithPointMass):
        otherwise = _describe_with_moments(family.original)
        return f"{family.mass_value:g} with probability {family.mass_probability:g}, else {otherwise}"
    if isinstance(family, Truncated):
        cuts = []
        if family.a > family.original.lower:
            cuts.append(f"below {family.a:g}")
        if family.b < family.original.upper:
            cuts.append(f"above {family.b:g}")
        return f"{_describe_with_moments(family.original)}, cut off {' and '.join(cuts) or 'nowhere'}"
    if isinstance(family, Extreme):
        which = "greatest" if family.is_greatest else "least"
        return f"{which} of {family.draws:,} draws of {_describe_with_moments(family.original)}"
    if isinstance(family, Empirical):
        return f"{family.measurements} measurements from {marginal.lower:g} to {marginal.upper:g}"
    # SciPy keeps the values and the probabilities of a tabulated discrete distribution in xk and pk.
    if hasattr(family, "xk"):
        entries = (f"{value:g} ({probability:.3g})" for value, probability in zip(family.xk, family.pk, strict=True))
        return f"discrete: {listing(entries, _MOST_LISTED_VALUES)}"

    text = _family_name(marginal)
    parameters = marginal.parameters()
    if not parameters:
        return text
    if family.name in POSITIVE_FAMILIES:
        return f"{text} from {marginal.lower:g}" if marginal.lower else text
    if family.name in BOUNDED_FAMILIES:
        text += f" from {marginal.lower:g} to {marginal.upper:g}"
    shapes = describe_parameters(family, {name: parameters[name] for name in shape_names(family)})
    return f"{text}, {shapes}" if shapes else text


def _describe_with_moments(marginal: Marginal) -> str:
    return f"{_describe(marginal)} (mean {marginal.dist.mean():.4g}, std {marginal.std():.4g})"


def _family_name(marginal: Marginal) -> str:
    """Return the usual name of a frozen distribution's family, or the class name for SciPy's newer interface."""
    return usual_name(marginal.family) if marginal.parameters() else type(marginal.dist).__name__
