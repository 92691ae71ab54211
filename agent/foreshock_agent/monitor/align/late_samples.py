"""Samples whose row has closed. They may be late, repeated, or the first from a clock that was set back."""

from collections.abc import Callable

import msgspec

from foreshock_agent.monitor.align.losses import Losses
from foreshock_agent.monitor.align.present import Present
from foreshock_agent.monitor.align.row_maker import RowMaker
from foreshock_agent.monitor.align.rules import Rules
from foreshock_agent.monitor.align.samples import Sample, Samples
from foreshock_agent.monitor.align.sources import Sources
from foreshock_kernels.align.sources import ALLOWED_LATENESS

MAX_HELD_SAMPLES = 20_000  # bounds an asset's memory at a few megabytes
# Redelivery comes in one burst, and reaches back no further than this.
REPEAT_BURST_SECONDS = 5.0
REPEAT_REACH_SLOTS = 500
REORDER_SLOTS = 3  # sensors of one source may be this many slots out of step with each other
BACKWARD_STEP_SLOTS = 3  # so many slots in rising order are no accident
LEAST_IDLE_SECONDS = 2.0  # the old time must have stood for so long before a step back is believed
MAX_BACKLOG_SECONDS = 7 * 86400.0  # a sample from longer before the start is misdated


class Quarantine(msgspec.Struct):
    """Samples far behind the present, held until later ones show whether a clock was set back. Stored as it is."""

    samples: list[Sample] = []
    slots: list[int] = []  # the distinct slots since the present last advanced, each later than the one before
    first_arrival: float = 0.0
    last_arrival: float = 0.0

    def hold(self, sample: Sample, now: float) -> list[Sample]:
        """Keep the sample, and return those for which there is no longer room or reason."""
        slot = sample[0]
        released = []
        if self.slots and slot < self.slots[-1] and slot not in self.slots[-REORDER_SLOTS:]:
            released = [held for held in self.samples if held[0] > slot]
            self.samples = [held for held in self.samples if held[0] <= slot]
            self.slots = [held for held in self.slots if held <= slot]
        if not self.slots:
            self.first_arrival = now
        if not self.slots or slot > self.slots[-1]:
            self.slots.append(slot)
            self.last_arrival = now
        if len(self.samples) < MAX_HELD_SAMPLES:
            self.samples.append(sample)
            return released
        del self.slots[1:-REORDER_SLOTS]
        return [*released, sample]

    def take(self) -> list[Sample]:
        samples = self.samples
        self.samples = []
        self.slots = []
        return samples

    def shows_step_back(self, first_slot: int, present_slot: int, is_idle: bool) -> bool:
        """Only once the old time has stopped advancing, and these cannot be repeats of what was seen."""
        if len(self.slots) < BACKWARD_STEP_SLOTS:
            return False
        are_unseen = self.slots[0] < max(first_slot, present_slot - REPEAT_REACH_SLOTS)
        if are_unseen and len(self.samples) == MAX_HELD_SAMPLES:
            return True
        outlast_a_burst = self.last_arrival - self.first_arrival >= REPEAT_BURST_SECONDS
        return is_idle and (are_unseen or outlast_a_burst)


