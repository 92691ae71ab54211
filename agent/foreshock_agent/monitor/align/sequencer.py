"""Samples put in sequence, whatever their order of arrival.

The *present* is the newest row that follows on from those before it. A sample is placed by its distance from it:

near    It goes into its row, and `RowBuffer` closes that.
ahead   It waits beyond a gap, until a backlog fills the gap or the gap proves real.
behind  If its row is open it goes in, and if not it is late. Either way its source is seen to lag.
"""

import math
from collections.abc import Callable, Sequence

from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align.aligner_state import OpenRow
from foreshock_agent.monitor.align.clock_steps import REPEAT_BURST_SECONDS, Gap, Sample
from foreshock_agent.monitor.align.row_buffer import ALLOWED_LATENESS, RowBuffer
from foreshock_agent.monitor.align.sources import Source

# Event time is idle once it has stood for so many seconds, and so many of its last intervals.
IDLE_SECONDS, IDLE_INTERVALS = 2.0, 3
LONGEST_COUNTER_INTERVAL = 60.0  # in seconds: a counter's step says nothing of the wall clock
# A client that reconnects lets its messages in flight, usually 20, overtake its backlog.
OVERTAKING_ROWS = 32
MAX_DISORDER_ROWS = 20  # a sample that its own successors overtook by more is a backlog, and no habit to wait for
MAX_ROWS_BEYOND_GAP = 1000  # with nothing falling into the gap meanwhile, as in a fast replay
MAX_BACKLOG_ROWS, MAX_BACKLOG_SECONDS = 20_000, 7 * 86400.0  # ahead, and before the start: further off is wild
NEAR_ROWS = ALLOWED_LATENESS + 1  # the furthest ahead that still follows on


