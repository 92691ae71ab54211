"""Which columns hold the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.cells.dates import period_pattern, period_side, read_dates, read_times_of_day
from foreshock_trainer.data.history.cells.numeric_times import kind_of_numeric_time
from foreshock_trainer.data.history.cells.stamps import DAY
from foreshock_trainer.data.history.cells.zones import stated_zones
from foreshock_trainer.data.history.files.sheet import Page
from foreshock_trainer.data.history.layouts.stated_time import ZONE_NAME
from foreshock_trainer.data.history.layouts.time_columns import HALF_OF_DAY, TimeColumn, TimeReader
from foreshock_trainer.data.history.names import (
    COUNTER_WORDS,
    END_WORDS,
    START_WORDS,
    TIME_NAME_FILLERS,
    TIME_WORDS,
    is_only_time_name,
    is_time_name,
    is_unnamed,
    is_x_name,
    listed,
    seconds_in_unit,
    squeezed,
    without_repeat_mark,
    words_of,
)

_SAMPLE_CELLS = 200  # of each column, to tell what it holds
_JUDGED_ROWS = 2000  # to tell how a column runs
_ONE_WAY_RATIO = 4  # steps one way for each the other way: a counter restarts now and then, a sensor half the time
_LEAST_IN_STEP = 5  # distinct times
_EVEN_SHARE = 0.9  # of a logger's intervals are the same

# The parts of a time that may have columns of their own: their names, and the most that they hold.
_PARTS = {
    "year": ("year|yr|yy|yyyy|jahr|année|annee|año|ano", 2100),
    "month": ("month|mo|mon|mm|monat|mois|mes", 12),
    "day": ("day|dy|dd|da|tag|jour|dia|día", 31),
    "day of year": ("doy|day|dayofyear|jday|julianday|jd", 366),
    "hour": ("hour|hr|hh|stunde|heure|hora|hourending", 24),
    "hhmm": ("hhmm|hrmn|hourminute|time|hour", 2400),
    "hhmmss": ("hhmmss|time", 240000),
    "second of day": ("seconds|secondofday|secofday|sod", DAY),
    "minute": ("minute|min|mn|mi|mm|minuto", 59),
    "second": ("second|seconds|sec|ss|sekunde", 60),
    "millisecond": ("millitm|ms|msec|millisecond|milliseconds", 1000),
}
# Each of these divides so many seconds.
_FINER_PARTS = dict.fromkeys(("hour", "hhmm", "hhmmss", "second of day"), DAY)
_FINER_PARTS |= {"minute": 3600, "second": 60, "millisecond": 1}


class TimeFinder:
    """Looks at a sheet's first page."""

    def __init__(self, page: Page, names: Sequence[str], reader: TimeReader) -> None:
        self._page = page.take(np.arange(min(len(page.rows), _JUDGED_ROWS)))
        self._reader = reader
        self._samples = {name: _sample(page.cells[name]) for name in names}
        texts = {name: own for name, own in self._samples.items() if not own.dtype.is_numeric()}
        texts = {name: own for name, own in texts.items() if _may_be_times(own)}
        self._periods = {name: period_pattern(own) for name, own in texts.items() if own.dtype == pl.String}
        texts |= {name: period_side(texts[name], cut, "start") for name, cut in self._periods.items() if cut}
        self.times_of_day = [name for name, own in texts.items() if _holds_times_of_day(own)]
        self._dates = [
            name
            for name, own in texts.items()
            if name not in self.times_of_day and _mostly_read(read_dates(own, zone_given=True).wall)
        ]

    def dated(self) -> list[TimeColumn]:
        """Every column of dates, with the columns that complete it."""
        return [self._completed(TimeColumn(name, period=self._periods.get(name))) for name in self._dates]

    def candidates(self) -> list[TimeColumn]:
        """The likeliest kind that the sheet has: dates, unless they only give the day of an epoch; parts; numbers."""
        dated = self.dated()
        if not dated:
            return self.in_parts() or self.numeric()
        if any((self._wall(time) % DAY).any() for time in dated):
            return dated
        epochs = [time for time in self.numeric() if time.kind == "epoch" and is_only_time_name(time.name)]
        return epochs if epochs and self.clocks(dated + epochs) == epochs else dated

    def in_parts(self) -> list[TimeColumn]:
        """A column of years with those of the month and day, and any finer ones."""
        names = list(self._samples)
        for year in filter(lambda name: self._is_part(name, "year"), names):
            position = names.index(year)
            near = names[position + 1 : position + 3] + names[max(position - 2, 0) : position]
            for roles in (("month", "day"), ("day of year",)):
                parts = tuple((role, name) for role in roles for name in near if self._is_part(name, role))
                if tuple(role for role, _ in parts) == roles:
                    return [self._completed(TimeColumn(year, "year", parts))]
        return []

    def numeric(self) -> list[TimeColumn]:
        """Columns of numbers that may be the time: the likeliest kind that the sheet has."""
        ranks = {name: rank for name in self._samples if (rank := self._rank(name))}
        best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
        return list({found.name: found for name in best if (found := self.named(name))}.values())

    def named(self, name: str) -> TimeColumn | None:
        """The time to which the column of this name belongs, if any."""
        for time in (*self.dated(), *self.in_parts()):
            if name in time.columns:
                return time
        if name in self.times_of_day:
            numbered = (self._numbered(other) for other in self._samples if other not in self.times_of_day)
            return next((time for time in numbered if time and name in time.columns), None)
        return self._numbered(name)

    def clocks(self, candidates: list[TimeColumn]) -> list[TimeColumn]:
        """Without the dates that mostly repeat themselves, such as the day or the time of the export."""
        if len(candidates) == 1:
            return candidates
        walls = {time: self._wall(time) for time in candidates}
        variety = {time: len(np.unique(wall)) / max(len(wall), 1) for time, wall in walls.items()}
        return [time for time in candidates if not len(walls[time]) or 2 * variety[time] > max(variety.values())]

    def the_one(self, candidates: list[TimeColumn]) -> TimeColumn:
        """The candidate that is likeliest the samples' time. Each test decides only what those before it left."""
        has_end = any(map(is_end, candidates))
        tests: tuple[Callable[[TimeColumn], object], ...] = (
            lambda time: not is_end(time),
            lambda time: is_only_time_name(time.name) or (has_end and START_WORDS & set(words_of(time.name))),
            lambda time: (self._wall(time) % DAY > 0).any(),
            lambda time: stated_zones(time.name) or np.isfinite(self._reader.read(time, self._page).offsets).any(),
            lambda time: is_time_name(time.name),
            lambda time: _evenly_spaced(self._wall(time)),
        )
        for test in tests if len(candidates) > 1 else ():
            candidates = list(filter(test, candidates)) or candidates
        stamps = [self._reader.read(time, self._page) for time in candidates if len(candidates) > 1]
        moments = [own.wall - np.nan_to_num(own.offsets) for own in stamps]
        if all(np.array_equal(moments[0], other, equal_nan=True) for other in moments):
            return candidates[0]
        raise InputError(
            f"{self._page.source}: {listed([time.name for time in candidates])} could each be the time. "
            "Name the right column with --time."
        )

    def copies_of(self, time: TimeColumn) -> list[str]:
        """Columns of numbers that are named for a time, and keep step with this one."""
        alike = without_repeat_mark(time.name)
        names = [name for name in self._samples if name not in time.columns]
        names = [name for name in names if _is_clock_name(name) or without_repeat_mark(name) == alike]
        wall = self._reader.read(time, self._page).wall if names else np.empty(0)
        return [name for name in names if _keep_step(wall, self._reader.floats(self._page.cells[name]))]

    def with_time_of_day(self, time: TimeColumn, name: str) -> TimeColumn:
        parts = (*(part for part in time.parts if part[0] != "time of day"), ("time of day", name))
        return replace(time, parts=parts, period=self._periods.get(name))

    def _wall(self, time: TimeColumn) -> Floats:
        wall = self._reader.read(time, self._page).wall
        return wall[np.isfinite(wall)]

    def _numbers(self, name: str) -> Floats:
        numbers = self._reader.floats(self._samples[name])
        return numbers[np.isfinite(numbers)]

    def _numbered(self, name: str) -> TimeColumn | None:
        numbers = self._numbers(name)
        if len(numbers) <= len(self._samples[name]) / 2:
            return None
        time = TimeColumn(name, kind_of_numeric_time(name, numbers))
        return time if time.kind in ("epoch", "counter") else self._completed(time)

    def _is_part(self, name: str, role: str) -> bool:
        pattern, most = _PARTS[role]
        numbers = self._numbers(name) if re.fullmatch(f"({pattern})(utc|local|lst)?", squeezed(name)) else np.empty(0)
        whole = "second" in role or not (numbers % 1).any()
        if role == "hhmmss":
            whole = whole and bool(((numbers % 100 < 60) & (numbers % 10_000 < 6000)).all())
        return bool(len(numbers) and whole and numbers.min() >= 0 and numbers.max() <= most)

    def _completed(self, time: TimeColumn) -> TimeColumn:
        """Join whole days to the nearest time of day, that to ever finer parts, and all to a column of zones."""
        names = list(self._samples)
        places = [names.index(column) for column in time.columns]
        if not (self._wall(time) % DAY > 0).any():
            beside = names[max(places) + 1 : max(places) + 2] + names[max(min(places) - 1, 0) : min(places)]
            clocks = [name for name in beside if name in self.times_of_day]
            fractions = [name for name in beside if self._holds_day_fractions(name)]
            clocks += self.times_of_day if len(self._dates) <= 1 and not fractions else []
            if clocks:
                time = self.with_time_of_day(time, clocks[0])
            elif fractions:
                time = replace(time, parts=(*time.parts, ("day fraction", fractions[0])))
        # A part must add what the time lacks so far: beside 06:10, a column 'Min' is a sensor.
        for role, coarser in _FINER_PARTS.items():
            for name in names[max(map(names.index, time.columns)) + 1 :][:1]:
                follows = role != "minute" or "hour" in dict(time.parts)
                if role in ("hhmmss", "second of day"):  # beside a row for each day, these may be a duration
                    follows = self._is_part(name, role) and 2 * len(np.unique(self._wall(time))) <= len(self._page.rows)
                if follows and self._is_part(name, role):
                    below = role == "second" and (self._numbers(name) < 1).all()
                    if not (self._wall(time) % (1 if below else coarser)).any():
                        time = replace(time, parts=(*time.parts, (role, name)))
        for name in names[max(map(names.index, time.columns)) + 1 :][:1]:
            if self._samples[name].cast(pl.String).str.contains(HALF_OF_DAY).mean() == 1:
                time = replace(time, parts=(*time.parts, ("half", name)))
        zones = [name for name in names if re.fullmatch(ZONE_NAME, squeezed(name)) and len(self._samples[name])]
        return replace(time, parts=(*time.parts, *(("zone", name) for name in zones[:1])))

    def _holds_day_fractions(self, name: str) -> bool:
        numbers = self._numbers(name) if squeezed(name) in TIME_WORDS else np.empty(0)
        return bool(len(numbers) and ((numbers >= 0) & (numbers < 1)).all())

    def _rank(self, name: str) -> int:
        """0 for a column that is not the time. 'Cycle time' is a sensor unless it runs one way."""
        words = set(words_of(name)) - TIME_NAME_FILLERS
        is_first = name == next(iter(self._samples))
        telling = is_first or is_time_name(name) or is_x_name(name) or words & COUNTER_WORDS
        if not telling or not len(numbers := self._numbers(name)):
            return 0
        steps = np.diff(self._reader.floats(self._page.cells[name].head(_SAMPLE_CELLS)))
        rising, falling = (steps > 0).sum(), (steps < 0).sum()
        one_way = max(rising, falling) > _ONE_WAY_RATIO * min(rising, falling)
        kind = kind_of_numeric_time(name, numbers) if one_way or words <= TIME_WORDS else "counter"
        if words and words <= TIME_WORDS and (words != {"t"} or one_way):
            return 4 if kind == "counter" else 5
        if not one_way and words != {"cycle"}:
            return 0
        if kind != "counter" and is_time_name(name):
            return 5
        if (words and words <= TIME_WORDS | COUNTER_WORDS) or is_x_name(name):
            return 3
        if is_first and (kind in ("epoch", "digits") or is_time_name(name) or seconds_in_unit(squeezed(name))):
            return 2
        return int(is_unnamed(name) and is_first)


