"""Repeated runs on disk: one JSON Lines file per study, named after all that it depends on, with one line per run."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..core.common import count, progress, replacing
from ..core.diagnostics import ReliabilityWarning
from .fingerprint import describe, released_module

FORMAT_VERSION = 2
DIGITS = 6  # of each stored number
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-4, 1e-7  # within which another machine repeats a run
APART = 1.5  # times their half-widths together, or about four standard errors, two estimates of one number may be
Record = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """A function from a random generator and these arguments to a data frame."""

    function: Callable[..., pd.DataFrame]
    arguments: dict[str, Any]
    seed: int
    exact: bool = True  # whether another processor repeats it to rounding
    is_tested: bool = True  # whether its stored runs are tested by making some again

    @cached_property
    def file_name(self) -> str:
        everything = describe([self.function, sorted(self.arguments.items()), self.seed], self.function.__module__)
        key = hashlib.sha256(json.dumps(everything).encode()).hexdigest()[:10]
        return f"{self.name}-{key}.jsonl"

    @property
    def name(self) -> str:
        return self.function.__name__.strip("<>")

    def header(self) -> Record:
        """What tells a reader of the file which study it holds."""
        shown = {
            key: value if isinstance(value, int | float | str) else _name(value)
            for key, value in self.arguments.items()
        }
        return {"format": FORMAT_VERSION, "study": self.name, "arguments": shown, "seed": self.seed}

    def run(self, number: int) -> Record:
        """Compute one run. A warning raised in a worker would be lost, so it is stored with the run."""
        with warnings.catch_warnings(record=True) as caught, threadpool_limits(1):
            warnings.simplefilter("always", ReliabilityWarning)
            frame = self.function(np.random.default_rng([self.seed, number]), **self.arguments)
        if not isinstance(frame, pd.DataFrame) or frame.empty:
            raise ValueError(f"The study {self.name} must return a data frame with at least one row, not {frame!r}")
        if any(level is not None for level in frame.index.names):
            frame = frame.reset_index()
        record = {"run": number, "rows": len(frame), "columns": {str(key): _packed(frame[key]) for key in frame}}
        doubts = [str(warning.message) for warning in caught if warning.category is ReliabilityWarning]
        return record | ({"warning": doubts[0]} if doubts else {})


def _name(value: Any) -> str:
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{released_module(named)}.{named.__qualname__}"


def _packed(column: pd.Series) -> Any:
    """A column as a list, or as one value if that fills it."""
    values = column.tolist()
    if column.dtype.kind == "f":
        values = [None if np.isnan(value) else float(f"{value:.{DIGITS}g}") for value in values]
    return values[0] if len(set(values)) == 1 else values


def _frame(record: Record) -> pd.DataFrame:
    columns = {key: np.nan if values is None else values for key, values in record["columns"].items()}
    return pd.DataFrame(columns, index=range(record["rows"]))


def _line(record: Record) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"


def _read(path: Path) -> dict[int, Record]:
    """The finished runs in a file. A last line cut short by an interruption is left out."""
    if not path.exists():
        return {}
    header, *records = map(json.loads, path.read_text(encoding="utf-8").split("\n")[:-1])
    if header["format"] > FORMAT_VERSION:
        raise ValueError(f"{path} has format {header['format']}; upgrade relsens to read it")
    return {record["run"]: record for record in records}


def _same_to_rounding(record: Record, other: Record) -> bool:
    if record == other:
        return True
    try:
        pd.testing.assert_frame_equal(_frame(record), _frame(other), rtol=RELATIVE_TOLERANCE, atol=ABSOLUTE_TOLERANCE)
    except AssertionError:
        return False
    return ("warning" in record) == ("warning" in other)


def _repeats(study: Study, record: Record) -> bool:
    """Whether today's code gives a stored run again."""
    again = study.run(record["run"])
    if not study.exact:
        results = pd.concat(_frame(each).tail(1) for each in (again, record))
        return bool(np.ptp(results["estimate"]) <= (results["high"] - results["low"]).sum() / 2 * APART)
    return _same_to_rounding(again, record)


def _trusted(study: Study, path: Path, *, checking: bool) -> dict[int, Record]:
    """The runs in a file, unless recomputing its first and last shows that the code has changed since."""
    records = _read(path)
    if not records or not study.is_tested:
        return records
    ends = {min(records), max(records)} if study.exact else {min(records)}
    if all(_repeats(study, records[number]) for number in ends):
        return records
    if checking:
        raise AssertionError(f"The code no longer gives the runs that are stored in {path.name}. Run make paper")
    return {}


def _computed(study: Study, numbers: list[int], workers: int) -> Iterator[Record]:
    """Each of these runs as it finishes."""
    tasks = (joblib.delayed(study.run)(number) for number in numbers)
    with progress(study.name, len(numbers), " runs") as bar, warnings.catch_warnings():
        # joblib replaces a worker whose memory has grown. No run is lost, but its remark would stay in the notebook.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        for record in joblib.Parallel(workers, return_as="generator")(tasks):
            bar.update()
            yield record


def _with_published_digits(records: Iterable[Record], published: dict[int, Record]) -> Iterator[Record]:
    """Another processor's last digits would otherwise change every table and figure that is made from a run."""
    for record in records:
        earlier = published.get(record["run"], record)
        is_same = _same_to_rounding(record, earlier) and record.get("warning") == earlier.get("warning")
        yield earlier if is_same else record


def _written(study: Study, path: Path, kept: dict[int, Record], new: Iterable[Record]) -> Iterator[Record]:
    """Write the runs ``kept`` to a file, and add and yield each new one as it comes."""
    with replacing(path) as scratch:
        scratch.write_text("".join(map(_line, [study.header(), *kept.values()])), newline="\n")
    with path.open("a", newline="\n") as file:
        for record in new:
            file.write(_line(record))
            file.flush()
            yield record


def repeat(
    study: Study, runs: int, folders: Sequence[Path], workers: int | None, published: Path | None = None
) -> pd.DataFrame:
    """The first ``runs`` runs, stacked. Missing ones are computed and stored in the last of ``folders``.

    With ``workers`` None nothing is written, and a run that is missing or out of date is an error.
    A computed run that agrees to rounding with the one in the folder ``published`` takes that one's digits.
    """
    runs, paths = count(runs, "runs"), [folder / study.file_name for folder in folders]
    stored = [_trusted(study, path, checking=workers is None) for path in paths]
    records = {number: record for own in stored for number, record in own.items()}
    if missing := [number for number in range(runs) if number not in records]:
        if workers is None:
            raise ValueError(f"{len(missing)} runs of {study.header()} are not stored. Run make paper")
        new = _computed(study, missing, workers)
        if published:
            new = _with_published_digits(new, _read(published / study.file_name))
        records |= {record["run"]: record for record in _written(study, paths[-1], stored[-1], new)}

    chosen = [records[number] for number in range(runs)]
    doubts = [record["warning"] for record in chosen if "warning" in record]
    if len(doubts) > runs / 2:
        print(f"{len(doubts)} of {runs} runs of {study.name} gave a warning, such as: {doubts[0]}.")
    frames = (_frame(record).assign(run=record["run"], warned="warning" in record) for record in chosen)
    return pd.concat(frames, ignore_index=True)
