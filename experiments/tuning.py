"""Halve, double and switch off the library's tuning constants, and see what changes.

Run by ``make tuning``, which rewrites data/tuning.csv and the table in docs/methods.md. Name some constants as
arguments to try only those, and write nothing. Every setting sees the same random numbers, and each figure is a ratio
to that of the library as it stands.
"""

import importlib
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import NamedTuple
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import trials
from scipy import stats
from trials import DATA, Scores

Trial = Callable[[], Scores]
CHANGES = ("halved", "doubled", "off")
HEADING = "| Constant | Value | Halved | Doubled | Off |\n|---|---|---|---|---|\n"

# Each trial, and for each module the constants that bear on it
CONSTANTS: dict[Trial, dict[str, str]] = {
    trials.estimator: {
        "sensitivity.pairs": "BLEND_POWER MOST_GAIN",
        "sensitivity.cloud": "NEIGHBOURS PILOTS LEAST_REACH",
        "sensitivity.bins": "BINS SHIFTS HISTOGRAM SMOOTHING EVENNESS",
        "sensitivity.clusters": "VALLEY NEAREST BIN FEWEST",
        "sensitivity.folds": "MOST_FOLDS",
    },
    trials.unused_total: {"sensitivity.pairs": "NEXT_TERM MOST_BIAS", "sensitivity.cloud": "MOST_SUGGESTED"},
    trials.cross_entropy: {
        "sampling.mixture": "FULL_DIMENSION MOST_COMPONENTS SAMPLES_PER_COMPONENT FITTED_POINTS",
        "sampling.fitting": "MOST_DIRECTIONS DAMPING WIDER NARROWER EM_STEPS FEWEST_MEMBERS",
        "sampling.adaptation": "FINAL_LEVELS PER_ROOT PER_INPUT MOST_OF_A_LEVEL SHARP_ENOUGH SETTLED",
    },
    trials.indices_by_cross_entropy: {"sampling.mixture": "WIDE_SHARE WIDENING LEAST_WIDE"},
    trials.bowl: {"sampling.mixture": "SCOUT_SHARE"},
    trials.subset: {"sampling.subset": "LEVEL_PROBABILITY TARGET_ACCEPTANCE FIRST_STEP"},
    trials.search: {
        "sampling.search": "HIT_DEPTH FLAT_POINTS FAILING_SHARE FIRST_FAILURES LAST_FAILURES",
        "sampling.completion": "POINTS_PER_INPUT",
    },
    trials.learning: {
        "learning.challenge": "SUSPECTS MOST_LEFT CANDIDATES GAP",
        "learning.choice": "SPARE_FIRST_POINTS DOUBTFUL SAFETY",
        "learning.learner": "ROUGHLY_KNOWN PATIENCE EXPERIENCED",
        "learning.survey": "SURE QUICK_POINTS MISPLACED",
        "surrogates.fitting": "SPARE_VALUES BROKEN",
        "surrogates.pieces": "PRICE",
        "surrogates.trials": "SURPRISE FLAT",
    },
    trials.transforms: {
        "inputs.hierarchy": "_REACH _PROBES _NODES _MARGINAL_NODES _GIVEN_NODES _TWO_GIVEN_NODES _OWN_NODES",
        "inputs.quadrature": "_INTEGRAL_DROP _QUANTILE_DROP _ZOOMS _BISECTIONS _FINE_NODES",
    },
    trials.information: {"sensitivity.information": "SAMPLE_EDGES SPLITS"},
    trials.elasticities: {
        "sensitivity.elasticity": "STEP CLEARANCE",
        "sensitivity.moving_bounds": "WINDOWS BIAS_OF_GAP AGREEMENT",
    },
    trials.sliver: {"sensitivity.moving_bounds": "BY_CHANCE CLIFF OVERSHOOT"},
}

