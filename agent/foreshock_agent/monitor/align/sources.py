"""What is learned of each column's source: how far its samples lag, and whether its clock is off.

Lag and clock offset look alike in one sample. Over several they differ: a batch or a backlog catches up with
the present, and a wrong clock keeps its distance.
"""

import math
from statistics import fmean

import msgspec

# A lag is remembered for so many times its own length after it was last seen, and at least so many rows.
LAG_MEMORY, LAG_MEMORY_ROWS = 10, 100
HABIT_OCCASIONS = 3  # of being overtaken; one backlog makes one or two
MISSING_RANGES = 16  # older ranges are merged, so that a repeat from long ago may count as late
# An offset must hold for so many rows and turns: longer than a hiccup, and short enough to alarm soon.
STEADY_ROWS, STEADY_TURNS = 8, 3
MAX_SKEWED_SAMPLES = 5000


class Skew(msgspec.Struct):
    """A run of one column's samples, all far from the present. A turn lasts until the present next advances."""

    low: float
    high: float
    began: float  # the present at its first sample
    present: float
    peaks: list[float]  # each turn's greatest skew, which is that of its least delayed sample, as in NTP's filter
    samples: list[tuple[float, float]] = []  # time and value

    def extend(self, skew: float, present: float) -> None:
        self.low, self.high = min(self.low, skew), max(self.high, skew)
        if present != self.present:
            self.present = present
            self.peaks.append(skew)
        self.peaks[-1] = max(self.peaks[-1], skew)

    @property
    def distance(self) -> float:
        return max(self.low, -self.high)

    @property
    def is_apart(self) -> bool:
        """Further from the present than it is wide, which a batch that ends near the present is not."""
        return self.distance > self.high - self.low

    def is_steady(self, tolerance: float) -> bool:
        """A backlog that is being worked off has a trend."""
        peaks = self.peaks[:-1]
        half = len(peaks) // 2
        return abs(fmean(peaks[:half]) - fmean(peaks[-half:])) <= tolerance / 2

    @property
    def offset(self) -> float:
        """The last turn is left out where there are others, as it may be unfinished."""
        return max(self.peaks[:-1] or self.peaks)


class Source(msgspec.Struct, omit_defaults=True):
    """Times are on the grid's clock: the source's own, less `offset`. Lags are in rows."""

    offset: float = 0.0
    skew: Skew | None = None
    newest_slot: float = -math.inf
    newest_time: float = -math.inf
    lag: float = 0.0
    recent_lag: float = 0.0  # the greatest since `lag` was last confirmed
    lag_confirmed: int = 0
    disorder: float = 0.0  # how far its own samples overtake each other; forgotten with the lag
    overtaken_by: list[float] = []  # its newest slot on the first few such occasions
    last_used: int | None = None  # the last closed row that had a sample
    missing: list[tuple[int, int]] = []  # ranges of earlier rows that had none

    @property
    def is_heard(self) -> bool:
        return self.newest_slot > -math.inf

    @property
    def lag_memory(self) -> float:
        return max(LAG_MEMORY * self.lag, LAG_MEMORY_ROWS)

    def note_lag(self, lag: float, present_slot: int) -> None:
        self.recent_lag = max(self.recent_lag, lag)
        if lag >= self.lag / 2:
            self.lag = max(self.lag, lag)
        elif abs(present_slot - self.lag_confirmed) > self.lag_memory:
            self.lag, self.disorder, self.overtaken_by = self.recent_lag, 0.0, []
        else:
            return
        self.recent_lag, self.lag_confirmed = 0.0, present_slot

    def note_order(self, slot: int) -> None:
        if slot < self.newest_slot:
            if len(self.overtaken_by) < HABIT_OCCASIONS and self.newest_slot not in self.overtaken_by:
                self.overtaken_by.append(self.newest_slot)
            if len(self.overtaken_by) == HABIT_OCCASIONS:
                self.disorder = max(self.disorder, self.newest_slot - slot)

    def note_missed_before(self, slot: int) -> None:
        if self.last_used is None:
            self.missing = [(-(2**62), slot - 1)]
        elif slot > self.last_used + 1:
            self.missing.append((self.last_used + 1, slot - 1))
            if len(self.missing) > MISSING_RANGES:
                self.missing[:2] = [(self.missing[0][0], self.missing[1][1])]

    def was_missed(self, slot: int) -> bool:
        """Whether this closed row went without a sample."""
        if self.last_used is None or slot > self.last_used:
            return True
        return any(first <= slot <= last for first, last in self.missing)
