"""Codes such as -9999 and 32767, which stand for no reading."""

from collections.abc import Collection

import numpy as np

from foreshock_agent.basics.times import format_time
from foreshock_kernels.arrays import Flags, Floats
from foreshock_kernels.sentinels import (
    OVERFLOW,
    PLAUSIBLE_WIDTHS,
    SENTINEL_TOLERANCE,
    SENTINELS,
    UNSIGNED_ENDS,
    UNSIGNED_LEAP,
    UNSIGNED_REACH,
)
from foreshock_trainer.data.history.names import name_key
from foreshock_trainer.data.history.table import History, Remarks

_TAIL = 0.001  # the share at each end that does not count towards a column's range


def blank_sentinels(history: History, exempt: Collection[str], remarks: Remarks) -> None:
    """Make them missing where they lie far from the column's other values. With only two values it is a state."""
    least = np.abs(SENTINELS).min() - 1
    large = (history.values >= least) | (history.values <= -least)
    for index in np.flatnonzero(large.any(axis=0)).tolist():
        name, column, suspects = history.columns[index], history.values[:, index], np.flatnonzero(large[:, index])
        found = _are_sentinels(column[suspects]) | _are_negatives_read_as_unsigned(column[suspects], column)
        if name_key(name) in map(name_key, exempt) or not found.any():
            continue
        rows = suspects[found]
        others = np.delete(column, rows)
        others = others[~np.isnan(others)]
        if not len(others) or others.min() == others.max():
            continue
        low, high = np.quantile(others, [_TAIL, 1 - _TAIL])
        margin = PLAUSIBLE_WIDTHS * (high - low)
        rows = rows[(column[rows] < low - margin) | (column[rows] > high + margin)]
        if len(rows):
            first = f"{column[rows[0]]:.10g} in {name!r} at {format_time(history.times[rows[0]], history.clock)}"
            remarks.count("Codes for no reading, taken as missing", len(rows), first)
            column[rows] = np.nan


def _are_sentinels(values: Floats) -> Flags:
    """The kernels' `is_sentinel`, for many values at once."""
    codes = np.sort(SENTINELS)
    nearest = codes[np.searchsorted((codes[1:] + codes[:-1]) / 2, values)]
    near: Flags = np.abs(values - nearest) <= SENTINEL_TOLERANCE * np.abs(nearest)
    return near | (np.abs(values) >= OVERFLOW)


def _are_negatives_read_as_unsigned(values: Floats, column: Floats) -> Flags:
    """Such as 6553.1 for -0.5, where no reading of the column lies on the way there."""
    found = np.zeros(len(values), bool)
    for end in UNSIGNED_ENDS.tolist():
        start = (1 - UNSIGNED_REACH) * end
        near_end = (values > start) & (values < end)
        if near_end.any() and not ((column > start / UNSIGNED_LEAP) & (column <= start)).any():
            found |= near_end
    return found
