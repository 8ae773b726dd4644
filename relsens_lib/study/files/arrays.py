"""Making a table from the variables in a NumPy, MATLAB or Octave file.

The samples are either one vector for each input, or one matrix whose columns a list of names may label. Other vectors
of the same length become further columns. Nothing is unpickled, since that could run code.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io

from ...basics.common import Array, listing
from ...basics.diagnostics import Diagnostic
from ...basics.limits import FEWEST_SAMPLES
from .columns import WantedColumns, find_columns
from .table import BLOCK_BYTES, Table, check_unpacked_size

# A single string may list the names of the columns. This matches what separates them, such as ", " in "S, R".
_NAME_SEPARATOR = re.compile(r"[,;\s]+")


def read_npy(path: Path, wanted: WantedColumns) -> Table:
    """Return the table in an npy file, which holds either a plain array or one with named fields."""
    try:
        array = np.load(path, allow_pickle=False, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise ValueError(f"it is damaged, or holds pickled objects, which are never loaded ({error})") from None
    if array.dtype.names:
        return _table_from_arrays({field: array[field] for field in array.dtype.names}, wanted)
    return _table_from_arrays({"": array}, wanted)


def read_npz(path: Path, wanted: WantedColumns) -> Table:
    """Return the table in an npz file, which is an archive of named arrays."""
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
    return _table_from_arrays(variables, wanted)


def read_mat(path: Path, wanted: WantedColumns) -> Table:
    """Return the table in a MATLAB file."""
    try:
        # The file may be compressed, so its size is judged from the shapes of its variables, at 8 bytes a value.
        check_unpacked_size(sum(8 * np.prod(shape, dtype=float) for _, shape, _ in io.whosmat(path)))
        variables = io.loadmat(path, simplify_cells=True, spmatrix=False)
    except NotImplementedError:
        raise ValueError("MATLAB's format 7.3 is not supported. Save with the option -v7") from None
    except (OSError, TypeError, IndexError, io.matlab.MatReadError) as error:
        raise ValueError(
            f"the file is damaged, or holds a MATLAB object such as a table or a string array ({error}). "
            "Save plain arrays and cell arrays, or use writetable"
        ) from None
    return table_from_workspace(variables, wanted)


def table_from_workspace(workspace: Mapping[str, Any], wanted: WantedColumns) -> Table:
    """Return the table in the variables of MATLAB or Octave.

    In ``workspace``, a struct is a dict and an array of structs is a list of dicts.
    """
    arrays: dict[str, Array] = {}
    # These values are used only if no array has the same name.
    non_arrays: dict[str, Array] = {}
    for name, value in _flatten_structs(workspace):
        if isinstance(value, str):
            value = np.array(_NAME_SEPARATOR.split(value.strip()))
        if isinstance(value, list):
            non_arrays[name] = np.fromiter(value, object)
        elif not isinstance(value, np.ndarray):
            # Only the name is kept, so that the user can be warned if a scalar is called g, for example.
            non_arrays.setdefault(name, np.array(None))
        elif name in arrays and max(value.size, arrays[name].size) >= FEWEST_SAMPLES:
            raise ValueError(f"more than one variable or field is called {name}, which is ambiguous. Keep one")
        else:
            arrays[name] = value
    return _table_from_arrays(non_arrays | arrays, wanted)


def _flatten_structs(struct: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield each name and value, however deep it lies in structs. An array of structs gives a list for each field."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _flatten_structs(value)
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            for field in value[0]:
                yield field, [entry.get(field) for entry in value]
        # SciPy adds entries such as "__header__", which are not variables.
        elif not name.startswith("__"):
            yield name, value


def _as_column(array: Array) -> Array | None:
    """Return the array as a column of a table, or None if it cannot be one."""
    # The kinds are real numbers (f, i, u), flags (b), text (U, S) and the objects of a cell array (O).
    kind = array.dtype.kind
    if array.ndim != 1 or kind not in "fiubUSO":
        return None
    if kind in "fiu":
        return array
    # A vector that is too short to hold samples, and is not numeric, may be the list of names.
    if len(array) < FEWEST_SAMPLES:
        return None
    if kind == "O" and not all(map(np.isscalar, array)):
        return None
    return np.char.decode(array, "latin-1") if kind == "S" else array


def _table_from_arrays(variables: Mapping[str, Array], wanted: WantedColumns) -> Table:
    """Return the table that the arrays form: a vector for each input if there is one, and otherwise a matrix."""
    arrays = {name: np.squeeze(array) for name, array in variables.items()}
    vectors = {name: column for name, array in arrays.items() if (column := _as_column(array)) is not None}
    array_names = list(arrays)
    vector_names = list(vectors)
    role_of = {array_names[j]: role for role, positions in wanted.find_roles(array_names).items() for j in positions}
    found = find_columns(vector_names, wanted.labels)
    vector_for = {label: vector_names[positions[0]] for label, positions in found.items()}

    matrix_header: list[str] = []
    matrix_columns: list[Array] = []
    if len(vector_for) == len(wanted.labels):
        n = len(vectors[vector_for[wanted.labels[0]]])
    else:
        # A response may be a vector beside the matrix of the inputs.
        separate_responses = [name for name in wanted.responses if wanted.given_labels.get(name, name) in vector_for]
        candidates = {name: array for name, array in arrays.items() if name not in role_of}
        in_matrix = wanted.without(separate_responses) if separate_responses else wanted
        matrix_name, matrix_header, matrix = _find_matrix(candidates, in_matrix)
        matrix_columns = list(matrix.T)
        n = len(matrix)
        # With a single input, the matrix is itself a vector, which must not become a second column.
        vectors.pop(matrix_name, None)

    warnings = []
    for name in (*vector_for.values(), *role_of):
        if name in vectors and len(vectors[name]) != n:
            raise ValueError(f"{name} has {len(vectors[name])} values, but there are {n} samples")
        if name in role_of and name not in vectors:
            problem = f"The variable {name} is not a vector with one number or label for each of the {n:,} samples"
            # It is an error only if the user has asked for this variable.
            if role_of[name] in wanted.role_labels:
                raise ValueError(problem)
            message = f"{problem}, and was not used. If that is right, set {role_of[name]} to None in columns"
            warnings.append(Diagnostic.warning("unused_column", message))

    vectors = {name: vector for name, vector in vectors.items() if len(vector) == n}
    blocks = _split_into_blocks([*matrix_columns, *vectors.values()])
    return Table([*matrix_header, *vectors], blocks, row_word="row", warnings=warnings)


def _find_matrix(arrays: Mapping[str, Array], wanted: WantedColumns) -> tuple[str, list[str], Array]:
    """Return the name of the only matrix that can hold the samples, its header, and the matrix with a row a sample."""
    d = len(wanted.labels)
    name_lists = _possible_name_lists(arrays)
    header = next((names for names in name_lists if wanted.all_in(names)), None)
    width = len(header) if header else d

    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu"}
    if wanted.place and [array.ndim for array in numeric.values()] == [2]:
        name, matrix = numeric.popitem()
        return name, header or [""] * matrix.shape[1], matrix
    matrices = {name: array for name, array in numeric.items() if array.ndim == 2 and width in array.shape}
    # A small matrix, such as one of correlations, is ignored if there is a larger one.
    matrices = {name: array for name, array in matrices.items() if max(array.shape) >= FEWEST_SAMPLES} or matrices
    # The matrix of a single input has been squeezed into a vector.
    if d == len(numeric) == 1:
        matrices = {name: array[:, None] for name, array in numeric.items() if array.ndim == 1} or matrices
    if len(matrices) != 1:
        shapes = listing(f"{name} {array.shape}".strip() for name, array in numeric.items()) or "no real numbers"
        raise ValueError(
            f"expected a vector for each of {listing(wanted.labels)}, or exactly one matrix with {width} columns, "
            f"but found {shapes}"
        )

    if not header:
        # The columns are then taken to be the inputs in their order, unless something speaks against that.
        for names in name_lists:
            if len(names) == d > 1:
                raise wanted.missing_columns_error([(0, names)], "the list of names")
        if wanted.responses:
            raise ValueError(f"the matrix has no list of names, and there is no vector {listing(wanted.responses)}")
        if tuple(wanted.labels) != wanted.names:
            raise ValueError("the matrix has no list of names, so the option columns cannot find the inputs in it")
        header = wanted.labels
    name, matrix = matrices.popitem()
    return name, header, matrix if matrix.shape[1] == width else matrix.T


def _possible_name_lists(arrays: Mapping[str, Array]) -> list[list[str]]:
    """Return each array of text, and then each cell array, as a list of strings."""
    texts = [array.ravel() for array in arrays.values() if array.dtype.kind in "US"]
    cell_arrays = [array.ravel() for array in arrays.values() if array.dtype.kind == "O" and array.ndim]
    name_lists = [np.char.strip(text.astype(str)).tolist() for text in texts]
    name_lists += [[str(cell).strip() for cell in cells] for cells in cell_arrays]
    return name_lists


def _split_into_blocks(columns: Sequence[Array]) -> Iterator[pd.DataFrame]:
    """Yield the columns as blocks of rows, which are numbered from 1."""
    n = len(columns[0])
    rows_per_block = max(1, BLOCK_BYTES // len(columns))
    for start in range(0, n, rows_per_block):
        stop = min(n, start + rows_per_block)
        # pandas accepts only the machine's native byte order.
        parts = [column[start:stop].astype(column.dtype.newbyteorder("=")) for column in columns]
        yield pd.DataFrame(dict(enumerate(parts)), index=range(start + 1, stop + 1))
