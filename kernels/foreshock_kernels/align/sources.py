"""What is learnt of each column's source: when it was last heard, which rows it missed, and how far it lags.

A slot is a row's number on the grid. Lags are in rows, and times are on the grid's clock.
"""

import math
from typing import Any

import numpy as np

from foreshock_kernels.arrays import Floats, Records
from foreshock_kernels.jit import kernel

ALLOWED_LATENESS = 2  # in rows: absorbs the usual reordering between topics
# A lag is remembered for so many times its own length after it was last seen, and at least so many rows.
LAG_MEMORY = 10
LAG_MEMORY_ROWS = 100
LAG_MARGIN = 1.25  # the next batch may be a little later than any before
IDLE_LAGS = 2  # a source that is this many of its lags behind has stopped, and is not waited for
HABIT_OCCASIONS = 3  # of being overtaken; one backlog makes one or two
MAX_DISORDER_ROWS = 20  # a sample that its own successors overtook by more is a backlog, and no habit to wait for
MISSING_RANGES = 16  # older ranges are merged, so that a repeat from long ago may count as late
NEVER = -(2**62) - 1  # a slot before all others

SOURCE = np.dtype(
    [
        ("hold_rows", "i8"),  # how many rows it may miss and still be waited for
        ("misses", "i8"),  # rows since it was last heard
        ("newest_slot", "f8"),  # of its newest sample, or -inf
        ("newest_time", "f8"),
        ("lag", "f8"),
        ("recent_lag", "f8"),  # the greatest since `lag` was last confirmed
        ("lag_confirmed", "i8"),  # the slot at which that was
        ("disorder", "f8"),  # how far its own samples overtake each other; forgotten with the lag
        ("last_used", "i8"),  # the last closed row that had a sample, or NEVER
        ("occasions", "i4"),  # how much of `overtaken_by` is filled
        ("ranges", "i4"),  # and how much of `missing_from` and `missing_to`
        ("overtaken_by", "f8", (HABIT_OCCASIONS,)),  # its newest slot on the first few occasions of disorder
        ("missing_from", "i8", (MISSING_RANGES,)),  # the ranges of rows before `last_used` that had no sample
        ("missing_to", "i8", (MISSING_RANGES,)),
    ],
    align=True,
)
# A late sample, the time of its column's newest sample before it, and whether it shows that its source lags.
LATE_NOTE = np.dtype([("column", "i8"), ("value", "f8"), ("newest_before", "f8"), ("shows_lag", "?")], align=True)


@kernel
def note_samples(
    sources: Records, slot: int, time: float, first: int, values: Floats, present: int, max_lag: float
) -> bool:
    """These samples went into the open row at `slot`. Says whether any of their sources lags."""
    behind = float(present - slot)
    any_lags = False
    for index in range(values.size):
        if math.isnan(values[index]):
            continue
        source = sources[first + index]
        if source["lag"] > 0 or behind > ALLOWED_LATENESS:
            _learn_lag(source, slot, behind, present, max_lag)
            any_lags = any_lags or source["lag"] > 0
        _note_newest(source, slot, time)
    return any_lags


@kernel
def note_late_samples(
    sources: Records,
    slot: int,
    time: float,
    first: int,
    values: Floats,
    lag: float,
    present: int,
    max_lag: float,
    is_recent: bool,
    notes: Records,
) -> tuple[int, bool]:
    """These samples came `lag` rows after their row had closed. `lag` is negative if no source can be to blame.

    Writes a LATE_NOTE for each. Gives their number, and whether any shows a lag.
    """
    count = 0
    any_lags = False
    for index in range(values.size):
        if math.isnan(values[index]):
            continue
        column = first + index
        source = sources[column]
        note = notes[count]
        count += 1
        note["column"] = column
        note["value"] = values[index]
        note["newest_before"] = source["newest_time"]
        note["shows_lag"] = lag >= 0 and was_missed(sources, column, slot)
        if note["shows_lag"]:
            _learn_lag(source, slot, lag, present, max_lag)
            any_lags = True
        _note_newest(source, slot, time)
        if is_recent:  # it still reports, though no row has had its sample
            source["misses"] = 0
    return count, any_lags


@kernel
def note_reached_row(sources: Records, cells: Records, slot: int) -> None:
    """The present has reached a row that came early, so its samples count as heard."""
    for column in range(sources.size):
        _note_newest(sources[column], slot, cells[column]["time"])


@kernel
def note_closed_row(sources: Records, cells: Records, slot: int) -> bool:
    """Count each source's hit or miss, and forget the lag of one that is long silent. Says whether any still lags."""
    any_lags = False
    for column in range(sources.size):
        source = sources[column]
        if math.isnan(cells[column]["time"]):
            source["misses"] += 1
        else:
            if slot > source["last_used"] + 1:
                _note_missing(source, source["last_used"] + 1, slot - 1)
            source["misses"] = 0
            source["last_used"] = slot
        if source["lag"] > 0:
            silent_rows = slot - max(source["newest_slot"], source["lag_confirmed"])
            if silent_rows > _lag_memory(source):
                _replace_lag(source, 0.0)
            else:
                any_lags = True
    return any_lags


