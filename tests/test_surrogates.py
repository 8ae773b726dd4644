"""The Gaussian process against scikit-learn's, against closed forms, and on data whose pieces are known."""

import numpy as np
import pytest
from helpers import for_most_seeds, normals
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import relsens_lib as rs
from relsens_lib.learning.fitting.bounds import expectation_propagation
from relsens_lib.learning.fitting.hyperparameters import log_likelihood
from relsens_lib.learning.fitting.one_piece import Bounds, fit_process
from relsens_lib.learning.fitting.piece_search import assign_new_calls, improve_pieces
from relsens_lib.learning.fitting.pieces import PieceFitter, Pieces
from relsens_lib.learning.stopping import overconfidence
from relsens_lib.surrogates.features import Features
from relsens_lib.surrogates.kernel import CONSTANT_STD, Kernel

FEATURES = Features.from_inputs(normals(3))
TWO_POSITIVE = Features.from_inputs(rs.Nataf({"A": stats.norm(), "B": stats.lognorm(0.5), "C": stats.gamma(4, 0, 0.3)}))


def some_calls(n=25, seed=0):
    x = 2 * np.random.default_rng(seed).standard_normal((n, 3))
    return x, 3 - x[:, 0] + np.sin(x[:, 1]) * x[:, 2]


def test_predictions_are_those_of_scikit_learn():
    (x, g), (new, _) = some_calls(), some_calls(seed=1)
    no_bounds = Bounds(x[:0], g[:0], g[:0])
    process = fit_process(FEATURES, x, g, no_bounds, warm_start=None).process.with_scale(1.0)
    ours = process.kernel
    kernel = (
        CONSTANT_STD**2
        + ours.linear_std**2 / 3 * kernels.DotProduct(0, "fixed")
        + ours.matern_std**2 * kernels.Matern(ours.length_scales, nu=3.5)
    )
    peer = GaussianProcessRegressor(kernel, alpha=process.nuggets, optimizer=None).fit(process.points, process.values)
    mean, covariance = peer.predict(FEATURES(new), return_cov=True)
    np.testing.assert_allclose(process.predict(new), [mean, np.sqrt(covariance.diagonal())], rtol=1e-6)
    np.testing.assert_allclose(process.covariance(new), covariance, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(process.unwarp(process.mean(x)), g, rtol=0.02, atol=0.02)


@given(st.integers(0, 1000))
def test_the_likelihood_and_its_gradient_are_those_of_the_density(seed):
    (x, g), vector = some_calls(), np.random.default_rng(seed).uniform(-1, 1, 11)
    x[:, 1:] = np.exp(x[:, 1:] / 3)

    def log_density(vector):
        kernel, points = Kernel.from_vector(vector[:9]), TWO_POSITIVE.with_powers(vector[9:])(x)
        y = kernel.warp(g)
        noise = np.diag(kernel.nugget(points) + kernel.relative_noise_variances(y))
        covariance = kernel.covariance(points, points) + noise
        variance = y @ np.linalg.solve(covariance, y) / len(y)
        return stats.multivariate_normal.logpdf(y, cov=variance * covariance) + kernel.log_warp_slope(g).sum()

    value, gradient = log_likelihood(vector[:9], TWO_POSITIVE.with_powers(vector[9:]), x, g)
    differences = [(log_density(vector + step) - log_density(vector - step)) / 2e-5 for step in 1e-5 * np.eye(11)]
    assert value - len(g) / 2 * np.log(2 * np.pi * np.e) == pytest.approx(log_density(vector))
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-4)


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
@for_most_seeds
def test_the_least_of_two_margins_is_taken_apart(unit, seed):
    x, _ = some_calls(40, seed)
    margins = np.column_stack([3 - x[:, 0], unit * (2 - x[:, 1] + 0.05 * x[:, 2] ** 2)])
    pieces = fitted(x, margins.min(axis=1))
    assert len(pieces.processes) == 2
    assert len(set(zip(pieces.assignment, margins.argmin(axis=1), strict=True))) == 2


