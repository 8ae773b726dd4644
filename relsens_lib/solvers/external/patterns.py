"""Finding the numbers that a user's regular expression points to. Errors are raised as ``outputs`` describes.

The package ``regex`` takes the place of ``re`` for these expressions, since it can give up after a time.
"""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import regex

from ...core.answers import ModelError
from .lines import Line, quoted

# This finds the brackets of a pattern. It matches escapes and sets only to skip over them.
_BRACKET = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|(?P<capture>\((?!\?[^P]))|(?P<open>\()|(?P<close>\))")
# This matches the end of a pattern's label: a sign such as =, and the padding that follows it.
_END_OF_LABEL = re.compile(r"(?<![?\\])(?P<sign>[=:])(?:(?: |\\s)[*+]?)*$|(?<!\\) +$")
# A number continues if an exponent follows, or one of the marks of Windows for infinity and NaN, as in 1.#INF.
_REST_OF_A_NUMBER = re.compile(r"\.?\d*([eEdD][-+]?\d+|#\w+|[-+]\d{3}(?![\d.]))|\.\d+")
# A whole number may continue after a decimal comma or a thousands separator.
_COMMA_AND_DIGITS = re.compile(r",\d+")
# In place of a user's own group, these match any number, and what a program writes if it has none.
_ANY_NUMBER = r"(?<![\d.])[-+]?(?>\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?+(?![:\w]\d|[.\d])"
_NO_NUMBER = r"[-+]?(?i:nan|inf(?:inity)?|n/a|diverged|failed)\b|\*{2,}"
# A line consists of numbers, words and single signs.
_TOKEN = re.compile(r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)|[^\W\d]+|\S")
# This matches any field for a number, also one that touches its neighbours.
_ANY_FIELD = rf"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|{_NO_NUMBER})"
_UNIT = re.compile(r"[GMkcmµμun]?(?P<base>[A-Z][A-Za-z]?|m|s|g)")
_NEXT_DIGITS = str.maketrans("0123456789", "1234567891")


class Found(NamedTuple):
    """A ``word`` that should be a number. If it is not ``matched``, only the text around it fits the pattern."""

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
    """Return what the pattern captures, in order, together with any load step that it has missed.

    Without the latter, an earlier load step would stand in for one that looks different.
    """
    deadline = time.monotonic() + seconds

    def search(expression: str, start: int = 0) -> Iterator[regex.Match[str]]:
        return regex.finditer(expression, text, regex.MULTILINE, pos=start, timeout=max(deadline - time.monotonic(), 0))

    label, group, ending = _split_at_group(pattern)
    has_sign = False
    # In a verbose pattern, spaces mean nothing.
    if not regex.compile(pattern).flags & regex.VERBOSE and (padding := _END_OF_LABEL.search(label)):
        has_sign = bool(padding["sign"])
        # A number may have any padding. The pattern's own may reach into the next line, so it remains an option.
        own_padding = padding[0].lstrip("=:")
        any_padding = rf"{padding['sign']}(?:[ \t]*|{own_padding})" if has_sign else r"[ \t]+"
        label = label[: padding.start()] + any_padding
    try:
        matches = list(search(label + group + ending))
        found = [Found(max(match.start(1), match.start()), _complete_number(match), True) for match in matches]
        # A step is missed if its number has another form. After the last match, it may also be a word or nothing.
        no_number = rf"{_NO_NUMBER}|[^\W\d]+|$" if has_sign else _NO_NUMBER
        others = list(search(rf"{label}[ \t]*({_ANY_NUMBER}|{_NO_NUMBER}){ending}"))
        if matches and label.strip("^ "):
            # A label that is cut out of a larger group is no expression by itself.
            with suppress(regex.error):
                others += search(rf"{label}[ \t]*({no_number})", matches[-1].end())
        others = [other for other in others if not (matches and _is_prose(other, matches[-1]))]
        if matches and (like_the_last := _lines_like(matches[-1], seconds)):
            others += search(like_the_last)
    except TimeoutError:
        raise ModelError(
            f"wrote a text that the pattern {pattern!r} could not search within {seconds:g} s. Simplify the pattern"
        ) from None
    taken = {position for match in matches for position in range(match.start(1), match.end(1) + 1)}
    for other in others:
        if other[1] is not None and taken.isdisjoint(range(other.start(1), other.end(1) + 1)):
            found.append(Found(other.start(1), other[1], False))
    if matches and max(found).matched:
        found += _damaged_steps(matches[-1])
    return sorted(set(found))


def _line_up_to(match: regex.Match[str], position: int) -> str:
    """Return the text from the start of a line up to this position in it."""
    return match.string[match.string.rfind("\n", 0, position) + 1 : position]


def _is_prose(other: regex.Match[str], step: regex.Match[str]) -> bool:
    """Tell whether a label without a number stands in a sentence or a banner, and not in a line like ``step``."""
    words, step_words = (re.findall(r"[^\W\d]+", _line_up_to(each, each.start(1))) for each in (other, step))
    is_banner = _line_up_to(other, other.start(1)).lstrip().startswith("*")
    return words != step_words and (is_banner or not regex.fullmatch(_ANY_FIELD, other[1] or ""))


def _lines_like(step: regex.Match[str], seconds: float) -> str:
    """Return an expression for the lines with the same words as that of ``step``, whatever their spaces and numbers.

    A number that the user's pattern insists on, as in "node 12", counts as a word. The expression is empty if the line
    has nothing before its result by which to know it.
    """
    before = _line_up_to(step, step.start(1))
    after = step.string[step.end(1) : step.end()]
    if not step[1] or "\n" in step[0].strip():
        return ""
    line_start = step.start(1) - len(before)
    line = step.string[line_start:].partition("\n")[0]

    def expression_for(token: re.Match[str], offset: int) -> str:
        if not token["number"]:
            return re.escape(token[0])
        start, end = offset + token.start(), offset + token.end()
        altered = line[:start] + token[0].translate(_NEXT_DIGITS) + line[end:]
        is_free = step.re.search(f"\n{altered}\n", timeout=seconds)
        return _ANY_FIELD if is_free else rf"{re.escape(token[0])}(?![\d.]*\d)"

    leading = [expression_for(token, 0) for token in _TOKEN.finditer(before)]
    trailing = [expression_for(token, step.end(1) - line_start) for token in _TOKEN.finditer(after)]
    if all(part == _ANY_FIELD for part in leading):
        return ""
    # A program may switch to another multiple of its unit, as from MPa to GPa.
    if trailing and (unit := _UNIT.fullmatch(trailing[0])):
        trailing[0] = unit["base"]
    if step.re.pattern.endswith("$"):
        trailing.append("$")
    # A remark may have been put in after the result.
    rest = "".join(rf"[^\d\n]*?{part}" for part in trailing)
    return "^" + "".join(rf"[ \t]*{part}" for part in leading) + rf"[ \t]*({_ANY_FIELD}){rest}"


def _damaged_steps(last: regex.Match[str]) -> Iterator[Found]:
    """Yield each later line that starts with the pattern's first words, and breaks off or has damaged numbers."""
    # These are the words and numbers with which the pattern itself starts, as in "node 12".
    literal_start = re.match(r"\^?(?: |\\s[*+]?)*((?:\w+(?![*?{\w])(?: +|\\s[*+]?|\b)[*+]?)*)", last.re.pattern)
    words = re.findall(r"(?<!\\)\b\w+", literal_start[1].replace(r"\s", " ")) if literal_start else []
    if not any(word[0].isalpha() for word in words):
        return
    later_lines = re.compile(rf"^[ \t]*{' +'.join(words)}\b(.*)", re.MULTILINE)
    for line in later_lines.finditer(last.string, last.end()):
        if touching := _touching_numbers(line[1]):
            yield Found(line.start(1), touching[-1], False)
        elif not line[1].strip() or re.search(rf"(?<!\w)({_NO_NUMBER})", line[1]):
            yield Found(line.start(1), line[1], False)


def _touching_numbers(text: str) -> list[str]:
    """Return the numbers in a text that have no space between them."""
    words = map(Line, re.findall(r"[^\s,;|]+", text))
    return [cell for word in words if word.is_row and len(word.cells) > 1 for cell in word.cells]


def _split_at_group(pattern: str) -> tuple[str, str, str]:
    """Return the parts of a pattern before, of and after its group."""
    brackets = list(_BRACKET.finditer(pattern))
    first = next(place for place, part in enumerate(brackets) if part["capture"])
    depths = accumulate(bool(part["capture"] or part["open"]) - bool(part["close"]) for part in brackets[first:])
    last = first + list(depths).index(0)
    start, end = brackets[first].start(), brackets[last].end()
    return pattern[:start], pattern[start:end], pattern[end:]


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

    # A part of the pattern that skips one number may have skipped two that touch.
    if r"\S" in match.re.pattern and _touching_numbers(text[match.start() : start]):
        raise ModelError(f"wrote {quoted(match[0])}, in which numbers touch, so the pattern may take the wrong one")

    # If the pattern goes on among the digits, it says itself where the field ends.
    if text[end : end + 1].isdigit() and end != match.end():
        return captured
    rest = _REST_OF_A_NUMBER.match(text, end) or re.compile(r"\d+\.?\d*").match(text, end)
    if not rest and "." not in captured and (end == match.end() or "," not in match.re.pattern):
        rest = _COMMA_AND_DIGITS.match(text, end)
    return captured + rest[0] if rest and re.search(r"[\d.]$", captured) else captured
