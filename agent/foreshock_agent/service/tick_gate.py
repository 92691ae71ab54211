"""Decides when the wall clock may close incomplete rows.

A row must not be closed because the network, the broker or this process was held up: the rest of it may
be on its way. So a tick needs the broker to have just been heard, and none comes soon after a hold-up.
"""

from foreshock_agent.service.link import Link

TICK_SECONDS = 0.25
HOLD_UP_SECONDS = 1.0
CATCH_UP_SECONDS = 3.0
# Long after the last message there is little left for a tick to do, so the broker is asked less often.
QUIET_SECONDS, QUIET_TICK_SECONDS = 30.0, 5.0


class TickGate:
    """All times are on the monotonic clock."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._next_tick = 0.0
        self._last_step = 0.0
        self._last_message = 0.0
        self._asked_at: float | None = None

    def opens(self, now: float, heard: bool, messages: int) -> bool:
        """Call at every step, saying whether anything came from the broker and how many messages."""
        link = self._link
        waiting_since = self._last_step if self._asked_at is None else self._asked_at
        if now - waiting_since > HOLD_UP_SECONDS or (link.connections and not link.ready):
            self._next_tick = now + CATCH_UP_SECONDS
        self._last_step = now
        if messages:
            self._last_message = now
        if heard or not link.ready:
            self._asked_at = None
        elif self._asked_at is None and now - link.heard_at > self._patience(now):
            self._asked_at = now
            link.probe()
        if not (heard and link.ready and link.drained and now >= self._next_tick):
            return False
        self._next_tick = now + TICK_SECONDS
        return True

    def _patience(self, now: float) -> float:
        return TICK_SECONDS if now - self._last_message < QUIET_SECONDS else QUIET_TICK_SECONDS
