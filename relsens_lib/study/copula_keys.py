"""Reading the key ``copulas`` of a study, whose entries state the dependence of some inputs or fit it to data."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..basics.common import Array
from ..inputs.base import Inputs, Joint, columns_of, reordered
from ..inputs.dependence.copulas import Copula
from ..inputs.nataf import Nataf
from ..inputs.vine import Vine
from .fields import Field
from .measured_columns import Column, read_column

# These families are fitted to the key data. All others are stated by their tau.
_FITTED_FAMILIES: dict[str, Callable[..., Inputs]] = {"vine": Vine.fit, "gaussian": Nataf.fit}


def add_copulas(nataf: Nataf, field: Field, columns: Mapping[str, Column], study_folder: Path) -> Inputs:
    """Return the inputs as independent blocks: one for each copula, and one for the rest with their correlation.

    ``columns`` are the measurements to which marginals were fitted.
    """
    # The correlation matrix has only its diagonal element in the column of an uncorrelated input.
    is_independent = np.count_nonzero(nataf.correlation, axis=0) == 1
    blocks = [_read_copula(entry, nataf, is_independent, columns, study_folder) for entry in field.items()]
    in_copulas = {name for block in blocks for name in block.names}
    if rest := [name for name in nataf.names if name not in in_copulas]:
        places = list(columns_of(nataf, rest))
        marginals, units = _marginals_and_units(nataf, rest)
        blocks.append(Nataf(marginals, nataf.correlation[np.ix_(places, places)], measure=nataf.measure, units=units))
    return reordered(Joint(*blocks), nataf.names)


def _read_copula(
    entry: Field, nataf: Nataf, is_independent: Array, columns: Mapping[str, Column], study_folder: Path
) -> Inputs:
    """Build one copula. Its inputs must be marked in ``is_independent``, and lose that mark here."""
    keys = ("inputs", "family", "tau", "df", "rotation", "data", "missing")
    settings = entry.entries(keys, required=("inputs", "family"))
    names = [item.text() for item in settings["inputs"].items()]
    with entry.locating_errors():
        for j in columns_of(nataf, names):
            if not is_independent[j]:
                raise ValueError(f"{nataf.names[j]!r} has a correlation or a copula already, and can have only one")
            is_independent[j] = False
    marginals, units = _marginals_and_units(nataf, names)
    family = settings["family"].text()

    if fit := _FITTED_FAMILIES.get(family.strip().casefold()):
        if "rotation" in settings:
            raise settings["rotation"].error(f"the family {family} is fitted to data, and so takes no rotation")
        entry.entries(("inputs", "family", "data", "missing"), required=["data"])
        table = _read_rows(settings["data"], settings.get("missing"), names, columns, study_folder)
        with entry.locating_errors():
            return fit(marginals, table, units=units)
    if "data" in settings:
        raise settings["data"].error(f"only the families vine and gaussian are fitted to data, not {family}")
    entry.entries(("inputs", "family", "tau", "df", "rotation"), required=["tau"])
    with entry.locating_errors():
        df = settings["df"].number() if "df" in settings else None
        rotation = settings["rotation"].number() if "rotation" in settings else 0
        return Copula(marginals, family, tau=settings["tau"].number(), df=df, rotation=rotation, units=units)


def _read_rows(
    data: Field, missing: Field | None, names: list[str], columns: Mapping[str, Column], study_folder: Path
) -> pd.DataFrame:
    """Return the joint measurements in the file ``data``, with NaN in each gap.

    An input whose marginal was fitted to the same file keeps its own heading and its own codes for a gap.
    """
    if not data.is_text:
        raise data.error("the data of a copula must be a file, with a column for each of its inputs")
    with data.locating_errors():
        file = data.path(study_folder).resolve()
    table = {}
    for name in names:
        own = columns[name] if name in columns and columns[name].file == file else None
        codes = [*(missing.one_or_more() if missing else []), *(own.codes if own else [])]
        column = read_column(data, own.heading if own else name, codes, study_folder, may_be_empty=True)
        table[name] = pd.Series(column.values, column.rows)
    return pd.DataFrame(table)


def _marginals_and_units(nataf: Nataf, names: list[str]) -> tuple[dict[str, Any], dict[str, str]]:
    marginals = {name: nataf.marginals[name] for name in names}
    units = {name: unit for name, unit in nataf.units.items() if name in names}
    return marginals, units
