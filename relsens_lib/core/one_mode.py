"""Taking the run of one named mode out of the run of a whole system."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.common import Array, suggest
from ..basics.diagnostics import Diagnostic
from ..basics.weights import resample
from ..surrogates.surrogate import Surrogate

if TYPE_CHECKING:
    from .run import Run

# These fields of a run have an entry for each sample, as its weights do.
PER_SAMPLE = ("samples", "chains", "ancestors", "in_mode", "drawn_for")
# A surrogate's doubt about a mode's failures is averaged over this many of them, and as many possible models.
_DOUBT_DRAWS = 200


def about_mode(name: str) -> str:
    """Return the words with which a diagnostic about one mode begins."""
    return f"Mode {name!r}: "


def weights_in_mode(run: "Run", name: str, weights: Array) -> Array:
    """Return the ``weights`` of the run's samples for one mode. Their sum is the mode's probability, as a share of pf.

    If the mode was sampled by itself, only those samples count. A likelier mode has few samples in it, with so much
    weight that they would only add noise.
    """
    assert run.in_mode is not None
    column = list(run.modes).index(name)
    if run.drawn_for is None:
        return np.asarray(weights * run.in_mode[:, column])
    # In the whole run, a sample at which m modes fail counts 1 / m.
    return np.asarray(weights * run.in_mode.sum(axis=1) * (run.drawn_for == column))


def scatter_between_sets(run: "Run", deviations: Array) -> float:
    """Return the standard error of a sum with a deviation for each sample, some of which depend on each other."""
    labels = run.chains if run.ancestors is None else run.ancestors
    if labels is not None:
        deviations = np.bincount(np.unique(labels, return_inverse=True)[1], deviations)
    return float(np.linalg.norm(deviations))


def fields_of_mode(run: "Run", name: str) -> dict[str, Any]:
    """Return the fields in which the run of one mode differs from the whole ``run``."""
    if not run.modes or run.in_mode is None:
        raise ValueError("The run has no named modes. Name them with Model(g, modes=...), and sample again")
    if name not in run.modes:
        raise ValueError(f"There is no mode {name!r}. {suggest(name, run.modes)}")
    weights = weights_in_mode(run, name, run.weights)
    share = float(weights.sum())
    if not share:
        raise ValueError(f"The run has no failure sample of the mode {name!r}. Sample that mode by itself")
    pf = run.modes[name]

    pf_cov = run.mode_covs.get(name)
    surrogate = None
    if pf_cov is None and run.pf_cov is not None:
        whole_cov = run.pf_cov
        if run.surrogate:
            # A surrogate is learnt to a share of the whole pf, and all of that error may lie in this mode.
            hidden = _doubt_inside_other_modes(run, run.surrogate.of_mode(name), weights / share)
            whole_cov = math.hypot(run.pf_cov / share, hidden)
            surrogate = run.surrogate.of_mode(name, math.hypot(run.surrogate.uncertain.unseen / share, hidden))
        pf_cov = math.hypot(whole_cov, scatter_between_sets(run, weights / share - run.weights))

    is_kept = weights > 0
    diagnostics = _diagnostics_of_mode(run, name)
    per_sample = {field: getattr(run, field) for field in PER_SAMPLE}
    return {
        **{field: array[is_kept] for field, array in per_sample.items() if array is not None},
        "pf": pf,
        "pf_cov": pf_cov,
        # A mode's own error may bound what it lacks more closely than that of the whole run does.
        "unreached": min(run.unreached, pf * math.expm1(min(2 * run.mode_covs.get(name, math.inf), -math.log(pf)))),
        "weights": weights[is_kept] / share,
        "modes": {name: pf},
        "mode_covs": {} if pf_cov is None else {name: pf_cov},
        "in_mode": np.ones((is_kept.sum(), 1), bool),
        "drawn_for": None,
        "converged": run.converged and all(found.code != "rough_mode" for found in diagnostics),
        "diagnostics": diagnostics,
        "surrogate": surrogate or (run.surrogate and run.surrogate.of_mode(name, run.surrogate.uncertain.unseen)),
        "history": (),
    }


def _doubt_inside_other_modes(run: "Run", surrogate: Surrogate, weights: Array) -> float:
    """Return the relative error of a mode's probability from the part of its edge that lies inside other modes.

    That part does not bound the system's failure domain, so active learning has spent no call on it.
    """
    assert run.in_mode is not None
    rng = np.random.default_rng(0)
    rows = resample(weights, _DOUBT_DRAWS, rng)
    may_be_safe = 1 - surrogate.possible_failures(run.samples[rows], _DOUBT_DRAWS, rng).mean(axis=0)
    # As much may be gained outside the edge as may be lost inside it.
    return 2 * float(np.mean(may_be_safe * (run.in_mode[rows].sum(axis=1) > 1)))


def _diagnostics_of_mode(run: "Run", name: str) -> tuple[Diagnostic, ...]:
    """Leave out the diagnostics about other modes. A mode that was too rare to matter now matters."""
    about_others = tuple(about_mode(other) for other in run.modes if other != name)
    kept = [found for found in run.diagnostics if not found.message.startswith(about_others)]
    message = f"The sampler did not converge on the mode {name!r}, which is too rare to matter to pf. It is rough"
    return tuple(Diagnostic.warning("rough_mode", message) if found.code == "safe_mode" else found for found in kept)
