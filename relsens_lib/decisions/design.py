"""The design point: the most likely way to fail, which is the failing point nearest to the origin of standard space.

This module finds the points of each failure mode, turns them into a table, and checks how well they describe the run.
``half_spaces`` estimates rough points from the failure samples, and ``nearest_point`` refines them on the model.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..basics.common import Array, listing
from ..basics.diagnostics import Diagnostic, messages, warn
from ..basics.limits import FEWEST_SAMPLES
from ..core.limit_state import LimitState, PlainLimitState
from ..core.modes import limit_state_of
from ..core.run import Run
from ..indices.failures import CHECK_CALLS, Failures, is_noisy_model
from ..inputs.base import Coordinates, Inputs, from_natural, stepped
from .half_spaces import CURVATURE_TOLERANCE, HalfSpace, find_half_spaces
from .nearest_point import Refiner

# The slopes of the inputs with respect to the standard normals come from central differences with this step.
DIFFERENCE_STEP = 1e-4
# If first-order theory is off pf by this factor, the design points do not describe the failures. With half the factor,
# this check is wrong in 17% of test cases instead of 4%.
MOST_FIRST_ORDER_FACTOR = 3.0
# The half-spaces must also hold this share of the failures. With half or twice the share, the check is wrong in 15% or
# 19% of test cases.
LEAST_COVERED_SHARE = 0.5
# If pf is above this, the failure samples look like the inputs at large.
LARGE_PF = 0.9

APPROXIMATE = Diagnostic.note("approximate", "A point that is marked approximate comes from the failure samples alone")


def design_point(run: Run, *, limit_state: Callable[..., Any] | None = None) -> pd.DataFrame:
    """Return the most likely values of the inputs at failure, and the importance of each input there.

    Parameters
    ----------
    run : Run
        The run, which may come from any sampler, from a file or from active learning.
    limit_state : callable or Model, optional
        The model that gave the run. SciPy's SLSQP then refines each point, at about ten calls for each input. Without
        it, a run by active learning is refined on its surrogate, and the points of any other run are approximate.

    Returns
    -------
    pandas.DataFrame
        Indexed by input, with a block of rows for each point, the most likely first. There is a point for each named
        mode, and for each separate region that holds at least 2% of its failures. The columns are:

        ``value``
            The value of the input at the design point, in its own unit.
        ``importance``
            The gamma of Der Kiureghian (2005): positive for loads, negative for resistances, and 0 for an input that
            the model does not use. The squares add up to 1. An input that is held at a discrete value has NaN.
        ``mode``
            The name of the mode, and the number of the region if there are several.
        ``share``
            The share of all failures that this point stands for.
        ``beta``
            The reliability index of first-order theory: the point's distance from the origin. If discrete inputs are
            held, it also includes the probability of their values.
        ``method``
            "refined" or "approximate".

        ``attrs["diagnostics"]`` holds what the checks found, and ``attrs["notes"]`` the messages of those that are
        notes or warnings. ``attrs["calls"]`` counts the model calls.

    Warns
    -----
    ReliabilityWarning
        If ``limit_state`` is too rough to refine a point, which then stays approximate.

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=1000, rng=0)
    >>> point = rs.design_point(run, limit_state=column.limit_state)
    >>> point["value"].round().tolist(), point["importance"].round(2).tolist()
    ([341.0, 170.0, 3222.0, 32.0], [0.27, 0.27, 0.45, -0.81])
    """
    frame = find_design_points(Failures(run), limit_state)
    warn(*frame.attrs["diagnostics"])
    return frame


def find_design_points(failures: Failures, limit_state: Callable[..., Any] | None) -> pd.DataFrame:
    """Return the table of ``design_point``, without giving its warnings."""
    run = failures.run
    model: LimitState | None = None
    is_noisy = False
    calls = 0
    if limit_state is not None:
        model = limit_state_of(run, limit_state)
        is_noisy = is_noisy_model(failures, model)
        calls += CHECK_CALLS
    elif run.surrogate:
        model = PlainLimitState(run.surrogate.margins, run.surrogate.modes)

    tables: list[pd.DataFrame] = []
    findings: list[Diagnostic] = []
    for mode in _split_by_mode(run, model):
        if len(mode.x) < FEWEST_SAMPLES:
            message = f"The mode {mode.name!r} has too few failure samples for a design point"
            findings.append(Diagnostic.note("no_design_point", message))
            continue
        space = _ContinuousSpace(run.inputs, mode)
        refiner = Refiner(space.margin_function(model, mode.column)) if model and not is_noisy else None
        pf_given_held_values = run.pf * space.share / space.held_probability
        half_spaces = find_half_spaces(space.u, space.weights, pf_given_held_values, refiner)
        for k, half_space in enumerate(half_spaces):
            tables.append(_point_table(space, half_space, mode.label(k, len(half_spaces)), mode.weights.sum()))
        findings += _check_points(run, mode, space, half_spaces)
        # Calls of a surrogate cost nothing, and are not counted.
        if refiner and limit_state is not None:
            calls += refiner.calls

    frame = pd.concat(sorted(tables, key=lambda table: -table["share"].iloc[0]))
    if approximate_modes := list(frame["mode"][frame["method"] == "approximate"].unique()):
        findings.insert(0, APPROXIMATE)
        if limit_state is not None:
            message = (
                f"The design point ({listing(approximate_modes)}) stays approximate, since the optimiser did not "
                "settle. It needs a limit state that is finite and smooth near g = 0"
            )
            findings.append(Diagnostic.warning("optimiser", message))
    diagnostics = (*failures.diagnostics, *findings)
    frame.attrs = {"diagnostics": diagnostics, "notes": messages(diagnostics, "note", "warning"), "calls": calls}
    return frame


@dataclass(frozen=True)
class _Mode:
    """The failure samples of one mode, with their weights in the run.

    ``column`` is the mode's place among the model's margins. A mode without a name stands for all failures.
    """

    name: str
    x: Array
    weights: Array
    column: int | None = None

    def label(self, k: int, regions: int) -> str:
        """Return what the table calls region ``k`` of this mode, which has this many ``regions``."""
        if regions == 1:
            return self.name or "failure"
        return f"{self.name}, region {k + 1}" if self.name else f"region {k + 1}"


def _split_by_mode(run: Run, model: LimitState | None) -> list[_Mode]:
    """Return the failure samples of each named mode.

    All samples count as one mode if the run or the model cannot tell the modes apart, or if each has too few samples.
    """
    has_weight = run.weights > 0
    if run.in_mode is not None and (model is None or set(model.modes) == set(run.modes)):
        modes = []
        for name, rows in zip(run.modes, run.in_mode.T & has_weight, strict=True):
            column = model.modes.index(name) if model else None
            modes.append(_Mode(name, run.samples[rows], run.weights[rows], column))
        if any(len(mode.x) >= FEWEST_SAMPLES for mode in modes):
            return modes
    return [_Mode("", run.samples[has_weight], run.weights[has_weight])]


class _ContinuousSpace:
    """The standard normal space in which the design points of one mode are sought.

    A discrete value has no slope. So an input whose most likely value at failure is a discrete one is held there.

    Attributes
    ----------
    held : dict
        The normal score of each held input, by its column.
    free : list of int
        The columns of the other inputs, whose standard normals span the space.
    u, weights : array
        The failure samples that have the held values, with weights that add up to 1. If too few samples have an input's
        value, that input does not restrict them.
    held_probability : float
        The probability of the held values that do restrict the samples.
    share : float
        The share of the run's failures that these samples stand for.
    """

    def __init__(self, inputs: Inputs, mode: _Mode) -> None:
        self.inputs = inputs
        self.held: dict[int, float] = {}
        self.held_probability = 1.0
        x, weights = mode.x, mode.weights
        for j, marginal in stepped(inputs).items():
            values, value_of_sample = np.unique(marginal.steps.labels(x[:, j]), return_inverse=True)
            likeliest = np.bincount(value_of_sample, weights).argmax()
            has_likeliest = value_of_sample == likeliest
            has_enough_samples = has_likeliest.sum() >= FEWEST_SAMPLES
            if has_enough_samples:
                x, weights = x[has_likeliest], weights[has_likeliest]
            if np.isfinite(values[likeliest]):
                self.held[j] = marginal.steps.score(values[[likeliest]], 0.5).item()
                if has_enough_samples:
                    self.held_probability *= marginal.steps.mass(values[[likeliest]]).item()
        self.free = [j for j in range(len(inputs.names)) if j not in self.held]
        self.u = Coordinates(inputs, x).standard(None)[:, self.free]
        self.share = float(weights.sum())
        self.weights = weights / self.share

    def to_physical(self, u: Array) -> Array:
        """Return the values of all inputs, in their own units, at points of this space."""
        all_normals = np.empty((len(u), len(self.inputs.names)))
        all_normals[:, self.free] = u
        all_normals[:, list(self.held)] = list(self.held.values())
        return from_natural(self.inputs, all_normals)

    def margin_function(self, model: LimitState, column: int | None) -> Callable[[Array], Array]:
        """Return the margin in this ``column`` of the model, or else g, as a function of points of this space."""

        def margin(u: Array) -> Array:
            try:
                x = self.to_physical(u)
            except ValueError:
                # A point is so far out that an input's distribution breaks. One NaN stops the optimiser, so no calls
                # are spent on the rest of the batch.
                return np.full(len(u), np.nan)
            margins = model.margins(x, tolerant=True)
            return margins.min(axis=1) if column is None else margins[:, column]

        return margin


def _point_table(space: _ContinuousSpace, half_space: HalfSpace, label: str, mode_share: float) -> pd.DataFrame:
    """Return the table of one design point, with a row for each input."""
    importance = np.full(len(space.inputs.names), np.nan)
    importance[space.free] = _importance_vector(space, half_space)
    columns = {
        "value": space.to_physical(half_space.point[None])[0],
        "importance": importance,
        "mode": label,
        "share": mode_share * half_space.share,
        "beta": -ndtri(space.held_probability * ndtr(-half_space.beta)) if space.held else half_space.beta,
        "method": "refined" if half_space.is_refined else "approximate",
    }
    return pd.DataFrame(columns, index=pd.Index(space.inputs.names, name="input"))


def _importance_vector(space: _ContinuousSpace, half_space: HalfSpace) -> Array:
    """Return the unit vector gamma of Der Kiureghian (2005), with an entry for each free input.

    An entry is minus the slope of g along the input, times the standard deviation that the input would have if it were
    linear in the standard normals.
    """
    steps = DIFFERENCE_STEP * np.eye(len(space.free))
    # Up to a common factor, entry (i, j) is the slope of input j along standard normal i.
    slopes = (space.to_physical(half_space.point + steps) - space.to_physical(half_space.point - steps))[:, space.free]
    stds = np.linalg.norm(slopes, axis=0)
    gamma = np.linalg.lstsq(slopes / np.where(stds > 0, stds, 1), half_space.direction)[0]
    return gamma / (np.linalg.norm(gamma) or 1)


def _check_points(run: Run, mode: _Mode, space: _ContinuousSpace, half_spaces: list[HalfSpace]) -> Iterator[Diagnostic]:
    """Report which inputs were held, and how well the design points of one mode describe its failures."""
    for_the_mode = f" for the mode {mode.name!r}" if mode.name else ""
    if space.held:
        names = listing(run.inputs.names[j] for j in space.held)
        yield Diagnostic.note(
            "held_inputs",
            f"A discrete value has no importance. So {names} had to be fixed{for_the_mode}, at the values that "
            f"{space.share / mode.weights.sum():.0%} of its failures have",
        )
    if run.pf > LARGE_PF and not half_spaces[0].is_refined:
        yield Diagnostic.note(
            "large_pf", "Nearly every point fails, so the samples say little about where failure begins"
        )

    first_order_pf = space.held_probability * sum(ndtr(-half_space.beta) for half_space in half_spaces)
    ratio = first_order_pf / (run.pf * space.share)
    is_covered = np.any([half_space.depth(space.u) >= -CURVATURE_TOLERANCE for half_space in half_spaces], axis=0)
    covered_share = space.weights @ is_covered
    if not 1 / MOST_FIRST_ORDER_FACTOR < ratio < MOST_FIRST_ORDER_FACTOR or covered_share < LEAST_COVERED_SHARE:
        yield Diagnostic.note(
            "first_order",
            f"The edge of the failure domain is far from flat{for_the_mode}, so a design point says little about the "
            f"other ways to fail. First-order theory gives {ratio:.2g} times the run's probability, and accounts for "
            f"{covered_share:.0%} of its failures",
        )
    elif space.free:
        yield Diagnostic.passed(
            "first_order",
            "First-order theory (FORM) at the design point gives the run's probability to within a factor of "
            f"{MOST_FIRST_ORDER_FACTOR:g}",
        )
