"""What a rerun says at its top: what has been changed, what that costs, and where its runs came from."""

import json
import os
import secrets
from collections import Counter
from pathlib import Path
from typing import Any

from IPython import get_ipython

from ..basics.common import counted
from .places import PUBLISHED


class Preamble:
    """A text in one output of the notebook, which is brought up to date as later cells run."""

    def __init__(
        self, lesson: str, namespace: dict[str, Any], published: dict[str, Any], folder: Path, has_stored_runs: bool
    ) -> None:
        self._lesson, self._namespace, self._published = lesson, namespace, published
        self._folder = Path(os.path.relpath(folder)).as_posix()
        self._has_stored_runs = has_stored_runs
        self._stored, self._computed = Counter[str](), Counter[str]()
        self._display_id = secrets.token_hex(8)
        # The publisher is kept, since a solution's cell swaps it for one that captures all output.
        self._publisher: Any = None

    def __str__(self) -> str:
        changes = ", ".join(
            f"{key} = {self._namespace[key]!r} (published: {value!r})"
            for key, value in self._published.items()
            if self._namespace[key] != value
        )
        lines = [
            f"This run differs from the published one in {changes}." if changes else "No parameter has been changed.",
            "The text describes the published parameters and problem. The outputs are those of this run.",
            "If a statement of the text does not hold here, a note below it says what was found.",
            f"Figures and tables go to {self._folder}.",
        ]
        if changes or not self._has_stored_runs:
            lines += _cost(self._lesson, self._namespace, self._has_stored_runs)
        for study, stored in self._stored.items():
            lines.append(f"Runs of {study}: {stored:,} were stored, and {self._computed[study]:,} are computed here.")
        return "\n".join(lines)

    def show(self) -> None:
        self._publisher = get_ipython().display_pub
        self._publish(update=False)

    def add_runs(self, study: str, stored: int, computed: int) -> None:
        self._stored[study] += stored
        self._computed[study] += computed
        if self._publisher:
            self._publish(update=True)

    def _publish(self, *, update: bool) -> None:
        self._publisher.publish({"text/plain": str(self)}, transient={"display_id": self._display_id}, update=update)


def _cost(lesson: str, values: dict[str, Any], has_stored_runs: bool) -> list[str]:
    """Say what computing a lesson's repeated runs costs, and how to make that less. Some lessons have no such runs."""
    cost = json.loads((PUBLISHED / "costs.json").read_text(encoding="utf-8")).get(lesson)
    if not cost:
        return []
    reason = "Runs that are not stored" if has_stored_runs else "The published runs are not installed. They"
    lines = [
        f"{reason} will be computed, and kept for next time.",
        f"At the published sizes, the whole lesson then takes about {counted(cost['minutes'], 'minute')} on two cores.",
    ]
    if smaller := [f"{key} = {value}" for key, value in cost["smaller"].items() if value < values[key]]:
        lines.append(f"For a quicker look, set {', '.join(smaller)} in the cell of parameters, and run on from there.")
    return lines
