"""Objects from a user's Python file, named as ``model.py:g``."""

import hashlib
import importlib
import sys
import threading
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.common import suggest
from ..solvers.model import Model, check_order
from ..solvers.parallel.tasks import this_process
from ..solvers.surroundings import working_in
from ..solvers.traits import Traits, traits_of

_loaded: dict[tuple[Path, str, Path, str], types.ModuleType] = {}
_loading = threading.RLock()  # the threads of a Dask worker all ask for the file at once


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _module(path: Path, digest: str, base: Path, caller: str) -> types.ModuleType:
    """The file, run once in each process for each ``caller``.

    A Dask worker outlives the runs that it serves, and the data and modules beside a file may change between them.
    """
    key = (path, digest, base, caller)
    if key not in _loaded:
        with working_in(base), _loading:
            if key not in _loaded:
                _forget_other_callers(caller)
                _loaded[key] = _execute(path, digest)
    return _loaded[key]


def _forget_other_callers(caller: str) -> None:
    """Make the user's modules that were imported for other callers be imported afresh."""
    if caller == this_process() or any(key[-1] == caller for key in _loaded):
        return
    beside = {file for path, *_ in _loaded for file in _imported_from(path)}
    stale = {file for file in beside if file.suffix == ".py" and "site-packages" not in file.parts}
    for name, module in list(sys.modules.items()):
        if _file_of(module) in stale:
            del sys.modules[name]
    importlib.invalidate_caches()


def _execute(path: Path, digest: str) -> types.ModuleType:
    """Run the file. Its folder can be imported from, as for a script."""
    code = path.read_bytes()
    if _digest(code) != digest:
        raise ValueError(f"{path} has changed since the study began")
    module = sys.modules[f"_relsens_{digest}"] = types.ModuleType(f"_relsens_{digest}")
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(code, str(path), "exec"), vars(module))
    except KeyboardInterrupt:  # a signal is this and a SystemExit at once
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{path.name}{where} raised {type(error).__name__}: {error}") from None
    return module


class Source:
    """A name in a file. It pickles as a reference, so each worker loads the file for itself.

    The file runs in ``base``, the study's folder, wherever the process was started.
    """

    def __init__(self, reference: str, base: Path) -> None:
        self._base, self._caller = base.absolute(), this_process()
        file, _, name = reference.rpartition(":")
        self.path, self.name = self._base / file.strip().replace("\\", "/"), name.strip()
        if not file or not self.name.isidentifier():
            raise ValueError(f"expected a file and a name in it, such as model.py:g, not {reference!r}")
        if not self.path.is_file():
            raise ValueError(f"there is no file {file!r} beside the study file")
        self._digest = _digest(self.path.read_bytes())

    def load(self) -> Any:
        defined = vars(_module(self.path, self._digest, self._base, self._caller))
        if self.name not in defined:
            known = [name for name in defined if not name.startswith("_")]
            raise ValueError(f"{self.path.name} does not define {self.name!r}. {suggest(self.name, known)}")
        return defined[self.name]


def _file_of(module: types.ModuleType) -> Path:
    return Path(getattr(module, "__dict__", {}).get("__file__") or "")


def _imported_from(path: Path) -> list[Path]:
    """The user's other modules, in or below the folder of ``path``, that have been imported."""
    installed = [folder for folder in map(Path, (sys.prefix, sys.base_prefix)) if folder.is_relative_to(path.parent)]
    files = {
        _file_of(module)
        for name, module in list(sys.modules.items())
        if not name.startswith(("__", "_relsens_", "relsens_lib"))
    }
    own = (file for file in files if file.is_relative_to(path.parent) and file != path and file.is_file())
    return sorted(file for file in own if not any(file.is_relative_to(folder) for folder in installed))


class SourceFunction(Source):
    """A limit state in a file. Its identity covers the file and the modules in its folder that it imported.

    It gets a column for each of ``names``. Those that are ``constants`` are put in here.
    """

    def __init__(
        self,
        reference: str,
        base: Path,
        names: tuple[str, ...],
        constants: dict[str, float] | None = None,
        outputs: tuple[str, ...] = (),
    ) -> None:
        super().__init__(reference, base)
        if not callable(function := self.load()):
            raise ValueError(f"{reference} must be a function, not {function!r}")
        if isinstance(function, Model) and (function.n_jobs != 1 or function._journal):
            raise ValueError(
                f"{reference} has its own workers or journal. In a study, use the keys workers and journal"
            )
        if isinstance(function, Model) and function.criterion:
            raise ValueError(f"{reference} has its own failure criterion. In a study, use the key failure")
        check_order(function, names)
        self._fixed = {names.index(name): value for name, value in (constants or {}).items()}
        declared = traits_of(function)
        self.traits = Traits(
            vectorized=declared.vectorized,
            identity=self._identity(function, names),
            output_names=outputs or declared.output_names,
            modes=declared.modes,
            first_call_alone=True,
        )

    def _identity(self, function: Callable[..., Any], names: tuple[str, ...]) -> str:
        """Digest all that the answers depend on. Stored journals hold this digest, so its recipe must not change."""
        wrapped = getattr(function, "function", function)
        wrapped_identity = "" if isinstance(wrapped, Model) else traits_of(wrapped).identity
        facts = [self._digest, self.name, *names, wrapped_identity, *map(repr, self._fixed.items())]
        modules = [file.read_bytes() for file in _imported_from(self.path)]
        return _digest(*(fact.encode() for fact in facts), *modules)

    def with_constants(self, x: Any) -> Any:
        for column, value in sorted(self._fixed.items()):
            x = np.insert(x, column, value, axis=-1)
        return x

    def __call__(self, x: Any) -> Any:
        function, x = self.load(), self.with_constants(x)
        with working_in(self._base):
            return (function.function if isinstance(function, Model) else function)(x)
