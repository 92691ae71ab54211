"""Backgrounds: the GPs that a sensor with no change may follow over a stretch of rows.

Each is white noise, alone or with a rough (autoregressive) or a smooth (RBF) wander, and with or without
a slope. Reflected at the stretch's ends, each has a covariance C that is diagonal in the cosine basis, apart
from the slope's term of rank one. So one matrix product tries all of them on many stretches.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz

from foreshock_kernels.arrays import Floats

_MEMORIES = (0.4, 0.7, 0.9)
_WALK_VARIANCES = (1.0, 0.1, 1e-2, 1e-3, 1e-4)
# Length-scales as shares of the stretch, and powers as multiples of the white noise's.
_SMOOTH_SHARES = (1 / 32, 1 / 16, 1 / 8, 1 / 4)
_SMOOTH_POWERS = (30.0, 1e3, 1e5)
_SLOPE_POWER = 1e3


@dataclass(frozen=True)
class Shape:
    """A disturbance h that starts after each row but the last.

    For each start: its cosine coefficients, and under each background its pull on the slope and h'C^-1 h.
    """

    spectra: Floats
    slope_pull: Floats
    energy: Floats


class Backgrounds:
    """Tables for stretches of one length. Every background has moves of unit variance from row to row."""

    def __init__(self, length: int, transient_rows: int) -> None:
        frequencies = np.pi * np.arange(1, length) / length
        # What taking the differences between rows multiplies each frequency's amplitude by.
        self.difference_gain: Floats = 2 * np.sin(frequencies / 2)
        powers = _power_spectra(frequencies, self.difference_gain**2, length)
        powers /= np.mean(powers * self.difference_gain**2, axis=1, keepdims=True)
        slope_power = np.repeat([0.0, _SLOPE_POWER], len(powers))

        self.precision: Floats = np.tile(1 / powers, (2, 1))
        self.ramp = cosine_spectrum(np.arange(float(length)))
        self.slope_share: Floats = slope_power / (1 + slope_power) / self.weigh(self.ramp**2)
        self.log_determinant: Floats = np.log1p(slope_power) - np.log(self.precision).sum(axis=1)
        self.step = self._shape(np.ones(length))
        self.transient = self._shape(np.exp(-np.arange(length) / transient_rows))

    def weigh(self, products: Floats) -> Floats:
        """Sum over frequencies (the last axis) with each background's precision."""
        flat = products.reshape(-1, products.shape[-1]) @ self.precision.T
        return flat.reshape(*products.shape[:-1], -1)

    def _shape(self, profile: Floats) -> Shape:
        """`profile` is the disturbance by the rows since its start."""
        at_each_start = np.triu(toeplitz(profile))[1:]
        spectra = cosine_spectrum(at_each_start)
        slope_pull = self.weigh(spectra * self.ramp)
        energy = self.weigh(spectra**2) - self.slope_share * slope_pull**2
        return Shape(spectra, slope_pull, energy)


def cosine_spectrum(stretches: Floats) -> Floats:
    """Cosine coefficients along the last axis, without the mean."""
    spectrum: Floats = np.ascontiguousarray(dct(stretches, norm="ortho")[..., 1:])
    return spectrum


def _power_spectra(frequencies: Floats, gain_squared: Floats, length: int) -> Floats:
    """[background, frequency], each up to a factor."""
    white_noise = np.ones_like(frequencies)
    random_walk = 1 / gain_squared
    spectra = [white_noise, random_walk]
    for memory in _MEMORIES:  # autoregressive: x_t = memory x_(t-1) + noise
        spectra.append(1 / ((1 - memory) ** 2 + memory * gain_squared))
    for variance in _WALK_VARIANCES:  # a random walk under white noise
        spectra.append(1 + variance / gain_squared)
    for share, power in itertools.product(_SMOOTH_SHARES, _SMOOTH_POWERS):  # an RBF wander under white noise
        spectra.append(1 + power * np.exp(-0.5 * (frequencies * share * length) ** 2))
    return np.array(spectra)
