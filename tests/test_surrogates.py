"""The Gaussian process against scikit-learn's, against closed forms, and on data whose pieces are known."""

import numpy as np
import pytest
from helpers import normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import relsens_lib as rs
from relsens_lib.learning.surrogates.bounds import stand_ins
from relsens_lib.learning.surrogates.features import Features
from relsens_lib.learning.surrogates.fitting import Bounds, fit
from relsens_lib.learning.surrogates.kernel import OFFSET, Kernel
from relsens_lib.learning.surrogates.pieces import Column, Pieces
from relsens_lib.learning.surrogates.trials import extended, improved
from relsens_lib.learning.surrogates.tuning import evidence_gradient

FEATURES = Features.of(normals(3))


def some_calls(n=25, seed=0):
    x = 2 * np.random.default_rng(seed).standard_normal((n, 3))
    return x, 3 - x[:, 0] + np.sin(x[:, 1]) * x[:, 2]


def test_predictions_are_those_of_scikit_learn():
    (x, g), (new, _) = some_calls(), some_calls(seed=1)
    process = fit(FEATURES, x, g, Bounds(x[:0], g[:0], g[:0]), like=None, logged=False)[0].scaled(1.0)
    own = process.kernel
    kernel = (
        OFFSET**2
        + own.slope**2 / 3 * kernels.DotProduct(0, "fixed")
        + own.bend**2 * kernels.Matern(own.lengths, nu=2.5)
    )
    peer = GaussianProcessRegressor(kernel, alpha=process.nuggets, optimizer=None).fit(process.points, process.values)
    mean, covariance = peer.predict(FEATURES(new, False), return_cov=True)
    np.testing.assert_allclose(process.predict(new), [mean, np.sqrt(covariance.diagonal())], rtol=1e-6)
    np.testing.assert_allclose(process.covariance(new), covariance, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(process.unwarp(process.mean(x)), g, rtol=0.02, atol=0.02)


@given(st.integers(0, 1000))
def test_the_gradient_is_that_of_the_density(seed):
    (x, g), vector = some_calls(), np.random.default_rng(seed).uniform(-1, 1, 9)

    def log_density(vector):
        kernel = Kernel.from_vector(vector)
        y = kernel.warp(g)
        covariance = kernel.covariance(x, x) + np.diag(kernel.nugget(x) + kernel.slips(y))
        variance = y @ np.linalg.solve(covariance, y) / len(y)
        return stats.multivariate_normal.logpdf(y, cov=variance * covariance) + kernel.log_warp_slope(g).sum()

    differences = [(log_density(vector + step) - log_density(vector - step)) / 2e-5 for step in 1e-5 * np.eye(9)]
    np.testing.assert_allclose(evidence_gradient(vector, x, g), differences, rtol=1e-4, atol=1e-5)


@given(st.floats(-3, 3), st.floats(-4, 4))
def test_the_warp_keeps_the_sign_and_can_be_undone(log_knee, lean):
    kernel, g = Kernel.from_vector(np.array([0, 0, 0, 0, 0, log_knee, lean])), np.array([-1e6, -2, -1e-3, 1e-3, 5, 1e6])
    assert (np.sign(kernel.warp(g)) == np.sign(g)).all()
    np.testing.assert_allclose(kernel.unwarp(kernel.warp(g)), g, rtol=1e-7)


def test_bounds_give_the_moments_of_the_truncated_normal():
    covariance = np.array([[1, 0.6, 0.2], [0.6, 2, -0.5], [0.2, -0.5, 1]])
    mean, sides, limits = np.array([0.3, 0, 0]), np.array([1, -1, 1]), np.array([1, 0.5, -0.5])
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 2_000_000)
    kept = draws[(sides * (draws - limits) > 0).all(axis=1)]
    found = stand_ins(mean, covariance, sides, limits)
    gain = covariance @ np.linalg.inv(covariance + np.diag(found.variances))
    # Expectation propagation is an approximation, so its own error of about a percent counts too.
    np.testing.assert_allclose(mean + gain @ (found.values - mean), kept.mean(axis=0), atol=0.02)
    np.testing.assert_allclose((covariance - gain @ covariance).diagonal(), kept.var(axis=0), rtol=0.05)
    assert np.exp(found.log_probability) == pytest.approx(len(kept) / len(draws), rel=0.02)


def fitted(x, g):
    column, rng = Column(FEATURES, x, g), np.random.default_rng(0)
    pieces = extended(column, Pieces())
    for _ in range(10):
        pieces = improved(column, pieces, rng)
    return pieces


@pytest.mark.parametrize("unit", [1, 1e4])
def test_the_least_of_two_margins_is_taken_apart(unit):
    x, _ = some_calls(60)
    margins = np.column_stack([3 - x[:, 0], unit * (2 - x[:, 1] + 0.05 * x[:, 2] ** 2)])
    pieces = fitted(x, margins.min(axis=1))
    assert len(pieces.processes) == 2
    assert len(set(zip(pieces.owners, margins.argmin(axis=1), strict=True))) == 2


def test_the_greatest_of_two_margins_is_one_branch():
    x, _ = some_calls(60)
    margins = np.column_stack([3 - x[:, 0], 2 - x[:, 1] + 0.05 * x[:, 2] ** 2])
    pieces = fitted(x, margins.max(axis=1))
    assert (pieces.branches, pieces.gates) == ((0, 0), {})
    assert len(set(zip(pieces.owners, margins.argmax(axis=1), strict=True))) == 2


def test_the_lower_side_of_a_jump_gets_a_gate():
    x, _ = some_calls(60)
    lower = x[:, 1] > 1
    pieces = fitted(x, 3 - x[:, 0] - 2 * lower)
    ((branch, gate),) = pieces.gates.items()
    assert np.array_equal(np.equal(pieces.owners, branch), lower)
    assert np.array_equal(gate.mean(x) <= 0, lower)


def test_a_smooth_margin_stays_whole():
    x, _ = some_calls(60)
    assert len(fitted(x, 5 - x[:, 0] - 0.2 * (x**2).sum(axis=1)).processes) == 1


def test_only_inputs_that_a_logarithm_straightens_get_one():
    laws = [stats.lognorm(0.5), stats.norm(10, 1), stats.uniform(), stats.gumbel_r(), stats.weibull_min(12)]
    features = Features.of(rs.Nataf({f"X{j}": law for j, law in enumerate(laws)}))
    assert (features.knees > 0).tolist() == [True, False, False, False, False]
    assert np.isfinite(features(-np.ones((1, 5)), logged=True)).all()
