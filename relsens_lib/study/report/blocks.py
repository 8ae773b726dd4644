"""The parts of a report. Each shows itself in a notebook and on a page, and whatever text it holds stays text."""

import base64
import html
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...core.silence import silenced

DPI = 170  # sharp in print, at about 60 kB a figure
_EXPONENT = re.compile(r"(?<![\w.])[\d.]+e-\d+")  # a line could break at its minus
_UNBROKEN = r'<span class="number">\g<0></span>'
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # Jupyter would read a user's dollar signs as formulas


@dataclass(frozen=True, repr=False)
class Text:
    """Each line in an element ``tag``, or all in one list if that is "ul" or "ol". ``look`` is a class of the page."""

    lines: Sequence[str]
    tag: str = "p"
    look: str = ""

    def __repr__(self) -> str:
        return "\n".join(self.lines)

    def _repr_html_(self) -> str:
        start, end = f'<{self.tag} class="{_NO_MATHEMATICS} {self.look}">', f"</{self.tag}>"
        lines = [_EXPONENT.sub(_UNBROKEN, html.escape(line)) for line in self.lines]
        if self.tag in ("ul", "ol"):
            return start + "".join(f"<li>{line}</li>" for line in lines) + end
        return "".join(start + line + end for line in lines)


@dataclass(frozen=True, repr=False)
class Table:
    """A data frame of texts, with all its rows. ``look`` is "words" for a table of sentences under no headings."""

    frame: pd.DataFrame
    look: str = "figures"

    def __repr__(self) -> str:
        return self.frame.to_string(header=self.look != "words")

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            classes = f"{_NO_MATHEMATICS} {self.look}"
            return self.frame.to_html(border=0, header=self.look != "words", index_names=False, classes=classes)


@dataclass(frozen=True, repr=False)
class Picture:
    """A figure as the PNG file ``name``. The ``description`` stands in for it where it cannot be seen."""

    name: str
    description: str
    png: bytes
    inches: float

    @classmethod
    def of(cls, draw: Callable[[], Any], name: str, description: str) -> "Picture":
        import matplotlib.pyplot as plt

        # The warnings are about missing glyphs and crowded layouts, which a reader can see but not act on.
        with plt.style.context("default"), silenced():
            figure, file = draw(), io.BytesIO()
            figure.savefig(file, format="png", dpi=DPI, metadata={"Software": None})
        plt.close(figure)
        return cls(name, description, file.getvalue(), figure.get_figwidth())

    def __repr__(self) -> str:
        return self.description

    def _repr_html_(self) -> str:
        source = f"data:image/png;base64,{base64.b64encode(self.png).decode()}"
        return f'<img alt="{html.escape(self.description)}" width="{96 * self.inches:.0f}" src="{source}">'


Block = Text | Table | Picture


class Section:
    """Blocks under a heading. Texts without a line are dropped, and so is a heading without blocks."""

    def __init__(self, heading: str, *blocks: Block | None, tag: str = "h2") -> None:
        kept = [block for block in blocks if block and (not isinstance(block, Text) or block.lines)]
        self.blocks: list[Block] = [Text([heading], tag), *kept] if kept else []

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.blocks))

    def _repr_html_(self) -> str:
        return "\n".join(block._repr_html_() for block in self.blocks)
