"""Telling a notebook's new outputs from the same ones as another machine gives them.

Rounding differs between processors. That may shift a pixel, and it leads active learning to other calls, as does the
stand-in for CalculiX. Neither is a reason to change a stored notebook.
"""

import base64
import re

from nbformat import NotebookNode

from relsens_lib.compendium.pictures import same_picture

# A cell has this tag if its numbers may differ between machines. The notebook's own claims check them.
VARYING_TAG = "nbval-ignore-output"
# This matches a number with the spaces that align it.
_NUMBER = re.compile(r" *[-+]?\d[\d.,]*(?:[eE][-+]?\d+)? *")


def keep_equivalent_outputs(executed: NotebookNode, stored: NotebookNode) -> None:
    """Give each cell of ``executed`` its stored outputs again, if its source is unchanged and they are equivalent."""
    for new, old in zip(executed.cells, stored.cells, strict=False):
        if new.cell_type != "code" or new.source != old.source or len(new.outputs) != len(old.get("outputs", ())):
            continue
        may_vary = VARYING_TAG in new.metadata.get("tags", ())
        if all(_is_equivalent(*pair, may_vary) for pair in zip(new.outputs, old.outputs, strict=True)):
            new.outputs = old.outputs


def _is_equivalent(new: NotebookNode, old: NotebookNode, may_vary: bool) -> bool:
    pictures = [output.get("data", {}).get("image/png") for output in (new, old)]
    if all(pictures):
        return same_picture(*map(base64.b64decode, pictures))
    if may_vary and new.get("execution_count") == old.get("execution_count"):
        return _wording(new) == _wording(old)
    return new == old


def _wording(output: NotebookNode) -> str:
    return _NUMBER.sub("#", output.get("text") or output.get("data", {}).get("text/plain", ""))
