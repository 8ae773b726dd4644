"""YAML read as text that knows its line. Nothing is guessed, so ``on`` stays a name and ``1e4`` is a number."""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import yaml

from ..core.common import MOST_QUOTED, count, number, suggest
from ..inputs.families import plain_name
from .document import BACKSLASHES, StudyError, read_document

MOST_NAMES = 2000  # inputs, groups or modes; a matrix over that many inputs takes seconds to check
_NULLS = ("", "~", "null", "Null", "NULL")
_LONGEST_MESSAGE = 1000  # characters; a message may quote a value of any length
# What the escapes in "C:\temp" or "data\failures.csv" turn into. Later in a command, a tab or a newline may be meant.
_ESCAPED_PATH = re.compile(r"(^[\w./:-]+|\b[A-Za-z]:|\s\.+)[\t\n](?=\S)|[\0-\x08\x0b-\x1f\x85\xa0\u2028\u2029]")


@dataclass(frozen=True)
class Field:
    """One value of a study file, under the key ``key``."""

    node: yaml.Node
    key: str
    file: str

    @classmethod
    def read(cls, path: Path) -> "Field":
        return cls(read_document(path), "the study", str(path))

    def error(self, message: str) -> StudyError:
        return StudyError(f"{self.file}, line {self.node.start_mark.line + 1}: {message[:_LONGEST_MESSAGE]}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give any ValueError the place of this field."""
        try:
            yield
        except StudyError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None

    @property
    def is_text(self) -> bool:
        return isinstance(self.node, yaml.ScalarNode)

    @property
    def _bare_word(self) -> str | None:
        """The value if it is one text without quotes."""
        return self.node.value if isinstance(self.node, yaml.ScalarNode) and not self.node.style else None

    @property
    def is_null(self) -> bool:
        return self._bare_word in _NULLS

    @property
    def is_off(self) -> bool:
        """Whether a key that takes a name says that there is none."""
        return self.is_null or (self._bare_word or "").casefold() in ("none", "off", "false")

    def text(self) -> str:
        if not self.is_text or not self.node.value.strip():
            raise self.error(f"{self.key} must have a single value (put it in quotes if it has brackets or colons)")
        return self.node.value.strip()

    def verbatim(self) -> str:
        """A path or a command, in which YAML must not have turned a backslash into a control character."""
        text = self.text()
        if isinstance(self.node, yaml.ScalarNode) and self.node.style == '"' and _ESCAPED_PATH.search(text):
            raise self.error(f"{self.key} reads as {text!r}, with a control character. {BACKSLASHES}")
        return text

    def path(self, base: Path) -> Path:
        return base / self.verbatim().replace("\\", "/")

    def number(self) -> float:
        text = self.text()
        try:
            return number(float(text.replace("−", "-")), self.key)
        except ValueError:
            limit = " and below 1e308" if re.fullmatch(r"\d+|[\d.]+[eE]\+?\d+", text) else ""
            raise self.error(
                f"{self.key} must be a number such as 0.1 or 1e4{limit}, not {text[:MOST_QUOTED]!r}"
            ) from None

    def whole(self, least: int, most: float = math.inf) -> int:
        value = self.number()
        with self.blamed():
            return count(int(self.text()) if self.text().isdecimal() else value, self.key, least, most)

    def choice(self, choices: Collection[str]) -> str:
        word = plain_name(self.text())
        if word not in choices:
            raise self.error(f"{self.key} cannot be {self.text()!r}. {suggest(word, choices)}")
        return word

    def flag(self) -> bool:
        return self.choice(("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")

    def items(self) -> list["Field"]:
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error(f"{self.key} must be a list, such as [a, b]")
        return [Field(node, self.key, self.file) for node in self.node.value]

    def numbers(self) -> list[float]:
        items = self.items()
        gaps = {second.node.start_mark.index - first.node.end_mark.index for first, second in pairwise(items)}
        if 1 in gaps and len(gaps) > 1 and not any("." in item.text() for item in items):  # as in [355,2, 361,4]
            raise self.error(f"{self.key} has commas with and without a space. Numbers take a decimal point")
        return [item.number() for item in items]

    def one_or_more(self) -> list["Field"]:
        return [self] if self.is_text else self.items()

    def named(self) -> dict[str, "Field"]:
        """The entries of a mapping whose keys the user chooses."""
        entries = self.entries()
        with self.blamed():
            count(len(entries), f"the number of {self.key}", 0, MOST_NAMES)
        return entries

    def entries(self, allowed: Collection[str] | None = None, required: Collection[str] = ()) -> dict[str, "Field"]:
        """The keys and values of a mapping, with those that ``<<`` merges into it.

        Unknown, repeated and missing keys are refused. Among ``allowed`` keys, one whose value is null is absent.
        """
        found: dict[str, Field] = {}
        pending, visited = [self], set[yaml.Node]()
        while pending:  # depth first, so that own keys win over merged ones, and earlier merges over later ones
            if (mapping := pending.pop()).node not in visited:
                visited.add(mapping.node)
                own, merged = mapping._own_entries(allowed)
                found |= {key: field for key, field in own.items() if key not in found}
                pending += reversed(merged)
        if allowed is not None:
            found = {key: field for key, field in found.items() if not field.is_null}
        for key in required:
            if key not in found:
                raise self.error(f"{self.key} needs the key {key!r}, with a value")
        return found

    def _own_entries(self, allowed: Collection[str] | None) -> tuple[dict[str, "Field"], list["Field"]]:
        """The entries that are written out, and the mappings to merge."""
        if not isinstance(self.node, yaml.MappingNode):
            raise self.error(f"{self.key} must consist of 'key: value' pairs, with a space after each colon")
        own: dict[str, Field] = {}
        merged: list[Field] = []
        lines: dict[str, int] = {}
        for key_node, node in self.node.value:
            place = Field(key_node, "a key", self.file)
            key = place.text()
            if key in lines:
                raise place.error(f"the key {key!r} is repeated; it already stands on line {lines[key]}")
            lines[key] = key_node.start_mark.line + 1
            if place._bare_word == "<<":
                parts = node.value if isinstance(node, yaml.SequenceNode) else [node]
                merged = [Field(part, self.key, self.file) for part in parts]
                if not all(isinstance(part, yaml.MappingNode) for part in parts):
                    raise place.error("<< takes an alias of 'key: value' pairs, such as *steel, or a list of them")
            elif allowed is None or key in allowed:
                own[key] = Field(node, key, self.file)
            else:
                hint = (
                    "Numbers take a decimal point, and no commas."
                    if key.isdigit()
                    else suggest(key[:MOST_QUOTED], allowed)
                )
                raise place.error(f"unknown key {key[:MOST_QUOTED]!r} in {self.key}. {hint}")
        return own, merged
