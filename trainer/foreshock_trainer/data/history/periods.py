"""Reading a list of failures, or of periods to leave out: start, and optionally end and unit."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from foreshock_agent.basics.errors import InputError
from foreshock_kernels.arrays import Floats
from foreshock_trainer.data.history.cells.numbers import NumberReader
from foreshock_trainer.data.history.cells.stamps import DAY, ORDERS, Stamps, possible_orders, refuse_if_ambiguous
from foreshock_trainer.data.history.cells.words import as_text
from foreshock_trainer.data.history.cells.zones import Zone, find_zone
from foreshock_trainer.data.history.clock import moments
from foreshock_trainer.data.history.files import read_sheets
from foreshock_trainer.data.history.files.sheet import Page, Sheet, without_blank_rows
from foreshock_trainer.data.history.layouts.stated_time import with_stated
from foreshock_trainer.data.history.layouts.time_columns import TimeColumn, TimeReader
from foreshock_trainer.data.history.layouts.time_finder import TimeFinder, is_end
from foreshock_trainer.data.history.limits import NoTableError, check_table_size
from foreshock_trainer.data.history.names import (
    COUNTER_WORDS,
    END_WORDS,
    PAPERWORK_WORDS,
    START_WORDS,
    TIME_WORDS,
    find_name,
    is_unit_name,
    is_unnamed,
    listed,
    seconds_in_unit,
    squeezed,
    vocabulary,
    words_of,
)
from foreshock_trainer.data.history.table import DateOrder, History, ReadOptions, Remarks

_MAX_CELLS = 2_000_000
_DURATION_WORDS = vocabulary("duration downtime outage stop stopped down lost dauer durée duración")

Kind = Literal["failure", "period"]


@dataclass(frozen=True)
class Period:
    """`end` is NaN where the list gives none. `unit` is None where it names none."""

    place: str
    start: float
    end: float
    unit: str | None


def read_periods(path: Path, kind: Kind, history: History, options: ReadOptions, remarks: Remarks) -> list[Period]:
    """Those on the first sheet that lists any."""
    refusals = []
    for sheet in read_sheets(path, ReadOptions(unit=history.unit_column), remarks):
        pages = []
        for page in map(without_blank_rows, sheet.pages):
            pages.append(page)
            check_table_size(sheet.source, sum(len(p.rows) for p in pages), page.cells.width, _MAX_CELLS)
        if not any(len(page.rows) for page in pages):
            continue
        cells = pl.concat([page.cells for page in pages], how="vertical_relaxed")
        whole = Page(sheet.source, cells, np.concatenate([page.rows for page in pages]))
        try:
            return _List(whole, sheet, kind, history, options, remarks).periods()
        except NoTableError as refusal:
            refusals.append(refusal)
    if refusals:
        raise refusals[0]
    remarks.note(f"{path} lists no {kind}s.")
    return []


class _List:
    def __init__(
        self, page: Page, sheet: Sheet, kind: Kind, history: History, options: ReadOptions, remarks: Remarks
    ) -> None:
        self._page = page
        self._kind = kind
        self._history = history
        self._preamble = sheet.preamble
        self._options = options
        self._remarks = remarks
        self._unit = self._unit_column()
        self._names = [name for name in page.cells.columns if name != self._unit]
        numbers = NumberReader(sheet.source, sheet.comma_is_decimal, remarks)
        self._reader = TimeReader(page, numbers, bool(options.timezone))
        self._finder = TimeFinder(page, self._names, self._reader)

    def periods(self) -> list[Period]:
        columns = self._start_and_end()
        stamps = [self._reader.read(column, self._page) for column in columns]
        order, zone = self._date_order(stamps), self._zone(columns[0], stamps[0])
        starts = moments(stamps[0], order, zone)
        ends = moments(stamps[-1], order, zone)
        if len(columns) == 1 and self._kind == "failure":
            ends = starts + self._durations()
        elif columns[0].name == columns[-1].name:  # 22:00 to 02:00 passes midnight
            ends = np.where(ends < starts, moments(stamps[-1].later(np.full(1, DAY)), order, zone), ends)
        elif "stop" in squeezed(columns[-1].name) and not (ends > starts).any():
            starts, ends, columns = ends, starts, columns[::-1]  # the machine stopped, and was started again
        self._check_readable(columns[0], starts, is_start=True)
        self._check_readable(columns[-1], np.where(np.isnan(starts), 0, ends), is_start=False)
        if (backwards := ends < starts).any():
            place = self._page.place(int(backwards.argmax()))
            raise InputError(f"{place}: the {self._kind} ends before it starts. Correct that row.")
        if self._kind == "period":
            ends = self._closed(columns, stamps[-1], ends)
        units = as_text(self._page.cells[self._unit]).to_list() if self._unit else [""] * len(starts)
        return [
            Period(self._page.place(index), starts[index], ends[index], units[index] or None)
            for index in np.flatnonzero(~np.isnan(starts)).tolist()
        ]

    def _durations(self) -> Floats:
        """In seconds, from a column such as 'Downtime (min)'. Zero where there is none."""
        for name in self._names if self._history.clock == "utc" else ():
            unit = seconds_in_unit(name)
            if unit and _DURATION_WORDS & set(words_of(name)):
                lengths = self._reader.floats(self._page.cells[name])
                if np.isfinite(lengths).any():
                    self._remarks.note(f"Each failure of {self._page.source} was taken to last its {name!r}.")
                    return np.nan_to_num(lengths, posinf=0.0) * unit
        return np.zeros(len(self._page.rows))

    def _closed(self, columns: list[TimeColumn], stamps: Stamps, ends: Floats) -> Floats:
        """A period that ends on a bare date takes in that whole day."""
        if len(columns) == 1:
            raise InputError(f"{self._page.source}: the periods have no end. Give the columns 'start' and 'end'.")
        bare = ~as_text(self._page.cells[_finest(columns[-1])]).str.contains(r"\d:\d|^\d{9}").to_numpy()
        whole_days = bare & (stamps.wall % DAY == 0) & (stamps.clock == "utc")
        if columns[-1].kind == "serial" and np.nansum(stamps.wall % DAY):  # among fractions, a whole number is midnight
            whole_days[:] = False
        place = self._page.place(int(whole_days.argmax()))
        self._remarks.count("Listed periods that end on a date, taken to that day's end", whole_days.sum(), place)
        return np.where(whole_days, np.nextafter(ends + DAY, 0), ends)

    def _unit_column(self) -> str | None:
        names, units = self._page.cells.columns, self._history.unit_names
        if self._history.unit_column is None:
            return None
        likely = [name for name in names if is_unit_name(name) and squeezed(name) != "id"]
        naming_units = (name for name in likely if as_text(self._page.cells[name]).is_in(units).any())
        return find_name(self._history.unit_column, names) or next(naming_units, None) or next(iter(likely), None)

    def _candidates(self) -> list[TimeColumn]:
        counter = self._history.clock == "counter"
        dated = [] if counter else self._finder.dated()
        if len(dated) == 1 and len(self._finder.times_of_day) > 1:
            return [self._finder.with_time_of_day(dated[0], name) for name in self._finder.times_of_day]
        telling = START_WORDS | END_WORDS | TIME_WORDS | COUNTER_WORDS | {"failure", "failures"}
        named = [name for name in self._names if telling & set(words_of(name))] or self._names
        numeric = [time for name in named if (time := self._finder.named(name)) and time.kind != "date"]
        if counter:
            return [TimeColumn(time.name, "counter") for time in numeric]
        return dated or [time for time in numeric if time.kind != "counter"]

    def _start_and_end(self) -> list[TimeColumn]:
        """The start column, then the end column if there is one."""
        candidates = self._candidates()
        if len(candidates) == 1 and candidates[0].period:
            return [candidates[0], replace(candidates[0], side="end")]
        ends = list(filter(is_end, candidates))
        # A column of ends may hold none yet.
        unended = [TimeColumn(name) for name in self._names if squeezed(name) in END_WORDS and self._kind == "period"]
        others = [time for time in candidates if time not in ends]
        of_the_machine = [time for time in others if not PAPERWORK_WORDS & _words(time)]
        named_starts = [time for time in others if START_WORDS & _words(time)]
        starts = named_starts or others
        if len(of_the_machine) == 2 and not ends and not unended:
            pair = self._earlier_first(of_the_machine)
            if pair and pair[0] in starts and pair[1] not in named_starts:
                return self._noted(pair)
        if len(starts) == 1:
            return starts + (ends or unended)[:1]
        headerless = all(is_unnamed(time.name) for time in candidates)
        if len(candidates) == 1 or (len(candidates) == 2 and (headerless or not starts)):
            return candidates
        if not candidates:
            kind = "numbers" if self._history.clock == "counter" else "dates"
            raise NoTableError(
                f"{self._page.source}: none of the columns ({listed(self._names)}) holds {kind}, as the "
                "history's time does. Give a column 'start', and optionally 'end'."
            )
        raise InputError(
            f"{self._page.source}: any of {listed([time.name for time in candidates])} could be when a {self._kind} "
            "began. Name that column 'start', and the one for its end 'end'."
        )

    def _earlier_first(self, pair: list[TimeColumn]) -> list[TimeColumn] | None:
        """The two columns, if the same one is the earlier in every row. 'On' may be a fault's, or the machine's."""
        first, second = (self._reader.read(time, self._page) for time in pair)
        for order in list(first.by_order) or [""]:
            lengths = second.in_order(order) - first.in_order(order)
            if (lengths > 0).any() and not (lengths < 0).any():
                return pair
            if (lengths < 0).any() and not (lengths > 0).any():
                return pair[::-1]
        return None

    def _noted(self, pair: list[TimeColumn]) -> list[TimeColumn]:
        start, end = (time.name for time in pair)
        if not is_unnamed(start):
            self._remarks.note(
                f"Each {self._kind} of {self._page.source} was taken to last from {start!r} to {end!r}. "
                "If that is wrong, name the right columns 'start' and 'end', and remove the other dates."
            )
        return pair

    def _zone(self, time: TimeColumn, stamps: Stamps) -> Zone:
        """The list's own, else that of the flag, else the one that the history states."""
        stated = with_stated(time, self._page, self._preamble, replace(self._options, time_format=None)).zones
        zone = stated[0] if stated else find_zone(self._options.timezone or self._history.timezone)
        if (stated or not self._options.timezone) and str(zone) != "UTC" and np.isnan(stamps.offsets).any():
            self._remarks.note(f"The times of {self._page.source} were read in {zone}.")
        return zone

    def _date_order(self, stamps: list[Stamps]) -> DateOrder | None:
        """By the flag, or else the order that puts most of the list within the history's period."""
        source, history = self._page.source, self._history
        dated = [(own, self._page.rows) for own in stamps if own.by_order]
        orders = possible_orders(source, dated) if dated else []
        if self._options.date_order in orders:
            return self._options.date_order
        if len(orders) < 2:
            return next(iter(orders), None)
        fit = {order: self._fit(stamps, order) for order in orders}
        orders = [order for order in orders if fit[order] == max(fit.values())]
        if history.date_order in orders:
            orders = [history.date_order]
        elif len(orders) > 1:
            orders = [order for order in orders if order != "ymd"]
        refuse_if_ambiguous(source, dated, orders)
        if len(orders) == 1:
            self._remarks.note(f"The dates of {source} fit the history with the {ORDERS[orders[0]]} first.")
        return orders[0]

    def _fit(self, stamps: list[Stamps], order: DateOrder) -> int:
        """How many periods then start within the history, less those that end before they start."""
        starts, ends = stamps[0].in_order(order), stamps[-1].in_order(order)
        times = self._history.times
        within = (starts >= times.min() - DAY) & (starts <= times.max() + DAY)
        backwards = ends + DAY < starts
        return int(within.sum() - backwards.sum())

    def _check_readable(self, column: TimeColumn, times: Floats, is_start: bool) -> None:
        """A word such as 'Total' or 'ongoing' is reported; a date that cannot be read would lose a failure."""
        what = f"Listed {self._kind}s with no " + ("start, left out" if is_start else "readable end")
        text = as_text(self._page.cells[_finest(column)])
        for index in np.flatnonzero(np.isnan(times)).tolist():
            if any(map(str.isdigit, text[index])):
                raise InputError(
                    f"{self._page.place(index)}: {text[index][:60]!r} in column {text.name!r} gives no "
                    "date and time. Write it like 2024-03-13 23:20."
                )
            if text[index] or is_start:
                self._remarks.count(what, 1, self._page.place(index))


def _words(time: TimeColumn) -> set[str]:
    return set(words_of(" ".join(time.columns)))


def _finest(time: TimeColumn) -> str:
    return [time.name, *(column for role, column in time.parts if role != "zone")][-1]
