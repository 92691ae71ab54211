"""Families of lines in a spectrum: the shaft's, which give its true speed, and those of a bearing's defects.

Frequencies are in bins, which is cycles to a waveform. A `ratios` array holds heights over the noise floor.
"""

import math

from foreshock_kernels.arrays import Floats
from foreshock_kernels.jit import kernel, long_kernel
from foreshock_kernels.vibration.levels import Singles

SPEED_RANGE = 0.03  # about the stated speed: an induction motor slips by this much between no load and full load
SHAFT_HARMONICS = 8
LEAST_PEAK, FULL_PEAK = 4.0, 10.0  # noise passes the first in 1 bin of 65,000. No peak counts for more than the second
LEAST_SUPPORT = 0.55  # above 1/3 + 1/6, which a defect near three times the speed could give by itself
PLACE_ERROR = 0.2  # in bins: how well a peak can be placed
MAINS = (50.0, 60.0)  # in Hz
DRIFT = 0.001  # how far the mains or a steady shaft strays, as a share of its frequency

SLIP = 0.02  # how far a defect's rate may be from what the geometry gives
HARMONICS, HIGHEST_HARMONIC = 4, 7  # so many are scored, and none above this one stands in for a masked one
SIDEBAND_HARMONICS = 2
MASK_BINS = 1.75  # about a line of the shaft or the mains: a Hann window's main lobe is down to a twentieth there
COMB_STEP = 0.08  # in bins, so that the fourth harmonic moves by a third of one


@kernel
def _distance_to_multiple(place: float, base: float) -> float:
    return abs(place - max(math.floor(place / base + 0.5), 1) * base)


@long_kernel
def find_shaft_peaks(ratios: Singles, stated: float, seconds: float, peaks: Floats, count: int) -> int:
    """Add the peaks near a multiple of the stated speed to the `count` in `peaks`, and give the new count.

    Each is a row: its place, its harmonic, and its strength from 0 to 1. Under a Hann window a tone lies
    2 (a₊ - a₋) / (a₋ + 2 a + a₊) bins from its highest bin a.
    """
    for row in range(len(ratios)):
        for index in range(1, min(ratios.shape[1] - 1, int((SHAFT_HARMONICS + 0.5) * stated))):
            below, height, above = ratios[row, index - 1], ratios[row, index], ratios[row, index + 1]
            if not (height > LEAST_PEAK and height >= below and height > above) or count == len(peaks):
                continue
            place = index + 2 * (above - below) / (below + 2 * height + above)
            harmonic = math.floor(place / stated + 0.5)
            if harmonic < 1 or abs(place / harmonic - stated) > SPEED_RANGE * stated + PLACE_ERROR:
                continue
            from_mains = math.inf
            for mains in MAINS:
                from_mains = min(from_mains, _distance_to_multiple(place, mains * seconds))
            if from_mains > PLACE_ERROR + DRIFT * place:
                peaks[count, 0] = place
                peaks[count, 1] = harmonic
                peaks[count, 2] = min((height - LEAST_PEAK) / (FULL_PEAK - LEAST_PEAK), 1.0)
                count += 1
    return count


@long_kernel
def best_supported_speed(peaks: Floats) -> float:
    """Of the speeds that the peaks propose, the one with the most support. NaN if none has enough.

    The support is Σ strength / harmonic over the harmonics that agree: a high one agrees by chance more often.
    The speed is then fitted to those peaks by least squares.
    """
    best_support, best_speed = LEAST_SUPPORT, math.nan
    for proposer in range(len(peaks)):
        proposed = peaks[proposer, 0] / peaks[proposer, 1]
        support = weighted_speeds = weights = 0.0
        for harmonic in range(1, SHAFT_HARMONICS + 1):
            strongest = 0.0
            for peak in range(len(peaks)):
                place, strength = peaks[peak, 0], peaks[peak, 2]
                if peaks[peak, 1] == harmonic and abs(place - harmonic * proposed) < PLACE_ERROR + DRIFT * place:
                    strongest = max(strongest, strength)
                    weight = (strength * harmonic) ** 2
                    weighted_speeds += weight * place / harmonic
                    weights += weight
            support += strongest / harmonic
        if support > best_support:
            best_support, best_speed = support, weighted_speeds / weights
    return best_speed


@kernel
def _height(ratios: Singles, band: int, place: float) -> float:
    """Between two bins, on the straight line that joins them. Outside the spectrum, the floor's."""
    if not 0 <= place < ratios.shape[1] - 1:
        return 1.0
    index = int(place)
    share = place - index
    return float((1 - share) * ratios[band, index] + share * ratios[band, index + 1])


@kernel
def _is_masked(place: float, shaft: float, seconds: float) -> bool:
    width = MASK_BINS + 2 * DRIFT * place
    nearest = _distance_to_multiple(place, shaft)
    for mains in MAINS:
        nearest = min(nearest, _distance_to_multiple(place, mains * seconds))
    return nearest <= width


@kernel
def _sideband_height(ratios: Singles, band: int, place: float, shaft: float, seconds: float) -> float:
    return 1.0 if _is_masked(place, shaft, seconds) else _height(ratios, band, place)


@long_kernel
def comb_score(
    ratios: Singles, rate: float, sideband: float, shaft: float, seconds: float, places: Floats
) -> tuple[float, float, int]:
    """A defect's score, and the rate and the band that give it. `places` is room for HARMONICS numbers.

    The score is the geometric mean of the heights at the first HARMONICS multiples of a rate, leaving out any that
    the shaft or the mains could explain. It is the highest over the bands, and over the rates within SLIP of `rate`.
    A defect that turns through the load zone must also have sidebands, `sideband` either side of its first lines:
    the RMS of each pair is one more height.
    """
    steps = math.ceil(SLIP * rate / COMB_STEP)
    best_product, best_rate, best_band = 0.0, rate, 0
    for step in range(-steps, steps + 1):
        tried = rate * (1 + SLIP * step / steps)
        count = 0
        for harmonic in range(1, HIGHEST_HARMONIC + 1):
            if count < HARMONICS and not _is_masked(harmonic * tried, shaft, seconds):
                places[count] = harmonic * tried
                count += 1
        if count < HARMONICS:
            continue
        for band in range(len(ratios)):
            product = 1.0
            for line in range(HARMONICS):
                product *= _height(ratios, band, places[line])
                if sideband and line < SIDEBAND_HARMONICS:
                    lower = _sideband_height(ratios, band, places[line] - sideband, shaft, seconds)
                    upper = _sideband_height(ratios, band, places[line] + sideband, shaft, seconds)
                    product *= math.sqrt((lower * lower + upper * upper) / 2)
            if product > best_product:
                best_product, best_rate, best_band = product, tried, band
    heights = HARMONICS + SIDEBAND_HARMONICS if sideband else HARMONICS
    return best_product ** (1 / heights), best_rate, best_band
