"""How far event time has come, and how that compares with the wall clock."""

import math

from foreshock_agent.monitor.align.rules import Rules

IDLE_INTERVALS = 3  # event time is idle once it has stood for so many of its last intervals
LONGEST_COUNTER_INTERVAL = 60.0  # in seconds: a counter's step says nothing of the wall clock


class Present:
    """The newest row that follows on from those before it. A row beyond a gap is not yet the present."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.slot = 0
        self.time = -math.inf  # of the sample that began the row
        self.first_slot: int | None = None  # None until the first sample, and again when the rows start afresh
        self.resumed_slot = 0  # where the rows last began, at the start or after a gap
        self.advanced_at = 0.0  # on the wall clock
        self.arrival_interval = 0.0  # wall seconds between the last two advances
        self.is_live = True  # false where `now` is only the sample's own time, and so says nothing of its delay

    def start(self, slot: int) -> None:
        """The first row will be at this slot."""
        self.first_slot = slot
        self.resumed_slot = slot
        self.slot = slot - 1

    def advance(self, slot: int, time: float, now: float) -> None:
        self.slot = slot
        self.time = time
        self.arrival_interval = now - self.advanced_at
        self.advanced_at = now

    @property
    def is_starting(self) -> bool:
        """Whether a source that lags may not have been heard yet."""
        return self.first_slot is None or self.slot - self.first_slot < self._rules.max_lag_rows

    @property
    def idle_seconds(self) -> float:
        """How long the present must stand still before that means anything."""
        longest = self._rules.grid.step if self._rules.timed else LONGEST_COUNTER_INTERVAL
        return IDLE_INTERVALS * min(self.arrival_interval, longest)

    def is_on_time(self, time: float, now: float) -> bool:
        """Whether the wall clock vouches for this timestamp."""
        rules = self._rules
        return self.is_live and rules.timed and abs(time - now) <= max(rules.grid.step, rules.grace)
