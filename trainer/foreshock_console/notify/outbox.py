"""Keeps each notification until every receiver that wants it has it. Hold the site's lock for all but `deliver`."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from foreshock_console.notify import texts
from foreshock_console.notify.receivers import Receiver
from foreshock_console.records import Notification
from foreshock_console.site import Site
from foreshock_console.wording import counted

log = logging.getLogger(__name__)

MAX_WAITING = 10_000
# A burst is gathered until it pauses for the first of these, and at most for the second.
QUIET_SECONDS, GATHER_SECONDS = 1.5, 4.0
FIRST_RETRY_SECONDS, LAST_RETRY_SECONDS = 2.0, 30.0
MOST_AT_ONCE = 5  # more than this become one summary
# Once a receiver has had this many messages in this time, it gets one summary a minute.
FLOOD_MESSAGES, FLOOD_SECONDS, FLOOD_PAUSE_SECONDS = 10, 600.0, 60.0


@dataclass
class Line:
    """The way to one receiver. Times that are not `_at` are on the monotonic clock."""

    receiver: Receiver
    waiting: list[tuple[Notification, float]] = field(default_factory=list)  # each with the time of its coming
    sent: deque[float] = field(default_factory=lambda: deque(maxlen=FLOOD_MESSAGES))
    delivered_at: float | None = None
    failure: str | None = None
    retry_seconds: float = FIRST_RETRY_SECONDS
    next_try: float = -math.inf

    def due(self, now: float) -> list[Notification]:
        """Those to send now, as one message."""
        if not self.waiting or now < self.next_try:
            return []
        oldest, newest = self.waiting[0][1], self.waiting[-1][1]
        if now - newest < QUIET_SECONDS and now - oldest < GATHER_SECONDS:
            return []
        allowance = FLOOD_MESSAGES - sum(now - each < FLOOD_SECONDS for each in self.sent)
        if allowance == 0 and now - self.sent[-1] < FLOOD_PAUSE_SECONDS:
            return []
        notifications = [notification for notification, _ in self.waiting]
        return notifications if len(notifications) > min(MOST_AT_ONCE, allowance) else notifications[:1]


class Outbox:
    def __init__(self, site: Site, receivers: Sequence[Receiver], address: str) -> None:
        """What is left from the last run goes to today's receivers, so that mending a URL loses nothing."""
        self.lines = [Line(receiver) for receiver in receivers]
        self.address = address
        self._site = site
        self._kept: dict[str, Notification] = {}
        if receivers:
            for notification in site.store.recent(Notification):
                self.add(notification)

    def add(self, notification: Notification) -> None:
        site = self._site
        for line in self._owed(notification):
            line.waiting.append((notification, site.timer.monotonic()))
        self._kept[notification.id] = notification
        self._save(notification)
        if len(self._kept) > MAX_WAITING:
            self._drop_oldest()

    def retry_now(self) -> None:
        for line in self.lines:
            line.next_try = -math.inf

    def deliver(self, line: Line) -> bool:
        """Make one attempt if one is due, and say whether it went. Sending takes long, so the lock is not held."""
        site = self._site
        with site.lock:
            batch = line.due(site.timer.monotonic())
        if not batch:
            return False
        failure = line.receiver.send(*texts.message(batch, self.address))
        with site.lock:
            if failure:
                self._note_failure(line, failure)
            else:
                self._note_delivery(line, batch)
        return failure is None

    def _owed(self, notification: Notification) -> list[Line]:
        wanting = [line for line in self.lines if line.receiver.wants(notification)]
        return [line for line in wanting if line.receiver.id not in notification.delivered_to]

    def _save(self, notification: Notification) -> None:
        if self._owed(notification) and notification.id in self._kept:
            self._site.store.put(notification, notification.made_at)
        else:
            self._kept.pop(notification.id, None)
            self._site.store.delete(notification)

    def _drop_oldest(self) -> None:
        oldest = self._kept.pop(next(iter(self._kept)))
        self._save(oldest)
        for line in self.lines:
            if line.waiting and line.waiting[0][0] is oldest:
                del line.waiting[0]
        self._site.remark("outbox", f"Over {MAX_WAITING:,} notifications wait, so the oldest are dropped.", 86400)

    def _note_failure(self, line: Line, failure: str) -> None:
        site, name = self._site, line.receiver.name
        if failure != line.failure:
            log.warning("Notifications to %s wait: %s.", name, failure)
        line.failure = failure
        line.next_try = site.timer.monotonic() + line.retry_seconds
        line.retry_seconds = min(2 * line.retry_seconds, LAST_RETRY_SECONDS)
        waiting = counted(len(line.waiting), "notification")
        site.notification_problems[name] = f"{name}: {failure}. The console keeps {waiting}, and keeps trying."

    def _note_delivery(self, line: Line, batch: Sequence[Notification]) -> None:
        site = self._site
        delivered = {notification.id for notification in batch}
        line.waiting = [each for each in line.waiting if each[0].id not in delivered]
        line.sent.append(site.timer.monotonic())
        line.delivered_at, line.failure, line.retry_seconds = site.timer.time(), None, FIRST_RETRY_SECONDS
        site.notification_problems.pop(line.receiver.name, None)
        for notification in batch:
            notification.delivered_to.append(line.receiver.id)
            self._save(notification)
        site.store.commit()
