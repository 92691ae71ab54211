"""Automatic relevance determination: a GP classifier with one length-scale a feature.

k(x, x') = v^2 exp(-1/2 sum_d ((x_d - x'_d) / l_d)^2) + c (Zhao and Pan, equation 5, which has no c).
The shorter l_d, the more feature d matters. The constant c lets the classes be of unequal size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.maths.gp.laplace import Mode, find_mode

MAX_ROWS = 800
MAX_ITERATIONS = 40

_OFFSET_VARIANCE = 1.0
_LENGTH_SCALE_BOUNDS = (0.05, 1000.0)
_AMPLITUDE_BOUNDS = (0.05, 30.0)
# Multiples of sqrt(d), which is about how far apart standardised rows lie. A long start misses wavy effects.
_STARTING_LENGTH = 0.5
_IRRELEVANT_LENGTH = 4.0
_PRIOR_PRECISION = 0.5
_PREDICTION_ROWS = 4096


@dataclass(frozen=True)
class ArdFit:
    """A fitted classifier. `length_scales` are in standard deviations of each feature."""

    length_scales: Floats
    amplitude: float
    _centre: Floats
    _scale: Floats
    _inputs: Floats
    _mode: Mode
    _odds_correction: float

    def predict(self, features: Floats) -> Floats:
        """The probability that each row's label is true. NaN counts as the feature's mean."""
        points = _standardise(features, self._centre, self._scale) / self.length_scales
        known = self._inputs / self.length_scales
        probabilities = np.empty(len(points))
        for start in range(0, len(points), _PREDICTION_ROWS):
            rows = slice(start, start + _PREDICTION_ROWS)
            cross = _rbf(known, points[rows], self.amplitude) + _OFFSET_VARIANCE
            probabilities[rows] = self._mode.probabilities(cross, self.amplitude**2 + _OFFSET_VARIANCE)
        # The fit saw more of the rare class than there is, so its odds are scaled back to the true base rate.
        corrected = probabilities * self._odds_correction
        return corrected / (corrected + 1 - probabilities)


class Evidence:
    """Minus the log marginal likelihood and its gradient, at log(l_1, ..., l_d, v)."""

    def __init__(self, inputs: Floats, labels: Flags) -> None:
        self._inputs = inputs
        self._signs = np.where(labels, 1.0, -1.0)
        self._latent = np.zeros(len(labels))

    def mode(self, parameters: Floats) -> tuple[Mode, Floats]:
        """The posterior and the covariance behind it. Each search starts where the last one ended."""
        points = self._inputs / np.exp(parameters[:-1])
        covariance = _rbf(points, points, np.exp(parameters[-1]))
        covariance += _OFFSET_VARIANCE
        mode = find_mode(covariance, self._signs, self._latent)
        self._latent = mode.latent
        return mode, covariance

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """With G = d log evidence / dK and R the RBF part of K, let P_ij = G_ij R_ij. Then

        d / d log l_d = sum_ij P_ij (x_id - x_jd)^2 / l_d^2, and d / d log v = 2 sum_ij P_ij.
        """
        mode, covariance = self.mode(parameters)
        pairs = mode.evidence_gradient(covariance)
        covariance -= _OFFSET_VARIANCE
        pairs *= covariance
        # sum_ij pairs_ij (x_id - x_jd)^2 for every d at once, with no n x n x d array.
        points = self._inputs / np.exp(parameters[:-1])
        totals = pairs.sum(axis=0) + pairs.sum(axis=1)
        by_length = totals @ points**2 - 2 * np.einsum("id,id->d", points, pairs @ points)
        return -mode.log_evidence, -np.append(by_length, totals.sum())


def fit_ard(features: Floats, labels: Flags, *, prior: bool = True, seed: int = 0) -> ArdFit:
    """Fit on at most `MAX_ROWS` rows, drawn by `seed`, so that cost does not grow with the history.

    With `prior`, a log-normal prior keeps a length-scale long unless the labels ask otherwise;
    without, the marginal likelihood alone decides.
    """
    features = np.asarray(features, dtype=float)
    labels = np.asarray(labels, dtype=bool)
    if features.ndim != 2 or features.shape[1] == 0 or labels.shape != features.shape[:1]:
        raise ValueError("features must be rows by columns, with one label a row")
    if labels.all() or not labels.any():
        raise ValueError("labels must hold both true and false")

    known = np.ma.masked_invalid(features)
    varies = np.ma.filled(known.max(axis=0) > known.min(axis=0), False)
    centre = np.ma.filled(known.mean(axis=0), 0.0)
    scale = np.where(varies, np.ma.filled(known.std(axis=0), 1.0), np.inf)
    rows = _stratified_rows(labels, seed)
    inputs = _standardise(features[rows], centre, scale)

    evidence = Evidence(inputs, labels[rows])
    parameters = _optimise(evidence, features.shape[1], prior)
    length_scales = np.where(varies, np.exp(parameters[:-1]), _LENGTH_SCALE_BOUNDS[1])
    mode, _ = evidence.mode(parameters)
    correction = _odds(labels) / _odds(labels[rows])
    return ArdFit(length_scales, float(np.exp(parameters[-1])), centre, scale, inputs, mode, correction)


def _optimise(evidence: Evidence, n_features: int, prior: bool) -> Floats:
    """Minimise -log evidence + precision / 2 |theta - prior mean|^2 over theta = log(l_1, ..., l_d, v)."""
    prior_mean = np.log([_IRRELEVANT_LENGTH * np.sqrt(n_features)] * n_features + [1.0])
    prior_precision = _PRIOR_PRECISION if prior else 0.0

    def loss(parameters: Floats) -> tuple[float, Floats]:
        value, gradient = evidence(parameters)
        offset = parameters - prior_mean
        penalty = 0.5 * prior_precision * float(offset @ offset)
        return value + penalty, gradient + prior_precision * offset

    start = np.log([_STARTING_LENGTH * np.sqrt(n_features)] * n_features + [1.0])
    bounds = np.log([_LENGTH_SCALE_BOUNDS] * n_features + [_AMPLITUDE_BOUNDS])
    options = {"maxiter": MAX_ITERATIONS, "ftol": 1e-4}
    best: Floats = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return best


def _stratified_rows(labels: Flags, seed: int) -> Ints:
    """The rarer class gets up to half of the rows, and the other class the rest."""
    rng = np.random.default_rng(seed)
    rare, common = sorted((np.flatnonzero(labels), np.flatnonzero(~labels)), key=len)
    rare = rng.permutation(rare)[: MAX_ROWS // 2]
    common = rng.permutation(common)[: MAX_ROWS - len(rare)]
    return np.sort(np.concatenate([rare, common]))


def _odds(labels: Flags) -> float:
    return float(labels.sum() / (~labels).sum())


def _standardise(features: Floats, centre: Floats, scale: Floats) -> Floats:
    return (np.where(np.isfinite(features), features, centre) - centre) / scale


def _rbf(left: Floats, right: Floats, amplitude: float) -> Floats:
    """v^2 exp(-|a - b|^2 / 2) for each row a of `left` and b of `right`, as exp(a.b - |a|^2/2 - |b|^2/2 + 2 log v)."""
    exponent = left @ right.T
    exponent -= 0.5 * (left**2).sum(axis=1)[:, None]
    exponent -= 0.5 * (right**2).sum(axis=1) - 2 * np.log(amplitude)
    # Smaller entries change nothing, and their products become subnormal numbers, which are slow.
    np.maximum(exponent, -50.0, out=exponent)
    return np.exp(exponent, out=exponent)
