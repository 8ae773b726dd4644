"""What to do next."""

from collections.abc import Iterator

from scipy.special import ndtri
from scipy.stats import norm

from ...core.common import listing
from ...core.display.rounding import rounded
from ...core.index import Index
from ...core.run import Run
from ..summary import Summary
from .verdict import MOMENTS, change_in_words, doubts, levers, outcome, ties

MOST_CHANGES = {"mean": 0.3, "std": 0.6}  # relative. A linear guess that asks for more is not worth giving
IDLE = 0.1  # an importance below this leaves a mode about where it is
LEFT_OVER = 0.5  # of the target. If the modes that a lever does not help take more, the guess falls far short


def next_steps(run: Run, summary: Summary) -> Iterator[str]:
    state, target = outcome(run, summary), summary.target_pf
    if doubts(summary):
        yield "Look into the warnings at the top, and run the study again if they apply."
    if target is None:
        yield "To get a verdict, add the required reliability to the study, as in target: {beta: 3.8}."
    elif state == "undecided":
        more = "a lower tolerance" if run.surrogate else "more samples"
        yield f"Run the study again with {more} to settle the verdict, or treat the target as not met."
    elif state == "missed":
        yield _remedy(run, summary, target)
    yield from _measurement(summary)
    if spreads := levers(summary, "std"):
        yield (
            f"Check the distribution of {spreads[0].input} against data, above all its tail, since the result is most "
            f"sensitive to its spread.{ties(spreads)} The intervals here take all distributions as given."
        )


def _measurement(summary: Summary) -> Iterator[str]:
    if not summary.information:
        yield "To learn what is worth measuring, add the costs to the study, as in costs: {failure: 1e8, repair: 1e6}."
        return
    useful = [row for row in summary.information.ranked("EVPPI")[:2] if row.low > 0]
    worth = [(row.input, rounded(row.estimate, row.high - row.estimate)) for row in useful]
    sentences = ("Measure {}, if that costs clearly less than {}.", "If it cannot be measured, {} is worth up to {}.")
    if worth:
        yield " ".join(sentence.format(*own) for sentence, own in zip(sentences, worth, strict=False))


def _remedy(run: Run, summary: Summary, target: float) -> str:
    """The reliability index is close to linear in a moment, which the logarithm of pf is not."""
    obstacle = ""
    for row in levers(summary, "mean")[:1] + levers(summary, "std")[:1]:
        change = (ndtri(target) + run.beta) * norm.pdf(run.beta) / (run.pf * row.estimate)
        unmoved = _unmoved_modes(summary, row)
        if run.pf * sum(unmoved.values()) > LEFT_OVER * target:
            obstacle = obstacle or f" The strongest lever, {row.input}, does not help with: {listing(unmoved)}."
        elif abs(change) < MOST_CHANGES[row.kind]:
            way, amount = change_in_words(run, row, change)
            return (
                f"To reach the target, try moving the {MOMENTS[row.kind]} of {row.input} {way} by about {amount}. "
                "That is a linear guess, so confirm it by a new run."
            )
    return f"No modest change of one input is likely to reach the target, so change several or the design.{obstacle}"


def _unmoved_modes(summary: Summary, lever: Index) -> dict[str, float]:
    """The share of each mode in which this input plays no part, or the opposite one to that in the main mode."""
    rows = [row for row in summary.design if row["input"] == lever.input and row["importance"] is not None]
    if len(rows) < 2:
        return {}
    main = max(rows, key=lambda row: row["share"] * abs(row["importance"]))["importance"]
    return {
        row["mode"]: row["share"]
        for row in rows
        if abs(row["importance"]) < IDLE or (lever.kind == "mean" and row["importance"] * main < 0)
    }
