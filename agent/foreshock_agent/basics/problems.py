"""What is wrong with the agent just now, for its log and its status."""

import logging
import math
import time

log = logging.getLogger(__name__)

NOTE_SECONDS = 600.0  # long enough for someone to come and look
REPEAT_SECONDS = 60.0  # keeps a lasting problem from filling the log


class Problems:
    """Each problem has a key, and one that repeats is logged once a minute."""

    def __init__(self) -> None:
        self._standing: dict[str, tuple[str, float]] = {}
        self._logged_at: dict[str, float] = {}
        self._logged_text: dict[str, str] = {}

    def set(self, key: str, text: str) -> None:
        """A problem that stands until it is cleared."""
        if self._logged_text.get(key) != text:
            self._logged_at.pop(key, None)
        self._record(key, text, math.inf)

    def note(self, key: str, text: str, seconds: float = NOTE_SECONDS) -> None:
        """Something that happened, and may happen again and again in other words. It is shown for a while."""
        self._record(key, text, seconds)

    def remove(self, key: str) -> None:
        self._standing.pop(key, None)

    def clear(self, prefix: str) -> None:
        for key in list(self._standing):  # a copy, as the waveforms' thread has problems too
            if key.startswith(prefix):
                self.remove(key)

    def current(self, prefix: str = "") -> list[str]:
        now = time.monotonic()
        return [text for key, (text, until) in list(self._standing.items()) if now < until and key.startswith(prefix)]

    def _record(self, key: str, text: str, seconds: float) -> None:
        now = time.monotonic()
        self._standing[key] = text, now + seconds
        if now - self._logged_at.get(key, -math.inf) >= REPEAT_SECONDS:
            self._logged_at[key], self._logged_text[key] = now, text
            log.error("%s", text)
