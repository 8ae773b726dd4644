"""The same work done by OpenTURNS and scikit-learn, for cross-checks and benchmarks.

This module needs the extras ``openturns`` and ``test``.
"""

import warnings
from typing import Any

import numpy as np
import openturns as ot
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from relsens_lib.basics.common import Array
from relsens_lib.examples import short_column
from relsens_lib.inputs.nataf import Nataf


def column_distribution() -> Any:
    """Return the inputs of the short column as an OpenTURNS distribution."""
    marginals = [
        ot.Normal(250, 75),
        ot.Normal(125, 37.5),
        ot.GumbelMuSigma(2500, 500).getDistribution(),
        ot.WeibullMinMuSigma(40, 4, 0).getDistribution(),
    ]
    inputs = short_column().inputs
    assert isinstance(inputs, Nataf)
    copula = ot.NormalCopula(ot.CorrelationMatrix(inputs.gaussian_correlation.tolist()))
    return ot.JointDistribution(marginals, copula)


def column_event() -> Any:
    """Return the failure of the short column as an OpenTURNS event."""
    g = short_column().limit_state
    function = ot.PythonFunction(4, 1, func_sample=lambda x: g(np.asarray(x))[:, None])
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(column_distribution())), ot.Less(), 0)


def simulate(event: Any, sampler: str, n: int, block: int, seed: int) -> tuple[float, int]:
    """Run OpenTURNS's counterpart of one of our samplers, and return its pf and its number of model calls."""
    ot.RandomGenerator.SetSeed(seed)
    algorithm = {
        "monte_carlo": lambda: ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()),
        "subset_simulation": lambda: ot.SubsetSampling(event),
        "cross_entropy": lambda: ot.StandardSpaceCrossEntropyImportanceSampling(event),
    }[sampler]()
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(n // block)
    # The other two samplers would stop early, once they reach their default c.o.v.
    if sampler != "subset_simulation":
        algorithm.setMaximumCoefficientOfVariation(0)
    calls_before = event.getFunction().getEvaluationCallsNumber()
    algorithm.run()
    calls = event.getFunction().getEvaluationCallsNumber() - calls_before
    return algorithm.getResult().getProbabilityEstimate(), calls


def fit_sklearn_process(points: Array, g: Array) -> None:
    """Fit scikit-learn's Gaussian process with a linear term and an anisotropic Matérn term, of its fastest order."""
    length_scales = np.full(points.shape[1], 4 * points.shape[1] ** 0.5)
    kernel = 1.0 * kernels.Matern(length_scales, nu=2.5) + 0.01 * kernels.DotProduct()
    # scikit-learn warns that the length scales of unimportant inputs reach their bound.
    with warnings.catch_warnings(action="ignore"):
        GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(points, g)
