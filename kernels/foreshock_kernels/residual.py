"""Residuals: how far each sensor is from its expected value, in units of its healthy deviation."""

import math
from typing import Any

from foreshock_kernels.jit import stage
from foreshock_kernels.records import ACCEPT, MONITORED, Memory, Model

# The lesser of two successive squared movements of white noise is this share of their mean.
_LESSER_MOVEMENT = 0.43
# The live noise is believed quickly when it rises, and slowly when it falls.
_RISING_ROWS, _FALLING_ROWS = 8.0, 100.0


@stage
def take_residuals(model: Model, memory: Memory) -> None:
    """r = (x - expected) / deviation, of which only the part beyond the margin counts."""
    state, settings = memory.state[0], model.settings[0]
    relearns_all = state.reset >= ACCEPT and not settings.keeps_baseline
    for j in range(model.sensors.size):
        sensor, track = model.sensors[j], memory.tracks[j]
        track.before_previous = track.previous
        track.previous = track.residual
        track.good_rows = track.good_rows + 1 if track.usable and state.regime_wait == 0 else 0
        if sensor.first_term == sensor.last_term:
            track.expected = sensor.intercept
        residual = (track.scaled - track.expected) / sensor.deviation
        margin = track.margin / sensor.deviation
        if relearns_all:
            track.offset = residual
            track.offset_rows = 0
            track.learning = True
        if track.learning and track.good_rows and state.phase == MONITORED and not _is_in_alarm(memory, j):
            _learn_normal(settings, sensor, track, residual)
        track.residual = min(max(track.offset, residual - margin), residual + margin)
        if sensor.compressed and track.good_rows > 1 and track.missed == 0:
            _follow_live_noise(track)


@stage
def _is_in_alarm(memory: Memory, j: int) -> bool:
    return bool(memory.findings[j].severity if memory.findings.size else memory.alarm[0].standing)


@stage
def _learn_normal(settings: Any, sensor: Any, track: Any, residual: float) -> None:
    """Once a level is accepted, offset = mean r. Once noise is, accepted noise = mean (movement of r / noise)^2."""
    track.offset_rows += 1
    track.offset += (residual - track.offset) / track.offset_rows
    track.learning = track.offset_rows < settings.offset_rows
    if track.learns_noise and track.good_rows > 1:
        movement = ((residual - track.previous) / sensor.noise) ** 2
        track.accepted_noise += (movement - track.accepted_noise) / track.offset_rows
    track.learns_noise &= track.learning


@stage
def _follow_live_noise(track: Any) -> None:
    """A step is one large movement, where noise is one after another. So it takes the lesser of the last two."""
    movement = (track.residual - track.previous) ** 2
    surplus = min(movement, track.movement) / _LESSER_MOVEMENT - track.live_noise
    track.live_noise += surplus / (_RISING_ROWS if surplus > 0.0 else _FALLING_ROWS)
    track.movement = movement


@stage
def unlearnt_noise(model: Model, memory: Memory, j: int) -> float:
    """The deviation of white noise that the bands do not hold: what a compressed history hid, or what was accepted."""
    trained, track = model.sensors[j].noise ** 2, memory.tracks[j]
    movement = max(track.live_noise, track.accepted_noise * trained)
    return math.sqrt(max(movement - trained, 0.0) / 2)
