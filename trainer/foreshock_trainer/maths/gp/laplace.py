"""Laplace's approximation for GP classification with a probit link, P(y = 1 | f) = Phi(f).

It stands in for the integrals in Zhao and Pan's equations 3 and 4, and follows Rasmussen and Williams 2006, chapter 3.
K is the latent covariance, W the likelihood's curvature at the mode f, and B = I + W^1/2 K W^1/2.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from foreshock_kernels.arrays import Floats
from foreshock_trainer.maths.gp.cholesky import Cholesky

_NEWTON_STEPS = 50
_LATENT_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Mode:
    """The latent function's posterior mode, f = K `weights`, and the Gaussian around it."""

    latent: Floats
    weights: Floats
    root_curvature: Floats
    log_curvature_slope: Floats
    factor: Cholesky
    log_evidence: float

    def evidence_gradient(self, covariance: Floats) -> Floats:
        """d log evidence / dK, with the mode's own movement. Only its symmetric part has meaning."""
        precision = self.factor.inverse()
        # The posterior variance is (1 - diag(B^-1)) / W, which saves a second cubic solve.
        pull = -0.5 * (1 - precision.diagonal()) * self.log_curvature_slope
        precision *= self.root_curvature
        precision *= self.root_curvature[:, None]
        movement = pull - precision @ (covariance @ pull)
        gradient: Floats = np.outer(self.weights + 2 * movement, self.weights)
        gradient -= precision
        gradient *= 0.5
        return gradient

    def probabilities(self, cross_covariance: Floats, prior_variance: float) -> Floats:
        """Equation 4 at each column of `cross_covariance`: Phi(mean / sqrt(1 + variance)), of the posterior there."""
        scaled = self.root_curvature[:, None] * cross_covariance
        variance = prior_variance - np.einsum("ij,ij->j", scaled, self.factor.solve(scaled))
        mean = self.weights @ cross_covariance
        probabilities: Floats = ndtr(mean / np.sqrt(1 + variance))
        return probabilities


def find_mode(covariance: Floats, signs: Floats, start: Floats) -> Mode:
    """Newton's method from the latent values `start`. `signs` holds each label as -1 or 1.

    With b = W f + d log likelihood / df, a step is f = K (b - W^1/2 B^-1 W^1/2 K b). At the mode,
    log evidence = log likelihood - (f' K^-1 f + log det B) / 2.
    """
    latent = start
    for _ in range(_NEWTON_STEPS):
        slope, curvature, log_curvature_slope = _probit_derivatives(latent, signs)
        root = np.sqrt(curvature)
        balanced = covariance * root
        balanced *= root[:, None]
        balanced.flat[:: len(signs) + 1] += 1
        factor = Cholesky(balanced)
        target = curvature * latent + slope
        weights = target - root * factor.solve(root * (covariance @ target))
        previous, latent = latent, covariance @ weights
        if np.abs(latent - previous).max() < _LATENT_TOLERANCE:
            break
    log_likelihood = log_ndtr(signs * latent).sum()
    log_evidence = log_likelihood - 0.5 * (weights @ latent + factor.log_determinant())
    return Mode(latent, weights, root, log_curvature_slope, factor, float(log_evidence))


def _probit_derivatives(latent: Floats, signs: Floats) -> tuple[Floats, Floats, Floats]:
    """The log likelihood's slope, its curvature W, and d log W / df."""
    margin = signs * latent
    hazard = np.exp(-0.5 * margin**2 - log_ndtr(margin)) / np.sqrt(2 * np.pi)
    excess = hazard + margin
    curvature = hazard * excess
    slope = signs * hazard
    log_curvature_slope = signs * ((1 - curvature) / excess - excess)
    return slope, curvature, log_curvature_slope
