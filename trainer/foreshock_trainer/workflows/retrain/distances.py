"""How far one machine's sensors were from what a bundle expects, and how one's distance drags the others'."""

from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_kernels.records import MONITORED, SETTLING, Model
from foreshock_trainer.data.dataset.cycles import find_cycles
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.scanning.runs import trace_machine, tracks_at

# In deviations. An expected value that may be further wrong than this is a guess at a load that was never seen.
_MOST_MARGIN = 0.25
_CELLS_AT_ONCE = 20_000_000  # bounds the memory that a pass takes


@dataclass(frozen=True)
class MachineRows:
    """What the machine was doing at each row of its timeline."""

    is_running: Flags
    is_judged: Flags  # monitored in a known regime, and not within the horizon before a failure
    has_known_conditions: Flags  # each is inside the range that the bundle was trained on
    regime: Ints


def machine_rows(bundle: Bundle, timeline: Timeline) -> MachineRows:
    trace = trace_machine(bundle.spec, timeline)
    is_doomed = find_cycles(bundle.spec, timeline, trace).doomed
    is_outside = np.zeros(len(timeline), bool)
    for sensor in bundle.kernel_model.sensors:
        if sensor["condition"]:
            values = timeline.rows[:, sensor["column"]]
            is_outside |= (values < sensor["low"]) | (values > sensor["high"])
    return MachineRows(
        is_running=trace["phase"] <= SETTLING,
        is_judged=(trace["phase"] == MONITORED) & (trace["regime"] >= 0) & ~is_doomed,
        has_known_conditions=~is_outside,
        regime=np.maximum(trace["regime"], 0),
    )


def measure_distances(bundle: Bundle, timeline: Timeline, machine: MachineRows) -> tuple[Floats, Flags]:
    """[row, sensor]: (value - expected) / deviation or NaN, and whether the bundle knew what to expect there."""
    deviations = bundle.kernel_model.sensors["deviation"]
    distances = np.full((len(timeline), len(deviations)), np.nan)
    is_sure = np.zeros(distances.shape, bool)
    judged = np.flatnonzero(machine.is_judged)
    for rows in np.array_split(judged, 1 + distances.size // _CELLS_AT_ONCE):
        scaled, expected, margin = tracks_at(bundle.spec, timeline, rows, "scaled", "expected", "margin")
        distances[rows] = (scaled - expected) / deviations
        is_sure[rows] = margin <= _MOST_MARGIN * deviations
    return distances, is_sure & machine.has_known_conditions[:, None]


def lasting_drags(model: Model) -> Floats:
    """[source, target], in scaled units: what a lasting rise of one in the source adds to the target's distance."""
    sensors = model.sensors
    sources = np.repeat(np.arange(len(sensors)), sensors["last_drag"] - sensors["first_drag"])
    targets = model.drag_targets
    drags = np.zeros((len(sensors), len(sensors)))
    if len(targets):
        once_settled = model.drag_slopes[:, -2]
        drags[sources, targets] = once_settled * sensors["deviation"][targets] / sensors["deviation"][sources]
    drags[sensors["condition"]] = 0.0
    drags[:, sensors["condition"]] = 0.0
    return drags