@kernel
def note_lag(sources: Records, column: int, lag: float, present: int) -> None:
    _note_lag(sources[column], lag, present)


@kernel
def was_missed(sources: Records, column: int, slot: int) -> bool:
    """Whether this closed row went without a sample of the column."""
    source = sources[column]
    if slot > source["last_used"]:
        return True
    for each in range(source["ranges"]):  # noqa: SIM110  (numba compiles no generators)
        if source["missing_from"][each] <= slot <= source["missing_to"][each]:
            return True
    return False


@kernel
def lag_holding_back(
    sources: Records, cells: Records, slot: int, closed: int, present: int, resumed: int, max_lag: float
) -> float:
    """The longest lag of a source that may yet send a sample for this open row, or for the gap before it.

    A source's watermark is the oldest row that it may still send: its lag behind the present, or its disorder
    behind its own newest sample if that is later. It is not waited for once it has been silent for `IDLE_LAGS` lags.
    """
    longest = 0.0
    for column in range(sources.size):
        source = sources[column]
        if source["lag"] == 0:
            continue
        lacked = slot if math.isnan(cells[column]["time"]) else slot - 1
        lag = LAG_MARGIN * source["lag"] + ALLOWED_LATENESS
        overtaking = LAG_MARGIN * source["disorder"] + ALLOWED_LATENESS if source["disorder"] > 0 else -1.0
        watermark = max(present - lag, source["newest_slot"] - overtaking)
        silent_rows = present - max(source["newest_slot"], resumed)
        patience = min(IDLE_LAGS * lag, LAG_MARGIN * max_lag) + source["hold_rows"]
        if lacked > closed and lacked >= watermark and silent_rows <= patience:
            longest = max(longest, lag)
    return longest


@kernel
def _note_newest(source: Any, slot: int, time: float) -> None:
    if time > source["newest_time"]:
        source["newest_slot"] = slot
        source["newest_time"] = time


@kernel
def _learn_lag(source: Any, slot: int, lag: float, present: int, max_lag: float) -> None:
    """Learn from a sample at `slot` that came `lag` rows late, unless it is part of a backlog."""
    overtaken_rows = source["newest_slot"] - slot
    if lag > max_lag or overtaken_rows > MAX_DISORDER_ROWS:
        return
    _note_lag(source, lag, present)
    if overtaken_rows > 0:
        _note_disorder(source, overtaken_rows)


@kernel
def _note_lag(source: Any, lag: float, present: int) -> None:
    """A lag of at least half the known one confirms it. One that is long unconfirmed gives way to the recent one."""
    source["recent_lag"] = max(source["recent_lag"], lag)
    if lag >= source["lag"] / 2:
        source["lag"] = max(source["lag"], lag)
        source["recent_lag"] = 0.0
        source["lag_confirmed"] = present
    elif abs(present - source["lag_confirmed"]) > _lag_memory(source):
        _replace_lag(source, source["recent_lag"])
        source["lag_confirmed"] = present


@kernel
def _replace_lag(source: Any, lag: float) -> None:
    source["lag"] = lag
    source["recent_lag"] = 0.0
    source["disorder"] = 0.0
    source["occasions"] = 0


@kernel
def _lag_memory(source: Any) -> float:
    return float(max(LAG_MEMORY * source["lag"], LAG_MEMORY_ROWS))


@kernel
def _note_disorder(source: Any, overtaken_rows: float) -> None:
    """Disorder counts once it is a habit: once several different samples have overtaken others."""
    is_new_occasion = source["occasions"] < HABIT_OCCASIONS
    for each in range(source["occasions"]):
        if source["overtaken_by"][each] == source["newest_slot"]:
            is_new_occasion = False
    if is_new_occasion:
        source["overtaken_by"][source["occasions"]] = source["newest_slot"]
        source["occasions"] += 1
    if source["occasions"] == HABIT_OCCASIONS:
        source["disorder"] = max(source["disorder"], overtaken_rows)


@kernel
def _note_missing(source: Any, first: int, last: int) -> None:
    starts = source["missing_from"]
    ends = source["missing_to"]
    if source["ranges"] == MISSING_RANGES:  # make room, by merging the two oldest
        ends[0] = ends[1]
        for each in range(1, MISSING_RANGES - 1):
            starts[each] = starts[each + 1]
            ends[each] = ends[each + 1]
        source["ranges"] -= 1
    starts[source["ranges"]] = first
    ends[source["ranges"]] = last
    source["ranges"] += 1