def is_end(time: TimeColumn) -> bool:
    words = set(words_of(" ".join(time.columns)))
    return bool(words & END_WORDS) and not words & START_WORDS


def _is_clock_name(name: str) -> bool:
    """'Run time' also keeps step for as long as the machine runs, and 'T' while it warms."""
    words = set(words_of(name)) - TIME_NAME_FILLERS - {"int", "raw", "excel", "relative", "t"}
    return bool(words) and words <= TIME_WORDS | {"elapsed", "seconds"}


def _keep_step(wall: Floats, numbers: Floats) -> bool:
    """Whether the numbers are the times in another unit, to a tenth of the usual interval."""
    both = np.isfinite(wall) & np.isfinite(numbers)
    wall, numbers = wall[both], numbers[both]
    steps = np.diff(np.unique(wall))
    if len(steps) < _LEAST_IN_STEP or not np.ptp(numbers):
        return False
    scaled = (numbers - numbers.min()) * np.ptp(wall) / np.ptp(numbers)
    return bool(np.abs(scaled - (wall - wall.min())).max() <= np.median(steps) / 10)


def _sample(cells: pl.Series) -> pl.Series:
    """Spread over the page. A sparse column is searched in full."""
    for own in (cells.gather_every(max(1, len(cells) // (2 * _SAMPLE_CELLS)) | 1), cells):
        own = own.filter(own.str.strip_chars() != "") if own.dtype == pl.String else own.drop_nulls()
        if len(own) >= _SAMPLE_CELLS:
            break
    return own.gather_every(max(1, len(own) // _SAMPLE_CELLS))


def _holds_times_of_day(sample: pl.Series) -> bool:
    if sample.dtype != pl.String or not _mostly_read(read_times_of_day(sample, zone_given=True).wall):
        return False
    # 13.03.24 is a date, unless the other cells say otherwise.
    dotted = sample.str.contains(r"^\s*\d+\.\d+\.\d+\s*$").any()
    return not dotted or bool(np.isnan(read_dates(sample).wall).mean() > 0.1)


def _evenly_spaced(wall: Floats) -> bool:
    steps = np.diff(np.unique(wall))
    return len(steps) > 1 and bool(np.isclose(steps, np.median(steps)).mean() >= _EVEN_SHARE)


def _may_be_times(sample: pl.Series) -> bool:
    """Some cells have a time's groups of digits, and most are no plain numbers."""
    if sample.dtype != pl.String:
        return len(sample) > 0
    numbers = sample.str.contains(r"^\s*[-+]?\d*[.,]?\d+\s*$").sum()
    return bool(numbers < len(sample) / 2 and sample.str.contains(r"\d\D+\d|\d{8}|\d ?[aApP]").any())


def _mostly_read(seconds: Floats) -> bool:
    return bool(np.isfinite(seconds).sum() >= max(1, len(seconds) / 2))
