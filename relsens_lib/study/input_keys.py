"""The keys of a study that state its inputs, its constants and their dependence."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.common import Array
from ..inputs.base import Inputs, Joint, columns_of, dimension, reordered
from ..inputs.copulas import Copula
from ..inputs.families import family_named, parameter_names, plain_name
from ..inputs.laws import marginal
from ..inputs.nataf import MEASURES, Nataf
from .fields import Field
from .files.measurements import read_measurements
from .source import Source

DEPENDENCE_KEYS = ("correlation", "correlation_measure", "copulas")
_INPUT_KEYS = ["distribution", "mean", "cov", "std", "lower", "upper", "point_mass", "data", "column", "value", "unit"]
_LISTS = ("values", "probabilities")


class Variables(NamedTuple):
    """``listed`` has the names of the inputs and of the constants, in the study's order."""

    inputs: Inputs
    constants: dict[str, float]
    listed: tuple[str, ...]


def read_variables(keys: dict[str, Field], base: Path) -> Variables:
    field = keys["inputs"]
    if field.is_text:
        for key in keys.keys() & DEPENDENCE_KEYS:
            raise keys[key].error(f"{key} has no use here, since the inputs are built in Python")
        with field.blamed():
            dimension(inputs := Source(field.verbatim(), base).load())
        return Variables(inputs, {}, inputs.names)
    entries = field.named()
    marginals, constants, units = {}, {}, {}
    for name, entry in entries.items():
        own = entry.entries(_keys_of(entry))
        if "value" in own:
            constants[name] = own["value"].number()
            continue
        if "unit" in own:
            units[name] = own.pop("unit").text()
        marginals[name] = _marginal(entry, own, base)
    if entries and not marginals:
        raise field.error("every input is a constant, so nothing is uncertain")
    with field.blamed():
        independent = Nataf(marginals, units=units)
    return Variables(_dependent(independent, keys), constants, tuple(entries))


def _keys_of(entry: Field) -> list[str]:
    """The keys that an input may have, given its distribution."""
    stated = {key: field for key, field in entry.entries().items() if not field.is_null}
    if "value" in stated:
        return ["value", "unit"]
    if "distribution" not in stated or (name := plain_name(stated["distribution"].text())) == "empirical":
        return _INPUT_KEYS
    if name == "discrete":
        return [*_INPUT_KEYS, *_LISTS]
    with entry.blamed():
        family = family_named(stated["distribution"].text())
    return [*_INPUT_KEYS, *parameter_names(family)] + ["mode"] * (family.name == "triang")


def _marginal(entry: Field, own: dict[str, Field], base: Path) -> Any:
    if not own.keys() & {"distribution", "data"}:
        raise entry.error(f"{entry.key} needs the key 'distribution', with a value, or else data or value")
    if "column" in own and not ("data" in own and own["data"].is_text):
        raise own["column"].error("column has no use here, since data names no file")
    arguments: dict[str, Any] = {"family": own.pop("distribution").text()} if "distribution" in own else {}
    if data := own.pop("data", None):
        arguments["data"] = _data(data, own.pop("column").text() if "column" in own else entry.key, base)
    if mass := own.pop("point_mass", None):
        parts = mass.entries(("value", "probability"), required=("value", "probability"))
        arguments["point_mass"] = parts["value"].number(), parts["probability"].number()
    for key, value in own.items():
        arguments[key] = value.numbers() if key in _LISTS else value.number()
    with entry.blamed():
        return marginal(**arguments)


def _data(field: Field, column: str, base: Path) -> Array:
    if not field.is_text:
        return np.array(field.numbers())
    with field.blamed():
        return read_measurements(field.path(base), column)


def _dependent(independent: Nataf, keys: dict[str, Field]) -> Inputs:
    """The inputs with the study's correlation and copulas."""
    nataf = independent
    if field := keys.get("correlation"):
        measure = keys["correlation_measure"].choice(MEASURES) if "correlation_measure" in keys else "pearson"
        with field.blamed():
            nataf = Nataf(nataf.marginals, _correlation(field, nataf), measure=measure, units=nataf.units)
    elif "correlation_measure" in keys:
        raise keys["correlation_measure"].error("correlation_measure has no use here, since there is no correlation")
    if "copulas" not in keys:
        return nataf
    free = np.count_nonzero(nataf.correlation, axis=0) == 1
    blocks: list[Inputs] = [_copula(entry, nataf, free) for entry in keys["copulas"].items()]
    paired = {name for block in blocks for name in block.names}
    if rest := [name for name in nataf.names if name not in paired]:
        columns = list(columns_of(nataf, rest))
        marginals, units = _parts(nataf, rest)
        blocks.append(Nataf(marginals, nataf.correlation[np.ix_(columns, columns)], measure=nataf.measure, units=units))
    return reordered(Joint(*blocks), nataf.names)


def _copula(entry: Field, nataf: Nataf, free: Array) -> Copula:
    """``free`` marks the inputs that depend on no other so far, and is brought up to date."""
    own = entry.entries(("inputs", "family", "tau", "df"), required=("inputs", "family", "tau"))
    names = [item.text() for item in own["inputs"].items()]
    with entry.blamed():
        for j in columns_of(nataf, names):
            if not free[j]:
                raise ValueError(f"{nataf.names[j]!r} has a correlation or a copula already, and can have only one")
            free[j] = False
        (marginals, units), df = _parts(nataf, names), own["df"].number() if "df" in own else None
        return Copula(marginals, own["family"].text(), tau=own["tau"].number(), df=df, units=units)


def _parts(nataf: Nataf, names: list[str]) -> tuple[dict[str, Any], dict[str, str]]:
    """The marginals and the units of some inputs."""
    units = {name: unit for name, unit in nataf.units.items() if name in names}
    return {name: nataf.marginals[name] for name in names}, units


def _correlation(field: Field, inputs: Inputs) -> Array:
    """A matrix, or a list of [name, name, value]."""
    rows, d = field.items(), len(inputs.names)
    if any(row.is_text for row in rows):
        raise field.error("correlation must be a list of lists: a matrix, or pairs such as [[R, S, 0.3]]")
    if len(rows) == d and all(len(row.items()) == d for row in rows) and rows[0].items()[0].text() not in inputs.names:
        return np.array([[cell.number() for cell in row.items()] for row in rows])
    matrix, seen = np.eye(d), set[frozenset[int]]()
    for place in rows:
        if len(row := place.items()) != 3:
            raise place.error(f"correlation must be a {d} x {d} matrix, or a list of [name, name, value]")
        with place.blamed():
            i, j = columns_of(inputs, [row[0].text(), row[1].text()])
        if frozenset((i, j)) in seen:
            raise place.error(f"the pair {row[0].text()}, {row[1].text()} is repeated")
        seen.add(frozenset((i, j)))
        matrix[i, j] = matrix[j, i] = row[2].number()
    return matrix
