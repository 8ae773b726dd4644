import numpy as np
import pytest
from helpers import REFERENCE, misses, reference
from scipy import stats

import relsens_lib as rs

ot = pytest.importorskip("openturns")
peer = pytest.importorskip("notebooks._tools.peer")


def test_a_joint_distribution_is_translated_with_its_copula(column):
    theirs = peer.column_distribution()
    theirs.setDescription(column.inputs.names)
    ours, u = rs.from_openturns(theirs), 2 * np.random.default_rng(0).standard_normal((50, 4))
    assert ours.names == column.inputs.names
    np.testing.assert_allclose(ours.from_standard(u), column.inputs.from_standard(u), rtol=1e-6)


@pytest.mark.parametrize(
    ("law", "family"),
    [
        (ot.LogNormal(1, 0.3, -2), "lognorm"),
        (ot.WeibullMax(2, 3, 1), "weibull_max"),
        (ot.Frechet(2, 5, 1), "invweibull"),
        (ot.GeneralizedExtremeValue(1, 2, 0.1), "genextreme"),
        (ot.Gamma(3, 2, 1), "gamma"),
        (ot.Exponential(2, 1), "expon"),
        (ot.Uniform(1, 4), "uniform"),
        (ot.Beta(2, 3, 1, 4), "beta"),
        (ot.Triangular(1, 2, 5), "triang"),
        (ot.TruncatedNormal(1, 2, 0, 4), "truncated norm"),
        (ot.Student(5, 1, 2), "t"),
        (ot.Logistic(1, 2), "logistic"),
        (ot.ParametrizedDistribution(ot.LogNormalMuSigma(30, 9, 0)), "ParametrizedDistribution"),
        (ot.TruncatedDistribution(ot.Gumbel(558, 1013), ot.Interval(500.0, 3000.0)), "TruncatedDistribution"),
        (ot.Rayleigh(2, 1), "Rayleigh"),
        (ot.Distribution(ot.SciPyDistribution(stats.gamma(3))), "Distribution"),
    ],
)
def test_each_marginal_keeps_its_quantiles(law, family):
    ours, scores = rs.from_openturns(law), np.linspace(-4.5, 4.5, 7)
    theirs = law.computeQuantile(stats.norm.cdf(scores))
    np.testing.assert_allclose(ours.from_standard(scores[:, None]), theirs, rtol=1e-6, atol=1e-8)
    assert ours.marginals[ours.names[0]].dist.name == family


def test_blocks_and_discrete_inputs_are_translated_and_other_copulas_refused():
    normal = ot.NormalCopula(ot.CorrelationMatrix([[1, 0.4], [0.4, 1]]))
    marginals = [ot.Poisson(3), ot.Rayleigh(), ot.Gumbel()]
    theirs = ot.JointDistribution(marginals, ot.BlockIndependentCopula([ot.IndependentCopula(1), normal]))
    ours = rs.from_openturns(theirs)
    assert ours.gaussian_correlation.tolist() == [[1, 0, 0], [0, 1, 0.4], [0, 0.4, 1]]
    assert ours.from_standard([1, 0, 0])[0] == 5
    assert len(rs.elasticities(rs.monte_carlo(lambda x: 9 - x.sum(axis=1), ours, n=10_000, rng=0)).rows) == 4
    blocks = ot.BlockIndependentDistribution([ot.Gumbel(), ot.Normal([0, 0], [1, 2], normal.getShapeMatrix())])
    blocks.setDescription(["a", "b", "c"])
    assert rs.from_openturns(blocks).gaussian_correlation == pytest.approx(ours.gaussian_correlation)
    with pytest.raises(ValueError, match="not ClaytonCopula"):
        rs.from_openturns(ot.JointDistribution(marginals[1:], ot.ClaytonCopula(2)))
    with pytest.raises(ValueError, match="Expected a distribution of OpenTURNS"):
        rs.from_openturns(stats.norm())


def test_transforms_agree(column):
    ot.RandomGenerator.SetSeed(0)
    for order in ([0, 1, 2, 3], [2, 3, 0, 1]):
        theirs = peer.column_distribution().getMarginal(order)
        x = theirs.getSample(2000)
        ours = column.inputs.to_standard(np.array(x)[:, np.argsort(order)], [column.inputs.names[j] for j in order])
        np.testing.assert_allclose(ours[:, order], theirs.getIsoProbabilisticTransformation()(x), atol=1e-6)


@pytest.mark.slow
def test_their_failure_samples_give_the_reference_indices(column, tmp_path):
    ot.RandomGenerator.SetSeed(0)
    x = np.array(peer.column_distribution().getSample(10**6))
    failed = ot.Sample(x[column.limit_state(x) <= 0])
    pf, pf_cov = len(failed) / len(x), len(failed) ** -0.5
    assert abs(pf / REFERENCE["short_column"]["pf"] - 1) < 4 * pf_cov
    run = rs.Run.from_samples(column.inputs, failed, pf=pf, pf_cov=pf_cov)
    assert not misses(rs.sobol_indices(run), reference("short_column"))

    failed.setDescription(column.inputs.names)
    failed.exportToCSVFile(str(tmp_path / "theirs.csv"))
    np.testing.assert_allclose(rs.read_samples(tmp_path / "theirs.csv", column.inputs, pf=pf).samples, run.samples)
