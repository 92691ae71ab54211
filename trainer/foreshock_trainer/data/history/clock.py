"""Stamps to times: one date order for each file, and local time to UTC."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_agent.basics.times import Clock, format_time
from foreshock_kernels.arrays import Flags, Floats
from foreshock_trainer.data.history.blocks import Block
from foreshock_trainer.data.history.cells.dates import read_dates
from foreshock_trainer.data.history.cells.numeric_times import kind_of_numeric_time, read_numeric_times
from foreshock_trainer.data.history.cells.stamps import (
    DAY,
    ORDERS,
    Stamps,
    first_misfit,
    likeliest_orders,
    local_stamps,
    possible_orders,
    refuse_if_ambiguous,
)
from foreshock_trainer.data.history.cells.zones import Zone, find_zone, likeliest_zone, second_pass
from foreshock_trainer.data.history.table import DateOrder, ReadOptions, Remarks


def common_clock(blocks: Sequence[Block]) -> Clock:
    sources = {block.stamps.clock: block.source for block in blocks}
    if len(sources) > 1:
        raise InputError(
            f"{sources['counter']}: time is a plain counter here, but dates in {sources['utc']}. "
            "Give files of one kind, or name the column with --time."
        )
    return blocks[0].stamps.clock


def date_orders(blocks: Sequence[Block], options: ReadOptions, remarks: Remarks) -> dict[str, DateOrder]:
    """The order of each file that needs one: by the flag, its own dates, those of the other files, or its header."""
    dated, hinted = defaultdict(list), {}
    for block in blocks:
        if block.stamps.by_order:
            dated[block.source].append((block.stamps, block.rows))
            hinted[block.source] = block.time.orders
    possible = {source: possible_orders(source, own) for source, own in dated.items()}
    # The flag may be meant for the failure list, or for the export that a bundle was trained on.
    given, remembered = options.date_order, "date_order" in options.remembered
    for source, own in dated.items():
        if given and not (options.failures or remembered) and (row := first_misfit(own, given)):
            raise InputError(
                f"{source}, row {row}: the date does not exist with --date-order {given}. Leave the flag out."
            )
    left = {
        source: [given] if given and given in orders and not remembered else likeliest_orders(dated[source], orders)
        for source, orders in possible.items()
    }
    shared = [order for order in ORDERS if all(order in orders for orders in left.values())]
    if len(dated) > 1 and shared:
        shared = likeliest_orders([own for file in dated.values() for own in file], shared)
    for source, orders in left.items():
        for preferred in (shared, [given], hinted[source]):
            orders = left[source] = [order for order in orders if order in preferred] or orders
        refuse_if_ambiguous(source, dated[source], orders)
        if len(possible[source]) > len(orders) and (remembered or orders[0] != given):
            what = f"Files whose dates fit several orders, read with the {ORDERS[orders[0]]} first"
            remarks.count(what, 1, f"{source}; --date-order gives another")
    return {source: orders[0] for source, orders in left.items()}


def block_times(
    blocks: Sequence[Block], orders: dict[str, DateOrder], zone: Zone, remarks: Remarks
) -> tuple[list[Floats], Zone | None]:
    """Each block's times, and the first zone that a file states.

    A series is converted as a whole, as its row order settles a repeated hour.
    """
    series = defaultdict(list)
    for index, block in enumerate(blocks):
        series[block.source, block.series].append(index)
    times: dict[int, Floats] = {}
    stated: dict[str, Zone] = {}
    for (source, _), indices in series.items():
        own = [blocks[index] for index in indices]
        wall = np.concatenate([block.stamps.in_order(orders.get(source)) for block in own])
        if own[0].time.kind == "time of day":
            wall += DAY * np.cumsum(np.diff(wall, prepend=wall[0]) < -DAY / 2)  # past midnight
        if own[0].stamps.clock == "utc" and (row := _first_unmarked_noon(wall)):
            raise InputError(
                f"{source}, row {np.concatenate([block.rows for block in own])[row]}: the time goes back from 12 to 1, "
                "so this is a 12-hour clock with no AM or PM. Export the times again with either, or in 24 hours."
            )
        own_zone = zone
        if own[0].time.zones and any(np.isnan(block.stamps.offsets).any() for block in own):
            own_zone = likeliest_zone(wall, own[0].time.zones)
            if source not in stated:
                remarks.count(f"Files read in {own_zone}, the zone that they state", 1, source)
            stated.setdefault(source, own_zone)
        whole = wall if own[0].stamps.clock == "counter" else _series_times(own, wall, own_zone, remarks).round(6)
        times |= zip(indices, np.split(whole, np.cumsum([len(block.rows) for block in own])), strict=False)
    return [times[index] for index in range(len(blocks))], next(iter(stated.values()), None)


def moments(stamps: Stamps, order: str | None, zone: Zone) -> Floats:
    """Times that stand alone: in a repeated hour the earlier is meant, and in a skipped hour the clock is late."""
    wall = stamps.in_order(order)
    local = zone.readings(wall)[0]
    local = np.where(np.isnan(local), zone.readings(wall + 3600)[0], local)
    return np.where(np.isnan(stamps.offsets), local, wall - stamps.offsets).round(6)


def parse_time_option(text: str, clock: Clock, options: ReadOptions, flag: str) -> float:
    """The value of a flag such as --until. A time with no zone is in `options.timezone`."""
    is_number = re.fullmatch(r"\s*[-+]?\d+\.?\d*(e[-+]?\d\d?)?\s*", text) is not None
    if clock == "counter":
        if not is_number:
            raise InputError(f"{flag}: {text!r} is not a number, and time is a counter in this history.")
        return float(text)
    if is_number:
        number = np.array([float(text)])
        stamps = read_numeric_times(number, kind_of_numeric_time("", number))
    else:
        stamps = read_dates(pl.Series([text]))
    if stamps.clock != "utc" or np.isnan(stamps.wall[0]):
        raise InputError(f"{flag}: {text!r} is not a time. Write it like 2024-03-13T23:20.")
    orders = possible_orders(flag, [(stamps, np.ones(1, dtype=np.int64))])
    orders = [order for order in orders if order == options.date_order] or [o for o in orders if o != "ymd"]
    if len({stamps.in_order(order)[0] for order in orders}) > 1:
        raise InputError(f"{flag}: {text!r} could have the day or the month first. Give --date-order dmy or mdy.")
    return float(moments(stamps, orders[0], find_zone(options.timezone))[0])


def _series_times(blocks: list[Block], wall: Floats, zone: Zone, remarks: Remarks) -> Floats:
    offsets = np.concatenate([block.stamps.offsets for block in blocks])
    rows = np.concatenate([block.rows for block in blocks])
    local = np.isnan(offsets)
    if blocks[0].time.since and blocks[0].time.kind != "time of day":  # a stopwatch runs on when the clocks change
        zone = Zone(offset=wall[0] - moments(local_stamps(wall[:1]), None, zone)[0])
    early, late = zone.readings(wall)
    skipped = local & np.isnan(early)
    if skipped.any():  # a table with a row for every hour has an empty one here, which can stand at any time
        filled = np.concatenate([_has_values(block) for block in blocks])
        for index in np.flatnonzero(skipped & filled)[:1]:
            raise InputError(
                f"{blocks[0].source}, row {rows[index]}: clocks in {zone.name} never showed "
                f"{str(format_time(wall[index], 'utc'))[:-1]}. If the logger keeps winter time all year, "
                "give --timezone its fixed offset, such as +01:00."
            )
        early = np.where(skipped, zone.readings(wall + 3600)[0], early)
    times = np.where(local, early, wall - offsets)
    repeated = local & (late > early)
    if not repeated.any():
        return times
    units = [block.units for block in blocks if block.units is not None]
    unit_of = pl.concat(units).rank("dense").to_numpy() if units else np.zeros(len(wall))
    for unit in np.unique(unit_of[repeated]):
        own = np.flatnonzero(unit_of == unit)
        after, unsure = second_pass(wall[own], repeated[own])
        times[own[after]] = late[own[after]]
        place = f"{blocks[0].source}, row {rows[own[unsure.argmax()]]}"
        remarks.count("Times in a repeated hour that may be placed an hour out", int(unsure.sum()), place)
    return times


def _first_unmarked_noon(wall: Floats) -> int:
    """The index at which the hours begin again within a day, if they all lie from 1 to 12; else 0."""
    back = np.flatnonzero((np.diff(wall) < -DAY / 4) & (np.diff(wall) > -DAY / 2)) + 1
    hours = wall % DAY // 3600 if len(back) else wall[:0]
    if not len(back) or hours.min() < 1 or hours.max() > 12:
        return 0
    wraps = back[(hours[back - 1] == 12) & (hours[back] == 1) & (wall[back] // DAY == wall[back - 1] // DAY)]
    repeats = len(wraps) and wall[wraps[0]] == wall[0]  # as when units take turns over one morning
    return int(wraps[0]) if len(wraps) == len(back) and not repeats else 0


def _has_values(block: Block) -> Flags:
    present = [np.isfinite(values.to_numpy()) for values in block.values.values()]
    return np.sum(present, axis=0) > 0 if present else np.ones(len(block.rows), dtype=bool)
