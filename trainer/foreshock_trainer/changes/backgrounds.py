"""Does a stretch of rows hold a step, or can a GP explain it without one?

A background is a GP for a sensor with no change: white noise, alone or with a smooth (RBF) or a rough
(autoregressive) wander, and with or without a slope. Mirrored at the stretch's ends, each has a diagonal
covariance C in the cosine basis, so all are tried at once by matrix products. For a step h in the readings y,
its size is h'C^-1 y / h'C^-1 h: a weighted mean after the step less a weighted mean before it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, dst

from foreshock_kernels.arrays import Floats, Ints

_MEMORIES = (0.4, 0.7, 0.9)
_WALK_VARIANCES = (1.0, 0.1, 1e-2, 1e-3, 1e-4)
_SMOOTH_SHARES = (1 / 32, 1 / 16, 1 / 8, 1 / 4)
_SMOOTH_POWERS = (30.0, 1e3, 1e5)
_SLOPE_PRIOR = 1e3
# The least variance of a move from row to row, so that a flat or interpolated stretch is not infinitely sure.
_NOISE_FLOOR = 0.1


@dataclass(frozen=True)
class StepFit:
    """For each stretch and sensor: the log likelihood ratio for a step, its size and the best background."""

    log_ratio: Floats
    size: Floats
    background: Ints


class Backgrounds:
    """The backgrounds for stretches of one length. A `spectrum` is stretches by sensors by frequencies."""

    def __init__(self, length: int) -> None:
        frequencies = np.pi * np.arange(1, length) / length
        self._gain = 2 * np.sin(frequencies / 2)
        spectra = _spectra(frequencies, self._gain**2, length)
        spectra /= np.mean(spectra * self._gain**2, axis=1, keepdims=True)
        self._precision = np.tile(1 / spectra, (2, 1))
        self._ramp = self.transform(np.arange(float(length)))
        self._steps = self.transform(np.triu(np.ones((length - 1, length)), 1))

        # A slope adds a term of rank one to the second half of the backgrounds.
        slope_prior = np.repeat([0.0, _SLOPE_PRIOR], len(spectra))
        self._slope_share = slope_prior / (1 + slope_prior) / (self._precision @ self._ramp**2)
        self._ramp_weights = (self._precision * self._ramp).T
        self._step_ramp = self._steps @ self._ramp_weights
        self._step_step = self._steps**2 @ self._precision.T - self._slope_share * self._step_ramp**2
        log_determinant = np.log1p(slope_prior) - np.log(self._precision).sum(axis=1)
        self._volume = np.exp(log_determinant / (length - 1))
        self._floor = _NOISE_FLOOR * length
        self._degrees = max(1, length - 3)

    @staticmethod
    def transform(stretches: Floats) -> Floats:
        """Cosine coefficients along the last axis, without the mean."""
        spectrum: Floats = np.ascontiguousarray(dct(stretches, norm="ortho")[..., 1:])
        return spectrum

    def without_step(self, spectrum: Floats) -> tuple[Floats, Floats]:
        """Under each background: y'C^-1 y, and the readings' pull on the slope."""
        ramp = _weigh(spectrum, self._ramp_weights)
        slope = self._slope_share * ramp
        return _weigh(spectrum**2, self._precision.T) - slope * ramp + self._floor, slope

    def best(self, misfit: Floats) -> Ints:
        """The likeliest background, each at its best noise level."""
        background: Ints = np.argmin(misfit * self._volume, axis=-1)
        return background

    def scan(self, spectrum: Floats, misfit: Floats, slope: Floats, background: Ints) -> Floats:
        """The log likelihood ratio for a step after each row but the last, under the given backgrounds."""
        residual = (spectrum - _pick(slope, background)[..., None] * self._ramp) * self._precision[background]
        pull = dst(residual / self._gain, type=1, norm="ortho")
        explained = pull**2 / self._step_step.T[background] / _pick(misfit, background)[..., None]
        log_ratio: Floats = -0.5 * self._degrees * np.log1p(-explained)
        return log_ratio

    def fit_step(self, spectrum: Floats, misfit: Floats, slope: Floats, after: Ints) -> StepFit:
        """The best background with a step after row `after` of each stretch, against the best with none."""
        pull = _weigh(spectrum * self._steps[after, None], self._precision.T)
        pull -= slope * self._step_ramp[after, None]
        size = pull / self._step_step[after, None]
        remaining = (misfit - size * pull) * self._volume
        background = np.argmin(remaining, axis=-1)
        ratio = np.min(misfit * self._volume, axis=-1) / _pick(remaining, background)
        return StepFit(0.5 * self._degrees * np.log(ratio), _pick(size, background), background)


def _spectra(frequencies: Floats, gain_squared: Floats, length: int) -> Floats:
    remembering = [1 / ((1 - memory) ** 2 + memory * gain_squared) for memory in _MEMORIES]
    walking = [1 + variance / gain_squared for variance in _WALK_VARIANCES]
    smooth = [
        1 + power * np.exp(-0.5 * (frequencies * share * length) ** 2)
        for share in _SMOOTH_SHARES
        for power in _SMOOTH_POWERS
    ]
    return np.array([np.ones_like(frequencies), 1 / gain_squared, *remembering, *walking, *smooth])


def _weigh(spectrum: Floats, weights: Floats) -> Floats:
    """One matrix product over all stretches and sensors, which is faster than one for each stretch."""
    return (spectrum.reshape(-1, len(weights)) @ weights).reshape(*spectrum.shape[:-1], -1)


def _pick(by_background: Floats, background: Ints) -> Floats:
    return np.take_along_axis(by_background, background[..., None], axis=-1)[..., 0]
