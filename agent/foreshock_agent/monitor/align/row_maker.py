"""The values that a row takes from its samples. `foreshock_kernels.grid.place_samples` is the offline twin.

A column's first sample in a slot is the row's value, so a row never waits for its slot to end. Further samples go
to the next row: they are averaged into its value, or the last of them stands in if it has none.
"""

import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from foreshock_agent.monitor.align.compiled import compiled_kernels
from foreshock_agent.monitor.align.losses import MISDATED, Losses
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import BAD, LateNote, Sample, Samples
from foreshock_agent.monitor.align.sources import Sources
from foreshock_kernels.align.cells import CELL
from foreshock_kernels.arrays import Floats, Ints, Records

AHEAD_ROWS = 30  # a sample that was stamped so far in the future, and waited for its row, delays an alarm

Row = tuple[int, float, Floats]  # slot, time of the newest sample in it, values
Further = dict[int, dict[float, float]]  # each column's samples after its first in a slot, by time


class OpenRow(msgspec.Struct, gc=False):
    deadline: float  # on the wall clock
    time: float  # of the sample that began it
    cells: Records
    awaited: int  # how many of the cells
    further: Further

    def has(self, column: int) -> bool:
        return not math.isnan(self.cells["time"][column])

    def has_sensors(self, sensors: int) -> bool:
        """Whether it waits for none of the first so many columns."""
        return not self.awaited or not self.cells["is_awaited"][:sensors].any()

    def samples(self, slot: int) -> Iterator[Sample]:
        for column, (value, time, _, _) in enumerate(self.cells.tolist()):
            if not math.isnan(time):
                yield slot, time, column, value
                for further_time, further_value in self.further.get(column, {}).items():
                    yield slot, further_time, column, further_value


