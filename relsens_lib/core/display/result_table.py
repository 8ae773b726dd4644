"""How a result shows itself: as a heading, a table and its notes, in a terminal or in a notebook."""

import html
from abc import ABC, abstractmethod

import pandas as pd

from ...basics.diagnostics import Diagnostic, messages

# A notebook shows at most this many columns.
_MOST_COLUMNS = 12


class ResultTable(ABC):
    """A result with ``diagnostics``, which prints as a table."""

    diagnostics: tuple[Diagnostic, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The messages of the notes and warnings in ``diagnostics``."""
        return messages(self.diagnostics, "note", "warning")

    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def _table(self) -> pd.DataFrame: ...

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._table().to_string(), *(f"Note: {note}." for note in self.notes)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p><em>Note: {html.escape(note)}.</em></p>" for note in self.notes)
        table = self._table().to_html(border=0, classes="tex2jax_ignore mathjax_ignore", max_cols=_MOST_COLUMNS)
        return f"<p>{html.escape(self._heading())}</p>{table}{notes}"
