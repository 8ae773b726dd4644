"""Finding the numbers that a user's regular expression points to. Errors are raised as ``outputs`` describes.

The package ``regex`` takes the place of ``re`` for these expressions, since it can give up after a time.
"""

import re
import time
from collections.abc import Iterator
from typing import NamedTuple

import regex

from ...core.answers import ModelError
from .lines import quoted, stands_for_a_number

# This finds the spaces before the group that captures the number. It matches escapes and sets only to skip over them.
_SPACES_BEFORE_GROUP = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|\(\?:|(?P<gap>[=:] *| +)(?=\((?!\?[^P]))")
# A number continues if an exponent follows, or one of the marks of Windows for infinity and NaN, as in 1.#INF.
_REST_OF_A_NUMBER = re.compile(r"\.?\d*([eEdD][-+]?\d+|#\w+|[-+]\d{3}(?![\d.]))|\.\d+")
# A whole number may continue after a decimal comma or a thousands separator.
_COMMA_AND_DIGITS = re.compile(r",\d+")
_ANY_NUMBER = r"[-+]?\d+\.?\d*(?:[eEdD][-+]?\d+)?"


class Found(NamedTuple):
    """A ``word`` that should be a number. If it is not ``matched``, only the text around it is like that of a match."""

    position: int
    word: str
    matched: bool


def count_groups(pattern: str) -> int:
    """Return the number of groups in a pattern, or raise ValueError if it is no regular expression."""
    try:
        return re.compile(pattern).groups
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(str(error)) from None


def find_words(pattern: str, text: str, seconds: float) -> list[Found]:
    """Return what the pattern captures, in order, together with any load step that it has missed."""
    deadline = time.monotonic() + seconds
    compiled = regex.compile(_SPACES_BEFORE_GROUP.sub(_allow_any_padding, pattern), regex.MULTILINE)
    try:
        matches = list(compiled.finditer(text, timeout=seconds))
        found = [Found(max(match.start(1), match.start()), _complete_number(match), True) for match in matches]
        if example := next((match for match in reversed(matches) if match[1]), None):
            found += _missed_steps(example, {each.position for each in found}, deadline)
    except TimeoutError:
        raise ModelError(
            f"wrote a text that the pattern {pattern!r} could not search within {seconds:g} s. Simplify the pattern"
        ) from None
    return sorted(found)


def _allow_any_padding(part: re.Match[str]) -> str:
    """Let a number be padded by any number of spaces, as it is in a field of fixed width."""
    if not part["gap"]:
        return part[0]
    sign = part["gap"].strip()
    return rf"{sign}[ \t]*" if sign else r"[ \t]+"


def _complete_number(match: regex.Match[str]) -> str:
    """Return the text that a user's pattern has captured, and guard against its being only a part of a number.

    A pattern such as ([0-9.]+) would take 1.5 from -1.5E+03, and 12 from 12,5. A missing start is an error, and a
    missing end is added.
    """
    captured = match[1]
    if not captured:
        return ""
    text = match.string
    start, end = match.span(1)

    # The characters on either side of the capture's start show whether the number began earlier. A dash that the
    # pattern itself names, as in node-(\d+), is not a sign.
    boundary = text[max(start - 1, 0) : start + 1]
    drops_sign = re.fullmatch(r"[-−][\d.]", boundary) and "-(" not in match.re.pattern
    drops_digits = re.fullmatch(r"\d[\d.]|\.\d", boundary)
    drops_mantissa = re.search(r"[\d.][eEdD][-+]?$", text[max(start - 3, 0) : start])
    if drops_sign or drops_digits or drops_mantissa:
        written = text[min(match.start(), start - 1) : match.end()].splitlines()[-1]
        raise ModelError(f"wrote {quoted(written)}, of which the pattern takes only the end, {captured!r}")

    # If the pattern goes on among the digits, it says itself where the field ends.
    if text[end : end + 1].isdigit() and end != match.end():
        return captured
    rest = _REST_OF_A_NUMBER.match(text, end) or re.compile(r"\d+\.?\d*").match(text, end)
    if not rest and "." not in captured and end == match.end():
        rest = _COMMA_AND_DIGITS.match(text, end)
    return captured + rest[0] if rest and re.search(r"[\d.]$", captured) else captured


def _missed_steps(example: regex.Match[str], known: set[int], deadline: float) -> Iterator[Found]:
    """Yield each place that has the label of the match ``example``, but no match, as when NaN stands there.

    Without this, an earlier load step would stand in for one that looks different.
    """
    text, pattern = example.string, example.re
    start, end = example.span(1)
    # A pattern that looks behind has its label outside the match.
    label_start = _line_start(text, start) if "(?<=" in pattern.pattern else example.start()
    label, ending = text[label_start:start].strip(), text[end : example.end()].strip()
    # A good line is one that the pattern is known to match.
    good_line = text[label_start : example.end()].strip()
    label_pattern, ending_pattern = (_loosened(part, pattern.pattern) for part in (label, ending))

    for place in re.finditer(rf"{label_pattern}[ \t]*(?P<word>[^\s,;]*)(?P<ending>[ \t,;]*{ending_pattern})?", text):
        word = place["word"]
        if not place[0] or any(position in known for position in range(place.start(), place.end("word") + 1)):
            continue
        if stands_for_a_number(word):
            # With another ending, as in "at node 13" for "at node 12", a finite number is about something else.
            is_step = place["ending"] is not None or not re.search(r"\d", word)
        else:
            is_step = label.endswith(("=", ":")) or bool(label and re.match(r"[-+]?\.?\d", word))
        if not is_step:
            continue
        # The pattern may rule this place out by what stands around it, as ^ does.
        before = text[_line_start(text, place.start()) : place.start()]
        after = text[place.end() : _line_end(text, place.end())]
        if pattern.search(before + good_line + after, timeout=max(deadline - time.monotonic(), 0)):
            yield Found(place.start("word"), word, False)


def _loosened(sample: str, pattern: str) -> str:
    """Make an expression for this text with any spacing, and with any number where ``pattern`` does not name one."""
    named_numbers = re.findall(_ANY_NUMBER, re.sub(r"\{.*?\}|\[.*?\]|\\(?=\.)", "", pattern))
    parts = []
    for word in re.findall(rf"[^\W\d]\w*|{_ANY_NUMBER}|\S", sample):
        if not re.fullmatch(_ANY_NUMBER, word):
            parts.append(re.escape(word) + (r"(?![^\W\d])" if word[-1].isalpha() else ""))
        else:
            parts.append(rf"(?<![\d.]){re.escape(word)}(?![\d.])" if word in named_numbers else _ANY_NUMBER)
    return r"\s*".join(parts)


def _line_start(text: str, position: int) -> int:
    return text.rfind("\n", 0, position) + 1


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return len(text) if end < 0 else end
