"""What the scorer cannot see, though rows arrive, as sentences like those of `diagnosis`."""

import numpy as np

from foreshock_agent.bundle.spec import Spec
from foreshock_agent.monitor.align.aligner import Aligner
from foreshock_agent.monitor.health.diagnosis import listed
from foreshock_kernels.arrays import Flags
from foreshock_kernels.records import DOWN, MONITORED, STOPPED, Memory

STALE_STATE_ROWS = 30  # a stop that is not told again for so long is sent only on change, so its end can be lost


def blind_spots(spec: Spec, memory: Memory, rows: Aligner) -> list[str]:
    state, tracks, found = memory.state[0], memory.tracks, []

    def names(chosen: Flags) -> str:
        return listed(spec.sensors[j].name for j in np.flatnonzero(chosen).tolist())

    if state["phase"] >= STOPPED:
        return _stale_stop(spec, memory, rows)
    if state["overruled"] and spec.columns.running:
        found.append(
            f"{spec.columns.running.column!r} says stopped, but the sensors run, so the machine is watched. "
            "A message may have been lost: have the gateway repeat that signal."
        )
    if state["slowed"] and tracks["interval"].any():
        found.append(
            f"Samples of {names(tracks['interval'] > 0)} come more seldom than in training, so a fault there must be "
            "larger or last longer, and a change of noise goes unseen. Send them more often, or train again."
        )
    if state["unknown_regime"]:
        found.append("The regime is none of those trained, so only sudden changes are seen. Train with it included.")
    if state["phase"] == MONITORED and state["unseen"] and (lost := tracks["implicated"] & ~tracks["usable"]).any():
        found.append(
            f"The alarm stands, as {names(lost)} showed the fault and can no longer be read. "
            "Check whether the instrument has reached the end of its range."
        )
    return found


def _stale_stop(spec: Spec, memory: Memory, rows: Aligner) -> list[str]:
    """All sensors are in their running range, but for one that may have a fault."""
    tracks, running = memory.tracks, spec.columns.running
    if memory.state[0]["phase"] == DOWN:
        name, column = spec.failure_column, -1
    elif running:
        name, column = running.column, len(spec.input_columns) - 1
    else:
        return []
    is_stale = rows.rows_since_heard(column) > STALE_STATE_ROWS
    low, high = np.array([(sensor.low, sensor.high) for sensor in spec.sensors]).T
    unlike = int(((tracks["value"] < low) | (tracks["value"] > high) | ~tracks["usable"]).sum())
    if not is_stale or unlike > min(1, (len(tracks) - 1) // 2):
        return []
    return [
        f"Nothing is watched, as {name!r} last said that the machine had stopped, though the sensors read as when it "
        "runs. If a message was lost, have the gateway repeat that signal."
    ]
