"""Saving a figure, and telling whether a stored one shows the same thing."""

import hashlib
import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image
from scipy import ndimage

from ..core.common import Array, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 200
# Another machine may round a position or smooth an edge differently. These allow for that, and for little more.
BLUR = 1.5  # pixels
SHIFT = 2  # pixels
SHADE = 0.12  # of a colour channel; other font hinting moves it by 0.08, and another digit or colour by over 0.2


def _png(figure: "Figure") -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=DPI, bbox_inches="tight")
    return file.getvalue()


def _seal(png: bytes) -> str:
    """The text by which a PDF names the PNG that was saved with it. A PDF cannot be compared by its pixels."""
    return f"png-sha256-{hashlib.sha256(png).hexdigest()}"


def _is_sealed(pdf: Path, png: bytes) -> bool:
    return pdf.exists() and _seal(png).encode() in pdf.read_bytes()


def save(figure: "Figure", stem: Path) -> None:
    """Write PNG and PDF, without dates, so that an unchanged figure gives unchanged files.

    A PDF that was saved with the very same pixels is kept. It holds positions to as many as ten decimals, of which
    another processor's rounding would change the last.
    """
    png, pdf = _png(figure), stem.with_suffix(".pdf")
    with replacing(stem.with_suffix(".png")) as scratch:
        scratch.write_bytes(png)
    if _is_sealed(pdf, png):
        return
    with replacing(pdf) as scratch:
        figure.savefig(scratch, dpi=DPI, bbox_inches="tight", metadata={"CreationDate": None, "Keywords": _seal(png)})


def check(figure: "Figure", stem: Path) -> None:
    """Assert that the stored PNG and PDF show this figure."""
    stored = stem.with_suffix(".png").read_bytes()
    if not same_picture(_png(figure), stored):
        raise AssertionError(f"{stem.name}.png does not show what the notebook draws. Run make notebook")
    if not _is_sealed(stem.with_suffix(".pdf"), stored):
        raise AssertionError(f"{stem.name}.pdf was not saved together with {stem.name}.png. Run make notebook")


def same_picture(png: bytes, other: bytes) -> bool:
    """Whether every spot of each image has its like close by in the other."""
    if png == other:
        return True
    ours, theirs = _blurred(png), _blurred(other)
    if not np.allclose(ours.shape, theirs.shape, rtol=0, atol=2 * SHIFT):
        return False
    height, width, _ = np.minimum(ours.shape, theirs.shape)
    ours, theirs = ours[:height, :width], theirs[:height, :width]
    return _found_in(ours, theirs) and _found_in(theirs, ours)


def _blurred(png: bytes) -> Array:
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=np.float32) / 255
    return ndimage.gaussian_filter(pixels, BLUR, axes=(0, 1))


def _found_in(pixels: Array, other: Array) -> bool:
    """Whether each pixel lies between the darkest and the lightest of those around its place in the other image."""
    darkest = ndimage.minimum_filter(other, 2 * SHIFT + 1, axes=(0, 1))
    lightest = ndimage.maximum_filter(other, 2 * SHIFT + 1, axes=(0, 1))
    return bool(((pixels > darkest - SHADE) & (pixels < lightest + SHADE)).all())
