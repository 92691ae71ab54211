"""Each sensor beside its expected value and its band, in its own units."""

import math
from typing import Any

from foreshock_kernels.arrays import Floats, Records
from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import MONITORED

READING = VALUE, EXPECTED, LOW, HIGH = range(4)
# As on a control chart. The band is for single readings; a lasting distance alarms well inside it.
BAND_DEVIATIONS = 3.0


@kernel
def fill_readings(sensors: Records, scaling: Floats, states: Records, tracks: Records, readings: Floats) -> None:
    """For a stack of rows, each with its state and then its tracks. `readings` is [row, sensor, READING].

    low, high = expected -+ (3 deviations, with any noise that a compressed history hid, + the margin)
    """
    for row in range(states.size):
        state = states[row]
        for j in range(sensors.size):
            sensor, track = sensors[j], tracks[row * sensors.size + j]
            hidden_variance = max(track.live_noise - sensor.noise**2, 0.0) / 2
            scaled_reach = BAND_DEVIATIONS * sensor.deviation * math.sqrt(1 + hidden_variance) + track.margin
            reach = scaling[state.regime, 1, j] * scaled_reach
            expected = expected_value(scaling, state, sensor, track, j)
            readings[row, j, VALUE] = held_value(sensor, track)
            readings[row, j, EXPECTED] = expected
            readings[row, j, LOW] = expected - reach
            readings[row, j, HIGH] = expected + reach


@stage
def held_value(sensor: Any, track: Any) -> float:
    """The last sample, or NaN once that is too old."""
    value: float = track.value
    return value if track.missed <= sensor.hold else math.nan


@stage
def expected_value(scaling: Floats, state: Any, sensor: Any, track: Any, j: int) -> float:
    """With any accepted offset. NaN for a condition, and while the machine is not judged."""
    is_judged = state.phase == MONITORED and not state.unknown_regime and not state.regime_wait
    if sensor.condition or not is_judged:
        return math.nan
    mean, scale = scaling[state.regime, 0, j], scaling[state.regime, 1, j]
    return float(mean + scale * (track.expected + sensor.deviation * track.offset))
