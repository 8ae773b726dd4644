"""Storing the repeated runs of a notebook's experiments, so that they are computed only once.

Each experiment has one JSON Lines file, whose name is a hash of all that the experiment depends on. The file has a
header line, and then one line for each run.
"""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..basics.common import count, progress
from ..basics.diagnostics import ReliabilityWarning
from ..basics.files import replacing
from .fingerprint import describe

FORMAT_VERSION = 2
# By default, each number is stored with this many significant digits.
DIGITS = 6
# Another machine repeats a run within these tolerances.
RELATIVE_TOLERANCE = 1e-4
ABSOLUTE_TOLERANCE = 1e-7
# Two estimates of one number may differ by this multiple of the sum of their intervals' half-widths. That is about
# four standard errors of their difference.
MOST_HALF_WIDTHS = 1.5

# A record is one line of a file.
Record = dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """A function that takes a random generator and these ``arguments``, and returns a data frame.

    Attributes
    ----------
    is_exact : bool
        Whether another processor repeats a run except for rounding. Otherwise, only its last row's interval must agree.
    is_verified : bool
        Whether stored runs are verified by recomputing some of them.
    digits : int
        The significant digits of each stored number.
    """

    function: Callable[..., pd.DataFrame]
    arguments: dict[str, Any]
    seed: int
    is_exact: bool = True
    is_verified: bool = True
    digits: int = DIGITS

    @cached_property
    def file_name(self) -> str:
        description = describe([self.function, sorted(self.arguments.items()), self.seed], self.function.__module__)
        digest = hashlib.sha256(json.dumps(description).encode()).hexdigest()[:10]
        return f"{self.name}-{digest}.jsonl"

    @property
    def name(self) -> str:
        return self.function.__name__.strip("<>")

    def header(self) -> Record:
        """Return the first line of the file, which tells a reader what it holds."""
        arguments = {
            key: value if isinstance(value, int | float | str) else _qualified_name(value)
            for key, value in self.arguments.items()
        }
        return {"format": FORMAT_VERSION, "study": self.name, "arguments": arguments, "seed": self.seed}

    def run(self, number: int) -> Record:
        """Compute one run. A warning in a worker would be lost, so the first one is stored with the run."""
        with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
            warnings.simplefilter("always", ReliabilityWarning)
            frame = self.function(np.random.default_rng([self.seed, number]), **self.arguments)
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise ValueError(f"The study {self.name} must return a data frame with at least one row, not {frame!r}")
        if any(level is not None for level in frame.index.names):
            frame = frame.reset_index()
        record = {
            "run": number,
            "rows": len(frame),
            "columns": {str(key): _packed(frame[key], self.digits) for key in frame},
        }
        if messages := [str(warning.message) for warning in caught if warning.category is ReliabilityWarning]:
            record["warning"] = messages[0]
        return record


class Repeated(NamedTuple):
    """The runs of an experiment as one ``table``, how many were ``computed`` just now, and their ``warnings``."""

    table: pd.DataFrame
    computed: int
    warnings: list[str]


def repeat(
    experiment: Experiment, runs: int, folders: Sequence[Path], workers: int | None, published: Path | None = None
) -> Repeated:
    """Return the first ``runs`` runs.

    Runs are looked up in all the ``folders``. Missing ones are computed, and stored in the last folder. If such a run
    agrees with the one in the folder ``published`` except for rounding, it takes that one's digits.

    If ``workers`` is None, the stored runs are only checked: one that is missing or out of date is an error.
    """
    runs = count(runs, "runs")
    paths = [folder / experiment.file_name for folder in folders]
    stored = [_read_verified(experiment, path, only_checking=workers is None) for path in paths]
    records = {number: record for in_one_file in stored for number, record in in_one_file.items()}
    if missing := [number for number in range(runs) if number not in records]:
        if workers is None:
            raise ValueError(f"{len(missing)} runs of {experiment.header()} are not stored. Run make paper")
        new = _compute(experiment, missing, workers)
        if published:
            new = _with_published_digits(new, _read(published / experiment.file_name))
        records |= {record["run"]: record for record in _write(experiment, paths[-1], stored[-1], new)}

    chosen = [records[number] for number in range(runs)]
    messages = [record["warning"] for record in chosen if "warning" in record]
    frames = (_to_frame(record).assign(run=record["run"], warned="warning" in record) for record in chosen)
    return Repeated(pd.concat(frames, ignore_index=True), len(missing), messages)


