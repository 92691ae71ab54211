"""The open rows: what each takes from its samples, and when it closes.

A row closes when every column that is still reporting has arrived, when the present is more than
`ALLOWED_LATENESS` slots past it, or when the wall clock passes its end by the grace period. A column that is
seen to lag has a watermark of its own, and holds back the rows that it lacks until that has passed them.

A column's first sample in a slot is the row's value, so a row never waits for its slot to end. Further samples
go to the next row. `grid.place_samples` is the offline twin.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align.aligner_state import AlignerState, OpenRow
from foreshock_agent.monitor.align.losses import Incidents
from foreshock_kernels.arrays import Floats

BAD = math.inf
ALLOWED_LATENESS = 2  # absorbs the usual reordering between topics
MAX_LATCHED_FILL = 1000  # rows of unchanged values that one message may bring about
DEFAULT_MAX_LAG = 300.0  # in seconds: covers gateways that send every few minutes, and still warns within minutes
LEAST_MAX_LAG_ROWS = 10  # on a slow grid the default would be less than a row
MAX_WAITING_CELLS = 200_000  # bounds the memory of an asset's waiting rows at some tens of megabytes
LAG_MARGIN = 1.25  # the next batch may be a little later than any before
IDLE_LAGS = 2  # a source that is this many of its lags behind has stopped, and is not waited for
AHEAD_ROWS = 30  # a sample that was stamped so far in the future, and waited for its row, delays an alarm
USUAL_STRIDE_MARGIN = 1.5  # between one missed sample of a slow feed and jitter

Row = tuple[int, float, Floats]  # slot, time of the newest sample in it, values


class RowBuffer:
    """The first columns are sensors, and the last is the failure. Closed rows are appended to `rows`.

    `hold_rows` is how many rows each sensor may miss and still be waited for; gaps up to the largest are filled
    with empty rows. `timed` is false where time is a counter, whose lags then count as a second a row.
    """

    def __init__(
        self, grid: Grid, columns: int, hold_rows: Sequence[int], grace: float, timed: bool, max_lag: float | None
    ) -> None:
        self.grid, self.rows, self.incidents = grid, list[Row](), Incidents()
        self.unused_total = 0  # since this was made
        self.averages = self.failure_holds = False  # as the bundle's `average_samples` and `failure_holds`
        self._sensors, self._failure = len(hold_rows), columns - 1
        self._hold_rows = [*hold_rows, *[0] * (columns - len(hold_rows))]
        self._fill, self._grace, self._timed = max(self._hold_rows), grace, timed
        self.row_seconds = grid.step if timed else 1.0
        self._most_rows = max(MAX_WAITING_CELLS // columns, LEAST_MAX_LAG_ROWS)
        wanted = max_lag / self.row_seconds if max_lag else max(DEFAULT_MAX_LAG / self.row_seconds, LEAST_MAX_LAG_ROWS)
        self.max_lag_rows = min(wanted, self._most_rows)
        self.restore(AlignerState(misses=[0] * columns), np.full(columns, np.nan))

    def restore(self, state: AlignerState, last_row: Floats) -> None:
        state.upgrade()
        self.state, self.last_row = state, last_row
        self._lagging = {column for column, source in enumerate(state.sources) if source.lag}
        self.has_offsets = any(source.offset for source in state.sources)
        self._steady_mask = b""  # which columns were absent from the last row, if the next may take the quick path

    def adopt(self, state: AlignerState, last_row: Floats, saved: Sequence[str], columns: Sequence[str]) -> None:
        """Restore a state whose columns were `saved`. They are renumbered by name, the failure staying last."""
        index = {name: position for position, name in enumerate(columns[:-1])}
        moves = {old: index[name] for old, name in enumerate(saved[:-1]) if name in index}
        moves[len(saved) - 1] = len(columns) - 1
        state.upgrade()
        state.renumber(moves, len(columns))
        moved_row = np.full(len(columns), np.nan)
        moved_row[list(moves.values())] = last_row[list(moves)]
        self.restore(state, moved_row)

    def latch(self, columns: Iterable[int], on: bool) -> None:
        """While on, silence from these columns means that they have not changed."""
        self._catch_up_sources()
        state, self._steady_mask = self.state, b""
        for column in columns:
            if not on:
                state.latched.pop(column, None)
                continue
            state.misses[column] = 0
            if column not in state.latched:  # its next sample is the one to hold, whatever its time
                state.latched[column], state.sources[column].newest_time = BAD, -math.inf

    def count_unused(self, cause: str, count: int = 1) -> None:
        self.state.unused[cause] = self.state.unused.get(cause, 0) + count
        self.unused_total += count

    @property
    def lag_seconds(self) -> float:
        """The longest that a row may wait for a source that lags."""
        if not self._lagging:
            return 0.0
        return max(self.state.sources[column].lag for column in self._lagging) * self.row_seconds

    @property
    def has_latched_sensor(self) -> bool:
        return any(column < self._sensors for column in self.state.latched)

    def rows_since_heard(self, column: int) -> float:
        self._catch_up_sources()
        return self.state.closed_slot - self.state.sources[column].newest_slot

    def grid_time(self, slot: int) -> float:
        return self.grid.origin + slot * self.grid.step

    def _catch_up_sources(self) -> None:
        """Tell the sources of the rows that took the quick path."""
        state = self.state
        if state.first_slot is not None and state.sources_as_of != state.closed_slot:
            state.sources_as_of, state.present = state.closed_slot, max(state.present, state.newest_time)
            for column in np.flatnonzero(~np.isnan(self.last_row)).tolist():
                source = state.sources[column]
                source.newest_slot = source.last_used = state.closed_slot
                source.newest_time = state.newest_time
                if column == self._failure and self.failure_holds:
                    self._note_failure_flag(self.last_row[column].item())

    def _note_lag(self, column: int, rows: float) -> None:
        source = self.state.sources[column]
        source.note_lag(rows, self.state.newest_slot)
        (self._lagging.add if source.lag else self._lagging.discard)(column)

    def _new_row(self, slot: int, time: float, now: float) -> OpenRow:
        state = self.state
        left = self.grid_time(slot) + self.grid.step / 2 - time if self._timed else 0.0
        awaited = {column for column, missed in enumerate(state.misses) if missed <= self._hold_rows[column]}
        self._steady_mask = b""
        return OpenRow(now + left + self._grace, awaited | state.latched.keys(), time)

    def _put(self, row: OpenRow, time: float, column: int, value: float) -> None:
        if column not in row.values:
            row.values[column], row.times[column] = value, time
            row.awaited.discard(column)
        elif column == self._failure:
            row.values[column] = 1.0 if value == 1.0 else row.values[column]
            if self.failure_holds and time >= row.times[column]:  # the newest decides whether the failure stands
                row.times[column], row.further[column] = time, {time: value}
        else:
            if time < row.times[column]:
                time, value, row.times[column], row.values[column] = row.times[column], row.values[column], time, value
            self._put_further(row.further, time, column, value, (row.times[column], row.values[column]))

    def _put_further(
        self, further: dict[int, dict[float, float]], time: float, column: int, value: float, last: tuple[float, float]
    ) -> None:
        """A sample with the time of another is a repeat, unless it is news that no average will take in."""
        samples = further.get(column, {})
        before = samples.get(time, last[1] if time == last[0] else None)
        averaged = self.averages and column < self._sensors and column not in self.state.latched
        if before is not None and (before == value or averaged):
            self.count_unused("repeated")
        elif len(samples) < self._most_rows:
            further.setdefault(column, samples)[time] = value
        else:
            self.count_unused("surplus")

    def _close_ready(self, now: float) -> None:
        state = self.state
        watermark, rows = state.newest_slot - ALLOWED_LATENESS, state.open_rows
        for slot in range(state.newest_slot, watermark - 1, -1):
            if slot in rows and not rows[slot].awaited:
                return self._close_through(slot, now, lambda _: True)
        return self._close_through(watermark - 1, now, lambda _: True)

    def _close_overdue(self, now: float) -> None:
        rows = self.state.open_rows
        if overdue := [slot for slot, row in rows.items() if now >= row.deadline]:
            self._close_through(max(overdue), now, lambda wait: now < wait)

    def _close_through(self, last: int, now: float, waits_until: Callable[[float], bool] | None = None) -> None:
        """Stop at a row that a lagging column holds back, if `waits_until` says so of the time that it asks for."""
        state, rows = self.state, self.state.open_rows
        while rows and (slot := state.closed_slot + 1 if state.closed_slot + 1 in rows else min(rows)) <= last:
            lag = self._lag_holding_back(slot) if self._lagging and waits_until else 0.0
            if lag and waits_until and waits_until(rows[slot].deadline + lag * self.row_seconds):
                return
            if slot > state.closed_slot + 1:
                self._cross_gap(slot, now)
            self._close(slot, rows.pop(slot), now)

    def _lag_holding_back(self, slot: int) -> float:
        """The longest lag of a column that may yet send a sample for this row, or for the gap before it."""
        state, longest = self.state, 0.0
        for column in self._lagging:
            source = state.sources[column]
            lacked = slot if column not in state.open_rows[slot].values else slot - 1
            lag = LAG_MARGIN * source.lag + ALLOWED_LATENESS
            overtaking = LAG_MARGIN * source.disorder + ALLOWED_LATENESS if source.disorder else -1
            watermark = max(state.newest_slot - lag, source.newest_slot - overtaking)
            silent_rows = state.newest_slot - max(source.newest_slot, state.resumed_slot)
            patience = min(IDLE_LAGS * lag, LAG_MARGIN * self.max_lag_rows) + self._hold_rows[column]
            if lacked > state.closed_slot and lacked >= watermark and silent_rows <= patience:
                longest = max(longest, lag)
        return longest

    def _is_usual_stride(self, stride: int) -> bool:
        """Whether the feed is so slow that it leaps like this from each row to the next."""
        before, last, ended = self.state.strides
        return stride <= USUAL_STRIDE_MARGIN * min(before, last) and self.state.closed_slot - ended < last

    def _cross_gap(self, slot: int, now: float) -> None:
        state, stride = self.state, slot - self.state.closed_slot
        if stride - 1 <= (MAX_LATCHED_FILL if state.latched else 0) + self._fill:
            for empty in range(state.closed_slot + 1, slot):
                self._close(empty, OpenRow(0.0, set(), state.newest_time), now)
            return
        if not self._is_usual_stride(stride):
            self.incidents.note("gap", self.grid_time(state.closed_slot + 1), self.grid_time(slot - 1), now, stride - 1)
        _, last, ended = state.strides
        state.strides = (last if state.closed_slot - ended < last else 0, stride, slot)

    def _close(self, slot: int, row: OpenRow, now: float) -> None:
        state = self.state
        if state.early_rows and (early := state.early_rows.pop(slot, None)):
            self._merge_early(row, early, now)
        known = state.latched | state.carry | row.values
        if state.carry.get(self._failure) == 1.0:
            known[self._failure] = 1.0
        if self.failure_holds:
            self._hold_failure(row, known)
        averaged = self._use_further(slot, row, known, now) if state.further else ()
        state.further, state.carry = row.further, {}
        for column in state.latched:
            state.latched[column] = row.values.get(column, known[column])
        for column in averaged:
            self._carry(column, row.values[column], known[column])
        for column, samples in row.further.items():
            self._carry(column, samples[max(samples)], known[column])
        columns = range(len(state.misses))
        values = np.array([known.get(column, math.nan) for column in columns])
        state.misses = [0 if column in row.values else state.misses[column] + 1 for column in columns]
        for column in row.values:
            source = state.sources[column]
            if source.last_used != slot - 1:
                source.note_missed_before(slot)
            source.last_used = slot
        row.times.pop(self._failure, None)
        self._emit(slot, max(row.times.values(), default=row.newest), values)
        state.sources_as_of = slot
        if self._lagging:
            self._forget_silent_sources()
        pending = state.open_rows or state.further or state.carry or state.early_rows or state.behind.samples
        plain = not (pending or state.latched or self.has_offsets or self._lagging) and len(known) == len(row.values)
        if plain and all(not 0 < state.misses[c] <= self._hold_rows[c] for c in columns):
            self._steady_mask = np.isnan(values).tobytes()

    def _hold_failure(self, row: OpenRow, known: dict[int, float]) -> None:
        """As in a history, a 1 stands until the next 0, unless no 0 has been seen and so each 1 is a pulse."""
        state, column = self.state, self._failure
        if known.get(column, BAD) == BAD and state.failure_flag == 1.0:
            known[column] = 1.0
        for flag in (row.values.get(column), *row.further.pop(column, {}).values()):
            self._note_failure_flag(flag)

    def _note_failure_flag(self, flag: float | None) -> None:
        if flag == 0.0 or (flag == 1.0 and self.state.failure_flag is not None):
            self.state.failure_flag = flag

    def _forget_silent_sources(self) -> None:
        state = self.state
        for column in list(self._lagging):
            source = state.sources[column]
            if state.closed_slot - max(source.newest_slot, source.lag_confirmed) > source.lag_memory:
                source.lag, source.recent_lag, source.disorder, source.overtaken_by = 0.0, 0.0, 0.0, []
                self._lagging.remove(column)

    def _merge_early(self, row: OpenRow, early: OpenRow, now: float) -> None:
        if self._timed and min(early.newest, now) - early.deadline > AHEAD_ROWS * self.row_seconds:
            self.incidents.note("ahead", early.newest, early.newest, now).columns.update(early.values)
        replaced = {column for column in early.values if column in row.values}
        for _, time, column, value in early.samples(0):
            if column not in replaced:
                self._put(row, time, column, value)
            elif (time, value) == (row.times[column], row.values[column]):
                self.count_unused("repeated")
            elif time == row.times[column]:
                self.count_unused("wild")
            else:
                self._put(row, time, column, value)

    def _carry(self, column: int, value: float, used: float) -> None:
        """A column's newest value did not get into its row. A mere repeat of the row's value changes nothing."""
        state, self._steady_mask = self.state, b""
        if column in state.latched:
            state.latched[column] = value
            state.carry.pop(column, None)
        elif value in (used, BAD):
            state.carry.pop(column, None)
        else:
            state.carry[column] = value

    def _use_further(self, slot: int, row: OpenRow, known: dict[int, float], now: float) -> list[int]:
        """Average the last row's further samples into these columns of this one, or count those that go unused."""
        averaged = []
        for column, samples in self.state.further.items():
            if column >= self._sensors:
                continue  # a state that is told again loses nothing
            good = [value for _, value in sorted(samples.items()) if value != BAD]
            if self.averages and column in row.values and slot == self.state.closed_slot + 1:
                good += [] if row.values[column] == BAD else [row.values[column]]
                if good:
                    known[column] = mean_about_last(good)
                    averaged.append(column)
            elif (surplus := len(good) - (column not in row.values)) > 0:
                self.count_unused("surplus", surplus)
                # Jitter alone may put two samples in a row.
                if surplus > 1 and not self.averages and column not in self.state.latched:
                    self.incidents.note("surplus", min(samples), max(samples), now, surplus).columns.add(column)
        return averaged

    def _emit(self, slot: int, time: float, values: Floats) -> None:
        state = self.state
        state.closed_slot, state.newest_time, self.last_row = slot, time, values
        if values.item(-1) == 1.0:
            state.failure_slot = slot
        self.rows.append((slot, time, values))


def mean_about_last(values: Sequence[float]) -> float:
    """Summed in order and about the last, as the kernel does, so that equal values give exactly that value."""
    total = 0.0
    for value in values:
        total += value - values[-1]
    return values[-1] + total / len(values)
