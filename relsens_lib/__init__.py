"""Which inputs drive a rare failure, and is it through the model or through their dependence on others?

Conventions, for the whole package:

* Arrays of points are (n, d), with columns in the order of ``inputs.names``.
* Failure is ``g <= 0``.
* Whatever is random takes ``rng``, a seed or a NumPy Generator.
* Bad input raises ValueError. A doubtful result comes with a ReliabilityWarning that says what to do, and keeps it in
  its ``diagnostics``.

The names in ``__all__`` are the public interface.
"""

from . import examples, paper
from ._old_paths import sensitivity as sensitivity
from ._version import __version__
from .core.answers import ModelError
from .core.diagnostics import Diagnostic, ReliabilityWarning
from .core.indices import Indices
from .core.run import Run
from .decisions.design import design_point
from .decisions.elasticity import elasticities
from .decisions.information import value_of_information
from .indices.output import output_indices
from .indices.shapley import shapley_effects
from .indices.sobol import sobol_indices
from .inputs.base import Joint
from .inputs.conditional import Conditional
from .inputs.copulas import Copula
from .inputs.laws import marginal
from .inputs.nataf import Nataf
from .learning.active import active_learning
from .paper.pick_freeze import kucherenko, mara
from .plots import plot_failure_probability, plot_failure_samples, plot_learning
from .sampling.cross_entropy import cross_entropy
from .sampling.monte_carlo import monte_carlo
from .sampling.subset import subset_simulation
from .solvers.external.program import ExternalProgram
from .solvers.model import Model
from .study.files.samples import read_samples

__all__ = [
    "Conditional",
    "Copula",
    "Diagnostic",
    "ExternalProgram",
    "Indices",
    "Joint",
    "Model",
    "ModelError",
    "Nataf",
    "ReliabilityWarning",
    "Run",
    "__version__",
    "active_learning",
    "cross_entropy",
    "design_point",
    "elasticities",
    "examples",
    "kucherenko",
    "mara",
    "marginal",
    "monte_carlo",
    "output_indices",
    "paper",
    "plot_failure_probability",
    "plot_failure_samples",
    "plot_learning",
    "read_samples",
    "shapley_effects",
    "sobol_indices",
    "subset_simulation",
    "value_of_information",
]
