"""The agents' messages as the console reads them: leniently, since a site mixes releases."""

from datetime import UTC, datetime
from typing import Annotated

import msgspec

from foreshock_agent.basics.times import Clock

Time = str | float
Text = Annotated[str, msgspec.Meta(max_length=2000)]


class Rul(msgspec.Struct, frozen=True):
    median: float
    low: float
    high: float
    unit: Text = "s"
    p_failure: float | None = None


class State(msgspec.Struct, frozen=True):
    health: Text
    agent: Text | None = None
    alarm: bool = False
    alarm_id: Text | None = None
    time: Time | None = None
    wmd: float | None = None
    threshold: float | None = None
    rul: Rul | None = None
    faults: dict[Text, Text] = {}
    out_of_range: tuple[Text, ...] = ()
    shelved_until: Time | None = None
    problems: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for time in (self.time, self.shelved_until):
            if time is not None:
                seconds(time)

    @property
    def clock(self) -> Clock:
        return "counter" if isinstance(self.time, float) else "utc"


class Share(msgspec.Struct, frozen=True):
    name: Text
    share: float = 0.0
    change: float | None = None
    value: float | None = None
    expected: float | None = None


class Event(msgspec.Struct, frozen=True):
    alarm_id: Text
    state: Text
    time: Time
    reason: Text = "change"
    wmd: float | None = None
    threshold: float | None = None
    sensors: tuple[Share, ...] = ()
    rul: Rul | None = None


class Reading(msgspec.Struct, frozen=True, gc=False):
    value: float | None = None
    expected: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def residual(self) -> float | None:
        return None if self.value is None or self.expected is None else self.value - self.expected

    @property
    def excursion(self) -> float:
        """The distance from the expected value, where the band's edge is 1. Zero if unknown."""
        if self.residual is None or self.low is None or self.high is None or self.high <= self.low:
            return 0.0
        return 2 * abs(self.residual) / (self.high - self.low)


class Sensors(msgspec.Struct, frozen=True):
    time: Time
    sensors: dict[Text, Reading]
    wmd: float | None = None
    threshold: float | None = None


class Status(msgspec.Struct, frozen=True):
    status: Text
    problems: tuple[str, ...] = ()
    commands: bool | None = None


class Command(msgspec.Struct, frozen=True, omit_defaults=True, rename={"duration": "for"}):
    id: Text
    action: Text
    by: Text | None = None
    note: Text | None = None
    duration: Text | float | None = None
    alarm_id: Text | None = None
    useful: bool | None = None


class Reply(msgspec.Struct, frozen=True):
    id: Text
    ok: bool
    error: Text | None = None
    command: Command | None = None  # for one that came by Sparkplug, which nobody else has heard


def seconds(time: Time) -> float:
    """Epoch seconds, or a counter's own value."""
    if not isinstance(time, str):
        return time
    moment = datetime.fromisoformat(time)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
