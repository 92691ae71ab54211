"""Tells a clock that has stepped from a wild timestamp or a repeated message."""

import msgspec

MAX_HELD_SAMPLES = 20_000
# Redelivery comes in one burst, and reaches back no further than this.
REPEAT_BURST_SECONDS = 5.0
REPEAT_REACH_SLOTS = 500
QUIET_SECONDS = 2.0

Sample = tuple[int, float, int, float]  # slot, time, column, value


class Strays(msgspec.Struct):
    """Samples far off the grid's present, held until later ones show whether time really moved."""

    samples: list[Sample] = []
    slots: list[int] = []  # the distinct slots seen, each later than the one before
    first_arrival: float = 0.0
    last_arrival: float = 0.0

    def hold(self, sample: Sample, now: float) -> int:
        """Keep the sample, and return how many earlier ones it shows to have been wild."""
        slot, dropped = sample[0], 0
        if self.slots and slot < self.slots[-1] and slot not in self.slots[-3:]:
            kept = [held for held in self.samples if held[0] <= slot]
            dropped, self.samples = len(self.samples) - len(kept), kept
            self.slots = [held for held in self.slots if held <= slot]
        if not self.slots:
            self.first_arrival = now
        if not self.slots or slot > self.slots[-1]:
            self.slots.append(slot)
            self.last_arrival = now
        if len(self.samples) < MAX_HELD_SAMPLES:
            self.samples.append(sample)
            return dropped
        del self.slots[1:-3]
        return dropped + 1

    def take(self) -> list[Sample]:
        samples, self.samples, self.slots = self.samples, [], []
        return samples

    def moved_forward(self, near: int) -> bool:
        """Two slots close together, or four in rising order, are no accident."""
        return len(self.slots) >= 4 or (len(self.slots) >= 2 and self.slots[-1] - self.slots[-2] <= near)

    def moved_back(self, first_slot: int, newest_slot: int, quiet: bool) -> bool:
        """Only once the old time has stopped advancing, and these cannot be repeats of what was seen."""
        if len(self.slots) < 3:
            return False
        unseen = self.slots[0] < max(first_slot, newest_slot - REPEAT_REACH_SLOTS)
        if unseen and len(self.samples) == MAX_HELD_SAMPLES:
            return True
        return quiet and (unseen or self.last_arrival - self.first_arrival >= REPEAT_BURST_SECONDS)
