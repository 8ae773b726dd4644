"""The building blocks of a report: texts, tables, pictures and the sections that hold them.

Each has a plain form, its ``repr``, and an HTML form that both Jupyter and the web page use. All text is escaped, so a
name from a study cannot turn into markup.
"""

import base64
import html
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...core.silence import silenced

# At this resolution a figure is sharp in print, and takes about 60 kB.
_DOTS_PER_INCH = 170
_CSS_PIXELS_PER_INCH = 96
# A browser could break a line at the minus sign of a number such as 1e-4, so such numbers are wrapped in a span.
_NUMBER_WITH_EXPONENT = re.compile(r"(?<![\w.])[\d.]+e-\d+")
_UNBREAKABLE_NUMBER = r'<span class="number">\g<0></span>'
# Without these CSS classes, Jupyter would read the text between a user's dollar signs as a formula.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True, repr=False)
class Text:
    """Lines of text, each in an HTML element ``tag``, or all in one list if ``tag`` is "ul" or "ol".

    ``look`` names CSS classes of the page.
    """

    lines: Sequence[str]
    tag: str = "p"
    look: str = ""

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    def _repr_html_(self) -> str:
        start = f'<{self.tag} class="{_NO_MATHEMATICS} {self.look}">'
        end = f"</{self.tag}>"
        lines = [_NUMBER_WITH_EXPONENT.sub(_UNBREAKABLE_NUMBER, html.escape(line)) for line in self.lines]
        if self.tag in ("ul", "ol"):
            return start + "".join(f"<li>{line}</li>" for line in lines) + end
        return "".join(start + line + end for line in lines)


@dataclass(frozen=True, repr=False)
class Table:
    """A data frame of texts, which is shown with all its rows.

    ``look`` names CSS classes of the page. With "words", the cells are sentences and the columns have no headings.
    """

    frame: pd.DataFrame
    look: str = "figures"

    def __repr__(self) -> str:
        return self.frame.to_string(header=self.look != "words")

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            classes = f"{_NO_MATHEMATICS} {self.look}"
            table = self.frame.to_html(border=0, header=self.look != "words", index_names=False, classes=classes)
        # On a narrow screen, the table scrolls within this frame.
        return f'<div class="scrolling" tabindex="0">{table}</div>'


@dataclass(frozen=True, repr=False)
class Picture:
    """A figure as a PNG image. The ``description`` stands in for it where it cannot be seen."""

    file_name: str
    description: str
    png: bytes
    width_in_inches: float

    @classmethod
    def render(cls, draw: Callable[[], Any], file_name: str, description: str) -> "Picture":
        """Call ``draw``, which returns a Matplotlib figure, in the default style whatever the user has set."""
        import matplotlib.pyplot as plt

        # The warnings are about missing glyphs and crowded layouts, which a reader can see but not act on.
        with plt.style.context("default"), silenced():
            figure = draw()
            file = io.BytesIO()
            figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        plt.close(figure)
        return cls(file_name, description, file.getvalue(), figure.get_figwidth())

    def __repr__(self) -> str:
        return self.description

    def _repr_html_(self) -> str:
        source = f"data:image/png;base64,{base64.b64encode(self.png).decode()}"
        width = _CSS_PIXELS_PER_INCH * self.width_in_inches
        return f'<img alt="{html.escape(self.description)}" width="{width:.0f}" src="{source}">'


Block = Text | Table | Picture


class Section:
    """Blocks under a heading. None and texts without lines are dropped, and so is the heading if nothing is left."""

    def __init__(self, heading: str, *blocks: Block | None, tag: str = "h2") -> None:
        kept = [block for block in blocks if block and (not isinstance(block, Text) or block.lines)]
        self.blocks: list[Block] = [Text([heading], tag), *kept] if kept else []

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.blocks))

    def _repr_html_(self) -> str:
        return "\n".join(block._repr_html_() for block in self.blocks)
