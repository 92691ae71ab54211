"""Blocks to one table: sorted by unit and time, with one row for each time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Flags, Floats, Ints
from foreshock_trainer.history.blocks import Block
from foreshock_trainer.history.limits import check_table_size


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
    repeats, conflicts, first_conflict = 0, 0, ""
    for block, rows in zip(blocks, np.split(targets, np.cumsum(list(map(len, times)))), strict=False):
        kept = rows >= 0
        if block.failed is not None:
            np.fmax.at(failed, rows[kept], block.failed.to_numpy()[kept])
        for name in filter(position.__contains__, block.values):
            repeated, lost = _place(values[:, position[name]], rows, block.values[name].to_numpy(), kept)
            repeats += repeated
            conflicts += len(lost)
            if len(lost) and not first_conflict:
                first_conflict = f"{block.source}, row {block.rows[lost[0]]}"
    starts = np.searchsorted(units[firsts], np.arange(len(unit_names) + 1))
    return Merged(all_times[firsts], values, failed, unit_names, starts, repeats, conflicts, first_conflict)


def _number_units(blocks: Sequence[Block], kept: Flags) -> tuple[tuple[str, ...], Ints]:
    """The units' names in natural order (2 before 10), and each sample's unit."""
    if all(block.units is None for block in blocks):
        return ("",), np.zeros(len(kept), dtype=np.int64)
    cells = pl.concat([pl.repeat("", len(b.rows), eager=True) if b.units is None else b.units for b in blocks])
    names = sorted(cells.filter(kept).unique(), key=lambda name: (re.sub(r"\d+", lambda n: n[0].zfill(20), name), name))
    numbers = cells.replace_strict(names, range(len(names)), default=0, return_dtype=pl.Int64)
    return tuple(names), numbers.to_numpy()


def _target_rows(times: Floats, units: Ints, until: float) -> tuple[Ints, Ints]:
    """Each sample's row in the table (-1 from `until` on), and each row's first sample."""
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
