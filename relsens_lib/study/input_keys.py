"""Reading the keys of a study that state its inputs, its constants and the dependence between the inputs."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic, sending_warnings_to, warn
from ..inputs.base import Inputs, columns_of, dimension
from ..inputs.dependence.gaussian import MEASURES
from ..inputs.laws import marginal
from ..inputs.marginals.families import family_named, parameter_names, plain_name
from ..inputs.nataf import Nataf
from .copula_keys import add_copulas
from .fields import Field
from .measured_columns import Column, check_independence, read_column
from .source import SourceObject

DEPENDENCE_KEYS = ("correlation", "correlation_measure", "copulas")
_INPUT_KEYS = [
    *("distribution", "mean", "cov", "std", "lower", "upper", "point_mass", "max_of", "min_of"),
    *("data", "column", "missing", "censored_below", "censored_above", "value", "unit"),
]
# A discrete distribution also has these keys, each of which holds a list of numbers.
_DISCRETE_KEYS = ("values", "probabilities")


class Variables(NamedTuple):
    """The random inputs and the constants of a study. ``all_names`` has the names of both, in the study's order."""

    inputs: Inputs
    constants: dict[str, float]
    all_names: tuple[str, ...]


def read_variables(keys: dict[str, Field], study_folder: Path) -> Variables:
    """Read the inputs and the constants from the top-level ``keys`` of a study."""
    field = keys["inputs"]
    if field.is_text:
        inputs = _load_python_inputs(keys, study_folder)
        return Variables(inputs, {}, inputs.names)
    entries = field.named_entries()
    marginals = {}
    constants = {}
    units = {}
    columns = {}
    for name, entry in entries.items():
        settings = entry.entries(_allowed_keys(entry))
        if "value" in settings:
            constants[name] = settings["value"].number()
            continue
        if "unit" in settings:
            units[name] = settings.pop("unit").text()
        column = _read_measurements(entry, settings, study_folder)
        marginals[name] = _read_marginal(entry, settings, column)
        if column:
            columns[name] = column
    if entries and not marginals:
        raise field.error("every input is a constant, so nothing is uncertain")
    with field.locating_errors():
        independent = Nataf(marginals, units=units)
    correlated = _add_correlation(independent, keys)
    inputs = add_copulas(correlated, keys["copulas"], columns, study_folder) if "copulas" in keys else correlated
    warn(*check_independence(columns, _declared_pairs(correlated, keys)))
    return Variables(inputs, constants, tuple(entries))


def _declared_pairs(nataf: Nataf, keys: dict[str, Field]) -> set[frozenset[str]]:
    """Return the pairs of inputs that have a correlation or a copula, or that are listed with a correlation of 0."""
    pairs = [[nataf.names[i], nataf.names[j]] for i, j in np.argwhere(nataf.correlation)]
    if "correlation" in keys:
        pairs += [[cell.text() for cell in row.items()[:2]] for row in keys["correlation"].items()]
    if "copulas" in keys:
        for entry in keys["copulas"].items():
            pairs += map(list, combinations([name.text() for name in entry.entries()["inputs"].items()], 2))
    return set(map(frozenset, pairs))


def _load_python_inputs(keys: dict[str, Field], study_folder: Path) -> Inputs:
    """Load the input model that a study names as ``inputs: model.py:inputs``."""
    for key in DEPENDENCE_KEYS:
        if key in keys:
            raise keys[key].error(f"{key} has no use here, since the inputs are built in Python")
    field = keys["inputs"]
    with field.locating_errors():
        inputs = SourceObject(field.literal_text(), study_folder).load()
        # This refuses an object that is not an input model.
        dimension(inputs)
    return inputs


