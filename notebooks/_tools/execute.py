"""Running a notebook through papermill, in this very interpreter, with no trace of the machine in the result."""

import logging
import os
import secrets
import tempfile
from pathlib import Path
from typing import Any

import jupytext
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

from relsens_lib.compendium.notebook import PUBLISHING

# The path of a socket may have this many characters. The system allows about 104, and Jupyter appends a number.
LONGEST_SOCKET = 90
# A cell keeps only these entries. Jupytext would add the second again whenever JupyterLab saves the notebook.
CELL_METADATA = ("tags", "lines_to_next_cell")


class _ThisPythonKernel(AsyncKernelManager):
    """A kernel in this very interpreter. With no folders of kernels to search, Jupyter falls back on that."""

    def __init__(self, **options: Any) -> None:
        sockets = os.path.join(tempfile.gettempdir(), f"relsens-{secrets.token_hex(4)}")
        # Socket files need no network, but their paths must be short.
        transport = {"transport": "ipc", "ip": sockets} if os.name == "posix" and len(sockets) < LONGEST_SOCKET else {}
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **transport, **options)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        settings = {PUBLISHING: "1", "TQDM_DISABLE": "1", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        # The kernel would log the interrupt that is part of a normal shutdown as an error.
        options["extra_arguments"] = [*options.get("extra_arguments", ()), "--log-level=CRITICAL"]
        await super().start_kernel(**options, env=os.environ | settings)


def execute(source: Path, parameters: dict[str, Any], cwd: Path) -> NotebookNode:
    """Execute a jupytext source and return the notebook with its outputs."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    notebook = jupytext.read(source)
    notebook.metadata.jupytext.pop("text_representation", None)
    metadata = dict(notebook.metadata)
    notebook = papermill.execute_notebook(
        notebook,
        None,
        parameters,
        kernel_name="python3",
        cwd=cwd,
        progress_bar=False,
        kernel_manager_class=_ThisPythonKernel,
    )
    # papermill records times and paths in the metadata, so that is replaced.
    notebook.metadata = NotebookNode(metadata | {"language_info": {"name": "python", "pygments_lexer": "ipython3"}})
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        if cell.cell_type == "code":
            cell.outputs = _join_printed_text(cell.outputs)
        cell.metadata = NotebookNode({key: cell.metadata[key] for key in CELL_METADATA if cell.metadata.get(key)})
    return notebook


def _join_printed_text(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Join adjacent pieces of printed text, since where the kernel cuts it depends on the timing."""
    joined: list[NotebookNode] = []
    for output in outputs:
        if joined and output.output_type == "stream" and output.name == joined[-1].get("name"):
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined
