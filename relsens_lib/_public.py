"""The public names, which the package imports when the first of them is used."""

from . import examples, paper
from .basics.diagnostics import Diagnostic, ReliabilityWarning
from .core.answers import ModelError
from .core.indices import Indices
from .core.routes import Routes
from .core.run import Run
from .decisions.data_error import data_uncertainty
from .decisions.design import design_point
from .decisions.elasticity import elasticities
from .decisions.fragility import conditional_pf
from .decisions.information import value_of_information
from .decisions.reweighting import reweight
from .indices.output import output_indices
from .indices.routes import routes
from .indices.shapley import shapley_effects
from .indices.sobol import sobol_indices
from .inputs.base import Joint
from .inputs.dependence.conditional import Conditional
from .inputs.dependence.copulas import Copula
from .inputs.from_openturns import from_openturns
from .inputs.laws import marginal
from .inputs.nataf import Nataf
from .inputs.vine import Vine
from .learning.active import active_learning
from .paper.pick_freeze import kucherenko, mara
from .plots import plot_failure_probability, plot_failure_samples, plot_learning
from .sampling.cross_entropy import cross_entropy
from .sampling.monte_carlo import monte_carlo
from .sampling.subset import subset_simulation
from .solvers.external.program import ExternalProgram
from .solvers.model import Model
from .study.files.samples import read_samples
