"""The values that a row takes from its samples. `foreshock_kernels.grid.place_samples` is the offline twin.

A column's first sample in a slot is the row's value, so a row never waits for its slot to end. Further samples go
to the next row: they are averaged into its value, or the last of them stands in if it has none.
"""

import math
from collections.abc import Iterator

import msgspec
import numpy as np

from foreshock_agent.monitor.align.compiled import compiled_kernels
from foreshock_agent.monitor.align.further_samples import FurtherSamples
from foreshock_agent.monitor.align.losses import MISDATED, Losses
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import Sample, Samples
from foreshock_agent.monitor.align.sources import Sources
from foreshock_kernels.align.cells import CELL
from foreshock_kernels.align.further import SURPLUS_NOTE
from foreshock_kernels.arrays import Floats, Ints, Records

AHEAD_ROWS = 30  # a sample that was stamped so far in the future, and waited for its row, delays an alarm

Row = tuple[int, float, Floats]  # slot, time of the newest sample in it, values


class OpenRow(msgspec.Struct, gc=False):
    deadline: float  # on the wall clock
    time: float  # of the sample that began it
    cells: Records
    awaited: int  # how many of the cells
    further: FurtherSamples | None = None

    def has(self, column: int) -> bool:
        return not math.isnan(self.cells["time"][column])

    def has_sensors(self, sensors: int) -> bool:
        """Whether it waits for none of the first so many columns."""
        return not self.awaited or not self.cells["is_awaited"][:sensors].any()

    def samples(self, slot: int) -> Iterator[Sample]:
        for column, (value, time, _, _) in enumerate(self.cells.tolist()):
            if not math.isnan(time):
                yield slot, time, column, value
                further = self.further.of_column(column) if self.further else {}
                for further_time, further_value in further.items():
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
        self.further: FurtherSamples | None = None  # of the last closed row
        self._carry: Floats | None = None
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

    @property
    def carry(self) -> Floats:
        """For each column, what stands in if the next row lacks it, or NaN. Most rows need none."""
        if self._carry is None:
            self._carry = np.full(self._rules.columns, np.nan)
        return self._carry

    def carried(self) -> dict[int, float]:
        values = [] if self._carry is None else self._carry.tolist()
        return {column: value for column, value in enumerate(values) if not math.isnan(value)}

    # An open row

    def open(self, slot: int, time: float, now: float) -> OpenRow:
        rules = self._rules
        seconds_left = rules.time_of(slot) + rules.grid.step / 2 - time if rules.timed else 0.0
        cells = np.empty(rules.columns, CELL)
        awaited = self._kernels.open_cells(cells, self._sources.table, self.latched_values)
        return OpenRow(now + seconds_left + rules.grace, time, cells, awaited)

    def put(self, row: OpenRow, time: float, samples: Samples) -> None:
        arrived, left_over = self._kernels.put_samples(row.cells, time, samples.first, samples.values)
        row.awaited -= arrived
        if left_over:
            further = row.further = row.further or FurtherSamples(self._rules)
            arrays = further.arrays(room_for=left_over)
            self._kernels.put_further(*arrays, row.cells, self.latched_values, time, samples.first, samples.values)
            further.count_unkept(self._losses)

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
        if self._carry is not None:
            self._kernels.use_carry(row.cells, self.latched_values, self._carry, values)
            self._carry = None
        if self._rules.failure_holds:
            self._hold_failure(row, values)
        if self.further:
            self._use_further(self.further, slot, row, values, now)
        self.further = row.further
        if row.further:
            _, chains, log = row.further.arrays()
            self._kernels.carry_newest(chains, log, values, self.latched_values, self.carry)
        self._sources.note_closed_row(row.cells, slot)
        if values.item(-1) == 1.0:
            self.failure_slot = slot
        self.closed_slot = slot
        self.closed_time = float(row.time if newest_time == -math.inf else newest_time)
        self.closed_values = values
        self.rows.append((slot, self.closed_time, values))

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
        if row.further:
            for flag in row.further.of_column(column).values():
                self.note_failure_flag(flag)
            row.further.forget(column)

    def note_failure_flag(self, flag: float) -> None:
        if flag == 0.0 or (flag == 1.0 and self.failure_flag is not None):
            self.failure_flag = flag

    def _use_further(self, further: FurtherSamples, slot: int, row: OpenRow, values: Floats, now: float) -> None:
        """Average the last row's further samples into this one's values, or count those that go unused."""
        may_average = self._rules.averages and slot == self.closed_slot + 1
        notes = np.empty(self._rules.sensors, SURPLUS_NOTE)
        noted = self._kernels.use_further(
            *further.arrays(), row.cells, self.latched_values, self.carry, may_average, values, notes
        )
        further.count_unkept(self._losses)
        for column, count, oldest, newest in notes[:noted].tolist():
            self._losses.note("surplus", oldest, newest, now, count).columns.add(column)

    # After it has closed

    def carry_on(self, column: int, value: float) -> None:
        """A column's newest value came too late for the last closed row."""
        self._kernels.carry_on(self.latched_values, self.carry, column, value, self.closed_values.item(column))

    def take_further(self, time: float, notes: Records) -> Records:
        """Keep these samples of the last closed row for the next, and give back those that are truly late."""
        further = self.further = self.further or FurtherSamples(self._rules)
        arrays = further.arrays(room_for=len(notes))
        late = self._kernels.take_further(*arrays, self.closed_values, self.latched_values, self.carry, time, notes)
        further.count_unkept(self._losses)
        return notes[:late]
