"""Tables made of the variables in NumPy, MATLAB and Octave files. Nothing is unpickled."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io

from ...core.common import Array, listing
from ...core.diagnostics import Diagnostic
from ...core.limits import FEWEST_SAMPLES
from .columns import Wanted, find_columns
from .table import BLOCK_BYTES, Table, check_unpacked_size


def read_npy(path: Path, wanted: Wanted) -> Table:
    try:
        array = np.load(path, allow_pickle=False, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"it is damaged, or holds pickled objects, which are never loaded ({error})") from None
    return _from_variables({field: array[field] for field in array.dtype.names or ()} or {"": array}, wanted)


def read_npz(path: Path, wanted: Wanted) -> Table:
    variables = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive:
            try:
                variables[name] = archive[name]
            except ValueError as error:
                raise ValueError(
                    f"{name} is damaged, or holds pickled objects, which are never loaded ({error}). "
                    "Save numbers with astype(float), and text with astype(str)"
                ) from None
    return _from_variables(variables, wanted)


def read_mat(path: Path, wanted: Wanted) -> Table:
    try:
        check_unpacked_size(sum(8 * np.prod(shape, dtype=float) for _, shape, _ in io.whosmat(path)))
        variables = io.loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise ValueError("MATLAB's format 7.3 is not supported. Save with the option -v7") from None
    except (OSError, TypeError, IndexError, io.matlab.MatReadError) as error:
        raise ValueError(
            f"the file is damaged, or holds a MATLAB object such as a table or a string array ({error}). "
            "Save plain arrays and cell arrays, or use writetable"
        ) from None
    return from_workspace(variables, wanted)


def from_workspace(workspace: Mapping[str, Any], wanted: Wanted) -> Table:
    """The table in MATLAB's or Octave's variables. A struct is a dict, and an array of structs is a list of dicts."""
    arrays: dict[str, Array] = {}
    others: dict[str, Array] = {}
    for name, value in _fields(workspace):
        if isinstance(value, str):
            value = np.array(re.split(r"[,;\s]+", value.strip()))  # "S, R" may name the columns
        if isinstance(value, list):
            others[name] = np.fromiter(value, object)
        elif not isinstance(value, np.ndarray):
            others.setdefault(name, np.array(None))
        elif name in arrays and max(value.size, arrays[name].size) >= FEWEST_SAMPLES:
            raise ValueError(f"more than one variable or field is called {name}, which is ambiguous. Keep one")
        else:
            arrays[name] = value
    return _from_variables(others | arrays, wanted)


def _fields(struct: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The values, however deep in structs. An array of structs gives a list for each field."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _fields(value)
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            yield from ((field, [entry.get(field) for entry in value]) for field in value[0])
        elif not name.startswith("__"):
            yield name, value


def _as_column(array: Array) -> Array | None:
    """The array if it is a vector of numbers, or a long one of single cells; a short one is a list of names."""
    if array.ndim != 1 or array.dtype.kind not in "fiubUSO":
        return None
    if array.dtype.kind in "fiu":
        return array
    if len(array) < FEWEST_SAMPLES or (array.dtype.kind == "O" and not all(map(np.isscalar, array))):
        return None
    return np.char.decode(array, "latin-1") if array.dtype.kind == "S" else array


def _from_variables(variables: Mapping[str, Array], wanted: Wanted) -> Table:
    """Either one vector per input, or one matrix, whose columns a list of text may name."""
    arrays = {name: np.squeeze(array) for name, array in variables.items()}
    vectors = {name: column for name, array in arrays.items() if (column := _as_column(array)) is not None}
    roles = {list(arrays)[j]: role for role, columns in wanted.roles_in(list(arrays)).items() for j in columns}
    found = {label: list(vectors)[j] for label, (j, *_) in find_columns(list(vectors), wanted.labels).items()}
    if len(found) == len(wanted.labels):
        header, columns, n = list[str](), list[Array](), len(vectors[found[wanted.labels[0]]])
    else:
        beside = [name for name in wanted.responses if wanted.given.get(name, name) in found]
        others = {name: array for name, array in arrays.items() if name not in roles}
        own, header, matrix = _matrix(others, wanted.without(beside))
        columns, n = list(matrix.T), len(matrix)
        vectors.pop(own, None)
    warnings = []
    for name in (*found.values(), *roles):
        if name in vectors and len(vectors[name]) != n:
            raise ValueError(f"{name} has {len(vectors[name])} values, but there are {n} samples")
        if name in roles and name not in vectors:
            problem = f"The variable {name} is not a vector with one number or label for each of the {n:,} samples"
            if roles[name] in wanted.role_labels:
                raise ValueError(problem)
            message = f"{problem}, and was not used. If that is right, set {roles[name]} to None in columns"
            warnings.append(Diagnostic.warning("unused_column", message))
    vectors = {name: vector for name, vector in vectors.items() if len(vector) == n}
    return Table([*header, *vectors], _blocks([*columns, *vectors.values()]), "row", warnings=warnings)


def _matrix(arrays: Mapping[str, Array], wanted: Wanted) -> tuple[str, list[str], Array]:
    """The name of the one matrix that fits, its header, and the matrix with a row for each sample."""
    d = len(wanted.labels)
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu"}
    texts = [np.char.strip(a.ravel().astype(str)).tolist() for a in arrays.values() if a.dtype.kind in "US"]
    texts += [[str(cell).strip() for cell in a.ravel()] for a in arrays.values() if a.dtype.kind == "O" and a.ndim]
    labels = next((text for text in texts if wanted.all_in(text)), None)
    width = len(labels) if labels else d
    matrices = {name: a for name, a in numeric.items() if a.ndim == 2 and width in a.shape}
    matrices = {name: a for name, a in matrices.items() if max(a.shape) >= FEWEST_SAMPLES} or matrices
    if d == len(numeric) == 1:
        matrices = {name: array[:, None] for name, array in numeric.items() if array.ndim == 1} or matrices
    if len(matrices) != 1:
        shapes = listing(f"{name} {array.shape}".strip() for name, array in numeric.items()) or "no real numbers"
        raise ValueError(
            f"expected a vector for each of {listing(wanted.labels)}, or exactly one matrix with {width} columns, "
            f"but found {shapes}"
        )
    if not labels and (other := next((text for text in texts if len(text) == d > 1), None)):
        raise wanted.no_header([(0, other)], "the list of names")
    if not labels and wanted.responses:
        raise ValueError(f"the matrix has no list of names, and there is no vector {listing(wanted.responses)}")
    if not labels and tuple(wanted.labels) != wanted.names:
        raise ValueError("the matrix has no list of names, so the option columns cannot find the inputs in it")
    name, matrix = matrices.popitem()
    return name, labels or wanted.labels, matrix if matrix.shape[1] == width else matrix.T


def _blocks(columns: Sequence[Array]) -> Iterator[pd.DataFrame]:
    n, height = len(columns[0]), max(1, BLOCK_BYTES // len(columns))
    for start in range(0, n, height):
        parts = [column[start : start + height] for column in columns]
        native = [part.astype(part.dtype.newbyteorder("=")) for part in parts]  # pandas takes no other byte order
        yield pd.DataFrame(dict(enumerate(native)), index=range(start + 1, min(n, start + height) + 1))
