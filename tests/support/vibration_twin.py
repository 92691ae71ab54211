"""A waveform's features in plain NumPy and SciPy, from their definitions in docs/vibration.md.

It shares no code with the kernels. It has their shortcut of a low sampling rate for each band, as they must agree.
"""

import numpy as np
from scipy import fft, signal, stats


def twin_features(samples, sample_rate, rpm, orders):
    samples = np.asarray(samples, dtype=float)
    centred = samples - samples.mean()
    rms, peak = centred.std(), np.abs(centred).max()
    features = {"acceleration_rms": rms, "peak": peak, "crest_factor": peak / rms}
    features["kurtosis"] = stats.kurtosis(samples, fisher=False)

    kept = signal.detrend(samples[: 2 * fft.prev_fast_len(len(samples) // 2, real=True)], type="constant")
    seconds = len(kept) / sample_rate
    acceleration = _amplitudes(kept)[:-1]
    hertz = np.arange(len(acceleration)) / seconds
    velocity = acceleration * 9806.65 / (2 * np.pi * np.maximum(hertz, 1e-9))
    features["velocity_rms"] = _rms(velocity[(hertz >= 10) & (hertz < 1000 + 0.5 / seconds)])
    for name, low, high in (("band_low", 10, 500), ("band_middle", 500, 2000), ("band_high", 2000, np.inf)):
        features[name] = _rms(acceleration[(hertz >= low) & (hertz < high)])

    outer, inner, ball, cage = orders
    stated = rpm / 60 * seconds
    ratios = _envelope_ratios(kept, seconds, max(outer, inner, 2 * ball) * stated)
    low_end = acceleration[: int(np.ceil(9 * stated)) + 96]
    turns = _turns([low_end / _floor(low_end, 96), *ratios], stated, seconds)
    bins = np.arange(len(velocity))
    for harmonic in (1, 2, 3):
        offsets = bins - harmonic * turns
        features[f"amplitude_{harmonic}x"] = _rms(velocity[(offsets >= -2) & (offsets < 2)])
    features["outer_race_score"] = _score(ratios, outer * turns, 0, turns, seconds)
    features["inner_race_score"] = _score(ratios, inner * turns, turns, turns, seconds)
    features["ball_score"] = _score(ratios, 2 * ball * turns, cage * turns, turns, seconds)
    features["cage_score"] = _score(ratios, cage * turns, 0, turns, seconds) / 3
    return features


def _amplitudes(values):
    window = signal.get_window("hann", len(values))
    amplitudes = np.abs(fft.rfft((values - values.mean()) * window)) * 2 / window.sum()
    amplitudes[0] = 0
    return amplitudes


def _rms(amplitudes):
    return np.sqrt(np.sum(amplitudes**2) / 2 / 1.5)


def _floor(values, block):
    block = min(block, len(values))
    blocks = values[: len(values) // block * block].reshape(-1, block)
    medians = np.partition(blocks, block // 2)[:, block // 2]
    return np.interp(np.arange(len(values)), np.arange(len(medians)) * block + block // 2, medians)


def _envelope_ratios(samples, seconds, quickest):
    spectrum = fft.rfft(samples)
    magnitudes = np.maximum(np.abs(spectrum), 1e-300)
    spectrum *= np.minimum(1, 3 * _floor(magnitudes, 64) / magnitudes)
    tops = len(spectrum) / np.sqrt(2) ** np.arange(11)
    octaves = [(int(top / 2 + 1e-9), int(top + 1e-9)) for top in tops if top / 2 >= max(3 * quickest, 300 * seconds)]
    bins = max(int(np.ceil(7 * quickest * 1.05)), 96)
    ratios = []
    for low, high in [(0, len(spectrum)), *octaves]:
        length = 2 * fft.next_fast_len(-(-(max(high - low, bins) + bins) // 2), real=True)
        power = np.abs(fft.ifft(spectrum[low:high], length)) ** 2
        power = np.minimum(power, 16 * power.mean())
        depths = _amplitudes(power)[:bins] / power.mean()
        ratios.append(depths / np.maximum(_floor(depths, 96), 0.016))
    return ratios


def _off_multiple(places, base):
    return np.abs(places - np.maximum(np.round(places / base), 1) * base)


def _off_mains(places, seconds):
    return np.minimum(_off_multiple(places, 50 * seconds), _off_multiple(places, 60 * seconds))


def _turns(spectra, stated, seconds):
    places, strengths = [], []
    for ratios in spectra:
        peaks = signal.find_peaks(ratios[: int(8.5 * stated) + 1], height=4)[0]
        below, height, above = ratios[peaks - 1], ratios[peaks], ratios[peaks + 1]
        places.append(peaks + 2 * (above - below) / (below + 2 * height + above))
        strengths.append(np.minimum((height - 4) / 6, 1))
    places, strengths = np.concatenate(places), np.concatenate(strengths)
    harmonics = np.maximum(np.round(places / stated), 1)
    errors = 0.2 + 0.001 * places
    usable = (np.abs(places / harmonics - stated) <= 0.03 * stated + 0.2) & (_off_mains(places, seconds) > errors)
    best_support, turns = 0.55, stated
    for proposed in (places / harmonics)[usable]:
        agree = usable & (np.abs(places - harmonics * proposed) < errors)
        support = sum(strengths[agree & (harmonics == each)].max() / each for each in np.unique(harmonics[agree]))
        if support > best_support:
            best_support = support
            turns = np.average((places / harmonics)[agree], weights=(strengths * harmonics)[agree] ** 2)
    return turns


def _score(spectra, rate, sideband, turns, seconds):
    steps = int(np.ceil(0.02 * rate / 0.08))
    places = np.outer(np.arange(1, 8), rate * np.linspace(0.98, 1.02, 2 * steps + 1))

    def is_free(places):
        return np.minimum(_off_multiple(places, turns), _off_mains(places, seconds)) > 1.75 + 0.002 * places

    places = np.sort(np.where(is_free(places), places, np.inf), axis=0)[:4]
    places = places[:, np.isfinite(places[3])]
    sidebands = np.array([places[:2] - sideband, places[:2] + sideband])
    sidebands[~is_free(sidebands)] = -1  # outside the spectrum, where the height is the floor's
    best = 0.0
    for ratios in spectra if places.size else ():
        bins = np.arange(len(ratios))
        heights = np.interp(places, bins, ratios, 1, 1)
        if sideband:
            lower, upper = np.interp(sidebands, bins, ratios, 1, 1)
            heights = np.vstack([heights, np.sqrt((lower**2 + upper**2) / 2)])
        best = max(best, heights.prod(axis=0).max() ** (1 / len(heights)))
    return best
