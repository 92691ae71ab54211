"""Blocks to one table: sorted by unit and time, with one row for each time and no stray date."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, format_duration, format_time
from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.data.history.blocks import Block
from foreshock_trainer.data.history.limits import MAX_GRID_STEPS, SMALLER, check_table_size
from foreshock_trainer.data.history.sampling import unit_slices
from foreshock_trainer.data.history.table import History, Remarks

_STRAY_SPANS = 5  # a stray date lies this many periods from the rest, which no shutdown does,
_STRAY_STEPS = 10_000  # and far enough to cost memory
# A logger that writes on change may be quiet for a weekend, however quickly it wrote before. The grid must still fit.
_QUIET_SECONDS, _QUIET_STEPS = 3 * 86400, 10_000_000


@dataclass(frozen=True)
class Merged:
    """`failed` is 1, 0 or NaN. `conflicts` counts values that lost to an earlier one for the same cell."""

    times: Floats
    values: Floats
    failed: Floats
    unit_names: tuple[str, ...]
    unit_starts: Ints
    repeats: int
    conflicts: int
    first_conflict: str


def merge(
    source: str, blocks: Sequence[Block], times: Sequence[Floats], columns: Sequence[str], until: float
) -> Merged:
    all_times = np.concatenate(times)
    unit_names, units = _number_units(blocks, all_times < until)
    targets, firsts = _target_rows(all_times, units, until)
    check_table_size(source, len(firsts), len(columns))
    values = np.full((len(firsts), len(columns)), np.nan)
    failed = np.full(len(firsts), np.nan)
    position = {name: index for index, name in enumerate(columns)}
    repeats = conflicts = 0
    first_conflict = ""
    filled = -1  # no row after this one has a value yet
    for block, rows in zip(blocks, np.split(targets, np.cumsum(list(map(len, times)))), strict=False):
        names = [name for name in block.values if name in position]
        if rows[0] > filled and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
            own = slice(rows[0], rows[-1] + 1)  # the usual case: new rows, in order
            if names:
                places = slice(None) if names == list(columns) else [position[name] for name in names]
                values[own, places] = pl.DataFrame({name: block.values[name] for name in names}).to_numpy(order="c")
            failed[own] = np.nan if block.failed is None else block.failed.to_numpy()
            filled = rows[-1]
            continue
        kept = rows >= 0
        filled = max(filled, rows.max())
        if block.failed is not None:
            np.fmax.at(failed, rows[kept], block.failed.to_numpy()[kept])
        for name in names:
            repeated, lost = _place(values[:, position[name]], rows, block.values[name].to_numpy(), kept)
            repeats += repeated
            conflicts += len(lost)
            if len(lost) and not first_conflict:
                first_conflict = f"{block.source}, row {block.rows[lost[0]]}"
    starts = np.searchsorted(units[firsts], np.arange(len(unit_names) + 1))
    return Merged(all_times[firsts], values, failed, unit_names, starts, repeats, conflicts, first_conflict)


def samples_of(name: str, timed: Sequence[tuple[Block, Floats]]) -> pl.DataFrame:
    parts = (pl.DataFrame({"time": times, "value": block.values[name]}) for block, times in timed)
    return pl.concat(parts).drop_nulls()


def clash(series: Sequence[pl.DataFrame]) -> bool:
    """Whether two of them run side by side with unlike samples, as overlapping exports of one tag do not."""
    ordered = sorted((own for own in series if len(own)), key=lambda own: own["time"].to_numpy().min())
    for earlier, later in itertools.pairwise(ordered):
        shared = later.filter(pl.col("time") <= earlier["time"].max())
        if len(shared.join(earlier, on=["time", "value"], how="anti")) > min(len(earlier), len(later)) / 2:
            return True
    return False


def _number_units(blocks: Sequence[Block], kept: Flags) -> tuple[tuple[str, ...], Ints]:
    """The units' names in natural order (2 before 10), and each sample's unit."""
    if all(block.units is None for block in blocks):
        return ("",), np.zeros(len(kept), dtype=np.int64)
    cells = pl.concat(map(_units_of, blocks))
    names = sorted(cells.filter(kept).unique(), key=_natural_order)
    numbers = cells.replace_strict(names, range(len(names)), default=0, return_dtype=pl.Int64)
    return tuple(names), numbers.to_numpy()


def _units_of(block: Block) -> pl.Series:
    return pl.repeat("", len(block.rows), eager=True) if block.units is None else block.units


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _target_rows(times: Floats, units: Ints, until: float) -> tuple[Ints, Ints]:
    """Each sample's row in the table (-1 from `until` on), and each row's first sample."""
    if times[-1] < until and not units.any() and (np.diff(times) > 0).all():
        return np.arange(len(times)), np.arange(len(times))
    order = np.lexsort((times, units))
    order = order[times[order] < until]
    starts_row = np.ones(len(order), dtype=bool)
    starts_row[1:] = (np.diff(times[order]) != 0) | (np.diff(units[order]) != 0)
    targets = np.full(len(times), -1)
    targets[order] = np.cumsum(starts_row) - 1
    return targets, order[starts_row]


def _place(column: Floats, rows: Ints, values: Floats, kept: Flags) -> tuple[int, Ints]:
    """Fill empty cells, the first value winning. Gives how many were repeats, and which of those differed."""
    present = np.flatnonzero(kept & ~np.isnan(values))
    rows, values = rows[present], values[present]
    free = np.flatnonzero(np.isnan(column[rows]))
    if (np.diff(rows) <= 0).any():
        free = free[np.unique(rows[free], return_index=True)[1]]
    column[rows[free]] = values[free]
    if len(free) == len(rows):
        return 0, present[:0]
    return len(rows) - len(free), present[column[rows] != values]


def check_span(
    source: str, history: History, step: float, blocks: Sequence[Block], times: Sequence[Floats], remarks: Remarks
) -> None:
    """`blocks` and their `times` serve to name the row."""
    steps = 0.0
    for unit, rows in zip(history.unit_names, unit_slices(history.unit_starts), strict=True):
        own = history.times[rows]
        stray = _find_stray(own, step, history.clock)
        if stray is None:
            steps += (own[-1] - own[0]) / step
        else:
            block, found = next((block, t) for block, t in zip(blocks, times, strict=True) if stray in t)
            when, usual = (format_time(time, history.clock) for time in (stray, own[len(own) // 2]))
            remarks.refuse(
                f"{block.source}, row {block.rows[np.argmax(found == stray)]}: the time {when} lies far from "
                f"the others (around {usual}), and would stretch the grid to "
                f"{(own[-1] - own[0]) / step:,.0f} rows. Correct or delete that row.",
                unit,
            )
    if steps > MAX_GRID_STEPS:
        raise InputError(
            f"{source}: at one row every {format_duration(step, history.clock)}, the period makes a grid of "
            f"{steps:,.0f} rows, past the limit of {MAX_GRID_STEPS:,}. Look for stray dates. {SMALLER}"
        )


def _find_stray(times: Floats, step: float, clock: Clock) -> float | None:
    """A time that lies, with few others, so far from the rest that the grid would be nearly all gap."""
    few = max(1, len(times) // 100)
    if len(times) < 4:
        return None
    first, last = times[few], times[-1 - few]
    quiet = min(_QUIET_SECONDS, _QUIET_STEPS * step) if clock == "utc" else 0
    reach = max(_STRAY_SPANS * (last - first), _STRAY_STEPS * step, quiet)
    if first - times[0] > reach:
        return float(times[0])
    return float(times[-1]) if times[-1] - last > reach else None
