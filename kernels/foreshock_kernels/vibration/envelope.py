"""Envelope spectra. Each blow of a defect rings the housing, so its rate shows in the envelope of a band.

Which band rings is not known, so several overlapping ones are tried.
"""

from typing import NamedTuple

import numpy as np

from foreshock_kernels.jit import long_kernel, vector_kernel
from foreshock_kernels.vibration.levels import Singles
from foreshock_kernels.vibration.spectra import Spectrum, hann_amplitudes, noise_floor, quick_length_for

TONE_LIMIT = 3.0  # times the floor, which 1 bin of noise in 500 passes. Tones would beat, and pass for a defect
KNOCK_LIMIT = 16.0  # times the envelope's mean power. A few hard knocks would drown a train of small blows
TONE_BLOCK, ENVELOPE_BLOCK = 64, 96  # bins to a median: few enough to follow a resonance, and far more than a line has
# A long waveform lowers the floor until it shows the faint lines of a sound bearing. One second gives about this.
LEAST_FLOOR = 0.016
MOST_BANDS = 12  # which reach down to 1/64 of the highest frequency


class Envelopes(NamedTuple):
    """A row for each band, with the bins of the waveform's own spectrum."""

    depths: Singles  # a line's amplitude in the squared envelope, over that envelope's mean
    ratios: Singles  # its height over the noise floor


def choose_bands(bins: int, narrowest: float) -> list[tuple[int, int]]:
    """The whole spectrum, then octaves from the top down, half an octave apart."""
    bands = [(0, bins)]
    for half_octaves in range(MOST_BANDS - 1):
        high = bins / 2 ** (half_octaves / 2)
        if high / 2 >= narrowest:
            bands.append((int(high / 2), int(high)))
    return bands


def envelope_spectra(spectrum: Spectrum, bands: list[tuple[int, int]], bins: int) -> Envelopes:
    """The first `bins` of each band's squared envelope's spectrum.

    The inverse FFT of a band's bins alone is its analytic signal, at no higher a sampling rate than the band needs.
    """
    magnitudes = np.abs(spectrum)
    without_tones = np.empty_like(spectrum)
    limit_tones(spectrum, magnitudes, noise_floor(magnitudes[np.newaxis], TONE_BLOCK)[0], without_tones)
    depths = np.empty((len(bands), bins), np.float32)
    for row, (low, high) in enumerate(bands):
        length = quick_length_for(max(high - low, bins) + bins)  # so that nothing folds into the bins that are kept
        analytic = np.fft.ifft(without_tones[low:high], length).astype(np.complex64, copy=False)
        power = np.empty(length, np.float32)
        limited_power(analytic, power)
        modulation = np.fft.rfft(power, norm="forward").astype(np.complex64, copy=False)
        mean_power = float(modulation[0].real)
        modulation[0] = 0
        hann_amplitudes(modulation, 2 / mean_power if mean_power else 0.0, depths[row])
    floor = np.maximum(noise_floor(depths, ENVELOPE_BLOCK), LEAST_FLOOR)
    return Envelopes(depths, np.divide(depths, floor))


@long_kernel
def limit_tones(spectrum: Spectrum, magnitudes: Singles, floor: Singles, limited: Spectrum) -> None:
    """Cut each bin down to TONE_LIMIT times the floor, and keep its phase.

    Cepstral prewhitening cuts every bin to one size. This milder form leaves a resonance its weight in a band.
    """
    for index in range(len(spectrum)):
        most = np.float32(TONE_LIMIT) * floor[index]
        gain = most / magnitudes[index] if magnitudes[index] > most else np.float32(1.0)
        limited[index] = spectrum[index] * gain


@vector_kernel
def limited_power(analytic: Spectrum, power: Singles) -> None:
    """|z|², cut down to KNOCK_LIMIT times its mean."""
    total = 0.0
    for index in range(len(power)):
        power[index] = analytic[index].real ** 2 + analytic[index].imag ** 2
        total += power[index]
    most = np.float32(KNOCK_LIMIT * total / len(power))
    for index in range(len(power)):
        power[index] = min(power[index], most)
