"""Collecting the rows of a table that fail.

The table is checked one block at a time, and only the failing rows are kept, so a large file needs little memory.
"""

import numpy as np
import pandas as pd

from ...basics.common import Array, counted, listing
from ...inputs.base import Coordinates, Inputs, OutsideSupport
from ...solvers.criterion import Criterion
from .cells import bad_cell_error, flags_to_numbers, is_error_cell, parse_number, read_numbers
from .columns import ColumnLayout, WantedColumns
from .implied_pf import RowTally
from .table import Table

# A cell with one of these words marks a row that summarises the others, and so is not a sample.
_SUMMARY_LABELS = ("mean", "average", "median", "std", "stdev", "sum", "total")
# A summary stands above or below the samples, so only this many rows at each end of a block are searched for one.
_SUMMARY_SEARCH_ROWS = 10


class FailingRows:
    """The rows of a table that fail.

    With a ``criterion``, a row fails if it meets that criterion. Without one, a row fails if its g is at most 0, and
    every row fails if the table has no column g.

    Attributes
    ----------
    x, weights, chains : ndarray
        The failing rows, as ``Run.from_samples`` takes them. The last two are None if the table has no such column.
    in_mode : ndarray of bool, shape (n, modes)
        Whether each of these rows fails in each mode of the criterion.
    tally : RowTally
        The counts over all the rows, including those that do not fail.
    notes : list of str
        Which columns were used, and which rows were dropped.
    likely_weights : str
        The label of an unused column that is named like the weights of importance samples, if there is one.
    """

    def __init__(self, table: Table, inputs: Inputs, wanted: WantedColumns, criterion: Criterion | None = None) -> None:
        self._table = table
        self._inputs = inputs
        self._wanted = wanted
        self._criterion = criterion
        self._layout = wanted.locate(table.header) if table.header else self._layout_without_header()
        self.tally = RowTally(inputs)
        self.notes = list(self._layout.notes)
        self.likely_weights = self._layout.likely_weights

        # A bytearray grows in place, whereas joining arrays at the end would take twice the memory.
        self._x_bytes = bytearray()
        self._weight_bytes = bytearray()
        self._in_mode_bytes = bytearray()
        self._chain_labels: list[pd.Series] = []
        self._g_is_binary = True
        for number, block in enumerate(table.blocks):
            self._add_block(self._sample_rows(block, is_first=number == 0))
        if not criterion:
            self._check_g()

        n_modes = len(criterion.formulas) if criterion else 1
        self.x = np.frombuffer(self._x_bytes).reshape(-1, len(inputs.names))
        self.in_mode = np.frombuffer(self._in_mode_bytes, bool).reshape(-1, n_modes)
        self.weights = np.frombuffer(self._weight_bytes) if "weight" in self._layout.roles else None
        self.chains = self._number_chains() if self._chain_labels else None

    def _layout_without_header(self) -> ColumnLayout:
        """Take the columns to be the inputs in their order, unless some column has to be found by its label."""
        if labels := [*self._wanted.given_labels.values(), *self._wanted.responses]:
            raise ValueError(f"the table has no header, so there is no column {listing(labels)}")
        return ColumnLayout({name: j for j, name in enumerate(self._inputs.names)}, {})

    def _sample_rows(self, block: pd.DataFrame, is_first: bool) -> pd.DataFrame:
        """Return the block without the header 0, 1, ... that pandas gives unnamed columns. Refuse summary rows."""
        word = self._table.row_word
        width = block.shape[1]
        if is_first and self._table.header is None:
            if width != len(self._inputs.names):
                raise ValueError(
                    f"{word} {block.index[0]}: {width} columns without a header are ambiguous for the inputs "
                    f"{listing(self._inputs.names)}. Add a header that names them"
                )
            if block.iloc[0].tolist() == list(range(width)):
                self.notes.append(f"{word.title()} {block.index[0]} numbers the columns, and was taken for a header")
                return block.iloc[1:]
        refuse_summary_rows(self._table, block)
        return block

    def _add_block(self, block: pd.DataFrame) -> None:
        """Count the rows of a block, and check and keep those that fail."""
        values = self._read_values(block)
        x = np.column_stack([values[name] for name in self._inputs.names])
        weights = values.get("the column weight")
        margins = self._pop_margins(block.index, x, values)
        failed = margins.min(axis=1) <= 0
        self._g_is_binary &= bool(((margins == 0) | (margins == 1)).all())
        self.tally.add(x, failed, weights)
        if not failed.any():
            return

        self._check_failing_values(block.index, values, failed)
        failing_x = x[failed]
        try:
            # Constructing this checks that each value is possible under its distribution.
            Coordinates(self._inputs, failing_x)
        except OutsideSupport as error:
            raise ValueError(f"{self._table.row_word} {block.index[failed][error.row]}: {error.problem}") from None

        self._x_bytes += failing_x.tobytes()
        self._in_mode_bytes += (margins[failed] <= 0).tobytes()
        if weights is not None:
            self._weight_bytes += weights[failed].tobytes()
        if "chain" in self._layout.roles:
            labels = block[self._layout.roles["chain"]][failed]
            self._check_chain_labels(labels)
            # A copy does not keep the whole block in memory.
            self._chain_labels.append(labels.reset_index(drop=True).copy())

    def _read_values(self, block: pd.DataFrame) -> dict[str, Array]:
        """Return the numbers in the columns of the inputs, the responses, the weights and g.

        The keys are what error messages call these columns. The key "the column g" also keeps the limit state apart
        from an input named g.
        """
        variables = self._layout.variables
        for name in self._wanted.responses:
            block = block.copy(deep=False)
            block[variables[name]] = flags_to_numbers(block[variables[name]])
        optional = {f"the column {role}": j for role, j in self._layout.roles.items() if role != "chain"}
        return read_numbers(self._table, block, variables | optional)

    def _pop_margins(self, lines: pd.Index, x: Array, values: dict[str, Array]) -> Array:
        """Return the safety margin of each row in each mode. A margin of at most 0 means failure.

        This removes g or the responses from ``values``, because they may be infinite and the other values may not.
        """
        if not self._criterion:
            return values.pop("the column g", np.zeros(len(x)))[:, None]
        response_columns = [values.pop(name) for name in self._criterion.outputs]
        # The empty slice of x gives the result its height if the criterion uses no responses.
        responses = np.column_stack([x[:, :0], *response_columns])
        margins = self._criterion.margins(x, responses)
        is_undefined = np.isnan(margins).any(axis=1)
        if is_undefined.any():
            row = is_undefined.argmax()
            problem = self._criterion.undefined(x[row], responses[row])
            raise ValueError(f"{self._table.row_word} {lines[row]}: {problem}")
        return margins

    def _check_failing_values(self, lines: pd.Index, values: dict[str, Array], failed: Array) -> None:
        """Refuse an infinite value or a negative weight in a row that fails."""
        for name, column in values.items():
            is_invalid = np.isinf(column)
            if name not in self._layout.variables:
                is_invalid |= column < 0
            is_invalid &= failed
            if is_invalid.any():
                row = is_invalid.argmax()
                raise ValueError(f"{self._table.row_word} {lines[row]}: {name} cannot be {column[row]:g}")

    def _check_chain_labels(self, labels: pd.Series) -> None:
        """Refuse a label that is empty, an error value or a formula."""
        is_bad = labels.isna()
        if labels.dtype.kind not in "fiu":
            distinct = labels.dropna().unique()
            bad_labels = [label for label in distinct if not str(label).strip() or is_error_cell(str(label))]
            is_bad |= labels.isin(bad_labels)
        if is_bad.any():
            raise bad_cell_error(self._table, is_bad.idxmax(), "the column chain", labels[is_bad].iloc[0], "a label")

    def _number_chains(self) -> Array:
        """Return an integer for each failing row, which is the same for rows with the same chain label."""
        chains, labels = pd.factorize(pd.concat(self._chain_labels, ignore_index=True))
        if labels.dtype.kind in "fiu":
            return chains
        labels = [label.strip() if isinstance(label, str) else label for label in labels]
        # The same label may have been read as the number 7 in one block, and as the text "7" in another.
        if not all(isinstance(label, str) for label in labels):
            labels = [self._number_if_possible(label) if isinstance(label, str) else label for label in labels]
        merged_chains, _ = pd.factorize(np.array(labels, object))
        return merged_chains[chains]

    def _number_if_possible(self, label: str) -> float | str:
        number = parse_number(label, bool(self._table.number_format.decimal_comma))
        return label if np.isnan(number) else number

    def _check_g(self) -> None:
        """Refuse a column g that is a flag or shows no failure, and otherwise note how many rows it has dropped."""
        rows = self.tally.rows
        failures = self.tally.failures
        if self._g_is_binary and 0 < failures < rows:
            raise ValueError(
                "the column g holds only 0 and 1, so it is ambiguous which means failure. Keep only the failures"
            )
        if rows and not failures:
            raise ValueError(
                "no row has g <= 0, so there are no failure samples. If g is not the limit state, set g to None in "
                "the option columns"
            )
        if "g" in self._layout.roles:
            self.notes.append(f"Of {counted(rows, 'row')}, {rows - failures:,} with g > 0 were dropped as no failures")


def refuse_summary_rows(table: Table, block: pd.DataFrame, further_labels: tuple[str, ...] = ()) -> None:
    """Raise an error if a row near either end of the block has a label such as "Mean" or "Total:"."""
    for end in (block.head(_SUMMARY_SEARCH_ROWS), block.tail(_SUMMARY_SEARCH_ROWS)):
        for line, *row in end.select_dtypes(exclude="number").itertuples():
            for cell in row:
                if isinstance(cell, str) and cell.strip(" :").casefold() in _SUMMARY_LABELS + further_labels:
                    raise ValueError(f"{table.row_word} {line}: {cell!r} marks a row that is no sample. Remove it")
