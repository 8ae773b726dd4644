"""Fallback fonts for names that Matplotlib's default font cannot draw, such as Chinese or Japanese ones."""

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase

# Matplotlib's font of this name claims to have every character, but draws only placeholder boxes.
_PLACEHOLDER_FONT = "Last Resort"


def add_fonts(figure: "FigureBase") -> None:
    """Give each text of the figure the fallback fonts that it needs, as far as the machine has them."""
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        needed = [_fallback_family(character) for character in text.get_text()]
        if fallbacks := {family for family in needed if family}:
            text.set_fontfamily([*text.get_fontfamily(), *sorted(fallbacks)])


def can_draw(text: str) -> bool:
    """Tell whether the machine has a font for every character of the text."""
    return all(_fallback_family(character) is not None for character in text)


@cache
def _fallback_family(character: str) -> str | None:
    """Return a font family that has the character. That is "" if the default font has it, and None if no font does."""
    from matplotlib import font_manager

    if character.isascii() or _has_character(font_manager.findfont(font_manager.FontProperties()), character):
        return ""
    return next((family for family in _installed_families() if _has_character(_font_file(family), character)), None)


def _installed_families() -> list[str]:
    """List the font families, with those that look like the default font first: sans-serif and not monospaced."""
    from matplotlib import font_manager

    _register_new_fonts()
    names = {font.name for font in font_manager.fontManager.ttflist if _PLACEHOLDER_FONT not in font.name}
    return sorted(names, key=lambda name: ("Sans" not in name, "Mono" in name, name))


@cache
def _register_new_fonts() -> None:
    """Add the fonts that were installed after Matplotlib stored its list. The cache makes this happen only once."""
    from matplotlib import font_manager

    known = {font.fname for font in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - known):
        # Matplotlib cannot load some fonts, such as those that consist of bitmaps.
        with suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(file)


@cache
def _font_file(family: str) -> str:
    from matplotlib import font_manager

    return next(font.fname for font in font_manager.fontManager.ttflist if font.name == family)


def _has_character(file: str, character: str) -> bool:
    from matplotlib import font_manager

    try:
        return bool(font_manager.get_font(file).get_char_index(ord(character)))
    except (OSError, RuntimeError):
        # The font has been removed since Matplotlib listed it.
        return False
