"""The book and the report as a reader meets them: built, linked, and shown in a real browser."""

import copy
import re
import shutil
import subprocess
import sys
import threading
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from docutils.nodes import make_id
from helpers import ROOT
from playwright.sync_api import sync_playwright

from relsens_lib.cli import main

pytestmark = pytest.mark.slow

DESKTOP, PHONE = 1280, 390
SETTLED = """async () => {
    await window.MathJax?.startup.promise;
    await document.fonts.ready;
    await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
}"""
# Each formula that MathJax has skipped, could not read, or shows in red for a command that it does not know.
FAULTY_FORMULAS = """[
    ...document.querySelectorAll('.math:not(:has(mjx-container))'),
    ...document.querySelectorAll('mjx-container:has(mjx-merror, [style*="color: red"])'),
].map(formula => formula.textContent)"""
# The number of each displayed formula that is wider than its frame.
CUT_FORMULAS = """[...document.querySelectorAll('div.math mjx-container')]
    .filter(frame => frame.querySelector('mjx-math').getBoundingClientRect().width > frame.clientWidth + 1)
    .map(frame => frame.parentElement.querySelector('.eqno')?.textContent)"""
# The number of each formula that runs under that number.
COVERED_FORMULAS = """[...document.querySelectorAll('div.math .eqno')]
    .filter(number => number.nextElementSibling.getBoundingClientRect().right > number.getBoundingClientRect().left + 1)
    .map(number => number.textContent)"""
# The start of each table, picture and formula that sticks out of the window, and has no frame of its own that scrolls.
OUT_OF_REACH = """[...document.querySelectorAll(':is(article, section) :is(table, img, mjx-math)')].filter(part => {
    let frame = part;
    while (frame && getComputedStyle(frame).overflowX != 'auto')
        frame = frame.parentElement.closest('section *, article *');
    return (frame ?? part).getBoundingClientRect().right > document.documentElement.clientWidth + 1;
}).map(part => part.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-c", "docs", ".", str(folder)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def pages(book):
    """Each page of the book, parsed, by its path."""
    return {path: BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser") for path in book.rglob("*.html")}


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page()


class SlowPictures(SimpleHTTPRequestHandler):
    """Serves pictures after the text, as on a first visit."""

    def do_GET(self):
        if self.path.endswith(".png"):
            time.sleep(0.2)
        super().do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def site(book):
    """The address at which the book is served."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SlowPictures, directory=book)) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def show(tab, path, width):
    tab.set_viewport_size({"width": width, "height": 900})
    tab.goto(path.as_uri())
    tab.evaluate("document.querySelectorAll('details.solution').forEach(part => part.open = true)")
    tab.evaluate(SETTLED)


def lessons(pages):
    return {path: page for path, page in pages.items() if path.parent.name == "notebooks"}


def test_every_link_leads_to_a_place_in_the_book(pages):
    anchors = {path: {tag["id"] for tag in page.select("[id]")} for path, page in pages.items()}
    for path, page in pages.items():
        for link in page.select("article a[href]"):
            address = urlsplit(link["href"])
            if not address.scheme:
                target = (path.parent / unquote(address.path)).resolve() if address.path else path
                assert target.exists(), (path.name, link)
                assert not address.fragment or unquote(address.fragment) in anchors[target], (path.name, link)


def test_the_book_loads_nothing_from_the_network(book, pages):
    assert pages[book / "notebooks/01_theory.html"].select('script[src^="../_static/mathjax"]')
    assert not [tag for page in pages.values() for tag in page.select('[src^="http"], link[href^="http"]')]


def test_the_front_page_links_each_row_of_the_scorecard_to_its_spot(book, pages):
    card = pd.read_csv(ROOT / "data/tables/scorecard.csv")
    links = {link.text: link["href"] for link in pages[book / "index.html"].select("article table a")}
    for item, link in zip(card["item"], card["link"], strict=True):
        page, section = link.split("#")
        assert links.pop(item) == f"{page.rpartition('.')[0]}.html#{make_id(section)}"
    assert not links


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_a_first_visit_by_a_link_of_the_scorecard_lands_on_its_section(book, pages, browser, site, width):
    addresses = {link["href"] for link in pages[book / "index.html"].select("article table a")}
    assert len(addresses) > 20
    # Whatever moves a section as the page loads also moves those below it, so the lowest of each page is enough.
    lowest = {}
    for name in {address.partition("#")[0] for address in addresses}:
        in_page_order = (f"{name}#{tag['id']}" for tag in pages[book / name].select("[id]"))
        lowest[name] = [address for address in in_page_order if address in addresses][-1]
    for address in sorted(lowest.values()):
        # Each new context starts with an empty cache.
        with browser.new_context(viewport={"width": width, "height": 900}) as context:
            visit = context.new_page()
            visit.goto(f"{site}/index.html", wait_until="domcontentloaded")
            visit.click(f'article table a[href="{address}"]')
            visit.wait_for_url(f"{site}/{address}")
            visit.evaluate(SETTLED)
            # On a phone, the theme's bar covers the top of the window.
            assert -1 < visit.evaluate("document.querySelector(':target').getBoundingClientRect().top") < 100, address


def test_on_a_phone_the_verdicts_and_the_first_indices_are_in_view_and_pictures_stay_legible(book, tab):
    right_edge = "cells => Math.max(...cells.map(cell => cell.getBoundingClientRect().right))"
    show(tab, book / "index.html", PHONE)
    assert tab.inner_text("article th:nth-child(2)") == "Verdict"
    assert tab.eval_on_selector_all("article td:nth-child(2)", right_edge) < PHONE
    show(tab, book / "notebooks/00_start.html", PHONE)
    assert tab.eval_on_selector_all("#read-the-four-indices td", right_edge) < PHONE
    show(tab, book / "notebooks/04_nonlinear_function.html", PHONE)
    assert min(tab.eval_on_selector_all("article img", "all => all.map(img => img.width / img.naturalWidth)")) > 0.69


