"""The study file: every key is checked here, before any model call."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy.special import ndtr

from ..core.common import count
from ..core.limits import FEWEST_POINTS, MOST_CALLS, most_points
from ..core.run import Run
from ..decisions.information import check_costs
from ..indices.sobol import FEWEST_REDRAWS
from ..inputs.base import Inputs, columns_of
from ..learning.active import BUDGET_RANGE, MOST_BATCH, active_learning
from ..sampling.cross_entropy import cross_entropy
from ..sampling.monte_carlo import monte_carlo
from ..sampling.subset import subset_simulation
from ..solvers.criterion import Failure
from .fields import MOST_NAMES, Field
from .files.samples import wanted_columns
from .input_keys import DEPENDENCE_KEYS, Variables, read_variables
from .model_keys import read_criterion, read_failure, read_model

FORMAT_VERSION = 1
MOST_WORKERS = 1024  # more than one machine has cores; a cluster takes the key dask
TARGET_BETAS = (0.5, 10.0)  # a number outside is more likely a probability or a return period
SAMPLERS: dict[str, Callable[..., Run]] = {
    sampler.__name__: sampler for sampler in (cross_entropy, subset_simulation, monte_carlo, active_learning)
}
_SIZE_KEYS = ("size", "n", "n_failures")
_LEARNING_KEYS = ("budget", "batch", "tolerance")
_SAMPLER_KEYS = ("sampler", *_SIZE_KEYS, *_LEARNING_KEYS)
_MODEL_KEYS = ("vectorized", "workers", "journal", "dask", "extra_calls", "modes", "failed_calls")
_FILE_KEYS = ("pf", "pf_cov", "columns")
_KEYS = (
    *("format", "title", "inputs", *DEPENDENCE_KEYS, "limit_state", "failure", "samples", "seed", "groups"),
    *("target", "costs"),
    *(_SAMPLER_KEYS + _MODEL_KEYS + _FILE_KEYS),
)


@dataclass(frozen=True, kw_only=True)
class Study:
    """A checked study file. The keys are described in docs/study-file.md."""

    title: str
    inputs: Inputs
    constants: dict[str, float] | None = None
    limit_state: Callable[..., Any] | None = None
    failure: Failure | None = None
    failed_calls: str = "error"
    samples: Path | None = None
    pf: float | None = None
    pf_cov: float | None = None
    columns: dict[str, str | None] | None = None
    sampler: str = "cross_entropy"
    size: int | None = None
    n_failures: int | None = None
    budget: int | None = None
    batch: int | None = None
    tolerance: float | None = None
    seed: int = 0
    groups: dict[str, list[str]] | None = None
    extra_calls: int = 0
    vectorized: bool = True
    workers: int = 1
    journal: Path | None = None
    dask: str | None = None
    modes: tuple[str, ...] | None = None
    target: float | None = None  # the highest acceptable pf
    costs: dict[str, float] | None = None


def read_inputs(path: Path) -> Inputs:
    """The input model alone."""
    return read_variables(_top(path)[1], path.absolute().parent).inputs


def read_study(path: Path, workdir: Path | None = None) -> Study:
    """Read and check a study file. An external program's folders will be made in ``workdir``."""
    (top, keys), base = _top(path), path.absolute().parent
    _check_combination(top, keys)
    variables = read_variables(keys, base)
    inputs = variables.inputs
    points = most_points(len(inputs.names))
    is_monte_carlo = "sampler" in keys and keys["sampler"].choice(SAMPLERS) == "monte_carlo"
    readers: dict[str, Callable[[Field], Any]] = {
        "title": Field.text,
        "samples": lambda field: field.path(base),
        "journal": lambda field: field.path(base),
        "failure": read_failure,
        "failed_calls": lambda field: field.choice(("error", "failure")),
        "pf": Field.number,
        "pf_cov": Field.number,
        "columns": lambda field: _columns(field, variables, keys.get("failure")),
        "sampler": lambda field: field.choice(SAMPLERS),
        "size": lambda field: field.whole(FEWEST_POINTS, MOST_CALLS if is_monte_carlo else points),
        "n_failures": lambda field: field.whole(0, points),
        "budget": lambda field: field.whole(*BUDGET_RANGE),
        "batch": lambda field: field.whole(1, MOST_BATCH),
        "tolerance": Field.number,
        "seed": lambda field: field.whole(0),
        "groups": lambda field: {label: _names(group, inputs) for label, group in field.named().items()},
        "extra_calls": lambda field: field.whole(FEWEST_REDRAWS, points) if field.number() else 0,
        "vectorized": Field.flag,
        "modes": _modes,
        "workers": lambda field: -1 if field.number() == -1 else field.whole(1, MOST_WORKERS),
        "dask": Field.text,
        "target": _target,
        "costs": _costs,
    }
    if "n" in keys:
        keys["size"] = keys.pop("n")
    study: dict[str, Any] = {key: readers[key](field) for key, field in keys.items() if key in readers}
    study.setdefault("title", path.stem)
    for key in ("pf", "tolerance"):
        if not 0 < study.get(key, 0.5) < 1:
            raise keys[key].error(f"{key} must lie between 0 and 1, not {keys[key].text()}")
    if "samples" in study and "limit_state" in keys and not study.get("extra_calls"):
        raise keys["samples"].error("give either limit_state or samples; both together need extra_calls")
    if is_monte_carlo and "n_failures" in keys:
        raise keys["n_failures"].error("n_failures does not apply to monte_carlo; raise size instead")
    study["limit_state"] = read_model(keys, variables, base, workdir)
    return Study(inputs=inputs, constants=variables.constants, **study)


