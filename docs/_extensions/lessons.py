"""What a lesson's page has beyond its notebook: a download, folded solutions, and pictures that can be enlarged."""

from html import escape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# This runs before Sphinx collects the page's downloads and headings, which it does at priority 500.
_BEFORE_COLLECTORS = 400


def add_download_and_fold_solutions(app: Sphinx, doctree: nodes.document) -> None:
    page = app.env.docname
    if not page.startswith("notebooks/"):
        return
    file_name = f"{Path(page).name}.ipynb"
    link = addnodes.download_reference(
        "", "", nodes.inline(text="Download this notebook"), reftarget=file_name, refdoc=page, refexplicit=True
    )
    remark = nodes.Text(f", {file_name}. It runs in a clone of the repository.")
    title = next(doctree.findall(nodes.title))
    title.parent.insert(title.parent.index(title) + 1, nodes.paragraph("", "", link, remark, classes=["download"]))

    for section in list(doctree.findall(nodes.section)):
        heading, *contents = section.children
        if heading.astext().startswith("Solution"):
            start = nodes.raw(
                "", f'<details class="solution"><summary>{escape(heading.astext())}</summary>', format="html"
            )
            section.parent.replace(section, [start, *contents, nodes.raw("", "</details>", format="html")])


def link_pictures_to_themselves(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Make each picture a link to its file, which a phone can show at any size."""
    for picture in list(doctree.findall(nodes.image)):
        _, file_name = app.env.images[picture["uri"]]
        address = f"{'../' * page.count('/')}{app.builder.imagedir}/{file_name}"
        link = nodes.reference("", "", refuri=address, internal=True)
        picture.parent.replace(picture, link)
        link += picture


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", add_download_and_fold_solutions, priority=_BEFORE_COLLECTORS)
    app.connect("doctree-resolved", link_pictures_to_themselves)
    return {"parallel_read_safe": True}
