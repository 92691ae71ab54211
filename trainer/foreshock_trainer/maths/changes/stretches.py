"""Does a stretch of rows hold a step, or does a background explain it as well without one?

For a step h in readings y, the size is h'C^-1 y / h'C^-1 h: a weighted mean after the step less a weighted
mean before it. This is Zhao and Pan's D (equation 12), with weights that suit the background instead of a fixed
window.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dst

from foreshock_kernels.arrays import Floats, Ints
from foreshock_trainer.maths.changes.backgrounds import Backgrounds, Shape, cosine_spectrum
from foreshock_trainer.maths.changes.cleaning import MEDIAN_TO_SIGMA

# A stretch's noise level starts from the sensor's usual one, which counts as this many rows.
_PRIOR_ROWS = 16
# White noise assumed in any reading, so that a flat or perfectly smooth stretch is not infinitely sure.
_NOISE_FLOOR = 0.03
# What a background other than the sensor's usual one pays, and what a transient pays, in log likelihood.
_UNUSUAL_PENALTY = 4.0
_TRANSIENT_PENALTY = 2.0


@dataclass(frozen=True)
class Fit:
    """For each stretch and sensor: the log likelihood ratio for a shape, its size and the best background."""

    log_ratio: Floats
    size: Floats
    background: Ints


class Stretches:
    """`readings` are stretches by sensors by rows, in units of each sensor's usual move from row to row.

    `after` gives, for each stretch, the last row before its step.
    """

    def __init__(self, readings: Floats, backgrounds: Backgrounds, usual: Ints | None = None) -> None:
        self._backgrounds = backgrounds
        self._spectrum = cosine_spectrum(readings)
        self._degrees = readings.shape[-1] - 1 + _PRIOR_ROWS
        slope_pull = backgrounds.weigh(self._spectrum * backgrounds.ramp)
        self._slope = backgrounds.slope_share * slope_pull
        self._misfit = backgrounds.weigh(self._spectrum**2 + _NOISE_FLOOR) - self._slope * slope_pull
        self._misfit += _PRIOR_ROWS * MEDIAN_TO_SIGMA**2

        penalty = backgrounds.log_determinant
        if usual is not None:
            is_unusual = usual[:, None] != np.arange(len(penalty))
            penalty = penalty + 2 * _UNUSUAL_PENALTY * is_unusual
        # Misfit times cost orders the backgrounds as their likelihoods do, each at its best noise level.
        self._cost = np.exp(penalty / self._degrees)
        loss = self._misfit * self._cost
        self.background: Ints = loss.argmin(axis=-1)
        self._loss = _pick(loss, self.background)

    def scan(self, background: Ints) -> Floats:
        """The log likelihood ratio for a step after each row but the last, under the given backgrounds.

        For n degrees of freedom it is -n/2 log(1 - e), where the step explains the share
        e = (h'C^-1 y)^2 / (h'C^-1 h y'C^-1 y) of the misfit.
        """
        tables = self._backgrounds
        residual = self._spectrum - _pick(self._slope, background)[..., None] * tables.ramp
        # A step's cosine coefficients are a sine in its position, so one transform tries every position.
        pull = dst(residual * tables.precision[background] / tables.difference_gain, type=1, norm="ortho")
        energy = tables.step.energy.T[background]
        misfit = _pick(self._misfit, background)[..., None]
        explained = pull**2 / energy / misfit
        log_ratio: Floats = -0.5 * self._degrees * np.log1p(-explained)
        return log_ratio

    def fit(self, shape: Shape, after: Ints) -> Fit:
        """The best background with the shape, against the best without."""
        size, loss = self._with_shape(shape, after)
        background = loss.argmin(axis=-1)
        log_ratio = 0.5 * self._degrees * np.log(self._loss / _pick(loss, background))
        return Fit(log_ratio, _pick(size, background), background)

    def lasting_step(self, after: Ints) -> Fit:
        """The step's fit, which counts for nothing where a jump that dies away fits clearly better."""
        step = self.fit(self._backgrounds.step, after)
        transient = self.fit(self._backgrounds.transient, after)
        lasts = step.log_ratio + _TRANSIENT_PENALTY > transient.log_ratio
        return Fit(step.log_ratio * lasts, step.size, step.background)

    def usual_backgrounds(self) -> Ints:
        """Each sensor's best background over all the stretches, with one step allowed in each."""
        after = self.scan(self.background).sum(axis=1).argmax(axis=1)
        _, loss = self._with_shape(self._backgrounds.step, after)
        usual: Ints = np.log(loss).mean(axis=0).argmin(axis=-1)
        return usual

    def _with_shape(self, shape: Shape, after: Ints) -> tuple[Floats, Floats]:
        """Under each background: the shape's best size, and the loss that is left with it."""
        pull = self._backgrounds.weigh(self._spectrum * shape.spectra[after, None])
        pull -= self._slope * shape.slope_pull[after, None]
        size = pull / shape.energy[after, None]
        return size, (self._misfit - size * pull) * self._cost


def _pick(by_background: Floats, background: Ints) -> Floats:
    return np.take_along_axis(by_background, background[..., None], axis=-1)[..., 0]
