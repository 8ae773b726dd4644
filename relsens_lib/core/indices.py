"""The result of every estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..basics.common import suggest
from ..basics.diagnostics import Diagnostic, messages
from .display.bars import draw_indices, shown_names
from .display.latex import latex_table
from .display.result_table import ResultTable
from .display.rounding import as_share, with_error
from .index import Index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A share that lies less than this outside [0, 1] does so by rounding.
_ROUNDING = 1e-12
_NOT_CLIPPED = Diagnostic.note(
    "not_clipped",
    "A slightly negative estimate (or one above 1) is sampling noise about a true value near 0 (or 1). "
    "It is not clipped, since that would bias it",
)


@dataclass(frozen=True, repr=False)
class Indices(ResultTable):
    """Sensitivity measures with 95% intervals. ``indices["P", "ST"]`` is the one of kind ``ST`` for the input P.

    The first five kinds are shares of the variance of the failure indicator.

    ``S``
        The share that the input explains alone, with its effect through correlated inputs.
    ``ST``
        The share that involves the input, with its interactions and its effect through correlated inputs.
    ``S_ind``, ``ST_ind``
        The same two shares for the part of the input that the other inputs cannot predict. They are small if the model
        ignores the input, and also if the others nearly fix it. ``routes`` tells the two cases apart.
    ``Shapley``
        The input's fair share. These add up to 1.
    ``mean``, ``std``
        The elasticity of pf to the input's mean or standard deviation.
    ``EVPPI``
        The value of knowing the input before a decision.

    Attributes
    ----------
    rows : tuple
        Each has ``input``, ``kind``, ``estimate``, ``low`` and ``high``.
    method : str
        The estimator's name.
    calls : int
        The model calls that the estimator made itself.
    diagnostics : tuple of Diagnostic
        The run's warnings, and what each check of its samples and of these indices found.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> indices = rs.sobol_indices(run)
    >>> indices.order()[:2], indices["Y", "S"].low > 0.1
    (['Y', 'P'], True)
    """

    rows: tuple[Index, ...]
    method: str
    calls: int = 0
    diagnostics: tuple[Diagnostic, ...] = ()

    def __post_init__(self) -> None:
        # This note follows from the rows alone, so a copy with other rows must not inherit it.
        diagnostics = tuple(diagnostic for diagnostic in self.diagnostics if diagnostic.code != _NOT_CLIPPED.code)
        if any(map(_is_outside_by_noise, self.rows)):
            diagnostics += (_NOT_CLIPPED,)
        object.__setattr__(self, "diagnostics", diagnostics)

    def __getitem__(self, key: tuple[str, str]) -> Index:
        return {(row.input, row.kind): row for row in self.rows}[key]

    @property
    def remarks(self) -> tuple[str, ...]:
        """The same as ``notes``, without the one on estimates just outside [0, 1]."""
        return messages((own for own in self.diagnostics if own != _NOT_CLIPPED), "note", "warning")

    def to_frame(self) -> pd.DataFrame:
        """Return one row per index, with the columns input, kind, estimate, low and high."""
        return pd.DataFrame(self.rows, columns=Index._fields)

    def ranked(self, kind: str) -> list[Index]:
        """Return the indices of one kind, the largest in size first."""
        return sorted((row for row in self.rows if row.kind == kind), key=lambda row: -row.magnitude)

    def order(self) -> list[str]:
        """Return the inputs, ranked by the first kind of index. Any that lack that kind come last."""
        ranked = self.ranked(self.rows[0].kind) if self.rows else []
        return list(dict.fromkeys(row.input for row in (*ranked, *self.rows)))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kinds: Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        sort: bool = False,
    ) -> "Axes":
        """Draw the indices as bars with their intervals. Of many inputs, the twelve largest are shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure that fits a journal's column: 3.4 inches wide, with type of 8 points.
        kinds : list of str, optional
            The kinds of index to draw, such as ``["S", "ST"]``. The default is all.
        labels : mapping, optional
            The text to show for some inputs. It may hold mathematics, as in ``{"M1": "$M_1$"}``.
        sort : bool
            Whether the inputs are ranked, or stay in their own order.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_indices(self.rows, self._names(sort), self._kinds(kinds), labels, ax)

    def to_latex(
        self, *, kinds: Sequence[str] | None = None, labels: Mapping[str, str] | None = None, sort: bool = False
    ) -> str:
        """Return a LaTeX ``tabular`` that fits a journal's column, and needs no package.

        Under each estimate stands the longer side of its 95% interval.

        Parameters
        ----------
        kinds : list of str, optional
            The kinds of index to list, such as ``["S", "ST"]``. The default is all.
        labels : mapping, optional
            The LaTeX to write for some inputs, as in ``{"M1": "$M_1$"}``. Any other name is escaped.
        sort : bool
            Whether the inputs are ranked, or stay in their own order.

        Returns
        -------
        str
        """
        names = self._names(sort)
        # This refuses the label of an unknown input.
        shown_names(names, labels)
        return latex_table(self.rows, names, self._kinds(kinds), labels or {})

    def _names(self, sort: bool) -> list[str]:
        if not self.rows:
            raise ValueError(f"There is nothing to draw or list. {'. '.join(self.notes)}")
        return self.order() if sort else list(dict.fromkeys(row.input for row in self.rows))

    def _kinds(self, kinds: Sequence[str] | None) -> list[str]:
        """Return the kinds of index that the user has asked for, after checking that the result has them."""
        present = list(dict.fromkeys(row.kind for row in self.rows))
        if kinds is None:
            return present
        chosen = [kinds] if isinstance(kinds, str) else list(dict.fromkeys(kinds))
        for kind in chosen or [""]:
            if kind not in present:
                raise ValueError(f"kinds must name indices of this result, unlike {kind!r}. {suggest(kind, present)}")
        return chosen

    def _heading(self) -> str:
        intervals = "" if all(np.isnan(row.low) for row in self.rows) else ", with 95% intervals"
        return f"Indices by {self.method}{intervals} ({self.calls:,} model calls of their own)"

    def _table(self) -> pd.DataFrame:
        cells: dict[str, dict[str, str]] = {}
        for row in self.rows:
            cells.setdefault(row.input, {})[row.kind] = _cell(row)
        return pd.DataFrame.from_dict(cells, orient="index").reindex(list(cells)).fillna("left out")


def _is_outside_by_noise(row: Index) -> bool:
    """Tell whether a share lies outside [0, 1], by less than the width of its interval."""
    distance_outside = max(-row.estimate, row.estimate - 1)
    return row.is_share and _ROUNDING < distance_outside < row.high - row.low


def _cell(row: Index) -> str:
    return (as_share if row.is_share else with_error)(row.estimate, row.low, row.high)
