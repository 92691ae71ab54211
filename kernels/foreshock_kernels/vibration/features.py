"""One waveform's features and its verdict. The agent and `foreshock vibration` both call `analyse`."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from foreshock_kernels.vibration import lines
from foreshock_kernels.vibration.envelope import ENVELOPE_BLOCK, Envelopes, choose_bands, envelope_spectra
from foreshock_kernels.vibration.levels import Singles, moments
from foreshock_kernels.vibration.problems import LEAST_SAMPLES, diagnosis_problem, sample_problem
from foreshock_kernels.vibration.spectra import Spectrum, band_rms, hann_amplitudes, noise_floor, quick_length_within

STANDARD_GRAVITY = 9806.65  # in mm/s²
VELOCITY_BAND = (10.0, 1000.0)  # in Hz, as in ISO 20816
BANDS = {"band_low": (10.0, 500.0), "band_middle": (500.0, 2000.0), "band_high": (2000.0, math.inf)}
LINE_BINS = 2.0  # either side of a line, a Hann window's main lobe holds all of its power
PLAIN_REACH = 500.0  # in Hz: how far the envelope spectrum goes when no bearing says
LOWEST_BAND = 300.0  # in Hz: housings ring above this
BAND_LINES = 3  # a band must be as wide as so many lines of the quickest defect, for its envelope to show them
MOST_PEAKS = 256
# Over a longer time, slip and a wandering speed smear the lines. So a long waveform is cut into pieces of at least:
PIECE_SECONDS, PIECE_TURNS = 3.0, 50

DEFECTS = ("outer_race", "inner_race", "ball", "cage")
NAMING_SCORE = 3.0  # noise stays under this
CLEAR_SCORE = 4.0  # a crowded spectrum can reach this by chance, so a lower score must also stand out from the others:
NAMING_MARGIN = CLEAR_SCORE / NAMING_SCORE
CAGE_DISCOUNT = 3.0  # a damaged ball also shows at the cage's rate, so that needs more to be named

LEVEL_FEATURES = ("velocity_rms", "acceleration_rms", "peak", "crest_factor", "kurtosis", *BANDS)
SPEED_FEATURES = ("amplitude_1x", "amplitude_2x", "amplitude_3x")
SCORE_FEATURES = tuple(f"{defect}_score" for defect in DEFECTS)
FEATURES = (*LEVEL_FEATURES, *SPEED_FEATURES, *SCORE_FEATURES)


class Orders(NamedTuple):
    """A bearing's rates in turns of the shaft, or NaN. `ball` is the spin: a damaged ball strikes twice in each."""

    outer: float = math.nan
    inner: float = math.nan
    ball: float = math.nan
    cage: float = math.nan

    def of_defects(self) -> dict[str, float]:
        orders = zip(DEFECTS, (self.outer, self.inner, 2 * self.ball, self.cage), strict=True)
        return {defect: order for defect, order in orders if not math.isnan(order)}


@dataclass
class Analysis:
    """`features` has those of FEATURES that could be measured, and none if the waveform is unusable."""

    features: dict[str, float] = field(default_factory=dict)
    bearing: str = "none"
    problem: str | None = None
    rpm: float | None = None
    is_speed_seen: bool = False  # whether the spectrum shows the shaft, or `rpm` is only what was stated
    rates: dict[str, float] = field(default_factory=dict)  # in Hz: the shaft's and each defect's
    resolution: float = 0.0  # the Hz to a bin of both spectra
    spectrum: Singles | None = None  # amplitudes, in g
    envelope: Singles | None = None  # depths of modulation, in the band where the highest score is


def analyse(samples: Singles, sample_rate: float, rpm: float | None = None, orders: Orders | None = None) -> Analysis:
    """`samples` are accelerations in g."""
    with np.errstate(over="ignore"):
        samples = np.require(samples, np.float32, ["C", "A", "W"])  # one layout, so that each kernel compiles once
    if problem := sample_problem(samples, sample_rate):
        return Analysis(problem=problem)
    piece_seconds = max(PIECE_SECONDS, 60 * PIECE_TURNS / rpm) if rpm else math.inf
    piece_seconds = max(piece_seconds, LEAST_SAMPLES / sample_rate)
    pieces = np.array_split(samples, max(int(len(samples) / sample_rate / piece_seconds), 1))
    analysis = _joined([_analyse_piece(piece, sample_rate, rpm, orders) for piece in pieces])
    features = analysis.features | _time_features(samples)
    analysis.features = {name: features[name] for name in FEATURES if name in features}
    return analysis


def _time_features(samples: Singles) -> dict[str, float]:
    mean, variance, fourth_moment = moments(samples)
    rms = math.sqrt(variance)
    peak = max(float(samples.max()) - mean, mean - float(samples.min()))
    return {"acceleration_rms": rms, "peak": peak, "crest_factor": peak / rms, "kurtosis": fourth_moment / variance**2}


