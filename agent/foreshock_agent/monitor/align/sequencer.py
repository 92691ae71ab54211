"""Samples put in sequence, whatever their order of arrival. This is the only part that moves the present."""

from foreshock_agent.monitor.align.clocks import Clocks, Correction
from foreshock_agent.monitor.align.early_rows import EarlyRows
from foreshock_agent.monitor.align.late_samples import LateSamples
from foreshock_agent.monitor.align.losses import Losses
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.row_buffer import RowBuffer
from foreshock_agent.monitor.align.row_maker import OpenRow, RowMaker
from foreshock_agent.monitor.align.rules import NEAR_ROWS, Rules
from foreshock_agent.monitor.align.samples import Sample, Samples
from foreshock_agent.monitor.align.sources import Sources


class Sequencer:
    """Owns the three places where a sample can wait: `late`, `buffer` and `early`. Times are on the grid's clock."""

    def __init__(
        self, rules: Rules, present: Present, sources: Sources, clocks: Clocks, maker: RowMaker, losses: Losses
    ) -> None:
        self._rules = rules
        self._present = present
        self._sources = sources
        self._clocks = clocks
        self._maker = maker
        self._losses = losses
        self.late = LateSamples(rules, present, sources, maker, losses)
        self.early = EarlyRows(rules, present, maker, losses)
        self.buffer = RowBuffer(rules, present, sources, maker, self.early, losses)

    def place(self, slot: int, time: float, samples: Samples, now: float) -> None:
        """Samples are late if their row has closed, and early if it lies beyond a gap. Otherwise they go into it."""
        present = self._present
        if present.first_slot is None:
            present.start(slot)
            self._maker.closed_slot = slot - 1
        if slot <= self._maker.closed_slot:
            self.late.add(slot, time, samples, now)
            if self.late.is_far_behind(slot):
                self._step_back_if_sure(now)
            return
        if slot > present.slot:
            if slot > present.slot + 1 and not self._follows_on(slot, time, now):
                self.early.add(slot, time, samples, now)
                return
            if not self._clocks.skews.is_empty:
                self._clocks.skews.end(samples)
            self._advance(slot, time, now)
        row = self.buffer.rows.get(slot)
        if row is None:
            row = self._maker.open(slot, time, now)
            self.buffer.rows[slot] = row
        self._sources.note_samples(slot, time, samples)
        self._maker.put(row, time, samples)

    def close_ready(self, now: float) -> None:
        """After a message: close the rows that it has completed or left behind."""
        if self.early.gap:
            self._leap(self.early.leap_if_sure(now), now)
        self.buffer.close_ready(now)

    def tick(self, now: float) -> None:
        """End the waits that the wall clock has outlasted."""
        far_side = self.early.leap_if_overdue(now)
        if far_side is not None:
            self._leap(far_side, now)
            self.buffer.close_ready(now)
        self.buffer.close_overdue(now)
        if self.late.quarantine.samples:
            self._step_back_if_sure(now)
            self.late.drop_held_if_overdue(now)

    def flush(self) -> None:
        """End every wait: no more samples will come."""
        now = self._present.advanced_at
        if self.early.gap:
            self._leap(max([*self.early.gap.slots, self.early.end_of_run()]), now)
        self.buffer.close_all(now)
        self.late.drop_held(now)

    # Forwards

    def _follows_on(self, slot: int, time: float, now: float) -> bool:
        """Whether this row, which is not the very next, may become the present at once."""
        present = self._present
        stride = slot - present.slot
        if stride <= NEAR_ROWS:
            return not self.early.is_backlog_tail(slot)
        if slot - self.early.end_of_run(complete=True) <= NEAR_ROWS or self.buffer.is_usual_stride(stride):
            return True
        if not present.is_live:
            return self._rules.timed and stride - 1 <= self._rules.fill_rows
        return present.is_on_time(time, now) and not self.early.may_be_backlog(stride)

    def _advance(self, slot: int, time: float, now: float) -> None:
        if self.early.rows or self.early.gap:
            for passed_slot, row in self.early.take_before(slot, now).items():
                self._reopen(passed_slot, row)
        self._present.advance(slot, time, now)
        if self.late.quarantine.samples:  # the old time goes on, so these are late, unless their own clock is wrong
            self.late.drop_held(now, keep=self._clocks.awaits_verdict)

    def _reopen(self, slot: int, early_row: OpenRow) -> None:
        self.buffer.rows[slot] = early_row
        self._sources.note_reached_row(early_row.cells, slot)

    def _leap(self, slot: int | None, now: float) -> None:
        """Give up the gap, and make the early row at `slot` the present."""
        present = self._present
        early = self.early
        if slot is None or slot not in early.rows or slot <= present.slot:
            return
        first = min(each for each in early.rows if each > present.slot)
        if first - present.slot > NEAR_ROWS:
            present.resumed_slot = first
        beyond = [each for each in early.gap.slots if each > slot] if early.gap else []
        self._advance(slot, early.rows[slot].time, now)
        self._reopen(slot, early.rows.pop(slot))
        self._clocks.skews.clear()
        early.begin_next_gap(beyond, now)

    # Backwards

    def _step_back_if_sure(self, now: float) -> None:
        """If the clocks were set back, finish the rows of the old time, and start afresh with the held samples."""
        if not self.late.has_stepped_back(now):
            return
        first_slot = self.late.quarantine.slots[0]
        held = self.late.quarantine.take()
        self.buffer.close_all(now)
        self.late.drop([sample for sample in held if sample[0] < first_slot], now)
        for _, _, column, _ in self._take_waiting():
            self._losses.drop_misdated(column, now)
        self._present.first_slot = None
        self._maker.failure_slot = None
        self._sources.start_afresh()
        self._clocks.skews.clear()
        self._place_again([sample for sample in held if sample[0] >= first_slot], now)

    # Onto another clock

    @property
    def has_closed_a_row(self) -> bool:
        return self._maker.closed_slot >= (self._present.first_slot or 0)

    def apply(self, correction: Correction, now: float) -> None:
        """Place again, at their corrected times, all samples that wait and those that showed the offset."""
        closed_slot = self._maker.closed_slot
        waiting = self._take_waiting() + self.late.quarantine.take()
        known = {(time, column) for _, time, column, _ in waiting}

        def corrected(time: float, column: int, value: float) -> Sample:
            time -= correction.shifts.get(column, 0.0)
            return self._rules.slot_of(time), time, column, value

        waiting = [corrected(time, column, value) for _, time, column, value in waiting]
        skewed = [corrected(*sample) for sample in correction.skewed if sample[:2] not in known]
        if not self.has_closed_a_row:
            self._present.first_slot = None
            self._place_again(waiting + skewed, now)
            return
        lost = sum(sample[0] <= closed_slot for sample in waiting)
        if lost:
            self._losses.count("late", lost)
        self._place_again([sample for sample in waiting + skewed if sample[0] > closed_slot], now)

    def _take_waiting(self) -> list[Sample]:
        """Empty the open and early rows. The present goes back to the last closed row."""
        samples: list[Sample] = []
        for rows in (self.buffer.rows, self.early.take_all()):
            for slot, row in rows.items():
                samples += row.samples(slot)
        self.buffer.rows = {}
        self._present.slot = self._maker.closed_slot
        self._present.time = self._maker.closed_time
        return samples

    def _place_again(self, samples: list[Sample], now: float) -> None:
        for slot, time, column, value in sorted(samples):
            self.place(slot, time, Samples.one(column, value), now)
