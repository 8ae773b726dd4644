"""One comparison of arithmetic expressions, as a margin. Python's parser reads it, but none of it is ever executed."""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..core.common import Array, listing, suggest

LONGEST = 10_000  # characters
_SHOWN = 60  # characters on either side of a fault
_TOKEN = re.compile(
    r"""
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*) | `(?P<quoted>[^`]+)`
    | (?P<sign>\*\*|[<>=!]=|[-+*/^(),<>≤≥−×·])
    | (?P<other>\S)
    """,
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*"}
_HINTS = {
    "=": "Compare with >, >=, <, <=, == or !=",
    "or": "For either of several conditions, name a mode for each",
    "and": "For several conditions at once, compare the least of their excesses: min(a - 1, b - 2) > 0",
}
_HINTS |= {"|": _HINTS["or"], "&": _HINTS["and"]}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
FUNCTIONS = {name: getattr(np, name) for name in (*_OF_ONE, "floor", "ceil", "radians", "degrees", "atan2")}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
FUNCTIONS |= _OF_SEVERAL
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)

Step = float | str | tuple[Callable[..., Array], int]  # push a number or a named value, or apply to so many


class Formula:
    """``text`` says when a point fails. It may use the ``known`` names, and if ``open_ended`` any others too.

    Attributes
    ----------
    names : tuple of str
        Those that it uses.
    """

    def __init__(self, text: str, known: Collection[str], *, open_ended: bool = False) -> None:
        if not isinstance(text, str) or not 0 < len(text.strip()) <= LONGEST:
            raise ValueError(f"A failure criterion must be a formula of up to {LONGEST:,} characters, such as 'S > R'")
        self.text, self._known, self._open_ended = " ".join(text.split()), known, open_ended
        self._tokens: dict[int, re.Match[str]] = {}  # by their place in the code that Python parses
        try:
            comparison = self._parsed()
            self._comparison = type(comparison.ops[0])
            self._steps = [*self._compiled(comparison.left), *self._compiled(comparison.comparators[0])]
        except (RecursionError, MemoryError):
            raise self._fault(0, "it has too many terms or levels. Compute a part of it in the model") from None
        del self._tokens  # which cannot travel to a worker
        self.names = tuple(dict.fromkeys(step for step in self._steps if isinstance(step, str)))

    @np.errstate(all="ignore")
    def margin(self, values: Mapping[str, Any]) -> Array:
        """A value that is <= 0 exactly where the comparison holds, and NaN where a side is undefined."""
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, tuple):
                function, count = step
                stack[-count:] = [function(*stack[-count:]) if count <= 2 else reduce(function, stack[-count:])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        excess = np.subtract(*stack)
        if self._comparison in (ast.Eq, ast.NotEq):
            margin = np.where((excess == 0) == (self._comparison is ast.Eq), -1.0, 1.0)
            return np.where(np.isnan(excess), np.nan, margin)
        margin = excess if self._comparison in (ast.Lt, ast.LtE) else -excess
        is_strict = self._comparison in (ast.Lt, ast.Gt)
        return np.where((margin == 0) & is_strict, np.finfo(float).tiny, margin)

    def _parsed(self) -> ast.Compare:
        """Python sees each name and number as ``v``, so that none can be a keyword or anything else of its own."""
        code = ""
        for token in _TOKEN.finditer(self.text):
            self._tokens[len(code)] = token
            if token["other"] or (token[0] in _HINTS and token[0] not in self._known):
                hint = _HINTS.get(token[0], "Put a name with spaces or signs between backticks")
                raise self._fault(len(code), f"{token[0]!r} is no arithmetic. {hint}")
            code += _SPELLINGS.get(token[0], token[0]) + " " if token["sign"] else "v "
        try:
            top = ast.parse(code, mode="eval").body
        except SyntaxError as error:
            problem = "the brackets do not match" if re.search("closed|unmatched", error.msg) else "this cannot be read"
            hint = "Write * for a product, and a decimal point in numbers"
            raise self._fault(self._place_of(error, code), f"{problem}. {hint}") from None
        if isinstance(top, ast.Tuple) and len(top.elts) > 1:
            raise self._fault(top.elts[0].end_col_offset or 0, "a comma parts arguments. Numbers take a decimal point")
        if not isinstance(top, ast.Compare):
            raise self._fault(len(code), "it needs one comparison that says when failure occurs, such as S > R")
        if len(top.ops) > 1 or not isinstance(top.ops[0], _COMPARISONS):
            raise self._fault(top.comparators[0].end_col_offset or 0, f"only one comparison fits. {_HINTS['and']}")
        return top

    @staticmethod
    def _place_of(error: SyntaxError, code: str) -> int:
        if "comma" in error.msg and (gap := code.find("v v", (error.offset or 1) - 1)) >= 0:
            return gap + 2  # Python points at the start of an argument that lacks an operator
        return error.offset - 1 if error.offset else len(code)

    def _compiled(self, node: ast.expr) -> Iterator[Step]:
        """The steps of a stack machine."""
        match node:
            case ast.Name():
                yield self._value(node.col_offset)
                return
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                function, arguments = _OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                function, arguments = _OPERATORS[type(sign)], [operand]
            case ast.Call(func=ast.Name(col_offset=place), args=arguments, keywords=[]):
                function = self._function(place, len(arguments))
            case _:
                raise self._fault(node.col_offset, "only arithmetic may stand on either side of the comparison")
        for argument in arguments:
            yield from self._compiled(argument)
        yield function, len(arguments)

    def _value(self, place: int) -> float | str:
        token = self._tokens[place]
        if token["number"]:
            if not np.isfinite(value := float(token[0])):
                raise self._fault(place, "this number is too large")
            return value
        name = token["name"] or token["quoted"]
        if name in self._known:
            return name
        if token["name"] == "pi":
            return np.pi
        if not self._open_ended:
            raise self._fault(place, f"{name!r} is no input, constant or output. {suggest(name, self._known)}")
        return name

    def _function(self, place: int, count: int) -> Any:
        if (name := self._tokens[place][0]) not in FUNCTIONS:
            raise self._fault(place, f"{name!r} is no function. Write * for a product, or use {listing(FUNCTIONS, 30)}")
        takes = FUNCTIONS[name].nin
        if count < takes or (count > takes and name not in _OF_SEVERAL):
            raise self._fault(
                place, f"{name} takes {takes}{' or more' * (name in _OF_SEVERAL)} argument(s), not {count}"
            )
        return FUNCTIONS[name]

    def _fault(self, place: int, problem: str) -> ValueError:
        """The error for the first token at or after this place in the code."""
        start = next((token.start() for at, token in self._tokens.items() if at >= place), len(self.text))
        before, after = self.text[max(start - _SHOWN, 0) : start], self.text[start : start + _SHOWN]
        marked = f"    {before}{after}\n    {' ' * len(before)}^"
        return ValueError(f"At character {start + 1} of the failure criterion: {problem}\n{marked}")
