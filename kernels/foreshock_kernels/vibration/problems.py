"""Why a waveform cannot be judged. Each of these is the sensor's or the recorder's fault, and never the machine's."""

import math

from foreshock_kernels.vibration.levels import Singles, count_equal, longest_run
from foreshock_kernels.vibration.lines import HARMONICS

LEAST_SAMPLES, LEAST_SECONDS = 256, 0.1  # a cycle at 10 Hz, where the velocity's band begins
LEAST_TURNS = 8  # with fewer, the shaft's own lines cover most of the spectrum
LARGEST_SAMPLE = 1e12  # past any converter's counts: such numbers are bytes read in the wrong encoding
STUCK_SHARE = 0.05  # of the waveform, at one value
CLIPPED_SHARE = 0.0005  # of the samples, at one end of the range. Fewer hardly change a feature
PILE_UP = 4  # times as many as at the next value. A coarsely rounded sine has up to 2.4 times


def sample_problem(samples: Singles, sample_rate: float) -> str | None:
    count = len(samples)
    if count < max(LEAST_SAMPLES, LEAST_SECONDS * sample_rate):
        needed = f"at least {LEAST_SAMPLES} samples and {LEAST_SECONDS:g} s"
        return f"too short: it has {count:,} samples, or {count / sample_rate:.2g} s. Record {needed}."
    lowest, highest = samples.min(), samples.max()
    if not (math.isfinite(lowest) and math.isfinite(highest)):
        return "not finite: some samples are missing, or are not numbers. Check the sensor and the recorder."
    if max(-lowest, highest) > LARGEST_SAMPLE:
        return "out of range: no sensor gives such numbers. Check the encoding and the scale."
    at_lowest, at_highest = count_equal(samples, lowest), count_equal(samples, highest)
    # Few waveforms have many samples at an end of their range, so the others are spared this closer look.
    if max(at_lowest, at_highest) > max(CLIPPED_SHARE * count, PILE_UP):
        between = samples[(samples > lowest) & (samples < highest)]
        if not len(between) or between.min() == between.max():
            return "flat: it has three values at most. Check the sensor, its cable and its power."
        is_top_cut = at_highest > PILE_UP * count_equal(between, between.max())
        is_bottom_cut = at_lowest > PILE_UP * count_equal(between, between.min())
        if is_top_cut or is_bottom_cut:
            share = (at_lowest + at_highest) / count
            return f"clipped: {share:.1%} of its samples are at the ends of its range. Give the input a wider range."
    if (run := longest_run(samples)) > max(STUCK_SHARE * count, LEAST_SAMPLES / 4):
        return (
            f"truncated: it stays at one value for {run / count:.0%} of its length. Check the cable and the recorder."
        )
    return None


def diagnosis_problem(sample_rate: float, seconds: float, rpm: float, highest_order: float) -> str | None:
    """A waveform with one of these has its levels, but no defect could show in it."""
    shaft_rate = rpm / 60
    if shaft_rate * seconds < LEAST_TURNS:
        needed = f"{LEAST_TURNS} turns of the shaft, or {LEAST_TURNS / shaft_rate:.2g} s"
        return f"too short to name a bearing's defect at {rpm:.0f} rpm. Record at least {needed}."
    least_rate = 2 * HARMONICS * highest_order * shaft_rate
    if sample_rate < least_rate:
        remedy = f"Sample at {least_rate:,.0f} Hz or more."
        return f"sampled too slowly to name this bearing's defects at {rpm:.0f} rpm. {remedy}"
    return None
