"""Other tools, for cross-checks and benchmarks. Needs the extras ``openturns`` and ``test``."""

import warnings
from typing import Any

import numpy as np
import openturns as ot
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from ..core.common import Array
from ..examples import short_column


def column_distribution() -> Any:
    marginals = [
        ot.Normal(250, 75),
        ot.Normal(125, 37.5),
        ot.GumbelMuSigma(2500, 500).getDistribution(),
        ot.WeibullMinMuSigma(40, 4, 0).getDistribution(),
    ]
    copula = ot.NormalCopula(ot.CorrelationMatrix(short_column().inputs.gaussian_correlation.tolist()))
    return ot.JointDistribution(marginals, copula)


def column_event() -> Any:
    g = short_column().limit_state
    function = ot.PythonFunction(4, 1, func_sample=lambda x: g(np.asarray(x))[:, None])
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(column_distribution())), ot.Less(), 0)


def simulate(event: Any, sampler: str, n: int, block: int, seed: int) -> tuple[float, int]:
    """pf and the model calls of OpenTURNS's counterpart of one of our samplers."""
    ot.RandomGenerator.SetSeed(seed)
    algorithm = {
        "monte_carlo": lambda: ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()),
        "subset_simulation": lambda: ot.SubsetSampling(event),
        "cross_entropy": lambda: ot.StandardSpaceCrossEntropyImportanceSampling(event),
    }[sampler]()
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(n // block)
    if sampler != "subset_simulation":  # the others would stop early
        algorithm.setMaximumCoefficientOfVariation(0)
    before = event.getFunction().getEvaluationCallsNumber()
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), event.getFunction().getEvaluationCallsNumber() - before


def fit_process(points: Array, g: Array) -> None:
    """Fit scikit-learn's Gaussian process with our kernel: a plane, and a Matérn term with a length for each input."""
    lengths = np.full(points.shape[1], 4 * points.shape[1] ** 0.5)
    kernel = 1.0 * kernels.Matern(lengths, nu=2.5) + 0.01 * kernels.DotProduct()
    with warnings.catch_warnings(action="ignore"):  # that the lengths of idle inputs reach their bound
        GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(points, g)
