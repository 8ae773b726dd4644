"""Checking the failure samples that another tool has made."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basics.common import Array, number
from ..basics.diagnostics import Diagnostic
from ..basics.limits import FEWEST_SAMPLES
from ..inputs.base import Coordinates, Inputs, as_points

# Sampling noise may put the failure samples this many standard deviations further out than pf allows.
NOISE_ALLOWANCE = 1.5


def imported_fields(
    inputs: Inputs, x: ArrayLike, pf: float, pf_cov: float | None, weights: ArrayLike | None, chains: ArrayLike | None
) -> dict[str, Any]:
    """Check the arguments of ``Run.from_samples``, and return the fields of the run."""
    samples = as_points(inputs, x, "x").copy()
    if not 0 < number(pf, "pf") <= 1:
        raise ValueError(f"pf must be a probability above 0, not {pf!r}")
    if pf_cov is not None and number(pf_cov, "pf_cov") < 0:
        raise ValueError(f"pf_cov must not be negative, not {pf_cov!r}")
    n = len(samples)
    if n < FEWEST_SAMPLES:
        raise ValueError(f"{n} failure samples are too few: at least {FEWEST_SAMPLES} are needed")
    u = Coordinates(inputs, samples).standard(None)
    shares = _normalised(np.ones(n) if weights is None else _one_per_sample(weights, "weights", n).astype(float))
    labels = None if chains is None else np.unique(_one_per_sample(chains, "chains", n), return_inverse=True)[1]

    diagnostics = [
        Diagnostic.warning(
            "unused_column", f"The column {column!r} of x is not used. If it should be, pass it as {column}s="
        )
        for column, argument in (("weight", weights), ("chain", chains))
        if argument is None and column in getattr(x, "columns", ()) and column not in inputs.names
    ]
    diagnostics.append(_check_distance(inputs, u, shares, pf))
    return {
        "inputs": inputs,
        "pf": float(pf),
        "pf_cov": None if pf_cov is None else float(pf_cov),
        "samples": samples,
        "weights": shares,
        "chains": labels,
        "origin": "imported",
        "method": "another tool",
        "calls": 0,
        "diagnostics": tuple(diagnostics),
    }


def _one_per_sample(values: ArrayLike, name: str, n: int) -> Array:
    array = np.asarray(values)
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(f"{name} must have one entry for each of the {n} samples, not shape {array.shape}")
    return array.ravel()


def _normalised(weights: Array) -> Array:
    is_invalid = ~np.isfinite(weights) | (weights < 0)
    if is_invalid.any() or not weights.any():
        row = is_invalid.argmax()
        raise ValueError(f"weights must be finite, not negative and not all 0; row {row} has {weights[row]}")
    # Dividing by the largest weight first keeps the sum from overflowing.
    scaled = weights / weights.max()
    return scaled / scaled.sum()


def _check_distance(inputs: Inputs, u: Array, weights: Array, pf: float) -> Diagnostic:
    """Check that the samples ``u``, in standard space, could come from an event of probability ``pf``.

    Given any such event, the mean square of a standard normal cannot be much above -2 ln pf.
    """
    distances = np.sqrt(weights @ u**2)
    if distances.max() <= np.sqrt(-2 * np.log(pf)) + NOISE_ALLOWANCE:
        return Diagnostic.passed(
            "plausible_pf",
            "Each sample is possible under the stated distributions, and they lie no further out than pf allows",
        )
    return Diagnostic.warning(
        "plausible_pf",
        f"The samples of {inputs.names[distances.argmax()]!r} lie {distances.max():.1f} standard deviations out, which "
        f"no event with pf = {pf:g} can cause. Check the units, the order of the columns and pf",
    )
