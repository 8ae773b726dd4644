"""Sampling a model with named failure modes.

The margins of two modes may be in different units, so their minimum is a poor guide for a sampler. The sampler runs on
each mode by itself instead, and the runs are joined.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..basics.common import Array
from ..basics.diagnostics import Diagnostic, of_severity
from .limit_state import LimitState, as_limit_state
from .one_mode import about_mode
from .run import Run

# A sampler cannot converge on a mode that never fails, and the margin of such a mode may be constant. These checks
# then fail, which says nothing about the result as a whole.
_EXPECTED_OF_A_SAFE_MODE = ("convergence", "flat_model")


class CalledFailures:
    """The points at which a model was called and failed, with a label for each."""

    def __init__(self) -> None:
        self._points: list[Array] = []
        self._labels: list[Array] = []

    def add(self, x: Array, labels: Array) -> None:
        """Remember more failing points."""
        self._points.append(x)
        self._labels.append(labels)

    @property
    def labels(self) -> Array:
        """The labels of all the points."""
        return np.concatenate(self._labels) if self._labels else np.empty(0)

    def labels_at(self, samples: Array) -> Array:
        """Return the label of the point that is nearest to each sample, whatever the units of the inputs.

        A sampler's failure samples are these very points, except for rounding.
        """
        points = np.vstack(self._points)
        centre = points.mean(axis=0)
        scale = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1)
        nearest = KDTree((points - centre) / scale).query((samples - centre) / scale)[1]
        return self.labels[nearest]


def limit_state_of(run: Run, g: Callable[..., Any]) -> LimitState:
    """Return the limit state that a user has passed with a run. For the run of one mode, that is the mode's margin."""
    model = as_limit_state(g, run.inputs)
    if len(run.modes) == 1 and set(run.modes) < set(model.modes):
        return _NamedMode(model, *run.modes)
    return model


class _NamedMode(LimitState):
    """A model that shows only one of its modes."""

    def __init__(self, model: LimitState, name: str) -> None:
        self._model = model
        self.modes = (name,)

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        return self._model.margins(x, tolerant=tolerant)[:, [self._model.modes.index(self.modes[0])]]


class _OneMode(LimitState):
    """One mode of a model, as a limit state to sample. Where it fails, it remembers which modes fail there."""

    def __init__(self, model: LimitState, column: int) -> None:
        self._model = model
        self._column = column
        self._failures = CalledFailures()

    def margins(self, x: ArrayLike, *, tolerant: bool = False) -> Array:
        margins = self._model.margins(x, tolerant=tolerant)
        self.last_fault = self._model.last_fault
        failed = margins[:, self._column] <= 0
        self._failures.add(np.asarray(x)[failed], margins[failed] <= 0)
        return margins[:, [self._column]]

    def modes_failing_at(self, samples: Array) -> Array:
        """Tell whether each of this mode's failure samples fails in each mode: shape (n, modes)."""
        if not len(samples):
            return np.empty((0, len(self._model.modes)), bool)
        return self._failures.labels_at(samples)


def sample_each_mode(sampler: Callable[[LimitState], Run], model: LimitState, *, negligible: float = 0.0) -> Run:
    """Run ``sampler`` on each named mode of the model, and return the run of the series system.

    A point at which m modes fail can turn up in m runs, so it counts 1 / m in each (Karp and Luby, 1983).

    A mode whose run does not converge makes the whole run unreliable, unless its probability is below the share
    ``negligible`` of pf. Only a sampler that also searches for failures far out should set that share.
    """
    if not model.modes:
        return sampler(model)
    runs: dict[str, Run] = {}
    in_mode: dict[str, Array] = {}
    masses: dict[str, Array] = {}
    for column, name in enumerate(model.modes):
        mode = _OneMode(model, column)
        run = runs[name] = sampler(mode)
        in_mode[name] = mode.modes_failing_at(run.samples)
        masses[name] = run.pf * run.weights / in_mode[name].sum(axis=1)

    pf = min(sum(float(own.sum()) for own in masses.values()), 1.0)
    if any(run.pf == 1 for run in runs.values()):
        pf = 1.0
    errors = [_standard_error(runs[name], own) for name, own in masses.items() if len(own)]
    pf_cov = math.hypot(*errors) / pf if pf else math.inf
    safe_modes = [name for name, run in runs.items() if not run.converged and run.pf < negligible * pf]

    first = runs[model.modes[0]]
    weights = np.concatenate(list(masses.values()))
    # The runs are independent of each other, so it does no harm that they use the same labels.
    chains = np.concatenate([_chains(run) for run in runs.values()])
    ancestors = np.concatenate([_ancestors(run) for run in runs.values()])
    return Run(
        inputs=first.inputs,
        pf=pf,
        pf_cov=0.0 if pf == 1 else pf_cov,
        samples=np.vstack([run.samples for run in runs.values()]),
        weights=weights / weights.sum(),
        origin=first.origin,
        # If a second sampler took over for any mode, the longest name mentions both.
        method=max((run.method for run in runs.values()), key=len),
        calls=sum(run.calls for run in runs.values()),
        converged=all(run.converged or name in safe_modes for name, run in runs.items()),
        diagnostics=_joined_diagnostics(runs, safe_modes),
        dependence="chains" if any(run.dependence == "chains" for run in runs.values()) else first.dependence,
        chains=None if first.chains is None else chains,
        ancestors=ancestors if any(run.ancestors is not None for run in runs.values()) else None,
        modes={name: run.pf for name, run in runs.items()},
        in_mode=np.vstack(list(in_mode.values())),
        mode_covs={name: run.pf_cov for name, run in runs.items() if run.pf and run.pf_cov is not None},
        drawn_for=np.repeat(np.arange(len(runs)), [len(run.samples) for run in runs.values()]),
        levels=tuple(level for run in runs.values() for level in run.levels),
    )


def _joined_diagnostics(runs: dict[str, Run], safe_modes: list[str]) -> tuple[Diagnostic, ...]:
    """Keep each mode's notes and warnings under its name, and the checks that every mode that matters has passed."""
    joined = []
    for name, run in runs.items():
        for code, severity, message in of_severity(run.diagnostics, "note", "warning"):
            if name not in safe_modes or code not in _EXPECTED_OF_A_SAFE_MODE:
                joined.append(Diagnostic(code, severity, about_mode(name) + message))
    for name in safe_modes:
        message = f"{about_mode(name)}no failure that matters was found, so its probability is rough"
        joined.append(Diagnostic.note("safe_mode", message))
    first, *others = (run.diagnostics for name, run in runs.items() if name not in safe_modes)
    joined += [check for check in of_severity(first, "passed") if all(check in own for own in others)]
    return tuple(joined)


def _chains(run: Run) -> Array:
    """Return the chain of each sample. An independent sample is a chain of its own."""
    return np.arange(len(run.samples)) if run.chains is None else run.chains


def _ancestors(run: Run) -> Array:
    """Return labels such that samples with different labels are independent."""
    return _chains(run) if run.ancestors is None else run.ancestors


def _standard_error(run: Run, masses: Array) -> float:
    """Return the standard error of one mode's contribution to pf, which is the sum of its samples' ``masses``.

    It has two sources: the error of the mode's probability, and that of the share which overlaps with other modes.
    """
    contribution = masses.sum()
    overlap_errors = np.bincount(_ancestors(run), masses - contribution * run.weights)
    return math.hypot(contribution * (run.pf_cov or 0), np.linalg.norm(overlap_errors))
