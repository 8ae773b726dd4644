"""Which column of a header holds which input, and which the weights, the chains and g."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ...core.common import MOST_QUOTED, closest_match, listing, suggest

ROLES = {"weight": ("weight", "weights"), "chain": ("chain", "chains"), "g": ("g",)}
_PURPOSES = {"weight": "importance weights", "chain": "labels of dependent samples", "g": "the limit state"}
_UNIT = re.compile(r"\s*(\[[^\[]*\]|\([^(]*\))$|(\s+/\s*|\s+in\s+|,\s+).*$")
_UNIT_FROM_R = re.compile(r"\.\..*$|\.[^.]+\.$")  # R writes "F [kN]" as F..kN. and "F[kN]" as F.kN.
_ANSYS_ID = re.compile(r"^P\d+ - ")
_LONGEST_LABEL = 300  # keeps the search for a unit quick
# "Weight [kg]" and "G [kN]" are quantities of the model, while "weight [-]" is not.
_PHYSICAL = re.compile(r"((?i:weights?)|G)(\s*[\[(](?![-1])|\.+[^\W\d])|(?i:weights?)(\s+/\s*|\s+in\s+|,\s+)[^\W\d]")
_LEGEND_KEY = r"\b([A-Za-z_]+\d+)(?: - | ?[=:] ?)"


def _tidy(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).replace("\u200b", "").split()).strip("'\"")


def _as_in_r(label: str) -> str:
    """The label as R's make.names spells it."""
    return re.sub(r"^(?=[\d_])", "X", re.sub(r"\W", ".", label))


