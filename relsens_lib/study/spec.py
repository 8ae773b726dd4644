"""Reading a study file into a ``Study``.

Every key is checked here, before the first model call, so that a typing error cannot cost hours of computing.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy.special import ndtr

from ..basics.common import count, suggest
from ..basics.limits import FEWEST_POINTS, MOST_CALLS, most_points
from ..core.run import Run
from ..decisions.information import check_costs
from ..indices.closed import FEWEST_REDRAWS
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
# No single machine has more cores than this. A cluster is reached through the key dask instead.
MOST_WORKERS = 1024
# A target reliability index below this is more likely to be a probability.
_LOWEST_TARGET_BETA = 0.5
# A target reliability index above this is more likely to be a return period.
_HIGHEST_TARGET_BETA = 10.0

SAMPLERS: dict[str, Callable[..., Run]] = {
    sampler.__name__: sampler for sampler in (cross_entropy, subset_simulation, monte_carlo, active_learning)
}

_SIZE_KEYS = ("size", "n", "n_failures")
_LEARNING_KEYS = ("budget", "batch", "tolerance")
_SAMPLER_KEYS = ("sampler", *_SIZE_KEYS, *_LEARNING_KEYS)
_MODEL_KEYS = ("vectorized", "workers", "journal", "dask", "extra_calls", "modes", "failed_calls")
_SAMPLE_FILE_KEYS = ("pf", "pf_cov", "columns")
_TOP_LEVEL_KEYS = (
    "format",
    "title",
    "inputs",
    *DEPENDENCE_KEYS,
    "limit_state",
    "failure",
    "samples",
    "seed",
    "groups",
    "target",
    "costs",
    "adjustable",
    "measurable",
    *_SAMPLER_KEYS,
    *_MODEL_KEYS,
    *_SAMPLE_FILE_KEYS,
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
    # The target is held as the highest acceptable pf, even if the file states it as a reliability index.
    target: float | None = None
    costs: dict[str, float] | None = None
    # These list inputs and groups. None means that the study does not say, and an empty list that there are none.
    adjustable: list[str] | None = None
    measurable: list[str] | None = None


def members_of(labels: Iterable[str], groups: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Return the inputs that each label stands for, which is the name of a group or of an input."""
    return {label: groups.get(label, [label]) for label in labels}


def groups_and_other_inputs(
    inputs: Inputs, groups: Mapping[str, list[str]], named: Iterable[str] | None = None
) -> dict[str, list[str]]:
    """Return the groups, and a group of its own for each input that is in none of them, or is ``named``."""
    grouped = {name for members in groups.values() for name in members}.difference(named or ())
    return members_of([*(name for name in inputs.names if name not in grouped), *groups], groups)


def read_inputs(path: Path) -> Inputs:
    """Read only the input model of a study file. Its limit state is not loaded."""
    _, keys = _read_top_level(path)
    return read_variables(keys, path.absolute().parent).inputs


