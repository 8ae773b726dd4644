"""Running the model under another input model, where the samples of a run do not reach."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..basics.common import Seed
from ..basics.diagnostics import sending_warnings_to
from ..core.modes import limit_state_of
from ..core.run import Run
from ..inputs.base import Inputs
from ..learning.active import active_learning
from ..sampling.cross_entropy import cross_entropy

# A run for its pf alone makes this many calls at each level, which give that to a few percent.
TRIAL_LEVEL_SIZE = 2000


class FreshRuns:
    """Makes runs of the limit state ``g`` of an earlier ``run`` under other inputs, and counts their ``calls``.

    A model that was learnt actively is taken to be costly, and is learnt again. The runs keep their warnings to
    themselves.
    """

    def __init__(self, run: Run, g: Callable[..., Any], rng: Seed = None, n: int = TRIAL_LEVEL_SIZE) -> None:
        self.limit_state = limit_state_of(run, g)
        self.calls = 0
        # The run of one mode needs that mode's margin alone.
        self._g = self.limit_state if len(run.modes) == 1 else g
        self._is_costly = run.origin == "surrogate"
        self._rng = np.random.default_rng(rng)
        self._n = n

    def __call__(self, inputs: Inputs) -> Run:
        with sending_warnings_to(lambda _: None):
            if self._is_costly:
                run = active_learning(self._g, inputs, rng=self._rng)
            else:
                run = cross_entropy(self._g, inputs, n=self._n, rng=self._rng)
        self.calls += run.calls
        return run
