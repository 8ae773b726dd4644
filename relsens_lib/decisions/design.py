"""The design point: the most likely way to fail, which is the failing point nearest to the origin of standard space."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..core.common import Array, listing
from ..core.diagnostics import Diagnostic, messages, warn
from ..core.limit_state import LimitState, PlainLimitState, as_limit_state
from ..core.limits import FEWEST_SAMPLES
from ..core.run import Run
from ..indices.failures import CHECK_CALLS, Failures, is_noisy_model
from ..inputs.base import Coordinates, Inputs, from_natural, stepped
from ..inputs.marginal import normal_score
from .half_spaces import SLACK, HalfSpace, half_spaces
from .nearest_point import Refiner

DIFFERENCE = 1e-4  # standard deviations, for the slopes of the inputs
POOR = 3.0  # times. Where first-order theory is further off pf than this, a point does not describe the failures
MOSTLY = 0.9  # a pf above which the failure samples look like the inputs at large
LEAST_COVERED = 0.5  # of the failures, which the tangent planes must hold if their points are to describe them

APPROXIMATE = Diagnostic.note("approximate", "A point that is marked approximate comes from the failure samples alone")


def design_point(run: Run, *, limit_state: Callable[..., Any] | None = None) -> pd.DataFrame:
    """The most likely values of the inputs at failure, and the importance of each input there.

    Parameters
    ----------
    run : Run
        From any sampler, from a file or from active learning.
    limit_state : callable or Model, optional
        The run's own. SciPy's SLSQP then refines each point, at about ten calls for each input. A run by active
        learning is refined on its surrogate, at no call. Otherwise the points are approximate.

    Returns
    -------
    pandas.DataFrame
        Indexed by input, with a block of rows for each point, the most likely first. There is a point for each named
        mode, and for each separate region that holds at least 2% of its failures. The columns are:

        ``value``
            In the input's own unit.
        ``importance``
            The gamma of Der Kiureghian (2005): positive for loads, negative for resistances, and 0 for an input that
            the model does not use. The squares add up to 1. An input that is held at a discrete value has NaN.
        ``mode``
            The name of the mode, and the number of the region if there are several.
        ``share``
            Of all failures, which this point stands for.
        ``beta``
            The reliability index of first-order theory: the point's distance from the origin, with the probability of
            any held values taken in.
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
    """Do the work of ``design_point``."""
    run = failures.run
    model = None if limit_state is None else as_limit_state(limit_state, run.inputs)
    is_noisy = model is not None and is_noisy_model(failures, model)
    calls = CHECK_CALLS if model else 0
    if model is None and run.surrogate:
        model = PlainLimitState(run.surrogate.margins, run.surrogate.modes)
    points, findings = list[pd.DataFrame](), list[Diagnostic]()
    for mode in _modes(run, model):
        if len(mode.x) < FEWEST_SAMPLES:
            message = f"The mode {mode.name!r} has too few failure samples for a design point"
            findings.append(Diagnostic.note("no_design_point", message))
            continue
        space = _Space(run.inputs, mode)
        refiner = Refiner(space.margin(model, mode.column)) if model and not is_noisy else None
        found = half_spaces(space.u, space.weights, run.pf * space.share / space.chance, refiner)
        points += [_rows(space, half, mode.label(k, len(found)), mode.weights.sum()) for k, half in enumerate(found)]
        findings += _check_points(run, mode, space, found)
        calls += refiner.calls if refiner and limit_state is not None else 0
    frame = pd.concat(sorted(points, key=lambda rows: -rows["share"].iloc[0]))
    if rough := list(frame["mode"][frame["method"] == "approximate"].unique()):
        findings.insert(0, APPROXIMATE)
        if limit_state is not None:
            message = (
                f"The design point ({listing(rough)}) stays approximate, since the optimiser did not settle. It needs "
                "a limit state that is finite and smooth near g = 0"
            )
            findings.append(Diagnostic.warning("optimiser", message))
    diagnostics = (*failures.diagnostics, *findings)
    frame.attrs = {"diagnostics": diagnostics, "notes": messages(diagnostics, "note", "warning"), "calls": calls}
    return frame


@dataclass(frozen=True)
class _Mode:
    """The failure samples of one mode, with their weights in the run. ``column`` is its place in the model."""

    name: str
    x: Array
    weights: Array
    column: int | None = None

    def label(self, k: int, regions: int) -> str:
        if regions == 1:
            return self.name or "failure"
        return f"{self.name}, region {k + 1}" if self.name else f"region {k + 1}"


