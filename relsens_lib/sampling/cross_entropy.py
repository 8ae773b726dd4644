"""The improved cross-entropy method (Papaioannou, Geyer and Straub, 2019), on scrambled Sobol' points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.common import Seed, count, progress
from ..core.diagnostics import warn
from ..core.limit_state import LimitState, as_limit_state
from ..core.limits import FEWEST_POINTS, most_points
from ..core.modes import sample_each_mode
from ..core.run import Run
from ..inputs.base import Inputs, dimension
from .adaptation import adapt
from .completion import completed
from .hidden_modes.regions import NEGLIGIBLE
from .mixture import Mixture
from .standard import StandardModel


def cross_entropy(
    g: Callable[..., Any], inputs: Inputs, *, n: int, n_failures: int | None = None, rng: Seed = None
) -> Run:
    """Estimate P(g <= 0) by adaptive importance sampling, with ``n`` calls a level.

    The proposal follows a smoothed failure indicator until enough samples fail, and two levels fitted to the failures
    themselves follow. A search by the sign of g then looks for modes that g did not lead to. If it finds any, the whole
    failure domain is sampled afresh, and the run's ``notes`` say so.

    Parameters
    ----------
    g : callable or Model
        The limit state. With named modes, each mode gets a run of its own, at the full cost.
    inputs : Nataf, Copula, Conditional or Joint
        The distribution of the inputs, of which there may be a hundred.
    n : int
        Model calls a level. A probability of 1e-2 to 1e-3 takes about four levels, and the search a few hundred calls.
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
    model, d, rng = as_limit_state(g, inputs), dimension(inputs), np.random.default_rng(rng)
    n = count(n, "n", least=FEWEST_POINTS, most=most_points(d))
    wanted = 0 if n_failures is None else count(n_failures, "n_failures", least=0, most=most_points(d))

    def sample(mode: LimitState) -> Run:
        with progress("cross-entropy") as bar:
            standard = StandardModel(mode, inputs, bar)
            sampled = adapt(standard, Mixture.standard(d), math.inf, n, wanted, rng)
            return completed(standard, sampled, n, wanted, rng, method="cross-entropy", if_resampled="cross-entropy")

    run = sample_each_mode(sample, model, negligible=NEGLIGIBLE)
    warn(*run.diagnostics)
    return run
