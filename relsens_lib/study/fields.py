"""Typed access to the values of a study file, with errors that name the line.

YAML's own guesses at types are not used, since they would read an input called ``on`` as true, and ``1e4`` as text.
Every value stays text until the code that needs it asks for a number, a path, a list or a mapping.
"""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import yaml

from ..basics.common import MOST_QUOTED, count, number, suggest
from ..inputs.marginals.families import plain_name
from .document import BACKSLASH_HINT, StudyError, read_document

# A study may list this many inputs, groups or modes. A correlation matrix of that many inputs takes seconds to check.
MOST_NAMES = 2000
# A message may quote a value of any length, so it is cut off after this many characters.
_LONGEST_MESSAGE = 1000
_NULL_WORDS = ("", "~", "null", "Null", "NULL")
# This matches the control characters that YAML makes of the backslashes in "C:\temp" or "data\failures.csv". A tab or a
# newline only counts where it continues the start of a path, since elsewhere in a command it may be meant.
_ESCAPED_PATH = re.compile(r"(^[\w./:-]+|\b[A-Za-z]:|\s\.+)[\t\n](?=\S)|[\0-\x08\x0b-\x1f\x85\xa0\u2028\u2029]")


@dataclass(frozen=True)
class Field:
    """One value of a study file: a text, a list or a mapping. ``key`` is what messages call it."""

    node: yaml.Node
    key: str
    file: str

    @classmethod
    def read(cls, path: Path) -> "Field":
        """Return the whole study file as one field."""
        return cls(read_document(path), "the study", str(path))

    def error(self, message: str) -> StudyError:
        """Return an error that names the file and the line of this field."""
        return StudyError(f"{self.file}, line {self.node.start_mark.line + 1}: {message[:_LONGEST_MESSAGE]}")

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Add the line of this field to any ValueError in the block that does not have a line yet."""
        try:
            yield
        except StudyError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None

    @property
    def is_text(self) -> bool:
        """Whether this is a single value, and not a list or a mapping."""
        return isinstance(self.node, yaml.ScalarNode)

    @property
    def _unquoted_text(self) -> str | None:
        """The text of a single value that stands without quotes, or else None."""
        return self.node.value if isinstance(self.node, yaml.ScalarNode) and not self.node.style else None

    @property
    def is_null(self) -> bool:
        """Whether the value is empty or one of YAML's words for null. Such a word in quotes is ordinary text."""
        return self._unquoted_text in _NULL_WORDS

    @property
    def is_off(self) -> bool:
        """Whether a key that takes a name, such as ``journal``, says that there is none."""
        return self.is_null or (self._unquoted_text or "").casefold() in ("none", "off", "false")

    def text(self) -> str:
        """Return a single value, which must not be empty, without the spaces around it."""
        if not self.is_text or not self.node.value.strip():
            raise self.error(f"{self.key} must have a single value (put it in quotes if it has brackets or colons)")
        return self.node.value.strip()

    def literal_text(self) -> str:
        """Return a path, a command or a pattern. Refuse it if YAML has turned a backslash into a control character."""
        text = self.text()
        if isinstance(self.node, yaml.ScalarNode) and self.node.style == '"' and _ESCAPED_PATH.search(text):
            raise self.error(f"{self.key} reads as {text!r}, with a control character. {BACKSLASH_HINT}")
        return text

    def path(self, folder: Path) -> Path:
        """Return a path that starts from ``folder``. It may be written with either kind of slash."""
        return folder / self.literal_text().replace("\\", "/")

    def number(self) -> float:
        """Return a finite number. A typographic minus sign, as copied from a document, is accepted."""
        text = self.text()
        try:
            return number(float(text.replace("−", "-")), self.key)
        except ValueError:
            is_overflow = re.fullmatch(r"\d+|[\d.]+[eE]\+?\d+", text)
            limit = " and below 1e308" if is_overflow else ""
            message = f"{self.key} must be a number such as 0.1 or 1e4{limit}, not {text[:MOST_QUOTED]!r}"
            raise self.error(message) from None

    def whole_number(self, least: int, most: float = math.inf) -> int:
        """Return a whole number between ``least`` and ``most``. It may be written as 1e4."""
        value = self.number()
        with self.locating_errors():
            # A long seed would lose digits as a float.
            exact_value = int(self.text()) if self.text().isdecimal() else value
            return count(exact_value, self.key, least, most)

    def choice(self, choices: Collection[str]) -> str:
        """Return the one of ``choices`` that the value names, in any letter case."""
        word = plain_name(self.text())
        if word not in choices:
            raise self.error(f"{self.key} cannot be {self.text()!r}. {suggest(word, choices)}")
        return word

    def flag(self) -> bool:
        """Return a truth value."""
        return self.choice(("true", "false", "yes", "no", "on", "off")) in ("true", "yes", "on")

    def items(self) -> list["Field"]:
        """Return the items of a list."""
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error(f"{self.key} must be a list, such as [a, b]")
        return [Field(node, self.key, self.file) for node in self.node.value]

    def numbers(self) -> list[float]:
        """Return a list of numbers. Refuse decimal commas, as in [355,2, 361,4], which YAML reads as four items."""
        items = self.items()
        gaps = {second.node.start_mark.index - first.node.end_mark.index for first, second in pairwise(items)}
        # A gap of one character is a comma without a space.
        has_two_kinds_of_comma = 1 in gaps and len(gaps) > 1
        if has_two_kinds_of_comma and not any("." in item.text() for item in items):
            raise self.error(f"{self.key} has commas with and without a space. Numbers take a decimal point")
        return [item.number() for item in items]

    def one_or_more(self) -> list["Field"]:
        """Return the items of a list, where a single value counts as a list of one."""
        return [self] if self.is_text else self.items()

    def named_entries(self) -> dict[str, "Field"]:
        """Return the entries of a mapping whose keys the user chooses, such as the inputs."""
        entries = self.entries()
        with self.locating_errors():
            count(len(entries), f"the number of {self.key}", 0, MOST_NAMES)
        return entries

    def entries(self, allowed: Collection[str] | None = None, required: Collection[str] = ()) -> dict[str, "Field"]:
        """Return the keys and values of a mapping, including those that ``<<`` merges into it.

        Unknown, repeated and missing keys are refused. If ``allowed`` is given, a key whose value is null is absent.
        """
        found: dict[str, Field] = {}
        pending = [self]
        visited: set[yaml.Node] = set()
        # The search goes depth first, so that written keys win over merged ones, and earlier merges over later ones.
        while pending:
            mapping = pending.pop()
            if mapping.node in visited:
                continue
            visited.add(mapping.node)
            written, merged = mapping._written_and_merged(allowed)
            found |= {key: field for key, field in written.items() if key not in found}
            pending += reversed(merged)
        if allowed is not None:
            found = {key: field for key, field in found.items() if not field.is_null}
        for key in required:
            if key not in found:
                raise self.error(f"{self.key} needs the key {key!r}, with a value")
        return found

    def _written_and_merged(self, allowed: Collection[str] | None) -> tuple[dict[str, "Field"], list["Field"]]:
        """Return the entries that are written out in this mapping, and the mappings that ``<<`` merges into it."""
        if not isinstance(self.node, yaml.MappingNode):
            raise self.error(f"{self.key} must consist of 'key: value' pairs, with a space after each colon")
        written: dict[str, Field] = {}
        merged: list[Field] = []
        line_of_key: dict[str, int] = {}
        for key_node, value_node in self.node.value:
            key_field = Field(key_node, "a key", self.file)
            key = key_field.text()
            if key in line_of_key:
                raise key_field.error(f"the key {key!r} is repeated; it already stands on line {line_of_key[key]}")
            line_of_key[key] = key_node.start_mark.line + 1
            if key_field._unquoted_text == "<<":
                parts = value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]
                merged = [Field(part, self.key, self.file) for part in parts]
                if not all(isinstance(part, yaml.MappingNode) for part in parts):
                    raise key_field.error("<< takes an alias of 'key: value' pairs, such as *steel, or a list of them")
            elif allowed is None or key in allowed:
                written[key] = Field(value_node, key, self.file)
            else:
                quoted = key[:MOST_QUOTED]
                # With a decimal comma, as in {cov: 0,1}, YAML reads the digits after the comma as another key.
                hint = "Numbers take a decimal point, and no commas." if key.isdigit() else suggest(quoted, allowed)
                raise key_field.error(f"unknown key {quoted!r} in {self.key}. {hint}")
        return written, merged
