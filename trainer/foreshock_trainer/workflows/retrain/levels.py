"""Accepted levels and repairs: the rows before one are moved to the level after it, so that all of them still teach."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foreshock_agent.bundle import Bundle
from foreshock_console.onset import MIN_POINTS
from foreshock_kernels.arrays import Floats, Ints
from foreshock_kernels.isolation import SCRATCH_ROWS, fault_directions, isolate
from foreshock_trainer.data.dataset.timeline import Timeline, to_timeline
from foreshock_trainer.data.history import History
from foreshock_trainer.workflows.retrain.distances import distances_at, median_known, steady_until

LEAST_MOVE = 0.75  # in deviations: two healthy periods differ by nearly as much
MOST_ROUNDS = 12  # each moves one sensor
_POINTS = 200  # for a level


@dataclass(frozen=True)
class Move:
    """After `time`, the sensor's normal level is higher by `size`."""

    time: float
    sensor: str
    size: float


def find_moves(bundle: Bundle, history: History, resets: Sequence[int]) -> list[Move]:
    """`resets` are the rows of the history's timeline after which levels were accepted or a repair was reported."""
    timeline, moves = to_timeline(history, bundle.spec), list[Move]()
    bounds = [-1, *resets, len(timeline) - 1]
    for earlier, reset, later in zip(bounds, bounds[1:], bounds[2:], strict=False):
        before = _steady_rows(bundle, timeline, earlier + 1, reset)
        after = _steady_rows(bundle, timeline, reset + 1, later)
        if min(len(before), len(after)) >= MIN_POINTS:
            time = float(timeline.times[reset])
            sizes = _sizes(bundle, timeline, reset, before, after[: max(len(after) // 2, MIN_POINTS)])
            moves += [Move(time, bundle.spec.sensor_names[j], float(sizes[j])) for j in np.flatnonzero(sizes)]
    return moves


def at_level_of(time: float, history: History, moves: Sequence[Move]) -> History:
    """The history as it would have been, had the levels of that time always held."""
    if not moves:
        return history
    values = history.values.copy()
    for move in moves:
        earlier = history.times <= move.time
        values[:, history.columns.index(move.sensor)] += move.size * (earlier if move.time < time else earlier - 1.0)
    return dataclasses.replace(history, values=values)


def _steady_rows(bundle: Bundle, timeline: Timeline, first: int, last: int) -> Ints:
    """A sample of these rows, up to where a sensor left the level at which they began."""
    if last < first:
        return np.zeros(0, np.int64)
    return np.unique(np.linspace(first, steady_until(bundle, timeline, first, last), _POINTS).astype(np.int64))


def _sizes(bundle: Bundle, timeline: Timeline, reset: int, before: Ints, after: Ints) -> Floats:
    """One sensor at a time, since moving a sensor also mends the expected values of those that it helps to predict."""
    timeline = dataclasses.replace(timeline, rows=timeline.rows.copy())
    sizes, deviation = np.zeros(len(bundle.spec.sensors)), sensor_deviations(bundle)
    for _ in range(MOST_ROUNDS):
        seen = distances_at(bundle, timeline, np.r_[before, after])
        gap = median_known(seen.in_units[len(before) :]) - median_known(seen.in_units[: len(before)])
        sources = np.nan_to_num(gap / deviation)
        if bundle.spec.expected.lag_rows:  # else no sensor is expected from another
            units, scratch = np.where(np.isnan(gap), np.nan, 1.0), np.empty((SCRATCH_ROWS, len(gap)))
            isolate(fault_directions(bundle.kernel_model), units, sources, scratch)
        sensor = int(np.abs(sources).argmax())
        if abs(sources[sensor]) < LEAST_MOVE / (3 if sizes[sensor] else 1):
            break
        sizes[sensor] += sources[sensor] * deviation[sensor]
        timeline.rows[: reset + 1, sensor] += sources[sensor] * deviation[sensor]
    return np.where(np.abs(sizes) >= LEAST_MOVE * deviation, sizes, 0.0)


def sensor_deviations(bundle: Bundle) -> Floats:
    """Each sensor's healthy deviation from its expected value, in its own units."""
    model = bundle.kernel_model
    deviations: Floats = model.sensors["deviation"] * model.scaling[:, 1].mean(axis=0)
    return deviations