class RowMaker:
    """Owns what one row hands on to the next. Closed rows are appended to `rows`, for the caller to take."""

    def __init__(self, rules: Rules, sources: Sources, losses: Losses) -> None:
        self._rules = rules
        self._sources = sources
        self._losses = losses
        self._kernels = compiled_kernels()
        self.rows: list[Row] = []
        self.closed_slot = 0  # of the last closed row
        self.closed_time = 0.0
        self.closed_values = np.full(rules.columns, np.nan)
        self.further: Further = {}  # of the last closed row
        self.carry: dict[int, float] = {}  # what stands in for a column that the next row lacks
        self.latched: set[int] = set()  # the columns whose silence means that they have not changed
        self.latched_values = np.full(rules.columns, np.nan)
        self.failure_slot: int | None = None  # the last row with a failure
        self.failure_flag: float | None = None  # the failure column's newest value, once it has sent a 0

    def latch(self, columns: Ints) -> None:
        if self._kernels.latch(self._sources.table, self.latched_values, columns):
            self.latched = set(np.flatnonzero(~np.isnan(self.latched_values)).tolist())

    def unlatch(self, columns: list[int]) -> None:
        self.latched.difference_update(columns)
        self.latched_values[columns] = math.nan

    @property
    def has_latched_sensor(self) -> bool:
        return bool(self.latched) and min(self.latched) < self._rules.sensors

    # An open row

    def open(self, slot: int, time: float, now: float) -> OpenRow:
        rules = self._rules
        seconds_left = rules.time_of(slot) + rules.grid.step / 2 - time if rules.timed else 0.0
        cells = np.empty(rules.columns, CELL)
        awaited = self._kernels.open_cells(cells, self._sources.table, self.latched_values)
        return OpenRow(now + seconds_left + rules.grace, time, cells, awaited, {})

    def put(self, row: OpenRow, time: float, samples: Samples) -> None:
        arrived, left_over = self._kernels.put_samples(row.cells, time, samples.first, samples.values)
        row.awaited -= arrived
        if left_over:
            for column, value in samples.items():
                first_value, first_time, _, was_taken = row.cells.item(column)
                if was_taken:
                    self._put_another(row, column, (time, value), (first_time, first_value))

    def _put_another(self, row: OpenRow, column: int, sample: tuple[float, float], first: tuple[float, float]) -> None:
        """The row already has a `first` sample of this column. Both are a time and a value."""
        time, value = sample
        if column == self._rules.failure:
            if value == 1.0:
                row.cells["value"][column] = 1.0
            if self._rules.failure_holds and time >= first[0]:  # the newest decides whether the failure stands
                row.cells["time"][column] = time
                row.further[column] = {time: value}
        elif time < first[0]:
            row.cells["time"][column] = time
            row.cells["value"][column] = value
            self._keep_further(row.further, column, first, sample)
        else:
            self._keep_further(row.further, column, sample, first)

    def _keep_further(
        self, further: Further, column: int, sample: tuple[float, float], known: tuple[float, float]
    ) -> None:
        """A sample with the time of another is a repeat, unless it is news that no average will take in."""
        time, value = sample
        kept = further.get(column, {})
        value_before = kept.get(time, known[1] if time == known[0] else None)
        if value_before is not None and (value_before == value or self._is_averaged(column)):
            self._losses.count("repeated")
        elif len(kept) < self._rules.most_waiting_rows:
            kept[time] = value
            further[column] = kept
        else:
            self._losses.count("surplus")

    def _is_averaged(self, column: int) -> bool:
        return self._rules.averages and column < self._rules.sensors and column not in self.latched

    def merge_early(self, row: OpenRow, early: OpenRow, now: float) -> None:
        """Add the samples that came for this row ahead of time. They yield to those that came in sequence."""
        rules = self._rules
        samples = list(early.samples(0))
        columns = {column for _, _, column, _ in samples}
        if rules.timed and min(early.time, now) - early.deadline > AHEAD_ROWS * rules.row_seconds:
            self._losses.note("ahead", early.time, early.time, now).columns.update(columns)
        in_sequence = {column for column in columns if row.has(column)}
        for _, time, column, value in samples:
            first_value, first_time, _, _ = row.cells.item(column)
            if column in in_sequence and time == first_time:
                self._losses.count("repeated" if value == first_value else MISDATED)
            else:
                self.put(row, time, Samples.one(column, value))

    # Closing it

    def close(self, slot: int, row: OpenRow, now: float) -> None:
        """A column's value is its own sample, or else one carried from the row before, or else its latched value."""
        values = np.empty(self._rules.columns)
        newest_time = self._kernels.close_cells(row.cells, self.latched_values, values)
        if self.carry:
            self._use_carry(row, values)
        if self._rules.failure_holds:
            self._hold_failure(row, values)
        if self.further:
            self._use_further(slot, row, values, now)
        self.further = row.further
        if row.further:
            for column, samples in row.further.items():
                self.carry_on(column, samples[max(samples)], values.item(column))
        self._sources.note_closed_row(row.cells, slot)
        if values.item(-1) == 1.0:
            self.failure_slot = slot
        self.closed_slot = slot
        self.closed_time = float(row.time if newest_time == -math.inf else newest_time)
        self.closed_values = values
        self.rows.append((slot, self.closed_time, values))

    def _use_carry(self, row: OpenRow, values: Floats) -> None:
        times = row.cells["time"]
        for column, value in self.carry.items():
            if math.isnan(times[column]):
                self._stand_in(values, column, value)
        if self.carry.get(self._rules.failure) == 1.0:  # a failure is never lost
            values[-1] = 1.0
        self.carry = {}

    def _stand_in(self, values: Floats, column: int, value: float) -> None:
        values[column] = value
        if column in self.latched:
            self.latched_values[column] = value

    def _hold_failure(self, row: OpenRow, values: Floats) -> None:
        """As in a history, a 1 stands until the next 0, unless no 0 has been seen and so each 1 is a pulse."""
        column = self._rules.failure
        own_flag = row.cells.item(column)[0]
        if self.failure_flag == 1.0 and not math.isfinite(values.item(column)):
            if math.isnan(own_flag):
                self._stand_in(values, column, 1.0)
            else:
                values[column] = 1.0
        self.note_failure_flag(own_flag)
        if column in row.further:
            for flag in row.further.pop(column).values():
                self.note_failure_flag(flag)

    def note_failure_flag(self, flag: float) -> None:
        if flag == 0.0 or (flag == 1.0 and self.failure_flag is not None):
            self.failure_flag = flag

    def _use_further(self, slot: int, row: OpenRow, values: Floats, now: float) -> None:
        """Average the last row's further samples into this one's values, or count those that go unused."""
        rules = self._rules
        may_average = rules.averages and slot == self.closed_slot + 1
        own_values = row.cells["value"].tolist()
        for column, samples in self.further.items():
            if column >= rules.sensors:
                continue  # a state that is told again loses nothing
            good = [value for value in map(samples.__getitem__, sorted(samples)) if value != BAD]
            own_value = own_values[column]
            has_own = not math.isnan(own_value)
            if may_average and has_own:
                if own_value != BAD:
                    good.append(own_value)
                if good:
                    mean = mean_about_last(good)
                    values[column] = mean
                    self.carry_on(column, own_value, mean)
                continue
            surplus = len(good) if has_own else len(good) - 1  # the last one stood in
            if surplus > 0:
                self._losses.count("surplus", surplus)
            # Jitter alone may put two samples in a row.
            if surplus > 1 and not rules.averages and column not in self.latched:
                self._losses.note("surplus", min(samples), max(samples), now, surplus).columns.add(column)

    # After it has closed

    def carry_on(self, column: int, value: float, used: float) -> None:
        """A column's newest value did not get into its row, which has `used`. A mere repeat changes nothing."""
        if column in self.latched:
            self.latched_values[column] = value
            self.carry.pop(column, None)
        elif value in (used, BAD):
            self.carry.pop(column, None)
        else:
            self.carry[column] = value

    def take_further(self, time: float, notes: list[LateNote]) -> list[LateNote]:
        """Keep these samples of the last closed row for the next, and give back those that are truly late.

        Where a feed is faster than the rows most samples come this way, so the plainest case calls nothing.
        """
        further = self.further
        carry = self.carry
        failure = self._rules.failure
        most_kept = self._rules.most_waiting_rows
        used_values = self.closed_values.tolist()
        late = []
        for note in notes:
            column, value, newest_before, shows_lag = note
            if shows_lag or column == failure:
                late.append(note)
                continue
            used = used_values[column]
            kept = further.get(column)
            if kept and time > newest_before and time not in kept and len(kept) < most_kept:
                kept[time] = value
            else:
                self._keep_further(further, column, (time, value), (newest_before, used))
            if time < newest_before:
                continue
            if value != used and value != BAD and column not in self.latched:
                carry[column] = value
            else:
                self.carry_on(column, value, used)
        return late


def mean_about_last(values: Sequence[float]) -> float:
    """Summed in order and about the last, as the kernel does, so that equal values give exactly that value."""
    last = values[-1]
    total = 0.0
    for value in values:
        total += value - last
    return last + total / len(values)
