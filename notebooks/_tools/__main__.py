"""``python -m notebooks._tools``: the make targets that execute notebooks and write their results."""

import argparse
import sys
from pathlib import Path

from relsens_lib.compendium.places import PUBLISHED, repository

from .benchmarks import measure
from .runner import run_all_notebooks, run_notebook
from .scorecard import write_scorecard


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m notebooks._tools")
    parser.add_argument("target", help="paper, studies, scorecard, bench, or a notebook's name or number")
    parser.add_argument("settings", nargs="*", metavar="name=value", help="a notebook's parameters")
    options = parser.parse_args()
    root = repository()
    if options.target in ("paper", "studies", "scorecard", "bench") and options.settings:
        parser.error(f"{options.target} takes no parameters")
    if options.target in ("paper", "studies"):
        return run_all_notebooks(root, every_study=options.target == "studies")
    if options.target == "scorecard":
        return write_scorecard(root)
    if options.target == "bench":
        table = measure()
        for folder in (root / "data", PUBLISHED / "ours"):
            table.to_csv(folder / "benchmarks.csv", index=False, float_format="%.3g", lineterminator="\n")
        print(table.drop(columns="machine").to_string(index=False, float_format="{:.3g}".format))
        options.target = "11"
    start = Path(options.target).stem
    # A number must match in full, so that 03 does not also name 03b.
    pattern = f"{start}_*.py" if start.isdigit() else f"{start}*.py"
    sources = sorted((root / "notebooks").glob(pattern))
    if len(sources) != 1:
        parser.error(f"{options.target!r} does not name exactly one notebook")
    try:
        run_notebook(sources[0], options.settings)
    except ValueError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