# The value that switches a constant's device off, where there is one
OFF: dict[str, float] = {
    **dict.fromkeys(["pairs.BLEND_POWER", "pairs.NEXT_TERM", "pairs.MOST_BIAS", "cloud.LEAST_REACH"], 0),
    **dict.fromkeys(["bins.EVENNESS", "clusters.VALLEY", "moving_bounds.BIAS_OF_GAP"], 0),
    **dict.fromkeys(["moving_bounds.BY_CHANCE", "moving_bounds.OVERSHOOT"], 0),
    **dict.fromkeys(["mixture.WIDE_SHARE", "mixture.WIDENING", "mixture.LEAST_WIDE", "mixture.SCOUT_SHARE"], 0),
    **dict.fromkeys(
        ["fitting.DAMPING", "adaptation.PER_INPUT", "adaptation.SETTLED", "completion.POINTS_PER_INPUT"], 0
    ),
    **dict.fromkeys(["pairs.MOST_GAIN", "cloud.MOST_SUGGESTED", "fitting.WIDER", "fitting.NARROWER"], 1e9),
    **{"bins.SHIFTS": 1, "information.SAMPLE_EDGES": 2, "information.SPLITS": 1, "mixture.FULL_DIMENSION": 100},
}


class Constant(NamedTuple):
    trial: Trial
    module_name: str
    name: str

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"relsens_lib.{self.module_name}")

    @property
    def label(self) -> str:
        return f"{self.module_name.partition('.')[2]}.{self.name}"

    @property
    def usual(self) -> float:
        return getattr(self.module, self.name)

    def settings(self) -> dict[str, float]:
        half = self.usual // 2 if isinstance(self.usual, int) else self.usual / 2
        return {"halved": half, "doubled": 2 * self.usual} | ({"off": OFF[self.label]} if self.label in OFF else {})


def constants(chosen: list[str]) -> Iterator[Constant]:
    for trial, modules in CONSTANTS.items():
        for module, names in modules.items():
            yield from (Constant(trial, module, name) for name in names.split() if name in chosen or not chosen)


def timed(trial: Trial) -> Scores:
    trials.prepare()
    with warnings.catch_warnings(action="ignore"):
        start = time.process_time()
        return trial() | {"seconds": time.process_time() - start}


def compared(constant: Constant, change: str, usual: Scores) -> dict[str, str | float]:
    """A row of the table. It has no figures if the library refuses to work with this setting."""
    trials.prepare()  # before the constant changes
    row = {"module": constant.module_name, "constant": constant.name, "change": change}
    with mock.patch.object(constant.module, constant.name, constant.settings()[change]):
        try:
            own = timed(constant.trial)
        except ValueError:
            return {**row}
    ratios = np.divide(own["errors"], usual["errors"])
    errors = {"error": stats.gmean(ratios), "worst_error": ratios.max()}
    misses = {"misses": own["misses"], "usual_misses": usual["misses"]}
    return {**row, **errors, **misses, "time": own["seconds"] / usual["seconds"]}


def as_markdown(table: pd.DataFrame) -> str:
    def cell(row: pd.Series) -> str:
        return "an error" if pd.isna(row["error"]) else "{error:.2f}, {worst_error:.2f}, {misses:.0%}".format(**row)

    cells, lines = table.set_index(["module", "constant", "change"]).apply(cell, axis=1), []
    for constant in constants([]):
        own = [cells.get((constant.module_name, constant.name, change), "") for change in CHANGES]
        lines.append(f"| `{constant.label}` | {constant.usual:g} | {' | '.join(own)} |\n")
    return HEADING + "".join(lines)


def main(chosen: list[str]) -> None:
    tried = list(constants(chosen))
    with joblib.Parallel(2, "multiprocessing") as in_parallel:
        used = list(dict.fromkeys(constant.trial for constant in tried))
        usual = dict(zip(used, in_parallel(map(joblib.delayed(timed), used)), strict=True))
        tasks = [(constant, change, usual[constant.trial]) for constant in tried for change in constant.settings()]
        table = pd.DataFrame(in_parallel(joblib.delayed(compared)(*task) for task in tasks)).round(3)
    print(table.to_string(index=False))
    if not chosen:
        table.to_csv(DATA / "tuning.csv", index=False, lineterminator="\n")
        page = DATA.parent / "docs/methods.md"
        text = re.sub(re.escape(HEADING) + r"(\|.*\n)*", as_markdown(table), page.read_text(encoding="utf-8"))
        page.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
