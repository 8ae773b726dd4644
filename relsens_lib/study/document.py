"""A study file as a tree of YAML nodes, of bounded size and depth."""

from pathlib import Path

import yaml

from ..core.common import MOST_QUOTED
from ..core.diagnostics import Diagnostic, warn
from .files.encoding import open_text

MOST_BYTES = 10 * 2**20  # holds the correlations of a thousand inputs; a larger file is data given by mistake
MOST_VALUES = 1_100_000  # a full correlation matrix of 1,000 inputs, and the rest of its study
MOST_DEPTH = 20  # a study needs four levels
_LONG = 50_000  # characters. libyaml reads ten times as fast, but PyYAML's own parser has the clearer messages
BACKSLASHES = "Between double quotes a backslash is an escape, so put a Windows path in single quotes or in none"
_HINTS = {"escape": BACKSLASHES, "hexdecimal": BACKSLASHES, "nesting": f"The limit is {MOST_DEPTH} levels"}


class StudyError(ValueError):
    """A fault in a study file, with its place."""


def read_document(path: Path) -> yaml.Node:
    if not path.is_file():
        raise StudyError(f"{path}: there is no such file")
    if path.stat().st_size > MOST_BYTES:
        raise StudyError(f"{path}: a study file may have at most {MOST_BYTES // 2**20} MiB")
    try:
        with open_text(path) as file:
            text = file.read().replace("\xa0", " ").replace("\t", "    ").rstrip("\x1a")
        loader = yaml.CBaseLoader if len(text) > _LONG and yaml.__with_libyaml__ else yaml.BaseLoader
        _check_extent(text, loader, path)
        node = yaml.compose(text, loader)
    except StudyError:
        raise
    except yaml.MarkedYAMLError as error:
        marks = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark]
        began = f" (it began on line {marks[-1]})" if marks[0] != marks[-1] else ""
        hint = next((f". {hint}" for word, hint in _HINTS.items() if word in str(error.problem)), "")
        raise StudyError(f"{path}, line {marks[0]}: not valid YAML: {error.problem}{began}{hint}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise StudyError(f"{path}: not valid YAML: {error}. Save it as UTF-8 text") from None
    if not file.encoding.startswith("utf"):
        message = f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8"
        warn(Diagnostic.warning("encoding", message))
    if node is None:
        raise StudyError(f"{path}: the file is empty")
    return node


def _check_extent(text: str, loader: type, path: Path) -> None:
    """Refuse too many values or levels before any is built. An alias counts as all that it stands for."""
    values, key = 0, "the study"
    sizes: dict[str | None, int] = {}  # of the finished collections, by anchor
    unfinished: list[tuple[str | None, int]] = []  # each anchor, and the number of values before it
    for event in yaml.parse(text, loader):
        problem = None
        if isinstance(event, yaml.ScalarEvent):
            values += 1
            key = event.value[:MOST_QUOTED] if len(unfinished) == 1 else key
        elif isinstance(event, yaml.CollectionStartEvent):
            unfinished.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = unfinished.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            values += sizes.get(event.anchor, 1)
            if any(event.anchor == anchor for anchor, _ in unfinished):
                problem = f"*{event.anchor} stands inside the value that it names"
        if len(unfinished) > MOST_DEPTH:
            problem = f"{key} is nested too deeply: the limit is {MOST_DEPTH} levels"
        if values > MOST_VALUES:
            problem = f"{key} has too many values: the limit for a study is {MOST_VALUES:,}"
        if problem and event.start_mark:
            raise StudyError(f"{path}, line {event.start_mark.line + 1}: {problem}")
