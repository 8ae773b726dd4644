"""The indices in plain words. A difference is only spoken of when the intervals are apart."""

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

from .._common import listing
from ..inputs.base import Inputs, from_natural, marginals_of
from ..sampling.run import Run
from ..sensitivity.indices import Index, Indices

NEGLIGIBLE = 0.05
TABLE_POINTS = 2**12  # give a quantile to a few thousandths of a standard deviation
OVERLAP = 1.001  # modes that add up to more than this times pf overlap visibly in shares with one decimal


def modes_reading(run: Run) -> list[str]:
    """A sentence for each named mode, the most likely first."""
    ranked = sorted(run.modes.items(), key=lambda mode: -mode[1])
    sentences = [
        f"Mode {name}: probability {probability:.3e}, or {min(probability / run.pf, 1):.1%} of all failures."
        if probability
        else f"Mode {name}: no failure was found."
        for name, probability in ranked
    ]
    if sum(run.modes.values()) > OVERLAP * run.pf:
        sentences.append("Several modes can fail at once, so the shares add up to more than 100%.")
    return sentences


def failed_calls_reading(run: Run) -> list[str]:
    return [f"{note}." for note in run.notes if note.startswith("Failed calls")]


def inputs_table(inputs: Inputs) -> pd.DataFrame:
    """Each input's unit and quantiles, by which a reader can tell that it was understood."""
    d = len(inputs.names)
    u = ndtri(qmc.Sobol(d, rng=0).random(TABLE_POINTS))
    quantiles = np.quantile(from_natural(inputs, u), [0.05, 0.5, 0.95], axis=0, method="inverted_cdf")
    for j, law in marginals_of(inputs).items():  # exact, where there is a marginal
        quantiles[:, j] = law.value(ndtri(np.array([0.05, 0.5, 0.95])))
    table = pd.DataFrame(quantiles.T, list(inputs.names), ["5% quantile", "median", "95% quantile"]).map(
        "{:.4g}".format
    )
    table.insert(0, "unit", [inputs.units.get(name, "") for name in inputs.names])
    return table


def learning_reading(run: Run) -> list[str]:
    """What a reader must know of a run by active learning."""
    if not run.surrogate:
        return []
    calls, (*_, low, high) = len(run.surrogate.x), run.history[-1]
    sentences = [
        f"All results come from a surrogate that was fitted to {calls} calls of the model, and include its error.",
        f"The 95% bounds of the failure probability are {low:.3g} and {high:.3g}.",
    ]
    if run.converged:
        sentences.append("The surrogate passed its tests by further calls, far out and on both sides of its boundary.")
    return sentences


def reading(indices: Indices) -> list[str]:
    table = {(row.input, row.kind): row for row in indices.rows}
    ranked = sorted((row for row in indices.rows if row.kind == "S"), key=lambda row: -row.estimate)
    sentences = [_leader(ranked)] if ranked else []
    for row in ranked[:8]:
        own, total, own_total = (table.get((row.input, kind)) for kind in ("S_ind", "ST", "ST_ind"))
        if own is None or row.low <= 0:
            continue
        if own_total and total and own_total.high < NEGLIGIBLE < total.low:
            sentences.append(f"{row.input} matters almost only through its dependence on other inputs.")
        elif own.high < row.low:
            sentences.append(
                f"{row.input} shares its influence with the inputs that it depends on: it explains {row.estimate:.2%}, "
                f"but the part of it that they cannot predict explains only {max(own.estimate, 0):.2%}."
            )
        elif own.low > row.high:
            sentences.append(
                f"Dependence on other inputs masks {row.input}: it explains {row.estimate:.2%}, "
                f"but the part of it that they cannot predict explains {own.estimate:.2%}."
            )
        elif own[2:] == row[2:]:
            sentences.append(f"{row.input} is independent of the other inputs, so it acts through the model alone.")
    totals = [row for row in indices.rows if row.kind == "ST"]
    if idle := [row.input for row in totals if max(row.high, table[row.input, "ST_ind"].high) < NEGLIGIBLE]:
        sentences.append(f"Both totals are below {NEGLIGIBLE:.0%} for {listing(idle)}, which can be treated as fixed.")
    if len(ranked) > 1 and sum(row.high for row in ranked) < 0.5:
        sentences.append(
            "The shares add up to less than half: failure mostly needs several inputs to be adverse at once."
        )
    return sentences


def _leader(ranked: list[Index]) -> str:
    best = ranked[0]
    if best.low <= 0:
        return "No input can be shown to explain anything alone. More failure samples would sharpen the indices."
    rivals = [row.input for row in ranked[1:] if row.high >= best.low]
    tie = f" The run cannot tell it apart from {listing(rivals, most=5)}." if rivals else ""
    return f"{best.input} tells most about failure: knowing it would remove {best.estimate:.2%} of the variance.{tie}"
