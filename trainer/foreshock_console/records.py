"""What the console remembers of alarms and commands. Times are on the asset's own clock unless said."""

import msgspec

from foreshock_console.messages import Command, Event, Reply, seconds


class Alarm(msgspec.Struct):
    id: str
    first_heard: float
    raised: float | None = None
    cleared: float | None = None
    ending: str | None = None  # the reason for which it cleared
    latest: Event | None = None  # the newest event that explains it
    reason: str | None = None  # for which it was raised: any lasting fault ends as a drift or a level

    def take(self, event: Event) -> None:
        """Events may come twice, and so out of order."""
        time = seconds(event.time)
        self.first_heard = min(self.first_heard, time)
        if event.state == "cleared":
            self.cleared, self.ending = time, event.reason
            return
        if event.state == "raised":
            self.raised, self.reason = time, event.reason
        if self.latest is None or time >= seconds(self.latest.time):
            self.latest = event


class Action(msgspec.Struct):
    """A command, and what came of it."""

    command: Command
    heard_at: float  # on the wall clock
    time: float | None
    alarm_id: str | None
    reply: Reply | None = None
