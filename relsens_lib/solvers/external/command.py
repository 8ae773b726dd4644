"""Splitting a command into words as a POSIX shell would, except that Windows paths keep their backslashes."""

import re
import shlex

_PIECE = re.compile(
    r"""
    (?<!\S)(?<!\\\s)(?:                                    # at the start of a word:
        "(?P<quoted_path>(?:[A-Za-z]:|\\\\[\w.-]+)\\[^"]*)"    # "C:\Program Files\x", "\\server\x"
      | (?P<path>(?:[A-Za-z]:|\\\\[\w.-]+)\\[^\s"']*)          # the same without quotes
      | (?P<operator>[&|;<]+(?!\S) | [\d&]?>\S*)               # &&, |, ;, >, >out.txt, 2>&1
    )
    | '[^']*' | "(?:\\.|[^"\\])*"                          # quotes, which are left to shlex
    | (?P<separator>\\)(?=[\w.])                           # bin\run.exe: nothing here needs an escape
    | \\.                                                  # an escape
    """,
    re.VERBOSE | re.DOTALL,
)


def split_command(command: str) -> list[str]:
    def protected(piece: re.Match[str]) -> str:
        if operator := piece["operator"]:
            raise ValueError(
                f"The command has {operator!r}, but no shell runs it. Put the steps into a script and name that as "
                "the command. If the program itself takes this word, put it in quotes"
            )
        literal = piece["quoted_path"] or piece["path"] or piece["separator"]
        return shlex.quote(literal) if literal else piece[0]

    return shlex.split(_PIECE.sub(protected, command))
