import numpy as np
import pytest
from scipy.stats import multivariate_normal

from foreshock_trainer.maths.gp import TimeKernel, dense_derivative, fit_time_kernel, series_derivative
from foreshock_trainer.maths.gp.regression import time_loss


def covariance(kernel, left, right):
    return kernel.signal_variance * np.exp(-(np.subtract.outer(left, right) ** 2) / (2 * kernel.length_scale**2))


def observed_covariance(kernel, n_rows):
    return covariance(kernel, np.arange(n_rows), np.arange(n_rows)) + kernel.noise_variance * np.eye(n_rows)


def draw(kernel, n_rows, n_columns):
    noise = np.random.default_rng(0).standard_normal((n_rows, n_columns))
    return np.linalg.cholesky(observed_covariance(kernel, n_rows)) @ noise


def test_derivative_matches_finite_differences_of_the_posterior():
    kernel, step, rows = TimeKernel(4.0, 2.0, 0.1), 1e-3, np.arange(50)
    values = draw(kernel, 50, 2)
    points = np.concatenate([rows - step, rows + step])
    cross = covariance(kernel, points, rows)
    gain = cross @ np.linalg.inv(observed_covariance(kernel, 50))
    posterior = covariance(kernel, points, points) - gain @ cross.T
    difference = np.hstack([-np.eye(50), np.eye(50)]) / (2 * step)

    mean, variance = dense_derivative(values, kernel)
    np.testing.assert_allclose(mean, difference @ gain @ values, atol=1e-6)
    np.testing.assert_allclose(variance, np.diag(difference @ posterior @ difference.T), rtol=1e-4)


@pytest.mark.parametrize("n_rows", [30, 700])
@pytest.mark.parametrize("length_scale", [1.0, 2.5, 8.0])
@pytest.mark.parametrize("noise", [1e-3, 0.1, 100.0])
def test_linear_form_matches_the_dense_solve(n_rows, length_scale, noise):
    kernel = TimeKernel(length_scale, 1.0, noise)
    values = draw(kernel, n_rows, 2)
    for fast, dense in zip(series_derivative(values, kernel), dense_derivative(values, kernel), strict=True):
        np.testing.assert_allclose(fast, dense, atol=1e-4 * np.abs(dense).max())


def test_loss_gradient_matches_finite_differences():
    values, at = draw(TimeKernel(4.0, 2.0, 0.1), 40, 3), np.log([3.0, 0.2])
    expected = [(time_loss(at + h, values)[0] - time_loss(at - h, values)[0]) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(time_loss(at, values)[1], expected, rtol=1e-6)


def test_fit_recovers_the_kernel_and_is_at_least_as_likely_as_the_truth():
    truth = TimeKernel(6.0, 4.0, 0.25)
    values = draw(truth, 150, 20)
    fitted = fit_time_kernel(values)
    assert vars(fitted) == pytest.approx(vars(truth), rel=0.15)
    fitted_likelihood, true_likelihood = (
        multivariate_normal(cov=observed_covariance(kernel, 150)).logpdf(values.T).sum() for kernel in (fitted, truth)
    )
    assert fitted_likelihood >= true_likelihood


def test_a_noisy_sine_has_a_cosine_within_the_posterior_spread():
    rows = np.arange(200)[:, None]
    values = np.sin(rows / 10) + 0.05 * np.random.default_rng(0).standard_normal((200, 1))
    mean, variance = series_derivative(values, fit_time_kernel(values))
    assert np.all(np.abs(mean - np.cos(rows / 10) / 10)[:, 0] < 4 * np.sqrt(variance))
    assert np.median(np.sqrt(variance)) < 0.005
