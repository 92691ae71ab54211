"""One fixed limit on one tag: when it trips, and when it has recovered.

It trips once every reading for the tag's `for` has been past it. A reading that hovers at the limit must be told once,
so it recovers only in one of two ways:

- `CLEAR_READINGS` in a row lie inside it by more than the deadband, which is
  max(`DEADBAND_SHARE` * |limit|, `DEADBAND_STEPS` * the mean step between readings); or
- no reading has passed it for `QUIET_READINGS` and `QUIET_SECONDS`, as a tag may run for good within the deadband.
"""

import msgspec

DEADBAND_SHARE = 0.02  # a usual default for a process alarm, which covers a smooth reading
DEADBAND_STEPS = 3.0  # for a noisy one: 3.4 standard deviations of white noise
CLEAR_READINGS = 5
QUIET_READINGS, QUIET_SECONDS = 100, 3600.0


class LimitState(msgspec.Struct):
    """`sign` is 1 for a high limit, and -1 for a low one."""

    limit: float
    sign: int
    is_tripped: bool = False
    is_under_check: bool = False  # from a repair until it has recovered
    passed_since: float | None = None  # the start of the present run of readings past it
    last_passed: float = 0.0
    passed_running: bool = False  # whether the machine ran at any reading that was past it
    clear_readings: int = 0  # in a row, inside the deadband
    quiet_readings: int = 0  # in a row, not past it

    @property
    def is_idle(self) -> bool:
        return not (self.is_tripped or self.is_under_check) and self.passed_since is None

    def excess(self, value: float) -> float:
        """How far past the limit this is. Negative inside it."""
        return self.sign * (value - self.limit)

    def note_passed(self, time: float, is_running: bool) -> float:
        """Gives the time for which it has been passed."""
        if self.passed_since is None or time < self.passed_since:  # a counter may start again
            self.passed_since = time
        self.last_passed = time
        self.passed_running |= bool(is_running)
        self.clear_readings = self.quiet_readings = 0
        return time - self.passed_since

    def note_inside(self, time: float, value: float, mean_step: float, is_running: bool, quiet_time: float) -> None:
        self.passed_since = None
        if not (self.is_tripped or self.is_under_check):
            self.passed_running = False
            return
        if self.passed_running and not is_running:
            return  # a bearing that cools at rest has not recovered
        deadband = max(DEADBAND_SHARE * abs(self.limit), DEADBAND_STEPS * mean_step)
        self.clear_readings = self.clear_readings + 1 if -self.excess(value) > deadband else 0
        self.quiet_readings += 1
        is_quiet = self.quiet_readings >= QUIET_READINGS and abs(time - self.last_passed) >= quiet_time
        if self.clear_readings >= CLEAR_READINGS or is_quiet:
            self.is_tripped = self.is_under_check = self.passed_running = False
