"""Parsing a study file into a tree of YAML nodes.

A node keeps its text and its line, which the messages about faults need. The size and the depth of the tree are
limited, because a few lines of YAML with aliases can stand for more values than fit into memory.
"""

from pathlib import Path

import yaml

from ..basics.common import MOST_QUOTED
from ..basics.diagnostics import Diagnostic, warn
from ..basics.files import open_text

# A file of this size holds the correlations of a thousand inputs. A larger one is a data file, given by mistake.
MOST_BYTES = 10 * 2**20
# This many values admit a full correlation matrix of 1,000 inputs, and the rest of its study.
MOST_VALUES = 1_100_000
# Lists and mappings may be nested this deeply. A study needs four levels.
MOST_DEPTH = 20
# A text with more characters than this is parsed by libyaml, which is ten times as fast. A shorter one is left to the
# parser written in Python, whose messages are clearer.
_MOST_CHARACTERS_FOR_PYTHON_PARSER = 50_000

BACKSLASH_HINT = "Between double quotes a backslash is an escape, so put a Windows path in single quotes or in none"
# If the parser's message holds one of these words, the hint is added to it. The spelling "hexdecimal" is libyaml's.
_HINTS = {"escape": BACKSLASH_HINT, "hexdecimal": BACKSLASH_HINT, "nesting": f"The limit is {MOST_DEPTH} levels"}


class StudyError(ValueError):
    """A fault in a study file. The message names the file, and the line if there is one."""


def read_document(path: Path) -> yaml.Node:
    """Parse a study file, and return its top node. All single values stay text."""
    if not path.is_file():
        raise StudyError(f"{path}: there is no such file")
    if path.stat().st_size > MOST_BYTES:
        raise StudyError(f"{path}: a study file may have at most {MOST_BYTES // 2**20} MiB")
    try:
        with open_text(path) as file:
            # Non-breaking spaces, tabs and the end-of-file mark of DOS cannot be seen in an editor, but upset YAML.
            text = file.read().replace("\xa0", " ").replace("\t", "    ").rstrip("\x1a")
        use_libyaml = len(text) > _MOST_CHARACTERS_FOR_PYTHON_PARSER and yaml.__with_libyaml__
        loader = yaml.CBaseLoader if use_libyaml else yaml.BaseLoader
        _check_size_and_depth(text, loader, path)
        node = yaml.compose(text, loader)
    except StudyError:
        raise
    except yaml.MarkedYAMLError as error:
        raise _explain_syntax_error(error, path) from None
    except (yaml.YAMLError, ValueError) as error:
        raise StudyError(f"{path}: not valid YAML: {error}. Save it as UTF-8 text") from None
    if not file.encoding.startswith("utf"):
        message = f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8"
        warn(Diagnostic.warning("encoding", message))
    if node is None:
        raise StudyError(f"{path}: the file is empty")
    return node


def _explain_syntax_error(error: yaml.MarkedYAMLError, path: Path) -> StudyError:
    """Return an error with the line at which the parser stopped, and the line on which the faulty part began."""
    lines = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark]
    began = f" (it began on line {lines[-1]})" if lines[0] != lines[-1] else ""
    hint = next((f". {hint}" for word, hint in _HINTS.items() if word in str(error.problem)), "")
    return StudyError(f"{path}, line {lines[0]}: not valid YAML: {error.problem}{began}{hint}")


def _check_size_and_depth(text: str, loader: type, path: Path) -> None:
    """Refuse too many values or levels before any node is built. An alias counts as all that it stands for."""
    value_count = 0
    top_level_key = "the study"
    # This holds the number of values in each finished list or mapping, under the name of its anchor.
    anchor_sizes: dict[str | None, int] = {}
    # For each list or mapping that has begun and not ended, this holds its anchor and the number of values before it.
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, loader):
        problem = None
        if isinstance(event, yaml.ScalarEvent):
            value_count += 1
            if len(open_collections) == 1:
                top_level_key = event.value[:MOST_QUOTED]
        elif isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, value_count))
            value_count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, count_before = open_collections.pop()
            anchor_sizes[anchor] = value_count - count_before
        elif isinstance(event, yaml.AliasEvent):
            value_count += anchor_sizes.get(event.anchor, 1)
            if any(event.anchor == anchor for anchor, _ in open_collections):
                problem = f"*{event.anchor} stands inside the value that it names"
        if len(open_collections) > MOST_DEPTH:
            problem = f"{top_level_key} is nested too deeply: the limit is {MOST_DEPTH} levels"
        if value_count > MOST_VALUES:
            problem = f"{top_level_key} has too many values: the limit for a study is {MOST_VALUES:,}"
        if problem and event.start_mark:
            raise StudyError(f"{path}, line {event.start_mark.line + 1}: {problem}")