def _allowed_keys(entry: Field) -> list[str]:
    """Return the keys that one input may have, which depend on its distribution."""
    stated = {key: field for key, field in entry.entries().items() if not field.is_null}
    if "value" in stated:
        return ["value", "unit"]
    if "distribution" not in stated:
        return _INPUT_KEYS
    distribution = stated["distribution"].text()
    if plain_name(distribution) == "empirical":
        return _INPUT_KEYS
    if plain_name(distribution) == "discrete":
        return [*_INPUT_KEYS, *_DISCRETE_KEYS]
    with entry.locating_errors():
        family = family_named(distribution)
    allowed = [*_INPUT_KEYS, *parameter_names(family)]
    if family.name == "triang":
        allowed.append("mode")
    return allowed


def _read_measurements(entry: Field, settings: dict[str, Field], study_folder: Path) -> Column | None:
    """Take the keys that say where an input's measurements are out of its ``settings``, and read those."""
    data, heading, missing = (settings.pop(key, None) for key in ("data", "column", "missing"))
    if heading and not (data and data.is_text):
        raise heading.error("column has no use here, since data names no file")
    if missing and not data:
        raise missing.error("missing has no use without data")
    codes = missing.one_or_more() if missing else []
    return read_column(data, heading.text() if heading else entry.key, codes, study_folder) if data else None


def _read_marginal(entry: Field, settings: dict[str, Field], column: Column | None) -> Any:
    """Build the distribution of one input, by turning its ``settings`` into the arguments of ``marginal``."""
    if "distribution" not in settings and not column:
        raise entry.error(f"{entry.key} needs the key 'distribution', with a value, or else data or value")
    arguments: dict[str, Any] = {"data": column.values, "missing": np.nan} if column else {}
    if distribution := settings.pop("distribution", None):
        arguments["family"] = distribution.text()
    if point_mass := settings.pop("point_mass", None):
        parts = point_mass.entries(("value", "probability"), required=("value", "probability"))
        arguments["point_mass"] = parts["value"].number(), parts["probability"].number()
    for key, field in settings.items():
        arguments[key] = field.numbers() if key in _DISCRETE_KEYS else field.number()
    # A warning must say which of the study's inputs it is about.
    found: list[Diagnostic] = []
    with entry.locating_errors(), sending_warnings_to(found.append):
        dist = marginal(**arguments)
    warn(*(warning._replace(message=f"Input {entry.key}: {warning.message}") for warning in found))
    if column:
        dist.from_data = replace(dist.from_data, notes=tuple(column.notes))
    return dist


def _add_correlation(independent: Nataf, keys: dict[str, Field]) -> Nataf:
    """Return the inputs with the study's correlation, if it states one."""
    measure_field = keys.get("correlation_measure")
    if "correlation" not in keys:
        if measure_field:
            raise measure_field.error("correlation_measure has no use here, since there is no correlation")
        return independent
    measure = measure_field.choice(MEASURES) if measure_field else "pearson"
    with keys["correlation"].locating_errors():
        matrix = _read_correlation(keys["correlation"], independent)
        return Nataf(independent.marginals, matrix, measure=measure, units=independent.units)


def _read_correlation(field: Field, inputs: Inputs) -> Array:
    """Return the correlation matrix, which the study gives in full or as a list of [name, name, value]."""
    rows = field.items()
    d = len(inputs.names)
    if any(row.is_text for row in rows):
        raise field.error("correlation must be a list of lists: a matrix, or pairs such as [[R, S, 0.3]]")
    is_square = len(rows) == d and all(len(row.items()) == d for row in rows)
    # Three pairs among three inputs are square too, but they begin with a name.
    if is_square and rows[0].items()[0].text() not in inputs.names:
        return np.array([[cell.number() for cell in row.items()] for row in rows])

    matrix = np.eye(d)
    seen_pairs: set[frozenset[int]] = set()
    for row in rows:
        if len(row.items()) != 3:
            raise row.error(f"correlation must be a {d} x {d} matrix, or a list of [name, name, value]")
        first, second, value = row.items()
        with row.locating_errors():
            i, j = columns_of(inputs, [first.text(), second.text()])
        if frozenset((i, j)) in seen_pairs:
            raise row.error(f"the pair {first.text()}, {second.text()} is repeated")
        seen_pairs.add(frozenset((i, j)))
        matrix[i, j] = matrix[j, i] = value.number()
    return matrix
