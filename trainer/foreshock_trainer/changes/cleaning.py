"""Make a series fit to search: no gaps, no spikes, and each sensor in units of its own noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from foreshock_kernels.arrays import Floats, Ints

# A normal variable's standard deviation over its median absolute value.
MEDIAN_TO_SIGMA = 1.4826

_SPIKE_MOVES = 3.0
_NOISELESS = 1e-3
_FEWEST_ROUTINE_MOVES = 8
_LONGEST_ROUTINE_HOLD = 30


@dataclass(frozen=True)
class Series:
    """The `columns` that vary, each centred and divided by its `scale`, the usual move from row to row.

    `resolution` is the routine jump of a coarse or slowly sampled sensor, in those units, and else 0.
    """

    values: Floats
    columns: Ints
    scale: Floats
    resolution: Floats


def interpolate(values: Floats) -> Floats:
    """A copy with missing cells filled linearly. A column with no reading becomes zeros."""
    filled = np.array(values, dtype=float, order="F")
    if filled.ndim != 2:
        raise ValueError("values must be rows by columns")
    for column in filled.T:
        known = np.isfinite(column)
        if not known.any():
            column[:] = 0.0
        elif not known.all():
            column[~known] = np.interp(np.flatnonzero(~known), np.flatnonzero(known), column[known])
    return filled


def clean(values: Floats, window: int) -> Series:
    filled = interpolate(values)
    columns = np.flatnonzero(np.ptp(filled, axis=0) > 1e-12 * np.abs(filled).max(axis=0))
    cleaned = np.empty((len(filled), len(columns)), order="F")
    scale, resolution = np.empty((2, len(columns)))
    for index, column in enumerate(columns):
        readings = values[np.isfinite(values[:, column]), column]
        moves = np.abs(np.diff(readings))
        resolution[index] = _routine_jump(moves)
        scale[index] = max(np.median(moves), resolution[index]) or _NOISELESS * moves.max()
        scaled = (filled[:, column] - readings.mean()) / scale[index]
        cleaned[:, index] = _without_spikes(scaled, window)
    return Series(cleaned, columns, scale, resolution / scale)


def _routine_jump(moves: Floats) -> float:
    """The usual jump of a sensor that mostly holds its value, if it jumps often or always by one quantum."""
    jumps = moves[moves > 0]
    if not _FEWEST_ROUTINE_MOVES <= len(jumps) <= len(moves) / 2:
        return 0.0
    usual = float(np.median(jumps))
    often = len(jumps) * _LONGEST_ROUTINE_HOLD > len(moves)
    return usual if often or usual < 1.01 * jumps.min() else 0.0


def _without_spikes(column: Floats, window: int) -> Floats:
    """Pull in excursions of up to `window` rows. A running median follows a step, so steps stay sharp."""
    level = median_filter(column, 2 * window + 1, mode="mirror")
    clipped: Floats = np.clip(column, level - _SPIKE_MOVES, level + _SPIKE_MOVES)
    return clipped
