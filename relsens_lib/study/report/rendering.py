"""Turning a template and its figures into a section of HTML, which both Jupyter and the web page show.

All text is escaped, so a name from a study cannot turn into markup.
"""

import base64
import html
import io
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from PIL import Image
from scipy.special import ndtri

from ...basics.common import MOST_LISTED, listing
from ...basics.threads import silenced
from ...core.display.rounding import as_share, roughly, rounded, with_error, with_limits
from ...core.index import Index, Route
from ...decisions.row_counts import as_count

# At this resolution a figure is sharp in print, and on a phone.
_DOTS_PER_INCH = 200
# A figure is shown this large on a screen, which makes its small type as large as that of a note.
_CSS_PIXELS_PER_INCH = 105
# A browser could break a line at the minus sign of a number such as 1e-4, so such numbers are wrapped in a span.
_NUMBER_WITH_EXPONENT = re.compile(r"(?<![\w.])[\d.]+e-\d+")
_END_OF_LINE = re.compile(r"</(?:p|li|tr|h\d)>")


@dataclass(frozen=True, repr=False)
class Picture:
    """A figure as the files ``name``.png and ``name``.pdf, and as one image for each panel, which can be stacked."""

    name: str
    files: dict[str, bytes]
    panels: list[dict[str, Any]]

    @classmethod
    def render(cls, name: str, draw: Callable[[], Any]) -> "Picture":
        """Make a figure by ``draw``, in the default style whatever the user has set. Each subfigure becomes a panel."""
        import matplotlib.pyplot as plt

        # The warnings are about missing glyphs and crowded layouts, which a reader can see but not act on. Journals
        # ask for fonts of type 42.
        with plt.style.context(["default", {"pdf.fonttype": 42}]), silenced():
            figure = draw()
            image, pdf = _print(figure)
        plt.close(figure)

        boxes = [part.bbox_relative.extents for part in figure.subfigs if part.axes] or [(0, 0, 1, 1)]
        panels = []
        for left, bottom, right, top in boxes:
            panel = image.crop(tuple(np.round(np.multiply([left, 1 - top, right, 1 - bottom], image.size * 2))))
            width, height = (round(pixels * _CSS_PIXELS_PER_INCH / _DOTS_PER_INCH) for pixels in panel.size)
            panels.append({"png": Markup(base64.b64encode(_png(panel)).decode()), "width": width, "height": height})
        return cls(name, {f"{name}.png": _png(image), f"{name}.pdf": pdf}, panels)


def _print(figure: Any) -> tuple[Image.Image, bytes]:
    """Return a figure as pixels, and as a PDF file."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure.set_dpi(_DOTS_PER_INCH)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()
    # The layout is known by now, and finding it again would double the time.
    figure.set_layout_engine("none")
    figure.savefig(pdf := io.BytesIO(), format="pdf", dpi=_DOTS_PER_INCH, metadata={"CreationDate": None})
    return Image.frombytes("RGBA", size, pixels).convert("RGB"), pdf.getvalue()


def _png(image: Image.Image) -> bytes:
    image.save(file := io.BytesIO(), format="png", dpi=(_DOTS_PER_INCH, _DOTS_PER_INCH))
    return file.getvalue()


@dataclass(frozen=True, repr=False)
class Section:
    """One part of a report. It is false if it has nothing to say."""

    markup: str = ""
    pictures: tuple[Picture, ...] = ()

    @classmethod
    def render(cls, template: str, **context: Any) -> "Section":
        """Fill in a template. Any pictures among the ``context`` are kept, so that their files can be written."""
        markup = TEMPLATES.get_template(f"{template}.html").render(context)
        # A template breaks its lines anywhere. The page has one line for each paragraph, so that it can be searched.
        markup = _END_OF_LINE.sub("\\g<0>\n", " ".join(markup.split()))
        return cls(Markup(markup), tuple(value for value in context.values() if isinstance(value, Picture)))

    @property
    def heading(self) -> str:
        """The text of the first line."""
        return repr(self).partition("\n")[0]

    def __bool__(self) -> bool:
        return bool(self.markup)

    def __repr__(self) -> str:
        lines = (re.sub(r"<[^>]*>", "", re.sub(r"</t[hd]>", " ", line)) for line in _END_OF_LINE.split(self.markup))
        return "\n".join(html.unescape(" ".join(line.split())) for line in lines if line.strip())

    def _repr_html_(self) -> str:
        # Without these classes, Jupyter would read the text between a user's dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.markup}</div>'


def _unbreakable_numbers(value: Any) -> Markup:
    if isinstance(value, Markup):
        return value
    return Markup(_NUMBER_WITH_EXPONENT.sub(r'<span class="number">\g<0></span>', str(escape(value))))


def _estimate(row: Index | Route) -> str:
    """Write an estimate alone, to the digits that its error supports, and to at most two."""
    return rounded(row.estimate, max((row.high - row.low) / 2, abs(row.estimate) / 5))


def _percent(row: Index) -> str:
    return f"{_estimate(Index('', '', *(100 * value for value in row[2:])))}%"


def _and_list(words: Iterable[object], conjunction: str = "and") -> str:
    """Join words as in "a, b and c"."""
    *first, last = words
    if len(first) >= MOST_LISTED:
        return listing([*first, last], MOST_LISTED)
    return f"{listing(first)} {conjunction} {last}" if first else str(last)


TEMPLATES = Environment(
    loader=PackageLoader("relsens_lib.study", "templates/report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=_unbreakable_numbers,
)
TEMPLATES.filters |= {
    "and_list": _and_list,
    "beta": lambda pf: float(-ndtri(pf)),
    "commas": "{:,.12g}".format,
    "count": as_count,
    "estimate": _estimate,
    "exact": lambda value: np.format_float_scientific(value, precision=2, trim="-", exp_digits=1),
    "limit": lambda pf: rounded(pf, pf / 10, exponent=True),
    "percent": _percent,
    "probability": lambda limits: with_limits(*limits, exponent=True),
    "roughly": roughly,
    "rounded": rounded,
    "share": lambda row: as_share(*row[-3:]),
    "with_error": lambda row: with_error(*row[-3:]),
    "with_limits": lambda row: with_limits(*row[-3:]),
}
