"""The paper's methods with the settings of its authors' group, wherever the paper itself is silent.

The Engineering Risk Analysis (ERA) group publishes its reliability code at https://github.com/ERA-Software/Overview.
That code is for independent inputs, and need not be the paper's. We take only its settings, and only where the paper
says nothing. So the bandwidth stays Silverman's and nothing is capped, as in the paper's formulas.
"""

from collections.abc import Callable
from typing import Any

from ..basics.common import Seed
from ..core.indices import Indices
from ..core.run import Run
from ..inputs.base import Inputs
from . import estimator, improved_cross_entropy, subset

# The group's code takes the variance over this many points, which a fixed seed keeps the same in every run.
POINTS = 50_000
# Its example of the paper's nonlinear function aims at this c.o.v. of the weights, with a single component.
TARGET_COV = 2.0


def cross_entropy(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Run:
    """Run cross-entropy with one component and a target c.o.v. of 2, and resample ``n`` failures of equal weight."""
    return improved_cross_entropy.cross_entropy(
        g, inputs, n=n, target_cov=TARGET_COV, components=1, resample=True, rng=rng
    )


def subset_simulation(g: Callable[..., Any], inputs: Inputs, *, n: int, rng: Seed = None) -> Run:
    """Run subset simulation with adaptive conditional sampling."""
    return subset.subset_simulation(g, inputs, n=n, adaptive=True, rng=rng)


def sobol_indices(run: Run, *, n: int = POINTS, rng: Seed = None) -> Indices:
    """Apply the paper's estimator at ``n`` normal points. Runs that get the same seed ``rng`` share their points."""
    return estimator.sobol_indices(run, n=n, rng=rng)
