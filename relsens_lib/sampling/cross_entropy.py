"""The improved cross-entropy method (Papaioannou, Geyer and Straub, 2019), on scrambled Sobol' points.

This is the public function. ``adaptation`` has the loop over levels, ``mixture`` the proposal densities, and
``completion`` the search for hidden modes that follows.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..basics.common import Seed
from ..basics.limits import FEWEST_POINTS, count_of_points
from ..core.limit_state import limit_state_for_run
from ..core.run import Run
from ..inputs.base import Inputs, dimension
from .adaptation import adapt
from .completion import CROSS_ENTROPY, sample_completely
from .mixture import Mixture
from .standard import Sampled, StandardModel


def cross_entropy(
    g: Callable[..., Any], inputs: Inputs, *, n: int, n_failures: int | None = None, rng: Seed = None
) -> Run:
    """Estimate P(g <= 0) by adaptive importance sampling, with ``n`` calls in each level.

    The proposal density is fitted to a smoothed failure indicator until enough samples fail. Two more levels are then
    fitted to the failures themselves. At the end, a search that goes by the sign of g looks for modes that the slope of
    g did not lead to. If it finds any, the whole failure domain is sampled afresh, and the run's ``notes`` say so.

    Parameters
    ----------
    g : callable or Model
        The limit state. With named modes, each mode gets a run of its own, at the full cost.
    inputs : Nataf, Copula, Vine, Conditional or Joint
        The distribution of the inputs, of which there may be a thousand.
    n : int
        The model calls in each level. A probability of 1e-2 to 1e-3 takes about four levels, and the search takes a few
        hundred calls more.
    n_failures : int, optional
        Add levels until there are this many failure samples.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    Run
        The probability, its error and the weighted failure samples.

    Notes
    -----
    This extends the improved cross-entropy method of Papaioannou, Geyer and Straub (2019).

    Examples
    --------
    >>> import relsens_lib as rs
    >>> column = rs.examples.short_column()
    >>> run = rs.cross_entropy(column.limit_state, column.inputs, n=2000, rng=0)
    >>> round(run.pf, 3), run.calls < 10_000
    (0.009, True)
    """
    model = limit_state_for_run(g, inputs)
    d = dimension(inputs)
    generator = np.random.default_rng(rng)
    n = count_of_points(n, "n", d, "cross-entropy", least=FEWEST_POINTS)
    failures_wanted = 0 if n_failures is None else count_of_points(n_failures, "n_failures", d, least=0)

    def first_pass(standard_model: StandardModel) -> Sampled:
        return adapt(standard_model, Mixture.standard(d), math.inf, n, failures_wanted, generator)

    return sample_completely(model, inputs, first_pass, n, failures_wanted, generator, CROSS_ENTROPY)
