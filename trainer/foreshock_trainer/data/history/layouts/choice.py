"""Choosing a sheet's layout from its first page."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Ints
from foreshock_trainer.data.history.cells.dates import read_dates
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.files.header import kind_of
from foreshock_trainer.data.history.files.preamble import Preamble
from foreshock_trainer.data.history.files.sheet import Page
from foreshock_trainer.data.history.layouts.devices import device_column
from foreshock_trainer.data.history.layouts.long import INFLUX_COLUMNS, long_group
from foreshock_trainer.data.history.layouts.stated_time import counted_from_start, with_stated
from foreshock_trainer.data.history.layouts.time_columns import TimeColumn, TimeReader
from foreshock_trainer.data.history.layouts.time_finder import TimeFinder
from foreshock_trainer.data.history.layouts.wide import Group, paired_groups, wide_group
from foreshock_trainer.data.history.limits import NoTableError
from foreshock_trainer.data.history.names import (
    COUNTER_WORDS,
    ENTITY_NAME,
    find_name,
    is_time_name,
    is_unnamed,
    is_value_name,
    listed,
    no_such_column,
    seconds_in_unit,
    squeezed,
    vocabulary,
    words_of,
)
from foreshock_trainer.data.history.table import ReadOptions, Remarks

_ROW_NUMBERS = TimeColumn("time", "rows")
_ROW_COUNTER_NAMES = vocabulary(
    "record rec recno recnum recnbr recordno recordnumber recordid row rowno rownumber rowid no nr num number n id "
    "index idx sample sampleno samplenumber scan scanno scannumber sweep seq seqno seqnr seqnum sequence sequenceno "
    "sequencenumber line entryid lfdnr sn sno"
)
_SINCE = re.compile(r"(\w+) since (.+)", re.IGNORECASE)
_LEAST_COUNTED = 10  # a sensor may well read 1, 2, 3
_DEVICE_ROWS = 50_000  # reach a second device, also where each one's rows stand together
_JUDGED_ROWS = 200  # to tell a row counter, or whether a time format fits


class Layout:
    """`groups` says which columns share which time, and `times` reads it."""

    def __init__(
        self, page: Page, preamble: Preamble, options: ReadOptions, numbers: NumberReader, remarks: Remarks
    ) -> None:
        self._page = page
        self._preamble = preamble
        self._options = options
        self._numbers = numbers
        self._remarks = remarks
        columns = page.cells.columns
        if all(map(is_unnamed, columns)) and not options.allow_row_numbers and options.header_row != 0:
            raise NoTableError(
                f"{page.source}: no row of column names stands above the data. Add one, or give --header-row 0."
            )
        if len(times := [name for name in columns if kind_of(name) == "date"]) > max(2, len(columns) / 2):
            self._refuse_times_across(times)
        apart = _found(columns, options.unit, *options.ignore) - _found(columns, *self._time_names())
        self._claimed = _found(columns, options.failure, *options.label_columns)
        self._names = [name for name in columns if name not in apart]
        self.times = TimeReader(page, numbers, bool(options.timezone))
        self._finder = TimeFinder(page, [name for name in self._names if name not in self._claimed], self.times)
        self._candidates = self._finder.candidates()
        self.groups = [replace(group, time=self._settled(group.time)) for group in self._groups()]

    def _refuse_times_across(self, times: list[str]) -> None:
        if not any(map(self._kept, times)) and not self._options.time:
            raise NoTableError(
                f"{self._page.source}: the columns are named for times ({listed(times, 3)}). Turn the table so that "
                "each time has a row or, if these are sensors, name the time column with --time."
            )

    def _groups(self) -> list[Group]:
        finder, cells = self._finder, self._page.cells
        given = self._formatted_time() or self._given_time()
        candidates = self._candidates
        clocks = finder.clocks(candidates)
        if given is None or given.name in (time.name for time in clocks):
            alike = [replace(given, name=time.name) if given and given.pattern else time for time in clocks]
            if groups := paired_groups(cells, alike, self._sensors(), self._claimed):
                self._remarks.note("Each column of times was taken for the values beside it.")
                return groups
        time = given or (finder.the_one(clocks) if clocks else self._no_time())
        if given is None and len(candidates) > 1:
            others = [other.name for other in candidates if other != time]
            self._remarks.note(f"The time was taken from {time.name!r}, not {listed(others)}; --time names another.")
        parts: set[str] = set()
        for own in (time, *finder.in_parts()):
            parts.update(own.columns)
        names = [name for name in self._sensors() if name != time.name and (name not in parts or self._kept(name))]
        if copies := [name for name in finder.copies_of(time) if name in names and not self._kept(name)]:
            self._remarks.note(f"Columns that only repeat the time, left out: {listed(copies)}.")
            names = [name for name in names if name not in copies]
        long = long_group(self._page, time, self.times, names, self._claimed, self._options)
        if long is None:
            self._refuse_several_devices(time, names)
            return [self._with_entity(wide_group(cells, time, names, self._claimed))]
        if len(long.tag_columns) > 1 and "_field" not in names:
            self._remarks.note(
                f"Tags recur at one time, so each is named from {listed(long.tag_columns)}. "
                f"If {long.tag_columns[0]!r} tells like machines apart, give it as --unit."
            )
        used = {*long.tags, *long.tag_columns, *long.value_columns}
        used |= {quality.column for quality in long.quality[long.value_columns[0]]}
        if unused := [name for name in names if name not in used and name not in INFLUX_COLUMNS]:
            self._remarks.note(f"Columns beside the tag, time and value of a long table, left out: {listed(unused)}.")
        return [long]

    def _refuse_several_devices(self, time: TimeColumn, names: list[str]) -> None:
        """Unless the user or a bundle has already said what the table holds."""
        if self._options.unit or self._options.sensors:
            return
        free = [name for name in names if name not in self._claimed]
        head = self._page.take(np.arange(min(len(self._page.rows), _DEVICE_ROWS)))
        column = device_column(head.cells, self.times.read(time, head).wall, free, self._numbers)
        if column:
            devices = as_text(head.cells[column]).unique(maintain_order=True).to_list()
            raise InputError(
                f"{self._page.source}: the rows seem to come from several machines, devices or runs: column "
                f"{column!r} holds {listed(devices, 4)}. If so, give --unit {column!r}; if not, --ignore {column!r}."
            )

    def _kept(self, name: str) -> bool:
        return self._options.keeps(name)

    def _sensors(self) -> list[str]:
        """The columns other than padding and row counters."""
        return [name for name in self._names if self._kept(name) or not self._is_padding(self._page.cells[name])]

    def _is_padding(self, cells: pl.Series) -> bool:
        unnamed = is_unnamed(cells.name)
        named = cells.name == "#" or squeezed(cells.name) in _ROW_COUNTER_NAMES
        # Some loggers put their own name over the numbers.
        leads = cells.name == self._names[0] and any(time.kind == "date" for time in self._candidates)
        if not (unnamed or named or (leads and not COUNTER_WORDS & set(words_of(cells.name)))):
            return False
        text = as_text(cells if unnamed else cells.head(_JUDGED_ROWS))
        numbers = text.cast(pl.Int64, strict=False).drop_nulls().to_numpy()
        if unnamed or named:
            counts = _runs_like_a_count(numbers)
        else:
            counts = len(numbers) >= _LEAST_COUNTED and np.array_equal(numbers, np.arange(len(text)) + 1)
        mostly_numbers = len(numbers) - 1 >= max(1, len(text) / 2)
        # The numbers of units or tags also rise by one, but come round again at every time.
        seldom_repeats = 2 * cells.n_unique() > len(cells)
        if counts and mostly_numbers and seldom_repeats and not self._is_the_clock(cells.name):
            self._remarks.note(f"Row numbers, left out: {cells.name!r}.")
            return True
        return unnamed and bool(text.filter(text != "").str.starts_with("#").all())

    def _is_the_clock(self, name: str) -> bool:
        return bool(_found([name], *self._time_names())) or any(name in time.columns for time in self._candidates)

    def _with_entity(self, group: Group) -> Group:
        """A lone column 'Value' takes the name that the preamble gives."""
        values = [tag for tag in group.tags if is_value_name(tag) and not self._kept(tag)]
        entities = [text for _, text in self._preamble.settings(ENTITY_NAME)]
        if len(values) != 1 or not entities:
            return group
        return replace(group, tags={entities[0] if tag in values else tag: own for tag, own in group.tags.items()})

    def _settled(self, time: TimeColumn) -> TimeColumn:
        options = self._options
        stays_a_counter = "counter" in (options.clock, options.time_format)
        if time.kind == "counter" and not time.since and not stays_a_counter:
            time = counted_from_start(time, self.times.read(time, self._page), self._preamble, options)
        if time.since and not options.time_format:
            where = f"{self._page.source}: {time.since}; --time-format counter keeps the numbers"
            self._remarks.count("Times counted from a start above the table", 1, where)
        return with_stated(time, self._page, self._preamble, options)

    def _time_names(self) -> list[str]:
        time = self._options.time
        if time is None:
            return []
        return [time] if find_name(time, self._page.cells.columns) else time.split(",")

    def _given_columns(self) -> list[str]:
        columns = self._page.cells.columns
        found = []
        for name in self._time_names():
            column = find_name(name.strip(), columns)
            if column is None and "time" in self._options.remembered:
                return []
            if column is None:
                raise NoTableError(no_such_column(self._page.source, "--time", name, columns))
            found.append(column)
        return list(dict.fromkeys(found))

    def _given_time(self) -> TimeColumn | None:
        given = self._given_columns()
        if not given:
            return None
        time = self._finder.named(given[0]) or self._dated_above(given[0])
        if time is None and "time" not in self._options.remembered:
            raise InputError(self._not_times(given[0]))
        return time

    def _formatted_time(self) -> TimeColumn | None:
        """The first column, or pair of columns, that --time-format reads."""
        text, names = self._options.time_format, self._names
        given = self._given_columns()
        if not text:
            return None
        wanted = _time_format(text)
        has_dates = bool(self._finder.dated())
        stopwatches = [name for name in given or names if name in self._finder.times_of_day]
        if wanted.since and stopwatches and not has_dates:  # 00:05:00 is then so many seconds
            return replace(wanted, name=stopwatches[0], kind="time of day", seconds=1.0)
        if not wanted.pattern and "time_format" in self._options.remembered and has_dates and not given:
            return None
        head = self._page.take(np.arange(min(len(self._page.rows), _JUDGED_ROWS)))
        for name, *more in self._trials(wanted, given):
            time = replace(wanted, name=name, parts=tuple(("text", other) for other in more))
            if np.isfinite(self.times.read(time, head).wall).mean() >= 0.5:
                return time
        if "time_format" in self._options.remembered:
            return None
        first = (given or [name for name in names if is_time_name(name)] or names)[0]
        raise NoTableError(
            f"{head.place(0)}: {as_text(head.cells[first])[0][:60]!r} in column {first!r} does not fit "
            f"--time-format {text!r}. Correct it, or name the columns with --time."
        )

    def _trials(self, wanted: TimeColumn, given: list[str]) -> list[list[str]]:
        """The columns to try --time-format on, likeliest first: those given, each alone, then neighbours."""
        trials = [given] if given else []
        if not given or "time" in self._options.remembered:
            alone = self._names if wanted.pattern else [time.name for time in self._finder.numeric()]
            trials += [[name] for name in alone]
        if len(given) < 2 and wanted.pattern:
            trials += [[left, right] for left, right in pairwise(self._names) if not given or left in given]
        return trials

    def _dated_above(self, name: str | None) -> TimeColumn | None:
        """Times of day, or with no name the bare rows, if the preamble dates them."""
        if (name and name not in self._finder.times_of_day) or self._options.clock == "counter":
            return None
        time = TimeColumn(name, "time of day") if name else _ROW_NUMBERS
        time = counted_from_start(time, self.times.read(time, self._page), self._preamble, self._options)
        return time if time.since else None

    def _no_time(self) -> TimeColumn:
        if time := self._dated_above(next(iter(self._finder.times_of_day), None)):
            return time
        first = next(iter(self._names), "")
        note = self._preamble.notes.get(first, "").strip()
        if (seconds_in_unit(squeezed(note)) or squeezed(note) == "sequence") and first not in self._claimed:
            time = self._finder.named(first)  # an instrument may say only under the name what its first column is
            if time and (np.diff(self.times.read(time, self._page).wall[:_JUDGED_ROWS]) > 0).all():
                return time
        if self._options.allow_row_numbers:
            return _ROW_NUMBERS
        for name in (*filter(is_time_name, self._names), *self._finder.times_of_day):
            if name in self._claimed or self._finder.named(name) is None:
                raise NoTableError(self._not_times(name))
        raise NoTableError(
            f"{self._page.source}: none of the columns ({listed(self._page.cells.columns)}) is clearly the time. "
            "Name it with --time, or the row of names with --header-row."
        )

    def _not_times(self, name: str) -> str:
        text = as_text(self._page.cells[name])
        first = int((text != "").arg_max() or 0)
        cause, example = "not a date or a number", ""
        if name in self._finder.times_of_day:
            cause, example = "a time of day with no date", " as 's since 2024-03-13'"
        return (
            f"{self._page.place(first)}: {text[first][:60]!r} in column {name!r} is {cause}. Write times like "
            f"2024-03-13 23:20:00, give their --time-format{example}, or name another column with --time."
        )


def _runs_like_a_count(numbers: Ints) -> bool:
    """It runs one way throughout, or mostly by ones."""
    steps = np.diff(numbers)
    by_ones = max((steps == 1).sum(), (steps == -1).sum())
    return bool((steps > 0).all() or (steps < 0).all() or 2 * by_ones > len(steps))


def _found(names: Sequence[str], *wanted: str | None) -> set[str]:
    return {found for name in wanted if (found := find_name(name, names))}


def _time_format(text: str) -> TimeColumn:
    """A time, as yet of no column, that is read as --time-format says."""
    if "%" in text:
        return TimeColumn("", "pattern", pattern=text)
    if text == "counter":
        return TimeColumn("", "counter")
    match = _SINCE.fullmatch(text.strip())
    if match and (seconds := seconds_in_unit(match[1])) and np.isfinite(read_dates(pl.Series([match[2]])).wall[0]):
        return TimeColumn("", "counter", since=match[2], seconds=seconds)
    raise InputError(
        f"--time-format: {text!r} is not a format. "
        "Give a pattern such as '%d/%m/%Y %H:%M', 'seconds since 2024-03-13 23:20', or 'counter'."
    )
