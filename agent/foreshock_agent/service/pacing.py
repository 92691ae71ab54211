"""Lets a steady trickle of messages gather, since a step of the main loop costs more than a message."""

import time

MAX_PAUSE_SECONDS = 0.003
MESSAGES_A_STEP = 4
_MEMORY = 0.8


class Pacing:
    """The pause follows the recent rate, so it vanishes in a burst, where the broker waits on our acks."""

    def __init__(self) -> None:
        self._seconds = self._messages = self._read_at = self._pause_until = 0.0

    def count(self, messages: int) -> None:
        now = time.monotonic()
        self._seconds = _MEMORY * self._seconds + min(now - self._read_at, 2 * MAX_PAUSE_SECONDS)
        self._messages = _MEMORY * self._messages + messages
        self._read_at = now
        self._pause_until = now + min(MESSAGES_A_STEP * self._seconds / self._messages, MAX_PAUSE_SECONDS)

    def pause(self) -> None:
        if (left := self._pause_until - time.monotonic()) > 0:
            time.sleep(left)
