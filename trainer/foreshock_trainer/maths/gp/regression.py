"""GP regression in time, and the posterior of its derivative. Time is counted in rows.

Each column is z = g(t) + noise, with k(t, t') = s exp(-(t - t')^2 / (2 l^2)). With C = K + noise I,
the derivative at t' has mean dk' C^-1 z and variance s / l^2 - dk' C^-1 dk, where dk = (t - t') / l^2 k
(Zhao and Pan, equations 7 to 9).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import correlate1d
from scipy.optimize import minimize

from foreshock_kernels.arrays import Floats
from foreshock_trainer.maths.gp.cholesky import Cholesky

_NOISE_RATIO_BOUNDS = (1e-3, 1e2)
# Rows further than this many length-scales from a point have next to no weight in its derivative.
_REACH = 25


@dataclass(frozen=True)
class TimeKernel:
    length_scale: float
    signal_variance: float
    noise_variance: float

    def covariance(self, lags: Floats) -> Floats:
        return self.signal_variance * _correlation(lags, self.length_scale)


def fit_time_kernel(values: Floats, longest: float | None = None) -> TimeKernel:
    """One kernel for all columns of a short series, by L-BFGS on the marginal likelihood.

    Columns have prior mean zero. The length-scale lies between one row and `longest` (the series' length).
    """
    if not values.any():
        return TimeKernel(1.0, 1.0, 1.0)
    bounds = np.log([(1.0, longest or len(values)), _NOISE_RATIO_BOUNDS])
    start = bounds.mean(axis=1)
    best = minimize(time_loss, start, (values,), "L-BFGS-B", jac=True, bounds=bounds, options={"ftol": 1e-5})
    length_scale, noise_ratio = np.exp(best.x).tolist()
    factor = _factor(len(values), TimeKernel(length_scale, 1.0, noise_ratio))
    signal_variance = float(np.mean(values * factor.solve(values)))
    return TimeKernel(length_scale, signal_variance, noise_ratio * signal_variance)


def time_loss(parameters: Floats, values: Floats) -> tuple[float, Floats]:
    """Minus the log marginal likelihood of a column and its gradient, at log(l, noise / s) and the best s.

    With C the covariance at s = 1, that best s is the mean of z C^-1 z over the cells. For n rows, the loss is then
    (n log s + log det C) / 2, less a constant.
    """
    n_rows, n_columns = values.shape
    length_scale, noise_ratio = np.exp(parameters)
    factor = _factor(n_rows, TimeKernel(length_scale, 1.0, noise_ratio))
    weights = factor.solve(values)
    signal_variance = np.mean(values * weights)
    by_entry = factor.inverse() - weights @ weights.T / (signal_variance * n_columns)
    lags = np.arange(float(n_rows))
    by_length = toeplitz(_correlation(lags, length_scale) * (lags / length_scale) ** 2)
    gradient = np.array([np.vdot(by_entry, by_length), noise_ratio * np.trace(by_entry)])
    loss = 0.5 * float(n_rows * np.log(signal_variance) + factor.log_determinant())
    return loss, 0.5 * gradient


def dense_derivative(values: Floats, kernel: TimeKernel) -> tuple[Floats, Floats]:
    """The derivative's posterior mean (rows by columns) and variance (rows), by equation 7. Cubic in the rows."""
    weights, variance = _derivative_weights(len(values), kernel)
    return weights @ values, variance


def series_derivative(values: Floats, kernel: TimeKernel) -> tuple[Floats, Floats]:
    """`dense_derivative` in time linear in the rows.

    Away from the ends every row weighs its neighbours alike, so one short dense solve gives a filter
    for the middle and the weights for both ends.
    """
    reach = int(np.ceil(_REACH * kernel.length_scale))
    span = 2 * reach + 1
    if len(values) <= span:
        return dense_derivative(values, kernel)
    weights, variance = _derivative_weights(span, kernel)
    mean = correlate1d(values, weights[reach], axis=0)
    mean[:reach] = weights[:reach] @ values[:span]
    mean[-reach:] = weights[-reach:] @ values[-span:]
    middle = np.full(len(values) - 2 * reach, variance[reach])
    return mean, np.concatenate([variance[:reach], middle, variance[-reach:]])


def _derivative_weights(n_rows: int, kernel: TimeKernel) -> tuple[Floats, Floats]:
    """The matrix that turns observations into the derivative's mean, and the derivative's variance."""
    lags = np.arange(float(n_rows))
    slope = lags / kernel.length_scale**2 * kernel.covariance(lags)
    cross = toeplitz(slope, -slope)
    weights = _factor(n_rows, kernel).solve(cross)
    prior_variance = kernel.signal_variance / kernel.length_scale**2
    explained = (cross * weights).sum(axis=0)
    return weights.T, prior_variance - explained


def _factor(n_rows: int, kernel: TimeKernel) -> Cholesky:
    by_lag = kernel.covariance(np.arange(float(n_rows)))
    by_lag[0] += kernel.noise_variance
    return Cholesky(toeplitz(by_lag))


def _correlation(lags: Floats, length_scale: float) -> Floats:
    # The floor keeps slow subnormal numbers out of the factorisation.
    return np.exp(np.maximum(-0.5 * (lags / length_scale) ** 2, -50.0))
