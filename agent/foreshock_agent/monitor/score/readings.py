"""What is published of each sensor: its reading beside its band, and whether it is dulled."""

import math

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Reading
from foreshock_agent.messages.values import known
from foreshock_agent.monitor.score.compiled import compiled_kernels
from foreshock_kernels.arrays import Floats, Records
from foreshock_kernels.readings import READING
from foreshock_kernels.records import Memory


def bands(bundle: Bundle, states: Records, tracks: Records) -> Floats:
    """[row, sensor, value or expected or low or high], NaN where not known. Each row has a state, and its tracks."""
    model = bundle.kernel_model
    table = np.empty((len(states), len(model.sensors), len(READING)))
    compiled_kernels(bundle).fill_readings(model.sensors, model.scaling, states, tracks, table)
    return table


def readings(bundle: Bundle, memory: Memory) -> dict[str, Reading]:
    (table,) = bands(bundle, memory.state, memory.tracks).tolist()
    by_name = {}
    for sensor, line in zip(bundle.spec.sensors, table, strict=True):
        value, expected, low, high = map(known, line)
        by_name[sensor.name] = Reading(value, expected, low, high)
    return by_name


def dulled_sensors(bundle: Bundle, memory: Memory) -> dict[str, float | None]:
    """The least step that each would now tell of, in its units, to two digits. None if that is more than its range."""
    if not memory.state["is_dulled"].item():
        return {}
    steps = np.empty(len(memory.tracks))
    compiled_kernels(bundle).fill_dulled_steps(bundle.kernel_model, memory, steps)
    dulled: dict[str, float | None] = {}
    for sensor, step in zip(bundle.spec.sensors, steps.tolist(), strict=True):
        if step:
            dulled[sensor.name] = None if math.isinf(step) else float(f"{step:.2g}")
    return dulled