def read_study(path: Path, workdir: Path | None = None) -> Study:
    """Read and check a study file. The folders for the calls of an external program will be made in ``workdir``."""
    document, keys = _read_top_level(path)
    study_folder = path.absolute().parent
    _check_keys_go_together(document, keys)
    variables = read_variables(keys, study_folder)
    inputs = variables.inputs
    is_monte_carlo = _names_sampler(keys, "monte_carlo")
    point_limit = most_points(len(inputs.names))
    # Monte Carlo keeps only its failures, so memory does not limit its size.
    size_limit = MOST_CALLS if is_monte_carlo else point_limit
    readers: dict[str, Callable[[Field], Any]] = {
        "title": Field.text,
        "samples": lambda field: field.path(study_folder),
        "journal": lambda field: field.path(study_folder),
        "failure": read_failure,
        "failed_calls": lambda field: field.choice(("error", "failure")),
        "pf": Field.number,
        "pf_cov": Field.number,
        "columns": lambda field: _read_columns(field, variables, keys.get("failure")),
        "sampler": lambda field: field.choice(SAMPLERS),
        "size": lambda field: field.whole_number(FEWEST_POINTS, size_limit),
        "n_failures": lambda field: field.whole_number(0, point_limit),
        "budget": lambda field: field.whole_number(*BUDGET_RANGE),
        "batch": lambda field: field.whole_number(1, MOST_BATCH),
        "tolerance": Field.number,
        "seed": lambda field: field.whole_number(0),
        "groups": lambda field: {label: _read_group(group, inputs) for label, group in field.named_entries().items()},
        "extra_calls": lambda field: 0 if field.number() == 0 else field.whole_number(FEWEST_REDRAWS, point_limit),
        "vectorized": Field.flag,
        "modes": _read_modes,
        "workers": lambda field: -1 if field.number() == -1 else field.whole_number(1, MOST_WORKERS),
        "dask": Field.text,
        "target": _read_target,
        "costs": _read_costs,
    }
    if "n" in keys:
        keys["size"] = keys.pop("n")
    settings: dict[str, Any] = {key: readers[key](field) for key, field in keys.items() if key in readers}
    settings.setdefault("title", path.stem)
    for key in keys.keys() & {"adjustable", "measurable"}:
        settings[key] = _read_inputs_and_groups(keys[key], variables, settings.get("groups", {}))

    for key in ("pf", "tolerance"):
        if key in settings and not 0 < settings[key] < 1:
            raise keys[key].error(f"{key} must lie between 0 and 1, not {keys[key].text()}")
    if "samples" in settings and "limit_state" in keys and not settings.get("extra_calls"):
        raise keys["samples"].error("give either limit_state or samples; both together need extra_calls")
    if is_monte_carlo and "n_failures" in keys:
        raise keys["n_failures"].error("n_failures does not apply to monte_carlo; raise size instead")
    settings["limit_state"] = read_model(keys, variables, study_folder, workdir)
    return Study(inputs=inputs, constants=variables.constants, **settings)


def _read_top_level(path: Path) -> tuple[Field, dict[str, Field]]:
    """Return the whole file as a field, and the top-level keys that are in use."""
    document = Field.read(path)
    # The format is looked at first, since a newer one may have keys that would be refused as unknown.
    version = document.entries().get("format")
    if version and not version.is_null and version.whole_number(1) > FORMAT_VERSION:
        raise version.error(f"this study has format {version.text()}; upgrade relsens to read it")
    keys = document.entries(_TOP_LEVEL_KEYS, required=["inputs"])
    for key in ("journal", "dask"):
        if key in keys and keys[key].is_off:
            del keys[key]
    return document, keys


def _names_sampler(keys: dict[str, Field], sampler: str) -> bool:
    """Tell whether the key ``sampler`` is there and names this sampler."""
    return "sampler" in keys and keys["sampler"].choice(SAMPLERS) == sampler


def _check_keys_go_together(document: Field, keys: dict[str, Field]) -> None:
    """Refuse a study that has no source of failures, or a key that would have no effect."""
    if not keys.keys() & {"limit_state", "samples", "failure"}:
        raise document.error("the study needs either limit_state, or samples and pf, or a formula as failure")
    if "samples" in keys and not keys.keys() & {"pf", "failure"}:
        raise keys["samples"].error(
            "samples needs the key 'pf', the failure probability that the other tool found, or for a table of all runs "
            "the key 'failure'"
        )
    is_learning = _names_sampler(keys, "active_learning")
    # Each rule has some keys, the condition under which they have an effect, and the reason to give if they have none.
    rules = (
        (_SAMPLER_KEYS, "samples" not in keys, "the samples come from a file"),
        (_LEARNING_KEYS, is_learning, "the study does not have sampler: active_learning"),
        ((*_SIZE_KEYS, "extra_calls"), not is_learning, "active_learning makes no calls but those of its budget"),
        (_MODEL_KEYS, "limit_state" in keys or "samples" not in keys, "there is no limit_state"),
        (["vectorized", "failed_calls"], "limit_state" in keys, "there is no limit_state"),
        (["failed_calls"], "failure" in keys, "there is no key 'failure'"),
        (["modes"], "failure" not in keys, "failure names the modes"),
        (["pf_cov"], "pf" in keys, "there is no key 'pf'"),
        (_SAMPLE_FILE_KEYS, "samples" in keys, "there is no key 'samples'"),
        (["n"], "size" not in keys, "size, which means the same, is given too"),
    )
    for restricted_keys, has_effect, reason in rules:
        for key in restricted_keys:
            if key in keys and not has_effect:
                raise keys[key].error(f"{key} has no use here, since {reason}")


