"""Whether the monitor can see, kept apart from what it sees."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.messages.asset import Fault, Health
from foreshock_kernels.arrays import Floats, Records
from foreshock_kernels.jit import kernel, specialised
from foreshock_kernels.records import DOWN, MONITORED, SETTLING, STATE, STOPPED, TRACK, Memory
from foreshock_kernels.validation import HELD_INTERVALS

# A sensor leaves the score at once, but is reported only when its trouble has lasted this long.
REPORT_AFTER_ROWS = 10
_PHASE_HEALTH: dict[int, Health] = {DOWN: "stopped", STOPPED: "stopped", SETTLING: "settling"}


def sensor_faults(bundle: Bundle, memory: Memory) -> dict[str, Fault]:
    tracks, state, running = memory.tracks, memory.state[0], bundle.spec.columns.running
    phase = state["phase"]
    faults: dict[str, Fault] = {}
    if running and not state["running_heard"] and state["rows"] >= REPORT_AFTER_ROWS:
        faults[running.column] = "silent"
    if running and state["overruled"]:
        faults[running.column] = "stuck"
    if phase >= STOPPED or health_key(memory) >= 0 or not (state["rows"] or tracks["missed"].any()):
        return faults
    for j in np.flatnonzero(~tracks["usable"] | tracks["intermittent"]).tolist():
        sensor, track = bundle.spec.sensors[j], tracks[j]
        if track["intermittent"] or track["missed"] > max(sensor.hold_rows, HELD_INTERVALS * track["interval"]):
            faults[sensor.name] = "bad" if track["bad"] else "silent"
        elif phase == MONITORED and track["repeats"] >= max(sensor.stuck_rows, REPORT_AFTER_ROWS):
            faults[sensor.name] = "stuck"
    return faults


def out_of_range(bundle: Bundle, memory: Memory) -> tuple[str, ...]:
    """The sensors that have left the range seen in training."""
    if health_key(memory) >= 0 or memory.state[0]["phase"] != MONITORED:
        return ()
    lasting = np.flatnonzero((memory.tracks["outside"] >= REPORT_AFTER_ROWS) & memory.tracks["usable"])
    return tuple(bundle.spec.sensors[j].name for j in lasting.tolist())


def overall_health(memory: Memory, silent: bool, faulty: bool, outside: bool) -> Health:
    """The most serious of the conditions that hold."""
    state = memory.state[0]
    if silent:
        return "no_data"
    if faulty:
        return "sensor_fault"
    if state["phase"] != MONITORED:
        return _PHASE_HEALTH[state["phase"]]
    if state["unknown_regime"]:
        return "unknown_regime"
    if all(map(math.isnan, memory.features[0].tolist())):
        return "warming_up"
    return "out_of_range" if outside else "ok"


def health_key(memory: Memory) -> int:
    """Equal for two moments at which the functions above give the same health; negative if only they can tell.

    It is far quicker than they are, and so must cover every field that they read.
    """
    return _compiled_key()(memory.state, memory.tracks, memory.features)


@cache
def _compiled_key() -> Callable[[Records, Records, Floats], int]:
    return specialised(_key, np.zeros(1, STATE), np.zeros(1, TRACK), np.zeros((1, 1)))


@kernel
def _key(states: Records, tracks: Records, features: Floats) -> int:
    state, is_warm = states[0], False
    for j in range(tracks.size):
        sound = tracks[j].usable and not tracks[j].intermittent and tracks[j].outside < REPORT_AFTER_ROWS
        if state.phase < STOPPED and not sound:
            return -1
        is_warm |= not math.isnan(features[0, j])
    lacks_running = state.overruled or (not state.running_heard and state.rows >= REPORT_AFTER_ROWS)
    return int(8 * state.phase + 4 * state.unknown_regime + 2 * lacks_running + is_warm)
