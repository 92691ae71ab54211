"""Live samples onto the time grid, however they arrive.

Each sample's time is corrected here for its source's clock, `Sequencer` finds its row, and `RowBuffer` closes that.
A clock is wrong if its samples keep their distance from the present while others advance it. All of this goes by the
order of arrival, so a replay at any speed gives the same rows. The wall clock ends waits, and says whose clock to keep.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from foreshock_agent.bundle.spec import Grid
from foreshock_agent.monitor.align.clock_steps import Sample
from foreshock_agent.monitor.align.row_buffer import ALLOWED_LATENESS
from foreshock_agent.monitor.align.sequencer import NEAR_ROWS, Sequencer
from foreshock_agent.monitor.align.sources import MAX_SKEWED_SAMPLES, STEADY_ROWS, STEADY_TURNS, Skew, Source
from foreshock_kernels.arrays import Floats

LEAST_OFFSET_SECONDS = 2.0  # a smaller skew may be the network's, and is waited for
# A stop that is told late must not be moved later still, so a state column is waited for up to so many rows.
STATE_LAG_ROWS = 15
_MAX_SLOT = 2**53
_LAST_TIME = 253402300799.0  # the end of year 9999


class Aligner(Sequencer):
    """Closed rows are appended to `rows`, for the caller to take."""

    def __init__(
        self,
        grid: Grid,
        columns: int,
        hold_rows: Sequence[int] = (),
        grace: float = 2.0,
        timed: bool = True,
        max_lag: float | None = None,
        correct_clocks: bool = True,
    ) -> None:
        super().__init__(grid, columns, hold_rows, grace, timed, max_lag)
        self._corrects = timed and correct_clocks
        self._tolerance = max(LEAST_OFFSET_SECONDS, ALLOWED_LATENESS * grid.step)

    def add_row(self, time: float, values: Floats, now: float) -> None:
        """Samples that share a time and a message, NaN where absent."""
        state, absent = self.state, np.isnan(values)
        slot = state.closed_slot + 1
        if slot <= time * self._per_step + self._shift < slot + 1 and absent.tobytes() == self._steady_mask:
            state.newest_slot, state.present = slot, time
            state.arrival_interval, state.advanced_at = now - state.advanced_at, now
            self._emit(slot, time, values)
            return
        columns = np.flatnonzero(~absent)
        if self.has_offsets:
            self._share_clock([state.sources[column] for column in columns.tolist()])
        for column, value in zip(columns.tolist(), values[columns].tolist(), strict=True):
            self.add(time, column, value, now, settle=False)
        self._settle(now)

    def add(self, time: float, column: int, value: float, now: float, settle: bool = True) -> None:
        state = self.state
        if state.sources_as_of != state.closed_slot:
            self._catch_up_sources()
        source = state.sources[column]
        corrected = time - source.offset
        if not abs(corrected - state.present) <= self._tolerance:
            if not abs(corrected) < min(_LAST_TIME if self._timed else _MAX_SLOT, _MAX_SLOT * self.grid.step):
                return self._drop_wild(column, now)
            if state.first_slot is not None and self._corrects:
                self._watch_clock(corrected, column, value, now)
                corrected = time - state.sources[column].offset
        elif source.skew:
            source.skew = None
        row = self._place(corrected, column, value, now)
        if settle and not (row and row.awaited and len(state.open_rows) == 1 and not state.gap):
            self._settle(now)
        return None

    def expect_batches(self, columns: Iterable[int], span: float) -> None:
        """One message holds `span` of event time for these columns. The sensors not yet heard may do likewise."""
        state, rows, given = self.state, span * self._per_step + 1, set(columns)
        self._catch_up_sources()
        unheard = any(c not in given and not state.sources[c].is_heard for c in range(self._sensors))
        if self._is_starting and unheard and rows > NEAR_ROWS:
            for column in range(len(state.sources)):
                self._note_lag(column, min(rows, self.max_lag_rows))

    def expect_run(self, columns: Sequence[int], time: float) -> None:
        """For a caller that has no messages: one sensor that runs on alone from the start is taken for a batch."""
        state = self.state
        if self._is_starting and state.first_slot is not None and len(columns) == 1:
            alone = all(not state.sources[c].is_heard for c in range(self._sensors) if c != columns[0])
            if alone and not state.early_rows:
                self.expect_batches(columns, time - self.grid_time(state.first_slot) + NEAR_ROWS * self.grid.step)

    @property
    def _is_starting(self) -> bool:
        state = self.state
        return state.first_slot is None or state.newest_slot - state.first_slot < self.max_lag_rows

    def _watch_clock(self, time: float, column: int, value: float, now: float) -> None:
        state, source, self._steady_mask = self.state, self.state.sources[column], b""
        skew = time - state.present - (now - state.advanced_at if self.live else 0.0)
        run = source.skew
        if run:
            run.extend(skew, state.present)
        lasted = run and len(run.peaks) > STEADY_TURNS and state.present - run.began >= STEADY_ROWS * self.grid.step
        if run and lasted and run.is_apart:
            if run.is_steady(self._tolerance) and run.distance > max(self._tolerance, source.disorder * self.grid.step):
                self._correct_clock(column, run.offset, time, now)
            source.skew = None
            return
        if not run or not run.is_apart:
            run = source.skew = Skew(skew, skew, state.present, state.present, [skew])
        if len(run.samples) < MAX_SKEWED_SAMPLES:
            run.samples.append((time, value))
        if len(run.peaks) == 2 and source.lag < STEADY_ROWS:  # let its rows wait for the verdict
            self._note_lag(column, min(STEADY_ROWS, self.max_lag_rows))
            state.resumed_slot = state.newest_slot

    def _correct_clock(self, column: int, skew: float, time: float, now: float) -> None:
        """Shift all the columns that are off by as much. If the wall clock sides with them, shift the others."""
        state, sources = self.state, self.state.sources
        runs = {c: s.skew for c, s in enumerate(sources) if s.skew and abs(s.skew.offset - skew) <= self._tolerance}
        if min(runs) >= self._sensors and -STATE_LAG_ROWS * self.grid.step <= skew < 0:
            return
        started = state.closed_slot >= (state.first_slot or 0)
        reachable = not started or self._slot(time) > state.closed_slot
        if self._is_on_time(time, now) and reachable and not self._is_on_time(state.present, state.advanced_at):
            moved = [c for c, source in enumerate(sources) if c not in runs and source.is_heard]
            skew = -skew
        else:
            moved = list(runs)
        shifts = {c: self._snapped(sources[c].offset + skew) - sources[c].offset for c in moved}
        waiting = self._take_waiting() + state.behind.take()
        known = {(time, c) for _, time, c, _ in waiting}
        used = [(0, t, c, v) for c in moved if c in runs for t, v in runs[c].samples if (t, c) not in known]
        for c in {*runs, *moved}:
            offset = sources[c].offset + shifts.get(c, 0.0)
            sources[c] = Source(round(offset, 6), last_used=sources[c].last_used, missing=sources[c].missing)
            self._lagging.discard(c)

        def shifted(samples: list[Sample]) -> list[Sample]:
            times = [time - shifts.get(c, 0.0) for _, time, c, _ in samples]
            return [(self._slot(time), time, c, value) for time, (_, _, c, value) in zip(times, samples, strict=True)]

        waiting = shifted(waiting)
        if not started:
            state.first_slot = None
        elif lost := sum(sample[0] <= state.closed_slot for sample in waiting):
            self.count_unused("late", lost)
        samples = [sample for sample in waiting + shifted(used) if not started or sample[0] > state.closed_slot]
        self._place_again(samples, now)
        self._forget_common_offset()

    def _snapped(self, offset: float) -> float:
        """The offset of a clock that is already known, or else a round one."""
        nearest = min((0.0, *(source.offset for source in self.state.sources)), key=lambda known: abs(known - offset))
        unit = min(self.grid.step, 1.0)
        return nearest if abs(nearest - offset) <= self._tolerance else round(offset / unit) * unit

    def _forget_common_offset(self) -> None:
        """Once the clocks agree again the grid follows them, even if that is a step."""
        sources = self.state.sources
        if len({source.offset for source in sources if source.is_heard or source.offset}) == 1:
            for source in sources:
                source.offset = 0.0
        self.has_offsets = any(source.offset for source in sources)

    def _share_clock(self, sources: list[Source]) -> None:
        """Samples of one message and time have one clock, so a column that is seldom sent takes the others' offset."""
        if sources:
            offset = max(sources, key=lambda source: source.newest_time).offset
            for source in sources:
                source.offset = offset