def _read_group(field: Field, inputs: Inputs) -> list[str]:
    """Return the names of the inputs in one group."""
    names = [item.text() for item in field.one_or_more()]
    with field.locating_errors():
        if not columns_of(inputs, names):
            raise ValueError(f"the group {field.key!r} is empty")
        if field.key in inputs.names and field.key not in names:
            raise ValueError(f"the group {field.key!r} has the name of an input that it does not hold")
    return names


def _read_inputs_and_groups(field: Field, variables: Variables, groups: dict[str, list[str]]) -> list[str]:
    """Return a list of names, each of which is that of an input or a group."""
    known = [*groups, *variables.inputs.names]
    for item in field.one_or_more():
        if item.text() in variables.constants:
            raise item.error(f"{field.key} takes uncertain inputs and groups, but {item.text()!r} is a constant")
        if item.text() not in known:
            raise item.error(f"there is no input or group {item.text()!r}. {suggest(item.text(), known)}")
    return list(dict.fromkeys(item.text() for item in field.one_or_more()))


def _read_target(field: Field) -> float:
    """Return the highest acceptable pf, which the study gives as such or as a reliability index."""
    keys = {} if field.is_text else field.entries(("beta", "pf"))
    if len(keys) != 1:
        raise field.error("target takes either a reliability index or a probability: {beta: 3.8} or {pf: 1e-4}")
    if "pf" in keys:
        pf = keys["pf"].number()
        if not 0 < pf < 1:
            raise keys["pf"].error(f"the target's pf must lie between 0 and 1, not {keys['pf'].text()}")
        return pf
    beta = keys["beta"].number()
    if not _LOWEST_TARGET_BETA <= beta <= _HIGHEST_TARGET_BETA:
        limits = f"{_LOWEST_TARGET_BETA:g} and {_HIGHEST_TARGET_BETA:g}"
        raise keys["beta"].error(f"the target's beta must lie between {limits}, not {beta:g}. Or else give pf")
    return float(ndtr(-beta))


def _read_costs(field: Field) -> dict[str, float]:
    keys = field.entries(("failure", "repair"), required=("failure", "repair"))
    costs = {key: cost.number() for key, cost in keys.items()}
    with field.locating_errors():
        check_costs(costs["failure"], costs["repair"])
    if costs["repair"] >= costs["failure"]:
        raise field.error("a repair must cost less than a failure, or it could never pay. Are the two swapped?")
    return costs


def _read_modes(field: Field) -> tuple[str, ...]:
    names = [item.text() for item in field.items()]
    with field.locating_errors():
        count(len(names), "the number of modes", 1, MOST_NAMES)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise field.error(f"the mode {repeated[0]!r} is repeated")
    return tuple(names)


def _read_columns(field: Field, variables: Variables, failure: Field | None) -> dict[str, str | None]:
    """Return the heading in the file of samples for each name, or None for a column that is to be ignored."""
    columns = {key: None if heading.is_off else heading.text() for key, heading in field.entries().items()}
    criterion = read_criterion(failure, variables, outputs=None) if failure else None
    # This refuses an unknown name now, while its line is known.
    with field.locating_errors():
        wanted_columns(variables.inputs, columns, criterion)
    return columns
