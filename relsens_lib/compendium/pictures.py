"""Saving a figure as PNG and PDF, and checking that the stored files still show what a notebook draws.

Another machine may round a position or smooth an edge differently, so PNG files are compared with some tolerance. A PDF
cannot be compared by its pixels. Instead, its metadata holds the checksum of the PNG that was saved with it.
"""

import hashlib
import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image
from scipy import ndimage

from ..basics.common import Array
from ..basics.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Figures are saved with this many pixels per inch.
DPI = 200
# Both images are blurred by this many pixels before they are compared, which hides differences in smoothing.
BLUR_PIXELS = 1.5
# A feature may move by this many pixels.
MOST_SHIFT_PIXELS = 2
# A colour channel, from 0 to 1, may differ by this much. Other font hinting changes it by 0.08, and another digit or
# colour by over 0.2.
COLOUR_TOLERANCE = 0.12


def _render_png(figure: "Figure") -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=DPI, bbox_inches="tight")
    return file.getvalue()


def _checksum(png: bytes) -> str:
    """Return the text by which a PDF names the PNG that was saved with it."""
    return f"png-sha256-{hashlib.sha256(png).hexdigest()}"


def _was_saved_with(pdf: Path, png: bytes) -> bool:
    return pdf.exists() and _checksum(png).encode() in pdf.read_bytes()


def save(figure: "Figure", stem: Path) -> None:
    """Write the figure as PNG and PDF. The files hold no dates, so an unchanged figure gives unchanged files.

    If the pixels are unchanged, the existing PDF is kept. A PDF holds positions to as many as ten decimals, and another
    processor's rounding would change the last of them.
    """
    png = _render_png(figure)
    pdf = stem.with_suffix(".pdf")
    with replacing(stem.with_suffix(".png")) as scratch:
        scratch.write_bytes(png)
    if _was_saved_with(pdf, png):
        return
    metadata = {"CreationDate": None, "Keywords": _checksum(png)}
    with replacing(pdf) as scratch:
        figure.savefig(scratch, dpi=DPI, bbox_inches="tight", metadata=metadata)


def check(figure: "Figure", stem: Path) -> None:
    """Assert that the stored PNG and PDF show this figure."""
    stored = stem.with_suffix(".png").read_bytes()
    if not same_picture(_render_png(figure), stored):
        raise AssertionError(f"{stem.name}.png does not show what the notebook draws. Run make notebook")
    if not _was_saved_with(stem.with_suffix(".pdf"), stored):
        raise AssertionError(f"{stem.name}.pdf was not saved together with {stem.name}.png. Run make notebook")


def same_picture(png: bytes, other: bytes) -> bool:
    """Tell whether each pixel of either image has a similar one near the same place in the other."""
    if png == other:
        return True
    ours, theirs = _blurred_pixels(png), _blurred_pixels(other)
    # The images are cropped to their contents, so a shift at each border may change their size.
    if not np.allclose(ours.shape, theirs.shape, rtol=0, atol=2 * MOST_SHIFT_PIXELS):
        return False
    height, width, _ = np.minimum(ours.shape, theirs.shape)
    ours, theirs = ours[:height, :width], theirs[:height, :width]
    return _is_matched_by(ours, theirs) and _is_matched_by(theirs, ours)


def _blurred_pixels(png: bytes) -> Array:
    pixels = np.asarray(Image.open(io.BytesIO(png)).convert("RGB"), dtype=np.float32) / 255
    return ndimage.gaussian_filter(pixels, BLUR_PIXELS, axes=(0, 1))


def _is_matched_by(pixels: Array, other: Array) -> bool:
    """Tell whether each pixel lies between the darkest and the lightest of those around its place in ``other``."""
    window = 2 * MOST_SHIFT_PIXELS + 1
    darkest = ndimage.minimum_filter(other, window, axes=(0, 1))
    lightest = ndimage.maximum_filter(other, window, axes=(0, 1))
    return bool(((pixels > darkest - COLOUR_TOLERANCE) & (pixels < lightest + COLOUR_TOLERANCE)).all())
