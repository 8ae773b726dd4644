"""The rows of a table that are failures, checked and gathered block by block."""

import numpy as np
import pandas as pd

from ...core.common import Array, counted, listing
from ...inputs.base import Coordinates, Inputs, OutsideSupport
from ...solvers.criterion import Criterion
from .cells import bad_cell, lacks_value, numbers, parse, with_flags_as_numbers
from .columns import Layout, Wanted
from .implied_pf import Census
from .table import Table

_STATISTICS = ("mean", "average", "median", "std", "stdev", "sum", "total")
_STATISTICS_WITHIN = 10  # rows from either end


class FailingRows:
    """``x``, ``weights`` and ``chains`` as ``Run.from_samples`` takes them, and a ``census`` of all the rows.

    A row fails if it meets the ``criterion``, or else if it has no g above 0. ``in_mode`` says in which of its modes.
    """

    def __init__(self, table: Table, inputs: Inputs, wanted: Wanted, criterion: Criterion | None = None) -> None:
        self._table, self._inputs, self._wanted, self._criterion = table, inputs, wanted, criterion
        self._layout = wanted.layout(table.header) if table.header else self._by_position()
        self.census, self.notes = Census(inputs), list(self._layout.notes)
        # A bytearray grows in place, where joining arrays at the end would take twice the memory.
        self._x, self._weights, self._labels = bytearray(), bytearray(), list[pd.Series]()
        self._g_is_binary = True
        self._in_mode = bytearray()
        for number, block in enumerate(table.blocks):
            self._add(self._samples_only(block, is_first=number == 0))
        if not criterion:
            self._check_g()
        self.x = np.frombuffer(self._x).reshape(-1, len(inputs.names))
        self.in_mode = np.frombuffer(self._in_mode, bool).reshape(-1, len(criterion.formulas) if criterion else 1)
        self.weights = np.frombuffer(self._weights) if "weight" in self._layout.roles else None
        self.chains = self._chains() if self._labels else None

    def _by_position(self) -> Layout:
        if named := [*self._wanted.given.values(), *self._wanted.responses]:
            raise ValueError(f"the table has no header, so there is no column {listing(named)}")
        return Layout({name: j for j, name in enumerate(self._inputs.names)}, {})

    def _samples_only(self, block: pd.DataFrame, is_first: bool) -> pd.DataFrame:
        """Drop the heading 0, 1, ... that pandas gives unnamed columns, and refuse rows of statistics."""
        word, width = self._table.row_word, block.shape[1]
        if is_first and self._table.header is None:
            if width != len(self._inputs.names):
                raise ValueError(
                    f"{word} {block.index[0]}: {width} columns without a header are ambiguous for the inputs "
                    f"{listing(self._inputs.names)}. Add a header that names them"
                )
            if block.iloc[0].tolist() == list(range(width)):
                self.notes.append(f"{word.title()} {block.index[0]} numbers the columns, and was taken for a header")
                return block.iloc[1:]
        refuse_statistics(self._table, block)
        return block

    def _add(self, block: pd.DataFrame) -> None:
        table, inputs, roles = self._table, self._layout.inputs, self._layout.roles
        for name in self._wanted.responses:
            block = block.copy(deep=False)
            block[inputs[name]] = with_flags_as_numbers(block[inputs[name]])
        # The keys are those of the messages, and keep an input named g apart from the limit state.
        values = numbers(table, block, inputs | {f"the column {r}": j for r, j in roles.items() if r != "chain"})
        x, weights = np.column_stack([values[name] for name in self._inputs.names]), values.get("the column weight")
        margins = self._margins(block.index, x, values)
        failed = margins.min(axis=1) <= 0
        self._g_is_binary &= bool(((margins == 0) | (margins == 1)).all())
        self.census.count(x, failed, weights)
        for name, column in values.items():
            if (bad := failed & (np.isinf(column) | ((column < 0) & (name not in inputs)))).any():
                line = block.index[bad.argmax()]
                raise ValueError(f"{table.row_word} {line}: {name} cannot be {column[bad.argmax()]:g}")
        self._in_mode += (margins[failed] <= 0).tobytes()
        if not failed.any():
            return
        try:
            Coordinates(self._inputs, x := x[failed])
        except OutsideSupport as error:
            raise ValueError(f"{table.row_word} {block.index[failed][error.row]}: {error.problem}") from None
        self._x += x.tobytes()
        if weights is not None:
            self._weights += weights[failed].tobytes()
        if "chain" in roles:
            self._labels.append(self._checked_labels(block[roles["chain"]][failed]))

    def _margins(self, lines: pd.Index, x: Array, values: dict[str, Array]) -> Array:
        """A column for each mode. What they come from is taken out of ``values``, since it may be infinite."""
        if not self._criterion:
            return values.pop("the column g", np.zeros(len(x)))[:, None]
        responses = np.column_stack([x[:, :0], *map(values.pop, self._criterion.outputs)])
        margins = self._criterion.margins(x, responses)
        if (undefined := np.isnan(margins).any(axis=1)).any():
            row = undefined.argmax()
            raise ValueError(
                f"{self._table.row_word} {lines[row]}: {self._criterion.undefined(x[row], responses[row])}"
            )
        return margins

    def _checked_labels(self, labels: pd.Series) -> pd.Series:
        bad = labels.isna()
        if labels.dtype.kind not in "fiu":
            distinct = labels.dropna().unique()
            bad |= labels.isin([label for label in distinct if not str(label).strip() or lacks_value(str(label))])
        if bad.any():
            raise bad_cell(self._table, bad.idxmax(), "the column chain", labels[bad].iloc[0], "a label")
        return labels.reset_index(drop=True).copy()  # lets go of the block

    def _chains(self) -> Array:
        """A number for each distinct label."""
        chains, labels = pd.factorize(pd.concat(self._labels, ignore_index=True))
        if labels.dtype.kind in "fiu":
            return chains
        labels = [label.strip() if isinstance(label, str) else label for label in labels]
        if not all(isinstance(label, str) for label in labels):  # one block may hold 7 where another holds "7"
            labels = [self._as_number(label) if isinstance(label, str) else label for label in labels]
        return pd.factorize(np.array(labels, object))[0][chains]

    def _as_number(self, label: str) -> float | str:
        number = parse(label, bool(self._table.notation.decimal_comma))
        return label if np.isnan(number) else number

    def _check_g(self) -> None:
        rows, failures = self.census.rows, self.census.failures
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


def refuse_statistics(table: Table, block: pd.DataFrame, further_labels: tuple[str, ...] = ()) -> None:
    for end in (block.head(_STATISTICS_WITHIN), block.tail(_STATISTICS_WITHIN)):
        for line, *row in end.select_dtypes(exclude="number").itertuples():
            for cell in row:
                if isinstance(cell, str) and cell.strip(" :").casefold() in _STATISTICS + further_labels:
                    raise ValueError(f"{table.row_word} {line}: {cell!r} marks a row that is no sample. Remove it")
