"""The ``relsens`` command, with its subcommands ``run``, ``check`` and ``example``."""

import argparse
import shutil
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from ._version import __version__
from .basics.common import suggest
from .basics.diagnostics import sending_warnings_to
from .solvers.surroundings import signals_as_interrupts
from .study.check import check_study
from .study.report import Report, write_report
from .study.results import DEFAULT_FOLDER, run_study
from .study.warning_log import logging_warnings

_STARTERS_FOLDER = Path(__file__).parent / "study/templates/starters"
STARTERS = sorted(folder.name for folder in _STARTERS_FOLDER.iterdir())


def _print_to_stderr(message: str) -> None:
    """Print to standard error, above any progress bar. After SIGHUP the terminal may be gone."""
    with suppress(OSError):
        tqdm.write(message, file=sys.stderr)


def _print_warning(message: str) -> None:
    _print_to_stderr(f"Warning: {message}")


def _print_hint(message: str) -> None:
    _print_to_stderr(f"Hint: {message}")


def _run(study: Path, out: Path) -> None:
    """Run a study. Its main results are printed before the report is written, since drawing takes a few seconds."""
    run, summary = run_study(study, out, announce=_print_warning, advise=_print_hint)
    results = (run, summary.indices) if summary.indices.rows else (run,)
    report = Report(run, summary)
    print(*results, report.brief(), sep="\n\n", flush=True)
    with sending_warnings_to(lambda warning: _print_warning(warning.message)):
        write_report(report, study, out)
    print(f"\nReport: {out / 'report.html'}")


def _check(study: Path) -> None:
    with logging_warnings(_print_warning):
        for paragraph in check_study(study):
            print(paragraph, end="\n\n", flush=True)


def _write_example(name: str, folder: Path) -> None:
    """Copy the files of a starter study into ``folder``, unless that would replace a file."""
    starter = name.casefold().replace("-", "_")
    if starter not in STARTERS:
        raise ValueError(f"There is no example {name!r}. {suggest(name, STARTERS)}")
    files = [file for file in (_STARTERS_FOLDER / starter).iterdir() if file.is_file()]
    if existing := [folder / file.name for file in files if (folder / file.name).exists()]:
        raise ValueError(f"{existing[0]} exists already. Choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote {folder / 'study.yml'}. Next: relsens run {folder / 'study.yml'} --out {folder / 'results'}")


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="relsens", description="Which inputs drive a rare failure?")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="analyse a study file and write a report")
    check = commands.add_parser("check", help="try a study file with one model call, and tell what it will cost")
    for command in (run, check):
        command.add_argument("study", type=Path, help="the study file (YAML)")
        command.add_argument("--traceback", action="store_true", help="show Python's traceback for an error")
    run.add_argument(
        "--out", type=Path, metavar="DIR", help="folder for the results (default: results, beside the study)"
    )
    example = commands.add_parser("example", help=f"write a starter study: {', '.join(STARTERS)}")
    example.add_argument("name", help=", ".join(STARTERS))
    example.add_argument("folder", type=Path)
    return parser


def _print_error(error: Exception) -> None:
    """Print an error and its notes, without a traceback."""
    if isinstance(error, MemoryError):
        error.add_note("The study needs more memory than is free. Lower size, n_failures or extra_calls")
    # The messages of these two types are written for the user. Any other needs the name of its type to make sense.
    kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
    print(f"relsens: {kind}{error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0 for success, 1 for an error, or 128 plus a signal's number."""
    options = _build_parser().parse_args(arguments)
    # The name of an input may hold a character that the terminal's encoding lacks.
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")
    try:
        with signals_as_interrupts():
            if options.command == "run":
                _run(options.study, options.out or options.study.parent / DEFAULT_FOLDER)
            elif options.command == "check":
                _check(options.study)
            else:
                _write_example(options.name, options.folder)
    except KeyboardInterrupt as interruption:
        _print_to_stderr("relsens: interrupted. A study with a journal picks up from here when run again")
        return getattr(interruption, "code", 128 + signal.SIGINT)
    except Exception as error:
        if getattr(options, "traceback", False):
            raise
        _print_error(error)
        return 1
    return 0
