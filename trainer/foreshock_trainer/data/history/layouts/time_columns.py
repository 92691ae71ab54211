"""Where a sheet keeps the time, and how it is read from each page."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.cells.dates import (
    days_since_1970,
    full_year,
    period_side,
    read_dates,
    read_formatted,
    read_times_of_day,
)
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.cells.numeric_times import NumericTime, read_numeric_times, seconds_from_days
from foreshock_trainer.data.history.cells.stamps import DAY, Stamps, absolute_stamps, local_stamps
from foreshock_trainer.data.history.cells.words import as_text, joined_text
from foreshock_trainer.data.history.cells.zones import Zone, zones_in_setting
from foreshock_trainer.data.history.files.sheet import Page

HALF_OF_DAY = r"(?i)^\s*[ap]\.?m\.?\s*$"
SECONDS_IN_PART = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "second of day": 1.0, "millisecond": 0.001}


@dataclass(frozen=True)
class TimeColumn:
    """`name` holds times of this `kind`; 'rows' needs no column. `parts` are further columns, each with its role.

    With `since`, a counter or the row's number counts from that moment, in units of `seconds`, and a time of day
    is added to it. `period` cuts cells that hold a start and an end, of which `side` is read.
    `zones` and `orders` are what the sheet says or suggests of its time zone and its date order.
    """

    name: str
    kind: NumericTime | Literal["date", "year", "time of day", "pattern", "rows"] = "date"
    parts: tuple[tuple[str, str], ...] = ()
    since: str | None = None
    seconds: float = 1.0
    pattern: str = ""
    period: str | None = None
    side: Literal["start", "end"] = "start"
    zones: tuple[Zone, ...] = ()
    orders: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return [] if self.kind == "rows" else [self.name, *(column for _, column in self.parts)]


class TimeReader:
    """Reads one sheet's times. `zone_given` lets a time end in an abbreviation that is not known."""

    def __init__(self, first: Page, numbers: NumberReader, zone_given: bool) -> None:
        self._first_row = first.rows[0]
        self.numbers = numbers
        self._zone_given = zone_given

    def read(self, time: TimeColumn, page: Page) -> Stamps:
        if time.kind == "pattern":
            return read_formatted(joined_text(page.cells.select(time.columns), " "), time.pattern)
        stamps = self._own(time, page)
        if time.since:
            start = read_dates(pl.Series([time.since]), zone_given=True).take(np.zeros(len(page.rows), dtype=np.int64))
            stamps = start.later(stamps.wall * time.seconds)
        for role, column in time.parts:
            cells = page.cells[column]
            if role == "time of day":
                clock = self._times_of_day(time, cells)
                stamps = stamps.later(clock.wall).at_offsets(clock.offsets)
            elif role == "day fraction":
                stamps = stamps.later(seconds_from_days(self.floats(cells)))
            elif role in ("hhmm", "hhmmss"):
                digits = self.floats(cells) * (100 if role == "hhmm" else 1)
                stamps = stamps.later(3600 * (digits // 10_000) + 60 * (digits // 100 % 100) + digits % 100)
            elif role == "half":
                hour, after_noon = stamps.wall % DAY // 3600, as_text(cells).str.contains("(?i)^p").to_numpy()
                stamps = stamps.later(np.where(hour > 12, 0, DAY / 2 * (1.0 * after_noon - (hour == 12))))
            elif role == "zone":
                stamps = stamps.at_offsets(_offsets(cells))
            elif role in SECONDS_IN_PART:
                amounts = self.floats(cells)
                stamps = stamps.later(SECONDS_IN_PART[role] * (amounts if role == "hour" else np.nan_to_num(amounts)))
        return stamps

    def floats(self, cells: pl.Series) -> Floats:
        return self.numbers.read(cells).to_numpy()

    def _own(self, time: TimeColumn, page: Page) -> Stamps:
        if time.kind == "rows":
            return absolute_stamps((page.rows - self._first_row).astype(np.float64), "counter")
        cells = page.cells[time.name]
        if time.kind == "date":
            return self._dates(time, cells)
        if time.kind == "time of day":
            return self._times_of_day(time, cells)
        if time.kind == "year":
            parts = {
                role: self.floats(page.cells[column]) for role, column in time.parts if role.startswith(("d", "mo"))
            }
            year, first = full_year(self.floats(cells)), np.ones(len(cells))
            days = days_since_1970(year, parts.get("month", first), parts.get("day", first))
            return local_stamps(DAY * (days + parts.get("day of year", first) - 1))
        assert time.kind != "pattern"
        return read_numeric_times(self.floats(cells), time.kind)

    def _dates(self, time: TimeColumn, cells: pl.Series) -> Stamps:
        if not time.period or "time of day" in dict(time.parts):
            return read_dates(cells, self._zone_given)
        text = period_side(cells, time.period, time.side)
        if time.side == "end":  # an end may leave out the date
            day = period_side(cells, time.period, "start").str.replace(r"[0-9]{1,2}:.*", "")
            text = (day + text).zip_with(text.str.contains(r"^[0-9]{1,2}:").fill_null(False), text)
        return read_dates(text, self._zone_given)

    def _times_of_day(self, time: TimeColumn, cells: pl.Series) -> Stamps:
        return read_times_of_day(period_side(cells, time.period, time.side) if time.period else cells, self._zone_given)


def _offsets(cells: pl.Series) -> Floats:
    """NaN where a cell names no fixed offset."""
    text = as_text(cells)
    zones = {cell: zones_in_setting(cells.name, cell) for cell in text.unique()}
    fixed = {cell: float(own[0].offset) for cell, own in zones.items() if own and own[0].name is None}
    return text.replace_strict(fixed, default=np.nan, return_dtype=pl.Float64).to_numpy()
