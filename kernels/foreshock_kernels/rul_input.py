"""What the RUL model is shown: block means of some sensors, and how far each has moved since the restart."""

import math

import numpy as np
from numpy.typing import NDArray

from foreshock_kernels.jit import kernel, stage
from foreshock_kernels.records import Memory, Model

# The RUL model sees scaled values up to this size.
RUL_INPUT_LIMIT = 20.0


@stage
def remember_for_rul(model: Model, memory: Memory) -> None:
    """Keep a ring of block means, and each sensor's mean over the cycle's first rows."""
    settings, state = model.settings[0], memory.state[0]
    if state.rul_block == settings.rul_stride or state.rul_steps == 0:
        state.rul_steps += 1
        state.rul_block = 0
    state.rul_block += 1
    state.cycle_rows += 1
    step = memory.rul_ring[(state.rul_steps - 1) % memory.rul_ring.shape[0]]
    count = model.rul_sensors.size
    for i in range(count):
        track = memory.tracks[model.rul_sensors[i]]
        value = min(max(track.scaled, -RUL_INPUT_LIMIT), RUL_INPUT_LIMIT)
        step[i] += (value - step[i]) / state.rul_block
        if state.cycle_rows <= settings.baseline_rows:
            track.baseline += (value - track.baseline) / state.cycle_rows
    score = 0.0 if math.isnan(state.score) else math.log1p(state.score)
    step[count] += (score - step[count]) / state.rul_block
    step[count + 1] = state.age
    step[count + 2] = state.recent_failures


@kernel
def fill_rul_window(model: Model, memory: Memory, window: NDArray[np.float32]) -> None:
    """[step, feature], oldest first: the ring's line, then each sensor less its baseline.

    A young cycle repeats its first step.
    """
    steps, ring_width = memory.rul_ring.shape
    oldest = memory.state[0].rul_steps - steps
    for step in range(steps):
        levels = memory.rul_ring[max(oldest + step, 0) % steps]
        for i in range(ring_width):
            window[step, i] = levels[i]
        for i in range(model.rul_sensors.size):
            window[step, ring_width + i] = levels[i] - memory.tracks[model.rul_sensors[i]].baseline
