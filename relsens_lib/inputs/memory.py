"""The memory that is left, which limits the number of inputs as well as that of points."""

import numpy as np
import psutil


def room_for_values() -> int:
    """Return how many more numbers fit into the machine's memory, and into the address space that ulimit -v allows.

    What other programs use is not counted, so that a size is not refused at one moment and accepted at the next.
    """
    process = psutil.Process()
    room = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room = min(room, limit - process.memory_info().vms)
    return int(max(room, 0) // np.dtype(float).itemsize)
