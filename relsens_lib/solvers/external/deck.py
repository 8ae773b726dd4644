"""The input deck of an external program, which is the set of files that each call starts from."""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...basics.common import Array
from ...basics.diagnostics import Diagnostic
from ...basics.files import PathLike
from .template import Field, Template, has_fields

# CalculiX and Abaqus read only this many characters of a number in an .inp file.
_INP_NUMBER_WIDTH = 20
# A further file of more bytes than this is taken to be a mesh or a library, and is not searched for fields.
_MOST_TEMPLATE_BYTES = 50 * 2**20
# A format draws a warning if a step in its last digit exceeds this share of the input's standard deviation. If that
# input alone decides failure, pf may then be off by 5%.
_ROUNDING_WARNING_LIMIT = 0.03
# A format is refused if the step exceeds this share, since not one digit of the input's scatter is then left.
_ROUNDING_ERROR_LIMIT = 0.1


def checked_relative_path(name: str) -> Path:
    """Return ``name`` as a path, and refuse one that leads out of the call's folder."""
    path = Path(name)
    if path.is_absolute() or ".." in path.parts:
        raise ValueError(f"{name!r} must name a file inside the call's folder")
    return path


def digest(path: Path) -> str:
    """Return the SHA-256 hash of a file's contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Deck:
    """The main template and the further files of a program. A file's *destination* is its path in a call's folder.

    Attributes
    ----------
    main_template : Template
        The template whose destination is ``input_file``.
    templates : dict
        The template for each destination whose fields are filled in, including the main one.
    copies : dict
        The source file for each destination that is copied unchanged.
    fields : tuple of Field
        The distinct fields of all templates.
    """

    def __init__(
        self, template: Path, input_file: str, files: Sequence[PathLike], base: Path, known_names: Collection[str]
    ) -> None:
        if not template.is_file():
            raise ValueError(f"The input template {str(template)!r} does not exist")
        self.input_file = input_file
        self.main_template = Template(template.read_bytes(), template.name, known_names)
        self.templates = {checked_relative_path(input_file): self.main_template}
        self.copies: dict[Path, Path] = {}
        for destination, source in _list_further_files(files, base):
            if source.samefile(template):
                continue
            if self.has_file(destination):
                raise ValueError(f"Two files would become {str(destination)!r} in the call's folder")
            if source.stat().st_size <= _MOST_TEMPLATE_BYTES and has_fields(data := source.read_bytes(), known_names):
                self.templates[destination] = Template(data, source.name, known_names)
            else:
                self.copies[destination] = source
        self.fields = tuple(dict.fromkeys(field for each in self.templates.values() for field in each.fields))
        if not self.fields:
            example = Field(next(iter(known_names)), "")
            raise ValueError(f"The input template {template.name!r} has no field such as {example}")

    def has_file(self, destination: Path) -> bool:
        return destination in self.templates or destination in self.copies

    def fingerprint_further_files(self) -> list[tuple[str, str]]:
        """Return the destination of each further file, with its text if it is a template and otherwise its hash.

        This is part of the program's identity, which journals store, so it must not change.
        """
        fingerprints = {}
        for destination, template in self.templates.items():
            if template is not self.main_template:
                fingerprints[destination.as_posix()] = template.text
        for destination, source in self.copies.items():
            fingerprints[destination.as_posix()] = digest(source)
        return sorted(fingerprints.items())

    def fill_templates(self, values: Mapping[str, float]) -> dict[Path, bytes]:
        """Return the contents for each template's destination, with these values in its fields."""
        return {destination: template.fill(values) for destination, template in self.templates.items()}

    def write(self, filled_templates: Mapping[Path, bytes], folder: Path, more_copies: Mapping[Path, Path]) -> None:
        """Write the filled templates into a call's folder, and copy the other files there, with ``more_copies``."""
        copies = {**more_copies, **self.copies}
        for destination in (*filled_templates, *copies):
            path = folder / destination
            path.parent.mkdir(parents=True, exist_ok=True)
            if destination in filled_templates:
                path.write_bytes(filled_templates[destination])
            else:
                shutil.copy(copies[destination], path)

    def check_formats(self, samples: Mapping[str, Array]) -> Iterator[Diagnostic]:
        """Write sample values of each input into its fields, and warn of or refuse a format that spoils them."""
        has_inp_file = any(destination.suffix.casefold() == ".inp" for destination in self.templates)
        for field in self.fields:
            sample = samples[field.name]
            # The least value has a minus sign if any value has one.
            width = len(field.written(float(sample.min())))
            if has_inp_file and width > _INP_NUMBER_WIDTH:
                yield Diagnostic.warning(
                    "field_width",
                    f"The field {field} takes {width} characters, but CalculiX and Abaqus read only "
                    f"{_INP_NUMBER_WIDTH} and drop the rest in silence. Without a format, a field fits",
                )
            if not field.format:
                continue
            rounding_step = field.relative_rounding_step(sample)
            if rounding_step > _ROUNDING_WARNING_LIMIT:
                median = float(np.sort(sample)[len(sample) // 2])
                problem = (
                    f"The field {field} writes {median:.7g} as {field.written(median).strip()}, which keeps too few "
                    f"digits of {field.name} to trust pf. Give it more, or give a width alone for as many as fit"
                )
                if rounding_step > _ROUNDING_ERROR_LIMIT:
                    raise ValueError(problem)
                yield Diagnostic.warning("field_digits", problem)
            if field.drops_the_point(sample):
                yield Diagnostic.warning(
                    "field_point",
                    f"The field {field} writes some values without a decimal point, and a Fortran program may then "
                    "assume one among the digits. Put # into the format, give a width alone, or use d for integers",
                )


def _list_further_files(files: Sequence[PathLike], base: Path) -> Iterator[tuple[Path, Path]]:
    """Yield the destination and the source of each of ``files``, and of each file in those that are folders.

    A file or folder below ``base`` keeps its relative path. Any other goes straight into the call's folder.
    """
    if isinstance(files, str | os.PathLike):
        files = [files]
    for name in files:
        source = Path(os.path.abspath(base / name))
        if not source.exists():
            raise ValueError(f"There is no file or folder {os.fspath(name)!r} to copy")
        if base.is_relative_to(source):
            raise ValueError(f"{os.fspath(name)!r} holds the study and its results. Name the files to copy one by one")
        root = base if source.is_relative_to(base) else source.parent
        paths = sorted(source.rglob("*")) if source.is_dir() else [source]
        for path in paths:
            if path.is_file():
                yield path.relative_to(root), path
