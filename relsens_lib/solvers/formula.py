"""Turning one comparison of arithmetic expressions, such as ``abs(tip) > L / 300``, into a margin.

A formula may come from a study file, so no part of it is ever executed as Python. It is read in three stages:

1. The text is split into tokens, and rewritten as a *skeleton* in which each name and number is the letter ``v``.
   So an input may be called ``yield`` or ``von Mises``, and Python never sees a word that the user wrote.
2. Python's parser turns the skeleton into a tree. The position of a ``v`` leads back to its token.
3. The tree is compiled into steps in postfix order, which ``Formula.margin`` carries out on a stack.
"""

import ast
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..basics.common import Array, listing, suggest

# A formula may have this many characters.
_MOST_CHARACTERS = 10_000
# An error message quotes this many characters on either side of the fault.
_QUOTED_CHARACTERS = 60

_TOKEN = re.compile(
    r"""
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*) | `(?P<quoted_name>[^`]+)`
    | (?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>≤≥−×·])
    | (?P<other>\S)
    """,
    re.VERBOSE,
)
_PYTHON_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "−": "-", "×": "*", "·": "*"}

_HINT_FOR_OR = "For either of several conditions, name a mode for each"
_HINT_FOR_AND = "For several conditions at once, compare the least of their excesses: min(a - 1, b - 2) > 0"
# These tokens are not allowed, but a user may well try them. Each has advice on what to write instead.
_HINTS = {
    "=": "Compare with >, >=, <, <=, == or !=",
    "or": _HINT_FOR_OR,
    "|": _HINT_FOR_OR,
    "and": _HINT_FOR_AND,
    "&": _HINT_FOR_AND,
}

_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)