def test_no_id_occurs_twice_and_each_picture_has_its_size(pages):
    for path, page in pages.items():
        ids = [tag["id"] for tag in page.select("article [id]")]
        assert len(ids) == len(set(ids)), path.name
        assert all(picture.get("width") and picture.get("height") for picture in page.select("article img")), path.name


def test_a_search_quotes_no_raw_tex(site, tab):
    tab.goto(f"{site}/search.html?q=bandwidth")
    tab.wait_for_selector("li:has(a[href*='03_method']) p.context")
    assert not [text for text in tab.locator("p.context").all_inner_texts() if "\\" in text]


def test_citations_equation_numbers_and_terms_are_links(book, pages):
    page = pages[book / "notebooks/03_method.html"]
    assert page.select_one("a[href$='#silverman-1986']").text == "Silverman (1986)"
    assert page.select_one("a.equation[href$='#equation-3-2']").text == "(3.2)"
    assert page.select_one("a.term[href*=notation]")
    for path, page in lessons(pages).items():
        prose = copy.copy(page.article)
        for part in prose.select("a, pre, code, .math, .cell"):
            part.extract()
        assert not re.findall(r"\(\d+[a-z]?\.\d+\)|[ (](?:19|20)\d\d\)", prose.text), path.name


def test_each_lesson_offers_its_notebook_and_describes_its_pictures(pages):
    assert len(lessons(pages)) == len(list(ROOT.glob("notebooks/*.py")))
    for path, page in lessons(pages).items():
        download = path.parent / page.select_one("p.download a")["href"]
        assert download.read_bytes() == (ROOT / "notebooks" / f"{path.stem}.ipynb").read_bytes()
        for picture in page.select("article img"):
            assert len(picture["alt"].split()) > 4, path.name
            assert picture.parent["href"] == picture["src"]


def test_every_formula_is_typeset_and_whole_at_both_widths_and_all_is_within_reach_on_a_phone(pages, tab):
    for path, page in pages.items():
        if not page.select("article :is(.math, table, img)"):
            continue
        show(tab, path, DESKTOP)
        assert tab.evaluate(FAULTY_FORMULAS) == tab.evaluate(CUT_FORMULAS) == [], path.name
        tab.set_viewport_size({"width": PHONE, "height": 900})
        assert tab.evaluate(CUT_FORMULAS) == [], path.name
        assert tab.evaluate(OUT_OF_REACH) == tab.evaluate(COVERED_FORMULAS) == [], path.name


@pytest.mark.parametrize(
    ("damage", "check", "width"),
    [
        (r"\[\frac{1}\]", FAULTY_FORMULAS, DESKTOP),
        (r"\[\frac{1}{\]", FAULTY_FORMULAS, DESKTOP),
        (r"\[\nosuchcommand\]", FAULTY_FORMULAS, DESKTOP),
        (rf"\[{'x + ' * 60} 1\]", CUT_FORMULAS, DESKTOP),
        ('<table style="min-width: 600px"><td>wide</table>', OUT_OF_REACH, PHONE),
        ("<style>div.math span.eqno { position: absolute }</style>", COVERED_FORMULAS, PHONE),
    ],
    ids=["bad TeX", "open brace", "unknown command", "long formula", "wide table", "covered formula"],
)
def test_the_browser_notices_a_damaged_page(book, tab, damage, check, width):
    text = (book / "notebooks/00_start.html").read_text(encoding="utf-8")
    damage = rf'<div class="math">{damage}</div>' if damage.startswith("\\") else damage
    damaged = book / "notebooks/damaged.htm"
    damaged.write_text(text.replace("</article>", f"{damage}</article>"), encoding="utf-8")
    show(tab, damaged, width)
    assert len(tab.evaluate(check)) == 1


BROKEN_WORDS = """[...document.querySelectorAll('th, td, a')].flatMap(cell => [...cell.childNodes])
    .filter(node => node.nodeType == Node.TEXT_NODE)
    .flatMap(node => [...node.data.matchAll(/[A-Za-z]+/g)].filter(word => {
        const range = new Range();
        range.setStart(node, word.index);
        range.setEnd(node, word.index + word[0].length);
        return range.getClientRects().length > 1;
    }).map(word => word[0]))"""


def test_on_a_phone_the_report_has_whole_words_stacked_panels_and_tables_that_scroll(tmp_path, tab):
    assert main(["example", "short_column", str(tmp_path)]) == main(["run", str(tmp_path / "study.yml")]) == 0
    show(tab, tmp_path / "results/report.html", PHONE)
    assert tab.evaluate(OUT_OF_REACH) == []
    assert tab.evaluate("document.documentElement.scrollWidth") <= PHONE
    scrolled = tab.evaluate("""[...document.querySelectorAll('.scrolling:has(.figures)')].map(frame => {
        frame.scrollLeft = 1000;
        const name = frame.querySelector('tbody th').getBoundingClientRect();
        return [frame.scrollLeft, name.left - frame.getBoundingClientRect().left];
    })""")
    assert any(distance > 0 for distance, _ in scrolled)
    assert all(abs(offset) < 2 for _, offset in scrolled)
    assert tab.evaluate("document.querySelector('#next_steps').offsetTop") < 600
    panels = tab.evaluate("[...document.querySelectorAll('#pictures img')].map(image => [image.x, image.width])")
    assert len({left for left, _ in panels}) == 1
    assert min(width for _, width in panels) > 250
    assert tab.evaluate(BROKEN_WORDS) == []
