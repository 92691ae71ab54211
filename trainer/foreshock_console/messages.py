"""The agents' messages as the console reads them: leniently, since a site mixes releases."""

from datetime import UTC, datetime
from typing import Annotated

import msgspec

from foreshock_agent.basics.times import Clock

Time = str | float
Text = Annotated[str, msgspec.Meta(max_length=2000)]

NOTICE, ALERT, DANGER = 1, 2, 3
SEVERITY_RANK = {"notice": NOTICE, "alert": ALERT, "danger": DANGER}
LEAST_SHARE = 0.1  # of an event's score, for a sensor after the first to be blamed
_FINDING_STATES = {"raised": "opened", "cleared": "closed"}


class Rul(msgspec.Struct, frozen=True):
    median: float
    low: float
    high: float
    unit: Text = "s"
    p_failure: float | None = None


class FindingSensor(msgspec.Struct, frozen=True, omit_defaults=True):
    name: Text
    value: float | None = None
    expected: float | None = None
    units: Text | None = None
    description: Text | None = None
    distance: float | None = None
    limit: float | None = None
    change: float | None = None  # only an event has it


class Finding(msgspec.Struct, frozen=True, omit_defaults=True):
    finding_id: Text
    state: Text
    time: Time
    id: Text = ""
    severity: Text = "alert"
    since: Time | None = None
    part: Text | None = None
    cause: Text = ""
    sensors: tuple[FindingSensor, ...] = ()
    advice: Text | None = None
    reason: Text | None = None
    rul: Rul | None = None
    shelved_until: Time | None = None
    acknowledged_by: Text | None = None

    def __post_init__(self) -> None:
        _check_times(self.time, self.since, self.shelved_until)

    @property
    def rank(self) -> int:
        """A severity of a later release counts as an alert."""
        return SEVERITY_RANK.get(self.severity, ALERT)

    @property
    def first_tag(self) -> str | None:
        return self.sensors[0].name if self.sensors else None


class AlarmPeriod(msgspec.Struct, frozen=True):
    alarm_id: Text
    raised: Time
    cleared: Time

    def __post_init__(self) -> None:
        _check_times(self.raised, self.cleared)


class TagWords(msgspec.Struct, frozen=True):
    description: Text | None = None
    units: Text | None = None


class BundleDetails(msgspec.Struct, frozen=True):
    model: Text
    trained: Time | None = None
    trained_from: Time | None = None
    trained_to: Time | None = None
    verdict: Text | None = None
    deployed: Time | None = None
    deployed_by: Text | None = None

    def __post_init__(self) -> None:
        _check_times(self.trained, self.trained_from, self.trained_to, self.deployed)


class Deployment(msgspec.Struct, frozen=True):
    id: Text
    action: Text
    time: Time
    by: Text | None = None
    model: Text | None = None
    replaced: Text | None = None

    def __post_init__(self) -> None:
        _check_times(self.time)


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
    findings: tuple[Finding, ...] | None = None  # None from an agent that knows only alarms
    dulled: dict[Text, float | None] = {}
    tags: dict[Text, TagWords] = {}  # of the dulled sensors
    repairs: dict[Text, Text] = {}  # by finding id: checking, worked or not_repaired
    bundle: BundleDetails | None = None
    deployments: tuple[Deployment, ...] = ()
    last_alarm: AlarmPeriod | None = None
    description: Text | None = None
    area: Text | None = None
    criticality: Text | None = None

    def __post_init__(self) -> None:
        _check_times(self.time, self.shelved_until)

    @property
    def clock(self) -> Clock:
        return clock_of(self.time)

    @property
    def is_over_threshold(self) -> bool:
        return self.wmd is not None and self.threshold is not None and self.wmd > self.threshold


class Share(msgspec.Struct, frozen=True):
    name: Text
    share: float = 0.0
    change: float | None = None
    value: float | None = None
    expected: float | None = None
    units: Text | None = None
    description: Text | None = None


class Event(msgspec.Struct, frozen=True):
    alarm_id: Text
    state: Text
    time: Time
    reason: Text = "change"
    wmd: float | None = None
    threshold: float | None = None
    sensors: tuple[Share, ...] = ()
    rul: Rul | None = None

    def as_finding(self) -> Finding:
        """An alarm is kept and shown as a finding of the whole machine."""
        blamed = [*self.sensors[:1], *(each for each in self.sensors[1:] if each.share >= LEAST_SHARE)]
        sensors = tuple(
            FindingSensor(each.name, each.value, each.expected, each.units, each.description, change=each.change)
            for each in blamed
        )
        is_cleared = self.state == "cleared"
        return Finding(
            finding_id=self.alarm_id,
            state=_FINDING_STATES.get(self.state, "updated"),
            time=self.time,
            cause="" if is_cleared else self.reason,
            sensors=() if is_cleared else sensors,
            reason=self.reason if is_cleared else None,
            rul=self.rul,
        )


class Reading(msgspec.Struct, frozen=True, gc=False):
    value: float | None = None
    expected: float | None = None
    low: float | None = None
    high: float | None = None
    units: Text | None = None
    description: Text | None = None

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


class Curve(msgspec.Struct, frozen=True):
    step: float  # in Hz
    values: tuple[float | None, ...]


class Spectra(msgspec.Struct, frozen=True):
    time: Time
    spectrum: Curve
    envelope: Curve

    def __post_init__(self) -> None:
        _check_times(self.time)


class SpectrumChannel(msgspec.Struct, frozen=True):
    name: Text
    newest: Spectra
    healthy: Spectra | None = None
    finding_ids: tuple[Text, ...] = ()
    lines: dict[Text, float] = {}  # the frequency of each defect, and of the shaft


class Spectrum(msgspec.Struct, frozen=True):
    channels: tuple[SpectrumChannel, ...]


class Status(msgspec.Struct, frozen=True):
    status: Text
    problems: tuple[str, ...] = ()
    commands: bool | None = None
    input_connected: bool | None = None
    time: Time | None = None  # the heartbeat

    def __post_init__(self) -> None:
        _check_times(self.time)


class Command(msgspec.Struct, frozen=True, omit_defaults=True, rename={"duration": "for"}):
    id: Text
    action: Text
    by: Text | None = None
    note: Text | None = None
    duration: Text | float | None = None
    alarm_id: Text | None = None
    useful: bool | None = None
    finding_id: Text | None = None
    sensor: Text | None = None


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


def clock_of(time: Time | None) -> Clock:
    return "counter" if isinstance(time, float) else "utc"


def _check_times(*times: Time | None) -> None:
    for time in times:
        if time is not None:
            seconds(time)