def _modes(run: Run, model: LimitState | None) -> list[_Mode]:
    """The named modes, unless the samples or the model cannot tell them apart, or each has too few samples."""
    used = run.weights > 0
    if run.in_mode is not None and (model is None or set(model.modes) == set(run.modes)):
        modes = [
            _Mode(name, run.samples[own], run.weights[own], model.modes.index(name) if model else None)
            for name, own in zip(run.modes, run.in_mode.T & used, strict=True)
        ]
        if any(len(mode.x) >= FEWEST_SAMPLES for mode in modes):
            return modes
    return [_Mode("", run.samples[used], run.weights[used])]


class _Space:
    """The standard normals that are ``free``, once each discrete input is ``held`` at its likeliest failing value.

    ``chance`` is the probability of those values. ``u`` and ``weights`` are the failure samples that have them, and
    ``share`` is their part of all failures.
    """

    def __init__(self, inputs: Inputs, mode: _Mode) -> None:
        self.inputs, self.held, self.chance = inputs, dict[int, float](), 1.0
        x, weights = mode.x, mode.weights
        for j, law in stepped(inputs).items():
            values, which = np.unique(np.where(law.on_step(x[:, j]), x[:, j], np.inf), return_inverse=True)
            likeliest = np.bincount(which, weights).argmax()
            is_narrowed = (own := which == likeliest).sum() >= FEWEST_SAMPLES
            if is_narrowed:
                x, weights = x[own], weights[own]
            if np.isfinite(values[likeliest]):
                below, mass, above = law.step(values[[likeliest]])
                self.held[j] = normal_score(below + mass / 2, above + mass / 2).item()
                self.chance *= mass.item() if is_narrowed else 1
        self.free = [j for j in range(len(inputs.names)) if j not in self.held]
        self.u = Coordinates(inputs, x).standard(None)[:, self.free]
        self.share = float(weights.sum())
        self.weights = weights / self.share

    def physical(self, u: Array) -> Array:
        full = np.empty((len(u), len(self.inputs.names)))
        full[:, self.free], full[:, list(self.held)] = u, list(self.held.values())
        return from_natural(self.inputs, full)

    def margin(self, model: LimitState, column: int | None) -> Callable[[Array], Array]:
        def at(u: Array) -> Array:
            try:
                x = self.physical(u)
            except ValueError:  # so far out that the law of an input breaks
                return np.full(len(u), np.nan)
            margins = model.margins(x, tolerant=True)
            return margins.min(axis=1) if column is None else margins[:, column]

        return at


def _rows(space: _Space, half: HalfSpace, label: str, share: float) -> pd.DataFrame:
    importance = np.full(len(space.inputs.names), np.nan)
    importance[space.free] = _gamma(space, half)
    columns = {
        "value": space.physical(half.point[None])[0],
        "importance": importance,
        "mode": label,
        "share": share * half.share,
        "beta": -ndtri(space.chance * ndtr(-half.beta)) if space.held else half.beta,
        "method": "refined" if half.is_refined else "approximate",
    }
    return pd.DataFrame(columns, index=pd.Index(space.inputs.names, name="input"))


def _gamma(space: _Space, half: HalfSpace) -> Array:
    """Minus the slope of g along each input, times the deviation of the input, taken as linear in u."""
    steps = DIFFERENCE * np.eye(len(space.free))
    slopes = (space.physical(half.point + steps) - space.physical(half.point - steps))[:, space.free]
    deviations = np.linalg.norm(slopes, axis=0)
    gamma = np.linalg.lstsq(slopes / np.where(deviations > 0, deviations, 1), half.direction)[0]
    return gamma / (np.linalg.norm(gamma) or 1)


def _check_points(run: Run, mode: _Mode, space: _Space, found: list[HalfSpace]) -> Iterator[Diagnostic]:
    where = f" for the mode {mode.name!r}" if mode.name else ""
    if space.held:
        names = listing(run.inputs.names[j] for j in space.held)
        yield Diagnostic.note(
            "held_inputs",
            f"A discrete value has no importance. So {names} had to be fixed{where}, at the values that "
            f"{space.share / mode.weights.sum():.0%} of its failures have",
        )
    if run.pf > MOSTLY and not found[0].is_refined:
        yield Diagnostic.note(
            "large_pf", "Nearly every point fails, so the samples say little about where failure begins"
        )
    ratio = space.chance * sum(ndtr(-half.beta) for half in found) / (run.pf * space.share)
    covered = space.weights @ np.any([half.depth(space.u) >= -SLACK for half in found], axis=0)
    if not 1 / POOR < ratio < POOR or covered < LEAST_COVERED:
        yield Diagnostic.note(
            "first_order",
            f"The edge of the failure domain is far from flat{where}, so a design point says little about the other "
            f"ways to fail. First-order theory gives {ratio:.2g} times the run's probability, and accounts for "
            f"{covered:.0%} of its failures",
        )
    elif space.free:
        yield Diagnostic.passed(
            "first_order",
            f"First-order theory (FORM) at the design point gives the run's probability to within a factor of {POOR:g}",
        )
