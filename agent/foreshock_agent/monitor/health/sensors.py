"""Whether the monitor can see, kept apart from what it sees. The health is asked at every row, so kernels judge it."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Fault, Health
from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.jit import kernel, specialised
from foreshock_kernels.records import MONITORED, SENSOR, SETTLING, STATE, STOPPED, TRACK, Memory
from foreshock_kernels.validation import HELD_INTERVALS

# A sensor leaves the score at once, but is reported only when its trouble has lasted this long.
REPORT_AFTER_ROWS = 10

# The kernels' codes for a sensor's fault, and for the health.
_SOUND, _SILENT, _BAD, _STUCK = range(4)
_FAULTS: dict[int, Fault] = {_SILENT: "silent", _BAD: "bad", _STUCK: "stuck"}
_OK, _OUT_OF_RANGE, _WARMING_UP, _UNKNOWN_REGIME, _SETTLING, _STOPPED, _SENSOR_FAULT = range(7)
_HEALTHS: tuple[Health, ...] = (
    "ok",
    "out_of_range",
    "warming_up",
    "unknown_regime",
    "settling",
    "stopped",
    "sensor_fault",
)


def scored_health(bundle: Bundle, memory: Memory) -> Health:
    """The most serious of the conditions that hold, while rows arrive."""
    has_running = bundle.spec.columns.running is not None
    code = _compiled().health(memory.state, memory.tracks, bundle.kernel_model.sensors, memory.features, has_running)
    return _HEALTHS[code]


def sensor_faults(bundle: Bundle, memory: Memory) -> dict[str, Fault]:
    """By name, with that of the running signal first."""
    sensors = bundle.spec.sensors
    running = bundle.spec.columns.running
    codes = np.empty(len(sensors), np.int64)
    running_code = _compiled().faults(memory.state, memory.tracks, bundle.kernel_model.sensors, codes)
    faults = {running.column: _FAULTS[running_code]} if running and running_code else {}
    for j in codes.nonzero()[0].tolist():
        faults[sensors[j].name] = _FAULTS[codes.item(j)]
    return faults


def out_of_range(bundle: Bundle, memory: Memory) -> tuple[str, ...]:
    """The sensors that have left the range seen in training."""
    if memory.state[0]["phase"] != MONITORED:
        return ()
    (lasting,) = (memory.tracks["outside"] >= REPORT_AFTER_ROWS).nonzero()
    usable = memory.tracks["usable"]
    return tuple(bundle.spec.sensors[j].name for j in lasting.tolist() if usable[j])


class _Kernels(NamedTuple):
    health: Callable[[Records, Records, Records, Floats, bool], int]
    faults: Callable[[Records, Records, Records, Ints], int]


@cache
def _compiled() -> _Kernels:
    tables = np.zeros(1, STATE), np.zeros(1, TRACK), np.zeros(1, SENSOR)
    health = specialised(_health, *tables, np.zeros((1, 1)), False)
    return _Kernels(health, specialised(_faults, *tables, np.zeros(1, np.int64)))


@kernel
def _health(states: Records, tracks: Records, sensors: Records, features: Floats, has_running: bool) -> int:
    state = states[0]
    if has_running and _running_fault(state) != _SOUND:
        return _SENSOR_FAULT
    is_warm = False
    is_outside = False
    for j in range(tracks.size):
        if _sensor_fault(state, tracks[j], sensors[j]) != _SOUND:
            return _SENSOR_FAULT
        is_warm |= not math.isnan(features[0, j])
        is_outside |= tracks[j].usable and tracks[j].outside >= REPORT_AFTER_ROWS
    if state.phase != MONITORED:
        return _SETTLING if state.phase == SETTLING else _STOPPED
    if state.unknown_regime:
        return _UNKNOWN_REGIME
    if not is_warm:
        return _WARMING_UP
    return _OUT_OF_RANGE if is_outside else _OK


@kernel
def _faults(states: Records, tracks: Records, sensors: Records, codes: Ints) -> int:
    """Write each sensor's fault into `codes`, and give that of the running signal."""
    for j in range(tracks.size):
        codes[j] = _sensor_fault(states[0], tracks[j], sensors[j])
    return _running_fault(states[0])


@kernel
def _running_fault(state: Any) -> int:
    if state.overruled:
        return _STUCK
    return _SILENT if not state.running_heard and state.rows >= REPORT_AFTER_ROWS else _SOUND


@kernel
def _sensor_fault(state: Any, track: Any, sensor: Any) -> int:
    if state.phase >= STOPPED:
        return _SOUND
    is_lost = not track.usable and track.missed > max(sensor.hold, HELD_INTERVALS * track.interval)
    if track.intermittent or is_lost:
        return _BAD if track.bad else _SILENT
    if not track.usable and state.phase == MONITORED and track.repeats >= max(sensor.stuck_after, REPORT_AFTER_ROWS):
        return _STUCK
    return _SOUND
