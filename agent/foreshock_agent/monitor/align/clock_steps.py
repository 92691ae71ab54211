"""Tells a clock that has stepped from an outlying timestamp, a backlog or a redelivered message."""

from itertools import pairwise

import msgspec

MAX_HELD_SAMPLES = 20_000  # bounds an asset's memory at a few megabytes
# Redelivery comes in one burst, and reaches back no further than this.
REPEAT_BURST_SECONDS = 5.0
REPEAT_REACH_SLOTS = 500
REORDER_SLOTS = 3  # sensors of one source may be this many slots out of step with each other
# So many slots in rising order are no accident. Fewer do for a step back, which has further conditions.
FORWARD_STEP_SLOTS, BACKWARD_STEP_SLOTS = 4, 3

Sample = tuple[int, float, int, float]  # slot, time, column, value


class Gap(msgspec.Struct):
    """Rows have arrived beyond a gap. A backlog may yet fill it, or their times may be wrong."""

    progress_at: float  # when a sample last fell into the gap
    slots: list[int] = []  # of the rows that were begun since the present last advanced
    lowest: int = 0
    highest: int = 0
    rows_since_progress: int = 0
    on_time: int | None = None  # the newest row that the wall clock vouches for
    waiting_since: float = 0.0  # when the first such row came
    is_filling: bool = False

    def note_row(self, slot: int, now: float) -> None:
        if not self.slots:
            self.lowest, self.highest, self.progress_at = slot, slot, now
        elif slot < self.highest:
            self.lowest, self.progress_at, self.rows_since_progress = min(self.lowest, slot), now, 0
        self.highest = max(self.highest, slot)
        self.rows_since_progress += 1
        self.slots.append(slot)

    def note_on_time(self, slot: int, now: float) -> None:
        if self.on_time is None:
            self.on_time, self.waiting_since = slot, now
        self.on_time = max(self.on_time, slot)

    def note_advance(self, now: float) -> None:
        self.slots, self.progress_at, self.rows_since_progress, self.is_filling = [], now, 0, True

    def far_side(self, near: int) -> int | None:
        """The newest row that is no accident: on time, with a neighbour, or among several."""
        slots = sorted(self.slots)
        vouched = [later for earlier, later in pairwise(slots) if later - earlier <= near]
        if not vouched and len(slots) >= FORWARD_STEP_SLOTS:
            vouched = slots[-1:] if slots == self.slots else slots[-2:-1]
        return max(vouched + ([] if self.on_time is None else [self.on_time]), default=None)


class Quarantine(msgspec.Struct):
    """Samples far behind the present, held until later ones show whether a clock was set back."""

    samples: list[Sample] = []
    slots: list[int] = []  # the distinct slots since the present last advanced, each later than the one before
    first_arrival: float = 0.0
    last_arrival: float = 0.0

    def hold(self, sample: Sample, now: float) -> list[Sample]:
        """Keep the sample, and return those for which there is no longer room or reason."""
        slot, released = sample[0], []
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
        samples, self.samples, self.slots = self.samples, [], []
        return samples

    def stepped_back(self, first_slot: int, newest_slot: int, idle: bool) -> bool:
        """Only once the old time has stopped advancing, and these cannot be repeats of what was seen."""
        if len(self.slots) < BACKWARD_STEP_SLOTS:
            return False
        unseen = self.slots[0] < max(first_slot, newest_slot - REPEAT_REACH_SLOTS)
        if unseen and len(self.samples) == MAX_HELD_SAMPLES:
            return True
        return idle and (unseen or self.last_arrival - self.first_arrival >= REPEAT_BURST_SECONDS)
