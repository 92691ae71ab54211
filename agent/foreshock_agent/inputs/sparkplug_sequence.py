"""Notices lost Sparkplug messages, and paces the requests for a rebirth."""

import msgspec

REORDER_SECONDS = 2.0
SHORTEST_PAUSE = 5.0
LONGEST_PAUSE = 300.0


class SequenceCheck(msgspec.Struct):
    """A node and its devices number their messages together, 0 to 255 and round again."""

    expected: int | None = None
    missing: set[int] = set()
    gap_time: float = 0.0

    def follow(self, seq: int, now: float) -> None:
        skipped = 0 if self.expected is None else (seq - self.expected) % 256
        is_overdue = seq in self.missing
        self.missing.discard(seq)
        if skipped and (is_overdue or skipped == 255):  # out of order, or a repeat
            return
        if skipped and not self.missing:
            self.gap_time = now
        self.missing.update((seq - back) % 256 for back in range(1, skipped + 1))
        self.expected = (seq + 1) % 256

    def take_gap(self, now: float) -> bool:
        """True once for each gap, when the missing messages have had time to turn up."""
        is_lost = bool(self.missing) and abs(now - self.gap_time) >= REORDER_SECONDS
        if is_lost:
            self.missing.clear()
        return is_lost


class RebirthPacer(msgspec.Struct):
    """Every host sees each rebirth, so requests that do not help come ever more slowly."""

    last_time: float | None = None
    pause: float = SHORTEST_PAUSE

    def allow(self, now: float) -> bool:
        if self.last_time is not None:
            waited = abs(now - self.last_time)
            if waited < self.pause:
                return False
            self.pause = min(2 * self.pause, LONGEST_PAUSE) if waited < 2 * self.pause else SHORTEST_PAUSE
        self.last_time = now
        return True
