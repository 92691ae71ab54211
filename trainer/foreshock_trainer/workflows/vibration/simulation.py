"""A simulated accelerometer on a rotating machine, for the demo, the tests and the benchmark.

A defect is a train of blows whose spacing slips at random, each of which rings the housing.
"""

from dataclasses import dataclass

import numpy as np

from foreshock_kernels.arrays import Floats


@dataclass(frozen=True)
class Machine:
    """Rates are in Hz and levels in g. The level of a train of blows is its RMS, and that of a tone its amplitude."""

    sample_rate: float = 25_600.0
    seconds: float = 1.0
    shaft_rate: float = 24.7
    wander: float = 0.0  # how far the speed swings within the waveform, as a share of it
    noise: float = 0.05
    resonance: float = 3_400.0
    unbalance: float = 0.02  # at shaft speed
    misalignment: float = 0.005  # at twice shaft speed
    teeth: int = 23
    gear_mesh: float = 0.0
    mains: float = 50.0
    hum: float = 0.0
    buzz: float = 0.0  # electrical spikes, at twice the mains frequency
    knocks: float = 0.0
    knock_rate: float = 3.0
    rub: float = 0.0  # a blow at each turn of the shaft, as from looseness or a chipped tooth
    vanes: int = 5
    flow_noise: float = 0.0  # a hiss that swells as each vane passes


@dataclass(frozen=True)
class Defect:
    order: float  # blows for each turn of the shaft
    level: float
    load_order: float = 0.0  # how often it passes through the load zone: 1 for an inner race, the cage's for a ball
    jitter: float = 0.005  # of the time between two blows


def simulate(machine: Machine, random: np.random.Generator, defect: Defect | None = None) -> Floats:
    count = round(machine.sample_rate * machine.seconds)
    time = np.arange(count) / machine.sample_rate
    swing = machine.wander * np.sin(2 * np.pi * (0.4 * time + random.random()))
    turns = np.cumsum(machine.shaft_rate * (1 + swing)) / machine.sample_rate + random.random()

    def tone(cycles: Floats, rate: float) -> Floats:
        is_sampled = rate < 0.45 * machine.sample_rate  # an anti-aliasing filter takes the rest
        return np.sin(2 * np.pi * (cycles + random.random())) * is_sampled

    def shaft_tone(order: int) -> Floats:
        return tone(order * turns, order * machine.shaft_rate)

    samples = machine.noise * random.standard_normal(count)
    samples += machine.unbalance * shaft_tone(1) + machine.misalignment * shaft_tone(2)
    eccentricity = 1 + 0.4 * shaft_tone(1) + 0.2 * shaft_tone(2)
    for harmonic in (1, 2, 3):
        samples += machine.gear_mesh / harmonic * eccentricity * shaft_tone(harmonic * machine.teeth)
    for harmonic in range(1, 8):
        samples += machine.hum / harmonic * tone(harmonic * machine.mains * time, harmonic * machine.mains)
    samples += machine.flow_noise * np.exp(shaft_tone(machine.vanes) - 1) * random.standard_normal(count)

    is_knock = random.random(count) < machine.knock_rate / machine.sample_rate
    samples += _ringing(is_knock * random.exponential(size=count), machine, machine.knocks)
    samples += _ringing(_blows(turns), machine, machine.rub)
    samples += _ringing(_blows(2 * machine.mains * time), machine, machine.buzz)
    if defect:
        samples += _ringing(_defect_blows(defect, turns, random), machine, defect.level)
    return samples


def _blows(cycles: Floats) -> Floats:
    """1 at each sample at which a cycle begins."""
    whole = np.floor(cycles)
    return (np.diff(whole, prepend=whole[0]) > 0).astype(np.float64)


def _defect_blows(defect: Defect, turns: Floats, random: np.random.Generator) -> Floats:
    cycles = defect.order * turns
    cycles_a_sample = (cycles[-1] - cycles[0]) / len(cycles)
    slip = np.cumsum(random.standard_normal(len(cycles))) * defect.jitter * np.sqrt(cycles_a_sample)
    load = np.exp(1.5 * np.cos(2 * np.pi * defect.load_order * turns))
    strength = 1 + 0.2 * random.standard_normal(len(cycles))
    blows: Floats = _blows(np.maximum.accumulate(cycles + slip)) * load * strength
    return blows


def _ringing(blows: Floats, machine: Machine, level: float) -> Floats:
    """The housing's answer: one resonance, with 5% of critical damping."""
    if not level or not blows.any():
        return np.zeros(len(blows))
    ratio = np.fft.rfftfreq(len(blows), 1 / machine.sample_rate) / machine.resonance
    response = ratio**2 / (1 - ratio**2 + 0.1j * ratio) / (1 + ratio**4)
    ringing = np.fft.irfft(np.fft.rfft(blows) * response, len(blows))
    scaled: Floats = ringing * level / ringing.std()
    return scaled
