"""Finding the columns of a table by their labels.

These terms are used throughout the package:

- A *name* is what the user calls an input or a response. A *response* is an output of the model that the failure
  criterion uses, such as a stress.
- A *label* is the text above a column. It may differ from the name by a unit or in letter case, or the user may give
  another label for a name in the option ``columns``.
- A *role* is what an optional column is for: the importance weights, the Markov chains or the limit state g.
- A *legend* is a comment such as "# P1 - R [kN], P2 - S [kN]", which explains a header that has only IDs, here P1 and
  P2. Ansys Workbench writes one.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...basics.common import MOST_QUOTED, closest_match, listing, suggest

# A column with one of these labels takes the role, unless the user says otherwise.
ROLES = {"weight": ("weight", "weights"), "chain": ("chain", "chains"), "g": ("g",)}
# A note tells the user in these words what such a column was used as.
_ROLE_DESCRIPTIONS = {"weight": "importance weights", "chain": "labels of dependent samples", "g": "the limit state"}
# A label like this does not take the role of the weights, since it may mean something else. But it brings a warning.
_LIKE_WEIGHTS = re.compile(r"i?w(ts?|gts?|_?i)?|lr|.*(weights?|likelihood.?ratios?)", re.IGNORECASE)

# This matches the unit at the end of a label.
_UNIT = re.compile(
    # The unit may be in brackets, as in "F [kN]" and "F (kN)".
    r"\s*(\[[^\[]*\]|\([^(]*\))$"
    # Or it may be all that follows a separator, as in "F / kN", "F in kN" and "F, kN".
    r"|(\s+/\s*|\s+in\s+|,\s+).*$"
)
# This matches the unit in a label from R, which writes "F [kN]" as "F..kN." and "F[kN]" as "F.kN.".
_UNIT_FROM_R = re.compile(r"\.\..*$|\.[^.]+\.$")
# This matches the ID that Ansys puts before a name, such as "P1 - " in "P1 - R [kN]".
_ANSYS_ID = re.compile(r"^P\d+ - ")
# A label is cut to this many characters before the search for its unit, which keeps that search quick.
_LONGEST_LABEL = 300
# This matches a label that looks like a role, but whose unit shows that it is a physical quantity.
_PHYSICAL_QUANTITY = re.compile(
    # Examples are "Weight [kg]", "G (kN)" and R's "weight..kg.", but not the dimensionless "weight [-]" or "G [1]".
    r"((?i:weights?)|G)(\s*[\[(](?![-1])|\.+[^\W\d])"
    # Examples are "weight / kg", "weight in t" and "weight, kg".
    r"|(?i:weights?)(\s+/\s*|\s+in\s+|,\s+)[^\W\d]"
)
# This matches the start of an entry in a legend, such as "P1 - ", "x1 = " or "x1: ", and captures the ID.
_LEGEND_ID = re.compile(r"\b([A-Za-z_]+\d+)(?: - | ?[=:] ?)")
# This matches a comment that begins with such an entry, as "# P1 - R" and "# ,P1 - R" do.
_LEGEND_START = re.compile(rf'"?[#%][\s,;"]*{_LEGEND_ID.pattern}')


def _normalise(label: str) -> str:
    """Remove differences that a reader overlooks: variants of a character, extra or invisible spaces, and quotes."""
    visible = unicodedata.normalize("NFKC", label).replace("\u200b", "")
    return " ".join(visible.split()).strip("'\"")


def _spell_as_in_r(name: str) -> str:
    """Return the name as R's make.names spells it."""
    # Each character other than a letter, a digit or an underscore becomes a point, so "f-y" becomes "f.y".
    dotted = re.sub(r"\W", ".", name)
    # An X goes before a leading digit or underscore, so "1st" becomes "X1st".
    return re.sub(r"^(?=[\d_])", "X", dotted)


