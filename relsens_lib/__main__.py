"""The ``relsens`` command, and ``python -m relsens_lib`` for when that is not on the PATH."""

import gc
import sys

# The garbage collector runs after this many new objects. At Python's 700, it would take a sixth of a small study's
# time, mostly to look through imported modules.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def command() -> None:
    """Run the command in a process of its own, and exit with its status."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.disable()
    from .cli import main

    # What has been imported stays until the end, so the collector need never look through it.
    gc.freeze()
    gc.enable()
    sys.exit(main())


if __name__ == "__main__":
    command()