def _joined(pieces: list[Analysis]) -> Analysis:
    """The piece with the median score, and the RMS of all the pieces' levels."""

    def highest_score(piece: Analysis) -> float:
        return max(piece.features.get(name, 0.0) for name in SCORE_FEATURES)

    joined = sorted(pieces, key=highest_score)[(len(pieces) - 1) // 2]
    for name in joined.features.keys() - SCORE_FEATURES:
        levels = [piece.features[name] for piece in pieces if name in piece.features]
        joined.features[name] = math.hypot(*levels) / math.sqrt(len(levels))
    return joined


def _analyse_piece(samples: Singles, sample_rate: float, rpm: float | None, orders: Orders | None) -> Analysis:
    """All that comes of its spectra."""
    mean, variance, _ = moments(samples)
    rms = math.sqrt(variance) or 1.0
    length = quick_length_within(len(samples))
    seconds = length / sample_rate
    # At an RMS of 1, no power overflows or underflows, whatever the units.
    standardised = (samples[:length] - np.float32(mean)) / np.float32(rms)
    spectrum = np.fft.rfft(standardised, norm="forward").astype(np.complex64, copy=False)
    spectrum[0] = 0
    amplitudes = np.empty(len(spectrum) - 1, np.float32)
    hann_amplitudes(spectrum, 2 * rms, amplitudes)

    analysis = Analysis(resolution=1 / seconds, spectrum=amplitudes)
    low, high = VELOCITY_BAND
    analysis.features["velocity_rms"] = _velocity_rms(amplitudes, low * seconds, high * seconds + 0.5, seconds)
    for name, (low, high) in BANDS.items():
        analysis.features[name] = band_rms(amplitudes, low * seconds, min(high, sample_rate) * seconds, False)

    defect_orders = orders.of_defects() if orders and rpm else {}
    if rpm and defect_orders:
        analysis.problem = diagnosis_problem(sample_rate, seconds, rpm, max(defect_orders.values()))
    if analysis.problem:
        defect_orders = {}
    stated_turns = (rpm or 0.0) / 60 * seconds
    envelopes = _envelopes(spectrum, seconds, stated_turns, max(defect_orders.values(), default=0.0))
    analysis.envelope = envelopes.depths[0]
    if rpm:
        turns = _add_speed_features(analysis, amplitudes, envelopes, stated_turns, seconds)
        _add_scores(analysis, envelopes, defect_orders, turns, seconds)
    return analysis


def _velocity_rms(amplitudes: Singles, low: float, high: float, seconds: float) -> float:
    """In mm/s, between two bins. At f Hz, v = a / (2π f)."""
    return band_rms(amplitudes, low, high, True) * STANDARD_GRAVITY * seconds / (2 * math.pi)


def _envelopes(spectrum: Spectrum, seconds: float, turns: float, highest_order: float) -> Envelopes:
    if not highest_order:
        bins = min(math.ceil(PLAIN_REACH * seconds), len(spectrum))
        return envelope_spectra(spectrum, [(0, len(spectrum))], bins)
    quickest = highest_order * turns
    highest_line = lines.HIGHEST_HARMONIC * quickest * (1 + lines.SLIP + lines.SPEED_RANGE)
    bins = max(math.ceil(highest_line), ENVELOPE_BLOCK)
    bands = choose_bands(len(spectrum), max(BAND_LINES * quickest, LOWEST_BAND * seconds))
    return envelope_spectra(spectrum, bands, bins)


def _add_speed_features(
    analysis: Analysis, amplitudes: Singles, envelopes: Envelopes, stated_turns: float, seconds: float
) -> float:
    """Gives the turns that the shaft makes in the waveform, as the spectra show them or else as stated."""
    low_end = amplitudes[np.newaxis, : math.ceil((lines.SHAFT_HARMONICS + 1) * stated_turns) + ENVELOPE_BLOCK]
    floor = np.maximum(noise_floor(low_end, ENVELOPE_BLOCK), np.finfo(np.float32).tiny)
    peaks = np.empty((MOST_PEAKS, 3))
    count = 0
    for ratios in (np.divide(low_end, floor), envelopes.ratios):
        count = lines.find_shaft_peaks(ratios, stated_turns, seconds, peaks, count)
    turns = lines.best_supported_speed(peaks[:count])
    analysis.is_speed_seen = not math.isnan(turns)
    if not analysis.is_speed_seen:
        turns = stated_turns
    analysis.rpm = 60 * turns / seconds
    analysis.rates["shaft"] = turns / seconds
    for harmonic, name in enumerate(SPEED_FEATURES, 1):
        line = harmonic * turns
        if turns > LINE_BINS and line < len(amplitudes):
            analysis.features[name] = _velocity_rms(amplitudes, line - LINE_BINS, line + LINE_BINS, seconds)
    return turns


def _add_scores(
    analysis: Analysis, envelopes: Envelopes, orders: dict[str, float], turns: float, seconds: float
) -> None:
    load_zone_orders = {"inner_race": 1.0, "ball": orders.get("cage", 0.0)}
    places = np.empty(lines.HARMONICS)
    scores, bands = {}, {}
    for defect, order in orders.items():
        sideband = load_zone_orders.get(defect, 0.0) * turns
        score, rate, band = lines.comb_score(envelopes.ratios, order * turns, sideband, turns, seconds, places)
        scores[defect] = score / CAGE_DISCOUNT if defect == "cage" else score
        bands[defect] = band
        analysis.features[f"{defect}_score"] = scores[defect]
        analysis.rates[defect] = (rate if scores[defect] > NAMING_SCORE else order * turns) / seconds
    if scores:
        highest = max(scores, key=scores.__getitem__)
        analysis.envelope = envelopes.depths[bands[highest]]
        analysis.bearing = highest if _can_be_named(highest, scores) else "none"


def _can_be_named(defect: str, scores: dict[str, float]) -> bool:
    score = scores[defect]
    # The outer race's rate is a multiple of the cage's, so its lines prove nothing while the cage's stand higher.
    if defect == "outer_race" and scores.get("cage", 0.0) * CAGE_DISCOUNT > score:
        return False
    runner_up = max((scores[other] for other in scores if other != defect), default=0.0)
    return score > CLEAR_SCORE or score > max(NAMING_SCORE, NAMING_MARGIN * runner_up)
