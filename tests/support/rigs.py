"""Simulated machines drawn at random: any sampling rate, speed and bearing, with all that can pass for a defect."""

import math

import numpy as np

from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate

SAMPLE_RATES = (10_000, 12_800, 20_000, 25_600, 48_000, 64_000)
DEFECTS = ("outer_race", "inner_race", "ball", "cage")


def random_rig(seed, fault=None, level=1.0):
    """The samples, their rate, the stated rpm and the orders. `level` is the defect's RMS over the noise's."""
    random = np.random.default_rng(seed)

    def sometimes(share, low, high):
        return math.exp(random.uniform(math.log(low), math.log(high))) * (random.random() < share)

    sample_rate = float(random.choice(SAMPLE_RATES))
    machine = Machine(
        sample_rate=sample_rate,
        seconds=float(random.choice((1, 1, 2, 4))),
        shaft_rate=random.uniform(10, 60),
        wander=sometimes(0.5, 0.0002, 0.003),
        resonance=random.uniform(1_500, min(0.4 * sample_rate, 9_000)),
        unbalance=sometimes(1, 0.005, 0.5),
        misalignment=sometimes(0.7, 0.005, 0.2),
        teeth=int(random.integers(11, 60)),
        gear_mesh=sometimes(0.7, 0.02, 1),
        mains=random.choice((50, 60)) * random.uniform(0.999, 1.001),
        hum=sometimes(0.7, 0.005, 0.3),
        buzz=sometimes(0.2, 0.01, 0.1),
        knocks=sometimes(0.6, 0.01, 0.2),
        knock_rate=sometimes(1, 1, 30),
        rub=sometimes(0.25, 0.01, 0.1),
        vanes=int(random.integers(2, 9)),
        flow_noise=sometimes(0.25, 0.03, 0.2),
    )
    elements = int(random.integers(7, 17))
    ratio = random.uniform(1.5, 2.1) / elements  # an element's diameter over the pitch diameter
    cage = (1 - ratio) / 2
    outer, inner, ball = elements * cage, elements * (1 - cage), (1 - ratio**2) / (2 * ratio)
    slip = random.uniform(0.985, 1.005)
    orders = {
        "outer_race": (outer * slip, 0),
        "inner_race": (elements - outer * slip, 1),
        "ball": (2 * ball * slip, cage * slip),
        "cage": (cage * slip, 0),
    }
    defect = None
    if fault:
        order, load_order = orders[fault]
        defect = Defect(order, level * machine.noise, load_order, random.uniform(0.002, 0.015))
    stated_rpm = 60 * machine.shaft_rate * (1 + sometimes(0.5, 0.002, 0.025) * random.choice((-1, 1)))
    return simulate(machine, random, defect), sample_rate, stated_rpm, (outer, inner, ball, cage)