# These functions have the same names and the same arguments as in NumPy.
_NUMPY_FUNCTION_NAMES = (
    *("abs", "sqrt", "exp", "log", "log10"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("floor", "ceil", "radians", "degrees", "atan2"),
)
# These functions take two or more arguments.
_VARIADIC_FUNCTIONS = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
_FUNCTIONS = {name: getattr(np, name) for name in _NUMPY_FUNCTION_NAMES} | _VARIADIC_FUNCTIONS

# A step that is a number pushes that number onto the stack, and one that is a name pushes the value of that name.
# A step (function, n) replaces the top n values with the function's result.
_Step = float | str | tuple[Callable[..., Array], int]


class Formula:
    """A comparison that holds where a point fails.

    The ``text`` may use the ``known_names``, and with ``allow_other_names`` any others too.

    Attributes
    ----------
    text : str
        The formula, with each run of white space reduced to one space.
    names : tuple of str
        The names that it uses, in order of appearance.
    """

    def __init__(self, text: str, known_names: Collection[str], *, allow_other_names: bool = False) -> None:
        if not isinstance(text, str) or not 0 < len(text.strip()) <= _MOST_CHARACTERS:
            raise ValueError(
                f"A failure criterion must be a formula of up to {_MOST_CHARACTERS:,} characters, such as 'S > R'"
            )
        self.text = " ".join(text.split())
        self._known_names = known_names
        self._allow_other_names = allow_other_names
        # Each token of the text is kept under its position in the skeleton.
        self._tokens: dict[int, re.Match[str]] = {}
        try:
            comparison = self._parse()
            self._comparison = type(comparison.ops[0])
            self._steps = [*self._compile(comparison.left), *self._compile(comparison.comparators[0])]
        except (RecursionError, MemoryError):
            raise self._error_at(0, "it has too many terms or levels. Compute a part of it in the model") from None
        # Matches cannot be pickled, and the formula may have to be sent to a worker.
        del self._tokens
        self.names = tuple(dict.fromkeys(step for step in self._steps if isinstance(step, str)))

    @np.errstate(all="ignore")
    def margin(self, values: Mapping[str, Any]) -> Array:
        """Return a margin that is <= 0 exactly where the comparison holds, and NaN where a side is undefined."""
        difference = np.subtract(*self._evaluate_sides(values))
        if self._comparison in (ast.Eq, ast.NotEq):
            # A test of equality gives no distance from failure, so its margin is only a sign.
            holds = difference == 0 if self._comparison is ast.Eq else difference != 0
            return np.where(np.isnan(difference), np.nan, np.where(holds, -1.0, 1.0))
        margin = difference if self._comparison in (ast.Lt, ast.LtE) else -difference
        # A margin of 0 means failure. But a strict comparison does not hold at a tie, so a tie gets a tiny margin.
        is_strict = self._comparison in (ast.Lt, ast.Gt)
        return np.where((margin == 0) & is_strict, np.finfo(float).tiny, margin)

    def _evaluate_sides(self, values: Mapping[str, Any]) -> list[Any]:
        """Carry out the steps, which leave the left and the right side of the comparison on the stack."""
        stack: list[Any] = []
        for step in self._steps:
            if isinstance(step, tuple):
                function, n_arguments = step
                arguments = stack[-n_arguments:]
                result = function(*arguments) if n_arguments <= 2 else reduce(function, arguments)
                stack[-n_arguments:] = [result]
            elif isinstance(step, str):
                stack.append(values[step])
            else:
                stack.append(step)
        return stack

    def _make_skeleton(self) -> str:
        """Return the text in Python's spelling, with ``v`` for each name and number, and fill in ``_tokens``."""
        skeleton = ""
        for token in _TOKEN.finditer(self.text):
            word = token[0]
            self._tokens[len(skeleton)] = token
            if token["other"] or (word in _HINTS and word not in self._known_names):
                hint = _HINTS.get(word, "Put a name with spaces or signs between backticks")
                raise self._error_at(len(skeleton), f"{word!r} is no arithmetic. {hint}")
            skeleton += _PYTHON_SPELLINGS.get(word, word) if token["symbol"] else "v"
            skeleton += " "
        return skeleton

    def _parse(self) -> ast.Compare:
        """Return the tree of the skeleton, and refuse anything but a single comparison."""
        skeleton = self._make_skeleton()
        try:
            root = ast.parse(skeleton, mode="eval").body
        except SyntaxError as error:
            problem = "the brackets do not match" if re.search("closed|unmatched", error.msg) else "this cannot be read"
            hint = "Write * for a product, and a decimal point in numbers"
            raise self._error_at(_locate_syntax_error(error, skeleton), f"{problem}. {hint}") from None
        if isinstance(root, ast.Tuple) and len(root.elts) > 1:
            first_comma = root.elts[0].end_col_offset or 0
            raise self._error_at(first_comma, "a comma parts arguments. Numbers take a decimal point")
        if not isinstance(root, ast.Compare):
            raise self._error_at(len(skeleton), "it needs one comparison that says when failure occurs, such as S > R")
        if len(root.ops) > 1 or not isinstance(root.ops[0], _COMPARISONS):
            second_comparison = root.comparators[0].end_col_offset or 0
            raise self._error_at(second_comparison, f"only one comparison fits. {_HINT_FOR_AND}")
        return root

    def _compile(self, node: ast.expr) -> Iterator[_Step]:
        """Yield the steps that leave the value of ``node`` on the stack."""
        match node:
            case ast.Name():
                yield self._read_operand(node.col_offset)
                return
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                function = _OPERATORS[type(operator)]
                arguments = [left, right]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                function = _OPERATORS[type(sign)]
                arguments = [operand]
            case ast.Call(func=ast.Name(col_offset=position), args=arguments, keywords=[]):
                function = self._read_function(position, len(arguments))
            case _:
                raise self._error_at(node.col_offset, "only arithmetic may stand on either side of the comparison")
        for argument in arguments:
            yield from self._compile(argument)
        yield function, len(arguments)

    def _read_operand(self, position: int) -> float | str:
        """Return the number or the name for which the ``v`` at this position in the skeleton stands."""
        token = self._tokens[position]
        if token["number"]:
            value = float(token[0])
            if not np.isfinite(value):
                raise self._error_at(position, "this number is too large")
            return value
        name = token["name"] or token["quoted_name"]
        if name in self._known_names:
            return name
        if token["name"] == "pi":
            return np.pi
        if not self._allow_other_names:
            suggestion = suggest(name, self._known_names)
            raise self._error_at(position, f"{name!r} is no input, constant or output. {suggestion}")
        return name

    def _read_function(self, position: int, n_arguments: int) -> Any:
        """Return the function that is named at this position in the skeleton, if it takes so many arguments."""
        name = self._tokens[position][0]
        if name not in _FUNCTIONS:
            advice = f"Write * for a product, or use {listing(_FUNCTIONS, 30)}"
            raise self._error_at(position, f"{name!r} is no function. {advice}")
        n_required = _FUNCTIONS[name].nin
        is_variadic = name in _VARIADIC_FUNCTIONS
        if n_arguments < n_required or (n_arguments > n_required and not is_variadic):
            allowed = f"{n_required} or more" if is_variadic else n_required
            raise self._error_at(position, f"{name} takes {allowed} argument(s), not {n_arguments}")
        return _FUNCTIONS[name]

    def _error_at(self, position: int, problem: str) -> ValueError:
        """Return an error that quotes the text, and marks the first token from this position in the skeleton on."""
        later_starts = (token.start() for token_position, token in self._tokens.items() if token_position >= position)
        start = next(later_starts, len(self.text))
        before = self.text[max(start - _QUOTED_CHARACTERS, 0) : start]
        after = self.text[start : start + _QUOTED_CHARACTERS]
        marked = f"    {before}{after}\n    {' ' * len(before)}^"
        return ValueError(f"At character {start + 1} of the failure criterion: {problem}\n{marked}")


def _locate_syntax_error(error: SyntaxError, skeleton: str) -> int:
    """Return the position in the skeleton that the user should look at."""
    if "comma" in error.msg:
        # If an argument lacks an operator, as in abs(2 a), Python points at its start. The second operand is clearer.
        gap = skeleton.find("v v", (error.offset or 1) - 1)
        if gap >= 0:
            return gap + 2
    return error.offset - 1 if error.offset else len(skeleton)