def _qualified_name(value: Any) -> str:
    """Name a function or a class, or else the class of an object."""
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}.{named.__qualname__}"


def _packed(column: pd.Series, digits: int) -> Any:
    """Turn a column into a list, or into a single value if all its values are equal."""
    values = column.tolist()
    if column.dtype.kind == "f":
        values = [None if np.isnan(value) else float(f"{value:.{digits}g}") for value in values]
    return values[0] if len(set(values)) == 1 else values


def _to_frame(record: Record) -> pd.DataFrame:
    columns = {key: np.nan if values is None else values for key, values in record["columns"].items()}
    return pd.DataFrame(columns, index=range(record["rows"]))


def _to_line(record: Record) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"


def _read(path: Path) -> dict[int, Record]:
    """Return the finished runs in a file, by number. A last line that an interruption cut short is left out."""
    if not path.exists():
        return {}
    header, *records = map(json.loads, path.read_text(encoding="utf-8").split("\n")[:-1])
    if header["format"] > FORMAT_VERSION:
        raise ValueError(f"{path} has format {header['format']}; upgrade relsens to read it")
    return {record["run"]: record for record in records}


def _read_verified(experiment: Experiment, path: Path, *, only_checking: bool) -> dict[int, Record]:
    """Return the runs in a file, or none if recomputing some of them shows that the library has changed since."""
    records = _read(path)
    if not records or not experiment.is_verified:
        return records
    # A change in the library shows in any run, so one is enough for the tests. Before new runs are added to a file,
    # its last run is verified too.
    numbers = {min(records), max(records)} if experiment.is_exact and not only_checking else {min(records)}
    if all(_is_reproduced(experiment, records[number]) for number in numbers):
        return records
    if only_checking:
        raise AssertionError(f"The code no longer gives the runs that are stored in {path.name}. Run make paper")
    return {}


def _is_reproduced(experiment: Experiment, record: Record) -> bool:
    """Tell whether today's code gives a stored run again."""
    again = experiment.run(record["run"])
    if experiment.is_exact:
        return _agree_but_for_rounding(again, record)
    last_rows = pd.concat(_to_frame(each).tail(1) for each in (again, record))
    half_widths = (last_rows["high"] - last_rows["low"]) / 2
    return bool(np.ptp(last_rows["estimate"]) <= MOST_HALF_WIDTHS * half_widths.sum())


def _agree_but_for_rounding(record: Record, other: Record) -> bool:
    if record == other:
        return True
    try:
        pd.testing.assert_frame_equal(
            _to_frame(record), _to_frame(other), rtol=RELATIVE_TOLERANCE, atol=ABSOLUTE_TOLERANCE
        )
    except AssertionError:
        return False
    return ("warning" in record) == ("warning" in other)


def _compute(experiment: Experiment, numbers: list[int], workers: int) -> Iterator[Record]:
    """Compute these runs, and yield each as it finishes."""
    tasks = (joblib.delayed(experiment.run)(number) for number in numbers)
    with progress(experiment.name, len(numbers), " runs") as bar, warnings.catch_warnings():
        # joblib replaces a worker whose memory has grown. No run is lost, but its remark would stay in the notebook.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        for record in joblib.Parallel(workers, return_as="generator")(tasks):
            bar.update()
            yield record


def _with_published_digits(records: Iterable[Record], published: dict[int, Record]) -> Iterator[Record]:
    """Replace each run by the published one, if the two differ only by rounding.

    Another processor's last digits would otherwise change every table and figure that is made from the runs.
    """
    for record in records:
        earlier = published.get(record["run"], record)
        is_same = _agree_but_for_rounding(record, earlier) and record.get("warning") == earlier.get("warning")
        yield earlier if is_same else record


def _write(experiment: Experiment, path: Path, kept: dict[int, Record], new: Iterable[Record]) -> Iterator[Record]:
    """Write the runs ``kept`` to a file. Then append and yield each new run as it comes, so that none can be lost."""
    with replacing(path) as scratch:
        scratch.write_text("".join(map(_to_line, [experiment.header(), *kept.values()])), newline="\n")
    with path.open("a", newline="\n") as file:
        for record in new:
            file.write(_to_line(record))
            file.flush()
            yield record
