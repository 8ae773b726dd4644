"""The stages by which a run reached its result."""

from dataclasses import dataclass
from typing import NamedTuple

from ..basics.common import Array


@dataclass(frozen=True)
class Level:
    """One stage of a sampler.

    Attributes
    ----------
    calls : int
        The model calls. They include those of any search for hidden modes, or check for noise, that followed the level.
    failures : int
        How many of the level's samples failed.
    threshold : float
        In subset simulation, the bound on g. In cross-entropy, the width over which the failure indicator is smoothed.
    """

    calls: int
    failures: int
    threshold: float


class Step(NamedTuple):
    """The estimate of pf that active learning had after a number of ``calls``, with its 95% limits."""

    calls: int
    pf: float
    low: float
    high: float


class FarCalls(NamedTuple):
    """The points ``u`` at which a search called the model, far out in standard normal space, and which ``failed``."""

    u: Array
    failed: Array
