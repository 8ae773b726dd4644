"""The result of splitting each full total index by the inputs through which it reaches the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from ..basics.common import suggest
from ..basics.diagnostics import Diagnostic
from .display.result_table import ResultTable
from .display.rounding import as_share, with_error
from .display.route_bars import draw_routes
from .index import Index, Route

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Routes(ResultTable):
    """The routes of each input, with 95% intervals. ``routes["M1", "P"]`` is the route of M1 through P.

    A route is a part of the input's ``ST``. That through the input itself is its *direct* route. A negative route
    *masks*: the other input moves with this one, but in the direction that offsets its effect. The other routes then
    add up to more than ``ST``, and one of them may exceed 1.

    Attributes
    ----------
    rows : tuple
        Each has ``input``, ``through``, ``estimate``, ``low`` and ``high``. A route through an input that is
        independent of the first is exactly 0, and is not stored.
    totals : tuple
        ``ST`` of each input, which is the sum of its routes, with the fields of a row of ``Indices``.
    through : tuple of str
        All the inputs and groups through which a route may run.
    method : str
        The estimator's name.
    calls : int
        The model calls that the estimator made itself.
    diagnostics : tuple of Diagnostic
        The run's warnings, and what each check of its samples and of these routes found.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> routes = rs.routes(run, limit_state=column.limit_state, rng=0)
    >>> [route.through for route in routes.of("M1")], routes["M1", "Y"].estimate
    (['M1', 'P', 'M2'], 0.0)
    """

    rows: tuple[Route, ...]
    totals: tuple[Index, ...]
    through: tuple[str, ...]
    method: str
    calls: int = 0
    diagnostics: tuple[Diagnostic, ...] = ()

    @cached_property
    def _by_input(self) -> dict[str, dict[str, Route]]:
        by_input: dict[str, dict[str, Route]] = {total.input: {} for total in self.totals}
        for route in self.rows:
            by_input[route.input][route.through] = route
        return by_input

    def __getitem__(self, key: tuple[str, str]) -> Route:
        name, through = key
        if name not in self._by_input or through not in self.through:
            raise KeyError(key)
        return self._by_input[name].get(through, Route(name, through, 0.0, 0.0, 0.0))

    def of(self, name: str) -> list[Route]:
        """Return the stored routes of one input: the direct one, and then the others, the largest in size first."""
        if name not in self._by_input:
            raise ValueError(f"There are no routes of {name!r}. {suggest(name, self._by_input)}")
        # Routes that are equal but for rounding keep the order of the inputs, on any processor.
        own = self._by_input[name].values()
        return sorted(own, key=lambda route: (not route.is_direct, -round(abs(route.estimate), 6)))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each pair of inputs, with the columns input, through, estimate, low and high."""
        rows = [
            own.get(through, (name, through, 0.0, 0.0, 0.0))
            for name, own in self._by_input.items()
            for through in self.through
        ]
        return pd.DataFrame(rows, columns=Route._fields)

    def plot(self, ax: "Axes | None" = None, *, labels: Mapping[str, str] | None = None) -> "Axes":
        """Draw the routes of each input as bars, under its total. Of many inputs, the largest eight are shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure that fits a journal's column.
        labels : mapping, optional
            The text to show for some inputs. It may hold mathematics, as in ``{"M1": "$M_1$"}``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_routes({total: self.of(total.input) for total in self.totals}, self.through, labels, ax)

    def _heading(self) -> str:
        return f"Routes by {self.method}, with 95% intervals ({self.calls:,} model calls of their own)"

    def _table(self) -> pd.DataFrame:
        cells = {
            total.input: {"ST": as_share(*total[2:])}
            | {f"through {route.through}": with_error(*route[2:]) for route in self._by_input[total.input].values()}
            for total in self.totals
        }
        columns = [*(f"through {name}" for name in self.through), "ST"]
        return pd.DataFrame.from_dict(cells, orient="index").reindex(list(cells), columns=columns).fillna("0")
