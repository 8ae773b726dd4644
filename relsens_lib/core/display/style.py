"""One colour and one label for each kind of index, from the colour-blind-safe palettes of Okabe and Ito and of Tol."""

import textwrap

LABEL_WIDTH = 26  # characters, which fit under the narrowest panel
KIND_COLOURS = {"S": "#0072B2", "S_ind": "#56B4E9", "ST": "#D55E00", "ST_ind": "#E69F00", "Shapley": "#009E73"}
KIND_LABELS = {
    "S": "$S$",
    "S_ind": r"$S_\mathrm{ind}$",
    "ST": "$S^T$",
    "ST_ind": r"$S^T_\mathrm{ind}$",
    "Shapley": "Shapley effect",
}
KIND_COLOURS |= {"mean": "#CC79A7", "std": "#555555", "EVPPI": "#DDCC77"}
KIND_LABELS |= {"mean": "mean", "std": "standard deviation", "EVPPI": "EVPPI"}
SAFE, FAILED = "#999999", "#CC3311"


def plain(text: str) -> str:
    """A user's text, in lines that fit a panel, such that Matplotlib does not read it as mathematics."""
    return textwrap.fill(text, LABEL_WIDTH).replace("$", r"\$")