def find_columns(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that could hold each name: by exact spelling first, then without units, then in any letter case."""
    exact = [_tidy(label) for label in header]
    bare = [_UNIT.sub("", _ANSYS_ID.sub("", label[:_LONGEST_LABEL])) for label in exact]
    from_r = [_UNIT_FROM_R.sub("", label[:_LONGEST_LABEL]) for label in exact]
    found: dict[str, list[int]] = {}
    for labels, spell, fold in (
        (exact, str, str),
        (bare, str, str),
        (exact, _as_in_r, str),
        (from_r, _as_in_r, str),
        (exact, str, str.casefold),
        (bare, str, str.casefold),
        (from_r, _as_in_r, str.casefold),
    ):
        taken, free = {j for columns in found.values() for j in columns}, dict[str, list[int]]()
        for j, label in enumerate(labels):
            if j not in taken:
                free.setdefault(fold(label), []).append(j)
        spellings = {name: fold(spell(_tidy(name))) for name in names if name not in found}
        found |= {name: free[spelling] for name, spelling in spellings.items() if spelling in free}
    return found


def read_legend(lines: Iterable[str]) -> dict[str, str]:
    """What comments such as "# P1 - R [kN], P2 - S [kN]" say that each column's ID stands for."""
    legend: dict[str, str] = {}
    for line in lines:
        if re.match(rf'"?[#%][\s,;"]*{_LEGEND_KEY}', line):
            _, *parts = re.split(_LEGEND_KEY, line)
            legend |= {key: text.strip(' \t,;"') for key, text in zip(parts[::2], parts[1::2], strict=True)}
    return legend


@dataclass(frozen=True)
class Layout:
    """The column of each input or response, and of each role that is present, and sentences that tell the user so."""

    inputs: dict[str, int]
    roles: dict[str, int]
    notes: tuple[str, ...] = ()


class Wanted:
    """The columns to look for: those of inputs, ``responses`` and roles, as the user's ``columns`` amends them."""

    # The error about a missing column ends with this advice.
    if_missing = "The option columns maps an input to a column of another name"

    def __init__(
        self, inputs: Sequence[str], columns: Mapping[str, str | None] | None = None, responses: Sequence[str] = ()
    ) -> None:
        names, self.responses = [*inputs, *responses], tuple(responses)
        if not isinstance(columns := {} if columns is None else columns, Mapping):
            raise ValueError(f"columns must map names to columns, such as {{'{names[0]}': 'P1'}}, not {columns!r}")
        for key, label in columns.items():
            if key not in names and key not in ROLES:
                hint = suggest(key, [*names, *ROLES])
                raise ValueError(f"{key!r} in columns is neither an input nor one of {listing(ROLES)}. {hint}")
            if label is None and key not in ROLES:
                raise ValueError(f"the input {key} needs a column; only {listing(ROLES)} can be turned off")
            if label is not None and not (isinstance(label, str) and label.strip()):
                raise ValueError(f"columns must give the name of a column for {key}, not {label!r}")
        self.names = tuple(names)
        self.given = {key: label for key, label in columns.items() if label is not None}
        self.off = [role for role in ROLES if role in columns and columns[role] is None]
        self.labels = [self.given.get(name, name) for name in names]
        self.role_labels = {role: label for role, label in self.given.items() if role not in names}
        users: dict[str, str] = {}
        for key, label in (*zip(names, self.labels, strict=True), *self.role_labels.items()):
            if label in users:
                raise ValueError(f"{users[label]} and {key} cannot both be read from the column {label!r}")
            users[label] = key

    def without(self, responses: Sequence[str]) -> "Wanted":
        inputs = [name for name in self.names if name not in self.responses]
        columns = {key: label for key, label in self.given.items() if key not in responses}
        return Wanted(inputs, columns, [name for name in self.responses if name not in responses])

    def all_in(self, header: Sequence[str]) -> bool:
        return len(find_columns(header, self.labels)) == len(self.labels)

    def explained(self, header: Sequence[str], legend: Mapping[str, str]) -> list[str]:
        """The header with its IDs replaced from the legend, if the legend speaks of the inputs.

        So an input called P1 is the parameter of that name and not the one of that ID, unless ``columns`` says so.
        """
        if not any(cell.strip() in legend for cell in header):
            return list(header)
        ids = [cell.strip() for cell in header]
        plain = find_columns(header, self.labels)
        if len(plain) == len(self.labels) and any(ids[j] not in legend for j, *_ in plain.values()):
            return list(header)  # it names the inputs outright
        if not find_columns(list(legend.values()), self.labels) and not legend.keys() & self.given.values():
            return list(header)
        return [key if key in self.given.values() else legend.get(key, key) for key in ids]

    def no_header(self, candidates: Sequence[tuple[int, Sequence[str]]], word: str = "line") -> ValueError:
        """The error for a file in which no line names all the inputs."""
        line, header = max(candidates, key=lambda candidate: len(find_columns(candidate[1], self.labels)))
        found = find_columns(header, self.labels)
        missing = [label for label in self.labels if label not in found]
        cells = [cell[:MOST_QUOTED] for cell in header]
        taken = {j for columns in found.values() for j in columns}
        match = closest_match(missing[0], [cell for j, cell in enumerate(cells) if j not in taken])
        sentences = [
            f"{word} {line}: no column for {listing(missing)} among {listing(cells)}.",
            "" if match is None else f"Did you mean {match!r}?",
            self.if_missing,
        ]
        return ValueError(" ".join(filter(None, sentences)))

    def roles_in(self, header: Sequence[str]) -> dict[str, list[int]]:
        """The columns that could hold each role, among those that no input takes."""
        stated = find_columns(header, [*self.labels, *self.role_labels.values()])
        taken = {j for columns in stated.values() for j in columns}
        others = [
            "" if j in taken or label in self.names or _PHYSICAL.match(label) else label.casefold()
            for j, label in enumerate(map(str.strip, header))
        ]
        roles = {role: stated.get(label, []) for role, label in self.role_labels.items()}
        for role, spellings in ROLES.items():
            if role not in roles and role not in self.off:
                roles[role] = [j for columns in find_columns(others, spellings).values() for j in columns]
        return {role: columns for role, columns in roles.items() if columns}

    def layout(self, header: Sequence[str]) -> Layout:
        """The columns in a header that names all the inputs."""
        found, roles = find_columns(header, self.labels), self.roles_in(header)
        inputs = {name: found[label] for name, label in zip(self.names, self.labels, strict=True)}
        for role, label in self.role_labels.items():
            if role not in roles:
                raise ValueError(f"there is no column {label!r} for {role}. {suggest(label, filter(None, header))}")
        taken = [j for columns in (*inputs.values(), *roles.values()) for j in columns]
        for name, columns in (*inputs.items(), *roles.items()):
            if len(columns) > 1 or taken.count(columns[0]) > 1:
                labels = listing(repr(header[j]) for j in columns)
                raise ValueError(
                    f"the header is ambiguous: {name} cannot be told apart in {labels}. "
                    "Rename the columns, or choose one with the option columns"
                )
        first = {role: columns[0] for role, columns in roles.items()}
        notes = tuple(self._notes([label.strip() for label in header], first, set(taken)))
        return Layout({name: columns[0] for name, columns in inputs.items()}, first, notes)

    def _notes(self, header: Sequence[str], roles: Mapping[str, int], taken: set[int]) -> Iterator[str]:
        for role, j in roles.items():
            undo = "" if role in self.role_labels else f". If it is something else, set {role} to None in columns"
            yield f"The column {header[j]!r} was used as {_PURPOSES[role]}{undo}"
        unused = [label for j, label in enumerate(header) if j not in taken and label]
        if unused := [label for label in unused if not any(label.casefold() in ROLES[role] for role in self.off)]:
            yield f"Columns of the file that were not used: {listing(label[:MOST_QUOTED] for label in unused)}"
