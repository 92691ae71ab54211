"""Whether an asset's feed has fallen silent. Only closed rows count as data."""

from foreshock_agent.monitor.align.aligner import Aligner

MIN_SILENCE_SECONDS = 10.0  # shorter pauses are usual on any network
COUNTER_SILENCE_SECONDS = 3600.0  # a counter's step says nothing of the wall clock
USUAL_PAUSE_MARGIN = 2.0  # a feed that pauses regularly is silent once it has missed a turn


class Silence:
    """`seconds` without a row is silence. Unless the user has set that, a feed's regular pauses are allowed for."""

    def __init__(self, aligner: Aligner, seconds: float | None) -> None:
        self._aligner = aligner
        self._learns_pauses = seconds is None
        self.seconds = seconds or self._default_seconds()
        self.row_seen_at: float | None = None
        self._pauses = (0.0, 0.0)  # the last two long waits for a row
        self._paused_at = 0.0  # when the last of them ended

    def _default_seconds(self) -> float:
        rules = self._aligner.rules
        if not rules.timed:
            return COUNTER_SILENCE_SECONDS
        rows = min(rules.hold_rows, default=0) + 1
        return max(rows * rules.grid.step + rules.grace, MIN_SILENCE_SECONDS)

    def note_row(self, now: float) -> None:
        began = self.row_seen_at
        self.row_seen_at = now
        if began is not None and now - began > self.seconds / USUAL_PAUSE_MARGIN:
            last_pause = self._pauses[1]
            follows_last = began - self._paused_at < last_pause
            self._pauses = (last_pause if follows_last else 0.0, now - began)
            self._paused_at = now

    def expect_batches(self, span: float, now: float) -> None:
        """A message that covers `span` of event time will be followed by a pause as long."""
        if span > self.seconds / USUAL_PAUSE_MARGIN and self._aligner.rules.timed:
            self._pauses = (span, span)
            self._paused_at = now

    def is_silent(self, now: float | None, times: int = 1) -> bool:
        """Whether no row has closed for so many `times` the allowed wait."""
        aligner = self._aligner
        if self.row_seen_at is None:
            return not aligner.has_open_rows
        if now is None:
            return False
        waited = abs(now - self.row_seen_at) / times
        if waited <= self.seconds or aligner.maker.has_latched_sensor:
            return False
        usual = 0.0
        pause = min(self._pauses)
        if self._learns_pauses and self.row_seen_at - self._paused_at < pause:
            usual = min(pause, aligner.rules.max_lag_seconds)
        if aligner.has_open_rows or aligner.has_gap:  # samples still come, and wait for a source that lags
            usual = max(usual, aligner.lag_seconds)
            waited = min(waited, abs(now - aligner.present.advanced_at))
        return waited > max(self.seconds, USUAL_PAUSE_MARGIN * usual)