@pytest.mark.slow
@for_most_seeds
def test_the_greatest_of_two_margins_is_one_branch(seed):
    x, _ = some_calls(40, seed)
    margins = np.column_stack([3 - x[:, 0], 2 - x[:, 1] + 0.05 * x[:, 2] ** 2])
    pieces = fitted(x, margins.max(axis=1))
    assert (pieces.branch_of, pieces.gates) == ((0, 0), {})
    assert len(set(zip(pieces.assignment, margins.argmax(axis=1), strict=True))) == 2


@for_most_seeds
def test_the_lower_side_of_a_jump_gets_a_gate(seed):
    x, _ = some_calls(40, seed)
    lower = x[:, 1] > 1
    pieces = fitted(x, 3 - x[:, 0] - 2 * lower)
    ((branch, gate),) = pieces.gates.items()
    assert np.array_equal(np.equal(pieces.assignment, branch), lower)
    assert np.array_equal(gate.mean(x) <= 0, lower)


@pytest.mark.slow
@for_most_seeds
def test_a_smooth_margin_stays_whole(seed):
    x, _ = some_calls(40, seed)
    assert len(fitted(x, 5 - x[:, 0] - 0.2 * (x**2).sum(axis=1)).processes) == 1


def test_only_positive_inputs_get_a_power():
    marginals = [stats.lognorm(0.5), stats.norm(10, 1), stats.uniform(), stats.gumbel_r(), stats.bernoulli(0.5)]
    features = Features.from_inputs(rs.Nataf({f"X{j}": marginal for j, marginal in enumerate(marginals)}))
    assert features.has_power.tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("dist", [rs.marginal("discrete", values=[1e17]), stats.norm(2.1e11, 1e-4), stats.gamma(0.02)])
def test_a_constant_or_extreme_input_has_coordinates_that_can_be_squared(dist):
    inputs = rs.Nataf({"X": dist})
    assert np.isfinite(Features.from_inputs(inputs).with_powers(-2)(inputs.sample(100, rng=0)) ** 2).all()


@given(st.floats(-2, 2))
def test_a_coordinate_is_a_power_of_its_input_and_increases_even_below_zero(power):
    features = TWO_POSITIVE.with_powers(power)
    np.testing.assert_allclose(features(np.array([features.lows, features.highs])), [[-1] * 3, [1] * 3])
    values = np.array([-5, -0.01, 0, 0.01, 0.3, 1, 4, 30])
    coordinates = features(np.tile(values[:, None], 3))
    assert (np.diff(coordinates, axis=0) >= 0).all()
    assert np.corrcoef(coordinates[3:, 1], special.boxcox(values[3:], power))[0, 1] == pytest.approx(1)


def test_the_powers_of_a_sum_of_powers_are_found():
    x, _ = some_calls(40)
    x[:, 1:] = np.exp(x[:, 1:] / 3)
    g = 8 - x[:, 0] - 2 / x[:, 1] - np.sqrt(x[:, 2])
    process = fit_process(TWO_POSITIVE, x, g, Bounds(x[:0], g[:0], g[:0]), warm_start=None).process
    np.testing.assert_allclose(process.features.powers, [1, -1, 0.5], atol=0.05)


@pytest.mark.parametrize("factor", [0.3, 1, 3])
def test_error_bars_are_widened_by_as_much_as_they_were_too_narrow_and_never_narrowed(factor):
    rng = np.random.default_rng(0)
    outdated = [100.0] * 50
    found = [overconfidence(outdated + list(abs(factor * rng.standard_normal(16)))) for _ in range(200)]
    assert min(found) >= 1
    # The median of 200 has an error of 2%, and a quartile of 16 is up to 5% too low.
    assert np.median(found) == pytest.approx(max(factor, 1), rel=0.13)
