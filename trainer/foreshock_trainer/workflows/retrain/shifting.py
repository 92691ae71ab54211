"""Adding to a history's readings, in such a way that training still takes each sensor for what it is."""

import dataclasses

import numpy as np

from foreshock_agent.bundle.conversions import HOUR
from foreshock_agent.bundle.spec import Conversions
from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.conversion import TURN
from foreshock_trainer.data.history import History

_DIGITS = 10  # so that equal readings stay equal


def shifted(history: History, shifts: Floats, is_running: Flags, conversions: Conversions) -> History:
    """With `shifts` added while the machine runs. They are [row, column], or one for each column.

    An error code stays as it is, a meter's shift is one of its rate, and an angle stays within its turn.
    """
    shifts = np.broadcast_to(shifts, history.values.shape)
    columns = np.flatnonzero(shifts.any(axis=0))
    if not len(columns):
        return history
    values = history.values.copy()
    for column in columns:
        name, readings = history.columns[column], history.values[:, column]
        is_reading = ~np.isnan(readings) & ~np.isin(readings, conversions.codes.get(name, ()))
        if name in conversions.counters:
            rates = (shifts[:, column] * is_running)[is_reading]
            times = history.times[is_reading] / (HOUR if history.clock == "utc" else 1.0)
            values[is_reading, column] = _meter(readings[is_reading], rates, times)
            continue
        rows = is_reading & is_running
        moved = _plain(readings[rows], shifts[rows, column])
        if name in conversions.angles:
            lowest = -TURN / 2 if (readings[rows] < 0).any() else 0.0
            moved = (moved - lowest) % TURN + lowest
        values[rows, column] = moved
    return dataclasses.replace(history, values=values)


def _plain(readings: Floats, shifts: Floats) -> Floats:
    """A sensor keeps its resolution, and a repeated reading stays one.

    Training learns from both when a sensor is stuck, and whether its history was compressed.
    """
    steps = np.diff(np.unique(readings))
    resolution = steps.min(initial=np.inf)
    in_resolutions = steps / resolution
    if len(steps) > 1 and np.allclose(in_resolutions, in_resolutions.round(), atol=0.01):
        shifts = np.round(shifts / resolution) * resolution
    is_new = np.diff(readings, prepend=np.nan) != 0
    last_new = np.maximum.accumulate(np.where(is_new, np.arange(len(readings)), 0))
    return np.round(readings + shifts[last_new], _DIGITS)


def _meter(totals: Floats, rates: Floats, times: Floats) -> Floats:
    """It still only counts up. Where it was reset, it now goes on at its usual rate."""
    if len(totals) < 2:
        return totals
    rises = np.diff(totals)
    rises[rises < 0] = np.median(rises)
    rises += rates[1:] * np.diff(times).clip(min=0)
    counted: Floats = totals[0] + np.append(0.0, np.cumsum(rises.clip(min=0)))
    return counted