def find_columns(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions of the columns that could hold each name. A name that has none is left out.

    Exact matches come first, then matches without units, and then matches in any letter case. A column that one pass
    has matched is not offered to the later ones, so "t" and "T" stay distinct.
    """
    exact = [_normalise(label) for label in header]
    without_units = [_UNIT.sub("", _ANSYS_ID.sub("", label[:_LONGEST_LABEL])) for label in exact]
    without_r_units = [_UNIT_FROM_R.sub("", label[:_LONGEST_LABEL]) for label in exact]
    # Each pass has a form of the labels, a function that respells the names, and one that treats the letter case.
    unchanged = str
    passes = (
        (exact, unchanged, unchanged),
        (without_units, unchanged, unchanged),
        (exact, _spell_as_in_r, unchanged),
        (without_r_units, _spell_as_in_r, unchanged),
        (exact, unchanged, str.casefold),
        (without_units, unchanged, str.casefold),
        (without_r_units, _spell_as_in_r, str.casefold),
    )
    found: dict[str, list[int]] = {}
    for labels, respell, fold_case in passes:
        taken = _all_positions(found)
        free_columns: dict[str, list[int]] = {}
        for j, label in enumerate(labels):
            if j not in taken:
                free_columns.setdefault(fold_case(label), []).append(j)
        for name in names:
            if name not in found and (spelling := fold_case(respell(_normalise(name)))) in free_columns:
                found[name] = free_columns[spelling]
    return found


def _all_positions(found: Mapping[str, list[int]]) -> set[int]:
    return {j for positions in found.values() for j in positions}


def read_legend(line: str) -> dict[str, str]:
    """Return the label that each ID stands for if the line is a legend, and an empty dict otherwise."""
    if not _LEGEND_START.match(line):
        return {}
    # After the comment mark, IDs and labels alternate.
    _, *parts = _LEGEND_ID.split(line)
    return {column_id: label.strip(' \t,;"') for column_id, label in zip(parts[::2], parts[1::2], strict=True)}


@dataclass(frozen=True)
class ColumnLayout:
    """Where the wanted columns are in one table."""

    # This gives the position of each input and each response.
    variables: dict[str, int]
    # This gives the position of each optional column that the table has.
    roles: dict[str, int]
    # These sentences tell the user which optional columns were used, and which columns were not.
    notes: tuple[str, ...] = ()
    # This is the label of an unused column that may hold importance weights, if there is one.
    likely_weights: str = ""


class WantedColumns:
    """The columns to look for in a table.

    Parameters
    ----------
    inputs, responses : sequence of str
        The names that must each have a column.
    columns : mapping, optional
        The user's option of that name. It gives the label for a name or a role, or None to turn a role off.
    advice_if_missing : str
        The last sentence of the error about a missing column.

    Attributes
    ----------
    names : tuple of str
        The inputs, followed by the responses.
    labels : list of str
        The label to look for, for each of ``names``.
    given_labels : dict
        The labels that the user gave, by name or role.
    role_labels : dict
        Those of ``given_labels`` that are for roles. A key that is both a name and a role counts as the name.
    disabled_roles : list of str
        The roles for which no column is used.
    place : int
        If a single column is wanted by its place, that place counted from 1, and otherwise 0.
    """

    place = 0

    def __init__(
        self,
        inputs: Sequence[str],
        columns: Mapping[str, str | None] | None = None,
        responses: Sequence[str] = (),
        *,
        advice_if_missing: str = "The option columns maps an input to a column of another name",
    ) -> None:
        self.names = (*inputs, *responses)
        self.responses = tuple(responses)
        self._advice_if_missing = advice_if_missing
        if columns is None:
            columns = {}
        _check_columns_option(columns, self.names)
        self.given_labels = {key: label for key, label in columns.items() if label is not None}
        self.disabled_roles = [role for role in ROLES if role in columns and columns[role] is None]
        self.labels = [self.given_labels.get(name, name) for name in self.names]
        self.role_labels = {key: label for key, label in self.given_labels.items() if key not in self.names}

        claimed_by: dict[str, str] = {}
        for key, label in (*zip(self.names, self.labels, strict=True), *self.role_labels.items()):
            if label in claimed_by:
                raise ValueError(f"{claimed_by[label]} and {key} cannot both be read from the column {label!r}")
            claimed_by[label] = key

    def without(self, responses: Sequence[str]) -> "WantedColumns":
        """Return the columns that are still to be found, once these responses have been found elsewhere."""
        inputs = [name for name in self.names if name not in self.responses]
        columns = {key: label for key, label in self.given_labels.items() if key not in responses}
        remaining = [name for name in self.responses if name not in responses]
        return WantedColumns(inputs, columns, remaining, advice_if_missing=self._advice_if_missing)

    def all_in(self, header: Sequence[str]) -> bool:
        """Tell whether the header has a column for every input and response."""
        return len(find_columns(header, self.labels)) == len(self.labels)

    def apply_legend(self, header: Sequence[str], legend: Mapping[str, str]) -> list[str]:
        """Return the header with its IDs replaced by the legend's labels, if the legend is about the wanted columns.

        So an input called P1 is the parameter of that name and not the one of that ID, unless ``columns`` says so.
        """
        ids = [cell.strip() for cell in header]
        if not any(column_id in legend for column_id in ids):
            return list(header)

        # A header needs no legend if it has all the labels, and these are not all IDs.
        found = find_columns(header, self.labels)
        if len(found) == len(self.labels) and any(ids[positions[0]] not in legend for positions in found.values()):
            return list(header)

        given = self.given_labels.values()
        legend_has_a_wanted_label = bool(find_columns(list(legend.values()), self.labels))
        user_gave_an_id = any(label in legend for label in given)
        if not legend_has_a_wanted_label and not user_gave_an_id:
            return list(header)
        return [column_id if column_id in given else legend.get(column_id, column_id) for column_id in ids]

    def missing_columns_error(self, candidates: Sequence[tuple[int, Sequence[str]]], word: str = "line") -> ValueError:
        """Return the error for a file in which no line has all the labels.

        Each candidate is the number of a line, which the message calls a ``word``, and its cells. The message quotes
        the first of those that have the most labels.
        """
        line, header = max(candidates, key=lambda candidate: len(find_columns(candidate[1], self.labels)))
        found = find_columns(header, self.labels)
        missing = [label for label in self.labels if label not in found]
        cells = [cell[:MOST_QUOTED] for cell in header]
        sentences = [f"{word} {line}: no column for {listing(missing)} among {listing(cells)}."]

        taken = _all_positions(found)
        similar = closest_match(missing[0], [cell for j, cell in enumerate(cells) if j not in taken])
        if similar is not None:
            sentences.append(f"Did you mean {similar!r}?")
        if self._advice_if_missing:
            sentences.append(self._advice_if_missing)
        return ValueError(" ".join(sentences))

    def find_roles(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Return the positions of the columns that could take each role. A role that has none is left out."""
        requested = find_columns(header, [*self.labels, *self.role_labels.values()])
        taken = _all_positions(requested)
        # A column that is not free to take a role gets an empty label, so that the others keep their positions.
        free_labels = []
        for j, label in enumerate(map(str.strip, header)):
            is_free = j not in taken and label not in self.names and not _PHYSICAL_QUANTITY.match(label)
            free_labels.append(label.casefold() if is_free else "")

        roles = {role: requested.get(label, []) for role, label in self.role_labels.items()}
        for role, usual_labels in ROLES.items():
            if role not in roles and role not in self.disabled_roles:
                found = find_columns(free_labels, usual_labels)
                roles[role] = [j for positions in found.values() for j in positions]
        return {role: positions for role, positions in roles.items() if positions}

    def locate(self, header: Sequence[str]) -> ColumnLayout:
        """Return where each wanted column is in a header that has all the labels. Refuse an ambiguous header."""
        found = find_columns(header, self.labels)
        variables = {name: found[label] for name, label in zip(self.names, self.labels, strict=True)}
        roles = self.find_roles(header)
        for role, label in self.role_labels.items():
            if role not in roles:
                raise ValueError(f"there is no column {label!r} for {role}. {suggest(label, filter(None, header))}")

        matches = [*variables.items(), *roles.items()]
        taken = [j for _, positions in matches for j in positions]
        for name, positions in matches:
            if len(positions) > 1 or taken.count(positions[0]) > 1:
                labels = listing(repr(header[j]) for j in positions)
                raise ValueError(
                    f"the header is ambiguous: {name} cannot be told apart in {labels}. "
                    "Rename the columns, or choose one with the option columns"
                )
        variable_positions = {name: positions[0] for name, positions in variables.items()}
        role_positions = {role: positions[0] for role, positions in roles.items()}
        notes = self._describe_use([label.strip() for label in header], role_positions, set(taken))
        may_have_weights = "weight" not in (*roles, *self.disabled_roles)
        unused = (label.strip() for j, label in enumerate(header) if j not in taken and may_have_weights)
        likely_weights = next(filter(_LIKE_WEIGHTS.fullmatch, unused), "")
        return ColumnLayout(variable_positions, role_positions, tuple(notes), likely_weights)

    def _describe_use(self, header: Sequence[str], roles: Mapping[str, int], taken: set[int]) -> Iterator[str]:
        """Yield a note on each optional column that was used, and one on the columns that were not."""
        for role, j in roles.items():
            advice = "" if role in self.role_labels else f". If it is something else, set {role} to None in columns"
            yield f"The column {header[j]!r} was used as {_ROLE_DESCRIPTIONS[role]}{advice}"
        # The user need not be told about a column that is turned off.
        disabled = {label for role in self.disabled_roles for label in ROLES[role]}
        unused = [label for j, label in enumerate(header) if label and j not in taken]
        unused = [label for label in unused if label.casefold() not in disabled]
        if unused:
            yield f"Columns of the file that were not used: {listing(label[:MOST_QUOTED] for label in unused)}"


def _check_columns_option(columns: Mapping[str, str | None], names: Sequence[str]) -> None:
    """Refuse an option ``columns`` that is not a mapping from names and roles to labels."""
    if not isinstance(columns, Mapping):
        raise ValueError(f"columns must map names to columns, such as {{'{names[0]}': 'P1'}}, not {columns!r}")
    for key, label in columns.items():
        if key not in names and key not in ROLES:
            hint = suggest(key, [*names, *ROLES])
            raise ValueError(f"{key!r} in columns is neither an input nor one of {listing(ROLES)}. {hint}")
        if label is None and key not in ROLES:
            raise ValueError(f"the input {key} needs a column; only {listing(ROLES)} can be turned off")
        if label is not None and not (isinstance(label, str) and label.strip()):
            raise ValueError(f"columns must give the name of a column for {key}, not {label!r}")
