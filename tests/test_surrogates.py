"""The Gaussian process against scikit-learn's, against closed forms, and on data whose pieces are known."""

import numpy as np
import pytest
from helpers import normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import relsens_lib as rs
from relsens_lib.learning.surrogates.bounds import expectation_propagation
from relsens_lib.learning.surrogates.features import Features
from relsens_lib.learning.surrogates.fitting import Bounds, fit_process
from relsens_lib.learning.surrogates.hyperparameters import log_likelihood_gradient
from relsens_lib.learning.surrogates.kernel import CONSTANT_STD, Kernel
from relsens_lib.learning.surrogates.piece_search import assign_new_calls, improve_pieces
from relsens_lib.learning.surrogates.pieces import PieceFitter, Pieces

FEATURES = Features.from_inputs(normals(3))


def some_calls(n=25, seed=0):
    x = 2 * np.random.default_rng(seed).standard_normal((n, 3))
    return x, 3 - x[:, 0] + np.sin(x[:, 1]) * x[:, 2]


def test_predictions_are_those_of_scikit_learn():
    (x, g), (new, _) = some_calls(), some_calls(seed=1)
    no_bounds = Bounds(x[:0], g[:0], g[:0])
    process = fit_process(FEATURES, x, g, no_bounds, warm_start=None, log_inputs=False).process.with_scale(1.0)
    ours = process.kernel
    kernel = (
        CONSTANT_STD**2
        + ours.linear_std**2 / 3 * kernels.DotProduct(0, "fixed")
        + ours.matern_std**2 * kernels.Matern(ours.length_scales, nu=2.5)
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
        covariance = kernel.covariance(x, x) + np.diag(kernel.nugget(x) + kernel.relative_noise_variances(y))
        variance = y @ np.linalg.solve(covariance, y) / len(y)
        return stats.multivariate_normal.logpdf(y, cov=variance * covariance) + kernel.log_warp_slope(g).sum()

    differences = [(log_density(vector + step) - log_density(vector - step)) / 2e-5 for step in 1e-5 * np.eye(9)]
    np.testing.assert_allclose(log_likelihood_gradient(vector, x, g), differences, rtol=1e-4, atol=1e-5)


@given(st.floats(-3, 3), st.floats(-4, 4))
def test_the_warp_keeps_the_sign_and_can_be_undone(log_scale, skew):
    kernel = Kernel.from_vector(np.array([0, 0, 0, 0, 0, log_scale, skew]))
    g = np.array([-1e6, -2, -1e-3, 1e-3, 5, 1e6])
    assert (np.sign(kernel.warp(g)) == np.sign(g)).all()
    np.testing.assert_allclose(kernel.unwarp(kernel.warp(g)), g, rtol=1e-7)


def test_bounds_give_the_moments_of_the_truncated_normal():
    covariance = np.array([[1, 0.6, 0.2], [0.6, 2, -0.5], [0.2, -0.5, 1]])
    mean, sides, limits = np.array([0.3, 0, 0]), np.array([1, -1, 1]), np.array([1, 0.5, -0.5])
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 2_000_000)
    kept = draws[(sides * (draws - limits) > 0).all(axis=1)]
    found = expectation_propagation(mean, covariance, sides, limits)
    gain = covariance @ np.linalg.inv(covariance + np.diag(found.variances))
    # Expectation propagation is an approximation, so its own error of about a percent counts too.
    np.testing.assert_allclose(mean + gain @ (found.values - mean), kept.mean(axis=0), atol=0.02)
    np.testing.assert_allclose((covariance - gain @ covariance).diagonal(), kept.var(axis=0), rtol=0.05)
    assert np.exp(found.log_probability) == pytest.approx(len(kept) / len(draws), rel=0.02)


def fitted(x, g):
    fitter = PieceFitter(FEATURES, x, g)
    rng = np.random.default_rng(0)
    pieces = assign_new_calls(fitter, Pieces())
    for _ in range(5):
        pieces = improve_pieces(fitter, pieces, rng)
    return pieces


@pytest.mark.parametrize("unit", [pytest.param(1, marks=pytest.mark.slow), 1e4])
def test_the_least_of_two_margins_is_taken_apart(unit):
    x, _ = some_calls(40)
    margins = np.column_stack([3 - x[:, 0], unit * (2 - x[:, 1] + 0.05 * x[:, 2] ** 2)])
    pieces = fitted(x, margins.min(axis=1))
    assert len(pieces.processes) == 2
    assert len(set(zip(pieces.assignment, margins.argmin(axis=1), strict=True))) == 2


@pytest.mark.slow
def test_the_greatest_of_two_margins_is_one_branch():
    x, _ = some_calls(40)
    margins = np.column_stack([3 - x[:, 0], 2 - x[:, 1] + 0.05 * x[:, 2] ** 2])
    pieces = fitted(x, margins.max(axis=1))
    assert (pieces.branch_of, pieces.gates) == ((0, 0), {})
    assert len(set(zip(pieces.assignment, margins.argmax(axis=1), strict=True))) == 2


def test_the_lower_side_of_a_jump_gets_a_gate():
    x, _ = some_calls(40)
    lower = x[:, 1] > 1
    pieces = fitted(x, 3 - x[:, 0] - 2 * lower)
    ((branch, gate),) = pieces.gates.items()
    assert np.array_equal(np.equal(pieces.assignment, branch), lower)
    assert np.array_equal(gate.mean(x) <= 0, lower)


@pytest.mark.slow
def test_a_smooth_margin_stays_whole():
    x, _ = some_calls(40)
    assert len(fitted(x, 5 - x[:, 0] - 0.2 * (x**2).sum(axis=1)).processes) == 1


def test_only_inputs_that_a_logarithm_straightens_get_one():
    marginals = [stats.lognorm(0.5), stats.norm(10, 1), stats.uniform(), stats.gumbel_r(), stats.weibull_min(12)]
    features = Features.from_inputs(rs.Nataf({f"X{j}": marginal for j, marginal in enumerate(marginals)}))
    assert (features.log_thresholds > 0).tolist() == [True, False, False, False, False]
    assert np.isfinite(features(-np.ones((1, 5)), log_inputs=True)).all()
