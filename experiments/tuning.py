"""Halve, double and switch off the library's tuning constants, and see what changes.

Run by ``make tuning``, which rewrites data/tuning.csv and the table in docs/methods.md. Name some trials or constants
as arguments, such as ``search`` or ``cloud.NEIGHBOURS``, to renew only their rows. Every setting sees the same random
numbers, and each figure is a ratio to that of the library as it stands.
"""

import re
import sys
import time
import warnings
from collections.abc import Iterator
from functools import cache

import joblib
import numpy as np
import pandas as pd
from constants import Constant, tuned
from plan import Trial
from scipy import stats
from trials.scores import DATA, Scores

RESULTS, PAGE = DATA / "tuning.csv", DATA.parent / "docs/methods.md"
START, END = "<!-- make tuning writes from here -->\n", "<!-- to here -->\n"
CHANGES = ("halved", "doubled", "off")
# About the noise of a sampler's trial. A constant that moves its scores less gets no row of its own in the manual.
SLIGHT = {"error": 0.15, "worst_error": 0.6, "misses": 0.04}


@cache
def prepare(trial: Trial) -> None:
    """The first call of a trial in a process makes the runs that it only analyses."""
    with warnings.catch_warnings(action="ignore"):
        trial()


def timed(trial: Trial) -> Scores:
    prepare(trial)
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        return {"errors": [1]} | trial() | {"seconds": time.process_time() - start}


def with_change(constant: Constant, change: str) -> Scores | None:
    """The scores with this setting, unless the library cannot work with it."""
    prepare(constant.trial)
    with constant.changed(change):
        try:
            return timed(constant.trial)
        except (ValueError, IndexError, ArithmeticError):
            return None


def compared(constant: Constant, change: str, own: Scores | None, usual: Scores) -> dict[str, str | float]:
    row = {"trial": constant.trial.__name__, "constant": constant.label, "value": constant.shown, "change": change}
    if own is None:
        return {**row, "usual_misses": usual["misses"]}
    ratios = np.divide(own["errors"], usual["errors"])
    errors = {"error": stats.gmean(ratios), "worst_error": ratios.max()}
    misses = {"misses": own["misses"], "usual_misses": usual["misses"]}
    return {**row, **errors, **misses, "time": own["seconds"] / usual["seconds"]}


def measured(constants: list[Constant], in_parallel: joblib.Parallel) -> pd.DataFrame:
    """The rows of these constants, which share a trial."""
    settings = [(constant, change) for constant in constants for change in constant.settings()]
    tasks = [joblib.delayed(with_change)(*setting) for setting in settings]
    usual, *changed = in_parallel([joblib.delayed(timed)(constants[0].trial), *tasks])
    rows = [compared(*setting, own, usual) for setting, own in zip(settings, changed, strict=True)]
    return pd.DataFrame(rows).round(3)


def recorded() -> pd.DataFrame:
    return pd.read_csv(RESULTS, dtype={"value": str})


def store(new: pd.DataFrame) -> None:
    """Put these rows in place of their old ones, in the order of the plan."""
    old = recorded()
    table = pd.concat([old[~old["constant"].isin(new["constant"])], new])
    places = table["constant"].map({constant.label: place for place, constant in enumerate(tuned())})
    table = table.assign(place=places).dropna(subset="place").sort_values("place", kind="stable")
    table.drop(columns="place").to_csv(RESULTS, index=False, lineterminator="\n")


def is_slight(rows: pd.DataFrame) -> bool:
    usual = rows.assign(error=1, worst_error=1, misses=rows["usual_misses"])
    return all(((rows[score] - usual[score]).abs().round(3) <= limit).all() for score, limit in SLIGHT.items())


def cell(row: pd.Series) -> str:
    if pd.isna(row["misses"]):
        return "an error"
    if row["error"] == row["worst_error"] == 1:
        return f"{row['misses']:.0%}"
    return "{error:.2f}, {worst_error:.2f}, {misses:.0%}".format(**row)


def markdown_lines(table: pd.DataFrame) -> Iterator[str]:
    yield from ["", "| Constant | Value | Halved | Doubled | Off |", "|---|---|---|---|---|"]
    for trial, of_trial in table.groupby("trial", sort=False):
        yield f"| **{trial}**, which usually misses {of_trial['usual_misses'].iloc[0]:.0%} | | | | |"
        slight = []
        for constant, rows in of_trial.groupby("constant", sort=False):
            if is_slight(rows):
                slight.append(f"`{constant}`")
            else:
                cells = rows.set_index("change").apply(cell, axis=1).reindex(CHANGES, fill_value="")
                yield f"| `{constant}` | {rows['value'].iloc[0]} | {' | '.join(cells)} |"
        if slight:
            yield f"| Little change: {', '.join(slight)} | | | | |"
    yield from ["", ""]


def publish() -> None:
    text = "\n".join(markdown_lines(recorded()))
    page = re.sub(f"(?s){START}.*{END}", lambda _: START + text + END, PAGE.read_text(encoding="utf-8"))
    PAGE.write_text(page, encoding="utf-8", newline="\n")


def main(names: list[str]) -> None:
    if unknown := set(names).difference(*({own.label, own.trial.__name__} for own in tuned())):
        sys.exit(f"Neither a trial nor a constant in experiments/plan.py: {', '.join(sorted(unknown))}")
    chosen = [own for own in tuned() if not names or own.label in names or own.trial.__name__ in names]
    with joblib.Parallel(2, "multiprocessing", batch_size=1) as in_parallel:
        for trial in dict.fromkeys(constant.trial for constant in chosen):
            rows = measured([constant for constant in chosen if constant.trial is trial], in_parallel)
            print(rows.to_string(index=False), flush=True)
            store(rows)
    publish()


if __name__ == "__main__":
    main(sys.argv[1:])