class Sequencer(RowBuffer):
    """`on_late` gets each sample that came too late for its row: the row's time, the column and the value.

    `live` is false where `now` is only the sample's own time, and so says nothing of its delay.
    """

    def __init__(
        self, grid: Grid, columns: int, hold_rows: Sequence[int], grace: float, timed: bool, max_lag: float | None
    ) -> None:
        super().__init__(grid, columns, hold_rows, grace, timed, max_lag)
        self.on_late: Callable[[float, int, float], None] | None = None
        self.live = True
        self._per_step, self._shift = 1 / grid.step, 0.5 - grid.origin / grid.step

    @property
    def is_waiting(self) -> bool:
        """Whether `tick` has anything to look at."""
        state = self.state
        return bool(state.open_rows or state.gap or state.behind.samples)

    def tick(self, now: float) -> None:
        state = self.state
        if state.gap:
            self._end_gap_if_overdue(state.gap, now)
        if state.open_rows:
            self._close_overdue(now)
        if state.behind.samples:
            self._step_back_if_sure(now)
            if now - state.behind.last_arrival > REPEAT_BURST_SECONDS + self._idle_seconds():
                self._drop_late(state.behind.take(), now)

    def flush(self) -> None:
        """Close every open row: no more samples will come."""
        state, now = self.state, self.state.advanced_at
        if state.gap and (slots := [*state.gap.slots, self._end_of_early_run(complete=False)]):
            self._leap(max(slots), now)
        self._close_through(state.newest_slot, now)
        self._drop_late(state.behind.take(), now)

    def _slot(self, time: float) -> int:
        return math.floor(time * self._per_step + self._shift)

    def _is_on_time(self, time: float, now: float) -> bool:
        return self.live and self._timed and abs(time - now) <= max(self.grid.step, self._grace)

    def _idle_seconds(self) -> float:
        longest = self.grid.step if self._timed else LONGEST_COUNTER_INTERVAL
        return IDLE_INTERVALS * min(self.state.arrival_interval, longest)

    def _settle(self, now: float) -> None:
        if self.state.gap and self.state.gap.slots:
            self._end_gap_if_sure(self.state.gap, now)
        self._close_ready(now)

    # Near the present

    def _place(self, time: float, column: int, value: float, now: float) -> OpenRow | None:
        """Returns the sample's row, if that is open."""
        state, slot = self.state, math.floor(time * self._per_step + self._shift)
        row = state.open_rows.get(slot)
        if row is None:
            if state.first_slot is None:
                state.first_slot = state.resumed_slot = slot
                state.closed_slot = state.newest_slot = state.sources_as_of = slot - 1
            if slot <= state.closed_slot:
                self._add_late(slot, time, column, value, now)
                return None
            if slot > state.newest_slot:
                if not self._follows_on(slot, time, now):
                    self._add_early(slot, time, column, value, now)
                    return None
                state.sources[column].skew = None
                self._advance(slot, time, now)
            row = state.open_rows[slot] = self._new_row(slot, time, now)
        source, behind = state.sources[column], state.newest_slot - slot
        if source.lag or behind > ALLOWED_LATENESS:
            self._learn_lag(column, slot, behind)
        if time > source.newest_time:
            source.newest_slot, source.newest_time = slot, time
        self._put(row, time, column, value)
        return row

    def _learn_lag(self, column: int, slot: int, rows: float) -> None:
        source = self.state.sources[column]
        if rows <= self.max_lag_rows and source.newest_slot - slot <= MAX_DISORDER_ROWS:
            self._note_lag(column, rows)
            source.note_order(slot)

    def _follows_on(self, slot: int, time: float, now: float) -> bool:
        """Whether this row may become the present at once."""
        state, stride = self.state, slot - self.state.newest_slot
        if stride <= NEAR_ROWS:  # unless it is the tail of a backlog that comes newest first
            return stride == 1 or not (state.gap and state.gap.slots and 0 <= state.gap.lowest - slot <= 1)
        if state.early_rows and slot - NEAR_ROWS <= self._end_of_early_run(complete=True):
            return True
        if self._is_usual_stride(stride):
            return True
        if not self.live:
            return self._timed and stride - 1 <= self._fill
        return self._is_on_time(time, now) and not self._may_be_backlog(stride)

    def _advance(self, slot: int, time: float, now: float) -> None:
        state = self.state
        if state.early_rows or state.gap:
            self._reach_early_rows(slot, now)
        state.newest_slot, state.present = slot, time
        state.arrival_interval, state.advanced_at = now - state.advanced_at, now
        if state.behind.samples:  # the old time goes on, so these are late, unless their own clock is wrong
            samples = state.behind.take()
            state.behind.samples = [sample for sample in samples if self._is_in_doubt(sample)]
            self._drop_late([sample for sample in samples if not self._is_in_doubt(sample)], now)

    # Ahead of it

    def _may_be_backlog(self, stride: int) -> bool:
        """Only a gap that empties the windows is worth a wait, as that wait can delay no alarm."""
        return self.live and stride - 1 > self._fill and not self.has_latched_sensor

    def _add_early(self, slot: int, time: float, column: int, value: float, now: float) -> None:
        state = self.state
        gap = state.gap = state.gap or Gap(now)
        if slot not in state.early_rows:
            state.early_rows[slot] = self._new_row(slot, time, now)
            gap.note_row(slot, now)
        row = state.early_rows[slot]
        self._put(row, time, column, value)
        if self._is_on_time(time, now) or (self._timed and not self.live and self._has_sensors(row)):
            gap.note_on_time(slot, now)

    def _has_sensors(self, row: OpenRow) -> bool:
        return all(column >= self._sensors for column in row.awaited)

    def _end_of_early_run(self, complete: bool) -> int:
        """The last of the early rows that follow on from the present, or the present itself."""
        rows, end = self.state.early_rows, self.state.newest_slot
        while end + 1 in rows and (not complete or self._has_sensors(rows[end + 1])):
            end += 1
        return end

    def _reach_early_rows(self, slot: int, now: float) -> None:
        """The present moves to `slot`. Open the early rows that it passes, and drop those out of all reach."""
        state, gap = self.state, self.state.gap or Gap(now)
        span = range(state.newest_slot + 1, slot)
        passed = [s for s in (span if len(span) < len(state.early_rows) else sorted(state.early_rows)) if s in span]
        for each in passed:
            self._open_early(each)
        if gap.is_filling and len(passed) > ALLOWED_LATENESS:
            self.incidents.note("backlog", self.grid_time(passed[0]), self.grid_time(slot), now, len(passed))
        for each in gap.slots:
            if each > slot + MAX_BACKLOG_ROWS and (gap.on_time is None or each > gap.on_time):
                for _, _, column, _ in state.early_rows.pop(each).samples(each):
                    self._drop_wild(column, now)
        gap.note_advance(now)
        if gap.on_time is not None and gap.on_time <= slot:
            gap.on_time = None
        state.gap = gap if len(state.early_rows) > (slot in state.early_rows) else None

    def _open_early(self, slot: int) -> None:
        state = self.state
        if row := state.early_rows.pop(slot, None):
            state.open_rows[slot] = row
            for column, time in row.times.items():
                source = state.sources[column]
                if time > source.newest_time:
                    source.newest_slot, source.newest_time = slot, time

    def _end_gap_if_sure(self, gap: Gap, now: float) -> None:
        state = self.state
        waited = gap.rows_since_progress > OVERTAKING_ROWS and now - gap.progress_at > self._grace
        full = gap.rows_since_progress > MAX_ROWS_BEYOND_GAP or len(state.early_rows) > self._most_rows
        descending = self.live and gap.slots[0] > gap.lowest
        if waited or full or not (descending or self._may_be_backlog(gap.lowest - state.newest_slot)):
            far_side = gap.far_side(max(self._fill + 1, NEAR_ROWS))
            if far_side is not None or full:
                self._leap(gap.highest if far_side is None else far_side, now)

    def _end_gap_if_overdue(self, gap: Gap, now: float) -> None:
        state = self.state
        stalled = now - gap.progress_at > self._grace + (self._idle_seconds() if gap.is_filling else 0.0)
        if stalled or (gap.on_time is not None and now - gap.waiting_since > self.max_lag_rows * self.row_seconds):
            far_side, run_end = gap.far_side(max(self._fill + 1, NEAR_ROWS)), self._end_of_early_run(complete=False)
            if far_side is not None or run_end > state.newest_slot + 1:
                self._leap(run_end if far_side is None else max(far_side, run_end), now)
                self._close_ready(now)

    def _leap(self, slot: int, now: float) -> None:
        """Give up the gap, and make the early row at `slot` the present."""
        state = self.state
        if slot not in state.early_rows or slot <= state.newest_slot:
            return
        first = min(early for early in state.early_rows if early > state.newest_slot)
        if first - state.newest_slot > NEAR_ROWS:
            state.resumed_slot = first
        beyond = [each for each in state.gap.slots if each > slot] if state.gap else []
        self._advance(slot, state.early_rows[slot].newest, now)
        self._open_early(slot)
        for source in state.sources:
            source.skew = None
        if state.gap:
            state.gap = Gap(now)
            for each in filter(state.early_rows.__contains__, beyond):
                state.gap.note_row(each, now)

    # Behind it

    def _add_late(self, slot: int, time: float, column: int, value: float, now: float) -> None:
        state, source, self._steady_mask = self.state, self.state.sources[column], b""
        last = source.newest_time, self.last_row[column]
        waited = max(now - state.advanced_at - max(time - state.present, 0.0), 0.0) if self.live else 0.0
        # The row of a moment ago closed for being complete, as it does without a column that is seldom sent.
        lags = source.was_missed(slot) and (slot < state.newest_slot or waited >= self._grace)
        if lags:
            self._learn_lag(column, slot, state.newest_slot - slot + waited / self.row_seconds)
        if column == self._failure:
            new = state.failure_slot is None or slot > state.failure_slot
            if value == 1.0 and new and slot >= (state.first_slot or 0):
                state.carry[column] = value
            if self.failure_holds and time >= source.newest_time:
                self._note_failure_flag(value)
        elif time >= source.newest_time and (
            slot == state.closed_slot or column >= self._sensors or column in state.latched
        ):
            self._carry(column, value, self.last_row[column])
        if time > source.newest_time:
            source.newest_slot, source.newest_time = slot, time
        if slot >= state.closed_slot - ALLOWED_LATENESS:
            state.misses[column] = 0
        if slot == state.closed_slot and column != self._failure and not lags:
            self._put_further(state.further, time, column, value, last)
        elif slot >= state.closed_slot - ALLOWED_LATENESS:
            self._drop_late([(slot, time, column, value)], now)
        else:
            self._drop_late(state.behind.hold((slot, time, column, value), now), now)
            self._step_back_if_sure(now)

    def _drop_late(self, samples: list[Sample], now: float) -> None:
        state = self.state
        for slot, time, column, value in samples:
            if self._timed and time < self.grid_time(state.first_slot or 0) - MAX_BACKLOG_SECONDS:
                self._drop_wild(column, now)
            elif not state.sources[column].was_missed(slot):
                self.count_unused("repeated")
            else:
                self.count_unused("late")
                if self.on_late:
                    self.on_late(self.grid_time(slot), column, value)
                if column < self._sensors and column not in state.latched:  # the others still take effect
                    incident = self.incidents.note("late", time, time, now)
                    incident.columns.add(column)
                    incident.worst_lag = max(incident.worst_lag, (state.newest_slot - slot) * self.row_seconds)

    def _drop_wild(self, column: int, now: float) -> None:
        self.count_unused("wild")
        self.incidents.note("wild", 0.0, 0.0, now).columns.add(column)

    def _step_back_if_sure(self, now: float) -> None:
        """A source that only lags has not gone back, and takes the grid with it only once the others are lost."""
        state, behind = self.state, self.state.behind
        idle = abs(now - state.advanced_at)
        is_idle = idle > max(IDLE_SECONDS, self._idle_seconds())
        if not behind.stepped_back(state.first_slot or 0, state.newest_slot, is_idle):
            return
        went_back = behind.samples[-1][1] < state.sources[behind.samples[-1][2]].newest_time
        if went_back or idle > self.max_lag_rows * self.row_seconds:
            first, samples = behind.slots[0], behind.take()
            self._close_through(state.newest_slot, now)
            self._drop_late([sample for sample in samples if sample[0] < first], now)
            for _, _, column, _ in self._take_waiting():
                self._drop_wild(column, now)
            self._start_afresh()
            self._place_again([sample for sample in samples if sample[0] >= first], now)

    def _start_afresh(self) -> None:
        state = self.state
        state.first_slot = state.failure_slot = None
        state.sources[:] = [Source(source.offset) for source in state.sources]
        self._lagging.clear()

    def _is_in_doubt(self, sample: Sample) -> bool:
        skew = self.state.sources[sample[2]].skew
        return skew is not None and sample[1] >= skew.samples[0][0]

    def _take_waiting(self) -> list[Sample]:
        state = self.state
        rows = (*state.open_rows.items(), *state.early_rows.items())
        state.open_rows, state.early_rows, state.gap, state.newest_slot = {}, {}, None, state.closed_slot
        state.present = state.newest_time
        return [sample for slot, row in rows for sample in row.samples(slot)]

    def _place_again(self, samples: list[Sample], now: float) -> None:
        for _, time, column, value in sorted(samples):
            self._place(time, column, value, now)
