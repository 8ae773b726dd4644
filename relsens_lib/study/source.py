"""Loading an object from a user's Python file, which a study names as ``model.py:g``.

The object itself is never sent to a worker, since it may not be possible to pickle it. Only the path, the name and a
digest of the file are sent, and each worker runs the file for itself.
"""

import hashlib
import importlib
import sys
import threading
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..basics.common import suggest
from ..solvers.model import Model, check_order
from ..solvers.parallel.tasks import this_process
from ..solvers.surroundings import working_in
from ..solvers.traits import Traits, digests_of, traits_of


class _SourceFile(NamedTuple):
    """One version of a user's file, as it is needed by the process ``caller``, which runs the study."""

    path: Path
    digest: str
    study_folder: Path
    caller: str


_loaded_modules: dict[_SourceFile, types.ModuleType] = {}
# The threads of a Dask worker all ask for the file at once, and only one of them may run it.
_loading_lock = threading.RLock()


class SourceObject:
    """A reference to an object in a user's Python file.

    The file runs in the study's folder, wherever the process was started.
    """

    def __init__(self, reference: str, study_folder: Path) -> None:
        self._study_folder = study_folder.absolute()
        file, _, name = reference.rpartition(":")
        self.path = self._study_folder / file.strip().replace("\\", "/")
        self.name = name.strip()
        if not file or not self.name.isidentifier():
            raise ValueError(f"expected a file and a name in it, such as model.py:g, not {reference!r}")
        if not self.path.is_file():
            raise ValueError(f"there is no file {file!r} beside the study file")
        self._file = _SourceFile(self.path, digest_of_bytes(self.path.read_bytes()), self._study_folder, this_process())

    def load(self) -> Any:
        """Return the object. The file is run if this process has not run it yet."""
        defined = vars(_load_module(self._file))
        if self.name not in defined:
            public_names = [name for name in defined if not name.startswith("_")]
            raise ValueError(f"{self.path.name} does not define {self.name!r}. {suggest(self.name, public_names)}")
        return defined[self.name]

    def load_function(self) -> Callable[..., Any]:
        """Return the object, and refuse one that cannot be called."""
        if not callable(function := self.load()):
            raise ValueError(f"{self.path.name}:{self.name} must be a function, not {function!r}")
        return function

    def _code_by_name(self) -> dict[str, str]:
        """Return the digest of the file, and of each of the user's modules that it has imported."""
        modules = {file: digest_of_bytes(file.read_bytes()) for file in _imported_user_files(self.path)}
        digests = {self.path: self._file.digest} | modules
        return {f"the file {file.relative_to(self.path.parent).as_posix()}": text for file, text in digests.items()}


class SourceReader(SourceObject):
    """A function in a user's Python file that reads an output of a program from the call's folder."""

    def __init__(self, reference: str, study_folder: Path) -> None:
        super().__init__(reference, study_folder)
        self.load_function()
        self.__name__ = self.name
        self.identity = f"{self.name} {self._code_by_name()}"

    def __call__(self, folder: Path) -> Any:
        with working_in(self._study_folder):
            return self.load()(folder)