def _top(path: Path) -> tuple[Field, dict[str, Field]]:
    top = Field.read(path)
    stated = top.entries().get("format")
    if stated and not stated.is_null and stated.whole(1) > FORMAT_VERSION:
        raise stated.error(f"this study has format {stated.text()}; upgrade relsens to read it")
    keys = top.entries(_KEYS, required=["inputs"])
    return top, {key: field for key, field in keys.items() if not (key in ("journal", "dask") and field.is_off)}


def _check_combination(top: Field, keys: dict[str, Field]) -> None:
    if not keys.keys() & {"limit_state", "samples", "failure"}:
        raise top.error("the study needs either limit_state, or samples and pf, or a formula as failure")
    if "samples" in keys and not keys.keys() & {"pf", "failure"}:
        raise keys["samples"].error(
            "samples needs the key 'pf', the failure probability that the other tool found, or for a table of all runs "
            "the key 'failure'"
        )
    learns = "sampler" in keys and keys["sampler"].choice(SAMPLERS) == "active_learning"
    for group, applies, reason in (
        (_SAMPLER_KEYS, "samples" not in keys, "the samples come from a file"),
        (_LEARNING_KEYS, learns, "the study does not have sampler: active_learning"),
        ((*_SIZE_KEYS, "extra_calls"), not learns, "active_learning makes no calls but those of its budget"),
        (_MODEL_KEYS, "limit_state" in keys or "samples" not in keys, "there is no limit_state"),
        (["vectorized", "failed_calls"], "limit_state" in keys, "there is no limit_state"),
        (["failed_calls"], "failure" in keys, "there is no key 'failure'"),
        (["modes"], "failure" not in keys, "failure names the modes"),
        (["pf_cov"], "pf" in keys, "there is no key 'pf'"),
        (_FILE_KEYS, "samples" in keys, "there is no key 'samples'"),
        (["n"], "size" not in keys, "size, which means the same, is given too"),
    ):
        for key in group:
            if key in keys and not applies:
                raise keys[key].error(f"{key} has no use here, since {reason}")


def _names(field: Field, inputs: Inputs) -> list[str]:
    names = [item.text() for item in field.one_or_more()]
    with field.blamed():
        if not columns_of(inputs, names):
            raise ValueError(f"the group {field.key!r} is empty")
        if field.key in inputs.names and field.key not in names:
            raise ValueError(f"the group {field.key!r} has the name of an input that it does not hold")
    return names


def _target(field: Field) -> float:
    keys = {} if field.is_text else field.entries(("beta", "pf"))
    if len(keys) != 1:
        raise field.error("target takes either a reliability index or a probability: {beta: 3.8} or {pf: 1e-4}")
    if "pf" in keys:
        if not 0 < (pf := keys["pf"].number()) < 1:
            raise keys["pf"].error(f"the target's pf must lie between 0 and 1, not {keys['pf'].text()}")
        return pf
    if not TARGET_BETAS[0] <= (beta := keys["beta"].number()) <= TARGET_BETAS[1]:
        limits = "{:g} and {:g}".format(*TARGET_BETAS)
        raise keys["beta"].error(f"the target's beta must lie between {limits}, not {beta:g}. Or else give pf")
    return float(ndtr(-beta))


def _costs(field: Field) -> dict[str, float]:
    keys = field.entries(("failure", "repair"), required=("failure", "repair"))
    costs = {key: own.number() for key, own in keys.items()}
    with field.blamed():
        check_costs(costs["failure"], costs["repair"])
    if costs["repair"] >= costs["failure"]:
        raise field.error("a repair must cost less than a failure, or it could never pay. Are the two swapped?")
    return costs


def _modes(field: Field) -> tuple[str, ...]:
    names = [item.text() for item in field.items()]
    with field.blamed():
        count(len(names), "the number of modes", 1, MOST_NAMES)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise field.error(f"the mode {repeated[0]!r} is repeated")
    return tuple(names)


def _columns(field: Field, variables: Variables, failure: Field | None) -> dict[str, str | None]:
    columns = {key: None if value.is_off else value.text() for key, value in field.entries().items()}
    criterion = read_criterion(failure, variables, outputs=None) if failure else None
    with field.blamed():
        wanted_columns(variables.inputs, columns, criterion)
    return columns
