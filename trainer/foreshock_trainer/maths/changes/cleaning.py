"""Make a series fit to search: no gaps, no spikes, and each sensor in units of its own noise."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from foreshock_kernels.arrays import Flags, Floats, Ints

# A normal variable's standard deviation over its median absolute value.
MEDIAN_TO_SIGMA = 1.4826

_SPIKE_MOVES = 3.0
# Larger moves, such as to a fault code of 1e38, would leave no digits for the noise.
_LARGEST_MOVE = 1e4
# The noise assumed in a sensor that is flat but for a few jumps, as a share of them.
_NOISELESS = 1e-3
_ROUNDING = 1e-12
# A sensor that mostly holds its value but jumps this often is coarse or slowly sampled.
# Its routine jumps go up to a multiple of its quantum, or of its usual update.
_FEWEST_ROUTINE_JUMPS = 12
_ROUTINE_QUANTA = 1.5
_ROUTINE_UPDATES = 6.5


@dataclass(frozen=True)
class Series:
    """The `columns` that vary, each starting from 0 and divided by its `scale`, its usual move in a row.

    `known` marks real readings. `routine_jump` is the most that a coarse or slowly sampled sensor jumps
    in ordinary running, in those units; for any other sensor it is 0.
    """

    values: Floats
    known: Flags
    columns: Ints
    scale: Floats
    routine_jump: Floats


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
    columns = np.flatnonzero(_differ(filled).any(axis=0))
    known = np.isfinite(values)[:, columns]
    cleaned = np.zeros(known.shape, order="F")
    scale, routine_jump = np.empty((2, len(columns)))
    for index, column in enumerate(columns):
        read_at = np.flatnonzero(known[:, index])
        if len(read_at) > _FEWEST_ROUTINE_JUMPS and np.median(np.diff(read_at)) > 2:
            # A sensor read only now and then is held instead: interpolation would smear its steps.
            rows_held = np.diff(read_at, append=len(filled))
            filled[read_at[0] :, column] = filled[read_at, column].repeat(rows_held)
            known[read_at[0] :, index] = True
        readings = filled[known[:, index], column]
        scale[index], routine_jump[index] = _usual_moves(readings)
        scaled = filled[:, column] / scale[index]
        moves = np.diff(_without_spikes(scaled, window))
        cleaned[1:, index] = np.cumsum(np.clip(moves, -_LARGEST_MOVE, _LARGEST_MOVE))
    return Series(cleaned, known, columns, scale, routine_jump / scale)


def _differ(values: Floats) -> Flags:
    """Whether each row differs from the one before by more than rounding."""
    differ: Flags = np.abs(np.diff(values, axis=0)) > _ROUNDING * np.abs(values[1:])
    return differ


def _usual_moves(readings: Floats) -> tuple[float, float]:
    """A sensor's usual move from row to row, and its largest routine jump."""
    moves = np.abs(np.diff(readings))
    jumps = moves[_differ(readings)]
    if len(jumps) > len(moves) / 2:
        return float(np.median(moves)), 0.0
    usual_jump = float(np.median(jumps))
    if len(jumps) < _FEWEST_ROUTINE_JUMPS:
        return _NOISELESS * usual_jump, 0.0
    quantised = usual_jump < 1.01 * jumps.min()
    usual_move = usual_jump * (len(jumps) / len(moves)) ** 0.5 / MEDIAN_TO_SIGMA
    routine_multiple = _ROUTINE_QUANTA if quantised else _ROUTINE_UPDATES
    return usual_move, usual_jump * routine_multiple


def _without_spikes(column: Floats, window: int) -> Floats:
    """Pull in excursions of up to `window` rows. A running median follows a step, so steps stay sharp."""
    level = median_filter(column, 2 * window + 1, mode="nearest")
    clipped: Floats = np.clip(column, level - _SPIKE_MOVES, level + _SPIKE_MOVES)
    return clipped
