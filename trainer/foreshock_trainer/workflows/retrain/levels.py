"""Accepted levels. The rows before one are moved to it, so that they still teach how the sensor follows load."""

from collections.abc import Sequence

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_agent.bundle.spec import AcceptedLevel
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.dataset.timeline import Timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.workflows.retrain.distances import lasting_drags
from foreshock_trainer.workflows.retrain.spans import Span


def accepted_levels(
    bundle: Bundle, timeline: Timeline, is_running: Flags, spans: Sequence[Span], departures: Floats
) -> list[AcceptedLevel]:
    """In order of time. Each is the sensor's departure just after its `accept`, less what was accepted before."""
    names, accepts = bundle.spec.sensor_names, [span for span in spans if span.kind == "new_level"]
    scales = bundle.kernel_model.scaling[:, 1].mean(axis=0)
    slopes = -lasting_drags(bundle.kernel_model) * scales / scales[:, None]  # of each target on each source, in units
    so_far, levels = np.zeros(len(names)), []
    for accept in accepts:
        rows = _rows_at_the_level(accept, spans, is_running)
        moved = np.median(departures[rows], axis=0) - so_far
        named = names.index(accept.sensors[0])
        sizes = {named: moved[named]}
        # A sensor that followed it, as its model expects, keeps its distance only if it moves too.
        named_too = {other.sensors[0] for other in accepts if other.first == accept.first}
        for target in np.flatnonzero(slopes[named]).tolist():
            following = slopes[named, target] * moved[named]
            if names[target] not in named_too and abs(moved[target] - following) < abs(following) / 2:
                sizes[target] = following
        for j, size in sizes.items():
            so_far[j] += size
            levels.append(AcceptedLevel(float(timeline.times[accept.first]), names[j], float(f"{size:.5g}")))
    return levels


def _rows_at_the_level(accept: Span, spans: Sequence[Span], is_running: Flags) -> list[int]:
    """Up to the sensor's next finding or answer. If the machine has not run since, the last row at which it did."""
    later = [span.first for span in spans if span.first > accept.first and accept.sensors[0] in span.sensors]
    stop = min([accept.last + 1, *later])
    running = np.flatnonzero(is_running[:stop])
    since = running[running >= accept.first]
    rows: list[int] = (since if len(since) else running[-1:]).tolist()
    return rows or [accept.first]


def shifts_to(levels: Sequence[AcceptedLevel], history: History) -> Floats:
    """[row, column]: what brings the rows from before each of these levels to it."""
    shifts = np.zeros(history.values.shape)
    for level in levels:
        if level.sensor in history.columns:
            shifts[history.times <= level.time, history.columns.index(level.sensor)] += level.size
    return shifts


def total_sizes(levels: Sequence[AcceptedLevel], history: History) -> Floats:
    """For each column."""
    totals = np.zeros(len(history.columns))
    for level in levels:
        if level.sensor in history.columns:
            totals[history.columns.index(level.sensor)] += level.size
    return totals
