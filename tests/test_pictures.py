"""A stored figure must show what its notebook draws, on any machine."""

import base64
import io
import shutil

import matplotlib.pyplot as plt
import pytest
from nbformat import v4

from notebooks._tools.outputs import VARYING_TAG, keep_equivalent_outputs
from relsens_lib.compendium import pictures


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def drawing(peak=2.0, colour="#117733", label="input X1"):
    """Draw a small figure, in which raising the peak by 0.04 moves it by 9 pixels."""
    figure, ax = plt.subplots(figsize=(2, 1.5))
    ax.plot([0, 1, 2], [1.5, peak, 1.75], color=colour, lw=1)
    ax.set(xlabel=label, ylim=(1.5, 2.5), xticks=[0, 1, 2], yticks=[1.5, 2.5])
    return figure


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    pictures.save(drawing(), folder / "figure")
    pictures.save(drawing(peak=2.5), folder / "other")
    return folder


@pytest.fixture
def stem(saved, tmp_path):
    """Give each test its own copy of the saved files, which it may change."""
    return shutil.copytree(saved, tmp_path / "figures") / "figure"


@pytest.mark.parametrize("style", [{}, {"text.hinting": "none"}, {"path.snap": False}, {"savefig.pad_inches": 0.103}])
def test_another_machines_rendering_passes(stem, style):
    with plt.rc_context(style):
        pictures.check(drawing(peak=2.0001), stem)
        with pytest.raises(AssertionError, match="figure.png does not show"):
            pictures.check(drawing(peak=2.04), stem)


@pytest.mark.parametrize("change", [{"colour": "#332288"}, {"label": "input X2"}, {"label": ""}])
def test_another_colour_or_label_is_noticed(stem, change):
    with pytest.raises(AssertionError, match="figure.png does not show"):
        pictures.check(drawing(**change), stem)


@pytest.mark.parametrize("suffix", [".png", ".pdf"])
def test_a_file_that_was_copied_over_is_noticed(stem, suffix):
    shutil.copy(stem.with_name("other" + suffix), stem.with_suffix(suffix))
    with pytest.raises(AssertionError, match="figure" + suffix):
        pictures.check(drawing(), stem)


@pytest.mark.parametrize(("peak", "is_kept"), [(2 + 1e-7, True), (2.5, False)])
def test_a_pdf_is_rewritten_only_if_the_pixels_change(stem, peak, is_kept):
    before = stem.with_suffix(".pdf").read_bytes()
    pictures.save(drawing(peak=peak), stem)
    assert (stem.with_suffix(".pdf").read_bytes() == before) == is_kept
    pictures.check(drawing(peak=peak), stem)


def notebook_with(text, tags, **picture):
    png = io.BytesIO()
    drawing(**picture).savefig(png, format="png", dpi=pictures.DPI)
    printed = v4.new_code_cell("print", metadata={"tags": tags}, outputs=[v4.new_output("stream", text=text)])
    shown = v4.new_output("display_data", {"image/png": base64.b64encode(png.getvalue()).decode()})
    return v4.new_notebook(cells=[v4.new_markdown_cell("Text"), printed, v4.new_code_cell("draw", outputs=[shown])])


@pytest.mark.parametrize(
    ("text", "tags", "peak", "kept"),
    [
        ("pf = 5.91e-04, 27 calls", [VARYING_TAG], 2.001, [True, True]),
        ("pf = 5.91e-04, 27 calls", [], 2.001, [False, True]),
        ("pf = 5.89e-04, 23 tries", [VARYING_TAG], 2.1, [False, False]),
    ],
)
def test_a_stored_output_stays_only_if_another_machine_explains_the_difference(text, tags, peak, kept):
    stored, executed = notebook_with("pf = 5.89e-04, 23 calls", tags), notebook_with(text, tags, peak=peak)
    keep_equivalent_outputs(executed, stored)
    assert [executed.cells[k].outputs == stored.cells[k].outputs for k in (1, 2)] == kept
