"""Fonts for the names that Matplotlib's own cannot draw, such as Chinese or Japanese ones."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

_PLACEHOLDERS = "Last Resort"  # Matplotlib's font of boxes, which claims to have every character


def add_fonts(figure: "FigureBase") -> None:
    """Give each text of the figure the further fonts that it needs, as far as the machine has them."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if further := {family for character in text.get_text() if (family := _further_font(character))}:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(further)])


def can_draw(text: str) -> bool:
    return all(_further_font(character) is not None for character in text)


@cache
def _further_font(character: str) -> str | None:
    """A family that has the character: "" if the usual font does, and None if there is none."""
    from matplotlib import font_manager

    if character.isascii() or _has(font_manager.findfont(font_manager.FontProperties()), character):
        return ""
    return next((family for family in _families() if _has(_file_of(family), character)), None)


def _families() -> Iterator[str]:
    """Those without serifs first. Matplotlib's stored list lacks the fonts that were installed after it was made."""
    from matplotlib import font_manager

    _add_new_fonts()
    names = {font.name for font in font_manager.fontManager.ttflist if _PLACEHOLDERS not in font.name}
    yield from sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


@cache
def _add_new_fonts() -> None:
    from matplotlib import font_manager

    known = {font.fname for font in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):  # as for a font of bitmaps
            font_manager.fontManager.addfont(file)


@cache
def _file_of(family: str) -> str:
    from matplotlib import font_manager

    return next(font.fname for font in font_manager.fontManager.ttflist if font.name == family)


def _has(file: str, character: str) -> bool:
    from matplotlib import font_manager

    try:
        return bool(font_manager.get_font(file).get_char_index(ord(character)))
    except (OSError, RuntimeError):  # the font has been removed since Matplotlib listed it
        return False
