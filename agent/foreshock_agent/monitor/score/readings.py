"""Each sensor beside its expected value and its band, in its own units."""

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Reading
from foreshock_agent.messages.values import known
from foreshock_kernels.arrays import Floats
from foreshock_kernels.records import MONITORED, Memory, Model

# As on a control chart. The band is for single readings; a lasting distance alarms well inside it.
BAND_DEVIATIONS = 3.0


def bands(model: Model, memory: Memory) -> Floats:
    """[sensor, value or expected or low or high], NaN where not known."""
    table: Floats = stacked_bands(model, stacked(memory))[0]
    return table


def stacked(memory: Memory) -> Memory:
    """As a stack of one: in stacked memories, each array has a first axis more."""
    return Memory._make(part[None] for part in memory)


def stacked_bands(model: Model, memories: Memory) -> Floats:
    state, tracks, sensors = memories.state, memories.tracks, model.sensors
    mean, scale = model.scaling[state["regime"][:, 0]].swapaxes(0, 1)
    hidden = np.maximum(tracks["live_noise"] - sensors["noise"] ** 2, 0.0) / 2
    reach = scale * (BAND_DEVIATIONS * sensors["deviation"] * np.sqrt(1 + hidden) + tracks["margin"])
    expected = mean + scale * (tracks["expected"] + sensors["deviation"] * tracks["offset"])
    judged = (state["phase"] == MONITORED) & (state["unknown_regime"] == 0) & (state["regime_wait"] == 0)
    expected = np.where(judged & ~sensors["condition"], expected, np.nan)
    value = np.where(tracks["missed"] <= sensors["hold"], tracks["value"], np.nan)
    return np.stack([value, expected, expected - reach, expected + reach], axis=2)


def readings(bundle: Bundle, memory: Memory) -> dict[str, Reading]:
    by_name = {}
    for sensor, row in zip(bundle.spec.sensors, bands(bundle.kernel_model, memory).tolist(), strict=True):
        value, expected, low, high = map(known, row)
        by_name[sensor.name] = Reading(value, expected, low, high)
    return by_name
