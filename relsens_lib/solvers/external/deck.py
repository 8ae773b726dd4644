"""The files that each call of a program starts from."""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...core.common import Array, PathLike
from ...core.diagnostics import Diagnostic
from .template import COARSE, TOO_COARSE, Field, Template, has_fields

INP_WIDTH = 20  # characters of a number that the usual readers of an .inp file take
LARGEST_TEMPLATE = 50 * 2**20  # bytes. A larger further file is a mesh or a library, and is not searched for fields


def inside_the_folder(name: str) -> Path:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name!r} must name a file inside the call's folder")
    return Path(name)


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Deck:
    """``templates`` are filled and ``copies`` copied. Both are keyed by their place in a call's folder."""

    def __init__(
        self, template: Path, input_file: str, files: Sequence[PathLike], base: Path, known: Collection[str]
    ) -> None:
        if not template.is_file():
            raise ValueError(f"The input template {str(template)!r} does not exist")
        self.main = Template(template.read_bytes(), template.name, known)
        self.templates, self.copies = {inside_the_folder(input_file): self.main}, dict[Path, Path]()
        for place, source in _further_files(files, base):
            if source.samefile(template):
                continue
            if self.holds(place):
                raise ValueError(f"Two files would become {str(place)!r} in the call's folder")
            if source.stat().st_size <= LARGEST_TEMPLATE and has_fields(data := source.read_bytes(), known):
                self.templates[place] = Template(data, source.name, known)
            else:
                self.copies[place] = source
        self.fields = tuple(dict.fromkeys(field for own in self.templates.values() for field in own.fields))
        if not self.fields:
            example = Field(next(iter(known)), "")
            raise ValueError(f"The input template {template.name!r} has no field such as {example}")

    def holds(self, place: Path) -> bool:
        return place in self.templates or place in self.copies

    def further_digests(self) -> list[tuple[str, str]]:
        """What tells the files besides the main template from others."""
        texts = {place: own.text for place, own in self.templates.items() if own is not self.main}
        digests = texts | {place: digest(source) for place, source in self.copies.items()}
        return sorted((place.as_posix(), own) for place, own in digests.items())

    def filled(self, values: Mapping[str, float]) -> dict[Path, bytes]:
        return {place: template.filled(values) for place, template in self.templates.items()}

    def write(self, filled: Mapping[Path, bytes], folder: Path) -> None:
        for place in (*filled, *self.copies):
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            if place in filled:
                (folder / place).write_bytes(filled[place])
            else:
                shutil.copy(self.copies[place], folder / place)

    def check_formats(self, samples: Mapping[str, Array]) -> Iterator[Diagnostic]:
        """Write these values of each input into its fields, and warn of or refuse a format that spoils them."""
        for field in self.fields:
            width = len(field.written(float(samples[field.name].min())))
            if width > INP_WIDTH and any(place.suffix.casefold() == ".inp" for place in self.templates):
                yield Diagnostic.warning(
                    "field_width",
                    f"The field {field} takes {width} characters, but CalculiX and Abaqus read only {INP_WIDTH} and "
                    "drop the rest in silence. Without a format, a field fits",
                )
            if field.format and (rounding := field.rounding(samples[field.name])) > COARSE:
                value = float(np.sort(samples[field.name])[len(samples[field.name]) // 2])
                problem = (
                    f"The field {field} writes {value:.7g} as {field.written(value).strip()}, which keeps too few "
                    f"digits of {field.name} to trust pf. Give it more, or give a width alone for as many as fit"
                )
                if rounding > TOO_COARSE:
                    raise ValueError(problem)
                yield Diagnostic.warning("field_digits", problem)


def _further_files(files: Sequence[PathLike], base: Path) -> Iterator[tuple[Path, Path]]:
    """Each file's place and source. One below ``base`` keeps its relative path, and any other its name alone."""
    for name in [files] if isinstance(files, str | os.PathLike) else files:
        source = Path(os.path.abspath(base / name))
        if not source.exists():
            raise ValueError(f"There is no file or folder {os.fspath(name)!r} to copy")
        if base.is_relative_to(source):
            raise ValueError(f"{os.fspath(name)!r} holds the study and its results. Name the files to copy one by one")
        root = base if source.is_relative_to(base) else source.parent
        for file in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if file.is_file():
                yield file.relative_to(root), file
