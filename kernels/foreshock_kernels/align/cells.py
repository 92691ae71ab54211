"""An open row as an array of cells, one for each column.

Samples come as `values`, of which the first belongs to column `first`. NaN stands for no sample.
"""

import math

import numpy as np

from foreshock_kernels.arrays import Floats, Ints, Records
from foreshock_kernels.jit import kernel

CELL = np.dtype(
    [
        ("value", "f8"),  # of the column's first sample in this row, or NaN
        ("time", "f8"),  # of that sample, or NaN
        ("is_awaited", "?"),
        ("was_taken", "?"),  # the last call of `put_samples` found the cell full
    ],
    align=True,
)


@kernel
def first_sample(values: Floats) -> int:
    """The index of the first value that is not NaN, or -1."""
    for index in range(values.size):
        if not math.isnan(values[index]):
            return index
    return -1


@kernel
def latch(sources: Records, latched: Floats, columns: Ints) -> bool:
    """These columns are alive, and send only changes. Says whether any was not latched before.

    Such a column is bad until its next sample, which is the one to hold, whatever its time.
    """
    is_any_new = False
    for column in columns:
        if not 0 <= column < latched.size:
            continue
        sources[column]["misses"] = 0
        if math.isnan(latched[column]):
            latched[column] = math.inf
            sources[column]["newest_time"] = -math.inf
            is_any_new = True
    return is_any_new


@kernel
def open_cells(cells: Records, sources: Records, latched: Floats) -> int:
    """Empty the cells, and count the columns to wait for: those that still report, and those that are latched."""
    awaited = 0
    for column in range(cells.size):
        cell = cells[column]
        is_reporting = sources[column]["misses"] <= sources[column]["hold_rows"]
        cell["value"] = math.nan
        cell["time"] = math.nan
        cell["was_taken"] = False
        cell["is_awaited"] = is_reporting or not math.isnan(latched[column])
        if cell["is_awaited"]:
            awaited += 1
    return awaited


@kernel
def put_samples(cells: Records, time: float, first: int, values: Floats) -> tuple[int, int]:
    """Put each sample in its cell, if that is empty. Count those that were awaited, and those left to the caller."""
    arrived = 0
    left_over = 0
    for index in range(values.size):
        cell = cells[first + index]
        is_sample = not math.isnan(values[index])
        cell["was_taken"] = is_sample and not math.isnan(cell["time"])
        if cell["was_taken"]:
            left_over += 1
        elif is_sample:
            cell["value"] = values[index]
            cell["time"] = time
            if cell["is_awaited"]:
                cell["is_awaited"] = False
                arrived += 1
    return arrived, left_over


@kernel
def close_cells(cells: Records, latched: Floats, values: Floats) -> float:
    """Write the row's `values`: each column's sample, or else its latched value, which a sample replaces.

    Gives the time of the newest sample, leaving out the last column, which is the failure. With none, -inf.
    """
    newest = -math.inf
    for column in range(cells.size):
        cell = cells[column]
        if math.isnan(cell["time"]):
            values[column] = latched[column]
            continue
        values[column] = cell["value"]
        if not math.isnan(latched[column]):
            latched[column] = cell["value"]
        if column < cells.size - 1:
            newest = max(newest, cell["time"])
    return newest
