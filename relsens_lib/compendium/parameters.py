"""A notebook's parameters: their published values, and the checks on any others."""

import json
from typing import Any

from ..basics.common import count, number, suggest
from .places import PUBLISHED


def published_parameters(name: str) -> dict[str, Any]:
    known = json.loads((PUBLISHED / "parameters.json").read_text(encoding="utf-8"))
    if name not in known:
        raise ValueError(f"There is no notebook {name!r}. {suggest(name, known)}")
    return known[name]


def checked(values: dict[str, Any], published: dict[str, Any]) -> dict[str, Any]:
    """Convert each value to the type of the published one. A number may come as text, since YAML reads 1e-1 so."""
    result: dict[str, Any] = {}
    for key, value in values.items():
        if key not in published:
            raise ValueError(f"This notebook has no parameter {key!r}. {suggest(key, published)}")
        kind = type(published[key])
        if kind is bool:
            if str(value).casefold() not in ("true", "false"):
                raise ValueError(f"{key} must be True or False, not {value!r}")
            result[key] = str(value).casefold() == "true"
        elif kind is str:
            result[key] = "" if value is None else str(value)
        else:
            try:
                value = float(value) if isinstance(value, str) else value
            except ValueError:
                raise ValueError(f"{key} must be a number, not {value!r}") from None
            least = {"seed": 0, "runs": 2, "copies": 2}.get(key, 1)
            result[key] = count(value, key, least) if kind is int else number(value, key)
    return result
