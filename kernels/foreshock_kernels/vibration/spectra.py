"""Amplitude spectra, and the noise floor beneath their lines. The FFT is NumPy's, which is pocketfft."""

import bisect
import math

import numpy as np
from numpy.typing import NDArray

from foreshock_kernels.jit import long_kernel
from foreshock_kernels.vibration.levels import Singles

Spectrum = NDArray[np.complex64]

HANN_BANDWIDTH = 1.5  # in bins: a Hann window spreads a line's power so much wider than its amplitude says


def _quick_lengths(most: int) -> list[int]:
    lengths = [2]
    for prime in (2, 3, 5):
        for length in lengths:  # which also visits those that it appends
            if length * prime <= most:
                lengths.append(length * prime)
    return sorted(lengths)


_QUICK_LENGTHS = _quick_lengths(2**30)  # even, and with no prime factor above 5: others can take ten times as long


def quick_length_within(count: int) -> int:
    return _QUICK_LENGTHS[bisect.bisect_right(_QUICK_LENGTHS, count) - 1]


def quick_length_for(count: int) -> int:
    return _QUICK_LENGTHS[bisect.bisect_left(_QUICK_LENGTHS, count)]


@long_kernel
def hann_amplitudes(spectrum: Spectrum, scale: float, amplitudes: Singles) -> None:
    """scale · |X[k] - (X[k-1] + X[k+1]) / 2|, which is the spectrum under a Hann window with no second FFT.

    `spectrum` must have a bin more than `amplitudes`, and none at 0 Hz.
    """
    half, factor = np.float32(0.5), np.float32(scale)
    below, middle, above = spectrum[:-2], spectrum[1:-1], spectrum[2:]
    amplitudes[0] = 0.0
    from_bin_1 = amplitudes[1:]
    for index in range(len(from_bin_1)):
        real = middle[index].real - half * (below[index].real + above[index].real)
        imaginary = middle[index].imag - half * (below[index].imag + above[index].imag)
        from_bin_1[index] = factor * np.sqrt(real * real + imaginary * imaginary)


def noise_floor(amplitudes: Singles, block: int) -> Singles:
    """Of each row: the medians of its whole blocks of bins, joined by straight lines."""
    rows, bins = amplitudes.shape
    block = min(block, bins)
    blocks = amplitudes[:, : bins - bins % block].reshape(rows, -1, block)
    medians = np.sort(blocks)[:, :, block // 2].copy()  # NumPy's vectorised sort is quicker than any selection
    floor = np.empty_like(amplitudes)
    _join(medians, block, floor)
    return floor


@long_kernel
def _join(medians: Singles, block: int, floor: Singles) -> None:
    """Each median stands at the middle of its block, and the first and the last are held to the ends."""
    rows, blocks = medians.shape
    for row in range(rows):
        floor[row, : block // 2] = medians[row, 0]
        floor[row, (blocks - 1) * block + block // 2 :] = medians[row, blocks - 1]
        for left in range(blocks - 1):
            start = medians[row, left]
            slope = (medians[row, left + 1] - start) / np.float32(block)
            between = floor[row, left * block + block // 2 :]
            for offset in range(block):
                between[offset] = start + slope * np.float32(offset)


@long_kernel
def band_rms(amplitudes: Singles, low: float, high: float, is_integrated: bool) -> float:
    """The RMS of the bins from `low` up to but not including `high`, by Parseval: √(Σ a² / 2 / 1.5).

    With `is_integrated`, each amplitude is first divided by its bin's number, which is in proportion to its frequency.
    """
    power = 0.0
    for index in range(max(math.ceil(low), 1), min(math.ceil(high), len(amplitudes))):
        amplitude = np.float64(amplitudes[index])
        if is_integrated:
            amplitude /= index
        power += amplitude * amplitude
    return math.sqrt(power / 2 / HANN_BANDWIDTH)