class SourceFunction(SourceObject):
    """A model in a user's Python file. Its identity covers the file and the modules in its folder that it imported.

    The user's function gets a column for each of ``names``. Callers pass only the random inputs, and the columns of
    the ``constants`` are inserted here.
    """

    def __init__(
        self,
        reference: str,
        study_folder: Path,
        names: tuple[str, ...],
        constants: dict[str, float] | None = None,
        outputs: tuple[str, ...] = (),
    ) -> None:
        super().__init__(reference, study_folder)
        function = self.load_function()
        if isinstance(function, Model) and (function.n_jobs != 1 or function._journal):
            raise ValueError(
                f"{reference} has its own workers or journal. In a study, use the keys workers and journal"
            )
        if isinstance(function, Model) and function.criterion:
            raise ValueError(f"{reference} has its own failure criterion. In a study, use the key failure")
        check_order(function, names)
        self._constant_by_column = {names.index(name): value for name, value in (constants or {}).items()}
        declared = traits_of(function)
        wrapped = getattr(function, "function", function)
        wrapped_identity = "" if isinstance(wrapped, Model) else traits_of(wrapped).identity
        # Stored journals hold these names and digests, so their recipe must not change.
        parts = {
            "the name of the function": self.name,
            "the inputs or their order": names,
            "the program that the function runs": wrapped_identity,
            **{f"the constant {name}": value for name, value in (constants or {}).items()},
            **self._code_by_name(),
        }
        self.traits = Traits(
            vectorized=declared.vectorized,
            identity=self._identity(names, wrapped_identity),
            parts=digests_of(parts),
            output_names=outputs or declared.output_names,
            modes=declared.modes,
            first_call_alone=True,
        )

    def _identity(self, names: tuple[str, ...], wrapped_identity: str) -> str:
        """Digest all that the answers depend on. Stored journals hold this digest, so its recipe must not change."""
        texts = [self._file.digest, self.name, *names, wrapped_identity, *map(repr, self._constant_by_column.items())]
        imported_code = [file.read_bytes() for file in _imported_user_files(self.path)]
        return digest_of_bytes(*(text.encode() for text in texts), *imported_code)

    def with_constants(self, x: Any) -> Any:
        """Return the points with a column inserted for each constant."""
        for column, value in sorted(self._constant_by_column.items()):
            x = np.insert(x, column, value, axis=-1)
        return x

    def __call__(self, x: Any) -> Any:
        function = self.load()
        # The study wraps this object in a Model, so a Model that the user made is not needed as well.
        if isinstance(function, Model):
            function = function.function
        x = self.with_constants(x)
        with working_in(self._study_folder):
            return function(x)


def _load_module(file: _SourceFile) -> types.ModuleType:
    """Return the file as a module. It is run once in each process for each caller.

    Once in each process would not be enough. A Dask worker outlives the studies that it serves, and the data and the
    modules beside a file may change between them.
    """
    if file not in _loaded_modules:
        with working_in(file.study_folder), _loading_lock:
            if file not in _loaded_modules:
                _forget_imports_of_other_callers(file.caller)
                _loaded_modules[file] = _run_file(file.path, file.digest)
    return _loaded_modules[file]


def _forget_imports_of_other_callers(caller: str) -> None:
    """When a worker first serves a new caller, make it import the user's modules afresh."""
    if caller == this_process() or any(loaded.caller == caller for loaded in _loaded_modules):
        return
    imported = {file for loaded in _loaded_modules for file in _imported_user_files(loaded.path)}
    stale = {file for file in imported if file.suffix == ".py" and "site-packages" not in file.parts}
    for name, module in list(sys.modules.items()):
        if _file_of(module) in stale:
            del sys.modules[name]
    importlib.invalidate_caches()


def _run_file(path: Path, digest: str) -> types.ModuleType:
    """Run the file as a new module. Like a script, it can import the modules in its folder."""
    code = path.read_bytes()
    if digest_of_bytes(code) != digest:
        raise ValueError(f"{path} has changed since the study began")
    module = types.ModuleType(f"_relsens_{digest}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(code, str(path), "exec"), vars(module))
    except KeyboardInterrupt:
        # A signal arrives as an exception that is also a SystemExit, and must not be taken for a fault of the file.
        raise
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(f"{path.name}{where} raised {type(error).__name__}: {error}") from None
    return module


def _file_of(module: types.ModuleType) -> Path:
    """Return the file of a module, or an empty path. No attribute is asked for, as that could start a lazy import."""
    return Path(getattr(module, "__dict__", {}).get("__file__") or "")


def _imported_user_files(path: Path) -> list[Path]:
    """Return the files of the user's other modules, in or below the folder of ``path``, that have been imported."""
    folder = path.parent
    # A Python environment may lie in the same folder, and its modules are not the user's.
    environments = [prefix for prefix in map(Path, (sys.prefix, sys.base_prefix)) if prefix.is_relative_to(folder)]
    imported = {
        _file_of(module)
        for name, module in list(sys.modules.items())
        if not name.startswith(("__", "_relsens_", "relsens_lib"))
    }
    in_folder = [file for file in imported if file.is_relative_to(folder) and file != path and file.is_file()]
    return sorted(file for file in in_folder if not any(file.is_relative_to(prefix) for prefix in environments))


def digest_of_bytes(*parts: bytes) -> str:
    """Return one checksum of all these parts."""
    return hashlib.sha256(b"\0".join(parts)).hexdigest()
