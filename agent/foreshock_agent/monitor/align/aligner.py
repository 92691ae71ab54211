"""Live samples onto the time grid, however they arrive.

All decisions go by the samples' own times and their order of arrival, so a replay at any speed gives the same rows.
The wall clock, `now`, only ends waits and says whose clock to keep. docs/timing.md gives the rules in plain words.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from foreshock_agent.monitor.align.clocks import Clocks
from foreshock_agent.monitor.align.compiled import compiled_kernels
from foreshock_agent.monitor.align.losses import Losses
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.row_maker import Row, RowMaker
from foreshock_agent.monitor.align.rules import NEAR_ROWS, Rules
from foreshock_agent.monitor.align.samples import Samples
from foreshock_agent.monitor.align.sequencer import Sequencer
from foreshock_agent.monitor.align.sources import Sources
from foreshock_kernels.arrays import Floats


class Aligner:
    """Takes samples with `add` or `add_row`, and gives closed rows, in order, with `take_rows`."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.grid = rules.grid
        self.losses = Losses()
        self.present = Present(rules)
        self.sources = Sources(rules, self.present)
        self.clocks = Clocks(rules, self.present, self.sources)
        self.maker = RowMaker(rules, self.sources, self.losses)
        self.sequencer = Sequencer(rules, self.present, self.sources, self.clocks, self.maker, self.losses)
        self._first_sample = compiled_kernels().first_sample

    def add(self, time: float, column: int, value: float, now: float) -> None:
        """One sample. A value of NaN is no sample."""
        if not 0 <= column < self.rules.columns:
            raise IndexError(f"there is no column {column}")
        if not math.isnan(value):
            self._align(time, Samples.one(column, value), now)
        self.sequencer.close_ready(now)

    def add_row(self, time: float, values: Floats, now: float) -> None:
        """A value for each column, NaN where the message has none. Takes the array over."""
        values = np.ascontiguousarray(values, np.float64)
        if values.shape != (self.rules.columns,):
            raise ValueError(f"a row has {self.rules.columns} values, not {values.size}")
        first = self._first_sample(values)
        if first >= 0:
            samples = Samples(first, values[first:] if first else values)
            if self.clocks.has_offsets:
                self.clocks.share_offset(samples)
            self._align(time, samples, now)
        self.sequencer.close_ready(now)

    def _align(self, stamp: float, samples: Samples, now: float) -> None:
        """Bring samples that share a timestamp to their row. Every sample passes through here."""
        # 1. Put the timestamp on the grid's clock, and find the nearest row.
        time = stamp - self.clocks.offsets[samples.first]
        if not abs(time) < self.rules.furthest_time:
            for column, _ in samples.items():
                self.losses.drop_misdated(column, now)
            return
        slot = self.rules.slot_of(time)

        # 2. While a clock is in question, any one sample may settle it and so move the others.
        if len(samples.values) > 1 and self._is_clock_in_question(slot, samples):
            for column, value in samples.items():
                self._align(stamp, Samples.one(column, value), now)
            return

        # 3. If their times have kept a steady distance from everyone else's, a clock is wrong: correct it.
        skew = self.clocks.watch(time, samples, now)
        if skew is not None:
            self._correct_clock(skew, slot, time, now)
            time = stamp - self.clocks.offsets[samples.first]
            slot = self.rules.slot_of(time)

        # 4. Put them in their row, or set them aside as late or early.
        self.sequencer.place(slot, time, samples, now)

    def _is_clock_in_question(self, slot: int, samples: Samples) -> bool:
        late = self.sequencer.late
        if late.quarantine.samples or late.is_far_behind(slot):  # it may have been set back
            return True
        skews = self.clocks.skews
        return not skews.is_empty and skews.has_run(samples, self.present.time)

    def _correct_clock(self, skew: float, slot: int, time: float, now: float) -> None:
        """The skewed columns move onto the grid's clock, unless the wall clock sides with them against the others."""
        present = self.present
        can_be_reached = slot > self.maker.closed_slot or not self.sequencer.has_closed_a_row
        they_are_right = present.is_on_time(time, now) and not present.is_on_time(present.time, present.advanced_at)
        correction = self.clocks.correct(skew, move_others=they_are_right and can_be_reached)
        self.sequencer.apply(correction, now)
        self.clocks.forget_common_offset()

    def tick(self, now: float) -> None:
        self.sequencer.tick(now)

    def flush(self) -> None:
        """Close every open row: no more samples will come."""
        self.sequencer.flush()

    def take_rows(self) -> Sequence[Row]:
        rows = self.maker.rows
        if not rows:
            return ()
        self.maker.rows = []
        return rows

    # What the inputs know beforehand

    def latch(self, columns: Iterable[int], on: bool) -> None:
        """While on, silence from these columns means that they have not changed."""
        if on:
            numbers = columns if isinstance(columns, np.ndarray) else list(columns)
            self.maker.latch(np.ascontiguousarray(numbers, np.int64))
        else:
            self.maker.unlatch(list(columns))

    def expect_batches(self, columns: Iterable[int], span: float) -> None:
        """One message holds `span` of event time for these columns. The sensors not yet heard may do likewise."""
        rows = span * (1 / self.grid.step) + 1
        if rows <= NEAR_ROWS or not self.present.is_starting:
            return
        others = set(range(self.rules.sensors)).difference(columns)
        if not all(map(self.sources.is_heard, others)):
            for column in range(self.rules.columns):
                self.sources.expect_lag(column, rows)

    def expect_run(self, columns: Sequence[int], time: float) -> None:
        """For a caller that has no messages: one sensor that runs on alone from the start is taken for a batch."""
        first_slot = self.present.first_slot
        if first_slot is None or len(columns) != 1 or self.sequencer.early.rows:
            return
        others = set(range(self.rules.sensors)).difference(columns)
        if not any(map(self.sources.is_heard, others)):
            self.expect_batches(columns, time - self.rules.time_of(first_slot) + NEAR_ROWS * self.grid.step)

    def count_unused(self, cause: str, count: int = 1) -> None:
        self.losses.count(cause, count)

    # How things stand

    @property
    def newest_time(self) -> float:
        """Of the last closed row."""
        return self.maker.closed_time

    @property
    def has_open_rows(self) -> bool:
        return bool(self.sequencer.buffer.rows)

    @property
    def has_gap(self) -> bool:
        return self.sequencer.early.gap is not None

    @property
    def is_waiting(self) -> bool:
        """Whether `tick` has anything to look at."""
        sequencer = self.sequencer
        return bool(sequencer.buffer.rows or sequencer.early.gap or sequencer.late.quarantine.samples)

    @property
    def lag_seconds(self) -> float:
        """The longest that a row may wait for a source that lags."""
        return self.sources.longest_lag * self.rules.row_seconds

    def rows_since_heard(self, column: int) -> float:
        return self.maker.closed_slot - self.sources.newest_slot(column)