class LateSamples:
    """`on_late` gets each sample that came too late for its row: the row's time, the column and the value."""

    def __init__(self, rules: Rules, present: Present, sources: Sources, maker: RowMaker, losses: Losses) -> None:
        self._rules = rules
        self._present = present
        self._sources = sources
        self._maker = maker
        self._losses = losses
        self.quarantine = Quarantine()
        self.on_late: Callable[[float, int, float], None] | None = None

    def is_far_behind(self, slot: int) -> bool:
        """Whether a sample for this row goes into quarantine."""
        return slot < self._maker.closed_slot - ALLOWED_LATENESS

    def add(self, slot: int, time: float, samples: Samples, now: float) -> None:
        """Learn from the samples, and let them act on the next row where they can. The rest are dropped or held."""
        is_far_behind = self.is_far_behind(slot)
        notes = self._sources.note_late_samples(slot, time, samples, self._lag(slot, time, now), not is_far_behind)
        if slot == self._maker.closed_slot:
            notes = self._maker.take_further(time, notes)
        for column, value, newest_before, _ in notes.tolist():
            self._act_on_next_row(slot, column, value, is_newest=time >= newest_before)
            dropped = [(slot, time, column, value)]
            if is_far_behind:
                dropped = self.quarantine.hold(dropped[0], now)
            self.drop(dropped, now)

    def _lag(self, slot: int, time: float, now: float) -> float | None:
        """By how many rows a sample is late, counting the time for which the present has stood.

        None for the row of a moment ago: it closed for being complete, as it does without a column that is seldom sent.
        """
        present = self._present
        waited = 0.0
        if present.is_live:
            waited = max(now - present.advanced_at - max(time - present.time, 0.0), 0.0)
        if slot >= present.slot and waited < self._rules.grace:
            return None
        return present.slot - slot + waited / self._rules.row_seconds

    def _act_on_next_row(self, slot: int, column: int, value: float, is_newest: bool) -> None:
        """A failure, a state or a latched value still holds, however late it is told."""
        rules = self._rules
        maker = self._maker
        if column == rules.failure:
            is_untold = maker.failure_slot is None or slot > maker.failure_slot
            if value == 1.0 and is_untold and slot >= (self._present.first_slot or 0):
                maker.carry[column] = value
            if rules.failure_holds and is_newest:
                maker.note_failure_flag(value)
        elif is_newest and (slot == maker.closed_slot or column >= rules.sensors or column in maker.latched):
            maker.carry_on(column, value)

    def drop(self, samples: list[Sample], now: float) -> None:
        """Count each as misdated, repeated or late."""
        rules = self._rules
        earliest = rules.time_of(self._present.first_slot or 0) - MAX_BACKLOG_SECONDS
        for slot, time, column, value in samples:
            if rules.timed and time < earliest:
                self._losses.drop_misdated(column, now)
            elif self._sources.was_missed(column, slot):
                self._drop_late(slot, time, column, value, now)
            else:
                self._losses.count("repeated")

    def _drop_late(self, slot: int, time: float, column: int, value: float, now: float) -> None:
        rules = self._rules
        self._losses.count("late")
        if self.on_late:
            self.on_late(rules.time_of(slot), column, value)
        if column < rules.sensors and column not in self._maker.latched:  # the others still take effect
            incident = self._losses.note("late", time, time, now)
            incident.columns.add(column)
            incident.worst_lag = max(incident.worst_lag, (self._present.slot - slot) * rules.row_seconds)

    def drop_held(self, now: float, keep: Callable[[Sample], bool] | None = None) -> None:
        """Empty the quarantine, but for the samples to `keep`."""
        dropped = []
        for sample in self.quarantine.take():
            if keep and keep(sample):
                self.quarantine.samples.append(sample)
            else:
                dropped.append(sample)
        self.drop(dropped, now)

    def drop_held_if_overdue(self, now: float) -> None:
        if now - self.quarantine.last_arrival > REPEAT_BURST_SECONDS + self._present.idle_seconds:
            self.drop_held(now)

    def has_stepped_back(self, now: float) -> bool:
        """A source that only lags has not gone back, and takes the grid with it only once the others are lost."""
        present = self._present
        stood = abs(now - present.advanced_at)
        is_idle = stood > max(LEAST_IDLE_SECONDS, present.idle_seconds)
        if not self.quarantine.shows_step_back(present.first_slot or 0, present.slot, is_idle):
            return False
        _, time, column, _ = self.quarantine.samples[-1]
        went_back = time < self._sources.newest_times.item(column)
        return went_back or stood > self._rules.max_lag_seconds
