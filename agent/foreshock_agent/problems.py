"""What is wrong with the agent just now, for its log and its status."""

import logging
import time

log = logging.getLogger(__name__)

NOTE_SECONDS = 600.0
REPEAT_SECONDS = 60.0


class Problems:
    """Each problem has a key, and each key is logged at most once a minute."""

    def __init__(self) -> None:
        self._standing: dict[str, tuple[str, float]] = {}
        self._logged_at: dict[str, float] = {}

    def set(self, key: str, text: str, seconds: float = float("inf")) -> None:
        """A problem that stands until it is cleared."""
        now = time.monotonic()
        self._standing[key] = text, now + seconds
        if now - self._logged_at.get(key, -REPEAT_SECONDS) >= REPEAT_SECONDS:
            self._logged_at[key] = now
            log.error("%s", text)

    def note(self, key: str, text: str) -> None:
        """Something that happened, shown for ten minutes."""
        self.set(key, text, NOTE_SECONDS)

    def clear(self, prefix: str) -> None:
        for key in [key for key in self._standing if key.startswith(prefix)]:
            del self._standing[key]

    def current(self) -> list[str]:
        now = time.monotonic()
        return [text for text, until in list(self._standing.values()) if now < until]
